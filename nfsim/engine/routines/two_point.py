"""A two-point kernel as instructions: its convolutions between their factors, or else its table of edges."""

from typing import TYPE_CHECKING

import numpy as np

from nfsim.engine.plan.ordering import RoutineTask
from nfsim.engine.routines.assembly import Assembly, Operand
from nfsim.engine.routines.convolution import basis
from nfsim.engine.routines.convolution.basis import FieldAxes
from nfsim.engine.routines.convolution.choice import has_few_modes
from nfsim.engine.routines.convolution.lowering import emit_convolutions
from nfsim.engine.routines.convolution.points import Points
from nfsim.engine.routines.edges import product as edge_sums
from nfsim.engine.routines.edges.low_rank import low_rank
from nfsim.engine.routines.edges.lowering import lower_edges
from nfsim.engine.routines.vectors import Extents, fill
from nfsim.engine.runtime.compiling import Routine
from nfsim.engine.runtime.programs import Instruction, Instructions
from nfsim.engine.runtime.records import Floats, Integers, Record, floats, integers, packed
from nfsim.model import Grid, Nodes
from nfsim.model.edges import Edges
from nfsim.model.operators import Connectivity
from nfsim.model.two_point.factors import FactoredTerm, RowConvolution

if TYPE_CHECKING:
    import scipy.sparse

#: The axis that numbers the rows which a part convolves. No user can write this name.
_ROWS = "(rows)"


class RowLayout:
    """The operator's field as rows, one for each point on the kernel's axes that a term does not convolve."""

    def __init__(self, operator: Connectivity, term: FactoredTerm) -> None:
        self.field = Grid(operator.grid.among(operator.node.axes))
        self.kernel_axes = [axis.name for axis in operator.along]
        others = [name for name in self.kernel_axes if name not in term.along]
        self.row = Grid(tuple(axis for axis in self.field if axis.name not in others))
        self.count = self.field.size(others)
        self._dimensions = [self.field.index(name) for name in others]

    def order(self) -> np.ndarray | None:
        """For each value in the rows, its place in the field; None if that is its own."""
        first = list(range(len(self._dimensions)))
        if self._dimensions == first:
            return None
        return np.moveaxis(
            np.arange(self.field.size()).reshape(self.field.shape()), self._dimensions, first
        ).ravel()

    def spread(self, factor: np.ndarray) -> np.ndarray:
        """A factor on the kernel's grid, at each place in the field."""
        on_kernel = np.broadcast_to(factor, self.field.shape(self.kernel_axes))
        return np.broadcast_to(
            on_kernel.reshape(self.field.broadcast_shape(self.kernel_axes)), self.field.shape()
        ).ravel()

    def batches(self, part: RowConvolution) -> tuple[FieldAxes, int]:
        """What is convolved at once, and how many times. A projection on a few modes takes one row only."""
        rows, one = part.gather.shape[0], FieldAxes(self.row, frozenset(self.row.names))
        if rows == 1 or has_few_modes(part.kernel, one):
            return one, rows
        return FieldAxes(Grid((Nodes(_ROWS, rows), *self.row)), one.names | {_ROWS}), 1


def lower_connectivity(assembly: Assembly, task: RoutineTask) -> None:
    """Its operand is in memory on all the axes of its result."""
    operator = assembly.model.operator(task.node)
    assert isinstance(operator, Connectivity)
    whole, operand, target = (
        operator.grid_map,
        assembly.operand(task.sources[0]),
        assembly.memory(task.target),
    )
    if whole.terms is None:
        if factors := low_rank(whole.table, len(target)):
            source = assembly.delayed(operand, whole.table.longest_delay).values
            assembly.emit(factors.apply(source, whole.gain, target))
        else:
            lower_edges(assembly, whole.table, operand, target, whole.gain)
        return
    terms = [term for term in whole.terms if term.parts]
    if not terms:
        assembly.emit(Instruction(_clear, Clearing(target=target, count=len(target))))
    for count, term in enumerate(terms):
        _lower_term(assembly, RowLayout(operator, term), term, operand, whole.gain, target, add=count > 0)


def _lower_term(
    assembly: Assembly,
    layout: RowLayout,
    term: FactoredTerm,
    field: Operand,
    gain: float,
    target: np.ndarray,
    add: bool,
) -> None:
    size, order = len(target), layout.order()
    if term.sending.size == 1:
        gain *= term.sending.item()
    else:
        sent = floats(size)
        field = _derived(
            assembly, field, sent, _scaling(layout.spread(term.sending), field.values, sent, False)
        )
    if term.delayed_mixing:
        mixed = floats(size)
        lower_edges(assembly, term.delayed_mixing, field, mixed)
        field = Operand(field.slot, mixed)
    if order is not None:
        rows = floats(size)
        field = _derived(assembly, field, rows, _reordering(order, field.values, rows))

    if order is None and term.receiving.size == 1:
        _lower_parts(assembly, layout, term.parts, field, gain * term.receiving.item(), target, add)
        return
    result = floats(size)
    _lower_parts(assembly, layout, term.parts, field, gain, result, False)
    if order is not None:
        rows, result = result, floats(size)
        assembly.emit(*_reordering(np.argsort(order), rows, result))
    assembly.emit(*_scaling(layout.spread(term.receiving), result, target, add))


def _lower_parts(
    assembly: Assembly,
    layout: RowLayout,
    parts: tuple[RowConvolution, ...],
    field: Operand,
    gain: float,
    target: np.ndarray,
    add: bool,
) -> None:
    """The field and the target are laid out in rows."""
    width = layout.row.size()
    for part in parts:
        axes, batches = layout.batches(part)
        if layout.count == 1:
            weight = float(part.gather.sum() * part.scatter.sum())
            emit_convolutions(assembly, [(part.kernel, gain * weight, field)], axes, target, add)
        else:
            rows = part.gather.shape[0]
            gathered, convolved = floats(rows * width), floats(rows * width)
            own = _derived(
                assembly, field, gathered, _mixing(part.gather, field.values, 1.0, gathered, False)
            )
            for source, result in zip(np.split(gathered, batches), np.split(convolved, batches), strict=True):
                emit_convolutions(
                    assembly, [(part.kernel, 1.0, Operand(own.slot, source, own.encoding))], axes, result
                )
            assembly.emit(*_mixing(part.scatter, convolved, gain, target, add))
        add = True


def _derived(assembly: Assembly, field: Operand, values: np.ndarray, instructions: Instructions) -> Operand:
    """Emits what computes `values` from the field. They are an operand that can be delayed in its turn."""
    assembly.emit(*instructions)
    return Operand(field.slot, values, [*field.encoding, *instructions])


def _scaling(factors: np.ndarray, source: np.ndarray, target: np.ndarray, add: bool) -> Instructions:
    return basis.product(Points(len(target)), packed(factors), source, target, add)


def _mixing(
    links: "scipy.sparse.csr_array", source: np.ndarray, gain: float, target: np.ndarray, add: bool
) -> Instructions:
    """Each row of the target is a weighted sum of rows of the source."""
    edges, rows = Edges((), links.indptr, links.indices, links.data), links.shape[0]
    return [
        edge_sums.product(
            edges, Extents(outer=1, n=rows, inner=len(target) // rows), source, gain, target, add
        )
    ]


class Reordering(Record):
    source: Floats
    target: Floats
    #: For each value of the target, its place in the source.
    places: Integers
    count: int


def _reordering(places: np.ndarray, source: np.ndarray, target: np.ndarray) -> Instructions:
    return [
        Instruction(
            _reorder, Reordering(source=source, target=target, places=integers(places), count=len(places))
        )
    ]


@Routine
def _reorder(job: Reordering) -> None:
    for i in range(job.count):
        job.target[i] = job.source[job.places[i]]


class Clearing(Record):
    target: Floats
    count: int


@Routine
def _clear(job: Clearing) -> None:
    fill(job.target, 0.0, job.count)
