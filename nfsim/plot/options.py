"""The options of a picture: the same under `plot:` in a spec, in a figure file, and in Python."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from nfsim.errors import UsageError
from nfsim.plot.option_forms import Evaluate, Form, ListOf, MappingOf, Range, Single, read_range, read_value
from nfsim.text import suggest

#: Gives the array that a name stands for, or None.
Lookup = Callable[[str], Any]
#: Evaluates an expression of the looked-up arrays and a spec's parameters.
Calculate = Callable[[str, Lookup], Any]


def no_expressions(text: str, lookup: Lookup) -> Any:
    """Pictures know no expression language of their own: whoever asks for one may lend it."""
    raise UsageError(f"{text!r} is neither a number nor a column")


def _option(form: Form, default: Any = None) -> Any:
    if isinstance(form, MappingOf):
        return field(default_factory=dict, metadata={"form": form})
    return field(default=default, metadata={"form": form})


@dataclass(frozen=True)
class PlotOptions:
    """docs/plots.md says what each does. A drawer ignores those that mean nothing to it."""

    # What to draw.
    view: str | None = _option(Single.TEXT)
    variable: tuple[str, ...] = _option(ListOf(Single.TEXT), ())
    tracks: tuple[str, ...] | None = _option(ListOf(Single.TEXT))
    inputs: tuple[str, ...] | None = _option(ListOf(Single.TEXT))
    times: tuple[float, ...] = _option(ListOf(Single.NUMBER), ())
    window: Range | None = _option(Single.RANGE)
    at: Mapping[str, float] = _option(MappingOf(Single.NUMBER))
    frame: str | None = _option(Single.TEXT)
    transpose: bool = _option(Single.FLAG, False)
    levels: tuple[float, ...] = _option(ListOf(Single.NUMBER), ())
    camera: tuple[float, ...] = _option(ListOf(Single.NUMBER), ())
    # Columns against each other.
    x: str | None = _option(Single.TEXT)
    y: tuple[str, ...] = _option(ListOf(Single.TEXT), ())
    z: str | None = _option(Single.TEXT)
    error: str | None = _option(Single.TEXT)
    by: tuple[str, ...] = _option(ListOf(Single.TEXT), ())
    where: Mapping[str, Any] = _option(MappingOf(Single.ANYTHING))
    group: str | None = _option(Single.TEXT)
    mark: str | None = _option(Single.TEXT)
    reduce: str | None = _option(Single.TEXT)
    spread: str | None = _option(Single.TEXT)
    circular: Mapping[str, Range] = _option(MappingOf(Single.RANGE))
    bins: int | None = _option(Single.COUNT)
    density: bool = _option(Single.FLAG, False)
    curve: str | None = _option(Single.TEXT)
    # The look of a layer.
    label: str | None = _option(Single.TEXT)
    color: str | None = _option(Single.TEXT)
    line: str | None = _option(Single.TEXT)
    marker: str | None = _option(Single.TEXT)
    weight: float | None = _option(Single.NUMBER)
    alpha: float | None = _option(Single.NUMBER)
    cmap: str | None = _option(Single.TEXT)
    zlim: Range | None = _option(Single.RANGE)
    zlog: bool = _option(Single.FLAG, False)
    zlabel: str | None = _option(Single.TEXT)
    colorbar: bool = _option(Single.FLAG, True)
    # The look of a panel. These are applied to its first axes after the drawers have run.
    labels: Mapping[str, str] = _option(MappingOf(Single.TEXT))
    title: str | None = _option(Single.TEXT)
    xlabel: str | None = _option(Single.TEXT)
    ylabel: str | None = _option(Single.TEXT)
    xlim: Range | None = _option(Single.RANGE)
    ylim: Range | None = _option(Single.RANGE)
    xlog: bool = _option(Single.FLAG, False)
    ylog: bool = _option(Single.FLAG, False)
    hlines: tuple[float, ...] = _option(ListOf(Single.NUMBER), ())
    vlines: tuple[float, ...] = _option(ListOf(Single.NUMBER), ())
    text: Mapping[str, tuple[float, ...]] = _option(MappingOf(ListOf(Single.NUMBER)))
    legend: str | None = _option(Single.TEXT)
    # The file.
    size: tuple[float, ...] = _option(ListOf(Single.NUMBER), ())
    dpi: int | None = _option(Single.COUNT)
    fps: int | None = _option(Single.COUNT)
    frames: int | None = _option(Single.COUNT)

    calculate: Calculate = field(default=no_expressions, compare=False, repr=False)

    def name(self, key: str) -> str:
        """The text, safe for matplotlib, that stands for a variable, an axis or a column."""
        from nfsim.plot.style import label, symbol

        short = key.removeprefix("params.").removeprefix("values.")
        given = self.labels.get(key, self.labels.get(short))
        return symbol(short) if given is None else label(given)


#: The form of each option, by its name.
FORMS: dict[str, Form] = {
    option.name: option.metadata["form"] for option in fields(PlotOptions) if option.metadata
}


def unknown(what: str, word: str, known: Iterable[Any]) -> UsageError:
    """The error for a name that is not among `known`, with the nearest, or else all of them."""
    names = [str(name) for name in known]
    hint = suggest(word, names) or f"; there are: {', '.join(names) or 'none'}"
    return UsageError(f"unknown {what} {word!r}{hint}")


def read_options(given: Mapping[str, Any], calculate: Calculate = no_expressions) -> PlotOptions:
    """Check options as YAML or the command line gives them. `calculate` evaluates their expressions."""

    def evaluate(text: str) -> float:
        return float(calculate(text, lambda name: None))

    values = {}
    for key, value in given.items():
        if key not in FORMS:
            raise unknown("plot option", str(key), FORMS)
        if value is not None:
            values[key] = read_value(key, FORMS[key], value, evaluate)
    for key, most in (("alpha", 1), ("weight", 100)):
        if not 0 < values.get(key, most) <= most:
            raise UsageError(f"plot option {key!r}: expected a number above 0, and at most {most}")
    if "where" in values:
        values["where"] = {key: _row_filter(value, evaluate) for key, value in values["where"].items()}
    return PlotOptions(**values, calculate=calculate)


@dataclass(frozen=True)
class Between:
    """A filter that keeps what lies in a range, ends included."""

    lo: float | None
    hi: float | None


def _row_filter(value: Any, evaluate: Evaluate) -> Between | tuple[Any, ...]:
    """A range, or the values to keep. Text stays text here: only the column tells if it is a number."""
    if isinstance(value, Mapping) and value.keys() <= {"from", "to"}:
        value = [value.get("from"), value.get("to")]
    elif not (isinstance(value, str) and ":" in value):
        return tuple(value) if isinstance(value, list | tuple) else (value,)
    try:
        return Between(*read_range(value, evaluate))
    except (ValueError, TypeError) as error:
        raise UsageError(f"plot option 'where': {error}") from None
