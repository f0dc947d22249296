"""Tables of measured values as functions."""

import itertools

import numpy as np

from nfsim.model.pointwise import Values
from nfsim.spec.sections import Samples


def interpolate(table: Samples, *positions: Values) -> Values:
    """Multilinear interpolation, and 0 outside the table."""
    inside: Values = True
    cells, shares = [], []
    for nodes, position in zip(table.coordinates, positions, strict=True):
        inside = inside & ~((position < nodes[0]) | (position > nodes[-1]))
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
