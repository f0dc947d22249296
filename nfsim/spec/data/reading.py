"""A `data` file to samples on an ascending grid."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nfsim.decoding import read_bytes
from nfsim.errors import Place, SpecError
from nfsim.spec import limits
from nfsim.spec.data.arrays import is_array_file, is_classic, read_array
from nfsim.spec.data.hdf5_process import read_in_subprocess
from nfsim.spec.data.matrices import read_matrix
from nfsim.spec.data.missing import check_complete
from nfsim.spec.data.text import read_columns
from nfsim.spec.sections import DataSpec, Samples
from nfsim.text import clipped, suggest

_FOREIGN = {
    b"PK\x03\x04": "a spreadsheet or an archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x1f\x8b": "compressed",
    b"\x93NUMPY": "a NumPy file",
    b"MATLAB 5": "a MATLAB file",
}


@dataclass
class DataBudget:
    """What is left of the limits, as one file after another is read."""

    values: int = limits.DATA_VALUES
    text_bytes: int = limits.DATA_TEXT_BYTES


def read_samples(path: Path, source: DataSpec, budget: DataBudget, place: Place) -> Samples:
    """The samples in the file at `path`, which are taken off `budget`. Its content tells its format."""
    # Not a pipe or a device either, which could block for ever.
    if not os.path.isfile(path):
        beside = os.listdir(path.parent) if os.access(path.parent, os.R_OK) and path.parent.is_dir() else []
        raise SpecError(f"there is no file {clipped(str(path), 300)!r}{suggest(path.name, beside)}", place)
    try:
        if source.array is not None:
            return checked_array(read_matrix(path))
        return _ascending(_read(path, source, budget))
    except SpecError as error:
        line = f", line {error.place.line}" if error.place.line else ""
        raise SpecError(
            f"{clipped(str(source.file or source.array), 300)}{line}: {error.cause}", place
        ) from None


def typed_array(rows: tuple[Any, ...], place: Place) -> Samples:
    """The array whose numbers stand in the spec."""
    try:
        return checked_array(np.array(rows))
    except SpecError as error:
        raise SpecError(error.cause, place) from None


def checked_array(values: np.ndarray) -> Samples:
    """Refuses all but finite real numbers."""
    if values.dtype.kind not in "fiub":
        raise SpecError("the array does not hold real numbers")
    if not values.size:
        raise SpecError("the array is empty")
    values = np.atleast_1d(values)
    check_complete("the array", values, {}, has_default_fill=False)
    return Samples.of_array(values)


def _read(path: Path, source: DataSpec, budget: DataBudget) -> Samples:
    if is_array_file(path):
        if source.columns or source.decimal:
            raise SpecError("'columns' and 'decimal' are for text; here use 'variable' and 'coordinates'")
        read = read_array if is_classic(path) else read_in_subprocess
        samples = read(path, source, budget.values)
        budget.values -= samples.values.size
        return samples
    content = read_bytes(path, limits.DATA_TEXT_BYTES, Place())
    for mark, kind in _FOREIGN.items():
        if content.startswith(mark):
            raise SpecError(f"this is {kind}; save the values as CSV, netCDF or HDF5")
    if source.variable or source.coordinates:
        raise SpecError("'variable' and 'coordinates' are for netCDF and HDF5; for text use 'columns'")
    budget.text_bytes -= len(content)
    if budget.text_bytes < 0:
        raise SpecError(f"the spec's text files exceed the limit of {limits.DATA_TEXT_BYTES // 10**6} MB")
    return read_columns(content, source)


def _ascending(samples: Samples) -> Samples:
    """The samples sorted along each coordinate, which needs two or more values, all distinct."""
    values, coordinates = samples.values, []
    for axis, coordinate in enumerate(samples.coordinates):
        label = f"the coordinate {samples.names[axis]!r}" if samples.names else "the table"
        if coordinate.size < 2:
            raise SpecError(f"{label} has fewer than the two points that interpolation needs")
        if not np.all(coordinate[1:] > coordinate[:-1]):
            order = np.argsort(coordinate)
            coordinate, values = coordinate[order], values.take(order, axis)
        if (repeated := coordinate[1:][coordinate[1:] == coordinate[:-1]]).size:
            raise SpecError(f"{label} has the value {repeated[0]:g} twice")
        coordinates.append(coordinate)
    return Samples(tuple(coordinates), np.ascontiguousarray(values), samples.names)
