"""The parts of shooting: a history's nodes, translations, and Arnoldi's method."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nfsim
from nfsim.model import Packing, build
from nfsim.numerics.krylov import dominant_eigenpairs
from nfsim.theory.orbits.nodes import Cuts, HistoryNodes
from nfsim.theory.orbits.translation import moved, offset_between


def cuts_of(period, phases):
    times = np.add.outer(period * np.arange(-12, 4), np.sort(phases)).ravel()
    return Cuts(times, np.ones(len(times), int))


@settings(max_examples=40)
@given(st.floats(1, 3), st.floats(0.05, 0.9), st.floats(0.5, 6), st.floats(0.98, 1.02))
def test_nodes_follow_their_cuts_as_the_period_changes(period, duration, length, factor):
    nodes = HistoryNodes.around(cuts_of(period, [0, duration]), length, 0.1, with_spares=True)
    cuts = cuts_of(period * factor, [0, duration])
    placed = nodes.placed(cuts, length, Packing((("u", ()),)))
    inside = cuts.times[(cuts.times > -length * (1 - 1e-8)) & (cuts.times < -1e-8 * length)]
    assert placed.template.jumps == pytest.approx(inside)
    assert len(placed.row_of_node) == nodes.count and np.diff(placed.template.times).max() < 0.2


@settings(max_examples=20)
@given(st.sampled_from(["periodic", "extend"]), st.sampled_from([200, 300]), st.floats(-3, 3))
def test_a_bump_is_moved_and_found_again(boundary, points, distance):
    axis = {"range": [-10, 10], "points": points, "boundary": boundary}
    model = build(nfsim.load({"domain": {"x": axis}, "equations": {"u'": "-u"}, "time": {"end": 1}}))
    x = model.grid["x"].coordinates
    bump, there = np.exp(-(x**2)), np.exp(-((x - distance) ** 2))
    assert moved(model, bump, {"x": distance}) == pytest.approx(there, abs=1e-6)
    assert offset_between(model, bump, there, "x") == pytest.approx(distance, abs=0.005)


@settings(max_examples=20)
@given(st.integers(0, 1000), st.floats(0.5, 5))
def test_arnoldi_finds_all_the_unstable_eigenvalues_and_the_next(seed, largest):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(80, 80)) * 0.8 ** np.arange(80)
    matrix *= largest / np.abs(np.linalg.eigvals(matrix)).max()
    exact = np.sort(np.abs(np.linalg.eigvals(matrix)))[::-1]
    values, vectors, bound = dominant_eigenpairs(
        lambda v: matrix @ v, random.normal(size=80), 1, 1e-10, 80, with_vectors=True
    )
    assert np.abs(values) == pytest.approx(exact[: len(values)], abs=1e-6)
    assert abs(values[-1]) < 1 and bound < 1
    assert matrix @ vectors[0] == pytest.approx(values[0] * vectors[0], abs=1e-7)
