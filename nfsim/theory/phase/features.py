"""Where an input has a jump, a kink or a narrow part, so that the integrals over it miss none."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from nfsim.model import Axis, Model, Node, derivative, make, walk
from nfsim.model.inputs import Pulses
from nfsim.model.language import OF_TIME_AND_PLACE
from nfsim.model.motion import UnsteadyMotion, speed_of
from nfsim.model.pointwise import Values, switches_of
from nfsim.numerics.adaptive_panels import smooth_bounds
from nfsim.theory.phase.perturbation import OF_PULSES, TIMED

#: A first panel has 20 samples, and spans this many cells of the model's grid.
_CELLS_IN_PANEL = 8
#: The most first panels in one stretch of the axis.
_MOST_PANELS = 512
#: Cuts close in on a jump until the input's integral is right to this share.
_TOLERANCE = 1e-12
_ARITHMETIC = frozenset({"+", "-", "*", "/", "neg", "where"})


def fine_mesh(axis: Axis, lo: float, hi: float) -> np.ndarray:
    """First panels from lo to hi that see whatever the model's grid does."""
    return np.linspace(lo, hi, min(math.ceil((hi - lo) / axis.spacing / _CELLS_IN_PANEL), _MOST_PANELS) + 2)


def centre_lines(root: Node, op: str) -> list[tuple[Node, Node]]:
    """Expressions that are linear in the place (`op` is "axis") or the time, each with its slope.

    Where one is 0, the root has a jump, a kink or the top of a bell. Samples could miss a narrow box, but not
    the change of sign of its sides.
    """
    variable = next((node for node in walk(root) if node.op == op), None)
    if variable is None:
        return []
    levels = [node.args[0] for node in walk(root) if node.op == "^"]
    for node in walk(root):
        levels += [one.level(*node.args) for one in switches_of(node) if not one.at_whole_numbers]
    given = [one for one in dict.fromkeys(levels) if op in one.ops and one.ops <= OF_TIME_AND_PLACE]
    slopes = [(level, derivative(level, variable)) for level in given]
    return [(level, slope) for level, slope in slopes if op not in slope.ops]


class KeptShape:
    """A function of place and time that keeps its shape: for ever, or for as long as one pulse lasts.

    It is examined once, a stretch of the line at a time.
    """

    def __init__(self, model: Model, node: Node, speed: float | None) -> None:
        """It moves at `speed`, or hops at that mean speed from flash to flash. If None, each pulse is new."""
        self.model, self.node, self.speed, self.axis = model, node, speed, model.grid.only_lines()[0]
        is_confined = self.axis.periodic and not speed
        self._stretch = (
            self.axis.length if is_confined else self.axis.spacing * _CELLS_IN_PANEL * _MOST_PANELS
        )
        self._cuts: dict[tuple[float, int], np.ndarray] = {}

    def cuts(self, lo: np.ndarray, hi: np.ndarray, t: np.ndarray, during: float) -> np.ndarray:
        """A row of places x for each time, among which are all its cuts from that row's lo to its hi.

        On a ring they are all those on the axis. `during` is a time within the same pulse.
        """
        moved = np.zeros(t.size)
        if self.speed and "time" in self.node.ops:
            moved = self.speed * t
        elif self.speed and self._pulses:
            moved += self.speed * self._pulses.onset(during)
        pulse = during if self.speed is None else 0.0
        if self.axis.periodic:
            lo, hi = np.full(t.size, self.axis.lo), np.full(t.size, self.axis.hi)
        first, last = (lo - moved).min(), (hi - moved).max()
        margin = _TOLERANCE * (last - first)
        stretches = range(self._stretch_at(first + margin), self._stretch_at(last - margin) + 1)
        cuts = np.concatenate([self._in_stretch(pulse, index) for index in stretches])
        return cuts[(first < cuts) & (cuts < last)] + moved[:, None]

    @cached_property
    def _pulses(self) -> Pulses | None:
        """Those whose `t_on` or `n_on` it reads."""
        for node in walk(self.node):
            if node.op in ("onset", "per_pulse"):
                return self.model.inputs[node.ref if node.op == "onset" else node.ref.input].pulses
        return None

    def _stretch_at(self, x: float) -> int:
        return math.floor((x - (self.axis.lo + self.axis.hi) / 2) / self._stretch + 0.5)

    def _in_stretch(self, pulse: float, index: int) -> np.ndarray:
        if (pulse, index) not in self._cuts:
            axis, length = self.axis, self._stretch
            middle = (axis.lo + axis.hi) / 2 + index * length
            mesh = fine_mesh(axis, middle - length / 2, middle + length / 2)
            self._cuts[pulse, index] = smooth_bounds(lambda x: self._values(x, pulse), mesh, _TOLERANCE)
        return self._cuts[pulse, index]

    def _values(self, x: np.ndarray, pulse: float) -> np.ndarray:
        """During that pulse, or else where it would be at t = 0."""
        if self.speed is not None and self._pulses:
            first = float(self._pulses.onsets[0])
            pulse, x = first + self._pulses.duration / 2, x + self.speed * first

        def leaf(node: Node) -> Values:
            return x if node.op == "axis" else self.model.clock(node, pulse)

        parts = [self.node, *(make("H", level) for level, _ in centre_lines(self.node, "axis"))]
        values = np.array([np.broadcast_to(self.model.compute(part, leaf), x.shape) for part in parts])
        # A factor may overflow where the whole does not, as exp(x) does in H(-x) * exp(x).
        return np.where(np.isfinite(values), values, 0.0)


def shapes_in(model: Model, source: Node, instant: bool) -> Iterator[KeptShape | None]:
    """The largest parts of a source that depend on place and keep their shape, and None for any other.

    An `instant` source is an impulse's, which has no time to change.
    """
    if "axis" not in source.ops:
        return
    if not source.ops & {"var", "gate"} and not any(node.operator for node in walk(source)):
        hops, glides = bool(source.ops & OF_PULSES), "time" in source.ops
        if not source.ops & TIMED:
            yield KeptShape(model, source, 0.0)
            return
        if not (hops and glides):
            with suppress(UnsteadyMotion):
                if speed := speed_of(model, [source]):
                    yield KeptShape(model, source, speed)
                    return
        if instant or not glides:
            yield KeptShape(model, source, None)
            return
    if source.op in _ARITHMETIC and not any(arg.op == "axis" for arg in source.args):
        for arg in source.args:
            yield from shapes_in(model, arg, instant)
    else:
        yield None
