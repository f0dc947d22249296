"""The rules of configs/figures.mk, with a stand-in for nfsim that records its calls."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.skipif(not shutil.which("make"), reason="needs POSIX's make")

STAND_IN = """#!/bin/sh
echo "$*" >> calls
for word; do case $before$word in -o?*|*.csv) echo > $word;; esac; before=$word; done
! echo "$*" | grep -qsFf failing
"""
FILES = {
    "base.yaml": "",
    "demo/model.yaml": "extends: base  # a bundled name\n",
    "demo/a.yaml": "extends: model.yaml\n",
    "b.yaml": "",
    "demo/extra.py": "",
    "demo/fig1.figure.yaml": "# not old.h5\npanels: [a.h5, {file: b.h5}, c.h5, d.csv]\n",
    "demo/figures.mk": """
$(call result,demo/a,sweep --grid 'k=1$(,)2')
$(call result,demo/b,run)
$(call result,demo/c,analyze speeds,a.h5)
$(call script,demo/d.csv,extra.py,b.h5)
$(call figure,demo/fig1)
""",
}


def run_make(folder, *words):
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("MAKE", "MFLAGS"))}
    return subprocess.run(["make", *words], cwd=folder, env=environment, capture_output=True, text=True)


class Project:
    def __init__(self, folder):
        self.folder = folder
        for name in ("Makefile", "configs/figures.mk"):
            self.write(name, (ROOT / name).read_text())
        for name, text in FILES.items():
            self.write(f"configs/{name}", text)
        for name in ("nfsim", "python"):
            self.write(f"env/bin/{name}", STAND_IN).chmod(0o755)

    def write(self, name, text):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        return path

    def make(self, status=0):
        """The names of what was made. Afterwards all files are equally old, so that any edit is newer."""
        calls = self.write("calls", "")
        done = run_make(self.folder, "VENV=env", "demo-fig1")
        assert done.returncode == status, done.stderr
        for path in self.folder.rglob("*"):
            os.utime(path, (1e9, 1e9))
        return [re.findall(r"runs/figures/\S+", line)[-1].split("/")[-1] for line in calls.open()]


@pytest.fixture
def made(tmp_path):
    project = Project(tmp_path)
    assert project.make() == ["a.h5", "b.h5", "c.h5", "d.csv", "demo-fig1.png"]
    return project


def test_a_second_make_does_nothing(made):
    assert made.make() == []


@pytest.mark.parametrize(
    ("edited", "remade"),
    [
        ("base.yaml", ["a.h5", "c.h5"]),
        ("demo/model.yaml", ["a.h5", "c.h5"]),
        ("b.yaml", ["b.h5", "d.csv"]),
        ("demo/extra.py", ["d.csv"]),
        ("demo/fig1.figure.yaml", []),
    ],
)
def test_an_edit_remakes_only_what_depends_on_it(made, edited, remade):
    (made.folder / "configs" / edited).touch()
    assert made.make() == [*remade, "demo-fig1.png"]


def test_a_changed_command_remakes_only_its_result(made):
    made.write("configs/demo/figures.mk", FILES["demo/figures.mk"].replace("speeds", "speeds --range 0:1"))
    assert made.make() == ["c.h5", "demo-fig1.png"]


@pytest.mark.parametrize(("lost", "remade"), [("demo/c.h5", ["c.h5"]), ("demo-fig1.pdf", [])])
def test_a_lost_file_is_made_again(made, lost, remade):
    (made.folder / "runs/figures" / lost).unlink()
    assert made.make() == [*remade, "demo-fig1.png"]


def test_an_unfinished_result_is_kept_and_continued(tmp_path):
    project = Project(tmp_path)
    project.write("failing", "b.yaml\n")
    assert project.make(status=2) == ["a.h5", "b.h5"]
    assert (tmp_path / "runs/figures/demo/b.h5").exists()
    (tmp_path / "failing").unlink()
    assert project.make() == ["b.h5", "c.h5", "d.csv", "demo-fig1.png"]
    assert "--resume" in (tmp_path / "calls").read_text().splitlines()[0]


def test_every_figure_file_has_a_target_and_rules_for_all_that_it_draws():
    planned = run_make(ROOT, "--dry-run", "--always-make", "figures")
    assert planned.returncode == 0, planned.stderr
    for path in ROOT.glob("configs/*/fig*.figure.yaml"):
        assert f"runs/figures/{path.parent.name}-{path.name.split('.')[0]}.png" in planned.stdout
