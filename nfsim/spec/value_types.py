"""The types that a value in a spec can have. `language.py` gives each key one of them.

A spec is made of layers: the files that it extends, its own file, and each setting. A type does four things,
so that each key of the language is declared once:

- `tidy` checks one layer, and turns it into plain values with keys spelt in one way;
- `merge` lays one layer over another;
- `read` turns the merged values into the dataclasses of `sections.py`;
- `schema` describes the type in JSON Schema.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from nfsim.errors import Place, SpecError
from nfsim.spec import names
from nfsim.spec.document import YamlNode, dotted
from nfsim.spec.messages import place_of, retype, retype_part, with_key
from nfsim.spec.parser import parse
from nfsim.spec.typography import plain_formula, unquoted
from nfsim.spec.unsupported import asked_by_key
from nfsim.text import clipped, suggest

#: Where each dotted key was written.
Places = dict[str, Place]
Schema = dict[str, Any]


class ValueType:
    """A subclass gives `expected` and `tidy_value`, and whichever other methods differ from these."""

    #: What an error says should have been written.
    expected = "a value"

    def tidy(self, node: YamlNode, key: str, places: Places) -> Any:
        """The node at the dotted `key` as text, booleans, lists and dicts; `places` learns of its keys.

        Null, which removes a key, stays None.
        """
        places[key] = with_key(node.place, key)
        return None if node.value is None else self.tidy_value(node.value, places[key], places)

    def tidy_value(self, value: Any, place: Place, places: Places) -> Any:
        """The same for a node's value. Raises a SpecError at `place` if it is not of this type."""
        raise NotImplementedError

    def merge(self, old: Any, new: Any) -> Any:
        """The tidy value `new` laid over `old`, which is None if there was none. Neither is changed."""
        return new

    def read(self, value: Any, key: str, places: Places) -> Any:
        """The merged value at the dotted `key`, as a `Spec` holds it."""
        return value

    def schema(self) -> Schema:
        return {}

    def wrong_type(self, value: Any, place: Place, hint: str = "") -> SpecError:
        return SpecError(f"expected {self.expected}, but found {_described(value)}{hint}", place)


def _described(value: Any) -> str:
    if isinstance(value, str):
        return repr(clipped(value))
    if isinstance(value, dict):
        return "a mapping"
    if isinstance(value, list):
        return "a list"
    return "null" if value is None else str(value).lower()


class FormulaType(ValueType):
    """A number or an expression. It stays text until `read` parses it."""

    expected = "a number or an expression"

    def tidy_value(self, value: Any, place: Place, places: Places) -> Any:
        if isinstance(value, str):
            return plain_formula(value)
        hint = ""
        if isinstance(value, list) and place.key.startswith("params."):
            hint = "; to run several values, list them under sweep.grid"
        elif isinstance(value, list) and len(value) == 1 and value[0].place.line != place.line:
            hint = "; a minus that begins a line must have no space after it"
        raise self.wrong_type(value, place, hint)

    def read(self, value: Any, key: str, places: Places) -> Any:
        return parse(value, place_of(key, places))

    def schema(self) -> Schema:
        return {"type": ["number", "string"]}


class TextType(ValueType):
    expected = "text"

    def tidy_value(self, value: Any, place: Place, places: Places) -> Any:
        if isinstance(value, dict | list):
            raise self.wrong_type(value, place, "; put the text in quotes")
        return unquoted(value.strip()) if isinstance(value, str) else str(value).lower()

    def schema(self) -> Schema:
        return {"type": ["string", "number"]}


class NameType(ValueType):
    """The name of something declared elsewhere."""

    expected = "a name"

    def tidy_value(self, value: Any, place: Place, places: Places) -> Any:
        if not isinstance(value, str) or not plain_formula(value).rstrip("'").isidentifier():
            raise self.wrong_type(value, place)
        return plain_formula(value)

    def schema(self) -> Schema:
        return {"type": "string"}


class WholeNumberType(ValueType):
    expected = "a whole number from 0 to 2^63 - 1"

    def tidy_value(self, value: Any, place: Place, places: Places) -> Any:
        match = isinstance(value, str) and re.fullmatch(r"\+?([0-9]{1,30})(\.0*)?", value.strip())
        if not match or int(match[1]) >= 2**63:
            raise self.wrong_type(value, place)
        return str(int(match[1]))

    def read(self, value: Any, key: str, places: Places) -> Any:
        return int(value)

    def schema(self) -> Schema:
        return {"type": "integer", "minimum": 0}


class FlagType(ValueType):
    expected = "true or false"

    def tidy_value(self, value: Any, place: Place, places: Places) -> Any:
        if isinstance(value, dict | list) or str(value).lower() not in ("true", "false"):
            raise self.wrong_type(value, place)
        return str(value).lower() == "true"

    def schema(self) -> Schema:
        return {"type": "boolean"}


class ChoiceType(ValueType):
    def __init__(self, *words: str) -> None:
        self.words = words
        self.expected = " or ".join(words)

    def tidy_value(self, value: Any, place: Place, places: Places) -> Any:
        word = plain_formula(value).lower() if isinstance(value, str) else ""
        if word not in self.words:
            raise self.wrong_type(value, place, suggest(word, self.words))
        return word

    def schema(self) -> Schema:
        return {"enum": list(self.words)}


class ListType(ValueType):
    """A list of at least `fewest` items, or of exactly two. One item may stand without brackets."""

    def __init__(self, item: ValueType, *, fewest: int = 0, pair: bool = False) -> None:
        self.item, self.pair = item, pair
        self.fewest = 2 if pair else fewest
        self.expected = "a list of two, such as [0, 1]" if pair else "a list such as [a, b]"

    def tidy_value(self, value: Any, place: Place, places: Places) -> Any:
        if isinstance(value, str) and isinstance(self.item, FormulaType) and value.count(":") in (1, 2):
            # LO:HI and LO:HI:COUNT are the command line's way to write ranges and grids.
            lo, hi, *count = value.split(":")
            meant = f"{{from: {lo}, to: {hi}, count: {count[0]}}}" if count else f"[{lo}, {hi}]"
            raise self.wrong_type(value, place, retype_part(place, value, meant))
        if isinstance(value, str) and not self.pair and "," not in value:
            value = [YamlNode(value, place)]
        if not isinstance(value, list):
            raise self.wrong_type(value, place)
        if len(value) < self.fewest or (self.pair and len(value) > 2):
            raise SpecError(f"expected {self.expected}, but found {len(value)} items", place)
        items = [self.item.tidy_value(item.value, with_key(item.place, place.key), places) for item in value]
        if isinstance(self.item, NameType) and len(set(items)) < len(items):
            raise SpecError("a name is listed twice", place)
        return items

    def read(self, value: Any, key: str, places: Places) -> Any:
        return tuple(self.item.read(item, key, places) for item in value)

    def schema(self) -> Schema:
        array = {"type": "array", "items": self.item.schema(), "minItems": self.fewest}
        return array | {"maxItems": 2} if self.pair else {"anyOf": [array, self.item.schema()]}


class ArrayType(ValueType):
    """A file, or numbers in a list, or in lists of equal length."""

    expected = "a file, or numbers such as [1, 2] or [[0, 1], [1, 0]]"

    def tidy_value(self, value: Any, place: Place, places: Places) -> Any:
        if isinstance(value, str):
            return unquoted(value.strip())
        if not isinstance(value, list):
            raise self.wrong_type(value, place)
        return self._numbers(value, place)[0]

    def _numbers(self, value: Any, place: Place) -> tuple[Any, tuple[int, ...]]:
        """The numbers as text, in their lists, and the shape of those."""
        if not isinstance(value, list):
            return self._number(value, place), ()
        if not value:
            raise SpecError("the list is empty", place)
        rows = [self._numbers(item.value, with_key(item.place, place.key)) for item in value]
        first = rows[0][1]
        for index, (_, shape) in enumerate(rows):
            if shape != first:
                sizes = [" x ".join(map(str, one)) or "no list of" for one in (first, shape)]
                cause = f"row 0 has {sizes[0]} numbers, but row {index} has {sizes[1]} numbers"
                raise SpecError(cause, with_key(value[index].place, place.key))
        return [numbers for numbers, _ in rows], (len(rows), *first)

    @staticmethod
    def _number(value: Any, place: Place) -> str:
        text = plain_formula(value) if isinstance(value, str) else ""
        try:
            if math.isfinite(float(text)):
                return text
        except ValueError:
            pass
        raise SpecError(f"an array holds finite numbers, with commas between, not {_described(value)}", place)

    def read(self, value: Any, key: str, places: Places) -> Any:
        def numbers(part: Any) -> Any:
            return tuple(map(numbers, part)) if isinstance(part, list) else float(part)

        return value if isinstance(value, str) else numbers(value)

    def schema(self) -> Schema:
        return {"type": ["string", "array"]}


class MappingType(ValueType):
    """Keys with values. Layers merge key by key, and null removes a key."""

    expected = "keys with values ('key: value')"

    def entry(self, key: str, place: Place) -> tuple[str, ValueType]:
        """A key in its one spelling, and the type of its value. Raises a SpecError if it is not allowed."""
        raise NotImplementedError

    def identity(self, key: str) -> str:
        """Keys with the same identity replace each other, as `u''` does `u'`, and `f(v)` does `f(u)`."""
        return key

    def expanded(self, value: Any) -> dict[str, Any]:
        """The mapping that a tidy value stands for, which for a shorthand is not the value itself."""
        return value if isinstance(value, dict) else {}

    def tidy_value(self, value: Any, place: Place, places: Places) -> Any:
        if not isinstance(value, dict):
            raise self.wrong_type(value, place)
        entries: dict[str, Any] = {}
        first: dict[str, Place] = {}
        for written, node in value.items():
            here = with_key(node.place, dotted(place.key, clipped(written)))
            key, value_type = self.entry(plain_formula(written), here)
            if earlier := first.get(self.identity(key)):
                where = f" on line {earlier.line}" if earlier.line else ""
                raise SpecError(f"given twice, first as {earlier.key!r}{where}", here)
            first[self.identity(key)] = here
            entries[key] = value_type.tidy(node, dotted(place.key, key), places)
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
                _, before = merged.get(identity, (key, None))
                _, value_type = self.entry(key, Place())
                merged[identity] = key, value_type.merge(before, value)
        return dict(merged.values())

    def wrong_type(self, value: Any, place: Place, hint: str = "") -> SpecError:
        if isinstance(value, list):
            hint = "; write each 'key: value' on a line of its own, with no '-' before it"
        elif isinstance(value, str) and (typed := re.match(r"([^:=]{1,100}?) ?[:=] ?([^=]*)(=)?", value)):
            # YAML has joined the lines, so where there were several the first one's end is lost.
            hint = "; a key is followed by a colon and a space"
            key, first_value, more_lines = typed.groups()
            hint += retype(f"  {key}: {'...' if more_lines else first_value}")
        elif isinstance(value, str) and isinstance(self, KnownKeys) and len(self.required) == 1:
            hint = retype_part(place, value, f"{{{self.required[0]}: {value}}}")
        return super().wrong_type(value, place, hint)


@dataclass(frozen=True)
class UserKeys(MappingType):
    """Values of one type, under keys of the user's choice. `check` gives a key its one spelling."""

    value: ValueType
    check: Callable[[str, Place], str] = names.name

    def entry(self, key: str, place: Place) -> tuple[str, ValueType]:
        return self.check(key, place), self.value

    def identity(self, key: str) -> str:
        return names.stem(key) if self.check in (names.signature, names.derivative) else key

    def read(self, value: Any, key: str, places: Places) -> Any:
        return {name: self.value.read(item, dotted(key, name), places) for name, item in value.items()}

    def schema(self) -> Schema:
        return {"type": "object", "additionalProperties": _removable(self.value.schema())}


class Key(NamedTuple):
    type: ValueType
    #: One sentence, for editors and for the error about a missing key.
    help: str


@dataclass(frozen=True)
class KnownKeys(MappingType):
    """A fixed set of keys. `make` gets those that are given as keywords, and returns what `read` does."""

    make: Callable[..., Any]
    fields: Mapping[str, Key]
    required: tuple[str, ...] = ()
    #: The key that a bare value stands for.
    shorthand: str = ""
    #: Pairs of keys that exclude each other. Setting one removes the other from the layers below.
    exclusive: tuple[tuple[str, str], ...] = ()
    #: Other words for keys, which only serve to point at the right one.
    synonyms: Mapping[str, str] = field(default_factory=dict)

    def entry(self, key: str, place: Place) -> tuple[str, ValueType]:
        known = key.lower()
        if known in self.fields:
            return known, self.fields[known].type
        if not place.key.rpartition(".")[0] and (unsupported := asked_by_key(key)):
            hint = f": {unsupported}"
        elif known in self.synonyms:
            hint = f"; did you mean {self.synonyms[known]!r}?"
        else:
            hint = suggest(key, self.fields) or f"; the keys here are {', '.join(self.fields)}"
        raise SpecError(f"unknown key {clipped(key)!r}{hint}", place)

    def expanded(self, value: Any) -> dict[str, Any]:
        bare = self.shorthand and isinstance(value, str)
        return {self.shorthand: value} if bare else super().expanded(value)

    def tidy_value(self, value: Any, place: Place, places: Places) -> Any:
        if self.shorthand and not isinstance(value, dict):
            places[dotted(place.key, self.shorthand)] = place
            return self.fields[self.shorthand].type.tidy_value(value, place, places)
        entries = super().tidy_value(value, place, places)
        for one, other in self.exclusive:
            if entries.get(one) is not None and entries.get(other) is not None:
                raise SpecError(f"give {one!r} or {other!r}, not both", places[dotted(place.key, other)])
        return entries

    def merge(self, old: Any, new: Any) -> Any:
        if isinstance(new, dict):
            given = {key for key, value in new.items() if value is not None}
            excluded = {other for one, other in self.exclusive if one in given}
            excluded |= {one for one, other in self.exclusive if other in given}
            old = {key: value for key, value in self.expanded(old).items() if key not in excluded}
        return super().merge(old, new)

    def read(self, value: Any, key: str, places: Places) -> Any:
        if isinstance(value, dict):
            given = {k: self.fields[k].type.read(v, dotted(key, k), places) for k, v in value.items()}
        else:
            given = {self.shorthand: self.fields[self.shorthand].type.read(value, key, places)}
        try:
            self.require(self.required, given)
            return self.make(**given)
        except SpecError as error:
            raise SpecError(error.cause, place_of(key, places)) from None

    def require(self, wanted: tuple[str, ...], given: Mapping[str, Any]) -> None:
        """Refuses a mapping that lacks one of these keys, with that key's line of help."""
        for name in wanted:
            if name not in given:
                meaning = self.fields[name].help.removesuffix(".")
                raise SpecError(f"{name!r} is missing: {meaning[0].lower()}{meaning[1:]}")

    def schema(self) -> Schema:
        # Nothing is marked as required: any key may come from the spec that this one extends.
        properties = {
            key: {"description": text} | _removable(value_type.schema())
            for key, (value_type, text) in self.fields.items()
        }
        whole = {"type": "object", "properties": properties, "additionalProperties": False}
        return {"anyOf": [whole, self.fields[self.shorthand].type.schema()]} if self.shorthand else whole


@dataclass(frozen=True)
class KnownKeysOr(MappingType):
    """A mapping of known keys, or else a value of another type, as in `noise: white`."""

    mapping: KnownKeys
    other: ValueType

    def entry(self, key: str, place: Place) -> tuple[str, ValueType]:
        return self.mapping.entry(key, place)

    def _type_of(self, value: Any) -> ValueType:
        return self.mapping if isinstance(value, dict) else self.other

    def tidy_value(self, value: Any, place: Place, places: Places) -> Any:
        return self._type_of(value).tidy_value(value, place, places)

    def read(self, value: Any, key: str, places: Places) -> Any:
        return self._type_of(value).read(value, key, places)

    def schema(self) -> Schema:
        return {"anyOf": [self.mapping.schema(), self.other.schema()]}


class Unchecked(MappingType):
    """Any value at all. The command that takes it checks it."""

    def entry(self, key: str, place: Place) -> tuple[str, ValueType]:
        return names.any_key(key, place), self

    def tidy_value(self, value: Any, place: Place, places: Places) -> Any:
        if isinstance(value, list):
            return [self.tidy_value(item.value, place, places) for item in value]
        return super().tidy_value(value, place, places) if isinstance(value, dict) else value


def _removable(schema: Schema) -> Schema:
    """The schema with null allowed too."""
    return {"anyOf": [*schema.get("anyOf", [schema]), {"type": "null"}]}
