"""Rows as CSV, and back."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nfsim.errors import UsageError
from nfsim.files.cells import plain_signs
from nfsim.files.numerals import MISSING, is_numeral
from nfsim.files.opening import check_exists, content_of, naming
from nfsim.files.tables import Table, table_in
from nfsim.store.result import Result
from nfsim.store.tables import Row, flatten, is_missing, table
from nfsim.text import clipped

_WORDS = {"true": True, "false": False} | dict.fromkeys(MISSING)


def csv_text(rows: Sequence[Row], names: Iterable[str] = ()) -> str:
    """Numbers keep every digit. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    flat = [flatten(row) for row in rows]
    keys = list(dict.fromkeys([*(key for row in flat for key in row), *names]))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_csv_cell, keys))
    writer.writerows([_csv_cell(row.get(key)) for key in keys] for row in flat)
    return text.getvalue()


def _csv_cell(value: Any) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if is_missing(value):
        return ""
    if isinstance(value, bool):
        return "true" if value else "false"
    if not isinstance(value, str):
        return repr(value)
    text = "".join(char if char.isprintable() else " " for char in value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def read_csv(path: Path) -> Result:
    """A table from text or a workbook with a header, to be drawn beside results."""
    check_exists(path)
    with naming(str(path)):
        content = content_of(path)
        # Where no number has a comma, 1.250 is what it looks like, even between semicolons.
        has_commas = re.search(rb",\0?\d", content)  # UTF-16 has a zero between the two
        found = table_in(content, str(path), None if has_commas else "point", to_plot=True)
    columns = [_column(found, name) for name in found.columns]
    rows = [dict(zip(found.columns, row, strict=True)) for row in zip(*columns, strict=True)]
    return table("table", "", rows, names=list(found.columns))


def _column(found: Table, name: str) -> list[Any]:
    """A column as numbers, booleans or text, with None for what is missing.

    A stray word among numbers is refused: it would turn them all into labels, which are drawn evenly spaced.
    Only a parameter's column may mix the two, as a sweep's grid can.
    """
    cells = found.columns[name].tolist()
    if found.columns[name].dtype != object:
        return [None if math.isnan(cell) else cell for cell in cells]
    if all(cell.lower() in _WORDS for cell in cells):
        return [_WORDS[cell.lower()] for cell in cells]
    filled = [row for row, cell in enumerate(cells) if cell.lower() not in MISSING]
    words = [row for row in filled if not is_numeral(plain_signs(cells[row]))]
    if words and 2 * len(words) <= len(filled) and not name.startswith("params."):
        raise UsageError(
            f"{found.where(words[0])}: {clipped(cells[words[0]])!r} in the column {clipped(name)!r} is not a "
            "number; write it as in -1234.5, or leave the cell empty"
        )
    return [cell or None for cell in cells]
