"""MATLAB's files. SciPy reads them up to version 7. Version 7.3 is HDF5, with the dimensions reversed."""

import io
import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from nfsim.errors import SpecError
from nfsim.files.arrays import dense
from nfsim.files.opening import check_size, content_of, inflated_size
from nfsim.spec.data.selection import StoredArray, in_memory

_NUMERIC = {"double", "single", "logical", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64))}
_HEADER_BYTES = 128
#: The type of a variable that is stored deflated.
_COMPRESSED = 15


def old_arrays(path: Path) -> dict[str, StoredArray]:
    """The numeric variables of a file up to version 7. A structure's field is named as in `sc/weights`."""
    from scipy.io import loadmat, whosmat

    content = content_of(path)
    _check_inflated(content)
    listed = whosmat(io.BytesIO(content))
    names = [
        name
        for name, shape, kind in listed
        if kind in (*_NUMERIC, "sparse") or (kind == "struct" and shape == (1, 1))
    ]
    variables = loadmat(io.BytesIO(content), variable_names=names)
    return dict(found for name in names for found in _arrays_within(name, variables[name]))


def _check_inflated(content: bytes) -> None:
    """SciPy would inflate a variable whatever its size."""
    order = {b"IM": "<", b"MI": ">"}.get(content[_HEADER_BYTES - 2 : _HEADER_BYTES])
    position, size = _HEADER_BYTES, 0
    while order and position + 8 <= len(content):
        kind, length = struct.unpack_from(f"{order}II", content, position)
        position += 8 + length
        if position > len(content) + 7:
            raise SpecError("the file is damaged or cut short")
        if kind == _COMPRESSED:
            size = inflated_size(content[position - length : position], size)


def _arrays_within(name: str, value: Any) -> Iterator[tuple[str, StoredArray]]:
    if hasattr(value, "toarray"):
        yield name, StoredArray(value.shape, ("", ""), lambda: (dense(value), {}), has_default_fill=False)
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _arrays_within(f"{name}/{field}", value.flat[0][field])
    elif value.dtype.kind in "fiubc" and value.size:
        yield name, in_memory(value)


def hdf5_arrays(items: dict[str, Any], read: Callable[[Any], np.ndarray]) -> dict[str, StoredArray]:
    """The numeric variables among a version 7.3 file's datasets and groups. `read` reads a dataset."""

    def full(dataset: Any) -> StoredArray:
        dimensions = ("",) * dataset.ndim
        return StoredArray(dataset.shape[::-1], dimensions, lambda: (read(dataset).T, {}), False)

    def sparse(name: str) -> StoredArray:
        shape = int(items[name].attrs["MATLAB_sparse"]), items[f"{name}/jc"].size - 1

        def fetch() -> tuple[np.ndarray, dict[str, Any]]:
            from scipy.sparse import csc_array

            if f"{name}/data" not in items:
                return np.zeros(shape), {}
            parts = [items[f"{name}/{part}"] for part in ("data", "ir", "jc")]
            for part in parts:
                check_size(part.shape)
            values, rows, starts = (read(part).ravel() for part in parts)
            return dense(csc_array((values, rows.astype(np.int64), starts.astype(np.int64)), shape)), {}

        return StoredArray(shape, ("", ""), fetch, has_default_fill=False)

    arrays = {}
    for name, item in items.items():
        kind = item.attrs.get("MATLAB_class", b"")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        # The contents of cell arrays lie under #refs#.
        if kind not in _NUMERIC or name.startswith("#") or item.attrs.get("MATLAB_empty", 0):
            continue
        arrays[name] = sparse(name) if "MATLAB_sparse" in item.attrs else full(item)
    return arrays
