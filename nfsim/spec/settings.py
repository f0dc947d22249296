"""Changes to a loaded spec: `--set NAME=VALUE`, and each point of a sweep."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from nfsim.errors import Place, SpecError, UsageError
from nfsim.spec import names
from nfsim.spec.assembly import DECLARING, assemble
from nfsim.spec.document import WORDS, Node, from_python, from_yaml
from nfsim.spec.language import SPEC
from nfsim.spec.paths import formulas, resolve
from nfsim.spec.sections import Spec
from nfsim.spec.shapes import Places, Shape, Text
from nfsim.spec.tree import Expression, Number
from nfsim.text import clipped, suggest

_ORIGIN = "--set"
#: A new name here changes nothing unless an expression uses it.
_PASSIVE = ("params", "define", "data", "kernels", "inputs")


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
    tree = applied(spec.tree, places, settings)
    data = {name: samples for name, samples in spec.data.items() if _kept(f"data.{name}", spec, places)}
    for name in (spec.data.keys() - data.keys()) & tree.get("data", {}).keys():
        # The path may come from a stored spec, and means nothing here then.
        if _kept(f"data.{name}.file", spec, places):
            cause = f"these data are read already; to read them in another way, set data.{name}.file too"
            raise SpecError(cause, places[f"data.{name}"])
    return replace(assemble(spec.name, tree, places, data), attached=spec.attached)


def applied(original: Mapping[str, Any], places: Places, settings: Mapping[str, Any]) -> dict[str, Any]:
    """A tree with each setting laid over it in turn. `places` learns of them."""
    tree = dict(original)
    changes = []
    for path, value in settings.items():
        place = Place(_ORIGIN, None, clipped(str(path)))
        keys, shape = resolve(str(path), tree, place)
        plain = shape.tidy(_node(value, shape, place), ".".join(keys), places)
        if keys[0] == "data":
            places[".".join(keys[:2])] = place
        changes.append((keys, plain, place))
        if plain is not None or _holds(tree, keys):
            tree = SPEC.merge(tree, _layer(keys, plain))
    for keys, plain, place in changes:
        if len(keys) > 1 and keys[0] in DECLARING:
            _check_new_name(keys[0], names.stem(keys[1]), plain is None, original, tree, place)
    if "start" in tree and "start" not in original:
        # As in a file that extends another, a new start keeps only the `initial` given with it.
        tree.pop("initial", None)
        for keys, plain, _ in changes:
            if keys[0] == "initial":
                tree = SPEC.merge(tree, _layer(keys, plain))
    return tree


def _layer(keys: list[str], value: Any) -> Any:
    return {keys[0]: _layer(keys[1:], value)} if keys else value


def _holds(value: Any, keys: list[str]) -> bool:
    return not keys or (isinstance(value, dict) and keys[0] in value and _holds(value[keys[0]], keys[1:]))


def _check_new_name(
    section: str, name: str, removed: bool, before: Mapping[str, Any], after: Mapping[str, Any], place: Place
) -> None:
    """A setting may add a name, but one that has no effect is a misspelling."""
    known = [names.stem(key) for key in before.get(section, ())]
    if name in known:
        return
    partial = section == "domain" and not {"range", "points"} <= set(after.get(section, {}).get(name, ()))
    word = re.compile(rf"(?<!\w){re.escape(name)}(?!\w)")
    unused = section in _PASSIVE and not any(word.search(text) for _, text in formulas(after))
    if removed or partial or unused:
        hint = suggest(name, known) or (f"; it has {clipped(', '.join(known), 300)}" if known else "")
        raise SpecError(f"{section!r} has no {name!r}{hint}", place)


def _kept(key: str, spec: Spec, places: Places) -> bool:
    return places.get(key) is spec.places.get(key)


def _node(value: Any, shape: Shape, place: Place) -> Node:
    if isinstance(value, Expression):
        value = value.text
    if not isinstance(value, str):
        return from_python(value, place)
    text = value.strip()
    if not text.startswith(("[", "{", '"', "'")) or isinstance(shape, Text):
        return from_python(WORDS.get(text, text), place)
    try:
        return from_python(_values(from_yaml(text, _ORIGIN)), place)
    except SpecError as error:
        raise SpecError(error.cause, place) from None


def _values(node: Node) -> Any:
    if isinstance(node.value, dict):
        return {key: _values(item) for key, item in node.value.items()}
    return [_values(item) for item in node.value] if isinstance(node.value, list) else node.value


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
