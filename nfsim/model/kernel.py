"""A kernel in the continuum: its weight and delay as functions of the offset."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from nfsim.errors import Place, SpecError
from nfsim.model.distribution import Distribution, joint_rule, resolved
from nfsim.model.formula import Formula
from nfsim.model.grid import Axis
from nfsim.model.nodes import NOTHING, ZERO
from nfsim.model.pointwise import JUMPS, Values
from nfsim.numerics.quadrature import Boxes, refine

#: Gauss nodes along each side of a box, by the number of axes.
ORDERS = {1: 6, 2: 4, 3: 3}

#: Up to this many discrete delays are each applied on their own. More are treated as distributed.
_MOST_CONSTANT_DELAYS = 64
#: A share of the weight, or of its integral, that is lost in rounding.
_ROUNDING = 1e-16
#: An integral below this share of the integral of |w| is 0 but for rounding, and cannot be normalised.
_ZERO_INTEGRAL = 1e-12
#: Places closer than this share of their distance from 0 cannot be resolved further.
_RESOLUTION = 1e-12
#: A weight is taken to have no integral if more than a share of its mass lies where no rule can follow it:
#: this near to 0 or this far from it, in lengths of the axis, or in boxes that cannot be resolved.
_NEAR_ZERO, _MOST_NEAR_ZERO = 1e-22, 1e-4
_FAR_AWAY, _MOST_FAR_AWAY = 1e10, 1e-7
_MOST_UNRESOLVED = 1e-3
#: How many periods out `periodize` looks, by the number of periodic axes, and for any other number.
_MOST_PERIODS, _MOST_PERIODS_OTHERWISE = {1: 500, 2: 16}, 6

#: A value for each of the variables that a kernel averages `over`.
Choice = Mapping[str, Values]


class DelayedPart(NamedTuple):
    """`share` of a kernel with no delay of its own, acting after the constant `delay`."""

    kernel: "Kernel"
    share: float
    delay: float


@dataclass(frozen=True)
class Kernel:
    """The weight w(z) and the delay d(z) of conv(w, f)(x, t) = mean of ∫ w(z) f(x - z, t - d(z)) dz.

    The mean is over the distributions `over`, on which both may depend. Offsets z are target minus source,
    one array for each of `axes`; on a periodic axis, the shortest. A `sampled` kernel is summed at the
    grid's own offsets, in place of being integrated.
    """

    name: str = field(compare=False)
    axes: tuple[Axis, ...]
    weight_formula: Formula
    delay_formula: Formula
    over: tuple[Distribution, ...] = ()
    normalize: bool = False
    periodize: bool = False
    sampled: bool = False
    place: Place = field(default=Place(), compare=False)

    @property
    def along(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    def weight(self, offsets: Sequence[Values] = (), over: Choice = NOTHING) -> Values:
        """With the periodic images and the normalisation that the spec asks for."""
        total: Values = 0.0
        images = _images(self) if self.periodize else [(0.0,) * len(self.axes)]
        for image in images:
            moved = {name: z + shift for name, z, shift in zip(self.along, offsets, image, strict=True)}
            total = total + self.weight_formula({**moved, **over})
        return total * self.scale

    def delay(self, offsets: Sequence[Values] = (), over: Choice = NOTHING) -> Values:
        return self.delay_formula({**dict(zip(self.along, offsets, strict=True)), **over})

    def choices(self, panels: int = 8) -> list[tuple[dict[str, float], float]]:
        """Values of the `over` variables, each with its share of the mean."""
        return joint_rule(self.over, self.place, panels)

    def mean_weight(self, offsets: Sequence[Values] = (), panels: int = 8) -> Values:
        """The weight, averaged over the `over` variables."""
        if not self.weight_formula.uses("over"):
            return self.weight(offsets)
        return sum(share * self.weight(offsets, over) for over, share in self.choices(panels))

    def masses_and_delays(
        self, offsets: Sequence[np.ndarray], volumes: np.ndarray, panels: int, most: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The mass w(z) dz and the delay at each node of a quadrature rule, for each choice of `over`.

        The nodes are at `offsets`, with these `volumes`. Each mass includes its choice's share of the mean.
        Both arrays are shaped (choices, nodes), and come in batches of about `most` values.
        """
        choices, batch = self.choices(panels), max(1, most // len(volumes))
        for first in range(0, len(choices), batch):
            chosen = choices[first : first + batch]
            over = {one.name: np.array([[values[one.name]] for values, _ in chosen]) for one in self.over}
            masses = self.weight(offsets, over) * volumes * np.array([[share] for _, share in chosen])
            if not np.isfinite(masses).all():
                raise SpecError("the weight is not a finite number everywhere", self.place)
            yield masses, self.checked_delay(np.where(masses != 0, self.delay(offsets, over), 0.0))

    @cached_property
    def scale(self) -> float:
        """The factor that `normalize` applies."""
        return 1 / _integral(replace(self, normalize=False)) if self.normalize else 1.0

    @cached_property
    def constant_delays(self) -> list[DelayedPart] | None:
        """The parts, each with one delay, that add up to this kernel.

        None where the delay depends on distance or is distributed. At infinite speed it does neither.
        """
        if not (self.delay_formula.uses("axis") or self.delay_formula.uses("over")):
            return [DelayedPart(self.undelayed(), 1.0, self.checked_delay(self.delay_formula()))]
        probe = [np.linspace(-1, 1, 41) * axis.length / (2 if axis.periodic else 1) for axis in self.axes]
        offsets = np.meshgrid(*probe, indexing="ij", sparse=True)
        choices = self.choices(1)
        delays = [np.ravel(self.delay(offsets, over)) for over, _ in choices]
        # A delay with jumps, or from data, may vary between the probes and yet be equal at all of them.
        may_hide = self.delay_formula.uses("axis") and self.delay_formula.node.ops & (JUMPS | {"data"})
        if may_hide or any((delay != delay[0]).any() for delay in delays):
            return None
        if len({delay[0] for delay in delays}) == 1:
            return [DelayedPart(self.undelayed(), 1.0, self.checked_delay(delays[0][0]))]
        if not all(over.discrete for over in self.over) or len(choices) > _MOST_CONSTANT_DELAYS:
            return None
        terms = []
        for (over, share), delay in zip(choices, delays, strict=True):
            fixed = tuple(Distribution(name, (value,), (1.0,)) for name, value in over.items())
            part = replace(self, over=fixed, normalize=False).undelayed()
            terms.append(DelayedPart(part, share * self.scale, self.checked_delay(delay[0])))
        return terms

    def checked_delay(self, delay: Values) -> Values:
        """The delay itself, once it is known to be finite and not negative."""
        if isinstance(delay, float) and 0 <= delay < math.inf:
            return float(delay)
        if not np.all((delay >= 0) & np.isfinite(delay)):
            worst = np.min(delay) if np.min(delay) < 0 else np.max(delay)
            raise SpecError(f"a delay must be finite and not negative, but this one is {worst:g}", self.place)
        return delay if np.ndim(delay) else float(delay)

    def undelayed(self) -> "Kernel":
        over = self.over if self.over and self.weight_formula.uses("over") else ()
        return replace(self, delay_formula=Formula(ZERO), over=over)

    def boxes(self) -> Boxes:
        """Boxes that resolve the weight and delay, none of which straddles two cells of the grid."""
        return _boxes(replace(self, normalize=False), tuple(axis.boundary == "extend" for axis in self.axes))

    def samples(self) -> tuple[np.ndarray, np.ndarray]:
        """The grid's own offsets, shaped (axes, points), and their volumes."""
        half_widths = [axis.points // 2 if axis.periodic else axis.points - 1 for axis in self.axes]
        volumes = np.ones(())
        for axis, half_width in zip(self.axes, half_widths, strict=True):
            lengths = np.full(2 * half_width + 1, axis.spacing)
            if 2 * half_width == axis.points and axis.periodic:
                lengths[[0, -1]] /= 2
            volumes = np.multiply.outer(volumes, lengths)
        lines = [np.arange(-r, r + 1) * axis.spacing for axis, r in zip(self.axes, half_widths, strict=True)]
        return np.reshape(np.meshgrid(*lines, indexing="ij"), (len(lines), volumes.size)), volumes.ravel()


def fitted_to_offsets(
    overs: tuple[Distribution, ...], axes: Sequence[Axis], weight: Formula, delay: Formula
) -> tuple[Distribution, ...]:
    """With rules fitted at a typical offset: further out for the delay, which grows with distance."""
    if overs:
        for formula, share in ((delay, 1 / 8), (weight, 1 / 64)):
            overs = resolved(overs, formula, tuple((axis.name, share * axis.length) for axis in axes))
    return overs


def _edges(axis: Axis, tails: bool, alone: bool) -> np.ndarray:
    """The ends of the first boxes along an axis: the faces of its cells, out to the longest offset.

    With `tails`, boxes of growing length go on beyond that. If the axis is the kernel's only one (`alone`),
    they are finer, and graded towards 0.
    """
    longest = axis.length / 2 if axis.periodic else axis.length + axis.spacing / 2
    cells = [np.arange(axis.points) + 0.5]
    if alone:
        parts = 2 ** max(0, math.ceil(math.log2(256 / axis.points)))
        cells += [np.arange(parts * axis.points) / parts, 0.5 ** np.arange(60)]
    right = np.unique(np.concatenate(cells)) * axis.spacing
    right = np.append(right[right < longest * (1 - _RESOLUTION)], longest)
    if tails:
        right = np.append(right, longest * 4.0 ** np.arange(1, 19))
    return np.unique(np.concatenate([-right, right]))


@lru_cache(maxsize=16)
def _boxes(kernel: Kernel, tails: tuple[bool, ...]) -> Boxes:
    """Boxes that resolve the kernel, without those of no mass. `tails` says which axes go on for ever."""
    axes = kernel.axes
    typical = kernel.choices(1)[len(kernel.choices(1)) // 2][0]
    varies = bool(kernel.delay_formula.uses("axis"))

    def integrand(offsets: Sequence[np.ndarray]) -> np.ndarray:
        weight = np.broadcast_to(kernel.mean_weight(offsets, 1), offsets[0].shape)
        # The second factor makes the rule notice kinks and jumps of the delay.
        return weight * (1 + 1 / (1 + np.abs(kernel.delay(offsets, typical)))) if varies else weight

    edges = [_edges(axis, tail, len(axes) == 1) for axis, tail in zip(axes, tails, strict=True)]
    boxes = refine(integrand, edges, ORDERS[len(axes)], centre_depth=0 if len(axes) == 1 else 24)
    # Far out in a tail a formula may overflow, as cosh does, though the weight there is nothing.
    boxes = boxes.where(np.isfinite(boxes.mass) | (_distances(boxes, axes) <= 2))
    _check_integrable(kernel, boxes)
    total, order = boxes.mass.sum(), np.argsort(boxes.mass)
    if not total:
        return boxes.where(order[:1])
    return boxes.where(np.sort(order[np.cumsum(boxes.mass[order]) >= _ROUNDING * total]))


def _distances(boxes: Boxes, axes: tuple[Axis, ...]) -> np.ndarray:
    """How far each box extends from 0, in lengths of the axes."""
    farthest = np.maximum(np.abs(boxes.lo), np.abs(boxes.hi))
    return (farthest / [axis.length for axis in axes]).max(axis=1)


def _check_integrable(kernel: Kernel, boxes: Boxes) -> None:
    axes, distances = kernel.axes, _distances(boxes, kernel.axes)
    if not np.isfinite(boxes.mass).all():
        where = ((boxes.lo + boxes.hi) / 2)[~np.isfinite(boxes.mass)][0]
        at = ", ".join(f"{axis.name} = {z:.3g}" for axis, z in zip(axes, where, strict=True))
        raise SpecError(f"the weight or the delay is not a finite number near {at}", kernel.place)
    total = boxes.mass.sum()
    if boxes.mass[distances < _NEAR_ZERO].sum() > _MOST_NEAR_ZERO * total:
        raise SpecError("the weight has a singularity at 0 that is too strong to integrate", kernel.place)
    unresolved = (boxes.hi - boxes.lo <= _RESOLUTION * np.abs(boxes.hi)).any(axis=1)
    if boxes.mass[unresolved].sum() > _MOST_UNRESOLVED * total:
        raise SpecError("the weight has a singularity that is too strong to integrate", kernel.place)
    if boxes.mass[distances > _FAR_AWAY].sum() > _MOST_FAR_AWAY * total:
        raise SpecError("the weight must decay to have an integral over an axis that extends", kernel.place)


@lru_cache(maxsize=64)
def _integral(kernel: Kernel) -> float:
    """∫ w(z) dz, which `normalize` divides by."""
    if kernel.sampled or not kernel.axes:
        points, volumes = kernel.samples()
    else:
        try:
            boxes = _boxes(kernel, tuple(not axis.periodic for axis in kernel.axes))
        except SpecError:  # a weight that does not decay has an integral over an open domain only
            boxes = kernel.boxes()
        points, volumes = boxes.nodes(ORDERS[len(kernel.axes)])
    terms = kernel.mean_weight(list(points)) * volumes
    mass = float(terms.sum())
    if not mass > _ZERO_INTEGRAL * np.abs(terms).sum():
        raise SpecError(
            f"`normalize` needs a positive integral, but the weight's is {mass:.3g}", kernel.place
        )
    return mass


@lru_cache(maxsize=64)
def _images(kernel: Kernel) -> list[tuple[float, ...]]:
    """The shifts by whole periods under which the weight is not negligible."""
    probe = np.meshgrid(*[np.linspace(-0.5, 0.5, 16) * axis.length for axis in kernel.axes], sparse=True)
    choices = [over for over, _ in kernel.choices(1)]
    images: list[tuple[float, ...]] = []
    largest = 0.0
    periodic_axes = sum(axis.periodic for axis in kernel.axes)
    # Shell n holds the images that are n periods away. The first one that adds nothing ends the search.
    for shell in range(_MOST_PERIODS.get(periodic_axes, _MOST_PERIODS_OTHERWISE)):
        turns = itertools.product(*[range(-shell, shell + 1) if a.periodic else [0] for a in kernel.axes])
        count = len(images)
        for turn in (turn for turn in turns if max(map(abs, turn), default=0) == shell):
            image = tuple(n * axis.length for n, axis in zip(turn, kernel.axes, strict=True))
            moved = {name: z + shift for name, z, shift in zip(kernel.along, probe, image, strict=True)}
            size = max(np.max(np.abs(kernel.weight_formula({**moved, **over}))) for over in choices)
            largest = max(largest, size)
            if not shell or size > _ROUNDING * largest:
                images.append(image)
        if len(images) == count and largest > 0:
            return images
    if not largest:
        return images
    raise SpecError("`periodize` needs a weight that decays to nothing within a few periods", kernel.place)
