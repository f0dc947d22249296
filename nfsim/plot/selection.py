"""Any of a result's arrays as columns of equal length: looked up, spread over each other, and filtered."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nfsim.errors import UsageError
from nfsim.plot.option_forms import ends_or
from nfsim.plot.options import Between, PlotOptions, unknown
from nfsim.store import Array, Result
from nfsim.store.tables import numbered_series

MAX_VALUES = 20_000_000
#: `where` takes a number as equal to a column's within this fraction, since tables print seven digits.
_TYPED_DIGITS = 1e-6
#: And it takes 0 for a value that is no more than rounding.
_TYPED_ZERO = 1e-12
#: Flat arrays of equal length, by name.
Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class ColumnSource:
    """Arrays that can be set against each other. Each comes with one axis for every dimension in `sizes`."""

    arrays: Mapping[str, Array]
    sizes: Mapping[str, int]
    options: PlotOptions
    #: The dimensions along which series are numbered. No two have one length.
    series_dims: Collection[str] = ()

    def key(self, name: str) -> str | None:
        """`tau` finds `params.tau` in a table, and `params.tau` finds `tau` in a sweep.

        It also finds `# tau`, as `numpy.savetxt` heads a first column.
        """
        spellings = (name, f"params.{name}", f"values.{name}", name.removeprefix("params."), f"# {name}")
        return next((key for key in spellings if key in self.arrays or key in self.sizes), None)

    def find(self, name: str) -> np.ndarray | None:
        """The array of this name, or None. It has length 1 along the dimensions that it lacks."""
        key = self.key(name)
        if key is None:
            return None
        array = self.arrays.get(key) or Array((key,), np.arange(self.sizes[key]))
        values = np.asarray(array.values)
        if "flag_meanings" in array.attrs:
            values = np.array(array.attrs["flag_meanings"].split(), object)[values]
        order = [array.dims.index(dim) for dim in self.sizes if dim in array.dims]
        return values.transpose(order)[tuple(slice(None) if d in array.dims else None for d in self.sizes)]

    def get(self, text: str) -> np.ndarray:
        """A column, or an expression of columns and parameters."""
        values = self.find(text)
        if values is None:
            try:
                values = np.asarray(self.options.calculate(text, self.find), float)
            except (UsageError, TypeError, ValueError) as error:
                if not self.arrays or self.sizes.get("row") == 0:
                    raise UsageError(f"the table has no rows, and so no column for {text!r}") from None
                if text.replace(".", "_").isidentifier():
                    raise unknown("column", text, self.arrays) from None
                raise UsageError(f"cannot plot {text!r}: {error}") from None
        return values if values.ndim else values.reshape([1] * len(self.sizes))

    def dims(self, *texts: str) -> list[str]:
        """The dimensions along which any of these varies."""
        shape = np.broadcast_shapes(*(self.get(text).shape for text in texts))
        dims = [dim for dim, size in zip(self.sizes, shape, strict=True) if size != 1]
        lengths = [str(self.sizes[dim]) for dim in dims if dim in self.series_dims]
        if len(lengths) > 1:
            cause = f"the series have {' and '.join(lengths)} values"
            raise UsageError(f"cannot pair {' with '.join(texts)}: {cause}")
        return dims

    def select(self, texts: Iterable[str]) -> Columns:
        """Flat columns, one entry for each combination of their dimensions that `where` and `at` keep."""
        found = {text: self.get(text) for text in texts}
        masks = [self._matches(name, wanted) for name, wanted in self.options.where.items()]
        masks += [self._nearest(name, value) for name, value in self.options.at.items()]
        shape = np.broadcast_shapes(*(values.shape for values in (*found.values(), *masks)))
        keep = np.ones([1] * len(shape), bool)
        for mask in masks:
            keep = keep & mask
        keep = np.broadcast_to(keep, shape)
        if np.count_nonzero(keep) > MAX_VALUES:
            raise UsageError(
                f"{', '.join(found)} make over {MAX_VALUES:,} points: pick some with `at` or `where`"
            )
        return {text: np.atleast_1d(np.broadcast_to(values, shape)[keep]) for text, values in found.items()}

    def _nearest(self, name: str, value: float) -> np.ndarray:
        """Where the column has its value nearest to `value`, for `at`."""
        values = numbers(self.get(name), name)
        if not np.isfinite(values).any():
            return np.zeros(values.shape, bool)
        return values == values.flat[np.nanargmin(np.abs(values - value))]

    def _matches(self, name: str, wanted: Between | tuple[Any, ...]) -> np.ndarray:
        """Where the column lies in a range, or has one of some values, for `where`."""
        values = self.get(name)
        if isinstance(wanted, Between):
            lo, hi = ends_or((wanted.lo, wanted.hi), -np.inf, np.inf)
            return (numbers(values, name) >= lo) & (values <= hi)
        if is_text(values):
            return np.isin(values, ["" if item is None else str(item) for item in wanted])
        mask = np.zeros(values.shape, bool)
        for item in wanted:
            number = np.nan if item is None else self._number(item)
            same = np.isclose(
                values.astype(float), number, rtol=_TYPED_DIGITS, atol=_TYPED_ZERO, equal_nan=True
            )
            if not same.any() and not isinstance(item, bool | None) and np.isfinite(values).any():
                nearest = values[self._nearest(name, number)][0]
                raise UsageError(
                    f"{name} is never {number:g}; the nearest is {nearest:.7g}, which `at` would pick"
                )
            mask |= same
        return mask

    def _number(self, item: Any) -> float:
        try:
            return float(item)
        except ValueError:
            return float(self.options.calculate(item, lambda name: None))
        except TypeError:
            raise UsageError("plot option 'where': expected a value, a list of values or LO:HI") from None


def source(result: Result, options: PlotOptions) -> ColumnSource:
    """The root's arrays, or a group's together with those of the root that lie over the same rows."""
    if options.group is not None and options.group not in result.groups:
        raise unknown("group", options.group, result.groups)
    arrays = dict(result.arrays if options.group is None else result.groups[options.group])
    if result.kind == "sweep" and options.group is None:
        arrays |= result.groups.get("track_detail", {})
    shared = _shared_dims(result) if options.group is None else {}
    for name, array in arrays.items():
        arrays[name] = replace(array, dims=tuple(shared.get(dim, dim) for dim in array.dims))
    sizes = {d: n for array in arrays.values() for d, n in zip(array.dims, array.values.shape, strict=True)}
    has_own_columns = any(array.dims == ("row",) and "." in name for name, array in arrays.items())
    if options.group == "profiles" and not has_own_columns:
        for name, array in result.arrays.items():
            if array.values.shape == tuple(sizes.get(dim) for dim in array.dims):
                arrays.setdefault(name, array)
    return ColumnSource(arrays, sizes, options, set(shared.values()))


def _shared_dims(result: Result) -> dict[str, str]:
    """Series of one length are paired value by value, as in a measure. So they take the first's dimension."""
    first_of_length: dict[int, str] = {}
    arrays = [result.arrays[name] for name in numbered_series(result)]
    return {a.dims[-1]: first_of_length.setdefault(a.values.shape[-1], a.dims[-1]) for a in arrays}


def is_text(values: np.ndarray) -> bool:
    return values.dtype.kind in "OUT"


def numbers(values: np.ndarray, name: str) -> np.ndarray:
    """The column as floats. If it holds text, the error calls it `name`."""
    if is_text(values):
        raise UsageError(f"{name} holds text, and numbers are needed here")
    return values.astype(float, copy=False)


def split(columns: Columns, keys: Sequence[str]) -> Iterator[tuple[tuple[Any, ...], Columns]]:
    """The rows that share their values of `keys`, by rising value, each set in its own order."""
    if not keys:
        yield (), columns
        return
    codes = np.stack([np.unique(columns[key], return_inverse=True)[1] for key in keys])
    order = np.lexsort(codes[::-1])
    for rows in np.split(order, np.flatnonzero(np.diff(codes[:, order]).any(axis=0)) + 1):
        if rows.size:
            part = {name: values[rows] for name, values in columns.items()}
            yield tuple(part[key][0] for key in keys), part


def varied(result: Result) -> list[str]:
    """The parameters that take more than one value."""
    arrays = result.arrays.items()
    return [key for key, array in arrays if key.startswith("params.") and len(np.unique(array.values)) > 1]
