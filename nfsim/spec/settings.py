"""Changes to a loaded spec: `--set NAME=VALUE`, and each point of a sweep."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from nfsim.errors import Place, SpecError, UsageError
from nfsim.spec import names
from nfsim.spec.building import NAMING_SECTIONS, build_spec
from nfsim.spec.document import YAML_WORDS, YamlNode, from_python, from_yaml
from nfsim.spec.dotted_paths import formulas, resolve
from nfsim.spec.in_memory import take_data
from nfsim.spec.language import DATA, SPEC
from nfsim.spec.sections import MESH_FILES, Spec, surface_table
from nfsim.spec.tree import Expression, Number
from nfsim.spec.value_types import Places, TextType, ValueType
from nfsim.text import clipped, suggest

_ORIGIN = "--set"
#: A new name here changes nothing unless an expression uses it.
_NEED_A_USE = ("params", "define", "data", "kernels", "inputs")
_COMPLETE_AXES = ({"range", "points"}, {"count"}, {"sphere", "points"}, {"mesh"})


def parse_setting(text: str) -> tuple[str, str]:
    """Split `NAME=VALUE` at its first `=`. The value stays text, which `override` reads."""
    key, _, value = text.partition("=")
    if not key.strip() or not value.strip():
        raise UsageError(f"a setting is written NAME=VALUE, as in tau=20, not {clipped(text)!r}")
    return key.strip(), value.strip()


def override(spec: Spec, settings: Mapping[str, Any]) -> Spec:
    """The spec with parameters or dotted paths set to values, or to text as it would be typed."""
    if not settings:
        return spec
    if all(key in spec.params and _is_number(value) for key, value in settings.items()):
        return _with_numbers(spec, settings)
    places = dict(spec.places)
    settings, newer = take_data(settings)
    tree = apply_settings(spec.tree, places, settings)
    data = {
        name: samples for name, samples in spec.data.items() if _is_unchanged(f"data.{name}", spec, places)
    } | newer
    for name in (spec.data.keys() - data.keys()) & tree.get("data", {}).keys():
        # The path may come from a stored spec, and means nothing here then.
        key = f"data.{name}.{'array' if 'array' in DATA.expanded(tree['data'][name]) else 'file'}"
        if _is_unchanged(key, spec, places):
            cause = f"these data are read already; to read them in another way, set {key} too"
            raise SpecError(cause, places[f"data.{name}"])
    for axis in spec.surfaces:
        for part, key in MESH_FILES.items():
            if not _is_unchanged(f"domain.{axis}.{key}", spec, places):
                data.pop(surface_table(axis, part), None)
    return replace(build_spec(spec.name, tree, places, data), attached=spec.attached, units=spec.units)


class _Change(NamedTuple):
    """One setting: the keys that lead to it from the top of the tree, and its tidy value."""

    keys: list[str]
    #: None removes the key.
    value: Any
    place: Place


def apply_settings(
    original: Mapping[str, Any], places: Places, settings: Mapping[str, Any]
) -> dict[str, Any]:
    """A new tree: `original` with each setting laid over it in turn. `places` learns of the settings."""
    tree = dict(original)
    changes = []
    for path, given in settings.items():
        place = Place(_ORIGIN, None, clipped(str(path)))
        keys, value_type = resolve(str(path), tree, place)
        value = value_type.tidy(_node(given, value_type, place), ".".join(keys), places)
        if keys[0] == "data":
            # By this new place, `override` knows that the file must be read again.
            places[".".join(keys[:2])] = place
        changes.append(_Change(keys, value, place))
        if value is not None or _has_path(tree, keys):
            tree = SPEC.merge(tree, _nested(keys, value))
    for change in changes:
        if len(change.keys) > 1 and change.keys[0] in NAMING_SECTIONS:
            _check_new_name(change, original, tree)
    if "start" in tree and "start" not in original:
        # As in a file that extends another, a new start keeps only the `initial` given with it.
        tree.pop("initial", None)
        for change in changes:
            if change.keys[0] == "initial":
                tree = SPEC.merge(tree, _nested(change.keys, change.value))
    return tree


def _nested(keys: list[str], value: Any) -> Any:
    """`{a: {b: value}}` for the keys a and b."""
    return {keys[0]: _nested(keys[1:], value)} if keys else value


def _has_path(value: Any, keys: list[str]) -> bool:
    return not keys or (isinstance(value, dict) and keys[0] in value and _has_path(value[keys[0]], keys[1:]))


def _check_new_name(change: _Change, before: Mapping[str, Any], after: Mapping[str, Any]) -> None:
    """A setting may add a name, but one that has no effect is a misspelling."""
    section, name = change.keys[0], names.stem(change.keys[1])
    known = [names.stem(key) for key in before.get(section, ())]
    if name in known:
        return
    keys = set(after.get(section, {}).get(name, ())) if section == "domain" else set()
    incomplete_axis = section == "domain" and not any(keys >= needed for needed in _COMPLETE_AXES)
    word = re.compile(rf"(?<!\w){re.escape(name)}(?!\w)")
    unused = section in _NEED_A_USE and not any(word.search(text) for _, text in formulas(after))
    if change.value is None or incomplete_axis or unused:
        hint = suggest(name, known)
        if known and not hint:
            hint = f"; it has {clipped(', '.join(known), 300)}"
        raise SpecError(f"{section!r} has no {name!r}{hint}", change.place)


def _is_unchanged(key: str, spec: Spec, places: Places) -> bool:
    """Whether no setting has touched this dotted key. One that has gave it a new place."""
    return places.get(key) is spec.places.get(key)


def _node(value: Any, value_type: ValueType, place: Place) -> YamlNode:
    """A setting's value as a node. Text that begins with a bracket or a quote is read as YAML."""
    if isinstance(value, Expression):
        value = value.text
    if not isinstance(value, str):
        return from_python(value, place)
    text = value.strip()
    if not text.startswith(("[", "{", '"', "'")) or isinstance(value_type, TextType):
        return from_python(YAML_WORDS.get(text, text), place)
    try:
        return from_python(_without_places(from_yaml(text, _ORIGIN)), place)
    except SpecError as error:
        raise SpecError(error.cause, place) from None


def _without_places(node: YamlNode) -> Any:
    if isinstance(node.value, dict):
        return {key: _without_places(item) for key, item in node.value.items()}
    return [_without_places(item) for item in node.value] if isinstance(node.value, list) else node.value


def _is_number(value: Any) -> bool:
    return (isinstance(value, float) and math.isfinite(value)) or (type(value) is int and abs(value) < 2**63)


def _with_numbers(spec: Spec, settings: Mapping[str, Any]) -> Spec:
    """The short way, for sweeps: new numbers for parameters leave every check and the outline as they are."""
    params, texts, places = dict(spec.params), dict(spec.tree["params"]), dict(spec.places)
    for name, value in settings.items():
        texts[name] = text = repr(float(value) if isinstance(value, float) else value)
        key = f"params.{name}"
        places[key] = place = Place(_ORIGIN, None, key)
        params[name] = Expression(text, Number(float(value)), place)
    return replace(spec, params=params, tree={**spec.tree, "params": texts}, places=places)
