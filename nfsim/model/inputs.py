"""Stimuli and noise, with the times of their pulses."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nfsim.errors import Place, SpecError
from nfsim.model.constants import Constants
from nfsim.model.formula import Formula
from nfsim.model.nodes import Node
from nfsim.model.pointwise import Values
from nfsim.spec import Spec
from nfsim.spec.sections import PulseSpec
from nfsim.spec.tree import Expression, Name

#: The most pulses of one input, or switches of a function of time. Each costs a step, and a place in memory.
MOST_EDGES = 10_000_000
#: A pulse at 3 * 0.1 fires at the time 0.3, whichever way each was rounded.
_JUST_BELOW = 1 - 1e-13
#: Flashes that overlap by less than this share of their duration only touch, but for rounding.
_TOUCHING = 1e-9


@dataclass(frozen=True, eq=False)
class Pulses:
    """When an input's flashes or impulses fire."""

    #: The times at which pulses begin, ascending, within [0, end).
    onsets: np.ndarray
    #: 0 for impulses.
    duration: float
    period: float | None

    def in_units_of(self, time: float) -> "Pulses":
        return Pulses(self.onsets / time, self.duration / time, self.period and self.period / time)

    def between(self, start: float, end: float) -> np.ndarray:
        """The onsets in [start, end). One that misses a bound by rounding alone counts as on it."""
        return self.onsets[(self.onsets >= start * _JUST_BELOW) & (self.onsets < end * _JUST_BELOW)]

    def latest(self, t: Values) -> Values:
        """When the last pulse up to t began; -inf before the first."""
        return np.append(self.onsets, -np.inf)[np.searchsorted(self.onsets, t, side="right") - 1]

    @cached_property
    def handovers(self) -> np.ndarray:
        """The times from which the second pulse, the third and so on are the present one.

        An impulse is the present one while it is the nearest, since equal steps may have moved it either way.
        """
        return self.onsets[1:] if self.duration else (self.onsets[:-1] + self.onsets[1:]) / 2

    def gate(self, t: Values) -> Values:
        """1 while a flash is on, and else 0."""
        return np.less(t, self.latest(t) + self.duration).astype(float)

    def onset(self, t: Values) -> Values:
        """`t_on`. Between flashes it is t, which keeps any profile finite."""
        return np.where(self.gate(t), self.latest(t), t)


@dataclass(frozen=True, eq=False)
class Input:
    """One entry of the spec's `inputs`."""

    name: str
    #: `steady` (no pulses; the profile may still depend on time), `flash`, `impulse` or `noise`.
    kind: str
    profile: Node | None = None
    pulses: Pulses | None = None
    #: For noise that is not white.
    correlation: Formula | None = None


def read_pulses(
    pulses: PulseSpec, constants: Constants, end: float, place: Place, is_numbered: bool = False
) -> Pulses:
    """The pulses that begin before `end`. They are `is_numbered` if their profile reads `n_on`."""
    period = constants.positive(pulses.period) if pulses.period else None
    duration = constants.number(pulses.duration) if pulses.duration else 0.0
    if pulses.times is not None:
        onsets = np.sort([t for entry in pulses.times for t in _listed_onsets(entry, constants, is_numbered)])
    else:
        onsets = _regular_onsets(pulses, period, constants, end, place)
    if len(onsets) and onsets[0] < 0:
        raise SpecError(f"pulses fire from t = 0 on, but one begins at {onsets[0]:g}", place)
    if duration < 0:
        raise SpecError(f"a flash cannot last {duration:g}", place)
    onsets = onsets[onsets < end * _JUST_BELOW]
    if len(onsets) > 1 and (gap := np.diff(onsets).min()) < duration * (1 - _TOUCHING):
        raise SpecError(f"flashes of duration {duration:g} overlap when they begin {gap:g} apart", place)
    return Pulses(onsets, duration, period)


def _listed_onsets(entry: Expression, constants: Constants, is_numbered: bool) -> list[float]:
    """One entry of `times`: a formula, or the name of an array under `data`."""
    if not isinstance(entry.tree, Name) or entry.tree.name not in constants.spec.data:
        return [constants.finite(entry)]
    name = entry.tree.name
    samples = constants.spec.data[name]
    if not samples.is_array or max(samples.values.shape) != samples.values.size:
        cause = f"onsets need one row or column of numbers, as in data: {{{name}: {{array: FILE}}}}"
        remedy = "`variable` picks one column of several, and `decimal: comma` reads 0,5 as one number"
        raise SpecError(f"{cause}; {remedy}", entry.place)
    onsets = samples.values.ravel()
    if not np.isfinite(onsets).all():
        raise SpecError(f"an onset in {name} is not a finite number", entry.place)
    falls = np.flatnonzero(np.diff(onsets) < 0)
    if is_numbered and len(falls):
        cause = f"in {name}, {onsets[falls[0] + 1]:g} follows {onsets[falls[0]]:g}"
        raise SpecError(f"{cause}, but n_on counts pulses in the order of time: sort the rows", entry.place)
    return onsets.tolist()


def late_onset_notes(spec: Spec, end: float) -> Iterator[str]:
    """Tells of arrays of onsets that outlast the run, as milliseconds do in a spec of seconds."""
    entries = (entry for one in spec.inputs.values() if one.pulses for entry in one.pulses.times or ())
    for name in dict.fromkeys(entry.tree.name for entry in entries if isinstance(entry.tree, Name)):
        if name in spec.data:
            onsets = spec.data[name].values
            if late := np.count_nonzero(onsets >= end * _JUST_BELOW):
                yield f"{late} of the {onsets.size} onsets in {name} are not before time.end, and never fire"


def _regular_onsets(
    pulses: PulseSpec, period: float | None, constants: Constants, end: float, place: Place
) -> np.ndarray:
    """start + n period, for as many pulses as `count` allows and the run has time for."""
    start = constants.finite(pulses.start) if pulses.start else 0.0
    count: float = math.inf
    if pulses.count and constants.number(pulses.count) != math.inf:
        count = constants.whole(pulses.count, 0)
    if period is None:
        if 1 < count < math.inf:
            raise SpecError("more than one pulse needs a `period`", place)
        return np.full(int(min(count, 1)), start, float)
    count = min(count, max(0.0, (end - start) / period + 1))
    if count > MOST_EDGES:
        raise SpecError(f"{count:.3g} pulses are too many: the limit is {MOST_EDGES:,}", place)
    return start + period * np.arange(int(count))
