"""A kernel's transfer function, W(k, s) = mean over `over` of ∫ weight(z) exp(-i k z - s delay(z)) dz.

Wavevectors come as rows, with a component for each of the kernel's own axes. Throughout, `growth` is the
least Re s at which W is wanted, and `radius` the largest |s|.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nfsim.errors import SpecError
from nfsim.model import Kernel, Model
from nfsim.model.formula import Formula
from nfsim.model.kernel import DelayedPart
from nfsim.model.nodes import ONE
from nfsim.numerics.chebyshev import interior_nodes, weights_from_moments
from nfsim.numerics.tolerances import REAL_TRANSFORM
from nfsim.theory.uniform.kernel_quadrature import AxisRule, Divergent, axis_rules, offsets_of
from nfsim.theory.uniform.kernel_symmetry import is_radial

#: The number of Chebyshev nodes in a panel of lags.
LAG_ORDER = 24
#: |s| times the length of a panel of lags. exp(-s lag) is then interpolated to 2e-10.
LAG_PHASE = 15.0
#: The most numbers that a table may hold.
MOST_ENTRIES = 4e7

#: A rule's masses and their delays, shaped (values of `over`, points), a batch at a time.
_Masses = Iterator[tuple[np.ndarray, np.ndarray]]


class SpreadKernel(NamedTuple):
    """A kernel whose delays are spread, over distance or over a distribution."""

    kernel: Kernel
    #: Whether the distribution of delays has no end, so that `kernel` holds only the first part of it.
    truncated: bool


@dataclass(frozen=True, eq=False)
class Transfer:
    """W(k_m, s) = Σ weights[m, p, j] exp(-s (starts[p] + within[j])), over panels p and their nodes j.

    Its methods take `modes`, which are indices m.
    """

    weights: np.ndarray
    starts: np.ndarray
    within: np.ndarray

    def at_every(self, modes: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """W and dW/ds for each of the modes at every s, shaped (modes, s)."""
        lags = np.add.outer(self.starts, self.within).reshape(-1, 1)
        waves = np.exp(-lags * s)
        both = _product(self.weights[modes].reshape(len(modes), -1), np.hstack([waves, -lags * waves]))
        return both[:, : len(s)], both[:, len(s) :]

    def at_own(self, modes: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """W and dW/ds for each mode at its own s."""
        outer, inner = np.exp(-np.outer(s, self.starts)), np.exp(-np.outer(s, self.within))
        sums = _product(self.weights[modes], np.stack([inner, -self.within * inner], axis=2))
        value = outer * sums[..., 0]
        return value.sum(axis=1), (outer * sums[..., 1] - self.starts * value).sum(axis=1)

    def bound(self, growth: float) -> np.ndarray:
        """For each mode, a bound on |W| over Re s >= growth."""
        decay = np.exp(-growth * np.add.outer(self.starts, self.within))
        return np.einsum("mpj,pj->m", np.abs(self.weights), decay)


def _product(weights: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """weights @ waves. Real weights act on the real and imaginary parts, which is half the work."""
    waves = waves.astype(complex)
    return (weights @ waves.view(float)).view(complex) if np.isrealobj(weights) else weights @ waves


def with_long_tail(model: Model, name: str) -> SpreadKernel:
    """The kernel of this name, with five times as much of an endless distribution of delays as a run needs.

    Roots on the left weigh the tail by exp(-s delay), so what is negligible in a run is not here.
    """
    kernel, over, truncated = model.kernels[name], [], False
    for one in kernel.over:
        ends = model.spec.kernels[name].over[one.name].range
        if ends and not one.discrete and math.isinf(model.number(ends[1])):
            choice, offsets = kernel.choices(1)[0][0], [axis.spacing for axis in kernel.axes]
            further = one.lo + 5 * (one.hi - one.lo)
            at_end, beyond = (kernel.delay(offsets, {**choice, one.name: end}) for end in (one.hi, further))
            if beyond > at_end:
                one, truncated = replace(one, hi=further), True
        over.append(one)
    return SpreadKernel(replace(kernel, over=tuple(over)), truncated)


@lru_cache(maxsize=256)
def total_weight(kernel: Kernel) -> float:
    """W(0, 0)."""
    parts = kernel.constant_delays or [DelayedPart(kernel.undelayed(), 1.0, 0.0)]
    origin = np.zeros((1, len(kernel.axes)))
    return float(sum(share * transform(part, origin)[0].real for part, share, _ in parts))


def transform(kernel: Kernel, wavevectors: np.ndarray) -> np.ndarray:
    """The Fourier transform W(k, 0), for each wavevector."""
    return _transform(kernel, wavevectors.astype(float).tobytes(), len(wavevectors))


@lru_cache(maxsize=256)
def _transform(kernel: Kernel, packed: bytes, count: int) -> np.ndarray:
    wavevectors = np.frombuffer(packed).reshape(count, len(kernel.axes))
    try:
        rules = _rules(kernel, wavevectors, 0.0, 0.0)
    except Divergent:
        raise SpecError("the weight must decay to have an integral over a line", kernel.place) from None
    if _point_count(rules) > MOST_ENTRIES:
        raise Divergent(f"the transform of '{kernel.name}' needs too many points; give fewer --wavenumbers")
    masses = sum(masses.sum(axis=0) for masses, _ in _masses(kernel, rules, 8))
    return _fourier_sum(kernel, rules, np.asarray(masses), wavevectors)[:, 0]


@dataclass(frozen=True)
class DelaySpread:
    """How |weight| exp(-growth delay) is spread over the delays."""

    mass: float
    shortest: float
    #: All but 1e-3, and all but 1e-12, of the mass has shorter delays than these.
    typical: float
    longest: float


@lru_cache(maxsize=256)
def delay_spread(spread: SpreadKernel, growth: float) -> DelaySpread:
    kernel = spread.kernel
    if kernel.delay_formula.uses("axis"):
        over_panels = 2
    elif len(kernel.over) == 1:
        over_panels = 64
    else:
        over_panels = 8
    batches = list(_masses(kernel, axis_rules(kernel, [0.0] * len(kernel.axes), growth, 0.0), over_panels))
    masses = np.concatenate([mass[mass != 0] for mass, _ in batches])
    delays = np.concatenate([delay[mass != 0] for mass, delay in batches])
    if not len(masses):
        return DelaySpread(0.0, 0.0, 0.0, 0.0)
    longest_first = np.argsort(-delays)
    masses, delays = masses[longest_first], delays[longest_first]
    beyond = np.cumsum(np.exp(np.minimum(np.log(np.abs(masses)) - growth * delays, 600)))
    total = beyond[-1]
    typical, longest = delays[np.searchsorted(beyond, np.array([1e-3, 1e-12]) * total)]
    tail_was_cut_off = spread.truncated and growth < 0 and longest > 0.9 * delays[0]
    if total > 1e100 or tail_was_cut_off:
        raise Divergent(f"the transform of the kernel '{kernel.name}' diverges")
    return DelaySpread(float(total), float(delays[-1]), float(typical), float(longest))


def transfer(spread: SpreadKernel, wavevectors: np.ndarray, growth: float, radius: float) -> Transfer:
    """W for Re s >= growth and |s| <= radius, to about 1e-10 of ∫ |weight| exp(-growth delay).

    exp(-s delay) is interpolated in the delay on panels of Chebyshev nodes, so the integral over offsets and
    the mean over `over` are taken once, for all s. On a box, a jump of the weight along a curve is resolved
    to about 1e-4 only.
    """
    return _transfer(spread, wavevectors.astype(float).tobytes(), len(wavevectors), growth, radius)


class _LagPanels(NamedTuple):
    """Equal panels of lags, laid end to end."""

    first: float
    width: float
    number: int

    @classmethod
    def covering(cls, delays: DelaySpread, growth: float, radius: float) -> "_LagPanels":
        # A finer rule reaches a little further than the one that measured the spread.
        first = max(0.0, delays.shortest - 0.1 * (delays.longest - delays.shortest))
        length = max(1.15 * delays.longest - first, 1e-9)
        number = math.ceil(length * max(radius / LAG_PHASE, abs(growth) / 5, 1e-9))
        return cls(first, length / number, number)

    def share_out(self, batches: _Masses, points: int) -> np.ndarray:
        """Each point's mass, shared out among the lags by interpolation. Shaped (points, lags)."""
        moments = np.zeros((LAG_ORDER, points * self.number))
        for masses, delays in batches:
            place = (delays - self.first) / self.width
            kept = (place < self.number) & (masses != 0)
            panel = np.maximum(place[kept], 0).astype(int)
            slots, x = np.nonzero(kept)[1] * self.number + panel, 2 * (place[kept] - panel) - 1
            # mass T_n(x), by Chebyshev's recurrence from T_-1 = x and T_0 = 1.
            before, term = masses[kept] * x, masses[kept]
            for row in moments:
                row += np.bincount(slots, term, len(row))
                before, term = term, 2 * x * term - before
        return (moments.T @ weights_from_moments(LAG_ORDER)).reshape(points, -1)


@lru_cache(maxsize=12)
def _transfer(spread: SpreadKernel, packed: bytes, count: int, growth: float, radius: float) -> Transfer:
    kernel = spread.kernel
    wavevectors = np.frombuffer(packed).reshape(count, len(kernel.axes))
    lags = _LagPanels.covering(delay_spread(spread, growth), growth, radius)
    # If weight and delay share no variable, W is the weight's transform in k times the delays' in s.
    factorises = not kernel.delay_formula.uses("axis") and not kernel.weight_formula.uses("over")
    integrand = _delays_alone(kernel) if factorises else kernel
    rules = _rules(integrand, wavevectors[:, : len(integrand.axes)], growth, radius)
    entries = _point_count(rules) * lags.number * LAG_ORDER
    if max(entries / 5, count * lags.number * LAG_ORDER) > MOST_ENTRIES:
        raise Divergent(f"the delays of the kernel '{kernel.name}' are too long for these frequencies")
    over_panels = _over_panels(spread, lags)
    if factorises:
        shares = lags.share_out(_masses(integrand, rules, over_panels), 1)
        weights = np.outer(transform(kernel.undelayed(), wavevectors), shares)
    else:
        weights = np.zeros(())
        for slab in _slabs(rules, 1 + entries // 8_000_000):
            shares = lags.share_out(_masses(kernel, slab, over_panels), _point_count(slab))
            weights = weights + _fourier_sum(kernel, slab, shares, wavevectors)
    starts = lags.first + lags.width * np.arange(lags.number)
    return Transfer(
        weights.reshape(count, lags.number, LAG_ORDER), starts, lags.width * interior_nodes(LAG_ORDER)
    )


def _delays_alone(kernel: Kernel) -> Kernel:
    return replace(kernel, axes=(), weight_formula=Formula(ONE), normalize=False, periodize=False)


def _over_panels(spread: SpreadKernel, lags: _LagPanels) -> int:
    """How many panels the mean over each `over` variable takes."""
    if len(spread.kernel.over) != 1:
        return 6
    if spread.kernel.delay_formula.uses("axis"):
        return 16  # Where the delay grows with distance, the integral over that smooths the mean over speeds.
    for_each_panel_of_lags = 50 if spread.truncated else 10
    return max(16, min(4000, for_each_panel_of_lags * lags.number))


def _rules(kernel: Kernel, wavevectors: np.ndarray, growth: float, radius: float) -> list[AxisRule]:
    if is_radial(kernel):
        return axis_rules(kernel, [np.linalg.norm(wavevectors, axis=1).max()], growth, radius)
    return axis_rules(kernel, list(np.abs(wavevectors).max(axis=0)), growth, radius)


def _point_count(rules: list[AxisRule]) -> int:
    return math.prod(len(rule.nodes) for rule in rules)


def _masses(kernel: Kernel, rules: list[AxisRule], over_panels: int) -> _Masses:
    return kernel.masses_and_delays(*offsets_of(kernel, rules), over_panels, 100_000)


def _slabs(rules: list[AxisRule], count: int) -> Iterator[list[AxisRule]]:
    """The product of the rules in parts, cut across its first axis, so that memory stays small."""
    if not rules:
        yield rules
        return
    rule = rules[0]
    for part in np.array_split(np.arange(len(rule.nodes)), min(count, len(rule.nodes))):
        yield [AxisRule(rule.nodes[part], rule.volumes[part], rule.resolves[part], rule.folded), *rules[1:]]


def _fourier_sum(
    kernel: Kernel, rules: list[AxisRule], values: np.ndarray, wavevectors: np.ndarray
) -> np.ndarray:
    """Σ over the rules' points of values[point, column] exp(-i k z), shaped (wavevectors, columns).

    The sum is taken one axis at a time, once for each distinct component of k along it.
    """
    values = values.reshape(*(len(rule.nodes) for rule in rules), -1)
    if not rules:
        return np.broadcast_to(values, (len(wavevectors), len(values)))
    components = [np.linalg.norm(wavevectors, axis=1)] if is_radial(kernel) else list(wavevectors.T)
    indices = []
    for axis, (rule, component) in enumerate(zip(rules, components, strict=True)):
        k, index = np.unique(component, return_inverse=True)
        axis_first = np.moveaxis(values, axis, 0)
        terms = axis_first.reshape(len(rule.nodes), -1)
        batches = np.array_split(k, 1 + len(k) * len(rule.nodes) // 2_000_000)
        sums = np.vstack([_sum_along(kernel, rule, terms, batch) for batch in batches])
        if (
            np.iscomplexobj(sums)
            and np.abs(sums.imag).max() <= REAL_TRANSFORM * np.abs(terms).sum(axis=0).max()
        ):
            sums = sums.real
        values = np.moveaxis(sums.reshape(len(k), *axis_first.shape[1:]), 0, axis)
        indices.append(index)
    return values[tuple(indices)]


def _sum_along(kernel: Kernel, rule: AxisRule, terms: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Σ over one rule's nodes of terms[node] exp(-i k z). Along a radius, it is averaged over a shell."""
    phase, resolved = k[:, None] * rule.nodes, np.abs(k[:, None]) <= rule.resolves
    if rule.folded:
        return (np.cos(phase) * resolved) @ terms
    if not is_radial(kernel):
        return (np.cos(phase) * resolved) @ terms - 1j * ((np.sin(phase) * resolved) @ terms)
    if len(kernel.axes) == 2:
        from scipy.special import j0

        return (j0(phase) * resolved) @ terms
    return (np.sinc(phase / np.pi) * resolved) @ terms
