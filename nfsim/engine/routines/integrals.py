"""integral and mean: weighted sums along axes, by the trapezoidal rule."""

import math

from nfsim.engine.plan.ordering import RoutineTask
from nfsim.engine.routines.assembly import Assembly
from nfsim.engine.routines.vectors import add_scaled, dot, extents, fill
from nfsim.engine.runtime.compiling import Routine
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.programs import Instruction
from nfsim.engine.runtime.records import Floats, Record, floats, packed


class WeightedSum(Record):
    """From a source shaped (outer, n, inner) to a target shaped (outer, inner)."""

    source: Floats
    weights: Floats
    target: Floats
    outer: int
    n: int
    inner: int


def lower_integral(assembly: Assembly, task: RoutineTask) -> None:
    """Along an axis that the operand lacks, the integral is a factor of the axis's length."""
    lacking = [name for name in task.node.ref if name not in task.sources[0].axes]
    _lower_sum(assembly, task, math.prod(assembly.model.grid[name].volume for name in lacking))


def lower_mean(assembly: Assembly, task: RoutineTask) -> None:
    summed = [name for name in task.node.ref if name in task.sources[0].axes]
    _lower_sum(assembly, task, math.prod(assembly.model.grid[name].volume ** -1 for name in summed))


def _lower_sum(assembly: Assembly, task: RoutineTask, factor: float) -> None:
    grid, axes = assembly.model.grid, task.sources[0].axes
    source, target = assembly.memory(task.sources[0]), assembly.memory(task.target)
    summed = [axis.name for axis in grid.among(axes.intersection(task.node.ref))]
    if len(summed) in (0, len(axes)):  # one pass does it
        weights = packed(grid.volumes(summed) * factor)
        record = WeightedSum(
            source=source, weights=weights, target=target, outer=1, n=len(weights), inner=len(target)
        )
        assembly.emit(Instruction(_weighted_sum, record))
        return
    for name in summed:
        last = name == summed[-1]
        partial = target if last else floats(grid.size(axes - {name}))
        weights = packed(grid[name].weights * (factor if last else 1))
        record = WeightedSum(source=source, weights=weights, target=partial, **extents(grid, axes, name))
        assembly.emit(Instruction(_weighted_sum, record))
        source, axes = partial, axes - {name}


@Routine
def _weighted_sum(job: WeightedSum) -> None:
    n, inner = job.n, job.inner
    for o in range(job.outer):
        source, target = ahead(job.source, o * n * inner), ahead(job.target, o * inner)
        if inner == 1:
            target[0] = dot(source, job.weights, n)
            continue
        fill(target, 0.0, inner)
        for i in range(n):
            add_scaled(ahead(source, i * inner), job.weights[i], target, inner)
