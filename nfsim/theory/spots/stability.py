"""The eigenvalues of a spot, mode by mode.

Those of the mode m are the zeros of E_m(s) = det(I - M_m(s)). Over the pathways, with their transfer
functions G, the effect of edge j on edge i is

    M_m(s)_ij = Σ G(s)_ij R_j ∮ w(d) exp(-s delay(d)) cos(ma) da / |Z_j'(R_j)|.

Without delays they are the eigenvalues of a small matrix. With delays they are counted by the argument
principle. Parseval's theorem bounds the integrals of all the modes that are not computed.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from nfsim.errors import ComputationError
from nfsim.numerics.quadrature import gauss, lagrange
from nfsim.numerics.tolerances import NEUTRAL, REAL_IF_SIMPLE, ROOT_RESOLUTION
from nfsim.numerics.zeros import Analytic, upper_zeros
from nfsim.theory.spots.radial import RadialKernel
from nfsim.theory.spots.system import Pathway, Radii, SpotSystem, active

#: Eigenvalues crowd at the essential spectrum, so the search ends this share of the way there.
_TOWARDS_ESSENTIAL = 0.9
#: With delays it ends sooner, where exp(-s delay) has raised the size of the integrals by this factor.
_MOST_AMPLIFIED = 8.0
#: The modes that are computed first, and the most that ever are.
_FIRST_MODES, MOST_MODES = 8, 2048
#: The most radians by which exp(-s delay) may turn over the frequencies that must be searched.
_MOST_PHASE = 400.0
#: No eigenvalue lies where the gain round the loop is below 1. This leaves room for what samples miss.
_SAFE_GAIN = 0.9
#: An input holds a spot in place if its slope at an edge is over this share of the profile's.
FLAT_INPUT = 1e-7
#: An eigenvalue of the matrix is a zero of E if |E| is below this. The others lie on the essential spectrum.
_IS_ZERO = 1e-5
#: exp(-s delay) is interpolated between this many delays on each panel, over which it turns by 2 radians.
_DELAY_NODES = 12


class Eigenvalue(NamedTuple):
    value: complex
    mode: int


class _Link(NamedTuple):
    """One pathway from the edge `source` to the edge `target`. Both count the active layers."""

    pathway: Pathway
    kernel: RadialKernel
    target: int
    source: int


class _Delayed(NamedTuple):
    """A link's integrals as Σ masses[m, k] exp(-s delays[k])."""

    masses: np.ndarray
    delays: np.ndarray


def _links(system: SpotSystem, radii: Radii) -> list[_Link]:
    layers, probe = active(radii), system.fastest_rate * np.array([0.7183 + 0.3183j])
    return [
        _Link(pathway, kernel, i, j)
        for pathway, kernel in zip(system.spread, system.kernels, strict=True)
        for i, j in product(range(len(layers)), repeat=2)
        if pathway.transfer(probe)[0][0, layers[i], layers[j]]
    ]


def _around(link: _Link, edges: np.ndarray, turns: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Angles on the source's edge, their distances from the target's, and the lengths of edge they stand for.

    The angles cover half of the circle, so each length counts twice.
    """
    rule = link.kernel.circle_rule(edges[[link.target]], edges[[link.source]], turns)
    return rule.angles.ravel(), rule.distances.ravel(), 2 * edges[link.source] * rule.weights.ravel()


def _cosines(modes: np.ndarray, angles: np.ndarray) -> np.ndarray:
    return np.cos(np.outer(modes, angles))


def edge_slopes(system: SpotSystem, radii: Radii) -> np.ndarray:
    """Z_i'(R_i) for each active layer. To move a place outward is to move the discs back, which is mode 1."""
    layers = active(radii)
    slopes = system.input_slopes(radii)
    for link in _links(system, radii):
        angles, distances, lengths = _around(link, radii[list(layers)], 1)
        weights = link.kernel.weight(distances)
        gain = link.pathway.gain[layers[link.target], layers[link.source]]
        slopes[link.target] -= gain * ((weights - weights.mean()) * np.cos(angles)) @ lengths
    return slopes


@dataclass(frozen=True, eq=False)
class LinearisedSpot:
    """A spot's edges, and how a ripple of each acts on the others."""

    system: SpotSystem
    radii: Radii
    #: The share of the slope below which an input does not hold the spot.
    flat: float = FLAT_INPUT

    @cached_property
    def layers(self) -> tuple[int, ...]:
        return active(self.radii)

    @cached_property
    def edges(self) -> np.ndarray:
        return self.radii[list(self.layers)]

    @cached_property
    def links(self) -> list[_Link]:
        return _links(self.system, self.radii)

    @cached_property
    def steepness(self) -> np.ndarray:
        return np.abs(edge_slopes(self.system, self.radii))

    @cached_property
    def input_share(self) -> float:
        """The inputs' slope at an edge over the profile's, where that is largest. Negative if they fall."""
        shares = self.system.input_slopes(self.radii) / self.steepness
        return float(shares[np.abs(shares).argmax()])

    @property
    def can_translate(self) -> bool:
        """Whether mode 1 has the eigenvalue 0."""
        return abs(self.input_share) < self.flat

    def _transfer(self, link: _Link, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """G(s) / |Z'| of a link, and its derivative."""
        i, j = self.layers[link.target], self.layers[link.source]
        value, slope = link.pathway.transfer(s)
        return value[:, i, j] / self.steepness[link.source], slope[:, i, j] / self.steepness[link.source]

    # Bounds on where eigenvalues can lie.

    def _frequencies(self) -> np.ndarray:
        """Ascending, and close enough to show the peaks of |G| along a vertical line."""
        system = self.system
        ladder = np.geomspace(-0.01 * system.essential, 1e7 * system.fastest_rate, 160)
        return np.union1d(ladder, [0, *np.abs(system.local_rates.imag)])

    def _loop_gains(self, growth: float, sizes: Iterable[float]) -> np.ndarray:
        """A bound on M's spectral radius at growth + i `_frequencies`, from one on each link's integral."""
        s = growth + 1j * self._frequencies()
        bounds = np.zeros((len(s), len(self.layers), len(self.layers)))
        for link, size in zip(self.links, sizes, strict=True):
            bounds[:, link.target, link.source] += np.abs(self._transfer(link, s)[0]) * size
        return np.abs(np.linalg.eigvals(bounds)).max(axis=1)

    @cached_property
    def _coarse_terms(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each link, the sizes of the masses round the edge and their delays, as (choices, nodes)."""
        terms = (self._masses_and_delays(link, 0, 4) for link in self.links)
        return [(np.abs(masses), delays) for _, masses, delays in terms]

    def _masses_and_delays(
        self, link: _Link, turns: float, panels: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        angles, distances, lengths = _around(link, self.edges, turns)
        batches = link.kernel.kernel.masses_and_delays([distances, 0 * distances], lengths, panels, 1 << 20)
        masses, delays = (np.vstack(part) for part in zip(*batches, strict=True))
        return angles, link.kernel.scale * masses, delays + link.pathway.lag

    def _sizes(self, growth: float) -> np.ndarray:
        """For each link, a bound on the integral of any mode, right of `growth`."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.array(
                [np.sum(sizes * np.exp(-growth * delays)) for sizes, delays in self._coarse_terms]
            )

    @cached_property
    def left(self) -> float:
        """Eigenvalues are sought right of this growth. Where delays make too many, it may be positive."""
        left = _TOWARDS_ESSENTIAL * self.system.essential
        if not self.system.delayed:
            return left
        while not np.all(self._sizes(left) <= _MOST_AMPLIFIED * self._sizes(0)):
            left *= 0.8
        nearest_to_zero = abs(left) / 16
        while (
            self._top_at(left) * self._longest_delay > _MOST_PHASE
            and left < self.system.fastest_rate / NEUTRAL
        ):
            left = left / 2 if left < -nearest_to_zero else max(1.3 * left, nearest_to_zero)
        return left

    def _top_at(self, growth: float) -> float:
        """No eigenvalue right of this growth has a higher frequency."""
        frequencies = self._frequencies()
        (possible,) = np.nonzero(self._loop_gains(growth, self._sizes(growth)) >= _SAFE_GAIN)
        return float(frequencies[min(possible.max(initial=0) + 1, len(frequencies) - 1)])

    @cached_property
    def _top(self) -> float:
        return max(self._top_at(self.left), abs(self.left))

    @cached_property
    def _longest_delay(self) -> float:
        """That carries any weight."""
        felt = (delays[sizes > NEUTRAL * sizes.max()] for sizes, delays in self._coarse_terms)
        return max((float(delays.max(initial=0)) for delays in felt), default=0.0)

    @cached_property
    def _right(self) -> float:
        """No eigenvalue grows faster."""
        right = 2 * abs(self.left)
        while self._loop_gains(right, self._sizes(right)).max() >= _SAFE_GAIN:
            right *= 2
        return right

    @cached_property
    def _delay_spread(self) -> float:
        """The most by which a delay varies round an edge, where there is weight."""
        spreads = [0.0]
        for sizes, delays in self._coarse_terms:
            felt = np.ma.masked_where(sizes <= NEUTRAL * sizes.max(), delays)
            spreads.append(float(np.ma.filled(felt.max(axis=1) - felt.min(axis=1), 0).max()))
        return max(spreads)

    def modes_needed(self, growth: float) -> int | None:
        """How many modes can have an eigenvalue right of `growth`, at most. None if over MOST_MODES."""
        amplified = np.ones(len(self.links))
        shift = 0
        if self.system.delayed:
            amplified = 2 * self._sizes(growth) / self._sizes(0)
            # A delay that varies round the edge shifts the integrals to higher modes, as it turns with s.
            shift = int(np.ceil(self._top * self._delay_spread))
        count = _FIRST_MODES
        while count + shift <= MOST_MODES:
            tails = np.array([self._tail(link, count) for link in self.links])
            if self._loop_gains(growth, amplified * tails).max() < 1:
                return count + shift
            count *= 2
        return None

    def _tail(self, link: _Link, count: int) -> float:
        """A bound on the integrals of all modes from `count` on: the root of the sum of their squares."""
        angles, distances, lengths = _around(link, self.edges, count / 2)
        weights, circumference = link.kernel.weight(distances), lengths.sum()
        ripple = weights - weights @ lengths / circumference
        integrals = _cosines(np.arange(1, count), angles) @ (ripple * lengths)
        return float(np.sqrt(max(circumference / 2 * (ripple**2 @ lengths) - integrals @ integrals, 0)))

    # The eigenvalues.

    def eigenvalues(self, modes: np.ndarray) -> list[Eigenvalue]:
        """Of these modes, by falling growth: one of each conjugate pair, without the translation's 0.

        With delays they are those right of `left`. Without, they are all that lie off the essential spectrum.
        """
        found = self._by_contours(modes) if self.system.delayed else self._by_matrices(modes)
        return sorted(found, key=lambda one: -one.value.real)

    def _by_matrices(self, modes: np.ndarray) -> list[Eigenvalue]:
        """Each link has a copy of its pathway's Y, driven by the ripple of its source."""
        size, edges = len(self.links[0].pathway.matrix), len(self.layers)
        total = size * len(self.links)
        dynamics, inlets = np.zeros((total, total)), np.zeros((total, edges))
        outlets, terms = np.zeros((len(modes), edges, total)), []
        for index, link in enumerate(self.links):
            own, pathway = slice(index * size, (index + 1) * size), link.pathway
            angles, distances, lengths = _around(link, self.edges, modes.max() / 2)
            weights = link.kernel.weight(distances)
            # On a narrow spot the weight is nearly even, and its mean would swamp the higher modes.
            integrals = _cosines(modes, angles) @ ((weights - weights.mean()) * lengths)
            integrals[modes == 0] = weights @ lengths
            dynamics[own, own] = pathway.matrix
            inlets[own, link.source] = (
                pathway.inlet[:, self.layers[link.source]] / self.steepness[link.source]
            )
            outlets[:, link.target, own] = np.outer(integrals, pathway.outlet[self.layers[link.target]])
            terms.append(_Delayed(integrals[:, None], np.zeros(1)))
        found, scale = [], self.system.fastest_rate
        for index, (mode, matrix) in enumerate(zip(modes.tolist(), dynamics + inlets @ outlets, strict=True)):
            s = np.linalg.eigvals(_deflated(matrix) if mode == 1 and self.can_translate else matrix) + 0j
            s = np.where(np.abs(s.imag) < REAL_IF_SIMPLE * scale, s.real, s)
            apart = np.abs(s[:, None] / self.system.local_rates - 1).min(axis=1) > ROOT_RESOLUTION
            s = s[apart & (s.imag >= 0)]
            is_zero = np.abs(np.linalg.det(self._characteristic(terms, index, s)[0])) < _IS_ZERO
            found += [Eigenvalue(complex(value), mode) for value in s[is_zero | (s.real > self.left)]]
        return found

    def _characteristic(
        self, terms: list[_Delayed], index: int, s: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """I - M(s) and its derivative, as (s, edges, edges), for the mode in row `index` of the terms."""
        matrix = np.tile(np.eye(len(self.layers), dtype=complex), (len(s), 1, 1))
        derivative = np.zeros_like(matrix)
        for link, (masses, delays) in zip(self.links, terms, strict=True):
            factors = np.exp(-np.outer(s, delays))
            integral, slope = factors @ masses[index], -factors @ (delays * masses[index])
            gain, gain_slope = self._transfer(link, s)
            matrix[:, link.target, link.source] -= gain * integral
            derivative[:, link.target, link.source] -= gain * slope + gain_slope * integral
        return matrix, derivative

    def _by_contours(self, modes: np.ndarray) -> list[Eigenvalue]:
        terms = [self._delayed_terms(link, modes) for link in self.links]
        spacing = 1 / self._longest_delay if self._longest_delay else np.inf
        found = []
        for index, mode in enumerate(modes.tolist()):

            def evans(s: np.ndarray, index: int = index) -> tuple[np.ndarray, np.ndarray]:
                return _determinant(*self._characteristic(terms, index, s))

            function = evans
            if mode == 1 and self.can_translate:
                function = _over_s(evans, min(-self.system.essential, spacing) / 4)  # type: ignore[assignment]
            zeros = upper_zeros(_with_log_slope(function), self.left, self._right, self._top, spacing)
            found += [Eigenvalue(value, mode) for value in zeros]
        return found

    def _delayed_terms(self, link: _Link, modes: np.ndarray) -> _Delayed:
        """Each node's mass is shared out among a few delays, by interpolating exp(-s delay) between them."""
        from scipy.sparse import coo_array

        fastest = max(self._top, min(self._right, 4 * self._top))
        coarse = self._coarse_terms[self.links.index(link)][1]
        panels = int(np.clip(fastest * np.ptp(coarse, axis=0).max(), 8, 64))
        turns = modes.max() / 2 + fastest * self._delay_spread / 4
        angles, masses, delays = self._masses_and_delays(link, turns, panels)
        choice, node = np.nonzero(masses)
        masses, delays = masses[choice, node], delays[choice, node]
        if len(distinct := np.unique(delays)) <= _DELAY_NODES:
            nodes, columns, shares = distinct, distinct.searchsorted(delays)[:, None], np.ones((len(node), 1))
        else:
            count = int(np.ceil(fastest * np.ptp(delays) / 2))
            unit, width = gauss(_DELAY_NODES)[0], np.ptp(delays) / count
            place = (delays - delays.min()) / width
            panel = np.minimum(place.astype(int), count - 1)
            nodes = delays.min() + width * (np.arange(count)[:, None] + unit).ravel()
            columns = panel[:, None] * _DELAY_NODES + np.arange(_DELAY_NODES)
            shares = lagrange(unit, place - panel)
        entries = (masses[:, None] * shares).ravel(), (columns.ravel(), np.repeat(node, shares.shape[1]))
        shared_out = coo_array(entries, shape=(len(nodes), len(angles))).tocsr()
        return _Delayed((shared_out @ _cosines(modes, angles).T).T, nodes)


def _deflated(matrix: np.ndarray) -> np.ndarray:
    """A singular matrix without its null vector. A second 0, as at the onset of drift, stays accurate."""
    others = np.linalg.svd(matrix)[2][:-1]
    return others @ matrix @ others.T


def _determinant(matrices: np.ndarray, derivatives: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The determinants and their derivatives: each row is differentiated in turn."""
    rows = np.eye(matrices.shape[-1], dtype=bool)[:, :, None]
    slopes = np.sum([np.linalg.det(np.where(row, derivatives, matrices)) for row in rows], axis=0)
    return np.linalg.det(matrices), slopes


def _over_s(function: Analytic, radius: float) -> Analytic:
    """f / s and its derivative, from those of an f with f(0) = 0. Near 0 it is a Taylor series.

    f must be analytic to about four times `radius`, the circle from which the series is read.
    """
    points = 32
    series = np.fft.fft(function(radius * np.exp(2j * np.pi * np.arange(points) / points))[0]).real / points
    taylor = np.polynomial.Polynomial(series[1:] / radius)

    def quotient(s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        near = np.abs(s) < radius / 2
        values, slopes = function(s)
        values, slopes = values / s, (slopes - values / s) / s
        values[near], slopes[near] = taylor(s[near] / radius), taylor.deriv()(s[near] / radius) / radius
        return values, slopes

    return quotient


def _with_log_slope(function: Analytic) -> Analytic:
    def converted(s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, slopes = function(s)
        return values, slopes / values

    return converted


class SpotSpectrum(NamedTuple):
    """Eigenvalues by falling growth, as `LinearisedSpot.eigenvalues` lists them."""

    eigenvalues: list[Eigenvalue]
    #: How many modes were computed.
    modes: int
    #: No mode has an eigenvalue right of this that is not listed. Infinite if there is no such bound.
    left: float
    #: Why that is positive, if it is.
    obstacle: str = ""

    @property
    def leading(self) -> Eigenvalue | None:
        """The rightmost, if no other can lie further right, or if it shows that the spot is unstable."""
        if self.eigenvalues and self.eigenvalues[0].value.real >= min(self.left, 0):
            return self.eigenvalues[0]
        return None

    @property
    def stable(self) -> bool | None:
        growth = self.leading.value.real if self.leading else self.left
        if self.leading and growth > NEUTRAL:
            return False
        return True if growth < -NEUTRAL and self.left < 0 else None


def spot_spectrum(spot: LinearisedSpot, least_modes: int = 0) -> SpotSpectrum:
    """The leading eigenvalue, every unstable one, and the others of the modes that were needed for that."""
    if not spot.links:  # Its inputs alone hold it.
        return SpotSpectrum([], least_modes, spot.left)
    count = max(least_modes, _FIRST_MODES)
    try:
        found = spot.eigenvalues(np.arange(count))
        left = max([spot.left, *(min(one.value.real, -abs(spot.left) / 100) for one in found)])
        needed = spot.modes_needed(left)
        if needed is None:
            return SpotSpectrum(found, count, np.inf, f"modes beyond {MOST_MODES} may grow")
        if needed > count:
            found += spot.eigenvalues(np.arange(count, needed))
    except ComputationError as error:
        return SpotSpectrum([], 0, np.inf, str(error))
    obstacle = "long delays make too many eigenvalues to count" if left > 0 else ""
    return SpotSpectrum(sorted(found, key=lambda one: -one.value.real), max(count, needed), left, obstacle)
