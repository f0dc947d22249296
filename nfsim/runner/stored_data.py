"""The tables of a spec's `data`, as a result holds them."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from nfsim.errors import UsageError
from nfsim.spec import Samples
from nfsim.store import Array


def stored_data(arrays: Mapping[str, Array], path: Path) -> dict[str, Samples]:
    """The spec's `data`, from the group that `embedded` wrote."""
    data = {}
    for name, array in arrays.items():
        if name in array.dims:  # a coordinate
            continue
        if not set(array.dims) <= arrays.keys() or array.values.dtype.kind != "f":
            raise UsageError(f"{path}: the stored data {name!r} are damaged")
        coordinates = tuple(np.array(arrays[dim].values) for dim in array.dims)
        data[name] = Samples(coordinates, np.array(array.values))
    return data
