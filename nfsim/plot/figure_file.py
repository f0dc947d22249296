"""A figure file, NAME.figure.yaml, to the layout of its panels."""

from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from nfsim.decoding import plain_text
from nfsim.errors import Place, SpecError, UsageError
from nfsim.plot.document import read_document
from nfsim.plot.layout import (
    MAX_PANELS,
    Calculator,
    FigureLayout,
    Layer,
    Panel,
    column_count,
    located,
    panel_letter,
    read_source,
)
from nfsim.plot.option_forms import ListOf, Single, read_value
from nfsim.plot.options import FORMS, read_options, unknown
from nfsim.plot.stored_options import FOR_EVERY_KIND, merge, stored_options
from nfsim.store import Result

MAX_FIGURE_BYTES = 1 << 20
FIGURE_KEYS = ("panels", "columns", "widths", "heights", "letters", "folder", "description")
PANEL_KEYS = ("layers", "file", "span", "letter")
_NO_RESULT = Result("table", "", {})


def read_figure(path: Path, given: Mapping[str, Any], calculator: Calculator) -> FigureLayout:
    """The layout in a figure file, with the `given` options laid over those at its top.

    Options pass down from the figure to its panels, and from a panel to its layers.
    """
    try:
        with open(path, "rb") as file:
            text = file.read(MAX_FIGURE_BYTES + 1)
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None
    if len(text) > MAX_FIGURE_BYTES:
        raise UsageError(f"{path}: a figure file is limited to {MAX_FIGURE_BYTES:,} bytes")
    tree, lines = read_document(plain_text(text, path), str(path))
    if not _has_panels(tree):
        hint = ""
        if b"equations" in text or b"extends" in text:
            hint = "; this looks like a spec: `nfsim run --plot` runs and draws it"
        raise UsageError(f"{path}: a figure file has a list of `panels`{hint}")
    return _FigureFile(path, lines, calculator).layout(merge(tree, given))


def figure_from(tree: Mapping[str, Any], given: Mapping[str, Any], calculator: Calculator) -> FigureLayout:
    """The same from a mapping, whose files are sought from the current folder."""
    if not _has_panels(tree):
        raise UsageError("a figure has a list of `panels`")
    return _FigureFile(Path("figure"), {}, calculator).layout(merge(tree, given))


def _has_panels(tree: Any) -> bool:
    return isinstance(tree, Mapping) and isinstance(tree.get("panels"), list) and bool(tree["panels"])


class _FigureFile:
    """Reads the entries of one figure file.

    In each method, `key` is the entry's dotted key, such as `panels.2.layers.1`, and `inherited` holds the
    options of the entries above it. `folder` is where the file says that the results are.
    """

    def __init__(self, path: Path, lines: Mapping[str, int], calculator: Calculator) -> None:
        self.path, self.lines, self.calculator = path, lines, calculator
        self.read = cache(read_source)

    def place(self, key: str) -> Place:
        return Place(str(self.path), self.lines.get(key), key)

    def options(self, entry: Any, key: str, extra: Sequence[str]) -> dict[str, Any]:
        """The entry's plot options, after checking that its other keys are among `extra`."""
        if not isinstance(entry, Mapping):
            raise SpecError("expected a file's name or a mapping of options", self.place(key))
        for name in entry:
            if name not in FORMS and name not in extra:
                cause = str(unknown("key", name, [*FORMS, *extra]))
                raise SpecError(cause, self.place(f"{key}.{name}".lstrip(".")))
        return {name: value for name, value in entry.items() if name in FORMS or name == "file"}

    def layout(self, tree: Mapping[str, Any]) -> FigureLayout:
        inherited = self.options(tree, "", (*FIGURE_KEYS, "file"))
        with located(Place(str(self.path))):
            whole = read_options({key: inherited.pop(key, None) for key in ("title", "size", "dpi")})
            columns = column_count(len(tree["panels"]), tree.get("columns"))
            ratios = [
                read_value(key, ListOf(Single.NUMBER), tree.get(key, [])) for key in ("widths", "heights")
            ]
            folder = read_value("folder", Single.TEXT, tree.get("folder", ""))
            letters = read_value("letters", Single.TEXT, tree.get("letters", len(tree["panels"]) > 1))
            if letters not in ("true", "false", "upper", "lower"):
                raise UsageError("`letters` is upper, lower or false")
        panels: list[Panel] = []
        for index, entry in enumerate(tree["panels"], 1):
            letter = panel_letter(sum(bool(panel.letter) for panel in panels))
            if letters == "false":
                letter = ""
            elif letters == "lower":
                letter = letter.lower()
            panels.append(self.panel(entry, f"panels.{index}", inherited, letter, folder))
        return FigureLayout(tuple(panels), columns, whole, *ratios)

    def panel(self, entry: Any, key: str, inherited: Mapping[str, Any], letter: str, folder: str) -> Panel:
        if entry is None:
            return Panel(())
        entry = {"file": entry} if isinstance(entry, str) else entry
        inherited = merge(inherited, self.options(entry, key, PANEL_KEYS))
        with located(self.place(key)):
            span = read_value("span", ListOf(Single.COUNT), entry.get("span", 1))
            letter = read_value("letter", Single.TEXT, entry.get("letter", letter) or "")
            if not 1 <= len(span) <= 2 or max(span) > MAX_PANELS:
                raise UsageError("`span` is a number of columns, or [columns, rows]")
            if not isinstance(entry.get("layers", [{}]), list):
                raise UsageError("`layers` is a list")
        layers = [
            self.layer(one, f"{key}.layers.{index}" if "layers" in entry else key, inherited, folder)
            for index, one in enumerate(entry.get("layers", [{}]), 1)
        ]
        return Panel(tuple(layers), letter, (span[0], span[1] if len(span) > 1 else 1))

    def layer(self, entry: Any, key: str, inherited: Mapping[str, Any], folder: str) -> Layer:
        entry = {"file": entry} if isinstance(entry, str) else entry
        given = merge(inherited, self.options(entry, key, ["file"]))
        with located(self.place(key)):
            name = given.pop("file", None)
            if name is None and "curve" not in given:
                raise UsageError("a layer needs a `file` or a `curve`")
            if name is None:
                result = _NO_RESULT
            else:
                result = self.read(self.find(Path(folder, read_value("file", Single.TEXT, name))))
            stored = stored_options(result)
            # Options kept for a result's own view would be out of place on chosen columns.
            if given.keys() & {"x", "y", "z", "curve"}:
                stored = {option: value for option, value in stored.items() if option in FOR_EVERY_KIND}
            return Layer(result, read_options(merge(stored, given), self.calculator(result)), self.place(key))

    def find(self, file: Path) -> Path:
        """Beside the figure file if it is there, or else from the current folder."""
        beside = self.path.parent / file
        return beside if beside.exists() else file
