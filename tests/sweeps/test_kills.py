"""SIGKILL at random moments. `make test-kills` runs the long one."""

import random
import sys
import time

import numpy as np
import pytest
import xarray

import nfsim
from nfsim import store
from nfsim.sweeps.archive import journal_folder
from nfsim.sweeps.ledger import Ledger
from nfsim.sweeps.result_file import study_of

#: The exit status of a process that `kill()` has ended.
KILLED = 1 if sys.platform == "win32" else -9


@pytest.mark.parametrize("kills", [3, pytest.param(50, marks=pytest.mark.slow)])
def test_kills_lose_nothing(kills, noisy, start_sweep, finish, wait_until, tmp_path):
    chance, output = random.Random(kills), tmp_path / "s.h5"
    folder = journal_folder(output)

    def journalled():
        return sum(path.stat().st_size for path in folder.glob("*.points"))

    def drafts():
        return set(tmp_path.glob(".*draft*"))

    finished, landed, repeats = set(), 0, 0
    while landed < kills:
        # More repeats each time, so that there is always work to interrupt.
        repeats += 20
        size, old_drafts = journalled(), drafts()
        process = start_sweep(noisy, "--repeats", repeats, "--workers", 1 + landed % 2, "-o", output)
        if landed % 3 == 0:
            wait_until(lambda size=size: journalled() > size)
            time.sleep(chance.uniform(0, 0.05))
        elif landed % 3 == 1:
            wait_until(lambda old=old_drafts, p=process: drafts() - old or p.poll() is not None)
            time.sleep(chance.uniform(0, 0.01))
        else:
            time.sleep(chance.uniform(0, 2))
        process.kill()
        landed += process.wait() == KILLED
        published = xarray.load_dataset(output)
        assert published.power.notnull().equals(published.point_status == 1)
        study = study_of(store.read(output))
        wide = type(study)(study.identity, study.axes, study.measures, repeats, study.constants)
        known = set(map(tuple, np.argwhere(Ledger(folder, wide).state.reshape(wide.shape))))
        assert known >= finished | set(map(tuple, np.argwhere(published.point_status.values)))
        finished = known
    report = finish(start_sweep(noisy, "--repeats", repeats, "--workers", 1, "-o", output))
    assert (report["reused"], report["pending"]) == (len(finished), 0) and finished
    xarray.testing.assert_equal(xarray.load_dataset(output), nfsim.sweep(noisy, repeats=repeats, workers=1))
    assert not drafts()
