"""The options of a picture: the same under `plot:` in a spec, in a figure file, and in Python."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from nfsim.errors import UsageError
from nfsim.text import suggest

Range = tuple[float | None, float | None]
Evaluate = Callable[[str], float]
#: Gives the array that a name stands for, or None.
Lookup = Callable[[str], Any]
#: Evaluates an expression of the looked-up arrays and a spec's parameters.
Calculate = Callable[[str, Lookup], Any]


def plain_calculate(text: str, lookup: Lookup) -> Any:
    """Pictures know no expression language of their own: whoever asks for one may lend it."""
    raise UsageError(f"{text!r} is neither a number nor a column")


def _option(form: str, default: Any = None) -> Any:
    if form.endswith("mapping"):
        return field(default_factory=dict, metadata={"form": form})
    return field(default=default, metadata={"form": form})


@dataclass(frozen=True)
class Options:
    """docs/plots.md says what each does. A drawer ignores those that mean nothing to it."""

    # What to draw.
    view: str | None = _option("text")
    variable: tuple[str, ...] = _option("texts", ())
    tracks: tuple[str, ...] | None = _option("texts")
    inputs: tuple[str, ...] | None = _option("texts")
    times: tuple[float, ...] = _option("numbers", ())
    window: Range | None = _option("range")
    at: Mapping[str, float] = _option("number mapping")
    frame: str | None = _option("text")
    transpose: bool = _option("flag", False)
    levels: tuple[float, ...] = _option("numbers", ())
    # Columns against each other.
    x: str | None = _option("text")
    y: tuple[str, ...] = _option("texts", ())
    z: str | None = _option("text")
    error: str | None = _option("text")
    by: tuple[str, ...] = _option("texts", ())
    where: Mapping[str, Any] = _option("mapping")
    group: str | None = _option("text")
    mark: str | None = _option("text")
    reduce: str | None = _option("text")
    bins: int | None = _option("count")
    density: bool = _option("flag", False)
    curve: str | None = _option("text")
    # The look of a layer.
    label: str | None = _option("text")
    color: str | None = _option("text")
    line: str | None = _option("text")
    marker: str | None = _option("text")
    weight: float | None = _option("number")
    alpha: float | None = _option("number")
    cmap: str | None = _option("text")
    zlim: Range | None = _option("range")
    zlog: bool = _option("flag", False)
    zlabel: str | None = _option("text")
    colorbar: bool = _option("flag", True)
    # The look of a panel. These are applied to its first axes after the drawers have run.
    labels: Mapping[str, str] = _option("text mapping")
    title: str | None = _option("text")
    xlabel: str | None = _option("text")
    ylabel: str | None = _option("text")
    xlim: Range | None = _option("range")
    ylim: Range | None = _option("range")
    xlog: bool = _option("flag", False)
    ylog: bool = _option("flag", False)
    hlines: tuple[float, ...] = _option("numbers", ())
    vlines: tuple[float, ...] = _option("numbers", ())
    text: Mapping[str, tuple[float, ...]] = _option("numbers mapping")
    legend: str | None = _option("text")
    # The file.
    size: tuple[float, ...] = _option("numbers", ())
    dpi: int | None = _option("count")
    fps: int | None = _option("count")
    frames: int | None = _option("count")

    calculate: Calculate = field(default=plain_calculate, compare=False, repr=False)

    def name(self, key: str) -> str:
        """The text, safe for matplotlib, that stands for a variable, an axis or a column."""
        from nfsim.plot.style import label, symbol

        short = key.removeprefix("params.").removeprefix("values.")
        given = self.labels.get(key, self.labels.get(short))
        return symbol(short) if given is None else label(given)


FORMS = {option.name: option.metadata["form"] for option in fields(Options) if option.metadata}


def unknown(what: str, word: str, known: Any) -> UsageError:
    """The error for a name that is not among `known`, with the nearest, or else all of them."""
    names = [str(name) for name in known]
    hint = suggest(word, names) or f"; there are: {', '.join(names) or 'none'}"
    return UsageError(f"unknown {what} {word!r}{hint}")


def read_options(given: Mapping[str, Any], calculate: Calculate = plain_calculate) -> Options:
    """Check options as YAML or the command line gives them."""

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
        values["where"] = {key: _wanted(value, evaluate) for key, value in values["where"].items()}
    return Options(**values, calculate=calculate)


def read_value(key: str, form: str, value: Any, evaluate: Evaluate = float) -> Any:
    try:
        return _read(form, value, evaluate)
    except (ValueError, TypeError, OverflowError, UsageError) as error:
        raise UsageError(f"plot option {key!r}: {error}") from None


def _read(form: str, value: Any, evaluate: Evaluate) -> Any:
    if form.endswith("mapping"):
        if not isinstance(value, Mapping):
            raise ValueError("expected a mapping, as in {name: value}")
        inner = form.removesuffix("mapping").strip()
        return {str(key): _read(inner, item, evaluate) if inner else item for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if form in ("texts", "numbers", "counts"):
        items = value if isinstance(value, list | tuple) else [] if value is False else [value]
        return tuple(_read(form[:-1], item, evaluate) for item in items)
    if form == "range":
        return _range(value, evaluate)
    if isinstance(value, list | tuple | Mapping):
        raise ValueError("expected one value (quote text that holds commas, braces or brackets)")
    if form == "text":
        return str(value).lower() if isinstance(value, bool) else str(value)
    if form == "flag":
        if not isinstance(value, bool):
            raise ValueError(f"expected true or false, not {value!r}")
        return value
    number = _number(value, evaluate)
    if form == "count" and not (number == int(number) and 1 <= number <= 10_000):
        raise ValueError(f"expected a whole number from 1 to 10000, not {value!r}")
    return int(number) if form == "count" else number


def _number(value: Any, evaluate: Evaluate) -> float:
    try:
        number = float(value)
    except ValueError:
        number = evaluate(value)
    if number - number != 0:
        raise ValueError(f"expected a finite number, not {value!r}")
    return number


def _range(value: Any, evaluate: Evaluate) -> Range:
    ends = value.split(":") if isinstance(value, str) else value
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise ValueError(f"expected LO:HI or [LO, HI], not {value!r}")
    lo, hi = (None if end in (None, "") else _number(end, evaluate) for end in ends)
    if lo is not None and hi is not None and lo >= hi:
        raise ValueError(f"the range from {lo:g} to {hi:g} is empty")
    return lo, hi


@dataclass(frozen=True)
class Between:
    """A filter that keeps what lies in a range, ends included."""

    lo: float | None
    hi: float | None


def _wanted(value: Any, evaluate: Evaluate) -> Between | tuple[Any, ...]:
    """A range, or the values to keep. Text stays text here: only the column tells if it is a number."""
    if isinstance(value, Mapping) and value.keys() <= {"from", "to"}:
        value = [value.get("from"), value.get("to")]
    elif not (isinstance(value, str) and ":" in value):
        return tuple(value) if isinstance(value, list | tuple) else (value,)
    try:
        return Between(*_range(value, evaluate))
    except (ValueError, TypeError) as error:
        raise UsageError(f"plot option 'where': {error}") from None
