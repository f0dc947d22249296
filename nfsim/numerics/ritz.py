"""The rightmost eigenvalues of a delay equation's generator, by Arnoldi's method with no restart.

A restart must choose which Ritz values to keep. Under Cayley's map the generator's many fast, spurious
eigenvalues lie near the unit circle, beside the ones that matter, so no choice is good, and ARPACK takes
thousands of products. One Krylov space of a few hundred vectors holds all that matter.
"""

from collections.abc import Callable, Iterator

import numpy as np

from nfsim.numerics.arnoldi import Cayley, by_falling_growth
from nfsim.numerics.krylov import MatVec
from nfsim.numerics.tolerances import NEUTRAL

#: The Ritz values are first examined after so many products, and then whenever there are a quarter more.
_FEWEST_VECTORS, _MOST_VECTORS = 64, 400
#: The Krylov vectors may hold this many numbers.
_MOST_NUMBERS = 1.2e8
#: The search ends when so many examinations in a row have added nothing to a list.
_PATIENCE = 2
#: The start is multiplied so often by the resolvent, which takes the fastest eigenvalues out of it.
_SMOOTHINGS = 6
#: A Ritz value with a smaller residual is an eigenvalue. The map's own eigenvalues are of size 1.
_CONVERGED = 1e-11
#: Any other may stand for an eigenvalue that is this many times its error away.
_MARGIN = 5
#: A Ritz vector with a smaller share of the start has grown out of rounding. It is a second copy of a
#: repeated eigenvalue, and wanders about until it converges (Cullum and Willoughby's test).
_FROM_ROUNDING = 1e-9


def ever_longer_lists(
    apply: MatVec, size: int, transform: Cayley, counts: Callable[[np.ndarray], np.ndarray]
) -> Iterator[np.ndarray]:
    """Lists of the rightmost eigenvalues of A, by falling real part. Each has all that are unstable.

    `apply` multiplies a vector of this `size` by the `transform` of A, and `counts` says which eigenvalues
    are not spurious. A list ends where a Ritz value that has not converged might belong, and there is none
    while that might be an unstable one. A repeated eigenvalue may be listed once only.
    """
    best, failures = None, 0
    for found, residuals in _ritz_values(apply, size):
        with np.errstate(all="ignore"):
            values = transform.eigenvalues(found)
        is_converged, is_counted = residuals < _CONVERGED, counts(values)
        rightmost = values.real + _MARGIN * residuals * transform.sensitivity(values)
        line = rightmost[is_counted & ~is_converged].max(initial=-np.inf)
        if line >= 0:
            continue
        listed = by_falling_growth(values[is_counted & is_converged & (values.real > line)])
        if best is None or listed.real.min(initial=0) < best.real.min(initial=0) - NEUTRAL:
            best, failures = listed, 0
            yield listed
        elif len(best) and (failures := failures + 1) == _PATIENCE:
            return


def _ritz_values(apply: MatVec, size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Those of ever larger Krylov spaces, each with the norm of its residual."""
    most = min(_MOST_VECTORS, size, int(_MOST_NUMBERS / size))
    basis, hessenberg = np.empty((most + 1, size)), np.zeros((most + 1, most))
    vector = np.random.default_rng(0).normal(size=size)
    for _ in range(_SMOOTHINGS):
        vector = apply(vector) - vector
    basis[0], due = vector / np.linalg.norm(vector), _FEWEST_VECTORS
    for count in range(1, most + 1):
        vector = apply(basis[count - 1])
        for _ in range(2):  # The second pass removes what rounding left.
            overlaps = basis[:count] @ vector
            vector = vector - overlaps @ basis[:count]
            hessenberg[:count, count - 1] += overlaps
        left = hessenberg[count, count - 1] = np.linalg.norm(vector)
        is_last = count == most or left < _CONVERGED
        if count == due or is_last:
            values, vectors = np.linalg.eig(hessenberg[:count, :count])
            is_own = np.abs(np.linalg.solve(vectors, np.eye(count)[0])) > _FROM_ROUNDING
            yield values[is_own].astype(complex), left * np.abs(vectors[-1, is_own])
            due += due // 4
        if is_last:
            return
        basis[count] = vector / left
