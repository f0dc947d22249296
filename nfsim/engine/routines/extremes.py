"""peak and trough: a field's highest and lowest value."""

from nfsim.engine.plan.ordering import RoutineTask
from nfsim.engine.routines.assembly import Assembly
from nfsim.engine.routines.elementary import greater
from nfsim.engine.runtime.compiling import Routine
from nfsim.engine.runtime.programs import Instruction
from nfsim.engine.runtime.records import Floats, Record


class Extreme(Record):
    source: Floats
    n: int
    #: 1 for the peak, -1 for the trough.
    direction: float
    target: Floats


def lower_extreme(assembly: Assembly, task: RoutineTask) -> None:
    source, direction = assembly.memory(task.sources[0]), {"peak": 1, "trough": -1}[task.node.op]
    record = Extreme(source=source, n=len(source), direction=direction, target=assembly.memory(task.target))
    assembly.emit(Instruction(_extreme, record))


@Routine
def _extreme(job: Extreme) -> None:
    source, direction = job.source, job.direction
    best = direction * source[0]
    for i in range(job.n):
        best = greater(best, direction * source[i])
    job.target[0] = direction * best
