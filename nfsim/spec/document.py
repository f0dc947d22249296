"""YAML text, or Python values, to nodes that know their lines. Every scalar stays text.

The nodes are built from the YAML parser's events: no constructor of PyYAML ever runs, and a
document that is too deep or too large is refused before it has been read to the end.
"""

import math
import numbers
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import count, pairwise
from typing import Any, NamedTuple, NoReturn

import yaml

from nfsim.decoding import plain_spaces
from nfsim.errors import Place, SpecError
from nfsim.spec import limits
from nfsim.spec.messages import retype, with_key
from nfsim.spec.yaml_repairs import LOADER, TOO_DEEP, explain, quoted_call
from nfsim.text import clipped

YAML_WORDS = {"true": True, "false": False, "null": None}

_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_TOO_MANY = f"more than the limit of {limits.SPEC_VALUES} keys and values"


@dataclass(frozen=True)
class YamlNode:
    """A value and where it stands; in a mapping, that is the line of its key."""

    value: "str | bool | list[YamlNode] | dict[str, YamlNode] | None"
    place: Place


def from_yaml(text: str, file: str, limit: int = limits.SPEC_BYTES) -> YamlNode:
    """The one document in `text`, of up to `limit` characters. `file` names it in places and errors."""
    if len(text) > limit:
        raise SpecError(f"larger than the limit of {limit // 10**6} MB", Place(file))
    # The fence of a block that was copied out of Markdown.
    lines = re.sub(r"(?m)^```\w* *$", "", plain_spaces(text)).split("\n")
    for number, line in enumerate(lines, 1):
        if found := _UNPRINTABLE.search(line):
            raise SpecError(f"the character U+{ord(found[0]):04X} is not text", Place(file, number))
    _check_indentation(lines, file)
    try:
        return _NodeBuilder([line.replace("\t", " ") for line in lines], file, limit).document()
    except yaml.YAMLError as error:
        raise explain(error, lines, file) from None


def from_python(value: Any, place: Place, depth: int = 0, seen: Iterator[int] | None = None) -> YamlNode:
    """Python's values as if they had been typed. A float becomes the shortest text that gives it back."""
    seen = seen or count()
    if depth > limits.SPEC_DEPTH:
        raise SpecError(TOO_DEEP, place)
    if next(seen) > limits.SPEC_VALUES:
        raise SpecError(_TOO_MANY, place)
    if hasattr(value, "tolist"):
        value = value.tolist()
    elif getattr(value, "ndim", None) == 0:
        # One number of a result, such as `run.speed`.
        value = value.item()
    if isinstance(value, Mapping):
        keys = {key: _as_text(key, place) for key in value}
        under = {key: with_key(place, dotted(place.key, clipped(text))) for key, text in keys.items()}
        return YamlNode({keys[k]: from_python(v, under[k], depth + 1, seen) for k, v in value.items()}, place)
    if isinstance(value, list | tuple | range):
        return YamlNode([from_python(item, place, depth + 1, seen) for item in value], place)
    return YamlNode(value if value is None or isinstance(value, bool) else _as_text(value, place), place)


def dotted(parent: str, key: str) -> str:
    """The dotted key of `key` within `parent`."""
    return f"{parent}.{key}" if parent else key


def _as_text(value: Any, place: Place) -> str:
    if isinstance(value, str | os.PathLike):
        text = plain_spaces(str(value)).replace("\t", " ")
        if found := _UNPRINTABLE.search(text):
            raise SpecError(f"the character U+{ord(found[0]):04X} is not text", place)
        return text
    if not isinstance(value, numbers.Real):
        raise SpecError(f"expected a number or text, not a Python {type(value).__name__}", place)
    try:
        if math.isnan(value):
            raise SpecError("the value is not a number (NaN)", place)
    except OverflowError:
        raise SpecError("too large a number", place) from None
    return str(value) if isinstance(value, numbers.Integral) else repr(float(value))


def _check_indentation(lines: list[str], file: str) -> None:
    """Tabs may indent a whole file. Among lines indented by spaces, their width would be a guess."""
    margins = {
        n: line[: -len(line.lstrip())]
        for n, line in enumerate(lines)
        if line.strip() and not line.lstrip().startswith("#")
    }
    tabbed = [n for n, margin in margins.items() if "\t" in margin]
    if tabbed and any(" " in margin for margin in margins.values()):
        cause = "indent with spaces, not with both tabs and spaces" + retype(lines[tabbed[0]].expandtabs(2))
        raise SpecError(cause, Place(file, tabbed[0] + 1))


class _Anchor(NamedTuple):
    """A node that aliases may repeat, with what each repetition adds to the document's size."""

    node: YamlNode
    values: int
    characters: int
    levels: int


class _NodeBuilder:
    """Builds nodes from the parser's events.

    In each method, `key` is the dotted key of the value, `depth` its level of nesting, and `in_brackets`
    whether it stands within {} or [].
    """

    def __init__(self, lines: list[str], file: str, limit: int) -> None:
        self.lines, self.file, self.limit = lines, file, limit
        self.events = yaml.parse("\n".join(lines), LOADER)
        self.anchors: dict[str, _Anchor] = {}
        #: The size so far, with aliases expanded.
        self.values = self.characters = 0
        #: The greatest depth reached within the node that is being built.
        self.deepest = 0

    def place(self, event: Any, key: str) -> Place:
        line = min(event.start_mark.line, len(self.lines) - 1)
        return Place(self.file, line + 1, key, self.lines[line])

    def refuse(self, cause: str, event: Any, key: str) -> NoReturn:
        raise SpecError(cause, self.place(event, key))

    def document(self) -> YamlNode:
        root = YamlNode(None, Place(self.file))
        for event in self.events:
            if isinstance(event, yaml.NodeEvent) and getattr(event, "value", None) != "":
                if root.value is not None:
                    self.refuse("a file holds one spec, but a second begins here, after '---'", event, "")
                root = self.node(event, "", 0, False)
        return root

    def node(self, event: Any, key: str, depth: int, in_brackets: bool) -> YamlNode:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                self.refuse(f"'*{event.anchor}' is an alias in YAML, but has no anchor before it", event, key)
            anchor = self.anchors[str(event.anchor)]
            self.count_against_limits(anchor.values, anchor.characters, depth + anchor.levels, event, key)
            return anchor.node
        if event.tag:
            self.refuse(f"YAML tags such as {clipped(event.tag)!r} are not allowed in a spec", event, key)
        values_before, characters_before, deepest_before = self.values, self.characters, self.deepest
        self.deepest = depth
        self.count_against_limits(1, len(getattr(event, "value", "")), depth, event, key)
        if isinstance(event, yaml.ScalarEvent):
            node = YamlNode(self.scalar(event, key, in_brackets), self.place(event, key))
        elif isinstance(event, yaml.SequenceStartEvent):
            node = YamlNode(self.sequence(key, depth, bool(event.flow_style)), self.place(event, key))
        else:
            node = YamlNode(self.mapping(key, depth, bool(event.flow_style)), self.place(event, key))
        if event.anchor:
            self.anchors[event.anchor] = _Anchor(
                node, self.values - values_before, self.characters - characters_before, self.deepest - depth
            )
        self.deepest = max(self.deepest, deepest_before)
        return node

    def count_against_limits(self, values: int, characters: int, depth: int, event: Any, key: str) -> None:
        self.values += values
        self.characters += characters
        self.deepest = max(self.deepest, depth)
        if depth > limits.SPEC_DEPTH:
            self.refuse(TOO_DEEP, event, key)
        if self.values > limits.SPEC_VALUES:
            self.refuse(f"{_TOO_MANY}, with aliases expanded", event, key)
        if self.characters > self.limit:
            self.refuse(f"aliases expand past the limit of {self.limit // 10**6} MB", event, key)

    def scalar(self, event: Any, key: str, in_brackets: bool) -> str | bool | None:
        text: str = event.value
        if event.style:
            return _as_text(text, self.place(event, key))
        if not text:
            self.refuse("no value; give one, delete the line, or write null to remove the key", event, key)
        line = self.place(event, key).source
        unclosed = in_brackets and text.count("(") > text.count(")")
        if unclosed and (mended := quoted_call(line, event.start_mark.column)):
            self.refuse("within {} or [], YAML splits an expression at a comma" + retype(mended), event, key)
        return YAML_WORDS.get(text, text)

    def sequence(self, key: str, depth: int, in_brackets: bool) -> list[YamlNode]:
        items: list[YamlNode] = []
        events: list[Any] = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            items.append(self.node(event, key, depth + 1, in_brackets))
            events.append(event)
        # In [0,5, 1,5] the spacing tells decimal commas from separators; in [0,5] nothing does.
        tight = [_is_split_number(a, b) for a, b in pairwise(events)]
        spaced = any(b.start_mark.index > a.end_mark.index + 1 for a, b in pairwise(events))
        if any(tight) and spaced and not any(a and b for a, b in pairwise(tight)):
            self.refuse_decimal_comma(events[tight.index(True)], key, ", and list items are parted by ', '")
        return items

    def refuse_decimal_comma(self, event: Any, key: str, more: str = "") -> NoReturn:
        mended = re.sub(r"(?<=\d),(?=\d)", ".", self.place(event, key).source)
        self.refuse(f"decimals take a point, not a comma{more}{retype(mended)}", event, key)

    def mapping(self, key: str, depth: int, in_brackets: bool) -> dict[str, YamlNode]:
        entries: dict[str, YamlNode] = {}
        inherited: dict[str, YamlNode] = {}
        value = None
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                self.refuse("a key must be a word, not a list, a mapping or an alias", event, key)
            if _is_split_number(value, event):
                self.refuse_decimal_comma(event, key)
            self.node(event, key, depth, in_brackets)
            name, value = event.value, next(self.events)
            place = self.place(event, dotted(key, clipped(name, 2 * limits.NAME_LENGTH)))
            if name in entries:
                raise SpecError(f"given twice, first on line {entries[name].place.line}", place)
            if getattr(value, "value", None) == "" and (separator := re.search(" ?[:=] ?", name)):
                mended = place.source.replace(name, name.replace(separator[0], ": ", 1))
                self.refuse("a key is followed by a colon and a space" + retype(mended), event, key)
            node = self.node(value, place.key, depth + 1, in_brackets)
            if name == "<<" and not event.style and isinstance(node.value, dict):
                inherited = node.value | inherited
            else:
                entries[name] = YamlNode(node.value, place)
        return inherited | entries


def _is_split_number(left: Any, right: Any) -> bool:
    """Whether two scalars are digits on both sides of a bare comma."""
    return (
        isinstance(left, yaml.ScalarEvent)
        and isinstance(right, yaml.ScalarEvent)
        and not (left.style or right.style)
        and getattr(right.start_mark, "index", 0) == getattr(left.end_mark, "index", 0) + 1
        and re.search(r"(?<![\w.])\d+$", left.value[-30:]) is not None
        and re.match(r"\d++(?!\.)", right.value) is not None
    )
