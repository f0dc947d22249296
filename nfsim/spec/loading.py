"""Finding a spec, and following its `extends`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nfsim.decoding import decode, read_bytes
from nfsim.errors import Place, SpecError
from nfsim.spec import limits, names
from nfsim.spec.assembly import DECLARING, assemble
from nfsim.spec.document import Node, from_python, from_yaml
from nfsim.spec.language import SPEC
from nfsim.spec.sections import Samples, Spec
from nfsim.spec.settings import applied
from nfsim.spec.shapes import Places
from nfsim.spec.wording import place_of
from nfsim.text import clipped, suggest


def bundled() -> dict[str, Path]:
    """The specs that ship with nfsim, by names such as `ring` and `parks/fig3c`."""
    package = Path(__file__).parent.parent
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    files = [path for path in folder.rglob("*.yaml") if not path.name.endswith(".figure.yaml")]
    return dict(sorted((path.relative_to(folder).with_suffix("").as_posix(), path) for path in files))


def load(source: str | Path | Mapping[str, Any], settings: Mapping[str, Any] | None = None) -> Spec:
    """Read a spec from a path, a bundled name or a mapping, and apply `settings` as `override` does."""
    if isinstance(source, Mapping):
        name, root, chain = "spec", from_python(source, Place()), []
    elif isinstance(source, str | os.PathLike):
        path, name = _find(os.fspath(source), Path(), Place())
        root, chain = _read(path), [path.resolve()]
    else:
        raise SpecError(f"a spec is a path, a bundled name or a dict, not a {type(source).__name__}")
    tree, places = _merged(root, chain)
    return assemble(name, applied(tree, places, settings or {}), places, {})


def from_text(text: str, name: str, data: Mapping[str, Samples] | None = None) -> Spec:
    """Read the spec that a result holds, with the data stored beside it. No file is opened."""
    places: Places = {}
    tree = SPEC.merge({}, _layer(from_yaml(text, name, limits.STORED_BYTES), places))
    if "extends" in tree:
        raise SpecError("a stored spec is whole, and cannot extend another", places["extends"])
    for missing in tree.get("data", {}).keys() - (data or {}).keys():
        raise SpecError("these data are not stored with the spec", place_of(f"data.{missing}", places))
    return assemble(name, tree, places, data or {})


def _find(source: str, folder: Path, place: Place, child: Path | None = None) -> tuple[Path, str]:
    """The file that `source` names, and the spec's name. A file comes before a bundled spec."""
    path = folder / os.path.expanduser(source)
    # A pipe may be the spec that the user names, but never one that a spec names: it could block.
    if child is None and not place.key and os.path.exists(path) and not os.path.isdir(path):
        return path, path.stem
    for candidate in (path, Path(f"{path}.yaml")) if place.key else ():
        # A file ring.yaml that extends `ring` means the bundled one.
        if os.path.isfile(candidate) and (candidate == path or candidate.resolve() != child):
            return candidate, candidate.stem
    known = bundled()
    if source in known:
        return known[source], source
    if os.path.isfile(f"{path}.yaml"):
        return Path(f"{path}.yaml"), path.name
    if os.path.exists(path):
        raise SpecError(
            f"{source!r} is {'a folder' if os.path.isdir(path) else 'no file'}, not a spec", place
        )
    beside = [str(Path(source).parent / file) for file in _specs_in(path.parent)]
    hint = suggest(source, [*known, *beside]) or "; 'nfsim new' lists the bundled ones"
    raise SpecError(f"there is no file or bundled spec {clipped(source, 200)!r}{hint}", place)


def _specs_in(folder: Path) -> list[str]:
    try:
        return [name for name in os.listdir(folder) if name.endswith((".yaml", ".yml"))]
    except (OSError, ValueError):
        return []


def _read(path: Path) -> Node:
    place = Place(str(path))
    return from_yaml(decode(read_bytes(path, limits.SPEC_BYTES, Place()), place), place.file)


def _layer(root: Node, places: Places) -> dict[str, Any]:
    if not isinstance(root.value, dict):
        found = "the file is empty" if root.value is None else "this is not a spec"
        raise SpecError(f"{found}: a spec has keys such as 'equations:' and 'time:'", root.place)
    layer: dict[str, Any] = SPEC.tidy(Node(root.value, Place(root.place.file)), "", places)
    return layer


def _merged(root: Node, chain: list[Path]) -> tuple[dict[str, Any], Places]:
    places: Places = {}
    layer = _layer(root, places)
    parent = layer.pop("extends", None)
    if parent is None:
        return SPEC.merge({}, layer), places
    place = places["extends"]
    path, _ = _find(parent, Path(place.file).parent, place, chain[-1] if chain else None)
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
    tree, inherited = _merged(_read(path), [*chain, path.resolve()])
    for section in DECLARING:
        known = [names.stem(key) for key in tree.get(section, ())]
        for key, value in (layer.get(section) or {}).items():
            if value is None and names.stem(key) not in known:
                cause = f"{parent!r} has no such key to remove{suggest(names.stem(key), known)}"
                raise SpecError(cause, places[f"{section}.{key}"])
    if layer.get("start") and "start.file" in places:
        tree.pop("initial", None)
    return SPEC.merge(tree, layer), inherited | places
