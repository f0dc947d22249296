"""`at(...)` draws a straight line between two points, which misses a curved field by s (1 - s) h² u'' / 2.

Here s is the share of the cell that lies behind the probe.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from nfsim.model import Axis, Node, Space, is_steady, show, walk
from nfsim.model.equations import Equations
from nfsim.model.positions import value_at
from nfsim.runner.checks.fields import TOLERATED, SampledFields, median
from nfsim.runner.checks.sensitivity import SMALL, relative_change
from nfsim.runner.measures.series import Measurement
from nfsim.warning import ResultWarning

#: An error under this share of the probe's value is too small for a measure to magnify to 1%.
_NEGLIGIBLE = TOLERATED * SMALL


def probes_between_points(
    fields: SampledFields, measurements: Sequence[Measurement]
) -> Iterator[ResultWarning]:
    """One warning at most."""
    for track in dict.fromkeys(track.name for track in fields.measured):
        for probe in fixed_probes(fields.model.structure, track):
            for axis in fields.grid.lines(probe.args[0].axes):
                if _error(fields, measurements, track, probe, axis) > TOLERATED:
                    yield ResultWarning(
                        "unresolved-field",
                        f"{show(probe, 60)} lies between two points of {axis.name}, where the field is "
                        f"curved, so the measures of {track} may be off by 1% or more. Put the probe on a "
                        f"point of the grid, or raise domain.{axis.name}.points",
                    )
                    return


@lru_cache(maxsize=64)
def fixed_probes(equations: Equations, track: str) -> list[Node]:
    """The `at` terms of a track that read the state at a place that does not move."""
    probes = [node for node in walk(equations.tracks[track]) if node.op == "at" and "var" in node.ops]
    return [probe for probe in probes if all(map(is_steady, probe.args[1:]))]


def place_of(fields: SampledFields, probe: Node, axis: Space) -> float:
    return float(np.ravel(fields(probe.args[1 + probe.ref.index(axis.name)]))[0])


def _error(
    fields: SampledFields, measurements: Sequence[Measurement], track: str, probe: Node, axis: Axis
) -> float:
    """The relative error of the probe's value, or of a measure of it if that is greater."""
    cell, share = divmod((place_of(fields, probe, axis) - axis.lo) / axis.spacing, 1)
    has_neighbours = axis.periodic or 1 <= cell <= axis.points - 3
    if axis.follow or not has_neighbours or not share * (1 - share) > _NEGLIGIBLE:
        return 0.0
    around = _lines_through(fields, probe, axis).take(int(cell) + np.arange(-1, 3), axis=0, mode="wrap")
    # What the cubic through the four points adds to the line.
    behind, ahead = np.diff(around, 2, axis=0)
    misses = -share * (1 - share) / 2 * ((2 - share) * behind + (1 + share) * ahead) / 3
    error = median(np.abs(misses)) / np.abs(around[1:3]).max()
    if _NEGLIGIBLE < error <= TOLERATED and fields.model.tracks[track] is probe:
        for taken in measurements:
            subject, curve = taken.call.args[0], taken.curve
            if subject.op == "track" and subject.ref == track and not curve.noisy:
                mended = replace(curve, y=curve.y + np.interp(curve.t, fields.times, misses))
                error = max(error, relative_change(taken, mended))
    return float(error)


def _lines_through(fields: SampledFields, probe: Node, axis: Axis) -> np.ndarray:
    """The field along the axis at the probe's other coordinates, with a column for each sample."""
    values = fields.field(probe.args[0])
    for other in fields.grid.among(probe.args[0].axes - {axis.name}):
        dimension = 1 + fields.grid.index(other.name)
        distance = place_of(fields, probe, other) - other.coordinates[0]
        values = np.expand_dims(value_at(np.moveaxis(values, dimension, 0), other, distance), dimension)
    return values.reshape(len(values), axis.points).T
