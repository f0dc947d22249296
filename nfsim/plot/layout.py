"""What a figure holds: panels in a grid, each of layers."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nfsim.errors import Place, SpecError, UsageError
from nfsim.plot.meanings import spectra_in
from nfsim.plot.option_forms import Single, read_value
from nfsim.plot.options import Calculate, PlotOptions, read_options
from nfsim.plot.selection import varied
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
    if path.suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx"):
        return read_csv(path)
    return read(path, check_all=True)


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


def _are_comparable_spectra(results: Sequence[tuple[str, Result]]) -> bool:
    """Whether there is a table of `analyze power`, and all the results are spectra over the same quantity."""
    over = set()
    for _, result in results:
        if result.kind == "power":
            over.add(tuple(name for name in ("f", "wavenumber") if name in result.arrays))
        else:
            over.add(("f",) if result.kind == "run" and spectra_in(result) else ())
    return any(result.kind == "power" for _, result in results) and over in ({("f",)}, {("wavenumber",)})


def _spectra_over_each_other(
    results: Sequence[tuple[str, Result]], given: Mapping[str, Any], calculator: Calculator
) -> FigureLayout:
    """One panel. The theory lies lowest, so that it sets the range of frequencies."""
    roles = ["theory" if one.kind == "power" and "frames" not in one.attrs else "run" for _, one in results]
    layers = []
    for (name, result), role in sorted(zip(results, roles, strict=True), key=lambda pair: pair[1] == "run"):
        own = {"label": Path(name).stem if name and roles.count(role) > 1 else role}
        if result.kind == "run":
            own["view"] = "power"
        elif role == "theory" and roles.count(role) == 1 and not varied(result):
            own["color"] = "black"
        stored = {
            key: z for key, z in stored_options(result).items() if result.kind == "power" or key == "labels"
        }
        with located(Place(name)):
            layers.append(
                Layer(result, read_options(merge(stored, own, given), calculator(result)), Place(name))
            )
    whole = PlotOptions(size=layers[0].options.size, dpi=layers[0].options.dpi)
    return FigureLayout((Panel(tuple(layers)),), 1, whole)


def side_by_side(
    results: Sequence[tuple[str, Result]], given: Mapping[str, Any], calculator: Calculator
) -> FigureLayout:
    """A panel for each named result, with its stored options under those given. Spectra share one."""
    shared = {key: value for key, value in given.items() if key != "columns"}
    several = len(results) > 1
    title = shared.pop("title", None) if several else None
    if several and not {"view", "x", "y", "columns"} & given.keys() and _are_comparable_spectra(results):
        return _spectra_over_each_other(results, given, calculator)
    panels = []
    for index, (name, result) in enumerate(results):
        with located(Place(name)):
            options = read_options(merge(stored_options(result), shared), calculator(result))
        panels.append(Panel((Layer(result, options, Place(name)),), panel_letter(index) if several else ""))
    own = panels[0].layers[0].options
    size = own.size if not several or "size" in shared else ()
    whole = PlotOptions(title=title, size=size, dpi=own.dpi)
    return FigureLayout(tuple(panels), column_count(len(panels), given.get("columns")), whole)
