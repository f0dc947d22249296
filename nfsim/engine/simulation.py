"""One integration, advanced a chunk at a time."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nfsim.engine import machine as status
from nfsim.engine import snapshots, window
from nfsim.engine.adaptive import first_floor
from nfsim.engine.assembly import Assembly
from nfsim.engine.compiling import seconds_compiling
from nfsim.engine.forecast import check_grid, check_histories, reach
from nfsim.engine.history import History, resize
from nfsim.engine.loop import advance
from nfsim.engine.noise import Noise
from nfsim.engine.past import fill_past, flatten
from nfsim.engine.plan import plan
from nfsim.engine.schedule import schedule
from nfsim.engine.threads import hiring, working
from nfsim.engine.trail import Trail
from nfsim.engine.wiring import wire
from nfsim.model import History as Past
from nfsim.model import Model, initial_history

_CHUNK_SECONDS = 0.1


@dataclass(frozen=True)
class Chunk:
    times: np.ndarray
    #: Each saved name over (time, axes...), and `<axis>_shift` for an axis that follows.
    frames: Mapping[str, np.ndarray]
    #: The time and then the tracks, at every step. At an edge the time appears twice: before and after.
    steps: np.ndarray


class Simulation:
    """The numbers depend on the model, its past and the seed: not on chunks, restarts or what is saved."""

    def __init__(
        self,
        model: Model,
        past: Past | None = None,
        seed: Sequence[int] = (0,),
        saved: Sequence[str] = (),
        keep_trail: bool = False,
    ) -> None:
        compiled_before = seconds_compiling()
        check_grid(model)
        steps = schedule(model, getattr(past, "jumps", ()))
        check_histories(model, steps)
        self.model, self.notes = model, list(steps.notes)
        self.failure: str | None = None
        self._past = past or initial_history(model, seed)
        start = self._past(0.0)
        self._noise = Noise(model, seed, 1 if steps.counts is None else int(steps.counts.sum()))
        with hiring() as self._crew:
            self._assembly = assembly = Assembly(model, plan(model.structure, model.grid.names), steps)
            self._saved = {
                name: assembly.y[assembly.spans[name]]
                if name in model.variables
                else assembly.memory(assembly.plan.tracks[name])
                for name in saved
            }
            self._saved |= {
                f"{a.name}_shift": assembly.shifts[a.name] for a in model.grid if a.follow and saved
            }
            self._trail = trail = Trail(assembly, reach(model, steps) if keep_trail else 0.0)
            self._machine = machine = wire(
                assembly, list(self._saved.values()), trail.begins, self._noise.rows
            )
        _ = advance.address  # compiles the loop now, so that its time counts as compiling
        if steps.counts is None:
            largest = max(float(np.abs(values).max()) for values in start.values())
            machine.clock.floor = first_floor(largest, model.time.tolerance)
        fill_past(assembly, self._past)
        flatten(assembly, start, machine.y0)
        window.set_bounds(assembly, machine)
        machine.budget = max(1, 2_000_000 // (assembly.size + 200))
        self.compile_seconds = seconds_compiling() - compiled_before

    @property
    def time(self) -> float:
        return self._machine.t

    @property
    def steps(self) -> int:
        return self._machine.taken

    @property
    def stopped(self) -> bool:
        return self._machine.status == status.STOPPED

    @property
    def done(self) -> bool:
        return self._machine.status not in status.GOING

    def advance(self, most_steps: int = 1 << 62) -> Chunk:
        """Integrates for about a tenth of a second, or until the output's buffers are full."""
        machine, began = self._machine, time.perf_counter()
        machine.frames.count = machine.steps.count = 0
        limit = machine.taken + most_steps
        while not self.done and machine.taken < limit:
            before, called = machine.taken, time.perf_counter()
            machine.budget = min(machine.budget, limit - before)
            self._supply()
            with working(self._crew):
                advance(machine)
            self._attend()
            now = time.perf_counter()
            pace = max(machine.taken - before, 1) / (now - called)
            machine.budget = max(2, min(4 * machine.budget, round(pace * _CHUNK_SECONDS)))
            nearly_full = any(2 * out.count >= out.capacity for out in (machine.frames, machine.steps))
            if nearly_full or now - began > _CHUNK_SECONDS / 2 or machine.taken == before:
                break
        rows, frames, at = machine.frames.rows[: machine.frames.count], {}, 1
        for name, memory in self._saved.items():
            shape = self.model.grid.shape(self.model.variables.get(name, ()))
            frames[name] = rows[:, at : at + len(memory)].copy().reshape(len(rows), *shape)
            at += len(memory)
        return Chunk(rows[:, 0].copy(), frames, machine.steps.rows[: machine.steps.count].copy())

    def _supply(self) -> None:
        machine = self._machine
        block = machine.taken // machine.block_rows
        if machine.prelude and machine.block_index != block:
            machine.block, machine.block_index = self._noise.block(block), block
        if machine.clock.full:
            machine.clock.full = 0
            for kept in self._assembly.remembered.values():
                if isinstance(kept.record, History):
                    resize(kept.record, kept.record.capacity * 3 // 2)

    def _attend(self) -> None:
        machine = self._machine
        self._trail.gather(machine)
        if machine.status == status.OFF_CENTRE:
            window.recentre(self._assembly, machine, self._trail.rows[:, 1:])
        elif machine.status in (status.BLEW_UP, status.STALLED):
            self.failure = self._diagnosis()

    def _diagnosis(self) -> str:
        machine, spans = self._machine, self._assembly.spans

        def badness(name: str) -> tuple[bool, bool, bool, float]:
            y0, f0, y = (np.abs(values[spans[name]]).max() for values in (machine.y0, machine.f0, machine.y))
            return not np.isfinite(y0), not np.isfinite(f0), not np.isfinite(y), f0

        name = max(spans, key=badness)
        if not np.isfinite(machine.f0).all() and np.abs(machine.y0).max() < 1e30:
            return f"at t = {self.time:.6g} the rate of {name} is not a finite number"
        if machine.status == status.STALLED:
            size = np.abs(machine.y0[spans[name]]).max()
            return f"{name} blew up, or outran every step, at t = {self.time:.6g}, where it is {size:.3g}"
        return f"{name} blew up at t = {self.time:.6g}; if it should not, try a smaller `dt`"

    def trail(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The states over the longest delay before the present, on the present window, if `keep_trail`."""
        return self._trail.states(self._machine, self._past)

    def snapshot(self) -> dict[str, np.ndarray]:
        return snapshots.take(self._assembly, self._machine) | {"trail": self._trail.copy()}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Goes on from a snapshot of a simulation that was made with the same arguments."""
        self._trail.rows = state["trail"]
        snapshots.restore(self._assembly, self._machine, state)
