"""A step-rate model as a linear system that its steps switch, read out through channels."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nfsim.model import Axis, Node
from nfsim.theory.step_waves.chain import grade
from nfsim.theory.step_waves.channel import Channel
from nfsim.theory.step_waves.exponentials import exponentials


@dataclass(frozen=True, eq=False)
class Forcing:
    """A given function of place and time, with its coefficients in Y' and directly in each output."""

    node: Node
    into_state: np.ndarray
    into_outputs: np.ndarray


@dataclass(frozen=True, eq=False)
class StepSystem:
    """Y' = A[h] Y + b[h] at each place, where bit i of the pattern h says whether step i is on.

    Y holds the variables without what channels bring them, then for each channel a copy of the variables that
    it reaches, driven by its argument before it is carried. The outputs are the steps' arguments, then the
    variables: output o is offsets[o] plus, for each channel k, readout[o, k] . Y carried through k.
    """

    axis: Axis
    variables: tuple[str, ...]
    steps: int
    matrices: np.ndarray
    sources: np.ndarray
    channels: tuple[Channel, ...]
    readout: np.ndarray
    offsets: np.ndarray
    forcings: tuple[Forcing, ...]
    #: Each step's argument in every way that the equations write it.
    written: tuple[tuple[Node, ...], ...]

    @property
    def period(self) -> float:
        return self.axis.length if self.axis.periodic else 0.0

    @property
    def key(self) -> Hashable:
        """Equal for two systems with the same free waves."""
        numbers = (self.matrices, self.sources, self.readout, self.offsets)
        return self.axis, *((one.kernel, one.lag) for one in self.channels), *(a.tobytes() for a in numbers)

    @cached_property
    def switched(self) -> bool:
        """Whether the steps change A, as under depression."""
        return bool(np.any(self.matrices != self.matrices[0]))

    @cached_property
    def equilibria(self) -> np.ndarray:
        return -np.linalg.solve(self.matrices, self.sources[..., None])[..., 0]

    @cached_property
    def modes(self) -> tuple[np.ndarray, np.ndarray]:
        """Rates (patterns, modes) and residues (patterns, modes, Y, Y) of exp(A t), padded with zeros."""
        parts = [exponentials(matrix) for matrix in self.matrices]
        count = max(len(rates) for rates, _ in parts)
        rates = np.array([np.pad(rates, (0, count - len(rates)), "edge") for rates, _ in parts])
        return rates, np.array([np.pad(r, ((0, count - len(r)), (0, 0), (0, 0))) for _, r in parts])

    @cached_property
    def grades(self) -> np.ndarray:
        return grade(self.modes[0].ravel())

    @cached_property
    def slowest(self) -> float:
        """The slowest decay rate; the essential spectrum lies left of minus this."""
        return float(-np.linalg.eigvals(self.matrices).real.max())

    @cached_property
    def fastest(self) -> float:
        return float(np.abs(np.linalg.eigvals(self.matrices)).max())

    @cached_property
    def driven(self) -> np.ndarray:
        """Which components of Y are ever other than 0."""
        reached, links = (np.abs(part).sum(axis=0) > 0 for part in (self.sources, self.matrices))
        for _ in reached:
            reached = reached | (links @ reached)
        return reached

    @cached_property
    def length(self) -> float:
        """The kernels' typical range."""
        ranges = [one.length for one in self.channels if not one.on_the_spot]
        return float(np.exp(np.log(ranges).mean()))

    @cached_property
    def delay(self) -> float:
        """The longest delay that carries much weight."""
        return max(one.delay_range[1] for one in self.channels)

    @cached_property
    def even(self) -> bool:
        return all(one.even for one in self.channels)

    @cached_property
    def distributed(self) -> bool:
        return any(one.distributed for one in self.channels)

    @cached_property
    def uniform(self) -> np.ndarray:
        """The steps' arguments (patterns, steps) where a pattern holds everywhere."""
        masses = np.array([one.mass for one in self.channels])
        carried = np.einsum("k,oky,py->po", masses, self.readout[: self.steps], self.equilibria)
        return carried + self.offsets[: self.steps]

    @cached_property
    def sizes(self) -> np.ndarray:
        """By how much each step's argument can change."""
        strengths = np.array([one.strength for one in self.channels])
        levels = np.einsum("oky,py->pok", self.readout[: self.steps], self.equilibria)
        sizes = np.ptp(levels, axis=0) @ strengths + np.abs(self.offsets[: self.steps])
        return np.where(sizes > 1e-12 * sizes.max(), sizes, 1.0)

    @cached_property
    def jumps_at_rest(self) -> bool:
        """Whether a step's argument jumps at the edges of a stationary wave."""
        local = [one.on_the_spot for one in self.channels]
        levels = np.einsum("oky,py->po", self.readout[: self.steps, local], self.equilibria)
        return bool(np.any(np.ptp(levels, axis=0) > 1e-12 * self.sizes))
