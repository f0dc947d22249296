"""Units other than those in which a spec is written. The theory works in ones that suit the model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

#: What a number measures. Each is an attribute of `Units`.
Dimension = Literal["time", "length", "rate", "speed", "wavenumber"]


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

    @property
    def rate(self) -> float:
        return 1 / self.time

    @property
    def speed(self) -> float:
        return self.length / self.time

    @property
    def wavenumber(self) -> float:
        return 1 / self.length

    def of(self, dimension: Dimension) -> float:
        return getattr(self, dimension)

    def size(self, name: str) -> float:
        return self.sizes.get(name, 1.0)

    @property
    def are_as_written(self) -> bool:
        return all(unit == 1 for unit in (self.time, self.length, *self.sizes.values()))


AS_WRITTEN = Units()
