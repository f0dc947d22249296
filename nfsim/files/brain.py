"""GIFTI and FreeSurfer files, read by nibabel once their claims about their size are checked."""

import base64
import struct
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from nfsim.errors import SpecError
from nfsim.files.opening import check_size, inflated_size, parsing, surfaces_package

FREESURFER_SURFACE = b"\xff\xff\xfe"
FREESURFER_VALUES = b"\xff\xff\xff"
#: The version of the MGH format, which is all that marks it.
MGH = b"\x00\x00\x00\x01"


def is_gifti(content: bytes) -> bool:
    return content.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"<") and b"<GIFTI" in content[:2000]


def gifti_arrays(content: bytes) -> dict[str, np.ndarray]:
    """A surface's `vertices` and `triangles`. Other arrays go by their names, or else by numbers from 0."""
    nibabel = surfaces_package("nibabel", "a GIFTI file")
    with parsing():
        _check_gifti(content)
        arrays = nibabel.GiftiImage.from_bytes(content).darrays
    parts = {"pointset": "vertices", "triangle": "triangles"}
    intent = nibabel.nifti1.intent_codes.label
    names = [parts.get(intent[array.intent]) or array.meta.get("Name", "") for array in arrays]
    if not all(names) or len(set(names)) < len(names):
        names = [
            name if name and names.count(name) == 1 else str(number) for number, name in enumerate(names)
        ]
    if any(array.data is None for array in arrays):
        raise SpecError("the file is damaged: an array has no values")
    return {name: np.asarray(array.data) for name, array in zip(names, arrays, strict=True)}


def _check_gifti(content: bytes) -> None:
    size = 0
    for array in ElementTree.fromstring(content).iter("DataArray"):
        encoding = array.get("Encoding", "")
        if encoding not in ("ASCII", "Base64Binary", "GZipBase64Binary"):
            raise SpecError("it keeps its values in another file, which is not read; save it as one file")
        dimensions = range(min(int(array.get("Dimensionality", 0)), 6))
        check_size(tuple(int(array.get(f"Dim{d}", 1)) for d in dimensions))
        if encoding == "GZipBase64Binary":
            for data in array.iter("Data"):
                size = inflated_size(base64.b64decode(data.text or ""), size)


def freesurfer_surface(path: Path, content: bytes) -> tuple[np.ndarray, np.ndarray]:
    """The vertices and triangles of a file such as lh.pial."""
    freesurfer = surfaces_package("nibabel.freesurfer", "a FreeSurfer surface")
    with parsing():
        # Two lines of text come before the counts, and each vertex or triangle takes 12 bytes.
        counts = content.index(b"\n", content.index(b"\n") + 1) + 1
        _check_whole(path, content, counts + 8 + 12 * sum(struct.unpack_from(">II", content, counts)))
        vertices, triangles = freesurfer.read_geometry(path)
    return vertices, triangles


def freesurfer_values(path: Path, content: bytes) -> np.ndarray:
    """One value for each vertex, from a file such as lh.thickness."""
    freesurfer = surfaces_package("nibabel.freesurfer", "a FreeSurfer file")
    with parsing():
        vertices, _, per_vertex = struct.unpack_from(">III", content, 3)
        if per_vertex != 1:
            raise SpecError("this FreeSurfer file does not hold one value for each vertex")
        _check_whole(path, content, 15 + 4 * vertices)
        return np.asarray(freesurfer.read_morph_data(path))


def _check_whole(path: Path, content: bytes, size: int) -> None:
    if len(content) < size:
        raise SpecError(f"the file is cut short: it has {len(content):,} of {size:,} bytes")
    if path.stat().st_size != len(content):
        raise SpecError("a compressed FreeSurfer file is not read; unpack it first")


def mgh_values(content: bytes) -> np.ndarray:
    """The array of an .mgh or .mgz file. Values on a surface are stored there as a volume of n x 1 x 1."""
    nibabel = surfaces_package("nibabel", "an MGH file")
    with parsing():
        check_size(struct.unpack_from(">4I", content, 4))
        image: Any = nibabel.MGHImage.from_bytes(content)
        return np.atleast_1d(np.squeeze(np.asarray(image.dataobj)))
