"""Waves at rest whose edges all lie where an input at rest is flat: on its *plateaus*.

The edges feel only the plateau's level, so the widths and the eigenvalues are those of a free wave with that
constant for its input. The wave can slide until an edge meets a slope or the end of the axis, or until the
input takes the profile across the threshold elsewhere. The waves of one such stretch are a *family*.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from nfsim.numerics.adaptive_panels import subdivide
from nfsim.theory.step_waves.self_consistency import is_self_consistent
from nfsim.theory.step_waves.stimulus import DIFFERENCE_STEP, FELT_CHANGE, Stimulus
from nfsim.theory.step_waves.wave import Wave

#: Plateaus are at one level if they differ by less than this share of the argument's scale. It is what a
#: slope that no edge feels adds up to in a kernel length.
_SAME_LEVEL = FELT_CHANGE / DIFFERENCE_STEP
#: The ends of plateaus and of families are located to this many kernel lengths.
_END_TOLERANCE = 1e-8
#: A family is tried at two positions a kernel length, but at no fewer and no more than these.
_FEWEST_POSITIONS, _MOST_POSITIONS = 5, 64
#: An edge lies within one and a half turns of any other, and a plateau within two turns of the seam.
_TURNS = range(-3, 4)


class Plateau(NamedTuple):
    """Where one step's drive is flat. One may cross a ring's seam, and all of a ring is -inf to inf."""

    lo: float
    hi: float
    level: float


class Placement(NamedTuple):
    """Which plateau each edge of a wave lies on."""

    #: Among the plateaus of the edge's step.
    indices: tuple[int, ...]
    #: The whole turns of a ring by which each of those plateaus is moved.
    turns: tuple[int, ...]


@lru_cache(maxsize=64)
def plateaus(stimulus: Stimulus, step: int) -> list[Plateau]:
    """Those of a step's drive on the axis, from left to right."""
    system, axis = stimulus.system, stimulus.system.axis
    h, felt = DIFFERENCE_STEP * system.kernel_length, FELT_CHANGE * system.argument_scales[step]
    drive = partial(stimulus.drive, np.array(step))
    x = subdivide(stimulus.bounds_on_axis, 16)
    left, values, right = drive(x + np.array([[-h], [0], [h]]))
    changes = np.maximum(np.abs(left - values), np.abs(right - values))

    def end(last: int, outwards: int) -> float:
        """The difference is taken inwards, which finds a corner exactly."""
        if not 0 <= last + outwards < x.size:
            return float(x[last])
        inside, outside = x[last], x[last + outwards] + outwards * h
        while abs(outside - inside) > _END_TOLERANCE * system.kernel_length:
            places = np.linspace(inside, outside, 129)
            sloping = np.abs(drive(places) - drive(places - outwards * h)) > felt
            first = 1 + int(np.append(sloping[1:-1], True).argmax())
            inside, outside = places[first - 1], places[first]
        return float(np.clip(inside, axis.lo, axis.hi))

    found = []
    for first, last in _runs(changes <= felt):
        flattest = first + changes[first : last + 1].argmin()
        found.append(Plateau(end(first, -1), end(last, 1), float(values[flattest])))
    if system.period and found and (found[0].lo, found[-1].hi) == (x[0], x[-1]):
        if len(found) == 1:
            return [Plateau(-np.inf, np.inf, found[0].level)]
        return [*found[1:-1], found[-1]._replace(hi=found[0].hi + system.period)]
    return found


def _runs(holds: np.ndarray) -> list[list[int]]:
    """The first and the last index of each run of true values."""
    switches = np.flatnonzero(np.diff(holds, prepend=False, append=False))
    return (switches.reshape(-1, 2) - [0, 1]).tolist()


def _is_at_level(stimulus: Stimulus, step: int, plateau: Plateau, level: float) -> bool:
    return bool(abs(plateau.level - level) < _SAME_LEVEL * stimulus.system.argument_scales[step])


def distinct_levels(stimulus: Stimulus, step: int) -> list[float]:
    """The levels of a step's plateaus. Of equal ones the widest counts, since it is the flattest."""
    levels: list[float] = []
    for plateau in sorted(plateaus(stimulus, step), key=lambda one: one.lo - one.hi):
        if not any(_is_at_level(stimulus, step, plateau, level) for level in levels):
            levels.append(plateau.level)
    return levels


def placements(stimulus: Stimulus, wave: Wave, levels: Sequence[float]) -> list[Placement]:
    """The ways to shift a wave so that each edge lies on a plateau at its step's level."""
    found = [Placement((), ())]
    for step in wave.shape.edge_steps.tolist():
        longer = []
        for placement in found:
            # The first edge that meets an end of a plateau settles which turn of the ring is meant.
            settled = wave.period and np.isfinite(_shifts(stimulus, wave, placement)[0])
            for index, plateau in enumerate(plateaus(stimulus, step)):
                if _is_at_level(stimulus, step, plateau, levels[step]):
                    turns = _TURNS if settled and np.isfinite(plateau.lo) else [0]
                    longer += [Placement((*placement.indices, index), (*placement.turns, n)) for n in turns]
        found = [placement for placement in longer if np.less(*_shifts(stimulus, wave, placement))]
    return found


def placement_of(stimulus: Stimulus, wave: Wave) -> tuple[Placement, tuple[float, ...]]:
    """That of a wave from `families`, and the level of each step at its edges."""
    indices, turns, levels = [], [], [0.0] * stimulus.system.steps
    for edge, step in zip(wave.edges, wave.shape.edge_steps.tolist(), strict=True):
        found = plateaus(stimulus, step)
        index, turn = next(
            (index, turn)
            for turn in sorted(_TURNS, key=abs)
            for index, plateau in enumerate(found)
            if plateau.lo <= edge - turn * wave.period <= plateau.hi
        )
        indices.append(index)
        turns.append(turn)
        levels[step] = found[index].level
    return Placement(tuple(indices), tuple(turns)), tuple(levels)


def _shifts(stimulus: Stimulus, wave: Wave, placement: Placement) -> tuple[float, float]:
    """The least and the greatest shift that puts the edges placed so far on their plateaus."""
    lo, hi = -np.inf, np.inf
    for edge, step, index, turns in zip(wave.edges, wave.shape.edge_steps.tolist(), *placement, strict=False):
        plateau, place = plateaus(stimulus, step)[index], edge - turns * wave.period
        lo, hi = max(lo, plateau.lo - place), min(hi, plateau.hi - place)
    return lo, hi


def _trial_shifts(stimulus: Stimulus, wave: Wave, placement: Placement) -> np.ndarray:
    lo, hi = _shifts(stimulus, wave, placement)
    if lo >= hi:
        return np.empty(0)
    if np.isinf(lo):
        lo, hi = np.array([-0.5, 0.5]) * wave.period - wave.centres[0]
    count = np.clip(2 * (hi - lo) / stimulus.system.core_length, _FEWEST_POSITIONS, _MOST_POSITIONS)
    return np.linspace(lo, hi, int(count))


def _rests_at(stimulus: Stimulus, wave: Wave, shift: float) -> bool:
    return is_self_consistent(stimulus.system, replace(wave, edges=wave.edges + shift), stimulus)


def has_family(stimulus: Stimulus, wave: Wave, placement: Placement) -> bool:
    """Whether `families` would find any, at a fraction of the cost."""
    return any(_rests_at(stimulus, wave, shift) for shift in _trial_shifts(stimulus, wave, placement))


def families(stimulus: Stimulus, wave: Wave, placement: Placement) -> Iterator[Wave]:
    """The middle wave of each family with this placement, with its `centre_range`."""
    shifts, rests_at = _trial_shifts(stimulus, wave, placement), partial(_rests_at, stimulus, wave)
    tolerance = _END_TOLERANCE * stimulus.system.kernel_length
    for first, last in _runs(np.array([rests_at(shift) for shift in shifts], bool)):
        lo = _last_that_holds(rests_at, shifts[first], shifts[max(first - 1, 0)], tolerance)
        hi = _last_that_holds(rests_at, shifts[last], shifts[min(last + 1, shifts.size - 1)], tolerance)
        centre = wave.centres[0]
        yield replace(wave, edges=wave.edges + (lo + hi) / 2, centre_range=(centre + lo, centre + hi))


def _last_that_holds(holds: Callable[[float], bool], inside: float, outside: float, within: float) -> float:
    """By bisection."""
    while abs(outside - inside) > within:
        middle = (inside + outside) / 2
        if holds(middle):
            inside = middle
        else:
            outside = middle
    return inside
