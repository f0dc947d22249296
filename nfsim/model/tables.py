"""Tables of measured values as functions."""

import itertools
import math
from collections.abc import Collection

import numpy as np

from nfsim.model.pointwise import Values
from nfsim.spec.sections import Samples

#: A table holds its end value for this share of its length beyond each end. `numpy.arange` leaves an end out
#: by about 1e-16 of the length for each sample, and a position that is computed is rounded too.
_END_TOLERANCE = 1e-9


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
