"""The geometry of a mesh of flat triangles."""

import hashlib
import itertools
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import scipy.sparse

#: For each corner of a triangle, the next one and the one after that.
NEXT, LAST = [1, 2, 0], [2, 0, 1]


@dataclass(frozen=True, eq=False)
class TriangleMesh:
    """Each vertex has a cell: the part of the triangles around it that is nearest to it.

    A triangle is shared out by lines from its `centre` to the middles of its sides. That centre is the
    circumcentre, or in an obtuse triangle the middle of the longest side: the "mixed Voronoi" cells.
    """

    #: Shaped (vertices, 3).
    vertices: np.ndarray
    #: The numbers of each triangle's vertices, shaped (triangles, 3).
    triangles: np.ndarray

    @cached_property
    def digest(self) -> str:
        """A hash of the numbers, whatever file they came from."""
        digest = hashlib.sha256(repr(self.vertices.shape).encode())
        digest.update(self.vertices.astype("<f8", order="C").data)
        digest.update(self.triangles.astype("<i8", order="C").data)
        return digest.hexdigest()

    @cached_property
    def topology(self) -> str:
        """A hash of which vertices are neighbours. A cortex's pial and inflated surfaces have the same."""
        return hashlib.sha256(self.sides.astype("<i8", order="C").data).hexdigest()[:16]

    @cached_property
    def triangle_areas(self) -> np.ndarray:
        a, b, c = self.vertices[self.triangles.T]
        return np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2

    @cached_property
    def cotangents(self) -> np.ndarray:
        """Of the angle at each corner of each triangle."""
        corners = self.vertices[self.triangles]
        products = ((corners[:, NEXT] - corners) * (corners[:, LAST] - corners)).sum(axis=2)
        return products / (2 * self.triangle_areas[:, None])

    @cached_property
    def centres(self) -> np.ndarray:
        """Each triangle's centre, in barycentric coordinates."""
        cot = self.cotangents
        circumcentres = (1 - cot[:, NEXT] * cot[:, LAST]) / 2
        obtuse = cot < 0
        return np.where(obtuse.any(axis=1, keepdims=True), np.where(obtuse, 0.0, 0.5), circumcentres)

    @cached_property
    def part_shares(self) -> np.ndarray:
        """For each corner, the shares of its triangle that its cell has by the next side and by the last."""
        return np.stack([self.centres[:, LAST], self.centres[:, NEXT]], axis=2) / 2

    def sum_at_vertices(self, at_corners: np.ndarray) -> np.ndarray:
        """From a number for each corner of each triangle, their sum at each vertex."""
        return np.bincount(self.triangles.ravel(), at_corners.ravel(), len(self.vertices))

    @cached_property
    def stiffness(self) -> "scipy.sparse.csr_array":
        """The flux of a field's gradient into each cell: the sum of (cot a + cot b) (u_j - u_i) / 2.

        a and b are the angles opposite the side from i to j. No flux crosses the mesh's boundary.
        """
        import scipy.sparse

        ends = self.triangles[:, NEXT].ravel(), self.triangles[:, LAST].ravel()
        one_way = scipy.sparse.coo_array((self.cotangents.ravel() / 2, ends), (len(self.vertices),) * 2)
        both_ways = scipy.sparse.csr_array(one_way + one_way.T)
        return scipy.sparse.csr_array(both_ways - scipy.sparse.diags(both_ways @ np.ones(len(self.vertices))))

    @cached_property
    def _numbered_sides(self) -> tuple[np.ndarray, np.ndarray]:
        one, other = self.triangles[:, NEXT], self.triangles[:, LAST]
        keys = np.minimum(one, other) * len(self.vertices) + np.maximum(one, other)
        unique, numbers = np.unique(keys.ravel(), return_inverse=True)
        return np.column_stack(np.divmod(unique, len(self.vertices))), numbers.reshape(-1, 3)

    @property
    def sides(self) -> np.ndarray:
        """The two ends of each side, listed once."""
        return self._numbered_sides[0]

    @property
    def opposite_sides(self) -> np.ndarray:
        """For each corner of each triangle, the number in `sides` of the side opposite it."""
        return self._numbered_sides[1]

    @cached_property
    def side_lengths(self) -> np.ndarray:
        one, other = self.vertices[self.sides.T]
        return np.linalg.norm(one - other, axis=1)

    def neighbours(self, vertex: int) -> np.ndarray:
        return self.sides[:, ::-1][self.sides == vertex]

    @cached_property
    def parts(self) -> np.ndarray:
        """For each vertex, the number of the connected part that it is in, such as a hemisphere."""
        import scipy.sparse.csgraph

        ends = tuple(self.sides.T.astype(np.int32))
        graph = scipy.sparse.csr_array((np.ones(len(self.sides)), ends), (len(self.vertices),) * 2)
        return scipy.sparse.csgraph.connected_components(graph, directed=False)[1]

    @cached_property
    def pinched(self) -> np.ndarray:
        """For each vertex, whether separate fans of triangles touch there, as in a bow tie."""
        import scipy.sparse.csgraph

        # Each side has two ends, and each corner of a triangle joins two ends that lie at its vertex.
        one, other = (
            (2 * sides + (self.sides[sides, 1] == self.triangles)).ravel().astype(np.int32)
            for sides in (self.opposite_sides[:, NEXT], self.opposite_sides[:, LAST])
        )
        graph = scipy.sparse.csr_array((np.ones(len(one)), (one, other)), (self.sides.size,) * 2)
        fans = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
        one_end_of_each = np.unique(fans, return_index=True)[1]
        return np.bincount(self.sides.ravel()[one_end_of_each], minlength=len(self.vertices)) > 1

    def subdivided(self) -> "TriangleMesh":
        """With each triangle cut into four. The old vertices come first, then the middles of `sides`."""
        (a, b, c), (bc, ca, ab) = self.triangles.T, len(self.vertices) + self.opposite_sides.T
        quarters = np.array([(a, ab, ca), (b, bc, ab), (c, ca, bc), (ab, bc, ca)])
        return TriangleMesh(self.on_subdivided(self.vertices, 0), quarters.transpose(2, 0, 1).reshape(-1, 3))

    def undivided(self) -> "TriangleMesh":
        """The mesh of which this one is the `subdivided`."""
        triangles = self.triangles[:, 0].reshape(-1, 4)[:, :3]
        return TriangleMesh(self.vertices[: triangles.max() + 1], triangles)

    def on_subdivided(self, values: np.ndarray, dimension: int) -> np.ndarray:
        """Values at the vertices, along this dimension, interpolated linearly to those of `subdivided`."""
        one, other = (values.take(ends, dimension) for ends in self.sides.T)
        return np.concatenate([values, (one + other) / 2], dimension)


def icosphere_points(subdivisions: int) -> int:
    return 10 * 4**subdivisions + 2


@lru_cache(maxsize=8)
def icosphere(subdivisions: int) -> TriangleMesh:
    """An icosahedron with a vertex at each pole, subdivided so often, with each vertex on the unit sphere."""
    if subdivisions:
        finer = icosphere(subdivisions - 1).subdivided()
        return TriangleMesh(
            finer.vertices / np.linalg.norm(finer.vertices, axis=1, keepdims=True), finer.triangles
        )
    angles, heights = np.arange(10) * np.pi / 5, np.tile([1.0, -1.0], 5)
    belt = np.column_stack([2 * np.cos(angles), 2 * np.sin(angles), heights]) / np.sqrt(5)
    vertices = np.vstack([(0, 0, 1), belt, (0, 0, -1)])
    # Neighbours are less than a right angle apart. A face goes anticlockwise, as seen from outside.
    adjacent = vertices @ vertices.T > 0
    faces = [
        (a, b, c) if np.linalg.det(vertices[[a, b, c]]) > 0 else (a, c, b)
        for a, b, c in itertools.combinations(range(12), 3)
        if adjacent[a, b] and adjacent[b, c] and adjacent[c, a]
    ]
    return TriangleMesh(vertices, np.array(faces))
