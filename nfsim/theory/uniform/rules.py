"""Quadrature rules for the transform of a kernel: along a line, over a box, or along the radius."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nfsim.errors import ComputationError
from nfsim.model import Kernel
from nfsim.numerics.quadrature import gauss, ragged, refine

ORDER = 16
#: The phase, in radians, over which `ORDER` Gauss nodes integrate a wave to 1e-13.
PHASE = 14.0
MOST_PANELS = 20_000


class Divergent(ComputationError):
    """The transform does not exist this far to the left, or costs too much there."""


@dataclass(frozen=True, eq=False)
class Line:
    """Nodes along one axis, or along the radius."""

    nodes: np.ndarray
    volumes: np.ndarray
    #: The largest wavenumber that each node's panel resolves. A far, slow tail adds nothing to shorter waves.
    resolves: np.ndarray
    #: Whether each node stands for its mirror image too.
    folded: bool = False


def _probe(kernel: Kernel) -> list[np.ndarray]:
    random = np.random.default_rng(1)
    reach = max(axis.length * (0.4999 if axis.periodic else 1) for axis in kernel.axes)
    radii = reach * np.append(np.geomspace(1e-4, 0.1, 200), np.linspace(0.01, 1, 1000))
    directions = random.normal(size=(len(kernel.axes), len(radii)))
    return list(radii * directions / np.linalg.norm(directions, axis=0))


def unchanged(kernel: Kernel, move: Callable[[list[np.ndarray]], Sequence[np.ndarray]]) -> bool:
    """Whether the weight and the delay are the same at moved offsets."""
    if not kernel.axes:
        return True
    offsets, choices = _probe(kernel), kernel.choices(1)
    for over, _ in (choices[0], choices[-1]):
        for function in (kernel.weight, kernel.delay):
            here, there = function(offsets, over), function(move(offsets), over)
            if not np.allclose(here, there, rtol=1e-11, atol=1e-14 * np.max(np.abs(here))):
                return False
    return True


@lru_cache(maxsize=128)
def is_even(kernel: Kernel, index: int) -> bool:
    return unchanged(kernel, lambda z: [-part if i == index else part for i, part in enumerate(z)])


@lru_cache(maxsize=64)
def is_radial(kernel: Kernel) -> bool:
    """Whether the kernel depends on distance alone, and has decayed within half of each period."""
    if len(kernel.axes) < 2 or kernel.sampled:
        return False
    if not unchanged(kernel, lambda z: [np.linalg.norm(z, axis=0), *(0 * z[0] for _ in z[1:])]):
        return False
    reach = min((axis.length / 2 for axis in kernel.axes if axis.periodic), default=np.inf)
    if reach == np.inf:
        return True
    radii = np.linspace(0, 2 * reach, 2001)[1:]
    masses = np.abs(kernel.mean_weight(_on_axis(kernel, 0, radii), 1)) * radii ** (len(kernel.axes) - 1)
    return not kernel.periodize and bool(masses[radii > reach].sum() < 1e-8 * masses.sum())


def _on_axis(kernel: Kernel, index: int, z: np.ndarray, beside: float = 0.0) -> list[np.ndarray]:
    return [z if i == index else np.full(z.shape, beside * a.length) for i, a in enumerate(kernel.axes)]


def _longest(kernel: Kernel, offsets: Sequence[np.ndarray]) -> np.ndarray:
    choices = kernel.choices(1)
    delays = [
        kernel.delay(offsets, over) for over, _ in choices[:: max(1, len(choices) // 12)] + choices[-1:]
    ]
    return np.broadcast_to(np.max(delays, axis=0), offsets[0].shape)


@lru_cache(maxsize=128)
def _panels(kernel: Kernel, index: int, growth: float) -> tuple[np.ndarray, np.ndarray]:
    """Intervals that resolve |weight| exp(-growth delay) along an axis, wherever it is not negligible."""
    axis, radial, alone = kernel.axes[index], is_radial(kernel), len(kernel.axes) == 1
    bounded = axis.periodic and not radial
    reach = axis.length / 2
    parts, depth = 16, 13
    if not (alone or radial):
        # Each node costs a whole row here. A cone or a pole at the origin does not show along the sides.
        parts, depth = 4, 5 if np.isfinite(kernel.mean_weight([0.0] * len(kernel.axes), 1)) else 16
    right = np.concatenate([np.linspace(0, reach, parts + 1), reach * 0.25 ** np.arange(2, depth)])
    right = np.unique(right if bounded else np.append(right, reach * 2.0 ** np.arange(1, 37)))
    varies = bool(kernel.delay_formula.uses("axis"))

    def sizes(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        total = delay = np.zeros(z.shape)
        for beside in (0.0,) if alone or radial else (1.3e-3, 0.011, -0.037, 0.09, -0.21, 0.43):
            offsets = _on_axis(kernel, index, z, beside)
            weight = kernel.mean_weight(offsets, 1) * (z ** (len(kernel.axes) - 1) if radial else 1)
            total = total + np.where(np.isfinite(weight) | (np.abs(z) < 4 * reach), weight, 0)
            delay = _longest(kernel, offsets) if varies and not beside > 2e-3 and beside >= 0 else delay
        return total, delay

    def integrand(at: Sequence[np.ndarray]) -> np.ndarray:
        weight, delay = sizes(at[0])
        # The last factor makes the rule notice kinks of the delay.
        size = np.exp(np.minimum(np.log(np.abs(weight)) - growth * delay, 600))
        return np.sign(weight) * size * (1 + 1 / (1 + delay))

    boxes = refine(
        integrand, [right if radial or is_even(kernel, index) else np.unique([*-right, *right])], 10
    )
    lo, hi, total = boxes.lo[:, 0], boxes.hi[:, 0], boxes.mass.sum()
    if not bounded:
        with np.errstate(all="ignore"):
            weights = np.abs(sizes((lo + hi) / 2)[0])
        far = np.abs(lo + hi) / 2
        tail = (far > 1e10 * reach) | ((weights < 1e-200) & (far > far[weights > 1e-200].max(initial=0)))
        faded = growth < 0 and boxes.mass[(weights > 0) & (weights < 1e-200)].sum() > 1e-12 * total
        if faded or not boxes.mass[tail].sum() <= 1e-7 * total or (growth < 0 and total > 1e100):
            raise Divergent(f"the transform of the kernel '{kernel.name}' diverges")
    order = np.argsort(boxes.mass)
    kept = order[np.cumsum(boxes.mass[order]) >= (1e-14 if alone or radial else 1e-18) * total]
    return lo[kept], hi[kept]


def line(kernel: Kernel, index: int, wavenumber: float, growth: float, radius: float) -> Line:
    """For weight(z) exp(-i k z - s delay(z)), where |k| <= wavenumber, Re s >= growth and |s| <= radius."""
    lo, hi = _panels(kernel, index, growth)
    phase = wavenumber * (hi - lo)
    if radius and kernel.delay_formula.uses("axis"):
        ends = [_longest(kernel, _on_axis(kernel, index, z)) for z in (lo, (lo + hi) / 2, hi)]
        phase = phase + radius * np.abs(np.diff(ends, axis=0)).sum(axis=0)
    parts = np.clip(np.ceil(phase / PHASE), 1, MOST_PANELS + 1).astype(int)
    outward = np.argsort(np.abs(lo + hi))
    parts[outward[np.cumsum(parts[outward]) > MOST_PANELS]] = 1
    widths = np.repeat((hi - lo) / parts, parts)
    panel, rank = ragged(parts)
    nodes, shares = gauss(ORDER)
    points = (lo[panel] + rank * widths)[:, None] + widths[:, None] * nodes
    folded = is_even(kernel, index) and not is_radial(kernel)
    volumes = np.outer(widths, shares).ravel() * (1 + folded)
    return Line(points.ravel(), volumes, np.repeat(1.01 * PHASE / widths, ORDER), folded)


def lines(kernel: Kernel, wavenumbers: Sequence[float], growth: float, radius: float) -> list[Line]:
    """One rule for each axis, whose product covers the kernel; or a single one, for the radius."""
    if kernel.sampled:
        offsets, volumes = kernel.samples()
        found = []
        for offset in offsets:
            nodes, index = np.unique(offset, return_inverse=True)
            shares = np.bincount(index, volumes) / volumes.sum() ** (1 - 1 / len(offsets))
            found.append(Line(nodes, shares, np.full(len(nodes), np.inf)))
        return found
    if is_radial(kernel):
        rule = line(kernel, 0, float(np.linalg.norm(wavenumbers)), growth, radius)
        shell = 2 * np.pi * rule.nodes if len(kernel.axes) == 2 else 4 * np.pi * rule.nodes**2
        return [Line(rule.nodes, rule.volumes * shell, rule.resolves)]
    return [line(kernel, index, k, growth, radius) for index, k in enumerate(wavenumbers)]


def offsets_of(kernel: Kernel, rules: Sequence[Line]) -> tuple[list[np.ndarray], np.ndarray]:
    """The offsets of all the rule's points, flattened, and their volumes."""
    volumes = np.ones(())
    for rule in rules:
        volumes = np.multiply.outer(volumes, rule.volumes)
    if is_radial(kernel):
        return _on_axis(kernel, 0, rules[0].nodes), volumes
    return [z.ravel() for z in np.meshgrid(*(rule.nodes for rule in rules), indexing="ij")], volumes.ravel()
