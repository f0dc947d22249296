"""Finds the convolutions in a two-point kernel.

A weight is multiplied out into products a(to) M(to, from) w(offset) b(from). Here w is a convolution's kernel
along some lines, and M a table of edges over the other axes, such as nodes. If w depends on those too, as on
an orientation or on each node's own range, there is one kernel for each distinct value.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nfsim.model.edges import Edges
from nfsim.model.formula import Formula
from nfsim.model.grid import Axis
from nfsim.model.kernel import Kernel, fitted_to_offsets
from nfsim.model.nodes import ONE, ZERO, Node, divide, make, number, substitute, times, walk
from nfsim.model.stencil import stencil
from nfsim.model.two_point.kernel import DIFFERENCE, FROM, TO, TwoPointKernel, end_of, names_in, offset_names
from nfsim.model.two_point.simplify import folded, without_factor
from nfsim.model.two_point.table import edge_table
from nfsim.spec.sections import Samples

if TYPE_CHECKING:
    import scipy.sparse

#: Beyond so many products, or so many different kernels in one, a table of edges is taken instead.
_MOST_PRODUCTS, _MOST_KERNELS = 32, 10_000
#: A function of x_to - x_from has the ring's period if it differs by less than this share, which is rounding.
_ROUNDING = 1e-12


class RowConvolution(NamedTuple):
    """One convolution, of some rows of a field. A row is a point on the axes that are not convolved along.

    The matrices lead from all rows to those that are convolved, and back. One only selects, and the other
    holds the weights of the links between rows.
    """

    kernel: Kernel
    gather: "scipy.sparse.csr_array"
    scatter: "scipy.sparse.csr_array"


@dataclass(frozen=True, eq=False)
class FactoredTerm:
    """receiving * (the sum of the `parts`, each applied to sending * operand).

    If there is a `delayed_mixing`, it comes before the convolutions, which then have no delay.
    """

    #: The lines that are convolved along.
    along: tuple[str, ...]
    #: The factors, which broadcast on the kernel's grid.
    receiving: np.ndarray
    sending: np.ndarray
    delayed_mixing: Edges | None
    parts: tuple[RowConvolution, ...]


class _Kind(Enum):
    #: It is the same all along the convolved lines.
    MIXING = auto()
    RECEIVING = auto()
    SENDING = auto()
    #: Of their offsets alone; and of those and of the points on other axes.
    KERNEL = auto()
    FAMILY_OF_KERNELS = auto()


class _NotFactored(Exception):
    """The kernel is no such sum along these lines."""


def factored_terms(kernel: TwoPointKernel) -> list[FactoredTerm] | None:
    """For a simplified kernel, apart from `normalize`: along as many lines as it allows, if along any."""
    for count in range(len(kernel.lines), 0, -1):
        for lines in itertools.combinations(kernel.lines, count):
            if found := list(_Factoring(kernel, lines).ways()):
                return min(found, key=lambda terms: sum(len(term.parts) for term in terms))
    return None


class _Factoring:
    def __init__(self, kernel: TwoPointKernel, lines: Sequence[Axis]) -> None:
        self.kernel, self.lines, self.along = kernel, tuple(lines), tuple(line.name for line in lines)
        self.others = tuple(axis for axis in kernel.axes if axis.name not in self.along)
        self.offsets = {name for line in self.along for name in offset_names(line)}
        self.over = {over.name for over in kernel.over}
        self.of_lines = self.offsets | {line + end for line in self.along for end in (TO, FROM)}
        self.ends = {end: kernel.names_at(end).keys() for end in (TO, FROM)}
        #: What has one value for each link. An offset of nodes has, but none that varies within a cell.
        self.of_links = (self.ends[TO] | self.ends[FROM]) - self.of_lines
        self.of_links |= {axis.name for axis in self.others if not axis.is_continuum}

    def ways(self) -> Iterator[list[FactoredTerm]]:
        """A family of kernels may be left whole or multiplied out. Either may need fewer convolutions."""
        tried = []
        for split_families in (False, True):
            try:
                products = self._products(self.kernel.weight_formula.node, split_families)
                if products not in tried:
                    tried.append(products)
                    yield [self._term(factors) for factors in products]
            except _NotFactored:
                continue

    def _kind(self, node: Node) -> _Kind | None:
        names = names_in(node)
        if names.isdisjoint(self.of_lines | self.over):
            return _Kind.MIXING
        for kind, allowed in (
            (_Kind.RECEIVING, self.ends[TO]),
            (_Kind.SENDING, self.ends[FROM]),
            (_Kind.KERNEL, self.offsets | self.over),
            (_Kind.FAMILY_OF_KERNELS, self.offsets | self.over | self.of_links),
        ):
            if names <= allowed:
                return kind
        return None

    def _products(self, node: Node, split_families: bool) -> list[list[Node]]:
        """The node as a sum of products, each given by its factors, which all have a `_Kind`."""
        kind = self._kind(node)
        is_product = node.op in ("*", "/", "neg")
        if kind is None or (kind is _Kind.FAMILY_OF_KERNELS and (split_families or is_product)):
            try:
                products = self._multiplied_out(node, split_families)
                if len(products) <= _MOST_PRODUCTS:
                    return products
            except _NotFactored:
                pass
        if kind is None:
            raise _NotFactored
        return [[node]]

    def _multiplied_out(self, node: Node, split_families: bool) -> list[list[Node]]:
        def of(part: Node) -> list[list[Node]]:
            return self._products(part, split_families)

        op, args = node.op, node.args
        if op == "+":
            return of(args[0]) + of(args[1])
        if op in ("-", "neg"):
            return [*(of(args[0]) if op == "-" else []), *([number(-1), *one] for one in of(args[-1]))]
        if op == "*":
            return [left + right for left, right in itertools.product(of(args[0]), of(args[1]))]
        if op == "/" and len(below := of(args[1])) == 1:
            return [above + [divide(ONE, factor) for factor in below[0]] for above in of(args[0])]
        if op == "where":
            holds, fails = make("!=", args[0], ZERO), make("not", args[0])
            if self._kind(holds) is not None:
                return [[holds, *one] for one in of(args[1])] + [[fails, *one] for one in of(args[2])]
        if op == "exp":
            factors = [make("exp", reduce(times, one)) for one in self._products(args[0], True)]
            if all(map(self._kind, factors)):
                return [factors]
        raise _NotFactored

    def _term(self, factors: list[Node]) -> FactoredTerm:
        def product(*kinds: _Kind) -> Node:
            return reduce(times, (factor for factor in factors if self._kind(factor) in kinds), ONE)

        kernel, delay = self.kernel, self.kernel.delay_formula.node
        mixing_delay = ZERO
        if delay.op != "number" and self._kind(delay) is _Kind.MIXING:
            mixing_delay, delay = delay, ZERO
        elif not names_in(delay) <= self.offsets | self.over | self.of_links:
            raise _NotFactored
        receiving = kernel.at_end(product(_Kind.RECEIVING), TO)
        sending = kernel.at_end(product(_Kind.SENDING), FROM)
        if not (np.isfinite(receiving).all() and np.isfinite(sending).all()):
            raise _NotFactored
        gain, weight = without_factor(product(_Kind.KERNEL, _Kind.FAMILY_OF_KERNELS))
        if mixing_delay is not ZERO and names_in(weight) & self.of_links:
            mixing_delay, delay = ZERO, mixing_delay
            if not names_in(delay) <= self.of_links:
                raise _NotFactored
        mixing = self._mixing(times(number(gain), product(_Kind.MIXING)), mixing_delay)
        if mixing.delays is None:
            return FactoredTerm(self.along, receiving, sending, None, self._parts(weight, delay, mixing))
        points = np.arange(mixing.points)
        part = _part(self._convolution(weight, ZERO), points, points, np.ones(len(points)), len(points))
        return FactoredTerm(self.along, receiving, sending, mixing, (part,))

    def _on_other_axes(self, weight: Node, delay: Node) -> TwoPointKernel:
        kernel = self.kernel
        return replace(
            kernel,
            axes=self.others,
            along=tuple(name for name in kernel.along if name not in self.along),
            weight_formula=replace(kernel.weight_formula, node=weight),
            delay_formula=replace(kernel.delay_formula, node=delay),
            over=(),
        )

    def _mixing(self, weight: Node, delay: Node) -> Edges:
        return edge_table(self._on_other_axes(weight, delay))

    def _parts(self, weight: Node, delay: Node, mixing: Edges) -> tuple[RowConvolution, ...]:
        """A kernel for each distinct set of values that the links give to the terms of weight and delay."""
        targets, sources, weights = mixing.targets(), mixing.sources.astype(np.int64), mixing.weights

        def is_of_links(node: Node) -> bool:
            return bool(names := names_in(node)) and names <= self.of_links

        terms = list(filter(is_of_links, walk([weight, delay], lambda node: not is_of_links(node))))
        if not mixing.count:
            return ()
        if not terms:
            return (_part(self._convolution(weight, delay), targets, sources, weights, mixing.points),)
        others = self._on_other_axes(reduce(times, terms), ZERO)
        others = replace(others, weight_formula=replace(others.weight_formula, tables=self._tables))
        offsets = {
            axis.name: others.index_along(i, targets) - others.index_along(i, sources) + 0.0
            for i, axis in enumerate(self.others)
            if axis.name in others.along
        }
        values = np.stack([others.between(term, targets, sources, offsets) for term in terms], 1)
        distinct, which = np.unique(values, axis=0, return_inverse=True)
        if len(distinct) > _MOST_KERNELS or np.isnan(distinct).any():
            raise _NotFactored
        groups = np.split(
            np.argsort(which.ravel(), kind="stable"), np.cumsum(np.bincount(which.ravel()))[:-1]
        )
        parts = []
        for row, group in zip(distinct, groups, strict=True):
            numbers = dict(zip(terms, map(number, row), strict=True))
            own = self._convolution(substitute(weight, numbers), substitute(delay, numbers))
            if own.weight_formula.node is not ZERO:
                parts.append(_part(own, targets[group], sources[group], weights[group], mixing.points))
        return tuple(parts)

    @property
    def _tables(self) -> tuple[tuple[str, Samples], ...]:
        return self.kernel.weight_formula.tables + self.kernel.delay_formula.tables

    def _convolution(self, weight: Node, delay: Node) -> Kernel:
        """The kernel with these formulas of the offsets, which must not tell where a ring's seam lies."""
        kernel = self.kernel

        def with_differences(differences: dict[Node, Node]) -> Kernel:
            w, d = (
                folded(Formula(substitute(one, differences), (), self._tables)) for one in (weight, delay)
            )
            over = fitted_to_offsets(kernel.over, self.lines, w, d) if w.uses("over") | d.uses("over") else ()
            return Kernel(
                kernel.name, self.lines, w, d, over, False, kernel.periodize, kernel.sampled, kernel.place
            )

        alternatives = []
        for ring in self.lines:
            if ring.name + DIFFERENCE in names_in(weight, delay):
                offset, difference = end_of(ring.name, ""), end_of(ring.name, DIFFERENCE)
                across_seam = make("-", offset, times(number(ring.length), make("sign", offset)))
                alternatives.append([(difference, offset), (difference, across_seam)])
        direct, *across = (with_differences(dict(one)) for one in itertools.product(*alternatives))
        if not all(_are_equal(direct, other) for other in across):
            raise _NotFactored
        return direct


def _part(
    kernel: Kernel, targets: np.ndarray, sources: np.ndarray, weights: np.ndarray, rows: int
) -> RowConvolution:
    """For these links among so many rows. It convolves the senders or the receivers, whichever are fewer."""
    import scipy.sparse

    links = scipy.sparse.csr_array((weights, (targets, sources)), shape=(rows, rows))
    receivers, senders = np.unique(targets), np.unique(sources)
    identity = scipy.sparse.csr_array(scipy.sparse.identity(rows))
    if len(senders) < len(receivers):
        return RowConvolution(kernel, identity[senders], links[:, senders])
    return RowConvolution(kernel, links[receivers], identity[:, receivers])


def _are_equal(first: Kernel, second: Kernel) -> bool:
    """Whether they agree at the nodes of both their quadrature rules, each of which resolves its own."""
    for rule in map(stencil, (first, second)):
        offsets = list(rule.offsets)
        for over, _ in first.choices(1):
            a, b = (one.weight(offsets, over) * rule.volumes for one in (first, second))
            with np.errstate(all="ignore"):
                lags = [np.where(a != 0, a * one.delay(offsets, over), 0.0) for one in (first, second)]
            for left, right in ((a, b), lags):
                if not np.abs(left - right).sum() <= _ROUNDING * np.abs(left).sum():
                    return False
    return True
