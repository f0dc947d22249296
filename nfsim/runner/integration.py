"""One run in memory, with no file."""

import hashlib
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nfsim.model import GivenHistory, History, Model, State, build, initial_history
from nfsim.model.indexing import heading_notes
from nfsim.model.inputs import late_onset_notes
from nfsim.runner.chatter import chatter
from nfsim.runner.checks import check_run
from nfsim.runner.in_flight import with_inputs_in_flight
from nfsim.runner.loading import repeat_of
from nfsim.runner.measures.conditions import rough_stop
from nfsim.runner.measures.evaluate import missing_measures, take_measures
from nfsim.runner.measures.series import Measurement, Series
from nfsim.runner.spool import STEPS, MemorySpool, Rows
from nfsim.runner.start_state import start_state_of
from nfsim.runner.stopping import PassageWatch
from nfsim.runner.storage_size import check_memory
from nfsim.runner.stored_history import StoredHistory
from nfsim.spec import Spec
from nfsim.warning import ResultWarning

if TYPE_CHECKING:
    from nfsim.engine import Chunk, Refinement, Simulation

#: A run is checked for chatter after every so many steps, from their mean length.
_CHATTER_STEPS = 1_000_000


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a run gave, whether it finished or not."""

    model: Model
    #: Those that are numbers. All are NaN unless the run reached its end or its `stop_when`.
    measures: Mapping[str, float]
    notes: tuple[str, ...]
    #: Why the run broke off, with the time and the variable. What came before is kept.
    failure: str | None
    times: np.ndarray
    #: The saved variables and tracks at `times`, and `<axis>_shift` for an axis that follows a track.
    frames: Mapping[str, np.ndarray]
    #: `t` and each track at every step. A time appears twice at a jump: before it, then after it.
    steps: Mapping[str, np.ndarray]
    step_count: int
    #: The time reached.
    time: float
    #: Whether `stop_when` ended the run.
    stopped: bool
    compile_seconds: float
    integrate_seconds: float
    warnings: tuple[ResultWarning, ...] = ()
    #: Each call of a measure function, with the curve that it read.
    measurements: tuple[Measurement, ...] = ()
    #: The measures that are series.
    series: Mapping[str, Series] = field(default_factory=dict)

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The axes of each of `frames`, after the time."""
        return {name: self.model.saved_axes(name) for name in self.frames}

    @property
    def coordinates(self) -> dict[str, np.ndarray]:
        return {axis.name: axis.coordinates for axis in self.model.grid}


def random_seed(model: Model, repeat: int) -> tuple[int, ...]:
    """The entropy of a run's random numbers: the seed, the parameters' values and the repeat.

    Values count to 12 digits, so that typing 0.3 replays a grid's 0.30000000000000004. Under
    `common_noise` they do not count at all.
    """
    params = {} if model.spec.common_noise else model.params
    values = " ".join(f"{name}={value + 0.0:.11e}" for name, value in sorted(params.items()))
    digest = hashlib.sha256(f"{model.spec.seed} {repeat} {values}".encode()).digest()
    return tuple(np.frombuffer(digest, "<u4").tolist())


class Integration:
    """The engine's `Simulation` under way, with its history, its random stream and the time spent on it.

    `saved` names the variables and tracks to keep in frames. `keep_segment` keeps the last states as far back
    as the longest delay, for another run to start from. `past` replaces what `initial` and `start` give.
    `spare` is the rewound simulation of another repeat, which is used if it can be. A new one is made
    `rewindable` if it is to become one.
    """

    def __init__(
        self,
        model: Model,
        repeat: int,
        saved: Iterable[str],
        *,
        keep_segment: bool,
        past: History | None = None,
        refinement: "Refinement | None" = None,
        spare: "Simulation | None" = None,
        rewindable: bool = False,
    ) -> None:
        seed = random_seed(model, repeat)
        self.model, self._seed = model, seed
        #: The time spent on steps.
        self.seconds = 0.0
        #: Names the random stream, so that a run which starts from this one can tell if it has the same.
        self.stream = f"{seed[0]:08x}{seed[1]:08x}"
        self._checked_steps, self._checked_time = 0, 0.0
        self._start = None if past else self._stored_history()
        self.past = past or initial_history(model, seed, self._start)
        # Only now, since numba is slow to import and a fault in the spec should be told at once.
        from nfsim.engine import Simulation

        start = start_state_of(model.spec)
        simulated, self._lost_inputs = with_inputs_in_flight(model, start.earlier if start else {})
        if spare and spare.can_restart(simulated, self.past):
            spare.restart(self.past, seed)
            self.simulation = spare
        else:
            self.simulation = Simulation(
                simulated, self.past, seed, tuple(saved), keep_segment, refinement, rewindable
            )
        self._watch = PassageWatch(model, seed, self.simulation) if rough_stop(model) else None

    def _stored_history(self) -> StoredHistory | None:
        start = start_state_of(self.model.spec)
        if start is None:
            return None
        history = StoredHistory(start.group, self.model)
        if self.model.is_noisy and start.group["t"].attrs.get("stream") == self.stream:
            history.notes.append("the noise repeats that of the stored run; for fresh noise, change `seed`")
        return history

    @property
    def over(self) -> bool:
        """Whether the run has reached its end or its `stop_when`, or has failed."""
        return bool(self.simulation.done or self.simulation.failure)

    def advance(self) -> Rows:
        """Takes one chunk of steps, and returns the rows that it adds."""
        began = time.perf_counter()
        chunk: Chunk = (self._watch or self.simulation).advance()
        self.seconds += time.perf_counter() - began
        self._check_for_chatter()
        return {"t": chunk.times, **chunk.frames, STEPS: chunk.steps}

    def restore(self, snapshot: Mapping[str, np.ndarray], rows: Rows) -> None:
        """Goes on from a snapshot of the simulation. `rows` are all that `advance` gave up to then."""
        self.simulation.restore(snapshot)
        if self._watch and STEPS in rows:
            self._watch.remember(np.asarray(rows[STEPS]))

    def _check_for_chatter(self) -> None:
        simulation = self.simulation
        steps = simulation.steps - self._checked_steps
        if steps >= _CHATTER_STEPS and not self.over:
            mean_step = (simulation.time - self._checked_time) / steps
            simulation.failure = chatter(self.model, simulation.time, mean_step)
            self._checked_steps, self._checked_time = simulation.steps, simulation.time

    def outcome(self, rows: Rows) -> Outcome:
        """The run so far, with its measures if it is finished. `rows` joins all that `advance` gave."""
        model, simulation = self.model, self.simulation
        steps = dict(zip(("t", *model.tracks), np.asarray(rows[STEPS]).T, strict=True))
        # Searching a strided array would copy it each time.
        steps["t"] = np.ascontiguousarray(steps["t"])
        notes = list(self._start.notes) if self._start else []
        notes += [*heading_notes(self.model.spec), *simulation.notes]
        notes += late_onset_notes(model.spec, model.time.end * model.units.time)
        if self.over and not simulation.failure:
            measures = take_measures(model, steps, self._seed)
            if simulation.stopped or measures.stop is not None:
                end = simulation.time if measures.stop is None else measures.stop
                notes.append(f"stop_when ended the run at t = {end:g}; windows refer to that end")
            notes += measures.notes
        else:
            measures = missing_measures(model)
            if model.measures:
                notes.append(
                    f"the measures are NaN: the run reached t = {simulation.time:g} of {model.time.end:g}"
                )
        outcome = Outcome(
            model=model,
            measures=measures.numbers,
            notes=tuple(notes),
            failure=simulation.failure,
            times=rows["t"],
            frames={name: values for name, values in rows.items() if name not in ("t", STEPS)},
            steps=steps,
            step_count=int(simulation.steps),
            time=float(simulation.time),
            stopped=bool(simulation.stopped),
            compile_seconds=simulation.compile_seconds,
            integrate_seconds=self.seconds,
            measurements=measures.measurements,
            series=measures.series,
        )
        if not self.over or simulation.failure:
            return outcome
        return replace(outcome, warnings=(*self._lost_inputs, *check_run(self, outcome), *measures.warnings))


class _SetUp(NamedTuple):
    """What a run leaves for another repeat of the same spec."""

    spec: Spec
    saved: tuple[str, ...]
    repeat: int
    model: Model
    #: These are kept from a second repeat on, and only for a small model. The history is that of `initial`,
    #: unless it depends on the repeat.
    simulation: "Simulation | None" = None
    past: History | None = None


#: That of the last run alone. A run takes it out, so no two threads share one.
_LAST_SET_UP = deque[_SetUp](maxlen=1)


def _take_set_up(spec: Spec, saved: tuple[str, ...], repeat: int) -> _SetUp | None:
    try:
        last = _LAST_SET_UP.pop()
    except IndexError:
        return None
    return last if last.spec is spec and last.saved == saved and last.repeat != repeat else None


def simulate(
    spec: Spec,
    *,
    repeat: int | None = None,
    saved: Iterable[str] = (),
    past: History | Callable[[float], State] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Outcome:
    """Integrates and measures. A blow-up does not raise: it is the outcome's `failure`.

    `past` replaces the history that `initial` and `start` give. `progress` is told the time after each chunk.
    Repeats of one spec, run one after another, share their set-up. That changes no bit of any of them.
    """
    saved, repeat = tuple(saved), repeat_of(spec, repeat)
    last = _take_set_up(spec, saved, repeat)
    model = last.model if last else build(spec)
    if saved:
        check_memory(model, saved)
    if past is not None and not isinstance(past, History):
        past = GivenHistory(past)
    has_one_past = past is None and not (spec.start or model.has_random_initial)
    if last and has_one_past:
        past = last.past
    spare = last.simulation if last else None
    integration = Integration(
        model, repeat, saved, keep_segment=False, past=past, spare=spare, rewindable=last is not None
    )
    outcome = run_to_the_end(integration, progress)
    left = _SetUp(spec, saved, repeat, model)
    if integration.simulation.rewind():
        left = left._replace(
            simulation=integration.simulation, past=integration.past if has_one_past else None
        )
    _LAST_SET_UP.append(left)
    return outcome


def run_to_the_end(integration: Integration, progress: Callable[[float], None] | None) -> Outcome:
    """`progress` is told the time after each chunk."""
    spooled = MemorySpool()
    while True:
        spooled.append(integration.advance())
        if progress:
            progress(integration.simulation.time)
        if integration.over:
            return integration.outcome(spooled.rows())
