"""grad and laplacian as three-point stencils, and the two-point ones of a flux form."""

from nfsim.engine.plan.ordering import RoutineTask
from nfsim.engine.routines.assembly import Assembly
from nfsim.engine.routines.surfaces import emit_laplacian
from nfsim.engine.routines.vectors import extents, fill, ghost_value
from nfsim.engine.runtime.compiling import Routine
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.programs import Instruction
from nfsim.engine.runtime.records import Floats, Integers, Record, integers, packed
from nfsim.model import Axis, Surface
from nfsim.model.cells import Ghost
from nfsim.model.operators import Gradient, Laplacian, TwoPointOperator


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
    (axis,) = assembly.model.operator(task.node).lines
    h = axis.spacing
    _emit_stencil(assembly, task, axis, (-0.5 / h, 0.0, 0.5 / h), Gradient.ghost(axis), add=False)


def lower_laplacian(assembly: Assembly, task: RoutineTask) -> None:
    operator = assembly.model.operator(task.node)
    assert isinstance(operator, Laplacian)
    for count, axis in enumerate(operator.continua):
        if isinstance(axis, Surface):
            emit_laplacian(assembly, task, axis, add=count > 0)
            continue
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


class TwoPoints(Record):
    """The `PointWeights` of a `TwoPointOperator`, flat, along the middle of (outer, n, inner)."""

    source: Floats
    target: Floats
    outer: int
    n: int
    inner: int
    points: Integers
    weights: Floats


def lower_two_points(assembly: Assembly, task: RoutineTask) -> None:
    operator = assembly.model.operator(task.node)
    assert isinstance(operator, TwoPointOperator)
    record = TwoPoints(
        source=assembly.memory(task.sources[0]),
        target=assembly.memory(task.target),
        points=integers(operator.pairs.points.ravel()),
        weights=packed(operator.pairs.weights),
        **extents(assembly.model.grid, task.node.axes, operator.axis.name),
    )
    assembly.emit(Instruction(_two_points, record))


@Routine
def _two_points(job: TwoPoints) -> None:
    n, inner, points, weights = job.n, job.inner, job.points, job.weights
    for o in range(job.outer):
        z, target = ahead(job.source, o * n * inner), ahead(job.target, o * n * inner)
        if inner == 1:  # an inner loop of one pass costs more than its sum
            for i in range(n):
                target[i] = weights[2 * i] * z[points[2 * i]] + weights[2 * i + 1] * z[points[2 * i + 1]]
            continue
        for i in range(n):
            first, second = ahead(z, points[2 * i] * inner), ahead(z, points[2 * i + 1] * inner)
            row, a, b = ahead(target, i * inner), weights[2 * i], weights[2 * i + 1]
            for j in range(inner):
                row[j] = a * first[j] + b * second[j]
