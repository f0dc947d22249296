"""delay(e, tau) and delay(e, tau, longest): a read of the operand's history buffer."""

from nfsim.engine.plan.ordering import RoutineTask
from nfsim.engine.routines.assembly import Assembly
from nfsim.engine.routines.convolution.points import Points
from nfsim.engine.routines.history_buffer import HistoryBuffer
from nfsim.engine.routines.varying_read import new_varying_read, read_varying
from nfsim.engine.runtime.programs import Instruction


def lower_delay(assembly: Assembly, task: RoutineTask) -> None:
    present, target = assembly.operand(task.sources[0]), assembly.memory(task.target)
    if assembly.delayed(present, assembly.model.operator(task.node).longest_delay(), task.target) is present:
        assembly.emit(*Points(len(target)).decode(present.values, target, add=False))  # no delay: a copy


def lower_varying_delay(assembly: Assembly, task: RoutineTask) -> None:
    line = assembly.delay_line(assembly.operand(task.sources[0]))
    assert isinstance(line.record, HistoryBuffer)
    delay, longest = assembly.memory(task.sources[1]), assembly.number(task.node.args[2])
    read = new_varying_read(line.record, delay, longest, assembly.memory(task.target))
    line.reaches.append(longest)
    line.varying.append((task.node, read))
    assembly.emit(Instruction(read_varying, read))
