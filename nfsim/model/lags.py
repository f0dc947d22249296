"""Delays that depend on distance or are distributed, as multipliers on a history kept at even lags."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from nfsim.model.kernel import Kernel
from nfsim.model.stencil import stencil
from nfsim.numerics.quadrature import lagrange

#: The share of the kernel's absolute mass, at its longest delays, that is read at a shorter one.
NEGLIGIBLE = 1e-9
#: Beyond this many pairs of an offset and a value of the `over` variables, their rules are coarsened.
_MOST_NODES = 20_000_000

#: From delays in steps to entries: which delay each is for, its first row, and its weights on four rows.
RowWeights = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]


def _weighted_delays(kernel: Kernel, panels: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Batches of the stencil's points under the `over` variables' values: point, mass and delay."""
    rule = stencil(kernel)
    for masses, delays in kernel.fibres(list(rule.offsets), rule.volumes, panels, 500_000):
        carried = masses != 0
        yield np.nonzero(carried)[1], masses[carried], delays[carried]


@lru_cache(maxsize=32)
def longest_delay(kernel: Kernel) -> float:
    """The delay beyond which the kernel's mass is negligible."""
    batches = list(_weighted_delays(kernel, 4))
    masses, delays = (np.concatenate([batch[i] for batch in batches]) for i in (1, 2))
    if not len(delays):
        return 0.0
    order = np.argsort(-delays)
    beyond = np.cumsum(np.abs(masses[order]))
    cut = np.searchsorted(beyond, NEGLIGIBLE * beyond[-1])
    # Quadrature nodes stop short of the ends, so where nothing is cut off, leave room for finer rules.
    return float(delays[order[cut]]) * (1.1 if any(not over.discrete for over in kernel.over) else 1.0)


def centred(lags: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cubic interpolation between the four nearest rows, of which row 0 is the newest."""
    first = np.maximum(np.floor(lags) - 1, 0)
    return np.arange(len(lags)), first.astype(np.int64), lagrange(np.arange(4.0), lags - first)


def lag_multipliers(
    kernel: Kernel, dt: float, row_weights: RowWeights = centred, half: bool = False
) -> Iterator[np.ndarray]:
    """For each row of the history, what multiplies its Fourier modes.

    The rows add up to the steady multiplier.

    Interpolation in time and the mean over `over` are folded in, so neither costs anything in a run.
    """
    import scipy.sparse

    rule, longest = stencil(kernel), longest_delay(kernel)
    # Panels a few steps long; where the delay also varies with distance, the integral over that smooths it.
    panels = min(max(2, math.ceil(longest / dt / 8)), 2000)
    if kernel.delay_formula.uses("axis") and panels > 6:
        unsmoothed = np.ptp([kernel.delay([0.0] * len(kernel.axes), over) for over, _ in kernel.choices(1)])
        panels = min(panels, max(6, math.ceil(np.nan_to_num(unsmoothed, posinf=0) / dt / 8)))
    most = min(200_000, _MOST_NODES // len(rule.volumes))
    while panels > 2 and math.prod(len(over.rule(panels)[0]) for over in kernel.over) > most:
        panels = max(2, panels * 3 // 4)
    shape = (len(rule.volumes), int(longest / dt) + 16)
    table = scipy.sparse.csr_array(shape)
    for points, masses, delays in _weighted_delays(kernel, panels):
        which, first, weights = row_weights(np.minimum(delays, longest) / dt)
        rows = first[:, None] + np.arange(4)
        entries = (masses[which, None] * weights).ravel(), (np.repeat(points[which], 4), rows.ravel())
        part = scipy.sparse.csr_array(entries, shape=shape)
        table = table + part if table.nnz else part
    spread = scipy.sparse.csr_array(
        (rule.shares, (rule.slots, rule.points)), shape=(rule.slot_count, shape[0])
    )
    columns = (spread @ table).tocsc()
    for row in range(max(1, np.flatnonzero(np.diff(columns.indptr)).max(initial=0) + 1)):
        span = slice(*columns.indptr[row : row + 2])
        yield rule.transform(np.bincount(columns.indices[span], columns.data[span], rule.slot_count), half)


@lru_cache(maxsize=4)
def lag_rows(kernel: Kernel, dt: float) -> tuple[np.ndarray, ...]:
    """`lag_multipliers`, kept for a reader that comes back to them."""
    return tuple(lag_multipliers(kernel, dt))
