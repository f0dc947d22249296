"""What Windows' shells, encodings and file names ask of the commands. Most of it can be tried anywhere."""

import io
import sys
from pathlib import Path

import pytest

from nfsim.cli import main
from nfsim.store.windows_names import why_windows_forbids

GREEK = """
params: {τ: 2}
equations: {φ': -φ / τ}
initial: {φ: 1}
time: {end: 1, dt: 0.1}
measure: {λ: final(φ)}
"""


@pytest.fixture
def greek(cli):
    Path("φ.yaml").write_text(GREEK, encoding="utf-8")
    return "φ.yaml"


def redirected(monkeypatch, *arguments):
    """The bytes of a command's two streams, which begin in the encoding that Windows gives to a file."""
    streams = [io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True) for _ in range(2)]
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", streams[0])
        patch.setattr(sys, "stderr", streams[1])
        assert main(arguments) == 0
    return [stream.buffer.getvalue() for stream in streams]


def test_greek_names_reach_a_file_as_utf_8(greek, monkeypatch):
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    table, notes = redirected(monkeypatch, "run", greek, "--csv")
    assert "λ" in table.decode() and "φ.h5" in notes.decode()
    assert "τ: 2" in redirected(monkeypatch, "show", "runs/φ.h5", "--spec")[0].decode()


def test_an_encoding_that_was_asked_for_is_kept_and_cannot_fail(greek, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    assert rb"\u03c4" in redirected(monkeypatch, "check", greek)[0]


def test_wildcards_are_expanded_in_file_names_and_nowhere_else(cli, greek, monkeypatch):
    Path("τ=2x3").touch()
    assert cli("run", "?.yaml", "--set", "τ=2*3", "-o", "a[1].h5").status == 0
    assert cli("run", greek, "-o", "a1.h5").status == 0
    assert "2*3" in cli("show", "a[1].h5", "--spec").out.replace(" ", "")
    assert "2*3" in cli("show", "a??].h5", "--spec").out.replace(" ", "")

    several = cli("show", "a*.h5")
    assert several.status == 2 and "matches 2 files; name one: a1.h5, a[1].h5" in several.err
    nothing = cli("show", "b*.h5")
    assert nothing.status == 2 and "b*.h5" in nothing.err

    drawn = []
    monkeypatch.setattr("nfsim.api.plot", lambda *files, **_: drawn.extend(files))
    assert cli("plot", "a*.h5").status == 0
    assert drawn == [Path("a1.h5"), Path("a[1].h5")]


@pytest.mark.parametrize(
    ("path", "reason"),
    [
        ("runs/t=0:5.h5", "':'"),
        ("why?/a.h5", "'?'"),
        (r"C:\runs\Aux.v2.h5", "'Aux' for a device"),
        ("com1", "device"),
        ("runs./a.h5", "end in a dot"),
    ],
)
def test_names_that_windows_forbids(path, reason):
    assert reason in why_windows_forbids(path)


@pytest.mark.parametrize(
    "path", [r"C:\a b\φ=1.h5", r"\\server\share\a.h5", r"\\?\C:\a.h5", "../.a.h5", "./auxin.h5", "com10.h5"]
)
def test_names_that_windows_allows(path):
    assert why_windows_forbids(path) is None


def test_a_forbidden_name_is_refused_before_the_run_and_never_chosen(cli, greek, monkeypatch):
    from nfsim.cli.destinations import output_path

    assert cli("check", greek).status == 0  # Libraries must be imported before they are told of Windows.
    monkeypatch.setattr(sys, "platform", "win32")
    refused = cli("run", greek, "-o", "t=0:5.h5")
    assert refused.status == 2 and "Windows allows no ':'" in refused.err
    assert [path.name for path in Path().iterdir()] == [greek]
    assert output_path(None, "aux") == Path("runs/_aux.h5")
    assert output_path(None, "aux", "speeds") == Path("runs/aux-speeds.h5")
