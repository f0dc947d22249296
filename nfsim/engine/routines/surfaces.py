"""The Laplacian and the averaged step on a surface. `model/surfaces/step.py` states the step's rule."""

import math

from nfsim.engine.plan.ordering import RoutineTask
from nfsim.engine.routines.assembly import Assembly
from nfsim.engine.routines.vectors import add_scaled, extents, fill, ghost_value
from nfsim.engine.runtime.compiling import Routine, inline
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.programs import Instruction
from nfsim.engine.runtime.records import Floats, Integers, Record, integers, packed
from nfsim.model import Surface
from nfsim.model.cells import NEGLIGIBLE_SLOPE, Ghost, step_ghosts


class Neighbours(Record):
    """A sparse matrix, by rows, along the middle of (outer, n, inner)."""

    source: Floats
    target: Floats
    outer: int
    n: int
    inner: int
    starts: Integers
    columns: Integers
    entries: Floats
    add: bool


def emit_laplacian(assembly: Assembly, task: RoutineTask, surface: Surface, add: bool) -> None:
    matrix = surface.laplacian
    record = Neighbours(
        source=assembly.memory(task.sources[0]),
        target=assembly.memory(task.target),
        starts=integers(matrix.indptr),
        columns=integers(matrix.indices),
        entries=packed(matrix.data),
        add=add,
        **extents(assembly.model.grid, task.node.axes, surface.name),
    )
    assembly.emit(Instruction(_sum_neighbours, record))


@Routine
def _sum_neighbours(job: Neighbours) -> None:
    n, inner, starts, columns, entries = job.n, job.inner, job.starts, job.columns, job.entries
    if not job.add:
        fill(job.target, 0.0, job.outer * n * inner)
    for o in range(job.outer):
        z, target = ahead(job.source, o * n * inner), ahead(job.target, o * n * inner)
        for i in range(n):
            if inner == 1:  # an inner loop of one pass costs more than its sum
                total = 0.0
                for k in range(starts[i], starts[i + 1]):
                    total += entries[k] * z[columns[k]]
                target[i] += total
            else:
                for k in range(starts[i], starts[i + 1]):
                    add_scaled(ahead(z, columns[k] * inner), entries[k], ahead(target, i * inner), inner)


class TriangleThreshold(Record):
    """H(direction * field + offset), with the surface as the middle of (outer, n, inner)."""

    field: Floats
    direction: float
    offset: Floats
    target: Floats
    outer: int
    n: int
    inner: int
    count: int
    #: `TriangleMesh.triangles`, `TriangleMesh.centres` and `Surface.cell_parts`, flat.
    triangles: Integers
    centres: Floats
    parts: Floats
    #: Of the line beside the surface. Where there is none it has one point.
    line_points: int
    line_stride: int
    ghost: int


def emit_threshold(assembly: Assembly, task: RoutineTask, surface: Surface) -> None:
    grid, (field, offset) = assembly.model.grid, task.sources
    line_points, line_stride, ghost = 1, 1, Ghost.APART
    if ghosts := step_ghosts(task.node, grid):
        ((name, ghost),) = ghosts.items()
        line_points, line_stride = grid[name].points, extents(grid, task.node.axes, name)["inner"]
    record = TriangleThreshold(
        field=assembly.memory(field),
        direction=task.node.ref,
        offset=assembly.memory(offset),
        target=assembly.memory(task.target),
        count=len(surface.mesh.triangles),
        triangles=integers(surface.mesh.triangles.ravel()),
        centres=packed(surface.mesh.centres),
        parts=packed(surface.cell_parts),
        line_points=line_points,
        line_stride=line_stride,
        ghost=ghost,
        **extents(grid, task.node.axes, surface.name),
    )
    assembly.emit(Instruction(_on_triangles, record))


@inline
def _share_of_triangle(a: float, b: float, c: float) -> float:
    """The mean of H(z) over a triangle at whose corners z is a <= b <= c."""
    if a >= 0.0:
        return 1.0
    if c <= 0.0:
        return 0.0
    return c / (c - a) * c / (c - b) if b <= 0.0 else 1.0 - a / (b - a) * a / (c - a)


@inline
def _positive_part(a: float, b: float, c: float) -> float:
    """The mean of max(z, 0) over such a triangle."""
    share = _share_of_triangle(a, b, c)
    return share * c / 3.0 if b <= 0.0 else (a + b + c - (1.0 - share) * a) / 3.0


@inline
def _share_of_prism(p: float, q: float, r: float, rise: float) -> float:
    a, b, c = min(p, q, r), max(min(p, q), min(max(p, q), r)), max(p, q, r)
    if a + min(rise, 0.0) < 0.0 < c + max(rise, 0.0) and abs(rise) > NEGLIGIBLE_SLOPE * (c - a):
        return (_positive_part(a + rise, b + rise, c + rise) - _positive_part(a, b, c)) / rise
    return _share_of_triangle(a + 0.5 * rise, b + 0.5 * rise, c + 0.5 * rise)


@inline
def _rise(job: TriangleThreshold, at: int, side: int) -> float:
    """Half the change from the point `at` to its neighbour along the line, on the `side` -1 or 1."""
    n, stride, z = job.line_points, side * job.line_stride, ahead(job.field, at)
    if n == 1:
        return 0.0
    if 0 <= at // job.line_stride % n + side < n:
        return 0.5 * job.direction * (z[stride] - z[0])
    return 0.5 * job.direction * (ghost_value(job.ghost, z[0], z[-stride], z[(1 - n) * stride]) - z[0])


@inline
def _correct_corners(job: TriangleThreshold, triangle: int, first: int) -> None:
    """Adds to each corner what the triangle's parts of its cell differ by from the step at the vertex."""
    direction, offset, sides = job.direction, job.offset[0], 1 if job.line_points == 1 else 2
    for corner in range(3):
        k, k1, k2 = 3 * triangle + corner, 3 * triangle + (corner + 1) % 3, 3 * triangle + (corner + 2) % 3
        at = first + job.triangles[k] * job.inner
        z = direction * job.field[at] + offset
        z1 = direction * job.field[first + job.triangles[k1] * job.inner] + offset
        z2 = direction * job.field[first + job.triangles[k2] * job.inner] + offset
        centre = z * job.centres[k] + z1 * job.centres[k1] + z2 * job.centres[k2]
        step = 1.0 if z >= 0.0 else 0.0
        for side in range(sides):
            rise = _rise(job, at, 2 * side - 1)
            if math.isfinite(centre + rise):
                for part in range(2):
                    share = _share_of_prism(z, 0.5 * (z + (z2 if part else z1)), centre, rise)
                    job.target[at] += (share - step) * job.parts[2 * k + part] / sides


@Routine
def _on_triangles(job: TriangleThreshold) -> None:
    """Takes the step at each vertex, and corrects it in the triangles that an edge may cross."""
    direction, offset, inner, triangles = job.direction, job.offset[0], job.inner, job.triangles
    size = job.outer * job.n * inner
    for i in range(size):
        value = direction * job.field[i] + offset
        step = 1.0 if value >= 0.0 else 0.0
        job.target[i] = value if math.isnan(value) else step
    for copy in range(job.outer * inner):
        first = copy // inner * job.n * inner + copy % inner
        z = ahead(job.field, first)
        for triangle in range(job.count):
            above = 0
            for k in range(3 * triangle, 3 * triangle + 3):
                above += direction * z[triangles[k] * inner] >= -offset
            if job.line_points > 1 or 0 < above < 3:
                _correct_corners(job, triangle, first)
    for i in range(size):  # against rounding, in a cell that lies almost wholly on the other side
        if job.target[i] < 0.0 or job.target[i] > 1.0:
            job.target[i] = 0.0 if job.target[i] < 0.0 else 1.0
