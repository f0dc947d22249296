"""From guesses to distinct orbits."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from nfsim.errors import ComputationError
from nfsim.theory.orbits.multipliers import MOST_PIECES, Multipliers, multipliers
from nfsim.theory.orbits.orbit import FLAT, Orbit
from nfsim.theory.orbits.shooting import Shooting, solve
from nfsim.theory.orbits.translation import fields_along, moved, offset_between

#: An orbit has a shorter period if it comes back within this share of its amplitude.
_BACK_AGAIN = 1e-4
_MOST_REPEATS = 8
#: What enters a moving window is at rest if its slope is below this share of the pattern's steepest.
_AT_REST = 1e-2
#: Signatures this near are those of one orbit, as a multiple of the scatter of its map's derivatives.
_SAME_ORBIT = 3.0
#: A difference that grows to this share of the variables' sizes within a piece errs by about its square.
_LINEAR_RANGE = 1e-3


@dataclass(frozen=True, eq=False)
class Solution:
    """An orbit, with the equations that it solves."""

    shooting: Shooting
    x: np.ndarray
    orbit: Orbit

    @cached_property
    def multipliers(self) -> Multipliers:
        """The unstable ones, and the first stable one."""
        return multipliers(self.shooting, self.x, self.orbit)


def solved(guess: Orbit, pieces: Sequence[int] = (1,), known: Sequence[Solution] = ()) -> Solution:
    """The orbit near a guess, with the first of these numbers of pieces that leads to one.

    Newton's method is cut short if it heads for one of the `known`.
    """
    for count in pieces:
        try:
            shooting = Shooting(guess, count)
            comparable = [one for one in known if shooting.has_unknowns_of(one.shooting)]
            x = solve(shooting, [one.x for one in comparable])
        except ComputationError:
            if count == pieces[-1]:
                raise
        else:
            break
    for one in comparable:
        if np.array_equal(one.x, x):
            return one
    orbit = shooting.orbit(x, guess.params)
    if fault := why_no_orbit(orbit):
        raise ComputationError(fault)
    return Solution(shooting, x, orbit)


def why_no_orbit(orbit: Orbit) -> str | None:
    """Why this solution of the shooting equations is no orbit of the model, if it is not."""
    if not orbit.setting.is_forced and orbit.amplitude < 10 * FLAT:
        return "it shrinks to a steady state"
    for name, distance in orbit.shift.items():
        axis = orbit.model.grid.line(name)
        if not axis.periodic and abs(distance) > axis.spacing * _AT_REST:
            rows = orbit.path.values / orbit.setting.size_of_entries
            steps = [np.abs(np.diff(field)) for field in fields_along(orbit.model, rows, name).values()]
            ahead = max(step[..., -1 if distance > 0 else 0].max() for step in steps)
            if ahead > _AT_REST * max(step.max() for step in steps) + FLAT:
                return f"it reaches the end of {name} that it moves towards: lengthen that axis"
    return None


def with_least_period(solution: Solution) -> Solution:
    """The same orbit, gone round only once."""
    orbit, setting = solution.orbit, solution.orbit.setting
    if orbit.is_rigid_wave:
        return solution
    times = orbit.period * np.array([0.013, 0.117, 0.291, 0.403])
    forcing, states = orbit.conditions.forcing, orbit.states(times)
    for count in range(_MOST_REPEATS, 1, -1):
        if setting.is_forced and orbit.cycles % count:
            continue
        period = orbit.period / count
        shift = {name: orbit.displacement(name) / count for name in orbit.free}
        if forcing.axis:
            shift[forcing.axis] = forcing.speed * period
        gap = (orbit.states(times + period) - moved(orbit.model, states, shift)) / setting.size_of_entries
        if np.abs(gap).max() < max(_BACK_AGAIN, setting.precision.scatter) * orbit.amplitude + FLAT / 100:
            shorter = replace(orbit, period=period, shift=shift)
            return with_least_period(solved(shorter, [solution.shooting.pieces]))
    return solution


def in_enough_pieces(solution: Solution) -> Solution:
    """The same orbit, cut so finely that no piece takes a difference out of the linear range."""
    most_growth = _LINEAR_RANGE / solution.orbit.setting.precision.central
    while (pieces := solution.shooting.pieces) < MOST_PIECES:
        if abs(solution.multipliers.leading or 0.0) ** (1 / pieces) <= most_growth:
            break
        solution = solved(solution.orbit, [min(4 * pieces, MOST_PIECES)])
    return solution


def _has_left_its_window(guess: Orbit, orbit: Orbit) -> bool:
    """Whether a wave on a line has gone. What is left is the stimulus's own trace, cut off by the window."""
    moving = [name for name, far in orbit.shift.items() if far and not orbit.model.grid.line(name).periodic]
    first = next(iter(orbit.model.variables))
    return bool(moving) and np.ptp(orbit.path.fields()[first]) < np.ptp(guess.path.fields()[first]) / 2


def is_same_orbit(a: Orbit, b: Orbit) -> bool:
    for name in a.free:
        if name in b.free and not a.model.grid.line(name).periodic:  # A front's means depend on its place.
            b = b.translated({name: offset_between(a.model, b.path.values[-1], a.path.values[-1], name)})
    apart = max(_SAME_ORBIT * a.setting.precision.scatter, 10 * FLAT)
    return bool(np.abs(a.signature - b.signature).max() < apart)


@dataclass(frozen=True, eq=False)
class Catalogue:
    """The distinct orbits that have been found, each with the name of the guesses that first led to it."""

    entries: list[tuple[str, Solution]] = field(default_factory=list)
    #: Why the guesses of each name that failed did so.
    failures: dict[str, str] = field(default_factory=dict)

    def try_guess(self, origin: str, guess: Orbit, pieces: Sequence[int] = (1,)) -> Solution | None:
        """The orbit that it leads to, new or not."""
        try:
            found = with_least_period(solved(guess, pieces, [one for _, one in self.entries]))
            if found.orbit.free != (settled := found.orbit.with_free_axes()).free:
                found = solved(settled, [found.shooting.pieces])  # as when a pattern has died out
            if origin != "run" and _has_left_its_window(guess, found.orbit):
                return None
            if known := next((one for _, one in self.entries if is_same_orbit(one.orbit, found.orbit)), None):
                return known
            found = in_enough_pieces(found)
        except ComputationError as error:
            self.failures.setdefault(origin, str(error))
            return None
        self.entries.append((origin, found))
        return found

    def try_all(self, origin: str, guesses: Iterable[Orbit]) -> None:
        for guess in guesses:
            self.try_guess(origin, guess)
