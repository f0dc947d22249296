"""Tracks, series or fields as a table with a row for each value, as spreadsheets and R take them."""

import math
from collections.abc import Sequence

import numpy as np

from nfsim.errors import UsageError
from nfsim.store.result import Array, Result
from nfsim.store.tables import trial_columns
from nfsim.text import suggest

#: As rows in memory, this many values take about 2 GB.
MOST_VALUES = 20_000_000


def track_names(result: Result) -> list[str]:
    """The arrays of a run or a sweep that have one number at each saved time."""
    grid = result.arrays["point_status"].dims if result.kind == "sweep" else ()
    over_time = [(*grid, "t"), (*grid, "t_index")]
    return [name for name, array in result.arrays.items() if array.dims in over_time and name != "t"]


def long_table(result: Result, names: Sequence[str]) -> Result:
    """A column for each dimension of these arrays, and one for each array. A sweep's padding is left out."""
    for name in names:
        if name not in result.arrays:
            raise UsageError(f"the result has no array {name!r}{suggest(name, result.arrays)}")
    chosen = {name: result.arrays[name] for name in names}
    sizes = {
        dim: n for array in chosen.values() for dim, n in zip(array.dims, array.values.shape, strict=True)
    }
    widest = max(chosen, key=lambda name: len(chosen[name].dims))
    dims = chosen[widest].dims
    for name, array in chosen.items():
        if not set(array.dims) <= set(dims) and not _are_paired(array, chosen[widest]):
            raise UsageError(f"{name} and {widest} lie over different dimensions: show them one at a time")
    shape = tuple(sizes[dim] for dim in dims)
    if (count := math.prod(shape) * (len(dims) + len(chosen))) > MOST_VALUES:
        cause = f"that table has {count:,} values, and the limit is {MOST_VALUES:,}"
        raise UsageError(f"{cause}: save fewer frames, or read the file with xarray")

    def column(array: Array) -> np.ndarray:
        own = dims if _are_paired(array, chosen[widest]) else array.dims
        values = np.transpose(array.values, [own.index(dim) for dim in dims if dim in own])
        return np.broadcast_to(
            values.reshape([sizes[dim] if dim in own else 1 for dim in dims]), shape
        ).ravel()

    columns = dict(_coordinate(result, dim, sizes[dim], dims) for dim in dims)
    # In a window that follows a track, a point lies at x + x_shift.
    shifts = [f"{dim}_shift" for dim in dims if f"{dim}_shift" in result.arrays]
    columns |= {name: result.arrays[name] for name in shifts if set(result.arrays[name].dims) <= set(dims)}
    columns |= {name: result.arrays[name] for name in trial_columns(result) if "row" in dims} | chosen
    flat = {name: column(array) for name, array in columns.items()}
    if result.kind == "sweep" and len(dims) > len(result.arrays["point_status"].dims):
        whole = [array for array in chosen.values() if len(array.dims) == len(dims)]
        kept = np.any([column(_is_filled(result, array)) for array in whole], axis=0)
        flat = {name: values[kept] for name, values in flat.items()}
    return Result("table", result.spec, {name: Array(("row",), values) for name, values in flat.items()})


def _is_filled(sweep: Result, array: Array) -> Array:
    """Where it has a point's own values, as against padding. A trial with no value is NaN too, and stays."""
    grid, points = sweep.arrays["point_status"].dims, sweep.groups["sweep_points"]
    filled = np.ones(array.values.shape, bool)
    for axis, dim in enumerate(array.dims[len(grid) :], len(grid)):
        lengths = points.get(f"{dim}_length") or points[f"{dim.removesuffix('_index')}_length"]
        within = np.arange(filled.shape[axis]) < np.asarray(lengths.values)[..., None]
        filled &= np.expand_dims(within, [i for i in range(len(grid), filled.ndim) if i != axis])
    return Array(array.dims, filled, array.attrs)


def _are_paired(a: Array, b: Array) -> bool:
    """Whether they are two numbered series of one length, such as the onsets and a reading on each trial."""
    are_numbered = all(one.attrs.get("role") == "series" and "_index" in one.dims[-1] for one in (a, b))
    return are_numbered and a.values.shape == b.values.shape


def _coordinate(result: Result, dim: str, size: int, dims: tuple[str, ...]) -> tuple[str, Array]:
    """Where a sweep's points differ in their times, the dimension is `t_index`, and `t` has their own."""
    for name in (dim, dim.removesuffix("_index")):
        array = result.arrays.get(name)
        if array and dim in array.dims and set(array.dims) <= set(dims):
            return name, array
    return dim, Array((dim,), np.arange(size))
