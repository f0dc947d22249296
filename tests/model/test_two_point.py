"""Two-point kernels on the grid: against convolutions, against quadrature of the continuum, and each form
against the other."""

import re
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from nfsim import api
from nfsim.errors import SpecError
from nfsim.model import Evaluator, build
from nfsim.model.operators import Connectivity, Convolution
from nfsim.model.two_point import table

BOUNDARIES = ["periodic", "open", "extend"]
RATE = 0.3 + 1.1j


def line(points=24, boundary="periodic", ends=(-3, 3)):
    return {"range": list(ends), "points": points, "boundary": boundary}


def modelled(kernel, domain, **sections):
    spec = {"domain": domain, "kernels": {"w": kernel}, "equations": {"u'": "conv(w, u)"}, "time": {"end": 1}}
    return build(api.load(spec | sections))


def operator(kernel, domain, **sections):
    return modelled(kernel, domain, **sections).operators()[0]


def by_table(one, rate=0.0):
    """The same operator's action through its table of edges, whatever structure it has."""
    return lambda field: (one.edges.matrix(rate) @ field.ravel()).reshape(field.shape)


def noise(one):
    return np.random.default_rng(0).normal(size=one.grid.shape())


def assert_close(actual, expected, share):
    assert np.abs(actual - expected).max() <= share * np.abs(expected).max()


def typed_with_ends(kernel):
    def rewritten(text):
        return re.sub(r"\b([xy])\b", r"(\1_to - \1_from)", text)

    return {key: rewritten(value) if key in ("weight", "delay") else value for key, value in kernel.items()}


CONVOLUTIONS = {
    "a kink": {"weight": "exp(-abs(x - 0.2)) * (1 + x)", "delay": "abs(x) / 2"},
    "narrower than a cell": {"weight": "exp(-(x / 1e-4)^2)"},
    "singular": {"weight": "exp(-x^2) / abs(x)^0.4", "delay": "1.5"},
    "a jump": {"weight": "H(0.9 - abs(x - 0.1))", "delay": "0.1 + abs(x)"},
    "normalised": {"weight": "3 * exp(-abs(x) / 2)", "normalize": True},
    "periodised": {"weight": "exp(-abs(x))", "periodize": True},
    "sampled": {"weight": "exp(-abs(x - 0.2))", "delay": "abs(x)", "quadrature": "sampled"},
    "listed speeds": {
        "weight": "exp(-abs(x))",
        "delay": "abs(x) / v",
        "over": {"v": {"values": [2, 5], "weights": [3, 1]}},
    },
    "distributed speeds": {"weight": "exp(-x^2)", "delay": "abs(x) / v", "over": {"v": {"range": [1, 3]}}},
    "distributed ranges": {"weight": "exp(-abs(x) / r)", "over": {"r": {"range": [0.5, 1]}}},
    "distributed lags": {"weight": "exp(-abs(x))", "delay": "s", "over": {"s": {"range": [0, 2]}}},
}


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    "name",
    [pytest.param(one, marks=pytest.mark.slow) if "distributed" in one else one for one in CONVOLUTIONS],
)
def test_a_convolution_typed_with_both_ends_is_that_convolution(name, boundary):
    kernel, domain = CONVOLUTIONS[name], {"x": line(24, boundary)}
    plain = operator(kernel, domain)
    # On a ring, x_to - x_from is no offset where the short way round crosses the seam.
    on_ring = kernel | {"weight": f"({kernel['weight']}) * (1 + 0 * x_to)"}
    typed = operator(on_ring if boundary == "periodic" else typed_with_ends(kernel), domain)
    assert isinstance(plain, Convolution) and isinstance(typed, Connectivity)
    assert len(typed.convolutions) == 1
    field = noise(plain)
    for rate in (0.0, RATE):
        assert_close(typed.action(rate)(field), plain.action(rate)(field), 1e-12)
    if boundary == "periodic" and "x" in kernel.get("delay", "") and name not in ("a jump", "sampled"):
        return  # The table is then of second order: see the test of that.
    # A table of short reach interpolates by polynomials, which a field as rough as noise can tell.
    assert_close(by_table(typed)(field), plain.apply(field), 1e-7 if "narrow" in name else 1e-10)
    assert_close(by_table(typed, RATE)(field), plain.action(RATE)(field), 1e-5)


@pytest.mark.parametrize(
    ("weight", "offsets"),
    [
        ("1 + cos(pi * (x_to - x_from) / 3 - 0.4)", "1 + cos(pi * x / 3 - 0.4)"),
        ("exp(-min(abs(x_from - x_to), 6 - abs(x_to - x_from)))", "exp(-abs(x))"),
        ("exp(-abs(wrap(x_to / 2 - 0.5 * x_from, 3)))", "exp(-abs(x / 2))"),
        ("cos(pi * x_to) * cos(pi * x_from) + sin(pi * x_to) * sin(pi * x_from)", "cos(pi * x)"),
    ],
)
def test_on_a_ring_a_periodic_function_of_the_difference_is_a_convolution(weight, offsets):
    typed, plain = (operator(one, {"x": line()}) for one in (weight, offsets))
    assert typed.grid_map.terms
    assert_close(typed.apply(noise(plain)), plain.apply(noise(plain)), 1e-12)


def test_a_weight_that_does_not_decay_is_normalised_however_it_is_typed():
    kernel, domain = {"weight": "2 + cos(x)", "normalize": True}, {"x": line(24, "open")}
    plain, typed = operator(kernel, domain), operator(typed_with_ends(kernel), domain)
    assert_close(typed.apply(noise(plain)), plain.apply(noise(plain)), 1e-12)


def test_a_patch_that_only_the_seam_shows_is_not_taken_for_a_convolution():
    weight = "cos(pi * (x_to - x_from) / 3) + exp(-((x_to - x_from - 5.1) / 0.01)^2)"
    assert operator(weight, {"x": line()}).grid_map.terms is None


@pytest.mark.slow
@pytest.mark.parametrize("boundaries", [("periodic", "periodic"), ("open", "periodic"), ("extend", "open")])
def test_the_table_of_a_sheet_is_its_convolution(boundaries):
    domain = {"x": line(9, boundaries[0], (-2, 2)), "y": line(8, boundaries[1], (-2, 2))}
    weight = "exp(-3 * hypot(x, 2 * y)) * (1 + x + y / 3)"
    plain, typed = operator(weight, domain), operator(f"{weight} + 0 * x_to", domain)
    x, y = np.meshgrid(*(axis.coordinates for axis in plain.grid), indexing="ij")
    field = 1 + np.cos(np.pi * x / 2 + 1) * np.sin(np.pi * y / 2)
    assert_close(typed.apply(field), plain.apply(field), 1e-12)
    assert_close(by_table(typed)(field), plain.apply(field), 1e-5)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@settings(max_examples=3)
@given(slope=st.floats(-0.2, 0.2), edge=st.floats(-2, 2))
def test_factors_are_those_of_the_equation(boundary, slope, edge):
    sections = {"params": {"s": slope, "e": edge}, "define": {"a(x)": "2 + s * x", "b(x)": "1 + H(x - e)"}}
    domain = {"x": line(24, boundary)}
    typed = operator("a(x_to) * exp(-abs(x)) / 2 * b(x_from)", domain, **sections)
    plain = modelled("exp(-abs(x)) / 2", domain, **sections, equations={"u'": "a(x) * conv(w, b(x) * u)"})
    expected = Evaluator(plain, state={"u": noise(typed)})(plain.rates["u"])
    assert len(typed.convolutions) == 1
    assert_close(typed.apply(noise(typed)), expected, 1e-12)
    if boundary != "periodic":
        assert_close(by_table(typed)(noise(typed)), expected, 1e-11)


def continuum(weight, delay, field, x, boundary, rate, cuts=lambda x: ()):
    """∫ weight(x, y, offset) exp(-rate delay) field(y) dy on [-3, 3]."""

    def integrand(z):
        y = (x - z + 3) % 6 - 3 if boundary == "periodic" else np.clip(x - z, -3, 3)
        return weight(x, y, z) * np.exp(-rate * delay(x, y, z)) * field(y)

    ends = {"periodic": [-3, 3], "open": [x - 3, x + 3], "extend": [-60, 60]}[boundary]
    inner = [z for z in (0, x - 3, x + 3, *cuts(x)) if ends[0] < z < ends[1]]
    return sum(quad(integrand, a, b, epsabs=1e-12)[0] for a, b in pairwise(sorted({*ends, *inner})))


def wave(y):
    return 1.5 + np.cos(np.pi * y / 3 + 0.4)


HETEROGENEOUS = {
    "the sender's range and the receiver's speed": (
        {
            "weight": "exp(-abs(x) / (0.6 + 0.2 * sin(pi * x_from / 3)))",
            "delay": "abs(x) / (1 + 0.2 * x_to)",
        },
        lambda x, y, z: np.exp(-abs(z) / (0.6 + 0.2 * np.sin(np.pi * y / 3))),
        lambda x, y, z: abs(z) / (1 + 0.2 * x),
        lambda x: (),
    ),
    "a jump that moves with the receiver": (
        {"weight": "H(1.03 + 0.11 * x_to - abs(x))"},
        lambda x, y, z: abs(z) < 1.03 + 0.11 * x,
        lambda x, y, z: 0,
        lambda x: (1.03 + 0.11 * x, -1.03 - 0.11 * x),
    ),
    "a jump that moves with the sender": (
        {"weight": "H(1.03 + 0.11 * x_from - abs(x))"},
        lambda x, y, z: abs(z) < 1.03 + 0.11 * y,
        lambda x, y, z: 0,
        lambda x: ((1.03 + 0.11 * x) / 1.11, -(1.03 + 0.11 * x) / 0.89),
    ),
    "singular, with the receiver's power": (
        {"weight": "exp(-abs(x)) * abs(x)^(-0.3 - 0.05 * x_to)", "delay": "1 + cos(pi * x_from / 3)"},
        lambda x, y, z: np.exp(-abs(z)) * abs(z) ** (-0.3 - 0.05 * x),
        lambda x, y, z: 1 + np.cos(np.pi * y / 3),
        lambda x: (),
    ),
}


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("name", HETEROGENEOUS)
def test_a_table_converges_at_second_order_or_better(name, boundary):
    kernel, weight, delay, cuts = HETEROGENEOUS[name]
    places, errors = [-1.5, 0.0, 0.75], []
    exact = [continuum(weight, delay, wave, x, boundary, 0.7, cuts) for x in places]
    for cells in (24, 96):
        one = operator(kernel, {"x": line(cells + (boundary != "periodic"), boundary)})
        assert one.grid_map.terms is None
        x = one.grid["x"].coordinates
        errors.append(np.abs(np.interp(places, x, one.action(0.7)(wave(x))) / exact - 1).max())
    assert errors[1] < min(1e-3, max(errors[0] / 10, 1e-9))


@pytest.mark.parametrize("width", [1.0, 0.05])
def test_on_a_ring_a_smooth_weight_is_integrated_exactly(width):
    one = operator(f"exp(-abs(x) / ({width} * (0.6 + 0.2 * sin(pi * x_from / 3))))", {"x": line(48)})
    x = one.grid["x"].coordinates

    def weight(x, y, z):
        return np.exp(-abs(z) / (width * (0.6 + 0.2 * np.sin(np.pi * y / 3))))

    exact = [continuum(weight, lambda *_: 0, wave, at, "periodic", 0) for at in x[::7]]
    assert_close(one.apply(wave(x))[::7], np.array(exact), 1e-10)


def test_a_narrow_map_from_one_place_to_another_keeps_its_mass():
    one = operator("exp(-((x_to - 0.7 * x_from) / 0.02)^2)", {"x": line(25, "open")})
    assert one.apply(np.ones(25))[6:19] == pytest.approx(0.02 * np.sqrt(np.pi) / 0.7, rel=1e-9)


@pytest.mark.slow
def test_a_patch_far_beyond_the_rest_of_the_weight_is_within_reach():
    weight = "exp(-(x / (0.1 + 0.01 * x_to))^2) + H(0.004 - abs(x - 4.003)) * H(0.05 - abs(x_to - 2))"
    sources = operator(weight, {"x": line(601, "open")}).edges.matrix()[[500]].indices
    assert sources.min() == 99


MATRIX = [[0.5, -1.2, 0.0], [0.9, 0.0, -0.7], [0.0, 1.1, 0.3]]
LENGTHS = [[0.0, 1.37, -1], [0.83, -1, 1.79], [-1, 0.59, 0.2]]
ON_NODES = {"data": {"W": {"array": MATRIX}, "L": {"array": LENGTHS}, "r": {"array": [0.5, 1.0, 0.5]}}}


def test_nodes_are_summed_and_a_weight_of_0_makes_no_edge():
    kernel = {"weight": "2 * W(n_to, n_from)", "delay": "L(n_to, n_from)"}
    edges = operator(kernel, {"n": {"count": 3}}, **ON_NODES).edges
    assert edges.count == 6
    assert edges.matrix(RATE).toarray() == pytest.approx(2 * np.exp(-RATE * np.array(LENGTHS)) * MATRIX)


def test_normalize_divides_by_what_each_node_gets():
    edges = operator({"weight": "(n_to > 0) * (1 + n_from)", "normalize": True}, {"n": {"count": 3}}).edges
    assert edges.matrix().toarray() == pytest.approx(np.outer([0, 1, 1], [1, 2, 3]) / 6)


@pytest.mark.parametrize(
    "weight", ["exp(-abs(x) / (0.5 + 0.1 * x_from))", "exp(-abs(x) + x_from / 3) * (4 + x_to)"]
)
def test_normalize_divides_by_what_each_receiver_gets(weight):
    one = operator({"weight": weight, "normalize": True}, {"x": line(24, "extend")})
    assert one.apply(np.ones(24)) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    ("kernel", "convolutions"),
    [
        ({"weight": "W(n_to, n_from) * exp(-abs(x))", "delay": "L(n_to, n_from)"}, 1),
        ({"weight": "W(n_to, n_from) * exp(-abs(x))", "delay": "abs(x)"}, 1),
        ({"weight": "W(n_to, n_from) * exp(-abs(x))", "delay": "L(n_to, n_from) + abs(x)"}, 6),
        ({"weight": "W(n_to, n_from) * exp(-abs(x) / r(n_from)) * (4 + x_to + n_to)"}, 2),
        ({"weight": "where(n == 0, exp(-abs(x)), exp(-x^2) * (1 + x_from))"}, 2),
        ({"weight": "exp(-abs(x) / r(n))", "along": ["x"]}, 2),
    ],
)
@pytest.mark.parametrize("nodes_first", [True, False])
def test_coupled_lines_are_convolutions_that_equal_the_table(kernel, convolutions, nodes_first):
    axes = [("n", {"count": 3}), ("x", line(31, "open"))]
    one = operator(kernel, dict(axes if nodes_first else axes[::-1]), **ON_NODES)
    assert len(one.convolutions) == convolutions
    assert_close(one.apply(noise(one)), by_table(one)(noise(one)), 1e-11)
    assert_close(one.action(RATE)(noise(one)), by_table(one, RATE)(noise(one)), 1e-5)


def _combinations(inner):
    return st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner),
        st.builds("({} / (2 + sin({})))".format, inner, inner),
        st.builds("exp(({}) / 9)".format, inner),
        st.builds("where({} > 0.1, {}, {})".format, st.sampled_from(["x_to", "x_from", "n"]), inner, inner),
    )


LEAVES = ["x_to / 3", "cos(x_from)", "abs(x) / 3", "sin(x_from - x_to)", "W(n_to, n_from)", "n", "g", "0"]


@settings(max_examples=25)
@given(
    weight=st.recursive(st.sampled_from(LEAVES), _combinations, max_leaves=6),
    delay=st.sampled_from(["0", "0.5", "abs(x)", "abs(n) + 1", "n_to + abs(x)", "x_to^2"]),
    boundary=st.sampled_from(["open", "periodic"]),
)
def test_whatever_structure_is_found_keeps_the_weights_as_written(weight, delay, boundary):
    kernel = {"weight": f"{weight} + 0 * x_to", "delay": delay, "quadrature": "sampled"}
    model = modelled(kernel, {"n": {"count": 3}, "x": line(7, boundary)}, params={"g": 0.7}, **ON_NODES)
    written, axis = model.two_point_kernels["w"], model.grid["x"]
    n_to, x_to, n_from, x_from = np.meshgrid(*[np.arange(3.0), axis.coordinates] * 2, indexing="ij")
    x = (x_to - x_from + 3) % 6 - 3 if axis.periodic else x_to - x_from
    at = {"n_to": n_to, "x_to": x_to, "n_from": n_from, "x_from": x_from, "x": x, "n": n_to - n_from}
    matrix = (
        written.weight_formula(at)
        * np.exp(-RATE * written.delay_formula(at))
        * axis.weights
        * np.ones(x.shape)
    )
    (one,) = model.operators()
    assert one.action(RATE)(noise(one)) == pytest.approx(np.tensordot(matrix, noise(one)), abs=1e-9)


def test_an_axis_outside_along_is_a_coordinate():
    domain = {"x": line(8), "y": line(8), "theta": {"range": [0, "pi"], "points": 3}}
    weight = "exp(-(x * cos({0}) + y * sin({0}))^2 - 4 * (y * cos({0}) - x * sin({0}))^2)"
    one = operator({"weight": weight.format("theta"), "along": ["x", "y"]}, domain)
    field = noise(one)
    for index, angle in enumerate(one.grid["theta"].coordinates.tolist()):
        plain = operator(weight.format(angle), {"x": line(8), "y": line(8)})
        assert_close(one.apply(field)[:, :, index], plain.apply(field[:, :, index]), 1e-12)


def test_factors_that_cancel_are_not_used():
    one, plain = (
        operator({"weight": weight, "quadrature": "sampled"}, {"x": line(61, "open")})
        for weight in ("exp(12 * x_to) * exp(-9 * x^2) * exp(-12 * x_from)", "exp(12 * x - 9 * x^2)")
    )
    assert_close(one.apply(noise(one)), plain.apply(noise(one)), 1e-12)


@pytest.mark.parametrize("speed", ["v", "v * (2 + cos(x_to))", "v + x_from"])
def test_an_infinite_speed_leaves_no_delay(speed):
    kernel = {"weight": "exp(-abs(x)) * x_to", "delay": f"abs(x) / ({speed})"}
    one = operator(kernel, {"x": line()}, params={"v": "inf"})
    assert one.constant_delays() == [0] and len(one.convolutions) == 1


def test_a_name_of_the_users_own_hides_an_end():
    one = operator("exp(-abs(x) / x_to)", {"x": line()}, params={"x_to": 2})
    assert isinstance(one, Convolution)


def test_a_change_of_the_gain_repeats_no_quadrature():
    model = modelled("g * exp(-abs(x) / (2 + x_from / 3)) / 2", {"x": line(boundary="open")}, params={"g": 1})
    first, second = (model.at({"g": g}).operators()[0] for g in (2, -3))
    assert first.grid_map.table is second.grid_map.table
    assert second.apply(noise(first)) == pytest.approx(-1.5 * first.apply(noise(first)))


@pytest.mark.parametrize(
    ("kernel", "domain", "cause"),
    [
        ({"weight": "1", "delay": "L(n_to, n_from)"}, {"n": {"count": 3}}, "is -1 at n_to = 0, n_from = 2"),
        ("sqrt(L(n_to, n_from))", {"n": {"count": 3}}, "is nan at n_to = 0, n_from = 2"),
        ("exp(-abs(x)) * log(x_from + 2.9)", {"x": line(7, "open")}, "is nan at x_to = -3, x_from = -3"),
        ({"weight": "exp(-abs(x))", "delay": "x_to - x_from"}, {"x": line(7, "open")}, "not negative"),
        (
            {"weight": "exp(-abs(x))", "delay": "7 + x_to + x_from"},
            {"x": line(7, "extend")},
            "x_from = -3. That point also sends for x = -",
        ),
        ("1 / abs(x)^(1 + x_to^2)", {"x": line(7, "open")}, "too strong to integrate"),
        ("1 + x_to * x_from", {"x": line(7, "extend")}, "must decay"),
        ({"weight": "cos(x * x_to)", "periodize": True}, {"x": line(7)}, "decays to nothing"),
        ({"weight": "n_to - 1", "normalize": True}, {"n": {"count": 3}}, "is -3 at n_to = 0"),
    ],
)
def test_refusals_name_the_cause(kernel, domain, cause):
    with pytest.raises(SpecError, match=cause):
        operator(kernel, domain, **ON_NODES).apply(np.ones(1))


def test_an_end_has_no_meaning_outside_a_kernel():
    with pytest.raises(SpecError, match="only in the weight and the delay of a kernel"):
        modelled("cos(x)", {"x": line()}, initial={"u": "x_from"})


def test_a_window_cannot_follow_through_a_medium_that_varies():
    domain = {"x": line(boundary="extend") | {"follow": "p"}}
    with pytest.raises(
        SpecError, match="cannot follow a track while this kernel depends on the position x_to"
    ):
        operator("exp(-abs(x)) * x_to", domain, track={"p": "front(u)"}).apply(np.ones(1))


def test_a_table_too_large_for_memory_is_refused_and_a_sparse_one_is_not(monkeypatch):
    monkeypatch.setattr(table, "usable_memory", lambda: 1e6)
    with pytest.raises(SpecError, match=r"about 9e\+04 edges needs 2.16 MB .* use fewer `points`"):
        operator("1 / (1 + n_to + n_from)", {"n": {"count": 300}}).apply(np.ones(1))
    assert operator("mod(n, 100) == 0", {"n": {"count": 300}}).edges.count == 900
