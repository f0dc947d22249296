"""A file's bytes, within the limits however they are packed, and errors that name the file."""

import bz2
import errno
import gzip
import importlib
import io
import math
import os
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from nfsim.decoding import read_bytes
from nfsim.errors import Place, SpecError
from nfsim.files import limits
from nfsim.text import clipped, suggest

ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_GZIP = b"\x1f\x8b"
#: After "BZh" and a digit comes the mark of the first block, so a heading that begins so is not taken for it.
_BZIP2_BLOCK = b"1AY&SY"


def check_exists(path: Path, place: Place | None = None) -> None:
    """Refuses all but a plain file. A pipe or a device could block for ever."""
    if not os.path.isfile(path):
        beside = os.listdir(path.parent) if os.access(path.parent, os.R_OK) and path.parent.is_dir() else []
        raise SpecError(f"there is no file {clipped(str(path), 300)!r}{suggest(path.name, beside)}", place)


@contextmanager
def naming(file: str, place: Place | None = None) -> Iterator[None]:
    """Puts the name of the file, and the line in it, before the cause of a SpecError."""
    try:
        yield
    except SpecError as error:
        line = f", line {error.place.line}" if error.place.line else ""
        raise SpecError(f"{clipped(file, 300)}{line}: {error.cause}", place) from None


@contextmanager
def parsing() -> Iterator[None]:
    """Around a library's reader. None states what it raises on a damaged file, and each raises many kinds."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except SpecError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ESTALE, errno.EIO, errno.EACCES):
            raise SpecError(f"cannot be read: {os.strerror(error.errno)}") from None
        raise SpecError(f"the file is damaged or cut short ({clipped(str(error), 120)})") from None


def surfaces_package(module: str, purpose: str) -> ModuleType:
    """A module of the extra `surfaces`."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise SpecError(f'{purpose} needs {package}: pip install "neural-field-sim[surfaces]"') from None


def check_size(shape: tuple[int, ...], most_values: int = limits.VALUES) -> None:
    """Refuses an array by the shape that its file claims, before it is read."""
    if max(math.prod(shape), *shape, 0) > most_values:
        size = " x ".join(map(str, shape))
        raise SpecError(f"an array of {size} takes the data past the limit of {limits.VALUES:,} values")


def content_of(path: Path) -> bytes:
    """The file's bytes, inflated if gzip or bzip2 has packed them."""
    return inflated(read_bytes(path, limits.BYTES, Place()))


def inflated(content: bytes) -> bytes:
    """What gzip or bzip2 has packed, and any other content as it is."""
    packed = io.BytesIO(content)
    if content.startswith(_GZIP):
        return b"".join(_pieces(gzip.GzipFile(fileobj=packed)))
    if content.startswith(b"BZh") and content[4:10] == _BZIP2_BLOCK:
        return b"".join(_pieces(bz2.BZ2File(packed)))
    return content


def _pieces(stream: io.BufferedIOBase) -> Iterator[bytes]:
    size = 0
    with parsing():
        while piece := stream.read(1 << 20):
            size += len(piece)
            _check_inflated(size)
            yield piece


def inflated_size(deflated: bytes, before: int = 0) -> int:
    """`before`, plus the size of a zlib stream once it is inflated. Only a piece is held at a time."""
    stream, size = zlib.decompressobj(), before
    for first in range(0, len(deflated), 1 << 14):  # a piece grows at most a thousandfold
        size += len(stream.decompress(deflated[first : first + (1 << 14)]))
        _check_inflated(size)
    return size


def _check_inflated(size: int, limit: int | None = None) -> None:
    limit = limit or limits.BYTES
    if size > limit:
        raise SpecError(f"once unpacked, it is larger than the limit of {limit / 1e6:g} MB")


class ZipArchive:
    """The files in a zip. Nothing is written to disk, and no more is inflated than its directory lists."""

    def __init__(self, content: bytes, limit: int | None = None) -> None:
        with parsing():
            self._zip = zipfile.ZipFile(io.BytesIO(content))
        entries = self._zip.infolist()
        if len(entries) > limits.ARCHIVE_MEMBERS:
            raise SpecError(f"the archive has more than the limit of {limits.ARCHIVE_MEMBERS:,} files")
        _check_inflated(sum(entry.file_size for entry in entries), limit)
        for entry in entries:
            if entry.flag_bits & 1:
                raise SpecError("the archive has a password; unpack it first")
            # zipfile inflates the other methods without a bound.
            if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise SpecError("the archive is packed by another method than deflate; unpack it first")
        self.paths = [entry.filename for entry in entries if not _is_clutter(entry.filename)]
        if len(set(self.paths)) < len(self.paths):
            raise SpecError("the archive holds two files of one name")

    def read(self, path: str) -> bytes:
        """A member's bytes, inflated again if it is a .bz2 or .gz file."""
        with parsing(), self._zip.open(path) as member:
            return inflated(b"".join(iter(lambda: member.read(1 << 20), b"")))

    def by_name(self) -> dict[str, str]:
        """Each member's path, by its name without folders and endings, or by its path if that is shared."""
        stems = [_stem(path) for path in self.paths]
        shared = {stem for stem in stems if stems.count(stem) > 1}
        return {path if stem in shared else stem: path for stem, path in zip(stems, self.paths, strict=True)}


def _stem(path: str) -> str:
    name = path.replace("\\", "/").rpartition("/")[2].removesuffix(".bz2").removesuffix(".gz")
    return name.rpartition(".")[0] or name


def _is_clutter(path: str) -> bool:
    """Folders, and the hidden files that macOS adds."""
    return path.endswith("/") or path.startswith("__MACOSX/") or path.rpartition("/")[2].startswith(".")
