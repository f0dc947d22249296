"""A user's table beside a spec: where it is, which columns set something, and which are only labels."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from nfsim.errors import Place, SpecError, UsageError
from nfsim.files.tables import Table
from nfsim.model import Model
from nfsim.spec import Spec, override
from nfsim.spec.dotted_paths import resolve
from nfsim.spec.language import SPEC
from nfsim.sweeps.study import SettingValue
from nfsim.text import clipped, suggest

#: A path, a DataFrame, or a mapping from each column's name to its values.
TableSource: TypeAlias = str | Path | Mapping[str, Any] | Any
#: No run depends on these sections, so nothing is gained by varying them.
NOT_OF_A_RUN = ("sweep", "fit", "save", "analyze", "plot", "description")


def named_file(spec: Spec, key: str, written: str | None) -> Path | None:
    """The file that is `written` under this dotted key, relative to the spec that names it.

    It is None for the spec of a result, whose paths its author chose, and not the user.
    """
    if written is None:
        return None
    place, path = spec.place(key), Path(os.path.expanduser(written))
    if not place.line:
        return path
    return None if "result" in spec.attached else Path(place.file).parent / path


def setting_columns(model: Model, table: Table, others: Iterable[str] = ()) -> dict[str, str]:
    """For each column that names a parameter, a dotted path or `seed`, what it sets.

    `others` are further names that a column may bear. A column that is one of all those but for its case is
    refused, since as a label it would leave the spec's own value in force.
    """
    spec, others = model.spec, set(others)
    targets: dict[str, str] = {}
    for column in table.columns:
        if column in others or (target := _target(spec, column)) is None:
            continue
        if target in targets.values():
            raise UsageError(f"two columns of the table set {target}")
        targets[column] = target
    absent = {name.casefold(): name for name in (*others, *spec.params) if name not in table.columns}
    for column in table.columns:
        if column not in targets and column not in others and column.casefold() in absent:
            raise UsageError(
                f"the table's column {column!r} differs from {absent[column.casefold()]!r} only in case: "
                "spell it so, or give it another name to keep it as a label"
            )
    return targets


def _target(spec: Spec, column: str) -> str | None:
    if column in spec.params or column == "seed":
        return column
    section, dot, _ = column.partition(".")
    if not dot or section not in SPEC.fields:
        return None
    place = Place("the table's column", None, clipped(column))
    keys, _ = resolve(column, spec.tree, place)
    if keys[0] in (*NOT_OF_A_RUN, "data") or keys == ["start", "file"]:
        raise SpecError("a table cannot set this", place)
    return keys[1] if keys[0] == "params" and keys[1] in spec.params else column


def setting_values(model: Model, table: Table, column: str, target: str) -> tuple[SettingValue, ...]:
    """A column's cells as numbers. Text is a formula of the spec's own parameters, such as `pi / 2`.

    For a dotted path, a column with any other text stays text: boundaries, kernels and the like.
    """
    cells = table.columns[column].tolist()
    if "." not in target and all(str(cell).lower() in ("true", "false") for cell in cells):
        cells = table.numbers(column).tolist()
    for row, cell in enumerate(cells):
        if cell is None or cell == "" or cell != cell:
            raise UsageError(f"{table.where(row)}: {column} has no value, and every row needs one")
    numbers = {}
    for cell in dict.fromkeys(cells):
        try:
            numbers[cell] = _formula_value(model, cell) if isinstance(cell, str) else float(cell)
        except SpecError as error:
            if "." in target:
                return tuple(cells)
            where = table.where(cells.index(cell))
            raise UsageError(f"{where}: {column} is {clipped(cell)!r}: {error.cause}") from None
    return tuple(numbers[cell] for cell in cells)


def _formula_value(model: Model, text: str) -> float:
    # Any key that takes one formula of the parameters would do to read it.
    expression = override(model.spec, {"sweep.repeats": text}).sweep.repeats
    if expression is None:
        raise SpecError("it is not a number")
    return model.number(expression)


def labels_note(labels: Iterable[str], known: Iterable[str]) -> list[str]:
    """Names the columns that set nothing, each with the `known` name that it may be a misspelling of."""
    known = list(known)
    named = []
    for label in labels:
        hint = suggest(label, known).removeprefix("; ")
        named.append(f"{clipped(label)} ({hint})" if hint else clipped(label))
    return [f"these columns set nothing, and are kept as labels: {', '.join(named)}"] if named else []


def free_name(name: str, taken: Iterable[str]) -> str:
    """The name under which a label is kept, where the file needs some names for itself."""
    taken = set(taken)
    while name in taken:
        name += "_label"
    return name


def as_label(cells: np.ndarray) -> np.ndarray:
    """A column as it is stored: whole numbers, such as a subject's, print without a point."""
    if cells.dtype.kind == "f" and (np.abs(cells) < 2**53).all() and (cells % 1 == 0).all():
        return cells.astype(np.int64)
    return cells
