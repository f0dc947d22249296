"""`nfsim show`: what a result file holds."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nfsim.cli.fit import print_fit
from nfsim.cli.options import CsvOption, JsonOption, check_format
from nfsim.cli.output import (
    print_csv,
    print_json,
    print_measures,
    print_notes,
    print_pairs,
    print_table,
    print_warnings,
    printable,
)
from nfsim.cli.wildcards import only_match
from nfsim.errors import UsageError
from nfsim.text import size_text

if TYPE_CHECKING:
    from nfsim.store import Result

EXAMPLE = "nfsim show runs/wagon-wheel.h5 --spec"


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A result file.")],
    spec: Annotated[bool, typer.Option("--spec", help="Print only the spec that made it.")] = False,
    group: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Show this group, such as `branches`, in place of the root."),
    ] = None,
    tracks: Annotated[
        bool,
        typer.Option("--tracks", help="Show the time series: a row for each saved time, with every track."),
    ] = False,
    variables: Annotated[
        list[str] | None,
        typer.Option(
            "--variable", metavar="NAME", help="Show this track, series or field, with a row for each value."
        ),
    ] = None,
    as_json: JsonOption = False,
    as_csv: CsvOption = False,
) -> None:
    """Tell what a result holds and how it was made."""
    from dataclasses import replace

    from nfsim import store

    check_format(as_json, as_csv)
    file = Path(only_match(file))
    whole = result = store.read(file, check_all=not spec)
    if group is not None:
        store.check_group(whole, group, file)
        result = replace(whole, kind="table", arrays=whole.groups[group])
    is_run = result.kind == "run"
    if tracks and not store.track_names(result):
        raise UsageError(f"{file} has no saved tracks: list them under `save`")
    if tracks or (as_csv and is_run and not variables and not store.all_measures(result)):
        variables = [*store.track_names(result), *(variables or ())]
    if variables:
        result = store.long_table(result, variables)
    elif as_csv and is_run and store.track_names(result):
        print_notes(["these are the measures; --tracks prints the time series"])
    if as_json:
        print_json(_as_json(whole, result), whole.warnings)
    elif as_csv:
        print_csv(store.rows(result), store.column_names(result))
    elif spec:
        sys.stdout.write(printable(whole.spec))
    elif variables:
        print_table(store.rows(result))
    else:
        print_pairs(_summary(whole, result, file))
        _print_rows(result)
        print_notes(whole.notes)
    if not spec:
        print_warnings(whole.warnings)


def _as_json(whole: "Result", shown: "Result") -> dict[str, Any]:
    """`shown` is the `whole` result, or one of its groups as a table."""
    from nfsim import store

    return {
        **whole.attrs,
        "kind": whole.kind,
        "status": whole.status,
        "spec": whole.spec,
        "notes": whole.notes,
        "rows": store.rows(shown),
        "errors": store.errors(shown),
        "coordinates": store.series_coordinates(shown),
        "arrays": {name: dict(zip(a.dims, a.values.shape, strict=True)) for name, a in shown.arrays.items()},
        "groups": list(whole.groups),
    }


def _print_rows(result: "Result") -> None:
    from nfsim import store

    if result.kind == "run":
        print()
        print_measures(result)
    elif result.kind == "fit":
        print()
        print_fit(result)
    elif rows := store.rows(result):
        if result.kind != "sweep":
            # These are the numbers that `start.row` takes.
            rows = [{"row": number, **row} for number, row in enumerate(rows)]
        print()
        print_table(rows)


def _summary(whole: "Result", shown: "Result", file: Path) -> list[tuple[str, str]]:
    attrs = whole.attrs
    versions = {
        key.removesuffix("_version"): value for key, value in attrs.items() if key.endswith("_version")
    }
    form = versions.pop("format", "?")
    shapes: dict[str, list[str]] = {}
    for name, array in shown.arrays.items():
        if array.dims and array.dims != (name,):
            sizes = zip(array.dims, array.values.shape, strict=True)
            shapes.setdefault(", ".join(f"{dim}: {size}" for dim, size in sizes), []).append(name)
    pairs = [
        ("kind", f"{whole.kind} ({whole.status})"),
        ("description", " ".join(str(attrs.get("description", "")).split())),
        ("file", f"{file}, {size_text(file.stat().st_size)}, format {form}"),
        ("created", str(attrs.get("created", ""))),
        ("made with", ", ".join(f"{name} {version}" for name, version in versions.items())),
        ("steps", f"{attrs['steps']} to t = {attrs.get('time_reached')}" if "steps" in attrs else ""),
        ("arrays", "\n".join(f"{', '.join(names)} ({shape})" for shape, names in shapes.items())),
        ("groups", ", ".join(whole.groups)),
        ("spec", "--spec prints it"),
    ]
    return [(label, text) for label, text in pairs if text]
