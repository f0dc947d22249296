"""A result into its file, in the layout of netCDF-4.

HDF5 lays the file out in memory, with room for each array. All that goes to the disk goes by plain writes.
"""

import errno
import json
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from nfsim.store.blocks import blocks_of, checksum
from nfsim.store.encoding import (
    BARE_DIMENSION,
    CHECKSUMS,
    COMPLEX_PARTS,
    COORDINATES,
    COPY_OF,
    NOT_A_COORDINATE,
    SPEC_KEY,
    encode_attributes,
    escape,
    root_attributes,
    storable,
)
from nfsim.store.result import Array, Result
from nfsim.store.skeleton import Skeleton, building
from nfsim.text import size_text
from nfsim.version import __version__


def write_draft(result: Result, draft: Path) -> None:
    """Fill a new file, or raise OSError. A "/" in a group's name nests it."""
    groups = {"": result.arrays, **result.groups}
    encoded = {
        group: {escape(name): _encode(array) for name, array in arrays.items()}
        for group, arrays in groups.items()
    }
    _check_disk_space(sum(a.values.nbytes for arrays in encoded.values() for a in arrays.values()), draft)
    checksums = {
        group: {n: checksum(a.values) for n, a in arrays.items()} for group, arrays in encoded.items()
    }
    skeleton = Skeleton()
    with building(skeleton) as file:
        places = _Layout(file).of(result, encoded, checksums)
    with open(draft, "wb") as stream:
        for offset, piece in skeleton.pieces:
            stream.seek(offset)
            stream.write(piece)
        for offset, values in places:
            stream.seek(offset)
            stream.writelines(blocks_of(values))
        stream.truncate(skeleton.size)


def _check_disk_space(needed: int, draft: Path) -> None:
    """A write that cannot succeed should not first fill the disk for everyone."""
    free = shutil.disk_usage(draft.parent).free
    if needed > free:
        raise OSError(
            errno.ENOSPC, f"it takes over {size_text(needed)}, and the disk has {size_text(free)} free"
        )


def _encode(array: Array) -> Array:
    """An array in netCDF's types: booleans as bytes, complex numbers as pairs along a further dimension."""
    values, dims, attrs = np.asanyarray(array.values), tuple(map(escape, array.dims)), dict(array.attrs)
    if values.dtype.kind == "b":
        values, attrs["dtype"] = values.view(np.int8), "bool"
    elif values.dtype.kind == "c":
        values, attrs["dtype"] = values[..., None].view(values.real.dtype), "complex"
        dims += (COMPLEX_PARTS,)
    elif values.dtype.kind in "OUT":
        values = np.array([storable(str(text)) for text in values.flat], object).reshape(values.shape)
    return Array(dims, values, encode_attributes(attrs))


@dataclass(frozen=True, eq=False)
class _Dimension:
    size: int
    coordinate: np.ndarray | None = None

    def clashes_with(self, other: "_Dimension") -> bool:
        """Whether xarray would refuse one in a group under the other."""
        if self.coordinate is None or other.coordinate is None:
            return self.size != other.size
        return not np.array_equal(self.coordinate, other.coordinate)


def _dimensions_of(arrays: Mapping[str, Array]) -> dict[str, _Dimension]:
    sizes: dict[str, int] = {}
    for name, array in arrays.items():
        if name in array.dims and len(array.dims) > 1:
            raise ValueError(f"array {name!r} bears the name of one of its dimensions")
        for dim, size in zip(array.dims, array.values.shape, strict=True):
            if sizes.setdefault(dim, size) != size:
                raise ValueError(f"array {name!r} has {size} values along {dim!r}, not {sizes[dim]}")
    coordinates = {name: array.values for name, array in arrays.items() if array.dims == (name,)}
    return {dim: _Dimension(size, coordinates.get(dim)) for dim, size in sizes.items()}


@dataclass(eq=False)
class _Layout:
    """Makes the groups, dimensions and variables of an HDF5 `file`, as netCDF's library would."""

    file: Any
    #: The offset at which each array of numbers belongs.
    _places: list[tuple[int, np.ndarray]] = field(default_factory=list)
    #: Each group by its name in the result, with its dimensions and those of the groups above it.
    _groups: dict[str, tuple[Any, dict[str, _Dimension]]] = field(default_factory=dict)
    _dimension_count: int = 0

    def of(
        self,
        result: Result,
        groups: Mapping[str, Mapping[str, Array]],
        checksums: Mapping[str, Mapping[str, int]],
    ) -> list[tuple[int, np.ndarray]]:
        """Lays out the encoded `groups`, the root first. Returns where their numbers are to be written."""
        attrs = root_attributes(result)
        if result.parameters:
            attrs[COORDINATES] = " ".join(map(escape, result.parameters))
        _set_attributes(self.file, attrs)
        self.file.attrs["_NCProperties"] = np.bytes_(f"version=2,nfsim={__version__}")
        self._groups[""] = self.file, {}
        by_path = {SPEC_KEY: checksum(np.array(attrs["spec"], object))}
        for name in sorted(groups, key=lambda name: name.count("/")):
            by_path |= self._add_arrays(name, groups[name], checksums[name])
        holder = self.file.create_group(_unused(CHECKSUMS, self.file), track_order=True)
        holder.attrs["crc32"] = json.dumps(by_path)
        return self._places

    def _group(self, path: str) -> tuple[Any, dict[str, _Dimension]]:
        if path not in self._groups:
            above, _, part = path.rpartition("/")
            parent, inherited = self._group(above)
            # Users' names come first: a variable called `restart` keeps its name, and the group gives way.
            name = _unused(escape(part), parent)
            group = parent.create_group(name, track_order=True)
            if name != escape(part):
                group.attrs["group"] = storable(part)
            self._groups[path] = group, dict(inherited)
        return self._groups[path]

    def _add_arrays(
        self, path: str, arrays: Mapping[str, Array], checksums: Mapping[str, int]
    ) -> dict[str, int]:
        """Fills one group, and returns the arrays' `checksums` by their paths in the file."""
        group, known = self._group(path)
        dimensions = _dimensions_of(arrays)
        # xarray's trees let no group have a dimension that differs from its namesake in a group above.
        aliases = {
            dim: _unused(f"{escape(path.rpartition('/')[2])}_{dim}", {*known, *dimensions, *arrays})
            for dim, own in dimensions.items()
            if dim in known and own.clashes_with(known[dim])
        }
        datasets, checksums = {}, dict(checksums)
        for name, array in arrays.items():
            gives_way = name in dimensions and name not in aliases and array.dims != (name,)
            datasets[name] = self._variable(
                group, NOT_A_COORDINATE + name if gives_way else name, array.values
            )
        scales: dict[str, list[Any]] = {}
        numbers = {}
        for dim, own in dimensions.items():
            name, scales[dim] = aliases.get(dim, dim), []
            if dim in aliases:
                # netCDF goes by an array's last scale and nfsim by its first, whose name unescapes to `dim`.
                scales[dim].append(self._bare_dimension(group, f"{dim}%00", own.size))
            if own.coordinate is None:
                scales[dim].append(self._bare_dimension(group, name, own.size))
            else:
                if dim in aliases:
                    datasets[name], checksums[name] = (
                        self._variable(group, name, own.coordinate),
                        checksums[dim],
                    )
                    datasets[name].attrs[COPY_OF] = dim
                self._make_dimension(datasets[name], name)
                scales[dim].append(datasets[name])
            numbers[dim], known[name] = self._dimension_count - 1, own
        for name, array in arrays.items():
            for axis, dim in enumerate(array.dims):
                if dim != name or dim in aliases:
                    for scale in scales[dim]:
                        datasets[name].dims[axis].attach_scale(scale)
            if array.dims:
                datasets[name].attrs["_Netcdf4Coordinates"] = np.array([numbers[d] for d in array.dims], "i4")
            _set_attributes(datasets[name], array.attrs)
        return {dataset.name: checksums[name] for name, dataset in datasets.items()}

    def _bare_dimension(self, group: Any, name: str, size: int) -> Any:
        dataset = group.create_dataset(name, (size,), ">f4", track_order=True, **_if_empty((size,)))
        self._make_dimension(dataset, f"{BARE_DIMENSION}.{size:10}")
        return dataset

    def _make_dimension(self, dataset: Any, label: str) -> None:
        dataset.make_scale(label)
        dataset.attrs["_Netcdf4Dimid"] = np.int32(self._dimension_count)
        self._dimension_count += 1

    def _variable(self, group: Any, name: str, values: np.ndarray) -> Any:
        import h5py

        options = {"track_order": True, **_if_empty(values.shape)}
        if values.dtype == object:
            return group.create_dataset(name, values.shape, h5py.string_dtype(), values, **options)
        if not values.size or not values.ndim:
            return group.create_dataset(name, data=values, **options)
        properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        dataset = group.create_dataset(name, values.shape, values.dtype, dcpl=properties, **options)
        self._places.append((dataset.id.get_offset(), values))
        return dataset


def _if_empty(shape: tuple[int, ...]) -> dict[str, Any]:
    """To netCDF, a dimension of length 0 is an unlimited one."""
    return {"maxshape": tuple(size or None for size in shape)} if 0 in shape else {}


def _unused(name: str, taken: Any) -> str:
    while name in taken:
        name += "_"
    return name


def _set_attributes(item: Any, attrs: Mapping[str, Any]) -> None:
    """netCDF keeps a number as a list of one."""
    for key, value in attrs.items():
        item.attrs[key] = value if isinstance(value, str) else np.atleast_1d(value)
