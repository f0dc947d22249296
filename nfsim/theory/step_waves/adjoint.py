"""The adjoint of a wave's translation mode: its lasting shift under a weak kick, to first order.

A kick of size k(y) to a variable shifts the wave by ∫ adjoint(y) k(y) dy, where

    adjoint(y) = sum_i n_i R_i(y) / (n . M'(0) Z').

n is the left null vector of I - M(0), and R_i(y) is the integral over time of the impulse response at edge i
to a unit kick at y.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nfsim.numerics.adaptive_panels import ChebyshevInterpolant
from nfsim.theory.step_waves.evans import LinearisedWave, Undetermined
from nfsim.theory.step_waves.impulse_response import Kicks, impulse_response

#: 0 is a multiple eigenvalue if a second singular value of I - M(0), or n . M'(0) Z', is this small.
_MULTIPLE_ZERO = 1e-9
#: The error of the adjoint's interpolant, and of integrals over it.
ADJOINT_TOLERANCE = 1e-11
#: The adjoint jumps at the edges, so a panel's ends are read this many kernel lengths inside it.
_INSIDE_PANEL = 1e-10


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

    def interpolant(self, kicked: Sequence[int], read: Sequence[int]) -> ChebyshevInterpolant:
        """Its components are the adjoints of the variables `kicked`, then the profiles of those `read`."""
        linearised = self.linearised
        outputs = linearised.system.steps + np.array(read, int)[:, None, None]

        def adjoints_and_profiles(y: np.ndarray) -> np.ndarray:
            epsilon = np.minimum(
                _INSIDE_PANEL * linearised.system.kernel_length, np.ptp(y, axis=1, keepdims=True) / 2
            )
            y = np.clip(y, y[:, :1] + epsilon, y[:, -1:] - epsilon)
            profiles = linearised.profile.field(np.array(0), outputs, y, linearised.accuracy)
            return np.array([*(self.at(variable, y) for variable in kicked), *profiles])

        return ChebyshevInterpolant.of(adjoints_and_profiles, self.bounds, ADJOINT_TOLERANCE)
