"""Picks each convolution's method from the kernel's numbers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np

from nfsim.engine.convolution.basis import Basis, Layout
from nfsim.engine.convolution.lags import Lags, reading, tabulate
from nfsim.engine.convolution.matrices import matrices
from nfsim.engine.convolution.modes import Modes
from nfsim.engine.convolution.points import Points
from nfsim.engine.convolution.recursive import recursive
from nfsim.engine.program import Instruction
from nfsim.model import Kernel, multiplier, stencil
from nfsim.model.lags import lag_multipliers

#: A mode is dropped if its factor is below this share of the largest, which is the quadrature's own error.
_NEGLIGIBLE = 1e-12
_MOST_MODES = 16


class Direct(Protocol):
    """A method that goes from field to field."""

    @property
    def text(self) -> str: ...

    def apply(self, source: np.ndarray, gain: float, target: np.ndarray, add: bool) -> list[Instruction]: ...


@dataclass(frozen=True, eq=False)
class Spectral:
    basis: Basis
    factors: np.ndarray

    @property
    def text(self) -> str:
        return self.basis.text


#: Tried in this order, after projection and before the FFT. Each returns None where it does not apply.
DIRECT_METHODS: list[Callable[[Kernel, Layout], Direct | None]] = [recursive, matrices]


def _projection(kernel: Kernel, layout: Layout, sizes: np.ndarray, most: int = _MOST_MODES) -> Basis | None:
    if not kernel.axes:
        return Points(layout.size)
    kept = np.flatnonzero(sizes > _NEGLIGIBLE * sizes.max()).tolist() or [0]
    whole = layout.axes == set(kernel.along) and all(axis.periodic for axis in kernel.axes)
    if whole and len(kept) <= most and len(kept) * layout.size <= 1 << 22:
        return Modes(layout.grid.shape(layout.axes), tuple(kept))
    return None


def _fourier(kernel: Kernel, layout: Layout, sizes: np.ndarray) -> Basis:
    from nfsim.engine.convolution.fourier import Fourier

    kept = sizes >= _NEGLIGIBLE * sizes.max()
    return Fourier(
        layout, stencil(kernel).paddings, np.packbits(kept).tobytes() if kept.mean() < 0.5 else None
    )


@lru_cache(maxsize=32)
def choose(kernel: Kernel, layout: Layout) -> Spectral | Direct:
    """For a kernel with no delay."""
    factors = multiplier(kernel)
    half = factors[..., : factors.shape[-1] // 2 + 1] if kernel.axes else factors
    basis = _projection(kernel, layout, np.abs(half))
    if basis is None and half.any():
        for method in DIRECT_METHODS:
            if direct := method(kernel, layout):
                return direct
    basis = basis or _fourier(kernel, layout, np.abs(half))
    return Spectral(basis, basis.select(half))


@lru_cache(maxsize=2)
def choose_lags(kernel: Kernel, layout: Layout, dt: float) -> Lags:
    rows = list(lag_multipliers(kernel, dt, reading, half=True))
    sizes = np.asarray(sum(np.abs(row) for row in rows))
    # On a short axis, a projection on all the modes still beats the FFT's overhead.
    most = layout.size if layout.size <= 64 else _MOST_MODES
    return tabulate(_projection(kernel, layout, sizes, most) or _fourier(kernel, layout, sizes), rows)
