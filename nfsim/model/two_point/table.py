"""Any two-point kernel as a table of edges.

An edge's weight is the kernel's integral over the sender's cell, which is of second order. Where the delay
varies within the cell, the pair gets two edges, which match its first three moments. On a ring, a smooth
weight whose delay does not vary so is integrated against the field's interpolant, as in `stencil.py`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nfsim.errors import SpecError
from nfsim.model.distribution import joint_rule, resolved
from nfsim.model.edges import Edges
from nfsim.model.formula import Formula
from nfsim.model.grid import Axis
from nfsim.model.nodes import ONE, ZERO, walk
from nfsim.model.pointwise import STEPS
from nfsim.model.two_point.cells import (
    NODES_NEAR_ZERO,
    ORDERS,
    QuadratureNodes,
    integrated_lines,
    quadrature_nodes,
)
from nfsim.model.two_point.kernel import DIFFERENCE, FROM, TO, TwoPointKernel, names_in, offset_names
from nfsim.model.two_point.pairs import PairList, cells_within, for_each_choice, most_pairs, pairs_into
from nfsim.model.two_point.reach import reach
from nfsim.numerics.quadrature import gauss, lagrange
from nfsim.resources import usable_memory
from nfsim.text import size_text

#: The values of the weight that are computed at once, which bounds the memory.
_BLOCK = 1 << 19
#: What a run needs for an edge, with the engine's own tables: without delays, and with them.
_BYTES_AN_EDGE, _BYTES_A_DELAYED_EDGE = 24, 64
#: The rows from which the size of a large table is estimated.
_TRIED_ROWS = 16
#: An integrated weight below this share of all that its receiver gets is the quadrature's own error.
_NEGLIGIBLE = 1e-15
#: Delays within a cell count as one if their deviation is below this share of their mean, which is rounding.
_ONE_DELAY = 1e-12
#: Where a weight does not reach round a ring, the field is interpolated from so many points to each side.
_INTERPOLATION_REACH = 6
#: By the number of rings, the places along each side of a cell at which the interpolant is read.
_PLACES = {1: 12, 2: 4, 3: 3}


class EdgeRows(NamedTuple):
    """Edges in the order of their targets."""

    targets: np.ndarray
    sources: np.ndarray
    weights: np.ndarray
    delays: np.ndarray


def edge_table(kernel: TwoPointKernel) -> Edges:
    """For a simplified kernel, apart from `normalize`. A weight of 0 makes no edge, whatever its delay."""
    if kernel.weight_formula.node is ZERO:
        return Edges(kernel.grid.names, np.zeros(kernel.points + 1, int), np.empty(0, np.int32), np.empty(0))
    reaches = {axis.name: reach(kernel, axis) for axis in kernel.grid.among(kernel.along)}
    kernel = _with_fitted_distributions(kernel, reaches)
    lines, rings = integrated_lines(kernel), interpolated_rings(kernel)
    pairs = most_pairs(kernel, reaches) * len(joint_rule(kernel.over, kernel.place))
    _check_size(kernel, reaches, 2 * pairs)
    values = pairs
    if lines:
        cells = most_pairs(replace(kernel, along=tuple(line.name for line in lines)), reaches)
        values = pairs * ORDERS[len(lines)] ** len(lines) + pairs // cells * NODES_NEAR_ZERO[len(lines)]
    step = max(1, _BLOCK // values)

    counts = np.zeros(kernel.points + 1, dtype=np.int64)
    sources, weights, delays = [], [], []
    for first in range(0, kernel.points, step):
        targets = np.arange(first, min(first + step, kernel.points))
        rows = _rows(kernel, targets, reaches, rings)
        counts[targets + 1] = np.bincount(rows.targets - first, minlength=len(targets))
        sources.append(rows.sources.astype(np.int32))
        weights.append(rows.weights)
        if kernel.delay_formula.node is not ZERO:
            delays.append(rows.delays)
    is_delayed = any(block.any() for block in delays)
    return Edges(
        kernel.grid.names,
        np.cumsum(counts),
        _joined(sources),
        _joined(weights),
        _joined(delays) if is_delayed else None,
    )


def edges_into(kernel: TwoPointKernel, targets: np.ndarray) -> EdgeRows:
    """Some rows of the table. The targets must ascend."""
    reaches = {axis.name: reach(kernel, axis) for axis in kernel.grid.among(kernel.along)}
    return _rows(kernel, targets, reaches, interpolated_rings(kernel))


def _joined(blocks: list[np.ndarray]) -> np.ndarray:
    """It empties the list, so that only one column of the table is ever held twice."""
    joined = np.concatenate(blocks)
    blocks.clear()
    return joined


def _check_size(kernel: TwoPointKernel, reaches: Mapping[str, float], most_in_a_row: int) -> None:
    each = _BYTES_AN_EDGE if kernel.delay_formula.node is ZERO else _BYTES_A_DELAYED_EDGE
    room = 0.9 * usable_memory()
    if each * most_in_a_row * kernel.points <= room:
        return
    count = float(most_in_a_row * kernel.points)
    # Even one row may be too long to try.
    if most_in_a_row <= 8 * _BLOCK:
        lengths = []
        for target in np.random.default_rng(0).integers(kernel.points, size=(_TRIED_ROWS, 1)):
            lengths.append(len(_rows(kernel, target, reaches, interpolated_rings(kernel)).sources))
            if each * kernel.points * sum(lengths) / _TRIED_ROWS > room:  # whatever the others hold
                break
        count = kernel.points * float(np.mean(lengths))
    if each * count > room:
        remedies = "use fewer `points` or a weight of shorter reach"
        if kernel.lines:
            remedies += ", or write it as a convolution between factors, a(x_to) * w(x) * b(x_from)"
        cause = f"its table of about {count:.2g} edges needs {size_text(each * count)} of memory"
        raise SpecError(f"{cause}, and there are {size_text(usable_memory())}; {remedies}", kernel.place)


def _with_fitted_distributions(kernel: TwoPointKernel, reaches: Mapping[str, float]) -> TwoPointKernel:
    """With rules for the `over` variables that resolve the delay and the weight, each at a typical pair."""
    if all(over.discrete for over in kernel.over):
        return kernel
    pairs = pairs_into(kernel, np.unique(np.linspace(0, kernel.points - 1, 8).astype(int)), reaches)
    at = {**pairs.at, **{name + DIFFERENCE: offsets for name, offsets in pairs.at.items()}}
    for end, points in ((TO, pairs.targets), (FROM, pairs.sources)):
        for index, (name, axis) in enumerate(kernel.names_at(end).items()):
            at[name] = axis.coordinates[kernel.index_along(index, points)]
    means = {over.name: float(np.dot(*over.rule(1))) for over in kernel.over}
    overs, weights = kernel.over, kernel.weight_formula(at | means) * pairs.volumes
    with np.errstate(all="ignore"):
        for formula, sizes in (
            (kernel.delay_formula, weights * kernel.delay_formula(at | means)),
            (kernel.weight_formula, weights),
        ):
            typical = np.argmax(np.where(np.isfinite(sizes), np.abs(sizes), -1))
            overs = resolved(overs, formula, tuple((name, float(one[typical])) for name, one in at.items()))
    return replace(kernel, over=overs)


def _delay_varies_in_cells(kernel: TwoPointKernel) -> bool:
    used = names_in(kernel.delay_formula.node)
    return any(used & offset_names(line.name) for line in integrated_lines(kernel))


def interpolated_rings(kernel: TwoPointKernel) -> tuple[Axis, ...]:
    """The rings along which the field is interpolated. A jump would make the interpolant's weights ring."""
    lines = integrated_lines(kernel)
    of_senders = {name for line in lines for name in (line.name + FROM, *offset_names(line.name))}
    steps = [
        node for node in walk([kernel.weight_formula.node, kernel.delay_formula.node]) if node.op in STEPS
    ]
    if _delay_varies_in_cells(kernel) or names_in(*steps) & of_senders:
        return ()
    # The interpolant draws on senders whose own weight is 0, and whose delay need then be no number.
    if "data" in kernel.delay_formula.node.ops and names_in(kernel.delay_formula.node) & of_senders:
        return ()
    return tuple(line for line in lines if line.periodic)


def _rows(
    kernel: TwoPointKernel, targets: np.ndarray, reaches: Mapping[str, float], rings: Sequence[Axis]
) -> EdgeRows:
    """The edges into some targets."""
    pairs = pairs_into(kernel, targets, reaches)
    chosen = for_each_choice(kernel, pairs)
    if not len(pairs):
        return EdgeRows(pairs.targets, pairs.sources, pairs.volumes, pairs.volumes)
    nodes = quadrature_nodes(kernel, chosen, [ring.name for ring in rings])
    choices = len(chosen) // len(pairs)
    if kernel.delay_formula.uses("over"):
        pairs = chosen
    else:  # The choices of one pair share its edge.
        nodes, choices = replace(nodes, owners=nodes.owners // choices), 1
    if rings:
        rows = _interpolated(kernel, pairs, nodes, rings, reaches)
    elif _delay_varies_in_cells(kernel):
        rows = _two_edges_each(pairs, nodes)
    else:
        delays = np.zeros(len(pairs))
        np.maximum.at(delays, nodes.owners, nodes.delays.max(axis=1))
        rows = EdgeRows(pairs.targets, pairs.sources, _sums(nodes, nodes.masses, len(pairs)), delays)
    sizes, least = np.abs(rows.weights), np.zeros(1)
    if integrated_lines(kernel):
        least = _NEGLIGIBLE * np.bincount(rows.targets - targets[0], sizes)[rows.targets - targets[0]]
    return EdgeRows(*(column[sizes > least] for column in rows))


def _sums(nodes: QuadratureNodes, values: np.ndarray, pairs: int) -> np.ndarray:
    """For each pair, the sum of values at its nodes."""
    return np.bincount(nodes.owners, values.sum(axis=1), pairs)


def _two_edges_each(pairs: PairList, nodes: QuadratureNodes) -> EdgeRows:
    """Gauss's rule of two points for the distribution of each pair's delays, by the size of the weight.

    With the deviation s and the skewness 2 k, the points lie at the mean + s (k ± sqrt(1 + k²)). Each node's
    mass is shared between them linearly, which is right for a weight that changes sign too.
    """
    count, sizes = len(pairs), np.abs(nodes.masses)
    totals = _sums(nodes, sizes, count)
    shares = sizes / np.where(totals > 0, totals, 1.0)[nodes.owners, None]
    means = _sums(nodes, shares * nodes.delays, count)
    excess = nodes.delays - means[nodes.owners, None]
    variances = _sums(nodes, shares * excess * excess, count)
    is_spread = variances > (_ONE_DELAY * means) ** 2
    variances = np.where(is_spread, variances, 1.0)
    centres = _sums(nodes, shares * excess * excess * excess, count) / (2 * variances)
    radii = np.sqrt(variances + centres**2)
    early, late = np.where(is_spread, [centres - radii, centres + radii], 0.0)
    masses = _sums(nodes, nodes.masses, count)
    late_masses = np.where(
        is_spread, (_sums(nodes, nodes.masses * excess, count) - early * masses) / (2 * radii), 0.0
    )
    return EdgeRows(
        np.repeat(pairs.targets, 2),
        np.repeat(pairs.sources, 2),
        np.stack([masses - late_masses, late_masses], axis=1).ravel(),
        np.maximum(np.stack([means + early, means + late], axis=1).ravel(), 0.0),
    )


def _interpolated(
    kernel: TwoPointKernel,
    pairs: PairList,
    nodes: QuadratureNodes,
    rings: Sequence[Axis],
    reaches: Mapping[str, float],
) -> EdgeRows:
    """The integrals of the weight against the function that interpolates each sender's value along the rings.

    Pairs that differ along the rings alone form a *window*. The weight is reduced to its Legendre moments
    in each cell, and an FFT over the window then shares those among the senders about the cell.
    """
    lines, grid = integrated_lines(kernel), kernel.grid
    sizes = [
        min(ring.points, 2 * (cells_within(kernel, ring, reaches[ring.name]) + _INTERPOLATION_REACH) + 1)
        for ring in rings
    ]
    strides = [kernel.stride(grid.index(ring.name)) for ring in rings]
    elsewhere = pairs.sources - sum(
        stride * kernel.index_along(grid.index(ring.name), pairs.sources)
        for ring, stride in zip(rings, strides, strict=True)
    )
    _, window_of = np.unique(pairs.targets * kernel.points + elsewhere, return_inverse=True)
    choices = len(joint_rule(kernel.over, kernel.place)) if kernel.delay_formula.uses("over") else 1
    window_of = window_of * choices + np.arange(len(pairs)) % choices
    first_pairs = np.unique(window_of, return_index=True)[1]

    places = gauss(_PLACES[len(rings)])[0] - 0.5
    slots, powers = window_of[nodes.owners, None], []
    for ring, size in zip(rings, sizes, strict=True):
        cells = np.round(pairs.at[ring.name] / ring.spacing).astype(int)[nodes.owners, None]
        slots = (slots * size + cells % size)[:, :, None] * len(places) + np.arange(len(places))
        slots = slots.reshape(len(slots), -1)
        within = nodes.offsets[lines.index(ring)] / ring.spacing - cells
        powers.append(np.polynomial.legendre.legvander(2 * within, len(places) - 1))
    degrees = "pqr"[: len(rings)]
    moments = np.einsum(f"bn,{','.join('bn' + p for p in degrees)}->b{degrees}", nodes.masses, *powers)
    shape = [len(first_pairs), *(n for size in sizes for n in (size, len(places)))]
    weights = np.bincount(slots.ravel(), moments.ravel(), math.prod(shape)).reshape(shape)
    for index in reversed(range(len(rings))):
        weights = _shared_out(weights, 2 * index + 1, places, sizes[index] == rings[index].points)

    windows, *slots_along = np.nonzero(weights)
    found = pairs[first_pairs[windows]]
    sources = elsewhere[first_pairs[windows]]
    for ring, size, stride, slot in zip(rings, sizes, strides, slots_along, strict=True):
        cells = (slot + size // 2) % size - size // 2
        sources = sources + stride * (
            (kernel.index_along(grid.index(ring.name), found.targets) - cells) % ring.points
        )
    found = replace(found, sources=sources)
    return EdgeRows(found.targets, sources, weights[weights != 0], _delays_of(kernel, found))


def _shared_out(moments: np.ndarray, dimension: int, places: np.ndarray, is_whole_ring: bool) -> np.ndarray:
    """From moments by cell and, in the next dimension, by degree, to weights on the cells' own points.

    Round a whole ring the interpolation is trigonometric, and else by a polynomial.
    """
    size = moments.shape[dimension]
    turns = np.fft.rfftfreq(size)
    if is_whole_ring:
        phases = np.exp(-2j * np.pi * np.outer(turns, places))
    else:
        near = np.arange(-_INTERPOLATION_REACH, _INTERPOLATION_REACH + 1.0)
        phases = np.exp(-2j * np.pi * np.outer(turns, near)) @ lagrange(near, places).T
    phases = np.einsum(
        "kq,pq->kp", phases, np.linalg.inv(np.polynomial.legendre.legvander(2 * places, len(places) - 1))
    )
    modes = np.moveaxis(np.fft.rfft(moments, axis=dimension), (dimension, dimension + 1), (-2, -1))
    return np.moveaxis(np.fft.irfft((modes * phases).sum(axis=-1), size), -1, dimension)


def _delays_of(kernel: TwoPointKernel, pairs: PairList) -> np.ndarray:
    """For a delay that is the same throughout a cell. It is checked as that of any other edge is."""
    if kernel.delay_formula.node is ZERO:
        return np.zeros(len(pairs))
    unweighted = replace(kernel, weight_formula=Formula(ONE), sampled=True)
    return quadrature_nodes(unweighted, pairs, ()).delays[:, 0]
