"""What other programs, and a checksum, make of a result's file."""

import json
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st

from nfsim import store
from nfsim.cli import main
from nfsim.errors import UsageError
from nfsim.plot.layout import read_source
from nfsim.store import Array, Result, reading

STORED = Path(__file__).parents[1] / "cli" / "format1"
QUICK = ("entrainment",)
KINDS = [
    path.stem if path.stem in QUICK else pytest.param(path.stem, marks=pytest.mark.slow)
    for path in sorted(STORED.glob("*.h5"))
]


@pytest.mark.skipif(not hasattr(xarray, "open_datatree"), reason="xarray is too old to have trees")
@pytest.mark.parametrize("name", KINDS)
def test_every_kind_opens_as_a_tree_and_keeps_its_paths(tmp_path, name):
    old = store.read(STORED / f"{name}.h5")
    store.write(old, path := tmp_path / "a.h5")
    new = store.read(path)
    with xarray.open_datatree(path) as tree:
        for group, arrays in {"/": old.arrays, **old.groups}.items():
            again = new.groups.get(group, new.arrays)
            assert [(n, a.dims) for n, a in again.items()] == [(n, a.dims) for n, a in arrays.items()]
            shown = {**tree.coords, **tree[group].to_dataset(inherit=False).variables}
            for key, array in arrays.items():
                if array.values.dtype.kind == "f":
                    np.testing.assert_array_equal(shown[key].values, array.values)
    with h5py.File(STORED / f"{name}.h5") as before, h5py.File(path) as after:

        def compare(key, item):
            if isinstance(item, h5py.Dataset) and b"not a netCDF variable" not in item.attrs.get("NAME", b""):
                np.testing.assert_array_equal(after[key][()], item[()], strict=True)
                for attribute in item.attrs.keys() & {"role", "lo", "ended", "dtype"}:
                    np.testing.assert_array_equal(
                        after[key].attrs[attribute], item.attrs[attribute], strict=True
                    )

        before.visititems(compare)


@pytest.mark.skipif(not hasattr(xarray, "open_datatree"), reason="xarray is too old to have trees")
def test_a_tree_is_indexed_by_the_run_s_times_and_by_a_group_s_own(tmp_path):
    store.write(run := store.read(STORED / "run.h5"), tmp_path / "a.h5")
    last, own = run.arrays["u1"].values[-1], run.groups["restart"]["t"].values
    with xarray.open_datatree(tmp_path / "a.h5") as tree:
        np.testing.assert_array_equal(tree.isel(t=-1).u1, last)
        np.testing.assert_array_equal(tree["restart"].u1.sel(restart_t=0), last)
    np.testing.assert_array_equal(xarray.load_dataset(tmp_path / "a.h5", group="restart").t, own)


SAMPLE = Result(
    "table",
    "time: {end: 2}\n",
    {
        "u": Array(("t", "x"), np.arange(12.0).reshape(4, 3).T),
        "speed": Array((), np.array(0.5)),
        "stable": Array(("t",), np.array([True, False, True])),
        "kind": Array(("t",), np.array(["front", "pulse", "bump"], object)),
    },
    {"inner": {"z": Array(("i",), np.array([1j, 2]))}},
)


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    """A file, and the places of the bytes of its numbers and texts."""
    store.write(SAMPLE, path := tmp_path_factory.mktemp("checksums") / "a.h5")
    with h5py.File(path) as file:
        spans = [
            (file[name].id.get_offset(), file[name].nbytes) for name in ("u", "speed", "stable", "inner/z")
        ]
    spans += [(path.read_bytes().index(text), len(text)) for text in (b"pulse", b"{end: 2}")]
    return path, [range(start, start + size) for start, size in spans]


@settings(max_examples=15)
@given(st.data())
def test_a_flipped_bit_is_noticed(sample, data):
    path, spans = sample
    content = bytearray(path.read_bytes())
    content[data.draw(st.sampled_from(spans).flatmap(st.sampled_from))] ^= 1 << data.draw(st.integers(0, 7))
    (flipped := path.with_name("b.h5")).write_bytes(content)
    with pytest.raises(UsageError, match="damaged"):
        store.read(flipped)


def test_a_checksum_is_what_the_manual_says(sample):
    with h5py.File(sample[0]) as file:
        assert json.loads(file["checksums"].attrs["crc32"])["/u"] == zlib.crc32(file["u"][()].tobytes())


def test_show_checks_large_arrays_too_and_an_edit_can_be_owned(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(reading, "_is_mapped", lambda item: item.name == "/u")
    store.write(Result("run", "", {"u": SAMPLE.arrays["u"]}), path := tmp_path / "a.h5")
    assert main(["show", str(path)]) == 0
    with h5py.File(path, "a") as file:
        file["u"][2, 3] += 1e-15 * 11
    assert store.read(path).kind == "run"
    assert main(["show", str(path)]) == 2 and "'u' has changed" in capsys.readouterr().err
    with h5py.File(path, "a") as file:
        del file["checksums"]
    assert main(["show", str(path)]) == 0


def test_a_large_damaged_state_starts_no_run_and_is_not_drawn(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(reading, "_is_mapped", lambda item: item.name == "/restart/u1")
    store.write(store.read(STORED / "run.h5"), path := tmp_path / "a.h5")
    with h5py.File(path, "a") as file:
        file["restart/u1"][-1, 0] += 1
    assert main(["run", str(path), "--set", f"start.file={path}", "-o", str(tmp_path / "b.h5")]) == 2
    assert "'restart/u1' has changed" in capsys.readouterr().err
    with pytest.raises(UsageError, match="has changed"):
        read_source(path)
