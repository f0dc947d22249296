"""Quadrature rules for the transform of a kernel: along a line, over a box, or along the radius.

The integrand is weight(z) exp(-i k z - s delay(z)). Panels are first fitted to its size, and then cut until
each holds few enough waves. Throughout, `growth` is the least Re s, and `radius` the largest |s|.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nfsim.errors import ComputationError
from nfsim.model import Kernel
from nfsim.numerics.quadrature import Boxes, gauss, ragged, refine
from nfsim.theory.uniform.kernel_symmetry import is_even, is_radial, on_axis

ORDER = 16
#: The phase, in radians, over which `ORDER` Gauss nodes integrate a wave to 1e-13.
PHASE = 14.0
MOST_PANELS = 20_000
#: A kernel on a box is sampled along lines this far beside an axis, as shares of the other axes' lengths.
_BESIDE = (1.3e-3, 0.011, -0.037, 0.09, -0.21, 0.43)
#: A weight below this is about to underflow.
_UNDERFLOW = 1e-200


class Divergent(ComputationError):
    """The transform does not exist this far to the left, or costs too much there."""


@dataclass(frozen=True, eq=False)
class AxisRule:
    """Quadrature nodes along one axis, or along the radius."""

    nodes: np.ndarray
    volumes: np.ndarray
    #: The largest wavenumber that each node's panel resolves. A far, slow tail adds nothing to shorter waves.
    resolves: np.ndarray
    #: Whether each node stands for its mirror image too.
    folded: bool = False


def axis_rules(kernel: Kernel, wavenumbers: Sequence[float], growth: float, radius: float) -> list[AxisRule]:
    """One rule for each axis, whose product covers the kernel; or a single one, for the radius.

    `wavenumbers` holds the largest |k| along each axis.
    """
    if kernel.sampled:
        return _rules_of_samples(kernel)
    if is_radial(kernel):
        rule = _axis_rule(kernel, 0, float(np.linalg.norm(wavenumbers)), growth, radius)
        shell = 2 * np.pi * rule.nodes if len(kernel.axes) == 2 else 4 * np.pi * rule.nodes**2
        return [AxisRule(rule.nodes, rule.volumes * shell, rule.resolves)]
    return [_axis_rule(kernel, index, k, growth, radius) for index, k in enumerate(wavenumbers)]


def offsets_of(kernel: Kernel, rules: Sequence[AxisRule]) -> tuple[list[np.ndarray], np.ndarray]:
    """The offsets of all the points of the rules' product, flattened, and their volumes."""
    volumes = np.ones(())
    for rule in rules:
        volumes = np.multiply.outer(volumes, rule.volumes)
    if is_radial(kernel):
        return on_axis(kernel, 0, rules[0].nodes), volumes
    return [z.ravel() for z in np.meshgrid(*(rule.nodes for rule in rules), indexing="ij")], volumes.ravel()


def _rules_of_samples(kernel: Kernel) -> list[AxisRule]:
    """A kernel that is sampled at the grid's points is a sum over those, at any wavenumber."""
    offsets, volumes = kernel.samples()
    rules = []
    for offset in offsets:
        nodes, index = np.unique(offset, return_inverse=True)
        shares = np.bincount(index, volumes) / volumes.sum() ** (1 - 1 / len(offsets))
        rules.append(AxisRule(nodes, shares, np.full(len(nodes), np.inf)))
    return rules


def _axis_rule(kernel: Kernel, index: int, wavenumber: float, growth: float, radius: float) -> AxisRule:
    lo, hi = _panels(kernel, index, growth)
    phase = wavenumber * (hi - lo)
    if radius and kernel.delay_formula.uses("axis"):
        delays = [_longest_delay(kernel, on_axis(kernel, index, z)) for z in (lo, (lo + hi) / 2, hi)]
        phase = phase + radius * np.abs(np.diff(delays, axis=0)).sum(axis=0)
    parts = np.clip(np.ceil(phase / PHASE), 1, MOST_PANELS + 1).astype(int)
    # If there are too many panels, the outermost stay whole, and `resolves` leaves them out of short waves.
    outward = np.argsort(np.abs(lo + hi))
    parts[outward[np.cumsum(parts[outward]) > MOST_PANELS]] = 1
    widths = np.repeat((hi - lo) / parts, parts)
    panel, rank = ragged(parts)
    nodes, shares = gauss(ORDER)
    points = (lo[panel] + rank * widths)[:, None] + widths[:, None] * nodes
    volumes = np.outer(widths, shares).ravel()
    folded = is_even(kernel, index) and not is_radial(kernel)
    if folded:
        volumes *= 2
    return AxisRule(points.ravel(), volumes, np.repeat(1.01 * PHASE / widths, ORDER), folded)


def _longest_delay(kernel: Kernel, offsets: Sequence[np.ndarray]) -> np.ndarray:
    """At each offset, the longest delay among a dozen values of `over`, the last included."""
    choices = kernel.choices(1)
    some = choices[:: max(1, len(choices) // 12)] + choices[-1:]
    delays = [kernel.delay(offsets, over) for over, _ in some]
    return np.broadcast_to(np.max(delays, axis=0), offsets[0].shape)


class _Section:
    """A kernel as a function of the offset along one of its axes, or of the radius."""

    def __init__(self, kernel: Kernel, index: int) -> None:
        self.kernel, self.index = kernel, index
        self.radial = is_radial(kernel)
        #: Whether the integral has other axes too, so that each node here costs a whole row of them.
        self.in_box = len(kernel.axes) > 1 and not self.radial
        self.unbounded = self.radial or not kernel.axes[index].periodic
        self.half_length = kernel.axes[index].length / 2
        self._beside = _BESIDE if self.in_box else (0.0,)

    def first_edges(self) -> np.ndarray:
        """Even panels over half the axis, with ever finer ones at the origin and ever wider ones beyond."""
        if not self.in_box:
            parts, depth = 16, 13
        elif np.isfinite(self.kernel.mean_weight([0.0] * len(self.kernel.axes), 1)):
            parts, depth = 4, 5  # A cone at the origin does not show along the lines beside the axis,
        else:
            parts, depth = 4, 16  # and nor does a pole.
        edges = [np.linspace(0, self.half_length, parts + 1), self.half_length * 0.25 ** np.arange(2, depth)]
        if self.unbounded:
            edges.append(self.half_length * 2.0 ** np.arange(1, 37))
        right = np.unique(np.concatenate(edges))
        return right if self.radial or is_even(self.kernel, self.index) else np.unique([*-right, *right])

    def weight(self, z: np.ndarray) -> np.ndarray:
        total = np.zeros(z.shape)
        for beside in self._beside:
            weight = self.kernel.mean_weight(on_axis(self.kernel, self.index, z, beside), 1)
            if self.radial:
                weight = weight * z ** (len(self.kernel.axes) - 1)
            # Far out, a formula may overflow on its way to 0.
            total = total + np.where(np.isfinite(weight) | (np.abs(z) < 4 * self.half_length), weight, 0)
        return total

    def delay(self, z: np.ndarray) -> np.ndarray:
        """0 if the delay is the same at every offset, since it then shapes no panel."""
        if not self.kernel.delay_formula.uses("axis"):
            return np.zeros(z.shape)
        return _longest_delay(self.kernel, on_axis(self.kernel, self.index, z, self._beside[0]))


@lru_cache(maxsize=128)
def _panels(kernel: Kernel, index: int, growth: float) -> tuple[np.ndarray, np.ndarray]:
    """The ends of intervals that resolve |weight| exp(-growth delay), wherever it is not negligible."""
    section = _Section(kernel, index)

    def integrand(at: Sequence[np.ndarray]) -> np.ndarray:
        weight, delay = section.weight(at[0]), section.delay(at[0])
        size = np.exp(np.minimum(np.log(np.abs(weight)) - growth * delay, 600))
        # The last factor makes the rule notice kinks of the delay.
        return np.sign(weight) * size * (1 + 1 / (1 + delay))

    boxes = refine(integrand, [section.first_edges()], 10)
    if section.unbounded and _diverges(section, boxes, growth):
        raise Divergent(f"the transform of the kernel '{kernel.name}' diverges")
    negligible = (1e-18 if section.in_box else 1e-14) * boxes.mass.sum()
    lightest_first = np.argsort(boxes.mass)
    kept = lightest_first[np.cumsum(boxes.mass[lightest_first]) >= negligible]
    return boxes.lo[kept, 0], boxes.hi[kept, 0]


def _diverges(section: _Section, boxes: Boxes, growth: float) -> bool:
    """Whether part of the integral lies so far out, or at so small a weight, that more may be lost."""
    middles, total = (boxes.lo[:, 0] + boxes.hi[:, 0]) / 2, boxes.mass.sum()
    with np.errstate(all="ignore"):
        weights = np.abs(section.weight(middles))
    distances, tiny = np.abs(middles), weights < _UNDERFLOW
    last_seen = distances[weights > _UNDERFLOW].max(initial=0)
    tail = (distances > 1e10 * section.half_length) | (tiny & (distances > last_seen))
    if not boxes.mass[tail].sum() <= 1e-7 * total:
        return True
    # Left of the imaginary axis, exp(-s delay) can outgrow a weight that underflows.
    return growth < 0 and (total > 1e100 or boxes.mass[tiny & (weights > 0)].sum() > 1e-12 * total)
