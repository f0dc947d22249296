"""The adjoint of a smooth wave's translation mode: its lasting shift under a weak kick, to first order.

Let y be the left null vector of T(0), scaled so that y · T'(0) U' = 1. A kick k shifts the wave by -y · k.
T'(0) is the identity without delays. With them it holds the wave's past, which takes back part of a shift.
y is found from the transpose of the bordered matrix of Newton's method, on a mesh that resolves it as well.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from nfsim.model import Model, Node
from nfsim.model.nodes import negative
from nfsim.theory.phase.wave import PhaseWave
from nfsim.theory.smooth_waves.refinement import FINE, Unresolved, refined_mesh
from nfsim.theory.smooth_waves.solving import corrected, phase_condition
from nfsim.theory.smooth_waves.stability import spectrum
from nfsim.theory.smooth_waves.wave import SmoothWave
from nfsim.theory.step_waves.evans import Undetermined

#: 0 is a multiple eigenvalue if the bordered matrix magnifies an error in the equations this many times.
_MULTIPLE_ZERO = 1e9
#: The adjoint has decayed if less than this share of it lies beyond the mesh.
_BEYOND_MESH = 1e-6
_MOST_REFINEMENTS = 16


def left_null_vector(wave: SmoothWave) -> np.ndarray:
    """y, shaped like the wave's values. It holds the mesh's weights: the adjoint is -y / weights."""
    equations, sizes = wave.equations, np.broadcast_to(wave.sizes, wave.values.shape).ravel()
    bordered = np.block(
        [[equations.jacobian(), equations.by_speed().reshape(-1, 1)], [phase_condition(wave), 0.0]]
    )
    with warnings.catch_warnings(action="ignore", category=scipy.linalg.LinAlgWarning):
        factors = scipy.linalg.lu_factor(bordered, overwrite_a=True, check_finite=False)
    # A fixed disturbance of no symmetry shows whether anything but the translation is neutral.
    disturbance = np.append(sizes * np.cos(np.arange(sizes.size) ** 2.0), 0.0)
    magnified = scipy.linalg.lu_solve(factors, disturbance, check_finite=False)[:-1] / sizes
    if not np.abs(magnified).max() < _MULTIPLE_ZERO:
        raise Undetermined("0 is a multiple eigenvalue of this wave, so a kick does more than shift it")
    last = np.append(np.zeros(sizes.size), 1.0)
    return scipy.linalg.lu_solve(factors, last, trans=1, check_finite=False)[:-1].reshape(wave.values.shape)


def resolved_adjoint(wave: SmoothWave) -> tuple[SmoothWave, np.ndarray]:
    """The wave on a mesh that resolves its adjoint too, and the adjoint's values there."""
    for _ in range(_MOST_REFINEMENTS):
        mesh, null = wave.mesh, left_null_vector(wave)
        adjoint = np.zeros(null.shape)
        adjoint[:, mesh.inner] = -null[:, mesh.inner] / mesh.weights[mesh.inner]
        # Each variable's part counts by what a kick of that variable's own size would do.
        effects = adjoint * wave.sizes
        try:
            finer = refined_mesh(wave, FINE, also=effects / np.abs(effects).max())
        except Unresolved as error:
            raise Undetermined(f"its adjoint cannot be resolved: {error}") from None
        if finer is not mesh:
            wave = corrected(wave.on(finer))
            continue
        masses = np.abs(null) * wave.sizes
        if not mesh.periodic and masses[:, [0, -1]].sum() > _BEYOND_MESH * masses.sum():
            raise Undetermined("its adjoint does not decay, so inputs however far away would move it")
        return wave, adjoint
    raise Undetermined("its adjoint does not settle as the mesh is refined and lengthened")


class SmoothPhaseWave(PhaseWave):
    """A free wave of a smooth model, for the phase reduction. Its adjoint is found when first needed."""

    def __init__(self, wave: SmoothWave) -> None:
        self.wave, system = wave, wave.system
        self.axis, self.variables, self.speed = system.axis, tuple(system.variables), wave.speed
        edges = [one for layer in wave.layers for one in (layer.edge, layer.edge - layer.width)]
        self.edges = np.array([edge for edge in edges if np.isfinite(edge)] or [0.0])
        self.kernel_length = system.kernel_length

    @cached_property
    def _resolved(self) -> tuple[SmoothWave, np.ndarray]:
        return resolved_adjoint(self.wave)

    @property
    def bounds(self) -> np.ndarray:
        return self._resolved[0].mesh.faces

    @cached_property
    def relaxation_time(self) -> float:
        """From the terms that act in place and at once, at a typical node."""
        count = len(self.variables)
        local = np.zeros((self.wave.mesh.size, count, count))
        for path in self.wave.equations.paths:
            if not path.operators:
                local[:, path.row, path.column] += path.slopes[0]
        rate = float(np.median(np.abs(np.linalg.eigvals(local)).max(axis=1)))
        # With no such terms, the unit of time is the model's own scale.
        return 1 / rate if rate else 1.0

    def _interpolated(self, field: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self._resolved[0].mesh.interpolate(field, np.ravel(y)).reshape(np.shape(y))

    def profile_at(self, variable: str, y: np.ndarray) -> np.ndarray:
        return self._interpolated(self._resolved[0].values[self.variables.index(variable)], y)

    def adjoint_at(self, variable: str, y: np.ndarray) -> np.ndarray:
        return self._interpolated(self._resolved[1][self.variables.index(variable)], y)

    def differential_term(self, model: Model, node: Node) -> Callable[[np.ndarray], np.ndarray] | None:
        """The mesh's own derivative, which heeds the small jumps between elements."""
        if not (node.operator and node.operator.derivative_order):
            return None
        # The term may hold an input's parameters, which the wave's own model need not share.
        wave, _ = self._resolved
        field = replace(wave, system=replace(wave.system, model=model)).equations.field(node)
        return lambda y: self._interpolated(field, y)

    @cached_property
    def _stability(self) -> tuple[bool | None, complex]:
        found = spectrum(self.wave)
        return found.stable, found.leading

    def stability(self) -> tuple[bool | None, complex]:
        return self._stability

    def columns(self) -> dict[str, Any]:
        return self.wave.columns()

    def edge_level(self) -> Node | None:
        pairs = zip(self.wave.system.levels, self.wave.layers, strict=True)
        level = next((level for level, layer in pairs if np.isfinite(layer.edge)), None)
        if level is None:
            return None
        before, after = self.wave.mesh.interpolate(
            self.wave.equations.field(level), np.array([-1e-3, 1e-3]) * self.kernel_length
        )
        return level if after < before else negative(level)
