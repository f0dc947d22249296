"""Newton's method for a wave, with its mesh refined until it meets a tolerance.

A free wave's speed is an unknown, and each correction is orthogonal to U', which keeps it from sliding. Under
a stimulus the speed is given, and there is no such condition.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from nfsim.errors import ComputationError
from nfsim.numerics.newton import Iterate, Step, Verdict, newton
from nfsim.theory.smooth_waves.operators import TooManyTurns
from nfsim.theory.smooth_waves.refinement import FINE, Unresolved, refined_mesh
from nfsim.theory.smooth_waves.wave import SmoothWave

#: Newton's method ends at a step below this share of the mesh's tolerance. The next would be far smaller.
_LAST_STEP = 0.1
#: A wave that is lower than this share of its guess has collapsed to a uniform state.
_COLLAPSED = 1e-3
#: So has one that is lower than this. In natural units the variables are near 1.
_FLAT = 1e-5
#: A speed below this share of the mesh's tolerance, in kernel lengths per unit time, is the mesh's error.
_AT_REST = 0.1
_MOST_REFINEMENTS = 16


class NoWave(ComputationError):
    """Newton's method found no wave from this guess."""


@dataclass(frozen=True, eq=False)
class _Correction(Step):
    #: From the residual at any x to Newton's step, by this step's Jacobian.
    step_for: Callable[[np.ndarray], np.ndarray]


def damped_newton(
    start: np.ndarray,
    residual: Callable[[np.ndarray], np.ndarray],
    jacobian: Callable[[np.ndarray], np.ndarray],
    scale: np.ndarray,
    tolerance: float,
    most_iterations: int = 20,
) -> np.ndarray:
    """A root. Each step is halved until the next, by the same Jacobian, would be shorter (Deuflhard 2004)."""

    def size(change: np.ndarray) -> float:
        return float(np.sqrt(np.mean((change / scale) ** 2)))

    def settled(change: np.ndarray) -> bool:
        return bool(np.abs(change / scale).max() < _LAST_STEP * tolerance)

    def solve(iterate: Iterate) -> _Correction:
        with warnings.catch_warnings(action="ignore", category=scipy.linalg.LinAlgWarning):
            factors = scipy.linalg.lu_factor(jacobian(iterate.x), overwrite_a=True, check_finite=False)

        def step_for(x: np.ndarray) -> np.ndarray:
            return -scipy.linalg.lu_solve(factors, residual(x), check_finite=False)

        return _Correction(step_for(iterate.x), step_for)

    following = start

    def damp(iterate: Iterate, step: _Correction) -> np.ndarray:
        nonlocal following
        following = step.change
        if settled(step.change) or not np.isfinite(step.change).all():
            return iterate.x + step.change
        share = min(1.0, 1 / np.abs(step.change / scale).max())
        for _ in range(5):
            trial = iterate.x + share * step.change
            following = step.step_for(trial)
            if size(following) < (1 - share / 4) * size(step.change):
                return trial + following if settled(following) else trial
            share /= 2.5
        return np.full(len(start), np.nan)

    def test(iterate: Iterate, step: _Correction, moved: np.ndarray) -> Verdict:
        return Verdict(converged=settled(following))

    try:
        with np.errstate(all="ignore"):
            outcome = newton(start, solve, test, damp=damp, most_iterations=most_iterations)
    except TooManyTurns as error:
        raise NoWave(str(error)) from None
    if not outcome.converged[0]:
        raise NoWave("Newton's method found no wave")
    return outcome.x[0]


def phase_condition(wave: SmoothWave) -> np.ndarray:
    """The row that measures how far a change of the state moves this wave, to the left."""
    slope = wave.equations.slope
    row = (slope * wave.mesh.weights / state_scale(wave) ** 2).ravel()
    return row / (row @ slope.ravel())


def state_scale(wave: SmoothWave) -> np.ndarray:
    """A large change of each value. A guess may leave a variable flat, and then the others' sizes tell."""
    return np.broadcast_to(np.maximum(wave.sizes, 0.1 * wave.sizes.max()), wave.values.shape)


def speed_scale(wave: SmoothWave) -> float:
    """A large change of speed. In natural units the model's time is about 1."""
    return max(abs(wave.speed), 0.3 * wave.system.kernel_length)


def _has_collapsed(wave: SmoothWave, guess: SmoothWave) -> bool:
    return bool(np.ptp(wave.values, axis=1).max() < max(_COLLAPSED * guess.sizes.max(), _FLAT))


def corrected(guess: SmoothWave, tolerance: float = FINE, *, fixed_speed: bool = False) -> SmoothWave:
    """The wave nearest the guess, on the guess's own mesh. If there is none, `NoWave`."""
    shape, latest = guess.values.shape, guess

    def wave_at(x: np.ndarray) -> SmoothWave:
        nonlocal latest
        values, speed = x[: guess.values.size].reshape(shape), guess.speed if fixed_speed else float(x[-1])
        if speed != latest.speed or not np.array_equal(values, latest.values):
            latest = replace(guess, values=values, speed=speed)
        return latest

    state, scale = guess.values.ravel(), state_scale(guess).ravel()
    if fixed_speed:
        return wave_at(
            damped_newton(
                state,
                lambda x: wave_at(x).equations.residual().ravel(),
                lambda x: wave_at(x).equations.jacobian(),
                scale,
                tolerance,
            )
        )
    with np.errstate(all="ignore"):
        phase = phase_condition(guess)

    def residual(x: np.ndarray) -> np.ndarray:
        return np.append(wave_at(x).equations.residual(), phase @ (x[:-1] - state))

    def jacobian(x: np.ndarray) -> np.ndarray:
        equations = wave_at(x).equations
        if _has_collapsed(wave_at(x), guess):
            raise NoWave("the wave collapsed to a uniform state")
        return np.block([[equations.jacobian(), equations.by_speed().reshape(-1, 1)], [phase, 0.0]])

    start, scale = np.append(state, guess.speed), np.append(scale, speed_scale(guess))
    return wave_at(damped_newton(start, residual, jacobian, scale, tolerance))


def solve(guess: SmoothWave, tolerance: float = FINE, *, fixed_speed: bool = False) -> SmoothWave:
    """The wave nearest the guess, on a mesh that resolves it. Raises `NoWave` or `Unresolved`."""
    for _ in range(_MOST_REFINEMENTS):
        wave = corrected(guess, tolerance, fixed_speed=fixed_speed)
        if not fixed_speed and _has_collapsed(wave, guess):
            raise NoWave("the wave collapsed to a uniform state")
        mesh = refined_mesh(wave, tolerance)
        if mesh is wave.mesh:
            rests = abs(wave.speed) < _AT_REST * min(tolerance, 1e-5) * wave.system.kernel_length
            return replace(wave, speed=0.0) if rests and not fixed_speed else wave
        guess = wave.on(mesh)
    raise Unresolved("its mesh does not settle")
