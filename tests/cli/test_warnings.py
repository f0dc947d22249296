"""A warning reaches the user by every road. Most of these tests plant one, to depend on no real check."""

import ast
import re
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import nfsim
from nfsim.analyze.shared.analysis import REGISTERED
from nfsim.runner import checks
from nfsim.warning import ResultWarning

ROOT = Path(__file__).parents[2]
PLANTED = {"code": "planted", "text": "a is large; lower it"}
SPEC = """
params: {a: 1, b: 1}
equations: {"u'": -u + a}
time: {end: 1, dt: 0.1}
measure: {last: final(u), root: sqrt(final(u) - 1)}
"""


@pytest.fixture
def spec(cli, monkeypatch):
    """It is warned of where a > 2, and its `root` is NaN where a < 1.58."""

    def check(integration, outcome):
        return [ResultWarning(**PLANTED)] if outcome.model.params["a"] > 2 else []

    monkeypatch.setattr(checks, "CHECKS", [check])
    Path("m.yaml").write_text(SPEC)
    return "m.yaml"


def test_a_run_prints_keeps_and_shows_its_warnings(cli, spec):
    assert cli("run", spec, "--json", "--strict").json["warnings"] == []
    assert cli("run", spec, "--strict").status == cli("run", spec, "--set", "a=3").status == 0
    for extra in ([], ["--resume"]):
        ended = cli("run", spec, "--set", "a=3", "-o", "r.h5", "--json", "--strict", *extra)
        assert (ended.status, ended.json["warnings"]) == (1, [PLANTED])
    assert "complete already" in ended.err
    assert cli("show", "r.h5", "--json").json["warnings"] == [PLANTED]
    assert cli("plot", "r.h5", "--dpi", "30", "--json").json["warnings"] == [PLANTED]
    assert "Warning: a is large; lower it [planted]" in cli("show", "r.h5").err


def test_python_issues_them_at_the_callers_line(spec):
    with pytest.warns(nfsim.NfsimWarning, match="a is large") as caught:
        nfsim.run(nfsim.load(spec, a=3))
        swept = nfsim.sweep(spec, grid={"a": [1, 3, 4]}, workers=1)
    assert [(one.message.code, one.filename) for one in caught] == [("planted", __file__)] * 2
    assert swept.point_warnings.values.tolist() == [0, 1, 1]
    with warnings.catch_warnings(action="error", category=nfsim.NfsimWarning):
        nfsim.run(spec)


def test_a_sweep_keeps_them_for_each_point_in_its_journal_and_in_its_file(cli, spec):
    command = ["sweep", spec, "--grid", "a=1:4:4", "--workers", "1", "-o", "s.h5", "--json", "--strict"]
    first = cli(*command)
    Path("s.h5").unlink()
    from_journal = cli(*command)
    shutil.rmtree("s.h5.journal")
    from_file = cli(*command)
    assert [ended.json["computed"] for ended in (first, from_journal, from_file)] == [4, 0, 0]
    for ended in (first, from_journal, from_file):
        assert (ended.status, ended.json["warned"], ended.json["missing"]) == (1, {"planted": 2}, {"root": 1})
        assert "Warning: 2 of 4 points, such as a=3.0: a is large; lower it [planted]" in ended.err
        assert "root is missing (NaN) at 1 of 4 points" in ended.err
    rows = cli("show", "s.h5", "--json").json["rows"]
    assert [row["point_warnings"] for row in rows] == [None, None, "planted", "planted"]
    assert cli(*command[:3], "a=1,2", *command[4:]).status == 0


def test_a_measure_may_be_called_point_warnings(cli, spec):
    Path(spec).write_text(SPEC.replace("last:", "point_warnings:"))
    cli("sweep", spec, "--grid", "a=3", "--workers", "1", "-o", "s.h5")
    shown = cli("show", "s.h5", "--json").json
    assert shown["rows"][0]["point_warnings"] == pytest.approx(3 * (1 - np.exp(-1)), rel=1e-5)
    assert shown["warnings"][0]["code"] == "planted"


def test_a_sweep_of_format_1_goes_on(cli):
    shutil.copy(Path(__file__).parent / "format1/sweep.h5", "s.h5")
    values = nfsim.read("s.h5").tau.values.tolist()
    grid = "tau=" + ",".join(map(str, [*values, 0.123]))
    ended = cli("sweep", "s.h5", "--grid", grid, "--workers", "1", "--json").json
    assert (ended["computed"], ended["reused"]) == (1, len(values))


def marks(figure):
    return {line.get_label(): line.get_xydata().tolist() for line in figure.axes[0].lines}


@pytest.mark.filterwarnings("ignore::nfsim.NfsimWarning")
def test_pictures_mark_the_points_with_a_warning_or_no_value(spec):
    swept = nfsim.sweep(spec, grid={"a": [1, 2, 3], "b": [5, 6]}, repeats=2, workers=1)
    swept["root"][1, 0, 0] = np.nan
    for options in ({"variable": "root"}, {"x": "a", "y": "root"}):
        found = marks(nfsim.plot(swept, **options))
        assert [x for x, _ in found["warning planted (4 of 12 runs)"]] == [3]
        assert [x for x, _ in found["no value (5 of 12 runs)"]] == [1, 2]
    found = marks(nfsim.plot(swept, variable="root", mark="heatmap"))
    assert found["warning planted (4 of 12 runs)"] == [[3, 5], [3, 6]]
    assert found["no value (5 of 12 runs)"] == [[1, 5], [1, 6], [2, 5]]
    histogram = nfsim.plot(swept, variable="root", mark="histogram")
    assert "no value (5 of 12 runs)" in marks(histogram)
    assert sum(bar.get_height() for bar in histogram.axes[0].patches) == 7
    assert len(nfsim.plot(swept, mark="histogram").axes) == 2


def test_an_analysis_says_at_which_points(cli, monkeypatch):
    import nfsim.analyze

    find = REGISTERED["spectrum"].find

    def planted(self):
        late = self.spec.params["tau"].tree.value > 1
        return replace(find(self), warnings=[ResultWarning(**PLANTED)] if late else [])

    monkeypatch.setattr(REGISTERED["spectrum"], "find", planted)
    command = ["analyze", "spectrum", "delay", "--count", "1", "--workers", "1", "--json", "--strict"]
    assert cli(*command, "--set", "tau=0.5").status == 0
    ended = cli(*command, "--grid", "tau=0.5,2,3")
    text = "2 of 3 points (tau = 2; tau = 3), the first: a is large; lower it"
    assert (ended.status, ended.json["warnings"]) == (1, [{"code": "planted", "text": text}])
    assert cli("show", ended.json["output"], "--json").json["warnings"] == ended.json["warnings"]
    with pytest.warns(nfsim.NfsimWarning, match="a is large"):
        nfsim.analyze.spectrum(nfsim.load("delay", tau=2), count=1)


def test_the_manual_lists_every_code():
    codes = set()
    for path in (ROOT / "nfsim").rglob("*.py"):
        text = path.read_text("utf-8")
        if "ResultWarning(" not in text:
            continue
        tree = ast.parse(text)
        named = {
            ast.unparse(node.targets[0]): node.value for node in tree.body if isinstance(node, ast.Assign)
        }
        for call in ast.walk(tree):
            if isinstance(call, ast.Call) and ast.unparse(call.func) == "ResultWarning":
                given = call.args[:1] or [word.value for word in call.keywords if word.arg == "code"]
                code = named.get(ast.unparse(given[0]), given[0])
                if isinstance(code, ast.Constant):
                    codes.add(code.value)
    listed = set(re.findall(r"^\| `([a-z0-9-]+)` \|", (ROOT / "docs/warnings.md").read_text("utf-8"), re.M))
    assert codes <= listed
