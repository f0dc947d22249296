import sys
from types import SimpleNamespace

import rich.console

from nfsim import progress


def test_a_notebook_gets_one_output_that_is_redrawn_and_cleared_with_no_widgets(monkeypatch, recwarn):
    first, later = [], []

    def display(picture, display_id):
        first.append(picture._repr_mimebundle_(None, None)["text/plain"])
        return SimpleNamespace(update=lambda picture, raw=False: later.append(picture))

    monkeypatch.setattr(rich.console, "_is_jupyter", lambda: True)
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    monkeypatch.setattr(progress._Cell, "INTERVAL", 0)
    with progress.progress_bar("compiling") as move:
        move(1, 4, "integrating")
        move(2, 4)
    assert len(first) == 1 and "integrating" in first[0] and "25%" in first[0]
    assert len(later) == 2 and later[-1] == {"text/plain": ""}
    assert not recwarn


def test_a_side_task_is_drawn_unless_the_open_bar_is_hidden(monkeypatch, capsys):
    monkeypatch.setattr("rich.console.Console.is_terminal", True)
    monkeypatch.setenv("TERM", "xterm")
    for shown in (True, False):
        with progress.progress_bar("run", shown=shown), progress.side_task("distances") as report:
            report(1, 2)
        assert ("distances" in capsys.readouterr().err) == shown
