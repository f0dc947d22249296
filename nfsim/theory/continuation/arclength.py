"""The predictor and corrector that follow a curve of solutions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from nfsim.errors import ComputationError, NfsimError
from nfsim.numerics.krylov import solve_bordered
from nfsim.theory.continuation.problem import Params, Problem, Spectrum

#: solve(rows, right, tolerance) solves the linearised equations together with rows @ z = right[-len(rows):].
Solver = Callable[[np.ndarray, np.ndarray, float], np.ndarray]

LARGEST_TURN = 0.3
MOST_POINTS = 2000
RANGE_END = "reached the end of the range"


@dataclass(frozen=True)
class Span:
    name: str
    lo: float
    hi: float

    def value(self, fraction: float) -> float:
        return float(self.lo * (1 - fraction) + self.hi * fraction)

    def fraction(self, value: float) -> float:
        return (value - self.lo) / (self.hi - self.lo)


@dataclass(frozen=True, eq=False)
class Point:
    z: np.ndarray
    tangent: np.ndarray
    spectrum: Spectrum | None = None


class System:
    """A problem in the unknowns z: x / scale, then each free parameter as a fraction of its span."""

    #: Newton's method stops at this error in z.
    accuracy = 1e-10
    shortest_step = 1e-7

    def __init__(self, problem: Problem, spans: tuple[Span, ...], fixed: Mapping[str, float]) -> None:
        self.problem, self.spans, self.fixed = problem, spans, fixed

    def split(self, z: np.ndarray) -> tuple[np.ndarray, Params]:
        n = len(z) - len(self.spans)
        free = {span.name: span.value(part) for span, part in zip(self.spans, z[n:], strict=True)}
        return z[:n] * self.problem.scale, {**free, **self.fixed, **free}

    def join(self, x: np.ndarray, params: Params) -> np.ndarray:
        return np.append(x / self.problem.scale, [span.fraction(params[span.name]) for span in self.spans])

    def residual(self, z: np.ndarray) -> np.ndarray:
        return self.problem.residual(*self.split(z)) / self.problem.scale

    def derivatives(self, z: np.ndarray, residual: np.ndarray) -> tuple[np.ndarray | Callable, np.ndarray]:
        """dF/dz for the state and for the parameters. An error in the second moves no special point."""
        scale, jacobian = self.problem.scale, self.problem.jacobian(*self.split(z))
        columns = []
        for index in range(len(z) - len(self.spans), len(z)):
            # Differences point inward: a delay whose span begins at 0 cannot be made negative.
            moved, step = z.copy(), 1e-8 if z[index] < 0.5 else -1e-8
            moved[index] += step
            columns.append((System.residual(self, moved) - residual) / step)
        if isinstance(jacobian, np.ndarray):
            return jacobian * scale / np.reshape(scale, (-1, 1)), np.column_stack(columns)
        return (lambda v: jacobian(v * scale) / scale), np.column_stack(columns)

    def solver(self, z: np.ndarray, residual: np.ndarray) -> Solver:
        core, columns = self.derivatives(z, residual)
        return lambda rows, right, tolerance: solve_bordered(core, columns, rows, right, tolerance)

    def fault(self, z: np.ndarray) -> str | None:
        return self.problem.fault(*self.split(z))

    def where(self, z: np.ndarray) -> str:
        params = self.split(z)[1]
        return ", ".join(f"{span.name} = {params[span.name]:.7g}" for span in self.spans)


def unit(size: int, index: int = -1) -> np.ndarray:
    vector = np.zeros(size)
    vector[index] = 1
    return vector


def correct(system: System, guess: np.ndarray, normal: np.ndarray, reach: float = np.inf) -> np.ndarray:
    """Newton's method for F(z) = 0 on the plane normal @ (z - guess) = 0, no further away than `reach`."""
    z, last = guess, np.inf
    accuracy = system.accuracy * max(1.0, float(np.linalg.norm(guess)))
    held = (normal != 0) & (np.count_nonzero(normal) == 1)
    for iteration in range(12):
        residual = system.residual(z)
        if not np.isfinite(residual).all():
            raise ComputationError("the equations are not finite")
        if not residual.any():
            return z
        step = system.solver(z, residual)(normal[None], np.append(-residual, normal @ (guess - z)), 1e-5)
        z, size = np.where(held, guess, z + step), float(np.linalg.norm(step))
        if not np.linalg.norm(z - guess) <= reach + accuracy:
            break
        if size < accuracy or (iteration and size < 1e4 * accuracy and size * size / last < accuracy):
            return z
        if size > (0.7 if iteration > 1 else 1.5) * last:
            if size < 1e3 * accuracy:  # Rounding, magnified near a singular point.
                return z
            break
        last = size
    raise ComputationError("Newton's method did not converge")


def tangent(system: System, z: np.ndarray, along: np.ndarray, tolerance: float = 1e-6) -> np.ndarray:
    """The unit tangent at z that points the way of `along`."""
    direction = system.solver(z, system.residual(z))(along[None], unit(len(z)), tolerance)
    length = np.linalg.norm(direction)
    if not 0 < length < np.inf:
        raise ComputationError("the branch has no tangent")
    return direction / length


def interpolate(a: Point, b: Point, part: float) -> np.ndarray:
    """The cubic through two points with their tangents, at `part` of the way. Its error is of order 4."""
    chord = b.z - a.z
    length = np.linalg.norm(chord)
    bend = (1 - part) * (length * a.tangent - chord) - part * (length * b.tangent - chord)
    return a.z + part * chord + part * (1 - part) * bend


def between(system: System, a: Point, b: Point, part: float) -> np.ndarray:
    """The solution at `part` of the way from a to b."""
    chord = b.z - a.z
    length = float(np.linalg.norm(chord))
    return correct(system, interpolate(a, b, part), chord / length, length)


class Shorten(Exception):
    """Raised by a visitor that cannot tell what happened within a step."""


#: visit(a, b) keeps the step from a to b. It returns b as it is to be remembered and either the longest
#: next step or the reason to stop.
Visitor = Callable[[Point, Point], tuple[Point, float | str]]


def follow(system: System, start: Point, visit: Visitor, longest: float) -> tuple[str, bool]:
    """Step along the curve from `start`. Returns why it ends, and whether that is a proper end.

    A step is halved if Newton's method fails, if the tangent turns by more than `LARGEST_TURN` radians, or
    if the cubic through its ends hides a pair of folds. Steps of under 1e-5 may turn a corner.
    """
    point, step, bend = start, longest / 4, np.zeros_like(start.z)
    for _ in range(MOST_POINTS):
        ends, heading = point.z[-len(system.spans) :], point.tangent[-len(system.spans) :]
        if np.any(((ends <= 1e-12) & (heading < -1e-9)) | ((ends >= 1 - 1e-12) & (heading > 1e-9))):
            return RANGE_END, True
        size = float(np.linalg.norm(point.z[: -len(system.spans)]))
        if size > 1e4:
            return f"grows without bound near {system.where(point.z)}", True
        while True:
            fault = None
            try:
                with np.errstate(all="ignore"):
                    new, turn = _advance(system, point, step, bend)
                    if fault := system.fault(new.z):
                        raise ComputationError(fault)
                    new, verdict = visit(point, new)
                break
            except (Shorten, NfsimError) as error:
                step /= 4 if fault else 2
                if step < (1e-5 if fault else system.shortest_step):
                    cause = str(error) or "the branch bends too sharply"
                    return f"ends at {system.where(point.z)}: {cause}", bool(fault)
        if isinstance(verdict, str):
            return verdict, True
        bend = (new.tangent - point.tangent) / np.linalg.norm(new.z - point.z) * (turn < LARGEST_TURN)
        growth = np.clip(0.6 * LARGEST_TURN / max(turn, 1e-9), 0.5, 2)
        # With no eigenvalues to watch along a branch, only its bends limit the step.
        blind = new.spectrum is None and len(system.spans) == 1
        point, step = new, min(step * growth, longest * max(1.0, size) * (3 if blind else 1), verdict)
    return f"was left at {system.where(point.z)}, after {MOST_POINTS} points", False


def _advance(system: System, point: Point, step: float, bend: np.ndarray) -> tuple[Point, float]:
    guess, normal = point.z + step * point.tangent + step**2 / 2 * bend, point.tangent
    reach = step * (0.3 if step > 1e-5 else 30)
    z = guess if _outside(system, guess) else correct(system, guess, normal, reach)
    if index := _outside(system, z):
        end = float(z[index] > 1)
        guess = point.z + (z - point.z) * (end - point.z[index]) / (z[index] - point.z[index])
        guess[index] = end
        z = correct(system, guess, unit(len(z), index), reach)
        if _outside(system, z) or np.linalg.norm(z - point.z) < 1e-14:
            raise Shorten
    new = Point(z, tangent(system, z, normal))
    turn = float(np.arccos(np.clip(new.tangent @ point.tangent, -1, 1)))
    if step > 1e-5 and (turn > LARGEST_TURN or (len(system.spans) == 1 and _hides_folds(point, new))):
        raise Shorten
    return new, turn


def _outside(system: System, z: np.ndarray) -> int:
    """The (negative) index of a parameter that has left its span, or 0."""
    return next((i for i in range(-len(system.spans), 0) if not -1e-12 <= z[i] <= 1 + 1e-12), 0)


def _hides_folds(a: Point, b: Point) -> bool:
    first, last = a.tangent[-1], b.tangent[-1]
    if first * last <= 0 or max(abs(first), abs(last)) < 1e-5:
        return False
    mean = (b.z[-1] - a.z[-1]) / np.linalg.norm(b.z - a.z)
    s = np.linspace(0, 1, 17)
    slope = first * (1 - s) + last * s + 6 * s * (1 - s) * (mean - (first + last) / 2)
    return bool(np.min(slope * np.sign(first)) < 0.3 * min(abs(first), abs(last)))
