"""A wave's variables on a set of places, to be stored, drawn, or given to a run as its start."""

import numpy as np

from nfsim.theory.step_waves.connection import Accuracy
from nfsim.theory.step_waves.profile import Profiles
from nfsim.theory.step_waves.stimulus import Stimulus
from nfsim.theory.step_waves.system import StepSystem
from nfsim.theory.step_waves.wave import Wave

_POINTS_ON_RING = 512
_POINTS_ON_LINE = 2048
#: A variable may jump at an edge, so a point lies this many kernel lengths to either side of each.
_BESIDE_EDGE = 1e-9
#: A peak is sought at every so many of those points, and then in this many rounds of closer ones in all.
_THINNED, _ZOOMS, _POINTS_A_ZOOM = 8, 5, 41
_ZOOM_OFFSETS = np.linspace(-1, 1, _POINTS_A_ZOOM)
#: From nine evenly spaced values to a Chebyshev series. They are smooth if it ends below this share of them.
_TO_SERIES = np.linalg.inv(np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, 9), 8))
_SMOOTH = 1e-13
_ACCURACY = Accuracy(order=9)


def sample_fields(
    system: StepSystem, wave: Wave, stimulus: Stimulus | None = None
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Ascending places, densest at the edges, and each of the model's variables there at t = 0."""
    x = _places(system, wave)
    outputs = system.steps + np.arange(len(system.variables))[:, None]
    values = Profiles.of(system, wave).field(np.array(0), outputs, x, _ACCURACY)
    if stimulus:
        values += stimulus.drive(outputs, x)
    return x, dict(zip(system.variables, values, strict=True))


def peak(system: StepSystem, wave: Wave, stimulus: Stimulus | None = None) -> float:
    """The first variable's maximum: the highest of some samples, and then of ever closer ones about it.

    Where those are smooth, a polynomial through them gives the rest.
    """
    profiles, first = Profiles.of(system, wave), np.array([[system.steps]])
    x = _places(system, wave)
    beside_edges = np.flatnonzero(np.diff(x) < 3 * _BESIDE_EDGE * system.kernel_length)
    x = x[np.unique([*range(0, len(x), _THINNED), *beside_edges, *(beside_edges + 1), len(x) - 1])]
    if system.period:
        x = np.concatenate([x[-1:] - system.period, x, x[:1] + system.period])
    highest = -np.inf
    for zoom in range(_ZOOMS):
        places = system.wrapped(x)
        values = profiles.field(np.array(0), first, places, _ACCURACY)[0]
        if stimulus:
            values += stimulus.drive(first, places)[0]
        best = int(np.argmax(values[1:-1]) + 1 if system.period else np.argmax(values))
        highest = max(highest, float(values.max()))
        if zoom and (top := _smooth_top(values, best)) is not None:
            return max(highest, top)
        x = np.linspace(x[max(best - 1, 0)], x[min(best + 1, len(x) - 1)], _POINTS_A_ZOOM)
    return highest


def _smooth_top(values: np.ndarray, best: int) -> float | None:
    """The maximum of the polynomial through nine evenly spaced values about the best, if they are smooth."""
    first = min(max(best - 4, 0), len(values) - 9)
    series = _TO_SERIES @ (values[first : first + 9] - values[best])
    if np.abs(series[-2:]).max() > _SMOOTH * np.abs(values).max() or not 0 < best < len(values) - 1:
        return None
    centre, reach, top = (best - first) / 4 - 1, 0.25, 0.0
    for _ in range(_ZOOMS - 1):
        near = centre + reach * _ZOOM_OFFSETS
        heights = np.cos(np.arccos(near.clip(-1, 1))[:, None] * np.arange(9)) @ series
        centre, reach, top = near[heights.argmax()], reach / 20, heights.max()
    return float(values[best] + top)


def _places(system: StepSystem, wave: Wave) -> np.ndarray:
    edges = np.unique(system.wrapped(wave.edges))
    epsilon = _BESIDE_EDGE * system.kernel_length
    sides = system.wrapped(np.append(edges - epsilon, edges + epsilon))
    if system.period:
        # The ring's last point is its first.
        x = _graded(system, wave.speed, edges, system.axis.lo, system.axis.hi, _POINTS_ON_RING - sides.size)[
            :-1
        ]
    else:
        far = system.decay_distance(wave.speed)
        x = _graded(system, wave.speed, edges, edges[0] - far, edges[-1] + far, _POINTS_ON_LINE - sides.size)
    return np.sort(np.append(x, sides))


def _graded(
    system: StepSystem, speed: float, edges: np.ndarray, lo: float, hi: float, count: int
) -> np.ndarray:
    """`count` places from lo to hi, whose density falls with the distance from the nearest edge."""
    beside = np.geomspace(1e-7 * system.kernel_length, hi - lo, 200)
    fine = np.unique(np.clip(edges[:, None] + np.append(-beside, beside), lo, hi))
    apart = np.abs(fine[:, None] - edges)
    if system.period:
        apart = np.minimum(apart, system.period - apart)
    distance = apart.min(axis=1)
    scales = [system.kernel_length]
    if speed:
        scales += [abs(speed) / system.fastest_rate, abs(speed) / system.slowest_rate]
    # Linear interpolation errs evenly if the density goes as the root of the curvature.
    density = np.sum([(1 + distance / (3 * scale)) ** -3 / scale for scale in scales], axis=0) + 1 / (hi - lo)
    cumulative = np.append(0, np.cumsum(np.diff(fine) * (density[1:] + density[:-1])))
    return np.interp(np.linspace(0, cumulative[-1], count), cumulative, fine)
