"""The rightmost eigenvalues of a real matrix that is too large to form, by Arnoldi's method.

ARPACK restarts the method, which saves memory. Where that is no concern, one unbroken Krylov space is tried
first, since it needs about a third of the products.
"""

import inspect
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nfsim.errors import ComputationError
from nfsim.numerics.krylov import MatVec, arnoldi_step, row_space
from nfsim.numerics.tolerances import NEUTRAL, REAL_IF_SIMPLE

MOST_EIGENVALUES = 256
#: The relative tolerances of eigenvalues that are returned, and of those that need only be seen to be stable.
_EXACT = 1e-9
_ROUGH = 1e-3
#: An unbroken Krylov space is tried up to this many unknowns. It is first examined at the second many
#: vectors, and given up at the third.
_MOST_UNBROKEN, _FEWEST_VECTORS, _MOST_VECTORS = 5000, 40, 130
#: An eigenvalue nearer to 0 than this is wanted as exactly as one of this size.
_SMALL_EIGENVALUE = 1e-3
#: What a Krylov space lacks shows in this share of the vectors that gave its eigenvalues to every digit.
_PROBE_SHARE = 0.25
#: Eigenvectors with a smaller singular value than this span their space too roughly to be deflated.
_INDEPENDENT = 1e-3


def by_falling_growth(values: np.ndarray) -> np.ndarray:
    """Eigenvalues by falling real part, with those that are real but for rounding made so."""
    values = np.where(np.abs(values.imag) < REAL_IF_SIMPLE, values.real, values).astype(complex)
    return values[np.argsort(-values.real, kind="stable")]


class Untransformed:
    """Arnoldi's method on the matrix A itself, which seeks the eigenvalues of largest real part."""

    which = "LR"
    #: The fewest Krylov vectors to keep, and how many more eigenvalues to ask for than are wanted.
    fewest_vectors = 36
    spare = 1

    def eigenvalues(self, found: np.ndarray) -> np.ndarray:
        """A's eigenvalues, from those of the matrix that is iterated."""
        return found

    def priority(self, values: np.ndarray) -> np.ndarray:
        """The eigenvalues of A are found in falling order of this."""
        return values.real

    def sensitivity(self, values: np.ndarray) -> np.ndarray:
        """The error in an eigenvalue of A, for each unit of ARPACK's relative tolerance."""
        return np.abs(values)

    def growth_bound(self, priority: float) -> float:
        """The largest real part of an eigenvalue with no more than this priority."""
        return priority


@dataclass(frozen=True)
class Cayley(Untransformed):
    """Arnoldi's method on (A + pole) / (A - pole), which takes the right half plane outside the unit circle.

    It suits a matrix whose stable eigenvalues reach far to the left, as those of a delay equation do.
    """

    pole: float

    which = "LM"
    fewest_vectors = 60
    spare = 2

    def eigenvalues(self, found: np.ndarray) -> np.ndarray:
        return self.pole * (found + 1) / (found - 1)

    def priority(self, values: np.ndarray) -> np.ndarray:
        return np.abs((values + self.pole) / (values - self.pole))

    def sensitivity(self, values: np.ndarray) -> np.ndarray:
        return np.abs(values**2 - self.pole**2) / (2 * self.pole)

    def growth_bound(self, priority: float) -> float:
        return self.pole * (priority - 1) / (priority + 1) - NEUTRAL


class _Attempt(NamedTuple):
    #: The eigenvalues that converged, with their conjugates.
    values: np.ndarray
    #: Whether all that were asked for did.
    complete: bool


def rightmost_eigenvalues(apply: MatVec, size: int, wanted: int, transform: Untransformed) -> np.ndarray:
    """By falling real part: all unstable eigenvalues of A, and `wanted` more where they can be told apart.

    `apply` multiplies a vector of this `size` by the `transform` of A. ARPACK is asked for more and more
    eigenvalues, until enough are stable. Eigenvalues crowd near the local decay rates, where they converge
    slowly. There it is enough to see, at a loose tolerance, that they are stable; only those that did
    converge are returned.
    """

    def attempt(count: int, tolerance: float, restarts: int) -> _Attempt:
        return _arpack(apply, size, transform, count, tolerance, restarts)

    def beyond(values: np.ndarray, priority: float) -> np.ndarray:
        """Those to the right of all that was not found, which has no more than this priority."""
        return values[values.real >= transform.growth_bound(priority)]

    if wanted == 1 and transform.which == "LR" and _MOST_VECTORS < size <= _MOST_UNBROKEN:
        found = _without_restart(apply, size, wanted + transform.spare)
        if found is not None:
            return found
    count, found = wanted + transform.spare, None
    while count <= min(MOST_EIGENVALUES + wanted, size - 3):
        values, complete = attempt(count, _EXACT, 8 if wanted == 1 else 60)
        if not complete:
            rough = attempt(count, _ROUGH, 300)
            errors = _ROUGH * transform.sensitivity(rough.values)
            missed = _unmatched(rough.values, errors, values) if rough.complete else np.empty(0, int)
            if len(missed) and np.all(rough.values.real[missed] < -5 * errors[missed]):
                return beyond(values, transform.priority(rough.values[missed]).max())
            values, complete = attempt(count, _EXACT, 300)
        if not complete:
            break
        if np.any(values.real <= NEUTRAL):
            is_second_try = found is not None
            found = beyond(values, transform.priority(values).min())
            if wanted == 1 or is_second_try or np.count_nonzero(found.real <= NEUTRAL) >= wanted:
                return found
        count = 2 * count + 2
    if found is None:
        raise ComputationError("the eigenvalues did not converge")
    return found


def _without_restart(apply: MatVec, size: int, count: int, seed: int = 0) -> np.ndarray | None:
    """The `count` rightmost eigenvalues, or more until one is stable. None if they converge too slowly."""
    basis, hessenberg = np.empty((_MOST_VECTORS + 1, size)), np.zeros((_MOST_VECTORS + 1, _MOST_VECTORS))
    start, probe = np.random.default_rng(seed).normal(size=(2, size))
    basis[0], due = start / np.linalg.norm(start), _FEWEST_VECTORS
    for vectors in range(1, _MOST_VECTORS + 1):
        rest = arnoldi_step(apply, basis, hessenberg, vectors - 1)
        length = hessenberg[vectors, vectors - 1]
        if length <= _EXACT * abs(hessenberg[0, 0]):
            return None  # The space is invariant, and lacks the copies of repeated eigenvalues.
        np.divide(rest, length, out=basis[vectors])
        if vectors < due:
            continue
        values, ritz_vectors = np.linalg.eig(hessenberg[:vectors, :vectors])
        growths, listed = np.sort(values.real)[::-1], count
        while listed < vectors and growths[listed - 1] > NEUTRAL:
            listed = 2 * listed + 2
        if listed > vectors // 2:
            return None
        chosen = values.real >= growths[listed - 1]
        errors = length * np.abs(ritz_vectors[-1, chosen]) / np.abs(values[chosen]).clip(_SMALL_EIGENVALUE)
        if errors.max() <= _EXACT:
            unstable, space = values.real > NEUTRAL, basis[:vectors]
            if not unstable.any() or _growth_outside(apply, space, probe) < growths[listed - 1]:
                return by_falling_growth(values[chosen])
            deflated = _deflated(apply, ritz_vectors[:, unstable].T @ space, growths[-1])
            others = None if deflated is None else _without_restart(deflated, size, count, seed + 1)
            return None if others is None else by_falling_growth(np.append(values[unstable], others))
        # The digits grow a little faster than the vectors do.
        ahead = (np.log(_EXACT) / np.log(min(errors.max(), 0.1))) ** 0.6
        due = max(vectors + 4, int(min(ahead, 1.6) * vectors))
        if due > _MOST_VECTORS:
            break
    return None


def _growth_outside(apply: MatVec, space: np.ndarray, probe: np.ndarray) -> float:
    """Roughly the largest real part of the eigenvalues that a Krylov space, of orthonormal rows, lacks.

    The space holds one eigenvector of a repeated eigenvalue, and others only as far as rounding brings them
    in. So Arnoldi's method goes on for a few steps from a random `probe`, at right angles to the space.
    """
    known, steps = len(space), int(_PROBE_SHARE * len(space))
    basis, hessenberg = np.empty((known + steps, len(probe))), np.zeros((known + steps + 1, known + steps))
    basis[:known], rest = space, probe - (space @ probe) @ space
    for row in range(known, known + steps):
        basis[row] = rest / np.linalg.norm(rest)
        rest = arnoldi_step(apply, basis, hessenberg, row)
        if hessenberg[row + 1, row] <= _EXACT * abs(hessenberg[known, known]):
            break
    return float(np.linalg.eigvals(hessenberg[known : row + 1, known : row + 1]).real.max())


def _deflated(apply: MatVec, eigenvectors: np.ndarray, moved_to: float) -> MatVec | None:
    """A matrix with the same eigenvalues, but that those of these rows are moved. None if they are parallel.

    Each complex row must come with its conjugate.
    """
    span = row_space(np.vstack([eigenvectors.real, eigenvectors.imag]), _INDEPENDENT)
    if len(span) != len(eigenvectors):
        return None

    def deflated(x: np.ndarray) -> np.ndarray:
        within = (span @ x) @ span
        image = apply(x - within)
        return image - (span @ image) @ span + moved_to * within

    return deflated


def _arpack(
    apply: MatVec, size: int, transform: Untransformed, count: int, tolerance: float, restarts: int
) -> _Attempt:
    from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs

    # Newer versions of SciPy restart from random vectors. Unless those are seeded, results do not repeat.
    seed = {"rng": 0} if "rng" in inspect.signature(eigs).parameters else {}
    try:
        found = eigs(
            LinearOperator((size, size), apply, dtype=float),
            k=count,
            which=transform.which,
            v0=np.random.default_rng(0).normal(size=size),
            ncv=min(size, max(2 * count + 20, transform.fewest_vectors)),
            maxiter=restarts,
            tol=tolerance,
            return_eigenvectors=False,
            **seed,
        )
        complete = True
    except ArpackNoConvergence as partly:
        found, complete = partly.eigenvalues, False
    except ArpackError as error:
        raise ComputationError(f"the eigenvalue solver failed: {error}") from None
    values = np.asarray(transform.eigenvalues(found), complex)
    # The count may have parted a conjugate pair.
    missing = [
        s
        for s in values.conj()
        if abs(s.imag) > REAL_IF_SIMPLE and np.abs(values - s).min() > _EXACT * abs(s)
    ]
    return _Attempt(by_falling_growth(np.append(values, missing)), complete)


def _unmatched(rough: np.ndarray, errors: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """The indices of the rough eigenvalues that are left when each exact one has claimed its own."""
    unclaimed = np.ones(len(rough), bool)
    for value in exact:
        gaps = np.where(unclaimed, np.abs(rough - value) - 3 * errors - _EXACT, np.inf)
        if gaps.min() <= 0:
            unclaimed[np.argmin(gaps)] = False
    return np.flatnonzero(unclaimed)
