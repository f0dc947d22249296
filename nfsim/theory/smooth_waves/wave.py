"""A wave of a smooth model: its speed, and its variables on a mesh."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nfsim.numerics.bisection import bisect
from nfsim.theory.continuation import Profile
from nfsim.theory.smooth_waves.comoving import Comoving
from nfsim.theory.smooth_waves.mesh import Mesh
from nfsim.theory.smooth_waves.system import SmoothSystem

#: The two ends of a line are one state if they agree to this share of the wave's height.
_SAME_ENDS = 1e-6
#: Lengths that agree to this share of a kernel's are equal but for the mesh's error.
_SAME_LENGTH = 1e-7
#: A profile is stored at so many points of each element, so that straight lines between them will do.
_PROFILE_POINTS = 32


def sizes_of(fields: np.ndarray) -> np.ndarray:
    """How much each field varies, shaped (fields, 1). One that is all but constant counts by its value."""
    return np.maximum(np.ptp(fields, axis=1), 1e-3 * np.abs(fields).max(axis=1) + 1e-6)[:, None]


class ActiveLayer(NamedTuple):
    """Where one firing rate is beyond its steepest point. What it lacks is NaN."""

    width: float
    centre: float
    #: The right end of its longest active interval.
    edge: float


@dataclass(frozen=True, eq=False)
class SmoothWave:
    """U(x - speed t), or a guess at it. `values` are shaped (variables, the mesh's nodes)."""

    system: SmoothSystem
    mesh: Mesh
    values: np.ndarray
    speed: float

    @cached_property
    def equations(self) -> Comoving:
        return Comoving(self.system, self.mesh, self.values, self.speed)

    @cached_property
    def sizes(self) -> np.ndarray:
        return sizes_of(self.values)

    def at(self, places: np.ndarray) -> np.ndarray:
        return self.mesh.interpolate(self.values, places)

    def on(self, mesh: Mesh) -> "SmoothWave":
        """The same functions on another mesh."""
        return self if mesh is self.mesh else replace(self, mesh=mesh, values=self.at(mesh.points))

    def under(self, system: SmoothSystem) -> "SmoothWave":
        """The same values as a guess for other equations. The mesh of a ring is stretched to their length."""
        mesh = self.mesh
        if system.period != self.system.period:
            mesh = mesh.with_faces(mesh.faces * (system.period / mesh.period))
        return replace(self, system=system, mesh=mesh)

    def moved(self, distance: float) -> "SmoothWave":
        return replace(self, mesh=self.mesh.with_faces(self.mesh.faces + distance))

    def mirrored(self) -> "SmoothWave":
        mesh = self.mesh.with_faces(-self.mesh.faces[::-1])
        return replace(self, mesh=mesh, values=self.values[:, ::-1], speed=-self.speed + 0.0)

    def centred(self) -> "SmoothWave":
        """With its `anchor` at 0."""
        return self.moved(-self.anchor)

    @property
    def anchor(self) -> float:
        """The first right edge. With none, where the first variable falls most steeply."""
        for layer in self.layers:
            if np.isfinite(layer.edge):
                return layer.edge
        slope = self.equations.slope[0]
        if not self.mesh.periodic and self.values[0, -1] > self.values[0, 0] + self.sizes[0, 0] / 2:
            slope = -slope
        return self._crest(-slope)[0]

    @property
    def kind(self) -> str:
        """`front` if it joins two different states, and otherwise `pulse`."""
        apart = np.abs(self.values[:, :1] - self.values[:, -1:]) / self.sizes
        return "front" if not self.mesh.periodic and apart.max() > _SAME_ENDS else "pulse"

    @property
    def peak(self) -> float:
        """The first variable's maximum."""
        crest, end = self._crest(self.values[0])[1], float(self.values[0, [0, -1]].max())
        # A front that only rises to its end state may seem to pass it, by the mesh's error.
        return crest if self.mesh.periodic or crest > end + _SAME_ENDS * self.sizes[0, 0] else end

    def _crest(self, field: np.ndarray) -> tuple[float, float]:
        """The place and the value of the field's maximum within the mesh."""
        return self.mesh.maximum(lambda places: self.mesh.interpolate(field, places))

    @cached_property
    def layers(self) -> list[ActiveLayer]:
        return [self._layer(self.equations.field(level)) for level in self.system.levels]

    def _layer(self, level: np.ndarray) -> ActiveLayer:
        mesh, period = self.mesh, self.mesh.period
        places = np.sort(np.append(mesh.points[mesh.inner], self._crest(level)[0]))
        if period:
            places = np.append(places, places[0] + period)
        active = mesh.interpolate(level, places) > 0
        before = np.flatnonzero(active[1:] != active[:-1])
        if not len(before):
            return ActiveLayer(np.nan, np.nan, np.nan)
        edges, _ = bisect(
            lambda x: (mesh.interpolate(level, x) > 0) != active[before],
            places[before],
            places[before + 1],
            45,
        )
        if period and active[0]:
            edges = np.append(edges[1:], edges[0] + period)
        elif active[0] or active[-1]:
            edge = float(edges[-1] if active[0] else edges[0])
            return ActiveLayer(np.nan, edge, edge)
        left, right = edges.reshape(-1, 2).T
        longest = np.argmax(right - left)
        return ActiveLayer(
            float(np.sum(right - left)), float((left + right)[longest] / 2), float(right[longest])
        )

    def _offset(self, layer: ActiveLayer) -> float:
        """From the first layer's centre; on a ring, in (-period / 2, period / 2]."""
        offset, period = layer.centre - self.layers[0].centre, self.mesh.period
        if period:
            offset -= period * np.ceil(offset / period - 0.5 - _SAME_LENGTH)
        return 0.0 if abs(offset) < _SAME_LENGTH * self.system.kernel_length else float(offset)

    def columns(self) -> dict[str, Any]:
        """What a table says of the wave, as for step rates."""
        layers = self.layers
        width = layers[0].width if layers else np.nan
        offset = self._offset(layers[1]) if len(layers) > 1 else 0.0
        columns = {"kind": self.kind, "speed": self.speed + 0.0, "width": width, "offset": offset}
        for number, layer in enumerate(layers[1:], 2):
            same = abs(layer.width - width) < _SAME_LENGTH * self.system.kernel_length
            columns[f"width_{number}"] = width if same else layer.width
            if number > 2:
                columns[f"offset_{number}"] = self._offset(layer)
        return columns | {"peak": self.peak}

    def profile(self) -> Profile:
        """Ascending places and each variable there, for a run to start from."""
        axis, mesh = self.system.axis, self.mesh
        places = mesh.split(np.full(len(mesh.lengths), _PROFILE_POINTS)).faces
        if mesh.periodic:
            places = np.unique(np.append(axis.lo + (places[:-1] - axis.lo) % axis.length, axis.lo))
        state = dict(zip(self.system.variables, self.at(places), strict=True))
        axes = self.system.model.variables
        return {axis.name: places}, {name: one if axes[name] else one.mean() for name, one in state.items()}
