"""A two-point kernel on the grid, in the form that suits it: convolutions between factors, or a table."""

import math
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from nfsim.errors import SpecError
from nfsim.model.edges import Edges
from nfsim.model.formula import Formula
from nfsim.model.grid import Axis, Grid, filled
from nfsim.model.kernel import Kernel
from nfsim.model.lags import longest_delay
from nfsim.model.nodes import ZERO, make, number, times
from nfsim.model.stencil import absolute_multiplier, apply_multiplier, multiplier, stencil
from nfsim.model.two_point.factors import FactoredTerm, factored_terms
from nfsim.model.two_point.kernel import TwoPointKernel, end_of, names_in
from nfsim.model.two_point.simplify import simplified, without_factor
from nfsim.model.two_point.table import edge_table

#: From a field, or a stack of them, to another: see `operators.Action`.
FieldMap = Callable[[np.ndarray], np.ndarray]
#: From delays to the factor that stands for each, such as exp(-rate * delay).
DelayFactor = Callable[[np.ndarray], np.ndarray]

#: The tables of earlier models are kept up to this size in all, and this number.
_KEPT_BYTES, _KEPT_TABLES = 400_000_000, 16
#: A fast convolution errs by 1e-12 of its own largest values. Factors may magnify that by at most this much.
_MOST_MAGNIFICATION = 1e3
#: An integral below this share of the integral of |w| is 0 but for rounding, and cannot be normalised.
_ZERO_INTEGRAL = 1e-12
#: The nodes of a convolution's rule that are computed at once, and the panels for each of its distributions.
_BATCH, _PANELS = 500_000, 8


@dataclass(frozen=True)
class Weighing:
    """How the weights are taken. By default they are as they are, and delays are left out."""

    #: What each weight is multiplied by, in place of its delay.
    delay_factor: DelayFactor | None = None
    #: Whether their sizes are taken instead, term by term.
    absolute: bool = False

    @property
    def is_real(self) -> bool:
        return self.delay_factor is None or np.isrealobj(self.delay_factor(np.zeros(1)))

    def of_factor(self, values: np.ndarray) -> np.ndarray:
        return np.abs(values) if self.absolute else values

    def of_edges(self, edges: Edges) -> np.ndarray:
        if self.delay_factor is None:
            return self.of_factor(edges.weights)
        return edges.weights * self.delay_factor(np.zeros(1) if edges.delays is None else edges.delays)

    def of_kernel(self, kernel: Kernel) -> np.ndarray:
        """The convolution's multiplier."""
        factor = self.delay_factor
        if factor is None:
            return absolute_multiplier(kernel) if self.absolute else multiplier(kernel)
        if parts := kernel.constant_delays:
            return np.sum(
                [p.share * factor(np.array([p.delay])) * multiplier(p.kernel) for p in parts], axis=0
            )
        rule = stencil(kernel)
        batches = kernel.masses_and_delays(list(rule.offsets), rule.volumes, _PANELS, _BATCH)
        masses = np.sum([(masses * factor(delays)).sum(axis=0) for masses, delays in batches], axis=0)
        return rule.transform(rule.gather(masses))


@dataclass(frozen=True, eq=False)
class GridMap:
    """`gain` times what `kernel` does. A change of the gain alone, as in a sweep, repeats no quadrature."""

    gain: float
    #: Simplified, and with no constant factor.
    kernel: TwoPointKernel
    #: Whether the convolutions in it may be used.
    may_factor: bool = True

    @cached_property
    def terms(self) -> Sequence[FactoredTerm] | None:
        """The kernel as convolutions between factors, if it is that."""
        return _terms(self.kernel) if self.may_factor else None

    @cached_property
    def table(self) -> Edges:
        """The kernel as edges, which any can be. It does not include the gain."""
        return _table(self.kernel)

    def on(self, grid: Grid, weighing: Weighing) -> FieldMap:
        """What it does to fields of `grid`, whose axes include the kernel's."""
        gain, shape = weighing.of_factor(np.array(self.gain)), grid.broadcast_shape(self.kernel.grid.names)
        if self.terms is None:
            multiply = _edge_map(grid, self.table, weighing)
            return lambda field: gain * multiply(filled(field, shape))
        terms = [_term_map(grid, self.kernel, term, weighing) for term in self.terms]

        def apply(field: np.ndarray) -> np.ndarray:
            result = gain * np.sum([term(filled(field, shape)) for term in terms], axis=0)
            return result.real if weighing.is_real and np.isrealobj(field) else result

        return apply


def grid_map(written: TwoPointKernel) -> GridMap:
    kernel = simplified(written)
    gain, rest = without_factor(kernel.weight_formula.node)
    if not 0 < abs(gain) < math.inf or (kernel.normalize and gain < 0):
        return GridMap(1.0, kernel)
    kernel = replace(kernel, weight_formula=replace(kernel.weight_formula, node=rest))
    return GridMap(1.0 if kernel.normalize else gain, kernel)


def _edge_map(grid: Grid, edges: Edges, weighing: Weighing) -> FieldMap:
    weights = weighing.of_edges(edges)
    undelayed = replace(edges, weights=weights, delays=None)
    if np.count_nonzero(weights) < edges.count / 2:
        undelayed = undelayed.where(weights != 0)
    matrix = undelayed.matrix()
    dimensions, first = [grid.index(name) - len(grid) for name in edges.axes], range(len(edges.axes))

    def multiply(field: np.ndarray) -> np.ndarray:
        field = np.moveaxis(field, dimensions, first)
        return np.moveaxis((matrix @ field.reshape(edges.points, -1)).reshape(field.shape), first, dimensions)

    return multiply


def _term_map(grid: Grid, kernel: TwoPointKernel, term: FactoredTerm, weighing: Weighing) -> FieldMap:
    shape = grid.broadcast_shape(kernel.grid.names)
    receiving, sending = (
        weighing.of_factor(np.broadcast_to(factor, kernel.grid.shape())).reshape(shape)
        for factor in (term.receiving, term.sending)
    )
    mix = None
    if term.delayed_mixing:
        mix, weighing = _edge_map(grid, term.delayed_mixing, weighing), Weighing(absolute=weighing.absolute)
    others = [grid.index(axis.name) - len(grid) for axis in kernel.axes if axis.name not in term.along]
    rest = [name for name in grid.names if name in term.along or name not in kernel.grid.names]
    dimensions = [rest.index(name) - len(rest) for name in term.along]
    parts = []
    for part in term.parts:
        gather, scatter = (
            abs(links) if weighing.absolute else links for links in (part.gather, part.scatter)
        )
        parts.append((stencil(part.kernel).paddings, weighing.of_kernel(part.kernel), gather, scatter))

    def apply(field: np.ndarray) -> np.ndarray:
        field = field * sending
        field = np.moveaxis(mix(field) if mix else field, others, range(len(others)))
        inner = field.shape[len(others) :]
        rows = field.reshape(-1, math.prod(inner))
        total = np.zeros(rows.shape, complex)
        for paddings, factors, gather, scatter in parts:
            gathered = (gather @ rows).reshape(-1, *inner)
            positions = tuple(gathered.ndim + dimension for dimension in dimensions)
            total += scatter @ apply_multiplier(factors, paddings, gathered, positions).reshape(
                len(gathered), -1
            )
        return receiving * np.moveaxis(total.reshape(field.shape), range(len(others)), others)

    return apply


_TABLES: OrderedDict[TwoPointKernel, Edges] = OrderedDict()


def _table(kernel: TwoPointKernel) -> Edges:
    """`edge_table` with `normalize` applied. The most recently used are kept."""
    if kernel in _TABLES:
        _TABLES.move_to_end(kernel)
        return _TABLES[kernel]
    edges = edge_table(kernel)
    if kernel.normalize:
        edges.weights[:] *= np.repeat(_normalising_factors(kernel, edges), np.diff(edges.starts))
    _TABLES[kernel] = edges
    while sum(table.nbytes for table in _TABLES.values()) > _KEPT_BYTES or len(_TABLES) > _KEPT_TABLES:
        _TABLES.popitem(last=False)
    return edges


@lru_cache(maxsize=16)
def _terms(kernel: TwoPointKernel) -> tuple[FactoredTerm, ...] | None:
    """`factored_terms` with `normalize` applied, if they are as accurate as a table."""
    try:
        terms = factored_terms(kernel)
        if terms is None or not all(_keeps_accuracy(kernel, term) for term in terms):
            return None
    except SpecError:  # The fault may be one term's alone. If not, the table's error names the pair.
        return None
    if not kernel.normalize:
        return tuple(terms)
    factors = _normalising_factors(kernel).reshape(kernel.grid.shape())
    if np.ptp(factors) <= _ZERO_INTEGRAL * factors.max():
        factors = factors.max(keepdims=True)
    terms = [replace(term, receiving=term.receiving * factors) for term in terms]
    return tuple(terms) if all(_keeps_accuracy(kernel, term) for term in terms) else None


def _keeps_accuracy(kernel: TwoPointKernel, term: FactoredTerm) -> bool:
    """Not if large factors cancel, as those of exp(20 x_to) * exp(-x^2) * exp(-20 x_from) do."""
    masses = [absolute_multiplier(part.kernel).real.max() for part in term.parts]
    if not np.isfinite([*masses, *(longest_delay(part.kernel) for part in term.parts)]).all():
        return False
    if term.receiving.size == term.sending.size == 1:
        return True
    ones, sizes = np.ones(kernel.grid.shape()), Weighing(absolute=True)
    bare = replace(term, receiving=np.ones(()), sending=np.ones(()))
    result, without_factors = (
        np.abs(_term_map(kernel.grid, kernel, one, sizes)(ones)) for one in (term, bare)
    )
    # The error of an FFT goes with the root mean square of what it is given.
    error_scale = np.abs(term.receiving).max() * without_factors.max() * np.sqrt(np.mean(term.sending**2))
    return bool(error_scale <= _MOST_MAGNIFICATION * result.max())


def _normalising_factors(kernel: TwoPointKernel, edges: Edges | None = None) -> np.ndarray:
    """For each receiver, 1 over the integral of its weight. One that gets nothing at all is left so.

    As for a convolution, the integral runs on past the ends of an open axis, if the weight decays there.
    """
    plain = replace(kernel, normalize=False, delay_formula=Formula(ZERO))
    open_lines = [line for line in kernel.lines if line.boundary == "open"]
    extended = kernel.grid.with_axes(replace(line, boundary="extend") for line in open_lines)

    def integrals(of: TwoPointKernel) -> list[np.ndarray]:
        """Of the weight, and of its size."""
        weighings, ones = (Weighing(), Weighing(absolute=True)), np.ones(of.grid.shape())
        if edges and of.grid == kernel.grid:
            return [_edge_map(of.grid, edges, weighing)(ones).ravel() for weighing in weighings]
        return [GridMap(1.0, of).on(of.grid, weighing)(ones).ravel() for weighing in weighings]

    try:
        totals, sizes = integrals(replace(plain, axes=extended.axes))
    except SpecError:
        if _is_convolution_along(plain, open_lines):
            plain = replace(_cut_at_longest_offset(plain, open_lines), axes=extended.axes)
        totals, sizes = integrals(plain)
    receives = sizes > (_ZERO_INTEGRAL * sizes.max() if edges is None else 0.0)
    is_bad = receives & ~(totals > _ZERO_INTEGRAL * sizes)
    if is_bad.any() or not receives.any():
        point = int(np.argmax(is_bad))
        cause = f"`normalize` needs a positive integral, but the weight's is {totals[point]:.3g}"
        raise SpecError(f"{cause} at {kernel.pair_in_words(point)}", kernel.place)
    return np.where(receives, 1 / np.where(receives, totals, 1.0), 0.0)


def _is_convolution_along(kernel: TwoPointKernel, lines: Sequence[Axis]) -> bool:
    """Whether the weight is one between factors, and depends on some offset along them."""
    names, terms = {line.name for line in lines}, _terms(kernel)
    if terms is None or names.isdisjoint(names_in(kernel.weight_formula.node)):
        return False
    return all(names <= set(term.along) for term in terms)


def _cut_at_longest_offset(kernel: TwoPointKernel, lines: Sequence[Axis]) -> TwoPointKernel:
    """A convolution that does not decay is normalised over all the offsets that its open axes have."""
    weight = kernel.weight_formula.node
    for line in lines:
        longest = number(line.length + line.spacing / 2)
        weight = times(weight, make("<=", make("abs", end_of(line.name, "")), longest))
    return replace(kernel, weight_formula=replace(kernel.weight_formula, node=weight))
