"""Special points within one step of a branch, located by root finding.

A place within the step from a to b is given as a `part`: 0 at a, and 1 at b.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nfsim.errors import NfsimError
from nfsim.numerics.brent import bracketed_zero
from nfsim.numerics.krylov import bordered
from nfsim.numerics.tolerances import NEUTRAL
from nfsim.theory.continuation.arclength import (
    Point,
    ScaledProblem,
    Shorten,
    between,
    distance,
    interpolate,
    tangent,
)
from nfsim.theory.continuation.problem import Eigenmode, EventKind, Problem, Spectrum, unstable_count

#: How closely a crossing and a fold are located, along the branch. The parameter is stationary at a fold, so
#: its error there is the square of this.
CROSSING_ACCURACY = 1e-10
FOLD_ACCURACY = 1e-7
#: A crossing this near another, along the branch, is the same special point. A fold's own crossing is found
#: within the second distance of it.
SAME_CROSSING = 1e-7
SAME_AS_FOLD = 1e-5
#: A crossing with a lower frequency is steady. Rounding gives a double zero eigenvalue about this much.
LOWEST_FREQUENCY = 1e-6
#: A change of growth rate below this may be the eigenvalue solver's error.
_GROWTH_NOISE = 100 * NEUTRAL
#: The tolerance of the linear solve for a tangent whose parameter component must vanish.
_EXACT_TANGENT = 1e-9
#: Within this distance of a solution, the cubic through a step's ends gives the others to many digits.
_BESIDE_CROSSING = 1e-3
#: Eigenvalues at the two ends of a step are taken for one if they differ by less than this share. If not, the
#: unstable one is tracked across the step in so many parts.
_SAME_EIGENVALUE, _TRACKING_STEPS = 0.1, 4
#: Eigenvalues of one sector that differ by less than this share are copies. They are computed no better.
_COPY = NEUTRAL
_NO_EIGENVALUES = np.empty(0, complex)


@dataclass(frozen=True, eq=False)
class Event:
    """A special point of a branch."""

    kind: EventKind
    z: np.ndarray
    #: The direction of the branch there, roughly.
    tangent: np.ndarray
    #: The critical eigenvalues: several where a symmetry makes them cross together.
    modes: list[Eigenmode]
    #: That in whose unknowns z is given, where the branch has changed its mesh since it set out.
    system: ScaledProblem | None = None

    @property
    def is_steady(self) -> bool:
        """Whether what becomes unstable there does not oscillate."""
        return self.kind in ("fold", "branch", "corner")


class _Ranked(NamedTuple):
    """An eigenvalue, known by its place in its sector. Its growth is continuous where two swap places."""

    sector: Hashable
    #: 0 for the rightmost.
    rank: int

    def within(self, spectrum: Spectrum | None) -> complex:
        """Its value, or -inf if it is too stable to be listed."""
        values = (spectrum or {}).get(self.sector, _NO_EIGENVALUES)
        return complex(values[self.rank]) if self.rank < len(values) else complex(-np.inf)


def _crossings(a: Point, b: Point) -> list[_Ranked]:
    """The eigenvalues that are unstable at just one end of a step."""
    if a.spectrum is None or b.spectrum is None:
        return []
    found = []
    for sector in {**a.spectrum, **b.spectrum}:
        counts = [unstable_count(end.get(sector, _NO_EIGENVALUES)) for end in (a.spectrum, b.spectrum)]
        found += [_Ranked(sector, rank) for rank in range(min(counts), max(counts))]
    return found


def turns_back(a: Point, b: Point) -> bool:
    """Whether the parameter reverses from a to b, by more than the tangents' error."""
    return bool(a.tangent[-1] * b.tangent[-1] < 0 and abs(a.tangent[-1] - b.tangent[-1]) > 1e-7)


def is_pitchfork_tip(system: ScaledProblem, a: Point, b: Point) -> bool:
    """Whether a turn in the parameter is the tip of a pitchfork, reached along its side, and not a fold.

    No eigenvalue crosses there, and the determinant of the bordered Jacobian changes sign. Where no matrix is
    formed, the eigenvalues alone decide.
    """
    if _crossings(a, b):
        return False
    signs = []
    for point in (a, b):
        by_state, by_parameter = system.derivatives(point.z, system.residual(point.z))
        if not isinstance(by_state, np.ndarray):
            return a.spectrum is not None and b.spectrum is not None
        signs.append(np.linalg.slogdet(bordered(by_state, by_parameter, point.tangent))[0])
    return bool(signs[0] != signs[1])


def locate_tip(system: ScaledProblem, a: Point, b: Point) -> Event:
    """Close in on a pitchfork's tip from both sides: Newton's method is singular at the point itself."""
    for _ in range(2):
        part = _turning_part(a, b)
        try:
            ends = [between(system, a, b, part + side) for side in (-0.15, 0.15)]
            first, last = (Point(z, tangent(system, z, a.tangent, _EXACT_TANGENT)) for z in ends)
        except NfsimError:
            break
        if not turns_back(first, last):
            break
        a, b = first, last
    return Event("branch", interpolate(a, b, _turning_part(a, b)), a.tangent, [])


def _turning_part(a: Point, b: Point) -> float:
    """Where the parameter is extreme on the cubic from a to b."""

    def slope(part: float) -> float:
        return interpolate(a, b, part + 1e-4)[-1] - interpolate(a, b, part - 1e-4)[-1]

    return _root(slope, {}, 1e-9)


def locate(system: ScaledProblem, a: Point, b: Point) -> list[Event]:
    """The folds and eigenvalue crossings from a to b, in their order along the branch.

    A fold is a zero of the tangent's parameter component, and a crossing a zero of an eigenvalue's real part.
    """
    pending, length = _crossings(a, b), distance(a, b)
    fold_part = None
    if turns_back(a, b):
        if len(pending) > 1 and length > 2e-3:
            raise Shorten  # To tell which of the eigenvalues is the fold's own.
        fold_part = _fold_part(system, a, b)
        if len(pending) <= 1:
            modes = [Eigenmode(eigenvalue.sector, 0j) for eigenvalue in pending]
            if pending:
                fold_part = _polished_fold_part(system, a, b, fold_part, pending[0])
            return [Event("fold", between(system, a, b, fold_part), a.tangent, modes)]
    crossings = _locate_crossings(system, a, b, pending)
    found = []
    if fold_part is not None:
        # One eigenvalue is the fold's own. Any other is a branch point, however near it crosses.
        own = _folding_crossing(system.problem, crossings, fold_part, SAME_AS_FOLD / length)
        modes = [] if own is None else crossings.pop(own)[1].modes
        found.append((fold_part, Event("fold", between(system, a, b, fold_part), a.tangent, modes)))
    found += _merged(crossings, SAME_CROSSING / length)
    return [event for _, event in sorted(found, key=lambda pair: pair[0])]


def _locate_crossings(
    system: ScaledProblem, a: Point, b: Point, eigenvalues: list[_Ranked]
) -> list[tuple[float, Event]]:
    """Where each of these eigenvalues crosses the axis. A conjugate pair crosses once."""
    found: list[tuple[float, Event]] = []
    conjugates = set()
    for eigenvalue in eigenvalues:
        if _repeats_the_one_before(a, b, eigenvalue, eigenvalues) and found[-1][1].is_steady:
            found.append(found[-1])
        elif eigenvalue not in conjugates:
            part, event = _locate_crossing(system, a, b, eigenvalue)
            found.append((part, event))
            if system.problem.crossing_kind(event.modes[0].value) in ("hopf", "torus"):
                conjugates.add(_Ranked(eigenvalue.sector, eigenvalue.rank + 1))
    return found


def _repeats_the_one_before(a: Point, b: Point, eigenvalue: _Ranked, crossing: list[_Ranked]) -> bool:
    """Whether it is a copy of a real eigenvalue that also crosses, as the modes of like populations are."""
    before = eigenvalue._replace(rank=eigenvalue.rank - 1)
    if before not in crossing:
        return False
    unstable_end = max((a.spectrum, b.spectrum), key=lambda spectrum: eigenvalue.within(spectrum).real)
    value = eigenvalue.within(unstable_end)
    return not value.imag and abs(value - before.within(unstable_end)) < _COPY * abs(value)


def _folding_crossing(
    problem: Problem, crossings: list[tuple[float, Event]], fold_part: float, within: float
) -> int | None:
    """The index of the steady crossing that is the fold itself: one that keeps the branch's symmetry."""
    ranked = [
        (problem.breaks_symmetry(event.modes[0]), abs(part - fold_part), index)
        for index, (part, event) in enumerate(crossings)
        if event.is_steady and abs(part - fold_part) < within
    ]
    return min(ranked)[-1] if ranked else None


def _merged(crossings: list[tuple[float, Event]], within: float) -> list[tuple[float, Event]]:
    """Crossings of one kind whose parts differ by less than `within`, as one point with all their modes."""
    merged: list[tuple[float, Event]] = []
    for part, event in crossings:
        for index, (other_part, other) in enumerate(merged):
            if (event.kind == other.kind or (event.is_steady and other.is_steady)) and abs(
                part - other_part
            ) < within:
                merged[index] = other_part, replace(other, modes=other.modes + event.modes)
                break
        else:
            merged.append((part, event))
    return merged


def _fold_part(system: ScaledProblem, a: Point, b: Point) -> float:
    def heading(part: float) -> float:
        return tangent(system, between(system, a, b, part), a.tangent, _EXACT_TANGENT)[-1]

    accuracy = max(FOLD_ACCURACY, system.problem.tolerances.scatter)
    return _root(heading, {0.0: a.tangent[-1], 1.0: b.tangent[-1]}, accuracy / distance(a, b))


def _polished_fold_part(system: ScaledProblem, a: Point, b: Point, part: float, own: _Ranked) -> float:
    """One secant step to the zero of the fold's own eigenvalue, if that scatters less than tangents do."""
    tolerances, length = system.problem.tolerances, distance(a, b)
    if tolerances.eigenvalue_error == tolerances.scatter:
        return part
    step = _BESIDE_CROSSING / length * (1 if part < 0.5 else -1)
    try:
        here, beside = (
            own.within(system.problem.spectrum(*system.split(between(system, a, b, one)), own.sector)).real
            for one in (part, part + step)
        )
    except NfsimError:
        return part
    change = step * here / (here - beside) if here != beside else np.nan
    return part + change if abs(change) * length < 3 * tolerances.scatter else part


def _locate_crossing(system: ScaledProblem, a: Point, b: Point, eigenvalue: _Ranked) -> tuple[float, Event]:
    """Where an eigenvalue that is unstable at one end crosses the axis, and the special point there."""
    solutions = {0.0: a.z, 1.0: b.z}
    values = {0.0: eigenvalue.within(a.spectrum), 1.0: eigenvalue.within(b.spectrum)}
    unstable_growth = max(value.real for value in values.values())
    tolerances = system.problem.tolerances
    scatter = tolerances.scatter

    def growth(part: float) -> float:
        if part not in values:
            z = solutions[part] = _solution_near_crossing(system, a, b, part, solutions)
            values[part] = eigenvalue.within(system.problem.spectrum(*system.split(z), eigenvalue.sector))
        if tolerances.is_rough and abs(values[part].real) < scatter / 20:
            return 0.0
        # An eigenvalue too stable to be listed only has to have the right sign.
        return values[part].real if np.isfinite(values[part].real) else -unstable_growth

    if growth(0.0) * growth(1.0) > 0:
        part = min((0.0, 1.0), key=growth)  # At that end it is positive, but neutral.
    else:
        tracked = _track_to_axis(system, a, b, eigenvalue)
        # Tracking may have slipped onto another eigenvalue, so the spectrum must confirm it.
        if tracked is not None and abs(growth(tracked)) < 1e-8 * unstable_growth:
            part = tracked
        else:
            part = _root(growth, {}, max(CROSSING_ACCURACY, scatter / 100) / distance(a, b))
    value = values[part]
    frequency = abs(value.imag) if abs(value.imag) > LOWEST_FREQUENCY else 0.0
    kind: EventKind
    if abs(value.real) > 1e-3 * unstable_growth + _GROWTH_NOISE + 30 * scatter:
        kind = "corner"  # The growth changes sign without passing through 0.
    else:
        kind = system.problem.crossing_kind(complex(0, frequency))
    return part, Event(
        kind, solutions[part], a.tangent, [Eigenmode(eigenvalue.sector, complex(0, frequency))]
    )


def _solution_near_crossing(
    system: ScaledProblem, a: Point, b: Point, part: float, known: Mapping[float, np.ndarray]
) -> np.ndarray:
    """`between`. Beside a branch point differences may fail Newton's method, and `known` ones stand in."""
    try:
        return between(system, a, b, part)
    except NfsimError:
        nearest = min(known, key=lambda one: abs(one - part))
        if not system.problem.tolerances.scatter or abs(nearest - part) * distance(a, b) > _BESIDE_CROSSING:
            raise
        return interpolate(a, b, part) + known[nearest] - interpolate(a, b, nearest)


def _track_to_axis(system: ScaledProblem, a: Point, b: Point, eigenvalue: _Ranked) -> float | None:
    """A Hopf point by following one eigenvalue, where a problem can do that faster than it finds them all."""
    ends = {0.0: eigenvalue.within(a.spectrum), 1.0: eigenvalue.within(b.spectrum)}
    unstable_end = max(ends, key=lambda part: ends[part].real)
    value = ends[unstable_end]
    has_own_tracking = type(system.problem).track is not Problem.track
    if not (has_own_tracking and value.imag):
        return None
    modes = {unstable_end: Eigenmode(eigenvalue.sector, complex(value.real, abs(value.imag)))}

    def growth(part: float) -> float:
        nearest = modes[min(modes, key=lambda known: abs(known - part))]
        modes[part] = system.problem.track(*system.split(between(system, a, b, part)), nearest)
        return modes[part].value.real

    stable_end = 1 - unstable_end
    known, tolerance = {unstable_end: value.real}, CROSSING_ACCURACY / distance(a, b)
    try:
        if abs(ends[stable_end] - value) < _SAME_EIGENVALUE * abs(value):
            return _root(growth, known | {stable_end: ends[stable_end].real}, tolerance)
        # Another eigenvalue has its rank at the stable end, so it is followed there in short steps.
        for last, part in pairwise(np.linspace(unstable_end, stable_end, _TRACKING_STEPS + 1).tolist()):
            known[part] = growth(part)
            if known[part] < 0:
                return _root(growth, known, tolerance, (last, part))
        return None
    except (NfsimError, ValueError):
        return None


def _root(
    function: Callable[[float], float],
    known: Mapping[float, float],
    tolerance: float,
    ends: tuple[float, float] = (0.0, 1.0),
) -> float:
    """A zero between the ends, by Brent's method. `known` holds values that need not be computed again."""
    return bracketed_zero(lambda s: known[s] if s in known else function(s), *ends, tolerance)


def safe_step(a: Point, b: Point) -> float:
    """A little more than the distance at which the next eigenvalue would reach the axis at its present rate.

    That keeps an eigenvalue from crossing and returning within one step.
    """
    if a.spectrum is None or b.spectrum is None:
        return np.inf
    steps_to_axis = np.inf
    for sector, values in b.spectrum.items():
        before, unstable = a.spectrum.get(sector, _NO_EIGENVALUES), unstable_count(values)
        # The nearest to the axis are the last unstable eigenvalue and the first stable one.
        for rank in (unstable - 1, unstable):
            if 0 <= rank < min(len(values), len(before)):
                growth, change = values[rank].real, values[rank].real - before[rank].real
                if growth * change < 0 and abs(change) > _GROWTH_NOISE:
                    steps_to_axis = min(steps_to_axis, -growth / change)
    return 1.5 * steps_to_axis * distance(a, b)
