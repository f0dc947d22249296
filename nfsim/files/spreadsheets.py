"""The cells of an Excel workbook (.xlsx), as text."""

import io
from collections.abc import Iterator
from typing import Any

from nfsim.decoding import plain_spaces
from nfsim.errors import Place, SpecError
from nfsim.files import limits
from nfsim.files.numerals import is_numeral
from nfsim.files.opening import ZIP, ZipArchive, parsing
from nfsim.text import clipped, suggest

#: A workbook's XML is many times the size of the same cells as text.
_XML_BYTES = 4 * limits.TEXT_BYTES


def is_workbook(content: bytes) -> bool:
    return content.startswith(ZIP) and "xl/workbook.xml" in ZipArchive(content).paths


def read_sheet(content: bytes, sheet: str | None, decimal_sign: str) -> list[list[str]]:
    """Each row of the sheet that is named, or else of the first visible one that holds a number.

    Numbers keep every digit, whatever the cell shows, and are written with `decimal_sign`.
    """
    import openpyxl

    ZipArchive(content, _XML_BYTES)
    with parsing():
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed, keep_links=False)
            for computed in (True, False)
        )
        names = [page.title for page in values.worksheets]
        if sheet is not None and sheet not in names:
            hint = suggest(sheet, names) or f"; it has {clipped(', '.join(names), 200)}"
            raise SpecError(f"the workbook has no sheet {clipped(sheet)!r}{hint}")
        if sheet is None:
            candidates = [page.title for page in values.worksheets if page.sheet_state == "visible"]
        else:
            candidates = [sheet]
        first_filled: list[list[str]] = []
        for name in candidates:
            rows = list(_rows(values[name]))
            if any(value is None for row in rows for value in row):
                _check_computed(rows, formulas[name])
            width = max(map(len, rows), default=0)
            cells = [[_text(v, decimal_sign) for v in row] + [""] * (width - len(row)) for row in rows]
            if any(is_numeral(cell) for row in cells for cell in row):
                return cells
            if not first_filled and any(map(any, cells)):
                first_filled = cells
    return first_filled


def _rows(page: Any) -> Iterator[tuple[Any, ...]]:
    # Some programs write a wrong size into the sheet, which would cut it short.
    page.reset_dimensions()
    width = 1
    for count, row in enumerate(page.iter_rows(values_only=True), 1):
        width = max(width, len(row))
        if count * width > limits.SPREADSHEET_CELLS:
            raise SpecError(f"the sheet has more than the limit of {limits.SPREADSHEET_CELLS:,} cells")
        yield row


def _check_computed(rows: list[tuple[Any, ...]], page: Any) -> None:
    """A formula that a script wrote has no value yet, and would pass for an empty cell."""
    for line, (values, formulas) in enumerate(zip(rows, _rows(page), strict=True), 1):
        for value, formula in zip(values, formulas, strict=True):
            # One that chooses may well have given "".
            if value is None and formula is not None and '""' not in str(formula):
                cause = f"the formula {clipped(str(formula))!r} has no value; open the workbook and save it"
                raise SpecError(cause, Place(line=line))


def _text(value: Any, decimal_sign: str) -> str:
    if isinstance(value, float):
        return repr(value).replace(".", decimal_sign)
    return "" if value is None else plain_spaces(str(value)).strip()
