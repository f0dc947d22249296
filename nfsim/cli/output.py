"""What commands print. Data goes to standard output, messages to standard error."""

import errno
import io
import json
import math
import os
import re
import stat
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nfsim.warning import ResultWarning

if TYPE_CHECKING:
    from nfsim.progress import Bar
    from nfsim.store import Result


#: A longer table is cut in the middle on the screen.
MAX_ROWS = 200
#: And so is a longer list in a cell.
MAX_LIST = 12


def allow_any_character() -> None:
    """Let the standard streams carry Greek names, which Windows' encoding for files and pipes cannot.

    Files and pipes get UTF-8, as specs and tables are read, unless `PYTHONIOENCODING` asks for another.
    A terminal keeps its encoding, and shows an escape for what that lacks.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            is_chosen = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding=stream.encoding if is_chosen else "utf-8", errors="backslashreplace")


def reader_has_gone(error: Exception) -> bool:
    """Whether `error` comes of printing to a pipe that was closed, as in `nfsim show --csv | head`."""
    if sys.platform == "win32" and isinstance(error, OSError) and error.errno == errno.EINVAL:
        # Windows calls that an invalid argument.
        return not error.filename and stat.S_ISFIFO(os.fstat(1).st_mode)
    return isinstance(error, BrokenPipeError)


def printable(text: object) -> str:
    """Text with no control characters, so that a stranger's description cannot drive the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "\N{REPLACEMENT CHARACTER}", str(text))


def say(message: str, style: str = "") -> None:
    """Print a message on standard error: never wrapped, and never read as markup."""
    if style and sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        Console(stderr=True).print(Text(printable(message), style), soft_wrap=True)
    else:
        print(printable(message), file=sys.stderr)


def log_lines() -> "Bar":
    """In place of a progress bar, for a log file: a line at doubling intervals, from a minute on."""
    began, due = time.monotonic(), 60.0

    def report(done: float, total: float, stage: str = "") -> None:
        nonlocal due
        if (seconds := time.monotonic() - began) > due:
            say(f"{stage or f'{done:g} of {total:g} done'}, after {seconds / 60:.0f} min")
            due = 2 * seconds

    return report


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        say(f"Note: {note}", "yellow")


def print_warnings(warnings: Iterable[ResultWarning]) -> None:
    for code, text in warnings:
        say(f"Warning: {text} [{code}]", "red")


def print_json(data: Mapping[str, Any], warnings: Iterable[ResultWarning] = ()) -> None:
    """Print one line of strict JSON, in which NaN and infinities are null. It always has `warnings`."""
    whole = {**data, "warnings": [warning._asdict() for warning in warnings]}
    print(json.dumps(_for_json(whole), allow_nan=False))


def _for_json(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def print_csv(rows: Sequence[Mapping[str, Any]], names: Iterable[str] = ()) -> None:
    from nfsim.store import csv_text

    sys.stdout.write(csv_text(rows, names))


def cell(value: Any, digits: int = 7) -> str:
    """A value as a table shows it to people."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, list) and len(value) > MAX_LIST:
        first, last = (cell(part, digits).strip("[]") for part in (value[:3], value[-1]))
        return f"[{first}, ..., {last}] ({len(value)} values)"
    if isinstance(value, list):
        return f"[{', '.join(cell(item, digits) for item in value)}]"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value + 0.0:.{digits}g}" if isinstance(value, float) else printable(value)


def print_table(rows: Sequence[Mapping[str, Any]], title: str = "", *, digits: int = 7) -> None:
    """Print rows, nested as in the JSON, for people. A number is never cut short to fit the screen."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from nfsim.store import flatten

    console = Console()
    if title:
        console.print(Text(printable(title), "bold"), soft_wrap=True)
    if not rows:
        console.print("No rows.")
        return
    half = MAX_ROWS // 2
    flat = [flatten(row) for row in (rows if len(rows) <= MAX_ROWS else [*rows[:half], *rows[-half:]])]
    keys = list(dict.fromkeys(key for row in flat for key in row))
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for key in keys:
        short = key.removeprefix("params.").removeprefix("values.")
        is_text = any(isinstance(row.get(key), str) for row in flat)
        table.add_column(
            Text(printable(key if short in keys else short)), justify="left" if is_text else "right"
        )
    for index, row in enumerate(flat):
        if index == half and len(rows) > MAX_ROWS:
            table.add_row(*["..."] * len(keys))
        table.add_row(*(Text(cell(row.get(key), digits)) for key in keys))
    Console(width=10_000).print(table)
    if len(rows) > MAX_ROWS:
        say(f"{MAX_ROWS} of {len(rows)} rows are shown; --csv prints them all.")


def print_pairs(pairs: Iterable[tuple[str, Any]]) -> None:
    """Print labelled values, one a line."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    for label, value in pairs:
        table.add_row(Text(printable(label)), Text(cell(value)))
    Console().print(table)


def print_result(
    result: "Result",
    output: Path | None,
    *,
    as_json: bool = False,
    as_csv: bool = False,
    counts: Mapping[str, int] | None = None,
) -> None:
    """Print an analysis's rows in the form asked for, and then its notes. JSON has the `counts` as well."""
    from nfsim.store import column_names, rows

    if as_json:
        print_json({"output": output, "rows": rows(result), **(counts or {})}, result.warnings)
    elif as_csv:
        print_csv(rows(result), column_names(result))
    else:
        print_table(rows(result))
    print_notes(result.notes)
    print_warnings(result.warnings)


def print_measures(result: "Result") -> None:
    """Print a run's measures, with two digits of each error estimate that it has."""
    from nfsim.store import all_measures, errors

    rows: list[dict[str, Any]] = []
    for name, value in all_measures(result).items():
        rows.append({"measure": name, "value": value})
        if (error := errors(result).get(name)) is not None:
            rows[-1]["error"] = error if math.isnan(error) else float(f"{error:.1e}")
    if rows:
        print_table(rows)
