"""What a small disturbance at one place does, later, to the steps' arguments at a wave's edges."""

from dataclasses import dataclass

import numpy as np

from nfsim.errors import ComputationError
from nfsim.numerics.quadrature import gauss, ragged
from nfsim.theory.step_waves.chain import Chain, Knots, Panels, cut_for_chain, rising
from nfsim.theory.step_waves.channel import Accuracy, Channel
from nfsim.theory.step_waves.profile import Profiles, propagators
from nfsim.theory.step_waves.wave import shortest

_MOST_PANELS = 400_000


class TooCostly(ComputationError):
    """The quadrature would not fit in memory."""


@dataclass(frozen=True, eq=False)
class Echoes:
    """A quadrature of m(T), the effect of a source on an edge after the time T, as (nodes, panels)."""

    #: For each panel, source * edges + edge.
    pair: np.ndarray
    #: For each panel, a number that it shares with the others of the same pair, channel and `over`.
    strand: np.ndarray
    times: np.ndarray
    values: np.ndarray
    lengths: np.ndarray
    #: The point masses of m, from channels that act on the spot: pair, time and mass.
    points: tuple[np.ndarray, np.ndarray, np.ndarray]

    @property
    def masses(self) -> np.ndarray:
        return self.values * self.lengths * gauss(len(self.times))[1][:, None]


def disturbances(
    profile: Profiles, ages: np.ndarray, passed: np.ndarray, vectors: np.ndarray, horizon: float
) -> Chain:
    """P(s) vector for sources at these ages: how each decays, in time, as later edges switch A."""
    system, (knots, _, patterns) = profile.system, profile.passage
    speed, edges, zero = abs(profile.speeds[0]), knots.ages.shape[1], np.zeros((len(ages), 1), int)
    later = 0
    if system.switched and speed:
        later = edges * (int(horizon * speed / system.period) + 1 if system.period else 1)
    if later * len(ages) > _MOST_PANELS:
        raise TooCostly("the wave goes round too many times before a disturbance decays")
    counts = passed[:, None] + np.arange(later + 1)
    times = np.maximum(knots.last(zero, counts) - ages[:, None], 0) / (speed or 1)
    times[:, 0] = 0
    times = np.maximum.accumulate(times, axis=1)
    pattern = patterns[0, knots.piece(counts)]
    steps = propagators(system, pattern[:, :-1], np.diff(times))
    states = np.zeros((len(ages), later + 2, vectors.shape[1]))
    states[:, 1] = vectors
    for k in range(later):
        states[:, k + 2] = np.einsum("bij,bj->bi", steps[:, k], states[:, k + 1])
    rates, residues = system.modes
    pattern = np.column_stack([zero, pattern])
    amplitudes = np.einsum("bkmij,bkj->bkmi", residues[pattern], states)
    return Chain(Knots(times), np.ones(len(ages)), 0 * states, amplitudes, rates[pattern])


def echoes(
    profile: Profiles, places: np.ndarray, chain: Chain, horizon: float, step: float, accuracy: Accuracy
) -> Echoes:
    """m(T) = sum over channels of mean weight(z) readout . P(T - delay(z)), z = edge - place + speed T.

    `chain` holds P for a source at each of `places`. Panels cover T up to `horizon`, and are cut at every
    multiple of `step` and wherever m is not smooth.
    """
    system, speed, edges = profile.system, profile.speeds[0], profile.edges[0]
    smooth = [(np.zeros(0, int),) * 2 + (np.zeros((accuracy.order, 0)),) * 2 + (np.zeros(0),)]
    points = [(np.zeros(0, int), np.zeros(0), np.zeros(0))]
    strands = 0
    for index, channel in enumerate(system.channels):
        read = chain.read(system.readout[profile.shape.owners, index])
        faintest = 1e-14 * np.abs(chain.amplitudes).max(axis=(1, 2, 3))
        heard = np.abs(read.amplitudes).max(axis=(1, 2)) > faintest[:, None]
        over, shares = profile.rule(channel, accuracy)
        source, edge, node = np.nonzero(heard[..., None] & (shares[0] != 0))
        if not source.size:
            continue
        gap, strand = edges[edge] - places[source], strands + np.arange(source.size)
        strands += source.size
        # One item for each turn of the ring on which the source is heard.
        item = np.arange(source.size)
        if system.period:
            gap = shortest(gap, system.period)
            turns = int(abs(speed) * horizon / system.period) + 2 if speed else 1
            if turns * item.size > _MOST_PANELS:
                raise TooCostly("the wave goes round too many times before a disturbance decays")
            item, turn = ragged(np.full(item.size, turns))
            gap = gap[item] - np.sign(speed) * turn * system.period
        source, edge, node, strand = source[item], edge[item], node[item], strand[item]
        path = _Path(channel, read, speed, source, edge, gap, {name: v[0, node] for name, v in over.items()})
        pair, share = source * edges.size + edge, shares[0, node]
        if channel.on_the_spot and speed:
            item, times, values = path.passes(horizon, 1e-11 * system.length)
            points.append((pair[item], times, values * share[item]))
        elif not channel.on_the_spot:
            item, times, values, lengths = path.nodes(horizon, step, accuracy.order, system.grades)
            smooth.append((pair[item], strand[item], times, values * share[item], lengths))
    pair, strand, times, values, lengths = (
        np.concatenate(part, axis=-1) for part in zip(*smooth, strict=True)
    )
    which, when, mass = (np.concatenate(part) for part in zip(*points, strict=True))
    return Echoes(pair, strand, times, values, lengths, (which, when, mass))


@dataclass(frozen=True, eq=False)
class _Path:
    """Items, each a source heard at an edge through one channel, at the offset gap + speed T."""

    channel: Channel
    chain: Chain
    speed: float
    source: np.ndarray
    edge: np.ndarray
    gap: np.ndarray
    over: dict[str, np.ndarray]

    def _choice(self, item: np.ndarray) -> dict[str, np.ndarray]:
        return {name: values[item] for name, values in self.over.items()}

    def age(self, item: np.ndarray, times: np.ndarray) -> np.ndarray:
        return times - self.channel.delay(self.gap[item] + self.speed * times, self._choice(item))

    def passes(self, horizon: float, hair: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """When the edge passes over the source, and the mass of m there."""
        times = -self.gap / self.speed
        item = np.flatnonzero((times * abs(self.speed) > hair) & (times < horizon))
        heard = self.chain.at(self.source[item], self.age(item, times[item]))[
            np.arange(item.size), self.edge[item]
        ]
        weight = self.channel.weight(np.zeros(item.size), self._choice(item))
        return item, times[item], heard * weight / abs(self.speed)

    def nodes(self, horizon: float, step: float, order: int, grades: np.ndarray) -> tuple[np.ndarray, ...]:
        channel, chain = self.channel, self.chain
        bounds = np.tile([0.0, horizon], (self.gap.size, 1))
        if self.speed:
            bounds = np.sort(((channel.cuts - self.gap[:, None]) / self.speed).clip(0, horizon))
        item, panel = np.nonzero(np.diff(bounds) > 0)
        linear = channel.linear or not self.speed
        whole = rising(item, bounds[item, panel], bounds[item, panel + 1], self.age, linear)
        parts, piece, origin = cut_for_chain(whole, chain, self.source, None if linear else self.age, grades)
        begun = np.flatnonzero(piece)
        parts = parts.take(begun)
        lo, hi = np.sort([parts.x0, parts.x1], axis=0).clip(min=0)
        if np.sum((hi - lo) / step + 1) > _MOST_PANELS:
            raise TooCostly("the quadrature in time would need too many nodes")
        first, last = (lo / step).astype(int), (hi / step).astype(int)
        parts, parent, _ = Panels(parts.item, lo, hi, lo, hi).split(first, last, lambda _, k: k * step)
        item, piece, origin = parts.item, piece[begun][parent], origin[begun][parent]
        times = parts.x0 + (parts.x1 - parts.x0) * gauss(order)[0][:, None]
        since, row = np.maximum(self.age(item, times) - origin, 0), self.source[item]
        heard = np.zeros(times.shape)
        for mode in range(chain.rates.shape[-1]):
            amplitude = chain.amplitudes[row, piece, mode, self.edge[item]]
            heard += (amplitude * np.exp(chain.rates[row, piece, mode] * since)).real
        weight = channel.weight(self.gap[item] + self.speed * times, self._choice(item))
        return item, times, heard * weight, parts.x1 - parts.x0
