"""A table with named columns, from text, a spreadsheet or a DataFrame.

Only what stands above the header is skipped as a title. Below it, each line is a row, a comment or empty.
"""

import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import takewhile
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from nfsim.errors import Place, SpecError
from nfsim.files.cells import DELIMITERS, Row, plain_signs, split, text_of, trimmed, workbook_rows
from nfsim.files.numerals import MISSING, Cell, is_numeral, to_numbers
from nfsim.files.opening import check_exists, content_of, naming
from nfsim.text import clipped, suggest

_TRUTHS = {"true": 1.0, "false": 0.0}
_NOT_FINITE = dict.fromkeys(MISSING, np.nan) | {
    sign + word: float(sign + word) for sign in ("", "+", "-") for word in ("inf", "infinity")
}
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)")
#: Excel's `sep=`, and Markdown's fence and its rule below the header.
_MARKUP = re.compile(r'\s*(?:"?sep=.?"?|```\w*|\|?(?: *:?-{3,}+:? *+\|)+(?: *:?-{3,}+:?)?)\s*$')
_NAME = re.compile(r"[^\W\d][\w.']*")
#: A whole number with a leading zero, or with more digits than a float holds.
_CODE = re.compile(r"0\d+|\d{16,}")
#: The header is sought among so many lines.
_TOP = 200
_NO_HEADER = "no line gives each column a name; write a header, such as 'tau,gain', above the values"
_DECIMAL_ADVICE = "write the numbers with decimal points, without thousands, and with commas between them"


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length, in the order of the file."""

    #: Floats, with NaN for a cell that is empty or says NA. A column with any other text in it holds strings.
    columns: dict[str, np.ndarray]
    #: What messages call the table.
    name: str
    #: The line of each row in its file. A table from Python has none.
    lines: tuple[int, ...] | None = None
    #: The cells of a first column without a name, as pandas and R write their index.
    index: tuple[str, ...] = ()
    #: The cells, as written, of each column with digits that a float would not keep, as in the subject 007.
    codes: Mapping[str, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def where(self, row: int) -> str:
        """How a message points at a row, which is counted from 0."""
        return f"{self.name}, line {self.lines[row]}" if self.lines else f"{self.name}, row {row}"

    def numbers(self, column: str, allow_missing: bool = False) -> np.ndarray:
        """A column as finite floats, with true as 1 and false as 0. Any other cell is refused by its line."""
        if column not in self.columns:
            hint = suggest(column, self.columns) or f"; it has {clipped(', '.join(self.columns), 200)}"
            raise SpecError(f"{self.name} has no column {clipped(column)!r}{hint}")
        values = self.columns[column]
        if values.dtype == object:
            values = self._truth_values(column)
        wrong = np.isinf(values) if allow_missing else ~np.isfinite(values)
        if wrong.any():
            row = int(wrong.argmax())
            fault = "has no value" if np.isnan(values[row]) else "is infinite"
            raise SpecError(f"{self.where(row)}: {clipped(column)!r} {fault}")
        return values

    def _truth_values(self, column: str) -> np.ndarray:
        cells, known = self.columns[column], _NOT_FINITE | _TRUTHS
        others = [row for row, cell in enumerate(cells) if cell.lower() not in known]
        if others:
            row = next((row for row in others if not is_numeral(plain_signs(cells[row]))), None)
            if row is None:
                row = next(row for row, cell in enumerate(cells) if cell.lower() in _TRUTHS)
            cause = f"{clipped(cells[row])!r} in the column {clipped(column)!r} is not a number"
            raise SpecError(f"{self.where(row)}: {cause}")
        return np.array([known[cell.lower()] for cell in cells], float)


def read_table(source: Any, decimal: str | None = None, sheet: str | None = None) -> Table:
    """The table in a file, a DataFrame, a Dataset of one dimension, or a mapping from names to columns.

    `decimal` is "point" or "comma", for a file that leaves it in doubt. `sheet` names one of a workbook's.
    """
    if not isinstance(source, str | os.PathLike):
        return _from_python(source)
    path = Path(os.path.expanduser(source))
    check_exists(path)
    with naming(os.fspath(source)):
        return table_in(content_of(path), clipped(os.fspath(source), 300), decimal, sheet)


def table_in(
    content: bytes, name: str, decimal: str | None = None, sheet: str | None = None, to_plot: bool = False
) -> Table:
    """As `read_table`, from a file's bytes. Its errors do not name the file.

    In a table `to_plot`, a row of empty cells between others stays, as a gap in the curve. And headings on
    the first line keep a leading `#`, since figure files name them so.
    """
    rows, delimiter = workbook_rows(content, sheet, decimal), ""
    blank_values: set[int] = set()
    if rows is None:
        text = text_of(content).replace("\x1a", "")
        lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if not _MARKUP.match(line)]
        delimiter = _delimiter(lines[:_TOP])
        rows = list(_rows(lines, delimiter))
        blank_values = {number for number, line in lines if line.strip() == '""'}
    header = _header(rows[:_TOP])
    if header is None or _is_unsplit_row(header):
        raise SpecError(_NO_HEADER if any(any(row.cells) for row in rows) else "the file is empty")
    if len(header.cells) == 1:
        # That is how pandas writes a missing value in a lone column.
        rows = [Row(row.line, ["NA"]) if row.line in blank_values else row for row in rows]
    first = next(row for row in rows if any(row.cells))
    if to_plot and delimiter != " " and first.line == header.line and len(first.cells) == len(header.cells):
        header = first
    names = _names(header)
    body = _body([row for row in rows if row.line > header.line], header, keep_gaps=to_plot)
    cells = {name: [Cell(row.cells[i], row.line) for row in body] for i, name in names.items()}
    index = () if 0 in names else tuple(row.cells[0] for row in body if row.cells[0])
    codes = _codes({name: [cell.text for cell in column] for name, column in cells.items()})
    return Table(_typed(cells, decimal, delimiter), name, tuple(row.line for row in body), index, codes)


def _codes(columns: Mapping[str, list[str]]) -> dict[str, np.ndarray]:
    return {
        name: np.array(texts, object) for name, texts in columns.items() if any(map(_CODE.fullmatch, texts))
    }


def _rows(lines: list[tuple[int, str]], delimiter: str) -> Iterator[Row]:
    """Each line's cells. A cell in quotes may go on over several lines."""
    opens_quote = re.compile(f'(?:^|{re.escape(delimiter)}) *"(?:[^"]|"")*+$')
    remaining = iter(lines)
    for number, line in remaining:
        if line.count('"') % 2 and not _COMMENT.match(line) and opens_quote.search(line):
            parts = [line]
            for _, more in remaining:
                parts.append(more)
                if more.count('"') % 2:
                    break
            line = " ".join(parts)
            if line.count('"') % 2:
                raise SpecError("a quotation mark is not closed", Place(line=number))
        yield Row(number, split(line, delimiter))


def _delimiter(lines: list[tuple[int, str]]) -> str:
    """The one under which the most lines have as many cells as a header of several names.

    Spaces count only if no other does. For a single column it is a tab, which then parts nothing.
    """

    def agreeing(delimiter: str) -> int:
        rows = [Row(number, split(line, delimiter)) for number, line in lines]
        header = _header(rows)
        if header is None or (width := len(trimmed(header.cells))) < 2:
            return 0
        below = [row.cells for row in rows if row.line > header.line and any(row.cells)]
        fitting = sum(len(trimmed(cells)) <= width <= len(cells) for cells in below)
        # The spaces or the comma of a title part no columns.
        return fitting + 1 if fitting or not below else 0

    best = max(DELIMITERS.strip(" "), key=agreeing)
    if agreeing(best):
        return best
    if agreeing(" ") > 1:
        return " "
    # No row fits. If a header has a delimiter all the same, the rows are at fault, and will be named.
    first = next((line for _, line in lines if line.strip()), "")
    parting = [sign for sign in "\t;," if sign in first and all(map(_NAME.fullmatch, split(first, sign)))]
    return parting[0] if parting else "\t"


def _is_value(cell: str) -> bool:
    word = plain_signs(cell).lower()
    return word in _NOT_FINITE or word in _TRUTHS or is_numeral(word)


def _is_heading(row: Row) -> bool:
    return not any(_is_value(cell) for cell in row.cells if cell)


def _is_unsplit_row(header: Row) -> bool:
    """Whether a lone name is a row of values, as where no header showed the delimiter."""
    name, *others = trimmed(header.cells)
    values = [_is_value(part) for part in re.split(r"\s*[,;|]\s*|\s+", name) if part]
    return (
        not others and len(values) > 1 and (all(values) or (any(values) and not {",", ";"}.isdisjoint(name)))
    )


def _is_comment(row: Row) -> bool:
    return bool(row.cells and _COMMENT.match(row.cells[0]))


def _header(rows: list[Row]) -> Row | None:
    """The first row of words alone that is as wide as the rows of values, unless it is a title above another.

    Failing that it is the comment just above the values, as `numpy.savetxt` writes it.
    """
    filled = [row for row in rows if any(row.cells)]
    plain = [row for row in filled if not _is_comment(row)]
    with_values = [row for row in plain if not _is_heading(row)]
    widths = Counter(len(trimmed(row.cells)) for row in reversed(with_values or plain))
    width = widths.most_common(1)[0][0] if widths else 1
    for index, row in enumerate(plain):
        if len(trimmed(row.cells)) < width:
            continue
        if _is_heading(row):
            headings = list(takewhile(_is_heading, plain[index:]))
            return _below_titles(headings, rows) if with_values else row
        if _is_value(next(filter(None, row.cells))):
            break
    comments = list(takewhile(_is_comment, filled))
    if not comments:
        # Rows that are wider than their header are then refused by their lines.
        return plain[0] if plain and _is_heading(plain[0]) and len(trimmed(plain[0].cells)) > 1 else None
    line, (first, *others) = comments[-1]
    if not first[1:2].isdigit():
        first = first.lstrip("# ")
    header = Row(line, [first, *others] if first or len(others) < width else others)
    return header if _is_heading(header) and len(trimmed(header.cells)) >= width else None


def _below_titles(headings: list[Row], rows: list[Row]) -> Row:
    """The header among rows of words. A title is narrower, or has an empty line below it, or holds no names.

    Any other row of words, such as one of units, stays below the header, to be refused among numbers.
    """
    empty = {row.line for row in rows if not any(row.cells)}
    header = headings[0]
    for row in headings[1:]:
        names, before = ([cell for cell in one.cells if cell] for one in (row, header))
        is_plainer = all(map(_NAME.fullmatch, names)) and not all(map(_NAME.fullmatch, before))
        is_apart = header.line + 1 in empty and row.line + 1 not in empty
        is_rival = len(names) == len(before) and row is headings[-1]
        if len(names) > len(before) or (is_rival and (is_plainer or is_apart)):
            header = row
    return header


def _names(header: Row) -> dict[int, str]:
    """Each named column's name, by its position."""
    names = {position: cell for position, cell in enumerate(header.cells) if cell}
    for name, count in Counter(names.values()).items():
        if count > 1:
            raise SpecError(f"{count} columns have the name {clipped(name)!r}", Place(line=header.line))
    return names


def _body(rows: list[Row], header: Row, keep_gaps: bool) -> list[Row]:
    """The rows below the header, each of which must have its cells under the header's names."""
    width = len(trimmed(header.cells))
    # pandas and R write the rows' numbers first, under no name.
    unnamed = [position for position in range(1, width) if not header.cells[position]]
    body: list[Row] = []
    for row in rows:
        cells, place = trimmed(row.cells), Place(line=row.line)
        if not cells:
            if keep_gaps and body and len(row.cells) >= max(width, 2):
                body.append(row)
            continue
        # "#3" may be a label, in a line that fits the table.
        fits = len(cells) <= width <= len(row.cells)
        if _is_comment(row) and (not fits or len(cells) == 1 < width or cells[0].split()[0] == "#"):
            continue
        if not fits:
            count = len(cells) if len(cells) > width else len(row.cells)
            raise SpecError(f"the row has {count} cells, but the header {width}", place)
        if stray := next((row.cells[position] for position in unnamed if row.cells[position]), ""):
            raise SpecError(f"{clipped(stray)!r} stands in a column without a name", place)
        body.append(row)
    while body and not any(body[-1].cells):
        body.pop()
    return body


def _typed(columns: dict[str, list[Cell]], decimal: str | None, delimiter: str) -> dict[str, np.ndarray]:
    """Each column as numbers if it holds nothing else. One decimal sign holds for all of them."""
    typed: dict[str, np.ndarray] = {}
    numerals: list[Cell] = []
    pending: list[tuple[np.ndarray, list[int]]] = []
    for name, cells in columns.items():
        words = [plain_signs(cell.text).lower() for cell in cells]
        finite = [row for row, word in enumerate(words) if word not in _NOT_FINITE]
        if all(is_numeral(words[row]) for row in finite):
            typed[name] = np.array([_NOT_FINITE.get(word, 0.0) for word in words], float)
            numerals += [Cell(words[row], cells[row].line) for row in finite]
            pending.append((typed[name], finite))
        else:
            typed[name] = np.array([cell.text for cell in cells], object)
    numbers = iter(to_numbers(numerals, decimal, delimiter, _DECIMAL_ADVICE, "mend it"))
    for values, rows in pending:
        values[rows] = [next(numbers) for _ in rows]
    return typed


def _from_python(source: Any) -> Table:
    if hasattr(source, "data_vars"):
        if len(source.sizes) != 1:
            raise SpecError(f"a Dataset is a table only with one dimension, but this has {len(source.sizes)}")
        source = source.to_dataframe()
    if hasattr(source, "reset_index") and hasattr(source, "columns"):
        # An index with a name is a column that the user has set apart, as `groupby` does.
        named = [name for name in source.index.names if name is not None and name not in source.columns]
        frame = source.reset_index(named) if named else source
        given = [(name, column.to_numpy(object, na_value=None)) for name, column in frame.items()]
    elif isinstance(source, Mapping):
        given = list(source.items())
    else:
        raise SpecError(f"a table is a file, a DataFrame or a dict of columns, not a {type(source).__name__}")
    columns = {str(name): _python_column(str(name), values) for name, values in given}
    if len(columns) < len(given):
        raise SpecError("two columns of the table have one name")
    if len({len(values) for values in columns.values()}) > 1:
        lengths = ", ".join(f"{clipped(name)} {len(values)}" for name, values in columns.items())
        raise SpecError(f"the table's columns differ in length: {clipped(lengths, 200)}")
    texts = {str(name): list(map(_python_text, np.asarray(values, object))) for name, values in given}
    return Table(columns, "the table", codes=_codes(texts))


def _python_text(value: Any) -> str:
    return "" if value is None or value != value else str(value).strip()


def _python_column(name: str, given: Any) -> np.ndarray:
    values = np.asarray(given, object)
    if values.ndim != 1:
        raise SpecError(f"the column {clipped(name)!r} of the table is no list of values")
    if all(value is None or isinstance(value, Real | np.bool_) for value in values):
        return np.array([np.nan if value is None else value for value in values], float)
    cells = [Cell(_python_text(value), 0) for value in values]
    with naming("the table"):
        return _typed({name: cells}, None, "")[name]
