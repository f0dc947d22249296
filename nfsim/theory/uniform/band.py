"""The fastest-growing wavenumber on a line, where all wavenumbers fit."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nfsim.numerics.brent import bracketed_zero
from nfsim.theory.uniform.characteristic import Characteristic
from nfsim.theory.uniform.roots import roots_beyond
from nfsim.theory.uniform.states import Homogeneous
from nfsim.theory.uniform.wavevectors import is_long_wave_limit


class FastestWave(NamedTuple):
    wavevector: np.ndarray
    root: complex


def fastest(
    equations: Homogeneous, x: np.ndarray, vectors: np.ndarray, roots: Mapping[int, np.ndarray], line: float
) -> FastestWave | None:
    """The highest peak of the growth rate at k > 0, if it has one, on the uniform state x.

    `roots` are those with Re s > line at the wavevectors `vectors`, which ascend along one direction. The
    peak is where a centred difference of the growth vanishes. One narrower than the spacing is missed.
    """
    lengths = np.linalg.norm(vectors, axis=1)
    best = _highest_sample(lengths, roots)
    if best is None:
        return None
    if is_long_wave_limit(vectors[best], equations.model):
        return FastestWave(vectors[best], roots[best][0])
    k = lengths[best]
    direction, half_step = vectors[best] / k, 1e-3 * (k - lengths[best - 1])

    def leading(*wavenumbers: float) -> list[complex]:
        found = roots_beyond(Characteristic(equations, x, np.outer(wavenumbers, direction)), line)
        return [found[i][0] if i in found else complex(line) for i in range(len(wavenumbers))]

    def slope(wavenumber: float) -> float:
        below, above = leading(wavenumber - half_step, wavenumber + half_step)
        if below == above == line:
            # With no root to the right of the line on either side, the peak is back towards the best sample.
            return float(lengths[best] - wavenumber)
        return (above - below).real

    rising = slope(k) > 0
    neighbour = lengths[min(best + 1, len(lengths) - 1)] if rising else max(lengths[best - 1], 2 * half_step)
    if neighbour != k:
        # A dip may lie between the peak and the next sample, so nearer points are tried too.
        for other in k + (neighbour - k) * np.array([1, 0.75, 0.5, 0.25]):
            if (slope(other) > 0) != rising:
                k = bracketed_zero(slope, k, other, 1e-9 * k)
                break
    return FastestWave(k * direction, leading(k)[0])


def _highest_sample(lengths: np.ndarray, roots: Mapping[int, np.ndarray]) -> int | None:
    """The index of the highest local maximum of the growth rate, other than at the first sample or k = 0."""
    growths = np.array([roots[i][0].real if i in roots else -np.inf for i in range(len(lengths))])
    before, after = np.append(np.inf, growths[:-1]), np.append(growths[1:], -np.inf)
    peaks = np.flatnonzero((growths > before) & (growths >= after) & (lengths > 0))
    return int(peaks[np.argmax(growths[peaks])]) if len(peaks) else None
