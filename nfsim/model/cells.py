"""Operations on neighbouring cells, in NumPy: the averaged step and finite differences."""

import itertools
import math
from collections.abc import Mapping

import numpy as np

from nfsim.model.grid import Axis, Grid
from nfsim.model.nodes import Node

#: What stands in for the missing neighbour of an end point.
WRAP, MIRROR, EXTRAPOLATE, EMPTY, REPEAT = range(5)


def step_ghosts(argument: Node, grid: Grid) -> dict[str, int]:
    """The ghosts for `H(argument)`.

    A mirror leaves the inner half of an end cell. A given function of a periodic coordinate, such as `x - 1`,
    need not be periodic itself, and wrapping it would put a false crossing at the seam.
    """
    seam = WRAP if argument.ops & {"var", "random", "randn"} else EXTRAPOLATE
    return {axis.name: seam if axis.periodic else MIRROR for axis in grid.among(argument.axes)}


def difference_ghost(op: str, axis: Axis) -> int:
    """The ghost for `grad` or `laplacian`.

    With half cells at the ends, a mirror is what conserves the integral.
    """
    return {"periodic": WRAP, "open": EMPTY, "extend": MIRROR if op == "laplacian" else REPEAT}[axis.boundary]


def neighbours(z: np.ndarray, position: int, ghost: int) -> tuple[np.ndarray, np.ndarray]:
    z = z.swapaxes(position, 0)
    first, last = {
        WRAP: (z[-1], z[0]),
        MIRROR: (z[1], z[-2]),
        EXTRAPOLATE: (2 * z[0] - z[1], 2 * z[-1] - z[-2]),
        EMPTY: (0 * z[0], 0 * z[0]),
        REPEAT: (z[0], z[-1]),
    }[ghost]
    padded = np.concatenate([[first], z, [last]])
    return padded[:-2].swapaxes(0, position), padded[2:].swapaxes(0, position)


def _share_above(corner: np.ndarray, rises: np.ndarray) -> np.ndarray:
    """The share of a unit box in which `corner + rises . s` is not negative, by inclusion and exclusion."""
    top = corner + np.maximum(rises, 0).sum(axis=0)
    sizes = -np.sort(-np.abs(rises), axis=0)
    counted = sizes > 1e-5 * sizes[0]
    top = top - np.where(counted, 0, sizes).sum(axis=0) / 2
    share = (top >= 0) * 1.0
    cut = (top > 0) & (top < np.where(counted, sizes, 0).sum(axis=0))
    share[(top == 0) & counted[0]] = 0.0
    for count in range(1, len(rises) + 1):
        here = cut & (counted.sum(axis=0) == count)
        sides = sizes[:count, here] / sizes[0, here]
        level = top[here] / sizes[0, here]
        volume = sum(
            (-1) ** sum(picks) * np.maximum(level - np.dot(picks, sides), 0) ** count
            for picks in itertools.product((0, 1), repeat=count)
        )
        share[here] = np.clip(volume / (math.factorial(count) * sides.prod(axis=0)), 0, 1)
    return share


def averaged_step(z: np.ndarray, ghosts: Mapping[int, int]) -> np.ndarray:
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


def differences(op: str, z: np.ndarray, axes: Mapping[int, Axis]) -> np.ndarray:
    """`grad` or `laplacian` by central differences, of second order. `axes` are by their dimension of z."""
    total = np.zeros(())
    for position, axis in axes.items():
        left, right = neighbours(z, position, difference_ghost(op, axis))
        change = (right - left) / 2 if op == "grad" else (left - 2 * z + right) / axis.spacing
        total = total + change / axis.spacing
    return total
