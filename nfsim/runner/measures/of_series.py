"""The functions that take a series. All but `intervals` give a number."""

from collections.abc import Callable

import numpy as np

from nfsim.runner.measures.series import Series

_STATISTICS: dict[str, Callable[[np.ndarray], float | np.floating]] = {
    "count": len,
    "total": np.sum,
    "average": np.mean,
    "median": np.median,
    "variance": np.var,
    "highest": np.max,
    "lowest": np.min,
    "final": lambda values: values[-1],
}
#: These are 0 for an empty series, and the others NaN.
_SUMS = ("count", "total")


def read(name: str, series: Series) -> tuple[float | Series, str]:
    """The function `name` of a series, and a note. Missing values are left out, as the note then says."""
    if name == "intervals":
        return Series(np.diff(series.values), exists=series.exists), ""
    if not series.exists:
        return np.nan, ""
    values = series.values[~np.isnan(series.values)]
    note = ""
    if missing := len(series.values) - len(values):
        note = f"missing values are left out: {missing} of {len(series.values)}"
    if not len(values) and name not in _SUMS:
        return np.nan, note or "the series is empty"
    with np.errstate(all="ignore"):
        return float(_STATISTICS[name](values)), note
