"""An array with its coordinates, from HDF5, netCDF-4 or classic netCDF. No other file is ever opened."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nfsim.errors import SpecError
from nfsim.spec import limits
from nfsim.spec.data.missing import MISSING_ATTRIBUTES, check_complete, default_fill, unsigned_if_declared
from nfsim.spec.sections import DataSpec, Samples
from nfsim.text import clipped, suggest

_HDF5 = b"\x89HDF\r\n\x1a\n"
_CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_ATTRIBUTES = ("scale_factor", "add_offset", "units", "_Unsigned", *MISSING_ATTRIBUTES)


@dataclass(frozen=True)
class _StoredArray:
    """An array in a file, before it is read."""

    shape: tuple[int, ...]
    #: The name of the array that holds each dimension's coordinate, or "".
    dimensions: tuple[str, ...]
    #: The stored numbers and their attributes.
    fetch: Callable[[], tuple[np.ndarray, Mapping[str, Any]]]
    #: Whether netCDF's default fill value for its type means "never written" here.
    has_default_fill: bool = True


def is_array_file(path: Path) -> bool:
    head = _head(path)
    # MATLAB's version 7.3 files are HDF5 after a block of 512 bytes.
    return head.startswith((_HDF5, *_CLASSIC)) or head[512:] == _HDF5


def is_classic(path: Path) -> bool:
    return _head(path).startswith(_CLASSIC)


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
    try:
        with warnings.catch_warnings(action="ignore"):
            if is_classic(path):
                return _from_classic(path, source, most_values)
            return _from_hdf5(path, source, most_values, announce)
    except SpecError:
        raise
    # Neither library states what it raises on a damaged file, and each raises many kinds.
    except Exception as error:
        raise SpecError(f"the file is damaged or cut short ({clipped(str(error), 120)})") from None


def _from_classic(path: Path, source: DataSpec, most_values: int) -> Samples:
    from scipy.io import netcdf_file

    def described(variable: Any) -> _StoredArray:
        attributes = {key: getattr(variable, key) for key in _ATTRIBUTES if hasattr(variable, key)}
        return _StoredArray(
            variable.shape, variable.dimensions, lambda: (np.array(variable.data), attributes)
        )

    # Mapped, so that the sizes that the header claims are never allocated.
    with netcdf_file(path, mmap=True) as file:
        numeric = {name: v for name, v in file.variables.items() if v.shape and v.data.dtype.kind != "S"}
        return _samples(
            {name: described(variable) for name, variable in numeric.items()}, source, most_values
        )


def _from_hdf5(path: Path, source: DataSpec, most_values: int, announce: Callable[[int], None]) -> Samples:
    import h5py

    arrays: dict[str, _StoredArray] = {}

    def fetch(dataset: Any) -> tuple[np.ndarray, Mapping[str, Any]]:
        if dataset.dtype.kind not in "fiub":
            raise SpecError(f"{dataset.name!r} does not hold real numbers")
        if math.prod(dataset.chunks or ()) > limits.DATA_VALUES:
            raise SpecError(f"a chunk of {dataset.name!r} exceeds the limit of {limits.DATA_VALUES} values")
        announce(dataset.size)
        return dataset[...], {key: dataset.attrs[key] for key in _ATTRIBUTES if key in dataset.attrs}

    def describe(name: str, item: Any) -> None:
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
            arrays[name] = _StoredArray(item.shape, dimensions, lambda: fetch(item), _has_default_fill(item))

    with h5py.File(path, "r", locking=False) as file:
        # This walk follows hard links alone, and nothing is looked up by a path afterwards.
        file.visititems(describe)
        return _samples(arrays, source, most_values)


def _has_default_fill(dataset: Any) -> bool:
    """In short integers the default fill may well be data, such as the white 255 of an image.

    So it counts in 16 bits only if the file is netCDF, and in 8 only if the array was filled with it.
    """
    if dataset.dtype.itemsize == 1:
        return bool(dataset.fillvalue == default_fill(dataset.dtype))
    if dataset.dtype.itemsize == 2:
        return "_NCProperties" in dataset.file.attrs or "DIMENSION_LIST" in dataset.attrs
    return True


def _samples(arrays: Mapping[str, _StoredArray], source: DataSpec, most_values: int) -> Samples:
    """The array of values with its coordinates, transposed into the order that `source` asks for."""
    name = _values_name(arrays, source)
    array = arrays[name]
    if len(array.shape) > limits.AXES + 1:
        raise SpecError(f"{name!r} has {len(array.shape)} dimensions; the limit is {limits.AXES + 1}")
    if max(math.prod(array.shape), *array.shape) > most_values:
        raise SpecError(f"with {name!r}, the spec's data exceed the limit of {limits.DATA_VALUES} values")
    wanted = tuple(_existing_name(given, arrays) for given in source.coordinates or ()) or array.dimensions
    stored = _coordinate_names(name, arrays, wanted)
    values = _decoded(name, array)
    if wanted != stored:
        values = values.transpose([stored.index(coordinate) for coordinate in wanted])
    coordinates = tuple(_decoded(coordinate, arrays[coordinate]) for coordinate in wanted)
    return Samples(coordinates, values, tuple(coordinate.rpartition("/")[2] for coordinate in wanted))


def _coordinate_names(
    name: str, arrays: Mapping[str, _StoredArray], wanted: tuple[str, ...]
) -> tuple[str, ...]:
    """The `wanted` coordinates in the order of the dimensions of the array `name`, which they must fit."""
    array = arrays[name]
    stored = array.dimensions
    if sorted(wanted) != sorted(stored):
        # Some dimensions have coordinates of their own, and these must then stand where they are.
        if any(own in wanted and own != given for own, given in zip(stored, wanted, strict=False)):
            raise SpecError(f"'coordinates' does not fit the dimensions of {name!r}, which are {stored}")
        stored = wanted
    if len(stored) != len(array.shape) or not all(coordinate in arrays for coordinate in stored):
        cause = f"{name!r} needs a coordinate for each of its {len(array.shape)} dimensions"
        raise SpecError(f"{cause}; store them with it, or name their arrays, as in 'coordinates: [t, x]'")
    for coordinate, size in zip(stored, array.shape, strict=True):
        if arrays[coordinate].shape != (size,):
            shape = arrays[coordinate].shape
            raise SpecError(
                f"{name!r} has the shape {array.shape}, but its coordinate {coordinate!r} {shape}"
            )
    return stored


def _existing_name(name: str, arrays: Mapping[str, _StoredArray]) -> str:
    if name.lstrip("/") not in arrays:
        hint = suggest(name, arrays) or f"; it holds {clipped(', '.join(arrays), 200) or 'none'}"
        raise SpecError(f"the file has no array {clipped(name)!r} of its own (links are not followed){hint}")
    return name.lstrip("/")


def _values_name(arrays: Mapping[str, _StoredArray], source: DataSpec) -> str:
    """The array that `variable` names, or else the only one that is no coordinate."""
    if source.variable:
        return _existing_name(source.variable, arrays)
    coordinates = {name for array in arrays.values() for name in array.dimensions}
    coordinates |= {name.lstrip("/") for name in source.coordinates or ()}
    candidates = [name for name in arrays if name not in coordinates]
    if not candidates:
        raise SpecError("the file holds no array of values (links are not followed)")
    if len(candidates) > 1:
        listed = clipped(", ".join(candidates), 200)
        raise SpecError(f"the file holds {listed}; choose one, as in 'variable: {clipped(candidates[0])}'")
    return candidates[0]


def _decoded(name: str, array: _StoredArray) -> np.ndarray:
    """Numbers in double precision, unpacked as the CF conventions say."""
    raw, attributes = array.fetch()
    if " since " in str(attributes.get("units", "")):
        raise SpecError(f"{name!r} holds dates; store it as plain numbers, in the model's unit of time")
    check_complete(name, raw, attributes, array.has_default_fill)
    values = unsigned_if_declared(raw, attributes).astype(float, copy=False)
    values *= np.asarray(attributes.get("scale_factor", 1), float).item()
    values += np.asarray(attributes.get("add_offset", 0), float).item()
    if not np.isfinite(values).all():
        raise SpecError(f"{name!r} is not finite once its scale_factor and add_offset are applied")
    return values
