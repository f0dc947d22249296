"""The lengths of the shortest paths over a mesh, between the vertices that are within reach of each other.

They are exact for the flat triangles, by pygeodesic. That can take minutes, so each table is kept on disk.
"""

import math
import os
import tempfile
from contextlib import ExitStack, suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nfsim.errors import ComputationError, UsageError
from nfsim.model.surfaces.mesh import TriangleMesh
from nfsim.progress import side_task
from nfsim.resources import cache_home, usable_memory

#: Tables are made for the reaches 2^(n / this), so that kernels of nearly the same width share one.
_STEPS_IN_AN_OCTAVE = 8
#: Vertices within this share of the reach from one of them use the same patch of the mesh.
_SHARING_A_PATCH = 1 / 3
#: While a table is put together it is held twice.
_BYTES_FOR_A_PAIR = 24
#: A path along the sides of well-shaped triangles is on average this much longer than the shortest.
_DETOUR = 1.1
#: A distance may pass its bounds by this share of the reach. pygeodesic drops intervals of 1e-6 of a side.
_SLACK = 1e-5


class DistanceTable(NamedTuple):
    """Those within reach of the vertex i, in ascending order, are from starts[i] up to starts[i + 1]."""

    starts: np.ndarray
    vertices: np.ndarray
    distances: np.ndarray


def given_table(given: np.ndarray, points: int) -> DistanceTable:
    """From a matrix, or from rows of two vertices and their distance, which holds both ways if given once."""
    everyone = np.arange(points, dtype=np.int32)
    if given.shape == (points, points):
        return DistanceTable(np.arange(points + 1) * points, np.tile(everyone, points), given.ravel())
    one, other = given[:, :2].T.astype(np.int64)
    keys = np.concatenate([one * points + other, other * points + one, np.arange(points) * (points + 1)])
    keys, first = np.unique(keys, return_index=True)
    distances = np.concatenate([given[:, 2], given[:, 2], np.zeros(points)])[first]
    return DistanceTable(
        np.searchsorted(keys, np.arange(points + 1) * points), everyone[keys % points], distances
    )


def along_sides(mesh: TriangleMesh, sources: np.ndarray, nearest: bool = False) -> np.ndarray:
    """From each source, or the `nearest`, to every vertex, by the triangles' sides. No geodesic is longer."""
    import scipy.sparse.csgraph

    ends = tuple(mesh.sides.T.astype(np.int32))
    graph = scipy.sparse.csr_array((mesh.side_lengths, ends), (len(mesh.vertices),) * 2)
    return scipy.sparse.csgraph.dijkstra(graph, directed=False, indices=sources, min_only=nearest)


@lru_cache(maxsize=8)
def diameter(mesh: TriangleMesh) -> float:
    """No two vertices that a path joins are farther apart than this."""
    _, one_of_each_part = np.unique(mesh.parts, return_index=True)
    return 2 * float(along_sides(mesh, one_of_each_part, nearest=True).max())


def estimated_pairs(mesh: TriangleMesh, reach: float) -> float:
    """About how many pairs of vertices are within reach, from a few of the vertices."""
    points = len(mesh.vertices)
    distances = along_sides(mesh, np.random.default_rng(0).choice(points, min(points, 16), replace=False))
    return float(np.mean(distances <= _DETOUR * min(reach, diameter(mesh)))) * points**2


def distance_table(mesh: TriangleMesh, reach: float) -> DistanceTable:
    """It has all the pairs within `reach`, and may have more."""
    return _table(mesh, _step_for(mesh, reach))


def from_vertex(mesh: TriangleMesh, source: int, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """One row of such a table, without the others: vertices, and their distances."""
    return _row(mesh, source, _step_for(mesh, reach))


def _step_for(mesh: TriangleMesh, reach: float) -> int:
    reach = min(max(reach, mesh.side_lengths.min()), diameter(mesh))
    return math.ceil(_STEPS_IN_AN_OCTAVE * math.log2(reach))


@lru_cache(maxsize=128)
def _row(mesh: TriangleMesh, source: int, step: int) -> tuple[np.ndarray, np.ndarray]:
    reach = 2 ** (step / _STEPS_IN_AN_OCTAVE)
    return _Patch(mesh, source, reach).within(reach, source)


@lru_cache(maxsize=2)
def _table(mesh: TriangleMesh, step: int) -> DistanceTable:
    """From the disk if a table of this reach or more is there. Of several processes, one computes it."""
    from filelock import FileLock

    folder = cache_home() / "geodesics" / mesh.digest[:32]
    if table := _stored(folder, mesh, step):
        return table
    with ExitStack() as stack:
        # A cache that cannot be written costs time, and nothing else.
        with suppress(OSError, NotImplementedError):
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(folder / "lock"))
        if table := _stored(folder, mesh, step):
            return table
        table = _computed(mesh, 2 ** (step / _STEPS_IN_AN_OCTAVE))
        with suppress(OSError):
            _store(table, folder, step)
        return table


def _stored_steps(folder: Path) -> list[int]:
    with suppress(OSError):
        return sorted(int(file.stem) for file in folder.glob("*.npz") if file.stem.lstrip("-").isdecimal())
    return []


def _stored(folder: Path, mesh: TriangleMesh, step: int) -> DistanceTable | None:
    """A file that is damaged is passed over."""
    for larger in (one for one in _stored_steps(folder) if one >= step):
        # Damage makes zipfile raise errors of many kinds. NumPy alone would trust a damaged header.
        with suppress(Exception), open(folder / f"{larger}.npz", "rb") as file, np.load(file) as arrays:
            if arrays.zip.testzip() is not None:
                continue
            table = DistanceTable(*(arrays[name] for name in DistanceTable._fields))
            if len(table.starts) == len(mesh.vertices) + 1 and table.starts[-1] == len(table.distances):
                return table
    return None


def _store(table: DistanceTable, folder: Path, step: int) -> None:
    """The file appears whole or not at all. It makes those of shorter reach needless."""
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        np.savez(Path(scratch, "table.npz"), **table._asdict())
        os.replace(Path(scratch, "table.npz"), folder / f"{step}.npz")
    for shorter in (one for one in _stored_steps(folder) if one < step):
        (folder / f"{shorter}.npz").unlink()


def _computed(mesh: TriangleMesh, reach: float) -> DistanceTable:
    points, pairs = len(mesh.vertices), estimated_pairs(mesh, reach)
    if pairs * _BYTES_FOR_A_PAIR > usable_memory() / 2:
        raise UsageError(
            f"the distances of about {pairs:.2g} pairs of vertices, up to {reach:.3g} apart, would take "
            f"{pairs * _BYTES_FOR_A_PAIR / 1e9:.3g} GB, over half of the memory; use a coarser mesh, or a "
            "kernel of shorter reach"
        )
    rows: dict[int, tuple[np.ndarray, np.ndarray]] = {}
    spread = max(_SHARING_A_PATCH * reach, 3 * float(np.median(mesh.side_lengths)))
    with side_task("geodesic distances") as progress:
        for centre in range(points):
            if centre in rows:
                continue
            patch = _Patch(mesh, centre, spread + reach)
            for source in patch.near_centre(spread):
                if source not in rows:
                    rows[source] = patch.within(reach, source)
                    progress(len(rows), points)
    vertices, lengths = zip(*(rows[source] for source in range(points)), strict=True)
    return DistanceTable(
        np.cumsum([0, *map(len, vertices)]), np.concatenate(vertices), np.concatenate(lengths)
    )


class _Patch:
    """The triangles, all joined, that a path within `radius` of the vertex `centre` can cross.

    No path is shorter than the straight line, so they lie in a ball.

    pygeodesic gives a vertex that it has not reached an infinite distance, but leaves the number of its
    nearest source unset, and may overflow on that. In practice the last vertex's stands in, so the numbering
    begins with one that is reached. That number is not used here, and every distance is held to its bounds.
    """

    def __init__(self, mesh: TriangleMesh, centre: int, radius: float) -> None:
        try:
            from pygeodesic.geodesic import PyGeodesicAlgorithmExact
        except ImportError:
            raise UsageError(
                'geodesic distances on a mesh need pygeodesic: pip install "neural-field-sim[surfaces]", '
                "or give the mesh its own `distances`"
            ) from None
        places, longest_side = mesh.vertices - mesh.vertices[centre], mesh.side_lengths.max()
        in_ball = np.linalg.norm(places, axis=1) <= radius + longest_side
        ball = TriangleMesh(places, mesh.triangles[in_ball[mesh.triangles].all(axis=1)])
        triangles = ball.triangles[ball.parts[ball.triangles[:, 0]] == ball.parts[centre]]
        self._used = np.unique(triangles).astype(np.int32)
        order = np.append(centre, self._used[self._used != centre])
        #: For each of the mesh's vertices that is used, its number in the patch.
        self._numbers = np.zeros(len(places), int)
        self._numbers[order] = np.arange(len(order))
        #: pygeodesic has absolute tolerances, so it works in this unit. A power of 2 changes no digit.
        self._unit = 2.0 ** math.frexp(longest_side)[1]
        self._mesh = TriangleMesh(places[order] / self._unit, self._numbers[triangles])
        self._algorithm = PyGeodesicAlgorithmExact(self._mesh.vertices, self._mesh.triangles)
        #: The sides that bound distances. No geodesic passes through a pinched vertex.
        self._is_sound = ~mesh.pinched[order][self._mesh.sides].any(axis=1)

    def near_centre(self, distance: float) -> np.ndarray:
        """The vertices within this distance of it, in a straight line."""
        places = self._mesh.vertices[self._numbers[self._used]]
        return self._used[np.linalg.norm(places, axis=1) * self._unit <= distance]

    def within(self, reach: float, source: int) -> tuple[np.ndarray, np.ndarray]:
        """The vertices within reach of the source, in ascending order, and their distances."""
        number = self._numbers[source]
        for limit in (reach / self._unit, math.inf):  # The second way is slow, and reaches every vertex.
            with suppress(OverflowError):
                found, _ = self._algorithm.geodesicDistances([number], None, min(limit, 1e100))
                if self._keeps_bounds(found, number, reach / self._unit):
                    distances = found[self._numbers[self._used]] * self._unit
                    return self._used[distances <= reach], distances[distances <= reach]
        raise ComputationError(
            f"pygeodesic did not find the distances from vertex {source} (counted from 0): mend any very "
            "thin triangles near it, or give the mesh its own `distances`"
        )

    def _keeps_bounds(self, distances: np.ndarray, source: int, reach: float) -> bool:
        """Whether none is shorter than the straight line, nor longer than a neighbour's and their side.

        So no vertex that the sides lead to within the reach can be missing.
        """
        mesh, slack = self._mesh, _SLACK * reach
        straight = np.linalg.norm(mesh.vertices - mesh.vertices[source], axis=1)
        one, other = np.minimum(distances, reach)[mesh.sides.T]
        is_continuous = np.abs(one - other) <= mesh.side_lengths + slack
        return bool(
            distances[source] == 0
            and (distances >= straight - slack).all()
            and is_continuous[self._is_sound].all()
        )
