"""A terminal that closes ends a command as SIGTERM does."""

import os
import signal
import subprocess
import sys
import time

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


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
@pytest.mark.parametrize("seconds_left", [0, 60])
def test_an_interrupt_in_a_finaliser_is_not_lost(sighup, name, seconds_left):
    class Finalised:
        def __del__(self):
            signal.raise_signal(getattr(signal, name))

    if signal.getsignal(getattr(signal, name)) is signal.SIG_IGN:
        pytest.skip(f"these tests were started with {name} ignored")
    give_up = time.monotonic() + seconds_left
    with pytest.raises(KeyboardInterrupt), termination_as_interrupt():
        Finalised()
        while time.monotonic() < give_up:
            time.sleep(0.001)
        assert not seconds_left


def test_an_interrupt_that_a_library_turns_into_an_error_is_still_one(sighup):
    with pytest.raises(KeyboardInterrupt), termination_as_interrupt():
        try:
            signal.raise_signal(sighup)
        except KeyboardInterrupt:
            raise ImportError("initialization failed") from None


@pytest.mark.slow
def test_an_interrupt_within_exec_gives_status_130(tmp_path):
    """`dataclass` and `namedtuple` call it, so many an import does."""
    program = """
import signal, sys
from nfsim.cli import app
app._dispatch = lambda _: exec("signal.raise_signal(signal.SIGTERM)")
sys.exit(app.main())
"""
    (tmp_path / "program.py").write_text(program, encoding="utf-8")
    assert subprocess.run([sys.executable, "-m", "program"], cwd=tmp_path).returncode == 130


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
