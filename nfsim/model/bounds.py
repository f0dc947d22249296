"""Bounds on a function of time, and on its slope, over many intervals at once: interval arithmetic.

Samples can miss whatever is brief, and bounds cannot. They may be wider than the truth, but close in as an
interval shrinks. No inner function may switch inside an interval, so that a step is constant there, and
`abs`, `mod` or a table is linear. Rounding is not accounted for.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nfsim.model.grid import Axis
from nfsim.model.nodes import ZERO, Node, is_steady
from nfsim.model.pointwise import FUNCTIONS, Shape, Values
from nfsim.model.tables import interpolate
from nfsim.spec.sections import Samples

if TYPE_CHECKING:
    from nfsim.model.model import Model

#: A function with no rule here is bounded by its values at this many points of its argument's range.
_SAMPLES = 9


class Bounds(NamedTuple):
    """NaN where nothing is known."""

    low: Values
    high: Values

    def excludes_zero(self) -> np.ndarray:
        return np.asarray((self.low > 0) | (self.high < 0))


def _spanning(*values: Values) -> Bounds:
    return Bounds(reduce(np.minimum, values), reduce(np.maximum, values))


def _sum(a: Bounds, b: Bounds) -> Bounds:
    return Bounds(a.low + b.low, a.high + b.high)


def _product(a: Bounds, b: Bounds) -> Bounds:
    """Here 0 times anything is 0, so that the far tail of a Gaussian stays flat."""
    return _spanning(*(np.where((x == 0) | (y == 0), 0.0, x * y) for x in a for y in b))


def _unless(known: Values, bounds: Bounds) -> Bounds:
    return Bounds(np.where(known, bounds.low, -np.inf), np.where(known, bounds.high, np.inf))


def _quotient(a: Bounds, b: Bounds) -> Bounds:
    return _product(a, _unless(b.excludes_zero(), _spanning(1 / np.float64(b.low), 1 / np.float64(b.high))))


def _even(f: Callable[[Values], Values], z: Bounds) -> Bounds:
    """For a function that is monotonic on each side of 0."""
    return _spanning(f(z.low), f(z.high), f(np.clip(0.0, z.low, z.high)))


def _power(base: Bounds, exponent: Bounds) -> Bounds:
    ends = [_even(lambda z, power=power: np.float_power(z, power), base) for power in exponent]  # type: ignore[misc]
    return _unless(base.excludes_zero() | (exponent.low >= 0), _spanning(*ends[0], *ends[1]))


def _cosine(z: Bounds) -> Bounds:
    def holds(angle: float) -> Values:
        return np.floor((z.high - angle) / (2 * np.pi)) >= np.ceil((z.low - angle) / (2 * np.pi))

    ends = _spanning(np.cos(z.low), np.cos(z.high))
    return Bounds(np.where(holds(np.pi), -1.0, ends.low), np.where(holds(0.0), 1.0, ends.high))


def _sine(z: Bounds) -> Bounds:
    return _cosine(Bounds(z.low - np.pi / 2, z.high - np.pi / 2))


_RULES: dict[str, Callable[..., Bounds]] = {
    "+": _sum,
    "-": lambda a, b: Bounds(a.low - b.high, a.high - b.low),
    "*": _product,
    "/": _quotient,
    "^": _power,
    "sin": _sine,
    "cos": _cosine,
    "tan": lambda z: _quotient(_sine(z), _cosine(z)),
    "abs": lambda z: _even(np.abs, z),
    "cosh": lambda z: _even(np.cosh, z),
    "min": lambda a, b: Bounds(np.minimum(a.low, b.low), np.minimum(a.high, b.high)),
    "max": lambda a, b: Bounds(np.maximum(a.low, b.low), np.maximum(a.high, b.high)),
    "hypot": lambda a, b: Bounds(*map(np.hypot, _even(np.abs, a), _even(np.abs, b))),
}
_MONOTONIC = frozenset(
    {"neg", "exp", "exprel", "log", "log10", "sqrt", "asin", "acos", "atan", "sinh", "tanh", "erf", "sigmoid"}
)


class OverIntervals:
    """Bounds over each interval from `starts` to `ends`, for expressions of the time and the parameters."""

    def __init__(self, model: "Model", starts: np.ndarray, ends: np.ndarray) -> None:
        self.model, self.starts, self.ends = model, starts, ends
        self.middles = (starts + ends) / 2
        self._values: dict[Node, Bounds] = {}
        self._slopes: dict[Node, Bounds] = {}

    def at_middles(self, node: Node) -> Values:
        return self.model.compute(node, lambda leaf: self.model.clock(leaf, self.middles))

    def value(self, node: Node) -> Bounds:
        if node not in self._values:
            with np.errstate(all="ignore"):
                self._values[node] = self._value(node)
        return self._values[node]

    def slope(self, node: Node) -> Bounds:
        """Of the derivative by the time."""
        if node not in self._slopes:
            with np.errstate(all="ignore"):
                self._slopes[node] = self._slope(node)
        return self._slopes[node]

    def _is_flat(self, node: Node) -> bool:
        """`t_on` and `n_on` are, during their flash, which is the only time when they count."""
        if is_steady(node) or (not node.args and node.op != "time"):
            return True
        return node.op in FUNCTIONS and FUNCTIONS[node.op].shape is Shape.FLAT

    def _value(self, node: Node) -> Bounds:
        if self._is_flat(node):
            return _spanning(self.at_middles(node))
        if node.op == "time":
            return Bounds(self.starts, self.ends)
        if node.op == "input":
            return self.value(node.args[0])
        if node.op == "where":
            return self._chosen(node, self.value)
        args = [self.value(arg) for arg in node.args]
        if node.op == "*" and node.args[0] is node.args[1]:
            return _even(np.square, args[0])
        if node.op in _RULES:
            return _RULES[node.op](*args)
        if node.op in _MONOTONIC:
            return _spanning(*map(FUNCTIONS[node.op].numpy, args[0]))
        if len(args) == 1 and node.op != "data":
            shares = np.linspace(0, 1, _SAMPLES)
            return _spanning(
                *(FUNCTIONS[node.op].numpy((1 - s) * args[0].low + s * args[0].high) for s in shares)
            )
        if node.op == "data" or FUNCTIONS[node.op].shape is Shape.LINEAR:  # by the mean value theorem
            half = (self.ends - self.starts) / 2
            return _sum(_spanning(self.at_middles(node)), _product(self.slope(node), Bounds(-half, half)))
        corners = np.broadcast_arrays(*(end for arg in args for end in arg))
        grids = [
            np.linspace(low, high, _SAMPLES) for low, high in zip(corners[::2], corners[1::2], strict=True)
        ]
        return _spanning(
            *FUNCTIONS[node.op].numpy(*grids), *FUNCTIONS[node.op].numpy(grids[0][::-1], *grids[1:])
        )

    def _chosen(self, node: Node, bounds: Callable[[Node], Bounds]) -> Bounds:
        holds, first, second = self.at_middles(node.args[0]), bounds(node.args[1]), bounds(node.args[2])
        return Bounds(np.where(holds, first.low, second.low), np.where(holds, first.high, second.high))

    def _slope(self, node: Node) -> Bounds:
        if self._is_flat(node):
            return Bounds(0.0, 0.0)
        if node.op == "time":
            return Bounds(1.0, 1.0)
        if node.op == "input":
            return self.slope(node.args[0])
        if node.op == "where":
            return self._chosen(node, self.slope)
        total = Bounds(0.0, 0.0)
        for index, arg in enumerate(node.args):
            if not self._is_flat(arg):
                total = _sum(total, _product(self._partial(node, index), self.slope(arg)))
        return total

    def _partial(self, node: Node, index: int) -> Bounds:
        if node.op == "data":
            return _spanning(self._slope_of_table(node, index))
        function = FUNCTIONS[node.op]
        partial = function.partials(node, *node.args)[index]
        if partial is ZERO or function.shape is Shape.LINEAR:
            return _spanning(self.at_middles(partial))
        return self.value(partial)

    def _slope_of_table(self, node: Node, index: int) -> Values:
        """Along one of its dimensions, in the cell that the interval lies in."""
        table, point = self.model.spec.data[node.ref], [self.at_middles(arg) for arg in node.args]
        if table.is_array:
            return 0.0
        knots = table.coordinates[index]
        cell = np.clip(np.searchsorted(knots, point[index], side="right") - 1, 0, len(knots) - 2)
        left, right = (
            interpolate(table, *point[:index], knots[k], *point[index + 1 :]) for k in (cell, cell + 1)
        )
        inside = (knots[0] <= point[index]) & (point[index] <= knots[-1])
        return np.where(inside, (right - left) / (knots[cell + 1] - knots[cell]), 0.0)


class OverDomain(OverIntervals):
    """Bounds on the value over the whole domain too. What depends on position may switch in an interval."""

    def _value(self, node: Node) -> Bounds:
        if not node.axes:
            return super()._value(node)
        if node.op == "axis":
            (axis,) = self.model.grid.among(node.axes)
            return Bounds(axis.lo, axis.hi) if isinstance(axis, Axis) else Bounds(0, axis.points - 1)
        return _across_switches(node, self.value, self.model.spec.data)


class OverBoxes:
    """Bounds on a formula without parameters, given `ranges` for its coordinates and `over` variables."""

    def __init__(self, ranges: Mapping[str, Bounds], tables: Mapping[str, Samples]) -> None:
        self.ranges, self.tables = ranges, tables
        self._values: dict[Node, Bounds] = {}

    def value(self, node: Node) -> Bounds:
        """Infinite where nothing is known."""
        if not node.args:
            return Bounds(node.ref, node.ref) if node.op == "number" else self.ranges[node.ref]
        if node not in self._values:
            with np.errstate(all="ignore"):
                found = _across_switches(node, self.value, self.tables)
            self._values[node] = _unless(~(np.isnan(found.low) | np.isnan(found.high)), found)
        return self._values[node]


def _across_switches(node: Node, value: Callable[[Node], Bounds], tables: Mapping[str, Samples]) -> Bounds:
    """Bounds on a function that may switch within those that `value` gives for its arguments."""
    args = [value(arg) for arg in node.args]
    if node.op == "input":
        return args[0]
    if node.op == "data":
        return _of_table(tables[node.ref], args)
    if node.op == "*" and node.args[0] is node.args[1]:
        return _even(np.square, args[0])
    if node.op in _RULES:
        return _RULES[node.op](*args)
    function = FUNCTIONS[node.op]
    if node.op not in _MONOTONIC and function.shape is Shape.CURVED:
        return Bounds(-np.inf, np.inf)
    corners = _spanning(*(np.asarray(function.numpy(*corner), float) for corner in product(*args)))
    if node.op in ("==", "!="):
        may_meet = ~_RULES["-"](*args).excludes_zero()
        return Bounds(np.where(may_meet, 0.0, corners.low), np.where(may_meet, 1.0, corners.high))
    if node.op not in ("mod", "wrap"):
        return corners
    level = value(function.switches[0].level(*node.args))
    wraps, period = np.floor(level.high) >= np.ceil(level.low), _even(np.abs, args[1]).high
    return Bounds(np.where(wraps, -period, corners.low), np.where(wraps, period, corners.high))


def _of_table(table: Samples, args: list[Bounds]) -> Bounds:
    """0 outside the table, and anything that it holds inside."""
    outside = reduce(
        np.logical_or,
        [
            (arg.high < knots[0]) | (arg.low > knots[-1])
            for arg, knots in zip(args, table.coordinates, strict=True)
        ],
    )
    low, high = min(table.values.min(), 0.0), max(table.values.max(), 0.0)
    return Bounds(np.where(outside, 0.0, low), np.where(outside, 0.0, high))
