"""The symmetries of a kernel, found by comparing its weight and delay at a fixed random set of offsets."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from nfsim.model import Kernel

#: Values that a symmetry makes equal differ by less than this share, which allows for the formula's rounding.
_EQUAL = 1e-11
#: A kernel on a torus counts as radial if less than this share of its mass lies beyond half a period.
_NEGLIGIBLE_TAIL = 1e-8


def on_axis(kernel: Kernel, index: int, z: np.ndarray, beside: float = 0.0) -> list[np.ndarray]:
    """Offsets that are z along one of the kernel's axes, and the share `beside` of each other's length."""
    return [z if i == index else np.full(z.shape, beside * a.length) for i, a in enumerate(kernel.axes)]


def _test_offsets(kernel: Kernel) -> list[np.ndarray]:
    farthest = max(axis.length * (0.4999 if axis.periodic else 1) for axis in kernel.axes)
    radii = farthest * np.append(np.geomspace(1e-4, 0.1, 200), np.linspace(0.01, 1, 1000))
    directions = np.random.default_rng(1).normal(size=(len(kernel.axes), len(radii)))
    return list(radii * directions / np.linalg.norm(directions, axis=0))


def is_invariant(kernel: Kernel, move: Callable[[list[np.ndarray]], Sequence[np.ndarray]]) -> bool:
    """Whether weight and delay are the same at the offsets z, one array for each axis, and move(z)."""
    if not kernel.axes:
        return True
    offsets, choices = _test_offsets(kernel), kernel.choices(1)
    for over, _ in (choices[0], choices[-1]):
        for function in (kernel.weight, kernel.delay):
            here, there = function(offsets, over), function(move(offsets), over)
            if not np.allclose(here, there, rtol=_EQUAL, atol=1e-14 * np.max(np.abs(here))):
                return False
    return True


@lru_cache(maxsize=128)
def is_even(kernel: Kernel, index: int) -> bool:
    """Whether the kernel is even along the axis with this index among its own."""
    return is_invariant(kernel, lambda z: [-part if i == index else part for i, part in enumerate(z)])


@lru_cache(maxsize=64)
def is_radial(kernel: Kernel) -> bool:
    """Whether the kernel depends on distance alone, and has decayed within half of each period."""
    if len(kernel.axes) < 2 or kernel.sampled:
        return False
    if not is_invariant(kernel, lambda z: on_axis(kernel, 0, np.linalg.norm(z, axis=0))):
        return False
    half_period = min((axis.length / 2 for axis in kernel.axes if axis.periodic), default=np.inf)
    if half_period == np.inf:
        return True
    radii = np.linspace(0, 2 * half_period, 2001)[1:]
    masses = np.abs(kernel.mean_weight(on_axis(kernel, 0, radii), 1)) * radii ** (len(kernel.axes) - 1)
    return not kernel.periodize and bool(masses[radii > half_period].sum() < _NEGLIGIBLE_TAIL * masses.sum())
