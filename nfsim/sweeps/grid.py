"""Grids of points: their values, their order and their shards."""

import decimal
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeVar

from nfsim.errors import UsageError
from nfsim.text import split_outside_brackets

#: The most points in one sweep, repeats included.
MAX_POINTS = 10_000_000

T = TypeVar("T")


def check_size(points: float) -> None:
    """Refuse a sweep of more than MAX_POINTS points."""
    if points > MAX_POINTS:
        count = f"{points:,.0f}" if points < 1e15 else "over 10^15"
        raise UsageError(f"a sweep may have up to {MAX_POINTS:,} points, and this one has {count}")


def whole_count(value: float, what: str) -> int:
    """`value` as a number of values or repeats. `what` names it in the error."""
    if not (value >= 1 and value % 1 == 0):
        raise UsageError(f"{what} must be a whole number, 1 or more, not {value:g}")
    check_size(value)
    return int(value)


def series(first: float, last: float, count: float, *, log: bool = False) -> tuple[float, ...]:
    """`count` values in equal steps, or equal ratios, with both ends included.

    Each value is formed in higher precision and rounded once. So 0:1:11 holds the very 0.3 that one would
    type, and that 0:1:21 and 0:2:21 hold, which lets a refined or widened sweep recognise its points.
    """
    steps = whole_count(count, "the count") - 1
    if not (math.isfinite(first) and math.isfinite(last)):
        raise UsageError("the ends of a series must be finite; list the values to include inf")
    if log and not (min(first, last) > 0 or max(first, last) < 0):
        raise UsageError("the ends of a geometric series must have the same sign, and not be 0")
    if steps == 0:
        return (float(first),)
    a, b = _as_meant(float(first)), _as_meant(float(last))
    if log:
        with decimal.localcontext(decimal.Context(prec=50)):
            start, end = (decimal.Decimal(f.numerator) / f.denominator for f in (a, b))
            ratio = (end / start) ** (decimal.Decimal(1) / steps)
            values = itertools.accumulate(range(steps), lambda value, _: value * ratio, initial=start)
            return tuple(map(float, values))
    # (a (steps - i) + b i) / steps in whole numbers, so that the division is the only rounding.
    left, right = a.numerator * b.denominator, b.numerator * a.denominator
    scale = a.denominator * b.denominator * steps
    return tuple((left * (steps - i) + right * i) / scale for i in range(steps + 1))


def _as_meant(value: float) -> Fraction:
    """The short decimal or simple fraction that rounds to `value`, or else its binary value."""
    for guess in (Fraction(f"{value:.13g}"), Fraction(value).limit_denominator(1000)):
        if float(guess) == value:
            return guess
    return Fraction(value)


def split_grid(text: str) -> tuple[str, dict[str, str | bool] | list[str]]:
    """`NAME=LO:HI:COUNT[:log]` or `NAME=A,B,C` as the name and the entry of a spec's `sweep.grid`."""
    name, _, values = (part.strip() for part in text.partition("="))
    ends, listed = split_outside_brackets(values, ":"), split_outside_brackets(values, ",")
    if name and len(ends) == 1 and all(listed):
        return name, listed
    if name and len(listed) == 1 and len(ends) >= 3 and all(ends) and ends[3:] in ([], ["log"]):
        entry: dict[str, str | bool] = {"from": ends[0], "to": ends[1], "count": ends[2]}
        if ends[3:] == ["log"]:
            entry["log"] = True
        return name, entry
    raise UsageError(f"a grid is NAME=LO:HI:COUNT, NAME=LO:HI:COUNT:log or NAME=A,B,C, not {text!r}")


def parse_grid(text: str, number: Callable[[str], float] = float) -> tuple[str, tuple[float, ...]]:
    """The name and values of a `--grid`. `number` evaluates each piece of text."""
    name, entry = split_grid(text)
    try:
        if isinstance(entry, list):
            return name, tuple(number(value) for value in entry)
        first, last, count = (number(str(entry[key])) for key in ("from", "to", "count"))
        return name, series(first, last, count, log="log" in entry)
    except (ValueError, UsageError) as error:
        raise UsageError(f"grid {text!r}: {error}") from error


def grid_points(grid: Mapping[str, Sequence[T]] | Iterable[tuple[str, Sequence[T]]]) -> list[dict[str, T]]:
    """Every combination, the last name varying fastest. An empty grid has one point, with no settings."""
    axes = dict(grid)
    check_size(math.prod(len(values) for values in axes.values()))
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


class Shard(NamedTuple):
    """One of `total` equal shares of a grid: every `total`-th point. `number` counts from 1."""

    number: int
    total: int

    def has(self, index: int) -> bool:
        """Whether the point of this number, counted from 0, is in the share."""
        return index % self.total == self.number - 1


WHOLE_GRID = Shard(1, 1)


def parse_shard(text: str) -> Shard:
    """The shard that `--shard I/N` names."""
    number, _, total = text.partition("/")
    if not (number.strip().isdecimal() and total.strip().isdecimal() and 1 <= int(number) <= int(total)):
        raise UsageError(f"a shard is I/N with I from 1 to N, such as 2/8, not {text!r}")
    return Shard(int(number), int(total))
