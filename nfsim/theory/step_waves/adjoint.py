"""The adjoint of a wave's translation mode: its lasting shift under a weak kick, to first order.

A kick of size k(y) to a variable shifts the wave by ∫ adjoint(y) k(y) dy, where

    adjoint(y) = sum_i n_i R_i(y) / (n . M'(0) Z').

n is the left null vector of I - M(0), and R_i(y) is the integral over time of the impulse response at edge i
to a unit kick at y.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nfsim.model import Node
from nfsim.theory.phase.curves import Functional
from nfsim.theory.phase.wave import PhaseWave, StepArgument
from nfsim.theory.step_waves.evans import LinearisedWave, Undetermined
from nfsim.theory.step_waves.impulse_response import Kicks, impulse_response
from nfsim.theory.step_waves.sampled_fields import peak
from nfsim.theory.step_waves.stability import WaveSpectrum, spectrum
from nfsim.theory.step_waves.system import StepSystem
from nfsim.theory.step_waves.wave import Wave

#: 0 is a multiple eigenvalue if a second singular value of I - M(0), or n . M'(0) Z', is this small.
_MULTIPLE_ZERO = 1e-9


@dataclass(frozen=True, eq=False)
class Adjoint:
    linearised: LinearisedWave

    @cached_property
    def edge_weights(self) -> np.ndarray:
        """n / (n . M'(0) Z'): the shift for a unit impulse to each step's argument at its edge."""
        slopes = self.linearised.slopes
        matrix, derivative = self.linearised.near_zero.matrices_at_zero()
        left_vectors, singular_values, _ = np.linalg.svd(np.eye(len(matrix)) - matrix)
        null = left_vectors[:, -1]
        norm = null @ derivative @ slopes
        jordan_block = abs(norm) < _MULTIPLE_ZERO * (np.abs(null) @ np.abs(derivative) @ np.abs(slopes))
        second_null_vector = len(matrix) > 1 and singular_values[-2] < _MULTIPLE_ZERO
        if jordan_block or second_null_vector:
            raise Undetermined("0 is a multiple eigenvalue of this wave, so a kick does more than shift it")
        return null / norm

    @cached_property
    def point_masses(self) -> np.ndarray:
        """The adjoint's deltas at the edges, as (edges, variables).

        Only a wave at rest has them: a kick on one of its edges stays there until it has decayed.
        """
        system, wave = self.linearised.system, self.linearised.wave
        if wave.speed:
            return np.zeros((wave.edges.size, len(system.variables)))
        masses = np.array([0.0 if one.spatial else one.mass for one in system.connections])
        readout = np.einsum("k,eky->ey", masses, system.readout[wave.shape.edge_steps])
        time_integrals = -readout @ np.linalg.inv(system.matrices[0])
        return self.edge_weights[:, None] * time_integrals[:, : len(system.variables)]

    @cached_property
    def bounds(self) -> np.ndarray:
        """One turn of the ring, or the line as far as the adjoint matters, cut at the edges."""
        system, wave = self.linearised.system, self.linearised.wave
        if system.period:
            quarters = np.linspace(system.axis.lo, system.axis.lo + system.period, 5)
            return np.union1d(quarters, system.wrapped(wave.edges))
        kernel_range = max(np.abs(connection.bounds).max() for connection in system.connections)
        far = max(system.decay_distance(wave.speed), kernel_range)
        beyond = np.geomspace(system.kernel_length, far, int(np.log(far / system.kernel_length)) + 2)
        return np.unique([*(wave.edges.min() - beyond), *wave.edges, *(wave.edges.max() + beyond)])

    def at(self, variable: int, y: np.ndarray) -> np.ndarray:
        """The adjoint of the variable with this index at the places y, without its point masses."""
        batch = 10 if self.linearised.system.distributed else 100
        batches = np.array_split(y.ravel(), 1 + y.size // batch)
        values = [self._integrated_response(variable, places) @ self.edge_weights for places in batches]
        return np.concatenate(values).reshape(y.shape)

    def _integrated_response(self, variable: int, places: np.ndarray) -> np.ndarray:
        """R_i(y), as (places, edges)."""
        linearised = self.linearised
        profile, edges = linearised.profile, linearised.wave.edges.size
        downstream = -profile.direction * places
        passed = profile.sequence.breakpoints.passed(np.zeros(places.size, int), downstream)
        vectors = np.zeros((places.size, linearised.system.matrices.shape[1]))
        vectors[:, variable] = 1
        kicks = Kicks(places, downstream, passed, vectors)
        smooth, points = impulse_response(
            profile, kicks, linearised.response_duration(0.0), np.inf, linearised.accuracy
        )
        pair, masses = (
            np.append(smooth.pair, points.pair),
            np.append(smooth.masses.sum(axis=0), points.masses),
        )
        return np.bincount(pair, masses, places.size * edges).reshape(-1, edges)


class StepPhaseWave(PhaseWave):
    """A free wave of a step-rate model, for the phase reduction."""

    def __init__(self, system: StepSystem, wave: Wave) -> None:
        self._system, self._wave = system, wave
        self._linearised = LinearisedWave(system, wave)
        self._adjoint = Adjoint(self._linearised)
        self.axis, self.variables = system.axis, system.variables
        self.speed, self.edges, self.kernel_length = wave.speed, wave.edges, system.kernel_length

    @property
    def bounds(self) -> np.ndarray:
        return self._adjoint.bounds

    @property
    def relaxation_time(self) -> float:
        return 1 / self._system.fastest_rate

    def profile_at(self, variable: str, y: np.ndarray) -> np.ndarray:
        output = np.array(self._system.steps + self.variables.index(variable))
        return self._linearised.profile.field(np.array(0), output, y, self._linearised.accuracy)

    def adjoint_at(self, variable: str, y: np.ndarray) -> np.ndarray:
        return self._adjoint.at(self.variables.index(variable), y)

    def point_masses(self, variable: str) -> np.ndarray:
        return self._adjoint.point_masses[:, self.variables.index(variable)]

    def step_arguments(self) -> list[StepArgument]:
        steps, weights = self._wave.shape.edge_steps, self._adjoint.edge_weights
        return [
            StepArgument(written, Functional.of(None, self.edges, np.where(steps == step, weights, 0)))
            for step, written in enumerate(self._system.written_arguments)
        ]

    @cached_property
    def _spectrum(self) -> WaveSpectrum:
        return spectrum(self._linearised)

    def stability(self) -> tuple[bool | None, complex]:
        return self._spectrum.stable, self._spectrum.leading

    @cached_property
    def _peak(self) -> float:
        return peak(self._system, self._wave, None)

    def columns(self) -> dict[str, Any]:
        return self._wave.columns() | {"peak": self._peak}

    def edge_level(self) -> Node:
        return self._system.written_arguments[self._wave.shape.layers[0]][0]
