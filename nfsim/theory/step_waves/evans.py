"""The Evans function E = det(I - M) of a wave, where M is the Laplace transform of the edges' echoes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from nfsim.errors import ComputationError
from nfsim.theory.step_waves.channel import FINE, Accuracy
from nfsim.theory.step_waves.echoes import Echoes, disturbances, echoes
from nfsim.theory.step_waves.profile import Profiles
from nfsim.theory.step_waves.stimulus import Stimulus
from nfsim.theory.step_waves.system import StepSystem
from nfsim.theory.step_waves.wave import Wave

# exp(-s T) on a stretch of length 8 / |s| is a polynomial of degree 19 to 1e-12.
_STRETCH = 8.0
_NODES = chebyshev.chebpts1(20)
_FROM_MOMENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _NODES.size - 1))
_DECAY = 32.0


class Undetermined(ComputationError):
    """The linear theory does not apply to this wave."""


def spectral_radius(matrix: np.ndarray) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


@dataclass(frozen=True, eq=False)
class Transform:
    """M(s) for Re s >= left and |s| <= radius."""

    echoes: Echoes
    size: int
    left: float
    radius: float
    step: float

    def _matrix(self, pair: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(pair, values, self.size**2).reshape(self.size, self.size).T

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """The echoes moved onto 20 common nodes in each stretch of time, as masses of M and M'."""
        heard, pairs = self.echoes, self.size**2
        which, when, mass = heard.points
        times, masses = np.append(heard.times, when), np.append(heard.masses, mass)
        stretch = np.append(np.broadcast_to(heard.times.mean(axis=0), heard.times.shape), when) // self.step
        count = int(stretch.max(initial=0)) + 1
        slot = stretch.astype(int) * pairs + np.append(np.broadcast_to(heard.pair, heard.times.shape), which)
        x = 2 * (times / self.step - stretch) - 1
        moments, before, term = [], masses * x, masses
        for _ in _NODES:
            moments.append(np.bincount(slot, term, count * pairs))
            before, term = term, 2 * x * term - before
        table = (_FROM_MOMENTS.T @ moments).reshape(_NODES.size, count, pairs).transpose(1, 0, 2)
        starts = self.step * np.arange(count)
        nodes = starts[:, None] + self.step * (_NODES + 1) / 2
        return starts, np.concatenate([table, -nodes[..., None] * table], axis=2).reshape(count, -1)

    def matrices(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """M and M', indexed by s, the edge that hears, and the edge that moved."""
        starts, table = self._table
        parts = []
        for some in np.array_split(s[:, None], 1 + s.size * max(table.shape) // 500_000):
            outer = np.exp(-some * starts)
            inner = np.exp(-some * self.step * (_NODES + 1) / 2)[:, None]
            summed = outer.real @ table + 1j * (outer.imag @ table)
            parts.append(inner @ summed.reshape(len(some), _NODES.size, -1))
        both = np.concatenate(parts).reshape(s.size, 2, self.size, self.size).swapaxes(2, 3)
        return both[:, 0], both[:, 1]

    def __call__(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """E and E'/E = -trace((I - M)^-1 M')."""
        matrix, slope = self.matrices(s)
        rest = np.eye(self.size) - matrix
        values = np.linalg.det(rest)
        rest[values == 0] = np.eye(self.size)
        return values, -np.trace(np.linalg.solve(rest, slope), axis1=1, axis2=2)

    def _point_gain(self, sigma: float) -> np.ndarray:
        which, when, mass = self.echoes.points
        return self._matrix(which, np.abs(mass) * np.exp(-sigma * when))

    def gain(self, sigma: float) -> float:
        """No zero has a real part of sigma or more if this is below 1."""
        heard = self.echoes
        sizes = (np.abs(heard.masses) * np.exp(-sigma * heard.times)).sum(axis=0)
        return spectral_radius(self._matrix(heard.pair, sizes) + self._point_gain(sigma))

    @cached_property
    def _in_order(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        heard = self.echoes
        order = np.lexsort((heard.times[0], heard.strand))
        return (
            heard.pair[order],
            np.diff(heard.strand[order], prepend=-1) != 0,
            heard.times[:, order],
            heard.values[:, order],
        )

    def reach(self, sigma: float) -> float:
        """A bound on |s - sigma| for zeros right of sigma; inf if the point masses alone can make a zero.

        By parts, |M(s)| is at most the total variation of m exp(-sigma T) over |s - sigma|.
        """
        pair, fresh, times, values = self._in_order
        values = values * np.exp(-sigma * times)
        before, ends = np.roll(values[-1], 1), np.roll(fresh, -1)
        sizes = np.abs(np.diff(values, axis=0)).sum(axis=0) + np.abs(values[0] - np.where(fresh, 0, before))
        # The nodes miss the very ends and tops.
        variation = 1.15 * self._matrix(pair, sizes + np.abs(values[-1]) * ends)
        points = self._point_gain(sigma)
        if spectral_radius(points) > 0.98:
            return np.inf
        return spectral_radius(np.linalg.solve(np.eye(self.size) - points, variation))


@dataclass(frozen=True, eq=False)
class Evans:
    """Moving edge j by a disturbance dZ of its step's argument is a source dZ J_j / |Z'_j| at that edge."""

    system: StepSystem
    wave: Wave
    stimulus: Stimulus | None = None

    @cached_property
    def profile(self) -> Profiles:
        return Profiles.of(self.system, self.wave)

    @cached_property
    def accuracy(self) -> Accuracy:
        """Fine enough for the slopes to have settled."""
        accuracy = FINE
        while self.system.distributed and accuracy.spread < 256:
            coarse, fine = (self.profile.at_edges(a, slope=True) for a in (accuracy, accuracy.doubled()))
            if np.all(np.abs(fine - coarse) < 1e-10 * np.abs(fine)):
                break
            accuracy = accuracy.doubled()
        return accuracy

    @cached_property
    def own_slopes(self) -> np.ndarray:
        return self.profile.at_edges(self.accuracy, slope=True)[0]

    @cached_property
    def slopes(self) -> np.ndarray:
        """Z' at each edge, on its upstream side."""
        if not self.stimulus:
            return self.own_slopes
        return self.own_slopes + self.stimulus.drive(self.wave.shape.owners, self.wave.edges, slope=True)

    @cached_property
    def _sources(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        system, (knots, order, patterns) = self.system, self.profile.passage
        if not self.wave.speed and system.switched:
            raise Undetermined("a step multiplies a variable, so a wave at rest has no linearisation")
        if not (np.isfinite(self.slopes).all() and self.slopes.all()):
            raise Undetermined("the profile has no finite slope at an edge")
        rank = np.argsort(order[0])
        states = self.profile.chain.after(np.zeros_like(rank), rank + 1, np.zeros(rank.size))
        bits = 1 << self.wave.shape.owners
        on, off = patterns[0, rank] | bits, patterns[0, rank] & ~bits
        jumps = np.einsum("eij,ej->ei", system.matrices[on] - system.matrices[off], states)
        jumps += system.sources[on] - system.sources[off]
        ages = knots.ages[0, rank]
        together = (np.abs(ages[:, None] - ages) < 1e-9 * system.length) & (bits[:, None] != bits)
        if np.any(together & (system.readout[self.wave.shape.owners, 0] @ jumps.T != 0)):
            raise Undetermined("two edges that act on each other on the spot coincide")
        return ages, rank + 1, jumps / np.abs(self.slopes)[:, None]

    @cached_property
    def _delays(self) -> tuple[float, float]:
        """The longest delay of all, and the least real part at which the cut-off tails are negligible."""
        longest, floor = 0.0, -0.9 * self.system.slowest
        for channel in self.system.channels:
            over, shares = self.profile.rule(channel, FINE)
            z = np.broadcast_to(channel.cuts[:, None], (channel.cuts.size, shares.shape[1]))
            delays = channel.delay(z, over)
            longest = max(longest, delays.max())
            if not (self.system.period or channel.on_the_spot):
                ends = z[[0, -1]]
                tails = np.abs(channel.weight(ends, over) * ends * shares) / channel.strength
                with np.errstate(all="ignore"):
                    rates = np.log(1e8 * np.where(tails < 1e-12, tails, 0)) / delays[[0, -1]]
                floor = max(floor, rates.max())
        return longest, floor

    @property
    def floor(self) -> float:
        """The left end of any search: within the essential spectrum's edge, and where M converges."""
        return self._delays[1]

    def horizon(self, left: float) -> float:
        """The time after which m exp(-left T) is below 1e-14 of its size."""
        settled = self._delays[0] + _DECAY / (self.system.slowest + left)
        return min(settled, _DECAY / left) if left > 0 else settled

    def transform(self, left: float, radius: float) -> Transform:
        horizon = self.horizon(left)
        step = _STRETCH / (radius + self.system.slowest)
        accuracy = self.accuracy
        spread = max(np.ptp(one.delay_range) * one.distributed for one in self.system.channels)
        while accuracy.spread < min(radius * spread / _STRETCH, 64):
            accuracy = accuracy.doubled()
        chain = disturbances(self.profile, *self._sources, horizon)
        heard = echoes(self.profile, self.wave.edges, chain, horizon, step, accuracy)
        return Transform(heard, self.wave.edges.size, left, radius, step)

    @cached_property
    def near_zero(self) -> Transform:
        """M about 0, checked: moving the whole wave must move its own part of the profile along with it."""
        transform = self.transform(0.0, self.system.slowest)
        matrix = transform.matrices(np.zeros(1, complex))[0][0].real
        error = np.abs(matrix @ self.slopes - self.own_slopes) / (
            np.abs(matrix) @ np.abs(self.slopes) + np.abs(self.slopes)
        )
        if not error.max() < 1e-7:
            raise Undetermined(f"the Evans function misses the translation's zero by {error.max():.1g}")
        return transform
