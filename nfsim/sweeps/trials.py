"""The rows of a trial table, as one dimension of a sweep."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nfsim.store.result import Array

#: The dimension of the rows, in a sweep's file.
ROW = "row"


@dataclass(frozen=True, eq=False)
class Trials:
    """What each row sets, and what is only carried along."""

    #: A number for each row, or text for a setting that is no number.
    settings: Mapping[str, tuple[float | str, ...]]
    labels: Mapping[str, np.ndarray]
    #: For each row, how many rows above it would draw the same random numbers. It gets the next stream.
    occurrences: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.occurrences)

    def settings_of(self, row: int) -> dict[str, float | str]:
        return {name: values[row] for name, values in self.settings.items()}

    def find(self, settings: Mapping[str, float | str], occurrence: int) -> int | None:
        """The row with these settings and this occurrence, if there is one."""
        return self._rows.get((*(settings[name] for name in self.settings), occurrence))

    @cached_property
    def _rows(self) -> dict[tuple[float | str, ...], int]:
        keys = zip(*self.settings.values(), self.occurrences, strict=True)
        return {key: row for row, key in enumerate(keys)}

    def arrays(self) -> dict[str, Array]:
        """The coordinate `row`, and each column over it."""
        arrays = {ROW: Array((ROW,), np.arange(len(self)))}
        for name, values in self.settings.items():
            column = np.array(values, object if isinstance(values[0], str) else float)
            arrays[name] = Array((ROW,), column, {"role": "setting"})
        return arrays | {
            name: Array((ROW,), column, {"role": "label"}) for name, column in self.labels.items()
        }


def count_occurrences(keys: Iterable[tuple[float | str, ...]]) -> tuple[int, ...]:
    """For each key, how many equal ones come before it."""
    seen: Counter[tuple[float | str, ...]] = Counter()
    counts = []
    for key in keys:
        counts.append(seen[key])
        seen[key] += 1
    return tuple(counts)


def trials_in(arrays: Mapping[str, Array], occurrences: Array) -> Trials:
    """The inverse of `Trials.arrays`."""

    def with_role(role: str) -> dict[str, np.ndarray]:
        return {name: np.asarray(a.values) for name, a in arrays.items() if a.attrs.get("role") == role}

    settings = {name: tuple(values.tolist()) for name, values in with_role("setting").items()}
    return Trials(settings, with_role("label"), tuple(np.asarray(occurrences.values).tolist()))
