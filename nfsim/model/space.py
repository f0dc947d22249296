"""What any axis of the domain is, whether a line of grid points, a set of nodes or a surface."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np


class Pairs(NamedTuple):
    """The points that send to each of some targets. All but `counts` list the first target's pairs first."""

    #: For each target, how many there are.
    counts: np.ndarray
    sources: np.ndarray
    #: What the axis's name means in a kernel: target minus source, or on a surface their distance.
    offsets: np.ndarray
    #: The source's share of an integral about the target.
    volumes: np.ndarray


class Space(ABC):
    """One axis of the domain: points that are numbered from 0, each with its share of an integral.

    A field has one dimension for each of its spaces. Spaces are equal if their points are, and hashable,
    so that what is computed from one can be cached. Only a line (`Axis`) has a spacing, ends and shifts.
    """

    name: str
    points: int
    #: What a message calls it, as in "x is a line".
    kind: ClassVar[str]
    #: Whether the points sample a continuum, so that a finer set of them would give other numbers.
    is_continuum: ClassVar[bool] = True

    @property
    def coordinates(self) -> np.ndarray:
        """What the axis's name means in an equation, and each point's label in a file: here its number."""
        return np.arange(self.points, dtype=float)

    @property
    @abstractmethod
    def weights(self) -> np.ndarray:
        """The rule of `integral`: each point's length, area or count."""

    @property
    def volume(self) -> float:
        """The integral of 1."""
        return float(self.weights.sum())

    @property
    def description(self) -> str:
        """One line for `nfsim check`."""
        return f"{self.name} is {self.kind}, numbered from 0 to {self.points - 1}"

    def places(self, shares: np.ndarray) -> np.ndarray:
        """Coordinates at which a function of position may be tried, for shares in [0, 1) of the axis."""
        return self.coordinates[(np.asarray(shares) * self.points).astype(int)]

    def pairs(self, targets: np.ndarray, reach: float) -> Pairs:
        """For each of these points, at least those within `reach` of it. Kernels ask in blocks."""
        sources = np.tile(np.arange(self.points), len(targets))
        offsets = np.subtract.outer(self.coordinates[targets], self.coordinates).ravel()
        return Pairs(np.full(len(targets), self.points), sources, offsets, self.weights[sources])

    def finer_settings(self) -> dict[str, int]:
        """What to set in the spec for half the spacing. It is empty if the space cannot be refined."""
        return {}

    def to_finer(self, field: np.ndarray, dimension: int) -> np.ndarray:
        """A field interpolated to that finer space, along the dimension that is this one's."""
        return field

    def from_finer(self, field: np.ndarray, dimension: int) -> np.ndarray:
        """A field on that finer space, at this one's points."""
        return field


@dataclass(frozen=True)
class Nodes(Space):
    """Separate nodes. An integral over them is a sum, and nothing lies between two of them."""

    name: str
    points: int

    kind = "an axis of nodes"
    is_continuum = False

    @property
    def weights(self) -> np.ndarray:
        return np.ones(self.points)
