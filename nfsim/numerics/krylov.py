"""Linear algebra with a matrix, or with a function that applies one: GMRES, bordered systems, eigenvalues."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from nfsim.errors import ComputationError

#: A function that multiplies a vector by a matrix, which need never be formed.
MatVec = Callable[[np.ndarray], np.ndarray]
LinearMap = np.ndarray | MatVec

#: GMRES restarts after this many products, and gives up after this many restarts.
RESTART = 400
CYCLES = 6
#: A cycle that leaves more than this share of the residual has stalled.
_STALLED = 0.9
#: Eigenvalues are not judged from fewer vectors than this: a large one may hardly be in the start.
_FEWEST_VECTORS = 8
#: Eigenvalues are told from one another, and from 0, at this many times their error.
_APART = 30
#: Eigenvalues in a cluster converge slowly. When the basis is full, this residual will do.
_ROUGH = 1e-3
#: A Krylov space is recycled if its dimension is in this range, until a solve needs this share of it again.
_RECYCLED_SIZES, _STALE = range(12, 80), 0.7
#: The most numbers in it, since every branch of a diagram keeps one.
_MOST_RECYCLED = 500_000
#: A preconditioner that scales by less than this, or by more than its inverse, would magnify rounding.
_NEARLY_SINGULAR = 1e-5
_NOT_CONVERGED = "the linear solver did not converge"


def times(matrix: LinearMap, x: np.ndarray) -> np.ndarray:
    return matrix @ x if isinstance(matrix, np.ndarray) else matrix(x)


def real_part(matrix: LinearMap) -> LinearMap:
    """The real part of a matrix, for use on real vectors."""
    if isinstance(matrix, np.ndarray):
        return matrix.real
    return lambda x: matrix(x).real


def gmres(apply: MatVec, right: np.ndarray, tolerance: float = 1e-8) -> np.ndarray:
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
        step, remaining, _, _ = _cycle(apply, residual / size, goal / size)
        x = x + size * step
        if remaining * size <= goal:
            return x
        if remaining > _STALLED:
            break
        residual = right - apply(x)
    raise ComputationError(_NOT_CONVERGED)


class _Cycle(NamedTuple):
    x: np.ndarray
    residual: float
    #: The Krylov space's orthonormal rows, and the matrix as it acts within them.
    basis: np.ndarray
    hessenberg: np.ndarray


class RecyclingGmres:
    """GMRES for a sequence of real matrices that change slowly, as Jacobians do along a branch.

    Most products go to the few eigenvalues that lie apart from the rest, and those change little. So the
    Krylov space V of one solve preconditions the next ones, with c V H^-1 V' + (I - V V'), where H is the
    matrix within V, and c the mean eigenvalue. It acts on the right, so the residual stays the true one.
    """

    def __init__(self) -> None:
        #: V', and (c H^-1 - I)' V'.
        self._kept: tuple[np.ndarray, np.ndarray] | None = None

    def __call__(self, apply: MatVec, right: np.ndarray, tolerance: float) -> np.ndarray:
        size = float(np.linalg.norm(right))
        if not 0 < size < np.inf or np.iscomplexobj(right):
            return gmres(apply, right, tolerance)
        kept, self._kept = self._kept, None
        if kept and kept[0].shape[1] == len(right):
            basis, images = kept

            def preconditioned(x: np.ndarray) -> np.ndarray:
                return x + basis.dot(x).dot(images)

            cycle = _cycle(lambda x: apply(preconditioned(x)), right / size, tolerance, 2 * len(basis))
            if cycle.residual <= tolerance:
                self._kept = kept if len(cycle.basis) < _STALE * len(basis) else None
                return size * preconditioned(cycle.x)
        cycle = _cycle(apply, right / size, tolerance)
        if cycle.residual > tolerance:
            if cycle.residual > _STALLED:
                raise ComputationError(_NOT_CONVERGED)
            rest = right - size * apply(cycle.x)
            return size * cycle.x + gmres(apply, rest, tolerance / cycle.residual)
        if len(cycle.basis) in _RECYCLED_SIZES and cycle.basis.size <= _MOST_RECYCLED:
            self._keep(apply, cycle)
        return size * cycle.x

    def _keep(self, apply: MatVec, cycle: _Cycle) -> None:
        probe: np.ndarray = np.random.default_rng(0).normal(size=cycle.basis.shape[1:])
        mean = probe @ apply(probe) / (probe @ probe)
        with suppress(np.linalg.LinAlgError):
            inverse = mean * np.linalg.inv(cycle.hessenberg)
            if _NEARLY_SINGULAR < np.abs(inverse).max() < 1 / _NEARLY_SINGULAR:
                self._kept = cycle.basis, (inverse - np.eye(len(inverse))).T @ cycle.basis


def _cycle(apply: MatVec, start: np.ndarray, goal: float, most: int = RESTART) -> _Cycle:
    """The x of least |apply(x) - start| in the Krylov space of a unit vector.

    The space grows by Arnoldi's method until the residual is below `goal`, or it has the `most` dimensions.
    """
    limit = min(most, len(start))
    basis = np.empty((1, len(start)), start.dtype)
    hessenberg = np.zeros((limit + 1, limit), start.dtype, order="F")
    # The left null vector of the Hessenberg matrix gives the residual with no rotations to apply.
    null = np.zeros(limit + 1, start.dtype)
    basis[0], null[0] = start, 1
    squares = remaining = 1.0
    for j in range(limit):
        w = arnoldi_step(apply, basis, hessenberg, j)
        length = hessenberg[j + 1, j].real
        if length < 1e-150:  # The space is invariant, and holds the exact solution.
            remaining = 0.0
            break
        basis = _appended(basis, j + 1, w / length)
        null[j + 1] = -(null[: j + 1] @ hessenberg[: j + 1, j]) / length
        squares += min(abs(null[j + 1]), 1e150) ** 2
        remaining = squares**-0.5
        if remaining <= goal:
            break
    q, r = np.linalg.qr(hessenberg[: j + 2, : j + 1])
    basis = basis[: j + 1]
    return _Cycle(solve_dense(r, q[0].conj()) @ basis, remaining, basis, hessenberg[: j + 1, : j + 1])


def _appended(basis: np.ndarray, row: int, vector: np.ndarray) -> np.ndarray:
    """The basis with the vector in this row. It grows only as it must, since a vector may be very long."""
    if row == len(basis):
        full, basis = basis, np.empty((row + 16 + row // 4, len(vector)), basis.dtype)
        basis[:row] = full
    basis[row] = vector
    return basis


def arnoldi_step(apply: MatVec, basis: np.ndarray, hessenberg: np.ndarray, j: int) -> np.ndarray:
    """Fills column j of the Hessenberg matrix, and returns the next vector of the basis, not yet scaled."""
    known, w = basis[: j + 1], apply(basis[j])
    overlap = known.dot(w.conj()).conj()
    w = w - overlap.dot(known)
    again = known.dot(w.conj()).conj()  # Once is not enough to keep the basis orthogonal.
    w -= again.dot(known)
    hessenberg[: j + 1, j] = overlap + again
    hessenberg[j + 1, j] = length = math.sqrt(np.vdot(w, w).real)
    if not math.isfinite(length):
        raise ComputationError("the linearisation is not finite")
    return w


def dominant_eigenpairs(
    apply: MatVec, start: np.ndarray, count: int, noise: float, most: int, *, with_vectors: bool = False
) -> tuple[np.ndarray, np.ndarray | None, float]:
    """The eigenvalues of a real map outside the unit circle, and `count` (pairs) inside, by falling modulus.

    Also returns their vectors as rows, and a modulus that no other eigenvalue was seen to have. `noise` is
    the error of a product, as a share of the largest eigenvalue or of 1. An eigenvalue too near 0 to be told
    from that is left out, and a multiple one is given once.

    This is Arnoldi's method with up to `most` vectors and no restart. It stops as soon as it can, where
    ARPACK would first fill its basis: each product here is a whole integration.
    """
    most, length = min(most, len(start)), float(np.linalg.norm(start))
    if not length:
        return np.empty(0, complex), np.empty((0, len(start))), 0.0
    basis, hessenberg = np.empty((1, len(start))), np.zeros((most + 1, most))
    basis[0] = start / length
    for size in range(1, most + 1):
        w, length = arnoldi_step(apply, basis, hessenberg, size - 1), hessenberg[size, size - 1]
        is_last = size == most or length < 1e-3 * noise
        if not is_last:
            basis = _appended(basis, size, w / length)
            if size < _FEWEST_VECTORS or size % (1 + size // 20):
                continue
        values, vectors = np.linalg.eig(hessenberg[:size, :size])
        order = np.lexsort((-values.imag, -np.abs(values)))
        values, vectors = values[order].astype(complex), vectors[:, order]
        moduli, residuals = np.abs(values), length * np.abs(vectors[-1])
        error = noise * max(moduli[0], 1.0)
        is_known = (residuals <= (max(error, _ROUGH) if is_last else error)) & (moduli > _APART * error)
        known = int(np.argmin(np.append(is_known, False)))
        kept = _distinct(values[:known], _APART * error)
        bound = float((moduli + residuals)[known:].max(initial=0.0))
        inside = [index for index in kept if moduli[index] < 1 and values[index].imag > -_APART * error]
        is_enough = len(inside) >= count and bound < (1 + moduli[inside[count - 1]]) / 2
        if is_last or is_enough or bound < 2 * _APART * error:
            break
    values = np.where(np.abs(values.imag) < _APART * error, values.real, values)[kept]
    return values, vectors[:, kept].T @ basis[:size] if with_vectors else None, bound


def _distinct(values: np.ndarray, apart: float) -> list[int]:
    """The indices of those that repeat no earlier one."""
    return [index for index, value in enumerate(values) if (np.abs(values[:index] - value) > 2 * apart).all()]


def solve_dense(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve exactly, or in the least-squares sense if the matrix is singular."""
    if not (np.isfinite(matrix).all() and np.isfinite(right).all()):
        raise ComputationError("the linearisation is not finite")
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return np.linalg.lstsq(matrix, right)[0]


def solve_linear(matrix: LinearMap, right: np.ndarray, tolerance: float) -> np.ndarray:
    """Solve directly with a matrix, and with a function by GMRES, to a relative residual of `tolerance`."""
    if isinstance(matrix, np.ndarray):
        return np.linalg.solve(matrix, right)
    return gmres(matrix, right, tolerance)


def bordered(core: np.ndarray, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The matrix [[core, columns], [rows]]."""
    return np.vstack([np.hstack([core, columns]), rows])


def solve_bordered(
    core: LinearMap,
    columns: np.ndarray,
    rows: np.ndarray,
    right: np.ndarray,
    tolerance: float = 1e-8,
    solver: Callable[[MatVec, np.ndarray, float], np.ndarray] = gmres,
) -> np.ndarray:
    """Solve [[core, columns], [rows]] z = right, which is regular where `core` has a simple null vector.

    `core` is n by n, `columns` is n by m, and `rows` is m by n + m. If `core` is a function, `solver` solves
    to a relative residual of `tolerance`.
    """
    if isinstance(core, np.ndarray):
        return solve_dense(bordered(core, columns, rows), right)
    n = len(columns)
    # Borders of unit length keep the added eigenvalues among the others.
    lengths = np.maximum(np.linalg.norm(columns, axis=0), 1.0)
    columns, rows = columns / lengths, np.hstack([rows[:, :n], rows[:, n:] / lengths])
    heights = np.linalg.norm(rows, axis=1)
    rows = rows / heights[:, None]
    right = np.concatenate([right[:n], right[n:] / heights]).astype(np.result_type(right, columns, rows))
    z = solver(lambda z: np.concatenate([core(z[:n]) + columns.dot(z[n:]), rows.dot(z)]), right, tolerance)
    z[n:] /= lengths
    return z


def row_space(rows: np.ndarray, least: float) -> np.ndarray:
    """An orthonormal basis of the directions in which these rows have singular values above `least`."""
    if not rows.size:
        return rows[:0]
    _, sizes, basis = np.linalg.svd(rows, full_matrices=False)
    return basis[sizes > least]


def null_vector(matrix: np.ndarray) -> np.ndarray:
    """The eigenvector of the eigenvalue nearest 0."""
    values, vectors = np.linalg.eig(matrix)
    return vectors[:, np.argmin(np.abs(values))]
