"""Whether a function of several variables is a product of functions of one.

If it is, then the lines through any point p at which it is not 0 give it back:

    f(x, y, ...) = f(p) * [f(x, p2, ...) / f(p)] * [f(p1, y, ...) / f(p)] * ...

The peak is the best such point, since it divides by the largest number.
"""

from functools import reduce

import numpy as np


def is_product(product: np.ndarray, values: np.ndarray, tolerance: float) -> bool:
    """Whether the product of the lines gives the values, with a relative error in the 1-norm."""
    return bool(np.abs(product - values).sum() <= tolerance * np.abs(values).sum())


def separate(values: np.ndarray, tolerance: float) -> list[np.ndarray] | None:
    """A line for each dimension, whose outer product is the array; None if there are none, or it is 0."""
    peak = tuple(map(int, np.unravel_index(np.argmax(np.abs(values)), values.shape)))
    height = values[peak]
    if not height:
        return None
    lines = []
    for dimension in range(values.ndim):
        through_peak: list[int | slice] = list(peak)
        through_peak[dimension] = slice(None)
        lines.append(values[tuple(through_peak)] / height)
    lines[0] = lines[0] * height
    return lines if is_product(reduce(np.multiply.outer, lines), values, tolerance) else None
