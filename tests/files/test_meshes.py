import bz2
import gzip
import re
import struct
import sys
import zipfile

import numpy as np
import pytest

from nfsim.errors import SpecError
from nfsim.files import limits
from nfsim.files.meshes import read_mesh

VERTICES = np.array([[0, 1, 2], [1.5, 0, 0], [0, -1, 0.25], [1, 1, 1]])
TRIANGLES = np.array([[0, 1, 2], [0, 2, 3], [3, 1, 0], [1, 3, 2]])


def lines(rows, before=""):
    return "".join(before + " ".join(f"{value:g}" for value in row) + "\n" for row in rows)


def nibabel():
    return pytest.importorskip("nibabel")


def gifti_of(*parts, **options):
    module = nibabel().gifti
    return module.GiftiImage(darrays=[module.GiftiDataArray(*part, **options) for part in parts]).to_bytes()


def gifti(**options):
    return gifti_of((VERTICES.astype("f4"), "pointset"), (TRIANGLES.astype("i4"), "triangle"), **options)


def ply(form, faces=TRIANGLES):
    header = f"ply\nformat {form} 1.0\nelement vertex 4\n" + "".join(f"property float {a}\n" for a in "xyz")
    header += f"element face {len(faces)}\nproperty list uchar int vertex_indices\nend_header\n"
    if form == "ascii":
        return (header + lines(VERTICES) + lines([len(face), *face] for face in faces)).encode()
    order = "<" if "little" in form else ">"
    body = b"".join(struct.pack(f"{order}B{len(face)}i", len(face), *face) for face in faces)
    return header.encode() + VERTICES.astype(f"{order}f4").tobytes() + body


def virtual_brain(path, triangles=TRIANGLES):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("cortex/vertices.txt.bz2", bz2.compress(lines(VERTICES).encode()))
        archive.writestr("cortex/triangles.txt", lines(triangles))
        archive.writestr("cortex/info.txt", "anything")
        archive.writestr("__MACOSX/cortex/._vertices.txt", b"\0\5")


OBJ = (
    "# a solid\nmtllib a.mtl\n"
    + lines(VERTICES, "v ")
    + "vt 0 1\nf 1/1 2/1 3/1 4/1\nf -1 -3 -4\nf 2//1 4//1 3//1\n"
)
WRITERS = {
    "gifti": lambda path: path.write_bytes(gifti()),
    "gifti in ASCII": lambda path: path.write_bytes(gifti(encoding="ASCII")),
    "gifti, compressed": lambda path: path.write_bytes(gzip.compress(gifti())),
    "freesurfer": lambda path: nibabel().freesurfer.write_geometry(path, VERTICES, TRIANGLES),
    "obj": lambda path: path.write_text(OBJ),
    "ply": lambda path: path.write_bytes(ply("ascii")),
    "ply with a quadrilateral": lambda path: path.write_bytes(ply("ascii", [[0, 1, 2, 3], *TRIANGLES[2:]])),
    "ply, little-endian": lambda path: path.write_bytes(ply("binary_little_endian")),
    "ply, big-endian": lambda path: path.write_bytes(ply("binary_big_endian")),
    "virtual brain": virtual_brain,
}


@pytest.mark.parametrize("form", WRITERS)
def test_each_format_keeps_the_order_of_the_vertices(tmp_path, form):
    WRITERS[form](tmp_path / "mesh")
    vertices, triangles = read_mesh(tmp_path / "mesh")
    assert (vertices.tolist(), triangles.tolist()) == (VERTICES.tolist(), TRIANGLES.tolist())


@pytest.mark.parametrize("form", WRITERS)
def test_a_file_cut_short_is_refused(tmp_path, form):
    WRITERS[form](path := tmp_path / "mesh")
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(SpecError, match="mesh"):
        read_mesh(path)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: virtual_brain(path, TRIANGLES + 1), "seem to count from 1"),
        (lambda path: path.write_text(OBJ + "f 1 2 9\n"), "triangle 4 has the vertex 8"),
        (lambda path: path.write_text(OBJ + "v 0 nan 1\n"), "vertex 4 is not finite"),
        (lambda path: path.write_text(lines(VERTICES, "v ")), "no triangles"),
        (lambda path: path.write_text("solid cube\n"), "no mesh in a known format"),
        (lambda path: path.write_bytes(gifti().replace(b"GZipBase64", b"ExternalFile")), "another file"),
        (lambda path: path.write_bytes(gifti().replace(b'Dim0="4"', b'Dim0="400000000"')), "limit"),
    ],
    ids=range(7),
)
def test_refusals(tmp_path, write, message):
    write(tmp_path / "mesh")
    with pytest.raises(SpecError, match=re.escape(message)):
        read_mesh(tmp_path / "mesh")


def test_values_packed_within_gifti_have_the_limit_too(tmp_path, monkeypatch):
    large = gifti_of((np.zeros((10_000, 3), "f4"), "pointset"))
    (tmp_path / "mesh").write_bytes(large.replace(b'Dim0="10000"', b'Dim0="4"'))
    monkeypatch.setattr(limits, "BYTES", 100_000)
    with pytest.raises(SpecError, match="once unpacked"):
        read_mesh(tmp_path / "mesh")


def test_a_missing_package_gives_the_command(tmp_path, monkeypatch):
    (tmp_path / "mesh").write_bytes(gifti())
    monkeypatch.setitem(sys.modules, "nibabel", None)
    with pytest.raises(SpecError, match=re.escape('pip install "neural-field-sim[surfaces]"')):
        read_mesh(tmp_path / "mesh")
