"""A surface as an axis of the domain."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from nfsim.model.space import Space
from nfsim.model.surfaces.mesh import Mesh, icosphere_points
from nfsim.spec import limits
from nfsim.spec.sections import Samples

if TYPE_CHECKING:
    import scipy.sparse


@dataclass(frozen=True)
class Surface(Space):
    """Its points are the vertices of a mesh, and a field is linear on each triangle.

    In an equation its name is the vertex's number, and in a kernel the geodesic distance.
    """

    name: str
    points: int
    mesh: Mesh = field(repr=False)
    #: How often the icosahedron, or the mesh in the file, was subdivided to give this one.
    subdivisions: int = 0
    #: Of a sphere about the origin, whose areas and distances are then those of the curved surface.
    radius: float | None = None
    #: The user's own, between each two vertices.
    distances: Samples | None = field(default=None, repr=False)
    #: Whether the model has values for single vertices, so that no other mesh would do.
    is_read_by_number: bool = False
    #: The unit of length in which all this is given, as a multiple of the spec's own.
    unit: float = 1.0

    kind = "a surface"

    @property
    def coordinates(self) -> np.ndarray:
        return np.arange(self.points, dtype=float)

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
        return self.mesh.sum_at_vertices(self.triangle_areas[:, None] * self.mesh.corner_shares)

    @cached_property
    def laplacian(self) -> "scipy.sparse.csr_array":
        """Laplace-Beltrami's, by the cotangent formula. It conserves the integral."""
        import scipy.sparse

        return scipy.sparse.csr_array(scipy.sparse.diags(1 / self.weights) @ self.mesh.stiffness)

    @cached_property
    def positions(self) -> tuple[Samples, ...]:
        """x, y and z in the spec's own units, each as an array over the vertex's number."""
        return tuple(Samples.of_array(along * self.unit) for along in self.mesh.vertices.T)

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
