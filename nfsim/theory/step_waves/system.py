"""A step-rate model as a linear system that its steps switch, read out through connections."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nfsim.model import Axis, Node
from nfsim.numerics.matrix_exponential import exponential_modes
from nfsim.numerics.panel_cutting import E_FOLDINGS, graded_mesh
from nfsim.spec.units import Units
from nfsim.theory.step_waves.connection import Connection

#: A step's argument is constant if it changes by less than this share of its scale.
_NO_CHANGE = 1e-12


def is_on(firing: np.ndarray | int, step: np.ndarray | int) -> np.ndarray:
    """Whether a step is on in a firing state: the whole number whose bit i is the value of step i."""
    return np.not_equal(firing >> step & 1, 0)


@dataclass(frozen=True, eq=False)
class ForcingTerm:
    """A given function of place and time, with its coefficients in Y' and directly in each output."""

    node: Node
    into_state: np.ndarray
    into_outputs: np.ndarray


@dataclass(frozen=True, eq=False)
class StepSystem:
    """Y' = A[h] Y + b[h] at each place, where h is the firing state there (see `is_on`).

    Y holds the variables without what connections bring them. Then, for each connection, it holds a copy of
    the variables that this reaches, driven by its argument before that is convolved or delayed.

    The *outputs* are the steps' arguments, then the model's variables. Output o is offsets[o] plus, for each
    connection k, readout[o, k] . Y carried through k. Connection 0 is the identity.
    """

    axis: Axis
    variables: tuple[str, ...]
    #: How many different steps H there are. Each is a *layer* of a wave.
    steps: int
    matrices: np.ndarray  # A: (firing states, Y, Y)
    sources: np.ndarray  # b: (firing states, Y)
    connections: tuple[Connection, ...]
    readout: np.ndarray  # (outputs, connections, Y)
    offsets: np.ndarray  # (outputs,)
    forcings: tuple[ForcingTerm, ...]
    #: Each step's argument in every way that the equations write it.
    written_arguments: tuple[tuple[Node, ...], ...]
    #: Those of the model, for the numbers in messages.
    units: Units

    @cached_property
    def period(self) -> float:
        """The length of a ring; 0 on a line."""
        return self.axis.length if self.axis.periodic else 0.0

    def wrapped(self, x: np.ndarray) -> np.ndarray:
        """The same places, within the axis's range if it is a ring."""
        if not self.axis.periodic:
            return x
        # This takes a third of the time of `%`.
        from_end = x - self.axis.lo
        return self.axis.lo + np.maximum(from_end - np.floor(from_end / self.period) * self.period, 0)

    @property
    def key(self) -> Hashable:
        """Equal for two systems with the same free waves."""
        kernels = [(connection.kernel, connection.lag) for connection in self.connections]
        numbers = [array.tobytes() for array in (self.matrices, self.sources, self.readout, self.offsets)]
        return self.axis, *kernels, *numbers

    # The linear dynamics in each firing state.

    @cached_property
    def steps_switch_matrix(self) -> bool:
        """Whether A depends on the firing state, as under depression."""
        return bool(np.any(self.matrices != self.matrices[0]))

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        """Of A, as (firing states, Y)."""
        return np.linalg.eigvals(self.matrices)

    @cached_property
    def equilibria(self) -> np.ndarray:
        """-A^-1 b, as (firing states, Y)."""
        return -np.linalg.solve(self.matrices, self.sources[..., None])[..., 0]

    @cached_property
    def modes(self) -> tuple[np.ndarray, np.ndarray]:
        """Rates (firing states, modes) and residues (firing states, modes, Y, Y) of exp(A t).

        A firing state with fewer modes than another is padded with residues of 0.
        """
        parts = [exponential_modes(matrix) for matrix in self.matrices]
        count = max(len(rates) for rates, _ in parts)
        if all(len(rates) == count for rates, _ in parts):
            return np.array([rates for rates, _ in parts]), np.array([residues for _, residues in parts])
        all_rates = [np.pad(rates, (0, count - len(rates)), "edge") for rates, _ in parts]
        all_residues = [
            np.pad(residues, ((0, count - len(residues)), (0, 0), (0, 0))) for _, residues in parts
        ]
        return np.array(all_rates), np.array(all_residues)

    def propagators(self, firing: np.ndarray, times: np.ndarray) -> np.ndarray:
        """exp(A[firing] time), for two arrays of one shape."""
        rates, residues = self.modes
        decays = np.exp(rates[firing] * times[..., None])
        return np.einsum("...m,...mij->...ij", decays, residues[firing]).real

    @cached_property
    def time_mesh(self) -> np.ndarray:
        """Times after a switch between which every mode changes gently."""
        return graded_mesh(self.modes[0].ravel())

    @cached_property
    def driven(self) -> np.ndarray:
        """Which components of Y are ever other than 0."""
        reached = np.abs(self.sources).sum(axis=0) > 0
        links = np.abs(self.matrices).sum(axis=0) > 0
        for _ in range(len(reached)):
            reached = reached | (links @ reached)
        return reached

    @cached_property
    def driven_readout(self) -> np.ndarray:
        """The readout of those components alone, as (connections, outputs, Y)."""
        return np.where(self.driven, self.readout, 0).swapaxes(0, 1).copy()

    # Scales, to which tolerances and the spacing of scans are relative.

    @cached_property
    def slowest_rate(self) -> float:
        """The slowest rate of decay. The essential spectrum lies left of minus this."""
        return float(-self.eigenvalues.real.max())

    @cached_property
    def fastest_rate(self) -> float:
        """The largest modulus of an eigenvalue of A."""
        return float(np.abs(self.eigenvalues).max())

    @cached_property
    def kernel_length(self) -> float:
        """The kernels' typical range: the geometric mean of their lengths."""
        lengths = [connection.length for connection in self.connections if connection.spatial]
        return float(np.exp(np.log(lengths).mean()))

    @cached_property
    def core_length(self) -> float:
        """The length of the narrowest part of any kernel."""
        return min(connection.core_length for connection in self.connections if connection.length)

    @cached_property
    def tail_length(self) -> float:
        """The length of the widest part of any kernel."""
        return max(connection.tail_length for connection in self.connections)

    @cached_property
    def longest_delay(self) -> float:
        """The longest delay that carries much weight."""
        return max(connection.delay_range[1] for connection in self.connections)

    @cached_property
    def speed_scale(self) -> float:
        """The power of ten nearest to the kernels' length times the fastest rate."""
        return float(10.0 ** np.round(np.log10(self.kernel_length * self.fastest_rate)))

    @cached_property
    def argument_scales(self) -> np.ndarray:
        """By how much each step's argument can change; 1 where it cannot."""
        strengths = np.array([connection.strength for connection in self.connections])
        scales = np.ptp(self.uniform_levels, axis=0) @ strengths + np.abs(self.offsets[: self.steps])
        return np.where(scales > _NO_CHANGE * scales.max(), scales, 1.0)

    def decay_distance(self, speed: float) -> float:
        """How far from its edges a wave on a line differs from the uniform state by more than 1e-13."""
        return E_FOLDINGS * (self.tail_length + abs(speed) * (self.longest_delay + 1 / self.slowest_rate))

    # Properties that decide which waves there can be.

    @cached_property
    def even(self) -> bool:
        """Whether the model is its own mirror image."""
        return all(connection.even for connection in self.connections)

    @cached_property
    def distributed(self) -> bool:
        """Whether any kernel is averaged over a continuous distribution."""
        return any(connection.distributed for connection in self.connections)

    @property
    def uniform_levels(self) -> np.ndarray:
        """readout . Y at equilibrium, before it is carried, as (firing states, steps, connections)."""
        return np.einsum("oky,py->pok", self.readout[: self.steps], self.equilibria)

    @cached_property
    def uniform_arguments(self) -> np.ndarray:
        """The steps' arguments (firing states, steps) where one firing state holds everywhere."""
        masses = np.array([connection.mass for connection in self.connections])
        return self.uniform_levels @ masses + self.offsets[: self.steps]

    @cached_property
    def jumps_at_rest(self) -> bool:
        """Whether a step's argument jumps at the edges of a stationary wave."""
        in_place = [not connection.spatial for connection in self.connections]
        levels = self.uniform_levels[..., in_place].sum(axis=-1)
        return bool(np.any(np.ptp(levels, axis=0) > _NO_CHANGE * self.argument_scales))
