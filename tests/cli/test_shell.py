"""What all commands share: statuses, messages, help, and the forms of output."""

import json
import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import typer

import nfsim
from nfsim import store
from nfsim.cli import app, destinations, schema


def commands(group=None, path=()):
    group = group or typer.main.get_command(app.make_app())
    for name, command in group.commands.items():
        yield from (
            commands(command, (*path, name)) if hasattr(command, "commands") else [((*path, name), command)]
        )


@pytest.mark.parametrize(
    ("path", "command"), list(commands()), ids=lambda value: "-".join(value) if type(value) is tuple else ""
)
def test_every_help_has_an_example_with_real_options(cli, path, command):
    ending = cli(*path, "--help")
    words = shlex.split(ending.out.partition("Example:")[2])
    assert ending.status == 0
    assert words[: len(path) + 1] == ["nfsim", *path]
    known = {flag for parameter in command.params for flag in parameter.opts}
    assert {word.partition("=")[0] for word in shlex.split(command.epilog) if word.startswith("--")} <= known


def test_version(cli):
    assert cli("--version").out == f"nfsim {nfsim.__version__}\n"


@pytest.mark.parametrize(
    ("arguments", "heavy"),
    [
        (["--help"], "numpy"),
        (["--help"], "nfsim.analyze"),
        (["analyze", "speeds", "--help"], "numpy"),
        (["run", "ring", "--set", "theta=thetta"], "numba"),
        (["run", "rign"], "numba"),
    ],
)
def test_help_and_spec_errors_import_nothing_heavy(tmp_path, arguments, heavy):
    script = "import sys; from nfsim.cli import main; main(sys.argv[1:]); print(*sys.modules)"
    ending = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True, cwd=tmp_path
    )
    loaded = set(ending.stdout.splitlines()[-1].split())
    assert "nfsim.cli" in loaded
    assert not loaded & {heavy, "scipy", "xarray", "matplotlib"}


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (nfsim.UsageError("[red]as typed[/] \x1b[2J"), 2, "[red]as typed[/] \ufffd[2J"),
        (nfsim.ComputationError("it blew up"), 1, "it blew up"),
        (KeyboardInterrupt("kept so far"), 130, "kept so far"),
        (MemoryError(), 1, "Out of memory"),
        (ZeroDivisionError("oops"), 1, "--debug shows where"),
    ],
)
def test_an_error_is_a_status_and_a_message(cli, monkeypatch, error, status, message):
    def fail():
        raise error

    monkeypatch.setattr(schema, "schema_text", fail)
    ending = cli("schema")
    assert (ending.status, ending.out) == (status, "")
    assert message in ending.err
    assert "Traceback" not in ending.err
    assert status == 130 or "Traceback" in cli("schema", "--debug").err


def test_sigterm_is_an_interrupt(cli, monkeypatch):
    monkeypatch.setattr(schema, "schema_text", lambda: signal.raise_signal(signal.SIGTERM))
    assert cli("schema").status == 130


def test_bad_usage_is_status_2(cli):
    for arguments in (
        ["rnu"],
        ["run"],
        ["run", "ring", "--jsno"],
        ["run", "ring", "--json", "--csv"],
        ["show", "gone.h5"],
    ):
        ending = cli(*arguments)
        assert (ending.status, ending.out) == (2, "")


@pytest.mark.parametrize("plain", [False, True])
def test_no_color(plain):
    pty = pytest.importorskip("pty", reason="needs POSIX's pseudo-terminals", exc_type=ImportError)
    environment = {"PATH": os.environ["PATH"], "TERM": "xterm"} | ({"NO_COLOR": "1"} if plain else {})
    reader, terminal = pty.openpty()
    subprocess.run([sys.executable, "-m", "nfsim", "show", "gone.h5"], stderr=terminal, env=environment)
    message = os.read(reader, 1000)
    os.close(reader), os.close(terminal)
    assert b"no such file" in message
    assert (b"\x1b[31m" in message) != plain


def test_completion_offers_bundled_names(cli, monkeypatch):
    for name, value in {
        "_NFSIM_COMPLETE": "complete_bash",
        "COMP_WORDS": "nfsim run wag",
        "COMP_CWORD": "2",
    }.items():
        monkeypatch.setenv(name, value)
    assert "wagon-wheel" in cli().out.split()


def test_default_names_tell_options_apart():
    assert destinations.output_path(None, "parks/fig3c", "speeds", {"set": {}, "grid": None}) == Path(
        "runs/parks-fig3c-speeds.h5"
    )
    assert destinations.output_path(None, "../..", "").parent == Path("runs")
    names = [
        destinations.output_path(None, "a", "", changes)
        for changes in ({"b": 0}, {"b": 1, "c": 2}, {"c": 2, "b": 1}, {})
    ]
    assert names[1] == names[2]
    assert len(set(names)) == 3


def test_show_prints_a_table_in_three_forms(cli):
    rows = [
        {"params": {"tau": 1.0}, "kind": "[bold]=1", "growth": np.nan},
        {"params": {"tau": 2.0}, "kind": "=1", "growth": 1 / 3},
    ]
    store.write(store.table("speeds", "a: 1\n", rows), "a.h5")
    assert cli("show", "a.h5", "--csv").out == f"params.tau,kind,growth\n1.0,[bold]=1,\n2.0,'=1,{1 / 3}\n"
    shown = cli("show", "a.h5", "--json").json
    assert (shown["kind"], shown["spec"], shown["rows"]) == (
        "speeds",
        "a: 1\n",
        [rows[0] | {"growth": None}, rows[1]],
    )
    assert "[bold]=1" in cli("show", "a.h5").out
    assert cli("show", "a.h5", "--spec").out == "a: 1\n"


def test_new_writes_a_spec_that_stands_alone(cli):
    assert "wagon-wheel" in cli("new", "--json").json["configs"]
    assert cli("new", "ring").status == cli("new", "ring").status == 0
    first, _, text = Path("ring.yaml").read_text("utf-8").partition("\n")
    assert json.loads(Path(first.partition("$schema=")[2]).read_text("utf-8")) == cli("schema").json
    assert "extends" not in text
    Path("ring.yaml").rename("mine.yaml")
    assert nfsim.load("mine.yaml").tree == nfsim.load("ring").tree
    assert cli("new", "delay", "-o", "mine.yaml").status == 2
    assert Path("mine.yaml").read_text("utf-8").endswith(text)


def test_plot_reads_its_flags(cli, monkeypatch):
    seen = {}
    monkeypatch.setattr("nfsim.api.plot", lambda *files, **options: seen.update(options))
    flags = ["--y", "a, max(b, c)", "--where", "params.k=0:", "--where", "stable=true", "--window", "-5:"]
    ending = cli("plot", "d/a.h5", "b.h5", *flags, "--label", "a=$a, b$", "--set", "colorbar=false", "--json")
    assert ending.json["output"] == str(Path("d/a+b.png"))
    assert seen == {
        "y": ["a", "max(b, c)"],
        "where": {"params.k": "0:", "stable": [True]},
        "window": "-5:",
        "labels": {"a": "$a, b$"},
        "colorbar": False,
        "output": [Path("d/a+b.png")],
        "force": False,
    }
