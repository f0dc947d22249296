"""Where a run's frames and steps gather until it ends: in memory, or in raw files beside the output.

Each process has a folder of its own under `OUTPUT.spool/`. It only appends to the raw files there, and now
and then replaces a checkpoint that says how many of their rows count. So a kill at any moment leaves the
last checkpoint good, and two runs never write to one file. A short, small run never needs the folder.
"""

import contextlib
import gc
import io
import json
import math
import os
import re
import shutil
import tempfile
import time
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from nfsim.store.atomic import HOST, is_running, rename, sync_file, sync_folder
from nfsim.store.blocks import blocks_of

#: Arrays that grow by rows: `t`, each saved name, and `STEPS`.
Rows = Mapping[str, np.ndarray]
#: The time and the tracks at every step. No name in a spec holds a space.
STEPS = "every step"
_CHECKPOINT = "checkpoint.npz"
#: Up to this many bytes of rows wait in memory, and a raw file up to this size is read and not mapped.
_SMALL_BYTES = 8 << 20
#: A lock may hold on one host alone. So another host's spool counts as in use until it has lain this long.
_IDLE_SECONDS = 24 * 3600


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
    """Appends rows of float64 to disk. The folder is locked for as long as this process may need it.

    After an OSError nothing more may be appended or saved. The last checkpoint is still good.
    """

    def __init__(self, output: Path) -> None:
        #: Of all the rows, whether they are on disk yet or not.
        self.shapes: dict[str, list[int]] = {}
        self.has_checkpoint = False
        self._output = output
        self._folder: Path | None = None
        self._lock = contextlib.ExitStack()
        self._waiting, self._waiting_bytes = MemorySpool(), 0

    @property
    def is_on_disk(self) -> bool:
        return self._folder is not None

    def append(self, rows: Rows) -> None:
        for name, values in rows.items():
            self.shapes.setdefault(name, [0, *values.shape[1:]])[0] += len(values)
        size = sum(values.nbytes for values in rows.values())
        if self.is_on_disk or self._waiting_bytes + size > _SMALL_BYTES:
            self._write(self._on_disk(), rows)
        else:
            self._waiting.append(rows)
            self._waiting_bytes += size

    def _on_disk(self) -> Path:
        """The folder, made if need be, with all the rows that waited."""
        if self._folder is None:
            self._folder = _new_folder(spools_of(self._output))
            self._lock.enter_context(try_lock(self._folder / "lock"))
            self._write(self._folder, self._waiting.rows())
            self._waiting = MemorySpool()
        return self._folder

    def _write(self, folder: Path, rows: Rows) -> None:
        for name, values in rows.items():
            with open(folder / f"{list(self.shapes).index(name)}.raw", "ab") as file:
                file.writelines(blocks_of(np.asarray(values, float)))

    def rows(self) -> dict[str, np.ndarray]:
        """They may be mapped from the files. Windows removes those only once nothing refers to the rows."""
        return read_rows(self._folder, self.shapes) if self._folder else self._waiting.rows()

    def save(self, checkpoint: Checkpoint) -> None:
        """The rows reach the disk before the checkpoint that counts them, so it survives a power cut too."""
        folder = self._on_disk()
        for path in folder.glob("*.raw"):
            sync_file(path)
        draft = folder / "draft.npz"
        try:
            with open(draft, "wb") as file:
                write_checkpoint(file, checkpoint, self.shapes)
            sync_file(draft)
            rename(draft, folder / _CHECKPOINT)
        finally:
            draft.unlink(missing_ok=True)
        if not self.has_checkpoint:
            sync_folder(folder.parent)
            sync_folder(folder.parent.parent)
        self.has_checkpoint = True

    def close(self, *, keep: bool) -> None:
        self._lock.close()
        if self._folder and not keep:
            remove(self._folder)


def spools_of(output: Path) -> Path:
    """The folder that holds the spools of all runs with this output."""
    return output.with_name(output.name + ".spool")


def _new_folder(parent: Path) -> Path:
    for _ in range(3):
        # Another run removes the parent when it leaves it empty.
        with contextlib.suppress(FileNotFoundError):
            parent.mkdir(parents=True, exist_ok=True)
            return Path(tempfile.mkdtemp(prefix=f"run-{HOST}-{os.getpid()}-", dir=parent))
    raise FileNotFoundError(f"cannot keep the folder {parent}")


def remove(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    if folder.exists():
        # A map that only a cycle of references keeps is enough for Windows to refuse.
        gc.collect()
        shutil.rmtree(folder, ignore_errors=True)
    with contextlib.suppress(OSError):
        folder.parent.rmdir()


@contextlib.contextmanager
def try_lock(path: Path) -> Iterator[bool]:
    """Whether the lock is ours. Where the file system has no locks it never is, and the work goes on."""
    import filelock

    lock = filelock.FileLock(path)
    try:
        lock.acquire(timeout=0)
    except (OSError, NotImplementedError):
        held = False
    else:
        held = True
    try:
        yield held
    finally:
        if held:
            lock.release()


def read_rows(folder: Path, shapes: Mapping[str, list[int]]) -> dict[str, np.ndarray]:
    """The first rows of each raw file, as many as `shapes` counts. Large ones are mapped into memory."""
    rows: dict[str, np.ndarray] = {}
    for i, (name, shape) in enumerate(shapes.items()):
        path, count = folder / f"{i}.raw", math.prod(shape)
        if 8 * count > _SMALL_BYTES:
            rows[name] = np.memmap(path, float, "r", shape=tuple(shape))
        else:
            rows[name] = np.fromfile(path, float, count).reshape(shape)
    return rows


#: What reading a checkpoint that is missing, cut short or foreign can raise.
UNREADABLE = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)


def write_checkpoint(file: BinaryIO, checkpoint: Checkpoint, shapes: Mapping[str, list[int]]) -> None:
    facts = {**checkpoint.facts, "shapes": shapes, "keys": list(checkpoint.snapshot)}
    np.savez(file, *checkpoint.snapshot.values(), facts=np.array(json.dumps(facts)))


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


def remove_abandoned(output: Path, identity: str, until: float) -> list[Path]:
    """Removes what dead runs left, but for checkpoints of another spec or of a time after `until`.

    Returns the folders that it would remove if it could tell that their runs, on other hosts, are dead.
    """
    superseded = {path for reached, path in checkpoints(output, identity) if reached <= until}
    doubtful = []
    for folder in spools_of(output).glob("run-*"):
        path = folder / _CHECKPOINT
        if path not in superseded and os.path.exists(path):
            continue
        # A folder with no raw file may belong to a run that is about to lock it.
        if path not in superseded and not os.path.exists(folder / "0.raw") and not _maker_has_ended(folder):
            continue
        if not folder.name.startswith(f"run-{HOST}-") and not _is_idle(folder):
            doubtful.append(folder)
            continue
        with try_lock(folder / "lock") as abandoned:
            pass
        if abandoned:
            remove(folder)
    with contextlib.suppress(OSError):
        spools_of(output).rmdir()
    return doubtful


def _maker_has_ended(folder: Path) -> bool:
    """Only of a process on this host can that be told. Its id is in the folder's name."""
    found = re.match(rf"run-{HOST}-(\d+)-", folder.name)
    return found is not None and not is_running(int(found[1]))


def _is_idle(folder: Path) -> bool:
    try:
        return all(time.time() - path.stat().st_mtime > _IDLE_SECONDS for path in folder.iterdir())
    except OSError:
        return False
