"""Reuse, shards, damage and time limits, on plain functions."""

import contextlib
import errno
import io
import os
import shutil
import time

import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st

from nfsim import store
from nfsim.errors import ComputationError, UsageError
from nfsim.store import Array
from nfsim.sweeps import PointResult, Study, SweepPoint, run_study, series
from nfsim.sweeps.archive import journal_folder
from nfsim.sweeps.executor import in_process
from nfsim.sweeps.grid import Shard
from nfsim.sweeps.journal import Journal, JournalReader
from nfsim.sweeps.pool import ProcessPool


def study(a=(1.0, 2.0, 3.0), repeats=None, identity="model", constants=None, **axes):
    return Study(identity, {"a": a, **axes}, ("y",), repeats, constants or {})


def plain(point):
    return PointResult([10 * point.settings["a"] + point.repeat])


def go(study, output, function=plain, executor=in_process, **options):
    return run_study(study, function, output, lambda _: executor, **options)


def counts(summary):
    return summary.computed, summary.reused, summary.failed, summary.pending


@pytest.fixture
def output(tmp_path):
    return tmp_path / "out [1].h5"


def test_only_what_is_missing_is_computed(output):
    assert counts(go(study(series(0, 1, 11)), output)) == (11, 0, 0, 0)
    assert counts(go(study(series(0, 1, 11)), output)) == (0, 11, 0, 0)
    assert counts(go(study(series(0, 2, 21)), output)) == (10, 11, 0, 0)
    assert counts(go(study(series(0, 2, 41)), output)) == (20, 21, 0, 0)
    assert counts(go(study(series(0, 2, 41), repeats=3), output)) == (82, 41, 0, 0)
    data = xarray.load_dataset(output)
    assert data.y.dims == ("a", "repeat")
    np.testing.assert_array_equal(data.y, 10 * data.a + data["repeat"])
    assert (data.point_status == 1).all() and data.status == "complete"


def test_a_constant_may_become_an_axis_and_back(output):
    def product(point):
        return PointResult([point.settings["a"] * point.settings.get("b", 5)])

    go(study(constants={"b": 5}), output, product)
    assert counts(go(study(b=(4.0, 5.0)), output, product)) == (3, 3, 0, 0)
    with pytest.raises(UsageError, match="holds a sweep over b"):
        go(study(constants={"b": 4}), output, product)
    assert counts(go(study(constants={"b": 4}), output, product, force=True)) == (0, 3, 0, 0)
    assert list(xarray.load_dataset(output).y) == [4, 8, 12]


@pytest.mark.parametrize("changed", [{"identity": "other", "constants": {"b": 1}}, {"constants": {"b": 2}}])
def test_a_changed_model_reuses_nothing_and_replaces_nothing_unasked(output, changed):
    go(study(constants={"b": 1}), output)
    before = output.read_bytes()
    with pytest.raises(UsageError, match="--force"):
        go(study(**changed), output)
    assert output.read_bytes() == before
    assert counts(go(study(**changed), output, lambda _: PointResult([0.0]), force=True)) == (3, 0, 0, 0)
    assert list(xarray.load_dataset(output).y) == [0, 0, 0]


def varied(point):
    """Times that begin alike, positions that differ, a note, and a failure."""
    n = int(point.settings["a"])
    if n == 2:
        return PointResult(failure="it blew up")
    t, x = np.arange(n + 1.0), np.linspace(0, 1, n + 2)
    arrays = {"t": Array(("t",), t), "x": Array(("x",), x), "u": Array(("t", "x"), np.outer(t, x))}
    return PointResult([n / 3], arrays, ["odd"] if n % 2 else [])


def test_saved_arrays_are_labelled_and_padded(output):
    summary = go(study(), output, varied)
    assert summary.failures == ((SweepPoint({"a": 2}, 0), "it blew up"),)
    assert summary.notes == ("2 of 3 points: odd",)
    data = xarray.load_dataset(output)
    assert (data.u.dims, data.x.dims) == (("a", "t", "x_index"), ("a", "x_index"))
    expected = (data.x * data.t).where(data.t <= data.a).transpose(*data.u.dims)
    np.testing.assert_array_equal(data.u, expected)
    assert list(data.point_status) == [1, 2, 1] and int(data.u.count()) == 2 * 3 + 4 * 5


def test_the_file_alone_is_enough_and_narrowing_loses_nothing(output, tmp_path):
    go(study(), output, varied)
    shutil.rmtree(journal_folder(output))
    narrowed = go(study((3.0, 4.0)), output, varied)
    assert counts(narrowed) == (1, 1, 0, 0) and "2 earlier points" in narrowed.notes[-1]
    assert counts(go(study((1.0, 2.0, 3.0, 4.0)), output, varied)) == (0, 4, 1, 0)
    go(study((1.0, 2.0, 3.0, 4.0)), tmp_path / "fresh.h5", varied)
    xarray.testing.assert_equal(xarray.load_dataset(output), xarray.load_dataset(tmp_path / "fresh.h5"))
    assert store.read(output).notes == store.read(tmp_path / "fresh.h5").notes


def test_a_point_that_kills_workers_fails_alone_and_is_tried_next_time(output):
    summary = go(
        study(), output, lambda p: os._exit(9) if p.settings["a"] == 2 else PointResult([1.0]), ProcessPool(1)
    )
    assert counts(summary) == (3, 0, 1, 0) and "died twice" in summary.failures[0][1]
    shutil.rmtree(journal_folder(output))
    assert counts(go(study(), output)) == (1, 2, 0, 0)


def test_shards_divide_the_work(output):
    whole = study(series(1, 10, 10))
    assert counts(go(whole, output, shard=Shard(2, 3))) == (3, 0, 0, 7)
    data = xarray.load_dataset(output)
    assert data.status == "partial" and list(data.a[data.y.notnull()]) == [2, 5, 8]
    assert counts(go(whole, output, shard=Shard(1, 3))) == (4, 3, 0, 3)
    assert counts(go(whole, output, shard=Shard(3, 3))) == (3, 7, 0, 0)


def test_a_shard_that_loses_the_race_to_rename_publishes_again(output, monkeypatch):
    write, overtaken = store.Claim.write, []

    def overtake(claim, result, rule):
        if result.arrays["point_status"].values.any() and not overtaken:
            overtaken.append(True)
            go(study(), output, shard=Shard(2, 2))
        return write(claim, result, rule)

    monkeypatch.setattr(store.Claim, "write", overtake)
    go(study(), output, shard=Shard(1, 2))
    assert overtaken and list(xarray.load_dataset(output).y) == [10, 20, 30]


def test_a_second_copy_works_from_the_other_end_and_the_first_skips_its_points(output):
    order = []

    def second(point):
        order.append(point.settings["a"])
        return plain(point)

    def first(point):
        go(study(), output, second)
        time.sleep(0.3)
        return plain(point)

    assert go(study(), output, first).computed == 1
    assert order == [3, 2, 1]


@settings(max_examples=60)
@given(st.integers(0, 400), st.sampled_from([b"", bytes(64), b"\xff" * 64]))
def test_a_torn_journal_gives_exactly_its_whole_points(tmp_path_factory, cut, tail):
    journal, ends = Journal(tmp_path_factory.mktemp("torn"), study()), []
    for a in (1.0, 2.0, 3.0):
        journal.append(SweepPoint({"a": a}, 0), PointResult([a], {"t": Array(("t",), np.full(3, a))}))
        ends.append(journal.path.stat().st_size)
    journal.seal()
    whole = journal.path.read_bytes()
    journal.path.write_bytes(whole[:cut] + tail)
    found = [record.arrays["t"].values[0] for _, _, record in JournalReader(journal.path).new_points()]
    assert found == [1, 2, 3][: sum(end <= cut for end in ends)]


def test_a_flipped_bit_is_computed_again_and_never_read(output):
    go(study(), output)
    output.unlink()
    (path,) = journal_folder(output).glob("*.points")
    path.write_bytes(path.read_bytes().replace(b"[30.0]", b"[31.0]"))
    assert counts(go(study(), output)) == (1, 2, 0, 0)
    assert list(xarray.load_dataset(output).y) == [10, 20, 30]


def test_a_disk_that_fills_in_mid_frame(output, monkeypatch):
    write = Journal._write

    def fill(file, entry, blob=b""):
        if entry is None or (entry and entry[0]["a"] == 3):
            file.write(b"\x20\0\0\0\0")
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write(file, entry, blob)

    with monkeypatch.context() as patch, pytest.raises(ComputationError, match=r"No space left.*are kept"):
        patch.setattr(Journal, "_write", staticmethod(fill))
        go(study(), output)
    assert list(xarray.load_dataset(output).point_status) == [1, 1, 0]
    assert counts(go(study(), output)) == (1, 2, 0, 0)


@pytest.mark.parametrize("refused", [1, 3], ids=["its-heading", "a-point"])
def test_a_torn_write_hides_no_later_point(tmp_path, monkeypatch, refused):
    class Failing(io.FileIO):
        writes = 0

        def write(self, data):
            self.writes += 1
            if self.writes == refused:
                super().write(data[:10])
                raise OSError(errno.EIO, os.strerror(errno.EIO))
            return super().write(data)

    journal, stored = Journal(tmp_path, study()), []
    with monkeypatch.context() as patch:
        patch.setattr(type(tmp_path), "open", lambda path, *_, **__: Failing(path, "x"))
        for a in (1.0, 2.0, 3.0):
            with contextlib.suppress(OSError):
                journal.append(SweepPoint({"a": a}, 0), PointResult([a]))
                stored.append(a)
    journal.seal()
    found = [point.settings["a"] for _, point, _ in JournalReader(journal.path).new_points()]
    assert found == stored and len(stored) == 2


def test_the_order_of_the_work_changes_no_text_of_the_file(tmp_path):
    def noted(point):
        return PointResult([0.0], notes=[f"a is {point.settings['a']}"])

    def backwards(function, tasks, stop):
        return in_process(function, reversed(list(tasks)), stop)

    go(study(), tmp_path / "a.h5", noted)
    go(study(), tmp_path / "b.h5", noted, backwards)
    forward, backward = store.read(tmp_path / "a.h5"), store.read(tmp_path / "b.h5")
    assert forward.notes == backward.notes
    for points in (forward.groups["sweep_points"], backward.groups["sweep_points"]):
        assert list(points["text"].values) == ["", "a is 1.0", "a is 2.0", "a is 3.0"]
        assert list(points["notes"].values) == [1, 2, 3]


def test_an_interrupt_publishes_what_is_done(output):
    def interrupted(point):
        if point.settings["a"] == 3:
            raise KeyboardInterrupt
        return plain(point)

    with pytest.raises(KeyboardInterrupt):
        go(study(), output, interrupted)
    assert list(xarray.load_dataset(output).point_status) == [1, 1, 0]


def test_a_deadline_abandons_a_point_that_would_never_end(output):
    summary = go(study(), output, lambda _: time.sleep(1e6), ProcessPool(1), deadline=time.monotonic() + 1.5)
    assert counts(summary) == (0, 0, 0, 3)
