"""The `data` of a spec as functions: a table is interpolated, and an array is read by whole indices."""

import itertools
import math
from collections.abc import Collection

import numpy as np

from nfsim.errors import SpecError
from nfsim.model.pointwise import Values
from nfsim.spec.sections import Samples

#: A table holds its end value for this share of its length beyond each end. `numpy.arange` leaves an end out
#: by about 1e-16 of the length for each sample, and a position that is computed is rounded too.
_END_TOLERANCE = 1e-9
#: An index that is computed, such as 0.3 / 0.1, may miss a whole number by this much.
_INDEX_TOLERANCE = 1e-7


def tolerant_ends(nodes: np.ndarray) -> tuple[float, float]:
    """The first and the last position that count as within a table with these coordinates."""
    first, last = float(nodes[0]), float(nodes[-1])
    slack = max(_END_TOLERANCE * (last - first), 4 * math.ulp(max(abs(first), abs(last))))
    return first - slack, last + slack


def interpolate(table: Samples, *positions: Values, sharp: Collection[int] = ()) -> Values:
    """Multilinear interpolation, and 0 outside the table.

    The ends have no tolerance along the dimensions in `sharp`. Those are for positions that move with the
    time of a run: a step lands where they leave the table, and the next must begin outside it.
    """
    inside: Values = True
    cells, shares = [], []
    for dimension, (nodes, position) in enumerate(zip(table.coordinates, positions, strict=True)):
        first, last = (nodes[0], nodes[-1]) if dimension in sharp else tolerant_ends(nodes)
        inside = inside & ~(np.less(position, first) | np.greater(position, last))
        position = np.minimum(np.maximum(position, nodes[0]), nodes[-1])
        cell = np.clip(np.searchsorted(nodes, position, side="right") - 1, 0, len(nodes) - 2)
        cells.append(cell)
        shares.append((position - nodes[cell]) / (nodes[cell + 1] - nodes[cell]))
    total: Values = 0.0
    for corner in itertools.product((0, 1), repeat=len(cells)):
        term = table.values[tuple(cell + side for cell, side in zip(cells, corner, strict=True))]
        for share, side in zip(shares, corner, strict=True):
            term = term * (share if side else 1 - share)
        total = total + term
    return np.where(inside, total, 0.0)


def entries(name: str, array: Samples, *indices: Values) -> Values:
    """The array `name` at these indices, which count from 0. Any other index is a SpecError."""
    shape, whole = array.values.shape, []
    for dimension, (index, length) in enumerate(zip(indices, shape, strict=True)):
        nearest = np.rint(index)
        is_whole = np.abs(index - nearest) <= _INDEX_TOLERANCE
        wrong = ~(is_whole & (nearest >= 0) & (nearest < length))
        if np.any(wrong):
            which = "index" if sum(n > 1 for n in shape) < 2 else f"index {dimension + 1} of {len(shape)}"
            first = np.asarray(index)[wrong].flat[0]
            raise SpecError(
                f"{name} is read at {first:.10g}, but it is {shape_in_words(shape)}, and its {which} must be "
                f"a whole number from 0 to {length - 1}. Keep it so with round(), mod(), min() or max(), "
                "within where() too"
            )
        whole.append(nearest.astype(np.intp))
    return array.values[tuple(whole)]


def shape_in_words(shape: tuple[int, ...]) -> str:
    """As in "W is a 3 x 4 matrix"."""
    if len(shape) == 1:
        return f"a vector of length {shape[0]}"
    return f"a {' x '.join(map(str, shape))} {'matrix' if len(shape) == 2 else 'array'}"
