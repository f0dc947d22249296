"""exp(A t) as a short sum of scalar exponentials, double roots included."""

from functools import lru_cache

import numpy as np

_CLOSE = 1e-3
_POINTS = 10
_RADIUS = 0.05


def exponentials(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rates r and residues R with exp(A t) = Re sum_k R_k exp(r_k t) for t >= 0, for a real A that decays.

    A lone or semisimple eigenvalue gives its spectral projector. A cluster with a nilpotent part N gives
    exp(m t) sum_k (N t)^k / k!, and t^k / k! is a Cauchy integral, taken on ten points of a circle around m
    of radius |Re m| / 20. The error is about 20^-10 = 1e-13 of the largest value of exp(A t).
    """
    return _exponentials(np.ascontiguousarray(matrix, float).tobytes(), len(matrix))


@lru_cache(maxsize=256)
def _exponentials(data: bytes, size: int) -> tuple[np.ndarray, np.ndarray]:
    matrix = np.frombuffer(data).reshape(size, size)
    eigenvalues = np.linalg.eigvals(matrix).astype(complex)
    near = np.abs(eigenvalues[:, None] - eigenvalues) < _CLOSE * np.abs(eigenvalues.real)
    linked = np.linalg.matrix_power((near | near.T).astype(float), size) > 0
    rates, residues = [], []
    for members in np.unique(linked, axis=0):
        centre = eigenvalues[members].mean()
        real = abs(centre.imag) < _CLOSE * abs(centre.real) / 4
        if centre.imag < 0 and not real:
            continue
        centre = complex(centre.real) if real else centre
        projector = _projector(matrix, eigenvalues, members) * (1 if real else 2)
        shifted = matrix - centre * np.eye(size)
        if np.abs(shifted @ projector).max() < 1e-13 * abs(centre) * np.abs(projector).max():
            rates.append(centre)
            residues.append(projector)
            continue
        powers = [projector]
        for _ in range(_POINTS - 1):
            powers.append(projector @ shifted @ powers[-1] / (1 if real else 2))
        for q in range(_POINTS // 2 if real else _POINTS):
            step = _RADIUS * abs(centre.real) * np.exp(2j * np.pi * (q + 0.5) / _POINTS)
            rates.append(centre + step)
            residues.append(sum(p / step**k for k, p in enumerate(powers)) * (2 if real else 1) / _POINTS)
    if np.any(np.imag(rates)):
        return np.array(rates), np.array(residues)
    return np.real(rates), np.real(residues)


def _projector(matrix: np.ndarray, eigenvalues: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Onto the cluster's invariant subspace, from a Schur form that puts the cluster first."""
    if members.all():
        return np.eye(len(matrix), dtype=complex)
    from scipy.linalg import schur, solve_sylvester

    upper, basis, n = schur(
        matrix.astype(complex), output="complex", sort=lambda s: members[np.abs(eigenvalues - s).argmin()]
    )
    coupling = solve_sylvester(upper[:n, :n], -upper[n:, n:], upper[:n, n:])
    return basis[:, :n] @ np.hstack([np.eye(n), coupling]) @ basis.conj().T
