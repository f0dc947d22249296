"""What the left side of a setting, or a key of a sweep's grid, points at."""

from collections.abc import Iterator, Mapping
from typing import Any

from nfsim.errors import Place, SpecError
from nfsim.spec import limits, names
from nfsim.spec.document import dotted
from nfsim.spec.language import GRID, OPTIONS, SERIES, SPEC, TIME
from nfsim.spec.mappings import Either, Keyed, Options, Table
from nfsim.spec.shapes import Formula, Items, Shape
from nfsim.spec.typography import plain_formula
from nfsim.text import clipped, suggest


def resolve(path: str, tree: Mapping[str, Any], place: Place) -> tuple[list[str], Shape]:
    """The keys that lead from the top of `tree` to a parameter or a dotted path, and the shape there."""
    path = plain_formula(path)
    if path in tree.get("params", ()):
        path = f"params.{path}"
    elif "." not in path and path not in SPEC.fields:
        raise SpecError(f"unknown parameter {clipped(path)!r}{_nearest(path, tree)}", place)
    parts = path.split(".")
    if parts[0].lower() == "extends" or not path.isprintable() or len(parts) > limits.SPEC_DEPTH // 2:
        raise SpecError(f"{clipped(path)!r} cannot be set", place)
    keys: list[str] = []
    shape: Shape = SPEC
    here: Any = tree
    while parts:
        if not isinstance(shape, Keyed):
            raise SpecError(f"{'.'.join(keys)!r} has no keys; set it as a whole", place)
        here = shape.expanded(here)
        part = parts.pop(0)
        # A grid's keys are dotted paths themselves.
        if shape is GRID or (isinstance(shape, Options) and keys[-1] == "grid"):
            while len(parts) > 1 or (parts and parts[0] not in SERIES.fields):
                part += "." + parts.pop(0)
        if isinstance(shape, Table) and shape is not OPTIONS:
            # `define.f` stands for `define.f(u)`, and `equations.u` for `equations.u'`.
            part = next((key for key in here if shape.identity(key) == part), part)
        key, shape = shape.entry(part, place)
        keys.append(key)
        here = here.get(key)
    return keys, shape


def formulas(value: Any, shape: Shape = SPEC, key: str = "") -> Iterator[tuple[str, str]]:
    """The dotted key and the text of each expression in a tree."""
    if isinstance(shape, Either) and not isinstance(value, dict):
        yield from formulas(value, shape.other, key)
    elif isinstance(shape, Keyed):
        for part, item in shape.expanded(value).items():
            yield from formulas(item, shape.entry(part, Place())[1], dotted(key, part))
    elif isinstance(shape, Items):
        for item in value:
            yield from formulas(item, shape.item, key)
    elif isinstance(shape, Formula):
        yield key, value


def _nearest(word: str, tree: Mapping[str, Any]) -> str:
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
