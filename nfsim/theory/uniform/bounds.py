"""Where the roots of det(s - A(k, s)) can lie."""

from dataclasses import dataclass

import numpy as np

from nfsim.theory.uniform.characteristic import Characteristic
from nfsim.theory.uniform.transfer import spread


@dataclass(frozen=True, eq=False)
class Reach:
    """Where the roots to the right of a line can be."""

    #: For each mode, a bound on |Im s| and on Re s - max(line, decay rates). 0 where there can be no root.
    height: np.ndarray
    #: The longest delay that matters.
    memory: float


def decay_rates(source: Characteristic, modes: np.ndarray) -> np.ndarray:
    return np.diagonal(source.instant[modes], axis1=1, axis2=2).real


def reach(source: Characteristic, modes: np.ndarray, line: float, tables: list | None = None) -> Reach:
    """With D the real diagonal of the instant part and B >= |A - D|, a root needs ρ(|s - D|^-1 B) >= 1."""
    decay = decay_rates(source, modes)
    majorant = np.abs(source.instant[modes] - decay[:, :, None] * np.eye(decay.shape[1]))
    memory = 0.0
    for index, (coefficients, term) in enumerate(source.delayed):
        size, lag = np.abs(term.gain[modes]) * np.exp(min(-line * term.lag, 200)), term.lag
        for number, (kernel, endless) in enumerate(term.kernels):
            extent = spread(kernel, endless, line)
            size = size * (
                np.minimum(extent.mass, tables[index][number].bound(line)) if tables else extent.mass
            )
            lag += extent.typical
        majorant = majorant + size[:, None, None] * np.abs(coefficients)
        memory = max(memory, lag * (size.max() * np.abs(coefficients).max() > 1e-9))
    gap = np.maximum(line - decay, 0)

    def excluded(height: np.ndarray) -> np.ndarray:
        """ρ < 0.9, which for a matrix with no negative entry means that 0.9 - it has positive pivots."""
        matrix = 0.9 * np.hypot(gap, height[:, None])[:, :, None] * np.eye(gap.shape[1]) - majorant
        good = np.ones(len(modes), bool)
        for i in range(gap.shape[1]):
            good &= matrix[:, i, i] > 0
            pivot = np.where(good, matrix[:, i, i], np.inf)[:, None, None]
            matrix = matrix - matrix[:, :, i : i + 1] * matrix[:, i : i + 1, :] / pivot
        return good

    high = 1.2 * majorant.sum(axis=2).max(axis=1) + 1e-3 * abs(line) + 1e-12
    low = np.minimum(1e-3 * abs(line) + 1e-12, high)
    for _ in range(10):
        middle = np.sqrt(low * high)
        good = excluded(middle)
        low, high = np.where(good, low, middle), np.where(good, middle, high)
    return Reach(np.where(excluded(0 * high), 0, high), memory)


def near_axis(source: Characteristic) -> float:
    """A line a little to the left of the imaginary axis, to the right of which roots are few."""
    if not source.delayed:
        return -np.inf
    bounds = reach(source, np.arange(len(source.wavevectors)), 0.0)
    rates = -decay_rates(source, np.zeros(1, int))
    decay = rates[rates > 0].min(initial=np.inf)
    # A decay that is all but absent sets no scale, and nor does a coupling.
    slowest = min(max(decay, bounds.height.max()), 1 / bounds.memory if bounds.memory else 1.0)
    slowest = min(slowest, max(decay, slowest / 16))
    return -0.26371 * 2 ** np.floor(np.log2(slowest))
