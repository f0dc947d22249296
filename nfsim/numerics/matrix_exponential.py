"""exp(A t) as a short sum of scalar exponentials, double roots included."""

from functools import lru_cache

import numpy as np

#: Eigenvalues closer than this share of their real part form a cluster. Apart, their projectors would be
#: large, and would cancel.
_CLUSTER_WIDTH = 1e-3
#: A nilpotent part below this share of the cluster's centre is rounding.
_NO_NILPOTENT_PART = 1e-13
#: The circle of the Cauchy integral: its points, and its radius as a share of the centre's real part.
_CIRCLE_POINTS = 10
_CIRCLE_RADIUS = 0.05


def exponential_modes(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rates r and residues R with exp(A t) = Re sum_k R_k exp(r_k t) for t >= 0, for a real A that decays.

    A lone or semisimple eigenvalue gives its spectral projector. A cluster with a nilpotent part N gives
    exp(m t) sum_k (N t)^k / k!, and t^k / k! is a Cauchy integral, taken on ten points of a circle around m
    of radius |Re m| / 20. The error is about 20^-10 = 1e-13 of the largest value of exp(A t).
    """
    return _cached_modes(np.ascontiguousarray(matrix, float).tobytes(), len(matrix))


@lru_cache(maxsize=256)
def _cached_modes(data: bytes, size: int) -> tuple[np.ndarray, np.ndarray]:
    matrix = np.frombuffer(data).reshape(size, size)
    eigenvalues = np.linalg.eigvals(matrix).astype(complex)
    near = np.abs(eigenvalues[:, None] - eigenvalues) < _CLUSTER_WIDTH * np.abs(eigenvalues.real)
    linked = np.linalg.matrix_power((near | near.T).astype(float), size) > 0
    clusters = np.unique(linked, axis=0)
    modes = [mode for members in clusters for mode in _cluster_modes(matrix, eigenvalues, members)]
    rates, residues = zip(*modes, strict=True)
    if np.any(np.imag(rates)):
        return np.array(rates), np.array(residues)
    return np.real(rates), np.real(residues)


def _cluster_modes(
    matrix: np.ndarray, eigenvalues: np.ndarray, members: np.ndarray
) -> list[tuple[complex, np.ndarray]]:
    """The rates and residues of one cluster. Of two conjugate terms the upper one is kept, and doubled."""
    centre = eigenvalues[members].mean()
    is_real = abs(centre.imag) < _CLUSTER_WIDTH * abs(centre.real) / 4
    if is_real:
        centre = complex(centre.real)
    elif centre.imag < 0:
        return []
    projector = _projector(matrix, eigenvalues, members)
    shifted = matrix - centre * np.eye(len(matrix))
    if np.abs(shifted @ projector).max() < _NO_NILPOTENT_PART * abs(centre) * np.abs(projector).max():
        return [(centre, projector if is_real else 2 * projector)]
    powers = [projector]
    for _ in range(_CIRCLE_POINTS - 1):
        powers.append(projector @ shifted @ powers[-1])
    # About a real centre, the lower half of the circle is the conjugate of the upper.
    points = _CIRCLE_POINTS // 2 if is_real else _CIRCLE_POINTS
    modes = []
    for point in range(points):
        radius = _CIRCLE_RADIUS * abs(centre.real) * np.exp(2j * np.pi * (point + 0.5) / _CIRCLE_POINTS)
        residue = np.sum([power / radius**k for k, power in enumerate(powers)], axis=0)
        modes.append((centre + radius, residue * 2 / _CIRCLE_POINTS))
    return modes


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
