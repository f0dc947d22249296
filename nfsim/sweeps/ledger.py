"""What all the journals together know about a study's points."""

from enum import IntEnum
from pathlib import Path

import numpy as np

from nfsim.sweeps.journal import JournalReader, journal_paths
from nfsim.sweeps.study import PointResult, Study
from nfsim.warning import warnings_text


class PointState(IntEnum):
    """The numbers are those of a result's `point_status`, which shows RETRY as FAILED."""

    PENDING = 0
    DONE = 1
    FAILED = 2
    #: Failed, perhaps through the machine's fault, so the next sweep tries it again.
    RETRY = 3


class Ledger:
    """The state, measures, notes and warnings of each point of a study, by the point's number.

    It holds 25 bytes and the measures for each point. Saved arrays stay on disk.
    """

    def __init__(self, folder: Path, study: Study) -> None:
        self.folder, self.study = folder, study
        self.state = np.zeros(study.size, np.int8)
        self.measures = np.full((len(study.measures), study.size), np.nan)
        #: Each point's reason for failing, notes and warnings, as numbers of `texts`, which points share.
        self.reason = np.zeros(study.size, np.int32)
        self.notes = np.zeros(study.size, np.int32)
        self.warnings = np.zeros(study.size, np.int32)
        self.texts = {"": 0}
        #: The size of the largest point's saved arrays.
        self.saved_bytes = 0
        self._readers: list[JournalReader] = []
        #: Where each point's result can be read again: in which journal, and at which byte.
        self._journal_number = np.zeros(study.size, np.int32)
        self._offset = np.zeros(study.size, np.int64)
        self.refresh()

    def refresh(self) -> None:
        """Take in what has been written to the folder's journals since the last call."""
        known = {reader.path for reader in self._readers}
        self._readers += [
            JournalReader(path) for path in journal_paths(self.folder, self.study) if path not in known
        ]
        for number, reader in enumerate(self._readers):
            locate = None
            for offset, point, result in reader.new_points():
                locate = locate or self.study.locator(reader.constants)
                index = locate(point)
                if index is not None and self.is_missing(index):
                    self._enter(index, result)
                    self._journal_number[index], self._offset[index] = number, offset

    def _enter(self, index: int, result: PointResult) -> None:
        if result.retry:
            self.state[index] = PointState.RETRY
        elif result.failure:
            self.state[index] = PointState.FAILED
        else:
            self.state[index] = PointState.DONE
        if not result.failure:
            self.measures[:, index] = result.measures
        self.reason[index] = self._text_number(result.failure)
        self.notes[index] = self._text_number("\n".join(result.notes))
        self.warnings[index] = self._text_number(warnings_text(result.warnings))
        self.saved_bytes = max(self.saved_bytes, sum(array.values.nbytes for array in result.arrays.values()))

    def _text_number(self, text: str) -> int:
        return self.texts.setdefault(text, len(self.texts))

    def sort_texts(self) -> None:
        """Number the texts as the points first use them, so that the order of the work changes no bit."""
        columns, unused = (self.reason, self.notes, self.warnings), np.iinfo(np.int64).max
        first_use = np.full(len(self.texts), unused)
        first_use[0] = -1
        for place, numbers in enumerate(columns):
            points = np.flatnonzero(numbers)
            np.minimum.at(first_use, numbers[points], len(columns) * points + place)
        order = np.argsort(first_use)[: np.count_nonzero(first_use != unused)]
        new_numbers = np.zeros(len(self.texts), np.int32)
        new_numbers[order] = np.arange(len(order))
        for numbers in columns:
            numbers[:] = new_numbers[numbers]
        texts = list(self.texts)
        self.texts = {texts[old]: new for new, old in enumerate(order.tolist())}

    def is_missing(self, index: int) -> bool:
        return int(self.state[index]) in (PointState.PENDING, PointState.RETRY)

    def missing(self) -> np.ndarray:
        """The numbers of the points that are still to be computed."""
        return np.flatnonzero((self.state == PointState.PENDING) | (self.state == PointState.RETRY))

    def count(self, *states: PointState) -> int:
        return sum(int(np.count_nonzero(self.state == state)) for state in states)

    def sealed_journals(self) -> int:
        return sum(reader.sealed for reader in self._readers)

    def result(self, index: int) -> PointResult:
        """A finished point with its saved arrays, read from its journal."""
        return self._readers[self._journal_number[index]].result_at(int(self._offset[index]))
