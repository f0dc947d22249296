"""The lengths of the shortest paths over a mesh, between the vertices that are within reach of each other.

They are exact for the flat triangles, by pygeodesic. That can take minutes, so each table is kept on disk.
"""

import math
import os
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nfsim.errors import UsageError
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
    reach = min(max(reach, mesh.side_lengths.min()), diameter(mesh))
    return _table(mesh, math.ceil(_STEPS_IN_AN_OCTAVE * math.log2(reach)))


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
    """A file that is damaged fails its checksum, and is passed over."""
    for larger in (one for one in _stored_steps(folder) if one >= step):
        unreadable = suppress(
            OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, NotImplementedError
        )
        with unreadable, open(folder / f"{larger}.npz", "rb") as file, np.load(file) as arrays:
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
    with side_task("geodesic distances") as progress:
        for sources, triangles in _patches(mesh, reach):
            patch = _Patch(mesh.vertices, triangles, sources[0])
            for source in sources:
                rows[source] = patch.within(reach, source)
                progress(len(rows), points)
    vertices, lengths = zip(*(rows[source] for source in range(points)), strict=True)
    return DistanceTable(
        np.cumsum([0, *map(len, vertices)]), np.concatenate(vertices), np.concatenate(lengths)
    )


def _patches(mesh: TriangleMesh, reach: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Groups of vertices, each with the triangles, all joined, that a path of this length from one can cross.

    No path is shorter than the straight line, so those triangles lie in a ball.
    """
    waiting, longest_side = np.ones(len(mesh.vertices), bool), mesh.side_lengths.max()
    spread = max(_SHARING_A_PATCH * reach, 3 * float(np.median(mesh.side_lengths)))
    while waiting.any():
        centre = waiting.argmax()
        straight = np.linalg.norm(mesh.vertices - mesh.vertices[centre], axis=1)
        in_ball = straight <= spread + reach + longest_side
        ball = TriangleMesh(mesh.vertices, mesh.triangles[in_ball[mesh.triangles].all(axis=1)])
        joined = ball.parts == ball.parts[centre]
        sources = np.flatnonzero(waiting & joined & (straight <= spread))
        waiting[sources] = False
        yield sources, ball.triangles[joined[ball.triangles[:, 0]]]


class _Patch:
    """Some triangles, ready for pygeodesic.

    That leaves unset the nearest source of a vertex that it has not reached, and may overflow on it. In
    practice the last vertex's stands in, so the numbering begins with one that the sources do reach.
    """

    def __init__(self, vertices: np.ndarray, triangles: np.ndarray, first: int) -> None:
        try:
            from pygeodesic.geodesic import PyGeodesicAlgorithmExact
        except ImportError:
            raise UsageError(
                "geodesic distances on a mesh need pygeodesic: pip install 'neural-field-sim[surfaces]', "
                "or give the mesh its own `distances`"
            ) from None
        self._used = np.unique(triangles).astype(np.int32)
        order = np.append(first, self._used[self._used != first])
        #: For each of the mesh's vertices that is used, its number in the patch.
        self._numbers = np.zeros(len(vertices), int)
        self._numbers[order] = np.arange(len(order))
        self._algorithm = PyGeodesicAlgorithmExact(vertices[order], self._numbers[triangles])

    def within(self, reach: float, source: int) -> tuple[np.ndarray, np.ndarray]:
        """The vertices within reach of the source, in ascending order, and their distances."""
        try:
            distances, _ = self._algorithm.geodesicDistances([self._numbers[source]], None, reach)
        except OverflowError:  # The slow way, which reaches every vertex.
            distances, _ = self._algorithm.geodesicDistances([self._numbers[source]], None)
        distances = distances[self._numbers[self._used]]
        return self._used[distances <= reach], distances[distances <= reach]
