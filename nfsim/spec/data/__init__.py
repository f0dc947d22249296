"""The files under a spec's `data`, as samples on a grid.

`reading.py` tells a file's format. `text.py` reads two columns of text, with `numerals.py` for their numbers.
`arrays.py` reads an array of netCDF or HDF5, the latter in the process of `hdf5_process.py`.
"""
