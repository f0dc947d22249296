"""An append-only file of finished points, written by one process.

A journal is a series of blocks: the lengths of a JSON text and of a blob, their CRC-32, the text, the blob.

- The first block's text is the study's constants.
- Each later one is a point. Its text is [settings, repeat, measures, notes, failure, retry, arrays], with
  [name, dimensions, shape] for each saved array. Its blob is those arrays, as little-endian doubles.
  If the point has warnings, a list of [code, text] follows `arrays`. A record follows that list.
- A last one, `null`, seals the journal: it says that the writer has finished.

Reading ends before a block that is incomplete or damaged, so a kill, a full disk or a writer in the middle of
a block does no harm to what came before.
"""

import contextlib
import json
import math
import os
import struct
import time
import uuid
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from nfsim.store.result import Array
from nfsim.sweeps.study import PointResult, Study, SweepPoint
from nfsim.warning import ResultWarning

_HEADER = struct.Struct("<IQI")
_SYNC_SECONDS = 2.0


class _Block(NamedTuple):
    #: The JSON text, parsed.
    entry: Any
    blob: bytes
    #: The bytes that it takes in the file.
    length: int


def journal_paths(folder: Path, study: Study) -> list[Path]:
    """The journals in `folder` of all the studies that have this one's identity."""
    return sorted(folder.glob(f"{_prefix(study)}-*.points"))


def _prefix(study: Study) -> str:
    return f"v1-{study.identity[:32]}"


class Journal:
    """Writes a journal. The file appears with its first point."""

    def __init__(self, folder: Path, study: Study) -> None:
        self.path = folder / f"{_prefix(study)}-{uuid.uuid4().hex[:16]}.points"
        self._constants = dict(study.constants)
        self._file: BinaryIO | None = None
        self._synced = time.monotonic()

    def append(self, point: SweepPoint, result: PointResult) -> None:
        if self._file is None:
            self._file = self.path.open("xb", buffering=0)
        if self._file.tell() == 0:
            self._write(self._file, self._constants)
        arrays = result.arrays
        shapes = [(name, array.dims, array.values.shape) for name, array in arrays.items()]
        outcome = [result.measures, result.notes, result.failure, result.retry, shapes]
        if result.warnings or result.record:
            outcome.append(result.warnings)
        if result.record:
            outcome.append(result.record)
        blob = b"".join(np.asarray(array.values, "<f8").tobytes() for array in arrays.values())
        self._write(self._file, [point.settings, point.repeat, *outcome], blob)
        # A kill loses nothing that was written. This bounds what a power cut loses.
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def seal(self) -> None:
        """Mark the journal as finished, and close it."""
        if self._file is not None:
            with self._file as file:
                self._file = None
                if file.tell() > 0:
                    self._write(file, None)
                    os.fsync(file.fileno())

    @staticmethod
    def _write(file: BinaryIO, entry: Any, blob: bytes = b"") -> None:
        text = json.dumps(entry, separators=(",", ":")).encode()
        rest = memoryview(
            _HEADER.pack(len(text), len(blob), zlib.crc32(blob, zlib.crc32(text))) + text + blob
        )
        start = file.tell()
        try:
            while rest:
                rest = rest[file.write(rest) :]
        except OSError:
            # Readers stop at a torn block, so it would hide every later one.
            with contextlib.suppress(OSError):
                file.truncate(start)
                file.seek(start)
            raise


class JournalReader:
    """Follows a journal as it grows."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.constants: Mapping[str, float] = {}
        self.sealed = False
        self._offset = 0

    def new_points(self) -> Iterator[tuple[int, SweepPoint, PointResult]]:
        """The points since the last call, each with its offset in the file."""
        if self.sealed:
            return
        try:
            file = self.path.open("rb")
        except FileNotFoundError:
            return
        with file:
            end = os.fstat(file.fileno()).st_size
            file.seek(self._offset)
            while block := _read_block(file, end - self._offset):
                entry, blob, length = block
                offset, self._offset = self._offset, self._offset + length
                if offset == 0:
                    self.constants = entry
                elif entry is None:
                    self.sealed = True
                elif decoded := _decode(entry, blob):
                    yield offset, *decoded

    def result_at(self, offset: int) -> PointResult:
        """Read again the point that `new_points` gave with this offset."""
        with self.path.open("rb") as file:
            file.seek(offset)
            block = _read_block(file, self._offset - offset)
        if block is None:
            raise OSError(f"{self.path} changed while it was being read")
        return _decode_result(block.entry, block.blob)


def _read_block(file: BinaryIO, available: int) -> _Block | None:
    """The next block, or None if it is damaged or longer than the `available` bytes."""
    header = file.read(_HEADER.size)
    if len(header) < _HEADER.size:
        return None
    text_length, blob_length, checksum = _HEADER.unpack(header)
    length = _HEADER.size + text_length + blob_length
    # A crash can leave zeros, and an empty block's checksum is zero too.
    if text_length == 0 or length > available:
        return None
    text, blob = file.read(text_length), file.read(blob_length)
    if zlib.crc32(blob, zlib.crc32(text)) != checksum:
        return None
    try:
        return _Block(json.loads(text), blob, length)
    except (ValueError, RecursionError):
        return None


def _decode(entry: Any, blob: bytes) -> tuple[SweepPoint, PointResult] | None:
    """None for a block that has its checksum and yet is no point, as one from another program may be."""
    try:
        point = SweepPoint(entry[0], entry[1])
        hash((point.repeat, *point.settings.values()))
        return point, _decode_result(entry, blob)
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
        return None


def _decode_result(entry: list[Any], blob: bytes) -> PointResult:
    measures, notes, failure, retry, shapes, *rest = entry[2:]
    warnings = [ResultWarning(*pair) for pair in rest[0]] if rest else []
    arrays, offset = {}, 0
    for name, dims, shape in shapes:
        values = np.frombuffer(blob, "<f8", math.prod(shape), offset).reshape(shape)
        arrays[name], offset = Array(tuple(dims), values), offset + values.nbytes
    return PointResult(measures, arrays, notes, failure, retry, warnings, *rest[1:2])
