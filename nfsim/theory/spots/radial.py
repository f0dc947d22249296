"""Kernels and inputs that depend on distance alone, and a kernel's integrals over circles and discs.

A place at the distance r from a circle's centre sees the point at the angle a on that circle, of radius R, at
the distance d, where d² = (r - R)² + 4 r R sin²(a / 2). All integrals are over a, from 0 to π.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from nfsim.model import Axis, Kernel
from nfsim.model.formula import Formula
from nfsim.model.kernel import Choice
from nfsim.model.pointwise import Values
from nfsim.numerics.adaptive_panels import smooth_bounds
from nfsim.numerics.quadrature import gauss
from nfsim.theory.step_waves.terms import OutsideClass

#: Gauss nodes in a panel. They integrate a kernel's panels of degree 19, or a turn of a cosine, to rounding.
_ORDER = 16
#: Directions in which a function is compared with itself along the first axis. None is a simple fraction.
_DIRECTIONS = np.array([0.37, 1.31, 2.23, 3.49, 4.57, 5.83])
#: A kernel is radial if it differs between directions by less than this share of its size. The centre of an
#: input is computed, so an input is allowed more.
_RADIAL_KERNEL, _RADIAL_INPUT = 1e-9, 1e-6
#: A kernel has decayed where what is left of it is below this share, which is rounding.
_DECAYED = 1e-15
#: A weight has levelled off if it changes by less than this share far away.
_LEVEL = 1e-3
#: A function of distance is resolved out to at most this many lengths of the sheet.
FARTHEST = 16
#: An input jumps if it changes by the first share of its range within the second share of the distance.
_JUMP, _BESIDE = 1e-4, 1e-10


def _distances(axes: tuple[Axis, ...]) -> np.ndarray:
    """Ascending from 0: about a cell apart across the sheet, and in equal ratios near 0 and far away."""
    length = max(axis.length for axis in axes)
    cells = min(max(axis.points for axis in axes), 256)
    return np.union1d(np.linspace(0, length, cells + 1), length * FARTHEST * 0.5 ** np.arange(28))


def _between(bounds: np.ndarray) -> np.ndarray:
    """A place in each panel, which is no simple fraction of it."""
    return bounds[:-1] + 0.3183 * np.diff(bounds)


def _is_radial(f: Callable[[np.ndarray, np.ndarray], np.ndarray], d: np.ndarray, tolerance: float) -> bool:
    """Whether f(x, y) is the same in all directions at these distances, where it is finite."""
    with np.errstate(all="ignore"):
        on_axis = f(d, 0 * d)
        around = f(d * np.cos(_DIRECTIONS)[:, None], d * np.sin(_DIRECTIONS)[:, None])
        size = np.abs(np.nan_to_num(around, posinf=0, neginf=0)).max()
        return not np.any(np.abs(around - on_axis) > tolerance * size)


class CircleRule(NamedTuple):
    """Gauss panels in the angle a, for several pairs of a place and a circle."""

    #: The pair that each panel belongs to.
    pair: np.ndarray
    #: These are shaped (panels, nodes).
    angles: np.ndarray
    weights: np.ndarray
    distances: np.ndarray


@dataclass(frozen=True, eq=False)
class RadialKernel:
    """A kernel on the endless plane, as a function of the distance. `radial_kernel` makes one."""

    #: Without periodic images or normalisation.
    kernel: Kernel
    #: The factor that `normalize` applies.
    scale: float
    #: Whether the spec asks for `normalize`, and for `periodize`.
    normalized: bool
    periodized: bool

    @cached_property
    def _sheet_length(self) -> float:
        return max(axis.length for axis in self.kernel.axes)

    def weight(self, d: np.ndarray) -> np.ndarray:
        """Averaged over the `over` variables."""
        with np.errstate(all="ignore"):
            values = np.broadcast_to(self.scale * self.kernel.mean_weight([d, 0 * d]), d.shape)
        # Far out in a tail a formula may overflow, as cosh does, though the weight there is nothing.
        return np.where(np.isfinite(values) | (d < self._sheet_length), values, 0.0)

    @cached_property
    def delayed(self) -> bool:
        parts = self.kernel.constant_delays
        return parts is None or any(part.delay for part in parts)

    @cached_property
    def floor(self) -> float:
        """The weight far away: 0, unless there is global inhibition."""
        near, far = self.weight(self._sheet_length * FARTHEST * np.array([1, 2.718]))
        return float(far) if abs(near - far) < _LEVEL * abs(far) else 0.0

    @cached_property
    def reach(self) -> float:
        """Beyond this distance the weight is its floor, or else is no longer resolved."""
        d = _distances(self.kernel.axes)
        left = np.abs(self.weight(_between(d)) - self.floor) * _between(d) ** 2
        (felt,) = np.nonzero(left > _DECAYED * left.max())
        return float(d[min(felt[-1] + 2, len(d) - 1)]) if len(felt) else self._sheet_length

    @cached_property
    def bounds(self) -> np.ndarray:
        """The distances, from 0 to `reach`, between which the weight and the delay are smooth."""
        choices = self.kernel.choices(1)
        typical = choices[len(choices) // 2][0]

        def parts(d: np.ndarray) -> np.ndarray:
            weight = self.weight(d)
            return np.array(
                [weight, weight * d, weight / (1 + np.abs(self.kernel.delay([d, 0 * d], typical)))]
            )

        first = _distances(self.kernel.axes)
        return smooth_bounds(parts, first[first <= self.reach])

    @cached_property
    def _masses(self) -> tuple[np.ndarray, np.ndarray]:
        """Ascending distances, and the mass of the weight less its floor in a ring at each."""
        nodes, weights = gauss(_ORDER)
        lengths = np.diff(self.bounds)[:, None]
        d = (self.bounds[:-1, None] + lengths * nodes).ravel()
        return d, 2 * np.pi * d * (self.weight(d) - self.floor) * (lengths * weights).ravel()

    @cached_property
    def mass(self) -> float:
        """The integral over the plane. That of the floor is over the sheet."""
        if self.normalized:
            return 1.0
        area = np.prod([axis.length for axis in self.kernel.axes])
        return float(self._masses[1].sum() + self.floor * area)

    @cached_property
    def is_constant(self) -> bool:
        return not self._masses[1].any()

    def distance_within(self, share: float) -> float:
        """The distance within which this share of the weight's size lies, its floor aside."""
        d, masses = self._masses
        sizes = np.cumsum(np.abs(masses))
        return float(d[np.searchsorted(sizes, share * sizes[-1])])

    def circle_rule(self, r: np.ndarray, radius: np.ndarray, turns: float = 0.0) -> CircleRule:
        """For places r and circles of these radii, as two vectors, and a factor that turns so many times.

        Panels are cut where d meets the kernel's bounds, and graded towards a = 0, where d has a rounded
        corner of the width |r - R| / R.
        """
        gap, product = np.abs(r - radius)[:, None], (4 * r * radius)[:, None]
        with np.errstate(all="ignore"):
            sines = np.nan_to_num(np.sqrt(np.maximum(self.bounds**2 - gap**2, 0) / product), nan=1)
            corner = np.nan_to_num(gap / np.sqrt(product), nan=1) * 4.0 ** np.arange(20)
        even = np.linspace(0, np.pi, int(turns) + 3) + 0 * gap
        cuts = np.hstack([2 * np.arcsin(np.minimum(sines, 1)), np.minimum(corner, np.pi), even])
        cuts.sort(axis=1)
        lengths = np.diff(cuts, axis=1)
        pair, panel = np.nonzero(lengths > 0)
        nodes, weights = gauss(_ORDER)
        angles = cuts[pair, panel, None] + lengths[pair, panel, None] * nodes
        distances = np.sqrt(gap[pair] ** 2 + product[pair] * np.sin(angles / 2) ** 2)
        return CircleRule(pair, angles, lengths[pair, panel, None] * weights, distances)

    def over_disc(self, r: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """∫ w(|x - y|) dy over |y| < R, at |x| = r. The two arrays broadcast.

        Of the circle of radius d about x, an arc 2ψ lies in the disc, and all of it if d < R - r. So this is
        2π ∫₀^(R - r) w d dd + ∫ w(d) 2ψ r R sin(a) da, with tan ψ = R sin a / (r - R cos a).
        """
        shape = np.broadcast_shapes(np.shape(r), np.shape(radius))
        r, radius = (np.broadcast_to(one, shape).ravel() for one in (r, radius))
        pair, angles, weights, distances = self.circle_rule(r, radius)
        place, edge = r[pair, None], radius[pair, None]
        height = edge * np.sin(angles)
        arcs = 2 * np.arctan2(height, place - edge + 2 * edge * np.sin(angles / 2) ** 2)
        crossing = (self.weight(distances) * arcs * place * height * weights).sum(axis=1)
        return (np.bincount(pair, crossing, len(r)) + self._within(np.maximum(radius - r, 0))).reshape(shape)

    def _within(self, d: np.ndarray) -> np.ndarray:
        """The weight's integral over the discs of these radii about 0."""
        whole = np.append(0, np.cumsum(self._masses[1].reshape(-1, _ORDER).sum(axis=1)))
        panel = self.bounds.searchsorted(d, side="right") - 1
        (cut,) = np.nonzero(d > self.bounds[panel])
        nodes, weights = gauss(_ORDER)
        lo, length = self.bounds[panel[cut], None], (d - self.bounds[panel])[cut, None]
        at = lo + length * nodes
        total = whole[panel] + self.floor * np.pi * d**2
        total[cut] += (2 * np.pi * at * (self.weight(at) - self.floor) * length) @ weights
        return total


def _at_offsets(part: Callable[..., Values], over: Choice, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A kernel's weight or delay, at one choice of its `over` variables."""
    return np.broadcast_to(part([x, y], over), x.shape)


@lru_cache(maxsize=64)
def radial_kernel(kernel: Kernel) -> RadialKernel:
    """Raises OutsideClass if the kernel is not a function of the distance in the plane."""
    if len(kernel.axes) != 2:
        raise OutsideClass(f"the kernel {kernel.name} does not act along both axes", kernel.place)
    plain = replace(kernel, normalize=False, periodize=False)
    d, choices = _between(_distances(kernel.axes)), plain.choices(1)
    for over, _ in (choices[0], choices[len(choices) // 2], choices[-1]):
        for what, part in (("weight", plain.weight), ("delay", plain.delay)):
            if not _is_radial(partial(_at_offsets, part, over), d, _RADIAL_KERNEL):
                cause = f"the {what} of the kernel {kernel.name} depends on the direction"
                raise OutsideClass(cause, kernel.place)
    radial = RadialKernel(plain, kernel.scale, kernel.normalize, kernel.periodize)
    near_zero = d[0] * np.array([1e-9, 1e-3])
    nearer, near = np.abs(radial.weight(near_zero)) * np.sqrt(near_zero)
    if not nearer <= near:
        cause = f"the kernel {kernel.name} is so singular at 0 that ripples of an edge cannot be bounded"
        raise OutsideClass(cause, kernel.place)
    return radial


@dataclass(frozen=True, eq=False)
class RadialInput:
    """A given function of place, as one of the distance from `centre`."""

    formula: Formula
    axes: tuple[Axis, ...]
    centre: tuple[float, float]

    def about_centre(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        places = zip(self.axes, (x, y), self.centre, strict=True)
        with np.errstate(all="ignore"):
            values = self.formula({axis.name: offset + middle for axis, offset, middle in places})
        return np.broadcast_to(values, np.broadcast_shapes(np.shape(x), np.shape(y)))

    def __call__(self, r: np.ndarray) -> np.ndarray:
        return self.about_centre(r, 0 * r)

    @cached_property
    def reach(self) -> float:
        """From the centre to the nearest side of the sheet. An input that wraps round is radial that far."""
        return min(axis.length for axis in self.axes) / 2

    @cached_property
    def _samples(self) -> np.ndarray:
        d = _distances(self.axes)
        return np.append(d[d < self.reach], self.reach)

    @cached_property
    def is_radial(self) -> bool:
        return _is_radial(self.about_centre, _between(self._samples), _RADIAL_INPUT)

    @cached_property
    def bounds(self) -> np.ndarray:
        """The distances between which it is smooth."""
        return smooth_bounds(lambda r: self(r)[None], self._samples)

    @property
    def core(self) -> float:
        """The radius within which it is smooth. A cusp at the centre counts as the least that is sampled."""
        return float(max(self.bounds[1], self._samples[1]))

    @property
    def jumps(self) -> bool:
        inner = self.bounds[1:-1]
        changes = np.abs(self(inner * (1 + _BESIDE)) - self(inner * (1 - _BESIDE)))
        return bool(np.any(changes > _JUMP * np.ptp(self(_between(np.union1d(self._samples, self.bounds))))))

    def slope(self, r: float) -> float:
        """By central differences of order 6, over a small part of the panel about r."""
        panel = int(np.clip(self.bounds.searchsorted(r), 1, len(self.bounds) - 1))
        step = max(1e-3 * min(r, self.bounds[panel] - self.bounds[panel - 1]), 1e-7 * r)
        offsets = step * np.arange(1, 4)
        return float((self(r + offsets) - self(r - offsets)) @ np.array([45, -9, 1]) / (60 * step))


@lru_cache(maxsize=64)
def radial_input(formula: Formula, axes: tuple[Axis, ...]) -> RadialInput | None:
    """The input about its centre, or None if it is radial about no place."""
    about_origin = RadialInput(formula, axes, (0.0, 0.0))
    # The gradient of a radial function lies along the line to its centre, so the centre is on all such lines.
    x, y = np.meshgrid(*(axis.lo + axis.length * (np.arange(128) + 0.3183) / 128 for axis in axes))
    f, step = about_origin.about_centre, 1e-7 * about_origin.reach
    along_x, along_y = f(x + step, y) - f(x - step, y), f(x, y + step) - f(x, y - step)
    normals = np.nan_to_num(np.column_stack([along_y.ravel(), -along_x.ravel()]), posinf=0, neginf=0)
    # Beyond the neighbourhood of the steepest place, an input that wraps round may have another centre.
    steepest = np.abs(normals).sum(axis=1).argmax()
    normals[np.hypot(x - x.flat[steepest], y - y.flat[steepest]).ravel() > about_origin.reach / 2] = 0
    centre = np.linalg.lstsq(normals, normals[:, 0] * x.ravel() + normals[:, 1] * y.ravel())[0]
    middle = [(axis.lo + axis.hi) / 2 for axis in axes]
    for first, second in ((0.0, 0.0), middle, centre):
        candidate = RadialInput(formula, axes, (float(first), float(second)))
        # Where the input is flat, as far from its centre, it is radial about any place.
        is_near = np.hypot(*(centre - (first, second))) < 0.1 * candidate.reach or not normals.any()
        if is_near and candidate.is_radial:
            return candidate
    return None
