"""A progress bar for terminals and notebooks."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from importlib import import_module
from typing import Any, Protocol

#: Called with the work done so far and the total, in any one unit.
Report = Callable[[float, float], None]


class Bar(Protocol):
    def __call__(self, done: float, total: float, stage: str = ..., /) -> None:
        """A new `stage` relabels the bar and restarts its clock."""


class _Cell:
    """An output of a notebook's cell, redrawn in place. Rich's own way needs ipywidgets."""

    INTERVAL = 0.25

    def __init__(self) -> None:
        self._handle: Any = None
        self._drawn = time.monotonic()

    def draw(self, picture: Callable[[], object]) -> None:
        if time.monotonic() - self._drawn < self.INTERVAL:
            return
        if self._handle is None:
            self._handle = import_module("IPython.display").display(picture(), display_id=True)
        else:
            self._handle.update(picture())
        self._drawn = time.monotonic()

    def clear(self) -> None:
        if self._handle is not None:
            self._handle.update({"text/plain": ""}, raw=True)


#: The display of the bar that is open, or None if that one is not drawn on a terminal.
_OPEN: ContextVar[Any] = ContextVar("open bar")


@contextmanager
def _while_open(display: Any) -> Iterator[None]:
    token = _OPEN.set(display)
    try:
        yield
    finally:
        _OPEN.reset(token)


@contextmanager
def side_task(label: str) -> Iterator[Report]:
    """A bar for long work deep within other work: under the open bar, and hidden if that is."""
    import multiprocessing

    if _OPEN not in copy_context():
        with progress_bar(label, shown=multiprocessing.parent_process() is None) as move:
            yield move
    elif display := _OPEN.get():
        task = display.add_task(label, total=None)
        try:
            yield lambda done, total: display.update(task, completed=done, total=total)
        finally:
            display.remove_task(task)
    else:
        yield lambda done, total: None


@contextmanager
def progress_bar(label: str, *, shown: bool = True) -> Iterator[Bar]:
    """Yield a function that moves a bar on standard error. A pipe or a log file gets nothing."""
    from rich.console import Console

    console = Console(stderr=True)
    if not shown or not (console.is_terminal or console.is_jupyter):
        with _while_open(None):
            yield lambda done, total, stage="": None
        return
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    cell = _Cell()
    bar = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        TextColumn("left"),
        console=console,
        transient=True,
        redirect_stdout=False,
    )
    with nullcontext() if console.is_jupyter else bar, _while_open(None if console.is_jupyter else bar):
        task = bar.add_task("".join(filter(str.isprintable, label)), total=None)

        def move(done: float, total: float, stage: str = "") -> None:
            if stage and stage != bar.tasks[0].description:
                bar.reset(task, description=stage)
            bar.update(task, completed=done, total=total)
            if console.is_jupyter:
                cell.draw(lambda: bar.make_tasks_table(bar.tasks))

        try:
            yield move
        finally:
            cell.clear()
