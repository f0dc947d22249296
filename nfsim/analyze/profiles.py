"""The group `profiles` of an analysis: the states from which a run can start."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nfsim.store import Array, table
from nfsim.store.tables import Row
from nfsim.theory.continuation import Profile


def profile_arrays(profiles: Sequence[Profile | None], owners: Sequence[Row]) -> dict[str, Array]:
    """Stack states over `row`, padded with NaN."""
    known = [profile for profile in profiles if profile]
    axes = list(dict.fromkeys(axis for positions, _ in known for axis in positions))
    arrays = {}
    for axis in axes:
        stack = _stack([profile[0].get(axis) if profile else None for profile in profiles])
        arrays[axis] = Array(("row", f"{axis}_index"), stack)
    for name in dict.fromkeys(name for _, values in known for name in values):
        stack = _stack([profile[1].get(name) if profile else None for profile in profiles])
        # A variable on fewer axes than the domain has length 1 along the others, or no axes at all.
        own = [axis for axis, size in zip(axes, stack.shape[1:], strict=False) if size > 1]
        stack = stack.reshape(len(stack), *(size for size in stack.shape[1:] if size > 1))
        arrays[name] = Array(("row", *(f"{axis}_index" for axis in own)), stack)
    places = [{key: row[key] for key in ("params", "speed") if key in row} for row in owners]
    return {**table("", "", places).arrays, **arrays}


def _stack(entries: Sequence[Any]) -> np.ndarray:
    shapes = [np.shape(entry) for entry in entries if entry is not None]
    stack = np.full((len(entries), *np.max(shapes, axis=0).astype(int)), np.nan)
    for index, entry in enumerate(entries):
        if entry is not None:
            stack[index : index + 1][(slice(None), *(slice(n) for n in np.shape(entry)))] = entry
    return stack
