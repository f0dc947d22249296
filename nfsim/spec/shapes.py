"""The shapes that a value in a spec can take. `language.py` puts them together.

A shape does four things, so that each key of the language is declared once:

- `tidy` turns one layer (a file, or a setting) into plain values with keys spelt in one way;
- `merge` lays one layer over another;
- `read` turns the merged values into the dataclasses of `sections.py`;
- `schema` describes the shape in JSON Schema.
"""

import re
from typing import Any

from nfsim.errors import Place, SpecError
from nfsim.spec.document import Node
from nfsim.spec.parser import parse
from nfsim.spec.typography import plain_formula, unquoted
from nfsim.spec.wording import keyed, place_of, retype_part
from nfsim.text import clipped, suggest

Places = dict[str, Place]
Schema = dict[str, Any]


class Shape:
    expected = "a value"

    def tidy(self, node: Node, key: str, places: Places) -> Any:
        places[key] = keyed(node.place, key)
        return None if node.value is None else self.plain(node.value, places[key], places)

    def plain(self, value: Any, place: Place, places: Places) -> Any:
        raise NotImplementedError

    def merge(self, old: Any, new: Any) -> Any:
        return new

    def read(self, value: Any, key: str, places: Places) -> Any:
        return value

    def schema(self) -> Schema:
        return {}

    def mismatch(self, value: Any, place: Place, hint: str = "") -> SpecError:
        kinds: dict[type, str] = {dict: "a mapping", list: "a list"}
        found = repr(clipped(value)) if isinstance(value, str) else kinds.get(type(value))
        found = found or str(value).lower().replace("none", "null")
        return SpecError(f"expected {self.expected}, but found {found}{hint}", place)


class Formula(Shape):
    expected = "a number or an expression"

    def plain(self, value: Any, place: Place, places: Places) -> Any:
        if isinstance(value, str):
            return plain_formula(value)
        hint = ""
        if isinstance(value, list) and place.key.startswith("params."):
            hint = "; to run several values, list them under sweep.grid"
        elif isinstance(value, list) and len(value) == 1 and value[0].place.line != place.line:
            hint = "; a minus that begins a line must have no space after it"
        raise self.mismatch(value, place, hint)

    def read(self, value: Any, key: str, places: Places) -> Any:
        return parse(value, place_of(key, places))

    def schema(self) -> Schema:
        return {"type": ["number", "string"]}


class Text(Shape):
    expected = "text"

    def plain(self, value: Any, place: Place, places: Places) -> Any:
        if isinstance(value, dict | list):
            raise self.mismatch(value, place, "; put the text in quotes")
        return unquoted(value.strip()) if isinstance(value, str) else str(value).lower()

    def schema(self) -> Schema:
        return {"type": ["string", "number"]}


class Word(Shape):
    """The name of something declared elsewhere."""

    expected = "a name"

    def plain(self, value: Any, place: Place, places: Places) -> Any:
        if not isinstance(value, str) or not plain_formula(value).rstrip("'").isidentifier():
            raise self.mismatch(value, place)
        return plain_formula(value)

    def schema(self) -> Schema:
        return {"type": "string"}


class Count(Shape):
    expected = "a whole number from 0 to 2^63 - 1"

    def plain(self, value: Any, place: Place, places: Places) -> Any:
        match = isinstance(value, str) and re.fullmatch(r"\+?([0-9]{1,30})(\.0*)?", value.strip())
        if not match or int(match[1]) >= 2**63:
            raise self.mismatch(value, place)
        return str(int(match[1]))

    def read(self, value: Any, key: str, places: Places) -> Any:
        return int(value)

    def schema(self) -> Schema:
        return {"type": "integer", "minimum": 0}


class Flag(Shape):
    expected = "true or false"

    def plain(self, value: Any, place: Place, places: Places) -> Any:
        if isinstance(value, dict | list) or str(value).lower() not in ("true", "false"):
            raise self.mismatch(value, place)
        return str(value).lower() == "true"

    def schema(self) -> Schema:
        return {"type": "boolean"}


class Choice(Shape):
    def __init__(self, *words: str) -> None:
        self.words = words
        self.expected = " or ".join(words)

    def plain(self, value: Any, place: Place, places: Places) -> Any:
        word = plain_formula(value).lower() if isinstance(value, str) else ""
        if word not in self.words:
            raise self.mismatch(value, place, suggest(word, self.words))
        return word

    def schema(self) -> Schema:
        return {"enum": list(self.words)}


class Items(Shape):
    """A list of at least `fewest` items, or of exactly two. One item may stand without brackets."""

    def __init__(self, item: Shape, *, fewest: int = 0, pair: bool = False) -> None:
        self.item, self.fewest, self.pair = item, 2 if pair else fewest, pair
        self.expected = "a list of two, such as [0, 1]" if pair else "a list such as [a, b]"

    def plain(self, value: Any, place: Place, places: Places) -> Any:
        if isinstance(value, str) and isinstance(self.item, Formula) and value.count(":") in (1, 2):
            # The command line's way to write ranges and grids.
            form = "[{}, {}]" if value.count(":") == 1 else "{{from: {}, to: {}, count: {}}}"
            raise self.mismatch(value, place, retype_part(place, value, form.format(*value.split(":"))))
        if isinstance(value, str) and not self.pair and "," not in value:
            value = [Node(value, place)]
        if not isinstance(value, list):
            raise self.mismatch(value, place)
        if len(value) < self.fewest or (self.pair and len(value) > 2):
            raise SpecError(f"expected {self.expected}, but found {len(value)} items", place)
        items = [self.item.plain(item.value, keyed(item.place, place.key), places) for item in value]
        if isinstance(self.item, Word) and len(set(items)) < len(items):
            raise SpecError("a name is listed twice", place)
        return items

    def read(self, value: Any, key: str, places: Places) -> Any:
        return tuple(self.item.read(item, key, places) for item in value)

    def schema(self) -> Schema:
        array = {"type": "array", "items": self.item.schema(), "minItems": self.fewest}
        return array | {"maxItems": 2} if self.pair else {"anyOf": [array, self.item.schema()]}
