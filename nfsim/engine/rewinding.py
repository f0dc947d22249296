"""Puts an integrator back as it was assembled, so that the repeats of a run can share one.

It keeps every byte and every attribute that can be reached, and so needs to know nothing of what a run
changes. A repeat then starts from the same memory as a run of its own, and gives the same bits.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from nfsim.engine.runtime.records import AddressArray, Record

#: A model with more than this takes much longer to integrate than to assemble, and is not worth a copy.
_MOST_BYTES = 1 << 20


class RewindPoint:
    """The contents of the records, arrays and containers that can be reached from the root."""

    def __init__(self, parts: list[Any]) -> None:
        arrays = [part for part in parts if isinstance(part, np.ndarray) and part.size]
        self._arrays = [(array, array.copy()) for array in arrays if array.flags.writeable]
        structures = [part.own_bytes() for part in parts if isinstance(part, Record)]
        self._structures = [(memory, bytes(memory)) for memory in structures]
        self._lists = [(part, part.copy()) for part in parts if isinstance(part, list)]
        self._tables = [(part, part.copy()) for part in parts if isinstance(part, dict | set)]

    def rewind(self) -> None:
        for array, values in self._arrays:
            array[...] = values
        for memory, contents in self._structures:
            memory[:] = contents
        for items, kept in self._lists:
            items[:] = kept
        for table, entries in self._tables:
            table.update(entries)
            if len(table) > len(entries):  # only then, since another thread may be reading one that is shared
                table.clear()
                table.update(entries)


def rewind_point(root: object) -> RewindPoint | None:
    """None if it would be too large."""
    parts = list(_reachable(root))
    size = sum(part.nbytes for part in parts if isinstance(part, np.ndarray))
    return RewindPoint(parts) if size <= _MOST_BYTES else None


def _reachable(root: object) -> Iterator[Any]:
    """Each object once. One with attributes is followed by the dictionary that holds them."""
    seen, waiting = set(), [root]
    while waiting:
        part = waiting.pop()
        if id(part) in seen:
            continue
        seen.add(id(part))
        yield part
        if isinstance(part, dict):
            waiting += part.values()
        elif isinstance(part, list | tuple | set):
            waiting += part
        elif isinstance(part, AddressArray):
            waiting.append(part.targets)
        elif isinstance(part, Record) or _may_change(part):
            waiting.append(vars(part))


def _may_change(part: object) -> bool:
    """Whether it is an object of the engine's. The model, its plan and its compiled routines never change."""
    module = type(part).__module__
    is_own = module.startswith("nfsim.engine.") and not module.startswith("nfsim.engine.plan.")
    return is_own and hasattr(part, "__dict__") and not callable(part)
