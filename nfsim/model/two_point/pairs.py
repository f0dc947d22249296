"""A two-point kernel on the grid: the edges between its points."""

import math
from functools import lru_cache

import numpy as np

from nfsim.errors import SpecError
from nfsim.model.edges import Edges
from nfsim.model.grid import Axis
from nfsim.model.space import Pairs, Space
from nfsim.model.two_point.kernel import FROM, TO, TwoPointKernel
from nfsim.numerics.quadrature import ragged

#: The pairs that are computed at once, which bounds the memory.
_BLOCK = 1 << 18


def _pairs(axis: Space, targets: np.ndarray, acts: bool) -> Pairs:
    ones = np.ones(len(targets))
    if not acts:
        return Pairs(ones.astype(int), targets, axis.coordinates[targets], ones)
    pairs = axis.pairs(targets, math.inf)
    if isinstance(axis, Axis) and axis.periodic:
        return pairs._replace(offsets=(pairs.offsets + axis.length / 2) % axis.length - axis.length / 2)
    return pairs


@lru_cache(maxsize=4)
def edges_of(kernel: TwoPointKernel) -> Edges:
    """An edge for each pair of points whose weight is not 0."""
    if kernel.over or kernel.normalize or kernel.periodize:
        raise SpecError("a two-point kernel takes no `over`, `normalize` or `periodize`", kernel.place)
    points = math.prod(kernel.shape)
    rows, blocks = max(1, _BLOCK // points), []
    for first in range(0, points, rows):
        targets = np.arange(first, min(first + rows, points))
        sources, volumes = np.zeros(len(targets), dtype=np.int32), np.ones(len(targets))
        at: dict[str, np.ndarray] = {}
        for index, axis in enumerate(kernel.axes):
            own = np.unravel_index(targets, kernel.shape)[index]
            pairs = _pairs(axis, own, axis.name in kernel.along)
            parent = ragged(pairs.counts)[0]
            at = {name: values[parent] for name, values in at.items()}
            at[axis.name], at[axis.name + TO] = pairs.offsets, axis.coordinates[own][parent]
            at[axis.name + FROM] = axis.coordinates[pairs.sources]
            targets, volumes = targets[parent], volumes[parent] * pairs.volumes
            sources = sources[parent] * axis.points + pairs.sources
        weights = kernel.weight_formula(at) * volumes
        delays = np.broadcast_to(kernel.delay_formula(at), weights.shape)
        kept = weights != 0
        if not (np.isfinite(weights).all() and np.all((delays[kept] >= 0) & np.isfinite(delays[kept]))):
            raise SpecError("weights and delays must be finite, and delays not negative", kernel.place)
        blocks.append((targets[kept], sources[kept].astype(np.int32), weights[kept], delays[kept]))
    targets, sources, weights, delays = map(np.concatenate, zip(*blocks, strict=True))
    starts = np.searchsorted(targets, np.arange(points + 1))
    return Edges(kernel.names, starts, sources, weights, delays if delays.any() else None)
