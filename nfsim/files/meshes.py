"""The vertices and triangles of a mesh file. Vertices keep their order, so values for each still fit."""

import io
import re
from pathlib import Path

import numpy as np

from nfsim.errors import Place, SpecError
from nfsim.files import brain
from nfsim.files.arrays import archive_arrays
from nfsim.files.cells import text_of
from nfsim.files.opening import ZIP, check_exists, content_of, naming, parsing, surfaces_package
from nfsim.text import clipped

_FORMATS = "GIFTI, FreeSurfer, OBJ, PLY, or a zip or .npz with 'vertices' and 'triangles'"


def read_mesh(path: Path, place: Place | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The positions, n x 3, and each triangle's three vertices, m x 3 and counted from 0.

    A polygon is cut into a fan of triangles. The numbers are checked here, and the geometry is not.
    An error names the file, and points at `place`.
    """
    check_exists(path, place)
    with naming(path.name, place):
        return _checked(*_read(path, content_of(path)))


def _read(path: Path, content: bytes) -> tuple[np.ndarray, np.ndarray]:
    if content.startswith(brain.FREESURFER_SURFACE):
        return brain.freesurfer_surface(path, content)
    if content.startswith(b"ply"):
        return _ply(content)
    if brain.is_gifti(content):
        arrays = brain.gifti_arrays(content)
        if not {"vertices", "triangles"} <= arrays.keys():
            raise SpecError("this GIFTI file holds no one surface; values on a surface go under 'data'")
        return arrays["vertices"], arrays["triangles"]
    if content.startswith(ZIP):
        members = archive_arrays(content, labels="none")
        faces = "triangles" if "triangles" in members else "faces"
        if not {"vertices", faces} <= members.keys():
            held = clipped(", ".join(members), 200) or "nothing"
            raise SpecError(f"a mesh needs 'vertices' and 'triangles', but the archive holds {held}")
        return members["vertices"](), members[faces]()
    if content.startswith(brain.FREESURFER_VALUES):
        raise SpecError("this FreeSurfer file holds no triangles; values on a surface go under 'data'")
    if not re.search(rb"(?m)(?:^|\r)\s?v[ \t]", content.replace(b"\0", b"")):
        raise SpecError(f"this is no mesh in a known format: {_FORMATS}")
    return _obj(text_of(content))


def _fans(polygons: list[list[int]]) -> np.ndarray:
    triangles = [(p[0], p[i], p[i + 1]) for p in polygons for i in range(1, len(p) - 1)]
    return np.array(triangles, float).reshape(-1, 3)


def _obj(text: str) -> tuple[np.ndarray, np.ndarray]:
    """Wavefront's `v` and `f` lines. Libraries for graphics reorder vertices by texture and normal."""
    vertices: list[list[float]] = []
    polygons: list[list[int]] = []
    for number, line in enumerate(text.replace("\\\n", " ").split("\n"), 1):
        kind, *cells = line.partition("#")[0].split() or [""]
        if kind not in ("v", "f"):
            continue
        try:
            if kind == "v":
                x, y, z = map(float, cells[:3])
                vertices.append([x, y, z])
                continue
            # Vertices count from 1, and negative ones back from the latest.
            corners = [int(cell.partition("/")[0][:18]) for cell in cells]
            if len(corners) < 3 or 0 in corners:
                raise ValueError
            polygons.append([corner - 1 if corner > 0 else len(vertices) + corner for corner in corners])
        except ValueError:
            wanted = "three numbers" if kind == "v" else "three or more vertices, counted from 1"
            raise SpecError(f"expected {wanted} in {clipped(line)!r}", Place(line=number)) from None
    return np.array(vertices).reshape(-1, 3), _fans(polygons)


def _ply(content: bytes) -> tuple[np.ndarray, np.ndarray]:
    ply = surfaces_package("trimesh.exchange.ply", "a PLY file")
    header = content[: max(content.find(b"end_header"), 0)]
    counts = {name: int(count) for name, count in re.findall(rb"element\s+(\w+)\s+(\d{1,18})", header)}
    if sum(counts.values()) > len(content):
        raise SpecError("the file is cut short: its header promises more than it holds")
    if not counts.get(b"face") or not counts.get(b"vertex"):
        raise SpecError("the file has no faces or no vertices")
    with parsing():
        mesh = ply.load_ply(io.BytesIO(content), fix_texture=False, skip_materials=True)
        faces = mesh["metadata"]["_ply_raw"]["face"]["data"]
        names = faces.keys() if isinstance(faces, dict) else faces.dtype.names
        corners = faces[next(name for name in ("vertex_indices", "vertex_index") if name in names)]
        if corners.dtype.names:  # in a binary file, each face's count comes with its corners
            if (corners["f0"] != corners["f0"][0]).any():
                raise SpecError("its faces differ in their number of corners; save it with triangles alone")
            corners = corners["f1"]
        polygons = [np.ravel(polygon).tolist() for polygon in corners]
    if len(mesh["vertices"]) != counts[b"vertex"] or len(polygons) != counts[b"face"]:
        raise SpecError("the file is cut short: its header promises more than it holds")
    if min(map(len, polygons)) < 3:
        raise SpecError("a face has fewer than three corners")
    return np.asarray(mesh["vertices"]), _fans(polygons)


def _checked(vertices: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    for name, array in (("vertices", vertices), ("triangles", triangles)):
        if not array.size:
            raise SpecError(f"the mesh has no {name}")
        if array.ndim != 2 or array.shape[1] != 3 or array.dtype.kind not in "fiu":
            shape = " x ".join(map(str, array.shape))
            raise SpecError(f"the {name} must be rows of three real numbers, but are an array of {shape}")
    if not np.isfinite(vertices).all():
        raise SpecError(f"the position of vertex {np.isfinite(vertices).all(axis=1).argmin()} is not finite")
    wrong = ~((triangles >= 0) & (triangles < len(vertices)) & (triangles == np.rint(triangles)))
    if wrong.any():
        cause = f"triangle {wrong.any(axis=1).argmax()} has the vertex {triangles[wrong][0]:.10g}"
        cause += f", but the vertices are numbered from 0 to {len(vertices) - 1}"
        if triangles.min() == 1 and triangles.max() == len(vertices):
            cause += "; these triangles seem to count from 1"
        raise SpecError(cause)
    return np.ascontiguousarray(vertices, float), np.ascontiguousarray(triangles, np.int64)
