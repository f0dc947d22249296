"""The file of an entry of `data` to its samples. The file's content tells its format."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nfsim.errors import Place, SpecError
from nfsim.files.arrays import ONLY, Arrays, binary_arrays
from nfsim.files.matrices import matrix_in
from nfsim.files.opening import check_exists, check_size, content_of, naming
from nfsim.files.tables import table_in
from nfsim.spec import limits
from nfsim.spec.data import selection
from nfsim.spec.data.netcdf import is_classic, is_hdf5, is_old_matlab, read_array
from nfsim.spec.data.separate_process import read_in_subprocess
from nfsim.spec.data.text import read_columns
from nfsim.spec.sections import DataSpec, Samples


@dataclass
class DataBudget:
    """What is left of the limits, as one file after another is read."""

    values: int = limits.DATA_VALUES
    text_bytes: int = limits.DATA_TEXT_BYTES


def read_samples(path: Path, source: DataSpec, budget: DataBudget, place: Place) -> Samples:
    """The table or the array that `source` asks for in the file at `path`. It is taken off `budget`."""
    check_exists(path, place)
    with naming(str(source.file or source.array), place):
        samples = _read(path, source, budget)
        budget.values -= samples.values.size
        return samples if samples.is_array else selection.ascending(samples)


def _read(path: Path, source: DataSpec, budget: DataBudget) -> Samples:
    if is_classic(path) or is_hdf5(path) or is_old_matlab(path):
        _refuse_keys(source, ("columns", "decimal", "sheet", "labels"), "text and workbooks")
        read = read_array if is_classic(path) else read_in_subprocess
        return read(path, source, budget.values)
    content = content_of(path)
    arrays = binary_arrays(path, content, source.labels, source.decimal)
    if arrays is not None:
        _refuse_keys(source, ("columns", "sheet"), "text and workbooks")
        return _from_arrays(arrays, source, budget)
    if source.array is not None:
        values = _array_in_cells(content, source)
        check_size(values.shape, budget.values)
        return Samples.of_array(values)
    _refuse_keys(source, ("variable", "coordinates"), "files of named arrays; here use 'columns'")
    budget.text_bytes -= len(content)
    if budget.text_bytes < 0:
        raise SpecError(f"the spec's text files exceed the limit of {limits.DATA_TEXT_BYTES // 10**6} MB")
    return read_columns(content, source)


def _refuse_keys(source: DataSpec, keys: tuple[str, ...], purpose: str) -> None:
    for key in keys:
        if getattr(source, key):
            raise SpecError(f"{key!r} is for {purpose}")


def _from_arrays(arrays: Arrays, source: DataSpec, budget: DataBudget) -> Samples:
    """Only those that are asked for are read: an archive's other files may hold anything."""
    if ONLY in arrays:
        _refuse_keys(source, ("variable", "coordinates"), "files of named arrays, and this holds just one")
    names = [selection.values_name(dict.fromkeys(arrays, ()), source)]
    names += [selection.existing_name(name, arrays) for name in source.coordinates or ()]
    return selection.select(
        {name: selection.in_memory(arrays[name]()) for name in names}, source, budget.values
    )


def _array_in_cells(content: bytes, source: DataSpec) -> np.ndarray:
    """The whole block of numbers, or the column that `variable` names."""
    if source.variable is None:
        return matrix_in(content, source.labels, source.decimal, source.sheet)
    table = table_in(content, "the table", source.decimal, source.sheet)
    if not len(table):
        raise SpecError("the table has no rows")
    return table.numbers(source.variable)
