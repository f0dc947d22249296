"""Short loops over runs of numbers, for compiled code."""

from nfsim.engine.compiling import inline, summing
from nfsim.engine.memory import Floats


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
