"""The rotations and reflections that take a mesh's vertices to its vertices."""

from functools import lru_cache

import numpy as np

from nfsim.model.surfaces.mesh import TriangleMesh

#: Two places are the same to within this share of the mesh's size. That allows for single precision.
_SAME_PLACE = 1e-4
#: A mesh with more vertices that nothing tells apart is not searched.
_MOST_ALIKE = 60


@lru_cache(maxsize=4)
def vertex_permutations(mesh: TriangleMesh) -> list[np.ndarray]:
    """For each such motion, the image of each vertex. An icosphere has 120, and a cortex the identity alone.

    A motion is fixed by where it takes one side, and by whether it reflects. The side that is used begins at
    a vertex with the rarest number of neighbours and distance from the centre.
    """
    from scipy.spatial import KDTree

    places = mesh.vertices - mesh.vertices.mean(axis=0)
    places = places / np.abs(places).max()
    sides = np.vstack([mesh.sides, mesh.sides[:, ::-1]])
    distances = np.linalg.norm(places, axis=1)
    kinds = np.column_stack([np.bincount(sides[:, 0]), np.round(distances, 3)])
    _, kind_of, counts = np.unique(kinds, axis=0, return_inverse=True, return_counts=True)
    rarest = np.argmin(np.where(distances > distances.max() / 2, counts[kind_of.ravel()], np.inf))
    alike = np.flatnonzero(kind_of.ravel() == kind_of.ravel()[rarest])
    if len(alike) > _MOST_ALIKE:
        return []
    ends = places[sides[np.isin(sides[:, 0], alike)]]
    frames = np.concatenate([ends, np.cross(ends[:, :1], ends[:, 1:])], axis=1)
    own, tree, found = frames[np.argmax(np.abs(np.linalg.det(frames)))], KDTree(places), []
    for frame in (*frames, *(frames * [[1], [1], [-1]])):
        gaps, images = tree.query(places @ np.linalg.solve(own, frame), distance_upper_bound=_SAME_PLACE)
        if np.isfinite(gaps).all() and len(np.unique(images)) == len(images):
            found.append(images)
    return found
