"""What a figure holds: panels in a grid, each of layers."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nfsim.errors import Place, SpecError, UsageError
from nfsim.plot.options import Calculate, Options, read_options, read_value
from nfsim.plot.stored import merge, stored_options
from nfsim.store import Result, read, read_csv

MAX_PANELS = 100
#: Gives the function that evaluates expressions for a result.
Calculator = Callable[[Result], Calculate]


@dataclass(frozen=True)
class Layer:
    result: Result
    options: Options
    #: Where it was asked for, for messages.
    place: Place = Place()


@dataclass(frozen=True)
class Panel:
    layers: tuple[Layer, ...]
    letter: str = ""
    #: Columns and rows of the grid.
    span: tuple[int, int] = (1, 1)


@dataclass(frozen=True)
class Layout:
    panels: tuple[Panel, ...]
    columns: int
    #: Of these, the figure uses `title`, `size` and `dpi`.
    options: Options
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
    return read_csv(path) if path.suffix.lower() == ".csv" else read(path)


def panel_letter(index: int) -> str:
    return (panel_letter(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def column_count(count: int, asked: Any) -> int:
    if count > MAX_PANELS:
        raise UsageError(f"{count} panels are past the limit of {MAX_PANELS}")
    if asked is None:
        return count if count <= 3 else math.ceil(math.sqrt(count))
    return min(read_value("columns", "count", asked), MAX_PANELS)


def side_by_side(
    results: Sequence[tuple[str, Result]], given: Mapping[str, Any], calculator: Calculator
) -> Layout:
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
    whole = Options(title=title, size=size, dpi=own.dpi)
    return Layout(tuple(panels), column_count(len(panels), given.get("columns")), whole)
