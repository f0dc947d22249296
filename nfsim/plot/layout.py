"""What a figure holds: panels in a grid, each of layers."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nfsim.errors import Place, SpecError, UsageError
from nfsim.plot.option_forms import Single, read_value
from nfsim.plot.options import Calculate, PlotOptions, read_options
from nfsim.plot.stored_options import merge, stored_options
from nfsim.store import Result, read, read_csv

MAX_PANELS = 100
#: Gives the function that evaluates expressions for a result.
Calculator = Callable[[Result], Calculate]


@dataclass(frozen=True)
class Layer:
    """One result, drawn with its options."""

    result: Result
    options: PlotOptions
    #: Where it was asked for, for messages.
    place: Place = Place()


@dataclass(frozen=True)
class Panel:
    """Layers over each other, the first lowest. A panel with none leaves its cell empty."""

    layers: tuple[Layer, ...]
    letter: str = ""
    #: Columns and rows of the grid.
    span: tuple[int, int] = (1, 1)


@dataclass(frozen=True)
class FigureLayout:
    """Panels in reading order, in a grid of so many columns."""

    panels: tuple[Panel, ...]
    columns: int
    #: Of these, the figure uses `title`, `size` and `dpi`.
    options: PlotOptions
    #: The ratios of the columns and of the rows, if they were given.
    widths: tuple[float, ...] = ()
    heights: tuple[float, ...] = ()


@contextmanager
def located(place: Place) -> Iterator[None]:
    """Tell where the request that fails was made."""
    try:
        yield
    except UsageError as error:
        if isinstance(error, SpecError) and error.place.file:
            raise
        raise SpecError(str(error), place) from None


def read_source(path: Path) -> Result:
    """A result file, or text or a workbook as a table."""
    return read_csv(path) if path.suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx") else read(path)


def panel_letter(index: int) -> str:
    """A to Z for 0 to 25, and then AA, AB and so on."""
    rounds, letter = divmod(index, 26)
    prefix = panel_letter(rounds - 1) if rounds else ""
    return prefix + chr(ord("A") + letter)


def column_count(count: int, asked: Any) -> int:
    """The columns of a grid of `count` panels: as `asked`, or else one row of up to three, or a square."""
    if count > MAX_PANELS:
        raise UsageError(f"{count} panels are past the limit of {MAX_PANELS}")
    if asked is None:
        return count if count <= 3 else math.ceil(math.sqrt(count))
    return min(read_value("columns", Single.COUNT, asked), MAX_PANELS)


def side_by_side(
    results: Sequence[tuple[str, Result]], given: Mapping[str, Any], calculator: Calculator
) -> FigureLayout:
    """A panel for each named result, with its stored options under those given."""
    shared = {key: value for key, value in given.items() if key != "columns"}
    several = len(results) > 1
    title = shared.pop("title", None) if several else None
    panels = []
    for index, (name, result) in enumerate(results):
        with located(Place(name)):
            options = read_options(merge(stored_options(result), shared), calculator(result))
        panels.append(Panel((Layer(result, options, Place(name)),), panel_letter(index) if several else ""))
    own = panels[0].layers[0].options
    size = own.size if not several or "size" in shared else ()
    whole = PlotOptions(title=title, size=size, dpi=own.dpi)
    return FigureLayout(tuple(panels), column_count(len(panels), given.get("columns")), whole)
