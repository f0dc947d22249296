"""A user's words and names stay text on their way through every command."""

import csv
import io
import re
from pathlib import Path
from xml.etree import ElementTree

import h5py
import pytest

import nfsim

#: Markup for Rich, a template, TeX that does not parse, XML and a spreadsheet.
WORDS = r"=[/bold] [red]a {0} %s $\oops{$ <b>&amp;"
NAME = "=[red]{0} $a_$ %s"
#: Each name is also Python's, NumPy's, xarray's or nfsim's own, or one of a result's groups or columns.
SPEC = f"""\
description: '{WORDS}'
params: {{lambda: 1, import: 0.5, row: 2}}
equations:
  restart': -lambda * restart + import
  _θ': -row * _θ
initial: {{_θ: 1}}
time: {{end: 1}}
track:
  __class__: restart + _θ
measure:
  values: final(restart)
  np: final(__class__)
plot:
  labels: {{restart: '{WORDS}', values: '{WORDS}'}}
"""


@pytest.fixture
def spec(cli):
    Path(f"{NAME}.yaml").write_text(SPEC, "utf-8")
    return f"{NAME}.yaml"


def drawn(cli, file):
    """The texts in a picture, which matplotlib leaves in an SVG as comments."""
    ending = cli("plot", file, "-o", "a.svg")
    assert ending.status == 0, ending.err
    ElementTree.parse("a.svg")
    return " ".join(re.findall(r"<!--(.*?)-->", Path("a.svg").read_text("utf-8")))


def test_through_a_run(cli, spec):
    output = cli("run", spec, "--json").json["output"]
    assert Path(output).parent == Path("runs")
    with h5py.File(output) as file:
        assert file.attrs["description"] == WORDS
        assert file["values"][()] == pytest.approx(0.5 * (1 - 0.36787944), rel=1e-5)
        assert file["restart"].shape == file["_θ"].shape == file["__class__"].shape == file["t"].shape
    assert WORDS in " ".join(cli("show", output).out.split())
    assert "[/bold] [red]a {0} %s" in drawn(cli, output)
    assert cli("run", spec, "--set", f"start={output}", "-o", f"{NAME}.h5").status == 0
    assert nfsim.read(f"{NAME}.h5")["restart"][0] == nfsim.read(output)["values"]
    assert NAME in cli("show", f"{NAME}.h5").out


def test_through_a_sweep(cli, spec):
    cli("sweep", spec, "--grid", "lambda=1,2", "--grid", "row=1,3", "--workers", 1, "-o", f"{NAME}.h5")
    rows = list(csv.DictReader(io.StringIO(cli("show", f"{NAME}.h5", "--csv").out)))
    assert [float(row["params.row"]) for row in rows] == [1, 3, 1, 3]
    assert [float(row["values"]) for row in rows] == nfsim.read(f"{NAME}.h5")[
        "values"
    ].values.ravel().tolist()
    assert "[/bold] [red]a {0} %s" in drawn(cli, f"{NAME}.h5")


def test_through_an_analysis(cli, spec):
    ending = cli("analyze", "dispersion", spec, "--grid", "row=2,3", "--workers", 1, "--json")
    assert [row["params"] for row in ending.json["rows"]] == [{"row": 2}, {"row": 3}]
    assert ending.json["rows"][0]["values"] == pytest.approx({"restart": 0.5, "_θ": 0})
    assert cli("plot", ending.json["output"], "--dpi", 30).status == 0


def test_an_error_quotes_the_file_as_it_is(cli, spec):
    ending = cli("check", spec, "--set", "time.end=1 [/bold]")
    assert ending.status == 2
    assert "[/bold]" in ending.err
    assert NAME in cli("show", spec).err


def test_a_strangers_file_cannot_drive_the_terminal(cli, spec):
    output = cli("run", spec, "--json").json["output"]
    with h5py.File(output, "a") as file:
        del file["checksums"]
        for key in ("description", "notes", "status", "created", "spec"):
            file.attrs[key] += "\x1b[2J"
    for flags in ([], ["--spec"], ["--json"], ["--csv"]):
        ending = cli("show", output, *flags)
        assert ending.out
        assert "\x1b" not in ending.out + ending.err
