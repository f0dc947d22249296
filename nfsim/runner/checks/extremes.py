"""`peak` and `trough` take the extreme point of the grid, which misses one between points by s² h² |u''| / 2.

Here s is the share of a cell between the two.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from nfsim.model import Axis, Node, Surface, show, walk
from nfsim.model.equations import Equations
from nfsim.runner.checks.fields import TOLERATED, SampledFields, differences, finer_mesh, median
from nfsim.runner.checks.sensitivity import SMALL
from nfsim.runner.measures.series import Measurement
from nfsim.warning import ResultWarning

#: The extreme point, and so many on either side of it, are examined.
_NEIGHBOURS = 2
#: Values at neighbouring vertices that are less correlated than this are unrelated, as random ones are.
_RELATED = 0.3
#: These measures stay the same if a track is too small by a constant factor.
_FREE_OF_SCALE = ("growth", "frequency", "peak_time")


def extremes_between_points(
    fields: SampledFields, measurements: Sequence[Measurement]
) -> Iterator[ResultWarning]:
    """One warning at most. On a sheet the errors along the axes add up."""
    for track in _measured_by_size(measurements):
        for extreme in _extremes(fields.model.structure, track):
            axes = fields.grid.lines(extreme.args[0].axes)
            errors = {axis.name: _error(fields, extreme, axis) for axis in axes}
            if sum(errors.values()) > TOLERATED:
                worst = max(errors, key=errors.__getitem__)
                yield ResultWarning(
                    "unresolved-field",
                    f"{show(extreme, 60)} reads only the grid's points, and the {extreme.op} lies between "
                    f"two points of {worst}, so the measures of {track} may be off by 1% or more. "
                    f"Raise domain.{worst}.points",
                )
                return


def extremes_between_vertices(
    fields: SampledFields, measurements: Sequence[Measurement], surface: Surface
) -> Iterator[ResultWarning]:
    for track in _measured_by_size(measurements):
        for extreme in _extremes(fields.model.structure, track):
            if surface.name not in extreme.args[0].axes:
                continue
            samples = fields.lines(extreme.args[0], surface.name) * (1 if extreme.op == "peak" else -1)
            samples = samples.reshape(len(samples), -1, surface.points)
            if median(_missed_on_surface(sample, surface) for sample in samples) > TOLERATED:
                yield ResultWarning(
                    "unresolved-field",
                    f"{show(extreme, 60)} reads only the vertices of {surface.name}, and the {extreme.op} "
                    f"lies between them, so the measures of {track} may be off by 1% or more. "
                    f"{finer_mesh(surface)}",
                )


def _measured_by_size(measurements: Sequence[Measurement]) -> list[str]:
    subjects = [taken.call.args[0] for taken in measurements if taken.call.op not in _FREE_OF_SCALE]
    return [node.ref for node in walk(subjects) if node.op == "track"]


@lru_cache(maxsize=64)
def _extremes(equations: Equations, track: str) -> list[Node]:
    nodes = walk(equations.tracks[track])
    return [node for node in nodes if node.op in ("peak", "trough") and "var" in node.ops]


def _error(fields: SampledFields, extreme: Node, axis: Axis) -> float:
    lines = fields.lines(extreme.args[0], axis.name).reshape(len(fields.times), -1, axis.points)
    return median(_missed_share(sample if extreme.op == "peak" else -sample, axis) for sample in lines)


def _missed_share(lines: np.ndarray, axis: Axis) -> float:
    """What a parabola through the highest point adds to it. A peak near 0 is judged against the range."""
    row, top = divmod(int(lines.argmax()), axis.points)
    line = lines[row]
    if not (axis.periodic or _NEIGHBOURS <= top < axis.points - _NEIGHBOURS):
        return 0.0
    around = line.take(range(top - _NEIGHBOURS, top + _NEIGHBOURS + 1), mode="wrap")
    rise = around[3] - around[1]
    behind, here, ahead = -differences(differences(around))
    # The edge of a plateau bends at one point only, and hides no peak.
    bend = min(here, ahead if rise > 0 else behind)
    if not bend > 0:
        return 0.0
    rises = differences(line)
    if rises[1:] @ rises[:-1] < 0:  # the points are unrelated, as random values are: nothing lies between
        return 0.0
    share_of_cell = rise / here / 2
    return float(share_of_cell**2 * bend / 2 / max(abs(line[top]), SMALL * np.ptp(line)))


def _missed_on_surface(rows: np.ndarray, surface: Surface) -> float:
    """The same for a paraboloid fitted to the highest vertex's neighbours, in the plane that fits them."""
    row, top = divmod(int(rows.argmax()), surface.points)
    values, neighbours = rows[row], surface.mesh.neighbours(top)
    is_on_boundary = len(neighbours) > np.count_nonzero(surface.mesh.triangles == top)
    if is_on_boundary or not np.isfinite(values).all():
        return 0.0
    one, other = values[surface.mesh.sides.T] - values.mean()
    if one @ other < _RELATED * (one @ one + other @ other) / 2:
        return 0.0
    offsets = surface.mesh.vertices[neighbours] - surface.mesh.vertices[top]
    x, y = np.linalg.svd(offsets)[2][:2] @ offsets.T / np.linalg.norm(offsets, axis=1).mean()
    terms = np.column_stack([x, y, x * x / 2, x * y, y * y / 2])
    *slope, xx, xy, yy = np.linalg.lstsq(terms, values[neighbours] - values[top], rcond=None)[0]
    bends, directions = np.linalg.eigh(-np.array([[xx, xy], [xy, yy]]))
    slopes = np.abs(slope @ directions)
    # Along a ridge, or at the edge of a plateau, the paraboloid has no top within a side of the vertex.
    has_top = bends > slopes
    missed = (slopes[has_top] ** 2 / bends[has_top]).sum() / 2
    return float(missed / max(abs(values[top]), SMALL * np.ptp(values)))
