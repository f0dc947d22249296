"""The axes of the domain."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from nfsim.errors import SpecError
from nfsim.model.space import Space
from nfsim.model.surfaces.surface import Surface


@dataclass(frozen=True)
class Axis(Space):
    """A line or a ring of evenly spaced points."""

    name: str
    lo: float
    hi: float
    points: int
    boundary: str = "periodic"
    follow: str | None = None

    kind = "a line"

    @property
    def periodic(self) -> bool:
        return self.boundary == "periodic"

    @property
    def length(self) -> float:
        return self.hi - self.lo

    @property
    def intervals(self) -> int:
        """A periodic axis has no point at `hi`, which is `lo` again."""
        return self.points if self.periodic else self.points - 1

    @property
    def spacing(self) -> float:
        return self.length / self.intervals

    @property
    def coordinates(self) -> np.ndarray:
        return self.lo + np.arange(self.points) * self.length / self.intervals

    @property
    def weights(self) -> np.ndarray:
        """The cells' lengths: the trapezoidal rule."""
        weights = np.full(self.points, self.spacing)
        if not self.periodic:
            weights[[0, -1]] /= 2
        return weights

    @property
    def volume(self) -> float:
        return self.length

    @property
    def description(self) -> str:
        points = f"{self.points} points {self.spacing:.3g} apart"
        text = f"{self.name} from {self.lo:g} to {self.hi:g}, {points}, {self.boundary}"
        return f"{text}, following {self.follow}" if self.follow else text

    def places(self, shares: np.ndarray) -> np.ndarray:
        return self.lo + self.length * shares

    def finer_settings(self) -> dict[str, int]:
        return {f"domain.{self.name}.points": self.points + self.intervals}

    def to_finer(self, field: np.ndarray, dimension: int) -> np.ndarray:
        """Fourier interpolation on a ring, and a cubic spline between ends."""
        if self.periodic:
            spectrum = np.moveaxis(np.fft.rfft(field, axis=dimension), dimension, 0)
            if self.points % 2 == 0:
                spectrum[-1] /= 2  # The shortest wave now has a twin of the opposite wavenumber.
            return 2 * np.moveaxis(np.fft.irfft(spectrum, 2 * self.points, axis=0), 0, dimension)
        from scipy.interpolate import CubicSpline

        return CubicSpline(np.arange(self.points), field, axis=dimension)(np.arange(2 * self.points - 1) / 2)

    def from_finer(self, field: np.ndarray, dimension: int) -> np.ndarray:
        return field.take(np.arange(0, field.shape[dimension], 2), dimension)


@dataclass(frozen=True)
class Grid:
    """The domain: the product of its axes, which may be spaces of any kind."""

    axes: tuple[Space, ...] = ()

    def __iter__(self) -> Iterator[Space]:
        return iter(self.axes)

    def __len__(self) -> int:
        return len(self.axes)

    def __getitem__(self, name: str) -> Space:
        return self.axes[self.index(name)]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    def index(self, name: str) -> int:
        return self.names.index(name)

    def among(self, names: Collection[str]) -> tuple[Space, ...]:
        """The named axes, in the grid's order."""
        return tuple(axis for axis in self.axes if axis.name in names)

    def lines(self, names: Collection[str] | None = None) -> tuple[Axis, ...]:
        """Those of the named axes (default: all) that are lines. Nodes and surfaces are passed over."""
        named = self.axes if names is None else self.among(names)
        return tuple(axis for axis in named if isinstance(axis, Axis))

    def surfaces(self, names: Collection[str] | None = None) -> tuple[Surface, ...]:
        """Those of the named axes (default: all) that are surfaces."""
        named = self.axes if names is None else self.among(names)
        return tuple(axis for axis in named if isinstance(axis, Surface))

    def line(self, name: str) -> Axis:
        """The named axis, for a purpose that only a line serves."""
        axis = self[name]
        if not isinstance(axis, Axis):
            raise SpecError(f"this needs axes with a `range` and `points`, but {name} is {axis.kind}")
        return axis

    def only_lines(self, names: Collection[str] | None = None) -> tuple[Axis, ...]:
        """The named axes (default: all), for a purpose that only lines serve."""
        return tuple(self.line(axis.name) for axis in self.axes if names is None or axis.name in names)

    @property
    def continua(self) -> tuple[Space, ...]:
        """The axes whose points only sample space: all but those of nodes."""
        return tuple(axis for axis in self.axes if axis.is_continuum)

    @property
    def rings(self) -> tuple[Axis, ...]:
        """The periodic lines."""
        return tuple(axis for axis in self.lines() if axis.periodic)

    @property
    def bounded(self) -> tuple[Axis, ...]:
        """The lines that have two ends."""
        return tuple(axis for axis in self.lines() if not axis.periodic)

    @property
    def followed(self) -> tuple[Axis, ...]:
        """The lines whose window follows a track."""
        return tuple(axis for axis in self.lines() if axis.follow)

    @property
    def is_regular(self) -> bool:
        """Whether every axis is a line."""
        return len(self.lines()) == len(self)

    @property
    def is_torus(self) -> bool:
        """Whether every axis is a ring, so that plane waves fit the whole domain."""
        return len(self.rings) == len(self)

    def finer_settings(self) -> dict[str, int]:
        """What to set in the spec for half the spacing, along each axis that can be refined."""
        return {key: value for axis in self.axes for key, value in axis.finer_settings().items()}

    def with_axes(self, changed: Iterable[Space]) -> "Grid":
        """The grid with these in place of the axes of the same names."""
        by_name = {axis.name: axis for axis in changed}
        return Grid(tuple(by_name.get(axis.name, axis) for axis in self.axes))

    def shape(self, names: Collection[str] | None = None) -> tuple[int, ...]:
        """The shape of an array on the named axes (default: all)."""
        return tuple(axis.points for axis in self.axes if names is None or axis.name in names)

    def size(self, names: Collection[str] | None = None) -> int:
        return math.prod(self.shape(names))

    def broadcast_shape(self, names: Collection[str]) -> tuple[int, ...]:
        """The same with a 1 for every other axis."""
        return tuple(axis.points if axis.name in names else 1 for axis in self.axes)

    def spans(self, fields: Mapping[str, Collection[str]]) -> dict[str, slice]:
        """Where each field, given by its axes, lies in a vector of them all."""
        ends = list(accumulate(map(self.size, fields.values()), initial=0))
        return {name: slice(*ends[i : i + 2]) for i, name in enumerate(fields)}

    def volumes(self, names: Collection[str]) -> np.ndarray:
        """The cells' volumes on the named axes, shaped to broadcast."""
        volumes = np.ones(self.broadcast_shape(()))
        for axis in self.among(names):
            volumes = volumes * axis.weights.reshape(self.broadcast_shape([axis.name]))
        return volumes


def filled(field: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The field, or a stack of fields, repeated along the axes that a `broadcast_shape` has and it lacks."""
    if field.shape == shape:
        return field
    for size, own in zip(shape[::-1], field.shape[::-1], strict=False):
        if size not in (1, own):
            return np.broadcast_to(field, np.broadcast_shapes(field.shape, shape))
    return field
