"""Two-point kernels that the grid does not resolve, and how far they reach."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from nfsim.errors import SpecError
from nfsim.model import Axis, Model, Node
from nfsim.model.edges import Edges
from nfsim.model.formula import Formula
from nfsim.model.nodes import ZERO
from nfsim.model.operators import Connectivity
from nfsim.model.two_point.cells import integrated_lines
from nfsim.model.two_point.kernel import FROM, TwoPointKernel, names_in
from nfsim.model.two_point.table import interpolated_rings, weights_into
from nfsim.runner.checks.fields import TOLERATED, kernel_distances
from nfsim.warning import ResultWarning

#: A kernel is compared with itself on a grid so many times finer. An odd number puts no new point midway.
_FINER = 3
#: For at most so many receivers, with so many senders on that grid in all.
_MOST_RECEIVERS, _MOST_PAIRS = 16, 200_000
#: The edges from which a table's reach is estimated.
_MOST_EDGES = 100_000


def connectivities(model: Model) -> list[Connectivity]:
    return [operator for operator in model.operators() if isinstance(operator, Connectivity)]


def missampled_senders(model: Model) -> Iterator[ResultWarning]:
    """The weight is integrated over the offset, but x_from by itself is read at the grid's points."""
    for name, whole in {one.node.ref: one.grid_map for one in connectivities(model)}.items():
        kernel = replace(whole.kernel, delay_formula=Formula(ZERO), normalize=False)
        used = names_in(kernel.weight_formula.node)
        lines = tuple(line for line in kernel.lines if kernel.sampled or line.name + FROM in used)
        if not lines or (kernel.sampled and whole.kernel.normalize):
            continue
        if (error := _mass_error(kernel, lines)) > TOLERATED:
            text = f"the sum of the kernel {name} over the grid misses its integral by about {error:.1%}"
            if kernel.sampled:
                yield ResultWarning(
                    "sampled-kernel", f"{text}. Remove `quadrature: sampled`, or raise the number of points"
                )
            else:
                axis = lines[0].name
                remedy = f"Raise domain.{axis}.points, or write what is narrow in terms of the offset {axis}"
                yield ResultWarning(
                    "unresolved-kernel", f"{text}, since it varies too quickly with {axis}{FROM}. {remedy}"
                )


@lru_cache(maxsize=32)
def _mass_error(kernel: TwoPointKernel, lines: tuple[Axis, ...]) -> float:
    """The most that a finer grid changes what a receiver gets, as a share of the largest integral of |w|.

    The receivers lie away from the ends, where a narrow kernel rightly differs between grids.
    """
    finer = [replace(line, points=line.points + (_FINER - 1) * line.intervals) for line in lines]
    fine = replace(kernel, axes=kernel.grid.with_axes(finer).axes)
    count = min(max(_MOST_PAIRS // fine.grid.size(kernel.along), 1), _MOST_RECEIVERS)
    shares = np.random.default_rng(0).random((len(kernel.axes), count))
    indices = [
        ((0.2 + 0.6 * share if axis in kernel.lines else share) * axis.points).astype(int)
        for axis, share in zip(kernel.axes, shares, strict=True)
    ]
    refined = [
        index * (_FINER if axis in lines else 1) for axis, index in zip(kernel.axes, indices, strict=True)
    ]
    try:
        coarse_rows = weights_into(kernel, np.ravel_multi_index(indices, kernel.grid.shape()))
        fine_rows = weights_into(fine, np.ravel_multi_index(refined, fine.grid.shape()))
    except SpecError:  # It has no values between the points, as an array has none.
        return 0.0
    errors = [abs(a.sum() - b.sum()) for a, b in zip(coarse_rows, fine_rows, strict=True)]
    size = max(np.abs(row).sum() for row in (*coarse_rows, *fine_rows))
    return float(max(errors) / size) if size else 0.0


def kernel_reaches(model: Model, axis: str, share: float) -> list[float]:
    """For each kernel along the line, the distance beyond which this share of |w| lies."""
    return kernel_distances(model, axis, share) + _table_distances(model, axis, share)


def _table_distances(model: Model, axis: str, share: float) -> list[float]:
    maps = [operator.grid_map for operator in connectivities(model)]
    return [
        _table_distance(one.kernel, one.table, axis, share)
        for one in maps
        if one.terms is None and axis in one.kernel.along and one.table.count
    ]


def _table_distance(kernel: TwoPointKernel, edges: Edges, axis: str, share: float) -> float:
    chosen = np.arange(edges.count)
    if edges.count > _MOST_EDGES:
        chosen = np.random.default_rng(0).integers(edges.count, size=_MOST_EDGES)
    line, index = kernel.grid.line(axis), kernel.grid.index(axis)
    targets = np.searchsorted(edges.starts, chosen, side="right") - 1
    cells = np.abs(kernel.index_along(index, targets) - kernel.index_along(index, edges.sources[chosen]))
    if line.periodic:
        cells = np.minimum(cells, line.points - cells)
    within = np.cumsum(np.bincount(cells, np.abs(edges.weights[chosen])))
    return float(within.searchsorted((1 - share) * within[-1]) * line.spacing)


def second_order_on_ring(model: Model, ring: Axis) -> list[Node]:
    """The calls whose tables take the field as constant in each cell of the ring."""
    return [
        operator.node
        for operator in connectivities(model)
        if operator.grid_map.terms is None
        and ring in integrated_lines(operator.grid_map.kernel)
        and not interpolated_rings(operator.grid_map.kernel)
    ]


def fills_axis(model: Model, axis: Axis, share: float) -> bool:
    """Whether a kernel differs from place to place and reaches across the axis, whose ends are then meant."""
    varies = not all(operator.is_same_along(axis.name) for operator in connectivities(model))
    return varies and max(kernel_reaches(model, axis.name, share), default=0.0) > axis.length / 2
