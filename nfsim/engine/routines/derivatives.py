"""grad and laplacian: three-point stencils, which are of second order."""

from nfsim.engine.plan.ordering import RoutineTask
from nfsim.engine.routines.assembly import Assembly
from nfsim.engine.routines.vectors import extents, fill, ghost_value
from nfsim.engine.runtime.compiling import Routine
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.programs import Instruction
from nfsim.engine.runtime.records import Floats, Record
from nfsim.model import Axis
from nfsim.model.cells import Ghost
from nfsim.model.operators import Gradient, Laplacian


class ThreePoints(Record):
    """before * z[i - 1] + here * z[i] + after * z[i + 1], along the middle of (outer, n, inner)."""

    source: Floats
    target: Floats
    outer: int
    n: int
    inner: int
    ghost: int
    before: float
    here: float
    after: float
    add: bool


def lower_gradient(assembly: Assembly, task: RoutineTask) -> None:
    (axis,) = assembly.model.operator(task.node).along
    h = axis.spacing
    _emit_stencil(assembly, task, axis, (-0.5 / h, 0.0, 0.5 / h), Gradient.ghost(axis), add=False)


def lower_laplacian(assembly: Assembly, task: RoutineTask) -> None:
    for count, axis in enumerate(assembly.model.operator(task.node).along):
        h = axis.spacing
        _emit_stencil(assembly, task, axis, (h**-2, -2 * h**-2, h**-2), Laplacian.ghost(axis), add=count > 0)


def _emit_stencil(
    assembly: Assembly,
    task: RoutineTask,
    axis: Axis,
    weights: tuple[float, float, float],
    ghost: Ghost,
    add: bool,
) -> None:
    record = ThreePoints(
        source=assembly.memory(task.sources[0]),
        target=assembly.memory(task.target),
        ghost=ghost,
        before=weights[0],
        here=weights[1],
        after=weights[2],
        add=add,
        **extents(assembly.model.grid, task.node.axes, axis.name),
    )
    assembly.emit(Instruction(_three_points, record))


@Routine
def _three_points(job: ThreePoints) -> None:
    before, here, after, inner = job.before, job.here, job.after, job.inner
    last = (job.n - 1) * inner
    if not job.add:
        fill(job.target, 0.0, job.outer * job.n * inner)
    for o in range(job.outer):
        z, target = ahead(job.source, o * job.n * inner), ahead(job.target, o * job.n * inner)
        for i in range(inner, last):
            target[i] += before * z[i - inner] + here * z[i] + after * z[i + inner]
        for i in range(inner):
            j = last + i
            target[i] += (
                before * ghost_value(job.ghost, z[i], z[i + inner], z[j]) + here * z[i] + after * z[i + inner]
            )
            target[j] += (
                before * z[j - inner] + here * z[j] + after * ghost_value(job.ghost, z[j], z[j - inner], z[i])
            )
