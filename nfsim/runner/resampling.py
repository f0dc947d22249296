"""Values from one grid on another, an axis at a time."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from nfsim.model import Axis, Model, State, Surface
from nfsim.model.surfaces.mesh import TriangleMesh
from nfsim.numerics import piecewise

#: Positions closer than this share of the axis's length differ by rounding alone.
SAME_PLACE = 1e-9
#: Nodes fill a period if the gap at its seam is no wider than two of their spacings, with room for rounding.
_WIDEST_SEAM = 2.01
#: The degree of interpolation on a sheet, where one stencil serves every row.
_SHEET_DEGREE = 3


@dataclass(frozen=True, eq=False)
class Resampling:
    """From values at `nodes`, which are those of the stored `rows`, to the points of `axis`."""

    axis: Axis
    nodes: np.ndarray
    rows: np.ndarray
    #: On a periodic axis, where the period that the nodes cover begins.
    begin: float
    _stencils: dict[float, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    def __call__(self, values: np.ndarray, dimension: int, moved: float = 0.0) -> np.ndarray:
        """`values` with its `dimension` on the axis's points, after travelling the distance `moved`."""
        at = self.axis.coordinates - moved
        if self.axis.periodic:
            at = at - self.axis.length * np.floor((at - self.begin) / self.axis.length)
        if values.ndim == 1:
            return piecewise.interpolate(self.nodes, values[self.rows], at)
        if moved not in self._stencils:
            self._stencils.clear()
            self._stencils[moved] = self._stencils_at(at)
        values = np.moveaxis(values, dimension, -1)
        total = sum(
            values[..., index] * weights for index, weights in zip(*self._stencils[moved], strict=True)
        )
        return np.moveaxis(np.asarray(total), -1, dimension)

    def _stencils_at(self, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The stored rows that each position reads, and their weights, shaped (stencil, positions)."""
        shape = (_SHEET_DEGREE + 1, len(at))
        index, weights = np.zeros(shape, int), np.zeros(shape)
        for j, position in enumerate(at):
            some, shares = piecewise.stencil(self.nodes, position, _SHEET_DEGREE)
            index[: len(some), j], weights[: len(some), j] = self.rows[some], shares
        return index, weights


def resampling(nodes: np.ndarray, axis: Axis) -> Resampling:
    """Nodes that fill a period are continued round it. Beyond any others, the end values go on."""
    rows, span = np.arange(len(nodes)), nodes[-1] - nodes[0]
    begin = (nodes[0] + nodes[-1] - axis.length) / 2
    gap = axis.length - span
    if axis.periodic and len(nodes) > 1 and -SAME_PLACE * span < gap < _WIDEST_SEAM * np.diff(nodes).max():
        rows = rows[nodes < nodes[0] + axis.length * (1 - SAME_PLACE)]
        nodes, rows = np.concatenate([nodes[rows] + k * axis.length for k in (-1, 0, 1)]), np.tile(rows, 3)
    return Resampling(axis, nodes, rows, begin)


@dataclass(frozen=True, eq=False)
class MeshResampling:
    """From one subdivision of a surface to another. The vertices that both have keep their numbers."""

    #: The mesh that the values are on, and then each finer one short of that which is wanted.
    meshes: list[TriangleMesh]
    points: int

    def __call__(self, values: np.ndarray, dimension: int, moved: float = 0.0) -> np.ndarray:
        for mesh in self.meshes:
            if len(mesh.vertices) < self.points:
                values = mesh.on_subdivided(values, dimension)
        return values.take(np.arange(self.points), dimension)


def mesh_resampling(points: int, surface: Surface) -> MeshResampling | None:
    """From the subdivision of the surface that has so many vertices, if one has."""
    meshes = [surface.mesh]
    while len(meshes[0].vertices) < points:
        meshes = [meshes[0].subdivided()]
    while points < min(surface.points, len(meshes[0].vertices)) and len(meshes) <= surface.subdivisions:
        meshes.insert(0, meshes[0].undivided())
    return MeshResampling(meshes, surface.points) if len(meshes[0].vertices) == points else None


def on_grid(state: State, model: Model, resamplings: Mapping[str, Resampling]) -> State:
    """A state of the same model on a finer grid. `resamplings` are for its lines."""
    moved = {}
    for name, axes in model.variables.items():
        # As a sheet, so that the stencils are fixed: those that adapt would change the long waves of noise.
        values = np.asarray(state[name])[..., None]
        for dimension, axis in enumerate(axes):
            values = resamplings.get(axis, model.grid[axis].to_finer)(values, dimension)
        moved[name] = values[..., 0]
    return moved
