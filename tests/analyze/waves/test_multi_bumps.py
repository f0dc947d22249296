"""Step-rate patterns of several bumps, against Amari's closed forms, the Evans function and runs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import fsolve

import nfsim
from nfsim.errors import ComputationError, UsageError
from nfsim.model import build
from nfsim.spec import load
from nfsim.theory.step_waves.bump_conditions import BumpFamily
from nfsim.theory.step_waves.evans import LinearisedWave
from nfsim.theory.step_waves.profile import Profiles
from nfsim.theory.step_waves.search import Search, find_waves
from nfsim.theory.step_waves.stability import spectrum, zeros_within
from nfsim.theory.step_waves.stimulus_frame import resting_system
from nfsim.theory.step_waves.wave import Wave, WaveShape

SPEC = "classics/multi-bump"
KERNEL = "exp(-0.25 * abs(x)) * (0.25 * sin(abs(x)) + cos(x))"
#: The edges at x > 0 of even patterns, and their leading eigenvalues, from an independent computation.
EVEN_PATTERNS = [
    ([1.4994143066], [-0.621536632]),
    ([1.8480287922, 4.8883517190], [-0.404754771, -0.685907946, -0.767903586]),
    ([3.4432686258, 6.4089428928], [0.325389367]),
    ([2.8162710913, 3.4857195558], [7.548983576, 4.638313994]),
    ([1.5201614017, 5.1532279108, 8.1989471850], [-0.262980028, -0.543596425]),
    ([1.4465672687, 8.3957189212, 11.3649595391], [0.514334337, 0.141624420]),
]


def weight(x, b=0.25):
    return np.exp(-b * abs(x)) * (b * np.sin(abs(x)) + np.cos(x))


def antiderivative(x, b=0.25):
    wave = (1 - b * b) * np.sin(abs(x)) - 2 * b * np.cos(x)
    return np.sign(x) * (2 * b + np.exp(-b * abs(x)) * wave) / (1 + b * b)


def field(x, edges, of=antiderivative):
    """Amari's U(x) for ascending edges, or with `of=weight` its slope."""
    return of(np.subtract.outer(x, edges)) @ (-1.0) ** np.arange(len(edges))


def amari_eigenvalues(edges):
    matrix = weight(np.subtract.outer(edges, edges)) / abs(field(edges, edges, weight))
    return np.sort(np.linalg.eigvals(matrix).real)[::-1] - 1


def adapting(g=0.3, delay="0", drive="0", **rest):
    return {
        "domain": {"x": {"range": [-25, 25], "points": 1001, "boundary": "open"}},
        "kernels": {"w": {"weight": KERNEL, "delay": delay}},
        "equations": {"u'": f"-u - {g} * a + conv(w, H(u - 0.75)) + {drive}", "a'": "0.1 * (u - a)"},
        "time": {"end": 60, "dt": 0.05},
        "track": {"right": "front(u - 0.75)", "active": "integral(H(u - 0.75))"},
        "measure": {"speed": "slope(right)", "width": "final(active)"},
        **rest,
    }


def two_layers(boundary="periodic"):
    return {
        "domain": {"x": {"range": [-12, 12], "points": 960, "boundary": boundary}},
        "kernels": {"w": KERNEL, "m": "exp(-(x - 0.3)^2)"},
        "equations": {
            "u'": "-u + conv(w, H(u - 0.9) * (1 - 0.1 * H(v - 0.8))) + 0.1 * conv(m, H(v - 0.8))",
            "v'": "-2 * v + conv(w, H(v - 0.8)) + a",
            "a'": "-a + H(u - 0.9)",
        },
        "time": {"end": 1},
    }


@pytest.fixture(scope="module")
def patterns(table):
    return table("speeds", SPEC, bumps=3, profiles=False)


@pytest.mark.parametrize(("right_half", "eigenvalues"), EVEN_PATTERNS)
def test_even_patterns_are_found_by_default(patterns, right_half, eigenvalues):
    edges = [*-np.array(right_half[::-1]), *right_half]
    (row,) = [row for row in patterns if row["edges"] == pytest.approx(edges, abs=1e-9)]
    assert (row["bumps"], row["speed"], row["stable"]) == (len(right_half), 0, eigenvalues[0] < 0)
    assert row["growth"] == pytest.approx(eigenvalues[0], abs=1e-8)
    assert row["width"] == pytest.approx(np.diff(edges)[::2].sum())


def test_every_row_is_a_pattern_with_amaris_growth(patterns):
    x = np.linspace(-40, 40, 4001)
    for row in patterns:
        edges = np.array(row["edges"])
        assert edges[0] == pytest.approx(-edges[-1])
        assert field(edges, edges) == pytest.approx(0.75, abs=1e-10)
        assert np.array_equal(field(x, edges) > 0.75, edges.searchsorted(x) % 2 == 1)
        assert row["growth"] == pytest.approx(next(s for s in amari_eigenvalues(edges) if abs(s) > 1e-8))
        assert sum(other["edges"] == pytest.approx(-edges[::-1]) for other in patterns) == 1
    near = [row for row in patterns if np.diff(row["edges"])[1::2].max(initial=0) < 11]
    even = [row["bumps"] for row in near if np.allclose(row["edges"], -np.array(row["edges"][::-1]))]
    assert (even.count(2), even.count(3)) == (4, 9)


@pytest.mark.slow
def test_spectrum_picks_a_pattern(table):
    stable = table("spectrum", SPEC, speed=0, bumps=2)
    assert [row["growth"] for row in stable] == pytest.approx([0, *EVEN_PATTERNS[1][1]], abs=1e-8)
    narrow = table("spectrum", SPEC, speed=0, bumps=2, width=1.34)
    assert [row["growth"] for row in narrow[:2]] == pytest.approx(EVEN_PATTERNS[3][1], abs=1e-8)
    with pytest.raises(ComputationError, match="no pattern of 2 bumps"):
        table("spectrum", SPEC, {"theta": 0.9}, speed=0, bumps=2, gap=0.5)


def test_other_units(table, patterns):
    spec = {
        "domain": {"x": {"range": [-0.03, 0.03], "points": 3001, "boundary": "open"}},
        "kernels": {"w": "1e-3 * exp(-250 * abs(x)) * (0.25 * sin(1000 * abs(x)) + cos(1000 * x))"},
        "equations": {"u'": "200 * (-u + conv(w, H(u - 0.75e-6)))"},
        "time": {"end": 1},
    }
    rows = table("speeds", spec, bumps=2, gap=0.005, profiles=False)
    expected = [row for row in patterns if row["bumps"] < 3 and np.diff(row["edges"])[1::2].sum() < 5]
    assert len(rows) == len(expected) == 5
    for row, known in zip(rows, expected, strict=True):
        assert 1000 * np.array(row["edges"]) == pytest.approx(known["edges"])
        assert row["growth"] == pytest.approx(200 * known["growth"])


@pytest.mark.parametrize("boundary", ["open", "periodic"])
@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.lists(st.floats(0.1, 3.5), min_size=7, max_size=7), st.floats(-30, 30))
def test_field_at_rest_is_that_of_the_quadrature(boundary, lengths, shift):
    system, _ = resting_system(build(load(two_layers(boundary), {})))
    edges = np.append(shift - np.cumsum(lengths[:4]), -np.cumsum([0, *lengths[4:]]))
    outputs, x = np.arange(5)[:, None], np.linspace(-20, 20, 23) + 0.01234
    shape = WaveShape((4, 4))
    alone = Profiles(system, shape, np.zeros(1), edges[None]).field(np.array(0), outputs, x)
    beside_a_moving_one = Profiles(system, shape, np.array([0, 1.0]), np.array([edges, edges]))
    assert alone == pytest.approx(beside_a_moving_one.field(np.array(0), outputs, x), abs=1e-11)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.floats(0.1, 3.5), min_size=5, max_size=5), st.sampled_from([0, 2, 4]))
def test_a_pattern_on_a_ring_has_one_list_of_edges(lengths, turned):
    system, _ = resting_system(build(load(two_layers(), {})))
    edges = -np.cumsum([0, *lengths])
    wave = Wave(WaveShape((6, 0)), 0.3, edges, 24.0)
    other = Wave(wave.shape, 0.3, np.append(edges[turned:], edges[:turned] - 24), 24.0)
    assert other.cut_at_widest_gaps().bump_columns()["edges"] == pytest.approx(wave.bump_columns()["edges"])
    family = BumpFamily(system, wave.shape)
    assert family.wave(family.pack(wave)).matches(wave)


def test_matrix_has_the_zeros_of_the_evans_function():
    system, pinning = resting_system(build(load(adapting(drive="0.2 * exp(-x^2 / 50)"), {})))
    waves = find_waves(system, Search(bumps=2, gap=5, starts=64, resolution=0.2), pinning)
    linearised = LinearisedWave(
        system, max(waves, key=lambda wave: wave.shape.bumps * wave.narrowest_width), pinning
    )
    eigenvalues = [s for s in spectrum(linearised).eigenvalues if s.real > -0.07]
    assert linearised.wave.shape.bumps == 2
    assert eigenvalues
    zeros = sorted(zeros_within(linearised, -0.07, 8, 2), key=lambda s: -s.real)
    assert eigenvalues == pytest.approx(zeros, abs=1e-8)


def test_run_stays_on_a_row(tmp_path):
    waves = nfsim.analyze.speeds(SPEC, bumps=2, gap=5, output=tmp_path / "waves.h5")
    assert waves.edges.dims == ("row", "edges_index")
    start = {"start.file": str(tmp_path / "waves.h5"), "start.row": 4, "time.end": 10, "n": 1}
    run = nfsim.run(load(SPEC, start))
    assert [run.left.values[0], *run.right.values[[0, -1]]] == pytest.approx(
        [-4.88835, 4.88835, 4.88835], abs=1e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize("delay", ["0", "abs(x) / 20"])
def test_travelling_pair_keeps_its_speed(tmp_path, delay):
    spec = adapting(0.4, delay)
    spec["domain"]["x"]["points"] = 2001
    waves = nfsim.analyze.speeds(spec, bumps=2, gap=5, range=(0.01, 1), output=tmp_path / "waves.h5")
    (row,) = np.flatnonzero((waves.stable == 1) & (waves.bumps == 2))
    run = nfsim.run(spec | {"start": {"file": str(tmp_path / "waves.h5"), "row": int(row)}})
    for name in ("speed", "width"):
        assert float(run[name]) == pytest.approx(float(waves[name][row]), rel=2e-3)


@pytest.mark.slow
def test_snake(table):
    rows = table("bifurcations", SPEC, vary="theta=0.3:1.5", bumps=3, speed=0)
    assert sorted((row["bumps"], row["type"]) for row in rows) == [(1, "fold"), (3, "branch"), (3, "fold")]
    for row in rows:

        def conditions(z):
            edges = np.append(-z[-2::-1], z[:-1])
            # One eigenvalue is the translation's. Of the two sums of the smallest, the other is left.
            return [*field(z[:-1], edges) - z[-1], sum(sorted(amari_eigenvalues(edges), key=abs)[:2])]

        exact = fsolve(conditions, [*row["edges"][row["bumps"] :], row["params"]["theta"]], xtol=1e-12)
        assert row["params"]["theta"] == pytest.approx(exact[-1], abs=1e-8)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"bumps": 0}, "1 or more"),
        ({"bumps": 13}, "at most 12"),
        ({"gap": 3}, "needs --bumps 2"),
        ({"bumps": 2, "starts": 0}, "cannot be 0"),
    ],
)
def test_bad_options(table, options, said):
    with pytest.raises(UsageError, match=said):
        table("speeds", SPEC, **options)


def test_bumps_need_a_step_on_one_axis(table):
    sheet = {"domain.y": {"range": [-5, 5], "points": 8}, "track": None, "measure": None}
    for changes in ({"equations.u'": "-u + conv(w, sigmoid(20 * (u - theta)))"}, sheet):
        with pytest.raises(UsageError, match=r"--bumps .* on one axis"):
            table("speeds", SPEC, changes, bumps=2)


def test_classic_run_settles_on_two_bumps():
    run = nfsim.run(load(SPEC, {"time.end": 40}))
    assert float(run.extent) == pytest.approx(2 * 4.8883517190, abs=1e-3)
