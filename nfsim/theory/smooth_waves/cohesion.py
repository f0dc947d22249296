"""Whether a wave still holds together.

A pulse that widens without end becomes two fronts, each free to slide. An eigenvalue then fades to 0, and the
mesh's error would make it cross the axis again and again.
"""

import numpy as np

from nfsim.theory.smooth_waves.wave import SmoothWave
from nfsim.theory.step_waves.wave import shortest

#: A part of a wave is steep with this share of its greatest slope, and a variable's flank with the second.
_STEEP, _FLANK = 0.05, 0.9
#: Nothing is passed on across a stretch with this share of that slope. A slow recovery is less flat.
_FLAT = 1e-5
#: Diffusion from both sides leaves this slope midway, where the flanks feel its square.
_FLAT_UNDER_DIFFUSION = 3e-3
#: One flank does not feel the other if that sends it less than this share of its slope, per unit time.
_UNFELT = 3e-6


def has_come_apart(wave: SmoothWave) -> bool:
    if wave.speed:
        return _is_cut_by(wave, _FLAT)
    diffuses = any(
        node.operator.derivative_order
        for path in wave.equations.paths
        for node in path.operators
        if node.operator
    )
    return _is_cut_by(wave, _FLAT_UNDER_DIFFUSION) if diffuses else _flanks_are_unfelt(wave)


def _is_cut_by(wave: SmoothWave, flat: float) -> bool:
    """Whether stretches as flat as this cut the wave's steep parts into two groups or more."""
    slopes = np.abs(wave.mesh.by_element(wave.equations.slope / wave.sizes)).max(axis=(0, 2))
    slopes /= slopes.max()
    is_steep = slopes[(slopes < flat) | (slopes > _STEEP)] > _STEEP
    before = np.append(is_steep[-1] and wave.mesh.periodic, is_steep[:-1])
    return bool(np.sum(is_steep & ~before) > 1)


def _flanks_are_unfelt(wave: SmoothWave) -> bool:
    """At rest: whether the right flank of a bump is blind to a shift of its left half alone."""
    if not wave.layers or not np.isfinite(wave.layers[0].width):
        return False
    slope, mesh = wave.equations.slope, wave.mesh
    on_left = shortest(mesh.points - wave.layers[0].centre, mesh.period) < 0
    felt = (wave.equations.jacobian() @ (slope * on_left).ravel()).reshape(slope.shape)
    steepest = np.abs(slope).max(axis=1, keepdims=True)
    flank = (np.abs(slope) > _FLANK * steepest) & ~on_left
    return bool(flank.any() and np.all((np.abs(felt) < _UNFELT * steepest)[flank]))
