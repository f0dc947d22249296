"""Finding steady states to begin from."""

from collections.abc import Iterator

import numpy as np

from nfsim.errors import ComputationError, NfsimError
from nfsim.model import State
from nfsim.numerics.krylov import gmres, solve_dense
from nfsim.theory.continuation import Params
from nfsim.theory.continuation.problem import Jacobian
from nfsim.theory.patterns.family import Family
from nfsim.theory.patterns.problem import PatternProblem
from nfsim.theory.uniform.states import Homogeneous

MOST_ITERATIONS = 200


def as_vector(family: Family, state: State) -> np.ndarray:
    shapes = family.layout.shapes
    return family.layout.pack({name: np.reshape(state[name], shape) for name, shape in shapes.items()})


def averaged_states(family: Family, params: Params, window: tuple[float, float]) -> list[np.ndarray]:
    """The uniform states of the model with every given function of position replaced by its mean."""
    try:
        states = Homogeneous(family.at(params), averaged=True).states(window)
    except NfsimError:
        return []
    return [family.layout.pack(dict(zip(family.layout.shapes, x, strict=True))) for x in states]


def steady_states(
    family: Family, params: Params, initial: np.ndarray, guesses: list[np.ndarray]
) -> Iterator[np.ndarray]:
    """Where Newton's method leads from each guess and from `initial`, and then where the flow does."""
    for guess, relax in [*((guess, False) for guess in guesses), (initial, False), (initial, True)]:
        try:
            with np.errstate(all="ignore"):
                yield settle(family, params, guess, relax)
        except ComputationError:
            continue


def settle(family: Family, params: Params, guess: np.ndarray, relax: bool) -> np.ndarray:
    """A steady state near the guess.

    A free pattern is held in place, because the grid's grip is too weak for Newton's method to feel. It is
    then seated on a grid point, or that grip would make distinct branches of one pattern's shifts.
    """
    vector = _implicit_steps(PatternProblem(family, guess), params, guess, relax)
    for _ in range(2 * bool(len(family.slides(vector)))):
        vector = _seated(family, vector)
        vector = _implicit_steps(problem := PatternProblem(family, vector), params, vector, False)
        if not len(problem.pins):
            break
    size = max(float(np.linalg.norm(vector)), 1e-3 * len(vector) ** 0.5)
    if np.linalg.norm(family.linearise(vector, params).residual) > 1e-4 * size:
        raise ComputationError("the state drifts")
    return vector


def _implicit_steps(problem: PatternProblem, params: Params, guess: np.ndarray, relax: bool) -> np.ndarray:
    """Implicit Euler steps, without the delays, that lengthen until they are Newton's (Kelley & Keyes 1998).

    A step is shortened when the linearisation fails over it. To `relax`, steps start short and must go
    with the flow, so that they tend to end on a stable state.
    """
    x = problem.coordinates(guess)
    residual, speed = problem.residual(x, params), problem.state(x, params).speed
    moves = np.arange(len(x)) < problem.space.size
    damping = speed if relax else 1e-4 * speed
    for iteration in range(MOST_ITERATIONS):
        size = np.linalg.norm(residual)
        typical = speed * max(np.linalg.norm(x), problem.scale * (1e-3 if iteration else 1))
        if not np.isfinite(size + speed):
            break
        if size < 1e-13 * typical:
            return problem.vector(x)
        try:
            step = _damped_step(problem.jacobian(x, params), damping * moves, residual)
        except ComputationError:
            damping *= 10
            continue
        after = problem.residual(x + step, params)
        error = np.linalg.norm(after - damping * moves * step) / max(size, damping * np.linalg.norm(step))
        flowing = relax and iteration < MOST_ITERATIONS // 2 and size > 1e-9 * typical
        if not error < 0.9 or (flowing and step @ residual < 0):
            if size < 1e-11 * typical:
                return problem.vector(x)
            damping *= 4
            continue
        x, residual = x + step, after
        lengthening = 8 if error < 0.05 and not relax else 2.5 if error < 0.3 else 1
        damping = max(damping / lengthening, 1e-10 * speed)
    raise ComputationError("no steady state was reached")


def _damped_step(jacobian: Jacobian, damping: np.ndarray, residual: np.ndarray) -> np.ndarray:
    if isinstance(jacobian, np.ndarray):
        return solve_dense(np.diag(damping) - jacobian, residual)
    return gmres(lambda v: damping * v - jacobian(v), residual, 1e-3)


def _seated(family: Family, vector: np.ndarray) -> np.ndarray:
    """The pattern moved so that its strongest wave has a crest on a grid point, where it may be symmetric."""
    fields = family.layout.unpack(vector)
    for index in family.free_axes:
        spectra = {name: np.fft.fft(z, axis=index) for name, z in fields.items() if z.shape[index] > 1}
        if not spectra:
            continue
        count = family.model.grid.axes[index].points
        waves = np.hstack([np.moveaxis(z, index, 0).reshape(count, -1) for z in spectra.values()])[
            1 : (count + 1) // 2
        ]
        if not waves.size:
            continue
        number, column = np.unravel_index(np.argmax(np.abs(waves)), waves.shape)
        cells = -np.angle(waves[number, column]) / (number + 1) * count / (2 * np.pi)
        turn = np.exp(2j * np.pi * np.fft.fftfreq(count) * (cells - round(cells)))
        for name, z in spectra.items():
            fields[name] = np.fft.ifft(z * turn.reshape(-1, *[1] * (z.ndim - index - 1)), axis=index).real
    return family.layout.pack(fields)
