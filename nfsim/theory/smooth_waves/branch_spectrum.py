"""A smooth wave's eigenvalues as continuation needs them: on its own mesh, and right through 0.

Where an eigenvalue passes the translation's 0, as when a bump begins to travel, the two form a double zero,
which the mesh's error ε splits by √ε. With delays it is therefore found with the translation divided out, as
the s at which this matrix is singular:

    [ T(s)     (T(s) - T(0)) U' / s ]
    [ phase    0                    ]
"""

from dataclasses import replace

import numpy as np
import scipy.linalg

from nfsim.numerics.krylov import bordered
from nfsim.theory.smooth_waves.solving import phase_condition
from nfsim.theory.smooth_waves.stability import SmoothSpectrum, spectrum
from nfsim.theory.smooth_waves.wave import SmoothWave

#: With delays, eigenvalues are counted only right of this. In natural units the model's rates are near 1.
_LEFTMOST_COUNTED = -0.05
#: An eigenvalue is beside 0 within this. The matrix is taken as linear in s over that distance.
_BESIDE_ZERO = 1e-3
#: Eigenvalues this far from the axis do not reach it while one that is beside 0 is brought to it.
_CLEAR_OF_AXIS = 1e-2


def branch_spectrum(wave: SmoothWave, neighbour: SmoothSpectrum | None = None) -> SmoothSpectrum:
    """Every unstable eigenvalue, and the leading one. `neighbour` is the last that was found in this step."""
    if not any(map(wave.equations.is_delayed, wave.equations.paths)):
        return spectrum(wave, 1, unstable=True, polish=False)
    least = _beside_zero(wave)
    if least is None or not (neighbour and _is_only_beside_zero(neighbour)):
        found = spectrum(wave, 1, _LEFTMOST_COUNTED, unstable=True, polish=False)
    else:
        found = neighbour
    if least is None:
        return found
    others = [s for s in found.eigenvalues if abs(s) > 2 * _BESIDE_ZERO]
    if len(found.eigenvalues) - len(others) > 1:  # Several cross together, and the count must tell them.
        return found
    return replace(
        found, eigenvalues=tuple(sorted([*others, complex(least)], key=lambda s: (-s.real, s.imag)))
    )


def _is_only_beside_zero(found: SmoothSpectrum) -> bool:
    near_axis = [s for s in found.eigenvalues if abs(s.real) < _CLEAR_OF_AXIS]
    return found.left < 0 and len(near_axis) == 1 and abs(near_axis[0]) < _BESIDE_ZERO


def _beside_zero(wave: SmoothWave) -> float | None:
    """The real eigenvalue beside 0, other than the translation's, if there is one. By inverse iteration."""
    equations, slope = wave.equations, wave.equations.slope.ravel()
    (at_zero, by_s), (beside, _) = (equations.characteristic(s) for s in (0.0, _BESIDE_ZERO))
    chord = (beside - at_zero) / _BESIDE_ZERO
    matrix = bordered(at_zero, (by_s @ slope)[:, None], np.append(phase_condition(wave), 0.0))
    change = bordered(chord, ((chord - by_s) @ slope / _BESIDE_ZERO)[:, None], np.zeros(slope.size + 1))
    factors = scipy.linalg.lu_factor(matrix, overwrite_a=True, check_finite=False)
    vector, values = np.random.default_rng(0).normal(size=slope.size + 1), []
    for _ in range(8):
        before = vector / np.linalg.norm(vector)
        vector = scipy.linalg.lu_solve(factors, change @ before, check_finite=False)
        values.append(-1 / (before @ vector))
    has_settled = abs(values[-1] - values[-2]) < 1e-3 * abs(values[-1])
    return float(values[-1]) if has_settled and abs(values[-1]) < _BESIDE_ZERO else None
