"""Weighted least squares with one matrix and many sets of weights, where some unknowns may be undecided."""

from collections.abc import Callable

import numpy as np

#: With more unknowns than this, the matrix is taken to be sparse.
_MOST_DENSE = 200
#: A direction is undecided if its singular value is below this share of the largest...
_UNDECIDED = 1e-10
#: ...or in a sparse matrix, whose entries are near 1, if its square is far below this.
_DAMPING = 1e-9
_REFINEMENTS = 5


def weighted_solver(matrix: np.ndarray, right: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """From positive weights to the shortest x that minimises Σ weights (matrix @ x - right)²."""

    def dense(weights: np.ndarray) -> np.ndarray:
        roots = np.sqrt(weights)
        return np.linalg.lstsq(roots[:, None] * matrix, roots * right, rcond=_UNDECIDED)[0]

    if matrix.shape[1] <= _MOST_DENSE:
        return dense
    from scipy.sparse import csc_array, diags_array, eye_array
    from scipy.sparse.linalg import splu

    entries = csc_array(matrix)

    def sparse(weights: np.ndarray) -> np.ndarray:
        """By the normal equations. They are damped to make them regular, and refinement undoes that."""
        normal = entries.T @ diags_array(weights) @ entries + _DAMPING * eye_array(matrix.shape[1])
        solve, x = splu(csc_array(normal)).solve, np.zeros(matrix.shape[1])
        for _ in range(_REFINEMENTS):
            change = solve(entries.T @ (weights * (right - entries @ x)))
            x += change - _DAMPING * solve(change)  # Less what rounding put into undecided directions.
        return x

    return sparse
