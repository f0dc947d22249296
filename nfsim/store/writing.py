"""A result into its file."""

import mmap
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nfsim.store.encoding import (
    COMPLEX_PARTS,
    COORDINATES,
    encode_attributes,
    escape,
    root_attributes,
    storable,
)
from nfsim.store.result import Array, Result

BLOCK_BYTES = 8 << 20


def write_draft(result: Result, draft: Path) -> None:
    """Fill a new file. Arrays go in blocks, so a memory-mapped one need not fit in memory.

    A "/" in a group's name nests it. Each group has dimensions of its own.
    """
    import h5netcdf

    _check_disk_space(result, draft.parent)
    # HDF5's locks fail on many cluster file systems, and nobody else knows the draft.
    with h5netcdf.File(draft, "w", locking=False) as file:
        file.attrs.update(root_attributes(result))
        if result.parameters:
            file.attrs[COORDINATES] = " ".join(map(escape, result.parameters))
        _write_arrays(file, result.arrays)
        for name, arrays in result.groups.items():
            _write_arrays(_group(file, name), arrays)


def _check_disk_space(result: Result, folder: Path) -> None:
    """HDF5 does not recover from a full disk, so never let it meet one."""
    groups = (result.arrays, *result.groups.values())
    needed = sum(_stored_size(np.asarray(array.values)) for group in groups for array in group.values())
    needed += len(result.spec) + 16384
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise OSError(f"it takes {needed / 1e3:,.0f} kB, and the disk has {free / 1e3:,.0f} kB free")


def _stored_size(values: np.ndarray) -> int:
    """The bytes that an array takes in a file, with a rough allowance for HDF5's own bookkeeping."""
    texts = sum(len(str(text)) + 32 for text in values.flat) if values.dtype.kind in "OUT" else 0
    return values.nbytes + texts + 2048


def _group(parent: Any, path: str) -> Any:
    """The group at `path` under `parent`, made if need be."""
    for part in path.split("/"):
        name = escape(part)
        # Users' names come first: a variable called `restart` keeps its name, and the group gives way.
        while name in parent.variables or name in parent.dimensions:
            name += "_"
        if name not in parent.groups:
            group = parent.create_group(name)
            if name != escape(part):
                group.attrs["group"] = storable(part)
        parent = parent.groups[name]
    return parent


def _write_arrays(group: Any, arrays: Mapping[str, Array]) -> None:
    encoded = {escape(name): _encode(array) for name, array in arrays.items()}
    sizes: dict[str, int] = {}
    for name, array in encoded.items():
        if name in array.dims and len(array.dims) > 1:
            raise ValueError(f"array {name!r} bears the name of one of its dimensions")
        for dim, size in zip(array.dims, array.values.shape, strict=True):
            if sizes.setdefault(dim, size) != size:
                raise ValueError(f"array {name!r} has {size} values along {dim!r}, not {sizes[dim]}")
    for dim, size in sizes.items():
        group.dimensions[dim] = size
    for name, array in encoded.items():
        _write_array(group, name, array)


def _encode(array: Array) -> Array:
    """An array in netCDF's types: booleans as bytes, complex numbers as pairs along a further dimension."""
    values, dims, attrs = np.asanyarray(array.values), tuple(map(escape, array.dims)), dict(array.attrs)
    if values.dtype.kind == "b":
        values, attrs["dtype"] = values.view(np.int8), "bool"
    elif values.dtype.kind == "c":
        values, attrs["dtype"] = values[..., None].view(values.real.dtype), "complex"
        dims += (COMPLEX_PARTS,)
    elif values.dtype.kind in "OUT":
        values = np.array([storable(str(text)) for text in values.flat], object).reshape(values.shape)
    return Array(dims, values, encode_attributes(attrs))


def _write_array(group: Any, name: str, array: Array) -> None:
    import h5py

    values = array.values
    dtype = h5py.string_dtype() if values.dtype == object else values.dtype
    variable = group.create_variable(name, array.dims, dtype)
    variable.attrs.update(array.attrs)
    if values.ndim == 0:
        variable[...] = values[()]
    elif values.size:
        count = max(1, BLOCK_BYTES * len(values) // values.nbytes)
        for first in range(0, len(values), count):
            last = min(first + count, len(values))
            variable[first:last] = np.ascontiguousarray(values[first:last])
            release(values)


def release(values: np.ndarray) -> None:
    """Give back the pages of a file that `values` maps: until then they count as this process's memory."""
    base: Any = values
    while isinstance(base.base, np.ndarray):
        base = base.base
    shared = isinstance(base, np.memmap) and isinstance(base.base, mmap.mmap) and base.mode != "c"
    if shared and hasattr(mmap, "MADV_DONTNEED"):
        base.base.madvise(mmap.MADV_DONTNEED)
