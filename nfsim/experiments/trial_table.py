"""A trial table as the rows of a sweep."""

import os
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nfsim import store
from nfsim.errors import UsageError
from nfsim.experiments import table_columns
from nfsim.experiments.table_columns import TableSource
from nfsim.files.tables import Table, read_table
from nfsim.model import build
from nfsim.spec import Spec, override
from nfsim.store.tables import POINT_WARNINGS, trial_columns
from nfsim.sweeps.result_file import RESERVED_NAMES
from nfsim.sweeps.study import SettingValue
from nfsim.sweeps.trials import ROW, Trials, count_occurrences
from nfsim.text import clipped


@dataclass(frozen=True, eq=False)
class TrialTable:
    """A table's rows, and what to tell the user of its columns."""

    trials: Trials
    notes: tuple[str, ...]
    source: Table
    #: What each column that is no label sets.
    targets: Mapping[str, str]


def with_table(spec: Spec, given: TableSource | None) -> tuple[Spec, TrialTable | None]:
    """The trials of the table that is `given`, or else of the spec's own or its result's, if there is any.

    In the spec that is returned, the table's columns have replaced their namesakes in the grid.
    """
    if given is not None:
        table = read_table(given)
        if isinstance(given, str | os.PathLike):
            spec = override(spec, {"sweep.table": os.fspath(given)})
        elif spec.sweep.table:
            spec = override(spec, {"sweep.table": None})
    elif path := table_columns.named_file(spec, "sweep.table", spec.sweep.table):
        table = read_table(path)
    elif stored := _stored_columns(spec):
        table = read_table(stored)
    elif spec.sweep.table:
        raise UsageError(
            f"this result does not hold its spec's table: give --table {clipped(spec.sweep.table)}"
        )
    else:
        return spec, None
    found = _trial_table(spec, table)
    if replaced := found.trials.settings.keys() & spec.sweep.grid.keys():
        spec = override(spec, {"sweep.grid": dict.fromkeys(replaced)})
    return spec, found


def _stored_columns(spec: Spec) -> dict[str, np.ndarray]:
    """The table in the result that the spec was read from."""
    if "result" not in spec.attached:
        return {}
    columns = trial_columns(store.read(spec.attached["result"]))
    return {name: np.asarray(array.values) for name, array in columns.items()}


def _trial_table(spec: Spec, table: Table) -> TrialTable:
    model = build(spec)
    targets = table_columns.setting_columns(model, table)
    labels = [column for column in table.columns if column not in targets]
    notes = table_columns.labels_note(labels, [name for name in spec.params if name not in targets.values()])
    if not targets:
        params = clipped(", ".join(spec.params), 300) or "none"
        raise UsageError(f"no column of the table is a parameter: {notes[0]}. The parameters are {params}")
    if len(table) == 0:
        raise UsageError("the table has no rows")
    settings = {
        target: table_columns.setting_values(model, table, column, target)
        for column, target in targets.items()
    }
    own = (ROW, "t", "params", POINT_WARNINGS, *RESERVED_NAMES)
    taken = {*own, *spec.measure, *model.series.values(), *spec.domain, *(spec.save or ())}
    kept = {}
    for label in labels:
        name = table_columns.free_name(label, taken | (table.columns.keys() - {label}))
        if name != label:
            notes.append(f"the file needs the name {label} for itself, so that column is called {name}")
        kept[name] = table_columns.as_label(table, label)
    trials = Trials(settings, kept, _occurrences(spec, settings, len(table)))
    return TrialTable(trials, tuple(notes), table, targets)


def _occurrences(spec: Spec, settings: Mapping[str, tuple[SettingValue, ...]], rows: int) -> tuple[int, ...]:
    """Numbers the rows that would share their noise, so that each can have its own.

    A dotted path does not enter the random stream, so rows that differ in nothing else count as equal. Under
    `common_noise` sharing is wanted, and only rows that are equal in everything are kept apart.
    """
    columns = [values for name, values in settings.items() if spec.common_noise or "." not in name]
    return count_occurrences(tuple(values[row] for values in columns) for row in range(rows))
