"""Finding steady states to begin from."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nfsim.errors import ComputationError, NfsimError
from nfsim.model import State
from nfsim.numerics.krylov import LinearMap, gmres, solve_dense
from nfsim.numerics.newton import Iterate, Step, Verdict, newton
from nfsim.theory.continuation import Params
from nfsim.theory.patterns.family import ModelFamily
from nfsim.theory.patterns.problem import DRIFT, PatternProblem
from nfsim.theory.uniform.states import Homogeneous
from nfsim.theory.uniform.window import StateWindow

MOST_ITERATIONS = 200
#: A state is steady when its residual is this share of a typical rate of change; or the second, if no step
#: improves on it. Below the third, the direction of the flow is no longer to be trusted.
_STEADY = 1e-13
_STEADY_IF_STALLED = 1e-11
_NO_FLOW = 1e-9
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


def steady_states(
    family: ModelFamily, params: Params, initial: np.ndarray, guesses: list[np.ndarray]
) -> Iterator[np.ndarray]:
    """Where Newton's method leads from each guess and from `initial`, and then where the flow does."""
    attempts = [(guess, False) for guess in [*guesses, initial]] + [(initial, True)]
    for guess, relax in attempts:
        try:
            with np.errstate(all="ignore"):
                yield settle(family, params, guess, relax)
        except ComputationError:
            continue


def settle(family: ModelFamily, params: Params, guess: np.ndarray, relax: bool) -> np.ndarray:
    """A steady state near the guess, or with `relax` one that the flow leads to from it.

    A free pattern is held in place, because the grid's pinning is too weak for Newton's method to feel. It is
    then centred on a grid point, or that pinning would make distinct branches of one pattern's shifts.
    """
    vector = _implicit_steps(PatternProblem(family, guess), params, guess, relax)
    if len(family.translation_modes(vector)):
        for _ in range(2):
            vector = _centred_on_grid(family, vector)
            problem = PatternProblem(family, vector)
            vector = _implicit_steps(problem, params, vector, relax=False)
            if not len(problem.phase_rows):
                break  # A mirror symmetry now holds it.
    size = max(float(np.linalg.norm(vector)), 1e-3 * len(vector) ** 0.5)
    if np.linalg.norm(family.linearise(vector, params).residual) > DRIFT * size:
        raise ComputationError("the state drifts")
    return vector


@dataclass(frozen=True, eq=False)
class _ImplicitStep(Step):
    """A step that has been tried. Its change is 0 if it was not accepted."""

    #: Whether the state that it began from is steady already.
    steady: bool = False


def _implicit_steps(problem: PatternProblem, params: Params, guess: np.ndarray, relax: bool) -> np.ndarray:
    """Implicit Euler steps, without the delays, that lengthen until they are Newton's (Kelley & Keyes 1998).

    Each solves (damping - J) change = residual, where damping is 1 / the step in time. A step is refused, and
    shortened, when the linearisation fails over it. To `relax`, steps start short and must go with the flow,
    so that they tend to end on a stable state.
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

    return problem.vector(newton(start, try_step, test, most_iterations=MOST_ITERATIONS).root(_NOT_REACHED))


def _damped_step(jacobian: LinearMap, damping: np.ndarray, residual: np.ndarray) -> np.ndarray:
    if isinstance(jacobian, np.ndarray):
        return solve_dense(np.diag(damping) - jacobian, residual)
    return gmres(lambda v: damping * v - jacobian(v), residual, 1e-3)


def _centred_on_grid(family: ModelFamily, vector: np.ndarray) -> np.ndarray:
    """The pattern moved so that its strongest wave has a crest on a grid point, where it may be symmetric."""
    fields = family.layout.unpack(vector)
    for index in family.free_axes:
        spectra = {name: np.fft.fft(z, axis=index) for name, z in fields.items() if z.shape[index] > 1}
        if not spectra:
            continue
        count = family.model.grid.axes[index].points
        columns = np.hstack([np.moveaxis(z, index, 0).reshape(count, -1) for z in spectra.values()])
        waves = columns[1 : (count + 1) // 2]  # Without the mean, and the shortest wave, which cannot move.
        if not waves.size:
            continue
        number, column = np.unravel_index(np.argmax(np.abs(waves)), waves.shape)
        crest = -np.angle(waves[number, column]) / (number + 1) * count / (2 * np.pi)  # In cells.
        shift = np.exp(2j * np.pi * np.fft.fftfreq(count) * (crest - round(crest)))
        for name, z in spectra.items():
            fields[name] = np.fft.ifft(z * shift.reshape(-1, *[1] * (z.ndim - index - 1)), axis=index).real
    return family.layout.pack(fields)
