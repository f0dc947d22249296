"""Where the roots of det(s - A(k, s)) can lie.

Let D be the real diagonal of A's instant part, and B a matrix with B >= |A - D| to the right of some line. A
root there needs ρ(|s - D|^-1 B) >= 1, where ρ is the spectral radius. That fails far from D.
"""

from dataclasses import dataclass

import numpy as np

from nfsim.theory.uniform.characteristic import Characteristic, CharacteristicTable
from nfsim.theory.uniform.transfer import delay_spread

#: Roots are excluded where ρ is below this. The margin under 1 keeps the determinant's phase well defined.
_SPECTRAL_RADIUS = 0.9
#: A term whose size is below this moves no root, however long its delay.
_NEGLIGIBLE_TERM = 1e-9


@dataclass(frozen=True, eq=False)
class RootBounds:
    """Where the roots to the right of a line can be."""

    #: For each mode, a bound on |Im s| and on Re s - max(line, D). 0 where there can be no root.
    height: np.ndarray
    #: The longest delay that matters. The determinant oscillates along the line with about this frequency.
    delay: float


def root_bounds(
    characteristic: Characteristic, modes: np.ndarray, line: float, table: CharacteristicTable | None = None
) -> RootBounds:
    """Bounds on the roots of these modes with Re s > line. A `table` of the same modes makes them tighter."""
    majorant, delay = _majorant(characteristic, modes, line, table)
    gap = np.maximum(line - characteristic.local_rates(modes), 0)

    def excludes(height: np.ndarray) -> np.ndarray:
        """Whether no root lies this high. For B >= 0, ρ(C^-1 B) < 1 just if C - B has positive pivots."""
        distances = np.hypot(gap, height[:, None])
        return _has_positive_pivots(
            _SPECTRAL_RADIUS * distances[:, :, None] * np.eye(gap.shape[1]) - majorant
        )

    # Bisect the logarithm of the height, from above Gershgorin's bound.
    high = 1.2 * majorant.sum(axis=2).max(axis=1) + 1e-3 * abs(line) + 1e-12
    low = np.minimum(1e-3 * abs(line) + 1e-12, high)
    for _ in range(10):
        middle = np.sqrt(low * high)
        excluded = excludes(middle)
        low, high = np.where(excluded, low, middle), np.where(excluded, middle, high)
    return RootBounds(np.where(excludes(np.zeros_like(high)), 0, high), delay)


def _majorant(
    characteristic: Characteristic, modes: np.ndarray, line: float, table: CharacteristicTable | None
) -> tuple[np.ndarray, float]:
    """B for each mode, and the longest delay that matters."""
    diagonal = characteristic.local_rates(modes)
    majorant = np.abs(characteristic.instant[modes] - diagonal[:, :, None] * np.eye(diagonal.shape[1]))
    delays, entries = characteristic.lags.copy(), characteristic.entries
    if not entries.terms.size:
        return majorant, 0.0
    sizes = np.abs(characteristic.gains[modes]) * np.exp(np.minimum(-line * delays, 200))
    for index, (chain, terms) in enumerate(characteristic.terms_by_kernels.items()):
        for number, kernel in enumerate(chain):
            spread = delay_spread(kernel, line)
            mass = (
                np.minimum(spread.mass, table.transfers[index][number].bound(line)) if table else spread.mass
            )
            sizes[:, terms] *= np.reshape(mass, (-1, 1))
            delays[terms] += spread.typical
    absolute = entries._replace(coefficients=np.abs(entries.coefficients))
    majorant[:, entries.rows, entries.columns] += absolute.sums(sizes)
    matters = sizes.max(axis=0)[entries.terms] * absolute.coefficients > _NEGLIGIBLE_TERM
    return majorant, float(delays[entries.terms][matters].max(initial=0.0))


def _has_positive_pivots(matrices: np.ndarray) -> np.ndarray:
    """For each of a stack of matrices, by Gaussian elimination with no exchange of rows."""
    positive = np.ones(len(matrices), bool)
    # With the stack along the last axis, each operation runs over contiguous numbers.
    rest = matrices.transpose(1, 2, 0).copy()
    while len(rest):
        positive &= rest[0, 0] > 0
        rest[1:, 1:] -= rest[1:, :1] / np.where(positive, rest[0, 0], np.inf) * rest[:1, 1:]
        rest = rest[1:, 1:]
    return positive


def near_axis(characteristic: Characteristic) -> float:
    """The Re s of a line a little to the left of the imaginary axis, to the right of which roots are few."""
    if not characteristic.delayed:
        return -np.inf
    bounds = root_bounds(characteristic, np.arange(len(characteristic.wavevectors)), 0.0)
    decays = -characteristic.local_rates(np.zeros(1, int))
    decay = decays[decays > 0].min(initial=np.inf)
    # A decay that is all but absent sets no scale, and nor does a coupling.
    slowest = min(max(decay, bounds.height.max()), 1 / bounds.delay if bounds.delay else 1.0)
    slowest = min(slowest, max(decay, slowest / 16))
    # A power of 2 lets nearby states share their tables, and the odd factor keeps the line off round roots.
    return -0.26371 * 2 ** np.floor(np.log2(slowest))
