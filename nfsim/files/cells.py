"""Text or a spreadsheet to rows of cells."""

import csv
import re
from typing import NamedTuple

from nfsim.decoding import decode, plain_spaces
from nfsim.errors import Place, SpecError
from nfsim.files import limits
from nfsim.files.numerals import is_numeral
from nfsim.files.opening import ZIP
from nfsim.files.spreadsheets import is_workbook, read_sheet

# In order of preference: a comma may also be a decimal sign, and a space may pad any of the others.
DELIMITERS = "\t;|, "
#: A line that is empty but for delimiters, a comment, a fence of Markdown, or Excel's `sep=`. Not #N/A.
_SKIPPED = re.compile(r"""[\s,;|"\x1a]*+$|\s*"?(?:#(?![A-Z/0]+[!?]|N/A)|%|//|```|sep=.?"?$)""")
_SIGNS = str.maketrans(dict.fromkeys("−–‐‑", "-") | dict.fromkeys("“”„", '"')) | str.maketrans(
    "０１２３４５６７８９．－＋", "0123456789.-+"
)
#: The delimiter is chosen from some hundred lines, and from so many characters of each.
_SAMPLE_LINES, _SAMPLE_LENGTH = 100, 2000
_NO_TEXT = {
    ZIP: "an archive, or a spreadsheet in another format than .xlsx",
    (b"\xd0\xcf\x11\xe0",): "an old spreadsheet (.xls), or one with a password",
    (b"\x93NUMPY",): "a NumPy file",
    (b"MATLAB 5", b"MATLAB 7"): "a MATLAB file",
    (b"\x89HDF", b"CDF\x01", b"CDF\x02"): "a netCDF or HDF5 file",
    (
        b"\x80\x02",
        b"\x80\x03",
        b"\x80\x04",
        b"\x80\x05",
    ): "a pickle, which could run any code and is never read",
    (b"%%MatrixMarket",): "in the Matrix Market format",
}


class Row(NamedTuple):
    """The cells of a line, and its number."""

    line: int
    cells: list[str]


def text_of(content: bytes) -> str:
    """The content as text with plain spaces. A format that is known to be something else is refused."""
    for marks, kind in _NO_TEXT.items():
        if content.startswith(marks):
            raise SpecError(f"this is {kind}; save the values as CSV or .xlsx")
    if len(content) > limits.TEXT_BYTES:
        raise SpecError(f"the text is larger than the limit of {limits.TEXT_BYTES // 10**6} MB")
    # UTF-16 has a zero in each digit. A stray one must not make other text pass for it.
    if 0 < content.count(0) < len(content) / 8 and not content.startswith((b"\xff\xfe", b"\xfe\xff")):
        line = content.count(b"\n", 0, content.index(0)) + 1
        raise SpecError("a zero byte shows that this is no text, or is damaged", Place(line=line))
    text = plain_spaces(decode(content, Place()))
    if text.count("\n") > limits.TEXT_LINES:
        raise SpecError(f"more than the limit of {limits.TEXT_LINES} lines; use a binary format")
    return text


def workbook_rows(content: bytes, sheet: str | None, decimal: str | None) -> list[Row] | None:
    """Every row of a workbook's sheet, or None if the content is no workbook."""
    if not is_workbook(content):
        if sheet is not None:
            raise SpecError("'sheet' is for .xlsx workbooks")
        return None
    rows = read_sheet(content, sheet, "," if decimal == "comma" else ".")
    return [Row(line, cells) for line, cells in enumerate(rows, 1)]


def rows_of_numbers(content: bytes, sheet: str | None, decimal: str | None) -> tuple[list[Row], str]:
    """The rows of a file that holds mostly numbers, and their delimiter, which is "" in a workbook.

    Empty rows, comments and the empty cells that end a row are left out.
    """
    rows = workbook_rows(content, sheet, decimal)
    if rows is not None:
        kept = [row for row in rows if not _SKIPPED.match(" ".join(row.cells))]
        return [Row(row.line, trimmed([plain_signs(cell) for cell in row.cells])) for row in kept], ""
    numbered = enumerate(plain_signs(text_of(content)).split("\n"), 1)
    lines = [(number, line.partition(" #")[0]) for number, line in numbered if not _SKIPPED.match(line)]
    sample = [line[:_SAMPLE_LENGTH] for _, line in lines[:: len(lines) // _SAMPLE_LINES + 1]]
    # Where commas are decimal signs, they part only cells that stand in quotes.
    commas_part = decimal != "comma" or any('"' in line for line in sample)
    delimiter = _best_delimiter(sample, DELIMITERS if commas_part else DELIMITERS.replace(",", ""))
    return [Row(number, _bare_cells(line, delimiter)) for number, line in lines], delimiter


def plain_signs(text: str) -> str:
    """With typeset minus signs and quotation marks, and full-width digits, as ASCII has them."""
    return text if text.isascii() else text.translate(_SIGNS)


def trimmed(cells: list[str]) -> list[str]:
    """Without the empty cells at the end."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without their padding and double quotes. Spaces count as one delimiter."""
    if '"' not in line:
        return line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]
    if delimiter == " ":
        return [cell.strip('"').strip() for cell in re.findall(r'"[^"]*"|\S+', line)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error as error:
        raise SpecError(f"a line cannot be split into cells: {error}") from None


def _bare_cells(line: str, delimiter: str) -> list[str]:
    cells = split(line, delimiter)
    if "'" in line or '"' in line:
        cells = [cell.strip("\"'").strip() for cell in cells]
    return trimmed(cells)


def _best_delimiter(lines: list[str], delimiters: str) -> str:
    """The one that leaves two numbers in the most lines, and then the fewest other cells in those.

    Where none does, one number must do: the file may hold a column of labels and one of values.
    """

    def merit(delimiter: str) -> tuple[int, ...]:
        rows = [[is_numeral(cell) for cell in _bare_cells(line, delimiter) if cell] for line in lines]
        for least in (2, 1):
            good = [row for row in rows if sum(row) >= least]
            # A title such as "cell 3 of 12" must not decide.
            if good and (least == 1 or sum(rows[-1]) >= 2 or 2 * len(good) > len(rows)):
                return least, len(good), -sum(row.count(False) for row in good)
        return (0,)

    best = max(delimiters.strip(" "), key=merit)
    if merit(" ") <= merit(best):
        return best
    if best == "," and merit(best)[0] < merit(" ")[0] and not any(", " in line for line in lines):
        return " "  # the commas are decimal signs
    if best == "\t" and any("\t\t" in line.strip() for line in lines):
        return " "  # tabs that line columns up come in runs
    # Spaces would make a column of the number in a label such as "area 17".
    parted = [_parts_cleanly(line, best) for line in lines]
    return best if parted[-1] and 2 * sum(parted) >= len(parted) else " "


def _parts_cleanly(line: str, delimiter: str) -> bool:
    """Whether it sets a number apart from other cells, and leaves no cell that is several numbers."""
    cells = [cell for cell in _bare_cells(line, delimiter) if cell]
    others = [cell for cell in cells if not is_numeral(cell)]
    several = any(all(map(is_numeral, cell.split())) for cell in others)
    return len(cells) > max(len(others), 1) and not several
