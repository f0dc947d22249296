"""Where an input takes a wave: the shift that is linear in the input, and the path of the phase equation.

The first takes the force along the free path, p = p0 + c t. The second solves p' = c + R(p, t), and so holds
however far the wave is led from that path, as long as the input is weak at every moment.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nfsim.errors import ComputationError
from nfsim.numerics.adaptive_panels import integrate
from nfsim.numerics.quadrature import gauss
from nfsim.theory.phase.drive import Drive, Spell

if TYPE_CHECKING:
    from scipy.integrate import DOP853, DenseOutput

#: Of the integral over time, which must lie well above the error of the integrals over y.
_TIME_TOLERANCE = 1e-9
#: It is relative to at least this share of the force that the input could exert.
_FLOOR = 1e-2
#: Of a step of the phase equation, in kernel lengths and as a share of the shift.
_STEP_TOLERANCE = 1e-10
#: A step must agree with Gauss's rule of this order, to this share of the shift that R could have made.
_CHECK_ORDER, _CHECK_TOLERANCE = 8, 3e-9
#: That shift counts as at least this many kernel lengths, which keeps the tolerance above rounding.
_LEAST_SHIFT = 1e-5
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
    found = np.full(times.size, shift)
    if not spell.forced:
        return found
    equation = _PhaseEquation(drive, free, spell)
    events = _brief_events(drive, lambda t: free(t) + shift, spell)
    for start, end in pairwise(np.union1d([spell.start, spell.end], events)):
        for step in equation.steps(start, end, shift):
            within = (step.t_min < times) & (times <= step.t_max)
            found[within] = step(times[within])[0]
        shift = float(step(end)[0])
    return found


@dataclass
class _PhaseEquation:
    """shift' = R(free path + shift, t) within one spell, by Dormand and Prince's method of order 8.

    That method's estimate of its error can vanish by chance under an input that oscillates. So each step is
    checked against Gauss's rule for the integral of R along it, and is taken again if they disagree.
    """

    drive: Drive
    free: FreePath
    spell: Spell
    evaluations: int = 0
    #: The integral of |R| so far.
    pushed: float = 0.0

    def rate(self, t: np.ndarray | float, shift: np.ndarray) -> np.ndarray:
        self.evaluations += 1
        if self.evaluations > _MOST_EVALUATIONS:
            time = np.max(t) * self.drive.model.units.time
            raise ComputationError(
                f"the phase equation needs too many steps near t = {time:.4g}: the input changes too fast "
                "for so long a time, or an edge of the wave sticks on a jump of it"
            )
        return self.drive.force(self.free(t) + shift, np.atleast_1d(t), self.spell.middle)

    def steps(self, start: float, end: float, shift: float) -> Iterator["DenseOutput"]:
        """The shift within each step from start to end."""
        wave, (nodes, weights) = self.drive.wave, gauss(_CHECK_ORDER)
        solver = self._solver(start, end, shift, wave.relaxation_time, wave.kernel_length)
        while solver.status == "running":
            start, shift = solver.t, float(solver.y[0])
            if message := solver.step():
                raise ComputationError(f"the phase equation could not be solved: {message}")
            step, duration = solver.dense_output(), solver.t - start
            t = start + duration * nodes
            gains = duration * weights * self.rate(t, step(t)[0])
            pushed = self.pushed + float(np.abs(gains).sum())
            size = max(pushed, abs(shift), _LEAST_SHIFT * wave.kernel_length)
            if abs(solver.y[0] - shift - gains.sum()) > _CHECK_TOLERANCE * size:
                solver = self._solver(start, end, shift, duration / 4, min(size, wave.kernel_length))
            else:
                self.pushed = pushed
                yield step

    def _solver(self, start: float, end: float, shift: float, first_step: float, size: float) -> "DOP853":
        """Its error is relative to the shift, or to `size` if that is more."""
        from scipy.integrate import DOP853

        return DOP853(
            self.rate,
            start,
            [shift],
            end,
            first_step=min(end - start, first_step),
            max_step=max((self.spell.end - self.spell.start) / 100, self.drive.wave.relaxation_time),
            rtol=_STEP_TOLERANCE,
            atol=_STEP_TOLERANCE * size,
        )
