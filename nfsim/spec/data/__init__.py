"""The files under `data`: two columns of text, or an array in netCDF or HDF5."""
