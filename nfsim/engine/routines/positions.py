"""Centroids and edges, followed from step to step, and values between grid points."""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from nfsim.engine.plan.ordering import RoutineTask
from nfsim.engine.plan.rewriting import THRESHOLD
from nfsim.engine.routines.assembly import Assembly
from nfsim.engine.routines.clock import Clock
from nfsim.engine.routines.step_integrals import integrate_step, running_sums
from nfsim.engine.routines.vectors import fill
from nfsim.engine.runtime.compiling import Routine, inline, summing
from nfsim.engine.runtime.intrinsics import floor
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.programs import Instruction, link, run
from nfsim.engine.runtime.records import Floats, Program, Record, Saved, floats, packed
from nfsim.model import Axis, walk
from nfsim.model.positions import BALANCED, CELLS_OF_DOUBT, END_SLACK, least_moment

#: Under noise, a patch is a speck if it is under this share of the widest active patch and of the widest gap.
_SPECK = 0.25


class Position(Record):
    clock: Clock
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
    least_moment: float
    falling: bool
    noisy: bool
    #: The last position that existed at the end of a step.
    previous: Saved[float] = math.nan


class StepCentroid(Record):
    """That of H on a ring, which is stored only where its centroid is in doubt."""

    position: Position
    #: The two moments and the size.
    sums: Floats
    store_step: Program


def lower_centroid(assembly: Assembly, task: RoutineTask) -> None:
    """On a ring, the angle of the first Fourier coefficient; on a line, the centre of mass."""
    axis = assembly.model.grid.line(task.node.ref)
    position = _position(assembly, task, (axis.lo + axis.hi) / 2, _weights_of_moments(axis))
    if task.sources[0] not in assembly.ring_steps:
        assembly.emit(Instruction(_centroid, position))
        return
    step, store = assembly.ring_steps[task.sources[0]]
    integration, sums = integrate_step(step, _running_sums_of_moments(axis))
    record = StepCentroid(position=position, sums=sums, store_step=link([store]))
    assembly.emit(*integration, Instruction(_centroid_of_step, record))
    assembly.spare_read(task.sources[0])


@lru_cache(maxsize=8)
def _weights_of_moments(axis: Axis) -> np.ndarray:
    offsets = axis.coordinates - (axis.lo + axis.hi) / 2
    if axis.periodic:
        angles = 2 * np.pi * offsets / axis.length
        return packed([np.cos(angles), np.sin(angles)])
    return packed([axis.weights / axis.spacing, axis.weights / axis.spacing * offsets])


@lru_cache(maxsize=8)
def _running_sums_of_moments(axis: Axis) -> list[np.ndarray]:
    return running_sums(np.vstack([_weights_of_moments(axis).reshape(2, -1), np.ones(axis.points)]))


def lower_crossing(assembly: Assembly, task: RoutineTask) -> None:
    """`front` is the rightmost fall through 0, and `back` the leftmost rise.

    On a ring that holds only at first. From then on each is the edge of its kind nearest to where it was.
    """
    origin = assembly.model.grid.line(task.node.ref).lo
    assembly.emit(Instruction(_crossing, _position(assembly, task, origin, None)))


def ring_centroid_operands(assembly: Assembly, tracks: Iterable[str]) -> list[np.ndarray]:
    """The profiles of which these tracks last took a centroid round a ring."""
    terms = set(walk([assembly.plan.tracks[name].node for name in tracks]))
    slots = [
        task.sources[0]
        for task in assembly.plan.tracking
        if isinstance(task, RoutineTask) and task.node.op == "centroid" and task.node in terms
        if assembly.model.grid.line(task.node.ref).periodic
    ]
    for slot in assembly.ring_steps.keys() & slots:
        routine, record = assembly.ring_steps[slot].store
        routine(record)
    return [assembly.memory(slot) for slot in slots]


def _position(assembly: Assembly, task: RoutineTask, origin: float, moments: np.ndarray | None) -> Position:
    axis = assembly.model.grid.line(task.node.ref)
    ops = {"H" if op == THRESHOLD else op for op in task.node.ops}
    return Position(
        clock=assembly.clock,
        source=assembly.memory(task.sources[0]),
        target=assembly.memory(task.target),
        n=axis.points,
        origin=origin,
        shift=assembly.shifts[axis.name],
        spacing=axis.spacing,
        period=axis.length if axis.periodic else 0.0,
        moments=moments,
        least_moment=least_moment(ops),
        falling=task.node.op == "front",
        noisy=assembly.model.is_noisy,
    )


@inline
def _report(job: Position, distance: float) -> None:
    """Adds the whole turns that bring a periodic position nearest to the last."""
    value = job.origin + job.shift[0] + distance
    if job.period > 0.0 and not math.isnan(value):
        if not math.isnan(job.previous):
            value += job.period * floor((job.previous - value) / job.period + 0.5)
        if not job.clock.between_steps:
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


@summing
def _spread_and_variation(z: Floats, n: int, periodic: bool) -> tuple[float, float]:
    level = 0.0
    if periodic:
        for i in range(n):
            level += z[i]
        level /= n
    spread, rises_and_falls = abs(z[0] - level), 0.0
    for i in range(1, n):
        spread += abs(z[i] - level)
        rises_and_falls += abs(z[i] - z[i - 1])
    return spread, rises_and_falls


@inline
def _is_lopsided(moment: float, size: float) -> bool:
    """Whether there is a centroid whatever the profile, whose spread is at most twice its size."""
    return moment > 2.0 * BALANCED * size


@inline
def _has_centroid(job: Position, moment: float, size: float) -> bool:
    """As `has_centroid` of model/positions.py."""
    if _is_lopsided(moment, size):
        return True
    spread, rises_and_falls = _spread_and_variation(job.source, job.n, job.period > 0.0)
    return moment > max(job.least_moment * size, min(BALANCED * spread, CELLS_OF_DOUBT * rises_and_falls))


@Routine
def _centroid(job: Position) -> None:
    a, b, size = _moments(job.source, job.moments, ahead(job.moments, job.n), job.n)
    if job.period > 0.0:
        _report_angle(job, a, b, _has_centroid(job, math.hypot(a, b), size))
    else:
        _report(job, b / a if _has_centroid(job, abs(a), size) else math.nan)


@Routine
def _centroid_of_step(job: StepCentroid) -> None:
    a, b, size = job.sums[0], job.sums[1], job.sums[2]
    exists = _is_lopsided(max(abs(a), abs(b)), size)
    if not exists:
        run(job.store_step)
        exists = _has_centroid(job.position, math.hypot(a, b), size)
    _report_angle(job.position, a, b, exists)


@inline
def _report_angle(job: Position, a: float, b: float, exists: bool) -> None:
    _report(job, math.atan2(b, a) * job.period / (2 * math.pi) if exists else math.nan)


@inline
def _speck_width(z: Floats, n: int) -> int:
    """In points."""
    active = quiet = widest_active = widest_quiet = 0
    for i in range(n):
        active = active + 1 if z[i] >= 0.0 else 0
        quiet = 0 if z[i] >= 0.0 else quiet + 1
        widest_active, widest_quiet = max(widest_active, active), max(widest_quiet, quiet)
    return int(_SPECK * min(widest_active, widest_quiet))


@inline
def _keeps_its_sign(job: Position, start: int, direction: int, speck: int) -> bool:
    """Whether, going on from `start`, points of its sign get `speck` ahead before the others catch up.

    A ragged edge has many crossings, and this holds on both sides of just one: that which best parts the
    active points from the quiet ones. A draw goes to the crossing on the right.
    """
    active, lead = job.source[start] >= 0.0, 0
    for step in range(job.n):
        i = start + direction * step
        if lead > speck or (job.period == 0.0 and not 0 <= i < job.n):
            return True
        lead += 1 if (job.source[i % job.n] >= 0.0) == active else -1
        if lead < 0 or (lead == 0 and direction > 0):
            return False
    return True


@inline
def _edge_after(job: Position, i: int, speck: int) -> float:
    """How far past the point i, in cells, an edge of the job's kind lies; NaN if there is none."""
    after = i + 1 if i + 1 < job.n else 0
    left, right = job.source[i], job.source[after]
    crosses = (left >= 0.0 > right) if job.falling else (left < 0.0 <= right)
    if not crosses:
        return math.nan
    if speck > 0 and not (_keeps_its_sign(job, i, -1, speck) and _keeps_its_sign(job, after, 1, speck)):
        return math.nan
    return left / (left - right)


@inline
def _outermost_edge(job: Position, speck: int) -> float:
    """In cells from the first point."""
    count = job.n if job.period > 0.0 else job.n - 1
    for step in range(count):
        i = count - 1 - step if job.falling else step
        past = _edge_after(job, i, speck)
        if not math.isnan(past):
            return i + past
    return math.nan


@inline
def _nearest_edge(job: Position, speck: int) -> float:
    """On a ring, in cells from the first point. The search spreads both ways from the previous position."""
    was = (job.previous - job.origin - job.shift[0]) / job.spacing
    cell, nearest, distance = int(floor(was)), math.nan, math.inf
    for away in range(job.n // 2 + 2):
        if away - 1 > distance:
            break
        for i in (cell + away, cell - away):
            past = _edge_after(job, i % job.n, speck)
            if abs(i + past - was) < distance:
                nearest, distance = i % job.n + past, abs(i + past - was)
    return nearest


@Routine
def _crossing(job: Position) -> None:
    speck = _speck_width(job.source, job.n) if job.noisy else 0
    if math.isnan(job.previous):  # as it always is on a line
        _report(job, job.spacing * _outermost_edge(job, speck))
    else:
        _report(job, job.spacing * _nearest_edge(job, speck))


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
    space = assembly.model.grid[name]
    # The points of a space that is no line go by their numbers, which the model has checked.
    axis = space if isinstance(space, Axis) else Axis(name, 0.0, space.points, space.points)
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
