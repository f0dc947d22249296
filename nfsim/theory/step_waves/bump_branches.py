"""Branches of multi-bumps, and how they join into a snake.

With a step rate, a branch ends where the profile touches the threshold away from its edges. A bump of no
width is born there, or a gap within a bump, and a branch with more bumps goes on. In turn a branch ends where
a bump or a gap closes, and one with fewer goes on.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from nfsim.model import Model
from nfsim.theory.continuation import Params, Start
from nfsim.theory.step_waves.branches import WaveProblem, family_of, sliding_start, starting_waves
from nfsim.theory.step_waves.bump_search import widest_gap
from nfsim.theory.step_waves.evans import LinearisedWave
from nfsim.theory.step_waves.search import Search
from nfsim.theory.step_waves.self_consistency import touching_places
from nfsim.theory.step_waves.stability import spectrum
from nfsim.theory.step_waves.starting_guesses import width_range
from nfsim.theory.step_waves.stimulus import Stimulus
from nfsim.theory.step_waves.stimulus_frame import resting_system
from nfsim.theory.step_waves.system import StepSystem, is_on
from nfsim.theory.step_waves.threshold_conditions import Unknown, WaveFamily
from nfsim.theory.step_waves.wave import Wave

#: A length within this factor of the narrowest that is sought is closing. A new one is born as long.
_CLOSING = 1.5
#: On a line a multi-bump is followed until a length is this many times the widest gap that is sought. Beyond,
#: an oscillating kernel gives ever fainter folds without end, which the steps would begin to pass over.
_LONGEST = 1.5


class BumpProblem(WaveProblem):
    """Waves of one shape, whose branches lead on to those of others with up to `search.bumps` in a layer."""

    def __init__(self, model: Model, family: WaveFamily, x: np.ndarray, search: Search) -> None:
        super().__init__(model, family, x)
        self.search = search
        #: By x. Each new start is compared with every point of every branch.
        self._signatures: dict[bytes, np.ndarray] = {}
        self._longest_at_start = _longest_length(family.wave(x))
        if family.shape.bumps > 1:
            self.noun = f"patterns of {family.shape.bumps} bumps"

    def _in_family(self, family: WaveFamily, x: np.ndarray) -> WaveProblem:
        return BumpProblem(self.model, family, x, self.search)

    def _wave_to_show(self, linearised: LinearisedWave) -> Wave:
        wave = linearised.wave.cut_at_widest_gaps()
        return wave if linearised.stimulus else wave.centred()

    def columns(self, x: np.ndarray, params: Params) -> dict[str, Any]:
        return super().columns(x, params) | self._wave_to_show(self._linearised(x, params)).bump_columns()

    def _inconsistency(self, linearised: LinearisedWave, params: Params) -> str | None:
        system, wave = linearised.system, linearised.wave
        if wave.shape.bumps > 1 and not wave.period:
            sought = max(widest_gap(system, wave.speed, given) for given in (None, self.search.gap))
            if _longest_length(wave) > _LONGEST * max(sought, self._longest_at_start):
                return "a bump or a gap grows far longer than the gaps that are sought (--gap)"
        return super()._inconsistency(linearised, params)

    def signature(self, x: np.ndarray) -> np.ndarray:
        key = x.tobytes()
        if key not in self._signatures:
            self._signatures[key] = self._signature(x)
        return self._signatures[key]

    def _signature(self, x: np.ndarray) -> np.ndarray:
        """That of a single bump, and each layer's lengths in a form that mirror images and turns share."""
        if self.family.shape.bumps == 1:
            return super().signature(x)
        wave = self.family.wave(x)
        unit = wave.period / wave.edges.size if wave.period else 1.0
        layers = [_invariant_lengths(wave, step) / unit for step in wave.shape.layers]
        layers.sort(key=lambda lengths: (lengths.size, lengths.sum()))
        return np.concatenate([self._signature_of(wave.cut_at_widest_gaps()), *layers])

    def sequels(self, x: np.ndarray, params: Params) -> list[Start]:
        linearised = self._linearised(x, params)
        system, wave, pinning = linearised.system, linearised.wave, linearised.stimulus
        if wave.shape.kind != "pulse":
            return []
        narrow = _CLOSING * width_range(system)[0]
        if wave.narrowest_width < narrow:
            sequel = _without_lengths_under(wave, narrow)
        else:
            sequel = _with_new_lengths(wave, touching_places(system, wave, pinning), narrow)
        if sequel is None or sequel.shape.bumps > self.search.bumps:
            return []
        sequel = sequel.cut_at_widest_gaps()
        if not pinning:
            sequel = replace(sequel, edges=sequel.edges - sequel.edges[0])
        start = _start(self.model, system, pinning, sequel, self.search)
        if sequel.edges.size < wave.edges.size:
            return [start]
        # The new length is held, and the parameter follows.
        assert isinstance(start.problem, BumpProblem)
        log_widths = np.where(start.problem.family.where(Unknown.LOG_WIDTH), start.x, np.inf)
        return [replace(start, direction=np.eye(start.x.size)[log_widths.argmin()])]


def _longest_length(wave: Wave) -> float:
    return float(max(wave.lengths_of(step).max(initial=0) for step in wave.shape.layers))


def _invariant_lengths(wave: Wave, step: int) -> np.ndarray:
    lengths = wave.lengths_of(step)
    if not wave.period:
        return np.append(lengths + lengths[::-1], np.abs(lengths - lengths[::-1])) / 2
    widths, gaps = lengths[::2], np.append(lengths[1::2], wave.period - lengths.sum())
    between_centres = gaps + (widths + np.roll(widths, -1)) / 2
    return np.sort([widths, gaps, between_centres]).ravel()


def _from_layers(wave: Wave, layers: Sequence[np.ndarray]) -> Wave | None:
    """A wave like this one, with these edges in each layer. None if there are none."""
    shape = replace(wave.shape, edge_counts=tuple(edges.size for edges in layers))
    return replace(wave, shape=shape, edges=np.concatenate(layers)) if shape.layers else None


def _without_lengths_under(wave: Wave, narrow: float) -> Wave | None:
    layers = []
    for step in range(len(wave.shape.edge_counts)):
        edges, closing = wave.edges_of(step), np.flatnonzero(wave.lengths_of(step) < narrow)
        if np.any(np.diff(closing) == 1):  # Three edges meet, and it is not plain what is left.
            return None
        layers.append(np.delete(edges, np.append(closing, closing + 1)))
    return _from_layers(wave, layers)


def _with_new_lengths(wave: Wave, touching: Sequence[tuple[int, float]], length: float) -> Wave | None:
    """With a pair of edges about each of these places, which are given with their steps."""
    layers = [wave.edges_of(step) for step in range(len(wave.shape.edge_counts))]
    for step, place in touching:
        if is_on(wave.shape.firing_left, step):  # Gaps in an endless active state are not sought.
            return None
        edges = layers[step]
        if wave.period and edges.size:
            place = edges[0] - (edges[0] - place) % wave.period
        layers[step] = np.sort(np.append(edges, [place - length / 2, place + length / 2]))[::-1]
    return _from_layers(wave, layers) if touching else None


def _start(model: Model, system: StepSystem, pinning: Stimulus | None, wave: Wave, search: Search) -> Start:
    family = family_of(system, wave, pinning)
    x = family.pack(wave)
    return Start(BumpProblem(model, family, x, search), x)


class _Level(NamedTuple):
    """The waves at one value of the parameter."""

    model: Model
    system: StepSystem
    pinning: Stimulus | None
    waves: list[Wave]


def bump_starts(models: Sequence[Model], search: Search, speed: float | None) -> list[list[Start]]:
    """For each of these models, where branches of up to `search.bumps` bumps set out from.

    An oscillating kernel has patterns for each choice of its gaps, far more than a diagram can show. So
    unless the search names its widest gap, only the foremost are taken.
    """
    levels = []
    for model in models:
        system, pinning = resting_system(model)
        levels.append(_Level(model, system, pinning, starting_waves(system, pinning, search, speed)))
    foremost = _foremost(levels) if search.gap is None else None
    starts: list[list[Start]] = []
    for model, system, pinning, waves in levels:
        starts.append([])
        for wave in waves:
            if pinning and wave.centre_range:
                starts[-1].append(sliding_start(model, pinning, wave))
            elif wave.shape.bumps == 1 or foremost is None or wave in foremost:
                starts[-1].append(_start(model, system, pinning, wave, search))
    return starts


def _foremost(levels: Sequence[_Level]) -> list[Wave]:
    """At each level, the shortest stable multi-bump of each shape at rest, and the shortest that moves.

    Of a sort that is stable at no level, the shortest at each is taken.
    """
    shortest: dict[Hashable, list[Wave]] = defaultdict(list)
    shortest_stable: dict[Hashable, list[Wave]] = defaultdict(list)
    for _, system, pinning, waves in levels:
        sorts = defaultdict(list)
        for wave in sorted(waves, key=lambda wave: np.ptp(wave.edges)):
            if wave.shape.bumps > 1:
                sorts[wave.shape, bool(wave.speed)].append(wave)
        for sort, alike in sorts.items():
            shortest[sort].append(alike[0])
            stable = (wave for wave in alike if spectrum(LinearisedWave(system, wave, pinning)).stable)
            shortest_stable[sort] += islice(stable, 1)
    return [wave for sort in shortest for wave in shortest_stable[sort] or shortest[sort]]
