"""The wave on the other side of a fold, which is how an unstable wave is reached from a stable one.

A pulse ends in a fold as its coupling weakens, or as its recovery quickens. So one of those is multiplied by
a factor, and the wave is followed from the factor 1, round the fold, and back to 1.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nfsim.model import Node, make, rewrite
from nfsim.model.nodes import divide, times
from nfsim.model.operators import Convolution
from nfsim.theory.smooth_waves.refinement import COARSE, Unresolved, coarsened, refined_mesh
from nfsim.theory.smooth_waves.solving import (
    NoWave,
    damped_newton,
    phase_condition,
    solve,
    speed_scale,
    state_scale,
)
from nfsim.theory.smooth_waves.system import SmoothSystem
from nfsim.theory.smooth_waves.wave import SmoothWave

_FACTOR = "factor on the way round a fold"
#: The way is given up after this many steps, or where the factor is further than e to this power from 1.
_MOST_STEPS, _FURTHEST = 80, 5.0
#: The first, the shortest and the longest step, as a share of the wave's size or in e-folds of the factor.
_FIRST_STEP, _SHORTEST_STEP, _LONGEST_STEP = 0.03, 2e-3, 0.4
#: A wave that has shrunk to this share of its height is ending on a uniform state, and not in a fold.
_VANISHED = 0.02
#: One whose speed and factor change by less than this share of each step is only widening, into two fronts.
_STALLED = 3e-3


def detours(system: SmoothSystem, moving: bool) -> Iterator[SmoothSystem]:
    """The system with a factor that weakens a wave as it falls below 1, in each of the ways that it has."""
    factor = make("param", ref=_FACTOR)

    def weakened(node: Node) -> Node:
        return times(factor, node) if node.operator is Convolution else node

    first, *others = system.rates
    recovering = [
        name for name in others if name.rstrip("'") != first and "conv" not in system.rates[name].ops
    ]
    if moving:
        for name in recovering:
            rates = {**system.rates, name: divide(system.rates[name], factor)}
            yield SmoothSystem(system.model, rates, {_FACTOR: 1.0})
    rates = {name: rewrite(rate, weakened) for name, rate in system.rates.items()}
    if rates != system.rates:
        yield SmoothSystem(system.model, rates, {_FACTOR: 1.0})


def partner(wave: SmoothWave, detour: SmoothSystem) -> SmoothWave | None:
    """The next wave of the model on the curve that sets out towards a lower factor. None if there is none."""
    before = now = coarsened(wave, COARSE).under(detour)
    step, stalled = _FIRST_STEP, 0
    for _ in range(_MOST_STEPS):
        try:
            following = _step(before, now, step)
            following = coarsened(following, COARSE)
            following = following.on(refined_mesh(following, COARSE))
        except NoWave:
            step /= 2.5
            if step < _SHORTEST_STEP:
                return None
            continue
        except Unresolved:
            return None
        before, now, step = now, following, min(1.4 * step, _LONGEST_STEP)
        if _log_factor(now) > 0:
            return _at_factor_one(before, now, wave.system)
        progress = np.abs(_unknowns(now)[-2:] - _unknowns(before)[-2:]) / [speed_scale(now), 1]
        stalled = stalled + 1 if progress.max() < _STALLED * step else 0
        if stalled > 3 or _log_factor(now) < -_FURTHEST or np.max(now.sizes / wave.sizes) < _VANISHED:
            return None
    return None


def _log_factor(wave: SmoothWave) -> float:
    return float(np.log(wave.system.extra[_FACTOR]))


def _unknowns(wave: SmoothWave) -> np.ndarray:
    return np.append(wave.values, [wave.speed, _log_factor(wave)])


def _with_unknowns(wave: SmoothWave, x: np.ndarray) -> SmoothWave:
    system = wave.system.with_extra(**{_FACTOR: float(np.exp(x[-1]))})
    return replace(wave, system=system, values=x[:-2].reshape(wave.values.shape), speed=float(x[-2]))


def _step(before: SmoothWave, now: SmoothWave, length: float) -> SmoothWave:
    """The wave this far along the secant through the last two, across which it is corrected."""
    x = _unknowns(now)
    scale = np.append(state_scale(now), [speed_scale(now), 1.0])
    metric = np.append(np.full(now.values.size, 4 / now.values.size), [1, 1]) / scale**2
    secant = x - _unknowns(before.on(now.mesh))
    phase = np.append(phase_condition(now), [0, 0])
    if before is now:  # The tangent, towards a lower factor.
        last = np.eye(1, len(x), len(x) - 1)[0]
        secant = np.linalg.solve(np.vstack([_jacobian(now), phase, last]), -last)
    secant /= np.sqrt(metric @ secant**2)
    predicted, conditions = x + length * secant, np.array([phase, metric * secant])

    def residual(y: np.ndarray) -> np.ndarray:
        return np.append(_with_unknowns(now, y).equations.residual(), conditions @ (y - predicted))

    def jacobian(y: np.ndarray) -> np.ndarray:
        return np.vstack([_jacobian(_with_unknowns(now, y)), conditions])

    return _with_unknowns(now, damped_newton(predicted, residual, jacobian, scale, COARSE, 6))


def _jacobian(wave: SmoothWave) -> np.ndarray:
    """By the state, the speed and the factor's logarithm."""
    x, equations, nudge = _unknowns(wave), wave.equations, 1e-6
    nudged = _with_unknowns(wave, np.append(x[:-1], x[-1] + nudge)).equations
    by_factor = (nudged.residual() - equations.residual()) / nudge
    return np.column_stack([equations.jacobian(), equations.by_speed().ravel(), by_factor.ravel()])


def _at_factor_one(before: SmoothWave, now: SmoothWave, system: SmoothSystem) -> SmoothWave | None:
    a, b = _unknowns(before.on(now.mesh)), _unknowns(now)
    # Close to the fold one step goes all the way round, and `before` is the wave that it began on.
    guess = _with_unknowns(now, a + (b - a) * a[-1] / (a[-1] - b[-1])) if a[-1] else now
    try:
        return solve(guess.under(system), COARSE)
    except (NoWave, Unresolved):
        return None
