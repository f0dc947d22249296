"""When a rough track passes a threshold, counting the passages that fall between two steps.

Looking at the steps alone misses those, and makes a first passage late by O(sqrt(dt)). Given its ends, a step
of the path is a Brownian bridge. Let them lie at the distances a and b from the threshold, and let s^2 be the
variance of the step.

- With both ends on one side, the bridge crosses and returns with the probability exp(-2 a b / s^2). A draw
  decides whether it did.
- Given that it crosses, it first does so on average after this share of the step, which is the time reported:
  sqrt(pi / 2) (a / s) erfcx((a + b) / (s sqrt 2)). For small s it is a / (a + b), as on a straight line.

This is exact for a constant drift and noise, and otherwise leaves an error of O(dt). The draws are apart from
those of the path. All thresholds share the draw of a step, so that a higher one is never passed without a
lower.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nfsim.model import Model, Node, make
from nfsim.model.equations import Equations
from nfsim.model.nodes import ZERO, negative
from nfsim.model.pointwise import derivative, switches_of
from nfsim.numerics.piecewise import interpolate
from nfsim.runner.measures.roughness import Covariances, rough_tracks
from nfsim.runner.measures.series import SAME_TIME
from nfsim.runner.measures.switches import Evaluate, Tracks, replace_terms, terms_of
from nfsim.runner.measures.timeline import Timeline

#: The comparisons with a threshold, and the sign of their level (left minus right) where they hold.
_SIDES = {">": 1.0, ">=": 1.0, "H": 1.0, "<": -1.0, "<=": -1.0}
#: At a passage the tracks are put beyond the threshold by this share of a step's noise, so that it holds.
_BEYOND = 1e-9
#: Enough to reach a curved threshold from within a step's noise of it.
_NEWTON_STEPS = 4


@lru_cache(maxsize=256)
def with_passages(condition: Node, equations: Equations) -> Node:
    """The condition with a `passage` node, whose ref is the comparison, for each that reads a rough track."""
    condition = replace_terms(condition, rough_tracks(equations).formulas)
    comparisons = [node for node in terms_of(condition) if node.op in _SIDES and _gradient(node, equations)]
    return replace_terms(condition, {node: _as_passages(node, equations) for node in comparisons})


def _as_passages(comparison: Node, equations: Equations) -> Node:
    """abs(z) > c has two thresholds, and one step may pass both. So it is z > c or -z > c."""
    for index, side in enumerate(comparison.args):
        if side.op == "abs" and comparison.op != "H":
            halves = []
            for z in (side.args[0], negative(side.args[0])):
                args = [z if i == index else arg for i, arg in enumerate(comparison.args)]
                halves.append(_as_passages(make(comparison.op, *args), equations))
            is_outside = (_SIDES[comparison.op] > 0) == (index == 0)
            return make("or" if is_outside else "and", *halves)
    return make("passage", ref=comparison)


def _level(comparison: Node) -> Node:
    return switches_of(comparison)[0].level(*comparison.args)


@lru_cache(maxsize=256)
def _gradient(comparison: Node, equations: Equations) -> dict[str, Node]:
    """The derivative of the comparison's level by each rough track that it depends on."""
    level = _level(comparison)
    slopes = {name: derivative(level, make("track", ref=name)) for name in rough_tracks(equations).names}
    return {name: slope for name, slope in slopes.items() if slope is not ZERO}


@dataclass(frozen=True, eq=False)
class _Passages:
    timeline: Timeline
    #: The variance of the level in each step.
    variances: np.ndarray


class Bridge:
    """The passages of one path. `steps` has `t` and each track, and `seed` is that of the run."""

    def __init__(self, model: Model, steps: Tracks, seed: Sequence[int], value: Evaluate) -> None:
        self._model, self._steps, self._value = model, steps, value
        self._key = np.random.SeedSequence(list(seed)).generate_state(1, np.uint64)
        self._covariances = Covariances(model, steps)
        self._found: dict[Node, _Passages] = {}

    def timeline(self, comparison: Node) -> Timeline:
        if comparison not in self._found:
            with np.errstate(all="ignore"):
                self._found[comparison] = self._passages(comparison)
        return self._found[comparison].timeline

    def _passages(self, comparison: Node) -> _Passages:
        t = self._steps["t"]
        lengths = np.diff(t)
        # The two rows of a stop lie on either side of what jumps there.
        at_stop = np.concatenate([[0], lengths == 0, [0]])
        beside = t * (1 + SAME_TIME * (at_stop[:-1] - at_stop[1:]))

        def at_steps(node: Node) -> np.ndarray:
            return np.broadcast_to(self._value(node, beside, self._steps), t.shape)

        states, distances = at_steps(comparison), np.abs(at_steps(_level(comparison)))
        slopes = {
            name: at_steps(node)[:-1] for name, node in _gradient(comparison, self._model.structure).items()
        }
        rates = sum(slopes[j] * slopes[k] * self._covariances(j, k) for j in slopes for k in slopes)
        variances = np.fmax(rates * lengths, 0.0)
        a, b, before, after = distances[:-1], distances[1:], states[:-1], states[1:]

        seen = np.flatnonzero(np.abs(after - before) > 0)
        hidden = np.flatnonzero(
            (after == before) & (2 * a * b < variances * _exponentials(self._key, t[:-1]))
        )
        crossed = np.concatenate([seen, hidden])
        pace = lengths[crossed] * _share_per_distance((a + b)[crossed], variances[crossed])
        passes = np.minimum(t[crossed] + a[crossed] * pace, t[crossed + 1])
        returns = np.maximum(t[hidden + 1] - b[hidden] * pace[len(seen) :], passes[len(seen) :])

        # In each step come its first row, its passage and its return, in that order.
        order = np.argsort(np.concatenate([np.arange(len(t)), crossed + 0.3, hidden + 0.6]), kind="stable")
        times = np.concatenate([t, passes, returns])[order]
        values = np.concatenate([states, 1 - before[crossed], before[hidden]])[order]
        return _Passages(Timeline.of(times, values), variances)

    def tracks_at(self, times: np.ndarray) -> dict[str, np.ndarray]:
        """On straight lines between the steps, but at the threshold where a time is that of a passage."""
        t, rough = self._steps["t"], rough_tracks(self._model.structure)
        tracks = {name: interpolate(t, self._steps[name], times, 1) for name in self._model.tracks}
        for comparison, passages in self._found.items():
            which = np.flatnonzero(np.isin(times, passages.timeline.times[1:]) & ~np.isin(times, t))
            if not len(which):
                continue
            here = {name: values[which] for name, values in tracks.items()}
            with np.errstate(all="ignore"):
                self._move_to_threshold(comparison, times[which], here)
            here |= {node.ref: self._value(term, times[which], here) for node, term in rough.formulas.items()}
            for name, values in here.items():
                tracks[name][which] = values
        return tracks

    def _move_to_threshold(self, comparison: Node, times: np.ndarray, tracks: dict[str, np.ndarray]) -> None:
        """Newton's method for level = 0, in the direction in which noise is likeliest to move them."""
        equations, passages = self._model.structure, self._found[comparison]
        steps = np.searchsorted(self._steps["t"], times) - 1
        side = _SIDES[comparison.op] * (2 * passages.timeline.at(times) - 1)
        for _ in range(_NEWTON_STEPS):
            slopes = {
                j: self._value(node, times, tracks) for j, node in _gradient(comparison, equations).items()
            }
            direction = {
                j: sum(self._covariances(j, k)[steps] * slopes[k] for k in slopes)
                for j in rough_tracks(equations).names
            }
            rounding = 8 * np.finfo(float).eps * sum(np.abs(slopes[j] * tracks[j]) for j in slopes)
            aim = side * (_BEYOND * np.sqrt(passages.variances[steps]) + rounding)
            miss = aim - self._value(_level(comparison), times, tracks)
            if not (np.abs(miss) > np.abs(aim) / 2).any():
                return
            length = miss / sum(slopes[j] * direction[j] for j in slopes)
            for j, move in direction.items():
                tracks[j] = tracks[j] + np.nan_to_num(length * move, posinf=0.0, neginf=0.0)


def _share_per_distance(distance: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The mean share of its step before a passage, over a. `distance` is a + b."""
    if not len(distance):
        return distance
    from scipy.special import erfcx

    share = np.sqrt(np.pi / 2 / variance) * erfcx(distance / np.sqrt(2 * variance))
    return np.nan_to_num(np.where(variance > 0, share, 1 / distance), posinf=0.0)


def _exponentials(key: np.ndarray, times: np.ndarray) -> np.ndarray:
    """A draw of mean 1 for each time, from the key and that time alone: two rounds of SplitMix64's mixer."""
    bits = np.ascontiguousarray(times).view(np.uint64)
    for _ in range(2):
        bits = bits + key
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits ^= bits >> np.uint64(31)
    return -np.log(((bits >> np.uint64(11)) + 1.0) / 2**53)
