"""A file into a result, trusting nothing in it."""

import errno
import io
import json
import os
import stat
import time
import zlib
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import numpy as np

from nfsim.errors import NfsimError, UsageError
from nfsim.resources import usable_memory
from nfsim.store.blocks import BLOCK_BYTES, checksum
from nfsim.store.encoding import (
    BARE_DIMENSION,
    CHECKSUMS,
    COPY_OF,
    FORMAT_VERSION,
    SPEC_KEY,
    decode_attributes,
    split_root_attributes,
    unescape,
)
from nfsim.store.heap_check import CheckedStream
from nfsim.store.result import Array, Result

SIGNATURE = b"\x89HDF\r\n\x1a\n"
#: Larger arrays are mapped into memory, read-only, and so are read only where they are used.
MAPPED_BYTES = 16 << 20
#: What is read whole may be this many times the file's size. Deflate stops short of 1100.
MAX_EXPANSION = 1100
#: Deflate, shuffle and Fletcher-32 are part of HDF5. Any other filter would load a plugin.
BUILT_IN_FILTERS = {1, 2, 3}
_BOOKKEEPING = {"CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST"}
#: On NFS a handle goes stale when another host replaces the file. It is opened again after each pause.
_STALE_PAUSES = (0.05, 0.2, 0.5, 1.0)
_Found = TypeVar("_Found")


class ReadRefused(NfsimError):
    """The system would not give a file's bytes. That says nothing against the file."""


def is_hdf5(path: str | Path) -> bool:
    """Whether `path` is a file that begins as HDF5 files do."""
    try:
        if not Path(path).is_file():
            return False
        with open(path, "rb") as file:
            return file.read(len(SIGNATURE)) == SIGNATURE
    except (OSError, ValueError):
        return False


def read(path: str | Path, *, check_all: bool = False, check_groups: Collection[str] = ()) -> Result:
    """The result in a file, a UsageError that says what is wrong with the file, or `ReadRefused`.

    Arrays are held to their checksums. The large ones would else stay unread, so they are only with
    `check_all`, or in `check_groups`: ask for that wherever their numbers go into another result.
    The result stays valid when nfsim replaces the file.
    """
    return _from_file(path, lambda file, stream: _read_file(file, stream, check_all, check_groups))


def read_heading(path: str | Path) -> Result:
    """As `read`, but without any arrays or groups. It is quick, and keeps no hold on the file."""
    return _from_file(
        path, lambda file, _: Result(arrays={}, **split_root_attributes(_root_attributes(file)))
    )


def _from_file(path: str | Path, take: Callable[[Any, BinaryIO], _Found]) -> _Found:
    pauses = list(_STALE_PAUSES)
    while True:
        try:
            return _open_and(take, path)
        except UsageError as error:
            raise UsageError(f"{path}: {error}") from None
        except PermissionError as error:
            raise UsageError(f"{path}: {error.strerror}") from error
        except OSError as error:
            if error.errno != errno.ESTALE or not pauses:
                cause = f"cannot read {path}: {error.strerror or error}"
                raise ReadRefused(f"{cause}. The file itself may be sound: try again") from error
            time.sleep(pauses.pop(0))


def _open_and(take: Callable[[Any, BinaryIO], _Found], path: str | Path) -> _Found:
    """Raises OSError for a fault of the system, and UsageError for one of the file."""
    import h5py

    try:
        is_file = stat.S_ISREG(os.stat(path).st_mode)
    except (OSError, ValueError) as error:
        if getattr(error, "errno", None) in (errno.ESTALE, errno.EIO, errno.EACCES):
            raise
        raise UsageError("no such file") from None
    if not is_file:
        raise UsageError("not a file")
    with CheckedStream(io.FileIO(path)) as stream:
        if stream.read(len(SIGNATURE)) != SIGNATURE:
            raise UsageError("not an nfsim result: it is not an HDF5 file")
        try:
            # One stream serves HDF5 and the memory maps, so both see the same version of the file.
            with h5py.File(stream, "r") as file:
                return take(file, stream)
        except (OSError, LookupError, ValueError, TypeError, RuntimeError, OverflowError) as error:
            if stream.fault:
                raise stream.fault from None
            if getattr(error, "errno", None) in (errno.ESTALE, errno.EIO, errno.ENOMEM, errno.ENODEV):
                raise
            raise UsageError(f"the file is damaged or incomplete ({error})") from error


def check_group(result: Result, group: str, path: str | Path) -> None:
    """Refuse a group that the result read from `path` does not have."""
    if group not in result.groups:
        raise UsageError(f"{path} has no group {group!r}; it has: {', '.join(result.groups) or 'none'}")


def _root_attributes(file: Any) -> dict[str, Any]:
    attrs = _attributes(file)
    if not {"format_version", "kind", "spec"} <= attrs.keys():
        raise UsageError("not an nfsim result: it is an HDF5 file of some other program")
    version = int(np.ravel(attrs["format_version"])[0])
    if version > FORMAT_VERSION:
        raise UsageError(
            f"written in format {version} by nfsim {decode_attributes(attrs).get('nfsim_version', '?')}; "
            f"this nfsim reads formats up to {FORMAT_VERSION}: upgrade it"
        )
    return attrs


def _read_file(file: Any, stream: BinaryIO, check_all: bool, check_groups: Collection[str]) -> Result:
    import h5py

    attrs = _root_attributes(file)
    members = {name: file[name] for name in _own_members(file)}
    datasets = {name: item for name, item in members.items() if isinstance(item, h5py.Dataset)}
    _check_storage(datasets, os.fstat(stream.fileno()).st_size)
    names = {item.id: unescape(path.rpartition("/")[2]) for path, item in datasets.items()}
    checksums = _checksums(members)
    _compare(checksums.get(SPEC_KEY), lambda: checksum(np.array(attrs["spec"], object)), "its spec")
    groups: dict[str, dict[str, Array]] = {}
    for path, item in datasets.items():
        if not bytes(item.attrs.get("NAME", b"")).startswith(BARE_DIMENSION.encode()):
            name = _group_name(path.rpartition("/")[0], members)
            group, check_mapped = groups.setdefault(name, {}), check_all or name in check_groups
            array = _read_array(item, names, stream, checksums.get(f"/{path}"), check_mapped)
            if COPY_OF not in array.attrs:
                group[names[item.id]] = array
    return Result(arrays=groups.pop("", {}), groups=groups, **split_root_attributes(attrs))


def _checksums(members: dict[str, Any]) -> dict[str, int]:
    """By each array's path. A file of the first release has none."""
    for path, item in members.items():
        if path.rstrip("_") == CHECKSUMS and "crc32" in item.attrs:
            return dict(json.loads(item.attrs["crc32"]))
    return {}


def _compare(stored: int | None, compute: Callable[[], int], what: str) -> None:
    if stored is not None and compute() != stored:
        raise UsageError(
            f"the file is damaged: {what} has changed since it was written, by its checksum. "
            f"If that was meant, delete the file's group `{CHECKSUMS}`"
        )


def _checksum_in_file(item: Any, stream: BinaryIO) -> int:
    """By plain reads: where a disk fails under a map, the process is killed."""
    stream.seek(item.id.get_offset())
    crc = 0
    for first in range(0, item.nbytes, BLOCK_BYTES):
        crc = zlib.crc32(stream.read(min(BLOCK_BYTES, item.nbytes - first)), crc)
    return crc


def _is_mapped(item: Any) -> bool:
    """Windows cannot replace a file while it is mapped, so there that is only for what would crowd memory."""
    limit = usable_memory() // 4 if os.name == "nt" else MAPPED_BYTES
    return item.nbytes > limit and item.id.get_offset() is not None


def _own_members(file: Any) -> list[str]:
    """The paths of all members, in the order they were made, after refusing links that lead elsewhere."""
    import h5py

    paths, seen, waiting = [], {file["/"].id}, [""]
    while waiting:
        prefix = waiting.pop(0)
        group = file[prefix or "/"]
        for name in group:
            if not isinstance(group.get(name, getlink=True), h5py.HardLink):
                raise UsageError(f"{prefix + name!r} is a link, and nfsim follows none: results hold none")
            paths.append(prefix + name)
            member = group[name]
            if isinstance(member, h5py.Group) and member.id not in seen:
                seen.add(member.id)
                waiting.append(f"{prefix}{name}/")
    return paths


def _check_storage(datasets: dict[str, Any], file_size: int) -> None:
    """Refuse arrays that lie in other files, need a plugin, or would expand beyond all reason."""
    bytes_left = MAX_EXPANSION * file_size
    for name, item in datasets.items():
        if item.is_virtual or item.external:
            raise UsageError(f"{name!r} keeps its values in another file, and nfsim opens no other")
        properties = item.id.get_create_plist()
        if any(properties.get_filter(i)[0] not in BUILT_IN_FILTERS for i in range(properties.get_nfilters())):
            raise UsageError(f"{name!r} needs an HDF5 plugin, and nfsim loads none")
        bytes_left -= item.nbytes
        if bytes_left < 0:
            raise UsageError(f"{name!r} claims {item.nbytes:,} bytes, far more than the file can hold")


def _group_name(path: str, members: dict[str, Any]) -> str:
    if not path:
        return ""
    parent, _, name = path.rpartition("/")
    name = str(decode_attributes(_attributes(members[path])).get("group", unescape(name)))
    return f"{_group_name(parent, members)}/{name}" if parent else name


def _attributes(item: Any) -> dict[str, Any]:
    """An item's attributes without those that HDF5 and netCDF keep for themselves."""
    keys = [key for key in item.attrs if key not in _BOOKKEEPING and not key.startswith(("_N", "_nc"))]
    return {key: item.attrs[key] for key in keys}


def _read_array(
    item: Any, names: dict[Any, str], stream: BinaryIO, stored_checksum: int | None, check_mapped: bool
) -> Array:
    """One dataset as it was before `writing._encode`. `names` has each dataset's name by its HDF5 id."""
    import h5py

    if "DIMENSION_LIST" in item.attrs:
        dims = tuple(names[item.file[scales[0]].id] for scales in item.attrs["DIMENSION_LIST"])
    else:
        dims = (names[item.id],) if "CLASS" in item.attrs else ()
    if len(dims) != item.ndim:
        raise ValueError(f"{names[item.id]!r} does not name its dimensions")
    values: np.ndarray
    if h5py.check_string_dtype(item.dtype):
        values = np.array(item.asstr("utf-8", "replace")[...], object)
    elif item.dtype.kind not in "iuf":
        raise ValueError(f"{names[item.id]!r} holds neither numbers nor text")
    elif _is_mapped(item):
        values = np.memmap(stream, item.dtype, "r", item.id.get_offset(), item.shape)
    else:
        values = item[...]
    if not isinstance(values, np.memmap):
        _compare(stored_checksum, lambda: checksum(values), repr(item.name[1:]))
    elif check_mapped:
        _compare(stored_checksum, lambda: _checksum_in_file(item, stream), repr(item.name[1:]))
    attrs = decode_attributes(_attributes(item))
    match attrs.pop("dtype", None):
        case "bool":
            values = values.astype(bool)
        case "complex":
            values, dims = values.view(f"c{2 * values.itemsize}")[..., 0], dims[:-1]
    return Array(dims, values, attrs)
