"""One new file in a copy of the package is a whole analysis."""

import json
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import nfsim
from nfsim.analyze.shared import Analysis, Flag, register

LEAK = """
params: {tau: 2}
equations: {u': -u / tau}
time: {end: 1}
analyze: {decay: {count: 3, time-step: tau / 2}}
"""
#: Does all that a user would, in one process, and prints what came of it.
SESSION = """
import contextlib, inspect, io, json
import nfsim
from nfsim.cli import main

def cli(line):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        status = main(line.split())
    return {"status": status, "out": out.getvalue(), "err": err.getvalue()}

def picture(**options):
    (axes,) = nfsim.plot(nfsim.analyze.decay("leak.yaml", workers=1, **options)).get_axes()
    lines = [line.get_xydata().tolist() for line in axes.lines if len(line.get_xdata())]
    return {"x": axes.get_xlabel(), "y": axes.get_ylabel(), "lines": lines}

print(json.dumps({
    "help": cli("analyze decay --help"),
    "json": cli("analyze decay leak.yaml --json --plot -o decay.h5"),
    "csv": cli("analyze decay leak.yaml --count 0 --no-remark --csv --plot"),
    "grid": cli("analyze decay leak.yaml --grid tau=1,4 --workers 2 --json"),
    "bad": cli("analyze decay leak.yaml --time-step -1"),
    "unknown": cli("analyze decay leak.yaml --set analyze.decay.cuont=1"),
    "schema": cli("schema"),
    "names": nfsim.analyze.__all__,
    "signature": str(inspect.signature(nfsim.analyze.decay)),
    "doc": nfsim.analyze.decay.__doc__,
    "python": nfsim.analyze.decay("leak.yaml", time_step=2)["size"].values.tolist(),
    "curves": picture(grid="tau=1,4"),
    "one row a point": picture(grid="tau=1,2,4", count=1),
}))
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("newcomer")
    # The default way to copy aborts under Wine 8.
    shutil.copytree(Path(nfsim.__file__).parent, folder / "nfsim", copy_function=shutil.copyfile)
    shutil.copy(Path(__file__).with_name("example_analysis.py"), folder / "nfsim/analyze/decay.py")
    (folder / "leak.yaml").write_text(LEAK)
    return folder


@pytest.fixture(scope="module")
def session(folder):
    environment = os.environ | {"PYTHONPATH": str(folder)}
    done = subprocess.run(
        [sys.executable, "-c", SESSION], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_it_has_a_command_with_help(session):
    words = " ".join(session["help"]["out"].split())
    assert "List what is left of a unit disturbance" in words
    assert "--time-step DT The time between them. Default: 0.25." in words
    assert "--remark / --no-remark" in words
    assert "Example: nfsim analyze decay leak.yaml --count 3" in words


def test_it_takes_stored_options_and_writes_json_a_file_and_a_picture(session, folder):
    rows = json.loads(session["json"]["out"])["rows"]
    assert rows == [{"time": t, "size": pytest.approx(math.exp(-t / 2))} for t in (0, 1, 2)]
    assert "The half-life is 1.39." in session["json"]["err"]
    stored = nfsim.read(folder / "decay.h5")
    assert (stored.attrs["kind"], stored.time.values.tolist()) == ("decay", [0, 1, 2])
    assert (folder / "decay.png").read_bytes().startswith(b"\x89PNG")


def test_an_empty_table_has_its_columns_and_a_picture(session):
    assert (session["csv"]["status"], session["csv"]["out"].split()) == (0, ["time,size"])
    assert "half-life" not in session["csv"]["err"]


def test_expressions_follow_the_grid_in_other_processes(session):
    rows = json.loads(session["grid"]["out"])["rows"]
    found = [(row["params"]["tau"], row["time"]) for row in rows]
    assert found == [(1, 0), (1, 0.5), (1, 1), (4, 0), (4, 2), (4, 4)]


def test_bad_options_are_refused_by_name(session):
    assert session["bad"]["status"] == session["unknown"]["status"] == 2
    assert "--time-step takes a positive number, not -1" in session["bad"]["err"]
    assert "decay has no option 'cuont'; did you mean 'count'?" in session["unknown"]["err"]


def test_it_has_a_python_function_and_a_section_of_the_schema(session):
    assert "decay" in session["names"]
    assert "count: int | str | None = 20, time_step: float | str | None = 0.25" in session["signature"]
    assert "How many times to list. Default: 20." in session["doc"]
    assert session["python"] == pytest.approx([1, math.exp(-1), math.exp(-2)])
    assert "Options of nfsim analyze decay." in session["schema"]["out"]


def test_the_default_picture_draws_the_second_column_against_the_first_or_else_the_grid(session):
    curves = session["curves"]
    assert "time" in curves["x"] and "size" in curves["y"]
    assert [line[-1] for line in curves["lines"]] == [pytest.approx([t, math.exp(-1)]) for t in (1, 4)]
    assert session["one row a point"]["lines"] == [[[1, 0], [2, 0], [4, 0]]]


@pytest.mark.parametrize("name", ["json", "output", "find"])
def test_an_option_cannot_take_a_name_that_is_in_use(name):
    with pytest.raises(TypeError, match=f"cannot have an option called '{name}'"):
        register(type("Clash", (Analysis,), {name: Flag("Anything.")}))
