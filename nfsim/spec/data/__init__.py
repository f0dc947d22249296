"""A spec's `data` as `Samples`: tables on a grid, and arrays. The formats that others share are in `files`.

`reading.py` tells a file's format, and `text.py` reads a table of two columns. A binary file holds arrays by
name: `netcdf.py` and `matlab.py` list them, in the process of `separate_process.py`, and `selection.py` takes
those that the spec asks for, if `missing.py` finds them complete. `from_python.py` takes arrays in memory.
"""
