"""Several searches at once, so that their runs can fill the workers.

SciPy's optimiser calls its function and waits, so each search has a thread. The threads only ask: the main
one collects a question from each and answers them together. Nothing depends on their timing.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from queue import SimpleQueue
from typing import TypeVar

import numpy as np

from nfsim.experiments.fitting.runs import Predict, Prediction

T = TypeVar("T")


class _Line:
    """Between one search and the main thread. None says that the other side has ended."""

    def __init__(self) -> None:
        self.questions: SimpleQueue[Sequence[np.ndarray] | None] = SimpleQueue()
        self.answers: SimpleQueue[list[Prediction] | None] = SimpleQueue()

    def ask(self, positions: Sequence[np.ndarray]) -> list[Prediction]:
        self.questions.put(positions)
        if (answer := self.answers.get()) is None:
            raise CancelledError
        return answer

    def serve(self, job: Callable[[Predict], T]) -> T:
        try:
            with np.errstate(all="ignore"):
                return job(self.ask)
        finally:
            self.questions.put(None)


def in_lockstep(jobs: Sequence[Callable[[Predict], T]], predict: Predict) -> list[T]:
    """`[job(predict) for job in jobs]`, with the jobs' calls of `predict` joined."""
    lines = [_Line() for _ in jobs]
    with ThreadPoolExecutor(len(jobs)) as threads:
        try:
            futures: list[Future[T]] = [
                threads.submit(line.serve, job) for line, job in zip(lines, jobs, strict=True)
            ]
            open_lines = lines
            while asked := {line: q for line in open_lines if (q := line.questions.get()) is not None}:
                answers = iter(predict([position for positions in asked.values() for position in positions]))
                for line, positions in asked.items():
                    line.answers.put([next(answers) for _ in positions])
                open_lines = list(asked)
        finally:
            for line in lines:
                line.answers.put(None)
    return [future.result() for future in futures]
