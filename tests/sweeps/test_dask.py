import os
import signal
import socket

import pytest
import xarray

import nfsim
from nfsim.errors import UsageError
from nfsim.sweeps.archive import journal_folder
from nfsim.sweeps.dask_cluster import DaskScheduler

pytest.importorskip("distributed")


@pytest.mark.slow
def test_a_worker_killed_midway_changes_no_bit(
    dask_cluster, noisy, reference, start_sweep, finish, wait_until, tmp_path
):
    address, _, workers = dask_cluster
    sweep = start_sweep(noisy, "--scheduler", address, "-o", "s.h5")
    # A stopped worker keeps the batches that it is given, so the sweep cannot end before the kill.
    os.kill(workers[0].pid, signal.SIGSTOP)
    wait_until(lambda: any(journal_folder(tmp_path / "s.h5").glob("*.points")))
    assert sweep.poll() is None
    workers[0].kill()
    assert finish(sweep)["computed"] == 120
    xarray.testing.assert_equal(xarray.load_dataset(tmp_path / "s.h5"), reference)


@pytest.mark.slow
def test_a_scheduler_that_dies_is_an_error_and_points_are_kept(
    dask_cluster, noisy, start_sweep, wait_until, tmp_path
):
    address, scheduler, _ = dask_cluster
    sweep = start_sweep(noisy, "--scheduler", address, "--repeats", 10_000, "--set", "save=[m]", "-o", "s.h5")
    wait_until(lambda: any(journal_folder(tmp_path / "s.h5").glob("*.points")))
    scheduler.kill()
    _, err = sweep.communicate(timeout=120)
    assert sweep.returncode == 1 and "lost the Dask scheduler" in err and "Traceback" not in err
    assert xarray.load_dataset(tmp_path / "s.h5").power.count() > 0


@pytest.mark.slow
def test_an_address_where_nothing_listens():
    with socket.socket() as closed, pytest.raises(UsageError, match="no Dask scheduler answers"):
        closed.bind(("127.0.0.1", 0))
        next(DaskScheduler(f"127.0.0.1:{closed.getsockname()[1]}", print)(abs, [(0, 1)], lambda: False))


@pytest.mark.slow
def test_a_fit_on_a_scheduler_is_the_fit_in_this_process(dask_cluster, noisy):
    def fit(**where):
        table = {"power": [0.01], "power_error": [0.001]}
        return nfsim.fit(noisy, table, free={"eps": (0, 1)}, repeats=10, starts=2, **where)

    xarray.testing.assert_equal(fit(scheduler=dask_cluster[0]), fit(workers=1))


@pytest.mark.slow
def test_an_analysis_on_a_scheduler_is_the_analysis_in_this_process(start_dask, tmp_path):
    address, _, _ = start_dask([])
    options = {"count": 2, "grid": "tau=1,2,-1"}
    remote = nfsim.analyze.spectrum("delay", scheduler=address, output=tmp_path / "a.h5", **options)
    local = nfsim.analyze.spectrum("delay", workers=1, **options)
    xarray.testing.assert_equal(remote, local)
    assert (
        "At tau = -1: Failed" in str(remote.attrs["notes"]) and remote.attrs["notes"] == local.attrs["notes"]
    )
