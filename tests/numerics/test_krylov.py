import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nfsim.numerics.krylov import RecyclingGmres, gmres


@given(st.integers(1, 40), st.integers(0, 99), st.sampled_from([0, 1j]))
def test_gmres_solves(size, seed, twist):
    random = np.random.default_rng(seed)
    matrix = 3 * np.eye(size) + (random.normal(size=(size, size)) * (1 + twist)) / size**0.5 / 2
    right = random.normal(size=size) * (1 - twist)
    assert matrix @ gmres(lambda v: matrix @ v, right, 1e-11) == pytest.approx(right, abs=1e-9)


def test_a_recycled_krylov_space_saves_products_and_costs_no_accuracy():
    random, solve, counts = np.random.default_rng(0), RecyclingGmres(), []
    basis = np.linalg.qr(random.normal(size=(300, 300)))[0]
    matrix = basis * np.append(np.geomspace(0.05, 60, 15), random.uniform(1.9, 2.1, 285)) @ basis.T
    # The last has nothing in common with the others.
    for one in [matrix, 1.01 * matrix, matrix + 0.01 * np.eye(300), np.diag(np.linspace(1, 90, 300))]:
        right, products = random.normal(size=300), []
        x = solve(lambda v, one=one, products=products: products.append(v) or one @ v, right, 1e-8)
        assert np.linalg.norm(one @ x - right) < 1.01e-8 * np.linalg.norm(right)
        counts.append(len(products))
    assert max(counts[1:3]) < 0.6 * counts[0]
