"""`Edges` as instructions, by the routine that suits their delays."""

from dataclasses import replace

import numpy as np

from nfsim.engine.plan.edge_delays import reach
from nfsim.engine.routines.assembly import Assembly, Operand
from nfsim.engine.routines.convolution import basis
from nfsim.engine.routines.convolution.points import Points
from nfsim.engine.routines.edges.layout import in_field
from nfsim.engine.routines.edges.product import product
from nfsim.engine.routines.edges.reads import new_reads, read_edges
from nfsim.engine.routines.edges.table import new_table, read_table
from nfsim.engine.routines.history_buffer import HistoryBuffer
from nfsim.engine.runtime.programs import Instruction
from nfsim.engine.runtime.records import floats, packed
from nfsim.model.edges import Edges


def lower_edges(
    assembly: Assembly,
    edges: Edges,
    operand: Operand,
    target: np.ndarray,
    gain: float = 1.0,
    add: bool = False,
) -> None:
    """Emits target = gain * edges(operand), added to what it holds if `add`.

    The operand and the target are fields on the same axes, which include the edges' own. Any delays must be
    those of an operator's `edge_tables`, since the schedule has looked there.
    """
    delays = edges.few_delays
    edges, field = in_field(edges, assembly.model.grid, operand.slot.axes)
    if delays is not None:
        for count, delay in enumerate(delays):
            own = edges if len(delays) == 1 else edges.where(np.asarray(edges.delays == delay))
            source = assembly.delayed(operand, delay).values
            assembly.emit(product(own, field, source, gain, target, add or count > 0))
        return

    felt = assembly.steps.longest_felt(operand.slot.node)
    if edges.delays is not None and edges.longest_delay > felt:
        edges = replace(edges, delays=np.minimum(edges.delays, felt))
    line = assembly.delay_line(operand)
    assert isinstance(line.record, HistoryBuffer)
    line.reaches.append(reach(edges.longest_delay, assembly.edge_step))
    result = floats(len(target)) if add or gain != 1 else target
    reads = new_reads(edges, field, line.record, assembly.negligible_delay, result, add=False)
    if assembly.edge_step:
        table = new_table(reads, edges, field, assembly.edge_step, assembly.pool)
        assembly.emit(Instruction(read_table, table))
    else:
        assembly.emit(Instruction(read_edges, reads))
    if result is not target:
        factors = packed(np.full(len(target), gain))
        assembly.emit(*basis.product(Points(len(target)), factors, result, target, add))
