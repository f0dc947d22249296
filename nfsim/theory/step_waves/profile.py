"""Amari's construction: the fields that follow from a given speed c and given edges, for many at a time.

A fixed place meets the edges one after another, and between two of them Y relaxes towards that firing
state's equilibrium. So Y is a piecewise exponential of the *downstream coordinate* s, which is -x for a
wave that moves right and x for one that moves left. An output is then

    Z(x) = offset + sum over connections of mean_over ∫ w(z) readout . Y(x - z + c d(z)) dz.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nfsim.numerics.panel_cutting import cut_until_smooth, monotonic_panels
from nfsim.numerics.piecewise_exponential import Breakpoints, PiecewiseExponential
from nfsim.numerics.quadrature import gauss
from nfsim.theory.step_waves.connection import FINE, Accuracy, Connection, OverRule, OverValues, pick
from nfsim.theory.step_waves.resting_field import resting_field
from nfsim.theory.step_waves.system import StepSystem
from nfsim.theory.step_waves.wave import Wave, WaveShape, shortest

# Larger arrays of nodes leave the cache, and the allocator hands them back to the system each time.
_PANELS_AT_ONCE = 2500
#: A one-sided value at an edge is taken this many kernel lengths upstream, beyond the edge's rounding.
JUST_UPSTREAM = 1e-12


class EdgeSequence(NamedTuple):
    """The edges of each wave in the order in which a fixed place meets them."""

    #: Their downstream coordinates.
    breakpoints: Breakpoints
    #: Which edge each is, (waves, edges).
    order: np.ndarray
    #: The firing state before the first and after each, (waves, edges + 1).
    firing: np.ndarray


@dataclass(frozen=True, eq=False)
class Profiles:
    """Trial waves of one shape, a row for each. Their edges need not lie on the threshold."""

    system: StepSystem
    shape: WaveShape
    speeds: np.ndarray  # (waves,)
    edges: np.ndarray  # (waves, edges)

    @classmethod
    def of(cls, system: StepSystem, wave: Wave) -> "Profiles":
        """The profile of one wave, which is row 0."""
        return cls(system, wave.shape, np.array([wave.speed]), np.array([wave.edges]))

    @cached_property
    def direction(self) -> np.ndarray:
        """-1 for a wave that moves left, and otherwise 1. So s = -direction * x."""
        return np.where(self.speeds < 0, -1.0, 1.0)

    @cached_property
    def sequence(self) -> EdgeSequence:
        s, period = -self.direction[:, None] * self.edges, self.system.period
        # To pass an edge flips its step's bit of the firing state.
        flips = 1 << self.shape.edge_steps
        first = np.where(self.direction > 0, self.shape.firing_right, self.shape.firing_left)
        if period:
            # An edge that is moved by an odd number of turns changes sides of s = 0.
            turns = np.floor(s / period)
            s = np.minimum(np.maximum(s - turns * period, 0), period)
            first = first ^ np.bitwise_xor.reduce(flips * (turns.astype(int) % 2), axis=1)
        order = s.argsort(axis=1, kind="stable")
        firing = np.bitwise_xor.accumulate(np.concatenate([first[:, None], flips[order]], axis=1), axis=1)
        return EdgeSequence(Breakpoints(np.sort(s, axis=1), period), order, firing)

    @cached_property
    def state(self) -> PiecewiseExponential:
        """Y(s). It starts from the equilibrium upstream, or on a ring from the fixed point of one turn.

        In a wave at rest Y is at equilibrium everywhere, and jumps at the edges.
        """
        system, (breakpoints, _, firing) = self.system, self.sequence
        moving = self.speeds != 0
        slowness = 1 / np.where(moving, np.abs(self.speeds), np.inf)
        starts = breakpoints.values
        ends = np.concatenate([starts[:, 1:], starts[:, :1] + system.period], axis=1)
        propagators = system.propagators(firing[:, 1:], np.maximum(ends - starts, 0) * slowness[:, None])
        equilibria = system.equilibria[firing]
        # Y - equilibrium at the start of each piece: the equilibrium's jump, and what the last piece left.
        departures = np.zeros(equilibria.shape)
        departures[:, 1:] = equilibria[:, :-1] - equilibria[:, 1:]
        if not moving.all():
            propagators[~moving] = departures[~moving] = 0
        columns = departures[..., None]
        if system.period:
            columns[:, 1] += _left_by_last_turn(propagators, columns[:, 1:])
        for piece in range(1, propagators.shape[1]):
            columns[:, piece + 1] += propagators[:, piece - 1] @ columns[:, piece]
        rates, residues = system.modes
        amplitudes = np.einsum("bkmij,bkj->bkmi", residues[firing], departures)
        return PiecewiseExponential(breakpoints, slowness, equilibria, amplitudes, rates[firing])

    def over_rule(self, connection: Connection, accuracy: Accuracy) -> OverRule:
        """The connection's rule for `over`, cut at the times that one edge takes to reach another's place."""
        transit_times = np.zeros((len(self.speeds), 0))
        if connection.distributed and accuracy.over_panels:
            gaps = (self.edges[:, :, None] - self.edges[:, None]).reshape(len(self.speeds), -1)
            if period := self.system.period:
                turns = min(int(connection.delay_range[1] * np.abs(self.speeds).max() / period) + 2, 16)
                gaps = np.hstack([gaps % period + turn * period for turn in range(turns)])
            transit_times = gaps * self.state.slowness[:, None]
        return connection.over_rule(self.speeds, transit_times, accuracy)

    def field(
        self,
        row: np.ndarray,
        output: np.ndarray,
        x: np.ndarray,
        accuracy: Accuracy = FINE,
        slope: bool = False,
    ) -> np.ndarray:
        """Z(x) of the wave `row` and the output `output`, without any forcing. The three are broadcast.

        With `slope` it is dZ/dx, which at an edge is taken on the upstream side. Outputs along axes that
        `row` and x lack share one quadrature.
        """
        shape = np.broadcast(row, output, x).shape
        places = shape[len(shape) - max(row.ndim, x.ndim) :]
        row, x = _filled(row, places).ravel(), _filled(x, places).ravel()
        output = _filled(output, shape).reshape(math.prod(shape[: len(shape) - len(places)]), x.size)
        if self.shape.bumps > 1 and not slope and not self.speeds.any():
            breakpoints, _, firing = self.sequence
            fields = [
                resting_field(self.system, -breakpoints.values[row], firing[row], one, x) for one in output
            ]
            return np.reshape(fields, shape)
        total = np.zeros(output.shape) if slope else self.system.offsets[output]
        for connection, readout in zip(self.system.connections, self.system.driven_readout, strict=True):
            (reached,) = readout.any(axis=1)[output].any(axis=0).nonzero()
            if not reached.size:
                continue
            over, shares = self.over_rule(connection, accuracy)
            signal, nodes = self.state.projected(readout), shares.shape[1]
            batch = max(1, _PANELS_AT_ONCE // (nodes * (connection.panel_bounds.size + 2)))
            for start in range(0, reached.size, batch):
                part = reached[start : start + batch]
                rows, each = row[part], part.repeat(nodes)
                chosen = {name: values[rows].ravel() for name, values in over.items()}
                convolutions = _Convolutions(
                    self, connection, signal, row[each], output[:, each], x[each], chosen
                )
                values = convolutions.slopes(accuracy.order) if slope else convolutions.values(accuracy.order)
                total[:, part] += (values.reshape(len(output), -1, nodes) * shares[rows]).sum(axis=2)
        return total.reshape(shape)

    def at_edges(
        self, accuracy: Accuracy = FINE, slope: bool = False, edges: slice = slice(None)
    ) -> np.ndarray:
        """Each step's argument, or its slope, at its own edges, as (waves, edges)."""
        rows = np.arange(len(self.speeds))[:, None]
        return self.field(rows, self.shape.edge_steps[edges], self.edges[:, edges], accuracy, slope)


def _filled(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """As `np.broadcast_to`, which on small arrays takes longer than this copy."""
    filled = np.empty(shape, values.dtype)
    filled[...] = values
    return filled


def _left_by_last_turn(propagators: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """On a ring, the departure from equilibrium that arrives at the first edge, as (waves, Y, 1).

    One turn takes an arriving departure D to T D + g, so the periodic one is (I - T)^-1 g.
    """
    turn, gathered = propagators[:, 0], propagators[:, 0] @ jumps[:, 0]
    for piece in range(1, propagators.shape[1]):
        turn = propagators[:, piece] @ turn
        gathered = propagators[:, piece] @ (gathered + jumps[:, piece])
    return np.linalg.solve(np.eye(turn.shape[-1]) - turn, gathered)


@dataclass(eq=False)
class _Convolutions:
    """Many integrals ∫ w(z) signal(x - z + c d(z)) dz through one connection.

    Each has its wave (`row`), its place, and its values of `over`. `output` has a column for each, of the
    components of the signal that are wanted, and so have the results.
    """

    profiles: Profiles
    connection: Connection
    signal: PiecewiseExponential
    row: np.ndarray
    output: np.ndarray
    x: np.ndarray
    over: OverValues

    def values(self, order: int) -> np.ndarray:
        if self.connection.spatial:
            return self._quadrature(order, derivative=0)
        return self._in_place(derivative=0, epsilon=0.0)

    def slopes(self, order: int) -> np.ndarray:
        """The derivatives in x."""
        dt_dx = -self.profiles.direction[self.row] * self.signal.slowness[self.row]
        if not self.connection.spatial:
            return dt_dx * self._in_place(
                derivative=1, epsilon=JUST_UPSTREAM * self.profiles.system.kernel_length
            )
        slopes = dt_dx * self._quadrature(order, derivative=1)
        at_rest = np.flatnonzero(self.profiles.speeds[self.row] == 0)
        if at_rest.size:
            slopes[:, at_rest] = self._slopes_at_rest(at_rest)
        return slopes

    def _source(self, integral: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The downstream coordinate at which these integrals read the signal, at the offsets z."""
        row = self.row[integral]
        delay: Any = self.connection.constant_delay
        if delay is None:
            delay = self.connection.delay(z, pick(self.over, integral))
        return self.profiles.direction[row] * (z - self.x[integral] - self.profiles.speeds[row] * delay)

    def _in_place(self, derivative: int, epsilon: float) -> np.ndarray:
        """For a weight that is a point mass at z = 0."""
        every, z = np.arange(self.row.size), np.zeros(self.row.size)
        values = self.signal.at(self.row, self._source(every, z), derivative, epsilon)[every, self.output]
        return values * self.connection.weight(z, self.over)

    def _quadrature(self, order: int, derivative: int) -> np.ndarray:
        """The integrals of the signal, or of its derivative in time, on panels where it is smooth."""
        connection, signal, count = self.connection, self.signal, self.row.size
        bounds, linear = connection.panel_bounds, connection.has_linear_delay
        integral, panel = np.divmod(np.arange(count * (bounds.size - 1)), bounds.size - 1)
        lo, hi = bounds[panel], bounds[panel + 1]
        panels = monotonic_panels(integral, lo, hi, self._source, linear)
        panels, piece, piece_start = cut_until_smooth(
            panels, signal, self.row, None if linear else self._source, self.profiles.system.time_mesh
        )
        integral = panels.integral
        row, output = self.row[integral], self.output[:, integral]
        unit_nodes, unit_weights = gauss(order)
        # Nodes lie along the first axis, so that NumPy's inner loops are long.
        lengths = panels.x1 - panels.x0
        z = panels.x0 + lengths * unit_nodes[:, None]
        weight = connection.weight(z, pick(self.over, integral))
        if linear:
            t = panels.s0 + (panels.s1 - panels.s0) * unit_nodes[:, None]
        else:
            t = np.maximum(self._source(integral, z) - piece_start, 0) * signal.slowness[row]
        if derivative:
            means = np.zeros(output.shape)
        else:
            means = unit_weights @ weight * signal.levels[row, piece, output]
        for mode in range(signal.rates.shape[-1]):
            if signal.amplitudes[:, :, mode].any():
                rate, amplitude = signal.rates[row, piece, mode], signal.amplitudes[row, piece, mode, output]
                if derivative:
                    amplitude = amplitude * rate
                means += (unit_weights @ (weight * np.exp(rate * t)) * amplitude).real
        return np.array([np.bincount(integral, parts, count) for parts in means * np.abs(lengths)])

    def _slopes_at_rest(self, integral: np.ndarray) -> np.ndarray:
        """At rest the signal only jumps, so the slope is the sum over the edges of w(x - edge) * jump."""
        row = self.row[integral]
        z = shortest(self.x[integral] + self.signal.breakpoints.values[row].T, self.profiles.system.period)
        jumps = -np.diff(self.signal.levels[row, :, self.output[:, integral]]).swapaxes(1, 2)
        return (self.connection.weight(z, pick(self.over, integral)) * jumps).sum(axis=1)
