"""Which numbers of a netCDF or HDF5 array stand for no value, by the netCDF User's Guide and CF."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nfsim.errors import SpecError

MISSING_ATTRIBUTES = ("_FillValue", "missing_value", "valid_range", "valid_min", "valid_max")
#: What netCDF leaves where nothing was written, by NumPy's kind and the number of bytes.
_DEFAULT_FILLS = {
    "i1": -127,
    "u1": 255,
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


def default_fill(dtype: np.dtype) -> np.generic | None:
    """None for a type that netCDF lacks."""
    fill = _DEFAULT_FILLS.get(f"{dtype.kind}{dtype.itemsize}")
    return None if fill is None else dtype.type(fill)


def unsigned_if_declared(values: np.ndarray, attributes: Mapping[str, Any]) -> np.ndarray:
    """Classic netCDF has no unsigned types, and marks them with the attribute `_Unsigned`."""
    if "true" in str(attributes.get("_Unsigned", "")) and values.dtype.kind == "i":
        return values.view(values.dtype.str.replace("i", "u"))
    return values


def check_complete(name: str, raw: np.ndarray, attributes: Mapping[str, Any], has_default_fill: bool) -> None:
    """Refuse an array, as it is stored, if any of its values is missing."""
    marked = ~np.isfinite(raw)
    for key in {"_FillValue", "missing_value"} & attributes.keys():
        marked |= np.isin(raw, _as_stored(attributes[key], raw.dtype))
    _refuse(name, marked, "")
    lowest, highest = _valid_range(name, raw, attributes)
    values = unsigned_if_declared(raw, attributes)
    _refuse(name, (values < lowest) | (values > highest), ": they lie outside its declared valid range")

    fill = default_fill(raw.dtype)
    # An integer array that says for itself what is missing may use all other values.
    says_itself = "_FillValue" in attributes or np.isfinite([lowest, highest]).all()
    unsigned_bytes = raw.dtype.itemsize == 1 and values is not raw
    if fill is None or not has_default_fill or (raw.dtype.kind != "f" and (says_itself or unsigned_bytes)):
        return
    why = f": {fill} is what netCDF leaves where nothing was written"
    if raw.dtype.kind != "f":
        why += ". If it is data, give the array a valid_range"
    _refuse(name, raw == fill, why)


def _as_stored(marks: Any, dtype: np.dtype) -> np.ndarray:
    """A mark of -999.9 means the nearest float of the array's own precision, and so does the converse."""
    marks = np.ravel(marks)
    if marks.dtype.kind != "f" or dtype.kind != "f":
        return marks
    with np.errstate(over="ignore"):
        return np.concatenate([marks.astype(dtype), marks.astype(str).astype(dtype)])


def _valid_range(name: str, raw: np.ndarray, attributes: Mapping[str, Any]) -> tuple[Any, Any]:
    """The least and the greatest valid value, in the stored numbers. Either may be infinite."""
    bounds: list[Any] = [-np.inf, np.inf]
    for key, sides in (("valid_min", [0]), ("valid_max", [1]), ("valid_range", [0, 1])):
        if key not in attributes:
            continue
        given = np.ravel(attributes[key])
        if given.dtype.kind not in "fiu" or given.size != len(sides):
            raise SpecError(f"the {key} of {name!r} is not {'two numbers' if sides[1:] else 'a number'}")
        scale = np.asarray(attributes.get("scale_factor", 1), float).item()
        if raw.dtype.kind == "f":
            # A bound of 0.1 in double precision admits the 0.1 of single precision.
            given = given.astype(raw.dtype)
        elif given.dtype.kind == "f" and {"scale_factor", "add_offset"} & attributes.keys():
            # Beside packed integers, a bound that is no integer is in the unpacked units.
            given = np.round((given - np.asarray(attributes.get("add_offset", 0), float).item()) / scale)
            if scale < 0:
                sides = [1 - side for side in sides]
        elif given.dtype.itemsize == raw.dtype.itemsize:
            given = unsigned_if_declared(given, attributes)
        for side, bound in zip(sides, given, strict=True):
            bounds[side] = bound
    return bounds[0], bounds[1]


def _refuse(name: str, missing: np.ndarray, why: str) -> None:
    if missing.any():
        first = tuple(int(i) for i in np.unravel_index(missing.argmax(), missing.shape))
        count = missing.sum()
        raise SpecError(f"{name!r} has {count} missing or infinite values, the first at index {first}{why}")
