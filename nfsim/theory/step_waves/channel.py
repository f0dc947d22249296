"""The ways by which activity at one place and time reaches another."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from nfsim.errors import ComputationError, SpecError
from nfsim.model import Kernel
from nfsim.model.distribution import Distribution
from nfsim.numerics.quadrature import gauss
from nfsim.theory.step_waves.panels import resolve

Over = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Accuracy:
    #: Gauss nodes a panel.
    order: int = 12
    #: The range of each `over` variable has at least this many panels; 0 for a rough rule with no cuts.
    spread: int = 2

    def doubled(self) -> "Accuracy":
        return replace(self, spread=2 * self.spread)


ROUGH, FINE = Accuracy(6, 0), Accuracy()


@dataclass(frozen=True, eq=False)
class Channel:
    """A kernel with a further constant `lag`. Without an axis it acts on the spot."""

    kernel: Kernel | None = None
    lag: float = 0.0

    @property
    def on_the_spot(self) -> bool:
        return self.kernel is None or not self.kernel.axes

    def weight(self, z: np.ndarray, over: Over) -> np.ndarray:
        value = self.kernel.weight([z] * len(self.kernel.axes), over) if self.kernel else 1.0
        return np.broadcast_to(value, z.shape)

    def delay(self, z: np.ndarray, over: Over) -> np.ndarray:
        value = self.kernel.delay([z] * len(self.kernel.axes), over) if self.kernel else 0.0
        return np.broadcast_to(value + self.lag, z.shape)

    @property
    def distributed(self) -> bool:
        return self.kernel is not None and not all(over.discrete for over in self.kernel.over)

    @cached_property
    def _typical(self) -> dict[str, np.ndarray]:
        """A few values of the `over` variables, along a first axis of three."""
        picks = []
        for over in self.kernel.over if self.kernel else ():
            values, shares = over.rule(2)
            quantiles = np.cumsum(shares).searchsorted([0.02, 0.5, 0.98]).clip(max=len(values) - 1)
            picks.append(values[:16] if over.discrete else values[quantiles])
        columns = np.array(list(itertools.product(*picks))).T
        names = [over.name for over in self.kernel.over] if self.kernel else []
        return {name: column[:, None, None] for name, column in zip(names, columns, strict=True)}

    def _sample(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count = max(map(len, self._typical.values()), default=1)
        wide = np.broadcast_to(z, (count, *z.shape))
        return self.weight(wide, self._typical), self.delay(wide, self._typical)

    @cached_property
    def bounds(self) -> np.ndarray:
        """Offsets between which weight and delay are smooth: to half the ring, or to a tail of 1e-16."""
        if self.on_the_spot:
            return np.zeros(1)
        assert self.kernel is not None
        axis = self.kernel.axes[0]
        ladder = axis.length * 2.0 ** np.arange(-24, 0 if axis.periodic else 56, 1.0)
        sides = []
        for sign in (-1, 1):
            right = np.append(0, ladder)
            if not axis.periodic:
                right = right[: self._reach(sign * right) + 1]
            # The grid's own scale is the finest on which a bump of the kernel is sure to be seen.
            even = np.linspace(0, min(right[-1], axis.length), min(axis.points // 16, 256) + 2)
            first = np.sort(sign * np.union1d(right, even))
            try:
                sides.append(resolve(lambda z: np.concatenate(self._sample(z)), first))
            except ComputationError as error:
                raise SpecError(f"the kernel cannot be integrated: {error}", self.kernel.place) from None
        bounds = np.union1d(*sides)
        self.kernel.checked(self._sample(bounds[None])[1])
        return bounds

    def _reach(self, ladder: np.ndarray) -> int:
        assert self.kernel is not None
        x, w = gauss(24)
        z = ladder[:-1, None] + np.diff(ladder)[:, None] * x
        masses = np.abs(self._sample(z)[0]).sum(axis=0) @ w * np.abs(np.diff(ladder))
        tails = np.cumsum(np.nan_to_num(masses)[::-1])[::-1]
        if tails[-1] > 1e-10 * tails[0]:
            raise SpecError("on a line, waves need a weight that decays", self.kernel.place)
        return max(1, int(np.sum(tails > 1e-16 * tails[0])))

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Offsets (panels, nodes), their quadrature weights, and typical weights and delays there."""
        if self.on_the_spot:
            z = np.zeros((1, 1))
            return z, z + 1, *self._sample(z)
        x, w = gauss(24)
        lengths = np.diff(self.bounds)[:, None]
        z = self.bounds[:-1, None] + lengths * x
        return z, lengths * w, *self._sample(z)

    @cached_property
    def strength(self) -> float:
        """The integral of |weight|."""
        _, dz, weight, _ = self._table
        return float((np.abs(weight).mean(axis=0) * dz).sum())

    @cached_property
    def mass(self) -> float:
        z, dz, _, _ = self._table
        if self.kernel is None:
            return 1.0
        return float((self.kernel.mean_weight([z] * len(self.kernel.axes)) * dz).sum())

    def _within(self, share: float) -> float:
        """The distance within which this share of |weight| lies."""
        z, dz, weight, _ = self._table
        order = np.argsort(np.abs(z).ravel())
        within = np.cumsum((np.abs(weight).mean(axis=0) * dz).ravel()[order])
        return float(np.interp(share * within[-1], within, np.abs(z).ravel()[order]))

    @cached_property
    def length(self) -> float:
        """The distance within which 1 - 1/e of |weight| lies: r for exp(-|x| / r)."""
        return self._within(0.632)

    @cached_property
    def core(self) -> float:
        """The length, or that of a much narrower part of the kernel."""
        return max(min(self.length, 20 * self._within(0.1)), 1e-4 * self.length)

    @cached_property
    def tail(self) -> float:
        """The length, or that of a much wider part of the kernel."""
        return max(self.length, self._within(0.999) / 10)

    @cached_property
    def horizon(self) -> float:
        """The distance beyond which a millionth of |weight| lies."""
        return self._within(1 - 1e-6)

    @cached_property
    def delay_range(self) -> tuple[float, float]:
        """The least and greatest delay that carry much weight."""
        z, _, _, delay = self._table
        near = delay[:, np.abs(z) <= 2 * self.length]
        return float(near.min()), float(near.max())

    @cached_property
    def linear(self) -> bool:
        """Whether the delay is linear in the offset between bounds."""
        delay = self._table[3]
        if self.on_the_spot:
            return True
        x = gauss(24)[0]
        line = delay[..., :1] + (delay[..., -1:] - delay[..., :1]) * (x - x[0]) / (x[-1] - x[0])
        return bool(np.all(np.abs(line - delay) <= 1e-13 * delay.max(axis=-1, keepdims=True)))

    @cached_property
    def cuts(self) -> np.ndarray:
        """The bounds, and more where the delay is curved, so that it bends one way between two."""
        if self.linear:
            return self.bounds
        return np.interp(np.arange(4 * self.bounds.size - 3) / 4, np.arange(self.bounds.size), self.bounds)

    @cached_property
    def even(self) -> bool:
        z, _, *values = self._table
        mirrored = self._sample(-z)
        return all(
            np.abs(a - b).max() <= 1e-13 * np.abs(a).max() for a, b in zip(values, mirrored, strict=True)
        )

    def rule(
        self, speeds: np.ndarray, meetings: np.ndarray, accuracy: Accuracy
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Values of the `over` variables and their shares, as (speeds, nodes).

        Ranges are cut where a wave outruns the signal, and where the delay on the spot is one of `meetings`.
        """
        values: dict[str, np.ndarray] = {}
        shares = np.ones((len(speeds), 1))
        for over in self.kernel.over if self.kernel else ():
            if over.discrete or not accuracy.spread:
                nodes, weights = (np.tile(part, (len(speeds), 1)) for part in over.rule(2))
            else:
                fixed = np.tile(_spread_bounds(over, accuracy.spread), (len(speeds), 1))
                cuts = np.sort(np.hstack([fixed, *self._kinks(over, speeds, meetings)]))
                x, w = gauss(accuracy.order)
                lengths = np.diff(cuts)[..., None]
                nodes = (cuts[:, :-1, None] + lengths * x).reshape(len(speeds), -1)
                weights = (lengths * w).reshape(nodes.shape)
                nodes = np.where(weights > 0, nodes, (over.lo + over.hi) / 2)
                weights = weights * over.density(nodes)
                weights /= weights.sum(axis=1, keepdims=True)
            values = {name: np.repeat(known, nodes.shape[1], axis=1) for name, known in values.items()}
            values[over.name] = np.tile(nodes, shares.shape[1])
            shares = (shares[:, :, None] * weights[:, None]).reshape(len(speeds), -1)
        return values, shares

    def _kinks(self, over: Distribution, speeds: np.ndarray, meetings: np.ndarray) -> Iterator[np.ndarray]:
        """For a delay that is monotonic in `over`; any other is left to refinement."""
        values = np.linspace(over.lo, over.hi, 4097)
        choice = {name: column[len(column) // 2, 0] for name, column in self._typical.items()}
        choice[over.name] = values
        far = np.full(values.size, self.length)
        with np.errstate(all="ignore"):
            travel = far / (self.delay(2 * far, choice) - self.delay(far, choice))
        for table, wanted in ((travel, np.abs(speeds)[:, None]), (self.delay(0 * far, choice), meetings)):
            good = np.isfinite(table)
            if good.sum() > 1 and np.ptp(table[good]) > 1e-9 * np.abs(table[good]).max():
                order = np.argsort(table[good])
                cuts = np.sort(np.interp(wanted, table[good][order], values[good][order]))
                yield cuts[:, np.any((over.lo < cuts) & (cuts < over.hi), axis=0)]


@lru_cache(maxsize=64)
def _spread_bounds(over: Distribution, panels: int) -> np.ndarray:
    smooth = resolve(lambda v: over.density(v)[None], np.linspace(over.lo, over.hi, 33), 1e-12)
    # Delays go as 1 / speed, so a range far from 0 is cut geometrically.
    even = (np.geomspace if over.lo > 0 else np.linspace)(over.lo, over.hi, panels + 1)
    return np.union1d(smooth, even[1:-1])


@lru_cache(maxsize=64)
def channel(kernel: Kernel | None, lag: float) -> Channel:
    """One object for equal kernels, so that a map over other parameters examines each once."""
    return Channel(kernel, lag)
