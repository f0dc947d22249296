"""The longest implicit step that follows every growing mode.

A step much longer than 1 / |s| damps the mode exp(s t), even one that grows. While that mode is smaller than
the tolerance no error shows it, and the run would stay on a state that has lost its stability.

A small system's rates s are the eigenvalues of its Jacobian. In a field, the Jacobian's coefficients at one
point give the rates of each wave exp(i k x), as in von Neumann's analysis. Those are only suspects: a front's
core would grow, but diffusion holds it. A suspect counts if the whole band has an eigenvalue near it.
"""

import math

import numpy as np

from nfsim.engine.stepping.jacobian import BandBlock, Jacobian

#: A step follows a growing mode while |s| times its length is below this.
_FOLLOWS_GROWTH = 1.0
#: A rate below this share of the Jacobian's largest may be the error of its differences.
_UNCERTAIN = 1e-7
#: A mode that grows by less than this in the longest step grows by a few times at most in the whole run.
_NEGLIGIBLE = 2e-3
#: Waves are tried at so many points of a field, with so many wavenumbers in each factor of ten.
_POINTS, _WAVES_A_DECADE = 6, 20
#: An eigenvalue is near a suspect s within this share of Re s. It then grows too.
_NEAR = 0.9
_INVERSE_ITERATIONS = 8


def step_that_follows_growth(
    jacobian: Jacobian, blocks: list[BandBlock], fastest_rate: float, longest_step: float
) -> float:
    """Infinite if no mode that grows is too fast for the run's `longest_step`."""
    least_growth = max(_UNCERTAIN * fastest_rate, _NEGLIGIBLE / longest_step)

    def too_fast(rates: np.ndarray) -> np.ndarray:
        return rates[(rates.real > least_growth) & (np.abs(rates) * longest_step > _FOLLOWS_GROWTH)]

    whole_band, fastest, first = jacobian.entries.reshape(-1, 2 * jacobian.half_width + 1), 0.0, 0
    for block in blocks:
        band = whole_band[first : first + block.indices.size]
        first += block.indices.size
        uniform = np.linalg.eigvals(_for_uniform_change(band, block))
        growing = too_fast(uniform)
        if block.places is not None:
            waves = np.linalg.eigvals(_for_waves(band, block, int(uniform.real.max(axis=1).argmax())))
            suspects = np.concatenate([growing, too_fast(waves)])
            growing = growing[growing.imag != 0]  # diffusion does not hold a patch that oscillates
            if len(suspects) and _has_eigenvalue_near(band, suspects[suspects.real.argmax()]):
                growing = suspects
        fastest = max(fastest, np.abs(growing).max(initial=0.0))
    return _FOLLOWS_GROWTH / fastest if fastest else math.inf


def _for_uniform_change(band: np.ndarray, block: BandBlock) -> np.ndarray:
    """Over (point, variable, variable): the Jacobian for a change that is the same at the neighbours."""
    (points, count), b = block.indices.shape, band.shape[1] // 2
    rows, sums = np.arange(points * count), np.zeros((points * count, count))
    for offset in range(-b, b + 1):
        sums[rows, (rows + offset) % count] += band[:, offset + b]
    return sums.reshape(points, count, count)


def _for_waves(band: np.ndarray, block: BandBlock, least_stable: int) -> np.ndarray:
    """Over (point, wavenumber, variable, variable), at some points: the Jacobian for a change exp(i k x)."""
    assert block.places is not None
    (all_points, count), b, length = block.indices.shape, band.shape[1] // 2, len(block.places)
    points = np.append((np.arange(_POINTS) + 0.5) * all_points // _POINTS, least_stable).astype(int)
    most = max(1, length // 2 if block.periodic else length - 1)  # whole waves on a ring, and else half waves
    waves = np.unique(np.geomspace(1, most, 1 + int(_WAVES_A_DECADE * math.log10(most))).round())
    wavenumbers = waves * (2 * np.pi / length if block.periodic else np.pi / most)

    # Each over (point, variable, entry of the row). Entries beyond the line's ends are 0.
    rows = points[:, None, None] * count + np.arange(count)[:, None]
    columns = rows + np.arange(-b, b + 1)
    apart = block.places[columns // count % length] - block.places[rows // count % length]
    terms = band[rows[..., 0]][:, None] * np.exp(1j * wavenumbers[:, None, None] * apart[:, None])
    is_of_variable = columns[0, :, :, None] % count == np.arange(count)
    return np.einsum("pkre,rec->pkrc", terms, is_of_variable)


def _has_eigenvalue_near(band: np.ndarray, rate: complex) -> bool:
    """By inverse iteration, in which a vector grows by one over the distance to the nearest eigenvalue."""
    from scipy.linalg import lapack

    n, b = len(band), band.shape[1] // 2
    shifted = np.zeros((3 * b + 1, n), dtype=complex)  # the transpose, in LAPACK's layout for a band
    shifted[b:] = band.T
    shifted[2 * b] -= rate
    factors, exchanges, is_singular = lapack.zgbtrf(shifted, b, b)
    if is_singular:
        return True
    vector, size = np.random.default_rng(0).standard_normal(n).astype(complex), 1.0
    for _ in range(_INVERSE_ITERATIONS):
        vector, _ = lapack.zgbtrs(factors, b, b, vector / size, exchanges)
        size = float(np.abs(vector).max())
    return size * _NEAR * rate.real > 1.0
