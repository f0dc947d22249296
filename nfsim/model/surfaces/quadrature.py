"""Points between the vertices, at which a known function of place is integrated over triangles."""

from typing import NamedTuple

import numpy as np

from nfsim.model.surfaces.mesh import LAST, NEXT
from nfsim.model.surfaces.surface import Surface
from nfsim.numerics.quadrature import gauss


class CellPoints(NamedTuple):
    """Each array begins with the dimensions (triangles, points of a triangle)."""

    #: The vertex in whose cell the point lies.
    vertices: np.ndarray
    areas: np.ndarray
    #: The point's barycentric coordinates in its triangle.
    shares: np.ndarray
    #: In the spec's own units, as `s_x` is. Those of a sphere lie on it.
    positions: np.ndarray


def cell_points(surface: Surface, triangles: np.ndarray, outward: int, across: int) -> CellPoints:
    """Gauss's rule on the six parts of each of these numbered triangles that belong to the corners' cells.

    A part is a triangle, from the vertex to the middle of a side and on to the centre. It has so many points
    `outward` from the vertex and so many `across`, in polar fashion, which suits a cusp or 1 / r there.
    """
    mesh, corners = surface.mesh_as_written, np.eye(3)
    (radii, radial_weights), (turns, turn_weights) = gauss(outward), gauss(across)
    # The dimensions are: triangle, corner, side, radius, turn, and barycentric coordinate.
    apexes = corners[:, None, None, None]
    middles = (apexes + np.stack([corners[NEXT], corners[LAST]], axis=1)[:, :, None, None]) / 2
    rims = middles + turns[:, None] * (mesh.centres[triangles, None, None, None, None] - middles)
    shares = (apexes + radii[:, None, None] * (rims - apexes)).reshape(len(triangles), -1, 3)
    parts = surface.triangle_areas[triangles, None, None] * mesh.part_shares[triangles]
    areas = parts[..., None, None] * np.outer(2 * radii * radial_weights, turn_weights)
    positions = shares @ mesh.vertices[mesh.triangles[triangles]]
    if surface.radius is not None:
        positions *= surface.radius * surface.unit / np.linalg.norm(positions, axis=2, keepdims=True)
    vertices = np.repeat(mesh.triangles[triangles], 2 * outward * across, axis=1)
    return CellPoints(vertices, areas.reshape(vertices.shape), shares, positions)
