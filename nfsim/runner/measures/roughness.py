"""Which tracks noise drives directly, and how fast their variance grows at each step.

Only such a *rough* track wanders between the steps. One that noise reaches through another equation has a
slope, and keeps close to the line that joins them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nfsim.model import Model, Node, make, walk
from nfsim.model.equations import Equations
from nfsim.model.language import CONSTANT, OF_TIME
from nfsim.model.nodes import substitute
from nfsim.model.pointwise import Values, derivative
from nfsim.runner.measures.switches import Tracks

#: Where the equations do not give a track's variance, it is estimated from this many steps. That leaves the
#: size of the noise in doubt by a sixth, but biased by only 1%.
_STEPS_AVERAGED = 32
#: Steps are compared across stops, where the drift may jump, only if fewer than this many others are left.
_FEWEST_AVERAGED = 8
#: How many rows of the steps before it a step's variance depends on. A stop after each would double them.
ROWS_NEEDED = 2 * (_STEPS_AVERAGED + 4)


@dataclass(frozen=True)
class RoughTracks:
    """What the equations alone say. A *basic* track is one that is no formula of the others."""

    #: The term that each basic track records, to its `track` node.
    recorded: Mapping[Node, Node]
    #: The rough tracks that are not basic: each `track` node, to its formula of the basic ones.
    formulas: Mapping[Node, Node]
    #: The rough tracks that are basic.
    names: tuple[str, ...]
    #: For those that are scalar variables, the factor of each noise, where it is a formula of the tracks.
    factors: Mapping[str, Mapping[str, Node]]


def is_rough(term: Node, equations: Equations) -> bool:
    """For a term of the variables."""
    return any(node.op == "var" and node.ref in equations.noise_terms for node in walk(term))


@lru_cache(maxsize=64)
def rough_tracks(equations: Equations) -> RoughTracks:
    recorded: dict[Node, Node] = {}
    formulas, names = {}, []
    for name, term in equations.tracks.items():
        track, formula = make("track", ref=name), substitute(term, recorded)
        is_basic = not formula.ops <= CONSTANT | {"track", "time"}
        if is_basic:
            recorded[term] = track
        if is_rough(term, equations):
            if is_basic:
                names.append(name)
            else:
                formulas[track] = formula
    factors = {}
    for name in names:
        if name in equations.noise_terms:
            term = substitute(equations.noise_terms[name], recorded)
            if term.ops <= OF_TIME | {"track", "noise"}:
                factors[name] = {
                    node.ref: derivative(term, node) for node in walk(term) if node.op == "noise"
                }
    return RoughTracks(recorded, formulas, tuple(names), factors)


class Covariances:
    """Call it on two rough tracks for the covariance per unit time of their increments, in each step.

    Each value depends on its own step and those before it alone, so it is the same however a run is cut.
    """

    def __init__(self, model: Model, steps: Tracks) -> None:
        self._model, self._steps = model, steps
        self._factors = rough_tracks(model.structure).factors
        self._known: dict[frozenset[str], np.ndarray] = {}

    def __call__(self, a: str, b: str) -> np.ndarray:
        key = frozenset((a, b))
        if key not in self._known:
            method = self._exact if key <= self._factors.keys() else self._estimated
            self._known[key] = method(a, b)
        return self._known[key]

    def _exact(self, a: str, b: str) -> np.ndarray:
        """The sum over the noises of the product of their factors, at the step's start as Ito has it."""
        model, t = self._model, self._steps["t"]

        def leaf(node: Node) -> Values:
            if node.op == "track":
                return self._steps[node.ref][:-1]
            # No step holds an input's edge, so its middle is safely on the right side of each.
            return model.clock(node, (t[:-1] + t[1:]) / 2)

        total = np.zeros(len(t) - 1)
        for noise, factor in self._factors[a].items():
            if noise in self._factors[b]:
                correlation = model.inputs[noise].correlation
                variance = float(correlation({})) if correlation else 1.0
                total += variance * model.compute(factor, leaf) * model.compute(self._factors[b][noise], leaf)
        return total

    def _estimated(self, a: str, b: str) -> np.ndarray:
        lengths = np.diff(self._steps["t"])
        changes = [np.diff(self._steps[name]) for name in dict.fromkeys((a, b))]
        covariances, counts = _covariances(changes, lengths)
        is_step = lengths > 0
        is_scarce = is_step & (counts < _FEWEST_AVERAGED)
        if is_scarce.any() and not is_step.all():
            across_stops, _ = _covariances([change[is_step] for change in changes], lengths[is_step])
            covariances[is_scarce] = across_stops[is_scarce[is_step]]
        return covariances


def _covariances(changes: list[np.ndarray], lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the changes of one track, or of two, in steps of these lengths. Also how many terms each averages.

    A step of length 0 is a stop, and no term reaches across one.
    """
    shocks = [_shocks(change, lengths) for change in changes]
    if len(shocks) == 1:
        return _bipower_variation(shocks[0])
    first, second = shocks
    (of_sum, counts), (of_difference, _) = map(_bipower_variation, (first + second, first - second))
    return (of_sum - of_difference) / 4, counts


def _shocks(changes: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The change of slope from the step before, scaled to the noise's variance. The drift cancels."""
    with np.errstate(all="ignore"):
        shocks = np.diff(changes / lengths) / np.sqrt(1 / lengths[1:] + 1 / lengths[:-1])
    return np.append(np.nan, shocks)[: len(lengths)]


def _bipower_variation(shocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """pi / 2 times the running mean of |z[i]| |z[i - 2]|, which are independent, and the count in each mean.

    That estimates the variance of z. Unlike the mean of z^2 it hardly feels a hop of a position.
    """
    products = np.full(len(shocks), np.nan)
    products[2:] = np.abs(shocks[2:] * shocks[:-2])
    known, ones = np.isfinite(products), np.ones(_STEPS_AVERAGED)
    sums, counts = (np.convolve(z, ones)[: len(z)] for z in (np.where(known, products, 0.0), known))
    return np.pi / 2 * sums / np.maximum(counts, 1), counts
