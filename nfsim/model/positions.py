"""Where things are in a field, in NumPy. Positions on a periodic axis are not unwrapped here."""

import numpy as np

from nfsim.model.grid import Axis

#: A field has no centroid if its moment is below this share of its size, which is rounding.
BALANCED = 1e-13
#: A position within this many cells of the end of an open axis is on it.
END_SLACK = 1e-9


def centroid(profile: np.ndarray, axis: Axis, coordinates: np.ndarray) -> float:
    masses = profile * axis.weights
    floor = BALANCED * np.abs(masses).sum()
    if not axis.periodic:
        return float(masses @ coordinates / masses.sum()) if abs(masses.sum()) > floor else np.nan
    middle, turn = (axis.lo + axis.hi) / 2, 2 * np.pi / axis.length
    moment = masses @ np.exp(1j * turn * (coordinates - middle))
    return float(middle + np.angle(moment) / turn) if abs(moment) > floor else np.nan


def crossing(profile: np.ndarray, axis: Axis, coordinates: np.ndarray, falling: bool) -> float:
    """The rightmost fall through zero, or the leftmost rise."""
    z = np.append(profile, profile[0]) if axis.periodic else profile
    found = np.flatnonzero((z[:-1] >= 0) & (z[1:] < 0) if falling else (z[:-1] < 0) & (z[1:] >= 0))
    if not len(found):
        return np.nan
    i = found[-1 if falling else 0]
    return float(coordinates[i] + axis.spacing * z[i] / (z[i] - z[i + 1]))


def value_at(field: np.ndarray, axis: Axis, distance: float) -> np.ndarray:
    """Interpolates linearly along the first dimension, at `distance` from the first point."""
    place, n = distance / axis.spacing, axis.points
    if not np.isfinite(place):
        return field[0] * np.nan
    if axis.boundary == "open" and not -END_SLACK <= place <= n - 1 + END_SLACK:
        return field[0] * 0.0
    place = place % n if axis.periodic else min(max(place, 0), n - 1)
    i = int(place)
    return field[i % n] * (1 - (place - i)) + field[(i + 1) % n] * (place - i)
