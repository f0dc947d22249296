"""Finding a spec, and following its `extends`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nfsim.decoding import decode, read_bytes
from nfsim.errors import Place, SpecError
from nfsim.spec import limits, names
from nfsim.spec.building import NAMING_SECTIONS, build_spec
from nfsim.spec.document import YamlNode, from_python, from_yaml
from nfsim.spec.in_memory import take_data
from nfsim.spec.language import DATA, SPEC
from nfsim.spec.messages import place_of
from nfsim.spec.sections import FROM_PYTHON, MESH_FILES, Samples, Spec, surface_table
from nfsim.spec.settings import apply_settings
from nfsim.spec.value_types import Places
from nfsim.text import clipped, suggest


def bundled() -> dict[str, Path]:
    """The specs that ship with nfsim, by names such as `ring` and `parks/fig3c`."""
    package = Path(__file__).parent.parent
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    files = [path for path in folder.rglob("*.yaml") if not path.name.endswith(".figure.yaml")]
    return dict(sorted((path.relative_to(folder).with_suffix("").as_posix(), path) for path in files))


def load(source: str | Path | Mapping[str, Any], settings: Mapping[str, Any] | None = None) -> Spec:
    """Read a spec from a path, a bundled name or a mapping, and apply `settings` as `override` does."""
    data: dict[str, Samples] = {}
    if isinstance(source, Mapping):
        source, data = take_data(source)
        name, root, chain = "spec", from_python(source, Place()), []
    elif isinstance(source, str | os.PathLike):
        path, name = _find_asked(os.fspath(source))
        root, chain = _read(path), [path.resolve()]
    else:
        raise SpecError(f"a spec is a path, a bundled name or a dict, not a {type(source).__name__}")
    tree, places = _merged(root, chain)
    settings, newer = take_data(settings or {})
    tree = apply_settings(tree, places, settings)
    # A setting may have put a file in the place of an array.
    kept = {
        key: data[key] for key in data if FROM_PYTHON in DATA.expanded(tree.get("data", {}).get(key)).values()
    }
    return build_spec(name, tree, places, kept | newer)


def from_text(text: str, name: str, data: Mapping[str, Samples] | None = None) -> Spec:
    """Read the spec that a result holds, with the data stored beside it. No file is opened."""
    places: Places = {}
    tree = SPEC.merge({}, _layer(from_yaml(text, name, limits.STORED_BYTES), places))
    if "extends" in tree:
        raise SpecError("a stored spec is whole, and cannot extend another", places["extends"])
    for key in tree.get("data", {}):
        if key not in (data or {}):
            raise SpecError("these data are not stored with the spec", place_of(f"data.{key}", places))
    for axis, written in tree.get("domain", {}).items():
        for part, key in MESH_FILES.items():
            if key in written and surface_table(axis, part) not in (data or {}):
                raise SpecError("this is not stored with the spec", place_of(f"domain.{axis}.{key}", places))
    return build_spec(name, tree, places, data or {})


def _find_asked(source: str) -> tuple[Path, str]:
    """The file of the spec that the user names, and the spec's name. A file comes before a bundled spec."""
    path = Path(os.path.expanduser(source))
    # This may be a pipe.
    if os.path.exists(path) and not os.path.isdir(path):
        return path, path.stem
    return _find_by_name(source, path, Place())


def _find_parent(source: str, place: Place, child: Path | None) -> Path:
    """The file that `extends: source` names at `place`, in the file `child`. Never a pipe: it could block."""
    path = Path(place.file).parent / os.path.expanduser(source)
    if os.path.isfile(path):
        return path
    with_suffix = Path(f"{path}.yaml")
    # A file ring.yaml that extends `ring` means the bundled one.
    if os.path.isfile(with_suffix) and with_suffix.resolve() != child:
        return with_suffix
    found, _ = _find_by_name(source, path, place)
    return found


def _find_by_name(source: str, path: Path, place: Place) -> tuple[Path, str]:
    """The bundled spec `source`, or else `path` with .yaml added, and the spec's name."""
    known = bundled()
    if source in known:
        return known[source], source
    if os.path.isfile(f"{path}.yaml"):
        return Path(f"{path}.yaml"), path.name
    if os.path.exists(path):
        what = "a folder" if os.path.isdir(path) else "no file"
        raise SpecError(f"{source!r} is {what}, not a spec", place)
    beside = [str(Path(source).parent / file) for file in _specs_in(path.parent)]
    hint = suggest(source, [*known, *beside]) or "; 'nfsim new' lists the bundled ones"
    raise SpecError(f"there is no file or bundled spec {clipped(source, 200)!r}{hint}", place)


def _specs_in(folder: Path) -> list[str]:
    try:
        return [name for name in os.listdir(folder) if name.endswith((".yaml", ".yml"))]
    except (OSError, ValueError):
        return []


def _read(path: Path) -> YamlNode:
    place = Place(str(path))
    return from_yaml(decode(read_bytes(path, limits.SPEC_BYTES, Place()), place), place.file)


def _layer(root: YamlNode, places: Places) -> dict[str, Any]:
    """One file's keys and values, tidied. `places` learns where they stand."""
    if not isinstance(root.value, dict):
        found = "the file is empty" if root.value is None else "this is not a spec"
        raise SpecError(f"{found}: a spec has keys such as 'equations:' and 'time:'", root.place)
    layer: dict[str, Any] = SPEC.tidy(YamlNode(root.value, Place(root.place.file)), "", places)
    return layer


def _merged(root: YamlNode, chain: list[Path]) -> tuple[dict[str, Any], Places]:
    """The tree of `root` laid over all that it extends, and where each key was written.

    `chain` holds the files read so far, ending in that of `root`.
    """
    places: Places = {}
    layer = _layer(root, places)
    parent = layer.pop("extends", None)
    if parent is None:
        return SPEC.merge({}, layer), places
    path = _find_parent(parent, places["extends"], chain[-1] if chain else None)
    _check_chain(chain, path, places["extends"])
    tree, inherited = _merged(_read(path), [*chain, path.resolve()])
    _check_removals(layer, tree, parent, places)
    # A new start keeps only the `initial` that is given with it.
    if layer.get("start") and "start.file" in places:
        tree.pop("initial", None)
    return SPEC.merge(tree, layer), inherited | places


def _check_chain(chain: list[Path], path: Path, place: Place) -> None:
    """Refuse to add `path` to the chain if that closes a circle, or passes a limit."""
    if path.resolve() in chain:
        circle = " -> ".join(file.name for file in [*chain[chain.index(path.resolve()) :], path])
        raise SpecError(f"these specs extend each other in a circle: {circle}", place)
    if len(chain) >= limits.EXTENDS_CHAIN:
        raise SpecError(
            f"a chain of 'extends' is longer than the limit of {limits.EXTENDS_CHAIN} files", place
        )
    if sum(map(os.path.getsize, filter(os.path.isfile, [*chain, path]))) > limits.SPEC_BYTES:
        cause = f"with all that it extends, the spec exceeds the limit of {limits.SPEC_BYTES // 10**6} MB"
        raise SpecError(cause, place)


def _check_removals(layer: Mapping[str, Any], tree: Mapping[str, Any], parent: str, places: Places) -> None:
    """Refuse a null in `layer` for a name that the parent's `tree` does not have: it is a misspelling."""
    for section in NAMING_SECTIONS:
        known = [names.stem(key) for key in tree.get(section, ())]
        for key, value in (layer.get(section) or {}).items():
            if value is None and names.stem(key) not in known:
                cause = f"{parent!r} has no such key to remove{suggest(names.stem(key), known)}"
                raise SpecError(cause, places[f"{section}.{key}"])
