"""The states over the longest delay before the present, as the loop hands them over."""

import numpy as np

from nfsim.engine.stepping.saving import Output, take_rows


class RecentStates:
    """Rows of a time and a state, for at least `length` back from the present."""

    def __init__(self, size: int, length: float) -> None:
        self.length = length
        self._blocks = [np.empty((0, 1 + size))]

    @property
    def rows(self) -> np.ndarray:
        """As one array, which may be changed in place."""
        if len(self._blocks) > 1:
            self._blocks = [np.concatenate(self._blocks)]
        return self._blocks[0]

    @rows.setter
    def rows(self, rows: np.ndarray) -> None:
        self._blocks = [np.array(rows)]

    def gather(self, output: Output, now: float) -> None:
        """Empties the output, and drops the blocks that are no longer needed."""
        if not output.count:
            return
        blocks = self._blocks
        blocks.append(take_rows(output))
        while len(blocks) > 1 and (not len(blocks[0]) or blocks[1][0, 0] < now - self.length):
            del blocks[0]
