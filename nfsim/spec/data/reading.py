"""The file of an entry of `data` to its samples. The file's content tells its format."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from nfsim.errors import Place, SpecError
from nfsim.files.arrays import ONLY, Arrays, binary_arrays, region_labels
from nfsim.files.labels import Labels, check_numbering, telling
from nfsim.files.matrices import matrix_in
from nfsim.files.opening import check_exists, check_size, content_of, naming
from nfsim.files.tables import Table, table_in
from nfsim.spec import limits
from nfsim.spec.data import selection
from nfsim.spec.data.netcdf import is_classic, is_hdf5, is_old_matlab, read_array
from nfsim.spec.data.separate_process import read_in_subprocess
from nfsim.spec.data.text import read_columns
from nfsim.spec.sections import DataSpec, Samples

#: The heading of a column that numbers the nodes, and holds no values of theirs.
_NUMBERING = re.compile(r"(?i)(?<![a-z])(?:id|index|idx|label|node|region|roi|area|vertex)$")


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
        return _with_regions(_from_arrays(arrays, source, budget), region_labels(content))
    if source.array is not None:
        samples = _array_in_cells(content, source)
        check_size(samples.values.shape, budget.values)
        return samples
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


def _with_regions(samples: Samples, regions: Labels) -> Samples:
    """An array from a connectome's zip. Its rows are the regions, and so are its columns if it is square."""
    if not samples.is_array or len(regions) != len(samples.values):
        return samples
    return replace(samples, labels=tuple(regions if n == len(regions) else () for n in samples.values.shape))


def _array_in_cells(content: bytes, source: DataSpec) -> Samples:
    """The whole block of numbers, or the column that `variable` names."""
    if source.variable is None:
        matrix = matrix_in(content, source.labels, source.decimal, source.sheet)
        return replace(
            Samples.of_array(matrix.values),
            labels=matrix.labels,
            row_heading=matrix.corner,
            may_have_heading=matrix.may_have_heading,
        )
    table = table_in(content, "the table", source.decimal, source.sheet)
    if not len(table):
        raise SpecError("the table has no rows")
    values, candidates = table.numbers(source.variable), _row_labels(table, source.variable)
    if candidates and source.labels is None:
        check_numbering(candidates[0], "say 'labels: rows'")
    return replace(Samples.of_array(values), labels=(next(filter(None, map(telling, candidates)), ()),))


def _row_labels(table: Table, variable: str) -> list[Labels]:
    """Each column that tells the rows apart: the index, a first column such as `id`, or one of text."""
    found = [table.index]
    for position, (name, cells) in enumerate(table.columns.items()):
        if cells.dtype == object:
            found.append(tuple(cells))
        elif position == 0 and name != variable and _NUMBERING.search(name):
            found.append(tuple(f"{cell:.15g}" for cell in cells))
    return [labels for labels in found if len(set(labels)) == len(table)]
