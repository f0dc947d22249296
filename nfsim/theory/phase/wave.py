"""What the phase reduction needs to know of a wave. Each theory of waves has a subclass."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nfsim.model import Axis, Model, Node
from nfsim.numerics.adaptive_panels import subdivide
from nfsim.theory.phase.curves import Functional, PanelCurve, joint_bounds

_ROUGH_PLACES = 200


class StepArgument(NamedTuple):
    """The argument of one step H. To add to it moves that step's edges, which no derivative of H shows."""

    #: In every way that the equations write it.
    written: tuple[Node, ...]
    #: From what is added to it, to the change of the wave's speed.
    functional: Functional


class PhaseWave(ABC):
    """A free wave U(y), where y = x - speed t, and its first right edge is at y = 0.

    Its adjoint gives the lasting shift: ∫ adjoint(y) k(y) dy, if a variable jumps by a small k(y).
    """

    axis: Axis
    variables: tuple[str, ...]
    speed: float
    #: Where any rate crosses its threshold. The adjoint may jump there.
    edges: np.ndarray
    #: The typical range of the kernels.
    kernel_length: float

    @property
    @abstractmethod
    def bounds(self) -> np.ndarray:
        """One turn of a ring, or a line as far as the wave differs from rest, cut where it is not smooth."""

    @property
    @abstractmethod
    def relaxation_time(self) -> float:
        """The time in which the fastest variable relaxes."""

    @abstractmethod
    def profile_at(self, variable: str, y: np.ndarray) -> np.ndarray:
        """U, at places within `bounds`."""

    @abstractmethod
    def adjoint_at(self, variable: str, y: np.ndarray) -> np.ndarray:
        """The adjoint without its point masses, at places within `bounds`."""

    @abstractmethod
    def stability(self) -> tuple[bool | None, complex]:
        """Whether it is stable, and its leading eigenvalue: NaN if it has none but the translation's 0."""

    @abstractmethod
    def columns(self) -> dict[str, Any]:
        """What a table says of the wave."""

    @abstractmethod
    def edge_level(self) -> Node | None:
        """An expression of the state that falls through 0 at the first right edge, if the wave has one."""

    def point_masses(self, variable: str) -> np.ndarray:
        """The adjoint's deltas, one for each edge."""
        return np.zeros(self.edges.size)

    def step_arguments(self) -> Sequence[StepArgument]:
        return ()

    def differential_term(self, model: Model, node: Node) -> Callable[[np.ndarray], np.ndarray] | None:
        """A term that is a derivative in space, as a function of y, if the theory has its own form of it."""
        return None

    # What follows from those.

    @property
    def period(self) -> float:
        """The length of a ring; 0 on a line."""
        return self.axis.length if self.axis.periodic else 0.0

    @property
    def length(self) -> float:
        """The distance over which the wave feels an input."""
        travelled = abs(self.speed) * self.relaxation_time
        return max(self.kernel_length, min(travelled, self.period / 4) if self.period else travelled)

    def wrapped(self, x: np.ndarray) -> np.ndarray:
        """The same places, within the axis's range if it is a ring."""
        return self.axis.lo + (x - self.axis.lo) % self.period if self.period else x

    def profile(self, variable: str) -> PanelCurve:
        if variable not in self._profiles:
            self._profiles[variable] = PanelCurve.of(
                lambda y: self.profile_at(variable, y), self.bounds, self.period, self.kernel_length
            )
        return self._profiles[variable]

    def adjoint(self, variable: str) -> Functional:
        """From what is added to this variable's rate, to the change of the wave's speed."""
        if variable not in self._adjoints:
            density = PanelCurve.of(
                lambda y: self.adjoint_at(variable, y), self.bounds, self.period, self.kernel_length
            )
            self._adjoints[variable] = Functional.of(density, self.edges, self.point_masses(variable))
        return self._adjoints[variable]

    @cached_property
    def rough_places(self) -> np.ndarray:
        """A few hundred ascending places that show the wave's shape, with some on each side of an edge."""
        beside = self.edges[:, None] + self.kernel_length * np.array([-0.3, -0.1, -1e-6, 1e-6, 0.1, 0.3])
        parts = max(1, _ROUGH_PLACES // self.bounds.size)
        return joint_bounds(
            [subdivide(self.bounds, parts), beside.ravel()], self.bounds[0], self.bounds[-1], self.period
        )

    def rough_profile(self, variable: str) -> np.ndarray:
        """U at the `rough_places`."""
        if variable not in self._rough_profiles:
            self._rough_profiles[variable] = self.profile_at(variable, self.rough_places)
        return self._rough_profiles[variable]

    @cached_property
    def kept_share(self) -> float:
        """About what share of a sudden displacement lasts: -∫ adjoint · U' dy, which is 1 without delays."""
        y, total = self.rough_places, 0.0
        middles = (y[1:] + y[:-1]) / 2
        for variable in self.variables:
            rises = np.diff(self.rough_profile(variable))
            slopes = np.interp(self.edges, middles, rises / np.diff(y), period=self.period or None)
            total += self.adjoint_at(variable, middles) @ rises + self.point_masses(variable) @ slopes
        return abs(float(total))

    @cached_property
    def _rough_profiles(self) -> dict[str, np.ndarray]:
        return {}

    @cached_property
    def _profiles(self) -> dict[str, PanelCurve]:
        return {}

    @cached_property
    def _adjoints(self) -> dict[str, Functional]:
        return {}
