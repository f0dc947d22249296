"""Picks each convolution's method from the kernel's numbers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np

from nfsim.engine.routines.convolution.basis import Basis, FieldAxes
from nfsim.engine.routines.convolution.lag_weights import (
    FAR,
    LagRange,
    LagWeights,
    RemoteLags,
    lay_out,
    table_rows,
)
from nfsim.engine.routines.convolution.matrices import matrices
from nfsim.engine.routines.convolution.modes import Modes
from nfsim.engine.routines.convolution.points import Points
from nfsim.engine.routines.convolution.recursive import recursive
from nfsim.engine.runtime.programs import Instructions
from nfsim.model import Kernel, multiplier, stencil
from nfsim.model.lags import lag_masses

#: A mode is dropped if its factor is below this share of the largest, which is the quadrature's own error.
_NEGLIGIBLE = 1e-12
_MOST_MODES = 16


class DirectMethod(Protocol):
    """A method that goes from field to field."""

    @property
    def text(self) -> str: ...

    def apply(self, source: np.ndarray, gain: float, target: np.ndarray, add: bool) -> Instructions: ...


@dataclass(frozen=True, eq=False)
class SpectralMethod:
    basis: Basis
    factors: np.ndarray

    @property
    def text(self) -> str:
        return self.basis.text


#: Tried in this order, after projection and before the FFT. Each returns None where it does not apply.
DIRECT_METHODS: list[Callable[[Kernel, FieldAxes], DirectMethod | None]] = [recursive, matrices]


def _projection(
    kernel: Kernel, field_axes: FieldAxes, sizes: np.ndarray, most: int = _MOST_MODES
) -> Basis | None:
    if not kernel.axes:
        return Points(field_axes.size)
    kept = np.flatnonzero(sizes > _NEGLIGIBLE * sizes.max()).tolist() or [0]
    whole = field_axes.names == set(kernel.along) and all(axis.periodic for axis in kernel.axes)
    if whole and len(kept) <= most and len(kept) * field_axes.size <= 1 << 22:
        return Modes(field_axes.grid.shape(field_axes.names), tuple(kept))
    return None


def _fourier(kernel: Kernel, field_axes: FieldAxes, sizes: np.ndarray) -> Basis:
    from nfsim.engine.routines.convolution.fourier import Fourier

    kept = sizes >= _NEGLIGIBLE * sizes.max()
    return Fourier(
        field_axes, stencil(kernel).paddings, np.packbits(kept).tobytes() if kept.mean() < 0.5 else None
    )


@lru_cache(maxsize=32)
def choose(kernel: Kernel, field_axes: FieldAxes) -> SpectralMethod | DirectMethod:
    """The cheapest method for a kernel with no delay."""
    factors = multiplier(kernel)
    half = factors[..., : factors.shape[-1] // 2 + 1] if kernel.axes else factors
    basis = _projection(kernel, field_axes, np.abs(half))
    if basis is None and half.any():
        for method in DIRECT_METHODS:
            if direct := method(kernel, field_axes):
                return direct
    basis = basis or _fourier(kernel, field_axes, np.abs(half))
    return SpectralMethod(basis, basis.select(half))


def has_few_modes(kernel: Kernel, field_axes: FieldAxes) -> bool:
    """Whether it is a projection on a few Fourier modes. Delays that are spread give it many."""
    if kernel.constant_delays is None:
        return False
    methods = [choose(part.kernel, field_axes) for part in kernel.constant_delays]
    return all(isinstance(method, SpectralMethod) and isinstance(method.basis, Modes) for method in methods)


@lru_cache(maxsize=2)
def choose_lags(kernel: Kernel, field_axes: FieldAxes, dt: float, lags: LagRange) -> LagWeights:
    masses = lag_masses(kernel, dt, table_rows, lags.longest)
    count = min(masses.count, FAR + lags.first_remote) if lags.remote_steps else masses.count
    rows = [masses.multiplier(row, half=True) for row in range(count)]
    sizes = np.asarray(sum(np.abs(row) for row in rows))
    # A remote lag may need a mode that no other does. Where all are kept anyway, there is no need to look.
    row = masses.next_row(count)
    while row < masses.count and not (sizes > _NEGLIGIBLE * sizes.max()).all():
        sizes = sizes + np.abs(masses.multiplier(row, half=True))
        row = masses.next_row(row + 1)
    # On a short axis, a projection on all the modes still beats the FFT's overhead.
    most = field_axes.size if field_axes.size <= 64 else _MOST_MODES
    basis = _projection(kernel, field_axes, sizes, most) or _fourier(kernel, field_axes, sizes)
    remote = RemoteLags(masses, basis, lags.first_remote, lags.remote_steps) if count < masses.count else None
    return lay_out(basis, rows, remote)
