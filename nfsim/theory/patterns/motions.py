"""Moving a pattern by less than a cell, and turning it.

In the continuum these motions take a steady state to another, so each gives it an eigenvalue 0. The grid has
neither symmetry. It pins the pattern, and the eigenvalue becomes a small one of either sign.
"""

from collections.abc import Sequence

import numpy as np

from nfsim.model import Grid
from nfsim.model.surfaces.surface import Surface
from nfsim.numerics.krylov import row_space
from nfsim.theory.patterns.linearisation import StateLayout

#: A pattern is clear of the domain's edges if its slope there is below this share of its steepest.
_CLEAR_OF_EDGES = 0.05
#: The same for a translation, on which a wall pushes far harder than it turns a spot.
_CLEAR_OF_ENDS = 3e-3
#: A field is round if turning it changes it by less than this share of what it would a lopsided one. The
#: first allows for the grid's imprint on a spot; the second is for a given function, which has none.
_ROUND_PATTERN = 1e-2
_ROUND_STIMULUS = 1e-3
#: On a sphere's mesh, whose imprint is deeper, the first of these is that share. A state that no rotation
#: changes by the second share of itself is uniform.
_ROUND_ON_SPHERE, _FLAT_ON_SPHERE = 5e-2, 1e-6


def slope(z: np.ndarray, axis: int) -> np.ndarray:
    """The spectral derivative along an axis, whose period is taken to be 2 pi."""
    points = z.shape[axis]
    wavenumbers = np.arange(points // 2 + 1)
    if points % 2 == 0:
        wavenumbers[-1] = 0  # The grid's shortest wave has no slope at the grid's points.
    factor = 1j * wavenumbers.reshape(-1, *[1] * (z.ndim - axis - 1))
    return np.fft.irfft(np.fft.rfft(z, axis=axis) * factor, points, axis=axis)


def translated(layout: StateLayout, vector: np.ndarray, axis: int, cells: float) -> np.ndarray:
    """The state moved along a periodic axis by any number of cells, by Fourier interpolation."""
    fields = {}
    for name, z in layout.unpack(vector).items():
        phases = np.exp(-2j * np.pi * np.fft.fftfreq(z.shape[axis]) * cells)
        spectrum = np.fft.fft(z, axis=axis) * phases.reshape(-1, *[1] * (z.ndim - axis - 1))
        fields[name] = np.fft.ifft(spectrum, axis=axis).real
    return layout.pack(fields)


def centre_of_symmetry(layout: StateLayout, vector: np.ndarray, axis: int) -> float:
    """The place along a periodic axis, in cells, about which the state is most nearly even.

    A mirror lies on a crest or a trough of every wave, so those of the strongest wave are tried.
    """
    count = layout.grid.axes[axis].points
    fields = [z for z in layout.unpack(vector).values() if z.shape[axis] > 1]
    # Without the mean, and the shortest wave, which cannot move.
    numbers = np.arange(1, (count + 1) // 2)
    if not (fields and len(numbers)):
        return 0.0
    waves = np.hstack([np.moveaxis(np.fft.fft(z, axis=axis), axis, 0).reshape(count, -1) for z in fields])
    waves = waves[numbers]
    row, column = np.unravel_index(np.argmax(np.abs(waves)), waves.shape)
    angles = (np.pi * np.arange(numbers[row]) - np.angle(waves[row, column])) / numbers[row]
    odd_parts = np.array([np.linalg.norm((waves * np.exp(1j * numbers * a)[:, None]).imag) for a in angles])
    # Of places that are as good but for rounding, the first is taken.
    best = np.argmax(odd_parts <= odd_parts.min() + 1e-6 * np.linalg.norm(waves))
    # A mirror meets a ring at two opposite places. The centre is where the field is higher.
    sides = angles[best] + np.array([0, np.pi])
    heights = (np.exp(1j * np.outer(sides, numbers)) @ waves[:, column]).real
    return float(sides[np.argmax(heights)] * count / (2 * np.pi))


def translation_between_ends(layout: StateLayout, vector: np.ndarray, axis: int) -> np.ndarray | None:
    """The state's derivative along an axis with two ends. None if it reaches them, and so cannot move."""
    fields = {name: z for name, z in layout.unpack(vector).items() if z.shape[axis] > 1}
    steps = [np.abs(np.diff(z, axis=axis)) for z in fields.values()]
    largest = max((step.max() for step in steps), default=0.0)
    # A front is flat at both ends too, but has no spectral derivative.
    at_ends = [step.take([0, -1], axis).max() for step in steps]
    at_ends += [np.ptp(z.take([0, -1], axis), axis=axis).max() for z in fields.values()]
    if not max(at_ends, default=0.0) < _CLEAR_OF_ENDS * largest:
        return None
    return layout.pack({name: slope(z, axis) for name, z in layout.unpack(vector).items()})


def rotation_mode(
    layout: StateLayout, vector: np.ndarray, stimuli: Sequence[np.ndarray]
) -> np.ndarray | None:
    """(x d/dy - y d/dx) of a state on a sheet, about the centre of the `stimuli` or else about its own.

    None if the state cannot turn, since it reaches the edges or a stimulus is not round; or if it is round.
    """
    grid, fields = layout.grid, layout.unpack(vector)
    offsets = _offsets_from_centre(grid, stimuli or list(fields.values()))
    steepness = _steepness(grid, list(fields.values()))
    at_edge = np.zeros(grid.shape(), bool)
    for axis, offset in zip(grid.only_lines(), offsets, strict=True):
        at_edge |= (offset < offset.min() + axis.spacing / 2) | (offset > offset.max() - axis.spacing / 2)
    if not steepness[at_edge].max() < _CLEAR_OF_EDGES * steepness.max():
        return None

    def turned(z: np.ndarray) -> np.ndarray:
        by_x, by_y = _gradient(grid, z)
        return offsets[0] * by_y - offsets[1] * by_x

    def is_round(parts: Sequence[np.ndarray], tolerance: float) -> bool:
        most = np.linalg.norm(np.hypot(*offsets) * _steepness(grid, parts))
        return bool(np.linalg.norm([turned(z) for z in parts]) <= tolerance * most)

    if is_round(list(fields.values()), _ROUND_PATTERN):
        return None
    if not all(is_round([stimulus], _ROUND_STIMULUS) for stimulus in stimuli):
        return None
    return layout.pack({name: turned(z) if z.shape == grid.shape() else 0.0 for name, z in fields.items()})


def rotations_of_sphere(layout: StateLayout, vector: np.ndarray, sphere: Surface) -> np.ndarray:
    """Orthonormal rows that span the state's changes as the sphere turns. One that is round has only two."""
    corners, dimension = sphere.mesh.triangles.T, layout.grid.index(sphere.name)
    a, b, c = sphere.mesh.vertices[corners]
    areas = sphere.mesh.sum_at_vertices(sphere.mesh.triangle_areas[:, None] * np.ones(3))
    facing = np.sign((np.cross(b - a, c - a) * a).sum(axis=1))

    def turned(u: np.ndarray, about: int) -> np.ndarray:
        """On each triangle, the Jacobian determinant of u and of the height along the axis of rotation."""
        rise, other_rise = u[corners[1:]] - u[corners[0]]
        determinants = facing * (rise * (c - a)[:, about] - other_rise * (b - a)[:, about])
        return sphere.mesh.sum_at_vertices(determinants[:, None] * np.ones(3)) / areas

    fields = {name: z for name, z in layout.unpack(vector).items() if z.shape[dimension] > 1}
    rows = np.array([
        layout.pack(
            dict.fromkeys(layout.shapes, 0.0)
            | {name: np.apply_along_axis(turned, dimension, z, about) for name, z in fields.items()}
        )
        for about in range(3)
    ])  # fmt: skip
    least = max(_ROUND_ON_SPHERE * np.linalg.norm(rows), _FLAT_ON_SPHERE * np.linalg.norm(vector))
    return row_space(rows, float(least))


def _gradient(grid: Grid, z: np.ndarray) -> list[np.ndarray]:
    """The spectral gradient. It serves between open ends too, for a field that is flat at them."""
    z = np.broadcast_to(z, grid.shape())
    return [
        slope(z, i) * 2 * np.pi / (axis.points * axis.spacing) for i, axis in enumerate(grid.only_lines())
    ]


def _steepness(grid: Grid, fields: Sequence[np.ndarray]) -> np.ndarray:
    return np.sqrt(np.sum([part**2 for z in fields for part in _gradient(grid, z)], axis=0))


def _offsets_from_centre(grid: Grid, fields: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Each point's position along each axis, from the middle of the region where the fields vary."""
    weight, offsets = _steepness(grid, fields) ** 2, []
    for axis in grid.only_lines():
        turns = (np.arange(axis.points) / axis.points).reshape(grid.broadcast_shape([axis.name]))
        centre = np.angle(np.sum(weight * np.exp(2j * np.pi * turns))) / (2 * np.pi) % 1
        apart = (turns - centre + 0.5) % 1 - 0.5 if axis.periodic else turns - centre
        offsets.append(apart * axis.points * axis.spacing)
    return offsets
