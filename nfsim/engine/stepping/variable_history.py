"""The history of a variable that is delayed as it is.

Its polynomial in a step is the dense output itself. So it takes no samples and no evaluations, and its fit
has no error. What is computed from the variables, such as a firing rate, is sampled by `history.py`.
"""

from nfsim.engine.routines.assembly import Assembly, DelayLine
from nfsim.engine.routines.history_buffer import SMALLEST_SHARE, HistoryBuffer, begin_piece
from nfsim.engine.runtime.compiling import Routine
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.programs import Instruction, link
from nfsim.engine.runtime.records import LinkedProgram, Record
from nfsim.engine.stepping.system import System, end_slopes


class VariableHistory(Record):
    system: System
    buffer: HistoryBuffer
    #: Where the variable begins in the state.
    first: int


def dense_output_copies(system: System, assembly: Assembly) -> LinkedProgram:
    """The program that records the step just attempted. It is empty unless it can do so for every delay."""
    lines = assembly.delay_lines.values()
    if assembly.history_degree == 1 or not all(map(_holds_variable, lines)):
        return link([])
    copies = []
    for line in lines:
        assert isinstance(line.record, HistoryBuffer)
        first = assembly.spans[line.operand.slot.node.ref].start
        copies.append(Instruction(_copy, VariableHistory(system=system, buffer=line.record, first=first)))
    return link(copies)


def _holds_variable(line: DelayLine) -> bool:
    """For constant delays only: any other reader needs the evaluations inside the step."""
    slot = line.operand.slot
    is_variable = slot.node.op == "var" and slot.axes == slot.node.axes and not slot.vector
    return is_variable and not line.operand.encoding and bool(line.delays) and not line.reaches


@Routine
def _copy(job: VariableHistory) -> None:
    """`system.dense_output`, in powers of the step's fraction."""
    system, buffer = job.system, job.buffer
    h, width, c = system.clock.length, buffer.width, begin_piece(buffer)
    f0, f1 = end_slopes(system, system.dy)
    last, size = ahead(buffer.samples, buffer.degree * width), SMALLEST_SHARE * buffer.peak
    for i in range(width):
        at = job.first + i
        start, end, quartic = system.y0[at], system.y[at], system.quartic[at]
        early, late = h * f0[at] - (end - start), h * f1[at] - (end - start)  # beyond the chord's slope
        c[i] = start
        c[width + i] = h * f0[at]
        c[2 * width + i] = quartic - 2.0 * early - late
        c[3 * width + i] = early + late - 2.0 * quartic
        c[4 * width + i] = quartic
        last[i], size = end, max(size, abs(end))
    buffer.size = size
