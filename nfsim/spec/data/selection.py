"""From the arrays in a file to the one that the spec asks for, with its coordinates if it is a table."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nfsim.errors import SpecError
from nfsim.files.labels import Labels, check_numbering, of_index
from nfsim.files.limits import LABELS
from nfsim.files.opening import check_size
from nfsim.spec import limits
from nfsim.spec.data.missing import check_complete, unsigned_if_declared
from nfsim.spec.sections import DataSpec, Samples
from nfsim.text import clipped, suggest


@dataclass(frozen=True)
class StoredArray:
    """An array in a file, before it is read."""

    shape: tuple[int, ...]
    #: The name of the array that holds each dimension's coordinate, or "".
    dimensions: tuple[str, ...]
    #: The stored numbers and their attributes.
    fetch: Callable[[], tuple[np.ndarray, Mapping[str, Any]]]
    #: Whether netCDF's default fill value for its type means "never written" here.
    has_default_fill: bool = True


def in_memory(values: np.ndarray) -> StoredArray:
    """An array that has been read already."""
    values = np.atleast_1d(values)
    return StoredArray(values.shape, ("",) * values.ndim, lambda: (values, {}), has_default_fill=False)


def select(arrays: Mapping[str, StoredArray], source: DataSpec, most_values: int) -> Samples:
    """The array that `source` asks for. A table is transposed into the order of its `coordinates`."""
    name = values_name({name: array.dimensions for name, array in arrays.items()}, source)
    array = arrays[name]
    if source.array is not None:
        names = tuple(dimension.rpartition("/")[2] for dimension in array.dimensions)
        samples = array_of(name, array, most_values, names if all(names) else ())
        return replace(samples, labels=_labels(name, arrays))
    _check_size(name, array, most_values)
    if not source.coordinates and array.dimensions == ("", "") and array.shape[1] == 2 < array.shape[0]:
        return _two_columns(name, array)
    if source.coordinates:
        vectors = {existing_name(given, arrays) for given in source.coordinates}
        vectors |= {name} if len(source.coordinates) == 1 else set()
        arrays = {one: _as_vector(array) if one in vectors else array for one, array in arrays.items()}
        array = arrays[name]
    wanted = tuple(existing_name(given, arrays) for given in source.coordinates or ()) or array.dimensions
    stored = _coordinate_names(name, arrays, wanted)
    values = decoded(name, array)
    if wanted != stored:
        values = values.transpose([stored.index(coordinate) for coordinate in wanted])
    coordinates = tuple(decoded(coordinate, arrays[coordinate]) for coordinate in wanted)
    return Samples(coordinates, values, tuple(coordinate.rpartition("/")[2] for coordinate in wanted))


def array_of(name: str, array: StoredArray, most_values: int, names: tuple[str, ...] = ()) -> Samples:
    """The numbers alone, to be read by whole indices. `names` are those of its dimensions."""
    _check_size(name, array, most_values)
    if 0 in array.shape:
        raise SpecError(f"{name!r} is empty")
    return replace(Samples.of_array(decoded(name, array)), names=names)


def _labels(name: str, arrays: Mapping[str, StoredArray]) -> tuple[Labels, ...]:
    """The coordinates of the array `name`, as the labels of its entries."""
    array, found = arrays[name], []
    for dimension, length in zip(array.dimensions, array.shape, strict=True):
        is_labelled = dimension != name and dimension in arrays and arrays[dimension].shape == (length,)
        found.append(of_index(arrays[dimension].fetch()[0]) if is_labelled and length <= LABELS else ())
        check_numbering(found[-1], f"drop the coordinate {clipped(dimension)!r}")
    return tuple(found)


def _check_size(name: str, array: StoredArray, most_values: int) -> None:
    if len(array.shape) > limits.DATA_DIMENSIONS:
        raise SpecError(f"{name!r} has {len(array.shape)} dimensions; the limit is {limits.DATA_DIMENSIONS}")
    check_size(array.shape, most_values)


def _as_vector(array: StoredArray) -> StoredArray:
    """MATLAB and text files have no vectors, but matrices of n x 1 or 1 x n."""
    if array.dimensions != ("", "") or 1 not in array.shape:
        return array

    def fetch() -> tuple[np.ndarray, Mapping[str, Any]]:
        values, attributes = array.fetch()
        return values.ravel(), attributes

    return replace(array, shape=(max(array.shape),), dimensions=("",), fetch=fetch)


def _two_columns(name: str, array: StoredArray) -> Samples:
    """The argument and the value, as in text."""
    argument, values = decoded(name, array).T
    if not (np.all(argument[1:] > argument[:-1]) or np.all(argument[1:] < argument[:-1])):
        raise SpecError(f"the first column of {name!r} is not in order, as the argument of a table must be")
    return Samples((argument.copy(),), values)


def _coordinate_names(
    name: str, arrays: Mapping[str, StoredArray], wanted: tuple[str, ...]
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
        advice = "store them with it, or name their arrays, as in 'coordinates: [t, x]'"
        raise SpecError(f"{cause}; {advice}. To read it by whole indices, write 'array' in place of 'file'")
    for coordinate, size in zip(stored, array.shape, strict=True):
        if arrays[coordinate].shape != (size,):
            shape = arrays[coordinate].shape
            raise SpecError(
                f"{name!r} has the shape {array.shape}, but its coordinate {coordinate!r} {shape}"
            )
    return stored


def existing_name(name: str, arrays: Collection[str]) -> str:
    """The name as the file has it. `sc.weights`, as MATLAB writes a field, finds `sc/weights`."""
    if name not in arrays and name.replace(".", "/") in arrays:
        return name.replace(".", "/")
    if name.lstrip("/") not in arrays:
        hint = suggest(name, arrays) or f"; it holds {clipped(', '.join(arrays), 200) or 'none'}"
        raise SpecError(f"the file has no array {clipped(name)!r} of its own (links are not followed){hint}")
    return name.lstrip("/")


def values_name(arrays: Mapping[str, tuple[str, ...]], source: DataSpec) -> str:
    """The array that `variable` names, or else the only one that is no coordinate.

    `arrays` gives the names of each one's coordinates.
    """
    if source.variable:
        return existing_name(source.variable, arrays)
    coordinates = {name for dimensions in arrays.values() for name in dimensions}
    coordinates |= {name.lstrip("/") for name in source.coordinates or ()}
    candidates = [name for name in arrays if name not in coordinates]
    if not candidates:
        raise SpecError("the file holds no array of values (links are not followed)")
    if len(candidates) > 1:
        listed = clipped(", ".join(candidates), 200)
        example = "weights" if "weights" in candidates else clipped(candidates[0])
        raise SpecError(f"the file holds {listed}; choose one, as in 'variable: {example}'")
    return candidates[0]


def decoded(name: str, array: StoredArray) -> np.ndarray:
    """Numbers in double precision, unpacked as the CF conventions say."""
    raw, attributes = array.fetch()
    if raw.dtype.kind not in "fiub":
        raise SpecError(f"{name!r} does not hold real numbers")
    if " since " in str(attributes.get("units", "")):
        raise SpecError(f"{name!r} holds dates; store it as plain numbers, in the model's unit of time")
    check_complete(name, raw, attributes, array.has_default_fill)
    values = unsigned_if_declared(raw, attributes).astype(float, copy=False)
    if not attributes.keys() & {"scale_factor", "add_offset"}:
        return values
    values = values * np.asarray(attributes.get("scale_factor", 1), float).item()
    values += np.asarray(attributes.get("add_offset", 0), float).item()
    if not np.isfinite(values).all():
        raise SpecError(f"{name!r} is not finite once its scale_factor and add_offset are applied")
    return values


def ascending(samples: Samples) -> Samples:
    """The samples sorted along each coordinate, which needs two or more values, all distinct."""
    values, coordinates = samples.values, []
    for axis, coordinate in enumerate(samples.coordinates):
        label = f"the coordinate {samples.names[axis]!r}" if samples.names else "the table"
        if coordinate.size < 2:
            raise SpecError(f"{label} has fewer than the two points that interpolation needs")
        if not np.all(coordinate[1:] > coordinate[:-1]):
            order = np.argsort(coordinate)
            coordinate, values = coordinate[order], values.take(order, axis)
        if (repeated := coordinate[1:][coordinate[1:] == coordinate[:-1]]).size:
            raise SpecError(f"{label} has the value {repeated[0]:g} twice")
        coordinates.append(coordinate)
    return Samples(tuple(coordinates), np.ascontiguousarray(values), samples.names)
