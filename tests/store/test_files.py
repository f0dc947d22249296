import os
import subprocess
import sys
import time

import h5py
import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st

from nfsim import store
from nfsim.errors import NfsimError, UsageError
from nfsim.store import Array, Result


def sample(scale=1.0, **attrs):
    t, x = np.arange(3.0), np.arange(4.0)
    arrays = {
        "t": Array(("t",), t),
        "x": Array(("x",), x, {"boundary": "periodic", "lo": 0.0}),
        "V'": Array(("t", "x"), scale * np.outer(t, x)),
        "speed": Array((), np.array(0.5)),
    }
    return Result("run", "time: {end: 2}\n", arrays, {}, {"identity": "a", **attrs}, ("one", "two"))


@pytest.fixture
def path(tmp_path):
    store.write(sample(), tmp_path / "a.h5")
    return tmp_path / "a.h5"


def test_xarray_and_h5py_read_a_file_unaided(path):
    with xarray.open_dataset(path) as dataset, h5py.File(path) as file:
        assert dataset["V'"].sel(t=2, x=3) == file["V'"][2, 3] == 6
        assert dataset.speed == file["speed"][()] == 0.5
        assert (dataset.format_version, dataset.kind, dataset.status) == (1, "run", "complete")
        assert {"spec", "created", "nfsim_version", "numpy_version"} <= dataset.attrs.keys()
        xarray.testing.assert_identical(dataset, store.to_dataset(store.read(path)))


@pytest.mark.parametrize(
    "values",
    [
        np.array([True, False]),
        np.array([[1 + 2j, 3j], [4, 5]]).T,
        np.array(1j),
        np.array([2**64 - 1], np.uint64),
        np.array(["θ", ""], object),
        np.zeros((0, 3)),
        np.array([np.nan, -np.inf, 5e-324]),
    ],
)
def test_types_come_back_as_they_went(tmp_path, values):
    array = Array(tuple("ab"[: values.ndim]), values)
    store.write(Result("run", "", {}, {"outer/inner": {"v": array}}), tmp_path / "a.h5")
    back = store.read(tmp_path / "a.h5").groups["outer/inner"]["v"]
    assert (back.dims, back.values.dtype) == (array.dims, values.dtype)
    np.testing.assert_array_equal(back.values, values)


def test_attributes_and_notes_come_back(tmp_path):
    attrs = {"text": "", "flag": True, "nothing": None, "nested": {"a": [1, "b"]}, "huge": 2**70, "n": 3}
    store.write(sample(**attrs), tmp_path / "a.h5")
    back = store.read(tmp_path / "a.h5")
    assert {key: back.attrs[key] for key in attrs} == attrs
    assert back.notes == ("one", "two")


NAMES = st.text(st.characters(codec="utf-8", exclude_characters="\0"), min_size=1, max_size=8)
AWKWARD = st.sampled_from([".", "..", "/", "a/b", "%2F", "restart", "_nc4_non_coord_a", "NAME", "a "])


@settings(max_examples=40)
@given(st.lists(NAMES | AWKWARD, min_size=2, max_size=4, unique=True))
def test_any_name_stays_a_name(tmp_path_factory, names):
    path = tmp_path_factory.getbasetemp() / "names.h5"
    arrays = {name: Array((names[0],), np.array([float(i)])) for i, name in enumerate(names)}
    store.write(Result("run", "", arrays, {"restart": {"a": Array((), np.array(7.0))}}), path)
    back = store.read(path)
    assert {n: (a.dims, *a.values) for n, a in back.arrays.items()} == {
        name: ((names[0],), i) for i, name in enumerate(names)
    }
    assert list(back.groups) == ["restart"]


def test_a_large_array_is_mapped_and_outlives_its_file(tmp_path):
    values = np.arange(3e6)
    store.write(Result("run", "", {"u": Array(("i",), values)}), tmp_path / "a.h5")
    mapped = store.read(tmp_path / "a.h5").arrays["u"].values
    store.write(sample(), tmp_path / "a.h5")
    # Windows cannot replace a file that is mapped, so there an array of this size is read.
    assert isinstance(mapped, np.memmap) == (sys.platform != "win32")
    np.testing.assert_array_equal(mapped, values)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak of memory from /proc")
def test_writing_a_mapped_array_takes_little_memory(tmp_path):
    script = """
import re, numpy as np, h5netcdf
from nfsim import store
peak = lambda: int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
open("raw", "wb").truncate(160 << 20)
values = np.memmap("raw", float, "r").reshape(-1, 1024)[:, 1:]
before = peak()
store.write(store.Result("run", "", {"u": store.Array(("t", "x"), values)}), "a.h5")
print(peak() - before)
"""
    growth = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, check=True
    ).stdout
    assert int(growth) < 60_000
    (tmp_path / "a.h5").unlink()


def test_a_failed_write_leaves_the_old_file_and_no_draft(path):
    before = path.read_bytes()
    with pytest.raises(ValueError, match="along 'x'"):
        store.write(Result("run", "", {**sample().arrays, "u": Array(("x",), np.zeros(9))}), path)
    assert path.read_bytes() == before
    assert os.listdir(path.parent) == ["a.h5"]


def test_a_result_too_large_for_the_disk_is_refused(path):
    vast = np.broadcast_to(0.0, (1 << 25, 1 << 25))
    with pytest.raises(NfsimError, match=r"9\.01 PB, and the disk has .* free"):
        store.write(Result("run", "", {"u": Array(("a", "b"), vast)}), path)
    assert store.read(path).arrays["speed"].values == 0.5


def test_a_killed_writer_leaves_a_whole_file(path):
    script = """
import sys, numpy as np
from nfsim import store
for n in range(10**6):
    store.write(store.Result("run", "", {"u": store.Array(("i",), np.full(10**5, n))}), sys.argv[1])
    print(flush=True)
"""
    for pause in (0.001, 0.004, 0.011):
        with subprocess.Popen([sys.executable, "-c", script, path], stdout=subprocess.PIPE) as writer:
            writer.stdout.readline()
            time.sleep(pause)
            writer.kill()
        values = store.read(path).arrays["u"].values
        assert values.shape == (10**5,)
        assert np.ptp(values) == 0
    store.write(sample(), path)
    assert os.listdir(path.parent) == ["a.h5"]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX's symbolic links, which any user may make")
def test_a_symbolic_link_is_written_through(path):
    link = path.with_name("link.h5")
    link.symlink_to(path)
    store.write(sample(2.0), link)
    assert link.is_symlink()
    assert store.read(path).arrays["V'"].values[2, 3] == 12


def test_a_newer_format_is_refused_by_name(path):
    with h5py.File(path, "a") as file:
        file.attrs.update(format_version=2, nfsim_version="9.1")
    with pytest.raises(UsageError, match=r"format 2 by nfsim 9\.1"):
        store.read(path)


def _virtual(file, other):
    layout = h5py.VirtualLayout((3,), float)
    layout[:] = h5py.VirtualSource(other, "t", (3,))
    file.create_virtual_dataset("v", layout)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda file, other: file.__setitem__("v", h5py.ExternalLink(other, "/t")), "is a link"),
        (lambda file, other: file.__setitem__("g/v", h5py.SoftLink("/t")), "is a link"),
        (_virtual, "another file"),
        (
            lambda file, other: file.create_dataset("g/v", (3,), float, external=[(other, 0, 24)]),
            "another file",
        ),
        (lambda file, _: file.create_dataset("v", (10**6, 10**6), float, chunks=(9, 9)), "far more than"),
        (lambda file, _: file.create_dataset("v", data=np.zeros(9), compression="lzf"), "plugin"),
        (lambda file, _: file.create_dataset("v", data=np.zeros((2, 2))), "damaged"),
        (lambda file, _: file.attrs.__delitem__("kind"), "some other program"),
    ],
)
def test_a_file_pulls_in_nothing_else(path, change, message):
    other = path.with_name("other.h5")
    store.write(sample(), other)
    with h5py.File(path, "a") as file:
        change(file, str(other))
    with pytest.raises(UsageError, match=message):
        store.read(path)


def test_a_group_that_holds_itself_is_read_once(path):
    with h5py.File(path, "a") as file:
        file["g/loop"] = file.create_group("g")
    assert store.read(path).kind == "run"


@pytest.mark.parametrize("length", [0, 5, 100, 3000])
def test_a_cut_file_is_refused(path, length):
    path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(UsageError, match=r"a\.h5"):
        store.read(path)


def test_a_corrupt_heap_is_refused_and_never_looped_on(path):
    """With its first object's header zeroed, the HDF5 library would step through a heap by 0 for ever."""
    content = bytearray(path.read_bytes())
    first = content.index(b"GCOL") + 16
    content[first : first + 16] = bytes(16)
    path.write_bytes(content)
    done = subprocess.run([sys.executable, "-m", "nfsim", "show", path], capture_output=True, timeout=120)
    assert done.returncode == 2
    assert b"a.h5: the file is damaged" in done.stderr


def test_only_the_same_result_is_replaced_unasked(path):
    thesis = path.with_name("thesis.tex")
    thesis.write_text("years of work")
    store.check_output(path, "run", "a", False)
    store.check_output(path.parent / "new" / "b.h5", "run", "a", False)
    for place, kind, identity in ((path, "run", "b"), (path, "sweep", "a"), (thesis, "run", "a")):
        with pytest.raises(UsageError, match="--force"):
            store.check_output(place, kind, identity, False)
        store.check_output(place, kind, identity, True)


def test_force_does_not_replace_what_is_not_a_file(path):
    for place, cause in ((path.parent, "a folder"), (path / "b.h5", "not a folder")):
        with pytest.raises(UsageError, match=cause):
            store.check_output(place, "run", "a", True)


def test_force_does_not_replace_a_pipe(named_pipe):
    with pytest.raises(UsageError, match="regular"):
        store.check_output(named_pipe, "run", "a", True)
