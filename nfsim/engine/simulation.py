"""One run of a model from t = 0, advanced a chunk at a time."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nfsim.engine import checkpoint, samples, window
from nfsim.engine.cost import check_grid, check_histories
from nfsim.engine.earlier_states import earlier_states
from nfsim.engine.found_breaks import with_found_breaks
from nfsim.engine.integrator import Integrator
from nfsim.engine.noise import BridgedNoise
from nfsim.engine.plan.schedule import history_length, schedule
from nfsim.engine.recent_states import RecentStates
from nfsim.engine.rewinding import rewind_point
from nfsim.engine.runtime.compiling import seconds_compiling
from nfsim.engine.samples import RunSamples
from nfsim.engine.stepping.loop import LoopStatus
from nfsim.engine.stepping.saving import take_rows
from nfsim.model import History, Model, Segment, initial_history
from nfsim.model.segment import NODES_A_STRETCH

_CHUNK_SECONDS = 0.1
_CROWDED = "the delays that vary had too many breaking points, so steps did not land on the smoothest"


@dataclass(frozen=True)
class Chunk:
    times: np.ndarray
    #: Each saved name over (time, axes...), and `<axis>_shift` for an axis that follows.
    frames: Mapping[str, np.ndarray]
    #: The time and then the tracks, at every step. At a stop the time appears twice: before and after.
    steps: np.ndarray


@dataclass(frozen=True)
class Refinement:
    """How a run repeats that of the model `coarse`: on its noise, with each of its steps cut into `parts`."""

    coarse: Model
    parts: int


class Simulation:
    """The numbers depend on the model, its past and the seed: not on chunks, restarts or what is saved.

    `past` replaces the history that `initial` gives. `saved` names the variables and tracks in each frame.
    With `keep_segment`, the states over the longest delay are kept for `segment`. One that is `rewindable`
    can be used again for another repeat.
    """

    def __init__(
        self,
        model: Model,
        past: History | None = None,
        seed: Sequence[int] = (0,),
        saved: Sequence[str] = (),
        keep_segment: bool = False,
        refinement: Refinement | None = None,
        rewindable: bool = False,
    ) -> None:
        compiled_before = seconds_compiling()
        check_grid(model)
        steps = schedule(model, past.jumps, kinks=past.kinks) if past else schedule(model)
        noise = None
        if refinement:
            if model.is_noisy and steps.counts is not None:
                coarse_steps = int(steps.counts.sum())
                noise = BridgedNoise(refinement.coarse, seed, coarse_steps, refinement.parts, model.grid)
            steps = steps.refined(refinement.parts)
        self._past = past or initial_history(model, seed)
        steps = steps.of_single_run(self._past.constant)
        check_histories(model, steps)
        self.model, self.notes = model, list(steps.notes)
        self.failure: str | None = None
        #: How far, relatively, the last `segment` is from the past before t = 0, where it has too few nodes.
        self.error_of_past = 0.0
        #: The number of a step with which the run is to end, as if `stop_when` held there.
        self.last_step: int | None = None
        self._past(0.0)  # a fault in it is told before anything is compiled
        self.integrator = integrator = Integrator(model, steps, saved, seed, noise, monitored=True)
        length = history_length(model, steps.dt) if keep_segment else 0.0
        self._recent = RecentStates(model.packing.size, length)
        if length:
            integrator.keep_states(a_stretch=NODES_A_STRETCH - 1 if steps.finds_breaking_points else 1)
            # A run with `stop_when` may end at any moment.
            integrator.loop.saving.states_from = 0.0 if model.stop_when else steps.end - length - 2 * steps.dt
        samples.request(integrator)
        window.set_bounds(integrator)
        #: How many turns of the loop are thought to take `_CHUNK_SECONDS`.
        self._turns = max(1, 2_000_000 // (model.packing.size + 200))
        self.compile_seconds = 0.0
        self._assembled = rewind_point(self) if rewindable else None
        integrator.begin(self._past)
        self.compile_seconds = seconds_compiling() - compiled_before

    def rewind(self) -> bool:
        """Forgets the run and frees its histories, if it is `rewindable` and small. Says whether it did."""
        if assembled := self._assembled:
            assembled.rewind()
            self._assembled = assembled
        return assembled is not None

    def can_restart(self, model: Model, past: History) -> bool:
        """Whether a run of that model from that past would be assembled as this one was."""
        old = self._past
        if model is not self.model or past.constant != old.constant:
            return False
        return past is old or (
            np.array_equal(past.jumps, old.jumps) and np.array_equal(past.kinks, old.kinks)
        )

    def restart(self, past: History, seed: Sequence[int]) -> None:
        """After `rewind`: it is then as a new simulation with this past and this seed."""
        self._past = past
        self.integrator.reseed(seed)
        self.integrator.begin(past)

    @property
    def time(self) -> float:
        return self.integrator.loop.system.t

    @property
    def steps(self) -> int:
        return self.integrator.assembly.clock.steps_taken

    @property
    def stopped(self) -> bool:
        """Whether `stop_when` ended the run."""
        return self.integrator.status is LoopStatus.STOPPED

    @property
    def done(self) -> bool:
        return self.integrator.done

    def advance(self, most_steps: int = 1 << 62) -> Chunk:
        """Integrates for about a tenth of a second, or until the outputs are full."""
        integrator, saving = self.integrator, self.integrator.loop.saving
        began, limit = time.perf_counter(), self.steps + most_steps
        while not self.done and self.steps < limit:
            before, called = self.steps, time.perf_counter()
            self._turns = min(self._turns, limit - before)
            integrator.advance(min(self._turns, self._turns_to_last_step()))
            self._recent.gather(saving.states, self.time)
            if integrator.status is LoopStatus.OFF_CENTRE:
                window.recentre(integrator, self._recent.rows[:, 1:])
            self.failure = integrator.failure() or self.failure
            now = time.perf_counter()
            pace = max(self.steps - before, 1) / (now - called)
            self._turns = max(2, min(4 * self._turns, round(pace * _CHUNK_SECONDS)))
            half_full = any(2 * output.count >= output.capacity for output in (saving.frames, saving.steps))
            if half_full or now - began > _CHUNK_SECONDS / 2 or self.steps == before:
                break
        watch = integrator.delay_watch
        if watch and watch.points.overflowed and _CROWDED not in self.notes:
            self.notes.append(_CROWDED)
        return self._chunk()

    def _turns_to_last_step(self) -> int:
        """How far the loop may go unwatched. Just before `last_step`, this makes `stop_when` hold."""
        if self.last_step is None:
            return self._turns
        loop, left = self.integrator.loop, self.last_step - self.steps
        # The loop also looks for the end on crossing a stop, which would be a step too soon.
        if left == 1 and loop.system.stops.crossed:
            loop.watch.stop_when = np.ones(1)
        return max(left - 1, 1)

    def _chunk(self) -> Chunk:
        saving = self.integrator.loop.saving
        rows, frames, column = saving.frames.rows[: saving.frames.count], {}, 1
        for name, memory in self.integrator.saved.items():
            shape = self.model.grid.shape(self.model.saved_axes(name))
            frames[name] = rows[:, column : column + len(memory)].copy().reshape(len(rows), *shape)
            column += len(memory)
        saving.frames.count = 0
        return Chunk(rows[:, 0].copy(), frames, take_rows(saving.steps))

    def segment(self) -> Segment:
        """The state over the longest delay up to the present, on the present window, if `keep_segment`.

        A run that is shorter than that delay is continued backward by its own past.
        """
        packing = self.model.packing
        rows, since = self._recent.rows, self.time - self._recent.length
        if not len(rows):
            return Segment(np.array([self.time]), self.integrator.loop.system.y0[None].copy(), packing)
        rows = rows[max(0, np.searchsorted(rows[:, 0], since) - 2) :]
        times, states = rows[:, 0], rows[:, 1:]
        window_moved = any(shift[0] for shift in self.integrator.assembly.shifts.values())
        if times[0] == 0 and since < 0 and not window_moved:
            before, self.error_of_past = earlier_states(self._past, packing, self.integrator.schedule, since)
            times, states = np.concatenate([before.times, times]), np.concatenate([before.values, states])
        else:
            states = states.copy()
        segment = Segment(times, states, packing)
        steps, watch = self.integrator.schedule, self.integrator.delay_watch
        if watch and steps.finds_breaking_points:
            return with_found_breaks(segment, watch.points, steps)
        return segment

    def samples(self) -> RunSamples:
        """The state at a few times of the run so far, whatever is saved. The last is the present."""
        return samples.collect(self.integrator)

    def snapshot(self) -> dict[str, np.ndarray]:
        kept = {"trail": self._recent.rows.copy(), **samples.take(self.integrator)}
        return checkpoint.take(self.integrator) | kept

    def restore(self, snapshot: Mapping[str, np.ndarray]) -> None:
        """Goes on from a snapshot of a simulation that was made with the same arguments."""
        self._recent.rows = snapshot["trail"]
        checkpoint.restore(self.integrator, snapshot)
        samples.restore(self.integrator, snapshot)
