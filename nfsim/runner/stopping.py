"""Ends a noisy run in the step within which `stop_when` first holds, though it may not at that step's end.

The engine looks at the ends of steps alone. So each chunk is searched for a passage between two steps, and if
it holds one the engine goes back, and takes the same steps again as far as that.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from nfsim.model import Model
from nfsim.runner.measures.conditions import ConditionReader
from nfsim.runner.measures.roughness import ROWS_NEEDED

if TYPE_CHECKING:
    from nfsim.engine import Chunk, Simulation


class PassageWatch:
    """Advances the simulation of a model that has a `rough_stop`."""

    def __init__(self, model: Model, seed: Sequence[int], simulation: "Simulation") -> None:
        self._model, self._seed, self._simulation = model, seed, simulation
        self._recent = np.empty((0, 1 + len(model.tracks)))

    def remember(self, rows: np.ndarray) -> None:
        """Takes note of steps that have been taken: the time, and then the tracks."""
        self._recent = np.concatenate([self._recent, rows[-ROWS_NEEDED:]])[-ROWS_NEEDED:]

    def advance(self) -> "Chunk":
        simulation = self._simulation
        if simulation.last_step is not None:
            return simulation.advance()
        snapshot, start, steps_before = simulation.snapshot(), simulation.time, simulation.steps
        chunk = simulation.advance()
        if simulation.steps > steps_before and (steps := self._steps_to_passage(chunk.steps, start)):
            has_ended_there = (
                simulation.done and not simulation.failure and simulation.steps == steps_before + steps
            )
            if not has_ended_there:
                simulation.restore(snapshot)
                simulation.failure, simulation.last_step = None, steps_before + steps
                return simulation.advance()
        self.remember(chunk.steps)
        return chunk

    def _steps_to_passage(self, rows: np.ndarray, start: float) -> int:
        """How many steps from `start` it takes to reach the passage. It is 0 if these rows hold none."""
        columns = np.ascontiguousarray(np.concatenate([self._recent, rows]).T)
        steps = dict(zip(("t", *self._model.tracks), columns, strict=True))
        time = ConditionReader(self._model, steps, self._seed).first_stop(since=start)
        if time is None:
            return 0
        t = steps["t"]
        return int(np.count_nonzero((t[:-1] >= start) & (t[:-1] < time) & (np.diff(t) > 0)))
