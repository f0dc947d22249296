import numpy as np
import pytest

from nfsim.numerics.arnoldi import Cayley, Untransformed, rightmost_eigenvalues

UNSTABLE = [0.9, 0.5 + 2j, 0.5 - 2j, 0.3, 0.2, 0.1]


def matrix_with_known_eigenvalues():
    diagonal = np.diag([0.9, 0.5, 0.5, 0.3, 0.2, 0.1, *np.linspace(-0.4, -3, 94)])
    diagonal[1, 2], diagonal[2, 1] = 2, -2
    basis, _ = np.linalg.qr(np.random.default_rng(0).normal(size=(100, 100)))
    return basis @ diagonal @ basis.T


@pytest.mark.parametrize("transform", [Untransformed(), Cayley(3.0)])
def test_every_unstable_eigenvalue_is_found_though_one_is_asked_for(transform):
    matrix = matrix_with_known_eigenvalues()
    if isinstance(transform, Cayley):
        matrix = np.linalg.solve(matrix - 3 * np.eye(100), matrix + 3 * np.eye(100))
    found = rightmost_eigenvalues(matrix.__matmul__, 100, 1, transform)
    assert np.sort_complex(found[found.real > 0].round(8)) == pytest.approx(np.sort_complex(UNSTABLE))
    assert np.all(np.diff(found.real) <= 0)
