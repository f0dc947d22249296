"""Linear solves with a matrix, or with a function that applies one."""

from collections.abc import Callable

import numpy as np

from nfsim.errors import ComputationError

Operator = Callable[[np.ndarray], np.ndarray]

RESTART = 400
CYCLES = 6


def gmres(apply: Operator, right: np.ndarray, tolerance: float = 1e-8) -> np.ndarray:
    """Solve apply(x) = right to a relative residual of `tolerance`, by restarted GMRES.

    A neural field's Jacobian is a local term plus a smoothing one, so some tens of iterations do on any
    grid. Diffusion on a fine grid needs hundreds, and may fail. SciPy's `gmres` orthogonalises in a Python
    loop, which on a thousand unknowns costs several times more than the products do.
    """
    x = np.zeros_like(right)
    residual = right
    goal = tolerance * np.linalg.norm(right)
    for _ in range(CYCLES):
        size = float(np.linalg.norm(residual))
        if size <= goal:
            return x
        if not np.isfinite(size):
            break
        step, left = _cycle(apply, residual / size, goal / size)
        x = x + size * step
        if left * size <= goal:
            return x
        if left > 0.9:
            break
        residual = right - apply(x)
    raise ComputationError("the linear solver did not converge")


def _cycle(apply: Operator, start: np.ndarray, goal: float) -> tuple[np.ndarray, float]:
    limit = min(RESTART, len(start))
    basis = np.empty((limit + 1, len(start)), start.dtype)
    hessenberg = np.zeros((limit + 1, limit), start.dtype, order="F")
    # The left null vector of the Hessenberg matrix gives the residual with no rotations to apply.
    null = np.zeros(limit + 1, start.dtype)
    basis[0], null[0], squares, left = start, 1, 1.0, 1.0
    for j in range(limit):
        known, w = basis[: j + 1], apply(basis[j])
        for _ in range(2):
            overlap = (known @ w.conj()).conj()
            w = w - overlap @ known
            hessenberg[: j + 1, j] += overlap
        hessenberg[j + 1, j] = length = np.sqrt(np.vdot(w, w).real)
        if not np.isfinite(length):
            raise ComputationError("the linearisation is not finite")
        if length < 1e-150:
            left = 0.0
            break
        basis[j + 1] = w / length
        null[j + 1] = -(null[: j + 1] @ hessenberg[: j + 1, j]) / length
        squares += min(abs(null[j + 1]), 1e150) ** 2
        left = squares**-0.5
        if left <= goal:
            break
    q, r = np.linalg.qr(hessenberg[: j + 2, : j + 1])
    return solve_dense(r, q[0].conj()) @ basis[: j + 1], left


def solve_dense(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve exactly, or in the least-squares sense if the matrix is singular."""
    if not (np.isfinite(matrix).all() and np.isfinite(right).all()):
        raise ComputationError("the linearisation is not finite")
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return np.linalg.lstsq(matrix, right)[0]


def solve_bordered(
    core: np.ndarray | Operator,
    columns: np.ndarray,
    rows: np.ndarray,
    right: np.ndarray,
    tolerance: float = 1e-8,
) -> np.ndarray:
    """Solve [[core, columns], [rows]] z = right, which is regular where `core` has a simple null vector."""
    if isinstance(core, np.ndarray):
        return solve_dense(np.vstack([np.hstack([core, columns]), rows]), right)
    n = len(columns)
    # Borders of unit length keep the added eigenvalues among the others.
    lengths = np.maximum(np.linalg.norm(columns, axis=0), 1.0)
    columns, rows = columns / lengths, np.hstack([rows[:, :n], rows[:, n:] / lengths])
    heights = np.linalg.norm(rows, axis=1)
    rows = rows / heights[:, None]
    right = np.concatenate([right[:n], right[n:] / heights]).astype(np.result_type(right, columns, rows))
    z = gmres(lambda z: np.concatenate([core(z[:n]) + columns @ z[n:], rows @ z]), right, tolerance)
    z[n:] /= lengths
    return z
