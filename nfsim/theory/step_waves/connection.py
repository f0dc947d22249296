"""A connection: the weight w(z) and delay d(z) with which activity reaches a place at the offset z.

It carries a field F to the mean, over the kernel's `over` variables, of ∫ w(z) F(x - z, t - d(z)) dz.
This file finds where w and d are smooth, their scales, and a quadrature rule for that mean.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from nfsim.errors import ComputationError, SpecError
from nfsim.model import Kernel, Node, make, walk
from nfsim.model.distribution import Distribution
from nfsim.model.formula import AtCoordinates, Formula
from nfsim.model.nodes import ONE
from nfsim.numerics.adaptive_panels import smooth_bounds, subdivide
from nfsim.numerics.quadrature import gauss

#: Values of a kernel's `over` variables, by name.
OverValues = Mapping[str, np.ndarray]

#: On a line, the weight is cut off where less than this share of it lies beyond.
_NEGLIGIBLE_TAIL = 1e-16
#: A weight does not decay if more than this share of it lies in the last octave that is looked at.
_UNDECAYED_TAIL = 1e-10
#: Samples of a formula that agree to this share are equal but for rounding.
_SAME_SAMPLES = 1e-13
#: Gauss nodes a panel, for the kernel's own integrals.
_ORDER = 24
#: What keeps a part of a formula from being a constant.
_VARYING = frozenset({"axis", "over"})


@dataclass(frozen=True)
class Accuracy:
    """How finely the integrals over z and the means over `over` are taken."""

    #: Gauss nodes a panel.
    order: int = 12
    #: The range of each `over` variable has at least this many panels; 0 for a rough rule with no cuts.
    over_panels: int = 2

    def doubled(self) -> "Accuracy":
        return replace(self, over_panels=2 * self.over_panels)


ROUGH, FINE = Accuracy(6, 0), Accuracy()


class OverRule(NamedTuple):
    """A quadrature rule for the mean over `over`, with a row for each wave: all arrays are (waves, nodes)."""

    values: dict[str, np.ndarray]
    shares: np.ndarray


class _KernelSamples(NamedTuple):
    """Gauss nodes z and their weights dz, as (panels, nodes), and w and d there for typical `over` values."""

    z: np.ndarray
    dz: np.ndarray
    weight: np.ndarray
    delay: np.ndarray


def pick(over: OverValues, index: np.ndarray) -> dict[str, np.ndarray]:
    """Each variable's values at these indices."""
    return {name: values[index] for name, values in over.items()}


@dataclass(frozen=True, eq=False)
class Connection:
    """A kernel with a further constant delay, `lag`. With no kernel it is that delay alone."""

    kernel: Kernel | None = None
    lag: float = 0.0

    @cached_property
    def spatial(self) -> bool:
        """Whether it joins different places. If not, its weight is a point mass at z = 0."""
        return self.kernel is not None and bool(self.kernel.axes)

    @property
    def _over(self) -> tuple[Distribution, ...]:
        if self.kernel is None:
            return ()
        return self.kernel.over

    @cached_property
    def distributed(self) -> bool:
        """Whether the kernel is averaged over a continuous distribution."""
        return not all(over.discrete for over in self._over)

    def weight(self, z: np.ndarray, over: OverValues) -> np.ndarray:
        value = self.kernel.weight([z] * len(self.kernel.axes), over) if self.kernel else 1.0
        return _shaped_like(z, value)

    def delay(self, z: np.ndarray, over: OverValues) -> np.ndarray:
        if self.kernel is None or self.constant_delay is not None:
            return _shaped_like(z, self.constant_delay)
        return _shaped_like(z, self.kernel.delay([z] * len(self.kernel.axes), over) + self.lag)

    @cached_property
    def constant_delay(self) -> float | None:
        """None if the delay depends on the offset, or on `over`."""
        if self.kernel is None:
            return self.lag
        if self.kernel.delay_formula.node.ops & _VARYING:
            return None
        return float(self.kernel.delay_formula()) + self.lag

    # Where the weight and the delay are smooth.

    @cached_property
    def _typical_over(self) -> dict[str, np.ndarray]:
        """A few combinations of values of the `over` variables, each shaped (combinations, 1, 1)."""
        choices = []
        for over in self._over:
            values, shares = over.rule(2)
            quantiles = np.cumsum(shares).searchsorted([0.02, 0.5, 0.98]).clip(max=len(values) - 1)
            choices.append(values[:16] if over.discrete else values[quantiles])
        columns = np.array(list(itertools.product(*choices))).T
        return {over.name: column[:, None, None] for over, column in zip(self._over, columns, strict=True)}

    def _weight_and_delay(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At offsets (panels, nodes), with the typical `over` values along a new first axis."""
        count = max(map(len, self._typical_over.values()), default=1)
        repeated = z[None].repeat(count, axis=0)
        return self.weight(repeated, self._typical_over), self.delay(repeated, self._typical_over)

    @cached_property
    def bounds(self) -> np.ndarray:
        """Offsets between which weight and delay are smooth: to half the ring, or to a negligible tail."""
        if self.kernel is None or not self.spatial:
            return np.zeros(1)
        if self._unscaled is self:
            bounds = np.union1d(self._bounds_on_side(self.kernel, -1), self._bounds_on_side(self.kernel, 1))
        else:
            bounds = self._unscaled.bounds
        if self.constant_delay is None or not 0 <= self.constant_delay < np.inf:
            self.kernel.checked_delay(self._weight_and_delay(bounds[None])[1])
        return bounds

    @cached_property
    def _unscaled(self) -> "Connection":
        """Without the constant factors of its weight and delay, which move neither bounds nor lengths.

        So those are found once along a branch on which a kernel's strength or conduction speed varies.
        """
        if self.kernel is None:
            return self
        weight = _without_factors(self.kernel.weight_formula)
        delay = _without_factors(self.kernel.delay_formula, keep_sign=True)
        kernel = replace(self.kernel, weight_formula=weight, delay_formula=delay, normalize=False)
        return self if kernel == self.kernel else shared_connection(kernel, 0.0)

    def _bounds_on_side(self, kernel: Kernel, sign: int) -> np.ndarray:
        axis = kernel.axes[0]
        octaves = np.append(0, axis.length * 2.0 ** np.arange(-24, 0 if axis.periodic else 56, 1.0))
        if not axis.periodic:
            octaves = octaves[: self._octaves_with_weight(kernel, sign * octaves) + 1]
        # The grid's own scale is the finest on which a bump of the kernel is sure to be seen.
        uniform = np.linspace(0, min(octaves[-1], axis.length), min(axis.points // 16, 256) + 2)
        first_bounds = np.sort(sign * np.union1d(octaves, uniform))
        try:
            return smooth_bounds(lambda z: np.concatenate(self._weight_and_delay(z)), first_bounds)
        except ComputationError as error:
            raise SpecError(f"the kernel cannot be integrated: {error}", kernel.place) from None

    def _octaves_with_weight(self, kernel: Kernel, octaves: np.ndarray) -> int:
        """How many of the intervals between these offsets hold all but a negligible tail of the weight."""
        unit_nodes, unit_weights = gauss(_ORDER)
        z = octaves[:-1, None] + np.diff(octaves)[:, None] * unit_nodes
        masses = np.abs(self._weight_and_delay(z)[0]).sum(axis=0) @ unit_weights * np.abs(np.diff(octaves))
        tails = np.cumsum(np.nan_to_num(masses)[::-1])[::-1]
        if tails[-1] > _UNDECAYED_TAIL * tails[0]:
            raise SpecError("on a line, waves need a weight that decays", kernel.place)
        return max(1, int(np.sum(tails > _NEGLIGIBLE_TAIL * tails[0])))

    @cached_property
    def _samples(self) -> _KernelSamples:
        if not self.spatial:
            z = np.zeros((1, 1))
            return _KernelSamples(z, np.ones((1, 1)), *self._weight_and_delay(z))
        unit_nodes, unit_weights = gauss(_ORDER)
        lengths = np.diff(self.bounds)[:, None]
        z = self.bounds[:-1, None] + lengths * unit_nodes
        return _KernelSamples(z, lengths * unit_weights, *self._weight_and_delay(z))

    @cached_property
    def has_linear_delay(self) -> bool:
        """Whether the delay is linear in the offset between bounds, as |z| / v is."""
        if not self.spatial or self.constant_delay is not None:
            return True
        delay, x = self._samples.delay, gauss(_ORDER)[0]
        line = delay[..., :1] + (delay[..., -1:] - delay[..., :1]) * (x - x[0]) / (x[-1] - x[0])
        return bool(np.all(np.abs(line - delay) <= _SAME_SAMPLES * delay.max(axis=-1, keepdims=True)))

    @cached_property
    def panel_bounds(self) -> np.ndarray:
        """The bounds, and more where the delay is curved, so that it bends one way between two."""
        return self.bounds if self.has_linear_delay else subdivide(self.bounds, 4)

    @cached_property
    def even(self) -> bool:
        """Whether w(-z) = w(z) and d(-z) = d(z)."""
        if self._unscaled is not self:
            return self._unscaled.even
        samples = self._samples
        pairs = zip((samples.weight, samples.delay), self._weight_and_delay(-samples.z), strict=True)
        return all(
            np.abs(own - mirrored).max() <= _SAME_SAMPLES * np.abs(own).max() for own, mirrored in pairs
        )

    # Scales.

    @cached_property
    def mass(self) -> float:
        """The integral of the weight."""
        if self.kernel is None:
            return 1.0
        samples = self._samples
        return float((self.kernel.mean_weight([samples.z] * len(self.kernel.axes)) * samples.dz).sum())

    @property
    def _absolute_masses(self) -> np.ndarray:
        return np.abs(self._samples.weight).mean(axis=0) * self._samples.dz

    @cached_property
    def strength(self) -> float:
        """The integral of |weight|."""
        return float(self._absolute_masses.sum())

    def _radius_holding(self, share: float) -> float:
        """The distance within which this share of |weight| lies."""
        distances, within = self._unscaled._mass_within
        return float(np.interp(share * within[-1], within, distances))

    @cached_property
    def _mass_within(self) -> tuple[np.ndarray, np.ndarray]:
        """Ascending distances, and the integral of |weight| up to each."""
        distances = np.abs(self._samples.z).ravel()
        order = np.argsort(distances)
        return distances[order], np.cumsum(self._absolute_masses.ravel()[order])

    @cached_property
    def length(self) -> float:
        """The distance within which 1 - 1/e of |weight| lies: r for exp(-|x| / r)."""
        return self._radius_holding(0.632)

    @cached_property
    def core_length(self) -> float:
        """The length, or that of a much narrower part of the kernel."""
        return max(min(self.length, 20 * self._radius_holding(0.1)), 1e-4 * self.length)

    @cached_property
    def tail_length(self) -> float:
        """The length, or that of a much wider part of the kernel."""
        return max(self.length, self._radius_holding(0.999) / 10)

    @cached_property
    def interaction_range(self) -> float:
        """The distance beyond which a millionth of |weight| lies."""
        return self._radius_holding(1 - 1e-6)

    @cached_property
    def delay_range(self) -> tuple[float, float]:
        """The least and the greatest delay within two lengths, where most of the weight is."""
        near = self._samples.delay[:, np.abs(self._samples.z) <= 2 * self.length]
        return float(near.min()), float(near.max())

    # The mean over `over`.

    def over_rule(self, speeds: np.ndarray, transit_times: np.ndarray, accuracy: Accuracy) -> OverRule:
        """The product rule over all `over` variables, for waves of these speeds.

        The integrand has a kink where the wave is as fast as the signal, and where the delay at z = 0 is one
        of the wave's `transit_times` (waves, times) from edge to edge. The ranges are cut at both.
        """
        values: dict[str, np.ndarray] = {}
        shares = np.ones((len(speeds), 1))
        for over in self._over:
            if over.discrete or not accuracy.over_panels:
                nodes, weights = (np.tile(part, (len(speeds), 1)) for part in over.rule(2))
            else:
                fixed = np.tile(_density_bounds(over, accuracy.over_panels), (len(speeds), 1))
                bounds = np.sort(np.hstack([fixed, *self._kinks(over, speeds, transit_times)]))
                nodes, weights = _gauss_rule(over, bounds, accuracy.order)
            values = {name: np.repeat(known, nodes.shape[1], axis=1) for name, known in values.items()}
            values[over.name] = np.tile(nodes, shares.shape[1])
            shares = (shares[:, :, None] * weights[:, None]).reshape(len(speeds), -1)
        return OverRule(values, shares)

    def _kinks(
        self, over: Distribution, speeds: np.ndarray, transit_times: np.ndarray
    ) -> Iterator[np.ndarray]:
        """The values (waves, kinks) of `over` at each kind of kink.

        They are right for a delay that is monotonic in `over`. Any other is left to refinement.
        """
        values = np.linspace(over.lo, over.hi, 4097)
        choice = {name: column[len(column) // 2, 0] for name, column in self._typical_over.items()}
        choice[over.name] = values
        z = np.full(values.size, self.length)
        with np.errstate(all="ignore"):
            signal_speeds = z / (self.delay(2 * z, choice) - self.delay(z, choice))
        delays_in_place = self.delay(0 * z, choice)
        for table, wanted in ((signal_speeds, np.abs(speeds)[:, None]), (delays_in_place, transit_times)):
            finite = np.isfinite(table)
            depends_on_over = finite.sum() > 1 and np.ptp(table[finite]) > 1e-9 * np.abs(table[finite]).max()
            if depends_on_over:
                order = np.argsort(table[finite])
                kinks = np.sort(np.interp(wanted, table[finite][order], values[finite][order]))
                yield kinks[:, np.any((over.lo < kinks) & (kinks < over.hi), axis=0)]


def _shaped_like(z: np.ndarray, value: Any) -> np.ndarray:
    if isinstance(value, np.ndarray) and value.shape == z.shape:
        return value
    return np.full(z.shape, value, float)


def _without_factors(formula: Formula, keep_sign: bool = False) -> Formula:
    """The formula with 1 for each constant factor, unless one is 0, not finite, or of a sign that matters."""
    shape, factors = _split_factors(formula.node)
    values = map(AtCoordinates(dict(formula.params), dict(formula.tables)), factors)
    if not factors or not all(0 < (value if keep_sign else abs(value)) < np.inf for value in values):
        return formula
    used = {node.ref for node in walk(shape) if node.op == "param"}
    return Formula(shape, tuple(pair for pair in formula.params if pair[0] in used), formula.tables)


@lru_cache(maxsize=64)
def _split_factors(node: Node) -> tuple[Node, tuple[Node, ...]]:
    """A product or a quotient with 1 in place of each constant factor, and those factors."""
    if not node.ops & _VARYING:
        return ONE, (node,)
    if node.op not in ("*", "/"):
        return node, ()
    (left, from_left), (right, from_right) = map(_split_factors, node.args)
    return make(node.op, left, right), from_left + from_right


def _gauss_rule(over: Distribution, bounds: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and shares of the distribution on the panels between each row of bounds."""
    unit_nodes, unit_weights = gauss(order)
    lengths = np.diff(bounds)[..., None]
    nodes = (bounds[:, :-1, None] + lengths * unit_nodes).reshape(len(bounds), -1)
    weights = (lengths * unit_weights).reshape(nodes.shape)
    # An empty panel may lie on an end of the range, where the density or the delay can be infinite.
    nodes = np.where(weights > 0, nodes, (over.lo + over.hi) / 2)
    weights = weights * over.density(nodes)
    return nodes, weights / weights.sum(axis=1, keepdims=True)


@lru_cache(maxsize=64)
def _density_bounds(over: Distribution, panels: int) -> np.ndarray:
    """Bounds of at least this many panels, on each of which the density is smooth."""
    smooth = smooth_bounds(lambda v: over.density(v)[None], np.linspace(over.lo, over.hi, 33), 1e-12)
    # Delays go as 1 / speed, so a range far from 0 is cut geometrically.
    spaced = np.geomspace if over.lo > 0 else np.linspace
    return np.union1d(smooth, spaced(over.lo, over.hi, panels + 1)[1:-1])


@lru_cache(maxsize=64)
def shared_connection(kernel: Kernel | None, lag: float) -> Connection:
    """One object for equal kernels, so that a map over other parameters examines each once."""
    return Connection(kernel, lag)
