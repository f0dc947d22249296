"""What appears at a command's output while it works stays, and so does the command's own work."""

import os
from pathlib import Path

import pytest

from nfsim import store
from nfsim.errors import UsageError
from nfsim.store import atomic, publishing

RIVAL = store.table("speeds", "a: 1\n", [{"c": 1.0}])
COMMANDS = {
    "run": ["run", "delay", "-o", "a.h5"],
    "sweep": ["sweep", "delay", "--grid", "tau=1,0.5", "--workers", "1", "-o", "a.h5"],
    "dispersion": ["analyze", "dispersion", "delay", "-o", "a.h5"],
    "check": ["check", "ring", "-o", "a.h5"],
    "new": ["new", "delay", "-o", "a.yaml"],
    "plot": ["plot", Path(__file__).parent / "format1" / "dispersion.h5", "--dpi", "30", "-o", "a.png"],
}


@pytest.mark.parametrize("force", [pytest.param([], marks=pytest.mark.slow), ["--force"]])
@pytest.mark.parametrize(
    "kind",
    [pytest.param(kind, marks=pytest.mark.slow) if kind in ("plot", "check") else kind for kind in COMMANDS],
)
def test_a_file_that_appears_meanwhile_is_kept_even_under_force(cli, monkeypatch, kind, force):
    output = Path(COMMANDS[kind][-1])
    store.write(RIVAL, "rival")
    theirs = Path("rival").read_bytes()

    def as_the_draft_is_done(draft):
        if os.path.exists("rival"):
            os.replace("rival", output)

    monkeypatch.setattr(publishing, "sync_file", as_the_draft_is_done)
    ending = cli(*COMMANDS[kind], *force)
    assert ending.status == 2 and output.read_bytes() == theirs
    (ours,) = Path().glob(f"a.*{output.suffix}")
    assert f"meanwhile, so this one is in {ours}" in ending.err
    if output.suffix == ".h5":
        assert (store.read(ours).kind, store.read(ours).status) == (kind, "complete")


def test_a_file_that_comes_between_the_look_and_the_rename_is_kept(tmp_path):
    path, looks = tmp_path / "a.txt", []
    path.write_bytes(b"ours")

    def is_ours(found):
        looks.append(found.read_bytes())
        if len(looks) == 1:
            path.write_bytes(b"theirs")
        return looks[-1] == b"ours"

    with pytest.raises(UsageError, match=r"a\.new\.txt"):
        store.Claim(path).publish_file(lambda draft: draft.write_bytes(b"new"), is_ours)
    assert path.read_bytes() == b"theirs" and (tmp_path / "a.new.txt").read_bytes() == b"new"


def test_a_spare_name_is_guarded_too(tmp_path):
    for name in ("a.txt", "a.new.txt"):
        (tmp_path / name).write_bytes(b"theirs")
    with pytest.raises(UsageError, match=r"a\.new-2\.txt"):
        store.Claim(tmp_path / "a.txt").publish_file(lambda draft: draft.write_bytes(b"new"), lambda _: False)
    assert sorted(path.read_bytes() for path in tmp_path.iterdir()) == [b"new", b"theirs", b"theirs"]


def test_the_turn_of_a_killed_process_is_taken_over(tmp_path, monkeypatch):
    monkeypatch.setattr(atomic, "_TURN_SECONDS", 0.05)
    (tmp_path / ".a.h5.turn").mkdir()
    store.write(RIVAL, tmp_path / "a.h5")
    assert os.listdir(tmp_path) == ["a.h5"]


@pytest.mark.skipif(os.name != "posix", reason="only POSIX syncs a folder")
def test_the_draft_is_synced_before_the_rename_and_the_folder_after(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append((os.fstat(fd).st_ino, os.listdir(tmp_path))))
    store.write(RIVAL, tmp_path / "a.h5")
    assert [(inode, "a.h5" in names) for inode, names in synced] == [
        ((tmp_path / "a.h5").stat().st_ino, False),
        (tmp_path.stat().st_ino, True),
    ]


def test_a_sweep_whose_saved_arrays_cannot_fit_is_refused_before_it_starts(cli):
    saving = ["--set", "save=[u]", "--set", "time.save_every=1e-5"]
    ending = cli(
        "sweep", "wandering-bump", *saving, "--set", "time.end=10", "--repeats", "100000", "-o", "a.h5"
    )
    assert ending.status == 2 and "on disk" in ending.err and not os.listdir()


def test_resume_finds_the_shorter_run_under_its_own_name(cli, monkeypatch):
    monkeypatch.setenv("NFSIM_CHECKPOINT_SECONDS", "0")
    assert cli("run", "delay").status == 0
    assert "in a shorter run" in cli("run", "delay", "--resume", "--set", "time.end=8").err
    assert len(os.listdir("runs")) == 2
