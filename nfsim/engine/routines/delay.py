"""delay(e, tau): a read of the operand's history buffer."""

from nfsim.engine.plan.ordering import RoutineTask
from nfsim.engine.routines.assembly import Assembly
from nfsim.engine.routines.convolution.points import Points


def lower_delay(assembly: Assembly, task: RoutineTask) -> None:
    present, target = assembly.operand(task.sources[0]), assembly.memory(task.target)
    if assembly.delayed(present, assembly.model.operator(task.node).longest_delay(), target) is present:
        assembly.emit(*Points(len(target)).decode(present.values, target, add=False))  # no delay: a copy
