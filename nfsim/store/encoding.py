"""How names, attributes and types that netCDF lacks are spelt in a file. docs/files.md states the same."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from nfsim.store.result import Result
from nfsim.version import __version__, installed_version
from nfsim.warning import warnings_in, warnings_text

FORMAT_VERSION = 1
LIBRARIES = ("numpy", "scipy", "numba", "h5py", "h5netcdf")
#: The trailing dimension that holds a complex array's real and imaginary parts.
COMPLEX_PARTS = "complex.parts"
#: netCDF's prefix for an array that bears the name of a dimension without being its coordinate.
NOT_A_COORDINATE = "_nc4_non_coord_"
#: How netCDF marks a dimension that has no coordinate.
BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
#: Marks the coordinate of a dimension's second name, which is for xarray's trees alone.
COPY_OF = "copy_of"
#: A group with no arrays. Its attribute `crc32` has each array's checksum by its path, and the spec's.
CHECKSUMS, SPEC_KEY = "checksums", "spec"
#: The attribute by which netCDF's conventions list the coordinates that are no dimension's own.
COORDINATES = "coordinates"
#: Lists the attributes that are stored as JSON text.
JSON_ATTRIBUTES = "json_attributes"

_UNSAFE = re.compile(r"[/%\x00-\x1f\x7f]|^\.| $|^_(?=nc4_non_coord_)")


def escape(name: str) -> str:
    """Percent-encode whatever HDF5 would read as a path, or netCDF as a name of its own."""
    return _UNSAFE.sub(lambda match: f"%{ord(match[0]):02X}", storable(name)) or quote("\0")


def unescape(name: str) -> str:
    """The inverse of `escape`."""
    return unquote(name.removeprefix(NOT_A_COORDINATE)).replace("\0", "")


def storable(text: str) -> str:
    """Text that HDF5 can hold: its strings are UTF-8, and end at a NUL."""
    return text.encode(errors="replace").decode().replace("\0", "\N{REPLACEMENT CHARACTER}")


def encode_attributes(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Keep text, numbers and arrays of numbers; write everything else as JSON."""
    encoded: dict[str, Any] = {}
    as_json = []
    for key, value in attrs.items():
        if isinstance(value, str):
            encoded[key] = storable(value)
        elif _is_numeric(value):
            encoded[key] = value
        else:
            encoded[key] = json.dumps(value, default=_for_json)
            as_json.append(key)
    if as_json:
        encoded[JSON_ATTRIBUTES] = json.dumps(as_json)
    return encoded


def decode_attributes(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `encode_attributes`."""
    decoded = {key: _from_hdf5(value) for key, value in attrs.items()}
    for key in json.loads(decoded.pop(JSON_ATTRIBUTES, "[]")):
        if key in decoded:
            decoded[key] = json.loads(decoded[key])
    return decoded


def root_attributes(result: Result) -> dict[str, Any]:
    """The attributes of a result's file: its own, its kind, spec, status and notes, and what made it when.

    A result that was read from a file keeps that file's date and versions.
    """
    standard = {"format_version": FORMAT_VERSION, "kind": result.kind, "status": result.status}
    provenance = {"created": datetime.now(UTC).isoformat(timespec="seconds"), **_versions()}
    text = {"spec": result.spec, "notes": "\n".join(note.replace("\n", " ") for note in result.notes)}
    if result.warnings:
        text["warnings"] = warnings_text(result.warnings)
    # `standard` comes first for the order of the keys, and again so that nothing replaces its values.
    return encode_attributes({**standard, **provenance, **result.attrs, **standard, **text})


def with_provenance(result: Result) -> Result:
    """The result with the attributes that it will have when it is read from its file."""
    return replace(result, attrs=split_root_attributes(root_attributes(result))["attrs"])


def split_root_attributes(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a Result that `root_attributes` put into attributes."""
    rest = decode_attributes(attrs)
    rest.pop(COORDINATES, None)
    return {
        "kind": str(rest.pop("kind")),
        "spec": str(rest.pop("spec")),
        "status": str(rest.pop("status", "complete")),
        "notes": tuple(filter(None, str(rest.pop("notes", "")).split("\n"))),
        "warnings": warnings_in(rest.pop("warnings", "")),
        "attrs": rest,
    }


@cache
def _versions() -> dict[str, str]:
    import platform

    return {
        "nfsim_version": __version__,
        "python_version": platform.python_version(),
        **{f"{library}_version": installed_version(library) for library in LIBRARIES},
    }


def _is_numeric(value: Any) -> bool:
    """Whether netCDF gives this value back as it was. An array of one number would come back as a scalar."""
    if isinstance(value, np.ndarray):
        return value.ndim == 1 and value.size > 1 and value.dtype.kind in "iuf"
    if isinstance(value, int):
        return not isinstance(value, bool) and abs(value) < 2**63
    return isinstance(value, float | np.integer | np.floating)


def _for_json(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return dict(value) if isinstance(value, Mapping) else str(value)


def _from_hdf5(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    # h5py's stand-in for an attribute of no length, which is how netCDF stores "".
    return "" if type(value).__name__ == "Empty" else value
