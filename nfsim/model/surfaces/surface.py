"""A surface as an axis of the domain."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from nfsim.model.space import Pairs, Space
from nfsim.model.surfaces import geodesics
from nfsim.model.surfaces.mesh import TriangleMesh, icosphere_points
from nfsim.numerics.quadrature import ragged
from nfsim.spec import limits
from nfsim.spec.sections import Samples

if TYPE_CHECKING:
    import scipy.sparse

#: Of the cosine of the angle between two vertices of a sphere.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Surface(Space):
    """Its points are the vertices of a mesh, and a field is linear on each triangle.

    In an equation its name is the vertex's number, and in a kernel the geodesic distance.
    """

    name: str
    points: int
    #: In the spec's own units, as `distances` are.
    mesh_as_written: TriangleMesh = field(repr=False)
    #: How often the icosahedron, or the mesh in the file, was subdivided to give this one.
    subdivisions: int = 0
    #: Of a sphere about the origin, whose areas and distances are then those of the curved surface.
    radius: float | None = None
    #: The user's own, as `geodesics.given_table` takes them.
    distances: Samples | None = field(default=None, repr=False)
    #: Whether the model has values for single vertices, so that no other mesh would do.
    is_read_by_number: bool = False
    #: The unit of length of all else here, as a multiple of the spec's own.
    unit: float = 1.0

    kind = "a surface"

    @cached_property
    def mesh(self) -> TriangleMesh:
        written = self.mesh_as_written
        return written if self.unit == 1 else TriangleMesh(written.vertices / self.unit, written.triangles)

    @cached_property
    def triangle_areas(self) -> np.ndarray:
        if self.radius is None:
            return self.mesh.triangle_areas
        # The solid angle E of a triangle: tan(E / 2) = |a . b x c| / (1 + a . b + b . c + c . a).
        a, b, c = self.mesh.vertices[self.mesh.triangles.T] / self.radius
        volumes = np.abs((a * np.cross(b - a, c - a)).sum(axis=1))
        return 2 * self.radius**2 * np.arctan2(volumes, 1 + (a * b + b * c + c * a).sum(axis=1))

    @cached_property
    def weights(self) -> np.ndarray:
        """The area of each vertex's cell."""
        return self.mesh.sum_at_vertices(self.triangle_areas[:, None] * self.mesh.part_shares.sum(axis=2))

    @cached_property
    def cell_parts(self) -> np.ndarray:
        """The parts that `TriangleMesh.part_shares` lists, each as a share of the cell that it belongs to."""
        areas = self.triangle_areas[:, None, None] * self.mesh.part_shares
        return areas / self.weights[self.mesh.triangles, None]

    @cached_property
    def laplacian(self) -> "scipy.sparse.csr_array":
        """Laplace-Beltrami's, by the cotangent formula. It conserves the integral."""
        import scipy.sparse

        return scipy.sparse.csr_array(scipy.sparse.diags(1 / self.weights) @ self.mesh.stiffness)

    @cached_property
    def positions(self) -> tuple[Samples, ...]:
        """x, y and z in the spec's own units, each as an array over the vertex's number."""
        return tuple(Samples.of_array(along) for along in self.mesh_as_written.vertices.T)

    @cached_property
    def diameter(self) -> float:
        """No two vertices that a path joins are farther apart than this."""
        if self.radius is not None:
            return np.pi * self.radius
        if self._given_table:
            return float(self._given_table.distances.max()) / self.unit
        return geodesics.diameter(self.mesh_as_written) / self.unit

    @cached_property
    def _given_table(self) -> geodesics.DistanceTable | None:
        return geodesics.given_table(self.distances.values, self.points) if self.distances else None

    def pairs(self, targets: np.ndarray, reach: float) -> Pairs:
        """Just those within `reach`. Vertices that no path joins, as in two hemispheres, are no pair."""
        find = self._from_table if self.radius is None else self._great_circles
        rows, sources, distances = find(targets, reach)
        return Pairs(np.bincount(rows, minlength=len(targets)), sources, distances, self.weights[sources])

    def _from_table(self, targets: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each pair within reach: its place in `targets`, its source, and its distance."""
        table = self._given_table or geodesics.distance_table(self.mesh_as_written, reach * self.unit)
        rows, ranks = ragged(table.starts[targets + 1] - table.starts[targets])
        entries = table.starts[targets][rows] + ranks
        distances = table.distances[entries] / self.unit
        near = distances <= reach
        return rows[near], table.vertices[entries[near]], distances[near]

    def _great_circles(self, targets: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The same on a sphere."""
        assert self.radius is not None
        directions = self.mesh.vertices / self.radius
        # Unlike BLAS, einsum gives the same bits with any number of threads.
        cosines = np.einsum("ik,kj->ij", directions[targets], np.ascontiguousarray(directions.T))
        rows, sources = np.nonzero(cosines >= np.cos(min(reach / self.radius, np.pi)) - _ROUNDING)
        cosines = cosines[rows, sources]
        # The arccosine magnifies rounding at 1 and -1, which only a vertex itself and its antipode come near.
        cosines = np.where(np.abs(cosines) > 1 - _ROUNDING, np.sign(cosines), cosines)
        return rows, sources, self.radius * np.arccos(cosines)

    @property
    def description(self) -> str:
        shape = "a mesh" if self.radius is None else f"a sphere of radius {self.radius:g}"
        apart = f"{self.points} vertices about {self.mesh.side_lengths.mean():.3g} apart"
        return f"{self.name} is {shape}, with {apart} and an area of {self.volume:.6g}"

    @property
    def why_not_refined(self) -> str | None:
        """Why the model has no meaning on a subdivision of the surface, or None if it has."""
        if self.distances:
            return "it has its own `distances`, which new vertices would lack"
        if self.is_read_by_number:
            return "the model reads its vertices by their numbers"
        if 4 * len(self.mesh.triangles) > limits.TRIANGLES:
            return f"it would pass the limit of {limits.TRIANGLES:,} triangles"
        return None

    def finer_settings(self) -> dict[str, int]:
        """Each triangle is cut into four. The vertices that there are keep their numbers."""
        if self.why_not_refined:
            return {}
        if self.radius is None:
            return {f"domain.{self.name}.subdivide": self.subdivisions + 1}
        return {f"domain.{self.name}.points": icosphere_points(self.subdivisions + 1)}

    def to_finer(self, field: np.ndarray, dimension: int) -> np.ndarray:
        return field if self.why_not_refined else self.mesh.on_subdivided(field, dimension)

    def from_finer(self, field: np.ndarray, dimension: int) -> np.ndarray:
        return field.take(np.arange(self.points), dimension)
