"""The variables that a model reads only as a small difference from a large value, as in T - 300.

The size of such a variable is how much it varies, so the theory measures it from that value, its origin.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from nfsim.model import Evaluator, Model, Node, walk
from nfsim.model.nodes import is_steady
from nfsim.model.operators import Delay, VaryingDelay
from nfsim.model.shifting import DERIVATIVES, scaled_argument

#: A variable gets an origin only if it varies by less than this share of it.
SMALL_VARIATION = 1 / 30


class _Sum(NamedTuple):
    """The constant and the linear part of an expression. Each number may vary in space."""

    constant: Any
    slopes: Mapping[str, Any]

    def times(self, factor: Any) -> "_Sum":
        return _Sum(factor * self.constant, {name: factor * slope for name, slope in self.slopes.items()})

    def plus(self, other: "_Sum") -> "_Sum":
        names = {**self.slopes, **other.slopes}
        slopes = {name: self.slopes.get(name, 0) + other.slopes.get(name, 0) for name in names}
        return _Sum(self.constant + other.constant, slopes)

    def at(self, origins: Mapping[str, float]) -> Any:
        return self.constant + sum(slope * origins.get(name, 0) for name, slope in self.slopes.items())


class Readings:
    """The largest linear expressions through which the rates read the variables."""

    def __init__(self, model: Model) -> None:
        self.evaluator = Evaluator(model)
        self._sums: dict[Node, _Sum] = {}
        self.readings: list[_Sum] = []
        nodes = walk(model.rates.values())
        #: The values of the parameters and the numbers that are written in the rates.
        self.numbers = [abs(float(self.evaluator(node))) for node in nodes if node.op in ("param", "number")]
        with np.errstate(all="ignore"):
            for node in walk(model.rates.values(), lambda node: "var" in node.ops):
                self._sums[node] = self._of(node)
        self.readings += [self._sums[rate] for rate in model.rates.values()]

    def _of(self, node: Node) -> _Sum:
        if "var" not in node.ops:
            return _Sum(self.evaluator(node) if is_steady(node) else 0.0, {})
        if node.op == "var":
            return _Sum(0.0, {node.ref: 1.0})
        args = [self._sums[arg] for arg in node.args]
        if node.op in ("+", "-"):
            return args[0].plus(args[1].times(1 if node.op == "+" else -1))
        if node.op == "neg":
            return args[0].times(-1)
        if node.operator in (Delay, VaryingDelay):
            self.readings += args[1:]
            return args[0]
        if (index := scaled_argument(node)) is not None:
            factor = args[1 - index].constant
            return args[index].times(factor if node.op == "*" else np.divide(1, factor))
        if node.operator not in DERIVATIVES:
            self.readings += args
        return _Sum(0.0, {})

    def zeros(self) -> dict[str, float]:
        """For each variable, a value at which a reading of it is 0. Those of fewest variables decide."""
        found: dict[str, float] = {}
        readings = sorted(self.readings, key=lambda reading: len(reading.slopes))
        for reading in readings * 2:  # A reading of several variables may have to wait for a later one.
            unknown = [name for name in reading.slopes if name not in found]
            if len(unknown) == 1:
                with np.errstate(all="ignore"):
                    zero = float(-np.mean(reading.at(found)) / np.mean(reading.slopes[unknown[0]]))
                if np.isfinite(zero):
                    found[unknown[0]] = zero
        return found

    def hold(self, origins: Mapping[str, float], name: str) -> bool:
        """Whether every reading of this variable all but cancels its origin."""
        with np.errstate(all="ignore"):
            return all(
                np.max(np.abs(reading.at(origins))) <= SMALL_VARIATION * abs(origins[name]) * slope
                for reading in self.readings
                if (slope := np.max(np.abs(reading.slopes.get(name, 0))))
            )


class Offsets(NamedTuple):
    """Whether a variable stays near such a value is for the balance of terms to say."""

    #: For each variable, a value other than 0 that some reading cancels.
    cancelled_somewhere: dict[str, float]
    #: Those that every reading cancels, whatever the parameters. They can serve as origins.
    cancelled_everywhere: dict[str, float]


def find_offsets(models: Sequence[Model]) -> Offsets:
    """The offsets of the first of these models, which differ only in their parameters."""
    first, *others = everywhere = [Readings(one) for one in models]
    fixed = [number for number in first.numbers if all(number in other.numbers for other in others)]
    offsets, origins = {}, {}
    for name, zero in first.zeros().items():
        # A number as it was written cancels exactly, which keeps a symmetry about it exact.
        written = min(fixed, key=lambda number: abs(number - abs(zero)), default=0.0)
        if abs(written - abs(zero)) < SMALL_VARIATION * abs(zero):
            offsets[name] = origins[name] = float(np.copysign(written, zero))
        elif zero:
            offsets[name] = float(f"{zero:.14g}")
            if all(other.zeros().get(name) == zero for other in others):
                origins[name] = offsets[name]
    while failed := [name for name in origins if not all(one.hold(origins, name) for one in everywhere)]:
        origins = {name: origin for name, origin in origins.items() if name not in failed}
    return Offsets(offsets, {} if _reads_zero_outside(models[0]) else origins)


def _reads_zero_outside(model: Model) -> bool:
    """Whether a derivative may compare a variable with the 0 beyond an open end."""
    terms = walk([*model.rates.values(), *model.tracks.values()])
    is_open = any(axis.boundary == "open" for axis in model.grid.bounded)
    return is_open and any(node.operator in DERIVATIVES for node in terms)
