"""Results to and from HDF5 files, laid out as netCDF-4, and their rows as tables.

- `result.py` is a result in memory. `tables.py` turns it into rows and back, `csv.py` rows into text and
  back, and `dataset.py` gives it to xarray. `long_table.py` lays out arrays with a row for each value.
- To write: `overwriting.py` asks beforehand whether the path may be written, and `windows_names.py` knows
  the names that Windows forbids. `publishing.py` is the one way there: `writing.py` fills a draft, which HDF5
  lays out as a `skeleton.py`, and `atomic.py` renames it.
- To read: `reading.py`, through the stream of `heap_check.py`.
- For both, `encoding.py` spells the names and attributes that netCDF cannot hold as they are, and
  `blocks.py` gives an array's bytes and checksum.
"""

from nfsim.store.csv import csv_text, read_csv
from nfsim.store.dataset import from_dataset, to_dataset
from nfsim.store.long_table import long_table, track_names
from nfsim.store.overwriting import check_destination, check_output
from nfsim.store.publishing import Claim, WriteRefused, write
from nfsim.store.reading import ReadRefused, check_group, is_hdf5, read, read_heading
from nfsim.store.result import Array, Result
from nfsim.store.tables import (
    all_measures,
    column_names,
    errors,
    flatten,
    measures,
    rows,
    series_coordinates,
    series_names,
    table,
)

__all__ = [
    "Array",
    "Claim",
    "ReadRefused",
    "Result",
    "WriteRefused",
    "all_measures",
    "check_destination",
    "check_group",
    "check_output",
    "column_names",
    "csv_text",
    "errors",
    "flatten",
    "from_dataset",
    "is_hdf5",
    "long_table",
    "measures",
    "read",
    "read_csv",
    "read_heading",
    "rows",
    "series_coordinates",
    "series_names",
    "table",
    "to_dataset",
    "track_names",
    "write",
]
