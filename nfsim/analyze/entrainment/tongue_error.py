"""How far a boundary of locking moves with half the spacing and half the step, and on a longer line.

The finer branch is not followed. It is solved for across from the coarse boundary. At a fold the parameter
is stationary, so that gives the finer fold to second order. Where a multiplier leaves the unit circle, its
change is divided by its slope. A corner, or a boundary that was found by bisection, is bracketed again.
"""

import math

import numpy as np

from nfsim.analyze.shared.longer_line import line_of, longer_setting, on_longer_line
from nfsim.analyze.shared.orbit_error import on_fine_grid, refinement
from nfsim.errors import NfsimError
from nfsim.theory.continuation.arclength import ScaledProblem, correct
from nfsim.theory.orbits.locked import relaxed
from nfsim.theory.orbits.locking import RELAXING_PERIODS, continued, locked_turns
from nfsim.theory.orbits.orbit import Orbit
from nfsim.theory.orbits.problem import OrbitProblem
from nfsim.theory.orbits.setting import Setting
from nfsim.theory.orbits.stretches import BISECTED, Mark, orbit_at

#: Slopes are taken over this length of the branch, each way. A step rate's multipliers scatter over less.
_REACH = 0.01
#: The finer branch lies within this distance of the coarse one, or is another.
_NEAR = 0.2
#: A bisected boundary is sought again at these distances from it, as shares of the range.
_OFFSETS = BISECTED * 3.0 ** np.arange(1, 8)
#: A line is lengthened by this share at each end.
_FURTHER = 0.125


class Finer:
    """The setting in which boundaries are found again."""

    def __init__(self, setting: Setting) -> None:
        self.longer = longer_setting(setting, _FURTHER)
        self.setting, changes = refinement(self.longer)
        #: For a message.
        self.changes = changes if self.longer is setting else f"a longer axis, {changes}"

    def guess(self, orbit: Orbit) -> Orbit:
        return on_fine_grid(on_longer_line(orbit, self.longer), self.setting)


def moved_boundary(mark: Mark, above: bool, fine: Finer) -> float:
    """The boundary's value in the finer setting, or NaN. It is `above` if the larger values lock."""
    try:
        with np.errstate(all="ignore"):
            fraction = (
                _bracketed_again(mark, above, fine) if mark.is_bracketed else _fine_fraction(mark, fine)
            )
            return mark.system.spans[0].value(fraction + mark.beyond)
    except NfsimError:
        return math.nan


def _fine_fraction(mark: Mark, fine: Finer) -> float:
    coarse = mark.system
    assert isinstance(coarse.problem, OrbitProblem)
    problem = OrbitProblem(fine.guess(mark.orbit), coarse.problem.shooting.pieces)
    system = ScaledProblem(problem, coarse.spans, coarse.fixed)

    def transferred(z: np.ndarray) -> np.ndarray:
        x = problem.shooting.unknowns(fine.guess(orbit_at(coarse, z)))
        return np.append(x / problem.scale, z[-1])

    assert mark.step
    along = mark.step[0].tangent
    if mark.step[1] is not mark.step[0] and not mark.beyond:
        along = mark.step[1].z - mark.step[0].z
        along /= np.linalg.norm(along)
    elif mark.beyond:
        along = mark.step[1].tangent
    reach = min(_REACH, mark.z[-1], 1 - mark.z[-1])
    here = np.append(problem.shooting.reference / problem.scale, mark.z[-1])
    heading = transferred(mark.z + reach * along) - here
    heading /= np.linalg.norm(heading)
    if line_of(fine.setting):  # What was added at the ends must first fill in.
        here[:-1] = (
            problem.shooting.unknowns(relaxed(problem.shooting.guess, RELAXING_PERIODS)) / problem.scale
        )
    z = correct(system, here, heading, _NEAR)
    if mark.kind == "fold" or mark.beyond or mark.step[1] is mark.step[0]:
        return float(z[-1])
    sides = [correct(coarse, mark.z + side * reach * along, along, _NEAR) for side in (-1, 1)]
    slope = (_growth(coarse, sides[1]) - _growth(coarse, sides[0])) / (sides[1][-1] - sides[0][-1])
    return float(z[-1] - _growth(system, z) / slope)


def _growth(system: ScaledProblem, z: np.ndarray) -> np.floating:
    """The logarithm of the largest multiplier's modulus."""
    assert isinstance(system.problem, OrbitProblem)
    return np.log(np.abs(system.problem.multipliers(*system.split(z)).leading or np.nan))


def _bracketed_again(mark: Mark, above: bool, fine: Finer) -> float:
    """The first value, going away from the coarse boundary, that lies on the finer one's other side."""
    span, guess, turns = mark.system.spans[0], fine.guess(mark.orbit), locked_turns(mark.orbit)

    def is_alike(fraction: float) -> bool:
        found = continued(guess, {span.name: span.value(float(np.clip(fraction, 0, 1)))})
        if found is None or locked_turns(found.orbit) != turns:
            return False
        return mark.kind in ("turns", "threshold") or found.multipliers.is_stable

    is_inside = is_alike(mark.fraction)
    fractions = mark.fraction + (-1 if is_inside == above else 1) * _OFFSETS
    return next((float(one) for one in fractions if is_alike(one) != is_inside), math.nan)
