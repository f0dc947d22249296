"""The variables that a kernel averages `over`."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from nfsim.errors import Place, SpecError
from nfsim.model.formula import Formula
from nfsim.model.nodes import Node
from nfsim.numerics.quadrature import gauss, lagrange, refine
from nfsim.spec.sections import OverSpec

if TYPE_CHECKING:
    from nfsim.model.constants import Constants

#: The most combinations of values of the `over` variables that a mean may take.
MOST_CHOICES = 200_000
#: Gauss nodes in a panel.
_ORDER = 6
#: The mean error, against its mean size, with which a panel's nodes may interpolate a delay or a weight.
_MISFIT = 1e-6
#: The most panel ends that are added to reach that. If the error left is `_MOST_MISFITS` times as large, a
#: mean would be wrong in its third digit, and the kernel is refused.
_MOST_BREAKS, _MOST_MISFITS = 128, 1e3
#: The edges of the even boxes from which a density is resolved.
_SCAN_EDGES = 513
#: A quantile nearer than this share of a panel to an even edge would only add a sliver, and is left out.
_SAME_EDGE = 1e-3
#: An infinite range is cut off where this share of the mass lies beyond, which is rounding.
_NEGLIGIBLE_TAIL = 1e-15
#: Points closer than these shares of their position and of the range cannot be resolved further. A density
#: with more than `_MOST_UNRESOLVED` of its mass between such points is taken to have no integral.
_FINEST_IN_POSITION, _FINEST_IN_RANGE, _MOST_UNRESOLVED = 1e-13, 1e-9, 1e-3


@dataclass(frozen=True)
class Distribution:
    """Discrete where it has `values`, and else a density on [lo, hi], cut off where it has decayed."""

    name: str
    values: tuple[float, ...] = ()
    weights: tuple[float, ...] = ()
    lo: float = 0.0
    hi: float = 0.0
    formula: Formula | None = None
    #: The integral of `formula`.
    total: float = 1.0
    #: Ends of panels that the kernel's own dependence on the variable calls for.
    breaks: tuple[float, ...] = ()
    place: Place = field(default=Place(), compare=False)

    @property
    def discrete(self) -> bool:
        return bool(self.values)

    def density(self, at: np.ndarray) -> np.ndarray:
        """The probability density at these values. Its integral is 1."""
        assert self.formula is not None
        return np.broadcast_to(self.formula({self.name: at}) / self.total, np.shape(at))

    def rule(self, panels: int = 8, cuts: tuple[float, ...] = ()) -> tuple[np.ndarray, np.ndarray]:
        """Nodes, and weights that sum to 1, for the mean of a function that is smooth between `cuts`.

        The range is cut into `panels` of equal length and as many of equal probability. Each has six Gauss
        nodes, weighted by the density's moments, so that kinks and singularities of the density cost nothing.
        """
        if self.discrete:
            return np.array(self.values), np.array(self.weights)
        return _rule(self, panels, (*cuts, *self.breaks))

    def with_breaks_for(self, f: Callable[[np.ndarray], np.ndarray]) -> "Distribution":
        """A copy with panels on each of which f is near a polynomial. 1 / v needs many, over a wide range."""
        assert self.formula is not None
        with np.errstate(all="ignore"):
            edges = _graded_edges(self.formula, self.name, np.linspace(self.lo, self.hi, _SCAN_EDGES))
            boxes = refine(lambda at: self.density(at[0]) * (1 + np.abs(f(at[0]))), [edges], _ORDER)
            points, volumes = (part.ravel() for part in boxes.nodes(_ORDER))
            masses, values, unit = self.density(points) * volumes, f(points), gauss(_ORDER)[0]
            allowed = _MISFIT * (masses @ np.abs(values))
            breaks, panels = list(self.breaks), [(self.lo, self.hi)]
            unresolved = 0.0
            while panels:
                a, b = panels.pop(0)
                inside = (a <= points) & (points < b)
                fitted = lagrange(unit, (points[inside] - a) / (b - a)) @ f(a + (b - a) * unit)
                misfit = masses[inside] @ np.abs(fitted - values[inside])
                if len(breaks) >= _MOST_BREAKS:
                    unresolved += misfit
                elif misfit > allowed:
                    # A panel that spans a wide ratio is halved on a logarithmic scale.
                    middle = (a * b) ** 0.5 if 0 < 4 * a < b else (a + b) / 2
                    breaks.append(middle)
                    panels += [(a, middle), (middle, b)]
        if unresolved > _MOST_MISFITS * allowed:
            cause = f"the weight or the delay varies too finely with {self.name} to be averaged"
            raise SpecError(f"{cause}; narrow the range, or list `values`", self.place)
        return replace(self, breaks=tuple(breaks))


def joint_rule(
    overs: tuple[Distribution, ...], place: Place, panels: int = 8
) -> list[tuple[dict[str, float], float]]:
    """Choices of a value for each of the variables, each with its share of the mean."""
    rules = [list(zip(*over.rule(panels), strict=True)) for over in overs]
    if math.prod(map(len, rules)) > MOST_CHOICES:
        raise SpecError("it averages `over` too many variables at once", place)
    return [
        (
            {over.name: float(value) for over, (value, _) in zip(overs, picks, strict=True)},
            math.prod(float(share) for _, share in picks),
        )
        for picks in itertools.product(*rules)
    ]


def _graded_edges(formula: Formula, name: str, edges: np.ndarray) -> np.ndarray:
    """The edges, with more towards 0 if the density is infinite there.

    Adaptive halving alone stops far short of the mass of a density such as s^-0.9.
    """
    singular = edges[0] == 0 and np.isinf(formula({name: np.zeros(1)})).any()
    return np.union1d(edges, edges[1] * 0.5 ** np.arange(400)) if singular else edges


def _point_masses(formula: Formula, name: str, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ascending points and their masses, which resolve the density."""
    edges = _graded_edges(formula, name, edges)
    points, volumes = refine(lambda at: formula({name: at[0]}), [edges], _ORDER).nodes(_ORDER)
    order = np.argsort(points[0].ravel())
    return points[0].ravel()[order], (formula({name: points[0]}) * volumes).ravel()[order]


@lru_cache(maxsize=64)
def _rule(over: Distribution, panels: int, cuts: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """`Distribution.rule` for a density p: each node's weight is ∫ p(s) l(s) ds, for its Lagrange basis l."""
    assert over.formula is not None
    scan = np.linspace(over.lo, over.hi, _SCAN_EDGES)
    points, masses = _point_masses(over.formula, over.name, scan)
    quantiles = np.interp(np.arange(1, panels) / panels, np.cumsum(masses) / masses.sum(), points)
    even = np.linspace(over.lo, over.hi, panels + 1)
    apart = np.abs(quantiles[:, None] - even[np.searchsorted(even, quantiles)[:, None] - [0, 1]]).min(axis=1)
    inner = [cut for cut in cuts if over.lo < cut < over.hi]
    edges = np.unique([*even, *quantiles[apart > _SAME_EDGE * (even[1] - even[0])], *inner])
    points, masses = _point_masses(over.formula, over.name, np.union1d(scan, edges))
    panel = np.clip(np.searchsorted(edges, points) - 1, 0, len(edges) - 2)
    lengths, unit = np.diff(edges), gauss(_ORDER)[0]
    weights = np.zeros((len(lengths), _ORDER))
    np.add.at(weights, panel, masses[:, None] * lagrange(unit, (points - edges[panel]) / lengths[panel]))
    return (edges[:-1, None] + lengths[:, None] * unit).ravel(), weights.ravel() / weights.sum()


@lru_cache(maxsize=64)
def _from_density(name: str, lo: float, hi: float, formula: Formula, place: Place) -> Distribution:
    """The distribution with this density, checked, and cut off where an infinite range has no more mass."""
    ladder = 2.0 ** np.arange(-30, 40, 0.125)
    if np.isfinite(hi - lo):
        edges = np.linspace(lo, hi, _SCAN_EDGES)
    else:
        anchor = next((end for end in (lo, hi) if np.isfinite(end)), 0.0)
        edges = np.unique(np.clip(anchor + np.concatenate([-ladder, [0], ladder]), lo, hi))
    points, masses = _point_masses(formula, name, edges)
    if not np.isfinite(masses).all() or (masses < 0).any() or not masses.any():
        raise SpecError(
            "the density must be finite, never negative, and not 0 everywhere on its range", place
        )
    total = masses.sum()
    finest = np.minimum(_FINEST_IN_POSITION * np.abs(points[1:]) + 1e-100, _FINEST_IN_RANGE * (hi - lo))
    if masses[1:][np.diff(points) < finest].sum() > _MOST_UNRESOLVED * total:
        raise SpecError("the density has a singularity that is too strong to integrate", place)
    first = points[np.searchsorted(np.cumsum(masses), _NEGLIGIBLE_TAIL * total)]
    last = points[::-1][np.searchsorted(np.cumsum(masses[::-1]), _NEGLIGIBLE_TAIL * total)]
    if not np.isfinite(hi - lo) and max(-first, last) > ladder[-1] / 4:
        raise SpecError("the density does not decay fast enough for a range that ends at inf", place)
    lo = lo if np.isfinite(lo) else first
    hi = hi if np.isfinite(hi) else last
    return Distribution(name, lo=float(lo), hi=float(hi), formula=formula, total=float(total), place=place)


@lru_cache(maxsize=64)
def resolved(
    overs: tuple[Distribution, ...], formula: Formula, offsets: tuple[tuple[str, float], ...]
) -> tuple[Distribution, ...]:
    """The distributions, with panels that resolve a weight or a delay.

    The `formula` is followed along each variable in turn, at these `offsets` and the other variables' means.
    """
    means = {over.name: float(np.dot(*over.rule(1))) for over in overs}

    def along(name: str) -> Callable[[np.ndarray], np.ndarray]:
        return lambda at: np.broadcast_to(formula({**dict(offsets), **means, name: at}), at.shape)

    used = formula.uses("over")
    return tuple(o.with_breaks_for(along(o.name)) if o.name in used and not o.discrete else o for o in overs)


def read_distribution(
    name: str, over: OverSpec, density: Node, constants: "Constants", place: Place
) -> Distribution:
    """One entry of a kernel's `over`: a `range` with a density, or `values` with their weights."""
    if over.range:
        lo, hi = (constants.number(end) for end in over.range)
        if hi < lo:
            raise SpecError(f"the range runs backward, from {lo:g} to {hi:g}", place)
        if lo < hi:
            return _from_density(name, lo, hi, constants.formula(density), place)
        return Distribution(name, (lo,), (1.0,), place=place)
    values = [constants.number(value) for value in over.values or ()]
    weights = [constants.finite(weight) for weight in over.weights] if over.weights else [1.0] * len(values)
    if len(weights) != len(values) or not any(weights) or min(weights) < 0:
        raise SpecError("it needs one weight for each value, none negative and not all 0", place)
    return Distribution(name, tuple(values), tuple(weight / sum(weights) for weight in weights), place=place)
