"""Arrays as blocks of bytes, so that one which is mapped from a file need not fit in memory."""

import mmap
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

BLOCK_BYTES = 8 << 20


def blocks_of(values: np.ndarray) -> Iterator[memoryview]:
    """The bytes of an array of numbers in C order, some rows at a time."""
    if not values.size:
        return
    rows = np.atleast_1d(values)
    count = max(1, BLOCK_BYTES * len(rows) // rows.nbytes)
    for first in range(0, len(rows), count):
        yield np.ascontiguousarray(rows[first : first + count]).reshape(-1).view(np.uint8).data
        release(values)


def checksum(values: np.ndarray) -> int:
    """The CRC-32 of an array as it is stored. Texts count as UTF-8, each ended by a zero byte."""
    if values.dtype == object:
        return zlib.crc32("".join(f"{text}\0" for text in values.flat).encode(errors="replace"))
    crc = 0
    for block in blocks_of(values):
        crc = zlib.crc32(block, crc)
    return crc


def release(values: np.ndarray) -> None:
    """Give back the pages of a file that `values` maps: until then they count as this process's memory."""
    base: Any = values
    while isinstance(base.base, np.ndarray):
        base = base.base
    shared = isinstance(base, np.memmap) and isinstance(base.base, mmap.mmap) and base.mode != "c"
    if shared and hasattr(mmap, "MADV_DONTNEED"):
        base.base.madvise(mmap.MADV_DONTNEED)
