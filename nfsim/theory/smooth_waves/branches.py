"""Smooth waves as a problem for continuation, on a mesh that changes with the wave.

The unknowns are the change from a `reference` wave on its mesh, and the speed. The last equation is the phase
condition: that change is orthogonal to the reference's slope. When the wave has moved far from the reference,
or its mesh begins to fail, it becomes the reference of a new problem.

A wave that rests by symmetry is a problem of its own. No mesh has that symmetry, so with a free speed its
error would round off the pitchfork at which the wave begins to travel. So the speed is held at 0, and its
place is taken by the size of a force along the adjoint, which stays as small as that error.
"""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from nfsim.errors import ComputationError, NfsimError
from nfsim.model import Model
from nfsim.numerics.krylov import bordered, solve_dense
from nfsim.theory.continuation import (
    Eigenmode,
    EventKind,
    Params,
    Problem,
    Profile,
    Remeshing,
    Spectrum,
    Start,
)
from nfsim.theory.continuation.events import LOWEST_FREQUENCY
from nfsim.theory.smooth_waves.branch_spectrum import branch_spectrum
from nfsim.theory.smooth_waves.cohesion import has_come_apart
from nfsim.theory.smooth_waves.essential import essential_edge
from nfsim.theory.smooth_waves.refinement import Unresolved, coarsened, refined_mesh
from nfsim.theory.smooth_waves.search import is_even
from nfsim.theory.smooth_waves.solving import phase_condition, solve, speed_scale
from nfsim.theory.smooth_waves.stability import SmoothSpectrum, eigenvalue_near, eigenvalues_within
from nfsim.theory.smooth_waves.system import SmoothSystem, read_smooth_system
from nfsim.theory.smooth_waves.wave import SmoothWave
from nfsim.warning import ResultWarning

#: The error in an element to which a mesh is made, that at which it is made anew, and that at which a step is
#: taken back. Speeds, folds and eigenvalues are integrals over the wave: at the last they are off by 1e-8.
_NEW_MESH, _WORN_MESH, _FAILED_MESH = 1e-5, 5e-5, 1e-3
#: A wave this far from its reference, in scaled unknowns, takes its place.
_FAR_FROM_REFERENCE = 0.4
#: A wave lower than this share of its branch's first has fallen to a uniform state.
_VANISHED = 0.01
#: A pulse of an even model comes to rest at this share of its speed scale: the mesh's error is near.
_COMING_TO_REST = 1e-3
#: A resting wave that needs a force of this share of its size to hold it has lost its symmetry.
_HELD_BY_FORCE = 1e-5
#: A branch ends at this speed, in kernel lengths per unit time.
_FASTEST = 1e4
#: On a line, an end state has lost its stability when it decays this much more slowly than at the start.
_END_STATE_FAILS = 1e-3
#: A Hopf point is confirmed if finer meshes move its eigenvalue by less than this share.
_CONFIRMED = 5e-6


@lru_cache(maxsize=16)
def _system_at(model: Model, params: tuple[tuple[str, float], ...]) -> SmoothSystem:
    return read_smooth_system(model.at(dict(params)))


@dataclass(frozen=True, eq=False)
class _Lineage:
    """What the problems along one branch share."""

    model: Model
    #: How much each variable varies in the branch's first wave.
    first_sizes: np.ndarray
    #: The edge of its essential spectrum.
    first_edge: float
    #: Whether the mirror image of a wave is a wave of the same kind.
    has_images: bool
    #: Whether the speed is held at 0.
    rests: bool


class SmoothWaveProblem(Problem):
    """The waves near `reference`, on its mesh. x is the change of its values, raveled, and then the speed."""

    scale: np.ndarray

    def __init__(self, lineage: _Lineage, reference: SmoothWave) -> None:
        self.lineage, self.reference = lineage, reference
        self.noun = "waves at rest" if lineage.rests else "waves"
        #: How much each unknown of the state varies. It does not shrink without end with a vanishing wave.
        self._sizes = np.repeat(np.maximum(reference.sizes, 0.1 * lineage.first_sizes), reference.mesh.size)
        # Arclength is then twice the root mean square over the nodes, which crowd where the wave is steep.
        self.scale = np.append(self._sizes * np.sqrt(self._sizes.size) / 2, speed_scale(reference))
        self._phase = phase_condition(reference)
        # Each is asked for again and again, and a ring's stretched mesh holds its convolutions.
        self._under = lru_cache(maxsize=4)(self._reference_under)
        self._signatures: dict[bytes, np.ndarray] = {}
        self._spectra: dict[Hashable, SmoothSpectrum] = {}
        #: The complex eigenvalue nearest the axis that was last met. The next mesh resolves its function.
        self._oscillation: complex | None = None

    def unknowns(self, wave: SmoothWave) -> np.ndarray:
        """Those of a wave on this problem's mesh."""
        return np.append(wave.values - self.reference.values, 0.0 if self.lineage.rests else wave.speed)

    def _reference_under(self, params: tuple[tuple[str, float], ...]) -> SmoothWave:
        return self.reference.under(_system_at(self.lineage.model, params))

    def _with_unknowns(self, reference: SmoothWave, x: np.ndarray) -> SmoothWave:
        values = reference.values + x[:-1].reshape(reference.values.shape)
        return replace(reference, values=values, speed=0.0 if self.lineage.rests else float(x[-1]))

    def wave(self, x: np.ndarray, params: Params) -> SmoothWave:
        return self._with_unknowns(self._under(tuple(params.items())), x)

    # The equations.

    @cached_property
    def _holding_force(self) -> np.ndarray:
        """The adjoint, as large as the wave. No change of the state can stand in for it."""
        reference = self.reference
        adjoint = solve_dense(reference.equations.jacobian().T, self._phase) * self._sizes
        return adjoint / np.abs(adjoint).max() * self._sizes

    def residual(self, x: np.ndarray, params: Params) -> np.ndarray:
        residual = self.wave(x, params).equations.residual().ravel()
        if self.lineage.rests:
            residual = residual + x[-1] / self.scale[-1] * self._holding_force
        return np.append(residual, self._phase @ x[:-1])

    def jacobian(self, x: np.ndarray, params: Params) -> np.ndarray:
        equations = self.wave(x, params).equations
        last = self._holding_force / self.scale[-1] if self.lineage.rests else equations.by_speed()
        return bordered(equations.jacobian(), last.reshape(-1, 1), np.append(self._phase, 0.0))

    def fault(self, x: np.ndarray, params: Params) -> str | None:
        wave, lineage = self.wave(x, params), self.lineage
        if np.max(np.ptp(wave.values, axis=1) / lineage.first_sizes[:, 0]) < _VANISHED or self._is_inverted(
            x
        ):
            return "the wave falls to a uniform state"
        # Beyond, a front has a whole range of speeds, and the mesh would choose among them.
        had_stable_ends = not wave.mesh.periodic and lineage.first_edge < 0
        if had_stable_ends and essential_edge(wave) > _END_STATE_FAILS * lineage.first_edge:
            return "the essential spectrum reaches 0, as where the state at an end loses its stability"
        if refined_mesh(wave, _FAILED_MESH) is not wave.mesh:
            raise Unresolved("its mesh no longer resolves the wave")
        if lineage.rests and abs(x[-1]) > _HELD_BY_FORCE * self.scale[-1]:
            return "the parameter makes the wave move"
        # A branch that has just left rest has a reference of speed 0, and may go on.
        least, before = _COMING_TO_REST * self.scale[-1], self.reference.speed
        if lineage.has_images and abs(before) > least > wave.speed * np.sign(before):
            return "the wave comes to rest"
        if abs(wave.speed) > _FASTEST * wave.system.kernel_length:
            return "the speed grows without bound"
        # A snake on the endless line has no end of its own.
        if lineage.rests and not wave.mesh.periodic and _extent(wave) > wave.system.axis.length:
            return "the pattern outgrows the range of its axis"
        return "its parts are too far apart to feel each other" if has_come_apart(wave) else None

    def _is_inverted(self, x: np.ndarray) -> bool:
        """Whether a step has passed through the uniform state, to the wave's negative."""
        slope = self._with_unknowns(self.reference, x).equations.slope
        return bool(self._phase @ slope.ravel() < 0)

    def remeshed(self, x: np.ndarray, params: Params) -> Remeshing | None:
        wave = self.wave(x, params)
        oscillation = self._oscillating_mode(wave)
        is_near = np.linalg.norm((x - self.unknowns(self.reference)) / self.scale) < _FAR_FROM_REFERENCE
        if is_near and refined_mesh(wave, _WORN_MESH, oscillation) is wave.mesh:
            return None
        reference = _on_fitting_mesh(wave, oscillation)
        problem = SmoothWaveProblem(self.lineage, reference)
        problem._oscillation = self._oscillation

        def transfer(x: np.ndarray, params: Params) -> np.ndarray:
            # Whatever the parameters, a ring's nodes keep their shares of it.
            return problem.unknowns(
                self._with_unknowns(replace(wave, values=self.reference.values), x).on(reference.mesh)
            )

        return Remeshing(problem, transfer)

    def _oscillating_mode(self, wave: SmoothWave) -> np.ndarray | None:
        """The eigenfunction that may make a Hopf point, as real fields of size 1."""
        if self._oscillation is None:
            return None
        try:
            function = eigenvalue_near(wave, self._oscillation)[1] / wave.sizes
        except ComputationError:
            return None
        # Its error counts less than the wave's own, or far tails that ripple would take most of the mesh.
        return 0.1 * np.vstack([function.real, function.imag]) / np.abs(function).max()

    def signature(self, x: np.ndarray) -> np.ndarray:
        """The speed, and the integrals of products of slopes: alike for images, and for swapped layers."""
        key = x.tobytes()
        if key not in self._signatures:
            wave = self._with_unknowns(self.reference, x)
            slopes = wave.equations.slope
            # On a ring, the length makes them independent of the stretching of the mesh.
            products = (slopes * wave.mesh.weights) @ slopes.T * (wave.mesh.period or 1.0)
            norms = np.sqrt(products.diagonal() + 1e-8 * products.max())
            speed = abs(wave.speed) if self.lineage.has_images else wave.speed
            overlap = np.mean(products / np.outer(norms, norms))
            self._signatures[key] = np.array([np.arcsinh(speed), overlap, *np.sort(np.log(norms))])
        return self._signatures[key]

    # Stability.

    def _spectrum_at(self, x: np.ndarray, params: Params, within_step: bool = False) -> SmoothSpectrum:
        key = (x.tobytes(), *params.items())
        if key not in self._spectra:
            last = next(reversed(self._spectra.values()), None) if within_step else None
            self._spectra[key] = branch_spectrum(self.wave(x, params), last)
        return self._spectra[key]

    def spectrum(self, x: np.ndarray, params: Params, sector: Hashable = None) -> Spectrum | None:
        found = self._spectrum_at(x, params, within_step=sector is not None)
        if found.left >= 0:
            return None
        near_axis = [
            s for s in found.eigenvalues if s.imag and abs(s.real) < min(s.imag, -found.essential / 2)
        ]
        self._oscillation = min(near_axis, key=lambda s: abs(s.real), default=None)
        values = []
        for s in found.eigenvalues:
            values += [s, s.conjugate()] if s.imag else [s]
        return {0: np.array(values, complex)}

    def track(self, x: np.ndarray, params: Params, mode: Eigenmode) -> Eigenmode:
        if not mode.value.imag:  # Newton's method could not tell a real one from the translation's.
            return super().track(x, params, mode)
        s, function = eigenvalue_near(self.wave(x, params), mode.value, mode.vector)
        self._oscillation = complex(s.real, abs(s.imag))
        return Eigenmode(mode.sector, self._oscillation, function if s.imag > 0 else function.conj())

    def test_function(
        self, x: np.ndarray, params: Params, kind: EventKind, mode: Eigenmode
    ) -> tuple[float, Eigenmode]:
        """At a fold or a branch point, g of [[J, left], [right, 0]] (v, g) = (0, 1), which is 0 with det J.

        The borders are J's null vectors where they were first needed on this mesh, and `mode` keeps them.
        """
        if kind == "hopf":
            return super().test_function(x, params, kind, mode)
        matrix = self._scaled_jacobian(x, params, free_speed=kind != "fold")
        if mode.vector is None:
            mode = replace(mode, vector=np.array([_null_vector(matrix.T), _null_vector(matrix)]))
        assert mode.vector is not None
        left, right = mode.vector
        solution = solve_dense(bordered(matrix, left[:, None], np.append(right, 0.0)), np.append(0 * x, 1.0))
        return float(solution[-1]), mode

    def _with_free_speed(self, x: np.ndarray) -> tuple["SmoothWaveProblem", np.ndarray]:
        if not self.lineage.rests:
            return self, x
        return SmoothWaveProblem(replace(self.lineage, rests=False), self.reference), np.append(x[:-1], 0.0)

    def _scaled_jacobian(self, x: np.ndarray, params: Params, free_speed: bool) -> np.ndarray:
        problem, x = self._with_free_speed(x) if free_speed else (self, x)
        return problem.jacobian(x, params) * self.scale / self.scale[:, None]

    def switch(self, x: np.ndarray, params: Params, modes: list[Eigenmode]) -> list[Start]:
        """What leaves a wave at rest is free to travel."""
        problem, origin = self._with_free_speed(x)
        direction = _null_vector(self._scaled_jacobian(x, params, free_speed=True)) * self.scale
        direction *= np.copysign(1, direction[-1])
        return [Start(problem, origin, direction), Start(problem, origin, -direction)]

    def sequels(self, x: np.ndarray, params: Params) -> list[Start]:
        """A pulse that comes to rest has met a branch that rests, on which that is a branch point."""
        wave = self.wave(x, params)
        if (
            self.lineage.rests
            or not self.lineage.has_images
            or abs(wave.speed) > 2 * _COMING_TO_REST * self.scale[-1]
        ):
            return []
        problem = SmoothWaveProblem(replace(self.lineage, rests=True), replace(wave, speed=0.0))
        return [Start(problem, problem.unknowns(problem.reference))]

    # What is said of a wave.

    def columns(self, x: np.ndarray, params: Params) -> dict[str, Any]:
        columns = self.wave(x, params).columns()
        found = self._spectra.get((x.tobytes(), *params.items()))
        if found and found.left >= 0 and found.stable is False:
            columns |= {"stable": False, "growth": found.leading.real, "frequency": found.leading.imag}
        return columns

    def doubts(self, x: np.ndarray, params: Params) -> list[ResultWarning]:
        """A Hopf point's eigenvalue is found again, on meshes that are refined until it settles."""
        found = self._spectrum_at(x, params)
        critical = [
            s for s in found.eigenvalues if s.imag > LOWEST_FREQUENCY and abs(s.real) < _CONFIRMED * s.imag
        ]
        if not critical:
            return []
        wave, s = self.wave(x, params), critical[0]
        with suppress(NfsimError):
            reach = min(0.01 * s.imag, -found.essential / 2)
            finer = eigenvalues_within(solve(wave), -reach, reach, 1.1 * s.imag).eigenvalues
            if any(abs(other - s) < _CONFIRMED * s.imag for other in finer):
                return []
        where = ", ".join(f"{name} = {value:.7g}" for name, value in params.items())
        text = (
            f"Finer meshes do not confirm the Hopf point at {where} to five digits. "
            "Compare `nfsim analyze spectrum` on either side of it."
        )
        return [ResultWarning("unresolved-wave", text)]

    def profile(self, x: np.ndarray, params: Params) -> Profile | None:
        return self.wave(x, params).centred().profile()


def _extent(wave: SmoothWave) -> float:
    """The distance between the outermost places at which the first variable has half its greatest slope."""
    slope = np.abs(wave.equations.slope[0])
    return float(np.ptp(wave.mesh.points[slope >= slope.max() / 2]))


def _null_vector(matrix: np.ndarray) -> np.ndarray:
    """Of a nearly singular matrix, by two steps of inverse iteration."""
    vector = np.random.default_rng(0).normal(size=len(matrix))
    for factor in (matrix.T, matrix):
        vector = solve_dense(factor, vector)
        vector /= np.linalg.norm(vector)
    return vector


def _on_fitting_mesh(wave: SmoothWave, also: np.ndarray | None = None) -> SmoothWave:
    """On a mesh with just the elements that it needs, and the fields `also`, which are given on its own."""
    fitted = coarsened(wave, _NEW_MESH)
    for _ in range(4):
        further = None if also is None else wave.mesh.interpolate(also, fitted.mesh.points)
        mesh = refined_mesh(fitted, _NEW_MESH, further)
        if mesh is fitted.mesh:
            break
        fitted = wave.on(mesh)
    return fitted


def smooth_start(model: Model, wave: SmoothWave, nearby: Params) -> Start:
    """A start on a wave of `model` at some parameters. One at rest is tried at those `nearby` too."""
    rests = False
    if not wave.speed:
        with suppress(NfsimError):
            rests = not solve(wave.under(read_smooth_system(model.at(nearby)))).speed
    has_images = wave.kind == "pulse" and is_even(wave.system)
    problem = SmoothWaveProblem(
        _Lineage(model, wave.sizes, essential_edge(wave), has_images, rests), _on_fitting_mesh(wave)
    )
    return Start(problem, problem.unknowns(problem.reference))
