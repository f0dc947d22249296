"""A run's identity: a digest that tells whether a file or a checkpoint belongs to it."""

import hashlib
import json
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from nfsim.runner.loading import embedded, repeat_of
from nfsim.runner.start_state import start_table
from nfsim.spec import Spec

#: The sections that leave a run's numbers alone, and those that are digested by what their files hold.
_LEFT_OUT = ("description", "sweep", "fit", "analyze", "plot", "data", "start")
#: The sections whose order means something: the axes', and that in which random numbers are drawn.
_ORDERED = ("domain", "equations", "initial", "inputs")


def identity(spec: Spec) -> str:
    """A digest of all that decides a run's numbers. It does not change with how a number is written."""
    tree = {key: value for key, value in spec.tree.items() if key not in _LEFT_OUT and value != {}}
    tree |= {"seed": spec.seed, "order": [list(spec.tree.get(key, ())) for key in _ORDERED]}
    digest = hashlib.sha256(json.dumps(_canonical(tree), sort_keys=True).encode())
    for group in embedded(spec).values():
        for name, array in sorted(group.items()):
            attrs = [float(array.attrs.get(key, 0)) for key in ("speed", "lo", "hi")]
            digest.update(json.dumps([name, array.dims, array.values.shape, attrs]).encode())
            digest.update(np.ascontiguousarray(array.values, float).reshape(-1).data)
    return digest.hexdigest()


def _canonical(value: Any) -> Any:
    """A part of the spec, with one spelling for each number, and single spaces in expressions."""
    if isinstance(value, Mapping):
        return {key: _canonical(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_canonical(item) for item in value]
    if not isinstance(value, str):
        return value
    try:
        # `nan` and `infinity` are names.
        return value if value.isidentifier() else repr(float(value))
    except ValueError:
        return " ".join(value.split())


def identity_of_rows(spec: Spec, varied: Collection[str]) -> str:
    """A digest of every row that `start` could name as these settings vary. `identity` covers only one.

    It is empty if the row is fixed.
    """
    row = spec.start and spec.start.row
    if "start.row" not in varied and (not row or row.text.strip().isdecimal()):
        return ""
    digest = hashlib.sha256()
    for name, array in sorted(start_table(spec).items()):
        digest.update(json.dumps([name, array.dims, array.values.shape]).encode())
        if array.values.dtype.kind in "iuf":
            digest.update(np.ascontiguousarray(array.values, float).reshape(-1).data)
    return digest.hexdigest()


def run_identity(spec: Spec, repeat: int | None = None) -> str:
    """The `identity` attribute of a run's file."""
    number = repeat_of(spec, repeat)
    return hashlib.sha256(f"{identity(spec)} {number}".encode()).hexdigest() if number else identity(spec)
