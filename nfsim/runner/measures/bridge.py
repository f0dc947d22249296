"""When a rough track passes a threshold, counting the passages that fall between two steps.

Looking at the steps alone misses those, and makes a first passage late by O(sqrt(dt)). Given its ends, a step
of the path is a Brownian bridge. Let them lie at the distances a and b from the threshold, and let s^2 be the
variance of the step.

- With both ends on one side, the bridge crosses and returns with the probability exp(-2 a b / s^2). A draw
  decides whether it did.
- Given that it crosses, it first does so on average after this share of the step, which is the time reported:
  sqrt(pi / 2) (a / s) erfcx((a + b) / (s sqrt 2)). For small s it is a / (a + b), as on a straight line.

Where the condition is not linear in the tracks, as sigmoid(30 u) > 0.5 is not, its slope says little of how
far off the threshold lies. There a and b are sought along the noise, so that it is passed when u > 0 is.

This is exact for a constant drift and noise, and otherwise leaves an error of O(dt). The draws are apart from
those of the path. All thresholds share the draw of a step, so that a higher one is never passed without a
lower.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache, partial
from itertools import pairwise

import numpy as np

from nfsim.model import Model, Node, make, walk
from nfsim.model.equations import Equations
from nfsim.model.nodes import negative
from nfsim.model.pointwise import derivative, is_linear_in, is_pointwise, switches_of
from nfsim.numerics.bisection import bisect
from nfsim.numerics.piecewise import interpolate
from nfsim.runner.measures.roughness import Covariances, rough_tracks
from nfsim.runner.measures.series import SAME_TIME
from nfsim.runner.measures.switches import Evaluate, Tracks, replace_terms, terms_of
from nfsim.runner.measures.timeline import Timeline

#: The comparisons with a threshold, and the sign of their level (left minus right) where they hold.
_SIDES = {">": 1.0, ">=": 1.0, "H": 1.0, "<": -1.0, "<=": -1.0}
#: At a passage the tracks are put beyond the threshold by this share of a step's noise, so that it holds.
_BEYOND = 1e-9
#: A curved threshold is sought at these distances, in deviations of a step's noise. None reaches further.
_DISTANCES_TRIED = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
#: It is then located to 2^-this of the gap between two of them.
_HALVINGS = 14
#: Enough to reach it from there, or from the straight line through a step with little noise.
_NEWTON_STEPS = 4
#: A step's time depends on the run's end in its last few bits. A draw must not, so these are rounded off.
_ROUNDED_BITS = np.uint64(16)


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
    """The derivative of the comparison's level by each rough track that it reads. That of sign(p) is 0.

    What it reads through another comparison does not count, since that one has passages of its own.
    """
    level = _level(comparison)
    read = walk(level, lambda node: is_pointwise(node) and node.op not in _SIDES)
    tracks = {name: make("track", ref=name) for name in rough_tracks(equations).names}
    return {name: derivative(level, track) for name, track in tracks.items() if track in read}


@lru_cache(maxsize=256)
def _is_linear(comparison: Node, equations: Equations) -> bool:
    """Whether its level is linear in the rough tracks."""
    varied = {make("track", ref=name) for name in rough_tracks(equations).names}
    for node in terms_of(_level(comparison)):
        are_varied = [arg in varied for arg in node.args]
        if any(are_varied) and is_pointwise(node):
            if not is_linear_in(node, are_varied):
                return False
            varied.add(node)
    return True


class Bridge:
    """The passages of one path. `steps` has `t` and each track, and `seed` is that of the run."""

    def __init__(self, model: Model, steps: Tracks, seed: Sequence[int], value: Evaluate) -> None:
        self._model, self._steps, self._seed, self._value = model, steps, seed, value
        self._covariances = Covariances(model, steps)
        self._found: dict[Node, Timeline] = {}

    @cached_property
    def _key(self) -> np.ndarray:
        return np.random.SeedSequence(list(self._seed)).generate_state(1, np.uint64)

    def timeline(self, comparison: Node) -> Timeline:
        if comparison not in self._found:
            with np.errstate(all="ignore"):
                self._found[comparison] = self._passages(comparison)
        return self._found[comparison]

    def _passages(self, comparison: Node) -> Timeline:
        t = self._steps["t"]
        lengths = np.diff(t)
        # The two rows of a stop lie on either side of what jumps there.
        at_stop = np.concatenate([[0], lengths == 0, [0]])
        beside = t * (1 + SAME_TIME * (at_stop[:-1] - at_stop[1:]))

        def at_steps(node: Node) -> np.ndarray:
            return np.broadcast_to(self._value(node, beside, self._steps), t.shape)

        states, distances = at_steps(comparison), np.abs(at_steps(_level(comparison)))
        a, b, before, after = distances[:-1], distances[1:], states[:-1], states[1:]
        if _is_linear(comparison, self._model.structure):
            gradient = _gradient(comparison, self._model.structure)
            slopes = {name: at_steps(node)[:-1] for name, node in gradient.items()}
            rates = sum(slopes[j] * slopes[k] * self._covariances(j, k) for j in slopes for k in slopes)
            variances = np.fmax(rates * lengths, 0.0)
        else:
            from_start, from_end = (self._distances(comparison, beside, end) for end in (0, 1))
            # Beyond the reach of the noise, a step is a straight line.
            is_near = np.isfinite(from_start + from_end)
            a, b = np.where(is_near, from_start, a), np.where(is_near, from_end, b)
            variances = is_near.astype(float)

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
        return Timeline.of(times, values)

    def _distances(self, comparison: Node, times: np.ndarray, end: int) -> np.ndarray:
        """From the start (0) or the end (1) of each step to the threshold, in deviations of its noise."""
        steps = np.arange(len(times) - 1)
        rows = slice(end, end + len(steps))
        tracks = {name: self._steps[name][rows] for name in self._model.tracks}
        moves = self._likeliest_moves(comparison, steps, times[rows], tracks)
        _, beyond = self._moves_to_threshold(comparison, times[rows], tracks, moves)
        return np.abs(beyond)

    def _likeliest_moves(
        self, comparison: Node, steps: np.ndarray, times: np.ndarray, tracks: Tracks
    ) -> dict[str, np.ndarray]:
        """One deviation of each of these steps' noise, in the direction that raises the level most.

        With the level's gradient g and a step's covariance C, it is C g / sqrt(g C g), for each rough track.
        """
        equations, t = self._model.structure, self._steps["t"]
        slopes = {j: self._value(node, times, tracks) for j, node in _gradient(comparison, equations).items()}
        # A rate that has saturated has a tiny slope, or none. Then any direction will do.
        steepest = sum(np.abs(slope) for slope in slopes.values())
        slopes = {j: np.where(steepest > 0, slope / steepest, 1.0) for j, slope in slopes.items()}
        moves = {
            j: sum(self._covariances(j, k)[steps] * slopes[k] for k in slopes)
            for j in rough_tracks(equations).names
        }
        scale = np.sqrt((t[steps + 1] - t[steps]) / sum(slopes[j] * moves[j] for j in slopes))
        return {j: np.nan_to_num(move * scale, posinf=0.0, neginf=0.0) for j, move in moves.items()}

    def _moves_to_threshold(
        self, comparison: Node, times: np.ndarray, tracks: Tracks, moves: Mapping[str, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The multiples of `moves` just short of the nearest threshold and just beyond it. NaN if far."""
        states = np.broadcast_to(self._value(comparison, times, tracks), times.shape)
        read = [node.ref for node in terms_of(comparison) if node.op == "track"]

        def has_changed(which: np.ndarray, multiples: np.ndarray | float) -> np.ndarray:
            moved = {name: tracks[name][which] for name in read}
            moved |= {name: moved[name] + multiples * moves[name][which] for name in read if name in moves}
            return np.abs(self._value(comparison, times[which], moved) - states[which]) > 0

        inner, outer = np.full((2, len(times)), np.nan)
        unfound = np.arange(len(times))
        for near, far in pairwise((0.0, *_DISTANCES_TRIED)):
            for sign in (1, -1):
                changed = has_changed(unfound, sign * far)
                inner[unfound[changed]], outer[unfound[changed]] = sign * near, sign * far
                unfound = unfound[~changed]
        found = np.flatnonzero(~np.isnan(outer))
        inner[found], outer[found] = bisect(
            partial(has_changed, found), inner[found], outer[found], _HALVINGS
        )
        return inner, outer

    def tracks_at(self, times: np.ndarray) -> dict[str, np.ndarray]:
        """On straight lines between the steps, but at the threshold where a time is that of a passage."""
        t, rough = self._steps["t"], rough_tracks(self._model.structure)
        tracks = {name: interpolate(t, self._steps[name], times, 1) for name in self._model.tracks}
        for comparison, timeline in self._found.items():
            which = np.flatnonzero(np.isin(times, timeline.times[1:]) & ~np.isin(times, t))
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
        gradient = _gradient(comparison, self._model.structure)
        steps = np.searchsorted(self._steps["t"], times) - 1
        states = self._found[comparison].at(times)
        side = _SIDES[comparison.op] * (2 * states - 1)
        moves = self._likeliest_moves(comparison, steps, times, tracks)

        def move(multiples: np.ndarray) -> None:
            for j in moves:
                tracks[j] = tracks[j] + np.nan_to_num(multiples, posinf=0.0, neginf=0.0) * moves[j]

        if not _is_linear(comparison, self._model.structure):
            short, beyond = self._moves_to_threshold(comparison, times, tracks, moves)
            move(np.where(self._value(comparison, times, tracks) == states, short, beyond))
        for _ in range(_NEWTON_STEPS):
            slopes = {j: self._value(node, times, tracks) for j, node in gradient.items()}
            rise = sum(slopes[j] * moves[j] for j in slopes)
            rounding = 8 * np.finfo(float).eps * sum(np.abs(slopes[j] * tracks[j]) for j in slopes)
            aim = side * (_BEYOND * np.abs(rise) + rounding)
            miss = aim - self._value(_level(comparison), times, tracks)
            if not (np.abs(miss) > np.abs(aim) / 2).any():
                return
            move(miss / rise)


def _share_per_distance(distance: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The mean share of its step before a passage, over a. `distance` is a + b."""
    if not len(distance):
        return distance
    from scipy.special import erfcx

    share = np.sqrt(np.pi / 2 / variance) * erfcx(distance / np.sqrt(2 * variance))
    return np.nan_to_num(np.where(variance > 0, share, 1 / distance), posinf=0.0)


def _exponentials(key: np.ndarray, times: np.ndarray) -> np.ndarray:
    """A draw of mean 1 for each time, from the key and that time alone: two rounds of SplitMix64's mixer."""
    half = np.uint64(1) << (_ROUNDED_BITS - np.uint64(1))
    bits = (np.ascontiguousarray(times).view(np.uint64) + half) >> _ROUNDED_BITS << _ROUNDED_BITS
    for _ in range(2):
        bits = bits + key
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits ^= bits >> np.uint64(31)
    return -np.log(((bits >> np.uint64(11)) + 1.0) / 2**53)
