"""A run's files: which one a result may replace, and which one a run can go on from."""

import contextlib
import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nfsim import store
from nfsim.errors import UsageError
from nfsim.runner import spool
from nfsim.runner.spool import STEPS, Checkpoint, Rows, Spool
from nfsim.store import Array, Result


def _beside(output: Path, word: str) -> Path:
    """`run.h5` becomes `run.WORD.h5`."""
    return output.with_name(f"{output.stem}.{word}{output.suffix}")


def _read_if_possible(path: Path) -> Result | None:
    with contextlib.suppress(UsageError):
        return store.read(path)
    return None


def checkpoint_group(spooled: Spool) -> dict[str, Array]:
    """With the frames beside it, all that a partial file needs to go on."""
    return {
        "state": Array(("byte",), np.memmap(spooled.checkpoint_path, np.uint8, "r")),
        "steps": Array(("step", "column"), spooled.rows()[STEPS]),
    }


@dataclass(frozen=True, eq=False)
class Destination:
    """The `output` of the run with this `identity`. `force` lets it replace another run's result."""

    output: Path
    identity: str
    force: bool

    def publish(self, result: Result) -> Path:
        """Writes the result where it harms nothing, and returns that path.

        An unfinished result replaces only a less finished one of the same run. The output is looked at
        again here, since another process may have written it meanwhile.
        """
        with spool.try_lock(spool.spools_of(self.output) / "lock", wait=60):
            names = [self.output]
            if result.status != "complete":
                names.append(_beside(self.output, result.status))
            spare = _beside(self.output, f"{self.identity[:8]}-{result.status}")
            path = next((path for path in names if self._may_replace(path, result)), spare)
            store.write(result, path)
            if result.status == "complete":
                self._remove_partial()
        with contextlib.suppress(OSError):
            (spool.spools_of(self.output) / "lock").unlink()
        return path

    def _may_replace(self, path: Path, result: Result) -> bool:
        if not path.exists() or not path.stat().st_size:
            return True
        if result.status == "complete":
            return self.force or self._own_result(path) is not None
        # An unfinished result never replaces a complete one, even by force.
        old = self._own_result(path)
        if old is None:
            if not (self.force and path == self.output):
                return False
            other = _read_if_possible(path)
            return other is not None and other.kind == "run" and other.status != "complete"
        if old.status == "partial" and path == self.output:
            return old.attrs.get("time_reached", 0) <= result.attrs["time_reached"]
        return old.status != "complete"

    def _own_result(self, path: Path) -> Result | None:
        """The result at `path`, if it is one of this run."""
        result = _read_if_possible(path)
        if result and result.kind == "run" and result.attrs.get("identity") == self.identity:
            return result
        return None

    def _partials(self) -> list[Path]:
        return [_beside(self.output, "partial"), _beside(self.output, f"{self.identity[:8]}-partial")]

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


def _from_spool(path: Path) -> tuple[Checkpoint, Rows]:
    checkpoint = spool.read_checkpoint(path)
    return checkpoint, spool.map_rows(path.parent, checkpoint.facts["shapes"])


def _from_result(result: Result) -> tuple[Checkpoint, Rows]:
    group = result.groups["checkpoint"]
    checkpoint = spool.read_checkpoint(io.BytesIO(group["state"].values.tobytes()))
    arrays = {**result.arrays, STEPS: group["steps"]}
    return checkpoint, {name: arrays[name].values for name in checkpoint.facts["shapes"]}
