"""Rows as CSV, and back."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nfsim.decoding import plain_text
from nfsim.errors import UsageError
from nfsim.store.result import Result
from nfsim.store.tables import Row, flatten, is_missing, table
from nfsim.text import clipped

_WORDS = {"true": True, "false": False} | dict.fromkeys(["", "na", "n/a", "#n/a", "null"])
_NUMBER_WITH_COMMA = re.compile(r"[-+−]?[\d.]++,[\d,.]++(?:[eE][-+]?\d++)?")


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
    """A table from a file with a header, as --csv or a spreadsheet writes it, to be drawn beside results."""
    header, *lines = _lines(path) or [[]]
    all_names = all(isinstance(_value(name), str) for name in header)
    if not header or not all_names or len(set(header)) < len(header):
        raise UsageError(f"{path}: the first line must give each column a name of its own")
    for number, line in enumerate(lines, 1):
        if len(line) != len(header):
            raise UsageError(f"{path}: row {number} has {len(line)} cells, and the header {len(header)}")
    columns = [_column(path, name, [line[i] for line in lines]) for i, name in enumerate(header)]
    rows = [dict(zip(header, row, strict=True)) for row in zip(*columns, strict=True)]
    return table("table", "", rows, names=header)


def _lines(path: Path) -> list[list[str]]:
    """The cells of each line, without blank lines, and the empty margins that spreadsheets leave."""
    try:
        text = plain_text(path.read_bytes(), path).lstrip("\n")
        first = text.partition("\n")[0]
        delimiter = next((sign for sign in ",\t;" if sign in re.sub('"[^"]*"', "", first)), ",")
        read = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        lines = [[cell.strip() for cell in line] for line in read]
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None
    except csv.Error as error:
        raise UsageError(f"{path}: not a CSV file: {error}") from None
    width = max((i + 1 for line in lines for i, cell in enumerate(line) if cell), default=0)
    filled = [row for row, line in enumerate(lines) if any(line)] or [0]
    return [line[:width] for line in lines[filled[0] : filled[-1] + 1] if any(line) or len(line) >= width]


def _column(path: Path, name: str, cells: list[str]) -> list[Any]:
    """A column's cells as numbers, or else as text.

    A stray word among numbers is refused: it would turn them all into labels, which are drawn evenly spaced.
    Only a parameter's column may mix the two, as a sweep's grid can.
    """
    values = [_value(cell) for cell in cells]
    text_rows = [row for row, value in enumerate(values) if isinstance(value, str)]
    numbers = sum(isinstance(value, float) for value in values)
    for row in text_rows:
        if not name.startswith("params.") and (
            numbers >= len(text_rows) or _NUMBER_WITH_COMMA.fullmatch(cells[row])
        ):
            raise UsageError(
                f"{path}: {clipped(cells[row])!r} in row {row + 1} of {clipped(name)!r} is not a number; "
                "write it as in -1234.5, or leave the cell empty"
            )
    if text_rows:
        return [cell or None for cell in cells]
    return values


def _value(cell: str) -> Any:
    """A cell as a number, a boolean, None where it is empty or says so, or else text."""
    try:
        return float(cell.replace("−", "-"))
    except ValueError:
        return _WORDS.get(cell.lower(), cell)
