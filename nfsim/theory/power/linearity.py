"""Whether fluctuations are small enough for the linear theory.

Samples are drawn from the fluctuations that the theory predicts, and put through the nonlinear terms. Two
things can then go wrong. The terms' slopes, averaged over the samples, differ from those at the state, which
moves and damps the peaks (statistical linearisation). And what is left of a term beside its linear part is a
further source of power.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nfsim.model import Node, show, walk
from nfsim.model.interpreter import Interpreter
from nfsim.model.operators import VaryingDelay
from nfsim.model.pointwise import is_pointwise
from nfsim.theory.autonomous import partial
from nfsim.theory.power.chain_rule import Fields, leaves_of
from nfsim.theory.power.fluctuations import Fluctuations

#: The samples are this many, each with its negative, or as few as the second number on a large grid.
_MOST_SAMPLES, _FEWEST_SAMPLES = 256, 8
_MOST_VALUES = 1 << 18
#: The frequencies that carry the variance reach this factor beyond the slowest and the fastest mode.
_REACH = 16
_PER_OCTAVE = 2
#: About a resonance, they lie this many of its half widths from its centre.
_ABOUT_A_PEAK = np.array([-16, -8, -4, -2, -1, -0.5, 0, 0.5, 1, 2, 4, 8, 16])
#: A change below this share of a term's value is lost in rounding, and says nothing of its curvature.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Distortion:
    """The term that is least linear, and the power of its remainder as a share of its linear part's."""

    term: str
    share: float


def carrying_frequencies(eigenvalues: np.ndarray) -> np.ndarray:
    """Angular frequencies, in the model's units, whose trapezoidal rule gives a variance to some 10%."""
    sizes = np.abs(np.append(eigenvalues, 1.0))
    lo, hi = sizes.min() / _REACH, sizes.max() * _REACH
    ladder = np.geomspace(lo, hi, int(_PER_OCTAVE * np.log2(hi / lo)))
    sharp = [s for s in eigenvalues if abs(s.imag) > 2 * abs(s.real)]
    nodes = np.concatenate([ladder, *(abs(s.imag) + abs(s.real) * _ABOUT_A_PEAK for s in sharp)])
    return np.unique(nodes[nodes >= lo])


class DrawnFluctuations:
    """Fluctuations of every leaf of the equations and of `watched`, stacked along a first dimension."""

    def __init__(self, linear: Fluctuations, watched: Node, frequencies: np.ndarray) -> None:
        self.linear, self.chain = linear, linear.by_state
        self.strengths = [
            partial(root, (leaf,))
            for root in self._with_operands(list(linear.noise_terms.values()), "noise")
            for leaf in leaves_of(root, "noise")
        ]
        self.varying_delays = [
            n for n in walk([*linear.rates.values(), watched]) if n.operator is VaryingDelay
        ]
        lengths = [node.args[1] for node in self.varying_delays]
        self.roots = [*linear.rates.values(), watched, *self.strengths, *lengths]
        self.changes = self._draw(frequencies)

    @staticmethod
    def _with_operands(roots: list[Node], kind: str) -> list[Node]:
        inner = [n.args[0] for n in walk(roots) if kind in n.ops and n.args and not is_pointwise(n)]
        return list(dict.fromkeys([*roots, *inner]))

    def _draw(self, frequencies: np.ndarray) -> Fields:
        """Σ sqrt(4 df) Re(response * exp(i phase)), whose variance is the integral of the density."""
        linear, random = self.linear, np.random.default_rng(0)
        count = int(np.clip(_MOST_VALUES // linear.layout.size, _FEWEST_SAMPLES, _MOST_SAMPLES))
        bounds = np.concatenate([[0], (frequencies[1:] + frequencies[:-1]) / 2, frequencies[-1:]])
        widths = np.diff(bounds) / (2 * np.pi * linear.model.units.time)
        totals: Fields = {}
        for frequency, width in zip(frequencies, widths, strict=True):
            noises = {noise: covariance.sample(random) for noise, covariance in linear.covariances.items()}
            response = linear.resolvent.solve(1j * frequency, linear.force(noises))
            draws = np.sqrt(2 * width) * (random.normal(size=count) + 1j * random.normal(size=count))
            for leaf, z in self.chain.forward(self.roots, linear.sources(response), 1j * frequency).items():
                totals[leaf] = totals.get(leaf, 0.0) + np.multiply.outer(draws, z).real
        return {leaf: np.concatenate([z, -z]) for leaf, z in totals.items()}

    def _perturbed(self, root: Node, changes: Fields) -> Any:
        """A pointwise expression, where its leaves have changed. Other terms keep their values."""

        def varies(node: Node) -> bool:
            return is_pointwise(node) and "var" in node.ops

        inputs = [node for node in walk(root, varies) if not varies(node)]
        return Interpreter(known={n: self.linear.value(n) + changes.get(n, 0.0) for n in inputs})(root)

    def _remainder(self, root: Node) -> np.ndarray:
        linear_part = self.chain.change(root, self.changes)
        return self._perturbed(root, self.changes) - self.linear.value(root) - linear_part

    def _terms(self) -> list[Node]:
        """The expressions that are pointwise functions of the leaves."""
        inner = [leaf.args[0] for leaf in self.chain.inner_leaves(self.roots)]
        return [root for root in dict.fromkeys([*self.roots, *inner]) if "var" in root.ops]

    def worst_distortion(self, pace: float) -> Distortion:
        """A noise's strength is held against its own value, since its change is the remainder there.

        A delay that varies shifts the phase of the leading mode, whose eigenvalue has the modulus `pace`.
        """
        worst = Distortion("", 0.0)
        for delay in self.varying_delays:
            share = float(np.mean((pace * self.chain.change(delay.args[1], self.changes)) ** 2))
            if share > worst.share:
                worst = Distortion(show(delay, 60), share)
        for root in self._terms():
            value, change, left = (
                self.linear.value(root),
                self.chain.change(root, self.changes),
                self._remainder(root),
            )
            if root in self.strengths:
                left, change = left + change, value
            elif left.ndim > len(self.linear.model.grid):
                left = left - left.mean(axis=0)
            rounding = (
                max([np.max(np.abs(self.linear.value(n))) for n in walk(root, is_pointwise)]) * _ROUNDING
            )
            if np.abs(left).max() <= rounding:
                continue
            share = float(np.mean(left**2) / np.mean(change**2)) if np.any(change) else np.inf
            if not share <= worst.share:
                worst = Distortion(show(root, 60), np.inf if np.isnan(share) else share)
        return worst

    def averaged(self) -> Fluctuations:
        """The linear theory with each slope averaged over the samples, about the mean that they shift to."""
        linear, chain = self.linear, self.chain
        dimensions = len(linear.model.grid)

        def mean(values: Any) -> Any:
            return np.mean(values, axis=0) if np.ndim(values) > dimensions else values

        biases = {root: mean(self._remainder(root)) for root in self._terms()}
        unmoved = chain.forward(self.roots, linear.sources(np.zeros(linear.layout.size)), 0.0, biases)
        force = {v: chain.change(rate, unmoved) + biases.get(rate, 0.0) for v, rate in linear.rates.items()}
        shift = linear.resolvent.solve(0.0, linear.layout.pack(force)).real
        shifts = chain.forward(self.roots, linear.sources(shift), 0.0, biases)
        changes = {leaf: z + np.real(shifts[leaf]) for leaf, z in self.changes.items()}
        slopes = {partial(root, (leaf,)) for root in self._terms() for leaf in leaves_of(root, "var")}

        def value(node: Node) -> Any:
            is_slope = node in slopes or node in self.strengths
            return mean(self._perturbed(node, changes)) if is_slope else linear.value(node)

        return Fluctuations(linear.state, linear.is_uniform, value)
