"""The shapes that hold other shapes under keys: see `shapes.py`."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from nfsim.errors import Place, SpecError
from nfsim.spec import names
from nfsim.spec.document import dotted
from nfsim.spec.shapes import Places, Schema, Shape
from nfsim.spec.typography import plain_formula
from nfsim.spec.wording import keyed, place_of, retype, retype_part
from nfsim.text import clipped, suggest


class Keyed(Shape):
    expected = "keys with values ('key: value')"

    def entry(self, key: str, place: Place) -> tuple[str, Shape]:
        """A key in its one spelling, and the shape of its value."""
        raise NotImplementedError

    def identity(self, key: str) -> str:
        """Keys with the same identity replace each other."""
        return key

    def expanded(self, value: Any) -> dict[str, Any]:
        """The mapping that a value stands for."""
        return value if isinstance(value, dict) else {}

    def plain(self, value: Any, place: Place, places: Places) -> Any:
        if not isinstance(value, dict):
            raise self.mismatch(value, place)
        entries: dict[str, Any] = {}
        first: dict[str, Place] = {}
        for written, node in value.items():
            here = keyed(node.place, dotted(place.key, clipped(written)))
            key, shape = self.entry(plain_formula(written), here)
            if earlier := first.get(self.identity(key)):
                where = f" on line {earlier.line}" if earlier.line else ""
                raise SpecError(f"given twice, first as {earlier.key!r}{where}", here)
            first[self.identity(key)] = here
            entries[key] = shape.tidy(node, dotted(place.key, key), places)
            places[dotted(place.key, self.identity(key))] = places[dotted(place.key, key)]
        return entries

    def merge(self, old: Any, new: Any) -> Any:
        if not isinstance(new, dict):
            return new
        merged = {self.identity(key): (key, value) for key, value in self.expanded(old).items()}
        for key, value in new.items():
            identity = self.identity(key)
            if value is None:
                merged.pop(identity, None)
            else:
                before = merged.get(identity, (key, None))[1]
                merged[identity] = key, self.entry(key, Place())[1].merge(before, value)
        return dict(merged.values())

    def mismatch(self, value: Any, place: Place, hint: str = "") -> SpecError:
        if isinstance(value, list):
            hint = "; write each 'key: value' on a line of its own, with no '-' before it"
        elif isinstance(value, str) and (slip := re.match(r"([^:=]{1,100}?) ?[:=] ?([^=]*)(=)?", value)):
            # YAML has joined the lines, so where there were several the first one's end is lost.
            hint = "; a key is followed by a colon and a space"
            hint += retype(f"  {slip[1]}: {'...' if slip[3] else slip[2]}")
        elif isinstance(value, str) and isinstance(self, Record) and len(self.required) == 1:
            hint = retype_part(place, value, f"{{{self.required[0]}: {value}}}")
        return super().mismatch(value, place, hint)


@dataclass(frozen=True)
class Table(Keyed):
    """Values of one shape, under keys of the user's choice."""

    value: Shape
    check: Callable[[str, Place], str] = names.name

    def entry(self, key: str, place: Place) -> tuple[str, Shape]:
        return self.check(key, place), self.value

    def identity(self, key: str) -> str:
        return names.stem(key) if self.check in (names.signature, names.derivative) else key

    def read(self, value: Any, key: str, places: Places) -> Any:
        return {name: self.value.read(item, dotted(key, name), places) for name, item in value.items()}

    def schema(self) -> Schema:
        return {"type": "object", "additionalProperties": _removable(self.value.schema())}


@dataclass(frozen=True)
class Record(Keyed):
    """Known keys, each with its shape and a line of help. `make` gets them as keywords."""

    make: Callable[..., Any]
    fields: Mapping[str, tuple[Shape, str]]
    required: tuple[str, ...] = ()
    #: The key that a bare value stands for.
    shorthand: str = ""
    #: Keys that exclude each other. One that is set takes the place of its inherited rivals.
    rivals: tuple[tuple[str, str], ...] = ()
    #: Other words for keys, which only serve to point at the right one.
    synonyms: Mapping[str, str] = field(default_factory=dict)

    def entry(self, key: str, place: Place) -> tuple[str, Shape]:
        known = key.lower()
        if known in self.fields:
            return known, self.fields[known][0]
        hint = (
            f"; did you mean {self.synonyms[known]!r}?"
            if known in self.synonyms
            else suggest(key, self.fields)
        )
        hint = hint or f"; the keys here are {', '.join(self.fields)}"
        raise SpecError(f"unknown key {clipped(key)!r}{hint}", place)

    def expanded(self, value: Any) -> dict[str, Any]:
        bare = self.shorthand and isinstance(value, str)
        return {self.shorthand: value} if bare else super().expanded(value)

    def plain(self, value: Any, place: Place, places: Places) -> Any:
        if self.shorthand and not isinstance(value, dict):
            places[dotted(place.key, self.shorthand)] = place
            return self.fields[self.shorthand][0].plain(value, place, places)
        entries = super().plain(value, place, places)
        for one, other in self.rivals:
            if entries.get(one) is not None and entries.get(other) is not None:
                raise SpecError(f"give {one!r} or {other!r}, not both", places[dotted(place.key, other)])
        return entries

    def merge(self, old: Any, new: Any) -> Any:
        if isinstance(new, dict):
            given = {key for key, value in new.items() if value is not None}
            beaten = {b for pair in self.rivals for a, b in (pair, pair[::-1]) if a in given}
            old = {key: value for key, value in self.expanded(old).items() if key not in beaten}
        return super().merge(old, new)

    def read(self, value: Any, key: str, places: Places) -> Any:
        if isinstance(value, dict):
            given = {k: self.fields[k][0].read(v, dotted(key, k), places) for k, v in value.items()}
        else:
            given = {self.shorthand: self.fields[self.shorthand][0].read(value, key, places)}
        for name in self.required:
            if name not in given:
                meaning = self.fields[name][1].removesuffix(".")
                cause = f"{name!r} is missing: {meaning[0].lower()}{meaning[1:]}"
                raise SpecError(cause, place_of(key, places))
        try:
            return self.make(**given)
        except SpecError as error:
            raise SpecError(error.cause, place_of(key, places)) from None

    def schema(self) -> Schema:
        # Nothing is marked as required: any key may come from the spec that this one extends.
        properties = {
            key: {"description": text} | _removable(shape.schema())
            for key, (shape, text) in self.fields.items()
        }
        whole = {"type": "object", "properties": properties, "additionalProperties": False}
        return {"anyOf": [whole, self.fields[self.shorthand][0].schema()]} if self.shorthand else whole


@dataclass(frozen=True)
class Either(Keyed):
    """A record, or another shape in its stead."""

    record: Record
    other: Shape

    def entry(self, key: str, place: Place) -> tuple[str, Shape]:
        return self.record.entry(key, place)

    def plain(self, value: Any, place: Place, places: Places) -> Any:
        return (self.record if isinstance(value, dict) else self.other).plain(value, place, places)

    def read(self, value: Any, key: str, places: Places) -> Any:
        return (self.record if isinstance(value, dict) else self.other).read(value, key, places)

    def schema(self) -> Schema:
        return {"anyOf": [self.record.schema(), self.other.schema()]}


class Options(Keyed):
    """Values of any shape, which the command that takes them checks."""

    def entry(self, key: str, place: Place) -> tuple[str, Shape]:
        if not key:
            raise SpecError("a key is empty", place)
        return key, self

    def plain(self, value: Any, place: Place, places: Places) -> Any:
        if isinstance(value, list):
            return [self.plain(item.value, place, places) for item in value]
        return super().plain(value, place, places) if isinstance(value, dict) else value


def _removable(schema: Schema) -> Schema:
    return {"anyOf": [*schema.get("anyOf", [schema]), {"type": "null"}]}
