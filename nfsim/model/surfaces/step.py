"""H(z), averaged over the cells of a surface's vertices, in NumPy.

z is linear on each triangle, and the share of each cell in which it is not negative is exact for that z. So
an edge is placed to second order. Beside a line, a cell is a prism, in which z is linear along the line too.
"""

import numpy as np

from nfsim.model.cells import NEGLIGIBLE_SLOPE, Ghost, averaged_step, neighbours, step_ghosts
from nfsim.model.grid import Grid
from nfsim.model.nodes import Node
from nfsim.model.pointwise import Values
from nfsim.model.surfaces.mesh import LAST, NEXT
from nfsim.model.surfaces.surface import Surface


def step_on_grid(values: Values, argument: Node, grid: Grid) -> np.ndarray:
    """H(argument), from the argument's values, averaged over the cells of whatever axes it varies along."""
    z = np.broadcast_to(values, grid.broadcast_shape(argument.axes))
    ghosts = {grid.index(name): ghost for name, ghost in step_ghosts(argument, grid).items()}
    if surfaces := grid.surfaces(argument.axes):
        return _step_on_surface(z, surfaces[0], grid.index(surfaces[0].name), ghosts)
    return averaged_step(z, ghosts)


def _step_on_surface(z: np.ndarray, surface: Surface, dimension: int, ghosts: dict[int, Ghost]) -> np.ndarray:
    """`dimension` of z is the surface's. `ghosts` names that of a line, if there is one."""
    rises = [np.zeros(z.shape)]
    for position, ghost in ghosts.items():
        rises = [(beside - z) / 2 for beside in neighbours(z, position, ghost)]
    z, triangles = np.moveaxis(z, dimension, -1), surface.mesh.triangles
    step, corners = np.heaviside(z, 1.0), z[..., triangles]
    # A cell has two parts in each triangle: from its vertex to the middle of a side, and on to the centre.
    middles = np.stack([corners + corners[..., NEXT], corners + corners[..., LAST]], axis=-1) / 2
    centres = (corners * surface.mesh.centres).sum(axis=-1)[..., None, None]
    result = step.copy()
    for rise in rises:
        at_corners = np.moveaxis(rise, dimension, -1)[..., triangles, None]
        shares = _share_of_prism(corners[..., None], middles, centres, at_corners)
        changes = ((shares - step[..., triangles, None]) * surface.cell_parts).sum(axis=-1)
        for row in np.ndindex(z.shape[:-1]):
            result[row] += surface.mesh.sum_at_vertices(np.nan_to_num(changes[row])) / len(rises)
    return np.moveaxis(np.clip(result, 0, 1), -1, dimension)


def _share_of_prism(p: np.ndarray, q: np.ndarray, r: np.ndarray, rise: np.ndarray) -> np.ndarray:
    """Where z is p, q and r at the corners of one end, and higher by `rise` at the other. NaN if not finite.

    H is the derivative of max(z, 0), so its mean over the prism is a difference of two means of that.
    """
    low, middle, high = np.sort(np.broadcast_arrays(p, q, r), axis=0)
    with np.errstate(all="ignore"):
        level = _share_of_triangle(low + rise / 2, middle + rise / 2, high + rise / 2)
        far, near = _positive_part(low + rise, middle + rise, high + rise), _positive_part(low, middle, high)
        is_cut = (low + np.minimum(rise, 0) < 0) & (high + np.maximum(rise, 0) > 0)
        share = np.where(
            is_cut & (np.abs(rise) > NEGLIGIBLE_SLOPE * (high - low)), (far - near) / rise, level
        )
        return np.where(np.isfinite(high - low + rise), share, np.nan)


def _share_of_triangle(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    """The mean of H(z) over a triangle at whose corners z is a <= b <= c."""
    one_above, one_below = c / (c - a) * c / (c - b), 1 - a / (b - a) * a / (c - a)
    return np.select([a >= 0, c <= 0, b <= 0], [1.0, 0.0, one_above], one_below)


def _positive_part(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    """The mean of max(z, 0) over such a triangle."""
    mean, share = (a + b + c) / 3, _share_of_triangle(a, b, c)
    return np.where(b <= 0, share * c / 3, mean - (1 - share) * a / 3)
