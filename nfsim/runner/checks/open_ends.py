"""Diffusion sees its 0 one cell beyond an `open` end, so the axis is in effect two cells too long.

The field at the end point, which a wall there would hold at 0, is the error there. It fades over the width
of the boundary layer, which in cells is the field's greatest size over its size at the end.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from nfsim.model import Axis, Model, Node, walk
from nfsim.model.equations import Equations
from nfsim.model.operators.derivatives import Laplacian
from nfsim.model.operators.fluxes import FaceSlope
from nfsim.runner.checks.fields import TOLERATED, SampledFields, couplings, median
from nfsim.runner.checks.probes import fixed_probes, place_of
from nfsim.runner.checks.sensitivity import SMALL
from nfsim.warning import ResultWarning

#: Where the layers of both ends meet, as in a sine or a parabola, the error is this many times their tails.
_OF_MEETING_LAYERS = 4.0
#: The significant digits to which a place is taken, so that rounding does not hide a round number.
_DIGITS = 9


def displaced_zeros(fields: SampledFields) -> Iterator[ResultWarning]:
    """At most one warning for each axis."""
    for axis in fields.grid.bounded:
        if axis.boundary != "open":
            continue
        errors = (
            _error(fields, diffusing, track.name, axis)
            for diffusing in _diffusing(fields.model.structure, axis.name)
            for track in fields.measured
        )
        if max(errors, default=0.0) > TOLERATED and not _allows_for_the_cell(fields.model, axis):
            lo, hi, h = axis.lo, axis.hi, axis.spacing
            yield ResultWarning(
                "unresolved-field",
                f"diffusion sees its 0 one cell beyond the open ends of {axis.name}, at {lo - h:.6g} and "
                f"{hi + h:.6g}, which may change the measures by 1% or more. For a 0 at {lo:.6g} and "
                f"{hi:.6g}, set domain.{axis.name}.range to [{lo + h:.12g}, {hi - h:.12g}] with "
                f"{axis.points - 2} points; or raise the points, though the error falls only as the spacing",
            )


@lru_cache(maxsize=64)
def _diffusing(equations: Equations, axis: str) -> list[Node]:
    """The fields whose second derivative along the axis is in the equations."""
    terms = [node for node in couplings(equations) if node.operator in (Laplacian, FaceSlope)]
    return [term.args[0] for term in terms if axis in term.ref and "var" in term.ops]


def _error(fields: SampledFields, diffusing: Node, track: str, axis: Axis) -> float:
    """The greatest relative error of what the track reads. An edge or a centroid is left to `walls`."""
    equations = fields.model.structure
    lines = np.abs(fields.lines(diffusing, axis.name))
    sizes = lines.reshape(len(lines), -1, axis.points).max(axis=1)
    errors = [0.0]
    for probe in fixed_probes(equations, track):
        if axis.name in probe.ref:
            point = np.clip((place_of(fields, probe, axis) - axis.lo) / axis.spacing, 0, axis.points - 1)
            errors.append(median(_error_at(size, round(point)) for size in sizes))
    ops = {node.op for node in walk(equations.tracks[track]) if node.args and axis.name in node.args[0].axes}
    if ops & {"peak", "trough"}:
        errors.append(median(_error_at(size, int(size.argmax())) for size in sizes))
    if ops & {"integral", "mean"}:
        errors.append(median(map(_error_of_integral, sizes)))
    return max(errors)


def _error_at(size: np.ndarray, point: int) -> float:
    at_ends, cells = size[[0, -1]], np.array([point, len(size) - 1 - point])
    felt = np.minimum(_OF_MEETING_LAYERS * np.exp(-cells * at_ends / size.max()), 1.0)
    return float(at_ends @ felt / max(size[point], SMALL * size.max()))


def _error_of_integral(size: np.ndarray) -> float:
    """Each end's error counts over its layer, or over half the axis if that is less."""
    return float(np.minimum(size[[0, -1]] * len(size) / 2, size.max()).sum() / size.sum())


def _allows_for_the_cell(model: Model, axis: Axis) -> bool:
    """Whether the zeros lie at rounder places than the ends, as they do for [0.01, 0.99] with 99 points."""
    units = [1.0, math.pi, *(value for value in model.params.values() if value and math.isfinite(value))]

    def digits(place: float) -> float:
        if abs(place) < 10.0**-_DIGITS * (axis.hi - axis.lo):
            return 0.0
        return min(math.log10(1 + _significand(place / unit)) for unit in units)

    of_zeros = digits(axis.lo - axis.spacing) + digits(axis.hi + axis.spacing)
    # Any two numbers of full length are equally far from round.
    return of_zeros < min(digits(axis.lo) + digits(axis.hi), 2 * (_DIGITS - 2))


def _significand(number: float) -> int:
    """Its digits as a whole number: 25 for 0.025, and for -2500."""
    digits = f"{abs(number):.{_DIGITS - 1}e}".partition("e")[0].replace(".", "").rstrip("0")
    return int(digits) if digits.isdigit() else 10**_DIGITS
