"""The cells of a table to numbers, with one decimal sign for all of them."""

import math
import re
from typing import NamedTuple

from nfsim.errors import Place, SpecError
from nfsim.text import clipped


class Cell(NamedTuple):
    """The text of a cell, and the number of its line."""

    text: str
    line: int


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]++|[1-9][0-9]{{0,2}}(?:[{grouping} '’][0-9]{{3}})++)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}][0-9]*+)?|[{decimal}][0-9]++)(?:[eEdD][-+]?[0-9]++)?")


#: By the decimal sign: a whole numeral, and the translation of one into what `float` reads.
_PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}
_PLAIN = {
    "point": str.maketrans("dD", "ee", ", '’"),
    "comma": str.maketrans("dD,", "ee.", ". '’"),
}
_SIGNS = {"point": ".", "comma": ","}
_OTHER = {"point": "comma", "comma": "point"}
#: What programs write for a value that is missing, in lower case.
MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null"})


def is_numeral(text: str) -> bool:
    """Whether `text` is a number with either decimal sign."""
    return bool(_PATTERNS["point"].fullmatch(text) or _PATTERNS["comma"].fullmatch(text))


def to_numbers(
    cells: list[Cell],
    decimal: str | None,
    delimiter: str,
    advice: str = "say which with 'decimal: point' or 'decimal: comma'",
    remedy: str = "mend the line, or put '#' before it",
) -> list[float]:
    """The cells' values. Where `1,234` could be read in two ways, `decimal` must tell which.

    An error ends in `advice` if the decimal sign is in doubt, and in `remedy` if a cell is no number.
    """
    decimal = decimal or _decimal_sign(cells, delimiter, advice)
    pattern, plain = _PATTERNS[decimal], _PLAIN[decimal]
    numbers = []
    for text, line in cells:
        number = float(text.translate(plain)) if pattern.fullmatch(text) else math.nan
        if not math.isfinite(number):
            other = math.isnan(number) and is_numeral(text)
            cause = f"is not a number with a decimal {decimal}" if other else "is not a finite number"
            raise SpecError(f"{clipped(text)!r} {cause}; {remedy}", Place(line=line))
        numbers.append(number)
    return numbers


def _decimal_sign(cells: list[Cell], delimiter: str, advice: str) -> str:
    """Whether the cells' decimal sign is the `point` or the `comma`.

    A cell that is a numeral under one reading alone, such as 0,5, decides. Where none does, or where others
    speak against it, the table is refused.
    """
    holding = {name: [cell for cell in cells if sign in cell.text] for name, sign in _SIGNS.items()}
    # Points group thousands only where commas are decimal signs, and there ';' parts the columns.
    if not holding["comma"] and (delimiter != ";" or not holding["point"]):
        return "point"
    marked = holding["point"] + holding["comma"]
    for name, pattern in _PATTERNS.items():
        rival, grouping = _PATTERNS[_OTHER[name]], holding[_OTHER[name]]
        certain = [c for c in marked if pattern.fullmatch(c.text) and not rival.fullmatch(c.text)]
        if not certain:
            continue
        # 0.5 beside 1,234 may be a mixture of decimal signs; 1,234.5 shows that commas group.
        doubtful = [cell for cell in grouping if is_numeral(cell.text)]
        if doubtful and not any(_SIGNS[_OTHER[name]] in cell.text for cell in certain):
            if any(pattern.fullmatch(c.text) is None and _SIGNS[name] in c.text for c in doubtful):
                continue
            cause = f"{clipped(doubtful[0].text)!r} does not go with {clipped(certain[0].text)!r} on line"
            cause += f" {certain[0].line}; use one decimal sign, and {advice}"
            raise SpecError(cause, Place(line=doubtful[0].line))
        return name
    for text, line in marked:
        if is_numeral(text):
            readings = " or ".join(f"{float(text.translate(plain)):g}" for plain in _PLAIN.values())
            cause = f"{text!r} may be {readings}; {advice}"
            raise SpecError(cause, Place(line=line))
    return "point"
