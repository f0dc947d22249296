import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nfsim.numerics.krylov import gmres


@given(st.integers(1, 40), st.integers(0, 99), st.sampled_from([0, 1j]))
def test_gmres_solves(size, seed, twist):
    random = np.random.default_rng(seed)
    matrix = 3 * np.eye(size) + (random.normal(size=(size, size)) * (1 + twist)) / size**0.5 / 2
    right = random.normal(size=size) * (1 - twist)
    assert matrix @ gmres(lambda v: matrix @ v, right, 1e-11) == pytest.approx(right, abs=1e-9)
