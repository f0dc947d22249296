"""Functions of the place y in a wave's frame, and the linear functionals that weigh them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from nfsim.numerics.adaptive_panels import ChebyshevInterpolant, subdivide
from nfsim.numerics.quadrature import gauss

#: The error of an interpolant, as a share of the integral of its modulus.
CURVE_TOLERANCE = 1e-11
#: A function may jump at a panel's end, so it is read this share of the wave's length inside.
_INSIDE_PANEL = 1e-10
#: A tail of a density is left out if it holds less than this share of it.
_NEGLIGIBLE_TAIL = 1e-13
#: Gauss nodes a panel. The series have 20 terms, of which the last are negligible.
GAUSS_ORDER = 16


@dataclass(frozen=True, eq=False)
class PanelCurve:
    """A Chebyshev series on each panel. It is periodic on a ring, and constant beyond its ends on a line."""

    interpolant: ChebyshevInterpolant
    #: The length of a ring; 0 on a line.
    period: float

    @classmethod
    def of(
        cls, f: Callable[[np.ndarray], np.ndarray], bounds: np.ndarray, period: float, length: float
    ) -> "PanelCurve":
        """The interpolant of f, which may jump at `bounds`. `length` is the scale on which it varies."""

        def inside_panels(y: np.ndarray) -> np.ndarray:
            epsilon = np.minimum(_INSIDE_PANEL * length, np.ptp(y, axis=1, keepdims=True) / 2)
            return np.broadcast_to(f(np.clip(y, y[:, :1] + epsilon, y[:, -1:] - epsilon)), y.shape)[None]

        return cls(ChebyshevInterpolant.of(inside_panels, bounds, CURVE_TOLERANCE), period)

    @property
    def bounds(self) -> np.ndarray:
        return self.interpolant.bounds

    def __call__(self, y: np.ndarray) -> np.ndarray:
        """The values at any places."""
        return self.on_panels(np.reshape(y, (-1, 1))).reshape(np.shape(y))

    def on_panels(self, y: np.ndarray) -> np.ndarray:
        """The same but quicker, for places (rows, nodes) of which each row lies within one panel."""
        if self.period:
            y = y - self.period * ((y.mean(axis=1, keepdims=True) - self.bounds[0]) // self.period)
        return self.interpolant(y)[0]

    def derivative(self) -> "PanelCurve":
        """The slope within each panel. Jumps between panels do not count."""
        series = chebyshev.chebder(self.interpolant.series) * 2 / np.diff(self.bounds)
        return PanelCurve(ChebyshevInterpolant(self.bounds, series), self.period)

    @cached_property
    def samples(self) -> tuple[np.ndarray, np.ndarray]:
        """Places that resolve it, and its values there."""
        y, _ = gauss_nodes(self.bounds)
        return y.ravel(), self.on_panels(y).ravel()


def gauss_nodes(bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights, as (panels, nodes)."""
    unit_nodes, unit_weights = gauss(GAUSS_ORDER)
    lengths = np.diff(bounds)[:, None]
    return bounds[:-1, None] + lengths * unit_nodes, lengths * unit_weights


def joint_bounds(all_bounds: Sequence[np.ndarray], lo: float, hi: float, period: float) -> np.ndarray:
    """All these places, from lo to hi. On a ring that is one turn, into which they are wrapped."""
    places = np.concatenate([[], *all_bounds])
    places = lo + (places - lo) % period if period else places.clip(lo, hi)
    return np.unique([lo, *places, hi])


@dataclass(frozen=True, eq=False)
class Functional:
    """g -> ∫ density(y) g(y) dy + Σ mass g(place). On a line the density vanishes towards its ends."""

    density: PanelCurve | None = None
    places: np.ndarray = field(default_factory=lambda: np.zeros(0))
    masses: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(cls, density: PanelCurve | None, places: np.ndarray, masses: np.ndarray) -> "Functional":
        """Without the parts that are 0."""
        if density and not density.interpolant.series.any():
            density = None
        return cls(density, places[masses != 0], masses[masses != 0])

    @cached_property
    def bounds(self) -> np.ndarray:
        """Those of the density, as far as it matters."""
        if self.density is None:
            return np.zeros(0)
        bounds = self.density.bounds
        if self.density.period:
            return bounds
        y, dy = gauss_nodes(bounds)
        weights = (np.abs(self.density.on_panels(y)) * dy).sum(axis=1)
        least = _NEGLIGIBLE_TAIL * weights.sum()
        matters = np.flatnonzero((weights.cumsum() >= least) & (weights[::-1].cumsum()[::-1] >= least))
        return bounds[matters[0] : matters[-1] + 2]

    @cached_property
    def point_rule(self) -> tuple[np.ndarray, np.ndarray]:
        """Places and weights whose sum stands for the functional, on any g that is as smooth as it is."""
        if self.density is None:
            return self.places, self.masses
        y, dy = gauss_nodes(subdivide(self.bounds, 2))
        return np.append(y, self.places), np.append(self.density.on_panels(y) * dy, self.masses)

    def quantiles(self, count: int) -> np.ndarray:
        """Places that part the weight's modulus into `count` equal shares, and those of the point masses."""
        places, weights = self.point_rule
        if not places.size:
            return places
        order = np.argsort(places)
        within = np.abs(weights[order]).cumsum()
        shares = (np.arange(count) + 0.5) / count
        return np.union1d(places[order][within.searchsorted(shares * within[-1])], self.places)
