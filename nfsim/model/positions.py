"""Where things are in a field, in NumPy, at one instant. Following them in time is the engine's work."""

from collections.abc import Set

import numpy as np

from nfsim.model.grid import Axis
from nfsim.model.pointwise import STEPS
from nfsim.model.space import Space

#: A moment below this share of the field's size is no more than the error of the steps in time...
_UNIFORM = 1e-6
#: ...and below this, no more than what the cells leave of a step function, as of stripes across a sheet.
_UNIFORM_STEPS = 1e-3
#: A pattern is balanced if its moment is below this share of its spread, which for one bump is 50% or more,
#: and if moving each of its rises and falls by `CELLS_OF_DOUBT` could cancel that moment.
BALANCED, CELLS_OF_DOUBT = 0.05, 0.5
#: A position within this many cells of the end of an open axis is on it.
END_SLACK = 1e-9


def least_moment(ops: Set[str]) -> float:
    """The share of its size that the moment must exceed, for a field that is made with these ops."""
    return _UNIFORM_STEPS if ops & STEPS else _UNIFORM


def has_centroid(profile: np.ndarray, moment: float, periodic: bool, least: float) -> bool:
    """Whether the moment that places the centroid is the field's own, and no residue of the grid.

    On a ring that moment is |sum of z exp(i angle)|, and the spread is the sum of |z - mean|. On a line they
    are |sum of z| and the sum of |z|. `least` is from `least_moment`.
    """
    spread = np.abs(profile - profile.mean() if periodic else profile).sum()
    rises_and_falls = np.abs(np.diff(profile)).sum()
    return bool(
        moment > max(least * np.abs(profile).sum(), min(BALANCED * spread, CELLS_OF_DOUBT * rises_and_falls))
    )


def first_harmonic(profile: np.ndarray) -> complex:
    """The sum of z exp(i angle) round a ring, with the angle 0 at the first point."""
    return complex(profile @ np.exp(2j * np.pi * np.arange(len(profile)) / len(profile)))


def centroid(profile: np.ndarray, axis: Axis, coordinates: np.ndarray, least: float) -> float:
    """The centre of mass, on a ring the circular mean; NaN unless the profile `has_centroid`."""
    masses = profile * axis.weights
    if axis.periodic:
        middle, turn = (axis.lo + axis.hi) / 2, 2 * np.pi / axis.length
        moment = masses @ np.exp(1j * turn * (coordinates - middle))
    else:
        moment = masses.sum()
    if not has_centroid(profile, abs(moment) / axis.spacing, axis.periodic, least):
        return np.nan
    return float(middle + np.angle(moment) / turn if axis.periodic else masses @ coordinates / moment)


def crossing(profile: np.ndarray, axis: Axis, coordinates: np.ndarray, falling: bool) -> float:
    """The rightmost fall through zero, or the leftmost rise."""
    z = np.append(profile, profile[0]) if axis.periodic else profile
    found = np.flatnonzero((z[:-1] >= 0) & (z[1:] < 0) if falling else (z[:-1] < 0) & (z[1:] >= 0))
    if not len(found):
        return np.nan
    i = found[-1 if falling else 0]
    return float(coordinates[i] + axis.spacing * z[i] / (z[i] - z[i + 1]))


def value_at(field: np.ndarray, axis: Space, distance: float) -> np.ndarray:
    """Interpolates linearly along the first dimension, at `distance` from the first point.

    The points of a space that is no line go by their numbers.
    """
    if not isinstance(axis, Axis):
        return field[int(distance)]
    place, n = distance / axis.spacing, axis.points
    if not np.isfinite(place):
        return field[0] * np.nan
    if axis.boundary == "open" and not -END_SLACK <= place <= n - 1 + END_SLACK:
        return field[0] * 0.0
    place = place % n if axis.periodic else min(max(place, 0), n - 1)
    i = int(place)
    return field[i % n] * (1 - (place - i)) + field[(i + 1) % n] * (place - i)
