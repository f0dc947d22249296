"""`run`, `check` and `plot` as a user meets them, on the compiled engine."""

import math
import os
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import nfsim

GROWTH = """
params: {a: -1}
equations:
  u': a * u^2
initial: {u: 1}
time: {end: 3, dt: 0.01}
measure:
  last: final(u)
"""


@pytest.fixture
def spec(cli):
    Path("growth.yaml").write_text(GROWTH)
    return "growth.yaml"


def test_the_demo_runs_backward_and_its_picture_shows_it(cli):
    ending = cli("run", "wagon-wheel", "--plot", "--json")
    assert ending.status == 0
    assert ending.json.keys() == {"output", "measures", "errors", "steps", "seconds", "warnings"}
    assert ending.json["seconds"].keys() == {"compile", "integrate"}
    assert ending.json["measures"]["speed"] == pytest.approx(-math.pi / 6, abs=1e-4)
    assert sorted(os.listdir("runs")) == ["wagon-wheel.h5", "wagon-wheel.png"]
    with Image.open("runs/wagon-wheel.png") as picture:
        assert picture.width > 1000
    paths = nfsim.plot(ending.json["output"]).axes[1].lines
    slopes = {line.get_label(): np.polyfit(*line.get_data(), 1)[0] for line in paths}
    assert slopes == pytest.approx(
        {"centre of the bump": -math.pi / 6, "flashed stimulus": math.pi / 18}, abs=0.01
    )


def test_a_run_prints_a_table_json_or_csv(cli, spec):
    assert cli("run", spec).out.split()[-2:] == ["last", "0.25"]
    verified = cli("run", spec, "--verify", "--json").json
    assert 0.1 < abs(verified["measures"]["last"] - 0.25) / verified["errors"]["last"] < 3
    assert cli("show", "runs/growth.h5", "--json").json["errors"] == verified["errors"]
    assert cli("run", spec, "--csv").out == f"last\n{verified['measures']['last']}\n"


def test_a_stored_run_repeats_and_settings_get_files_of_their_own(cli, spec):
    first = cli("run", spec, "--set", "a=-2", "--json").json
    Path(spec).unlink()
    again = cli("run", first["output"], "-o", "again.h5", "--json").json
    assert Path(first["output"]).match("runs/growth-*")
    assert again["measures"] == first["measures"] == {"last": pytest.approx(1 / 7)}


@pytest.mark.parametrize("victim", ["out.h5", "out.png"])
def test_another_file_is_left_alone_and_nothing_is_run(cli, spec, victim):
    Path(victim).write_text("years of work")
    ending = cli("run", spec, "-o", "out.h5", "--plot")
    assert (ending.status, "--force" in ending.err) == (2, True)
    assert sorted(os.listdir()) == [spec, victim]
    assert Path(victim).read_text() == "years of work"


def test_a_blow_up_is_status_1_and_what_came_before_can_be_drawn(cli, spec):
    ending = cli("run", spec, "--set", "a=1", "-o", "a.h5", "--plot")
    assert ending.status == 1
    assert "t = 1.0" in ending.err
    assert cli("show", "a.h5", "--json").json["status"] == "failed"
    assert cli("plot", "a.h5", "--dpi", "30").status == 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (
            "plot: {veiw: tracks}",
            "growth.yaml:9: plot.veiw: unknown plot option 'veiw'; did you mean 'view'?",
        ),
        ("plot: {sweep: {xlim: 3}}", "growth.yaml:9: plot.sweep.xlim: plot option 'xlim': expected LO:HI"),
        ("track: {b: aa * u}", "growth.yaml:9: track.b: unknown name 'aa'; did you mean 'a'?"),
    ],
)
@pytest.mark.parametrize("command", ["run", "check"])
def test_a_fault_is_placed_before_anything_is_written(cli, spec, command, line, message):
    Path(spec).write_text(GROWTH + line)
    ending = cli(command, spec)
    assert (ending.status, ending.out) == (2, "")
    assert ending.err.startswith(message)
    assert os.listdir() == [spec]


def test_check_foretells_the_file(cli):
    facts = cli("check", "wagon-wheel", "--set", "time.end=300", "--json").json
    run = nfsim.run(nfsim.load("wagon-wheel", **{"time.end": 300}), output="a.h5")
    assert facts["frames"] == run.sizes["t"]
    assert facts["file_size"] == pytest.approx(os.path.getsize("a.h5"), rel=0.15)
    assert facts["params"]["c"] == math.pi / 18
    assert all(
        method in " ".join(cli("check", "wagon-wheel").out.split()) for method in facts["methods"].values()
    )


def test_check_stores_kernels(cli):
    assert cli("check", "ring", "-o", "k.h5").status == 0
    assert nfsim.read("k.h5", "transform").w.sel(k_x=1, method="nearest") == pytest.approx(math.pi)


def test_python_gives_datasets_and_exceptions_and_writes_nothing(cli, spec):
    assert nfsim.run(nfsim.load(spec, a=-3)).last == pytest.approx(0.1)
    with pytest.raises(nfsim.ComputationError):
        nfsim.run(nfsim.load(spec, a=1))
    with pytest.raises(nfsim.SpecError, match="did you mean 'a'"):
        nfsim.load(spec, aa=1)
    assert os.listdir() == [spec]
