"""Two columns of numbers, as spreadsheets, instruments and people write them.

Only what precedes the first row of numbers is ever skipped. After it, each line is a row, a
comment or empty, so a damaged row is an error and not a gap.
"""

import re
from itertools import takewhile

import numpy as np

from nfsim.errors import Place, SpecError
from nfsim.files.cells import Row, rows_of_numbers
from nfsim.files.numerals import Cell, is_numeral, to_numbers
from nfsim.spec.sections import DataSpec, Samples
from nfsim.text import clipped, suggest

#: A first cell that begins as a number does, or stands for a missing one.
_ROW_START = re.compile(r"[-+(]?[.,]?\d|#|(?i:[-+]?(?:nan?|n/a|inf|null))$")
_POSITION = re.compile("[0-9]{1,6}")
#: Steps that agree to this fraction count as even: a table's numbers are rounded to few digits.
_EVEN_SPACING = 0.01


def read_columns(content: bytes, source: DataSpec) -> Samples:
    """The argument's and the value's column of text or a workbook, in ascending order of the first."""
    rows, delimiter = rows_of_numbers(content, source.sheet, source.decimal)
    first = next((i for i, row in enumerate(rows) if _begins_table(row, rows[-1])), None)
    if first is None:
        sample = f", such as {clipped(' '.join(rows[-1].cells))!r} on line {rows[-1].line}" if rows else ""
        raise SpecError(f"expected two columns of numbers, but no line has them{sample}")
    header, rows = _header(rows[:first]), rows[first:]
    if delimiter == "\t" and not source.columns and sum(map(bool, header)) <= 2:
        # Tabs that line columns up come in runs.
        rows = [Row(row.line, [cell for cell in row.cells if cell]) for row in rows]
    columns = (
        _named_columns(source.columns, header, rows)
        if source.columns
        else _only_two_columns(header, rows, delimiter)
    )
    cells = [_cell(row, column) for row in rows for column in columns]
    x, y = np.array(to_numbers(cells, source.decimal, delimiter)).reshape(-1, 2).T
    if not source.columns:
        _check_which_is_argument(x, y, rows[0], bool(header))
    return _sorted_samples(x, y, rows)


def _begins_table(row: Row, last: Row) -> bool:
    """Whether a line has two numbers, and is no title such as "cell 3 of 12"."""
    numeric = [is_numeral(cell) for cell in row.cells if cell]
    words = numeric.count(False)
    return sum(numeric) >= 2 and (words < 2 or words <= sum(not is_numeral(c) for c in last.cells if c))


def _header(above: list[Row]) -> list[str]:
    """The last line above the numbers. It must not be a damaged row, and the first of those is reported."""
    damaged = list(takewhile(_is_damaged, reversed(above)))
    if damaged:
        row = damaged[-1]
        cause = f"{clipped(' '.join(row.cells).strip())!r} is neither a header nor two numbers"
        raise SpecError(cause + "; mend it, or put '#' before it", Place(line=row.line))
    return above[-1].cells if above else []


def _is_damaged(row: Row) -> bool:
    cells = [cell for cell in row.cells if cell]
    return bool(cells) and bool(_ROW_START.match(cells[0]) or (len(cells) == 2 and is_numeral(cells[1])))


def _only_two_columns(header: list[str], rows: list[Row], delimiter: str) -> list[int]:
    """The indices of the table's two columns. A table with more is refused."""
    filled = [i for i, cell in enumerate(rows[0].cells) if cell]
    # pandas and R write the rows' labels first, under no name.
    if filled == [0, 1, 2] and len(header) == 3 and not header[0]:
        filled = [1, 2]
    labelled = filled == [1, 2] and bool(rows[0].cells[0])
    for row in rows:
        count = sum(1 for i, cell in enumerate(row.cells) if cell or i in filled)
        if labelled:
            count -= 1
        if count > 2:
            cause = f"there are {count} columns, not two; {_advice_on_shape(header, rows)}"
            if delimiter == "," and count <= 4:
                cause += " (if some of the commas are decimal signs, part the columns with ';')"
            raise SpecError(cause, Place(line=row.line))
    return filled


def _advice_on_shape(header: list[str], rows: list[Row]) -> str:
    """It proposes no columns: any two would be read without complaint, even those of a matrix."""
    transpose = "save it transposed, with one sample on each line"
    choose = "name the two that hold the argument and the value, as 'columns: [ARGUMENT, VALUE]'"
    if len(rows) <= 2:
        return f"if the table is written along its rows, {transpose}"
    if headings := ", ".join(filter(None, header)):
        choose += f", from {clipped(headings, 100)}"
    else:
        choose += ", counting from 1"
    return (
        f"if each line is one sample, {choose}. If the table is written along its rows, {transpose}. "
        "A matrix, as a function of two arguments, needs a file with its coordinates, such as netCDF; "
        "one that is read by whole indices goes under 'array'"
    )


def _named_columns(wanted: tuple[str, str], header: list[str], rows: list[Row]) -> list[int]:
    """The indices of the columns that `columns` gives by their headings, or by numbers from 1."""
    width = max(len(header), len(rows[0].cells))
    # A row of another length may have its cells under the wrong headings.
    for row in rows:
        if len(row.cells) > width:
            raise SpecError(f"there are {len(row.cells)} cells, but {width} columns", Place(line=row.line))
    are_positions = all(_POSITION.fullmatch(name) and 1 <= int(name) <= width for name in wanted)
    if are_positions and sum(name in header for name in wanted) == 1:
        _check_positions(wanted, header, rows)
        header = []
    columns = []
    for name in wanted:
        if header.count(name) == 1 and len(header) == width:
            columns.append(header.index(name))
        elif _POSITION.fullmatch(name) and 1 <= int(name) <= width:
            columns.append(int(name) - 1)
        else:
            cause = f"no one column is {clipped(name)!r}: there are {width}, counted from 1"
            raise SpecError(cause + suggest(name, header[:1000]))
    if columns[0] == columns[1]:
        raise SpecError("'columns' names one column twice")
    return columns


def _check_positions(wanted: tuple[str, str], header: list[str], rows: list[Row]) -> None:
    """One of two positions also stands above the numbers: in a title such as "day 2", or as a heading."""
    name = next(name for name in wanted if name in header)
    fits = any(len(row.cells) == len(header) for row in rows)
    if fits and header.index(name) + 1 != int(name):
        raise SpecError(
            f"{name} may be a position, or the heading of column {header.index(name) + 1}; "
            "name both columns by their headings, or put '#' before that line"
        )


def _cell(row: Row, column: int) -> Cell:
    if column >= len(row.cells) or not row.cells[column]:
        cause = f"expected two numbers, but found {clipped(' '.join(row.cells))!r}"
        raise SpecError(cause + "; mend the line, or put '#' before it", Place(line=row.line))
    return Cell(row.cells[column], row.line)


def _check_which_is_argument(x: np.ndarray, y: np.ndarray, first: Row, has_header: bool) -> None:
    """Refuse two tables that would be read without complaint, and wrongly."""
    if _is_monotonic(x) or x.size < 5:
        return
    advice = "if all is as it should be, say so with 'columns: [1, 2]'"
    if not has_header and first.cells == ["0", "1"] and _is_monotonic(x[1:]):
        cause = f"0 and 1, out of order, look like the columns' labels; delete the line or, {advice}"
        raise SpecError(cause, Place(line=first.line))
    if _is_monotonic(y) and not _is_evenly_spaced(np.sort(x)):
        raise SpecError(f"the second column looks like the argument; write 'columns: [2, 1]' or, {advice}")


def _is_monotonic(x: np.ndarray) -> bool:
    return bool(np.all(x[1:] > x[:-1]) or np.all(x[1:] < x[:-1]))


def _is_evenly_spaced(x: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        return _is_monotonic(x) and np.allclose(np.diff(x), x[1] - x[0], rtol=_EVEN_SPACING, atol=0)


def _sorted_samples(x: np.ndarray, y: np.ndarray, rows: list[Row]) -> Samples:
    """The rows by rising x. One that is repeated counts once; two values for one x are refused."""
    order = np.argsort(x, kind="stable")
    x, y = x[order], y[order]
    repeated = x[1:] == x[:-1]
    conflicts = np.flatnonzero(repeated & (y[1:] != y[:-1]))
    if conflicts.size:
        i = conflicts[0]
        cause = f"{x[i]:g} has the value {y[i + 1]:g} here, but {y[i]:g} on line {rows[order[i]].line}"
        raise SpecError(cause, Place(line=rows[order[i + 1]].line))
    kept = np.append(True, ~repeated)
    return Samples((x[kept],), y[kept])
