"""Delays that depend on distance or are distributed, as multipliers on a history kept at even lags."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nfsim.model.distribution import MOST_CHOICES
from nfsim.model.kernel import Kernel
from nfsim.model.stencil import Stencil, stencil
from nfsim.numerics.quadrature import lagrange

if TYPE_CHECKING:
    import scipy.sparse

#: The share of the kernel's absolute mass, at its longest delays, that is read at a shorter one.
_NEGLIGIBLE_TAIL = 1e-9
#: Beyond this many pairs of an offset and a value of the `over` variables, their rules are coarsened.
_MOST_NODES = 20_000_000
#: The nodes that are computed at once, which bounds the memory.
_BATCH = 500_000
#: The nodes of a density stop short of its ends, and a finer rule's go further. This factor leaves them room.
_ROOM_FOR_FINER_RULES = 1.1
#: A panel of a distribution spans about this many time steps of delay.
_STEPS_PER_PANEL = 8

#: From delays in steps to entries: which delay each is for, its first row, and its weights on four rows.
RowWeights = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]


class _Nodes(NamedTuple):
    """Quadrature nodes that carry mass: each is a point of the stencil, under a choice of `over`."""

    points: np.ndarray
    masses: np.ndarray
    delays: np.ndarray


def _node_batches(kernel: Kernel, panels: int) -> Iterator[_Nodes]:
    rule = stencil(kernel)
    for masses, delays in kernel.masses_and_delays(list(rule.offsets), rule.volumes, panels, _BATCH):
        carried = masses != 0
        yield _Nodes(np.nonzero(carried)[1], masses[carried], delays[carried])


@lru_cache(maxsize=32)
def longest_delay(kernel: Kernel) -> float:
    """The delay beyond which the kernel's mass is negligible."""
    batches = list(_node_batches(kernel, panels=4))
    masses = np.concatenate([batch.masses for batch in batches])
    delays = np.concatenate([batch.delays for batch in batches])
    if not len(delays):
        return 0.0
    order = np.argsort(-delays)
    beyond = np.cumsum(np.abs(masses[order]))
    cut = np.searchsorted(beyond, _NEGLIGIBLE_TAIL * beyond[-1])
    longest = float(delays[order[cut]])
    if all(over.discrete for over in kernel.over):
        return longest
    return longest * _ROOM_FOR_FINER_RULES


def centred(lags: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cubic interpolation between the four nearest rows, of which row 0 is the newest."""
    first = np.maximum(np.floor(lags) - 1, 0)
    return np.arange(len(lags)), first.astype(np.int64), lagrange(np.arange(4.0), lags - first)


def _panel_count(kernel: Kernel, dt: float) -> int:
    """How many panels each distribution needs for its delays to be resolved by steps of `dt`."""
    panels = min(max(2, math.ceil(longest_delay(kernel) / dt / _STEPS_PER_PANEL)), 2000)
    if kernel.delay_formula.uses("axis") and panels > 6:
        # The integral over distance smooths the delays, all but their spread at distance 0.
        unsmoothed = np.ptp([kernel.delay([0.0] * len(kernel.axes), over) for over, _ in kernel.choices(1)])
        panels = min(panels, max(6, math.ceil(np.nan_to_num(unsmoothed, posinf=0) / dt / _STEPS_PER_PANEL)))
    most = min(MOST_CHOICES, _MOST_NODES // len(stencil(kernel).volumes))
    while panels > 2 and math.prod(len(over.rule(panels)[0]) for over in kernel.over) > most:
        panels = max(2, panels * 3 // 4)
    return panels


@dataclass(frozen=True, eq=False)
class LagMasses:
    """The mass that each slot of a kernel's stencil takes from each row of a history, as a sparse matrix."""

    rule: Stencil
    columns: "scipy.sparse.csc_array"

    @cached_property
    def _used(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.columns.indptr))

    @cached_property
    def count(self) -> int:
        """The rows up to the last that has any mass, and at least one."""
        return int(self._used.max(initial=0)) + 1

    def next_row(self, row: int) -> int:
        """The first from this one on that has any mass, or else `count`."""
        index = np.searchsorted(self._used, row)
        return int(self._used[index]) if index < len(self._used) else self.count

    def multiplier(self, row: int, half: bool = False) -> np.ndarray:
        """`half` lays it out as `rfftn` does."""
        columns, span = self.columns, slice(*self.columns.indptr[row : row + 2])
        slots = np.bincount(columns.indices[span], columns.data[span], self.rule.slot_count)
        return self.rule.transform(slots, half)


def lag_masses(kernel: Kernel, dt: float, row_weights: RowWeights, longest: float) -> LagMasses:
    """Delays beyond `longest` are read at that.

    Interpolation in time, by `row_weights`, and the mean over `over` are folded in, so neither costs anything
    in a run.
    """
    import scipy.sparse

    rule, panels = stencil(kernel), _panel_count(kernel, dt)
    shape = (len(rule.volumes), int(longest / dt) + 16)
    # The mass that each point of the stencil takes from each row.
    table = scipy.sparse.csr_array(shape)
    for points, masses, delays in _node_batches(kernel, panels):
        which, first, weights = row_weights(np.minimum(delays, longest) / dt)
        rows = first[:, None] + np.arange(4)
        entries = (masses[which, None] * weights).ravel(), (np.repeat(points[which], 4), rows.ravel())
        part = scipy.sparse.csr_array(entries, shape=shape)
        table = table + part if table.nnz else part
    spread = scipy.sparse.csr_array(
        (rule.shares, (rule.slots, rule.points)), shape=(rule.slot_count, shape[0])
    )
    return LagMasses(rule, (spread @ table).tocsc())


def lag_multipliers(kernel: Kernel, dt: float) -> Iterator[np.ndarray]:
    """The multipliers M_j in conv(w, f)(k, t) = sum_j M_j(k) f(k, t - j dt), for the rows j = 0, 1, ...

    They add up to the steady multiplier.
    """
    masses = lag_masses(kernel, dt, centred, longest_delay(kernel))
    return map(masses.multiplier, range(masses.count))


@lru_cache(maxsize=4)
def lag_rows(kernel: Kernel, dt: float) -> tuple[np.ndarray, ...]:
    """`lag_multipliers`, kept for a reader that comes back to them."""
    return tuple(lag_multipliers(kernel, dt))
