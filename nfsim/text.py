"""Words and numbers in messages, and lists in options, as every part of nfsim writes and reads them."""

from collections.abc import Iterable


def suggest(word: str, known: Iterable[str]) -> str:
    """The ending "; did you mean 'x'?" for the known word nearest to `word`, or "" if none is near."""
    from difflib import get_close_matches

    folded = {name.casefold(): name for name in known if name != word}
    typed = word.casefold()[:100]
    same_letters = [name for name in folded if sorted(name) == sorted(typed)]
    near = [typed] if typed in folded else same_letters or get_close_matches(typed, folded, n=1)
    return f"; did you mean {folded[near[0]]!r}?" if near else ""


def clipped(text: str, width: int = 60) -> str:
    """Text short enough to quote, with nothing in it that a terminal would obey."""
    shown = "".join(c if c.isprintable() else " " for c in text[:width])
    return shown + "..." if len(text) > width else shown


def size_text(size: float) -> str:
    """A number of bytes as `1.5 MB`."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def split_outside_brackets(text: str, separator: str) -> list[str]:
    """Splits outside brackets, so that `max(a, b)` stays whole."""
    parts, depth = [""], 0
    for character in text:
        if character in "([":
            depth += 1
        elif character in ")]":
            depth -= 1
        if character == separator and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts]
