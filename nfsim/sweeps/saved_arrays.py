"""The arrays that points save, and their series, stacked over the grid.

Points may differ in their times and positions. Where every point's coordinate is the beginning of the
longest, they share that one. Otherwise the dimension is `<name>_index`, and `<name>` holds each point's own
coordinate. NaN fills what a point lacks.
"""

import contextlib
import math
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import IO

import numpy as np

from nfsim.store.result import Array, Result
from nfsim.sweeps.ledger import Ledger, PointState


@dataclass
class _Extents:
    """What the finished points saved, as far as it decides the shapes of the stacked arrays."""

    #: The dimensions of each array.
    dims: dict[str, tuple[str, ...]] = field(default_factory=dict)
    #: Each coordinate, from the point where it is longest.
    longest: dict[str, np.ndarray] = field(default_factory=dict)
    #: Each coordinate's length at each point.
    lengths: dict[str, np.ndarray] = field(default_factory=dict)
    #: The coordinates whose values differ from point to point.
    ragged: set[str] = field(default_factory=set)


def stack_saved(ledger: Ledger) -> tuple[dict[str, Array], dict[str, Array]]:
    """The saved arrays over the grid, and `<name>_length` for each of their coordinates.

    The arrays are mapped from nameless files, so they need not fit in memory.
    """
    if not (ledger.saved_bytes or ledger.study.series):
        return {}, {}
    study, extents = ledger.study, _extents(ledger)
    stacked = {
        name: Array((name,), values) for name, values in extents.longest.items() if name not in extents.ragged
    }
    shapes = {
        name: tuple(len(extents.longest[dim]) for dim in dims)
        for name, dims in extents.dims.items()
        if name not in stacked
    }
    with contextlib.ExitStack() as stack:
        files = {name: stack.enter_context(tempfile.TemporaryFile(dir=ledger.folder)) for name in shapes}
        _write_padded(ledger, shapes, files)
        for name, shape in shapes.items():
            dims = tuple(f"{dim}_index" if dim in extents.ragged else dim for dim in extents.dims[name])
            whole = study.shape + shape
            values = np.memmap(files[name], float, "r", shape=whole) if math.prod(whole) else np.empty(whole)
            stacked[name] = Array(
                study.dims + dims, values, {"role": "series"} if name in study.series else {}
            )
    for dim in (extents.dims[name][0] for name in study.series if name in extents.dims):
        numbers = np.arange(len(extents.longest[dim]))
        if dim in stacked and dim.rstrip("_").endswith("_index"):
            # Journals hold every array as floats.
            stacked[dim] = Array((dim,), numbers)
    lengths = {
        f"{name}_length": Array(study.dims, counts.reshape(study.shape))
        for name, counts in extents.lengths.items()
    }
    return stacked, lengths


def _extents(ledger: Ledger) -> _Extents:
    found = _Extents()
    for index in map(int, np.flatnonzero(ledger.state == PointState.DONE)):
        for name, array in ledger.result(index).arrays.items():
            found.dims[name] = array.dims
            is_coordinate = array.dims == (name,)
            if not is_coordinate:
                continue
            if name not in found.longest:
                found.longest[name] = array.values
                found.lengths[name] = np.zeros(ledger.study.size, np.int64)
            shorter, longer = sorted((array.values, found.longest[name]), key=len)
            found.longest[name] = longer
            found.lengths[name][index] = len(array.values)
            if not np.array_equal(shorter, longer[: len(shorter)]):
                found.ragged.add(name)
    return found


def _write_padded(
    ledger: Ledger, shapes: Mapping[str, tuple[int, ...]], files: Mapping[str, IO[bytes]]
) -> None:
    """Write every point's arrays, filled up to `shapes` with NaN, one after another.

    These are plain writes, since a full disk under a writable map kills the process.
    """
    for index, is_done in enumerate(ledger.state == PointState.DONE):
        arrays = ledger.result(index).arrays if is_done else {}
        for name, shape in shapes.items():
            padded = np.full(shape, np.nan)
            if name in arrays:
                padded[tuple(map(slice, arrays[name].values.shape))] = arrays[name].values
            files[name].write(padded.tobytes())
    for file in files.values():
        file.flush()


def saved_at(result: Result, names: Sequence[str], index: int) -> dict[str, Array]:
    """The arrays `names` of point `index`, out of a sweep's result, as that point saved them."""
    if not names:
        return {}
    status, points = result.arrays["point_status"], result.groups["sweep_points"]
    where = tuple(map(int, np.unravel_index(index, status.values.shape))) if status.dims else ()
    arrays, stored = {}, {**result.arrays, **result.groups.get("track_detail", {})}
    for name in names:
        array = stored[name]
        on_grid = () if array.dims == (name,) else where
        dims = tuple(
            dim if dim in names else dim.removesuffix("_index") for dim in array.dims[len(on_grid) :]
        )
        unpadded = tuple(slice(int(points[f"{dim}_length"].values[where])) for dim in dims)
        arrays[name] = Array(dims, np.asarray(array.values[on_grid + unpadded]))
    return arrays
