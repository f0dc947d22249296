"""The fields of patterns with given speeds and edges, many at a time: filter first, convolve last."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nfsim.numerics.quadrature import gauss
from nfsim.theory.step_waves.chain import Chain, Knots, cut_for_chain, rising
from nfsim.theory.step_waves.channel import FINE, Accuracy, Channel
from nfsim.theory.step_waves.system import StepSystem
from nfsim.theory.step_waves.wave import Shape, Wave, shortest

# Larger arrays of nodes leave the cache, and the allocator hands them back to the system each time.
_PANELS_AT_ONCE = 2500


def propagators(system: StepSystem, patterns: np.ndarray, times: np.ndarray) -> np.ndarray:
    """exp(A[pattern] time) for arrays of one shape."""
    rates, residues = system.modes
    return np.einsum(
        "...m,...mij->...ij", np.exp(rates[patterns] * times[..., None]), residues[patterns]
    ).real


@dataclass(frozen=True, eq=False)
class Profiles:
    """Patterns of one shape, a row each. A place's *age* is how far downstream it lies: -x if it moves right.

    A fixed point meets the edges in order of age, and between two Y relaxes to that pattern's equilibrium.
    """

    system: StepSystem
    shape: Shape
    speeds: np.ndarray
    edges: np.ndarray

    @classmethod
    def of(cls, system: StepSystem, *waves: Wave) -> "Profiles":
        return cls(
            system, waves[0].shape, np.array([w.speed for w in waves]), np.array([w.edges for w in waves])
        )

    @cached_property
    def heading(self) -> np.ndarray:
        return np.where(self.speeds < 0, -1.0, 1.0)

    @cached_property
    def passage(self) -> tuple[Knots, np.ndarray, np.ndarray]:
        """The edges' ages in order, which edge each is, and the pattern before the first and after each."""
        ages, period = -self.heading[:, None] * self.edges, self.system.period
        bits = 1 << self.shape.owners
        first = np.where(self.heading > 0, self.shape.right, self.shape.left)
        if period:
            turns = np.floor(ages / period)
            ages = np.clip(ages - turns * period, 0, period)
            first = first ^ np.bitwise_xor.reduce(bits * (turns.astype(int) & 1), axis=1)
        order = np.argsort(ages, axis=1, kind="stable")
        patterns = np.bitwise_xor.accumulate(np.column_stack([first, bits[order]]), axis=1)
        return Knots(np.take_along_axis(ages, order, axis=1), period), order, patterns

    @cached_property
    def chain(self) -> Chain:
        """Y. It starts from the equilibrium upstream, or on a ring from the fixed point of one turn."""
        system, (knots, _, patterns) = self.system, self.passage
        moving = self.speeds != 0
        pace = 1 / np.where(moving, np.abs(self.speeds), np.inf)
        levels = system.equilibria[patterns]
        times = np.diff(knots.ages, append=knots.ages[:, :1] + system.period).clip(min=0) * pace[:, None]
        steps = propagators(system, patterns[:, 1:], times) * moving[:, None, None, None]
        # The departure from equilibrium at the start of each piece.
        departures = np.zeros_like(levels)
        departures[:, 1:] = levels[:, :-1] - levels[:, 1:]
        if system.period:
            turn, gathered = np.eye(levels.shape[-1]), np.zeros_like(levels[:, 0, :, None])
            for k in range(steps.shape[1]):
                turn, gathered = steps[:, k] @ turn, steps[:, k] @ (gathered + departures[:, k + 1, :, None])
            departures[:, 1] += np.linalg.solve(np.eye(levels.shape[-1]) - turn, gathered)[..., 0]
        for k in range(1, steps.shape[1]):
            departures[:, k + 1] += np.einsum("bij,bj->bi", steps[:, k - 1], departures[:, k])
        rates, residues = system.modes
        amplitudes = np.einsum("bkmij,bkj->bkmi", residues[patterns], departures * moving[:, None, None])
        return Chain(knots, pace, levels, amplitudes, rates[patterns])

    def rule(self, channel: Channel, accuracy: Accuracy) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The channel's rule for `over`, cut at the times that one edge takes to reach another's place."""
        meetings = np.zeros((len(self.speeds), 0))
        if channel.distributed and accuracy.spread:
            period, pace = self.system.period, self.chain.pace[:, None]
            gaps = (self.edges[:, :, None] - self.edges[:, None]).reshape(len(self.speeds), -1)
            if period:
                turns = min(int(channel.delay_range[1] * np.abs(self.speeds).max() / period) + 2, 16)
                gaps = np.hstack([gaps % period + turn * period for turn in range(turns)])
            meetings = gaps * pace
        return channel.rule(self.speeds, meetings, accuracy)

    def field(
        self,
        row: np.ndarray,
        output: np.ndarray,
        x: np.ndarray,
        accuracy: Accuracy = FINE,
        slope: bool = False,
    ) -> np.ndarray:
        """Outputs at places x, or their slopes (upstream of an edge), without any forcing.

        Each is the sum over channels of the mean over `over` of the integral of
        weight(z) readout . Y(x - z + speed delay(z)), by Gauss panels cut wherever that is not smooth.
        """
        row, output, x = np.broadcast_arrays(row, output, x)
        shape, row, output, x = x.shape, row.ravel(), output.ravel(), x.ravel()
        total = np.zeros(x.size) if slope else self.system.offsets[output]
        for index, channel in enumerate(self.system.channels):
            readout = self.system.readout[:, index] * self.system.driven
            wanted = np.flatnonzero(readout.any(axis=1)[output])
            if not wanted.size:
                continue
            over, shares = self.rule(channel, accuracy)
            read, count = self.chain.read(readout), shares.shape[1]
            step = max(1, _PANELS_AT_ONCE // (count * (channel.cuts.size + 2)))
            for start in range(0, wanted.size, step):
                part = wanted[start : start + step]
                choice = {name: values[row[part]].ravel() for name, values in over.items()}
                items = [np.repeat(values[part], count) for values in (row, output, x)]
                carried = self._carry(channel, read, items, choice, accuracy.order, slope)
                total[part] += (carried.reshape(-1, count) * shares[row[part]]).sum(axis=1)
        return total.reshape(shape)

    def at_edges(
        self, accuracy: Accuracy = FINE, slope: bool = False, edges: slice = slice(None)
    ) -> np.ndarray:
        """Each step's argument at its own edges, (rows, edges)."""
        rows = np.arange(len(self.speeds))[:, None]
        return self.field(rows, self.shape.owners[edges], self.edges[:, edges], accuracy, slope)

    def _carry(
        self,
        channel: Channel,
        chain: Chain,
        items: list[np.ndarray],
        over: dict[str, np.ndarray],
        order: int,
        slope: bool,
    ) -> np.ndarray:
        """The integral over z for each item: a row, an output, a place, and values of `over`."""
        row, output, x = items
        heading, speed, every = self.heading[row], np.abs(self.speeds[row]), np.arange(row.size)
        factor = -heading * chain.pace[row] if slope else 1.0

        def choice(item: np.ndarray) -> dict[str, np.ndarray]:
            return {name: values[item] for name, values in over.items()}

        def age(item: np.ndarray, z: np.ndarray) -> np.ndarray:
            return heading[item] * (z - x[item]) - speed[item] * channel.delay(z, choice(item))

        if channel.on_the_spot:
            z, hair = np.zeros(row.size), 1e-12 * self.system.length
            values = chain.at(row, age(every, z), slope, hair if slope else 0.0)[every, output]
            return factor * values * channel.weight(z, over)
        cuts = channel.cuts
        item = np.repeat(every, cuts.size - 1)
        whole = rising(item, np.tile(cuts[:-1], row.size), np.tile(cuts[1:], row.size), age, channel.linear)
        parts, piece, origin = cut_for_chain(
            whole, chain, row, None if channel.linear else age, self.system.grades
        )
        item, (unit, weights) = parts.item, gauss(order)
        # Nodes lie along the first axis, so that NumPy's inner loops are long.
        z = parts.x0 + (parts.x1 - parts.x0) * unit[:, None]
        weight = channel.weight(z, choice(item))
        if channel.linear:
            t = parts.a0 + (parts.a1 - parts.a0) * unit[:, None]
        else:
            t = np.maximum(age(item, z) - origin, 0) * chain.pace[row[item]]
        owner, read = row[item], output[item]
        total = np.zeros(item.size) if slope else weights @ weight * chain.levels[owner, piece, read]
        for mode in range(chain.rates.shape[-1]):
            if chain.amplitudes[:, :, mode].any():
                rate, amplitude = chain.rates[owner, piece, mode], chain.amplitudes[owner, piece, mode, read]
                total += (
                    weights @ (weight * np.exp(rate * t)) * (amplitude * rate if slope else amplitude)
                ).real
        total = factor * np.bincount(item, total * np.abs(parts.x1 - parts.x0), row.size)
        if slope and (still := np.flatnonzero(speed == 0)).size:
            # At rest Y only jumps, and its slope is a sum of deltas.
            z = shortest(x[still] + chain.knots.ages[row[still]].T, self.system.period)
            jumps = -np.diff(chain.levels[row[still], :, output[still]]).T
            total[still] = (channel.weight(z, choice(still)) * jumps).sum(axis=0)
        return total
