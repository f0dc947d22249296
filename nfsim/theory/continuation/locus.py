"""Special points followed in a second parameter."""

from collections.abc import Callable, Container
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from nfsim.errors import ComputationError, NfsimError
from nfsim.theory.continuation.arclength import (
    AT_END,
    Ending,
    GoOn,
    Point,
    ScaledProblem,
    Solver,
    Span,
    approach_to_limit,
    correct,
    distance,
    follow,
    interpolate,
    nearest_offset,
    on_new_mesh,
    part_along,
    tangent,
    unit,
)
from nfsim.theory.continuation.diagram import Diagram
from nfsim.theory.continuation.events import Event
from nfsim.theory.continuation.problem import Eigenmode, EventKind, Problem

#: A special point whose signature is this near a curve lies on it. That allows for the error of the cubics
#: between the curve's points.
ON_CURVE = 3e-4
#: A curve that comes this near its first point has closed.
CLOSED = 1e-3
#: The step of the forward differences of the test function, whose own error is near 1e-10.
_DIFFERENCE_STEP = 1e-6
#: A curve of tori ends when the multiplier's angle is this near 0 or pi, where its pair becomes real.
_RESONANT = 0.03
#: A curve stops this many times as far from a simpler solution as that at which its eigenvalue is all error.
_CLEAR_OF_LIMIT = 20


@dataclass(frozen=True, eq=False)
class Locus:
    """A curve of special points of one kind, in two parameters."""

    kind: EventKind
    #: The number of the branch on which it was first met.
    branch: int
    #: That in which it set out. A point on a later mesh has its own.
    system: ScaledProblem
    #: Each point, with its critical eigenvalue.
    points: list[tuple[Point, Eigenmode]]
    ends: list[Ending]


class DefiningSystem(ScaledProblem):
    """The model's F = 0 together with g = 0, in two parameters. g is the problem's `test_function`.

    F = 0 is a surface. Each Newton step solves for a move onto it and for a direction across the curve within
    it, and needs only the derivatives of g along those two: no adjoint, and no second derivative of F.
    """

    accuracy = 1e-8
    # A curve often ends on another, where ever shorter steps only cost time.
    shortest_step = 5e-5

    def __init__(self, parent: ScaledProblem, second: Span, event: Event) -> None:
        super().__init__(parent.problem, (*parent.spans, second), parent.fixed)
        self.kind = event.kind
        #: The critical eigenvalue, and the direction across the curve, at the last point that was accepted.
        self.mode = event.modes[0] if event.modes else Eigenmode(None, 0j)
        self.across = np.append(event.tangent, 0)
        # The same two at the last z that was tried.
        self._trial_mode, self._trial_across = self.mode, self.across
        self._last_z, self._last_residual = b"", np.empty(0)
        self._state_is_fixed = self._ignores_parameters(self.join(*parent.split(event.z)))

    def _ignores_parameters(self, z: np.ndarray) -> bool:
        """Whether the state, like u = 0, is a solution at any parameters, as seen at two arbitrary pairs.

        Such a state is held, and not solved for: F is singular at its branch points.
        """
        elsewhere = [np.append(self.state_part(z), pair) for pair in ((0.31, 0.73), (0.67, 0.19))]
        try:
            return all(abs(self.model_residual(other)).max() < 1e-13 for other in elsewhere)
        except NfsimError:
            return False

    def residual(self, z: np.ndarray) -> np.ndarray:
        if self._last_z != z.tobytes():
            g, self._trial_mode = self.problem.test_function(*self.split(z), self.kind, self.mode)
            self._last_z, self._last_residual = z.tobytes(), np.append(self.model_residual(z), g)
        return self._last_residual

    def solver(self, z: np.ndarray, residual: np.ndarray) -> Solver:
        solve_model, mode = super().solver(z, residual[:-1]), self._trial_mode
        error = self.problem.tolerances.eigenvalue_error

        def solve_surface(rows: np.ndarray, right: np.ndarray, tolerance: float) -> np.ndarray:
            """Solve the linearised F = 0 with two more rows."""
            if not self._state_is_fixed:
                return solve_model(rows, right, tolerance)
            return np.append(np.zeros(len(z) - 2), np.linalg.lstsq(rows[:, -2:], right[-2:])[0])

        def slope(direction: np.ndarray) -> float:
            """The derivative of g along a direction."""
            if not direction.any():
                return 0.0
            step = max(_DIFFERENCE_STEP, error**0.5) / np.linalg.norm(direction)
            fractions = self.parameter_part(z + step * direction)
            if np.any((fractions < -AT_END) | (fractions > 1 + AT_END)):
                step = -step
            g, _ = self.problem.test_function(*self.split(z + step * direction), self.kind, mode)
            return float((g - residual[-1]) / step)

        def solve(rows: np.ndarray, right: np.ndarray, tolerance: float) -> np.ndarray:
            for_model, for_g, for_row = right[:-2], right[-2], right[-1]
            rows = np.vstack([rows, self.across])
            onto = solve_surface(rows, np.append(for_model, [for_row, 0]), tolerance)
            if max(abs(for_g), float(np.linalg.norm(onto))) < error:
                return onto  # g is 0 to within its error, and to go on would be to chase that.
            across = solve_surface(rows, unit(len(z)), 1e-4)
            rate = slope(across)
            if not rate:
                raise ComputationError("the eigenvalue does not depend on the parameters")
            self._trial_across = across / np.linalg.norm(across)
            return onto + across * (for_g - slope(onto)) / rate

        return solve

    def with_problem(self, problem: Problem, carried: Callable[[np.ndarray], np.ndarray]) -> Self:
        system = super().with_problem(problem, carried)
        system.mode, system.across = replace(self.mode, vector=None), carried(self.across)
        system._last_z = b""
        return system

    def accept(self) -> None:
        """Take the last z that was tried as the point from which the next is sought."""
        self.mode, self.across = self._trial_mode, self._trial_across

    def fault(self, z: np.ndarray) -> str | None:
        self.residual(z)  # Finds the eigenvalue at z.
        if self.kind == "hopf" and self._trial_mode.value.imag < 1e-3 * self.mode.value.imag + 1e-4:
            return "the frequency falls to zero"
        if self.kind == "torus" and not _RESONANT < self._trial_mode.value.imag < np.pi - _RESONANT:
            return "the critical pair of multipliers becomes real"
        return super().fault(z)


def trace_loci(
    diagram: Diagram, second: Span, step: float = 0.05, kinds: Container[str] = ("fold", "branch", "hopf")
) -> tuple[list[Locus], list[str]]:
    """The curve of each special point of these `kinds`, once each, and notes on those not followed.

    `second` is the other parameter, whose present value must be among those that the diagram holds fixed.
    `step` is the longest step, as a fraction of the spans.
    """
    loci: list[Locus] = []
    notes = []
    for number, event in diagram.special_points():
        if event.kind not in kinds:
            continue
        parent = diagram.branches[number].system_of(event)
        try:
            system = DefiningSystem(parent, second, event)
            z = system.join(*parent.split(event.z))
            if not any(_holds(locus, system, z) for locus in loci):
                with np.errstate(all="ignore"):
                    loci.append(_trace_both_ways(system, z, number, step))
        except NfsimError as error:
            notes.append(f"The {event.kind} point at {parent.where(event.z)} was not followed: {error}.")
    return loci, notes


def _trace_both_ways(system: DefiningSystem, z: np.ndarray, branch: int, step: float) -> Locus:
    z = correct(system, z, unit(len(z)), 0.01)
    start = Point(z, tangent(system, z, unit(len(z))))
    tangent(system, z, start.tangent)  # Solving along the true tangent turns `across` square to it.
    system.accept()
    first, across = (start, system.mode), system.across
    # Near a simpler solution the critical eigenvalue shrinks as the distance squared, down into its error.
    tolerances = system.problem.tolerances
    blurred = 0.0 if tolerances.is_rough else _CLEAR_OF_LIMIT * tolerances.eigenvalue_error**0.5

    def one_way(sign: int) -> tuple[list[tuple[Point, Eigenmode]], Ending]:
        """The points after the first. A closed curve ends with the first again."""
        points: list[tuple[Point, Eigenmode]] = []
        current = system

        def comes_back(a: Point, b: Point) -> bool:
            if current is not system:
                return len(points) > 4 and _distance_to_step(current, a, b, system.signature(z)) < CLOSED
            part = part_along(a, b, z)
            return bool(
                a.z is not z and 0 < part <= 1 and np.linalg.norm(interpolate(a, b, part) - z) < CLOSED
            )

        def visit(a: Point, b: Point) -> GoOn | Ending:
            nonlocal current
            if comes_back(a, b):
                points.append(first)
                return Ending("closes on itself")
            approach = approach_to_limit(current, a, b, max(nearest_offset(current, step), blurred))
            current.accept()
            points.append((replace(b, system=current), current.mode))
            if isinstance(approach, Ending):
                return approach
            if remeshed := on_new_mesh(current, b):
                assert isinstance(remeshed.system, DefiningSystem)
                current = remeshed.system
                current.accept()
                points.append((remeshed, current.mode))
            return GoOn(b, approach, remeshed)

        system.mode, system.across = first[1], across
        return points, follow(system, replace(start, tangent=sign * start.tangent), visit, step)

    backward, backward_end = one_way(-1)
    if backward and backward[-1] is first:
        return Locus(system.kind, branch, system, [first, *backward], [backward_end])
    before = [(replace(point, tangent=-point.tangent), mode) for point, mode in reversed(backward)]
    forward, forward_end = one_way(1)
    return Locus(system.kind, branch, system, [*before, first, *forward], [backward_end, forward_end])


def _holds(locus: Locus, system: DefiningSystem, z: np.ndarray) -> bool:
    """Whether the special point z of `system`, or an image of it under a symmetry, lies on this curve."""
    if locus.kind != system.kind:
        return False
    target = system.signature(z)
    for (a, mode), (b, _) in pairwise(locus.points):
        if system.kind != "fold" and mode.sector != system.mode.sector:
            return False
        own = a.system or locus.system
        if own is (b.system or locus.system) and _distance_to_step(own, a, b, target) < ON_CURVE:
            return True
    return False


def _distance_to_step(system: ScaledProblem, a: Point, b: Point, target: np.ndarray) -> float:
    """From a signature to those of the curve between a and b. Infinite if it is plainly far."""
    first = system.signature(a.z)
    if first.shape != target.shape or np.linalg.norm(first[-2:] - target[-2:]) > 2 * distance(a, b):
        return np.inf
    corners = np.array([system.signature(interpolate(a, b, part)) for part in np.linspace(0, 1, 33)])
    return _distance_to_polyline(target, corners)


def _distance_to_polyline(point: np.ndarray, corners: np.ndarray) -> float:
    starts, chords = corners[:-1], np.diff(corners, axis=0)
    parts = np.sum((point - starts) * chords, axis=1) / (np.sum(chords**2, axis=1) + 1e-300)
    nearest = starts + np.clip(parts, 0, 1)[:, None] * chords
    return float(np.linalg.norm(nearest - point, axis=1).min())
