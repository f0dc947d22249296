"""A model's kernels, their transforms and delays, and its inputs' profiles, as a result to draw."""

import math
from dataclasses import replace

import numpy as np

from nfsim import runner
from nfsim.model import Axis, Evaluator, Kernel, Model, multiplier
from nfsim.model.two_point.kernel import FROM, TO, TwoPointKernel
from nfsim.model.two_point.maps import grid_map
from nfsim.spec import dump
from nfsim.store import Array, Result

#: By the number of axes: the fewest offsets on each side of 0. A coarse grid may hide a kernel's shape.
_FEWEST_OFFSETS = {1: 1000, 2: 100, 3: 20}
#: A transform whose imaginary part is below this share of its size is that of an even kernel, with rounding.
_EVEN_KERNEL = 1e-9
#: The most rows of a stored matrix. A picture has no more pixels.
_MOST_ROWS = 1000


def kernel_table(model: Model) -> Result:
    """What `nfsim check` draws: each kernel's weight over its offsets, averaged over `over`.

    The groups hold the kernels' transforms, their mean delays, the matrices of two-point kernels and the
    inputs' profiles; see docs/files.md.
    """
    weights: dict[str, Array] = {}
    groups: dict[str, dict[str, Array]] = {"transform": {}, "delay": {}, "inputs": _profiles(model)}
    for name, kernel in model.kernels.items():
        if not kernel.axes:
            continue
        lines = [_offsets(axis, _FEWEST_OFFSETS[min(len(model.grid.lines()), 3)]) for axis in kernel.axes]
        offsets = np.meshgrid(*lines, indexing="ij")
        coordinates = {axis: Array((axis,), line) for axis, line in zip(kernel.along, lines, strict=True)}
        # A constant weight or delay is one number, and adding these spreads it over the offsets.
        zeros = np.zeros(offsets[0].shape)
        weights |= coordinates | {name: Array(kernel.along, kernel.mean_weight(offsets) + zeros)}
        if model.spec.kernels[name].delay:
            mean = sum(share * kernel.delay(offsets, over) for over, share in kernel.choices())
            groups["delay"] |= coordinates | {name: Array(kernel.along, mean + zeros)}
        _add_transform(groups["transform"], kernel)
    groups["matrices"] = {}
    for two_point in model.two_point_kernels.values():
        groups["matrices"] |= _matrices(two_point)
    kept = {name: group for name, group in groups.items() if group} | runner.embedded(model.spec)
    return Result("check", dump(model.spec), weights, kept, {"identity": runner.identity(model.spec)})


def _offsets(axis: Axis, least: int) -> np.ndarray:
    """The grid's own offsets, and evenly spaced ones between them."""
    cells = axis.points / 2 if axis.periodic else axis.points - 1
    parts = int(np.ceil(least / cells))
    return np.arange(-int(cells * parts), int(cells * parts) + 1) * axis.spacing / parts


def _add_transform(group: dict[str, Array], kernel: Kernel) -> None:
    """The factor by which the convolution, with no delay, multiplies exp(i k x) on this grid."""
    values = np.fft.fftshift(multiplier(kernel))
    dims = []
    for axis, size in zip(kernel.axes, values.shape, strict=True):
        dim = f"k_{axis.name}"
        # On a line, a kernel's padding depends on its reach, and so its wavenumbers do.
        if dim in group and group[dim].values.size != size:
            dim = f"{dim}_{kernel.name}"
        wavenumbers = 2 * np.pi * np.fft.fftshift(np.fft.fftfreq(size, axis.spacing))
        group[dim] = Array((dim,), wavenumbers, {"discrete": int(axis.periodic)})
        dims.append(dim)
    group[kernel.name] = Array(tuple(dims), values.real)
    if np.abs(values.imag).max() > _EVEN_KERNEL * np.abs(values).max():
        group[f"{kernel.name}.imag"] = Array(tuple(dims), values.imag)


def _matrices(kernel: TwoPointKernel) -> dict[str, Array]:
    """The weight and the delay between each two points, as a run applies them.

    Several axes are numbered as one, the last running fastest. A grid of lines alone is made coarser where it
    has too many points, and any other is averaged over blocks.
    """
    lines = [axis for axis in kernel.axes if isinstance(axis, Axis)]
    if len(lines) == len(kernel.axes):
        most = round(_MOST_ROWS ** (1 / len(lines)))
        kernel = replace(kernel, axes=tuple(replace(line, points=min(line.points, most)) for line in lines))
    applied = grid_map(kernel)
    edges = applied.table
    block = math.ceil(edges.points / _MOST_ROWS)
    blocks = np.arange(edges.points) // block
    sizes = np.bincount(blocks)
    cells = blocks[edges.targets()] * len(sizes) + blocks[edges.sources]

    def summed(values: np.ndarray) -> np.ndarray:
        return np.bincount(cells, values, len(sizes) ** 2).reshape(len(sizes), -1)

    is_line = len(kernel.axes) == len(lines) == 1
    positions = kernel.axes[0].coordinates if is_line else block * np.arange(len(sizes)) + (block - 1) / 2
    attrs = {"space": ", ".join(kernel.grid.names), "numbered": int(not is_line), "block": block}
    dims = (f"{kernel.name}.{TO[1:]}", f"{kernel.name}.{FROM[1:]}")
    arrays = {dim: Array((dim,), positions, attrs) for dim in dims}
    # An edge's weight includes its source's length or area, which the kernel's own does not.
    volumes = np.broadcast_to(kernel.grid.volumes(kernel.along), kernel.grid.shape()).ravel()
    weights = applied.gain * summed(edges.weights) / np.outer(sizes, np.bincount(blocks, volumes))
    arrays[kernel.name] = Array(dims, weights, {"role": "weight"})
    if edges.delays is not None:
        strengths = np.abs(edges.weights)
        with np.errstate(invalid="ignore"):
            delays = summed(strengths * edges.delays) / summed(strengths)
        arrays[f"{kernel.name}.delay"] = Array(dims, delays, {"role": "delay"})
    return arrays


def _profiles(model: Model) -> dict[str, Array]:
    """Each input at t = 0, or as its first pulse begins."""
    arrays: dict[str, Array] = {}
    for name, source in model.inputs.items():
        if source.profile is None or not source.profile.axes or "var" in source.profile.ops:
            continue
        if source.pulses and not len(source.pulses.onsets):
            continue
        time = float(source.pulses.onsets[0]) if source.pulses else 0.0
        axes = model.grid.among(source.profile.axes)
        arrays |= {axis.name: Array((axis.name,), axis.coordinates) for axis in axes}
        values = Evaluator(model, time).on(source.profile)
        arrays[name] = Array(tuple(axis.name for axis in axes), values, {"time": time})
    return arrays
