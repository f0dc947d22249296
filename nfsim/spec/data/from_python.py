"""Arrays that Python gives under `data`. They never become text: the spec holds a mark in their place."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nfsim.errors import Place, SpecError
from nfsim.files.arrays import dense
from nfsim.files.matrices import check_labels
from nfsim.spec import limits
from nfsim.spec.data import selection
from nfsim.spec.sections import Samples


def samples_of(value: Any, key: str | None, place: Place) -> Samples:
    """An array, a DataArray, a DataFrame or a sparse matrix, copied. `key` is "array", "file" or not said."""
    try:
        if key == "file" or (key is None and _is_table(value)):
            return _table(value)
        return _array(value)
    except SpecError as error:
        raise SpecError(error.cause, place) from None


def _numeric_coordinates(value: Any) -> Mapping[str, np.ndarray]:
    if not hasattr(value, "coords"):
        return {}
    given = {dim: value[dim].values for dim in value.dims if dim in value.coords}
    if any(coordinate.dtype.kind in "mM" for coordinate in given.values()):
        raise SpecError(
            "a coordinate holds dates or durations; give it as numbers, in the model's unit of time"
        )
    return {dim: coordinate for dim, coordinate in given.items() if coordinate.dtype.kind in "fiu"}


def _is_table(value: Any) -> bool:
    """Whether a DataArray has positions to interpolate between, and not just indices or labels."""
    positions = [c for c in _numeric_coordinates(value).values() if (c != np.arange(len(c))).any()]
    if positions and all(coordinate.dtype.kind != "f" for coordinate in positions):
        raise SpecError(
            "coordinates that are integers may be labels or positions; give {'array': values} to read it by "
            "indices from 0, or {'file': values} to interpolate between its coordinates"
        )
    return bool(positions)


def _table(value: Any) -> Samples:
    if not hasattr(value, "coords"):
        raise SpecError("a table to interpolate in is a DataArray with coordinates; give this as 'array'")
    given, values = _numeric_coordinates(value), _array(value)
    coordinates = [
        selection.decoded(str(dim), selection.in_memory(np.array(given[dim]))) if dim in given else indices
        for dim, indices in zip(value.dims, values.coordinates, strict=True)
    ]
    return selection.ascending(Samples(tuple(coordinates), values.values, tuple(map(str, value.dims))))


def _array(value: Any) -> Samples:
    names = tuple(map(str, getattr(value, "dims", ())))
    labels = [value.indexes.get(dim) for dim in value.dims] if names else getattr(value, "axes", [])
    if len(labels) == 2 and not any(one is None for one in labels):
        beside, above = ([str(label) for label in one] for one in labels)
        check_labels(above, beside, "give its values alone")
    if np.ma.is_masked(value):
        raise SpecError("the array has masked values; fill them in")
    values = dense(value) if hasattr(value, "toarray") else np.array(value)
    return selection.array_of("the array", selection.in_memory(values), limits.DATA_VALUES, names)
