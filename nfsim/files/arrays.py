"""The arrays in a NumPy file, an archive, a GIFTI or a FreeSurfer file. Each is read when it is asked for."""

import io
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nfsim.errors import SpecError
from nfsim.files import brain
from nfsim.files.labels import Labels
from nfsim.files.matrices import matrix_in
from nfsim.files.opening import ZIP, ZipArchive, check_size, naming, parsing
from nfsim.files.spreadsheets import is_workbook

#: By its name, a function that reads each array of a file.
Arrays = dict[str, Callable[[], np.ndarray]]
#: The name of the array in a file whose format holds just one.
ONLY = "the array"
_NPY = b"\x93NUMPY"


def binary_arrays(
    path: Path, content: bytes, labels: str | None = None, decimal: str | None = None
) -> Arrays | None:
    """Those of the file with this content, or None if it is text or a workbook.

    `labels` and `decimal` are for text within an archive, as in `matrix_in`.
    """
    if content.startswith(_NPY):
        return {ONLY: partial(_npy, content)}
    if content.startswith(ZIP) and not is_workbook(content):
        return archive_arrays(content, labels, decimal)
    if brain.is_gifti(content):
        return {name: array.copy for name, array in brain.gifti_arrays(content).items()}
    if content.startswith(brain.FREESURFER_SURFACE):
        vertices, triangles = brain.freesurfer_surface(path, content)
        return {"vertices": vertices.copy, "triangles": triangles.copy}
    if content.startswith(brain.FREESURFER_VALUES):
        return {ONLY: partial(brain.freesurfer_values, path, content)}
    if content.startswith(brain.MGH) and {".mgh", ".mgz"} & set(path.suffixes):
        return {ONLY: partial(brain.mgh_values, content)}
    return None


def archive_arrays(content: bytes, labels: str | None = None, decimal: str | None = None) -> Arrays:
    """Those of an .npz file, or of a zip of text files such as The Virtual Brain's."""
    archive = ZipArchive(content)
    if "content.xml" in archive.paths and "mimetype" in archive.paths:
        raise SpecError("this is an OpenDocument spreadsheet; save it as CSV or .xlsx")

    def read(path: str) -> np.ndarray:
        with naming(path):
            member = archive.read(path)
            return _npy(member) if member.startswith(_NPY) else matrix_in(member, labels, decimal).values

    arrays: Arrays = {name: partial(read, path) for name, path in archive.by_name().items()}
    if {"format", "shape", "data"} <= arrays.keys() and arrays.keys() & {
        "indptr",
        "row",
        "coords",
        "offsets",
    }:
        return {ONLY: partial(_scipy_sparse, content, arrays)}
    return arrays


def region_labels(content: bytes) -> Labels:
    """The regions of one of The Virtual Brain's zips, which its `centres` names. Other files have none."""
    if not content.startswith(ZIP):
        return ()
    archive = ZipArchive(content)
    try:
        return matrix_in(archive.read(archive.by_name()["centres"])).labels[0]
    except (KeyError, SpecError):  # a fault there does not touch the other members
        return ()


def _npy(content: bytes) -> np.ndarray:
    file, layout = io.BytesIO(content), np.lib.format
    with parsing():
        is_first_version = layout.read_magic(file) == (1, 0)
        shape, _, dtype = (
            layout.read_array_header_1_0 if is_first_version else layout.read_array_header_2_0
        )(file)
        if dtype.hasobject:
            raise SpecError("it holds pickled objects, which could run any code; save an array of numbers")
        check_size(shape)
        if np.prod(shape) * dtype.itemsize > len(content):
            raise SpecError("the file is cut short")
        return np.load(io.BytesIO(content), allow_pickle=False)


def _scipy_sparse(content: bytes, parts: Arrays) -> np.ndarray:
    """The matrix that `scipy.sparse.save_npz` wrote."""
    from scipy.sparse import load_npz

    for read in parts.values():
        read()  # which checks its size
    with parsing():
        check_size(tuple(map(int, parts["shape"]())))
        return dense(load_npz(io.BytesIO(content)))


def dense(sparse: Any) -> np.ndarray:
    """A sparse matrix of SciPy's with its zeros."""
    check_size(tuple(map(int, sparse.shape)))
    if hasattr(sparse, "check_format"):
        # Or an index that lies outside the matrix would be written there.
        sparse.check_format(full_check=True)
    return np.asarray(sparse.toarray())
