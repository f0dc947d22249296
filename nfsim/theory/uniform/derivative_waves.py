"""The wavenumbers at which derivatives in space compete with the other terms, whatever the grid."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from nfsim.theory.uniform.characteristic import factors, operator_coefficients
from nfsim.theory.uniform.states import Homogeneous
from nfsim.theory.uniform.transfer import total_weight
from nfsim.theory.uniform.wavevectors import least_wavenumber

#: Samples go this factor beyond the wavenumbers at which two terms balance, with so many to each doubling.
_MARGIN, _PER_OCTAVE = 4, 8
#: A variable under this share of its size, or a coefficient under this share of its like, is rounding error.
_ROUNDING = 1e-9
#: Samples end at this many times the grid's greatest wavenumber, since a coefficient may pass through 0.
_FURTHEST = 1e7


class _Term(NamedTuple):
    """A term of the linearisation, without its delay: matrix * k^order. A kernel counts by its weight."""

    matrix: np.ndarray
    order: int
    is_local: bool


def derivative_wavenumbers(equations: Homogeneous, x: np.ndarray, axis: int = 0) -> np.ndarray:
    """Wavenumbers in equal ratios along an axis, over the range in which derivatives can make a band.

    Below that range the terms of lowest order outweigh all others at the uniform state x, and above it those
    of highest order do. Empty if there are no derivatives.
    """
    model = equations.model
    terms = _terms(equations, x, axis)
    balances = _balances(terms)
    if not balances:
        return np.zeros(0)
    least = max(min(balances) / _MARGIN, least_wavenumber(model))
    greatest = min(max(balances) * _MARGIN, _FURTHEST * np.pi / model.grid.only_lines()[axis].spacing)
    # Whole octaves let nearby states share their samples, and so the kernels' transforms.
    first, last = math.ceil(math.log2(least)), math.ceil(math.log2(greatest))
    wavenumbers = 2 ** (np.arange(first * _PER_OCTAVE, last * _PER_OCTAVE + 1) / _PER_OCTAVE)
    if all(term.is_local for term in terms):
        return wavenumbers
    return _near_local_bands(terms, wavenumbers)


def with_derivative_waves(vectors: np.ndarray, equations: Homogeneous, x: np.ndarray) -> np.ndarray:
    """The `vectors` of `line_samples`, and those that the derivatives call for where these are sparse."""
    sampled, wanted = vectors[:, 0], derivative_wavenumbers(equations, x)
    gaps = np.diff(sampled, append=np.inf)[np.searchsorted(sampled, wanted) - 1]
    distances = np.abs(wanted[:, None] - sampled).min(axis=1)
    spacings = wanted * math.log(2) / _PER_OCTAVE
    added = wanted[(gaps > 2 * spacings) & (distances > spacings / 2)]
    return np.outer(np.union1d(sampled, added), np.eye(vectors.shape[1])[0])


def _terms(equations: Homogeneous, x: np.ndarray, axis: int) -> list[_Term]:
    model, terms = equations.model, []
    wavevectors = np.outer([1.0, 2.0], np.eye(len(model.grid))[axis])
    for chain, matrix in operator_coefficients(equations, np.where(np.abs(x) > _ROUNDING, x, 0)).items():
        gain, is_local = np.ones(2, complex), True
        for node in chain:
            if kernel := model.operator(node).kernel:
                gain, is_local = gain * total_weight(kernel), False
            else:
                gain = gain * sum(factor.gain for factor in factors(model, node, wavevectors, on_grid=False))
        order = round(math.log2(abs(gain[1] / gain[0]))) if gain.all() else 0
        terms.append(_Term(gain[0] * matrix, order, is_local))
    return terms


def _balances(terms: list[_Term]) -> list[float]:
    """The wavenumbers at which two coefficients of different order weigh the same."""
    extremes = {}
    for order in sorted({term.order for term in terms}):
        sizes = np.abs([term.matrix for term in terms if term.order == order])
        if sizes.any():
            extremes[order] = sizes[sizes > _ROUNDING * sizes.max()].min(), sizes.max()
    return [
        float(a / b) ** (1 / (high - low))
        for low, high in itertools.combinations(extremes, 2)
        for a, b in itertools.product(extremes[low], extremes[high])
    ]


def _near_local_bands(terms: list[_Term], wavenumbers: np.ndarray) -> np.ndarray:
    """The wavenumbers up to twice the last at which the local terms alone give a peak, or a rising growth.

    A kernel's transform is costly for short waves, where it has fallen away and the local terms decide.
    """
    matrices = sum(term.is_local * term.matrix * wavenumbers[:, None, None] ** term.order for term in terms)
    growths = np.linalg.eigvals(matrices).real.max(axis=1)
    rises = np.diff(growths) > _ROUNDING * np.abs(growths[1:])
    in_band = rises[:-1] & (~rises[1:] | (growths[1:-1] > 0))
    return wavenumbers[wavenumbers <= 2 * wavenumbers[1:-1][in_band].max(initial=0)]
