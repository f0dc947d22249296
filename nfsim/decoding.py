"""Bytes to text, in the encodings and with the spaces that editors and spreadsheets leave."""

import codecs
import re
from pathlib import Path

from nfsim.errors import Place, SpecError

# The mark of UTF-32 begins with that of UTF-16, so it is tried first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_SPACES = re.compile("[\u00a0\u1680\u2000-\u200a\u202f\u205f\u3000]")
# U+2062, the invisible times of MathML, is not among these: dropping it would join two names.
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u202a-\u202e\u2060\u2061\u2066-\u2069\ufeff]")
_BREAKS = re.compile("\r\n?|[\x85\u2028\u2029]")


def decode(content: bytes, place: Place) -> str:
    """Text in UTF-8, UTF-16, or UTF-32 with its byte order mark, or failing those in Windows-1252."""
    for encoding in _likely_encodings(content):
        try:
            return content.decode(encoding)
        except UnicodeDecodeError:
            continue
    raise SpecError("this is not text in a known encoding; save it as UTF-8", place)


def _likely_encodings(content: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return [encoding]
    if b"\0" not in content:
        return ["utf-8", "cp1252"]
    if b"\0\0\0" in content:
        return []
    # In UTF-16, each ASCII character has a zero byte: before it if big-endian, and after it if not.
    even, odd = content[0::2].count(0), content[1::2].count(0)
    return ["utf-16-be" if even > odd else "utf-16-le"]


def plain_spaces(text: str) -> str:
    """Text with one kind of space, one kind of line break and nothing invisible."""
    return _BREAKS.sub("\n", _SPACES.sub(" ", _INVISIBLE.sub("", text)))


def read_bytes(path: Path, limit: int, place: Place) -> bytes:
    """A file's content, of which no more than `limit` bytes are ever read."""
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise SpecError(f"cannot read {str(path)!r}: {error.strerror}", place) from None
    if len(content) > limit:
        raise SpecError(f"{str(path)!r} is larger than the limit of {limit // 10**6} MB", place)
    return content


def plain_text(content: bytes, path: Path) -> str:
    """The content of the file `path`, decoded and with plain spaces."""
    return plain_spaces(decode(content, Place(str(path))))
