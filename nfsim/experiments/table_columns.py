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
from nfsim.spec.tree import Call, Expression, Name, branches
from nfsim.spec.typography import plain_formula
from nfsim.sweeps.study import SettingValue
from nfsim.text import clipped, suggest

#: A path, a DataFrame, or a mapping from each column's name to its values.
TableSource: TypeAlias = str | Path | Mapping[str, Any] | Any
#: No run depends on these sections, so nothing is gained by varying them.
NOT_OF_A_RUN = ("sweep", "fit", "save", "analyze", "plot", "description")
#: A float holds every whole number below this.
_EXACT_WHOLE_NUMBERS = 2**53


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
    known = (*others, *spec.params, "seed")
    absent = {name.casefold(): name for name in known if name not in (*table.columns, *targets.values())}
    for column in table.columns:
        meant = absent.get(plain_formula(column).casefold())
        if meant and column not in targets and column not in others:
            how = "case" if column.casefold() == meant.casefold() else "case, spaces or typography"
            raise UsageError(
                f"the table's column {column!r} differs from {meant!r} only in {how}: "
                "spell it so, or give it another name to keep it as a label"
            )
    return targets


def _target(spec: Spec, column: str) -> str | None:
    # As in a spec, the micro sign and the Greek mu are one letter.
    if (name := plain_formula(column)) in (*spec.params, "seed"):
        return name
    section, dot, _ = name.partition(".")
    if not dot or section.lower() not in SPEC.fields:
        return None
    if section not in SPEC.fields:
        raise UsageError(
            f"the table's column {clipped(column)!r} differs from a dotted path only in case: begin it with "
            f"{section.lower()!r}, or give it another name to keep it as a label"
        )
    place = Place("the table's column", None, clipped(column))
    keys, _ = resolve(name, spec.tree, place)
    if keys[0] in (*NOT_OF_A_RUN, "data") or keys == ["start", "file"]:
        raise SpecError("a table cannot set this", place)
    return keys[1] if keys[0] == "params" and keys[1] in spec.params else name


def setting_values(model: Model, table: Table, column: str, target: str) -> tuple[SettingValue, ...]:
    """A column's cells as numbers. Text is a formula of the spec's own parameters, such as `pi / 2`.

    For a dotted path, a column with any other text stays text: boundaries, kernels and the like. So does one
    that names a parameter, which it then follows from run to run.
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
            numbers[cell] = model.number(_formula(model, cell)) if isinstance(cell, str) else float(cell)
        except SpecError as error:
            if "." in target:
                return tuple(cells)
            where = table.where(cells.index(cell))
            raise UsageError(f"{where}: {column} is {clipped(cell)!r}: {error.cause}") from None
        if "." in target and _parameters_in(model, cell):
            return tuple(cells)
        if target == "seed" and abs(numbers[cell]) >= _EXACT_WHOLE_NUMBERS:
            where = table.where(cells.index(cell))
            raise UsageError(f"{where}: a seed in a table must be below 2^53, or it loses its last digits")
    return tuple(numbers[cell] for cell in cells)


def check_formulas(model: Model, table: Table, targets: Mapping[str, str], varied: Iterable[str]) -> None:
    """Refuses a cell whose formula depends on another column, or on a parameter that is otherwise `varied`.

    A cell is evaluated once, at the spec's own values, which is not what such a formula would seem to say.
    """
    changing = {*targets.values(), *(name.removeprefix("params.") for name in varied)}
    for column, target in targets.items():
        if "." in target:
            continue
        cells = table.columns[column].tolist()
        for cell in dict.fromkeys(cells):
            if clashes := (_parameters_in(model, cell) & changing) - {target}:
                raise UsageError(
                    f"{table.where(cells.index(cell))}: {column} is {clipped(cell)!r}, which depends on "
                    f"{min(clashes)}. That varies, but a cell is evaluated only once: write the number, or "
                    "put the formula under `params`"
                )


def _parameters_in(model: Model, cell: float | str) -> set[str]:
    """The parameters that a cell names, directly or through other parameters and definitions."""
    if not isinstance(cell, str) or cell.lower() in ("true", "false"):
        return set()
    spec = model.spec
    bodies = {name: definition.body for name, definition in spec.define.items()} | dict(spec.params)
    found: set[str] = set()
    pending = [_formula(model, cell)]
    while pending:
        named = {part.name for part in branches(pending.pop().tree) if isinstance(part, Name | Call)}
        pending += [bodies[name] for name in (named & bodies.keys()) - found]
        found |= named
    return found & spec.params.keys()


def _formula(model: Model, text: str) -> Expression:
    # Any key that takes one formula of the parameters would do to read it.
    expression = override(model.spec, {"sweep.repeats": text}).sweep.repeats
    if expression is None:
        raise SpecError("it is not a number")
    return expression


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


def as_label(table: Table, column: str) -> np.ndarray:
    """A column as it is stored: whole numbers print without a point, and a code such as 007 stays text."""
    cells = table.codes.get(column, table.columns[column])
    if cells.dtype.kind == "f" and (np.abs(cells) < _EXACT_WHOLE_NUMBERS).all() and (cells % 1 == 0).all():
        return cells.astype(np.int64)
    return cells
