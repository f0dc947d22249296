"""The merged layers of a spec to a `Spec`: its sections are read, and checked against each other."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from nfsim.errors import Place, SpecError
from nfsim.spec import limits, names
from nfsim.spec.dotted_paths import formulas, resolve
from nfsim.spec.language import DATA, SPEC
from nfsim.spec.messages import place_of
from nfsim.spec.parser import parse
from nfsim.spec.sections import (
    FROM_PYTHON,
    MESH_FILES,
    DataSpec,
    Definition,
    Equation,
    MeshSpec,
    Samples,
    Spec,
)
from nfsim.spec.tree import Call, Name, branches
from nfsim.spec.value_types import Places

#: The sections whose keys share the one namespace, with what a name in each stands for.
NAMING_SECTIONS = {
    "params": "a parameter",
    "domain": "an axis",
    "equations": "a variable",
    "define": "a definition",
    "data": "data",
    "kernels": "a kernel",
    "inputs": "an input",
    "track": "a track",
    "measure": "a measure",
}


def build_spec(name: str, tree: dict[str, Any], places: Places, data: Mapping[str, Samples]) -> Spec:
    """The spec called `name` from its merged `tree`, whose keys were written at `places`.

    `data` holds the samples that have been read already. The other files under `data` are read here.
    """
    sections = SPEC.read(tree, "", places)
    if not sections["equations"]:
        raise SpecError("there are no equations; write one such as u': -u", place_of("equations", places))
    if len(sections.get("domain", ())) > limits.AXES:
        raise SpecError(f"a domain has at most {limits.AXES} axes", place_of("domain", places))
    _check_namespace(tree, places)
    _check_swept_keys(tree, places)
    sections["equations"] = {
        names.stem(key): Equation(key.count("'"), right) for key, right in sections["equations"].items()
    }
    sections["define"] = {
        names.stem(key): Definition(names.arguments(key), body)
        for key, body in sections.get("define", {}).items()
    }
    if start := sections.get("start"):
        sections["start"] = start = replace(start, file=_absolute_path(start.file, "start.file", places))
        tree = SPEC.merge(tree, {"start": {"file": str(start.file)}})
    sections["data"] = _samples(sections.get("data", {}), data, places)
    for key, samples in sections["data"].items():
        if len(samples.names) > 1 and "coordinates" not in DATA.expanded(tree["data"][key]):
            _check_argument_order(key, samples, tree, places)
    for key, axis in sections.get("domain", {}).items():
        if isinstance(axis, MeshSpec):
            sections["data"] |= _mesh_tables(key, axis, data, places)
    return Spec(name, tree, places, _outline(tree, sections["data"]), **sections)


def _check_namespace(tree: Mapping[str, Any], places: Places) -> None:
    """Refuse a name that is declared twice, in whichever sections."""
    declared: dict[str, tuple[str, Place]] = {}
    for section, kind in NAMING_SECTIONS.items():
        for key in tree.get(section, ()):
            name, place = names.stem(key), place_of(f"{section}.{key}", places)
            if name in declared:
                first_kind, first = declared[name]
                where = f" ({Path(first.file).name}:{first.line})" if first.line else ""
                cause = f"{name!r} is already the name of {first_kind}{where}; rename one of the two"
                raise SpecError(cause, place)
            declared[name] = kind, place


def _check_swept_keys(tree: Mapping[str, Any], places: Places) -> None:
    for key in tree.get("sweep", {}).get("grid", ()):
        place = place_of(f"sweep.grid.{key}", places)
        keys, _ = resolve(key, tree, place)
        # Or a stored spec could name files for its sweep to open.
        of_mesh = keys[0] == "domain" and (len(keys) < 3 or keys[2] in MESH_FILES.values())
        if of_mesh or keys[0] == "data" or keys in (["start"], ["start", "file"]):
            raise SpecError("the choice of a file cannot be swept", place)


def _absolute_path(file: Path, key: str, places: Places) -> Path:
    """A path is relative to the spec that names it, which `extends` may have taken from elsewhere."""
    place = place_of(key, places)
    if str(file) == FROM_PYTHON:
        if key == "start.file":
            return file
        raise SpecError("these data were given in Python; give them again, or load the result's file", place)
    folder = Path(place.file).parent if place.line else Path()
    return (folder / os.path.expanduser(file)).absolute()


def _samples(
    wanted: Mapping[str, DataSpec], known: Mapping[str, Samples], places: Places
) -> dict[str, Samples]:
    if len(wanted) > limits.DATA_FILES:
        raise SpecError(f"more than the limit of {limits.DATA_FILES} files", place_of("data", places))
    found = dict(known)
    if unread := [name for name in wanted if name not in known]:
        from nfsim.spec.data.from_python import samples_of
        from nfsim.spec.data.reading import DataBudget, read_samples

        budget = DataBudget()
        for name in unread:
            source, place = wanted[name], place_of(f"data.{name}", places)
            if isinstance(source.array, tuple):
                found[name] = samples_of(source.array, "array", place)
                continue
            key = "file" if source.array is None else "array"
            path = _absolute_path(Path(getattr(source, key)), f"data.{name}.{key}", places)
            found[name] = read_samples(path, source, budget, place)
    for name, source in wanted.items():
        if found[name].is_array != (source.array is not None):
            raise SpecError("the stored data are damaged", place_of(f"data.{name}", places))
    return {name: found[name] for name in wanted}


def _mesh_tables(
    name: str, axis: MeshSpec, known: Mapping[str, Samples], places: Places
) -> dict[str, Samples]:
    from nfsim.spec.meshes import mesh_tables

    def locate(part: str) -> tuple[Path, Place]:
        key = f"domain.{name}.{part}"
        return _absolute_path(Path(getattr(axis, part)), key, places), place_of(key, places)

    return mesh_tables(name, axis, known, locate)


def _check_argument_order(name: str, samples: Samples, tree: Mapping[str, Any], places: Places) -> None:
    """Movies are often stored as (t, y, x), and `movie(t, x, y)` would then show them transposed."""
    order = samples.names
    for key, text in formulas(tree):
        calls = [call for call in branches(parse(text).tree) if isinstance(call, Call) and call.name == name]
        for call in calls:
            for argument, coordinate in zip(call.args, order, strict=False):
                used = {leaf.name for leaf in branches(argument) if isinstance(leaf, Name)} & set(order)
                if len(used) == 1 and coordinate not in used:
                    cause = f"the file of {name!r} has its coordinates in the order ({', '.join(order)})"
                    advice = f"call it so, or state the order that you mean under data.{name}.coordinates"
                    if samples.is_array:
                        cause = f"{name!r} has its dimensions in the order ({', '.join(order)})"
                        advice = "call it so, or rename them"
                    raise SpecError(f"{cause}; {advice}", place_of(key, places))


def _outline(tree: Mapping[str, Any], data: Mapping[str, Samples]) -> str:
    """A hash of the spec without the values of `params`, `seed` and `time`'s numbers: see `Spec.outline`."""
    time = {key: value if key == "stop_when" else "" for key, value in tree["time"].items()}
    blanked = {**tree, "params": list(tree.get("params", ())), "seed": "", "time": sorted(time.items())}
    digests = [samples.digest for samples in data.values()]
    return hashlib.sha256(ascii((sorted(blanked.items()), digests)).encode()).hexdigest()
