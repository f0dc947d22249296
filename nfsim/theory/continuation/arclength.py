"""Pseudo-arclength continuation: the predictor and corrector that follow a curve of solutions.

The curve is F(z) = 0, with one more unknown than equations. From a point z with the unit tangent t, a step of
length h predicts z + h t + h²/2 dt/ds, and Newton's method corrects that within the plane normal to t. So
folds in the parameter are regular points (Keller 1977).

All lengths are in the scaled unknowns of `ScaledProblem`, in which 1 is a large change.
"""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np

from nfsim.errors import ComputationError, NfsimError
from nfsim.numerics.krylov import LinearMap, RecyclingGmres, bordered, gmres, solve_bordered, solve_dense
from nfsim.numerics.newton import Iterate, Step, Verdict, newton
from nfsim.theory.continuation.problem import Params, Problem, Remeshing, Spectrum

#: solve(rows, right, tolerance) solves the linearised equations together with rows @ z = right[-len(rows):].
Solver = Callable[[np.ndarray, np.ndarray, float], np.ndarray]

#: The most that the tangent may turn in one step, in radians.
LARGEST_TURN = 0.3
MOST_POINTS = 2000
#: A step shorter than this may turn by any angle, so that a curve can be followed round a corner.
CORNER_STEP = 1e-5
#: A curve is given up after this many steps in a row that only crawl, or after the second many if its
#: problem knows the cause or the solution is very unstable.
_MOST_CRAWLED, _FEW_CRAWLED = 15, 2
#: An orbit with this logarithm of a multiplier magnifies the grid's imprint twentyfold in each period.
_VERY_UNSTABLE = 3.0
#: A parameter within this share of its span from an end is at that end.
AT_END = 1e-12
#: Within a span, a value below this share of it is 0 but for rounding.
_ROUNDED_ZERO = 1e-14
#: A state this many times its scale counts as unbounded.
UNBOUNDED = 1e4
#: The step of the forward differences in a parameter: the root of machine epsilon.
_PARAMETER_STEP = 1e-8
#: Over this length derivatives change by less than the error that a tangent may have.
_SAME_DERIVATIVES = 1e-7
#: The step of the difference that carries a tangent to a new mesh.
_TRANSFER_STEP = 1e-6
#: In equations whose largest slope is 1, a residual of the first size is rounding, and a singular value of
#: the second magnifies it to the corrector's accuracy. That is looked for with up to the third many unknowns.
_ROUNDING, _NEARLY_SINGULAR, _FEW_UNKNOWNS = 2e-15, 1e-5, 32


@dataclass(frozen=True)
class Span:
    """A parameter, and the range over which it varies."""

    name: str
    lo: float
    hi: float

    def value(self, fraction: float) -> float:
        return float(self.lo * (1 - fraction) + self.hi * fraction)

    def text(self, fraction: float) -> str:
        """The value, for a message. What only rounding keeps from 0 is written as 0."""
        value = self.value(fraction)
        is_rounding = 0 < fraction < 1 and abs(value) < _ROUNDED_ZERO * (self.hi - self.lo)
        return "0" if is_rounding else f"{value:.7g}"

    def fraction(self, value: float) -> float:
        return (value - self.lo) / (self.hi - self.lo)


@dataclass(frozen=True, eq=False)
class Point:
    """A solution on a curve, with the unit tangent there, and its eigenvalues if they are known."""

    z: np.ndarray
    tangent: np.ndarray
    spectrum: Spectrum | None = None
    #: That in whose unknowns z is given, where the curve has changed its mesh since it set out.
    system: "ScaledProblem | None" = None
    #: Whether it only repeats its neighbour, on another mesh.
    is_repeat: bool = False


class Ending(NamedTuple):
    """Why a curve was followed no further."""

    #: Completes the sentence "Branch 3 ...".
    reason: str
    #: Whether the curve really ends there. If not, the method failed.
    finished: bool = True
    #: Whether it merely left the range of a parameter, which is the usual end.
    at_range_end: bool = False
    #: Whether its last steps only followed the grid's imprint.
    has_crawled: bool = False
    #: If it ends in a simpler solution: that key of `Problem.vanishing`, and the last entry of z there.
    limit: tuple[str, float] | None = None


class ScaledProblem:
    """A problem in the unknowns z: x / scale, then each free parameter as a fraction of its span."""

    #: Newton's method stops at this error in z.
    accuracy = 1e-10
    #: A curve is given up when even this step fails.
    shortest_step = 1e-7

    def __init__(self, problem: Problem, spans: tuple[Span, ...], fixed: Mapping[str, float]) -> None:
        self.problem, self.spans, self.fixed = problem, spans, fixed
        self._gmres = RecyclingGmres()
        self._signatures: WeakKeyDictionary[Point, np.ndarray] = WeakKeyDictionary()

    @property
    def corner_step(self) -> float:
        """`CORNER_STEP`, or more where the derivatives' scatter makes a corner of every point."""
        return max(CORNER_STEP, self.problem.tolerances.scatter)

    def state_part(self, z: np.ndarray) -> np.ndarray:
        return z[: -len(self.spans)]

    def parameter_part(self, z: np.ndarray) -> np.ndarray:
        return z[-len(self.spans) :]

    def split(self, z: np.ndarray) -> tuple[np.ndarray, Params]:
        """The problem's own unknowns x and parameters at z. The free parameters are listed first."""
        fractions = zip(self.spans, self.parameter_part(z), strict=True)
        params = {span.name: span.value(fraction) for span, fraction in fractions}
        params |= {name: value for name, value in self.fixed.items() if name not in params}
        return self.state_part(z) * self.problem.scale, params

    def join(self, x: np.ndarray, params: Params) -> np.ndarray:
        """The inverse of `split`."""
        return np.append(x / self.problem.scale, [span.fraction(params[span.name]) for span in self.spans])

    def signature(self, z: np.ndarray) -> np.ndarray:
        """The problem's signature and then the free parameters, which can be compared between problems."""
        return np.append(self.problem.signature_at(*self.split(z)), self.parameter_part(z))

    def signature_of(self, point: Point) -> np.ndarray:
        """It is kept, since each new solution is compared with every point of every branch."""
        if point not in self._signatures:
            self._signatures[point] = self.signature(point.z)
        return self._signatures[point]

    def model_residual(self, z: np.ndarray) -> np.ndarray:
        return self.problem.residual(*self.split(z)) / self.problem.scale

    def residual(self, z: np.ndarray) -> np.ndarray:
        """F(z). With two free parameters a subclass adds an equation to the model's."""
        return self.model_residual(z)

    def derivatives(self, z: np.ndarray, residual: np.ndarray) -> tuple[LinearMap, np.ndarray]:
        """The derivatives of `model_residual`, whose value at z is given, by the state and the parameters.

        The second is a forward difference. Its error moves no special point.
        """
        scale, jacobian = self.problem.scale, self.problem.jacobian(*self.split(z))
        columns = []
        for index in range(-len(self.spans), 0):
            # Differences point inward: a delay whose span begins at 0 cannot be made negative.
            step = max(_PARAMETER_STEP, self.problem.tolerances.step) * (1 if z[index] < 0.5 else -1)
            moved = self.model_residual(z + step * unit(len(z), index))
            change = moved - residual
            if self.problem.tolerances.step:
                # A flow jumps a little where its number of time steps does, as at a round period. Only one
                # of two differences can span that jump.
                further = self.model_residual(z + 2 * step * unit(len(z), index)) - moved
                change = min(change, further, key=lambda one: float(one @ one))
            columns.append(change / step)
        return _in_scale(jacobian, scale), np.column_stack(columns)

    def solver(self, z: np.ndarray, residual: np.ndarray) -> Solver:
        return self.solver_with(*self.derivatives(z, residual))

    def solver_with(self, by_state: LinearMap, by_parameters: np.ndarray) -> Solver:
        least = self.problem.tolerances.scatter
        # A preconditioner would magnify the errors of products that are differences.
        solver = gmres if least else self._gmres
        return lambda rows, right, tolerance: solve_bordered(
            by_state, by_parameters, rows, right, max(tolerance, least), solver
        )

    def fault(self, z: np.ndarray) -> str | None:
        """Why this root of F is not a solution of the model, if it is not."""
        return self.problem.fault(*self.split(z))

    def with_problem(self, problem: Problem, carried: Callable[[np.ndarray], np.ndarray]) -> Self:
        """The same for a remeshed problem, to whose unknowns `carried` takes a direction."""
        system = copy.copy(self)
        system.problem, system._signatures = problem, WeakKeyDictionary()
        return system

    def where(self, z: np.ndarray) -> str:
        """The free parameters' values, for a message."""
        fractions = zip(self.spans, self.parameter_part(z), strict=True)
        return ", ".join(f"{span.name} = {span.text(fraction)}" for span, fraction in fractions)


def _in_scale(jacobian: LinearMap, scale: np.ndarray | float) -> LinearMap:
    """For the unknowns x / scale, and the equations F / scale."""
    if not np.ndim(scale):
        return jacobian
    if isinstance(jacobian, np.ndarray):
        return jacobian * scale / np.reshape(scale, (-1, 1))
    return lambda v: jacobian(v * scale) / scale


def unit(size: int, index: int = -1) -> np.ndarray:
    """The unit vector along one unknown: by default the last parameter."""
    vector = np.zeros(size)
    vector[index] = 1
    return vector


def correct(
    system: ScaledProblem, guess: np.ndarray, normal: np.ndarray, radius: float = np.inf
) -> np.ndarray:
    """Newton's method for F(z) = 0 on the plane normal @ (z - guess) = 0, no further away than `radius`."""
    return _correct(system, guess, normal, radius)[0]


def _correct(
    system: ScaledProblem, guess: np.ndarray, normal: np.ndarray, radius: float
) -> tuple[np.ndarray, Solver | None]:
    """Also the solver of the last step, if that was so short that it will do for the tangent."""
    accuracy = max(system.accuracy, system.problem.tolerances.accuracy) * max(
        1.0, float(np.linalg.norm(guess))
    )
    # A plane that fixes one unknown fixes it exactly, or rounding could take a parameter out of its span.
    fixed = (normal != 0) & (np.count_nonzero(normal) == 1)
    last_size, solver = np.inf, None

    def solve(iterate: Iterate) -> Step:
        nonlocal solver
        z, residual, solver = iterate.x, system.residual(iterate.x), None
        if not np.isfinite(residual).all():
            raise ComputationError("the equations are not finite")
        if not residual.any():
            return Step(np.zeros_like(z))
        right = np.append(-residual, normal @ (guess - z))
        if len(system.spans) > 1:
            return Step(system.solver(z, residual)(normal[None], right, 1e-5))
        by_state, by_parameter = system.derivatives(z, residual)
        solver = system.solver_with(by_state, by_parameter)
        if len(z) <= _FEW_UNKNOWNS and isinstance(by_state, np.ndarray):
            return Step(_solve_but_for_rounding(bordered(by_state, by_parameter, normal[None]), right))
        return Step(solver(normal[None], right, 1e-5))

    def move(iterate: Iterate, step: Step) -> np.ndarray:
        return np.where(fixed, guess, iterate.x + step.change)

    def test(iterate: Iterate, step: Step, z: np.ndarray) -> Verdict:
        nonlocal last_size
        size, before = float(np.linalg.norm(step.change)), last_size
        last_size = size
        if not np.linalg.norm(z - guess) <= radius + accuracy:
            return Verdict(converged=False, failed=True)
        # If the steps go on shrinking at this rate, the next is size² / before, and need not be taken.
        next_is_small = iterate.number > 0 and size < 1e4 * accuracy and size * size / before < accuracy
        if size < accuracy or next_is_small:
            return Verdict(converged=True)
        if size > (0.7 if iterate.number > 1 else 1.5) * before:
            # The steps no longer shrink. Small ones are rounding, magnified near a singular point.
            return Verdict(converged=size < 1e3 * accuracy, failed=True)
        return Verdict(converged=False)

    z = newton(guess, solve, test, damp=move, most_iterations=12).root()
    return z, solver if last_size < _SAME_DERIVATIVES else None


def _solve_but_for_rounding(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve, but leave out any part of `right` that is rounding and that the solution would magnify.

    At a pitchfork that part would throw the state off its branch, unless the symmetry held to the last bit.
    """
    slopes = np.abs(matrix).max(axis=1)
    if np.isfinite(matrix).all() and slopes.all():
        left, sizes, vectors = np.linalg.svd(matrix / slopes[:, None])
        parts = left.T @ (right / slopes)
        kept = (sizes > _NEARLY_SINGULAR) | (np.abs(parts) > _ROUNDING)
        if not kept.all() and sizes[kept].all():
            return (parts[kept] / sizes[kept]) @ vectors[kept]
    return solve_dense(matrix, right)


def tangent(
    system: ScaledProblem,
    z: np.ndarray,
    along: np.ndarray,
    tolerance: float = 1e-6,
    solver: Solver | None = None,
) -> np.ndarray:
    """The unit tangent at z that points the way of `along`. `tolerance` is that of the linear solve."""
    direction = (solver or system.solver(z, system.residual(z)))(along[None], unit(len(z)), tolerance)
    length = np.linalg.norm(direction)
    if not 0 < length < np.inf:
        raise ComputationError("the branch has no tangent")
    return direction / length


def distance(a: Point, b: Point) -> float:
    return float(np.linalg.norm(b.z - a.z))


def part_along(a: Point, b: Point, z: np.ndarray) -> float:
    """Where z projects onto the chord from a to b: 0 at a, and 1 at b."""
    chord = b.z - a.z
    return float((z - a.z) @ chord / (chord @ chord))


def interpolate(a: Point, b: Point, part: float) -> np.ndarray:
    """The cubic through two points with their tangents, at `part` of the way. Its error is of order 4."""
    chord, length = b.z - a.z, distance(a, b)
    bend = (1 - part) * (length * a.tangent - chord) - part * (length * b.tangent - chord)
    return a.z + part * chord + part * (1 - part) * bend


def between(system: ScaledProblem, a: Point, b: Point, part: float) -> np.ndarray:
    """The solution at `part` of the way from a to b."""
    length = distance(a, b)
    return correct(system, interpolate(a, b, part), (b.z - a.z) / length, length)


def carried_over(
    system: ScaledProblem, point: Point, remeshing: Remeshing
) -> tuple[ScaledProblem, np.ndarray, np.ndarray]:
    """The system on another mesh, its solution across from the point, and the old tangent."""

    def transferred(z: np.ndarray) -> np.ndarray:
        x = remeshing.transfer(*system.split(z))
        return np.append(x / remeshing.problem.scale, system.parameter_part(z))

    guess = transferred(point.z)

    def carried(direction: np.ndarray) -> np.ndarray:
        # Backward, since a parameter may be at the end of its span.
        change = guess - transferred(point.z - _TRANSFER_STEP * direction)
        return change / np.linalg.norm(change)

    new, heading = system.with_problem(remeshing.problem, carried), carried(point.tangent)
    return new, correct(new, guess, heading, remeshing.radius), heading


def on_new_mesh(system: ScaledProblem, point: Point) -> Point | None:
    """The point on the mesh that its problem asks for, with the system there. None if the mesh stays."""
    if _is_leaving(system, point):
        return None
    try:
        remeshing = system.problem.remeshed(*system.split(point.z))
        if remeshing is None:
            return None
        new, z, heading = carried_over(system, point, remeshing)
        heading = tangent(new, z, heading)
    except NfsimError:
        return None
    passes_a_fold = len(system.spans) == 1 and heading[-1] * point.tangent[-1] < 0
    if passes_a_fold or _outside(new, z) is not None:
        return None
    return Point(z, heading, point.spectrum, new, is_repeat=True)


class Shorten(Exception):
    """A step was too long to tell what happened within it, and is to be tried again."""


class GoOn(NamedTuple):
    """The point to take the next step from, and how long that step may be."""

    point: Point
    longest_step: float = np.inf
    #: The same point on a new mesh, from `on_new_mesh`, if the curve is to go on there.
    remeshed: Point | None = None


#: visit(a, b) records the step from a to b, and says whether to go on. It may raise `Shorten`.
Visitor = Callable[[Point, Point], GoOn | Ending]


def follow(system: ScaledProblem, start: Point, visit: Visitor, longest: float) -> Ending:
    """Step along the curve from `start`, the way of its tangent, and show each step to `visit`.

    A step is halved if Newton's method fails, if the tangent turns by more than `LARGEST_TURN`, or if the
    cubic through its ends hides a pair of folds. It is at most `longest`, times the state's size if that is
    over 1.
    """
    longest = max(longest, 2 * rough_step(system))
    point, step, curvature = start, longest / 4, np.zeros_like(start.z)
    crawled, is_rough = 0, system.problem.tolerances.is_rough
    for _ in range(MOST_POINTS):
        if _is_leaving(system, point):
            return Ending("reached the end of the range", at_range_end=True)
        size = float(np.linalg.norm(system.state_part(point.z)))
        if size > UNBOUNDED:
            return Ending(f"grows without bound near {system.where(point.z)}")
        step, outcome = _take_step(system, point, step, curvature, visit)
        if isinstance(outcome, Ending):
            return outcome
        crawled = crawled + 1 if is_crawl(system, step) else 0
        if crawled >= _FEW_CRAWLED and (cause := system.problem.why_rough(*system.split(point.z))):
            return Ending(f"ends near {system.where(point.z)}: {cause}", has_crawled=True)
        if crawled > _MOST_CRAWLED or (crawled >= _FEW_CRAWLED and _is_very_unstable(outcome.point)):
            reason = "the equations are too rough there for the grid and the time step"
            return Ending(f"ends at {system.where(point.z)}: {reason}", finished=False, has_crawled=True)
        new, turn = outcome.point, _angle(point, outcome.point)
        if turn < LARGEST_TURN and not (is_rough and step <= rough_step(system)):
            curvature = (new.tangent - point.tangent) / distance(point, new)
        else:
            curvature = np.zeros_like(curvature)  # A corner says nothing of the curve beyond it.
        limit = longest * max(1.0, size)
        if new.spectrum is None and len(system.spans) == 1:
            limit *= 3  # With no eigenvalues to watch along a branch, only its bends limit the step.
        # Aim at 0.6 of the largest turn.
        growth = np.clip(0.6 * LARGEST_TURN / max(turn, 1e-9), 0.5, 2)
        if step * growth < rough_step(system) and not system.problem.why_rough(*system.split(new.z)):
            growth = min(2.0, rough_step(system) / step)
        point, step = new, min(step * growth, limit, outcome.longest_step)
        if outcome.remeshed:
            point, curvature = outcome.remeshed, np.zeros_like(outcome.remeshed.z)
            system = point.system or system
    return Ending(f"was left at {system.where(point.z)}, after {MOST_POINTS} points", finished=False)


def _is_very_unstable(point: Point) -> bool:
    return any((values.real > _VERY_UNSTABLE).any() for values in (point.spectrum or {}).values())


def rough_step(system: ScaledProblem) -> float:
    """Over this length a rough problem's tangents differ by their scatter, which no shorter step lessens."""
    tolerances = system.problem.tolerances
    return 20 * tolerances.scatter if tolerances.is_rough else 0.0


def is_crawl(system: ScaledProblem, step: float) -> bool:
    """Whether a step is so short that it follows the grid's imprint, and not the model."""
    return system.problem.tolerances.is_rough and step < 3 * system.corner_step


def approach_to_limit(system: ScaledProblem, a: Point, b: Point, nearest: float) -> float | Ending:
    """How long the next step may be, if the curve heads for a simpler solution; or its ending, at `nearest`.

    Newton's method is singular there. But the parameters are even in what vanishes, so they are extrapolated.
    """
    before, allowed = system.problem.vanishing(*system.split(a.z)), np.inf
    for key, now in system.problem.vanishing(*system.split(b.z)).items():
        if key not in before:
            continue
        first, last = float(np.linalg.norm(before[key])), float(np.linalg.norm(now))
        if before[key] @ now < -0.5 * first * last:
            raise Shorten  # The step has passed through it.
        if last < first:
            remaining = distance(a, b) * last / (first - last)
            if remaining < nearest:
                z = b.z + (b.z - a.z) * last**2 / (first**2 - last**2)
                return Ending(f"{key} near {system.where(z)}", limit=(key, float(z[-1])))
            allowed = min(allowed, 0.6 * remaining)
    return allowed


def nearest_offset(system: ScaledProblem, longest: float) -> float:
    """How near a point at which two branches meet one of them is computed."""
    return max(longest / 10, 10 * system.problem.tolerances.scatter)


def _take_step(
    system: ScaledProblem, point: Point, step: float, curvature: np.ndarray, visit: Visitor
) -> tuple[float, GoOn | Ending]:
    """Shorten the step until it succeeds. Returns its length then, and what `visit` made of it."""
    while True:
        try:
            with np.errstate(all="ignore"):
                new = _predict_and_correct(system, point, step, curvature)
                fault = system.fault(new.z)
                if not fault:
                    return step, visit(point, new)
        except (Shorten, NfsimError) as error:
            step /= 2
            if step < max(system.shortest_step, system.corner_step / 100):
                cause = str(error) or "the branch bends too sharply"
                return step, Ending(f"ends at {system.where(point.z)}: {cause}", finished=False)
        else:
            # The solutions end within this step. Close in on where.
            step /= 4
            if step < system.corner_step:
                return step, Ending(f"ends at {system.where(point.z)}: {fault}")


def _predict_and_correct(system: ScaledProblem, point: Point, step: float, curvature: np.ndarray) -> Point:
    """The next point: `step` further on, or on the end of a span if that comes first."""
    smooth = step > system.corner_step
    radius = step * (0.3 if smooth else 30)
    scatters = step <= rough_step(system) and not system.problem.why_rough(*system.split(point.z))
    if smooth and scatters:
        radius = step
    z, solver = point.z + step * point.tangent + step**2 / 2 * curvature, None
    if _outside(system, z) is None:
        z, solver = _correct(system, z, point.tangent, radius)
    if (index := _outside(system, z)) is not None:
        end = 1.0 if z[index] > 1 else 0.0
        guess = point.z + (z - point.z) * (end - point.z[index]) / (z[index] - point.z[index])
        guess[index] = end
        z, solver = _correct(system, guess, unit(len(z), index), radius)
        if _outside(system, z) is not None or np.linalg.norm(z - point.z) < 1e-14:
            raise Shorten
    new = Point(z, tangent(system, z, point.tangent, solver=solver))
    if smooth and _angle(point, new) > LARGEST_TURN * (4 if scatters else 1):
        raise Shorten
    if (
        smooth
        and not scatters
        and len(system.spans) == 1
        and _hides_folds(point, new, system.problem.tolerances.scatter)
    ):
        raise Shorten
    return new


def _angle(a: Point, b: Point) -> float:
    return float(np.arccos(np.clip(b.tangent @ a.tangent, -1, 1)))


def _is_leaving(system: ScaledProblem, point: Point) -> bool:
    """Whether a parameter is at an end of its span, and heading out by more than rounding."""
    fractions, heading = system.parameter_part(point.z), system.parameter_part(point.tangent)
    below = (fractions <= AT_END) & (heading < -1e-9)
    above = (fractions >= 1 - AT_END) & (heading > 1e-9)
    return bool(np.any(below | above))


def _outside(system: ScaledProblem, z: np.ndarray) -> int | None:
    """The index in z of a parameter that has left its span, if one has."""
    for index in range(-len(system.spans), 0):
        if not -AT_END <= z[index] <= 1 + AT_END:
            return index
    return None


def _hides_folds(a: Point, b: Point, scatter: float) -> bool:
    """Whether the parameter heads one way at both ends, but all but turns on the cubic between them."""
    first, last = a.tangent[-1], b.tangent[-1]
    if first * last <= 0 or max(abs(first), abs(last)) < max(1e-5, 30 * scatter):
        return False
    mean = (b.z[-1] - a.z[-1]) / distance(a, b)
    s = np.linspace(0, 1, 17)
    slope = first * (1 - s) + last * s + 6 * s * (1 - s) * (mean - (first + last) / 2)
    return bool(np.min(slope * np.sign(first)) < 0.3 * min(abs(first), abs(last)))
