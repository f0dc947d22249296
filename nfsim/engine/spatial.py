"""Sums, extremes and differences along axes."""

import math
from collections.abc import Collection

import numpy as np

from nfsim.engine.compiling import Routine, inline
from nfsim.engine.elementary import greater
from nfsim.engine.memory import Floats, Record, ahead, floats, packed
from nfsim.engine.program import Instruction
from nfsim.engine.vectors import add_scaled, dot, fill
from nfsim.model import Grid
from nfsim.model.cells import Ghost
from nfsim.model.operators import OPERATORS

WRAP, MIRROR, EXTRAPOLATE, _, REPEAT = map(int, Ghost)


def extents(grid: Grid, axes: Collection[str], name: str) -> dict[str, int]:
    """A field on `axes` as three dimensions: all before the named axis, itself, and all after."""
    shape, position = grid.broadcast_shape(axes), grid.index(name)
    return {
        "outer": math.prod(shape[:position]),
        "n": shape[position],
        "inner": math.prod(shape[position + 1 :]),
    }


class Sum(Record):
    source: Floats
    weights: Floats
    target: Floats
    outer: int
    n: int
    inner: int


@Routine
def weighted_sum(job: Sum) -> None:
    n, inner = job.n, job.inner
    for o in range(job.outer):
        source, target = ahead(job.source, o * n * inner), ahead(job.target, o * inner)
        if inner == 1:
            target[0] = dot(source, job.weights, n)
            continue
        fill(target, 0.0, inner)
        for i in range(n):
            add_scaled(ahead(source, i * inner), job.weights[i], target, inner)


def integral(
    grid: Grid,
    source: np.ndarray,
    axes: frozenset[str],
    over: tuple[str, ...],
    mean: bool,
    target: np.ndarray,
) -> list[Instruction]:
    """The trapezoidal rule, or the mean by it."""
    factor = math.prod(grid[name].length ** ((name not in axes) - mean) for name in over)
    summed = [axis.name for axis in grid.among(axes.intersection(over))]
    if len(summed) in (0, len(axes)):
        weights = packed(grid.volumes(summed) * factor)
        record = Sum(
            source=source, weights=weights, target=target, outer=1, n=len(weights), inner=len(target)
        )
        return [Instruction(weighted_sum, record)]
    instructions = []
    for name in summed:
        last = name == summed[-1]
        partial = target if last else floats(grid.size(axes - {name}))
        weights = packed(grid[name].weights * (factor if last else 1))
        record = Sum(source=source, weights=weights, target=partial, **extents(grid, axes, name))
        instructions.append(Instruction(weighted_sum, record))
        source, axes = partial, axes - {name}
    return instructions


class Extreme(Record):
    source: Floats
    n: int
    #: 1 for the peak, -1 for the trough.
    direction: float
    target: Floats


@Routine
def extreme(job: Extreme) -> None:
    source, direction = job.source, job.direction
    best = direction * source[0]
    for i in range(job.n):
        best = greater(best, direction * source[i])
    job.target[0] = direction * best


class Difference(Record):
    source: Floats
    target: Floats
    outer: int
    n: int
    inner: int
    ghost: int
    before: float
    here: float
    after: float
    add: int


@inline
def outside(kind: int, end: float, inner: float, opposite: float) -> float:
    """The missing neighbour of the point at an `end`, for each kind of ghost in `model/cells.py`."""
    if kind == WRAP:
        return opposite
    if kind == MIRROR:
        return inner
    if kind == EXTRAPOLATE:
        return 2.0 * end - inner
    return end if kind == REPEAT else 0.0


@Routine
def three_points(job: Difference) -> None:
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
                before * outside(job.ghost, z[i], z[i + inner], z[j]) + here * z[i] + after * z[i + inner]
            )
            target[j] += (
                before * z[j - inner] + here * z[j] + after * outside(job.ghost, z[j], z[j - inner], z[i])
            )


def differences(
    grid: Grid, op: str, source: np.ndarray, axes: frozenset[str], along: Collection[str], target: np.ndarray
) -> list[Instruction]:
    """`grad` or `laplacian` by central differences, which are of second order."""
    instructions = []
    for count, axis in enumerate(grid.among(along)):
        h = axis.spacing
        before, here, after = (-0.5 / h, 0.0, 0.5 / h) if op == "grad" else (h**-2, -2 * h**-2, h**-2)
        record = Difference(
            source=source,
            target=target,
            ghost=OPERATORS[op].ghost(axis),  # type: ignore[attr-defined]
            add=count,
            before=before,
            here=here,
            after=after,
            **extents(grid, axes, axis.name),
        )
        instructions.append(Instruction(three_points, record))
    return instructions
