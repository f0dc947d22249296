"""The files that a surface names, as checked tables.

They join the spec's `data` under names that no user can write, such as `s.vertices`. So whatever keeps the
data, as a result or a sweep's worker does, keeps the mesh too.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from pathlib import Path

import numpy as np

from nfsim.errors import Place, SpecError
from nfsim.files.meshes import read_mesh
from nfsim.files.opening import naming
from nfsim.spec import limits
from nfsim.spec.data.reading import DataBudget, read_samples
from nfsim.spec.sections import DataSpec, MeshSpec, Samples, surface_table

#: The least height of a triangle, as a share of its longest side. Geodesics need angles above 1e-5.
_FLATTEST = 2e-5
#: The two distances between a pair may differ by this share, as those of an approximate method do.
_ASYMMETRY = 0.25


def mesh_tables(
    name: str, written: MeshSpec, known: Mapping[str, Samples], locate: Callable[[str], tuple[Path, Place]]
) -> dict[str, Samples]:
    """The tables of the surface `name`. Those not `known` are read: `locate` finds the file of a key."""
    vertices, triangles, distances = (surface_table(name, p) for p in ("vertices", "triangles", "distances"))
    tables = {key: known[key] for key in (vertices, triangles) if key in known}
    path, place = locate("mesh")
    if len(tables) < 2:
        tables = dict(zip((vertices, triangles), map(Samples.of_array, read_mesh(path, place)), strict=True))
    with naming(path.name, place):
        _check_mesh_once(tables[vertices], tables[triangles])
    if written.distances:
        path, place = locate("distances")
        source = DataSpec(array=written.distances)
        tables[distances] = known.get(distances) or read_samples(path, source, DataBudget(), place)
        with naming(path.name, place):
            _check_distances_once(tables[distances], len(tables[vertices].values))
    return tables


@lru_cache(maxsize=4)
def _check_mesh_once(vertices: Samples, triangles: Samples) -> None:
    check_mesh(vertices.values, triangles.values)


@lru_cache(maxsize=4)
def _check_distances_once(distances: Samples, points: int) -> None:
    check_distances(distances.values, points)


def check_mesh(vertices: np.ndarray, triangles: np.ndarray) -> None:
    """Refuses all but a surface. It may have a boundary, and several separate parts."""
    if vertices.ndim != 2 or triangles.ndim != 2 or (vertices.shape[1], triangles.shape[1]) != (3, 3):
        raise SpecError("a mesh has three coordinates for each vertex, and three vertices for each face")
    if not 0 < len(triangles) <= limits.TRIANGLES:
        raise SpecError(f"a mesh has from 1 to {limits.TRIANGLES:,} triangles, and not {len(triangles):,}")
    _refuse(~(np.abs(vertices) < 1e50).all(axis=1), "vertex", "has a coordinate that is NaN or beyond 1e50")
    known = _are_vertices(triangles, len(vertices))
    _refuse(~known, "triangle", f"has a corner that is no vertex from 0 to {len(vertices) - 1}")
    triangles = triangles.astype(np.int64)
    _check_triangles(vertices, triangles)
    unused = np.bincount(triangles.ravel(), minlength=len(vertices)) == 0
    _refuse(unused, "vertex", "is in no triangle, and so has no area: remove such vertices")
    _check_sides(vertices, triangles)


def _check_triangles(vertices: np.ndarray, triangles: np.ndarray) -> None:
    a, b, c = vertices[triangles.T]
    longest = np.linalg.norm([b - a, c - b, a - c], axis=2).max(axis=0)
    flat = np.linalg.norm(np.cross(b - a, c - a), axis=1) <= _FLATTEST * longest**2
    _refuse(flat, "triangle", "is degenerate: its corners coincide or lie on one line")
    _refuse(_repeats(np.sort(triangles, axis=1)), "triangle", "repeats an earlier one")


def _check_sides(vertices: np.ndarray, triangles: np.ndarray) -> None:
    ends = np.sort(np.stack([triangles, np.roll(triangles, 1, axis=1)], axis=2), axis=2).reshape(-1, 2)
    _, first, counts = np.unique(ends @ [len(vertices), 1], return_index=True, return_counts=True)
    if counts.max() > 2:
        one, other = ends[first[counts.argmax()]]
        cause = f"{counts.max()} triangles share the side from vertex {one} to {other} (counted from 0)"
        raise SpecError(f"{cause}, but in a surface at most two do: the mesh is not a manifold")
    on_boundary = np.unique(ends[first[counts == 1]])
    doubled = np.zeros(len(vertices), bool)
    doubled[on_boundary] = _repeats(vertices[on_boundary])
    _refuse(doubled, "vertex", "lies on an earlier one, with a cut between them: merge duplicate vertices")


def _are_vertices(rows: np.ndarray, points: int) -> np.ndarray | np.bool_:
    return ((rows >= 0) & (rows < points) & (rows == np.round(rows))).all(axis=1)


def _repeats(rows: np.ndarray) -> np.ndarray:
    """Whether each row equals an earlier one."""
    order = np.lexsort(rows.T)
    repeats = np.zeros(len(rows), bool)
    repeats[order[1:]] = (rows[order[1:]] == rows[order[:-1]]).all(axis=1)
    return repeats


def _refuse(faulty: np.ndarray | np.bool_, thing: str, fault: str) -> None:
    if count := np.count_nonzero(faulty):
        others = f", one of {count:,} such" if count > 1 else ""
        raise SpecError(f"{thing} {faulty.argmax()} (counted from 0{others}) {fault}")


def check_distances(distances: np.ndarray, points: int) -> None:
    """Refuses all but a matrix over so many vertices, or rows of two vertices and their distance."""
    if distances.shape == (points, points):
        _refuse(~(distances >= 0).all(axis=1), "row", "has a distance that is negative or NaN")
        _refuse(np.diagonal(distances) != 0, "row", "gives its vertex a distance from itself that is not 0")
        cause = "has 0 for two different vertices; for a pair that is out of reach, give a large distance"
        _refuse((distances == 0).sum(axis=1) > 1, "row", cause)
        lopsided = np.abs(distances - distances.T) > _ASYMMETRY * np.minimum(distances, distances.T)
        _refuse(lopsided.any(axis=1), "row", "differs from its column, but a distance is the same both ways")
    elif distances.shape[1:] == (3,):
        ends, lengths = distances[:, :2], distances[:, 2]
        _refuse(
            ~_are_vertices(ends, points), "row", f"does not begin with two vertices from 0 to {points - 1}"
        )
        sound = np.where(ends[:, 0] == ends[:, 1], lengths == 0, lengths > 0)
        _refuse(~sound, "row", "needs a positive distance, or 0 from a vertex to itself")
        _refuse(_repeats(ends), "row", "repeats the pair of an earlier one")
    else:
        raise SpecError(
            f"this is {' x '.join(map(str, distances.shape))}, but the mesh needs a matrix of {points} x "
            f"{points}, or rows that each hold two vertices and their distance"
        )
