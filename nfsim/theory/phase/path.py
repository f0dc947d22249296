"""Where an input takes a wave: the shift that is linear in the input, and the path of the phase equation.

The first takes the force along the free path, p = p0 + c t. The second solves p' = c + R(p, t), and so holds
however far the wave is led from that path, as long as the input is weak at every moment.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nfsim.errors import ComputationError
from nfsim.numerics.adaptive_panels import integrate
from nfsim.theory.phase.drive import Drive, Spell

#: Of the integral over time, which must lie well above the error of the integrals over y.
_TIME_TOLERANCE = 1e-9
#: It is relative to at least this share of the force that the input could exert.
_FLOOR = 1e-2
#: Of a step of the phase equation, in kernel lengths and as a share of the shift.
_STEP_TOLERANCE = 1e-10
#: The force is sampled at this many times of a long spell, so that no step leaps over a brief event.
_PROBES = 4096
#: The most panels in time that may wait to be integrated.
_MOST_PANELS = 10_000
#: The most evaluations of the force in one spell.
_MOST_EVALUATIONS = 100_000


@dataclass(frozen=True)
class FreePath:
    """That of the wave's first right edge with no input: at `place` at the time `time`."""

    speed: float
    time: float = 0.0
    place: float = 0.0

    def __call__(self, t: np.ndarray | float) -> np.ndarray:
        return self.place + self.speed * (np.atleast_1d(t) - self.time)


class PredictedPath(NamedTuple):
    """The wave's distance ahead of the free path. The time of an impulse appears twice."""

    times: np.ndarray
    shifts: np.ndarray


def linear_shift(drive: Drive, free: FreePath, spells: Sequence[Spell]) -> float:
    """The lasting shift by all that happens in these spells, to first order in the input's amplitude."""
    total = 0.0
    for spell in spells:
        for impulse in spell.impulses:
            total += float(impulse(free(spell.start), np.array([spell.start]), spell.start)[0])
        if spell.forced:
            total += _integral_of_force(drive, free, spell)
    return total


def _integral_of_force(drive: Drive, free: FreePath, spell: Spell) -> float:
    force, bounds = drive.force, np.linspace(spell.start, spell.end, 3)
    if free.speed:
        # A narrow input is seen for sure only if a panel ends where an edge passes it.
        swept = np.append(free(spell.start) + drive.wave.edges, free(spell.end) + drive.wave.edges)
        cuts = force.cuts(swept.min(), swept.max(), spell.middle) if swept.size else swept
        if cuts.size < 12:
            passing = free.time + (cuts[:, None] - free.place - drive.wave.edges) / free.speed
            bounds = np.union1d(bounds, passing.clip(spell.start, spell.end))
    bounds = np.union1d(bounds, _brief_events(drive, free, spell))

    # Where the input only touches what the wave feels, R is rounding. The second row sets a floor for that.
    ceiling = max(
        force.ceiling(free(t), np.array([t]), spell.middle) for t in bounds[:: 1 + bounds.size // 16]
    )

    def rates(row: np.ndarray, t: np.ndarray) -> np.ndarray:
        if row.size > _MOST_PANELS:
            raise ComputationError(
                "the input is too rough in time, or too narrow, for its shift to be summed"
            )
        values = np.full(t.shape, _FLOOR * ceiling)
        for panel in np.flatnonzero(row == 0):
            values[panel] = force(free(t[panel]), t[panel], spell.middle)
        return values

    return float(integrate(rates, np.array([bounds, bounds]), _TIME_TOLERANCE)[0])


def _brief_events(drive: Drive, path: Callable[[np.ndarray], np.ndarray], spell: Spell) -> np.ndarray:
    """Times of a long spell about which the input, as felt along this path, is much above its neighbours."""
    count = min(math.ceil(16 * (spell.end - spell.start) / drive.wave.relaxation_time), _PROBES)
    if count < 64:
        return np.zeros(0)
    t = np.linspace(spell.start, spell.end, count)
    felt = np.zeros(count)
    for term in drive.force.terms:
        for y in term.functional.quantiles(16):
            felt += np.abs(term.values(np.full((count, 1), y), path(t), t, spell.middle)[:, 0])
    reach = max(count // 200, 4)
    padded = np.pad(felt, reach, "edge")
    stands_out = felt > 2 * np.minimum(padded[: -2 * reach], padded[2 * reach :])
    stands_out &= felt > _TIME_TOLERANCE * felt.max()
    # One time in each `reach` samples will do.
    return t[stands_out][:: reach // 2]


def solve_path(drive: Drive, free: FreePath, spells: Sequence[Spell], times: np.ndarray) -> PredictedPath:
    """The solution of the phase equation, at these times and at the ends of each spell."""
    all_times, shifts = [spells[0].start], [0.0]
    for spell in spells:
        for impulse in spell.impulses:
            jump = impulse(free(spell.start) + shifts[-1], np.array([spell.start]), spell.start)
            all_times.append(spell.start)
            shifts.append(shifts[-1] + float(jump[0]))
        within = np.append(times[(spell.start < times) & (times < spell.end)], spell.end)
        all_times += within.tolist()
        shifts += _advanced(drive, free, spell, shifts[-1], within).tolist()
    return PredictedPath(np.array(all_times), np.array(shifts))


def _advanced(drive: Drive, free: FreePath, spell: Spell, shift: float, times: np.ndarray) -> np.ndarray:
    """The shift at these times of a spell, of which the last is its end."""
    from scipy.integrate import solve_ivp

    if not spell.forced:
        return np.full(times.size, shift)
    evaluations = 0

    def rate(t: float, shifted: np.ndarray) -> np.ndarray:
        nonlocal evaluations
        evaluations += 1
        if evaluations > _MOST_EVALUATIONS:
            raise ComputationError(
                f"the phase equation needs too many steps near t = {t * drive.model.units.time:.4g}: the "
                "input changes too fast for so long a time, or an edge of the wave sticks on a jump of it"
            )
        return drive.force(free(t) + shifted, np.array([t]), spell.middle)

    found = np.empty(times.size)
    events = _brief_events(drive, lambda t: free(t) + shift, spell)
    stops = np.union1d([spell.start, spell.end], events)
    longest_step = max((spell.end - spell.start) / 100, drive.wave.relaxation_time)
    for start, end in pairwise(stops):
        wanted = (start < times) & (times < end)
        solution = solve_ivp(
            rate,
            (start, end),
            [shift],
            "DOP853",
            dense_output=bool(wanted.any()),
            first_step=min(end - start, drive.wave.relaxation_time),
            max_step=longest_step,
            rtol=_STEP_TOLERANCE,
            atol=_STEP_TOLERANCE * drive.wave.kernel_length,
        )
        if not solution.success:
            raise ComputationError(f"the phase equation could not be solved: {solution.message}")
        shift = float(solution.y[0, -1])
        if wanted.any():
            found[wanted] = solution.sol(times[wanted])[0]
        found[times == end] = shift
    return found
