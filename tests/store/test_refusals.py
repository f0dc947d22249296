"""A system that refuses a read or a write is told as such, and costs no file."""

import errno
import io
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from nfsim import store
from nfsim.store import Array, Result, reading
from nfsim.store.skeleton import Skeleton

SAMPLE = Result("run", "", {"u": Array(("i",), np.arange(5000.0))}, attrs={"identity": "a"})
DISPERSION = Path(__file__).parents[1] / "cli" / "format1" / "dispersion.h5"


@pytest.fixture
def stale(tmp_path, monkeypatch):
    """Makes the next so many handles go stale at their `read`th read."""
    store.write(SAMPLE, tmp_path / "a.h5")
    monkeypatch.setattr(reading, "_STALE_PAUSES", (0, 0, 0))

    def arrange(handles, read):
        countdowns = [read] * handles

        class Handle(io.FileIO):
            def __init__(self, path):
                super().__init__(path)
                self.left = countdowns.pop() if countdowns else float("inf")

            def readinto(self, buffer):
                self.left -= 1
                if self.left < 0:
                    raise OSError(errno.ESTALE, "Stale file handle")
                return super().readinto(buffer)

        stream = reading.CheckedStream
        monkeypatch.setattr(reading, "CheckedStream", lambda raw: stream(raw.close() or Handle(raw.name), 64))
        return countdowns

    return arrange


@pytest.mark.parametrize("read", [0, 1, 4, 9])
def test_a_stale_handle_is_opened_again(stale, tmp_path, read):
    unused = stale(2, read)
    assert store.read(tmp_path / "a.h5").arrays["u"].values[-1] == 4999 and not unused


@pytest.mark.parametrize("read", [0, 3])
def test_a_handle_that_stays_stale_is_not_called_damage(stale, tmp_path, read):
    stale(10, read)
    with pytest.raises(store.ReadRefused, match="Stale file handle") as refusal:
        store.check_output(tmp_path / "a.h5", "run", "a")
    assert "damaged" not in str(refusal.value) and "--force" not in str(refusal.value)


def test_an_interrupt_never_reaches_hdf5(tmp_path, monkeypatch):
    write, completed = Skeleton.write, []

    def interrupted(self, data):
        signal.raise_signal(signal.SIGINT)
        completed.append(write(self, data))
        return completed[-1]

    monkeypatch.setattr(Skeleton, "write", interrupted)
    with pytest.raises(KeyboardInterrupt):
        store.write(SAMPLE, tmp_path / "a.h5")
    assert len(completed) > 1 and not os.listdir(tmp_path)


@pytest.mark.skipif(os.name != "posix", reason="a limit on a file's size needs POSIX")
def test_a_write_that_is_refused_at_any_byte_leaves_the_old_file(tmp_path):
    import resource

    store.write(SAMPLE, path := tmp_path / "a.h5")
    before, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    for size in (0, 100, 3000, 20_000, len(before) - 1):
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
        try:
            with pytest.raises(store.WriteRefused, match="File too large"):
                store.write(SAMPLE, path)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == before and os.listdir(tmp_path) == ["a.h5"]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="a limit on a file's size needs POSIX")
@pytest.mark.parametrize(
    "command",
    [
        ["run", "delay", "-o", "a.h5"],
        ["analyze", "dispersion", "delay", "-o", "a.h5"],
        ["sweep", "delay", "--grid", "tau=1,0.5", "--workers", "1", "-o", "a.h5"],
        ["plot", DISPERSION, "-o", "a.png"],
    ],
    ids=lambda command: command[0],
)
def test_a_command_under_a_limit_on_size_ends_with_the_cause(tmp_path, command):
    output = tmp_path / command[-1]
    output.write_bytes(b"older")
    limited = ["sh", "-c", 'ulimit -f 8; exec "$@"', "sh", sys.executable, "-m", "nfsim", *command, "--force"]
    done = subprocess.run(limited, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1 and "File too large" in done.stderr and "Traceback" not in done.stderr
    assert output.read_bytes() == b"older" and not list(tmp_path.glob(".*"))
