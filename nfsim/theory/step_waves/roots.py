"""From many starting guesses to waves: Newton's method on a family's threshold conditions.

Steps and tolerances are measured in the family's `scales`, and residuals in the scales of the arguments.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nfsim.errors import ComputationError
from nfsim.numerics.newton import Iterate, Step, Verdict, newton
from nfsim.theory.step_waves.connection import FINE, ROUGH, Accuracy
from nfsim.theory.step_waves.self_consistency import is_self_consistent
from nfsim.theory.step_waves.threshold_conditions import Motion, Unknown, WaveFamily
from nfsim.theory.step_waves.wave import Wave, shortest

#: Newton's last step with the rough and with the fine quadrature. The error left is about its square.
_ROUGH_STEP = 1e-3
_FINE_STEP = 1e-8
#: Roots closer than this are one. Beside a fold, rounding keeps the step from becoming much smaller.
SAME_ROOT = 1e-6
#: A residual below this is rounding.
_ROUNDING = 1e-14
#: The step of the forward differences for the Jacobian.
_DIFFERENCE_STEP = 1e-6
#: A singular value of the Jacobian below this is the noise of those differences: the root is not isolated.
_SINGULAR = 3e-9
#: A step is progress if it takes the residual below this share of the best so far.
_PROGRESS = 0.9
#: Beyond these log widths, a start is running off to a width of 0 or of no end.
_LOG_WIDTHS = (-18, 12)
#: The conditions of a wave vanish to this, or to the second where a kernel is averaged over a distribution.
_RESIDUAL = 1e-12
_RESIDUAL_DISTRIBUTED = 1e-9
#: A speed below this share of the system's `speed_scale` is 0 but for the error of the root...
SPEED_AT_REST = 1e-9
#: ...and below this where the root at rest was divided out, which magnifies rounding near it.
_SPEED_AT_REST_DIVIDED = 1e-6


def refine(family: WaveFamily, starts: np.ndarray, known: Sequence[Wave] = ()) -> list[Wave]:
    """The waves that these starts lead to, but for those known. The first pass uses the rough quadrature."""
    roots = solve(family, starts, ROUGH, _ROUGH_STEP)
    if known:
        seen = np.array([family.pack(wave) for wave in known])
        together = distinct(family, np.concatenate([seen, roots]), _ROUGH_STEP)
        roots = together[len(distinct(family, seen, _ROUGH_STEP)) :]
    return polish(family, roots)


def polish(family: WaveFamily, starts: np.ndarray, known: Sequence[Wave] = ()) -> list[Wave]:
    """The waves close to these starts, but for those known: to full accuracy, and self-consistent."""
    system, accuracy = family.system, FINE
    roots = solve(family, starts, FINE, _FINE_STEP, patience=3)
    arguments = None
    if family.stimulus:
        # On a steep flank of the stimulus, differences give a rough Jacobian, and convergence is linear.
        for _ in range(2):
            if not len(roots) or np.abs(arguments := family.arguments(roots, FINE)).max() <= _RESIDUAL / 10:
                break
            roots, arguments = solve(family, roots, FINE, _FINE_STEP, patience=3), None
    if system.distributed:
        (roots, accuracy), arguments = _settle_mean_over_distribution(family, roots), None
    if not len(roots):
        return []
    # At a corner of the residual a step can be short with no root at its end.
    residuals = np.abs(family.conditions(roots, accuracy) if arguments is None else arguments).max(axis=1)
    roots = roots[residuals < (_RESIDUAL_DISTRIBUTED if system.distributed else _RESIDUAL)]
    waves = []
    for wave in family.waves(roots):
        if not family.stimulus and _is_at_rest(family, wave):
            if family.motion is Motion.MOVING:
                continue
            wave = replace(wave, speed=0.0)
        if (not wave.speed and system.jumps_at_rest) or any(wave.matches(other) for other in known):
            continue
        # On plateaus, self-consistency depends on a position that is yet to be chosen.
        if family.levels or is_self_consistent(system, wave, family.stimulus):
            waves.append(wave)
    return waves


def _is_at_rest(family: WaveFamily, wave: Wave) -> bool:
    least = _SPEED_AT_REST_DIVIDED if family.motion is Motion.MOVING else SPEED_AT_REST
    return abs(wave.speed) < least * family.system.speed_scale


def _settle_mean_over_distribution(family: WaveFamily, roots: np.ndarray) -> tuple[np.ndarray, Accuracy]:
    """Doubles the panels of `over` until the roots remain roots. Returns them, and the last accuracy."""
    accuracy = FINE
    while len(roots):
        accuracy = accuracy.doubled()
        residual = np.abs(family.residual(roots, accuracy)).max()
        if residual < _RESIDUAL:
            break
        if accuracy.over_panels > 256:
            if residual < _RESIDUAL_DISTRIBUTED:
                break
            raise ComputationError("the mean over a kernel's `over` did not settle to 1e-9 with 512 panels")
        roots = solve(family, roots, accuracy, _FINE_STEP)
    return roots, accuracy


@dataclass(frozen=True, eq=False)
class _ScaledStep(Step):
    #: The largest change of any unknown, in its scale.
    length: np.ndarray
    residual_norm: np.ndarray
    #: Whether the Jacobian is regular.
    regular: np.ndarray

    def shortened_to(self, length: float) -> np.ndarray:
        return self.change / np.maximum(self.length / length, 1)[:, None]


def _newton_step(family: WaveFamily, accuracy: Accuracy, iterate: Iterate) -> _ScaledStep:
    """By forward differences and the singular value decomposition, for all the starts in one quadrature."""
    x, size = iterate.x, iterate.x.shape[1]
    scales = family.scales(x)
    # Probe 0 is x itself, and probe k moves the k-th unknown.
    probes = x[:, None] + _DIFFERENCE_STEP * scales[:, None] * np.eye(size + 1, size, -1)
    values = np.nan_to_num(_residuals(family, probes, accuracy), posinf=0, neginf=0)
    residual = values[:, 0]
    jacobian = (values[:, 1:] - values[:, :1]).transpose(0, 2, 1) / _DIFFERENCE_STEP
    u, singular_values, v = np.linalg.svd(jacobian)
    step = -np.einsum("bki,bk->bi", v, np.einsum("bjk,bj->bk", u, residual) / (singular_values + _ROUNDING))
    return _ScaledStep(
        change=scales * step,
        length=np.abs(step).max(axis=1),
        residual_norm=np.linalg.norm(residual, axis=1),
        regular=singular_values[:, -1] > _SINGULAR,
    )


def _residuals(family: WaveFamily, points: np.ndarray, accuracy: Accuracy) -> np.ndarray:
    """At points shaped (starts, trials, unknowns), some of which may be far from any wave."""
    with np.errstate(all="ignore"):
        return family.residual(points.reshape(-1, points.shape[-1]), accuracy).reshape(points.shape)


def solve(
    family: WaveFamily, starts: np.ndarray, accuracy: Accuracy, tolerance: float, patience: int = 4
) -> np.ndarray:
    """The roots that Newton's method reaches from these starts, each once.

    No step is longer than 1. A start has converged when its step is below `tolerance`, and is given up after
    `patience` steps in a row without progress. So a root that is not isolated, or lies at no finite width,
    is not returned.
    """
    best_norm, steps_without_progress = np.full(len(starts), np.inf), np.zeros(len(starts), int)

    def damp(iterate: Iterate, step: _ScaledStep) -> np.ndarray:
        return iterate.x + step.shortened_to(1)

    def test(iterate: Iterate, step: _ScaledStep, moved: np.ndarray) -> Verdict:
        rows = iterate.rows
        progress = step.residual_norm < _PROGRESS * best_norm[rows]
        steps_without_progress[rows] = np.where(progress, 0, steps_without_progress[rows] + 1)
        best_norm[rows] = np.minimum(best_norm[rows], step.residual_norm)
        at_fold = (step.residual_norm < _ROUNDING) & (step.length < SAME_ROOT)
        log_widths = moved[:, family.where(Unknown.LOG_WIDTH)]
        ran_off = np.any((log_widths <= _LOG_WIDTHS[0]) | (log_widths >= _LOG_WIDTHS[1]), axis=1)
        return Verdict(
            converged=step.regular & ((step.length < tolerance) | at_fold),
            failed=~step.regular | (steps_without_progress[rows] >= patience) | ran_off,
        )

    newton_step = partial(_newton_step, family, accuracy)
    roots = newton(starts, newton_step, test, damp=damp, most_iterations=12 * patience).roots()
    return distinct(family, roots, max(10 * tolerance, SAME_ROOT))


def descend(family: WaveFamily, starts: np.ndarray) -> np.ndarray:
    """Where four short Newton steps with a line search lead, for the starts that make progress at each.

    This enters basins too narrow for `solve`, whose full steps leap over them.
    """
    iterations, shares = 4, np.array([0, 1, 0.3, 0.1, 0.02])

    def line_search(iterate: Iterate, step: _ScaledStep) -> np.ndarray:
        trials = iterate.x[:, None] + shares[:, None] * step.shortened_to(0.25)[:, None]
        norms = np.nan_to_num(np.linalg.norm(_residuals(family, trials, ROUGH), axis=2), nan=np.inf)
        best = trials[np.arange(len(trials)), norms.argmin(axis=1)]
        progress = norms.min(axis=1) < _PROGRESS * norms[:, 0]
        return np.where(progress[:, None], best, np.nan)

    def test(iterate: Iterate, step: _ScaledStep, moved: np.ndarray) -> Verdict:
        # Of starts that have run together, one goes on.
        alive = np.flatnonzero(np.isfinite(moved).all(axis=1))
        kept = np.zeros(len(moved), bool)
        kept[alive[distinct_rows(family, moved[alive], 0.01)]] = True
        return Verdict(converged=kept & (iterate.number == iterations - 1), failed=~kept)

    newton_step = partial(_newton_step, family, ROUGH)
    return newton(starts, newton_step, test, damp=line_search, most_iterations=iterations).roots()


def distinct_rows(family: WaveFamily, x: np.ndarray, tolerance: float) -> list[int]:
    """The indices of the rows that are not within `tolerance` of an earlier one that is kept."""
    scales, places = family.scales(x), family.where(Unknown.POSITION, Unknown.OFFSET)
    period = family.system.period
    kept: list[int] = []
    for index in range(len(x)):
        apart = x[kept] - x[index]
        apart[:, places] = shortest(apart[:, places], period)
        if not np.all(np.abs(apart) < tolerance * scales[index], axis=1).any():
            kept.append(index)
    return kept


def distinct(family: WaveFamily, x: np.ndarray, tolerance: float) -> np.ndarray:
    return x[distinct_rows(family, x, tolerance)]
