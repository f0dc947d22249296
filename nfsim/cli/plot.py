"""`nfsim plot`: result files or a figure file to pictures."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from nfsim.cli.options import ForceOption, JsonOption
from nfsim.cli.output import print_json, print_warnings, say
from nfsim.cli.wildcards import all_matches
from nfsim.errors import UsageError
from nfsim.plot.option_forms import Form, ListOf, MappingOf, Single
from nfsim.text import split_outside_brackets

EXAMPLE = "nfsim plot runs/wagon-wheel.h5 --window 0:60 --label 'p=bump' -o wheel.pdf -o wheel.gif"
_BOOLEANS = {"true": True, "false": False}


def _option(metavar: str, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help)


def command(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="Result files, CSV tables, or one NAME.figure.yaml."),
    ],
    output: Annotated[
        list[Path] | None,
        _option("FILE", "PNG, PDF, SVG, GIF or MP4. Repeatable. Default: a PNG.", "--output", "-o"),
    ] = None,
    view: Annotated[
        str | None, _option("NAME", "For a run: overview, spacetime, profiles, snapshots or tracks.")
    ] = None,
    variables: Annotated[
        list[str] | None, _option("A,B", "The variables, measures or kernels to draw.", "--variable")
    ] = None,
    tracks: Annotated[str | None, _option("A,B", "The tracks to draw.")] = None,
    times: Annotated[str | None, _option("T1,T2", "The times of profiles and snapshots.")] = None,
    window: Annotated[str | None, _option("LO:HI", "The span of time. -50: is the last 50.")] = None,
    at: Annotated[
        list[str] | None, _option("NAME=VALUE", "Hold an axis or a parameter near a value.")
    ] = None,
    x: Annotated[str | None, _option("COLUMN", "Draw against this column or expression.", "--x")] = None,
    y: Annotated[str | None, _option("A,B", "Draw these columns or expressions.", "--y")] = None,
    z: Annotated[str | None, _option("COLUMN", "Draw this column in colour.", "--z")] = None,
    by: Annotated[str | None, _option("A,B", "A line for each value of these columns.")] = None,
    where: Annotated[
        list[str] | None, _option("NAME=VALUE", "Keep rows with these values, or in LO:HI.")
    ] = None,
    mark: Annotated[str | None, _option("NAME", "line, points, band, heatmap, contour or histogram.")] = None,
    xlim: Annotated[str | None, _option("LO:HI", "Limits of the horizontal axis.")] = None,
    ylim: Annotated[str | None, _option("LO:HI", "Limits of the vertical axis.")] = None,
    zlim: Annotated[str | None, _option("LO:HI", "Limits of the colours.")] = None,
    xlog: Annotated[bool, typer.Option("--xlog", help="A logarithmic horizontal axis.")] = False,
    ylog: Annotated[bool, typer.Option("--ylog", help="A logarithmic vertical axis.")] = False,
    label: Annotated[
        list[str] | None, _option("NAME=TEXT", "Write a name as this text; $...$ is TeX.")
    ] = None,
    title: Annotated[str | None, _option("TEXT", "The title.")] = None,
    columns: Annotated[str | None, _option("N", "Panels in a row.")] = None,
    size: Annotated[str | None, _option("W,H", "The figure's size in inches.")] = None,
    dpi: Annotated[str | None, _option("N", "Dots an inch. Default: 200, or 100 in a movie.")] = None,
    settings: Annotated[
        list[str] | None,
        _option("OPTION=VALUE", "Any other plot option, such as cmap=magma or fps=30.", "--set"),
    ] = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Draw any result in the way that suits it. Several files make one figure of lettered panels."""
    from nfsim import api, store
    from nfsim.plot.quick_import import import_matplotlib_without_help

    variable = ",".join(variables) if variables else None
    given = {"view": view, "variable": variable, "tracks": tracks, "times": times, "window": window}
    given |= {"x": x, "y": y, "z": z, "by": by, "mark": mark, "xlim": xlim, "ylim": ylim, "zlim": zlim}
    given |= {"title": title, "columns": columns, "size": size, "dpi": dpi}
    pairs = [(key, text) for key, text in given.items() if text is not None]
    pairs += [(key, "true") for key, asked in (("xlog", xlog), ("ylog", ylog)) if asked]
    for key, flag, texts in (("at", "--at", at), ("where", "--where", where), ("labels", "--label", label)):
        pairs += [(f"{key}.{name}", text) for name, text in _named_values(flag, texts)]
    options = _read_options([*pairs, *_named_values("--set", settings)])
    files = all_matches(files)
    outputs = output or [_default_output(files)]
    import_matplotlib_without_help()
    api.plot(*files, output=outputs, force=force, **options)
    stored = [
        warning for file in files if store.is_hdf5(file) for warning in store.read_heading(file).warnings
    ]
    print_warnings(stored)
    if as_json:
        print_json({"output": outputs[0], "outputs": outputs}, stored)
    else:
        say(f"Wrote {', '.join(map(str, outputs))}")


def _read_options(pairs: Sequence[tuple[str, str]]) -> dict[str, Any]:
    """Options as `nfsim.plot` takes them, from their names and texts. `labels.u` is an entry of `labels`."""
    from nfsim.plot.options import FORMS, unknown

    options: dict[str, Any] = {}
    for path, text in pairs:
        key, _, entry = path.partition(".")
        if key not in FORMS and key != "columns":
            raise unknown("plot option", key, FORMS)
        value = _parse_value(text, FORMS.get(key, Single.COUNT))
        options[key] = {**dict(options.get(key, {})), entry: value} if entry else value
    return options


def _named_values(flag: str, texts: Sequence[str] | None) -> list[tuple[str, str]]:
    pairs = []
    for text in texts or ():
        name, equals, value = text.partition("=")
        if not equals:
            raise UsageError(f"{flag} takes NAME=VALUE, not {text!r}")
        pairs.append((name.strip(), value))
    return pairs


def _parse_value(text: str, form: Form) -> Any:
    """The text of an option, or of one entry of a mapping, as YAML would have given it."""
    if isinstance(form, MappingOf):
        form = form.item
    if form is Single.FLAG:
        return _BOOLEANS.get(text, text)
    if isinstance(form, ListOf):
        return _items(text)
    if form is Single.ANYTHING and ":" not in text:
        return [_BOOLEANS.get(item, item) for item in _items(text)]
    return text


def _items(text: str) -> list[str]:
    """`a,b` or `[a, b]` as a list."""
    items = split_outside_brackets(text.strip().removeprefix("[").removesuffix("]"), ",")
    return [item for item in items if item]


def _default_output(files: Sequence[Path]) -> Path:
    first = files[0]
    if first.suffix in (".yaml", ".yml"):
        return Path("runs", first.stem.removesuffix(".figure") + ".png")
    stem = "+".join(file.stem for file in files)
    if len(stem) > 120:
        stem = f"{first.stem}+{len(files) - 1}"
    return first.parent / f"{stem}.png"
