"""The error of reading x_from at the grid's points, found by integrating over it too for some receivers."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nfsim.errors import SpecError
from nfsim.model.formula import Formula
from nfsim.model.grid import Axis
from nfsim.model.nodes import ZERO, Node, walk
from nfsim.model.two_point.kernel import FROM, TwoPointKernel, names_in
from nfsim.model.two_point.maps import GridMap, Weighing
from nfsim.model.two_point.simplify import with_moving_senders
from nfsim.model.two_point.table import edges_into

#: At most so many receivers are tried, with so many senders in all.
_MOST_RECEIVERS, _MOST_PAIRS = 24, 100_000
#: The places in a cell, in spacings from its point, at which a term of the sender is searched for detail.
_PLACES_IN_A_CELL = (np.arange(6) - 2.5) / 6


class SamplingError(NamedTuple):
    #: The most by which a receiver's sum misses its integral, as a share of the largest integral of sizes.
    share: float = 0.0
    #: That receiver's number.
    receiver: int = 0


def senders_read(kernel: TwoPointKernel, formula: Formula) -> tuple[Axis, ...]:
    """The lines along which the weight or the delay depends on x_from by itself."""
    return tuple(line for line in kernel.lines if line.name + FROM in names_in(formula.node))


@lru_cache(maxsize=32)
def sampling_error(kernel: TwoPointKernel, of_delay: bool) -> SamplingError:
    """In ∫ w dy or, `of_delay`, in ∫ w d dy, for a simplified kernel before it is normalised."""
    kernel = replace(kernel, normalize=False)
    if not of_delay:
        kernel = replace(kernel, delay_formula=Formula(ZERO))
    weight, delay = (
        with_moving_senders(formula, kernel.lines)
        for formula in (kernel.weight_formula, kernel.delay_formula)
    )
    integrated = replace(kernel, weight_formula=weight, delay_formula=delay, sampled=False)
    receivers = _telling_receivers(kernel)
    try:
        exact, sizes = _row_sums(integrated, receivers, of_delay)
    except SpecError:  # It has no values between the points, as an array has none.
        return SamplingError()
    factored = GridMap(1.0, kernel)
    if factored.terms is None:
        sums, _ = _row_sums(kernel, receivers, of_delay)
    else:
        apply = factored.on(kernel.grid, Weighing(np.positive if of_delay else None))
        sums = apply(np.ones(kernel.grid.shape())).ravel()[receivers]
    errors, size = np.abs(sums - exact), max(sizes.max(), np.abs(sums).max())
    if not size:
        return SamplingError()
    return SamplingError(float(errors.max() / size), int(receivers[errors.argmax()]))


def _row_sums(kernel: TwoPointKernel, receivers: np.ndarray, of_delay: bool) -> list[np.ndarray]:
    """For each receiver, the sum over its edges, and that of their sizes."""
    rows = edges_into(kernel, receivers)
    values = rows.weights * rows.delays if of_delay else rows.weights
    places = np.searchsorted(receivers, rows.targets)
    return [np.bincount(places, terms, len(receivers)) for terms in (values, np.abs(values))]


def _telling_receivers(kernel: TwoPointKernel) -> np.ndarray:
    """In order of their numbers. Those where a term of the sender is least smooth are chosen first."""
    of_sender = kernel.names_at(FROM).keys()

    def is_of_sender(node: Node) -> bool:
        return names_in(node) <= of_sender

    chosen = []
    for formula in (kernel.weight_formula, kernel.delay_formula):
        for node in filter(is_of_sender, walk(formula.node, lambda node: not is_of_sender(node))):
            term = replace(formula, node=node)
            if lines := senders_read(kernel, term):
                chosen.append(_roughest_point(kernel, term, lines))
    chosen += [0, kernel.points - 1, *np.random.default_rng(0).integers(kernel.points, size=_MOST_RECEIVERS)]
    count = min(max(_MOST_PAIRS // kernel.grid.size(kernel.along), 1), _MOST_RECEIVERS)
    return np.unique(chosen[:count])


def _roughest_point(kernel: TwoPointKernel, term: Formula, lines: Sequence[Axis]) -> int:
    """Where a term of the sender differs most from its mean over the cell, along any of the lines."""
    points, roughness = np.arange(kernel.points), np.zeros(kernel.points)
    with np.errstate(all="ignore"):
        on_grid = kernel.between(term.node, points, points, {})
        for line in lines:
            moving = with_moving_senders(term, [line]).node
            offsets = line.spacing * _PLACES_IN_A_CELL
            total = sum(kernel.between(moving, points, points, {line.name: offset}) for offset in offsets)
            roughness = np.fmax(roughness, np.abs(total / len(offsets) - on_grid))
    return int(roughness.argmax())
