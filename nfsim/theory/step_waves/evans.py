"""The linearisation about a wave, and its Evans function E(λ) = det(I - M(λ)).

A change δZ_j of a step's argument at edge j moves that edge by δZ_j / |Z'_j|. That kicks Y there at the rate
J_j δZ_j / |Z'_j|, where J_j is the jump of Y' as the step turns on. With m_ij(T) the impulse response at edge
i to the kick J_j / |Z'_j|, a perturbation that grows as exp(λ t) obeys

    δZ = M(λ) δZ,    M(λ) = ∫₀^∞ m(T) exp(-λ T) dT.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from nfsim.errors import ComputationError
from nfsim.theory.step_waves.connection import FINE, Accuracy
from nfsim.theory.step_waves.impulse_response import ImpulseResponse, Kicks, SmoothResponse, impulse_response
from nfsim.theory.step_waves.profile import Profiles
from nfsim.theory.step_waves.stimulus import Stimulus
from nfsim.theory.step_waves.system import StepSystem
from nfsim.theory.step_waves.wave import Wave

#: exp(-λ T) on an interval of length 8 / |λ| is a polynomial of degree 19 to 1e-12.
_INTERVAL = 8.0
_NODES = chebyshev.chebpts1(20)
_FROM_MOMENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _NODES.size - 1))
#: Larger products leave the cache.
_NUMBERS_AT_ONCE = 30_000
#: The impulse response is followed for this many e-foldings: exp(-32) is 1e-14.
_E_FOLDINGS = 32.0
#: M is used up to this share of the way to the essential spectrum, where it diverges.
_TOWARDS_ESSENTIAL_SPECTRUM = 0.9
#: The tail that was cut off a kernel may matter to M by this share. Its delay magnifies it as Re λ falls.
_TAIL_ERROR = 1e-8
#: The slopes at the edges have settled when twice as many panels of `over` change them by less than this.
_SLOPE_TOLERANCE = 1e-10
#: Edges within this many kernel lengths coincide: which of them passes first is a matter of rounding.
_COINCIDING_EDGES = 1e-9
#: The translation's eigenvalue equation must hold to this share, or the Evans function is not trusted.
_TRANSLATION_TOLERANCE = 1e-7


class Undetermined(ComputationError):
    """The linear theory does not apply to this wave."""


def _spectral_radius(matrix: np.ndarray) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


@dataclass(frozen=True, eq=False)
class EvansFunction:
    """E(λ) and M(λ), accurate for Re λ >= left and |λ| <= radius. In the code λ is `s`."""

    response: ImpulseResponse
    edges: int
    left: float
    radius: float
    #: No panel of the response reaches across a multiple of this time.
    interval: float

    def __call__(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """E, and E'/E = -trace((I - M)^-1 M'), at a vector of points."""
        matrix, derivative = self.matrices(s)
        identity = np.eye(self.edges)
        characteristic = identity - matrix
        values = np.linalg.det(characteristic)
        characteristic[values == 0] = identity
        return values, -np.linalg.solve(characteristic, derivative).trace(axis1=1, axis2=2)

    def matrices(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """M and dM/dλ, each indexed by the point, the edge that responds, and the edge that moved."""
        starts, table = self._masses_on_common_nodes
        parts = []
        batch = 1 + _NUMBERS_AT_ONCE // max(table.shape)
        for first in range(0, s.size, batch):
            some = s[first : first + batch, None]
            # exp(-λ T) is a factor for the interval's start, times one for the node within the interval.
            by_interval = np.exp(-some * self.interval).repeat(starts.size, axis=1)
            by_interval[:, 0] = 1
            by_interval = by_interval.cumprod(axis=1)
            by_node = np.exp(-some * self.interval * (_NODES + 1) / 2)[:, None]
            # The table is real, so each point's real and imaginary parts are rows of real products.
            summed = np.stack([by_interval.real, by_interval.imag], axis=1).reshape(-1, starts.size) @ table
            summed = summed.reshape(len(some), 2 * _NODES.size, -1)
            by_node = np.concatenate([by_node, 1j * by_node], axis=2)
            both = np.concatenate([by_node.real, by_node.imag], axis=1) @ summed
            parts.append(both[:, 0] + 1j * both[:, 1])
        both = np.concatenate(parts).reshape(s.size, 2, self.edges, self.edges).swapaxes(2, 3)
        return both[:, 0], both[:, 1]

    def outer_phase(self, s: complex) -> float:
        """The phase of E at a point beyond `frequency_bound`, continued from λ = +inf.

        Out there M's eigenvalues μ lie within the unit circle, so no factor 1 - μ of E goes round 0.
        """
        return float(np.angle(1 - np.linalg.eigvals(self.matrices(np.array([s]))[0][0])).sum())

    def matrices_at_zero(self) -> tuple[np.ndarray, np.ndarray]:
        """M(0) and M'(0), which are real."""
        smooth, points = self.response
        pair, masses = np.append(smooth.pair, points.pair), smooth.masses
        totals = np.append(masses.sum(axis=0), points.masses)
        moments = np.append((masses * smooth.times).sum(axis=0), points.masses * points.times)
        return self._sum_by_pair(pair, totals), -self._sum_by_pair(pair, moments)

    @cached_property
    def _masses_on_common_nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """The start of each interval of time, and a row of masses of m and of -T m at its 20 nodes.

        They have the same Chebyshev moments as the response's own, far more numerous, masses.
        """
        (smooth, points), pairs = self.response, self.edges**2
        parts = [self._moments(smooth.times, smooth.masses)]
        if points.times.size:
            parts.append(self._moments(points.times[None], points.masses[None]))
        interval, moments = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))
        count = int(interval.max(initial=0)) + 1
        slots = (interval * _NODES.size + np.arange(_NODES.size)[:, None]) * pairs
        slots += np.append(smooth.pair, points.pair)
        masses = np.bincount(slots.ravel(), (_FROM_MOMENTS.T @ moments).ravel(), count * _NODES.size * pairs)
        table = masses.reshape(count, _NODES.size, pairs)
        starts = self.interval * np.arange(count)
        nodes = starts[:, None] + self.interval * (_NODES + 1) / 2
        return starts, np.concatenate([table, -nodes[..., None] * table], axis=2).reshape(count, -1)

    def _moments(self, times: np.ndarray, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For masses shaped (nodes, panels): each panel's interval, and its Chebyshev moments within that."""
        interval = times.mean(axis=0) // self.interval
        twice_x = 4 * (times / self.interval - interval) - 2
        moments, ones = np.empty((_NODES.size, times.shape[1])), np.ones(len(times))
        # mass * T_k(x), by Chebyshev's recurrence from T_-1 = x and T_0 = 1.
        previous, current = masses * twice_x / 2, masses
        for moment in moments:
            moment[:] = ones @ current
            previous, current = current, twice_x * current - previous
        return interval.astype(int), moments

    # Bounds on where the zeros lie.

    def _sum_by_pair(self, pair: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(pair, values, self.edges**2).reshape(self.edges, self.edges).T

    def _gain_of_points(self, growth: float) -> np.ndarray:
        points = self.response.points
        return self._sum_by_pair(points.pair, np.abs(points.masses) * np.exp(-growth * points.times))

    def loop_gain(self, growth: float) -> float:
        """The spectral radius of ∫ |m| exp(-growth T) dT. If it is below 1, no zero has Re λ >= growth."""
        smooth = self.response.smooth
        gains = (np.abs(smooth.masses) * np.exp(-growth * smooth.times)).sum(axis=0)
        return _spectral_radius(self._sum_by_pair(smooth.pair, gains) + self._gain_of_points(growth))

    @cached_property
    def _in_order_of_time(self) -> SmoothResponse:
        """The panels, term by term."""
        smooth = self.response.smooth
        order = np.lexsort((smooth.times[0], smooth.term))
        return SmoothResponse(*(array[..., order] for array in smooth))

    def frequency_bound(self, growth: float) -> float:
        """A bound on |λ - growth| for the zeros with Re λ >= growth; inf if the deltas in m can make one.

        By parts, the smooth part of |M(λ)| is at most the total variation of m exp(-growth T), divided by
        |λ - growth|.
        """
        points = self._gain_of_points(growth)
        if _spectral_radius(points) > 0.98:
            return np.inf
        smooth = self._in_order_of_time
        values = smooth.values * np.exp(-growth * smooth.times)
        # Each term rises from 0 before its first panel, and falls to 0 after its last.
        is_first = np.diff(smooth.term, prepend=-1) != 0
        is_last = np.roll(is_first, -1)
        before = np.where(is_first, 0, np.roll(values[-1], 1))
        variations = np.abs(np.diff(values, axis=0)).sum(axis=0) + np.abs(values[0] - before)
        variations += np.where(is_last, np.abs(values[-1]), 0)
        # The nodes miss the very ends and tops.
        variation = 1.15 * self._sum_by_pair(smooth.pair, variations)
        return _spectral_radius(np.linalg.solve(np.eye(self.edges) - points, variation))


@dataclass(frozen=True, eq=False)
class LinearisedWave:
    """A wave, free or locked to a stimulus, with what its linear theory needs."""

    system: StepSystem
    wave: Wave
    stimulus: Stimulus | None = None

    @property
    def can_translate(self) -> bool:
        """Whether no stimulus holds the edges, so that a shift is an eigenfunction with the eigenvalue 0."""
        return self.stimulus is None or self.wave.centre_range is not None

    @cached_property
    def profile(self) -> Profiles:
        return Profiles.of(self.system, self.wave)

    @cached_property
    def accuracy(self) -> Accuracy:
        """Fine enough for the slopes to have settled."""
        accuracy = FINE
        if not self.system.distributed:
            return accuracy
        while accuracy.over_panels < 256:
            coarse = self.profile.at_edges(accuracy, slope=True)
            fine = self.profile.at_edges(accuracy.doubled(), slope=True)
            if np.all(np.abs(fine - coarse) < _SLOPE_TOLERANCE * np.abs(fine)):
                break
            accuracy = accuracy.doubled()
        return accuracy

    @cached_property
    def _slopes_without_stimulus(self) -> np.ndarray:
        return self.profile.at_edges(self.accuracy, slope=True)[0]

    @cached_property
    def slopes(self) -> np.ndarray:
        """Z' at each edge, on its upstream side."""
        if not self.stimulus or self.can_translate:
            return self._slopes_without_stimulus
        drive = self.stimulus.drive(self.wave.shape.edge_steps, self.wave.edges, slope=True)
        return self._slopes_without_stimulus + drive

    @cached_property
    def edge_kicks(self) -> Kicks:
        """J_j / |Z'_j| at each edge j."""
        system, (breakpoints, order, firing) = self.system, self.profile.sequence
        if not self.wave.speed and system.steps_switch_matrix:
            raise Undetermined("a step multiplies a variable, so a wave at rest has no linearisation")
        if not (np.isfinite(self.slopes).all() and self.slopes.all()):
            raise Undetermined("the profile has no finite slope at an edge")
        steps, earlier_edges = self.wave.shape.edge_steps, np.argsort(order[0])
        states = self.profile.state.in_piece(np.zeros_like(steps), earlier_edges + 1, np.zeros(steps.size))
        firing_before, own_bit = firing[0, earlier_edges], 1 << steps
        on, off = firing_before | own_bit, firing_before & ~own_bit
        jumps = np.einsum("eij,ej->ei", system.matrices[on] - system.matrices[off], states)
        jumps += system.sources[on] - system.sources[off]
        downstream = breakpoints.values[0, earlier_edges]
        coincide = np.abs(downstream[:, None] - downstream) < _COINCIDING_EDGES * system.kernel_length
        act_in_place = system.readout[steps, 0] @ jumps.T != 0
        if np.any(coincide & act_in_place & (steps[:, None] != steps)):
            raise Undetermined("two edges that act on each other on the spot coincide")
        return Kicks(self.wave.edges, downstream, earlier_edges + 1, jumps / np.abs(self.slopes)[:, None])

    @cached_property
    def _kernel_limits(self) -> tuple[float, float]:
        """The longest delay of all, and the least Re λ at which the kernels' cut-off tails are negligible."""
        longest_delay, least_growth = 0.0, -np.inf
        for connection in self.system.connections:
            over, shares = self.profile.over_rule(connection, FINE)
            bounds = connection.panel_bounds
            z = np.broadcast_to(bounds[:, None], (bounds.size, shares.shape[1]))
            delays = connection.delay(z, over)
            longest_delay = max(longest_delay, delays.max())
            if connection.spatial and not self.system.period:
                ends = z[[0, -1]]
                tails = np.abs(connection.weight(ends, over) * ends * shares) / connection.strength
                # A weight that is not small at its end has ended there, and has no tail.
                tails = np.where(tails < 1e-12, tails, 0)
                with np.errstate(all="ignore"):
                    # tail * exp(-growth * delay) = _TAIL_ERROR
                    growths = np.log(1 / _TAIL_ERROR * tails) / delays[[0, -1]]
                least_growth = max(least_growth, growths.max())
        return longest_delay, least_growth

    @property
    def longest_delay(self) -> float:
        """Of any signal, however little weight it has."""
        return self._kernel_limits[0]

    @property
    def least_growth(self) -> float:
        """The left end of any search for eigenvalues: short of the essential spectrum, and where M holds."""
        _, least_growth = self._kernel_limits
        return max(-_TOWARDS_ESSENTIAL_SPECTRUM * self.system.slowest_rate, least_growth)

    def response_duration(self, growth: float) -> float:
        """The time after which m exp(-growth T) is below 1e-14 of its size."""
        duration = self.longest_delay + _E_FOLDINGS / (self.system.slowest_rate + growth)
        return min(duration, _E_FOLDINGS / growth) if growth > 0 else duration

    def evans_function(self, left: float, radius: float) -> EvansFunction:
        """The Evans function for Re λ >= left and |λ| <= radius."""
        duration, interval = self.response_duration(left), _INTERVAL / (radius + self.system.slowest_rate)
        # A distribution of delays must resolve exp(-λ delay), as the panels in time do.
        distributed = [connection for connection in self.system.connections if connection.distributed]
        delay_spread = max((np.ptp(connection.delay_range) for connection in distributed), default=0.0)
        accuracy = self.accuracy
        while accuracy.over_panels < min(radius * delay_spread / _INTERVAL, 64):
            accuracy = accuracy.doubled()
        response = impulse_response(self.profile, self.edge_kicks, duration, interval, accuracy)
        return EvansFunction(response, self.wave.edges.size, left, radius, interval)

    @cached_property
    def near_zero(self) -> EvansFunction:
        """The Evans function about λ = 0, checked against the translation mode.

        To move all the edges alike moves the wave's own part of the profile: M(0) Z' = Z' - stimulus'.
        """
        function = self.evans_function(-self.system.slowest_rate / 10, self.system.slowest_rate)
        matrix, _ = function.matrices_at_zero()
        scale = np.abs(matrix) @ np.abs(self.slopes) + np.abs(self.slopes)
        error = (np.abs(matrix @ self.slopes - self._slopes_without_stimulus) / scale).max()
        if not error < _TRANSLATION_TOLERANCE:
            raise Undetermined(f"the Evans function misses the translation's zero by {error:.1g}")
        return function
