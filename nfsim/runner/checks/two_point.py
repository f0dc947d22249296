"""Two-point kernels that the grid does not resolve, and how far they reach."""

from collections.abc import Iterator, Sequence

import numpy as np

from nfsim.model import Axis, Model, Node
from nfsim.model.edges import Edges
from nfsim.model.operators import Connectivity
from nfsim.model.two_point.cells import integrated_lines
from nfsim.model.two_point.kernel import FROM, TwoPointKernel
from nfsim.model.two_point.sampling_error import SamplingError, sampling_error, senders_read
from nfsim.model.two_point.table import interpolated_rings
from nfsim.runner.checks.fields import TOLERATED, kernel_distances
from nfsim.warning import ResultWarning

#: The edges from which a table's reach is estimated.
_MOST_EDGES = 100_000


def connectivities(model: Model) -> list[Connectivity]:
    return [operator for operator in model.operators() if isinstance(operator, Connectivity)]


def missampled_senders(model: Model) -> Iterator[ResultWarning]:
    """The weight is integrated over the offset, but x_from by itself is read at the grid's points."""
    for name, kernel in {one.node.ref: one.grid_map.kernel for one in connectivities(model)}.items():
        if kernel.sampled:
            if kernel.lines and not kernel.normalize:
                yield from _sampled_kernel(name, kernel)
            continue
        for formula, of_delay in ((kernel.weight_formula, False), (kernel.delay_formula, True)):
            lines = senders_read(kernel, formula)
            if lines and (error := sampling_error(kernel, of_delay)).share > TOLERATED:
                yield _unresolved_kernel(name, kernel, lines, error, of_delay)
                break


def _sampled_kernel(name: str, kernel: TwoPointKernel) -> Iterator[ResultWarning]:
    if (share := sampling_error(kernel, False).share) > TOLERATED:
        text = f"the sum of the kernel {name} over the grid misses its integral by about {share:.1%}"
        remedy = "Remove `quadrature: sampled`, or raise the number of points"
        yield ResultWarning("sampled-kernel", f"{text}. {remedy}")


def _unresolved_kernel(
    name: str, kernel: TwoPointKernel, lines: Sequence[Axis], error: SamplingError, of_delay: bool
) -> ResultWarning:
    if of_delay:
        text = f"the mean delay of the kernel {name} over the grid is off"
    else:
        text = f"the sum of the kernel {name} over the grid misses its integral"
    text += f" by about {error.share:.1%} at {kernel.pair_in_words(error.receiver)}"
    cause = "it varies too quickly with " + " or ".join(line.name + FROM for line in lines)
    for ring in (line for line in lines if line.periodic):
        if kernel.index_along(kernel.grid.index(ring.name), np.array(error.receiver)) in (0, ring.points - 1):
            cause += f", or jumps where the ends of the ring {ring.name} meet"
    points = " or ".join(f"domain.{line.name}.points" for line in lines)
    remedy = f"Raise {points}, or write a jump with H and what is narrow in terms of the offset"
    return ResultWarning("unresolved-kernel", f"{text}, since {cause}. {remedy}")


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
