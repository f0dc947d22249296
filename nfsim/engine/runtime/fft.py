"""Fourier transforms of three-dimensional arrays in compiled code, by rocket-fft, which is slow to import.

Complex numbers are pairs of floats. `axes` points to `count` dimensions, of which the last is halved in the
spectrum of a real array.
"""

import numba
import numpy as np
import rocket_fft

from nfsim.engine.runtime.compiling import inline_with_arrays
from nfsim.engine.runtime.pointers import unchecked
from nfsim.engine.runtime.records import Floats, Integers

Lengths = tuple[int, int, int]


@inline_with_arrays
def real_transform(
    real: Floats,
    shape: Lengths,
    spectrum: Floats,
    modes: Lengths,
    axes: Integers,
    count: int,
    forward: bool,
    scale: float,
) -> None:
    """From `real` to `spectrum`, or else back, times `scale`."""
    field = numba.carray(unchecked(real, shape[0] * shape[1] * shape[2]), shape)
    pairs = unchecked(spectrum, 2 * modes[0] * modes[1] * modes[2])
    waves = numba.carray(pairs, (modes[0], modes[1], 2 * modes[2])).view(np.complex128)
    along = numba.carray(unchecked(axes, count), count)
    if forward:
        rocket_fft.r2c(field, waves, along, True, 1.0, 1)
    else:
        rocket_fft.c2r(waves, field, along, False, scale, 1)


@inline_with_arrays
def complex_transform(
    spectrum: Floats, modes: Lengths, axis: Integers, start: int, stop: int, forward: bool
) -> None:
    """In place and along one axis, on the part of the last dimension from `start` to `stop`."""
    pairs = unchecked(spectrum, 2 * modes[0] * modes[1] * modes[2])
    waves = numba.carray(pairs, (modes[0], modes[1], 2 * modes[2])).view(np.complex128)[:, :, start:stop]
    rocket_fft.c2c(waves, waves, numba.carray(unchecked(axis, 1), 1), forward != 0, 1.0, 1)
