"""The states over the longest delay before the present, from which another run can start."""

import math

import numpy as np

from nfsim.engine.assembly import Assembly
from nfsim.engine.machine import Machine
from nfsim.engine.past import flatten
from nfsim.model import History as Past

_MOST_EARLIER_ROWS = 10_000


class Trail:
    """Rows of a time and a state, for `reach` back from the present. With no reach it keeps none."""

    def __init__(self, assembly: Assembly, reach: float) -> None:
        self.assembly, self.reach = assembly, reach
        self._blocks = [np.empty((0, 1 + assembly.size))]

    @property
    def begins(self) -> float:
        """The time from which the loop must record. A run with `stop_when` may end at any moment."""
        model = self.assembly.model
        if not self.reach:
            return math.inf
        return 0.0 if model.stop_when else model.time.end - self.reach - 2 * self.assembly.schedule.dt

    @property
    def rows(self) -> np.ndarray:
        """As one array, which may be changed in place."""
        self._blocks = [self.copy()]
        return self._blocks[0]

    @rows.setter
    def rows(self, rows: np.ndarray) -> None:
        self._blocks = [np.array(rows)]

    def copy(self) -> np.ndarray:
        return np.concatenate(self._blocks)

    def gather(self, machine: Machine) -> None:
        """Takes what the loop has recorded, and drops the blocks that lie out of reach."""
        if not machine.trail.count:
            return
        blocks = self._blocks
        blocks.append(machine.trail.rows[: machine.trail.count].copy())
        machine.trail.count = 0
        while len(blocks) > 1 and (not len(blocks[0]) or blocks[1][0, 0] < machine.t - self.reach):
            del blocks[0]

    def states(self, machine: Machine, past: Past) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The times, and each variable at them. A run shorter than the reach is eked out with its `past`."""
        assembly, rows, since = self.assembly, self.copy(), machine.t - self.reach
        if not len(rows):
            rows = np.concatenate([[machine.t], machine.y0])[None]
        rows = rows[max(0, np.searchsorted(rows[:, 0], since) - 2) :]
        moved = any(shift[0] for shift in assembly.shifts.values())
        if rows[0, 0] == 0 and since < 0 and not moved:
            count = min(math.ceil(-since / assembly.schedule.dt), _MOST_EARLIER_ROWS)
            earlier = np.empty((count + 1, rows.shape[1]))
            earlier[:, 0] = np.linspace(since, 0, count + 1)
            for row in earlier:
                flatten(assembly, past(min(row[0], -assembly.schedule.gap)), row[1:])
            rows = np.concatenate([earlier, rows])
        model, states = assembly.model, rows[:, 1:]
        return rows[:, 0], {
            name: states[:, span].reshape(len(rows), *model.grid.shape(model.variables[name]))
            for name, span in assembly.spans.items()
        }
