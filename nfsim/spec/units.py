"""Units other than those in which a spec is written. The theory works in ones that suit the model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, TypeVar

if TYPE_CHECKING:
    import numpy as np

Values = TypeVar("Values", float, "np.ndarray")

#: What a number measures. Each is an attribute of `Units`.
Dimension = Literal["time", "length", "rate", "speed", "wavenumber", "diffusivity"]


@dataclass(frozen=True, eq=False)
class Units:
    """Each unit as a multiple of the spec's own: multiply by it to give a number back to the user.

    Parameters, tracks and `over` variables always keep the spec's units.
    """

    time: float = 1.0
    #: One for all axes, so that distances and directions keep their meaning.
    length: float = 1.0
    #: Of each variable, and of each kernel's integral. One that is left out is 1.
    sizes: Mapping[str, float] = field(default_factory=dict)
    #: The value, in the spec's units, from which a variable is measured. One that is left out is 0.
    origins: Mapping[str, float] = field(default_factory=dict)
    #: The large value that a variable stays near, where that could not be made its origin.
    unremoved_offsets: Mapping[str, float] = field(default_factory=dict)

    @property
    def rate(self) -> float:
        return 1 / self.time

    @property
    def speed(self) -> float:
        return self.length / self.time

    @property
    def wavenumber(self) -> float:
        return 1 / self.length

    @property
    def diffusivity(self) -> float:
        return self.length**2 / self.time

    def of(self, dimension: Dimension) -> float:
        return getattr(self, dimension)

    def size(self, name: str) -> float:
        return self.sizes.get(name, 1.0)

    def origin(self, name: str) -> float:
        return self.origins.get(name, 0.0)

    def written_value(self, name: str, value: Values) -> Values:
        """A variable's value in the spec's units, from that in these."""
        scaled = value * self.size(name)
        return scaled + self.origins[name] if name in self.origins else scaled

    def own_value(self, name: str, written: Values) -> Values:
        """A variable's value in these units, from that in the spec's."""
        return (written - self.origin(name)) / self.size(name)

    @property
    def are_as_written(self) -> bool:
        return not self.origins and all(unit == 1 for unit in (self.time, self.length, *self.sizes.values()))


AS_WRITTEN = Units()
