"""Arrays that Python gives under `data`. They never become text: the spec holds a mark in their place."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nfsim.errors import Place, SpecError
from nfsim.files.arrays import dense
from nfsim.files.labels import Labels, check_numbering, check_rows_and_columns, of_index
from nfsim.spec import limits
from nfsim.spec.data import selection
from nfsim.spec.sections import Samples

_AS_IT_STANDS = "give its values alone"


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
    given, values = _numeric_coordinates(value), _numbers(value)
    coordinates = [
        selection.decoded(str(dim), selection.in_memory(np.array(given[dim]))) if dim in given else indices
        for dim, indices in zip(value.dims, values.coordinates, strict=True)
    ]
    return selection.ascending(Samples(tuple(coordinates), values.values, tuple(map(str, value.dims))))


def _array(value: Any) -> Samples:
    labels = labels_of(value)
    if len(labels) == 2:
        check_rows_and_columns(labels[0], labels[1], _AS_IT_STANDS)
    for along_one in labels:
        check_numbering(along_one, _AS_IT_STANDS)
    heading = value.index.name if hasattr(value, "axes") else None
    return replace(_numbers(value), labels=labels, row_heading=str(heading or ""))


def _numbers(value: Any) -> Samples:
    if np.ma.is_masked(value):
        raise SpecError("the array has masked values; fill them in")
    values = dense(value) if hasattr(value, "toarray") else np.array(value)
    names = tuple(map(str, getattr(value, "dims", ())))
    return selection.array_of("the array", selection.in_memory(values), limits.DATA_VALUES, names)


def labels_of(value: Any) -> tuple[Labels, ...]:
    """Those along each dimension of a DataArray, a DataFrame or a Series. Other arrays have none."""
    if hasattr(value, "dims"):
        indexes = [value.indexes.get(dim, ()) for dim in value.dims]
    else:
        indexes = getattr(value, "axes", [])
    return tuple(map(of_index, indexes))
