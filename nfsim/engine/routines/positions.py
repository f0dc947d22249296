"""Centroids, fronts and values between grid points."""

import math

import numpy as np

from nfsim.engine.plan.ordering import RoutineTask
from nfsim.engine.routines.assembly import Assembly
from nfsim.engine.routines.vectors import fill
from nfsim.engine.runtime.compiling import Routine, inline, summing
from nfsim.engine.runtime.intrinsics import floor
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.programs import Instruction
from nfsim.engine.runtime.records import Floats, Record, Saved, floats, packed
from nfsim.model.positions import BALANCED, END_SLACK


class Position(Record):
    source: Floats
    target: Floats
    n: int
    #: The first point, or for a centroid the middle, and (one number) how far the window has moved.
    origin: float
    shift: Floats
    spacing: float
    #: 0 on an axis that is not periodic.
    period: float
    #: For a centroid, the weights of the two moments.
    moments: Floats
    falling: bool
    #: The last position that existed.
    previous: Saved[float] = math.nan


def lower_centroid(assembly: Assembly, task: RoutineTask) -> None:
    """On a ring, the angle of the first Fourier coefficient; on a line, the centre of mass."""
    axis = assembly.model.grid[task.node.ref]
    middle = (axis.lo + axis.hi) / 2
    offsets = axis.coordinates - middle
    if axis.periodic:
        angles = 2 * np.pi * offsets / axis.length
        moments = packed([np.cos(angles), np.sin(angles)])
    else:
        moments = packed([axis.weights, axis.weights * offsets])
    assembly.emit(Instruction(_centroid, _position(assembly, task, middle, moments)))


def lower_crossing(assembly: Assembly, task: RoutineTask) -> None:
    """`front` is the rightmost fall through 0, and `back` the leftmost rise."""
    origin = assembly.model.grid[task.node.ref].lo
    assembly.emit(Instruction(_crossing, _position(assembly, task, origin, None)))


def _position(assembly: Assembly, task: RoutineTask, origin: float, moments: np.ndarray | None) -> Position:
    axis = assembly.model.grid[task.node.ref]
    return Position(
        source=assembly.memory(task.sources[0]),
        target=assembly.memory(task.target),
        n=axis.points,
        origin=origin,
        shift=assembly.shifts[axis.name],
        spacing=axis.spacing,
        period=axis.length if axis.periodic else 0.0,
        moments=moments,
        falling=task.node.op == "front",
    )


@inline
def _report(job: Position, distance: float) -> None:
    """Adds the whole turns that bring a periodic position nearest to the last."""
    value = job.origin + job.shift[0] + distance
    if job.period > 0.0 and not math.isnan(value):
        if not math.isnan(job.previous):
            value += job.period * floor((job.previous - value) / job.period + 0.5)
        job.previous = value
    job.target[0] = value


@summing
def _moments(z: Floats, first: Floats, second: Floats, n: int) -> tuple[float, float, float]:
    a = b = size = 0.0
    for i in range(n):
        a += z[i] * first[i]
        b += z[i] * second[i]
        size += abs(z[i])
    return a, b, size


@Routine
def _centroid(job: Position) -> None:
    a, b, size = _moments(job.source, job.moments, ahead(job.moments, job.n), job.n)
    if job.period > 0.0:
        exists = max(abs(a), abs(b)) > BALANCED * size
        _report(job, math.atan2(b, a) * job.period / (2 * math.pi) if exists else math.nan)
    else:
        _report(job, b / a if abs(a) > BALANCED * size * job.spacing else math.nan)


@Routine
def _crossing(job: Position) -> None:
    z, n, falling = job.source, job.n, job.falling
    count = n if job.period > 0.0 else n - 1
    for step in range(count):
        i = count - 1 - step if falling else step
        left, right = z[i], z[i + 1 if i + 1 < n else 0]
        if (left >= 0.0 > right) if falling else (left < 0.0 <= right):
            _report(job, job.spacing * (i + left / (left - right)))
            return
    _report(job, math.nan)


class Slice(Record):
    """A field's values at a position on one axis: the middle of (outer, n, inner)."""

    source: Floats
    target: Floats
    outer: int
    n: int
    inner: int
    at: Floats
    lo: float
    shift: Floats
    spacing: float
    periodic: bool
    open: bool


def lower_value_at(assembly: Assembly, task: RoutineTask) -> None:
    """One axis after another, by linear interpolation."""
    field, *point = (assembly.memory(slot) for slot in task.sources)
    for name, position in zip(task.node.ref, point, strict=True):
        axis, last = assembly.model.grid[name], name == task.node.ref[-1]
        rest = assembly.memory(task.target) if last else floats(len(field) // axis.points)
        _emit_slice(assembly, field, rest, name, position, outer=1)
        field = rest


def lower_slice(assembly: Assembly, task: RoutineTask) -> None:
    (source,), (name,) = task.sources, task.node.ref
    operator, grid = assembly.model.operator(task.node), assembly.model.grid
    outer = math.prod(grid.broadcast_shape(source.axes)[: grid.index(name)])
    position = packed(np.array(operator.constants))
    _emit_slice(assembly, assembly.memory(source), assembly.memory(task.target), name, position, outer)


def _emit_slice(
    assembly: Assembly, source: np.ndarray, target: np.ndarray, name: str, position: np.ndarray, outer: int
) -> None:
    """`outer` counts the points of the source's axes before the named one."""
    axis = assembly.model.grid[name]
    record = Slice(
        source=source,
        target=target,
        outer=outer,
        n=axis.points,
        inner=len(target) // outer,
        at=position,
        lo=axis.lo,
        shift=assembly.shifts[name],
        spacing=axis.spacing,
        periodic=axis.periodic,
        open=axis.boundary == "open",
    )
    assembly.emit(Instruction(_interpolate, record))


@Routine
def _interpolate(job: Slice) -> None:
    n, inner = job.n, job.inner
    place = (job.at[0] - job.lo - job.shift[0]) / job.spacing
    if not math.isfinite(place) or (job.open and not -END_SLACK <= place <= n - 1 + END_SLACK):
        fill(job.target, 0.0 if math.isfinite(place) else math.nan, job.outer * inner)
        return
    if job.periodic:
        place -= n * floor(place / n)
    place = min(max(place, 0.0), float(n if job.periodic else n - 1))
    i = int(place)
    for o in range(job.outer):
        source, target = ahead(job.source, o * n * inner), ahead(job.target, o * inner)
        left, right = ahead(source, i % n * inner), ahead(source, (i + 1) % n * inner)
        for j in range(inner):
            target[j] = left[j] * (1.0 - (place - i)) + right[j] * (place - i)
