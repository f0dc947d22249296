"""One run in memory, with no file."""

import hashlib
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from nfsim.model import GivenHistory, History, Model, State, build, initial_history
from nfsim.runner.chatter import chatter
from nfsim.runner.history import StoredHistory
from nfsim.runner.measures.taking import take_measures
from nfsim.runner.origin import origin_of
from nfsim.runner.room import check_memory
from nfsim.runner.source import repeat_of
from nfsim.runner.spool import STEPS, Memory, Rows
from nfsim.spec import Spec

if TYPE_CHECKING:
    from nfsim.engine import Chunk

#: The steps over which a run's pace is judged.
_STRETCH = 1_000_000


@dataclass(frozen=True, eq=False)
class Outcome:
    model: Model
    #: All NaN unless the run reached its end or its `stop_when`.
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

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The axes of each of `frames`, after the time."""
        return {name: self.model.variables.get(name, ()) for name in self.frames}

    @property
    def coordinates(self) -> dict[str, np.ndarray]:
        return {axis.name: axis.coordinates for axis in self.model.grid}


def stream(model: Model, repeat: int) -> tuple[int, ...]:
    """The entropy of a run's random numbers: the seed, the parameters' values and the repeat.

    Values count to 12 digits, so that typing 0.3 replays a grid's 0.30000000000000004.
    """
    values = " ".join(f"{name}={value + 0.0:.11e}" for name, value in sorted(model.params.items()))
    digest = hashlib.sha256(f"{model.spec.seed} {repeat} {values}".encode()).digest()
    return tuple(np.frombuffer(digest, "<u4").tolist())


class Integration:
    """A simulation under way, with what the runner knows of it besides."""

    def __init__(
        self, model: Model, repeat: int, saved: Iterable[str], keep_segment: bool, past: History | None = None
    ) -> None:
        seed, origin = stream(model, repeat), None if past else origin_of(model.spec)
        self.model, self.seconds, self._mark = model, 0.0, (0, 0.0)
        self._start = StoredHistory(origin.group, model) if origin else None
        #: Names the random stream, so that a run which starts from this one can tell if it has the same.
        self.stream = f"{seed[0]:08x}{seed[1]:08x}"
        if origin and self._start and origin.group["t"].attrs.get("stream") == self.stream and model.is_noisy:
            self._start.notes.append(
                "the noise repeats that of the stored run; for fresh noise, change `seed`"
            )
        self.past = past or initial_history(model, seed, self._start)
        # Only now, since numba is slow to import and a fault in the spec should be told at once.
        from nfsim.engine import Simulation

        self.simulation = Simulation(model, self.past, seed, tuple(saved), keep_segment)

    @property
    def over(self) -> bool:
        return bool(self.simulation.done or self.simulation.failure)

    def advance(self) -> Rows:
        began = time.perf_counter()
        chunk: Chunk = self.simulation.advance()
        self.seconds += time.perf_counter() - began
        simulation, (steps, reached) = self.simulation, self._mark
        if simulation.steps - steps >= _STRETCH and not self.over:
            pace = (simulation.time - reached) / (simulation.steps - steps)
            simulation.failure = chatter(self.model, simulation.time, pace)
            self._mark = simulation.steps, simulation.time
        return {"t": chunk.times, **chunk.frames, STEPS: chunk.steps}

    def outcome(self, rows: Rows) -> Outcome:
        model, simulation = self.model, self.simulation
        steps = dict(zip(("t", *model.tracks), np.asarray(rows[STEPS]).T, strict=True))
        # Searching a strided array would copy it each time.
        steps["t"] = np.ascontiguousarray(steps["t"])
        notes = [*(self._start.notes if self._start else ()), *simulation.notes]
        if self.over and not simulation.failure:
            measures, remarks = take_measures(model, steps)
            if simulation.stopped:
                notes.append(f"stop_when ended the run at t = {simulation.time:g}; windows refer to that end")
            notes += remarks
        else:
            measures = dict.fromkeys(model.measures, np.nan)
            if measures:
                notes.append(
                    f"the measures are NaN: the run reached t = {simulation.time:g} of {model.time.end:g}"
                )
        return Outcome(
            model=model,
            measures=measures,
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
        )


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
    """
    model, saved = build(spec), tuple(saved)
    if saved:
        check_memory(model, saved)
    if past is not None and not isinstance(past, History):
        past = GivenHistory(past)
    integration, record = Integration(model, repeat_of(spec, repeat), saved, False, past), Memory()
    while True:
        record.append(integration.advance())
        if progress:
            progress(integration.simulation.time)
        if integration.over:
            return integration.outcome(record.rows())
