"""The rightmost eigenvalues of an operator that is too large for a matrix."""

import numpy as np

from nfsim.errors import ComputationError
from nfsim.numerics.krylov import Operator
from nfsim.theory.continuation import NEUTRAL

MOST_EIGENVALUES = 256


def descending(values: np.ndarray) -> np.ndarray:
    values = np.where(np.abs(values.imag) < 1e-9, values.real, values).astype(complex)
    return values[np.argsort(-values.real, kind="stable")]


def arnoldi(apply: Operator, size: int, wanted: int, pole: float | None = None) -> np.ndarray:
    """Asks ARPACK for more and more eigenvalues, until `wanted` are stable. `pole` is that of a Cayley map.

    Eigenvalues crowd near the local decay rates, where they converge slowly. There it is enough to see, at a
    loose tolerance, that they are stable; only those that did converge are returned.
    """
    from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs

    operator = LinearOperator((size, size), apply, dtype=float)
    start = np.random.default_rng(0).normal(size=size)

    def attempt(count: int, tolerance: float, restarts: int) -> tuple[np.ndarray, bool]:
        width, which = min(size, max(2 * count + 20, 60 if pole else 36)), "LM" if pole else "LR"
        try:
            found = eigs(operator, count, None, None, which, start, width, restarts, tolerance, False)
            whole = True
        except ArpackNoConvergence as partly:
            found, whole = partly.eigenvalues, False
        except ArpackError as error:
            raise ComputationError(f"the eigenvalue solver failed: {error}") from None
        values = np.asarray(pole * (found + 1) / (found - 1) if pole else found, complex)
        lone = [s for s in values.conj() if abs(s.imag) > 1e-9 and np.abs(values - s).min() > 1e-9 * abs(s)]
        return descending(np.append(values, lone)), whole

    def certain(values: np.ndarray, rest: np.ndarray) -> np.ndarray:
        """Those to the right of all that was not found, which the map ranks no higher than `rest`."""
        if not pole:
            return values[values.real >= rest.real.max()]
        radius = np.abs((rest + pole) / (rest - pole)).max()
        return values[values.real >= pole * (radius - 1) / (radius + 1) - 1e-9]

    count, found = wanted + (2 if pole else 1), None
    while count <= min(MOST_EIGENVALUES + wanted, size - 3):
        values, whole = attempt(count, 1e-9, 8 if wanted == 1 else 60)
        if not whole:
            rough, seen = attempt(count, 1e-3, 300)
            blur = 1e-3 * (np.abs(rough**2 - pole**2) / (2 * pole) if pole else np.abs(rough))
            vague = np.ones(len(rough), bool)
            for value in values if seen else ():
                gaps = np.where(vague, np.abs(rough - value) - 3 * blur - 1e-9, np.inf)
                vague[np.argmin(gaps)] &= gaps.min() > 0
            if seen and vague.any() and np.all(rough.real[vague] < -5 * blur[vague]):
                return certain(values, rough[vague])
            values, whole = attempt(count, 1e-9, 300)
        if not whole:
            break
        if np.any(values.real <= NEUTRAL):
            ranks = np.abs((values + pole) / (values - pole)) if pole else values.real
            retried, found = found is not None, certain(values, values[[np.argmin(ranks)]])
            if wanted == 1 or retried or np.count_nonzero(found.real <= NEUTRAL) >= wanted:
                return found
        count = 2 * count + 2
    if found is None:
        raise ComputationError("the eigenvalues did not converge")
    return found
