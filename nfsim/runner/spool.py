"""Where a run's frames and steps gather until it ends: in memory, or in raw files beside the output.

Each process has a folder of its own under `OUTPUT.spool/`. It only appends to the raw files there, and now
and then replaces a checkpoint that says how many of their rows count. So a kill at any moment leaves the
last checkpoint good, and two runs never write to one file.
"""

import contextlib
import io
import json
import os
import shutil
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

#: Arrays that grow by rows: `t`, each saved name, and `STEPS`.
Rows = Mapping[str, np.ndarray]
#: The time and the tracks at every step. No name in a spec holds a space.
STEPS = "every step"
_CHECKPOINT = "checkpoint.npz"
_COPY_BYTES = 1 << 24


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """All that a run needs to go on, besides its rows. `snapshot` is the engine's state."""

    #: `identity`, `version`, `time`, `seconds`, and the `shapes` of the rows that count.
    facts: Mapping[str, Any]
    snapshot: Mapping[str, np.ndarray]


class MemorySpool:
    """Gathers the rows of a run that has no file."""

    def __init__(self) -> None:
        self._parts: dict[str, list[np.ndarray]] = {}

    def append(self, rows: Rows) -> None:
        """It keeps the arrays themselves: another copy would cost a small network a tenth of its run."""
        for name, values in rows.items():
            self._parts.setdefault(name, []).append(np.asarray(values))

    def rows(self) -> dict[str, np.ndarray]:
        return {name: p[0] if len(p) == 1 else np.concatenate(p) for name, p in self._parts.items()}


class Spool:
    """Appends rows of float64 to disk. The folder is locked for as long as this process may need it."""

    def __init__(self, output: Path) -> None:
        self.folder = _new_folder(spools_of(output))
        self.shapes: dict[str, list[int]] = {}
        self._lock = contextlib.ExitStack()
        self._lock.enter_context(try_lock(self.folder / "lock"))

    @property
    def checkpoint_path(self) -> Path:
        return self.folder / _CHECKPOINT

    def append(self, rows: Rows) -> None:
        for name, values in rows.items():
            shape = self.shapes.setdefault(name, [0, *values.shape[1:]])
            batch = max(_COPY_BYTES // (8 * int(np.prod(shape[1:]))), 1)
            with open(self.folder / f"{list(self.shapes).index(name)}.raw", "ab") as file:
                for first in range(0, values.shape[0], batch):
                    file.write(np.ascontiguousarray(values[first : first + batch], float).data)
            shape[0] += values.shape[0]

    def rows(self) -> dict[str, np.ndarray]:
        return map_rows(self.folder, self.shapes)

    def save(self, checkpoint: Checkpoint) -> None:
        """The rows reach the disk before the checkpoint that counts them, so it survives a power cut too."""
        for path in self.folder.glob("*.raw"):
            with open(path, "ab") as file:
                os.fsync(file.fileno())
        facts = {**checkpoint.facts, "shapes": self.shapes, "keys": list(checkpoint.snapshot)}
        draft = self.folder / "draft.npz"
        with open(draft, "wb") as file:
            np.savez(file, *checkpoint.snapshot.values(), facts=np.array(json.dumps(facts)))
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, self.checkpoint_path)

    def close(self, *, keep: bool) -> None:
        self._lock.close()
        if not keep:
            remove(self.folder)


def spools_of(output: Path) -> Path:
    """The folder that holds the spools of all runs with this output."""
    return output.with_name(output.name + ".spool")


def _new_folder(parent: Path) -> Path:
    for _ in range(3):
        # Another run removes the parent when it leaves it empty.
        with contextlib.suppress(FileNotFoundError):
            parent.mkdir(parents=True, exist_ok=True)
            return Path(tempfile.mkdtemp(prefix="run-", dir=parent))
    raise FileNotFoundError(f"cannot keep the folder {parent}")


def remove(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    with contextlib.suppress(OSError):
        folder.parent.rmdir()


@contextlib.contextmanager
def try_lock(path: Path, wait: float = 0.0) -> Iterator[bool]:
    """Whether the lock is ours. Where the file system has no locks it never is, and the work goes on."""
    import filelock

    lock = filelock.FileLock(path)
    try:
        lock.acquire(timeout=wait)
    except (OSError, NotImplementedError):
        held = False
    else:
        held = True
    try:
        yield held
    finally:
        if held:
            lock.release()


def map_rows(folder: Path, shapes: Mapping[str, list[int]]) -> dict[str, np.ndarray]:
    """The first rows of each raw file, as many as `shapes` counts, mapped into memory."""
    return {
        name: np.memmap(folder / f"{i}.raw", float, "r", shape=tuple(shape)) if shape[0] else np.empty(shape)
        for i, (name, shape) in enumerate(shapes.items())
    }


#: What reading a checkpoint that is missing, cut short or foreign can raise.
UNREADABLE = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)


def read_facts(source: Path | io.BytesIO) -> dict[str, Any]:
    with np.load(source) as archive:
        return json.loads(str(archive["facts"]))


def read_checkpoint(source: Path | io.BytesIO) -> Checkpoint:
    with np.load(source) as archive:
        facts = json.loads(str(archive["facts"]))
        return Checkpoint(facts, {key: archive[f"arr_{i}"] for i, key in enumerate(facts["keys"])})


def checkpoints(output: Path, identity: str) -> list[tuple[float, Path]]:
    """The time and path of each checkpoint that runs with this identity have beside the output."""
    found = []
    for path in spools_of(output).glob(f"run-*/{_CHECKPOINT}"):
        with contextlib.suppress(*UNREADABLE):
            facts = read_facts(path)
            if facts["identity"] == identity:
                found.append((facts["time"], path))
    return found


def remove_abandoned(output: Path, identity: str, until: float) -> None:
    """Removes what dead runs left, but for checkpoints of another spec or of a time after `until`."""
    superseded = {path for time, path in checkpoints(output, identity) if time <= until}
    for folder in spools_of(output).glob("run-*"):
        path = folder / _CHECKPOINT
        # A folder with no raw file may belong to a run that is about to lock it.
        if path in superseded or (not path.exists() and (folder / "0.raw").exists()):
            with try_lock(folder / "lock") as abandoned:
                pass
            if abandoned:
                remove(folder)
