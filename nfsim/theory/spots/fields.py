"""A spot's variables on the sheet, to be stored, drawn, or given to a run as its start."""

import numpy as np

from nfsim.model import Axis
from nfsim.theory.continuation import Profile
from nfsim.theory.spots.system import Radii, SpotSystem

#: The convolutions are computed at this many distances for each stored point of an axis, and interpolated.
_DISTANCES_A_POINT = 1.5


def sample_fields(system: SpotSystem, radii: Radii, points: int) -> Profile:
    """Places along each axis, an odd number with the centre in the middle, and each variable there."""
    from scipy.interpolate import CubicSpline

    core = radii.max() + min(system.kernel_length, 2 * radii.max())
    x, y = (_graded(core, _half_width(axis, system, radii), points // 2) for axis in system.axes)
    x, y = np.append(-x[:0:-1], x), np.append(-y[:0:-1], y)
    r = np.hypot(x[:, None], y)
    distances = _graded(core, r.max(), int(_DISTANCES_A_POINT * points))
    outputs = system.given(r) + CubicSpline(distances, system.received(distances, radii))(r)
    # A variable that a rate drives in place jumps at the edge. Each point gets its cell's mean.
    inside = np.clip(0.5 + (radii - r[..., None]) / np.diff(x).min(), 0, 1) * (radii > 0)
    for pathway in system.local:
        outputs += inside @ pathway.gain.T
    fields = dict(zip(system.variables, np.moveaxis(outputs[..., system.steps :], -1, 0), strict=True))
    places = zip(system.axes, system.centre, (x, y), strict=True)
    return (
        {axis.name: middle + offsets for axis, middle, offsets in places},
        {name: field[:1, :1] if name in system.scalars else field for name, field in fields.items()},
    )


def peak(system: SpotSystem, radii: Radii, r: np.ndarray) -> float:
    """The first variable's maximum. The distances r must resolve it, and ascend from 0."""
    for _ in range(4):
        outputs = system.given(r) + system.received(r, radii)
        for pathway in system.local:
            outputs += (r[:, None] < radii) @ pathway.gain.T
        values = outputs[:, system.steps]
        best = int(values.argmax())
        if not r[best]:
            break
        r = np.linspace(r[max(best - 1, 0)], r[min(best + 1, len(r) - 1)], 33)
    return float(values.max())


def _half_width(axis: Axis, system: SpotSystem, radii: Radii) -> float:
    """How far the stored places go from the centre: to the ends of the axis, and past the edge."""
    middle = system.centre[system.axes.index(axis)]
    to_ends = axis.length / 2 if axis.periodic else max(axis.hi - middle, middle - axis.lo)
    return max(to_ends, 1.2 * float(radii.max()))


def _graded(core: float, end: float, intervals: int) -> np.ndarray:
    """From 0 to `end`: evenly within `core`, and beyond it at spacings that grow with the distance."""
    if end <= core:
        return np.linspace(0, end, intervals + 1)
    growth = 2.5
    even = np.linspace(0, 1 + np.log1p(growth * (end / core - 1)) / growth, intervals + 1)
    return core * np.where(even < 1, even, 1 + np.expm1(growth * (even - 1)) / growth)
