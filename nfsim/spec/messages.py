"""What the messages about a spec share: where a key was written, and a line as it should be typed."""

from collections.abc import Mapping

from nfsim.errors import Place
from nfsim.spec.typography import plain_formula
from nfsim.text import clipped


def with_key(place: Place, key: str) -> Place:
    """The same line under another key."""
    return Place(place.file, place.line, key, place.source)


def place_of(key: str, places: Mapping[str, Place]) -> Place:
    """Where a dotted key, or else its nearest parent, was written."""
    known = key
    while known and known not in places:
        known = known.rpartition(".")[0]
    found = places.get(known, Place())
    return found if found.key == key else with_key(found, key)


def indentation(line: str) -> str:
    """As many spaces as `line` is indented by."""
    return " " * (len(line) - len(line.lstrip()))


def retype(line: str) -> str:
    """The ending of a message that shows a line as it should be typed."""
    return f"; type it as:\n{clipped(line.rstrip(), 300)}"


def retype_part(place: Place, wrong: str, right: str) -> str:
    """The ending that shows the line at `place` with its value `wrong` mended, or else the value alone."""
    source = place.source
    if wrong not in source:
        source = indentation(source) + plain_formula(source)
    key = place.key.rpartition(".")[2]
    after_key = source.find(f"{key}:") + len(key) if f"{key}:" in source else 0
    at = source.find(wrong, after_key)
    if at < 0:
        return retype(f"  {right}")
    return retype(source[:at] + right + source[at + len(wrong) :])
