import numpy as np
import pytest
from scipy.linalg import block_diag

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


@pytest.mark.parametrize("hidden", [0.01, 0.01 + 6j, -0.3 + 6j])
def test_one_krylov_space_finds_an_eigenvalue_however_far_from_the_others(hidden):
    diagonal = np.diag(
        [hidden.real, hidden.real if hidden.imag else 0.4, -0.1, -0.5, *np.linspace(-2, -9, 196)]
    )
    diagonal[0, 1], diagonal[1, 0] = hidden.imag, -hidden.imag
    basis = np.eye(200) + np.random.default_rng(0).normal(size=(200, 200)) / 40
    matrix, products = basis @ diagonal @ np.linalg.inv(basis), []
    found = rightmost_eigenvalues(lambda x: products.append(x) or matrix @ x, 200, 1, Untransformed())
    exact = np.linalg.eigvals(diagonal)
    exact = exact[exact.real > found.real.min() - 1e-6]
    assert np.sort_complex(found.round(7)) == pytest.approx(np.sort_complex(exact), abs=1e-7)
    assert found.real.min() < 0


def test_a_matrix_with_two_distinct_eigenvalues_is_not_mistaken():
    diagonal = np.append(0.5, np.full(199, -1.0))
    assert rightmost_eigenvalues(lambda x: diagonal * x, 200, 1, Untransformed())[:2] == pytest.approx(
        [0.5, -1]
    )


@pytest.mark.parametrize(("value", "copies"), [(0.05, 3), (0.05 + 1j, 3)])
def test_a_repeated_unstable_eigenvalue_is_listed_as_often_as_it_is_repeated(value, copies):
    block = [[value.real, value.imag], [-value.imag, value.real]] if value.imag else [[value]]
    diagonal = block_diag(*[block] * copies, np.diag([0.3, -0.1, -0.2, -0.3, *np.linspace(-0.6, -1, 150)]))
    size = len(diagonal)
    basis = np.eye(size) + np.random.default_rng(0).normal(size=(size, size)) / 40
    matrix = basis @ diagonal @ np.linalg.inv(basis)
    found = rightmost_eigenvalues(matrix.__matmul__, size, 1, Untransformed())
    exact = [0.3, *list({value, np.conj(value)}) * copies]
    assert np.sort_complex(found[found.real > 0].round(7)) == pytest.approx(np.sort_complex(exact))
    assert found.real.min() < 0
