import bz2
import gzip
import io
import pickle
import re
import zipfile
from importlib.util import find_spec
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
import xarray as xr

from nfsim.errors import SpecError
from nfsim.files import limits
from nfsim.files.meshes import read_mesh
from nfsim.spec import load, override
from nfsim.spec.data import reading
from nfsim.spec.data.netcdf import read_array

W = np.array([[0, -1.25, 0.5], [0.75, 0, -7]])
X, Y = [0, 0.5, 2], [3, -1, 4]


@pytest.fixture
def in_this_process(monkeypatch):
    """A process for each file would take most of these tests' time."""
    monkeypatch.setattr(reading, "read_in_subprocess", read_array)


def spec(entry):
    return load({"equations": {"u'": "0"}, "time": {"end": 1}, "data": {"d": entry}})


def read(path, **options):
    return spec({"array": path, **options}).data["d"].values


def text(values):
    return "\n".join(" ".join(map(str, row)) for row in values).encode()


def matlab_73(path, **variables):
    """As MATLAB lays it out: after a header of 512 bytes, with columns first."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            if scipy.sparse.issparse(values):
                item = file.create_group(name)
                item["data"], item["ir"] = values.data, values.indices.astype("u8")
                item["jc"], item.attrs["MATLAB_sparse"] = (
                    values.indptr.astype("u8"),
                    np.uint64(values.shape[0]),
                )
            else:
                item = file.create_dataset(name, data=np.atleast_2d(values).T)
            item.attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("title", data=[[65], [66]], dtype="u2").attrs["MATLAB_class"] = np.bytes_("char")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def archive(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in members.items():
            file.writestr(name, content)


def workbook(path):
    book = openpyxl.Workbook()
    book.active.append([1, 2])
    sheet = book.create_sheet("W")
    for row in (["Weights"], [], [None, "V1", "V2", "MT"], ["LGN", *W[0]], ["SC", *W[1]]):
        sheet.append(row)
    book.save(path)


SPARSE = scipy.sparse.csc_array(W)
BRAIN = {"c/weights.txt.bz2": bz2.compress(text(W)), "c/tract_lengths.txt": text(2 * W), "c/info.txt": b"mm"}
LABELLED = xr.DataArray(W, {"to": ["a", "b"], "of": ["a", "b", "c"]}, ("to", "of"), "W")
FILES = {
    "w.txt.gz": (lambda path: path.write_bytes(gzip.compress(text(W))), {}),
    "w.xlsx": (workbook, {"sheet": "W"}),
    "w.npy": (lambda path: np.save(path, np.asfortranarray(W, ">f4")), {}),
    "one.npz": (lambda path: np.savez_compressed(path, W), {}),
    "w.npz": (lambda path: np.savez(path, W=W, names=np.array([{}])), {"variable": "W"}),
    "sparse.npz": (lambda path: scipy.sparse.save_npz(path, SPARSE), {}),
    "v4.mat": (lambda path: scipy.io.savemat(path, {"W": W}, format="4"), {}),
    "v7.mat": (lambda path: scipy.io.savemat(path, {"W": W, "s": "text"}, do_compression=True), {}),
    "sparse.mat": (lambda path: scipy.io.savemat(path, {"W": SPARSE}), {}),
    "struct.mat": (lambda path: scipy.io.savemat(path, {"sc": {"W": W, "L": 2 * W}}), {"variable": "sc.W"}),
    "v73.mat": (lambda path: matlab_73(path, W=W), {}),
    "sparse73.mat": (lambda path: matlab_73(path, W=SPARSE), {}),
    "w.nc": (lambda path: LABELLED.to_netcdf(path, engine="h5netcdf"), {}),
    "classic.nc": (lambda path: LABELLED.to_netcdf(path, engine="scipy"), {}),
    "brain.zip": (lambda path: archive(path, BRAIN), {"variable": "weights"}),
}


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_the_matrix_the_right_way_round(tmp_path, name, in_this_process):
    write, options = FILES[name]
    write(path := tmp_path / name)
    assert read(path, **options).tolist() == W.tolist()
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(SpecError, match=re.escape(name)):
        read(path, **options)


@pytest.mark.slow
def test_matlab_is_read_in_a_process_of_its_own(tmp_path):
    scipy.io.savemat(tmp_path / "w.mat", {"W": W})
    assert read(tmp_path / "w.mat").tolist() == W.tolist()


def test_values_on_a_surface(tmp_path):
    nibabel = pytest.importorskip("nibabel")
    from nibabel.gifti import GiftiDataArray, GiftiImage

    thickness = np.array([2.5, 1, 3.25], "f4")
    nibabel.freesurfer.write_morph_data(tmp_path / "lh.thickness", thickness)
    nibabel.save(nibabel.MGHImage(thickness[:, None, None], np.eye(4)), tmp_path / "t.mgz")
    nibabel.save(GiftiImage(darrays=[GiftiDataArray(thickness, "shape")]), tmp_path / "t.gii")
    for name in ("lh.thickness", "t.mgz", "t.gii"):
        assert read(tmp_path / name).tolist() == thickness.tolist()
    nibabel.save(GiftiImage(darrays=[GiftiDataArray(n * thickness) for n in (1, 2)]), tmp_path / "two.gii")
    assert read(tmp_path / "two.gii", variable=1).tolist() == (2 * thickness).tolist()


def test_a_column_by_its_name(tmp_path):
    (tmp_path / "regions.csv").write_text("region;tau;gain\nV1;0,5;3\nMT;2;4\n")
    assert read(tmp_path / "regions.csv", variable="tau").tolist() == [0.5, 2]


def test_the_same_formats_hold_tables(tmp_path, in_this_process):
    np.save(tmp_path / "t.npy", np.transpose([X, Y]))
    np.savez(tmp_path / "t.npz", x=X, y=Y)
    scipy.io.savemat(tmp_path / "t.mat", {"x": X, "y": Y}, oned_as="column")
    matlab_73(tmp_path / "t73.mat", x=np.c_[X], y=Y)
    book = openpyxl.Workbook()
    for row in (("x", "y"), *zip(X, Y, strict=True)):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    for name in ("t.npy", "t.xlsx", "t.npz", "t.mat", "t73.mat"):
        options = {} if name in ("t.npy", "t.xlsx") else {"coordinates": "x"}
        table = spec({"file": tmp_path / name, **options}).data["d"]
        assert (table.coordinates[0].tolist(), table.values.tolist(), table.is_array) == (X, Y, False)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a file was unpickled",)


def npy_header(shape):
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": shape})
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "write", "message"),
    [
        ("w.npy", lambda path: np.save(path, np.array([Trap()])), "pickled"),
        ("w.npz", lambda path: np.savez(path, np.array([Trap()])), "pickled"),
        ("w.pkl", lambda path: path.write_bytes(pickle.dumps(Trap())), "pickle"),
        ("w.npy", lambda path: np.save(path, [[1, np.nan]]), "the first at index (0, 1)"),
        ("w.npy", lambda path: np.save(path, [1j]), "real numbers"),
        ("w.npy", lambda path: np.save(path, []), "empty"),
        ("w.npy", lambda path: path.write_bytes(npy_header((10**6, 10**6))), "limit"),
        ("w.npz", lambda path: scipy.sparse.save_npz(path, scipy.sparse.coo_array((10**6, 10**6))), "limit"),
        ("w.mat", lambda path: scipy.io.savemat(path, {"W": scipy.sparse.csc_array((10**6, 99))}), "limit"),
        ("w.mat", lambda path: scipy.io.savemat(path, {"W": W * 1j}), "real numbers"),
        ("w.zip", lambda path: archive(path, BRAIN), "choose one, as in 'variable: weights'"),
        ("w.zip", lambda path: archive(path, {"w.txt": b"1 2\n3\n4 5"}), "w.zip: w.txt, line 2"),
    ],
    ids=range(12),
)
def test_refusals(tmp_path, name, write, message, in_this_process):
    write(tmp_path / name)
    with pytest.raises(SpecError, match=re.escape(message)):
        read(tmp_path / name)


ZEROS = b"0\n" * 100_000


@pytest.mark.parametrize(
    "write",
    [
        lambda path: archive(path, {"w.txt": ZEROS}),
        lambda path: archive(path, {"w.txt.bz2": bz2.compress(ZEROS)}),
        lambda path: path.write_bytes(gzip.compress(ZEROS)),
        lambda path: scipy.io.savemat(path, {"W": np.zeros(100_000)}, do_compression=True),
    ],
    ids=["zip", "bz2 in a zip", "gzip", "mat"],
)
def test_nothing_is_inflated_past_the_limit(tmp_path, monkeypatch, write, in_this_process):
    write(tmp_path / "w.mat")
    monkeypatch.setattr(limits, "BYTES", 100_000)
    with pytest.raises(SpecError, match="once unpacked"):
        read(tmp_path / "w.mat")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[1, 2], [3]], "row 0 has 2 numbers, but row 1 has 1"),
        ([1, "nan"], "finite numbers"),
        ([1, "g"], "not 'g'"),
        ([], "empty"),
    ],
)
def test_typed_numbers_that_are_no_array(rows, message):
    with pytest.raises(SpecError, match=message):
        read(rows)


def test_a_setting_replaces_an_array(tmp_path):
    np.save(tmp_path / "w.npy", W)
    changed = override(spec({"array": [1, 2]}), {"data.d.array": tmp_path / "w.npy"})
    assert changed.data["d"].values.tolist() == W.tolist()
    assert override(changed, {"data.d.array": "[[3], [4]]"}).data["d"].values.tolist() == [[3], [4]]


def installed(package):
    found = find_spec(package)
    if found is None:
        pytest.skip(f"{package} is not installed")
    return Path(found.submodule_search_locations[0])


@pytest.mark.slow
def test_the_connectomes_of_neurolib():
    folder = next((installed("neurolib") / "data/datasets/hcp/subjects").glob("*/structural"))
    for name, variable in (("DTI_CM.mat", "sc"), ("DTI_LEN.mat", "len")):
        np.testing.assert_array_equal(read(folder / name), scipy.io.loadmat(folder / name)[variable])


@pytest.mark.slow
def test_the_files_of_the_virtual_brain():
    folder = installed("tvb_data")
    for nodes in (66, 68, 76, 96, 192):
        with zipfile.ZipFile(path := folder / f"connectivity/connectivity_{nodes}.zip") as file:
            for variable in ("weights", "tract_lengths"):
                member = next(name for name in file.namelist() if variable in name)
                content = bz2.decompress(file.read(member)) if member.endswith("bz2") else file.read(member)
                np.testing.assert_array_equal(read(path, variable=variable), np.loadtxt(io.BytesIO(content)))
        assert read(path, variable="centres").shape == (nodes, 3)
    assert read(folder / "regionMapping/regionMapping_16k_76.txt").shape == (1, 16384)
    with pytest.raises(SpecError, match="labels: columns"):
        read(folder / "dti_pipeline_toronto/output_ConnectionCapacityMatrix.csv")
    # One face in two formats, of which the OBJ has quadrilaterals.
    for path in (folder / "surfaceData/face_8614.zip", folder / "obj/face_surface.obj"):
        assert [array.shape for array in read_mesh(path)] == [(8614, 3), (17224, 3)]


@pytest.mark.slow
def test_the_cortex_of_nilearn():
    folder = installed("nilearn") / "datasets/data/fsaverage5"
    vertices, triangles = read_mesh(folder / "sphere_left.gii.gz")
    assert len(vertices) - len(triangles) / 2 == 2  # Euler's formula
    np.testing.assert_allclose(np.linalg.norm(vertices, axis=1), 100, rtol=1e-3)
    thickness = read(folder / "thick_left.gii.gz")
    assert thickness.shape == (10242,) and 2 < np.median(thickness) < 3
