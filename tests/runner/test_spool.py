"""A run's work through a refused write, a kill in --verify, and another run's tidying."""

import errno
import os
import time
import weakref

import numpy as np
import pytest

from nfsim import store
from nfsim.errors import NfsimError
from nfsim.runner import destination, load, run, spool
from nfsim.runner.spool import Checkpoint, Spool


def test_a_finished_run_that_finds_no_room_is_taken_up(tmp_path, monkeypatch):
    def no_room(result, draft):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(NfsimError, match=r"No space left.*--resume"):
        patch.setattr(destination, "write_draft", no_room)
        run(load("delay"), tmp_path / "a.h5")
    resumed = run(load("delay"), tmp_path / "a.h5", resume=True)
    assert resumed.notes[0] == f"resumed from t = {resumed.attrs['time_reached']:g}"
    assert store.measures(resumed)["last"] == pytest.approx(5 / 24, abs=1e-9)
    assert os.listdir(tmp_path) == ["a.h5"]


def test_the_first_run_is_stored_before_it_is_verified(tmp_path, monkeypatch):
    monkeypatch.setenv("NFSIM_CHECKPOINT_SECONDS", "0")
    output, copy = tmp_path / "a.h5", tmp_path / "at the kill.h5"

    def as_if_killed(stage, *_):
        if stage == "verifying":
            copy.write_bytes(output.read_bytes())

    whole = run(load("delay"), output, verify=True, progress=as_if_killed)
    assert store.read(copy).status == "complete" and store.measures(store.read(copy)) == store.measures(whole)
    stages = set()
    again = run(load("delay"), copy, verify=True, resume=True, progress=lambda stage, *_: stages.add(stage))
    assert stages == {"verifying"} and store.errors(again) == store.errors(whole)


def test_no_map_is_alive_when_a_spool_is_removed(tmp_path, monkeypatch):
    """Windows would refuse to remove it."""
    maps, alive, read_rows, rmtree = [], [], spool.read_rows, spool.shutil.rmtree

    def watched(*arguments):
        rows = read_rows(*arguments)
        maps.extend(weakref.ref(values) for values in rows.values() if isinstance(values, np.memmap))
        return rows

    def removing(folder, **options):
        alive.append(sum(one() is not None for one in maps))
        if not alive[-1]:
            rmtree(folder, **options)

    monkeypatch.setattr(spool, "_SMALL_BYTES", 8)
    monkeypatch.setattr(spool, "read_rows", watched)
    monkeypatch.setattr(spool.shutil, "rmtree", removing)
    result = run(load("delay"), tmp_path / "a.h5", verify=True)
    assert maps and alive[-1] == 0 and os.listdir(tmp_path) == ["a.h5"]
    assert store.measures(result)["last"] == pytest.approx(5 / 24, abs=1e-9)


@pytest.mark.parametrize(
    ("host", "is_locked", "days_idle", "stays"),
    [
        (spool.HOST, True, 2, True),
        (spool.HOST, False, 0, False),
        ("other", False, 0, True),
        ("other", False, 2, False),
    ],
    ids=["live", "dead", "elsewhere", "long-dead-elsewhere"],
)
def test_tidying_spares_a_spool_that_may_be_in_use(tmp_path, monkeypatch, host, is_locked, days_idle, stays):
    output = tmp_path / "a.h5"
    with monkeypatch.context() as patch:
        patch.setattr(spool, "HOST", host)
        theirs = Spool(output)
        theirs.append({"t": np.zeros(3)})
        theirs.save(Checkpoint({"identity": "a", "time": 1.0}, {}))
    if not is_locked:
        # So it looks from here, where locks are local to a host.
        theirs.close(keep=True)
    (folder,) = spool.spools_of(output).iterdir()
    for path in folder.iterdir():
        os.utime(path, (time.time() - days_idle * 86400,) * 2)
    doubtful = spool.remove_abandoned(output, "a", until=2.0)
    assert folder.exists() == stays and doubtful == [folder] * (stays and not is_locked)
    theirs.close(keep=True)
