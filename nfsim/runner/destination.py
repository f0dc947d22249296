"""A run's files: which one a result may replace, and which one a run can go on from."""

import contextlib
import io
from pathlib import Path

import numpy as np

from nfsim import store
from nfsim.errors import UsageError
from nfsim.runner import spool
from nfsim.runner.spool import STEPS, Checkpoint, Rows, Spool
from nfsim.store import Array, Result
from nfsim.store.publishing import beside, result_at, synced_draft
from nfsim.store.writing import write_draft


def checkpoint_group(spooled: Spool) -> dict[str, Array]:
    """With the frames beside it, all that a partial file needs to go on."""
    return {
        "state": Array(("byte",), np.memmap(spooled.checkpoint_path, np.uint8, "r")),
        "steps": Array(("step", "column"), spooled.rows()[STEPS]),
    }


class Destination:
    """The `output` of the run with this `identity`. `force` lets it replace the result that is there now."""

    def __init__(self, output: Path, identity: str, force: bool) -> None:
        self.output, self.identity = output, identity
        self._claim = store.Claim(output, force)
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
            self._remove_partial()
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
        """The result at `path`, if it is one of this run."""
        return result_at(path, "run", self.identity)

    def _partials(self) -> list[Path]:
        return [beside(self.output, "partial"), beside(self.output, f"{self.identity[:8]}-partial")]

    def _remove_partial(self) -> None:
        for path in self._partials():
            if (old := self._own_result(path)) and old.status == "partial":
                path.unlink(missing_ok=True)

    def finished(self) -> Result | None:
        result = self._own_result(self.output)
        return result if result and result.status == "complete" else None

    def latest_checkpoint(self, spec_file: Path | None) -> tuple[Checkpoint, Rows] | None:
        """The furthest checkpoint of this run that can be read, in a spool or a partial file, and its rows.

        `spec_file` is the result that the spec was loaded from, if any: it may be a partial file too.
        """
        found: list[tuple[float, Path | Result]] = list(spool.checkpoints(self.output, self.identity))
        for path in filter(None, [self.output, *self._partials(), spec_file]):
            if (result := self._own_result(path)) and "checkpoint" in result.groups:
                found.append((result.attrs.get("time_reached", 0.0), result))
        for _, source in sorted(found, key=lambda entry: -entry[0]):
            with contextlib.suppress(*spool.UNREADABLE):
                return _from_spool(source) if isinstance(source, Path) else _from_result(source)
        return None


def _holds_an_unfinished_run(path: Path) -> bool:
    with contextlib.suppress(UsageError):
        found = store.read(path)
        return found.kind == "run" and found.status != "complete"
    return False


def _from_spool(path: Path) -> tuple[Checkpoint, Rows]:
    checkpoint = spool.read_checkpoint(path)
    return checkpoint, spool.map_rows(path.parent, checkpoint.facts["shapes"])


def _from_result(result: Result) -> tuple[Checkpoint, Rows]:
    group = result.groups["checkpoint"]
    checkpoint = spool.read_checkpoint(io.BytesIO(group["state"].values.tobytes()))
    arrays = {**result.arrays, STEPS: group["steps"]}
    return checkpoint, {name: arrays[name].values for name in checkpoint.facts["shapes"]}
