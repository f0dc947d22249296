"""A run's files: which one a result may replace, and which one a run can go on from."""

import contextlib
import io
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from nfsim import store
from nfsim.errors import NfsimError, UsageError
from nfsim.runner import spool
from nfsim.runner.spool import STEPS, Checkpoint, Rows
from nfsim.store import Array, Result
from nfsim.store.atomic import remove_leftovers
from nfsim.store.publishing import beside, heading_at, synced_draft
from nfsim.store.writing import write_draft

#: The groups that hold a checkpoint: in a partial file, and in a complete one that can be lengthened.
CHECKPOINT, CONTINUATION = "checkpoint", "continuation"


def checkpoint_group(checkpoint: Checkpoint, rows: Rows) -> dict[str, Array]:
    """With the frames beside it, all that a run needs to go on from its file."""
    state = io.BytesIO()
    spool.write_checkpoint(state, checkpoint, {name: list(values.shape) for name, values in rows.items()})
    return {
        "state": Array(("byte",), np.frombuffer(state.getbuffer(), np.uint8)),
        "steps": Array(("step", "column"), rows[STEPS]),
    }


def checkpoint_in(path: Path) -> tuple[Checkpoint, Rows] | None:
    """The checkpoint in a run's file and its rows, or None if it has none that is sound."""
    with contextlib.suppress(UsageError, *spool.UNREADABLE):
        result = store.read(path, check_all=True)
        group = result.groups.get(CHECKPOINT) or result.groups[CONTINUATION]
        checkpoint = spool.read_checkpoint(io.BytesIO(group["state"].values.tobytes()))
        arrays = {**result.arrays, STEPS: group["steps"]}
        return checkpoint, {name: arrays[name].values for name in checkpoint.facts["shapes"]}
    return None


class Destination:
    """The `output` of the run with this `identity`.

    `force` lets it replace the result that is there now, and so does `lengthens`, once it is complete.
    """

    def __init__(self, output: Path, identity: str, force: bool, lengthens: bool = False) -> None:
        self.output, self.identity = output, identity
        self._claim = store.Claim(output, force or lengthens)
        # An unfinished result never replaces a complete one, even by force.
        self._unfinished_claim = store.Claim(output, force and _holds_an_unfinished_run(output))

    def publish(self, result: Result) -> Path:
        """Writes the result where it harms nothing, and returns that path.

        An unfinished result replaces only a less finished one of the same run.
        """
        complete = result.status == "complete"
        claim = self._claim if complete else self._unfinished_claim
        names = [] if complete else [beside(self.output, result.status)]
        spare = f"{self.identity[:8]}-{result.status}"
        with synced_draft(self.output, lambda draft: write_draft(result, draft)) as draft:
            path = claim.place(draft, lambda path: self._may_replace(path, result), spare, names)
        if complete:
            self.tidy()
        return path

    def check_arrived(self, path: Path) -> None:
        """Raises a UsageError if a complete result had to go to another `path` than the output."""
        self._claim.check_arrived(path)

    def _may_replace(self, path: Path, result: Result) -> bool:
        old = self._own_result(path)
        if old is None:
            return False
        if result.status == "complete":
            return True
        if old.status == "partial" and path == self.output:
            return old.attrs.get("time_reached", 0) <= result.attrs["time_reached"]
        return old.status != "complete"

    def _own_result(self, path: Path) -> Result | None:
        """The result at `path`, without its arrays, if it is one of this run."""
        return heading_at(path, "run", self.identity)

    def _partials(self) -> list[Path]:
        return [beside(self.output, "partial"), beside(self.output, f"{self.identity[:8]}-partial")]

    def tidy(self) -> None:
        """Once the run is complete, removes its partial files, and what a kill in publishing has left."""
        remove_leftovers(self.output)
        for path in self._partials():
            remove_leftovers(path)
            if (old := self._own_result(path)) and old.status == "partial":
                with contextlib.suppress(OSError):
                    path.unlink()

    def finished(self) -> Result | None:
        """The heading of this run's complete result, if the output holds that."""
        result = self._own_result(self.output)
        return result if result and result.status == "complete" else None

    def latest_checkpoint(self, spec_file: Path | None) -> tuple[Checkpoint, Rows] | None:
        """The furthest checkpoint of this run that can be read, in a spool or a file, and its rows.

        `spec_file` is the result that the spec was loaded from, if any: it may be a partial file too.
        """
        found: list[tuple[float, Callable[[], tuple[Checkpoint, Rows] | None]]] = []
        for reached, path in spool.checkpoints(self.output, self.identity):
            found.append((reached, partial(_checkpoint_in_spool, path)))
        for path in filter(None, [self.output, *self._partials(), spec_file]):
            if heading := self._own_result(path):
                found.append((heading.attrs.get("time_reached", 0.0), partial(checkpoint_in, path)))
        for _, read in sorted(found, key=lambda entry: -entry[0]):
            if checkpoint := read():
                return checkpoint
        return None


def _holds_an_unfinished_run(path: Path) -> bool:
    with contextlib.suppress(NfsimError):
        found = store.read_heading(path)
        return found.kind == "run" and found.status != "complete"
    return False


def _checkpoint_in_spool(path: Path) -> tuple[Checkpoint, Rows] | None:
    with contextlib.suppress(*spool.UNREADABLE):
        checkpoint = spool.read_checkpoint(path)
        return checkpoint, spool.read_rows(path.parent, checkpoint.facts["shapes"])
    return None
