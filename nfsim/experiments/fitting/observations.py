"""A table of data, as the conditions to run and what was observed under each."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nfsim.errors import UsageError
from nfsim.experiments import table_columns
from nfsim.files.tables import Table
from nfsim.model import Model
from nfsim.sweeps.study import SettingValue
from nfsim.text import clipped

TIME = "t"


@dataclass(frozen=True, eq=False)
class Observable:
    """A measure or a track that is read from a run."""

    name: str
    #: TIME for a track, the dimension of a series, such as `f`, and "" for a measure that is one number.
    along: str
    #: The values of that at which it is read, ascending. A plain measure has one, which is 0.
    places: np.ndarray


@dataclass(frozen=True, eq=False)
class Condition:
    """What some rows of the table set. One run serves them all."""

    settings: Mapping[str, SettingValue]
    observables: tuple[Observable, ...]

    def label(self) -> str:
        cells = (
            f"{name} = {v if isinstance(v, str) else format(v, 'g')}" for name, v in self.settings.items()
        )
        return ", ".join(cells)


@dataclass(frozen=True, eq=False)
class Observations:
    """The cells that hold a value. Each array has one entry for each of them."""

    conditions: tuple[Condition, ...]
    #: For each observed column, what it is read along.
    along: Mapping[str, str]
    values: np.ndarray
    #: The standard deviations, NaN in a column that states none.
    errors: np.ndarray
    names: np.ndarray
    places: np.ndarray
    rows: np.ndarray
    condition_numbers: np.ndarray
    #: Where each stands when all that the conditions' runs give is laid end to end.
    slots: np.ndarray
    #: The table's other columns, with an entry for each row.
    labels: Mapping[str, np.ndarray]
    notes: tuple[str, ...]

    @cached_property
    def columns(self) -> dict[str, np.ndarray]:
        """For each observed column, which observations are its own."""
        return {name: self.names == name for name in self.along}

    @cached_property
    def without_errors(self) -> list[str]:
        """The columns that have no `NAME_error`."""
        return [name for name, own in self.columns.items() if np.isnan(self.errors[own]).all()]

    def design_digest(self) -> str:
        """Of which runs are made and where they are read, whatever was observed."""
        design = [
            (dict(c.settings), [(one.name, one.places.tolist()) for one in c.observables])
            for c in self.conditions
        ]
        return hashlib.sha256(ascii(design).encode()).hexdigest()


def read_observations(model: Model, table: Table) -> Observations:
    """Sorts the table's columns into conditions, observations, their errors and labels."""
    known = _observables(model)
    along = {name: known[name] for name in table.columns if name in known}
    error_columns = [f"{name}_error" for name in known if f"{name}_error" not in (*known, *model.params)]
    others = [*known, *error_columns, *filter(None, along.values())]
    targets = table_columns.setting_columns(model, table, others)
    _check_columns(model, table, along, error_columns)
    labels = [column for column in table.columns if column not in (*targets, *others)]
    absent = [name for name in (*model.params, *others) if name not in table.columns]
    notes = table_columns.labels_note(labels, absent)

    cells = {name: _cells(table, name, along[name], f"{name}_error" in error_columns) for name in along}
    for name in [name for name, found in cells.items() if len(found[0]) == 0]:
        notes.append(f"the column {name} is empty")
        del cells[name], along[name]
    if not cells:
        raise UsageError("the table holds no observation: its observed columns are empty")
    rows, values, errors, places = map(np.concatenate, zip(*cells.values(), strict=True))
    names = np.repeat(np.array(list(cells), object), [len(found[0]) for found in cells.values()])

    columns = {
        target: table_columns.setting_values(model, table, column, target)
        for column, target in targets.items()
    }
    table_columns.check_formulas(model, table, targets, model.spec.fit.free)
    distinct: dict[tuple[SettingValue, ...], int] = {}
    keys = (tuple(column[row] for column in columns.values()) for row in rows)
    numbers = np.array([distinct.setdefault(key, len(distinct)) for key in keys])
    conditions, slots, filled = [], np.empty(len(rows), int), 0
    by_condition = np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])
    for key, under_it in zip(distinct, by_condition, strict=True):
        observables = []
        for name in dict.fromkeys(names[under_it]):
            own = under_it[names[under_it] == name]
            read_at, order = np.unique(places[own], return_inverse=True)
            observables.append(Observable(name, along[name], read_at))
            slots[own], filled = filled + order, filled + len(read_at)
        conditions.append(Condition(dict(zip(columns, key, strict=True)), tuple(observables)))
    kept = {label: table_columns.as_label(table, label) for label in labels}
    return Observations(
        tuple(conditions), along, values, errors, names, places, rows, numbers, slots, kept, tuple(notes)
    )


def _observables(model: Model) -> dict[str, str]:
    """All that a column may observe, each with what it is read along."""
    known = dict.fromkeys(model.tracks, TIME) | dict.fromkeys(model.measures, "") | model.series
    for name, dimension in model.series.items():
        # A run's file can have only one dimension called f, but a table's column serves every spectrum.
        if dimension == f"{name}_f" and "f" not in (*model.params, *known):
            known[name] = "f"
    return known


def _check_columns(model: Model, table: Table, along: Mapping[str, str], error_columns: list[str]) -> None:
    for column in table.columns:
        if column in model.variables and column not in along:
            raise UsageError(
                f"the column {column} names a field, and an observation is one number: add a track, such as "
                f"{column}0: at({column}, 0), and name the column after it"
            )
        if column in error_columns and column.removesuffix("_error") not in along:
            raise UsageError(
                f"the table has a column {column}, but none called {column.removesuffix('_error')}"
            )
    if not along:
        raise UsageError(
            f"no column of the table ({clipped(', '.join(table.columns), 300)}) is named as a measure or a "
            f"track ({clipped(', '.join(_observables(model)), 300) or 'the spec has none'})"
        )
    for name, needed in along.items():
        if needed and needed not in table.columns:
            what = "a track" if needed == TIME else "a series"
            raise UsageError(
                f"{name} is {what}, so the table needs a column `{needed}` that says where to read it"
            )


def _cells(table: Table, name: str, along: str, may_have_errors: bool) -> tuple[np.ndarray, ...]:
    """The rows in which a column has a value; and there the value, its error, and its time or frequency."""
    values = table.numbers(name, allow_missing=True)
    rows = np.flatnonzero(~np.isnan(values))

    def require(good: np.ndarray, cause: str) -> None:
        if not good.all():
            raise UsageError(f"{table.where(int(rows[np.argmin(good)]))}: {cause}")

    errors, places = np.full(len(rows), np.nan), np.zeros(len(rows))
    if may_have_errors and f"{name}_error" in table.columns:
        errors = table.numbers(f"{name}_error", allow_missing=True)[rows]
        require(~np.isnan(errors), f"{name} has a value, but {name}_error has none")
        require(
            errors > 0,
            f"{name}_error must be positive. For a share of k in n trials, take "
            "sqrt(q (1 - q) / (n + 4)) with q = (k + 2) / (n + 4), which is never 0",
        )
    if along:
        places = table.numbers(along, allow_missing=True)[rows]
        require(places >= 0, f"{name} has a value, so {along} must be a number from 0 up")
        if along == f"{name}_index":
            require(places % 1 == 0, f"{along} counts the entries of {name}, so it must be a whole number")
    return rows, values[rows], errors, places
