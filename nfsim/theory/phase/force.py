"""R(p, t): by how much an input changes the speed of a wave whose edge is at p."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import legendre

from nfsim.model import Node, make, walk
from nfsim.model.formula import AtCoordinates
from nfsim.model.pointwise import Values
from nfsim.numerics.adaptive_panels import integrate
from nfsim.numerics.quadrature import gauss
from nfsim.theory.phase.curves import CURVE_TOLERANCE, joint_bounds
from nfsim.theory.phase.features import centre_lines, fine_mesh, shapes_in
from nfsim.theory.phase.operators import OnWave
from nfsim.theory.phase.perturbation import OF_PULSES, WeighedTerm, state_parts

#: Of the integrals of moduli, which have kinks, and only say whether an input is weak.
_ROUGH_TOLERANCE = 1e-3
#: The input is read this many kernel lengths to either side of a cut, on which it may jump.
_BESIDE_CUT = 1e-7
#: Gauss's rule of this order is exact for the product of two Chebyshev series.
_ORDER = 20
_TO_LAST_COEFFICIENTS = np.linalg.inv(legendre.legvander(2 * gauss(_ORDER)[0] - 1, _ORDER - 1))[-2:].T
#: Its error is about the square of the last coefficients, which may be this share of the integral.
_LAST_COEFFICIENTS = 1e-6


class Force:
    """The sum of some terms. For an `instant` force, that of an impulse, R is the jump of the position."""

    def __init__(self, on_wave: OnWave, terms: Sequence[WeighedTerm], instant: bool = False) -> None:
        self.wave = on_wave.wave
        self.terms = [TermOnWave(on_wave, term, instant) for term in terms]

    def __call__(self, p: np.ndarray, t: np.ndarray, during: float) -> np.ndarray:
        """R at each position and time. Flashes are as they are at the time `during`."""
        return sum((term.weighed(p, t, during) for term in self.terms), np.zeros(p.size))

    def modulus(self, p: np.ndarray, t: np.ndarray, during: float) -> np.ndarray:
        """What R would be if no part of the input pushed against another."""
        return sum((term.weighed(p, t, during, absolute=True) for term in self.terms), np.zeros(p.size))

    def ceiling(self, p: np.ndarray, t: np.ndarray, during: float) -> float:
        """R at one position and time, if the input were everywhere as large as it is nearby."""
        return sum(term.ceiling(p, t, during) for term in self.terms)

    def cuts(self, lo: float, hi: float, t: float) -> np.ndarray:
        """The places x from lo to hi, or on a whole ring, between which the input is smooth at this time."""
        shapes = [shape for term in self.terms for shape in term.shapes if shape]
        rows = [shape.cuts(np.array([lo]), np.array([hi]), np.array([t]), t)[0] for shape in shapes]
        return np.unique(np.concatenate([[], *rows]))

    def felt_at(self, count: int) -> np.ndarray:
        """Places y of the wave's frame, as dense as it is sensitive: about `count` for each term."""
        return np.unique(np.concatenate([[], *(term.functional.quantiles(count) for term in self.terms)]))


class TermOnWave:
    """One term, with the values on the wave of whatever it reads of the state."""

    def __init__(self, on_wave: OnWave, term: WeighedTerm, instant: bool = False) -> None:
        self.model, self.wave = on_wave.model, on_wave.wave
        self.functional, self.source, self.variable = term
        self.state = {part: on_wave.curve(part) for part in state_parts(self.source)}
        self.shapes = list(shapes_in(self.model, self.source, instant))
        self._order = walk(self.source, lambda node: node not in self.state)
        self._lines = centre_lines(self.source, "axis") if None in self.shapes else []
        self._of_pulses = lru_cache(maxsize=1)(self._clocks)

    def _clocks(self, during: float) -> dict[Node, Values]:
        return {node: self.model.clock(node, during) for node in self._order if node.op in OF_PULSES}

    @cached_property
    def bounds(self) -> np.ndarray:
        """Places y between which the density and the state are smooth."""
        own, period = self.functional.bounds, self.wave.period
        others = [curve.bounds for curve in self.state.values()]
        if None in self.shapes:
            # Nothing tells where this input has its features, so the panels are fine wherever it is felt.
            core = self.functional.quantiles(1000)
            others += [fine_mesh(self.wave.axis, *own[[0, -1]]), fine_mesh(self.wave.axis, *core[[0, -1]])]
        return joint_bounds([own, *others], own[0], own[-1], period)

    def values(self, y: np.ndarray, p: np.ndarray, t: np.ndarray, during: float) -> np.ndarray:
        """The source at places (rows, nodes), each row within one panel, for each row's position and time."""
        known: dict[Node, Values] = {part: curve.on_panels(y) for part, curve in self.state.items()}
        known |= self._of_pulses(during)
        for node in self._order:
            if node.op == "axis":
                known[node] = self.wave.wrapped(y + p[:, None])
            elif node.op == "time":
                known[node] = t[:, None]
        interpreter = AtCoordinates(self.model.params, self.model.spec.data, known)
        interpreter.compute(self._order)
        return np.broadcast_to(known[self.source], y.shape)

    def weighed(self, p: np.ndarray, t: np.ndarray, during: float, absolute: bool = False) -> np.ndarray:
        """functional(source) for each position and time, or the same with the moduli of both."""
        functional, density, total = self.functional, self.functional.density, np.zeros(p.size)
        for place, mass in zip(functional.places, functional.masses, strict=True):
            part = mass * self.values(np.full((p.size, 1), place), p, t, during)[:, 0]
            total += np.abs(part) if absolute else part
        if density is None:
            return total

        def integrand(row: np.ndarray, y: np.ndarray) -> np.ndarray:
            product = density.on_panels(y) * self.values(y, p[row], t[row], during)
            return np.abs(product) if absolute else product

        bounds = self._joint_bounds(p, t, during)
        if absolute:
            return total + integrate(integrand, bounds, _ROUGH_TOLERANCE)
        if None in self.shapes or (quick := _by_gauss(integrand, bounds)) is None:
            return total + integrate(integrand, bounds, CURVE_TOLERANCE)
        return total + quick

    def ceiling(self, p: np.ndarray, t: np.ndarray, during: float) -> float:
        if self.functional.density is None:
            return 0.0
        beside = _BESIDE_CUT * self.wave.kernel_length * np.array([[-1], [1]])
        y = (self._joint_bounds(p, t, during) + beside).reshape(-1, 1)
        values = self.values(y, np.repeat(p, y.size), np.repeat(t, y.size), during)
        return float(np.abs(self.functional.point_rule[1]).sum() * np.abs(values).max())

    def _zero_of(self, level: Node, slope: Node, p: np.ndarray, t: np.ndarray, during: float) -> np.ndarray:
        """A column of the places x at which a level that is linear in x is 0."""
        x = self.wave.wrapped(p)

        def leaf(node: Node) -> Values:
            return x if node.op == "axis" else self.model.clock(node, t if node.op == "time" else during)

        zeros = x - self.model.compute(make("/", level, slope), leaf)
        return np.where(np.isfinite(zeros), zeros, x)[:, None]

    def _joint_bounds(self, p: np.ndarray, t: np.ndarray, during: float) -> np.ndarray:
        """A row for each position and time, of places y between which the whole integrand is smooth."""
        fixed, period = self.bounds, self.wave.period
        lo, hi = fixed[0], fixed[-1]
        cuts = [shape.cuts(lo + p, hi + p, t, during) for shape in self.shapes if shape]
        cuts += [self._zero_of(level, slope, p, t, during) for level, slope in self._lines]
        if period:
            cuts.append(np.full((p.size, 1), self.wave.axis.lo))  # an input may jump where the ring closes
        moving = np.column_stack([np.zeros((p.size, 0)), *cuts]) - p[:, None]
        moving = lo + (moving - lo) % period if period else moving.clip(lo, hi)
        return np.sort(np.column_stack([np.tile(fixed, (p.size, 1)), moving]))


def _by_gauss(f: Callable[[np.ndarray, np.ndarray], np.ndarray], bounds: np.ndarray) -> np.ndarray | None:
    """As `integrate`, in one pass, if f is smooth between the bounds. Otherwise None.

    Its nodes keep clear of the bounds, which lie on the input's jumps only to within rounding.
    """
    unit_nodes, unit_weights = gauss(_ORDER)
    lengths = np.diff(bounds)
    row, panel = np.nonzero(lengths)
    lengths = lengths[row, panel, None]
    values = f(row, bounds[row, panel, None] + lengths * unit_nodes) * lengths
    magnitude = np.bincount(row, np.abs(values) @ unit_weights).max()
    if not np.abs(values @ _TO_LAST_COEFFICIENTS).max() <= _LAST_COEFFICIENTS * magnitude:
        return None
    return np.bincount(row, values @ unit_weights, len(bounds))
