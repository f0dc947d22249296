"""The names that Windows does not allow a file to have."""

import re
from pathlib import PureWindowsPath

#: A colon is the worst: `a:b.h5` is no error, but a hidden stream of a file called `a`.
_FORBIDDEN_CHARACTER = re.compile(r'[<>:"|?*\x00-\x1f]')
_DEVICE = re.compile(r"(CON|PRN|AUX|NUL|COM[1-9¹²³]|LPT[1-9¹²³]) *(\.|$)", re.IGNORECASE)


def why_windows_forbids(path: str) -> str | None:
    """The reason that no file can have this path on Windows, or None if one can."""
    parsed = PureWindowsPath(path)
    # The colon of a drive, as in C:, is no part of a name.
    for name in parsed.relative_to(parsed.anchor).parts:
        if character := _FORBIDDEN_CHARACTER.search(name):
            return f"Windows allows no {character[0]!r} in a name"
        if device := _DEVICE.match(name):
            return f"Windows keeps the name {device[1]!r} for a device"
        if name != ".." and name.endswith((".", " ")):
            return "Windows allows no name to end in a dot or a space"
    return None
