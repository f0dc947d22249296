"""conv(w, e): the operand, weighted and delayed by a kernel."""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from nfsim.model.grid import Axis, Grid, filled
from nfsim.model.kernel import Kernel
from nfsim.model.lags import lag_rows, longest_delay
from nfsim.model.operators.base import Action, DelayedAction, KernelOperator, KernelTransform, SymbolTerm
from nfsim.model.stencil import absolute_multiplier, apply_multiplier, axis_matrices, multiplier, stencil

#: Up to this many points on an axis, a product with NumPy's matrices is quicker than its FFT.
_MATRIX_POINTS = 160
#: A multiplier is real if its imaginary part is below this share of it, which is the quadrature's error.
_REAL = 1e-11


class Convolution(KernelOperator):
    """∫ w(x - y) e(y, t - d(x - y)) dy, averaged over the kernel's `over` variables.

    Its symbol is W(k, s) = ∫ w(z) exp(-i k z - s d(z)) dz. The node's `ref` is the kernel's name.
    """

    name = "conv"
    isotropic = True

    @property
    def kernel(self) -> Kernel:
        return self.model.kernels[self.node.ref]

    @cached_property
    def along(self) -> tuple[Axis, ...]:
        return self.kernel.axes

    def apply(self, field: np.ndarray) -> np.ndarray:
        return self._by_fft(self.kernel, multiplier(self.kernel), field)

    def on_history(self, earlier: Callable[[float], np.ndarray], lags: int) -> np.ndarray:
        """Always by the plain FFT, since this is what the engine's fast methods are held to."""
        kernel = self.kernel
        if parts := kernel.constant_delays:
            terms = [
                part.share * self._by_fft(part.kernel, multiplier(part.kernel), earlier(part.delay))
                for part in parts
            ]
        else:
            spacing = min(self.model.time.dt or np.inf, longest_delay(kernel) / lags) or 1.0
            rows = lag_rows(kernel, spacing)
            terms = [self._by_fft(kernel, row, earlier(lag * spacing)) for lag, row in enumerate(rows)]
        return np.sum(terms, axis=0)

    def _by_fft(self, kernel: Kernel, factors: np.ndarray, field: np.ndarray) -> np.ndarray:
        positions = tuple(field.ndim + dimension for dimension in self.dimensions)
        result = apply_multiplier(factors, stencil(kernel).paddings, field, positions)
        return result.real if np.isrealobj(field) else result

    def terms(self) -> list[DelayedAction] | None:
        parts = self.kernel.constant_delays
        if parts is None:
            return None
        return [DelayedAction(_scaled(_undelayed(self.grid, p.kernel), p.share), p.delay) for p in parts]

    def constant_delays(self) -> list[float] | None:
        """This needs no quadrature, as `terms` does."""
        parts = self.kernel.constant_delays
        return None if parts is None else [part.delay for part in parts]

    def longest_delay(self) -> float:
        delays = self.constant_delays()
        return max(delays) if delays else longest_delay(self.kernel)

    def action(self, rate: complex = 0.0) -> Action:
        if not rate:
            return _undelayed(self.grid, self.kernel)
        if self.kernel.constant_delays is None:
            return filtering(self.grid, self.kernel, _delayed_multiplier(self.kernel, rate))
        return super().action(rate)

    def symbol(self, wavevectors: np.ndarray, on_grid: bool, transform: KernelTransform) -> list[SymbolTerm]:
        parts = self.kernel.constant_delays
        if parts is None:
            return [SymbolTerm(np.ones(len(wavevectors)), spread_kernel=self.node.ref)]
        k = wavevectors[:, list(self.dimensions)]
        gain = _transform_on_grid if on_grid and self.along else transform
        return [SymbolTerm(part.share * gain(part.kernel, k), part.delay) for part in parts]

    def oscillation_bound(self, size: np.ndarray) -> np.ndarray:
        """The convolution with |w|."""
        kernel = self.kernel
        return abs(filtering(self.grid, kernel, absolute_multiplier(kernel), bool(kernel.axes))(size))


def filtering(grid: Grid, kernel: Kernel, factors: np.ndarray, real: bool = False) -> Action:
    """Multiplies each padded Fourier mode by its factor. `real` says that real fields stay real."""
    paddings, shape = stencil(kernel).paddings, grid.broadcast_shape(kernel.along)
    dimensions = tuple(grid.index(name) - len(grid) for name in kernel.along)
    half = None
    if real and all(axis.periodic for axis in kernel.axes):
        half = factors.reshape(shape).take(range(factors.shape[-1] // 2 + 1), axis=dimensions[-1])

    def convolve(field: np.ndarray) -> np.ndarray:
        field = filled(field, shape)
        if half is not None and np.isrealobj(field):
            return np.fft.irfftn(np.fft.rfftn(field, axes=dimensions) * half, factors.shape, axes=dimensions)
        result = apply_multiplier(factors, paddings, field, tuple(field.ndim + d for d in dimensions))
        return result.real if real and np.isrealobj(field) else result

    return convolve


@lru_cache(maxsize=32)
def _undelayed(grid: Grid, kernel: Kernel) -> Action:
    """For repeated use: by a matrix along each short axis if the kernel separates, and else by FFT."""
    factors, shape = multiplier(kernel), grid.broadcast_shape(kernel.along)
    if not kernel.axes or not factors.any():
        total = float(factors.real.sum())
        return lambda field: total * filled(field, shape)
    matrices = axis_matrices(kernel) if max(axis.points for axis in kernel.axes) <= _MATRIX_POINTS else None
    if matrices is None:
        return filtering(grid, kernel, factors, real=True)
    by_dimension = {grid.index(name) - len(grid): matrix.copy() for name, matrix in matrices.items()}
    from_right = by_dimension.pop(-1).T.copy() if -1 in by_dimension else None
    from_left = by_dimension.pop(-2, None)

    def convolve(field: np.ndarray) -> np.ndarray:
        field = filled(field, shape)
        for dimension, matrix in by_dimension.items():
            field = (matrix @ field.swapaxes(dimension, -2)).swapaxes(dimension, -2)
        if from_left is not None:
            field = from_left @ field
        return field if from_right is None else field @ from_right

    return convolve


def _scaled(action: Action, factor: float) -> Action:
    return action if factor == 1 else lambda field: factor * action(field)


@lru_cache(maxsize=16)
def _delayed_multiplier(kernel: Kernel, rate: complex) -> np.ndarray:
    return multiplier(kernel, rate)


def _transform_on_grid(kernel: Kernel, wavevectors: np.ndarray) -> np.ndarray:
    """The multiplier's entries, for wavevectors that fit the kernel's periodic axes."""
    modes = np.round(wavevectors * [axis.length / (2 * np.pi) for axis in kernel.axes]).astype(int)
    factors = multiplier(kernel)
    if np.abs(factors.imag).max() <= _REAL * np.abs(factors).max():
        factors = factors.real
    return factors[tuple((modes % [axis.points for axis in kernel.axes]).T)]
