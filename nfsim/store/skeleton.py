"""A file without its numbers, which HDF5 builds in memory.

HDF5 does not recover from a write that fails: it crashes the process later. So it is never given the disk.
"""

import io
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from nfsim.signals import STOP_SIGNALS


class Skeleton(io.RawIOBase):
    """A stream that keeps what is written to it, and takes no memory for the gaps between."""

    def __init__(self) -> None:
        #: Each write's offset and bytes. A later one counts over an earlier.
        self.pieces: list[tuple[int, bytes]] = []
        self.size = 0
        self._position = 0

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        self._position = (
            offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self.size}[whence]
        )
        return self._position

    def truncate(self, size: int | None = None, /) -> int:
        self.size = self._position if size is None else size
        return self.size

    def write(self, data: Any, /) -> int:
        piece = bytes(data)
        self.pieces.append((self._position, piece))
        self._position += len(piece)
        self.size = max(self.size, self._position)
        return len(piece)

    def readinto(self, buffer: Any, /) -> int:
        start, found = self._position, bytearray(len(buffer))
        for offset, piece in self.pieces:
            first, last = max(start, offset), min(start + len(found), offset + len(piece))
            if first < last:
                found[first - start : last - start] = piece[first - offset : last - offset]
        memoryview(buffer).cast("B")[:] = found
        self._position += len(found)
        return len(found)


@contextmanager
def building(skeleton: Skeleton) -> Iterator[Any]:
    """Yield a new HDF5 file that writes to `skeleton`."""
    import h5py

    with _signals_put_off(), h5py.File(skeleton, "w", track_order=True) as file:
        yield file


@contextmanager
def _signals_put_off() -> Iterator[None]:
    """To HDF5, an interrupt within one of the stream's methods would be a failed write."""
    received: list[int] = []
    handlers = {}
    if threading.current_thread() is threading.main_thread():
        for number in STOP_SIGNALS:
            if callable(signal.getsignal(number)):
                handlers[number] = signal.signal(number, lambda number, _: received.append(number))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for pending in received:
            signal.raise_signal(pending)
