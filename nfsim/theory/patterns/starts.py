"""Finding steady states to begin from."""

from dataclasses import dataclass

import numpy as np

from nfsim.errors import ComputationError, NfsimError
from nfsim.model import State
from nfsim.numerics.krylov import LinearMap, gmres, solve_dense
from nfsim.numerics.newton import Iterate, Step, Verdict, newton
from nfsim.theory.continuation import Params
from nfsim.theory.frozen_delays import why_out_of_range
from nfsim.theory.patterns.family import ModelFamily
from nfsim.theory.patterns.motions import centre_of_symmetry, translated
from nfsim.theory.patterns.problem import NEGLIGIBLE_FORCE, PatternProblem
from nfsim.theory.uniform.states import Homogeneous
from nfsim.theory.uniform.window import StateWindow

MOST_ITERATIONS = 200
#: A state is steady when its residual is this share of a typical rate of change; or the second, if no step
#: improves on it. Below the third, the direction of the flow is no longer to be trusted.
_STEADY = 1e-13
_STEADY_IF_STALLED = 1e-11
_NO_FLOW = 1e-9
#: A centre within this share of a cell from a grid point is on it.
_ON_POINT = 1e-6
#: A transient is over when the state changes by this share in the model's natural unit of time.
_SLOW = 1e-3
#: Its first step changes the state by this share, and it has at most so many.
_FIRST_CHANGE, _MOST_STEPS = 1e-2, 300
#: A guess within this share of a pinned pattern names that very one, and its place is kept.
_ALREADY_THERE = 1e-2
_NOT_REACHED = "no steady state was reached"


def as_vector(family: ModelFamily, state: State) -> np.ndarray:
    shapes = family.layout.shapes
    return family.layout.pack({name: np.reshape(state[name], shape) for name, shape in shapes.items()})


def averaged_states(family: ModelFamily, params: Params, window: StateWindow) -> list[np.ndarray]:
    """The uniform states of the model with every given function of position replaced by its mean."""
    try:
        states = Homogeneous(family.at(params), averaged=True).states(window)
    except NfsimError:
        return []
    return [family.layout.pack(dict(zip(family.layout.shapes, x, strict=True))) for x in states]


def after_transient(family: ModelFamily, params: Params, initial: np.ndarray) -> np.ndarray:
    """Where the flow, without its delays, first slows down; or how far a limited effort gets.

    The long steps of `settle` are too rough for a transient such as an invasion, and may end on another state
    than a run does. These are explicit and accurate: Bogacki and Shampine's pair, of orders 3 and 2. SciPy
    has it too, but takes longer to import than these steps do.
    """

    def rate(vector: np.ndarray) -> np.ndarray:
        return family.linearise(vector, params).residual

    size = float(np.linalg.norm(initial))
    if not size:
        return initial
    with np.errstate(all="ignore"):
        vector, first = initial, rate(initial)
        if not np.isfinite(first).all():
            return initial
        step = _FIRST_CHANGE * size / np.linalg.norm(first)
        for _ in range(_MOST_STEPS):
            if np.linalg.norm(first) < _SLOW * max(size, float(np.linalg.norm(vector))):
                break
            second = rate(vector + step / 2 * first)
            third = rate(vector + 3 * step / 4 * second)
            moved = vector + step * (2 * first + 3 * second + 4 * third) / 9
            last = rate(moved)
            errors = step * (5 * first - 6 * second - 8 * third + 9 * last) / 72
            allowed = _SLOW / 10 * (size / len(initial) ** 0.5 + np.maximum(np.abs(vector), np.abs(moved)))
            excess = np.nan_to_num(np.sqrt(np.mean((errors / allowed) ** 2)), nan=np.inf)
            if excess < 1:
                vector, first = moved, last
            step *= np.clip(0.9 * excess ** (-1 / 3), 0.2, 10)
    return vector


class Drifting(ComputationError):
    """The pattern that was found moves, and so is not steady."""

    def __init__(self, vector: np.ndarray) -> None:
        super().__init__("the pattern drifts")
        self.vector = vector


class OutOfRange(ComputationError):
    """The state that was found gives a delay a value that it may not have."""


def settle(family: ModelFamily, params: Params, guess: np.ndarray, relax: bool) -> np.ndarray:
    """A steady state near the guess, or with `relax` one that the flow leads to from it."""
    vector = _root_near(family, params, guess, relax)
    state = family.linearise(vector, params)
    if cause := why_out_of_range(state.model, state.value):
        raise OutOfRange(f"at the steady state that was reached, {cause}")
    return vector


def _root_near(family: ModelFamily, params: Params, guess: np.ndarray, relax: bool) -> np.ndarray:
    """A state whose rates vanish.

    A free pattern with no mirror on the grid is held in place at first, because the grid's pinning may be too
    weak for Newton's method to feel. If it is that weak, the pattern is then centred on a grid point, or the
    pinning would make distinct branches of one pattern's shifts. If not, the pattern is let go, to
    where the grid pins it.
    """
    with np.errstate(all="ignore"):
        problem = PatternProblem(family, guess)
        vector = problem.vector(_implicit_steps(problem, params, guess, relax))
        # The pattern may have come out of a uniform guess, or gained a mirror.
        problem = PatternProblem(family, vector)
        if not len(problem.phase_rows):
            return vector
        x = _implicit_steps(problem, params, vector, relax=False)
        if problem.drifts(x, params):
            raise Drifting(vector)
        forces = [problem.forces_across_cell(x, params, axis) for axis in problem.sliding_axes(x)]
        if np.abs(forces).max(initial=0) <= NEGLIGIBLE_FORCE:
            return _centred(problem, params, x)
        if not relax and np.linalg.norm(vector - guess) > _ALREADY_THERE * np.linalg.norm(guess):
            # Let go, Newton's method might end on a lopsided saddle between two pinned places.
            centred = _centred(problem, params, x)
            if not len(PatternProblem(family, centred).phase_rows):
                return centred
        # The grid may pin it at several widths, and the flow from the guess decides between them.
        start = guess if relax else vector
        released = PatternProblem(family, start, held=False)
        return released.vector(_implicit_steps(released, params, start, relax))


def on_grid_point(family: ModelFamily, params: Params, vector: np.ndarray, within: float) -> np.ndarray:
    """The steady state with its centre on a grid point, if that is this one moved, to `within` its size.

    A pattern has a twin between the points, whose branch would list each special point a second time.
    """
    if not len(family.translation_modes(vector)):
        return vector
    moved = vector
    for axis in family.free_axes:
        centre = centre_of_symmetry(family.layout, moved, axis)
        if abs(round(centre) - centre) > _ON_POINT:
            moved = translated(family.layout, moved, axis, round(centre) - centre)
    if moved is vector:
        return vector
    try:
        twin = settle(family, params, moved, relax=False)
    except ComputationError:
        return vector
    return twin if np.linalg.norm(twin - moved) < within * np.linalg.norm(moved) else vector


def _centred(problem: PatternProblem, params: Params, x: np.ndarray) -> np.ndarray:
    """The steady state that has its centre of symmetry on a grid point."""
    family = problem.family
    # Solving moves the centre a little, so on a coarse grid it takes several passes to make a mirror exact.
    for _ in range(6):
        vector = problem.vector(x)
        for axis in problem.sliding_axes(x):
            centre = centre_of_symmetry(family.layout, vector, axis)
            vector = translated(family.layout, vector, axis, round(centre) - centre)
        problem = PatternProblem(family, vector)
        x = _implicit_steps(problem, params, vector, relax=False)
        if not len(problem.phase_rows):
            break
    return problem.vector(x)


@dataclass(frozen=True, eq=False)
class _ImplicitStep(Step):
    """A step that has been tried. Its change is 0 if it was not accepted."""

    #: Whether the state that it began from is steady already.
    steady: bool = False


def _implicit_steps(problem: PatternProblem, params: Params, guess: np.ndarray, relax: bool) -> np.ndarray:
    """Implicit Euler steps, without the delays, that lengthen until they are Newton's (Kelley & Keyes 1998).

    Each solves (damping - J) change = residual, where damping is 1 / the step in time. A step is refused, and
    shortened, when the linearisation fails over it. To `relax`, steps start short and must go with the flow,
    so that they tend to end on a stable state. Returns the problem's x.
    """
    start = problem.coordinates(guess)
    residual, rate = problem.residual(start, params), problem.state(start, params).fastest_rate
    damping = rate if relax else 1e-4 * rate
    # The forces of the phase conditions have no dynamics.
    is_dynamic = np.arange(len(start)) < problem.space.size

    def try_step(iterate: Iterate) -> _ImplicitStep:
        nonlocal residual, damping
        x, size, stay = iterate.x, np.linalg.norm(residual), np.zeros_like(iterate.x)
        typical = rate * max(np.linalg.norm(x), problem.scale * (1e-3 if iterate.number else 1))
        if not np.isfinite(size + rate):
            raise ComputationError(_NOT_REACHED)
        if size < _STEADY * typical:
            return _ImplicitStep(stay, steady=True)
        dampings = np.where(is_dynamic, damping, 0)
        try:
            change = _damped_step(problem.jacobian(x, params), dampings, residual)
        except ComputationError:
            damping *= 10
            return _ImplicitStep(stay)
        # If the equations were linear, the new residual would be damping * change.
        after = problem.residual(x + change, params)
        error = np.linalg.norm(after - dampings * change) / max(size, damping * np.linalg.norm(change))
        must_flow = relax and iterate.number < MOST_ITERATIONS // 2 and size > _NO_FLOW * typical
        if not error < 0.9 or (must_flow and change @ residual < 0):
            damping *= 4
            return _ImplicitStep(stay, steady=bool(size < _STEADY_IF_STALLED * typical))
        if error < 0.05 and not relax:
            damping /= 8
        elif error < 0.3:
            damping /= 2.5
        residual, damping = after, max(damping, 1e-10 * rate)
        return _ImplicitStep(change)

    def test(iterate: Iterate, step: _ImplicitStep, moved: np.ndarray) -> Verdict:
        return Verdict(converged=step.steady)

    return newton(start, try_step, test, most_iterations=MOST_ITERATIONS).root(_NOT_REACHED)


def _damped_step(jacobian: LinearMap, damping: np.ndarray, residual: np.ndarray) -> np.ndarray:
    if isinstance(jacobian, np.ndarray):
        return solve_dense(np.diag(damping) - jacobian, residual)
    return gmres(lambda v: damping * v - jacobian(v), residual, 1e-3)
