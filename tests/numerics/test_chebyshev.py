import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nfsim.numerics.chebyshev import LobattoNodes, interior_nodes, weights_from_moments


@given(st.floats(0.1, 3))
def test_an_exponential_is_interpolated_and_differentiated(length):
    nodes = LobattoNodes.spanning(length, 20)
    at = np.linspace(0, length, 7)  # The ends are nodes themselves.
    assert nodes.interpolation(at) @ np.exp(nodes.points) == pytest.approx(np.exp(at), rel=1e-12)
    assert nodes.differentiation() @ np.exp(nodes.points) == pytest.approx(np.exp(nodes.points), rel=1e-9)


@given(st.floats(0, 1))
def test_a_mass_shared_among_the_nodes_keeps_its_integrals(place):
    moments = np.cos(np.arange(16) * np.arccos(2 * place - 1))
    masses = moments @ weights_from_moments(16)
    assert masses @ np.exp(interior_nodes(16)) == pytest.approx(np.exp(place), rel=1e-12)
