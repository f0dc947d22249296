"""What keeps a command's start short."""

import gc
import subprocess
import sys
import weakref

import matplotlib
import pytest
import typer

import nfsim
from nfsim import garbage
from nfsim.cli.app import make_app
from nfsim.cli.plain_values import bypass_validators

RUN = """
import sys
from nfsim.cli import main
assert main() == 0
print(*sys.modules)
"""


@pytest.mark.skipif(sys.platform == "darwin", reason="numba's own cache serves there")
def test_a_cached_run_imports_no_compiler_and_nothing_else_that_is_slow(tmp_path):
    def imported():
        command = [sys.executable, "-c", RUN, "run", "wagon-wheel", "--set", "time.end=90", "-o", "run.h5"]
        ending = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, check=True)
        return set(ending.stdout.splitlines()[-1].split())

    loaded = imported()
    if "numba" in loaded:  # the cache was empty
        loaded = imported()
    slow = {"numba", "scipy", "pydantic", "xarray", "matplotlib", "nfsim.theory", "nfsim.sweeps"}
    assert "llvmlite" in loaded and loaded & slow == set()


def parameters(command):
    yield from command.params
    for subcommand in getattr(command, "commands", {}).values():
        yield from parameters(subcommand)


def test_every_option_reads_plain_values_as_typer_does(tmp_path):
    ours, typers = (typer.main.get_command(make_app()) for _ in range(2))
    bypass_validators(ours)
    context = typers.context_class(typers)
    (tmp_path / "file").write_bytes(b"")
    texts = ["", " θ=1 ", "-", "3", "\udcff", str(tmp_path), str(tmp_path / "file"), str(tmp_path / "new")]

    def read(parameter, value):
        parameter.callback = None
        try:
            return repr(parameter.process_value(context, value))
        except Exception as error:
            return type(error), str(error)

    for our, their in zip(parameters(ours), parameters(typers), strict=True):
        several = our.multiple or our.nargs == -1
        for value in [None, *([[text, "x"] for text in texts] + [[], ()] if several else texts)]:
            assert read(our, value) == read(their, value), our.name


def test_cycles_are_still_collected_and_a_library_user_is_left_alone(cli, monkeypatch):
    callbacks = list(gc.callbacks)
    cli("--version")
    assert gc.callbacks == callbacks

    class Cycle:
        def __init__(self):
            self.itself = self

    monkeypatch.setattr(garbage.atexit, "register", lambda function: None)
    garbage.collect_less()
    try:
        old = weakref.ref(Cycle())
        gc.collect(0)  # the first collection, like each that follows an import, passes over it
        assert old() is not None
        young = weakref.ref(Cycle())
        gc.collect(0)
        assert young() is None
        gc.collect()
        assert old() is None
    finally:
        gc.callbacks[:] = callbacks


@pytest.mark.parametrize("settings", [{}, {"savefig.transparent": True}])
def test_a_png_is_what_savefig_would_write(tmp_path, settings):
    (tmp_path / "table.csv").write_text("a,b\n1,2\n3,5\n", encoding="utf-8")
    options = {"x": "a", "y": "b", "dpi": 30}
    with matplotlib.rc_context(settings):
        nfsim.plot(tmp_path / "table.csv", output=tmp_path / "ours.png", **options)
        figure = nfsim.plot(tmp_path / "table.csv", **options)
        figure.savefig(tmp_path / "theirs.png", metadata={"Software": "Drawn by nfsim"})
    assert (tmp_path / "ours.png").read_bytes() == (tmp_path / "theirs.png").read_bytes()


@pytest.mark.slow
def test_the_command_line_draws_what_python_does(tmp_path):
    command = [sys.executable, "-c", RUN, "run", "wagon-wheel", "-o", "run.h5", "--plot"]
    ending = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, check=True)
    assert "matplotlib.pyplot" not in ending.stdout.split()
    nfsim.plot(tmp_path / "run.h5", output=tmp_path / "python.png")
    assert (tmp_path / "run.png").read_bytes() == (tmp_path / "python.png").read_bytes()
