"""The linear operations on the grid, for stacks of fields. The last dimensions are the grid's axes."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from nfsim.model import Kernel, Model, Node, apply_multiplier, cells, multiplier, stencil
from nfsim.model.grid import Grid

Action = Callable[[np.ndarray], np.ndarray]
#: Up to this many points on an axis, a matrix product is quicker than an FFT.
MATRIX_POINTS = 160


def action(model: Model, operator: Node, rate: complex = 0.0) -> Action:
    """What the operation does to a field that goes as exp(rate * t)."""
    grid, op = model.grid, operator.op
    if op == "delay":
        factor = np.exp(-rate * model.constant(operator.args[1]))
        return lambda z: factor * z
    if op == "conv":
        kernel = model.kernels[operator.ref]
        if not rate:
            return convolution(grid, kernel)
        if kernel.constant_delays is None:
            return filtering(grid, kernel, _delayed_multiplier(kernel, rate))
        parts = [
            (convolution(grid, part), w * np.exp(-rate * lag)) for part, w, lag in kernel.constant_delays
        ]
        return lambda z: sum(factor * convolve(z) for convolve, factor in parts)  # type: ignore[return-value]
    axes = grid.among([operator.ref] if op == "grad" else operator.ref)
    where = tuple(grid.index(axis.name) - len(grid) for axis in axes)
    if op in ("integral", "mean"):
        volumes = grid.volumes([axis.name for axis in axes])
        volumes = volumes / volumes.sum() if op == "mean" else volumes
        return lambda z: np.add.reduce(z * volumes, axis=where, keepdims=True)

    shape, along = grid.broadcast_shape([axis.name for axis in axes]), dict(zip(where, axes, strict=True))
    return lambda z: cells.differences(op, _spread(z, shape), along)


@lru_cache(maxsize=16)
def _delayed_multiplier(kernel: Kernel, rate: complex) -> np.ndarray:
    return multiplier(kernel, rate)


def _spread(z: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if all(size in (1, own) for size, own in zip(shape[::-1], z.shape[::-1], strict=False)):
        return z
    return np.broadcast_to(z, np.broadcast_shapes(z.shape, shape))


@lru_cache(maxsize=32)
def convolution(grid: Grid, kernel: Kernel) -> Action:
    """With no delay: by a matrix along each small axis if the kernel separates, and else by FFT."""
    table = multiplier(kernel)
    peak: Any = np.unravel_index(np.argmax(np.abs(table)), table.shape)
    if not kernel.axes or not table.any():
        factor, shape = float(table.real.sum()), grid.broadcast_shape(kernel.along)
        return lambda z: factor * _spread(z, shape)
    slices = [table[(*peak[:i], slice(None), *peak[i + 1 :])] for i in range(table.ndim)]
    slices = [line / table[peak] for line in slices[:-1]] + slices[-1:]
    product = math.prod(np.meshgrid(*slices, indexing="ij", sparse=True))
    real_peak = np.abs(table.imag).max() < 1e-13 * abs(table[peak]) or table.ndim == 1 or not any(peak)
    small = all(axis.points <= MATRIX_POINTS for axis in kernel.axes)
    if not (small and real_peak and np.abs(product - table).max() < 1e-13 * abs(table[peak])):
        return filtering(grid, kernel, table, real=True)
    matrices = [
        (
            apply_multiplier(line, (padding,), np.eye(axis.points), (0,)).real.copy(),
            grid.index(axis.name) - len(grid),
        )
        for line, padding, axis in zip(slices, stencil(kernel).paddings, kernel.axes, strict=True)
    ]
    shape = grid.broadcast_shape(kernel.along)

    def convolve(z: np.ndarray) -> np.ndarray:
        z = _spread(z, shape)
        for matrix, position in matrices:
            z = z @ matrix.T if position == -1 else (matrix @ z.swapaxes(position, -2)).swapaxes(position, -2)
        return z

    return convolve


def filtering(grid: Grid, kernel: Kernel, table: np.ndarray, real: bool = False) -> Action:
    """Apply a multiplier. `real` says that it takes real fields to real fields."""
    paddings, shape = stencil(kernel).paddings, grid.broadcast_shape(kernel.along)
    where = tuple(grid.index(name) - len(grid) for name in kernel.along)
    half = None
    if real and all(axis.periodic for axis in kernel.axes):
        half = table.reshape(shape).take(range(table.shape[-1] // 2 + 1), axis=where[-1])

    def convolve(z: np.ndarray) -> np.ndarray:
        z = _spread(z, shape)
        if half is not None and np.isrealobj(z):
            return np.fft.irfftn(np.fft.rfftn(z, axes=where) * half, table.shape, axes=where)
        result = apply_multiplier(table, paddings, z, tuple(z.ndim + position for position in where))
        return result.real if real and np.isrealobj(z) else result

    return convolve
