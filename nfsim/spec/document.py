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
from itertools import count, islice, pairwise
from typing import Any, NoReturn

import yaml

from nfsim.decoding import plain_spaces
from nfsim.errors import Place, SpecError
from nfsim.spec import limits
from nfsim.spec.slips import mended_lines, quoted_call
from nfsim.spec.wording import keyed, retype
from nfsim.text import clipped

WORDS = {"true": True, "false": False, "null": None}

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_TOO_DEEP = f"mappings and lists nest deeper than the limit of {limits.SPEC_DEPTH} levels"
_TOO_MANY = f"more than the limit of {limits.SPEC_VALUES} keys and values"


@dataclass(frozen=True)
class Node:
    """A value and where it stands; in a mapping, that is the line of its key."""

    value: "str | bool | list[Node] | dict[str, Node] | None"
    place: Place


def from_yaml(text: str, file: str, limit: int = limits.SPEC_BYTES) -> Node:
    """The one document in `text`."""
    if len(text) > limit:
        raise SpecError(f"larger than the limit of {limit // 10**6} MB", Place(file))
    # The fence of a block that was copied out of Markdown.
    lines = re.sub(r"(?m)^```\w* *$", "", plain_spaces(text)).split("\n")
    for number, line in enumerate(lines, 1):
        if found := _UNPRINTABLE.search(line):
            raise SpecError(f"the character U+{ord(found[0]):04X} is not text", Place(file, number))
    try:
        return _Composer([line.replace("\t", " ") for line in _indented(lines, file)], file, limit).document()
    except yaml.YAMLError as error:
        raise _explained(error, lines, file) from None


def from_python(value: Any, place: Place, depth: int = 0, seen: Iterator[int] | None = None) -> Node:
    """Python's values as if they had been typed. A float becomes the shortest text that gives it back."""
    seen = seen or count()
    if depth > limits.SPEC_DEPTH or next(seen) > limits.SPEC_VALUES:
        raise SpecError(_TOO_DEEP if depth > limits.SPEC_DEPTH else _TOO_MANY, place)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        keys = {key: _text(key, place) for key in value}
        under = {key: keyed(place, dotted(place.key, clipped(text))) for key, text in keys.items()}
        return Node({keys[k]: from_python(v, under[k], depth + 1, seen) for k, v in value.items()}, place)
    if isinstance(value, list | tuple | range):
        return Node([from_python(item, place, depth + 1, seen) for item in value], place)
    return Node(value if value is None or isinstance(value, bool) else _text(value, place), place)


def dotted(parent: str, key: str) -> str:
    return f"{parent}.{key}" if parent else key


def _text(value: Any, place: Place) -> str:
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


def _indented(lines: list[str], file: str) -> list[str]:
    """Tabs may indent a whole file. Among lines indented by spaces, their width would be a guess."""
    margins = [(n, line[: -len(line.lstrip())]) for n, line in enumerate(lines) if line.strip()]
    margins = [(n, margin) for n, margin in margins if not lines[n].lstrip().startswith("#")]
    tabbed = [n for n, margin in margins if "\t" in margin]
    if tabbed and any(" " in margin for _, margin in margins):
        cause = "indent with spaces, not with both tabs and spaces" + retype(lines[tabbed[0]].expandtabs(2))
        raise SpecError(cause, Place(file, tabbed[0] + 1))
    return lines


def _failing_line(lines: list[str]) -> float:
    try:
        for _ in islice(yaml.parse("\n".join(lines).replace("\t", " "), _LOADER), 5000):
            pass
    except yaml.YAMLError as error:
        return _line(error, "problem_mark")
    return float("inf")


def _line(error: yaml.YAMLError, mark: str) -> int:
    return int(getattr(getattr(error, mark, None), "line", 0))


def _explained(error: yaml.YAMLError, lines: list[str], file: str) -> SpecError:
    """Try small repairs on the lines that YAML points at, and report the first that takes it further."""
    at = min(_line(error, "problem_mark"), len(lines) - 1)
    before = next((n for n in range(at - 1, -1, -1) if lines[n].strip()), at)
    suspects = dict.fromkeys((at, min(_line(error, "context_mark") or at, at), before))
    repairs = [(n, *repair) for n in suspects for repair in mended_lines(lines[n])]
    margin = len(lines[before]) - len(lines[before].lstrip())
    repairs.append((at, "this line is indented wrongly", " " * margin + lines[at].lstrip()))
    # Quotes make almost any line parse, so they are the last resort.
    repairs.sort(key=lambda repair: "quotes" in repair[1])
    for n, cause, mended in repairs if at < 1000 and sum(map(len, lines)) < 50_000 else ():
        if _failing_line([*lines[:n], mended, *lines[n + 1 :]]) > at + 1:
            return SpecError(cause + retype(mended), Place(file, n + 1))
    problem = getattr(error, "problem", None) or "cannot be read"
    if "nesting depth" in problem:
        problem = _TOO_DEEP
    if "mapping values" in problem:
        problem = "a second ': ' on the line; an expression is not Python, and text needs quotes"
    return SpecError(f"not valid YAML ({problem}) at {clipped(lines[at].strip())!r}", Place(file, at + 1))


class _Composer:
    def __init__(self, lines: list[str], file: str, limit: int) -> None:
        self.lines, self.file, self.limit = lines, file, limit
        self.events = yaml.parse("\n".join(lines), _LOADER)
        #: Each anchor's node, with the values and the characters that it stands for, and its height.
        self.anchors: dict[str, tuple[Node, int, int, int]] = {}
        self.values = self.characters = self.deepest = 0

    def place(self, event: Any, key: str) -> Place:
        line = min(event.start_mark.line, len(self.lines) - 1)
        return Place(self.file, line + 1, key, self.lines[line])

    def refuse(self, cause: str, event: Any, key: str) -> NoReturn:
        raise SpecError(cause, self.place(event, key))

    def document(self) -> Node:
        root = Node(None, Place(self.file))
        for event in self.events:
            if isinstance(event, yaml.NodeEvent) and getattr(event, "value", None) != "":
                if root.value is not None:
                    self.refuse("a file holds one spec, but a second begins here, after '---'", event, "")
                root = self.node(event, "", 0, False)
        return root

    def node(self, event: Any, key: str, depth: int, flow: bool) -> Node:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                self.refuse(f"'*{event.anchor}' is an alias in YAML, but has no anchor before it", event, key)
            node, values, characters, height = self.anchors[str(event.anchor)]
            self.spend(values, characters, depth + height, event, key)
            return node
        if event.tag:
            self.refuse(f"YAML tags such as {clipped(event.tag)!r} are not allowed in a spec", event, key)
        values, characters, self.deepest, outer = self.values, self.characters, depth, self.deepest
        self.spend(1, len(getattr(event, "value", "")), depth, event, key)
        if isinstance(event, yaml.ScalarEvent):
            node = Node(self.scalar(event, key, flow), self.place(event, key))
        elif isinstance(event, yaml.SequenceStartEvent):
            node = Node(self.sequence(key, depth, bool(event.flow_style)), self.place(event, key))
        else:
            node = Node(self.mapping(key, depth, bool(event.flow_style)), self.place(event, key))
        if event.anchor:
            size = (self.values - values, self.characters - characters, self.deepest - depth)
            self.anchors[event.anchor] = (node, *size)
        self.deepest = max(self.deepest, outer)
        return node

    def spend(self, values: int, characters: int, depth: int, event: Any, key: str) -> None:
        self.values += values
        self.characters += characters
        self.deepest = max(self.deepest, depth)
        if depth > limits.SPEC_DEPTH:
            self.refuse(_TOO_DEEP, event, key)
        if self.values > limits.SPEC_VALUES:
            self.refuse(f"{_TOO_MANY}, with aliases expanded", event, key)
        if self.characters > self.limit:
            self.refuse(f"aliases expand past the limit of {self.limit // 10**6} MB", event, key)

    def scalar(self, event: Any, key: str, flow: bool) -> str | bool | None:
        text: str = event.value
        if event.style:
            return _text(text, self.place(event, key))
        if not text:
            self.refuse("no value; give one, delete the line, or write null to remove the key", event, key)
        line = self.place(event, key).source
        unclosed = flow and text.count("(") > text.count(")")
        if unclosed and (mended := quoted_call(line, event.start_mark.column)):
            self.refuse("within {} or [], YAML splits an expression at a comma" + retype(mended), event, key)
        return WORDS.get(text, text)

    def sequence(self, key: str, depth: int, flow: bool) -> list[Node]:
        items: list[Node] = []
        events: list[Any] = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            items.append(self.node(event, key, depth + 1, flow))
            events.append(event)
        # In [0,5, 1,5] the spacing tells decimal commas from separators; in [0,5] nothing does.
        tight = [_split_number(a, b) for a, b in pairwise(events)]
        spaced = any(b.start_mark.index > a.end_mark.index + 1 for a, b in pairwise(events))
        if any(tight) and spaced and not any(a and b for a, b in pairwise(tight)):
            self.decimal_comma(events[tight.index(True)], key, ", and list items are parted by ', '")
        return items

    def decimal_comma(self, event: Any, key: str, more: str = "") -> NoReturn:
        mended = re.sub(r"(?<=\d),(?=\d)", ".", self.place(event, key).source)
        self.refuse(f"decimals take a point, not a comma{more}{retype(mended)}", event, key)

    def mapping(self, key: str, depth: int, flow: bool) -> dict[str, Node]:
        entries: dict[str, Node] = {}
        inherited: dict[str, Node] = {}
        value = None
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                self.refuse("a key must be a word, not a list, a mapping or an alias", event, key)
            if _split_number(value, event):
                self.decimal_comma(event, key)
            self.node(event, key, depth, flow)
            name, value = event.value, next(self.events)
            place = self.place(event, dotted(key, clipped(name, 2 * limits.NAME_LENGTH)))
            if name in entries:
                raise SpecError(f"given twice, first on line {entries[name].place.line}", place)
            if getattr(value, "value", None) == "" and (slip := re.search(" ?[:=] ?", name)):
                mended = place.source.replace(name, name.replace(slip[0], ": ", 1))
                self.refuse("a key is followed by a colon and a space" + retype(mended), event, key)
            node = self.node(value, place.key, depth + 1, flow)
            if name == "<<" and not event.style and isinstance(node.value, dict):
                inherited = node.value | inherited
            else:
                entries[name] = Node(node.value, place)
        return inherited | entries


def _split_number(left: Any, right: Any) -> bool:
    """Whether two scalars are digits on both sides of a bare comma."""
    return (
        isinstance(left, yaml.ScalarEvent)
        and isinstance(right, yaml.ScalarEvent)
        and not (left.style or right.style)
        and getattr(right.start_mark, "index", 0) == getattr(left.end_mark, "index", 0) + 1
        and re.search(r"(?<![\w.])\d+$", left.value[-30:]) is not None
        and re.match(r"\d++(?!\.)", right.value) is not None
    )
