"""The tables and arrays of a spec's `data`, as a result holds them."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from nfsim.errors import UsageError
from nfsim.spec import Samples
from nfsim.store import Array


def stored_data(arrays: Mapping[str, Array], path: Path) -> dict[str, Samples]:
    """The spec's `data`, from the group that `embedded` wrote. An array has no coordinates there."""
    data = {}
    for name, array in arrays.items():
        if name in array.dims:  # a coordinate
            continue
        held = [dim in arrays for dim in array.dims]
        if any(held) != all(held) or array.values.dtype.kind != "f":
            raise UsageError(f"{path}: the stored data {name!r} are damaged")
        if any(held):
            coordinates = tuple(np.array(arrays[dim].values) for dim in array.dims)
            data[name] = Samples(coordinates, np.array(array.values))
        else:
            data[name] = Samples.of_array(np.array(array.values))
    return data
