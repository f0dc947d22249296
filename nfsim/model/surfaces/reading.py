"""An entry of `domain` to a `Surface`."""

from dataclasses import replace
from functools import lru_cache

from nfsim.errors import SpecError
from nfsim.model.constants import Constants
from nfsim.model.equations import Equations
from nfsim.model.grid import Grid
from nfsim.model.nodes import Node, walk
from nfsim.model.surfaces.mesh import TriangleMesh, icosphere, icosphere_points
from nfsim.model.surfaces.surface import Surface
from nfsim.spec import limits
from nfsim.spec.sections import MeshSpec, Samples, Spec, SphereSpec, surface_table

#: The numbers of vertices that a sphere may have, by how often the icosahedron is subdivided.
SPHERE_POINTS = [icosphere_points(subdivisions) for subdivisions in range(9)]


def read_surface(
    name: str, written: SphereSpec | MeshSpec, equations: Equations, constants: Constants
) -> Surface:
    spec, numbered = constants.spec, _reads_vertex_numbers(equations, name)
    if isinstance(written, SphereSpec):
        radius = constants.positive(written.sphere)
        if not 1e-50 < radius < 1e50:
            raise SpecError(f"it must lie between 1e-50 and 1e50, but is {radius:g}", written.sphere.place)
        return _sphere(name, radius, _sphere_subdivisions(written, constants), numbered, spec.units.length)
    vertices, triangles = (spec.data[surface_table(name, part)] for part in ("vertices", "triangles"))
    distances = spec.data.get(surface_table(name, "distances"))
    subdivisions = constants.whole(written.subdivide, 0) if written.subdivide else 0
    place = spec.place(f"domain.{name}.subdivide")
    if subdivisions and distances:
        raise SpecError("a mesh with its own `distances` cannot be subdivided: new vertices have none", place)
    if len(triangles.values) * 4 ** min(subdivisions, 20) > limits.TRIANGLES:
        raise SpecError(f"that would pass the limit of {limits.TRIANGLES:,} triangles", place)
    return _meshed(name, vertices, triangles, distances, subdivisions, numbered, spec.units.length)


def _sphere_subdivisions(written: SphereSpec, constants: Constants) -> int:
    points = constants.whole(written.points, 1)
    if points not in SPHERE_POINTS:
        fewer, more = [n for n in SPHERE_POINTS if n < points], [n for n in SPHERE_POINTS if n > points]
        nearest = " or ".join(map(str, fewer[-1:] + more[:1]))
        cause = f"a sphere has 10 * 4^n + 2 points, up to {SPHERE_POINTS[-1]}, and not {points}"
        raise SpecError(f"{cause}; take {nearest}", written.points.place)
    return SPHERE_POINTS.index(points)


@lru_cache(maxsize=8)
def _sphere(name: str, radius: float, subdivisions: int, numbered: bool, unit: float) -> Surface:
    of_radius_1 = icosphere(subdivisions)
    mesh = TriangleMesh(of_radius_1.vertices * radius, of_radius_1.triangles)
    return Surface(name, len(mesh.vertices), mesh, subdivisions, radius / unit, None, numbered, unit)


@lru_cache(maxsize=8)
def _meshed(
    name: str,
    vertices: Samples,
    triangles: Samples,
    distances: Samples | None,
    subdivisions: int,
    numbered: bool,
    unit: float,
) -> Surface:
    mesh = TriangleMesh(vertices.values, triangles.values.astype(int))
    for _ in range(subdivisions):
        mesh = mesh.subdivided()
    return Surface(name, len(mesh.vertices), mesh, subdivisions, None, distances, numbered, unit)


@lru_cache(maxsize=64)
def _reads_vertex_numbers(equations: Equations, name: str) -> bool:
    """Whether anything depends on the vertex's number, as `thickness(s)` does, and not on its position."""
    positions = {surface_table(name, part) for part in "xyz"}

    def coordinates(terms: list[Node]) -> set[str]:
        outside_positions = walk(terms, lambda node: not (node.op == "data" and node.ref in positions))
        return {node.ref for node in outside_positions if node.op == "axis" and name in node.axes}

    found = coordinates([*equations.roots(), *equations.initial.values()])
    for kernel in equations.kernel_terms.values():
        distance = {name} if name in kernel.along else set()
        found |= coordinates([kernel.weight, kernel.delay]) - distance
    return bool(found)


def with_positions(spec: Spec, grid: Grid) -> Spec:
    """The spec with the tables among its `data` that `s_x`, `s_y` and `s_z` read."""
    tables = {
        surface_table(surface.name, part): table
        for surface in grid.surfaces()
        for part, table in zip("xyz", surface.positions, strict=True)
    }
    return replace(spec, data={**spec.data, **tables}) if tables else spec
