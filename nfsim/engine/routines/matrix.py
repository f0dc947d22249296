"""Any linear operator that has no routine of its own, as the sparse matrix of its NumPy form."""

from nfsim.engine.plan.ordering import RoutineTask
from nfsim.engine.routines.assembly import Assembly
from nfsim.engine.runtime.compiling import Routine
from nfsim.engine.runtime.programs import Instruction
from nfsim.engine.runtime.records import Floats, Integers, Record, integers, packed
from nfsim.model.nodes import UnknownOperation


class SparseProduct(Record):
    """The entries of row i are those from `starts[i]` up to `starts[i + 1]`."""

    rows: int
    starts: Integers
    columns: Integers
    entries: Floats
    source: Floats
    target: Floats
    add: bool


def lower_as_matrix(assembly: Assembly, task: RoutineTask) -> None:
    operator = assembly.model.operator(task.node)
    delays = operator.constant_delays()
    if not delays:
        raise UnknownOperation(task.node, "the engine, which reads spread delays only in convolutions,")
    present, target = assembly.operand(task.sources[0]), assembly.memory(task.target)
    for count, (matrix, delay) in enumerate(zip(operator.matrices, delays, strict=True)):
        record = SparseProduct(
            rows=len(target),
            starts=integers(matrix.indptr),
            columns=integers(matrix.indices),
            entries=packed(matrix.data),
            source=assembly.delayed(present, delay).values,
            target=target,
            add=count > 0,
        )
        assembly.emit(Instruction(_multiply, record))


@Routine
def _multiply(job: SparseProduct) -> None:
    for row in range(job.rows):
        total = job.target[row] if job.add else 0.0
        for k in range(job.starts[row], job.starts[row + 1]):
            total += job.entries[k] * job.source[job.columns[k]]
        job.target[row] = total
