"""A block of numbers from text or a spreadsheet, apart from the labels of its rows and columns.

Labels that are words are plain to see. Labels that are numbers are not: pandas writes 0, 1, 2, ... above a
matrix and beside it. So what may be either is refused until `labels` says which it is.
"""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from nfsim.errors import Place, SpecError
from nfsim.files.cells import Row, rows_of_numbers
from nfsim.files.labels import Labels, check_numbering, check_rows_and_columns, counts, telling
from nfsim.files.numerals import MISSING, Cell, is_numeral, to_numbers
from nfsim.text import clipped

#: A cell that begins as a number does, or stands for one that is not finite: a damaged value, and no label.
_DAMAGED = re.compile(r"[-+(]?[.,]?\d[\d.,eE+\-*/%()ij ]*$|#|[-+]?(?i:inf|infinity)$")
_WHOLE = re.compile(r"[0-9]{1,9}")
_NOT_PLAIN = re.compile(r"[^-+.eE0-9]")


class Matrix(NamedTuple):
    """What a file holds. The values have two dimensions even if they fill one line or one column."""

    values: np.ndarray
    #: Those of the rows, and those of the columns.
    labels: tuple[Labels, Labels]
    #: Whether it is one column that begins with 0, which may be a value or pandas' name for the column.
    may_have_heading: bool
    #: The cell above the rows' labels, unless `labels` was given.
    corner: str


def matrix_in(
    content: bytes, labels: str | None = None, decimal: str | None = None, sheet: str | None = None
) -> Matrix:
    """The numbers and their labels.

    `labels` says which have labels: "rows" (the first column), "columns" (the first row), "both" or "none".
    """
    rows, delimiter = rows_of_numbers(content, sheet, decimal)
    if content.startswith(b"# Created by Octave") and content.count(b"\n# name: ") > 1:
        raise SpecError("this text from Octave holds several variables; save them with -v7")
    if not any(is_numeral(cell) for row in rows for cell in row.cells):
        raise SpecError("the file holds no numbers")
    rows = _below_titles(_without_margin(rows))
    if delimiter and all(len(row.cells) == 1 for row in rows):
        _check_lone_column(rows, decimal)
        _check_no_blank_value(content)
    may_have_heading = labels is None and _may_have_heading(rows, is_workbook=not delimiter)
    top = rows[0].cells
    rows, beside, above = _split_evident_labels(rows) if labels is None else _split_labels(rows, labels)
    if not rows or not rows[0].cells:
        raise SpecError("the file holds labels, but no numbers")
    _check_rectangle(rows, delimiter)
    values = _numbers(rows, decimal, delimiter)
    above = above if len(above) == values.shape[1] else ()
    corner = top[0] if labels is None and beside and above and len(top) == len(above) + 1 else ""
    return Matrix(values, (telling(beside), telling(above)), may_have_heading, corner)


def _check_no_blank_value(content: bytes) -> None:
    """In a lone column, pandas writes a missing value as "". To skip that line would shift the others."""
    if blank := re.search(rb'(?m)^""\r?$', content):
        line = content.count(b"\n", 0, blank.start()) + 1
        raise SpecError("the value is missing; write one, or delete the line", Place(line=line))


def _may_have_heading(rows: list[Row], is_workbook: bool) -> bool:
    """As text, pandas writes either no value with a point or all. A workbook does not tell 2 from 2.0."""
    if len(rows) < 2 or rows[0].cells != ["0"]:
        return False
    return is_workbook or all(_WHOLE.fullmatch(row.cells[0].lstrip("-")) for row in rows)


def _is_word(cell: str) -> bool:
    return not (is_numeral(cell) or cell.lower() in MISSING or _DAMAGED.match(cell))


def _is_name(cell: str) -> bool:
    return cell[:1].isalpha() and _is_word(cell)


def _without_columns(rows: list[Row], count: int) -> list[Row]:
    return [Row(row.line, row.cells[count:]) for row in rows] if count else rows


def _without_margin(rows: list[Row]) -> list[Row]:
    """Without the empty columns on the left of the numbers."""
    numeric = [row for row in rows if any(map(is_numeral, row.cells))]
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in numeric[-2:])
    if any(any(row.cells[:margin]) and not _is_word(next(filter(None, row.cells))) for row in rows):
        return rows
    return [row for row in _without_columns(rows, margin) if row.cells]


def _below_titles(rows: list[Row]) -> list[Row]:
    """From the header on, if there is one. A title begins with a word, and does not fit the columns."""
    width = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]
    for first, row in enumerate(rows[:-1]):
        words = [_is_word(cell) for cell in row.cells if cell]
        if not words[0]:
            return rows[first:]
        if all(words):
            next_is_words = all(_is_word(cell) for cell in rows[first + 1].cells if cell)
            if not next_is_words and width - 1 <= len(row.cells) <= width and len(row.cells) >= min(width, 2):
                return rows[first:]
        elif len(row.cells) == width or (_is_word(rows[-1].cells[0]) and sum(words) == 1 and len(words) > 2):
            # The latter is a labelled row that has lost a cell.
            return rows[first:]
    return rows[-1:]


def _check_lone_column(rows: list[Row], decimal: str | None) -> None:
    """Where 1,5 or 1 500 stands alone on a line, it may be a row of two, among rows that lack a cell."""
    for line, (cell,) in rows:
        if decimal is None and is_numeral(cell) and {",", " "} & set(cell):
            cause = f"{clipped(cell)!r} may be one number or several, and other rows have one"
            raise SpecError(
                f"{cause}; if it is one, say 'decimal: comma' or 'decimal: point'", Place(line=line)
            )


def _split_labels(rows: list[Row], labels: str) -> tuple[list[Row], Labels, Labels]:
    """The cells that hold values, the labels beside them and those above them, as `labels` says."""
    header, body = (rows[0].cells, rows[1:]) if labels in ("columns", "both") else ([], rows)
    if labels not in ("rows", "both") or not body:
        return body, (), tuple(header)
    above = header[1:] if len(header) == len(body[0].cells) else header
    return _without_columns(body, 1), tuple(row.cells[0] for row in body), tuple(above)


def _split_evident_labels(rows: list[Row]) -> tuple[list[Row], Labels, Labels]:
    """The same, where the file leaves no doubt about its labels."""
    header = rows[0].cells if len(rows) > 1 and _is_header(rows[0], rows[1:]) else None
    body = rows if header is None else rows[1:]
    width = len(body[0].cells)
    columns = 0
    while columns < width - 1 and _are_names([row.cells[columns : columns + 1] for row in body]):
        columns += 1
    if header is not None and not columns and width > 1 and (len(header) < width or _has_corner(header)):
        columns = 1
    values = _without_columns(body, columns)
    # Of several columns of labels, such as hemisphere and region, one that tells the rows apart is best.
    candidates = [tuple("".join(row.cells[i : i + 1]) for row in body) for i in range(columns)]
    names = max(candidates, key=lambda labels: len(set(labels)), default=())
    above = tuple(header[columns - width :] if header else ())
    while len(values) > 1 and all(len(row.cells) > 1 and _is_name(row.cells[-1]) for row in values):
        names, above = names or tuple(row.cells[-1] for row in values), above[:-1]  # labels on the right
        values = [Row(row.line, row.cells[:-1]) for row in values]
    remedy = f"say 'labels: {'both' if header else 'rows'}'"
    check_rows_and_columns(names, above, remedy)
    check_numbering(names, remedy)
    if len({len(row.cells) for row in values}) == 1:
        _refuse_possible_labels(values, above=header is None, beside=not columns)
    return values, names, above


def _are_names(cells: list[list[str]]) -> bool:
    """Whether a column is one of labels. Some may be numbers, as Brodmann's areas are, but not most."""
    return 2 * sum(_is_word(cell) for one in cells for cell in one) > len(cells)


def _has_corner(header: list[str]) -> bool:
    """Whether the first cell is empty, or a word before numbers, as that above the rows' labels is."""
    return not header[0] or (_is_word(header[0]) and len(header) > 1 and all(map(is_numeral, header[1:])))


def _is_header(first: Row, below: list[Row]) -> bool:
    """Whether it holds words, or numbers that count the columns or repeat the rows' labels after a corner."""
    beside = [row.cells[0] for row in below]
    has_names = _are_names([[cell] for cell in beside])
    words, words_below = (sum(map(_is_word, row.cells)) for row in (first, below[0]))
    if words == sum(map(bool, first.cells)) or words - words_below >= max(2, len(first.cells) / 2):
        return True
    if len(first.cells) == len(below[0].cells) - 1:
        return first.cells == beside or (counts(first.cells) and counts(beside))
    if not _has_corner(first.cells):
        return False
    if (
        first.cells[1:] == beside
        or _are_shuffled(first.cells[1:], beside)
        or 2 * words >= len(first.cells) > 2
    ):
        return True
    return counts(first.cells[1:]) and (not first.cells[0] or (not has_names and counts(beside)))


def _are_shuffled(above: list[str], beside: list[str]) -> bool:
    return _are_distinct_whole_numbers(above) and sorted(above) == sorted(beside)


def _are_distinct_whole_numbers(cells: list[str]) -> bool:
    return len(cells) > 2 and all(map(_WHOLE.fullmatch, cells)) and len(set(cells)) == len(cells)


def _refuse_possible_labels(rows: list[Row], above: bool, beside: bool) -> None:
    """Refuses a first row (if `above`) or a first column (if `beside`) of numbers that may well be labels."""
    top, left = rows[0].cells, [row.cells[0] for row in rows]
    height, width = len(left), len(top)
    if height == 1 or (height == width == 2 and above and beside):
        return
    if width == 1:
        # pandas calls a lone column 0, and writes each float with its point.
        on_top, on_left = top == ["0"] and not any(map(_WHOLE.fullmatch, left[1:])), False
    else:
        on_top = counts(top) or (height == width + 1 and _are_distinct_whole_numbers(top))
        on_left = counts(left) or (width == height + 1 and _are_distinct_whole_numbers(left))
        if above and beside and top[1:] == left[1:] and _are_distinct_whole_numbers(top[1:]):
            all_whole = all(_WHOLE.fullmatch(cell) for row in rows for cell in row.cells)
            if counts(top[1:]) or not all_whole:
                on_top = on_left = True
    on_top, on_left = on_top and above, on_left and beside
    if not (on_top or on_left):
        return
    options = {(True, True): "both", (True, False): "columns", (False, True): "rows", (False, False): "none"}
    if_labels, if_values = options[on_top or not above, on_left or not beside], options[not above, not beside]
    what = " and ".join(word for word, doubtful in (("row", on_top), ("column", on_left)) if doubtful)
    shown = clipped(", ".join(top if on_top else left), 24)
    raise SpecError(
        f"the first {what} ({shown}) may hold labels or values; say 'labels: {if_labels}' to leave "
        f"them out, or 'labels: {if_values}' to read them",
        Place(line=rows[0].line),
    )


def _check_rectangle(rows: list[Row], delimiter: str) -> None:
    for row in rows:
        if len(row.cells) != len(rows[0].cells):
            cause = f"the row has {len(row.cells)} values, but line {rows[0].line} has {len(rows[0].cells)}"
            if delimiter == ",":
                cause += " (if the commas are decimal signs, say 'decimal: comma')"
            raise SpecError(cause, Place(line=row.line))
        if "" in row.cells:
            cause = f"value {row.cells.index('') + 1} of the row is empty; write 0 if that is meant"
            raise SpecError(cause, Place(line=row.line))


def _numbers(rows: list[Row], decimal: str | None, delimiter: str) -> np.ndarray:
    points_are_decimal = decimal == "point" or (decimal is None and delimiter != ";")
    if points_are_decimal and not any(_NOT_PLAIN.search("".join(row.cells)) for row in rows):
        # The usual file goes ten times as fast this way. Any fault in it is found and named below.
        try:
            values = np.array([list(map(float, row.cells)) for row in rows])
            if np.isfinite(values).all():
                return values
        except ValueError:
            pass
    cells = [Cell(cell, row.line) for row in rows for cell in row.cells]
    numbers = to_numbers(cells, decimal, delimiter, remedy="mend it")
    return np.array(numbers).reshape(len(rows), -1)
