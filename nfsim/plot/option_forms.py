"""The forms that the value of a plot option can take, and their reading from YAML or Python values."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from nfsim.errors import UsageError

#: The lower and the upper end. None leaves an end as it would be without the option.
Range = tuple[float | None, float | None]
#: Gives the number that an expression stands for.
Evaluate = Callable[[str], float]
_LARGEST_COUNT = 10_000


class Single(Enum):
    TEXT = auto()
    #: A number, or an expression of the parameters.
    NUMBER = auto()
    #: A whole number, 1 or more.
    COUNT = auto()
    FLAG = auto()
    #: LO:HI or [LO, HI].
    RANGE = auto()
    #: Left as it was given.
    ANYTHING = auto()


@dataclass(frozen=True)
class ListOf:
    """Read as a tuple. One item may stand without brackets, and false stands for none."""

    item: Single


@dataclass(frozen=True)
class MappingOf:
    item: Single | ListOf


Form = Single | ListOf | MappingOf


def read_value(key: str, form: Form, value: Any, evaluate: Evaluate = float) -> Any:
    """`value` in the given form, or a UsageError that names the option `key`."""
    try:
        return _read(form, value, evaluate)
    except (ValueError, TypeError, OverflowError, UsageError) as error:
        raise UsageError(f"plot option {key!r}: {error}") from None


def _read(form: Form, value: Any, evaluate: Evaluate) -> Any:
    if form is Single.ANYTHING:
        return value
    if isinstance(form, MappingOf):
        if not isinstance(value, Mapping):
            raise ValueError("expected a mapping, as in {name: value}")
        return {str(key): _read(form.item, item, evaluate) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(form, ListOf):
        if value is False:
            return ()
        items = value if isinstance(value, list | tuple) else [value]
        return tuple(_read(form.item, item, evaluate) for item in items)
    if form is Single.RANGE:
        return read_range(value, evaluate)
    if isinstance(value, list | tuple | Mapping):
        raise ValueError("expected one value (quote text that holds commas, braces or brackets)")
    match form:
        case Single.TEXT:
            return str(value).lower() if isinstance(value, bool) else str(value)
        case Single.FLAG:
            if not isinstance(value, bool):
                raise ValueError(f"expected true or false, not {value!r}")
            return value
        case Single.NUMBER:
            return _number(value, evaluate)
        case Single.COUNT:
            number = _number(value, evaluate)
            if not (number == int(number) and 1 <= number <= _LARGEST_COUNT):
                raise ValueError(f"expected a whole number from 1 to {_LARGEST_COUNT}, not {value!r}")
            return int(number)


def _number(value: Any, evaluate: Evaluate) -> float:
    try:
        number = float(value)
    except ValueError:
        number = evaluate(value)
    if not math.isfinite(number):
        raise ValueError(f"expected a finite number, not {value!r}")
    return number


def read_range(value: Any, evaluate: Evaluate) -> Range:
    ends = value.split(":") if isinstance(value, str) else value
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise ValueError(f"expected LO:HI or [LO, HI], not {value!r}")
    lo, hi = (None if end in (None, "") else _number(end, evaluate) for end in ends)
    if lo is not None and hi is not None and lo >= hi:
        raise ValueError(f"the range from {lo:g} to {hi:g} is empty")
    return lo, hi


def ends_or(asked: Range | None, lo: float, hi: float) -> tuple[float, float]:
    """The ends that were asked for, with `lo` and `hi` for those that were not."""
    asked_lo, asked_hi = asked or (None, None)
    return (lo if asked_lo is None else asked_lo), (hi if asked_hi is None else asked_hi)
