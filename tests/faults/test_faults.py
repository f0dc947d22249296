"""A few rounds of `make test-kills`, and that its checks can fail."""

import os
import shutil

import pytest

if os.name != "posix":
    pytest.skip("the signals and `ulimit -f` need POSIX", allow_module_level=True)

from . import rounds
from .commands import COMMANDS, OUTPUT
from .faults import Fault

BY_NAME = {command.name: command for command in COMMANDS}
TORN_POINT = Fault("SIGKILL", "write journal", 9, share=0.5)


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    return rounds.leave_alone(BY_NAME["sweep"], tmp_path_factory.mktemp("sweep"))


def test_a_sweep_that_is_killed_within_a_write_loses_nothing(sweep, tmp_path):
    played = rounds.play(0, sweep, tmp_path / "round", [TORN_POINT])
    assert (played.complaint, played.landed) == (None, [("SIGKILL", "write journal")]), played.story


@pytest.mark.slow
def test_a_run_that_is_killed_before_it_has_tidied_up_leaves_no_litter(tmp_path):
    faults = [
        Fault("SIGKILL", "create frames", 1, share=0),
        Fault("SIGKILL", "rename checkpoint", 2, share=1),
        Fault("SIGKILL", "rename result", 1, share=1),
    ]
    played = rounds.play(0, rounds.leave_alone(BY_NAME["run"], tmp_path), tmp_path / "round", faults)
    assert (played.complaint, len(played.landed)) == (None, 3), played.story


def lose_the_journal(folder):
    shutil.rmtree(folder / f"{OUTPUT}.journal")


def cut_the_file_short(folder):
    os.truncate(folder / OUTPUT, 2000)


def drop_litter(folder):
    (folder / ".draft").touch()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("harm", "complaint"),
    [(lose_the_journal, "7 finished points"), (cut_the_file_short, "unreadable"), (drop_litter, "litter")],
)
def test_harm_is_noticed(sweep, tmp_path, monkeypatch, harm, complaint):
    carry_out = rounds.carry_out

    def carry_out_and_harm(line, folder, checkpoint_seconds, fault):
        ending = carry_out(line, folder, checkpoint_seconds, fault)
        if fault:
            harm(folder)
        return ending

    monkeypatch.setattr(rounds, "carry_out", carry_out_and_harm)
    assert complaint in rounds.play(0, sweep, tmp_path / "round", [TORN_POINT]).complaint
