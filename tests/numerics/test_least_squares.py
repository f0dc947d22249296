import numpy as np
import pytest

from nfsim.numerics.least_squares import weighted_solver


def test_a_sparse_problem_with_undecided_unknowns_has_the_dense_solution():
    """Differences along a chain and between random pairs leave a constant undecided."""
    random, matrix = np.random.default_rng(0), np.zeros((400, 260))
    ends = np.vstack([np.arange(249)[:, None] + [0, 1], random.integers(0, 60, (151, 2))])
    np.add.at(matrix, (np.arange(400)[:, None], ends), [1, -1])
    right, weights = 5 * random.normal(size=400), random.uniform(0.002, 8, 400)
    exact = np.linalg.lstsq(np.sqrt(weights)[:, None] * matrix, np.sqrt(weights) * right, rcond=1e-10)[0]
    assert weighted_solver(matrix, right)(weights) == pytest.approx(exact, abs=1e-10)
