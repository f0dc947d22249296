"""An array from classic netCDF, netCDF-4, HDF5 or MATLAB's files. No other file is ever opened."""

import contextlib
import importlib
import math
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nfsim.errors import SpecError
from nfsim.files.opening import parsing
from nfsim.spec import limits
from nfsim.spec.data import matlab
from nfsim.spec.data.missing import MISSING_ATTRIBUTES, default_fill
from nfsim.spec.data.selection import StoredArray, select
from nfsim.spec.sections import DataSpec, Samples

_HDF5 = b"\x89HDF\r\n\x1a\n"
_CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_ATTRIBUTES = ("scale_factor", "add_offset", "units", "_Unsigned", *MISSING_ATTRIBUTES)
#: The compressions that netCDF's and h5py's users can choose, by their numbers in HDF5.
_FILTERS = {4: "szip", 307: "bzip2", 32001: "blosc", 32004: "lz4", 32015: "zstd", 32026: "blosc2"}


def is_hdf5(path: Path) -> bool:
    head = _head(path)
    # MATLAB's version 7.3 files are HDF5 after a block of 512 bytes.
    return head.startswith(_HDF5) or head[512:] == _HDF5


def is_classic(path: Path) -> bool:
    return _head(path).startswith(_CLASSIC)


def is_old_matlab(path: Path) -> bool:
    """Version 4 has no mark but the file's name, and the zeros that no text begins with."""
    head = _head(path)
    return head.startswith(b"MATLAB 5") or (path.suffix.lower() == ".mat" and b"\0\0" in head[:4])


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(520)
    except OSError as error:
        raise SpecError(f"cannot be read: {error.strerror}") from None


def read_array(
    path: Path, source: DataSpec, most_values: int, announce: Callable[[int], None] = lambda values: None
) -> Samples:
    """The array that `source` asks for. `announce` is told the size of each HDF5 array before it is read."""
    if _head(path).startswith(b"CDF\x05"):
        raise SpecError("the CDF-5 format is not supported; convert the file to netCDF-4")
    with parsing():
        if is_classic(path):
            return _from_classic(path, source, most_values)
        if is_hdf5(path):
            return _from_hdf5(path, source, most_values, announce)
        announce(limits.DATA_VALUES)
        return select(matlab.old_arrays(path), source, most_values)


def _from_classic(path: Path, source: DataSpec, most_values: int) -> Samples:
    from scipy.io import netcdf_file

    def described(variable: Any) -> StoredArray:
        attributes = {key: getattr(variable, key) for key in _ATTRIBUTES if hasattr(variable, key)}
        return StoredArray(variable.shape, variable.dimensions, lambda: (np.array(variable.data), attributes))

    # Mapped, so that the sizes that the header claims are never allocated.
    with netcdf_file(path, mmap=True) as file:
        numeric = {name: v for name, v in file.variables.items() if v.shape and v.data.dtype.kind != "S"}
        return select({name: described(variable) for name, variable in numeric.items()}, source, most_values)


def _from_hdf5(path: Path, source: DataSpec, most_values: int, announce: Callable[[int], None]) -> Samples:
    import h5py

    arrays: dict[str, StoredArray] = {}
    items: dict[str, Any] = {}

    def fetch(dataset: Any) -> tuple[np.ndarray, Mapping[str, Any]]:
        is_short_text = h5py.check_string_dtype(dataset.dtype) and dataset.nbytes <= limits.DATA_TEXT_BYTES
        if dataset.dtype.kind not in "fiub" and not (is_short_text and dataset.is_scale):
            raise SpecError(f"{dataset.name!r} does not hold real numbers")
        if math.prod(dataset.chunks or ()) > limits.DATA_VALUES:
            raise SpecError(f"a chunk of {dataset.name!r} exceeds the limit of {limits.DATA_VALUES} values")
        announce(dataset.size)
        return _values(dataset), {key: dataset.attrs[key] for key in _ATTRIBUTES if key in dataset.attrs}

    def describe(name: str, item: Any) -> None:
        items[name] = item
        if not isinstance(item, h5py.Dataset):
            return
        # Before anything else: merely asking a virtual dataset for its shape can open its sources.
        if item.is_virtual or item.external:
            raise SpecError(f"{name!r} keeps its values in other files, which are not read; copy them in")
        if item.shape and "not a netCDF variable" not in str(item.attrs.get("NAME", "")):
            scales = [
                file[refs[0]].name if len(refs) else "" for refs in item.attrs.get("DIMENSION_LIST", ())
            ]
            dimensions = tuple(scale.lstrip("/") for scale in scales) or ("",) * item.ndim
            arrays[name] = StoredArray(item.shape, dimensions, lambda: fetch(item), _has_default_fill(item))

    with h5py.File(path, "r", locking=False) as file:
        # This walk follows hard links alone, and nothing is looked up by a path afterwards.
        file.visititems(describe)
        if any("MATLAB_class" in item.attrs for item in items.values()):
            arrays = matlab.hdf5_arrays(items, lambda dataset: fetch(dataset)[0])
        return select(arrays, source, most_values)


def _values(dataset: Any) -> np.ndarray:
    """HDF5 itself knows few compressions. The package hdf5plugin, if it is there, adds most others."""
    if _missing_filters(dataset):
        with contextlib.suppress(ImportError):
            importlib.import_module("hdf5plugin")
    try:
        return dataset[...]
    except OSError:
        missing = _missing_filters(dataset)
        if not missing:
            raise
    remedy = "save it again with zlib, as by `nccopy -d 1` or `h5repack -f GZIP=1`"
    if "hdf5plugin" not in sys.modules:
        remedy = f'pip install "neural-field-sim[compression]", or {remedy}'
    raise SpecError(f"{dataset.name!r} is compressed with {missing[0]}, which cannot be read here: {remedy}")


def _missing_filters(dataset: Any) -> list[str]:
    import h5py

    properties = dataset.id.get_create_plist()
    numbers = [properties.get_filter(i)[0] for i in range(properties.get_nfilters())]
    return [_FILTERS.get(n, f"HDF5's filter {n}") for n in numbers if not h5py.h5z.filter_avail(n)]


def _has_default_fill(dataset: Any) -> bool:
    """In short integers the default fill may well be data, such as the white 255 of an image.

    So it counts in 16 bits only if the file is netCDF, and in 8 only if the array was filled with it.
    """
    if dataset.dtype.itemsize == 1:
        return bool(dataset.fillvalue == default_fill(dataset.dtype))
    if dataset.dtype.itemsize == 2:
        return "_NCProperties" in dataset.file.attrs or "DIMENSION_LIST" in dataset.attrs
    return True
