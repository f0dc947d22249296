import contextlib
import importlib.util
import re

import h5py
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from nfsim.errors import SpecError
from nfsim.spec import load
from nfsim.spec.data.text import read_columns
from nfsim.spec.sections import DataSpec

X, W = [-1.5, -0.25, 0, 0.5, 1, 2], [0.125, 0.5, 1250.75, 0.75, -0.5, 0.001]
ROWS = "".join(f"{x},{w}\n" for x, w in zip(X, W, strict=True))
GERMAN = ROWS.replace(",", ";").replace(".", ",")


def read(path, call="0", **options):
    data = {"d": {"file": path, **options}}
    return load({"equations": {"u'": call}, "time": {"end": 1}, "data": data}).data["d"]


def read_text(folder, content, **options):
    (folder / "d.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read(folder / "d.csv", **options)


TABLES = {
    "bare": ROWS,
    "header": "x (mm), w (mV)\n" + ROWS,
    "title": "Kernel of cell 3, day 12\n\nx,w\n" + ROWS,
    "title with numbers": "Kernel of cell 3 of 12\n" + ROWS.replace(",", " "),
    "comments": "# x w\n" + ROWS.replace("\n", " # note\n") + "% end\n",
    "tabs": ROWS.replace(",", "\t"),
    "runs of tabs": ROWS.replace(",", "\t").replace("\t", "\t\t", 2),
    "spaces": ROWS.replace(",", "   ").replace("\n", "\n  "),
    "padded": ROWS.replace(",", " , "),
    "semicolons": "sep=;\nx;w\n" + ROWS.replace(",", ";"),
    "decimal commas": GERMAN,
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "decimal commas in quotes": re.sub(r"([^;\n]+)", r'"\1"', GERMAN).replace(";", ","),
    "thousands": GERMAN.replace("1250", "1.250"),
    "spaced thousands": GERMAN.replace("1250", "1\u202f250"),
    "empty rows": ROWS.replace("\n", "\n,\n\n"),
    "empty columns": "".join(f",{row},,\n" for row in ROWS.split()),
    "unsorted": "\n".join(ROWS.split()[3:] + ROWS.split()[:3]),
    "repeated": ROWS + ROWS,
    "pandas": ",x,w\n" + "".join(f"{n},{row}\n" for n, row in enumerate(ROWS.split())),
    "typeset": ROWS.replace("-", "−"),
    "fortran": ROWS.replace("0.001", "1.0D-03"),
    "utf-16": ROWS.replace("\n", "\r\n").encode("utf-16"),
    "mark": ROWS.encode("utf-8-sig"),
    "code page": ("x (µm),w\n" + ROWS).encode("cp1252"),
}


@pytest.mark.parametrize("form", TABLES)
def test_tables_as_people_save_them(tmp_path, form):
    samples = read_text(tmp_path, TABLES[form])
    assert (samples.coordinates[0].tolist(), samples.values.tolist()) == (X, W)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0;1,250\n1;2,500\n", "line 1: '1,250' may be 1250 or 1.25"),
        ("0;1.250\n1;2.500\n", "line 1: '1.250' may be 1.25 or 1250"),
        ("0.5;1,250\n1;2\n", "one decimal sign"),
        ("0,5;1.5\n1;2\n", "one decimal sign"),
        (GERMAN.replace(";", ","), "decimal signs"),
        ("0,NA\n" + ROWS, "line 1: '0 NA' is neither a header nor two numbers"),
        ("#N/A,1\n" + ROWS, "line 1"),
        ("x,w\n-3,?\nNA,NA\n" + ROWS, "line 2"),
        ("NA,NA\n" + ROWS, "line 1"),
        (ROWS + "3,nan\n", "line 7: 'nan' is not a finite number"),
        (ROWS + "3,1e999\n", "line 7"),
        (ROWS + "3,\n", "line 7: expected two numbers"),
        (ROWS + "Total,3\n", "line 7"),
        (ROWS + "0.5,9\n", "line 7: 0.5 has the value 9 here, but 0.75 on line 4"),
        ("0,1\n" + ROWS.replace("0,1250.75\n", ""), "labels"),
        ("".join(f"{w},{x}\n" for x, w in zip(X, W, strict=True)), "columns: [2, 1]"),
        ("0 1 2\n1 2 3\n", "3 columns"),
        ("0 1\n", "two points"),
        ("", "two columns"),
        (b"\xd0\xcf\x11\xe0", "an old spreadsheet"),
        ("\n" * 500_001, "limit"),
    ],
    ids=range(21),
)
def test_what_is_in_doubt_is_refused(tmp_path, content, message):
    with pytest.raises(SpecError, match=re.escape(message)):
        read_text(tmp_path, content)


def test_columns_are_counted_as_they_look(tmp_path):
    for text in ("Run 3, day 2\n0\t\t5\n1\t\t6\n", "Cell 3 of 12\n0\t5\t7\t7\n1\t6\t7\t7\n"):
        assert read_text(tmp_path, text, columns=[1, 2]).values.tolist() == [5, 6]


def test_a_number_in_a_title_does_not_take_the_place_of_a_position(tmp_path):
    with pytest.raises(SpecError, match="2 may be a position, or the heading of column 4"):
        read_text(tmp_path, "Run 3, day 2\n0 5 area 17\n1 6 area 17\n", columns=[1, 2])
    assert read_text(tmp_path, "t,w,100\n0,5,7\n1,6,8\n", columns=[1, 100]).values.tolist() == [7, 8]


def test_options_settle_the_doubt(tmp_path):
    assert read_text(tmp_path, "0;1,250\n1;2,500\n", decimal="comma").values.tolist() == [1.25, 2.5]
    assert read_text(tmp_path, "0;1,250\n1;2,500\n", decimal="point").values.tolist() == [1250, 2500]
    for columns in (["x", "w"], [3, 2]):
        assert read_text(tmp_path, "cell,w,x\na,5,0\nb,6,1\n", columns=columns).values.tolist() == [5, 6]


def test_a_path_is_relative_to_its_spec(tmp_path):
    (tmp_path / "w.csv").write_text(ROWS)
    (tmp_path / "m.yaml").write_text("extends: ring\ndata: {d: w.csv}")
    assert load(tmp_path / "m.yaml").data["d"].values.tolist() == W
    with pytest.raises(SpecError, match=r"did you mean 'w\.csv'"):
        read(tmp_path / "w.cvs")


def test_a_pipe_is_no_data_file(named_pipe):
    with pytest.raises(SpecError, match="no file"):
        read(named_pipe)


numbers = st.floats(-1e6, 1e6).map(lambda number: round(number, 3)) | st.floats(-1e300, 1e300)


@settings(max_examples=300)
@given(st.dictionaries(numbers, numbers, min_size=2), st.sampled_from(",;\t "), st.sampled_from(".,"))
def test_a_table_is_read_rightly_or_refused(table, delimiter, decimal):
    text = "\n".join(f"{x!r}{delimiter}{y!r}".replace(".", decimal) for x, y in table.items())
    try:
        samples = read_columns(text.encode(), DataSpec("d"))
    except SpecError as error:
        assert delimiter == decimal or re.search("may be|looks like", str(error))
    else:
        assert list(zip(samples.coordinates[0], samples.values, strict=True)) == sorted(table.items())


@settings(max_examples=300)
@given(st.text("012.,;\t \n\"'-e#x|\0"), st.sampled_from([None, ("1", "2"), ("x", "3")]))
def test_any_text_gives_finite_ascending_samples_or_an_error(text, columns):
    with contextlib.suppress(SpecError):
        samples = read_columns(text.encode(), DataSpec("d", columns=columns))
        assert np.isfinite(samples.values).all() and (np.diff(samples.coordinates[0]) > 0).all()


MOVIE = xr.DataArray(
    np.arange(18.0).reshape(2, 3, 3) / 4,
    {"t": [0, 1.5], "y": [2, 1, 0], "x": [0, 5, 6]},
    ("t", "y", "x"),
    "movie",
)


def test_zstd_is_read_or_else_named(tmp_path):
    values = np.array([1.5, 2.5, 4.0])
    # A frame of zstd with one block, which is stored as it is.
    frame = b"\x28\xb5\x2f\xfd\x20\x18" + (24 << 3 | 1).to_bytes(3, "little") + values.tobytes()
    with h5py.File(path := tmp_path / "z.nc", "w") as file:
        file["x"] = [0.0, 1.0, 2.0]
        packed = file.create_dataset(
            "g", (3,), float, chunks=(3,), compression=32015, allow_unknown_filter=True
        )
        packed.id.write_direct_chunk((0,), frame)
    if importlib.util.find_spec("hdf5plugin"):
        assert read(path, "d(t)", variable="g", coordinates=["x"]).values.tolist() == values.tolist()
    else:
        with pytest.raises(SpecError, match=r"compressed with zstd.*pip install"):
            read(path, "d(t)", variable="g", coordinates=["x"])


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
@pytest.mark.parametrize(
    "packing", [{}, {"dtype": "i2", "scale_factor": 0.25, "add_offset": 1, "_FillValue": -99}]
)
def test_netcdf(tmp_path, engine, packing):
    MOVIE.to_netcdf(path := tmp_path / "m.nc", engine=engine, encoding={"movie": packing})
    samples = read(path, "d(t, y, x)")
    assert [c.tolist() for c in samples.coordinates] == [[0, 1.5], [0, 1, 2], [0, 5, 6]]
    np.testing.assert_array_equal(samples.values, MOVIE.sortby("y"))
    with pytest.raises(SpecError, match=r"in the order \(t, y, x\)"):
        read(path, "d(t, x - t, y)")
    turned = read(path, "d(t, x, y)", coordinates=["t", "x", "y"])
    np.testing.assert_array_equal(turned.values, MOVIE.sortby("y").transpose("t", "x", "y"))


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
@pytest.mark.parametrize(
    ("dataset", "message"),
    [
        (MOVIE.where(MOVIE != 1), "1 missing or infinite values, the first at index (0, 1, 1)"),
        (MOVIE.drop_vars("x"), "needs a coordinate"),
        (MOVIE.assign_coords(x=[0, 1, 1]), "the value 1 twice"),
        (MOVIE.assign_coords(t=np.array(["2020-01-01", "2020-01-02"], "M8[ns]")), "dates"),
        (xr.Dataset({"a": MOVIE, "b": MOVIE}), "choose one"),
    ],
    ids=range(5),
)
def test_netcdf_refusals(tmp_path, engine, dataset, message):
    dataset.to_netcdf(tmp_path / "m.nc", engine=engine)
    with pytest.raises(SpecError, match=re.escape(message)):
        read(tmp_path / "m.nc")


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_a_file_cut_short(tmp_path, engine):
    MOVIE.to_netcdf(path := tmp_path / "m.nc", engine=engine)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(SpecError, match="damaged"):
        read(path)


@pytest.mark.slow
def test_a_file_on_which_hdf5_would_loop(tmp_path):
    MOVIE.to_netcdf(path := tmp_path / "m.nc", engine="h5netcdf")
    content = bytearray(path.read_bytes())
    # An object of index 0 and length 0 in the global heap, past which the library never gets.
    heap = content.index(b"GCOL")
    content[heap + 16 : heap + 32] = bytes(16)
    path.write_bytes(content)
    with pytest.raises(SpecError, match="damaged"):
        read(path)


def test_plain_hdf5_names_its_coordinates(tmp_path):
    with h5py.File(path := tmp_path / "m.h5", "w") as file:
        file["cell/x"], file["cell/w"], file["short"] = X, W, [1, 2]
        file.create_dataset("huge", (10**6, 10**6), "f8", chunks=(10, 10))
    assert read(path, variable="/cell/w", coordinates="cell/x").values.tolist() == W
    with pytest.raises(SpecError, match="shape"):
        read(path, variable="cell/w", coordinates="short")
    with pytest.raises(SpecError, match="limit"):
        read(path, variable="huge")


@pytest.mark.parametrize("way", ["link", "soft link", "virtual", "external"])
def test_no_other_file_is_read(tmp_path, way):
    with h5py.File(other := str(tmp_path / "other.h5"), "w") as file:
        file["w"] = W
    with h5py.File(path := tmp_path / "m.h5", "w") as file:
        file["x"] = X
        if way == "link":
            file["w"] = h5py.ExternalLink(other, "w")
        elif way == "soft link":
            file["there"], file["w"] = h5py.ExternalLink(other, "/"), h5py.SoftLink("/there/w")
        elif way == "virtual":
            layout = h5py.VirtualLayout((6,), "f8")
            layout[:] = h5py.VirtualSource(other, "w", (6,))
            file.create_virtual_dataset("w", layout)
        else:
            file.create_dataset("w", (6,), "u1", external=[(other, 0, 6)])
    with pytest.raises(SpecError, match=r"not followed|not read"):
        read(path, variable="w", coordinates="x")
