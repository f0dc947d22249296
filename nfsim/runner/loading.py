"""A spec with all that it needs from other files: loading it, and embedding it in a result."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nfsim import spec as specs
from nfsim import store
from nfsim.errors import UsageError
from nfsim.model.equations import read_equations
from nfsim.runner.in_flight import delays_an_input
from nfsim.runner.start_arrays import GivenState
from nfsim.runner.start_state import Group, StartState, start_row, start_state_of
from nfsim.runner.stored_data import stored_data
from nfsim.spec import Spec
from nfsim.spec.sections import surface_table
from nfsim.store import Array


def load(source: str | Path | Mapping[str, Any] | Spec, settings: Mapping[str, Any] | None = None) -> Spec:
    """Reads a path, a bundled name, a mapping or a result file. The spec that it gives needs no file."""
    given = GivenState()
    if isinstance(source, Mapping) and not hasattr(source, "data_vars"):
        source = given.take(source)
    settings = given.take(settings or {})
    if isinstance(source, Spec):
        spec = specs.override(source, settings)
    elif isinstance(source, str | os.PathLike) and store.is_hdf5(source):
        spec = specs.override(_spec_of_result(Path(source)), settings)
    elif hasattr(source, "data_vars"):
        raise UsageError("a Dataset is no spec: keep the result with output=FILE, and give that file")
    else:
        spec = specs.load(source, settings)
    spec = given.attached_to(spec)
    start = start_state_of(spec)
    return replace(spec, attached={**spec.attached, "start": start}) if start else spec


def _spec_of_result(path: Path) -> Spec:
    """The spec that a result was computed from, with its data, its start and its repeat."""
    result = store.read(path, check_groups=("data", "start", "earlier"))
    spec = specs.from_text(result.spec, path.stem, stored_data(result.groups.get("data", {}), path))
    attached: dict[str, Any] = {"result": path.absolute()}
    if result.kind == "run":
        attached |= {"repeat": result.attrs.get("repeat", 0), "file": path.absolute()}
    if spec.start:
        # Until `start.file` is set anew, it is a path that the result's author chose, and not the user.
        attached["stored start"] = spec.place("start.file")
    if spec.start and "start" in result.groups:
        earlier = result.groups.get("earlier", {})
        attached["start"] = StartState(spec.start.file, start_row(spec), result.groups["start"], earlier)
    return replace(spec, attached=attached)


def embedded(spec: Spec) -> dict[str, Group]:
    """The groups `data`, `start` and `earlier`, from which `load` rebuilds the spec."""
    data: dict[str, Array] = {}
    derived = {surface_table(surface, part) for surface in spec.surfaces for part in "xyz"}
    for name, samples in spec.data.items():
        if name in derived:
            continue
        dims = tuple(f"{name}.{i}" for i in range(samples.values.ndim))
        if not samples.is_array:
            data |= {dim: Array((dim,), nodes) for dim, nodes in zip(dims, samples.coordinates, strict=True)}
        data[name] = Array(dims, samples.values)
    groups: dict[str, Group] = {}
    if data:
        groups["data"] = data
    if start := start_state_of(spec):
        groups["start"] = start.group
        if start.earlier and delays_an_input(read_equations(spec)):
            groups["earlier"] = start.earlier
    return groups


def repeat_of(spec: Spec, repeat: int | None) -> int:
    """The repeat asked for; or else that of the stored run which the spec came from; or else 0."""
    repeat = spec.attached.get("repeat", 0) if repeat is None else repeat
    if not isinstance(repeat, int | np.integer) or not 0 <= repeat < 2**63:
        raise UsageError(f"a repeat is a whole number from 0 up, not {repeat!r}")
    return int(repeat)
