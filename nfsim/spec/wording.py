"""What the messages about a spec share: where a key was written, and a line as it should be typed."""

from collections.abc import Mapping

from nfsim.errors import Place
from nfsim.spec.typography import plain_formula
from nfsim.text import clipped


def keyed(place: Place, key: str) -> Place:
    """The same line under another key."""
    return Place(place.file, place.line, key, place.source)


def place_of(key: str, places: Mapping[str, Place]) -> Place:
    """Where a dotted key, or else its nearest parent, was written."""
    known = key
    while known and known not in places:
        known = known.rpartition(".")[0]
    found = places.get(known, Place())
    return found if found.key == key else keyed(found, key)


def retype(line: str) -> str:
    """The ending that shows a mended line."""
    return f"; type it as:\n{clipped(line.rstrip(), 300)}"


def retype_part(place: Place, wrong: str, right: str) -> str:
    """The ending that shows the line at `place` with its value `wrong` mended, or else the value alone."""
    source = place.source
    if wrong not in source:
        source = " " * (len(source) - len(source.lstrip())) + plain_formula(source)
    key = place.key.rpartition(".")[2]
    at = source.find(wrong, source.find(key + ":") + len(key) if key + ":" in source else 0)
    if at < 0:
        return retype(f"  {right}")
    return retype(source[:at] + right + source[at + len(wrong) :])
