"""What the left side of a setting, or a key of a sweep's grid, points at."""

from collections.abc import Iterator, Mapping
from typing import Any

from nfsim.errors import Place, SpecError
from nfsim.spec import limits, names
from nfsim.spec.document import dotted
from nfsim.spec.language import GRID, OPTIONS, SERIES, SPEC, TIME
from nfsim.spec.typography import plain_formula
from nfsim.spec.value_types import (
    FormulaType,
    KnownKeysOr,
    ListType,
    MappingType,
    Unchecked,
    UserKeys,
    ValueType,
)
from nfsim.text import clipped, suggest


def resolve(path: str, tree: Mapping[str, Any], place: Place) -> tuple[list[str], ValueType]:
    """The keys that lead from the top of `tree` to a parameter or a dotted path, and the type there.

    The last keys need not be in `tree` yet. A path that the language lacks is a SpecError at `place`.
    """
    path = plain_formula(path)
    if path in tree.get("params", ()):
        path = f"params.{path}"
    elif "." not in path and path not in SPEC.fields:
        raise SpecError(f"unknown parameter {clipped(path)!r}{_hint_for_unknown(path, tree)}", place)
    parts = path.split(".")
    if parts[0].lower() == "extends" or not path.isprintable() or len(parts) > limits.SPEC_DEPTH // 2:
        raise SpecError(f"{clipped(path)!r} cannot be set", place)
    keys: list[str] = []
    value_type: ValueType = SPEC
    here: Any = tree
    while parts:
        if not isinstance(value_type, MappingType):
            raise SpecError(f"{'.'.join(keys)!r} has no keys; set it as a whole", place)
        here = value_type.expanded(here)
        part = parts.pop(0)
        # A grid's keys are dotted paths themselves.
        if value_type is GRID or (isinstance(value_type, Unchecked) and keys[-1] == "grid"):
            while len(parts) > 1 or (parts and parts[0] not in SERIES.fields):
                part += "." + parts.pop(0)
        if isinstance(value_type, UserKeys) and value_type is not OPTIONS:
            # `define.f` stands for `define.f(u)`, and `equations.u` for `equations.u'`.
            part = next((key for key in here if value_type.identity(key) == part), part)
        key, value_type = value_type.entry(part, place)
        keys.append(key)
        here = here.get(key)
    return keys, value_type


def formulas(value: Any, value_type: ValueType = SPEC, key: str = "") -> Iterator[tuple[str, str]]:
    """The dotted key and the text of each expression in a tree."""
    if isinstance(value_type, KnownKeysOr) and not isinstance(value, dict):
        yield from formulas(value, value_type.other, key)
    elif isinstance(value_type, MappingType):
        for part, item in value_type.expanded(value).items():
            _, item_type = value_type.entry(part, Place())
            yield from formulas(item, item_type, dotted(key, part))
    elif isinstance(value_type, ListType):
        for item in value:
            yield from formulas(item, value_type.item, key)
    elif isinstance(value_type, FormulaType):
        yield key, value


def _hint_for_unknown(word: str, tree: Mapping[str, Any]) -> str:
    if word in TIME.fields:
        return f"; did you mean 'time.{word}'?"
    for section in ("inputs", "kernels", "define", "data", "initial", "track", "measure"):
        if any(names.stem(key) == word for key in tree.get(section, ())):
            return f"; did you mean '{section}.{word}'?"
    if word in ("points", "range", "boundary") and tree.get("domain"):
        return f"; did you mean 'domain.{next(iter(tree['domain']))}.{word}'?"
    params = tree.get("params", ())
    listed = f"; the parameters are {clipped(', '.join(params), 300)}" if params else "; the spec has none"
    return suggest(word, [*params, "seed"]) or listed
