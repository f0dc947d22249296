"""Users' files to numbers. These readers know no spec, so `data`, sweeps, fits and plots share them.

A file's content tells its format. Nothing is unpickled, no other file is opened, and `limits.py` holds.

- `tables.py` reads named columns, and `matrices.py` a block of numbers that may have labels. Both begin from
  the rows of `cells.py`, which come from text or from `spreadsheets.py`, and end in `numerals.py`.
- `labels.py` compares the labels of rows and columns.
- `arrays.py` lists and reads the arrays of a binary file or an archive, with `brain.py` (GIFTI and
  FreeSurfer).
- `meshes.py` reads vertices and triangles.
- `opening.py` gives a file's bytes, inflates them, and puts the file's name into errors.
"""
