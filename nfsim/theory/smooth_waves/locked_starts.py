"""The waves that are locked to a stimulus at one value of the parameters, from every kind of start.

A free wave that is held at the place φ in the stimulus would move at a speed c(φ) of its own. Locked waves
lie where that is the stimulus's speed, so free waves are slid through it. A strong stimulus makes waves that
are like no free one. Those are reached from the step-rate limit, from a run, and from the uniform states.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from nfsim.errors import ComputationError, NfsimError
from nfsim.theory.smooth_waves import starts
from nfsim.theory.smooth_waves.refinement import COARSE, FINE, Unresolved, coarsened
from nfsim.theory.smooth_waves.search import find_waves, same_wave
from nfsim.theory.smooth_waves.solving import solve
from nfsim.theory.smooth_waves.stimulus_frame import SmoothStimulus
from nfsim.theory.smooth_waves.system import SmoothSystem
from nfsim.theory.smooth_waves.wave import SmoothWave
from nfsim.theory.step_waves import search as step_search
from nfsim.theory.step_waves.locking import treats_layers_alike
from nfsim.theory.step_waves.sampled_fields import sample_fields
from nfsim.theory.step_waves.starting_guesses import Window
from nfsim.theory.step_waves.stimulus import Stimulus
from nfsim.theory.step_waves.stimulus_frame import moving_stimulus
from nfsim.theory.step_waves.wave import shortest

#: The tolerance of the mesh on which locked waves are kept. Boundaries err by about its square.
FOLLOWING = 1e-5
#: Two waves are one, and two layers are equal, if their shapes agree to this share.
_SAME_SHAPE = 1e-4
#: So many free waves are slid, the nearest to the stimulus's speed first, at --resolution 1.
_SLID = 3
#: The places at which one is tried round a ring, and on a line the lags of an edge, in kernel lengths.
_PLACES_ON_RING = 12
_LAGS = np.array([-12, -6, -3, -1.5, -0.5, 0.5, 1.5, 3, 6, 12])
#: Steps of the secant method on c(φ), after which Newton's method takes over.
_SECANT_STEPS = 6


def difference(a: SmoothWave, b: SmoothWave) -> float:
    """The most by which two waves differ in the stimulus's frame, as a share of the first's size."""
    return float(np.max(np.abs(b.at(a.mesh.points) - a.values) / a.sizes))


def distinct(waves: Sequence[SmoothWave]) -> list[SmoothWave]:
    """Each once, by falling width. Fronts come first."""
    kept: list[SmoothWave] = []
    for wave in waves:
        if all(difference(wave, other) > _SAME_SHAPE for other in kept):
            kept.append(wave)

    def order(wave: SmoothWave) -> tuple[float, ...]:
        width = wave.layers[0].width if wave.layers else np.nan
        return -round(float(np.nan_to_num(width, nan=np.inf)), 6), wave.anchor

    return sorted(kept, key=order)


def position_columns(wave: SmoothWave) -> dict[str, float]:
    """Where the first layer is at t = 0. On a ring the centre lies within half a turn of 0."""
    # With no threshold, the steepest place stands for both.
    centre, edge = wave.layers[0][1:] if wave.layers else (wave.anchor, wave.anchor)
    turns = centre - float(shortest(centre, wave.system.period))
    is_centred = abs(centre - turns) < FINE * wave.system.kernel_length
    return {"centre": 0.0 if is_centred else centre - turns, "edge": edge - turns}


def step_limit(stimulus: SmoothStimulus) -> Stimulus | None:
    """The stimulus of the model with a step for each sigmoid. None if the theory of steps cannot treat it."""
    try:
        return moving_stimulus(starts.step_limit_model(stimulus.system), stimulus.speed)
    except NfsimError:
        return None


def layers_lock_alike(stimulus: SmoothStimulus) -> bool:
    """Whether there are several layers, and the model and the stimulus treat them all alike."""
    steps = step_limit(stimulus)
    return steps is not None and treats_layers_alike(steps)


def free_waves_near(
    free: SmoothSystem, search: step_search.Search, speeds: Window, runs: Iterator[Iterable[starts.Snapshot]]
) -> list[SmoothWave]:
    """Rough free waves: those with a speed in the window, and a few beside it.

    A ring with a delay has dozens, so where the step-rate limit shows which are near, no others are solved.
    """

    def gap(step_wave: starts.Snapshot) -> float:
        return max(speeds[0] - step_wave.speeds[0], step_wave.speeds[0] - speeds[1], 0)

    steps = sorted(starts.step_limit_waves(free, search) or (), key=gap)
    found = []
    for step_wave in steps[: sum(not gap(one) for one in steps) + round(2 * _SLID * search.resolution)]:
        with suppress(ComputationError):
            found.append(starts.from_step_limit(free, step_wave).centred())
    if not found:
        return find_waves(free, search, runs).waves
    states = [] if free.period else starts.uniform_states(free)
    for guess in (guess for frame in next(runs) for guess in starts.from_snapshot(free, frame, states)):
        with suppress(ComputationError):
            found.append(solve(guess, COARSE).centred())
            break
    return [
        one for index, one in enumerate(found) if not any(same_wave(one, other) for other in found[:index])
    ]


@dataclass(frozen=True, eq=False)
class LockedSearch:
    """Which waves count as locked, and the starts that do not depend on the stimulus."""

    search: step_search.Search
    #: Waves of the model without its stimulus, or of one at nearby parameters.
    free_waves: Sequence[SmoothWave]
    #: Why waves that were met could not be resolved. It grows as the search is used.
    unresolved: set[str] = field(default_factory=set)

    @contextmanager
    def _attempt(self) -> Iterator[None]:
        """A start that fails is passed over, but one that no mesh resolves is remembered."""
        try:
            yield
        except Unresolved as error:
            self.unresolved.add(str(error))
        except (ComputationError, np.linalg.LinAlgError):
            pass

    def solved(self, stimulus: SmoothStimulus, guess: SmoothWave) -> SmoothWave | None:
        """The locked wave that a guess leads to, if it is of a kind that is sought."""
        with self._attempt():
            wave = stimulus.locked(guess, FOLLOWING)
            return wave if self._is_sought(wave) else None
        return None

    def _is_sought(self, wave: SmoothWave) -> bool:
        if self.search.equal_layers_only:
            levels = np.array([wave.equations.field(level) for level in wave.system.levels])
            if np.ptp(levels, axis=0).max() > _SAME_SHAPE * np.ptp(levels):
                return False
        return wave.kind in self.search.kinds and self._is_a_wave(wave)

    def _is_a_wave(self, wave: SmoothWave) -> bool:
        """And no mere response of a uniform state: it must cross the threshold of a rate.

        In a model with none, half the height of the tallest free wave stands for that.
        """
        if wave.system.levels:
            return any(np.isfinite(layer.edge) for layer in wave.layers)
        if wave.kind == "front":
            return True
        first = wave.values[0]
        if not self.free_waves:
            return bool(np.ptp(first) > FOLLOWING)
        tallest = max((one.values[0] for one in self.free_waves), key=np.ptp)
        return bool(first.min() < (tallest.min() + tallest.max()) / 2 < first.max())

    def find(self, stimulus: SmoothStimulus, snapshots: Sequence[starts.Snapshot] = ()) -> list[SmoothWave]:
        """`snapshots` are frames of a run under this stimulus."""
        found: list[SmoothWave] = []
        for guess in self._guesses(stimulus, snapshots, found):
            with self._attempt():
                # On a coarse mesh a start fails sooner, and one that repeats another shows sooner.
                rough = solve(
                    replace(stimulus.under_it(guess), speed=stimulus.speed), COARSE, fixed_speed=True
                )
                is_new = all(difference(rough, other) > COARSE for other in found)
                if is_new and (wave := self.solved(stimulus, rough)):
                    found.append(wave)
        return distinct(found)

    def _guesses(
        self, stimulus: SmoothStimulus, snapshots: Sequence[starts.Snapshot], found: list[SmoothWave]
    ) -> Iterator[SmoothWave]:
        """`found` holds the waves that the guesses have led to so far."""
        yield from self._from_step_limit(stimulus)
        states = []
        with suppress(NfsimError):
            states = starts.uniform_states(stimulus.free_system)
        for snapshot in snapshots:
            moved = replace(snapshot, speeds=[stimulus.speed])
            for guess in starts.from_snapshot(stimulus.free_system, moved, states):
                yield guess.moved(-stimulus.speed * snapshot.time)
            if found:  # Earlier frames are for a wave that had left the axis by the end.
                break
        for state in states:
            with suppress(np.linalg.LinAlgError):
                yield _linear_response(stimulus, state)
        nearest = sorted(self.free_waves, key=lambda wave: abs(wave.speed - stimulus.speed))
        for wave in nearest[: round(_SLID * self.search.resolution) or 1]:
            yield from _slid(stimulus, coarsened(wave, COARSE), self.search.resolution)

    def _from_step_limit(self, stimulus: SmoothStimulus) -> Iterator[SmoothWave]:
        steps = step_limit(stimulus)
        if steps is None:
            return
        for wave in step_search.find_waves(steps.system, self.search, steps):
            snapshot = starts.Snapshot(*sample_fields(steps.system, wave, steps), [stimulus.speed])

            def at_fixed_speed(guess: SmoothWave, tolerance: float) -> SmoothWave:
                fitted = replace(stimulus, system=guess.system).under_it(guess)
                return solve(fitted, tolerance, fixed_speed=True)

            with suppress(ComputationError):
                yield starts.from_step_limit(stimulus.system, snapshot, at_fixed_speed)


def _linear_response(stimulus: SmoothStimulus, state: np.ndarray) -> SmoothWave:
    """Of a uniform state to the stimulus: one whole step of Newton's method."""
    core = stimulus.flanks[0] - stimulus.system.kernel_length, stimulus.flanks[-1]
    rest = starts.sampled(stimulus.system, lambda x: np.outer(state, np.ones(len(x))), core, stimulus.speed)
    rest = stimulus.under_it(rest)
    change = np.linalg.solve(rest.equations.jacobian(), rest.equations.residual().ravel())
    return replace(rest, values=rest.values - change.reshape(rest.values.shape))


def _places(stimulus: SmoothStimulus, wave: SmoothWave, resolution: float) -> np.ndarray:
    """Ascending distances to move a wave by: round the ring, or so that each edge passes each flank."""
    period, length = stimulus.system.period, stimulus.system.kernel_length
    if period and period < _PLACES_ON_RING * length:
        return np.linspace(0, period, round(_PLACES_ON_RING * resolution) + 2) + 0.0137 * period
    edges = [end for layer in wave.layers for end in (layer.edge, 2 * layer.centre - layer.edge)]
    edges = [edge for edge in edges if np.isfinite(edge)] or [wave.anchor]
    places = np.subtract.outer(stimulus.flanks, edges).reshape(-1, 1) + length * _LAGS
    spacing = length / resolution
    places = (
        np.unique(np.round((places % period if period else places) / spacing)) * spacing + 0.0137 * length
    )
    return np.append(places, places[0] + period) if period else places


def _slid(stimulus: SmoothStimulus, free: SmoothWave, resolution: float) -> Iterator[SmoothWave]:
    """Guesses where c(φ) passes the stimulus's speed, and where it comes nearest to that without passing."""

    def held(wave: SmoothWave, distance: float) -> SmoothWave | None:
        """Moved, and then at the speed at which it keeps that place."""
        try:
            return solve(stimulus.under_it(wave.moved(distance)), COARSE)
        except ComputationError:
            return None

    places = _places(stimulus, free, resolution)
    waves = [held(free, place) for place in places]
    excess = np.array([wave.speed - stimulus.speed if wave else np.nan for wave in waves])
    for (a, at_a, first), (b, at_b, second) in pairwise(zip(places, excess, waves, strict=True)):
        if not at_a * at_b <= 0 or at_a == at_b:
            continue
        guess = first if abs(at_a) < abs(at_b) else second
        for _ in range(_SECANT_STEPS):
            between = a + (b - a) * np.clip(at_a / (at_a - at_b), 0.1, 0.9)
            if b - a < 0.1 * stimulus.system.kernel_length or not (wave := held(free, between)):
                break
            guess, here = wave, wave.speed - stimulus.speed
            if here * at_a > 0:
                a, at_a = between, here
            else:
                b, at_b = between, here
        assert guess is not None
        yield guess
    if np.isfinite(excess).any():
        nearest = int(np.nanargmin(np.abs(excess)))
        yield from filter(None, waves[max(nearest - 1, 0) : nearest + 2])
