"""Translations of states along the model's axes. Each function takes a stack of packed states, as rows."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from nfsim.model import Axis, Model
from nfsim.numerics import piecewise

#: A pattern on a line can move freely if its slope at the ends is below this share of its steepest.
_CLEAR_OF_ENDS = 3e-3
#: Up to this many points, one product with a matrix moves a ring faster than two Fourier transforms do.
_FEW_POINTS = 256


def fields_along(model: Model, rows: np.ndarray, axis: str) -> dict[str, np.ndarray]:
    """Views of the variables that have this axis, with it as their last dimension."""
    return {
        name: field.swapaxes(rows.ndim - 1 + model.variables[name].index(axis), -1)
        for name, field in model.packing.unpack(rows).items()
        if axis in model.variables[name]
    }


def moved(
    model: Model, rows: np.ndarray, shift: Mapping[str, float], *, is_change: bool = False
) -> np.ndarray:
    """The states moved by these distances: by Fourier phases on a ring, and by quintics on a line.

    What enters a line has the value at its end. A perturbation (`is_change`) enters as 0 instead: else the
    last cell would feed on itself, and its own decay would pass for a multiplier.
    """
    for name, distance in shift.items():
        if not distance:
            continue
        axis, before, rows = model.grid.line(name), rows, np.array(rows)
        pairs = [fields_along(model, one, name).values() for one in (before, rows)]
        for old, new in zip(*pairs, strict=True):
            if not axis.periodic:
                index, weights = _stencils(axis, distance, is_change)
                new[...] = sum(old[..., some] * shares for some, shares in zip(index, weights, strict=True))
            elif axis.points <= _FEW_POINTS:
                new[...] = old @ _rotation(axis, distance)
            else:
                new[...] = _rotated(old, axis, distance)
    return rows


def _rotated(field: np.ndarray, axis: Axis, distance: float) -> np.ndarray:
    phases = np.exp(-2j * np.pi * np.fft.rfftfreq(axis.points, axis.spacing) * distance)
    return np.fft.irfft(np.fft.rfft(field) * phases, axis.points)


@lru_cache(maxsize=4)
def _rotation(axis: Axis, distance: float) -> np.ndarray:
    return _rotated(np.eye(axis.points), axis, distance)


@lru_cache(maxsize=4)
def _stencils(axis: Axis, distance: float, enters_as_zero: bool) -> tuple[np.ndarray, np.ndarray]:
    """The points that each one reads, and their weights, both shaped (stencil, points)."""
    cells, width = -distance / axis.spacing, piecewise.DEGREE + 1
    offsets = np.floor(cells) + np.arange(width) - (width // 2 - 1)
    nodes, shares = piecewise.stencil(offsets, cells)
    index = offsets[nodes, None].astype(int) + np.arange(axis.points)
    inside = np.clip(index, 0, axis.points - 1)
    return inside, shares[:, None] * ((index == inside) | (not enters_as_zero))


def slope(model: Model, rows: np.ndarray, name: str) -> np.ndarray:
    """The derivative along an axis, which is 0 for a variable that lacks it."""
    step = 1e-4 * model.grid.line(name).spacing
    return (moved(model, rows, {name: -step}) - moved(model, rows, {name: step})) / (2 * step)


def is_clear_of_ends(model: Model, rows: np.ndarray, name: str) -> bool:
    """Whether the pattern is flat at both ends of a line. On a ring it has no ends to meet."""
    if model.grid.line(name).periodic:
        return True
    steps = [np.abs(np.diff(field)) for field in fields_along(model, rows, name).values()]
    at_ends = max((step[..., [0, -1]].max() for step in steps), default=0.0)
    return bool(at_ends <= _CLEAR_OF_ENDS * max((step.max() for step in steps), default=0.0))


def offset_between(model: Model, first: np.ndarray, second: np.ndarray, name: str) -> float:
    """How far one state must move to be most like another, to a small part of a cell.

    It is the peak of their slopes' cross-correlation. Of equal peaks on a ring, the nearest is taken.
    """
    axis = model.grid.line(name)
    count = axis.points if axis.periodic else 2 * axis.points
    cross = np.zeros(count // 2 + 1, complex)
    for a, b in zip(
        *(fields_along(model, slope(model, one, name), name).values() for one in (first, second)), strict=True
    ):
        product = np.fft.rfft(b, count) * np.fft.rfft(a, count).conj()
        cross += product.reshape(-1, len(cross)).sum(axis=0)
    finer = 16 * count
    overlaps = np.fft.irfft(cross, finer)
    distances = np.fft.fftfreq(finer) * count * axis.spacing
    is_peak = (overlaps >= np.roll(overlaps, 1)) & (overlaps >= np.roll(overlaps, -1))
    peaks = distances[is_peak & (overlaps >= 0.99 * overlaps.max())]
    return float(peaks[np.argmin(np.abs(peaks))])
