"""Operations on neighbouring cells, in NumPy: ghost points, and the averaged step."""

import itertools
import math
from collections.abc import Mapping
from enum import IntEnum

import numpy as np

from nfsim.model.grid import Grid
from nfsim.model.nodes import Node

#: In the averaged step, a slope under this share of the steepest counts as 0. Dividing by it would cost more
#: in rounding than leaving it out does.
NEGLIGIBLE_SLOPE = 1e-5


class Ghost(IntEnum):
    """What stands in for the missing neighbour of an end point."""

    #: The point at the other end.
    WRAP = 0
    #: The end's inner neighbour.
    MIRROR = 1
    #: The straight line through the last two points.
    EXTRAPOLATE = 2
    #: Zero.
    EMPTY = 3
    #: The end point itself.
    REPEAT = 4
    #: No point of the axis has a neighbour at all, as no node has.
    APART = 5


def step_ghosts(argument: Node, grid: Grid) -> dict[str, Ghost]:
    """The ghosts for `H(argument)`, on the lines along which it is averaged.

    A mirror leaves the inner half of an end cell. A given function of a periodic coordinate, such as `x - 1`,
    need not be periodic itself, and wrapping it would put a false crossing at the seam.
    """
    seam = Ghost.WRAP if argument.ops & {"var", "random", "randn"} else Ghost.EXTRAPOLATE
    return {axis.name: seam if axis.periodic else Ghost.MIRROR for axis in grid.lines(argument.axes)}


def neighbours(z: np.ndarray, position: int, ghost: Ghost) -> tuple[np.ndarray, np.ndarray]:
    """Each point's neighbour on the left and on the right, along the dimension `position`."""
    z = z.swapaxes(position, 0)
    first, last = {
        Ghost.WRAP: (z[-1], z[0]),
        Ghost.MIRROR: (z[1], z[-2]),
        Ghost.EXTRAPOLATE: (2 * z[0] - z[1], 2 * z[-1] - z[-2]),
        Ghost.EMPTY: (0 * z[0], 0 * z[0]),
        Ghost.REPEAT: (z[0], z[-1]),
    }[ghost]
    padded = np.concatenate([[first], z, [last]])
    return padded[:-2].swapaxes(0, position), padded[2:].swapaxes(0, position)


def _share_above(corner: np.ndarray, rises: np.ndarray) -> np.ndarray:
    """The share of a unit box in which `corner + rises . s` is not negative. `rises` has a row for each axis.

    Seen from its highest corner, where the plane has the value `top`, the box has n slopes a_i > 0. By
    inclusion and exclusion over its corners c in {0, 1}^n, the share is

        sum_c (-1)^|c| max(top - c . a, 0)^n / (n! a_1 ... a_n).
    """
    top = corner + np.maximum(rises, 0).sum(axis=0)
    slopes = -np.sort(-np.abs(rises), axis=0)
    counted = slopes > NEGLIGIBLE_SLOPE * slopes[0]
    # A negligible slope is replaced by its mean effect.
    top = top - np.where(counted, 0, slopes).sum(axis=0) / 2
    share = np.where(top >= 0, 1.0, 0.0)
    cut = (top > 0) & (top < np.where(counted, slopes, 0).sum(axis=0))
    share[(top == 0) & counted[0]] = 0.0
    for count in range(1, len(rises) + 1):
        here = cut & (counted.sum(axis=0) == count)
        sides = slopes[:count, here] / slopes[0, here]
        level = top[here] / slopes[0, here]
        volume = sum(
            (-1) ** sum(vertex) * np.maximum(level - np.dot(vertex, sides), 0) ** count
            for vertex in itertools.product((0, 1), repeat=count)
        )
        share[here] = np.clip(volume / (math.factorial(count) * sides.prod(axis=0)), 0, 1)
    return share


def averaged_step(z: np.ndarray, ghosts: Mapping[int, Ghost]) -> np.ndarray:
    """The mean of H(z) over each cell, along the dimensions that `ghosts` names.

    In each corner of a cell, z is the plane through the cell's point and its neighbours on that side. Edges
    are then placed to second order. A feature that lies wholly between two points is not seen.
    """
    rises = [(np.array(neighbours(z, position, ghost)) - z) / 2 for position, ghost in ghosts.items()]
    step = np.heaviside(z, 1.0)
    spread = sum(np.abs(sides).max(axis=0) for sides in rises)
    near = (np.abs(z) < spread) & np.isfinite(spread)
    if near.any():
        corners = np.array(list(itertools.product(*[sides[:, near] for sides in rises]))).swapaxes(0, 1)
        step[near] = _share_above(np.broadcast_to(z[near], corners.shape[1:]), corners).mean(axis=0)
    return step
