"""Whether a root of the threshold conditions is a wave, and the wave's fields."""

import numpy as np

from nfsim.theory.step_waves.channel import Accuracy
from nfsim.theory.step_waves.profile import Profiles
from nfsim.theory.step_waves.stimulus import Stimulus
from nfsim.theory.step_waves.system import StepSystem
from nfsim.theory.step_waves.wave import Wave, shortest

_CHECK = Accuracy(10, 2)


def reach(system: StepSystem, wave: Wave) -> float:
    """How far from its edges a wave on a line differs from the uniform state by more than 1e-13."""
    widest = max(one.tail for one in system.channels)
    return 30 * (widest + abs(wave.speed) * (system.delay + 1 / system.slowest))


def crosses_elsewhere(system: StepSystem, wave: Wave, stimulus: Stimulus | None = None) -> bool:
    """Whether a step's argument has the wrong sign anywhere, or lies flat on the threshold at an edge.

    It is sampled geometrically from 1e-4 kernel lengths beside each edge, and eight times a length around
    them; then more finely wherever it comes close to the threshold between samples.
    """
    length, period = min(one.core for one in system.channels if one.length), system.period
    nearest = 1e-4 * min([length, *(width for width in wave.widths if width > 0)])
    farthest = period / 2 or reach(system, wave)
    beside = np.geomspace(nearest, farthest, int(2.5 * np.log(farthest / nearest)))
    marks = np.append(
        np.unique(wave.edges), stimulus.bounds if stimulus and stimulus.bounds.size < 40 else []
    )
    margin = 6 * system.length + abs(wave.speed) * (system.delay + 3 / system.slowest)
    lo, hi = (0, period) if period else (wave.edges.min() - margin, wave.edges.max() + margin)
    even = np.linspace(lo, hi, int(np.clip(8 * (hi - lo) / length, 32, 400)))
    x = np.concatenate([even, (marks[:, None] + np.append(-beside, beside)).ravel()])
    x = np.unique(x % period if period else x)
    profiles, steps = Profiles.of(system, wave), np.arange(system.steps)[:, None]
    if not stimulus:
        # Under a flat-topped kernel, a narrow interval meets the threshold at any slow speed.
        slopes = profiles.at_edges(_CHECK, slope=True)[0] * system.length / system.sizes[wave.shape.owners]
        if np.any(np.abs(slopes) < 1e-10):
            return True
    knots, _, patterns = profiles.passage
    for _ in range(3):
        values = profiles.field(np.array(0), steps, x, _CHECK)
        if stimulus:
            values += stimulus.drive(steps, x)
        pattern = patterns[0, knots.piece(knots.passed(np.zeros(x.size, int), -profiles.heading * x))]
        margins = np.where(pattern >> steps & 1, values, -values) / system.sizes[:, None]
        clear = np.abs(shortest(x[:, None] - wave.edges, period)).min(axis=1) > nearest / 2
        if np.any(margins[:, clear] < -(1e-6 if system.distributed else 1e-10)):
            return True
        before, here, after = margins[:, :-2], margins[:, 1:-1], margins[:, 2:]
        close = (here <= np.minimum(before, after)) & (np.maximum(before, after) > 1.2 * here + 1e-9)
        at_edge = np.diff(pattern >> steps & 1) != 0
        dips = np.flatnonzero((close & ~at_edge[:, 1:] & ~at_edge[:, :-1]).any(axis=0))
        if not dips.size:
            break
        x = np.unique(np.linspace(x[dips], x[dips + 2], 17))
    return False


def fields(
    system: StepSystem, wave: Wave, stimulus: Stimulus | None = None
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Ascending places, and every variable there: 512 on a ring and 2048 on a line, densest at the edges."""
    axis, period, speed = system.axis, system.period, abs(wave.speed)
    edges = np.unique(axis.lo + (wave.edges - axis.lo) % period if period else wave.edges)
    far = reach(system, wave)
    lo, hi = (axis.lo, axis.hi) if period else (edges[0] - far, edges[-1] + far)
    beside = np.geomspace(1e-7 * system.length, hi - lo, 200)
    fine = np.unique(np.clip(edges[:, None] + np.append(-beside, beside), lo, hi))
    apart = np.abs(fine[:, None] - edges)
    distance = (np.minimum(apart, period - apart) if period else apart).min(axis=1)
    scales = [system.length, *([speed / system.fastest, speed / system.slowest] if speed else [])]
    # Linear interpolation errs evenly if the density goes as the root of the curvature.
    density = np.sum([(1 + distance / (3 * scale)) ** -3 / scale for scale in scales], axis=0) + 1 / (hi - lo)
    total = np.append(0, np.cumsum(np.diff(fine) * (density[1:] + density[:-1])))
    hair = 1e-9 * system.length
    sides = np.append(edges - hair, edges + hair)
    x = np.interp(np.linspace(0, total[-1], (512 if period else 2048) - sides.size), total, fine)
    x = np.sort(np.append(x[:-1] if period else x, axis.lo + (sides - axis.lo) % period if period else sides))
    outputs = system.steps + np.arange(len(system.variables))[:, None]
    values = Profiles.of(system, wave).field(np.array(0), outputs, x, Accuracy(9, 2))
    if stimulus:
        values += stimulus.drive(outputs, x)
    return x, dict(zip(system.variables, values, strict=True))
