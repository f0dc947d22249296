"""The impulse response of a wave: what a kick to Y at one place does, later, to the arguments at the edges.

A kick v at the place y decays there as P(t) v, where P is the product of the exp(A t) of the firing states
that pass over y. The edge e_i has moved on by c T after the time T, and its argument has then changed by

    m_i(T) = sum over connections of mean_over w(z) readout_i . P(T - d(z)) v,    z = e_i - y + c T.

The Evans function needs m for kicks at the edges, and the adjoint for kicks anywhere.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nfsim.errors import ComputationError
from nfsim.numerics.panel_cutting import Panels, SmoothPanels, cut_until_smooth, monotonic_panels
from nfsim.numerics.piecewise_exponential import Breakpoints, PiecewiseExponential
from nfsim.numerics.quadrature import gauss, ragged
from nfsim.theory.step_waves.connection import Accuracy, Connection, OverValues, pick
from nfsim.theory.step_waves.profile import Profiles
from nfsim.theory.step_waves.wave import shortest

_MOST_PANELS = 400_000
#: A kick does not reach an edge if less than this share of it is read out, which is rounding.
_UNREACHED = 1e-14
#: An edge within this many kernel lengths of a kick is on it at T = 0, and does not pass it later.
_SAME_PLACE = 1e-11
_TOO_MANY_TURNS = "the wave goes round too many times before a disturbance decays"


class TooCostly(ComputationError):
    """The quadrature would not fit in memory."""


class Kicks(NamedTuple):
    """Kicks to Y at T = 0, a row for each."""

    places: np.ndarray
    #: Their downstream coordinates, and how many edges have passed over each.
    downstream: np.ndarray
    edges_passed: np.ndarray
    vectors: np.ndarray  # (kicks, Y)


class SmoothResponse(NamedTuple):
    """m(T) at the Gauss nodes of panels in T. Panels lie along the last axis of every array."""

    #: kick * edges + edge, for each panel.
    pair: np.ndarray
    #: m is a sum of terms, one for each connection and node of `over`. This numbers those of all pairs.
    term: np.ndarray
    times: np.ndarray  # (nodes, panels)
    values: np.ndarray  # (nodes, panels)
    lengths: np.ndarray

    @property
    def masses(self) -> np.ndarray:
        """The values times their quadrature weights, which sum to the integral of m."""
        return self.values * self.lengths * gauss(len(self.times))[1][:, None]


class PointResponse(NamedTuple):
    """The deltas in m(T). They come from connections that act in place, as an edge passes over the kick."""

    pair: np.ndarray
    times: np.ndarray
    masses: np.ndarray


class ImpulseResponse(NamedTuple):
    """A quadrature of m(T) for every pair of a kick and an edge."""

    smooth: SmoothResponse
    points: PointResponse


def impulse_response(
    profile: Profiles, kicks: Kicks, duration: float, longest_panel: float, accuracy: Accuracy
) -> ImpulseResponse:
    """m(T) of one wave, for T up to `duration`.

    Panels are cut wherever m is not smooth, and at every multiple of `longest_panel`.
    """
    system = profile.system
    decay = _decay(profile, kicks, duration)
    no_index, no_values, no_nodes = np.zeros(0, int), np.zeros(0), np.zeros((accuracy.order, 0))
    smooth = [SmoothResponse(no_index, no_index, no_nodes, no_nodes, no_values)]
    points = [PointResponse(no_index, no_values, no_values)]
    first_term = 0
    for index, connection in enumerate(system.connections):
        paths = _paths(profile, index, kicks.places, decay, duration, accuracy)
        if paths is None:
            continue
        if connection.spatial:
            part = paths.smooth_response(duration, longest_panel, accuracy.order, system.time_mesh)
            smooth.append(part._replace(term=first_term + part.term))
            first_term += paths.term[-1] + 1
        elif paths.speed:
            points.append(paths.point_response(duration, _SAME_PLACE * system.kernel_length))
    return ImpulseResponse(SmoothResponse(*_joined(smooth)), PointResponse(*_joined(points)))


def _joined(parts: Sequence[tuple[np.ndarray, ...]]) -> list[np.ndarray]:
    return [np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)]


def _decay(profile: Profiles, kicks: Kicks, duration: float) -> PiecewiseExponential:
    """P(t) v for each kick v, as a function of time. It is 0 before t = 0."""
    system, (breakpoints, _, firing_after) = profile.system, profile.sequence
    speed, count = abs(profile.speeds[0]), len(kicks.places)
    # How many later edges switch A.
    switches = 0
    if system.steps_switch_matrix and speed:
        turns = int(duration * speed / system.period) + 1 if system.period else 1
        switches = turns * profile.edges.shape[1]
    if switches * count > _MOST_PANELS:
        raise TooCostly(_TOO_MANY_TURNS)
    passed, zeros = kicks.edges_passed[:, None] + np.arange(switches + 1), np.zeros((count, 1), int)
    times = np.zeros(passed.shape)
    if switches:
        distances = breakpoints.last(zeros, passed[:, 1:]) - kicks.downstream[:, None]
        times[:, 1:] = np.maximum.accumulate(np.maximum(distances, 0) / speed, axis=1)
    firing = firing_after[0, breakpoints.piece(passed)]
    propagators = system.propagators(firing[:, :-1], np.diff(times))
    # P(t) v at the start of each piece. Piece 0 is the time before the kick.
    states = np.zeros((count, switches + 2, kicks.vectors.shape[1]))
    states[:, 1] = kicks.vectors
    for k in range(switches):
        states[:, k + 2] = np.einsum("bij,bj->bi", propagators[:, k], states[:, k + 1])
    rates, residues = system.modes
    firing = np.column_stack([zeros, firing])
    amplitudes = np.einsum("bkmij,bkj->bkmi", residues[firing], states)
    levels = np.zeros_like(states)
    return PiecewiseExponential(Breakpoints(times), np.ones(count), levels, amplitudes, rates[firing])


@dataclass(frozen=True, eq=False)
class _Paths:
    """The ways by which kicks reach edges through one connection.

    There is one for each kick, edge, node of `over`, and turn of a ring. Its offset is z = gap + speed T.
    """

    connection: Connection
    #: readout . P(t) v, with a row for each kick and a component for each edge.
    signal: PiecewiseExponential
    speed: float
    kick: np.ndarray
    edge: np.ndarray
    #: Equal for paths that differ in the turn alone.
    term: np.ndarray
    gap: np.ndarray
    over: OverValues
    over_share: np.ndarray

    @property
    def _pair(self) -> np.ndarray:
        return self.kick * self.signal.levels.shape[-1] + self.edge

    def _sent_at(self, path: np.ndarray, times: np.ndarray) -> np.ndarray:
        """T - d(z): when the signal that arrives at these times left."""
        return times - self.connection.delay(self.gap[path] + self.speed * times, pick(self.over, path))

    def point_response(self, duration: float, same_place: float) -> PointResponse:
        """For a weight w δ(z): the mass w readout . P v / |c|, when the edge passes over the kick."""
        times = -self.gap / self.speed
        path = np.flatnonzero((times * abs(self.speed) > same_place) & (times < duration))
        signals = self.signal.at(self.kick[path], self._sent_at(path, times[path]))
        signal = signals[np.arange(path.size), self.edge[path]]
        weight = self.connection.weight(np.zeros(path.size), pick(self.over, path))
        masses = signal * weight / abs(self.speed) * self.over_share[path]
        return PointResponse(self._pair[path], times[path], masses)

    def smooth_response(
        self, duration: float, longest_panel: float, order: int, time_mesh: np.ndarray
    ) -> SmoothResponse:
        panels, piece, piece_start = self._panels(duration, longest_panel, time_mesh)
        path, kick = panels.integral, self.kick[panels.integral]
        times = panels.x0 + (panels.x1 - panels.x0) * gauss(order)[0][:, None]
        into_piece = np.maximum(self._sent_at(path, times) - piece_start, 0)
        signal = np.zeros(times.shape)
        for mode in range(self.signal.rates.shape[-1]):
            amplitude = self.signal.amplitudes[kick, piece, mode, self.edge[path]]
            signal += (amplitude * np.exp(self.signal.rates[kick, piece, mode] * into_piece)).real
        weight = self.connection.weight(self.gap[path] + self.speed * times, pick(self.over, path))
        values = signal * weight * self.over_share[path]
        return SmoothResponse(self._pair[path], self.term[path], times, values, panels.x1 - panels.x0)

    def _panels(self, duration: float, longest: float, time_mesh: np.ndarray) -> SmoothPanels:
        """Ascending panels in T on which the weight, the delay and the signal are smooth."""
        if self.speed:
            bounds = np.sort(
                ((self.connection.panel_bounds - self.gap[:, None]) / self.speed).clip(0, duration)
            )
        else:
            bounds = np.tile([0.0, duration], (self.gap.size, 1))
        path, index = np.nonzero(np.diff(bounds) > 0)
        linear = self.connection.has_linear_delay or not self.speed
        panels = monotonic_panels(path, bounds[path, index], bounds[path, index + 1], self._sent_at, linear)
        panels, piece, piece_start = cut_until_smooth(
            panels, self.signal, self.kick, None if linear else self._sent_at, time_mesh
        )
        after_kick = np.flatnonzero(piece)
        panels = panels.take(after_kick)
        lo, hi = np.sort([panels.x0, panels.x1], axis=0).clip(min=0)
        if np.sum((hi - lo) / longest + 1) > _MOST_PANELS:
            raise TooCostly("the quadrature in time would need too many nodes")
        first, last = (lo / longest).astype(int), (hi / longest).astype(int)
        panels, parent, _ = Panels(panels.integral, lo, hi, lo, hi).split(
            first, last, lambda _, k: k * longest
        )
        return SmoothPanels(panels, piece[after_kick][parent], piece_start[after_kick][parent])


def _paths(
    profile: Profiles,
    index: int,
    places: np.ndarray,
    decay: PiecewiseExponential,
    duration: float,
    accuracy: Accuracy,
) -> _Paths | None:
    """The paths through the connection of this index, from kicks at `places`; None if there are none."""
    system, speed = profile.system, profile.speeds[0]
    connection = system.connections[index]
    signal = decay.projected(system.readout[profile.shape.edge_steps, index])
    rounding = _UNREACHED * np.abs(decay.amplitudes).max(axis=(1, 2, 3))
    reached = np.abs(signal.amplitudes).max(axis=(1, 2)) > rounding[:, None]
    over, shares = profile.over_rule(connection, accuracy)
    kick, edge, node = np.nonzero(reached[..., None] & (shares[0] != 0))
    if not kick.size:
        return None
    gap, term = profile.edges[0, edge] - places[kick], np.arange(kick.size)
    if system.period:
        turns = int(abs(speed) * duration / system.period) + 2 if speed else 1
        if turns * kick.size > _MOST_PANELS:
            raise TooCostly(_TOO_MANY_TURNS)
        term, turn = ragged(np.full(kick.size, turns))
        gap = shortest(gap, system.period)[term] - np.sign(speed) * turn * system.period
    over = {name: values[0, node[term]] for name, values in over.items()}
    return _Paths(connection, signal, speed, kick[term], edge[term], term, gap, over, shares[0, node[term]])
