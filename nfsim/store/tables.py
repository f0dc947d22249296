"""Results as rows: for JSON, CSV and the screen."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from nfsim.store.result import Array, Result
from nfsim.warning import warnings_in

Row = Mapping[str, Any]
#: The array of a sweep that counts the warnings of each point, and the column that lists their codes.
POINT_WARNINGS = "point_warnings"


def table(
    kind: str,
    spec_text: str,
    rows: Sequence[Row],
    *,
    groups: Mapping[str, Mapping[str, Array]] | None = None,
    attrs: Mapping[str, Any] | None = None,
    notes: Iterable[str] = (),
    names: Iterable[str] = (),
) -> Result:
    """Lay rows out as columns over the dimension `row`. `names` are columns that exist even with no rows."""
    flat = [flatten(row) for row in rows]
    keys = dict.fromkeys([*(key for row in flat for key in row), *names])
    arrays = {key: _column(key, [row.get(key) for row in flat]) for key in keys}
    return Result(kind, spec_text, arrays, groups or {}, attrs or {}, tuple(notes))


def flatten(row: Row) -> dict[str, Any]:
    """Turn `{"params": {"tau": 1}}` into `{"params.tau": 1}`."""
    flat: dict[str, Any] = {}
    for key, value in row.items():
        if isinstance(value, Mapping):
            flat.update({f"{key}.{inner}": item for inner, item in flatten(value).items()})
        else:
            flat[key] = value
    return flat


def _column(name: str, cells: list[Any]) -> Array:
    """One column as an array, where a missing cell is "" among text and NaN among numbers.

    Booleans or integers with a gap become floats, and the attribute `holds` tells which they were.
    """
    given = [cell for cell in cells if cell is not None]
    if given and all(isinstance(cell, list) for cell in given):
        return _list_column(name, cells)
    if any(isinstance(cell, str) for cell in given):
        return Array(("row",), np.array(["" if cell is None else str(cell) for cell in cells], object))
    if any(np.ndim(cell) or np.iscomplexobj(cell) for cell in given if not isinstance(cell, float | int)):
        raise TypeError("a cell of a table is one real number, a list of them, a truth value or text")
    holds = {"b": "boolean", "i": "integer"}.get(np.array(given).dtype.kind)
    if holds and len(given) == len(cells):
        return Array(("row",), np.array(cells))
    values = np.array([np.nan if cell is None else cell for cell in cells], float)
    return Array(("row",), values, {"holds": holds} if holds else {})


def _list_column(name: str, cells: list[list[float] | None]) -> Array:
    """Lists of numbers over a second dimension, padded with NaN. An empty list is a missing cell."""
    values = np.full((len(cells), max(1, *(len(cell or ()) for cell in cells))), np.nan)
    for padded, cell in zip(values, cells, strict=True):
        padded[: len(cell or ())] = cell or ()
    return Array(("row", f"{name}_index"), values, {"holds": "list"})


def _holds_lists(array: Array) -> bool:
    return array.attrs.get("holds") == "list" and len(array.dims) == 2 and array.dims[0] == "row"


def measures(result: Result) -> dict[str, float]:
    """Those of a run's measures that are numbers."""
    return {
        name: float(array.values)
        for name, array in result.arrays.items()
        if not array.dims and array.attrs.get("role", "measure") == "measure"
    }


def series_names(result: Result) -> list[str]:
    """The measures of a run or a sweep that are series."""
    return [name for name, array in result.arrays.items() if array.attrs.get("role") == "series"]


def numbered_series(result: Result) -> list[str]:
    """Those that are no spectra, and so lie over the numbers of their values."""
    return [name for name in series_names(result) if result.arrays[name].dims[-1].startswith(f"{name}_index")]


def all_measures(result: Result) -> dict[str, float | list[float] | None]:
    """A run's measures, with a list for each series, and None for one that does not exist."""
    numbers, series = measures(result), series_names(result)
    found: dict[str, float | list[float] | None] = {}
    for name, array in result.arrays.items():
        if name in numbers:
            found[name] = numbers[name]
        elif name in series:
            found[name] = array.values.tolist() if array.attrs["exists"] else None
    return found


def series_coordinates(result: Result) -> dict[str, list[float]]:
    """What a run's series lie over, such as `f`, where they are not just numbered."""
    over = (result.arrays[name].dims[-1] for name in series_names(result) if result.kind == "run")
    places = {dim: result.arrays[dim].values for dim in over}
    return {dim: values.tolist() for dim, values in places.items() if values.dtype.kind == "f"}


def _columns(result: Result) -> dict[str, Array]:
    """An analysis's table, or a fit's parameters."""
    if result.kind == "fit":
        return {name: array for name, array in result.arrays.items() if array.dims == ("parameter",)}
    return {
        name: array for name, array in result.arrays.items() if array.dims == ("row",) or _holds_lists(array)
    }


def column_names(result: Result) -> list[str]:
    """The header of a table, which it has even with no rows. A sweep always has rows."""
    if result.kind == "run":
        return list(all_measures(result))
    return [] if result.kind == "sweep" else list(_columns(result))


def rows(result: Result) -> list[dict[str, Any]]:
    """A table's rows, a sweep's points or a run's measures, nested as in the JSON; None where missing."""
    if result.kind == "sweep":
        return list(_sweep_rows(result))
    if result.kind == "run":
        row = {name: None if is_missing(value) else value for name, value in all_measures(result).items()}
        return [row] if row else []
    cells = {name: _cells(array) for name, array in _columns(result).items()}
    return [_nested(dict(zip(cells, values, strict=True))) for values in zip(*cells.values(), strict=True)]


def _nested(flat: Row) -> dict[str, Any]:
    """Turn `{"params.tau": 1}` into `{"params": {"tau": 1}}`, unless `params` is a column itself."""
    row: dict[str, Any] = {}
    for name, value in flat.items():
        outer, dot, inner = name.partition(".")
        if dot and outer not in flat:
            row.setdefault(outer, {})[inner] = value
        else:
            row[name] = value
    return row


def counts_warnings(result: Result) -> bool:
    """Whether a sweep has `point_warnings`. An old file lacks it, and a user's measure may bear the name."""
    return POINT_WARNINGS in result.arrays and result.arrays[POINT_WARNINGS].attrs.get("role") == "warnings"


def trial_columns(result: Result) -> dict[str, Array]:
    """The columns of a sweep's trial table: those that set something, and the labels."""
    arrays = result.arrays.items()
    return {name: array for name, array in arrays if array.attrs.get("role") in ("setting", "label")}


def sweep_measures(result: Result) -> list[str]:
    """The names of a sweep's measures: the arrays with one value for each point."""
    dims = result.arrays["point_status"].dims
    own = [*dims, *trial_columns(result), "point_status"]
    if counts_warnings(result):
        own.append(POINT_WARNINGS)
    return [name for name, array in result.arrays.items() if array.dims == dims and name not in own]


def _sweep_rows(result: Result) -> Iterator[dict[str, Any]]:
    """For each point `params`, `repeat` if any, the measures, `point_status` and `point_reason`.

    A trial table's settings are among `params`, and `row` and its labels follow them.
    If any point has a warning, `point_warnings` follows, with the codes of each.
    """
    status, points = result.arrays["point_status"], result.groups["sweep_points"]
    meanings, texts = status.attrs["flag_meanings"].split(), points["text"].values
    names = sweep_measures(result)
    series = {name: _series_cells(result, name) for name in series_names(result)}
    warnings = None
    if result.warnings and counts_warnings(result):
        warnings = iter(np.asarray(points["warnings"].values).flat)
    columns = [status, points["reason"], *(result.arrays[name] for name in names)]
    cells = (np.asarray(column.values).flat for column in columns)
    places = itertools.product(*(result.arrays[dim].values.tolist() for dim in status.dims))
    trials = trial_columns(result)
    trial_cells = {name: _cells(array) for name, array in trials.items()}
    for place, state, reason, *values in zip(places, *cells, strict=True):
        params = dict(zip(status.dims, place, strict=True))
        row: dict[str, Any] = {"params": params}
        if trials:
            row["row"] = params.pop("row")
            for name, column in trial_cells.items():
                (params if trials[name].attrs["role"] == "setting" else row)[name] = column[row["row"]]
        if "repeat" in params:
            row["repeat"] = params.pop("repeat")
        for name, value in zip(names, values, strict=True):
            row[name] = None if math.isnan(value) else float(value)
        row |= {name: next(lists) for name, lists in series.items()}
        row["point_status"] = meanings[state]
        row["point_reason"] = texts[reason] or None
        if warnings is not None:
            codes = dict.fromkeys(warning.code for warning in warnings_in(texts[next(warnings)]))
            row[POINT_WARNINGS] = " ".join(codes) or None
        yield row


def _series_cells(result: Result, name: str) -> Iterator[list[float] | None]:
    """A series at each point of a sweep, without its padding. None where it does not exist."""
    counts = np.asarray(result.groups["sweep_points"][f"{name}_count"].values)
    for place in np.ndindex(counts.shape):
        count = counts[place]
        yield None if np.isnan(count) else result.arrays[name].values[place][: int(count)].tolist()


def _cells(array: Array) -> list[Any]:
    if _holds_lists(array):
        return [padded[~np.isnan(padded)].tolist() or None for padded in np.asarray(array.values)]
    convert = {"boolean": bool, "integer": int}.get(array.attrs.get("holds", ""), lambda value: value)
    return [None if is_missing(value) else convert(value) for value in array.values.tolist()]


def is_missing(value: Any) -> bool:
    return value is None or value == "" or (isinstance(value, float) and math.isnan(value))


def errors(result: Result) -> dict[str, float]:
    """Each measure's error estimate, if the run was verified."""
    names = [name for name, a in result.arrays.items() if not a.dims or a.attrs.get("role") == "series"]
    found = {name: result.arrays[name].attrs.get("error") for name in names}
    return {name: error for name, error in found.items() if error is not None}
