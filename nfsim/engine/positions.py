"""Centroids, fronts and values between grid points."""

import math

import numpy as np

from nfsim.engine.compiling import Routine, inline, summing
from nfsim.engine.elementary import floor
from nfsim.engine.memory import Floats, Record, ahead, packed
from nfsim.engine.program import Instruction
from nfsim.engine.vectors import fill
from nfsim.model import Axis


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
    falling: int
    #: The last position that existed.
    previous: float = math.nan


def position(op: str, axis: Axis, shift: np.ndarray, source: np.ndarray, target: np.ndarray) -> Instruction:
    origin, moments = axis.lo, None
    if op == "centroid":
        origin = (axis.lo + axis.hi) / 2
        offsets = axis.coordinates - origin
        angles = 2 * np.pi * offsets / axis.length
        moments = packed(
            [np.cos(angles), np.sin(angles)] if axis.periodic else [axis.weights, axis.weights * offsets]
        )
    record = Position(
        source=source,
        target=target,
        n=axis.points,
        origin=origin,
        shift=shift,
        spacing=axis.spacing,
        period=axis.length * axis.periodic,
        moments=moments,
        falling=op == "front",
    )
    return Instruction(centroid if op == "centroid" else crossing, record)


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
def centroid(job: Position) -> None:
    a, b, size = _moments(job.source, job.moments, ahead(job.moments, job.n), job.n)
    if job.period > 0.0:
        exists = max(abs(a), abs(b)) > 1e-13 * size
        _report(job, math.atan2(b, a) * job.period / (2 * math.pi) if exists else math.nan)
    else:
        _report(job, b / a if abs(a) > 1e-13 * size * job.spacing else math.nan)


@Routine
def crossing(job: Position) -> None:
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
    """A field's values at a position on its first axis."""

    source: Floats
    target: Floats
    n: int
    inner: int
    at: Floats
    lo: float
    shift: Floats
    spacing: float
    periodic: int
    open: int


def slice_at(
    axis: Axis, shift: np.ndarray, source: np.ndarray, at: np.ndarray, target: np.ndarray
) -> Instruction:
    record = Slice(
        source=source,
        target=target,
        n=axis.points,
        inner=len(target),
        at=at,
        lo=axis.lo,
        shift=shift,
        spacing=axis.spacing,
        periodic=axis.periodic,
        open=axis.boundary == "open",
    )
    return Instruction(_interpolate, record)


@Routine
def _interpolate(job: Slice) -> None:
    n, inner = job.n, job.inner
    place = (job.at[0] - job.lo - job.shift[0]) / job.spacing
    if not math.isfinite(place) or (job.open and not -1e-9 <= place <= n - 1 + 1e-9):
        fill(job.target, 0.0 if math.isfinite(place) else math.nan, inner)
        return
    if job.periodic:
        place -= n * floor(place / n)
    place = min(max(place, 0.0), n - 1.0 + job.periodic)
    i = int(place)
    left, right = ahead(job.source, i % n * inner), ahead(job.source, (i + 1) % n * inner)
    for j in range(inner):
        job.target[j] = left[j] * (1.0 - (place - i)) + right[j] * (place - i)
