"""A terminal that closes ends a command as SIGTERM does."""

import os
import signal
import subprocess
import sys

import pytest

from nfsim import store
from nfsim.cli.hangup import termination_as_interrupt

pytestmark = pytest.mark.skipif(os.name != "posix", reason="SIGHUP and terminals need POSIX")


@pytest.fixture
def sighup():
    previous = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    yield signal.SIGHUP
    signal.signal(signal.SIGHUP, previous)


def test_a_burst_of_signals_is_one_interrupt(sighup):
    with termination_as_interrupt():
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(sighup)
        signal.raise_signal(sighup)
        signal.raise_signal(signal.SIGTERM)
    assert signal.getsignal(sighup) is signal.SIG_DFL


def test_nohup_is_respected(sighup):
    signal.signal(sighup, signal.SIG_IGN)
    with termination_as_interrupt():
        assert signal.getsignal(sighup) is signal.SIG_IGN


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "sign"),
    [
        (
            ["run", "delay", "--set", "time.end=1e7", "--set", "time.dt=0.1", "--set", "tau=0.5"],
            b"integrating",
        ),
        (["sweep", "delay", "--grid", "tau=0.5:1:5000", "--workers", "1"], b"1%"),
    ],
    ids=["run", "sweep"],
)
def test_a_closed_terminal_leaves_a_partial_file(sighup, tmp_path, command, sign):
    terminal, line = os.openpty()
    arguments = [sys.executable, "-m", "nfsim", *command, "-o", tmp_path / "a.h5"]
    with subprocess.Popen(arguments, stdout=line, stderr=line, env=os.environ | {"TERM": "xterm"}) as child:
        os.close(line)
        shown = b""
        while sign not in shown:
            shown += os.read(terminal, 4096)
        os.close(terminal)
        child.send_signal(sighup)
    assert child.returncode == 130 and store.read(tmp_path / "a.h5").status == "partial"
