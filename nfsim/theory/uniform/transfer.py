"""A kernel's transfer function, W(k, s) = mean over `over` of ∫ weight(z) exp(-i k z - s delay(z)) dz."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from nfsim.errors import SpecError
from nfsim.model import Kernel, Model
from nfsim.model.formula import Formula
from nfsim.model.kernel import DelayedPart
from nfsim.model.nodes import ONE
from nfsim.theory.uniform.rules import Divergent, Line, is_radial, lines, offsets_of

LAG_ORDER = 24
#: |s| times the length of a panel of lags. exp(-s lag) is then interpolated to 2e-10.
LAG_PHASE = 15.0
MOST_ENTRIES = 4e7
_UNIT = Formula(ONE)
_NODES = (1 - np.cos(np.pi * (np.arange(LAG_ORDER) + 0.5) / LAG_ORDER)) / 2
_FROM_CHEBYSHEV = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * _NODES - 1, LAG_ORDER - 1))


@dataclass(frozen=True, eq=False)
class Transfer:
    """W(k_m, s) = Σ weights[m, p, j] exp(-s (starts[p] + within[j]))."""

    weights: np.ndarray
    starts: np.ndarray
    within: np.ndarray

    def shared(self, modes: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """W and dW/ds for each of the modes at each s."""
        lags = np.add.outer(self.starts, self.within).reshape(-1, 1)
        waves = np.exp(-lags * s)
        waves = np.hstack([waves, -lags * waves]).astype(complex)
        weights = self.weights[modes].reshape(len(modes), -1)
        both = (weights @ waves.view(float)).view(complex) if np.isrealobj(weights) else weights @ waves
        return both[:, : len(s)], both[:, len(s) :]

    def paired(self, modes: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """W and dW/ds for each mode at its own s."""
        outer, inner = np.exp(-np.outer(s, self.starts)), np.exp(-np.outer(s, self.within))
        inner = np.stack([inner, -self.within * inner], axis=2).astype(complex)
        weights = self.weights[modes]
        sums = (weights @ inner.view(float)).view(complex) if np.isrealobj(weights) else weights @ inner
        value = outer * sums[..., 0]
        return value.sum(axis=1), (outer * sums[..., 1] - self.starts * value).sum(axis=1)

    def bound(self, growth: float) -> np.ndarray:
        """For each mode, a bound on |W| over Re s >= growth."""
        return np.einsum(
            "mpj,pj->m", np.abs(self.weights), np.exp(-growth * np.add.outer(self.starts, self.within))
        )


def uncut(model: Model, name: str) -> tuple[Kernel, bool]:
    """The kernel with more of an endless distribution of delays than a run needs, and whether it has one.

    Roots on the left weigh the tail by exp(-s delay), so what is negligible in a run is not here.
    """
    kernel, over, endless = model.kernels[name], [], False
    for one in kernel.over:
        ends = model.spec.kernels[name].over[one.name].range
        if ends and not one.discrete and math.isinf(model.number(ends[1])):
            choice, offsets = kernel.choices(1)[0][0], [axis.spacing for axis in kernel.axes]
            far = one.lo + 5 * (one.hi - one.lo)
            if kernel.delay(offsets, {**choice, one.name: far}) > kernel.delay(
                offsets, {**choice, one.name: one.hi}
            ):
                one, endless = replace(one, hi=far), True
        over.append(one)
    return replace(kernel, over=tuple(over)), endless


def _fibres(kernel: Kernel, rules: list[Line], panels: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    return kernel.fibres(*offsets_of(kernel, rules), panels, 100_000)


@lru_cache(maxsize=256)
def total_weight(kernel: Kernel) -> float:
    """W(0, 0)."""
    parts = kernel.constant_delays or [DelayedPart(kernel.undelayed(), 1.0, 0.0)]
    origin = np.zeros((1, len(kernel.axes)))
    return float(sum(share * transform(part, origin)[0].real for part, share, _ in parts))


@dataclass(frozen=True)
class Spread:
    """How |weight| exp(-growth delay) is spread over the delays."""

    mass: float
    shortest: float
    #: All but 1e-3, and all but 1e-12, of the mass has shorter delays than these.
    typical: float
    longest: float


@lru_cache(maxsize=256)
def spread(kernel: Kernel, endless: bool, growth: float) -> Spread:
    rules = lines(kernel, [0.0] * len(kernel.axes), growth, 0.0)
    panels = 2 if kernel.delay_formula.uses("axis") else 64 if len(kernel.over) == 1 else 8
    batches = list(_fibres(kernel, rules, panels))
    masses, delays = (np.concatenate([batch[i][batch[0] != 0] for batch in batches]) for i in (0, 1))
    if not len(masses):
        return Spread(0.0, 0.0, 0.0, 0.0)
    order = np.argsort(-delays)
    delays = delays[order]
    beyond = np.cumsum(np.exp(np.minimum(np.log(np.abs(masses[order])) - growth * delays, 600)))
    typical, longest = delays[np.searchsorted(beyond, np.array([1e-3, 1e-12]) * beyond[-1])]
    if beyond[-1] > 1e100 or (endless and growth < 0 and longest > 0.9 * delays[0]):
        raise Divergent(f"the transform of the kernel '{kernel.name}' diverges")
    return Spread(float(beyond[-1]), float(delays[-1]), float(typical), float(longest))


def _contract(kernel: Kernel, rules: list[Line], values: np.ndarray, wavevectors: np.ndarray) -> np.ndarray:
    """Σ over the rule's points of values[point, column] exp(-i k z), shaped (wavevectors, columns)."""
    radial = is_radial(kernel)
    components = [np.linalg.norm(wavevectors, axis=1)] if radial else list(wavevectors.T)
    values = values.reshape(*(len(rule.nodes) for rule in rules), -1)
    picks = []
    for axis, (rule, component) in enumerate(zip(rules, components, strict=True)):
        k, pick = np.unique(component, return_inverse=True)
        moved = np.moveaxis(values, axis, 0)
        flat, blocks = moved.reshape(len(moved), -1), []
        for part in np.array_split(k[:, None], 1 + len(k) * len(rule.nodes) // 2_000_000):
            phase, resolved = part * rule.nodes, np.abs(part) <= rule.resolves
            if rule.folded:
                blocks.append((np.cos(phase) * resolved) @ flat)
            elif not radial:
                blocks.append((np.cos(phase) * resolved) @ flat - 1j * ((np.sin(phase) * resolved) @ flat))
            elif len(kernel.axes) == 2:
                from scipy.special import j0

                blocks.append((j0(phase) * resolved) @ flat)
            else:
                blocks.append((np.sinc(phase / np.pi) * resolved) @ flat)
        values = np.vstack(blocks)
        if np.iscomplexobj(values) and np.abs(values.imag).max() <= 1e-11 * np.abs(flat).sum(axis=0).max():
            values = values.real
        values = np.moveaxis(values.reshape(len(k), *moved.shape[1:]), 0, axis)
        picks.append(pick)
    return values[tuple(picks)] if picks else np.broadcast_to(values, (len(wavevectors), values.shape[-1]))


def _rules(kernel: Kernel, wavevectors: np.ndarray, growth: float, radius: float) -> list[Line]:
    largest = np.abs(wavevectors).max(axis=0)
    if is_radial(kernel):
        largest = np.linalg.norm(wavevectors, axis=1).max(keepdims=True)
    return lines(kernel, list(largest), growth, radius)


def transform(kernel: Kernel, wavevectors: np.ndarray) -> np.ndarray:
    """W(k, 0) for each row k, which has a component for each of the kernel's axes."""
    return _transform(kernel, wavevectors.astype(float).tobytes(), len(wavevectors))


@lru_cache(maxsize=256)
def _transform(kernel: Kernel, packed: bytes, count: int) -> np.ndarray:
    wavevectors = np.frombuffer(packed).reshape(count, len(kernel.axes))
    try:
        rules = _rules(kernel, wavevectors, 0.0, 0.0)
    except Divergent:
        raise SpecError("the weight must decay to have an integral over a line", kernel.place) from None
    if math.prod(len(rule.nodes) for rule in rules) > MOST_ENTRIES:
        raise Divergent(f"the transform of '{kernel.name}' needs too many points; give fewer --wavenumbers")
    masses = sum(masses.sum(axis=0) for masses, _ in _fibres(kernel, rules, 8))
    return _contract(kernel, rules, np.asarray(masses), wavevectors)[:, 0]


def transfer(
    kernel: Kernel, endless: bool, wavevectors: np.ndarray, growth: float, radius: float
) -> Transfer:
    """W for Re s >= growth and |s| <= radius, to about 1e-10 of ∫ |weight| exp(-growth delay).

    exp(-s delay) is interpolated in the delay on panels of Chebyshev nodes, so the integral over offsets and
    the mean over `over` are taken once, for all s. On a box, a jump of the weight along a curve is resolved
    to about 1e-4 only.
    """
    return _transfer(kernel, endless, wavevectors.astype(float).tobytes(), len(wavevectors), growth, radius)


@lru_cache(maxsize=12)
def _transfer(
    kernel: Kernel, endless: bool, packed: bytes, count: int, growth: float, radius: float
) -> Transfer:
    wavevectors = np.frombuffer(packed).reshape(count, len(kernel.axes))
    extent = spread(kernel, endless, growth)
    # A finer rule reaches a little further than the one that measured the spread.
    first = max(0.0, extent.shortest - 0.1 * (extent.longest - extent.shortest))
    length = max(1.15 * extent.longest - first, 1e-9)
    panels = math.ceil(length * max(radius / LAG_PHASE, abs(growth) / 5, 1e-9))
    width = length / panels
    by_distance = bool(kernel.delay_formula.uses("axis"))
    apart = not by_distance and not kernel.weight_formula.uses("over")
    source = (
        replace(kernel, axes=(), weight_formula=_UNIT, normalize=False, periodize=False) if apart else kernel
    )
    rules = _rules(source, wavevectors[:, : len(source.axes)], growth, radius)
    points = math.prod(len(rule.nodes) for rule in rules)
    entries = points * panels * LAG_ORDER
    if max(entries / 5, count * panels * LAG_ORDER) > MOST_ENTRIES:
        raise Divergent(f"the delays of the kernel '{kernel.name}' are too long for these frequencies")
    # Where the delay grows with distance, the integral over that smooths the mean over speeds.
    over_panels = 16 if by_distance else max(16, min(4000, 10 * panels * (1 + 4 * endless)))
    over_panels = over_panels if len(kernel.over) == 1 else 6
    if apart:
        shares = _lag_shares(_fibres(source, rules, over_panels), 1, first, width, panels)
        weights = np.outer(transform(kernel.undelayed(), wavevectors), shares)
    else:
        weights = np.zeros(())
        for slab in _slabs(rules, 1 + entries // 8_000_000):
            size = math.prod(len(rule.nodes) for rule in slab)
            shares = _lag_shares(_fibres(kernel, slab, over_panels), size, first, width, panels)
            weights = weights + _contract(kernel, slab, shares, wavevectors)
    starts = first + width * np.arange(panels)
    return Transfer(weights.reshape(count, panels, LAG_ORDER), starts, width * _NODES)


def _slabs(rules: list[Line], count: int) -> Iterator[list[Line]]:
    """The rule in parts, cut across its first axis, so that memory stays small."""
    if not rules:
        yield rules
        return
    rule = rules[0]
    for part in np.array_split(np.arange(len(rule.nodes)), min(count, len(rule.nodes))):
        yield [Line(rule.nodes[part], rule.volumes[part], rule.resolves[part], rule.folded), *rules[1:]]


def _lag_shares(
    fibres: Iterator[tuple[np.ndarray, np.ndarray]], points: int, first: float, width: float, panels: int
) -> np.ndarray:
    """Each point's mass, shared out among the lags by interpolation. Shaped (points, lags)."""
    moments = np.zeros((LAG_ORDER, points * panels))
    for masses, delays in fibres:
        place = (delays - first) / width
        kept = (place < panels) & (masses != 0)
        panel = np.maximum(place[kept], 0).astype(int)
        slots, x = np.nonzero(kept)[1] * panels + panel, 2 * (place[kept] - panel) - 1
        before, term = masses[kept] * x, masses[kept]
        for row in moments:
            row += np.bincount(slots, term, len(row))
            before, term = term, 2 * x * term - before
    return (moments.T @ _FROM_CHEBYSHEV).reshape(points, -1)
