"""A stream for the HDF5 library that checks each global heap before the library parses it.

A global heap holds a file's text. Unlike object headers it has no checksum, and the library steps through
it by the sizes that it finds there: one wrong byte makes it loop for ever, out of reach of Ctrl-C.
"""

import errno
import io
import os
import struct
from typing import Any

_SIGNATURE = b"GCOL\x01"
#: A heap and each object in it begin alike. An object's first field is its index, which is 0 for free space.
_HEADER = struct.Struct("<H6xQ")


class CheckedStream(io.BufferedReader):
    #: What the system raised, if it refused a read. HDF5 may report that as damage.
    fault: OSError | None = None

    def readinto(self, buffer: Any, /) -> int:
        try:
            return self._checked_read(buffer)
        except OSError as error:
            # A damaged address can lie beyond what the system can seek to.
            if error.errno not in (None, errno.EINVAL, errno.EOVERFLOW):
                self.fault = error
            raise

    def _checked_read(self, buffer: Any) -> int:
        start = self.tell()
        count = super().readinto(buffer)
        if count >= _HEADER.size and bytes(memoryview(buffer)[: len(_SIGNATURE)]) == _SIGNATURE:
            size = _HEADER.unpack_from(buffer)[1]
            self.seek(start)
            if size > os.fstat(self.fileno()).st_size - start or not _is_intact(self.read(size)):
                raise OSError(f"the text at byte {start} is corrupt")
            self.seek(start + count)
        return count


def _is_intact(heap: bytes) -> bool:
    """Whether the objects follow one another to the heap's end. Less than a header may be left over."""
    at = _HEADER.size
    while at + _HEADER.size <= len(heap):
        index, size = _HEADER.unpack_from(heap, at)
        # An object is padded to a multiple of 8 bytes. The size of free space includes its header.
        padded = (size + 7) // 8 * 8
        length = size if index == 0 else _HEADER.size + padded
        if length < _HEADER.size:
            return False
        at += length
    return at <= len(heap)
