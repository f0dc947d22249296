"""Short loops over runs of numbers, for compiled code."""

import math
from collections.abc import Collection
from typing import TypedDict

from nfsim.engine.runtime.compiling import inline, summing
from nfsim.engine.runtime.records import Floats
from nfsim.model import Grid
from nfsim.model.cells import Ghost

#: To start a vector loop takes longer than to do this many numbers one by one. So a routine that is often
#: given few has a twin, whose count is `min(count, FEW)`: the compiler then leaves the vector loops out.
FEW = 3


class Extents(TypedDict):
    """A field as three dimensions: all the axes before one, that axis, and all after it."""

    outer: int
    n: int
    inner: int


def extents(grid: Grid, axes: Collection[str], name: str) -> Extents:
    """Of a field on `axes`, about the named one."""
    shape, position = grid.broadcast_shape(axes), grid.index(name)
    return Extents(
        outer=math.prod(shape[:position]), n=shape[position], inner=math.prod(shape[position + 1 :])
    )


@inline
def ghost_value(ghost: int, end: float, inner: float, opposite: float) -> float:
    """The missing neighbour of the point at an `end`, from its `inner` one and the `opposite` end."""
    if ghost == Ghost.WRAP:
        return opposite
    if ghost == Ghost.MIRROR:
        return inner
    if ghost == Ghost.EXTRAPOLATE:
        return 2.0 * end - inner
    if ghost == Ghost.REPEAT:
        return end
    return 0.0 if ghost == Ghost.EMPTY else math.nan


@inline
def copy(source: Floats, target: Floats, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@inline
def fill(target: Floats, value: float, count: int) -> None:
    for i in range(count):
        target[i] = value


@inline
def count_up_to(values: Floats, n: int, limit: float) -> int:
    """How many of the ascending values are at most `limit`."""
    low, high = 0, n
    while low < high:
        middle = (low + high) // 2
        if values[middle] <= limit:
            low = middle + 1
        else:
            high = middle
    return low


@summing
def dot(a: Floats, b: Floats, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += a[i] * b[i]
    return total


@inline
def add_scaled(source: Floats, factor: float, target: Floats, n: int) -> None:
    for i in range(n):
        target[i] += factor * source[i]


@inline
def add_product(sign: float, factors: Floats, source: Floats, target: Floats, n: int) -> None:
    for i in range(n):
        target[i] += sign * factors[i] * source[i]
