"""Two delay-coupled rings (Parks & Kilpatrick), against their two-mode closed forms."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import brentq

import nfsim

QUICK = {"starts": 0, "profiles": False}


def closed_form(tau, wbar, theta, top=10):
    """(speed, width) of aligned bumps: c D + wbar sin(c tau) = 0 with D = 1 + wbar cos(c tau) > theta."""

    def f(c):
        return c * (1 + wbar * np.cos(c * tau)) + wbar * np.sin(c * tau)

    c = np.linspace(1e-3, top, 200_001)
    found = []
    for n in np.flatnonzero(np.diff(np.sign(f(c)))):
        speed = brentq(f, c[n], c[n + 1], xtol=1e-14)
        if (d := 1 + wbar * np.cos(speed * tau)) > theta:
            found += [(speed, np.pi - np.arcsin(theta / d)), (speed, np.arcsin(theta / d))]
    return np.reshape(found, (-1, 2))


def equal(rows, offset):
    chosen = [
        r for r in rows if r["speed"] > 0 and r["offset"] == approx(offset) and r["width"] == r["width_2"]
    ]
    return np.reshape([(r["speed"], r["width"]) for r in chosen], (-1, 2))


@pytest.fixture(scope="module")
def ring(table):
    return table("speeds", "ring", profiles=False)


@pytest.mark.slow
def test_all_28_waves_and_their_mirror_images(ring):
    assert sum(r["speed"] > 0 for r in ring) == sum(r["speed"] < 0 for r in ring) == 28
    assert equal(ring, 0) == approx(closed_form(10, 1, 0.1), abs=1e-10)
    assert equal(ring, np.pi) == approx(closed_form(10, -1, 0.1), abs=1e-10)


def test_only_the_slowest_wide_waves_are_stable(ring):
    stable = [r["speed"] for r in ring if r["stable"] and r["speed"] >= 0]
    assert stable == approx([0, 0.2627675432986, 0.5307324799118], abs=1e-11)
    assert all(r["stable"] is not None for r in ring)


@pytest.mark.parametrize(
    ("speed", "width", "growth", "frequency"),
    [
        (0, 2 * 1.545785898392, -0.01066749198133, 0.2645904380084),
        (0, 2 * 0.02501042840289, 797.9996871088, 0),
        (0.5307324799118, 2 * 1.538732430728, -0.003694280148496, 0.2714529166277),
        (-0.5307324799118, 2 * 1.538732430728, -0.003694280148496, 0.2714529166277),
        (1.090870750977, 3.03187269, 0.02092348605981, 0.8281534241265),
    ],
)
def test_leading_eigenvalues(ring, speed, width, growth, frequency):
    (row,) = [r for r in ring if (r["speed"], r["width"]) == approx((speed, width), abs=1e-8)]
    assert (row["growth"], row["frequency"]) == approx((growth, frequency), abs=1e-9)


@settings(max_examples=4, phases=[Phase.generate])
@given(st.floats(2, 22), st.floats(0.3, 2.2), st.floats(0.05, 0.9))
@pytest.mark.slow
def test_no_equal_wave_is_missed_or_made_up(table, tau, wbar, theta):
    rows = table(
        "speeds", "ring", {"tau": tau, "wbar": wbar, "theta": theta}, range="0:3", stability=False, **QUICK
    )
    assert equal(rows, 0) == approx(closed_form(tau, wbar, theta, 3), abs=1e-9)
    assert equal(rows, np.pi) == approx(closed_form(tau, -wbar, theta, 3), abs=1e-9)


@pytest.mark.slow
def test_the_lattice_over_a_grid(table):
    rows = table("speeds", "ring", range="0:5", grid="tau=20", **QUICK)
    assert equal(rows, 0) == approx(closed_form(20, 1, 0.1), abs=1e-10)
    assert len(equal(rows, 0)) == 28
    stable = [r["speed"] for r in rows if r["stable"] and r["offset"] == 0 and r["speed"]]
    assert stable == approx([0.2862772587515, 0.5760557932709], abs=1e-11)
    assert all(r["params"] == {"tau": 20} for r in rows)


def test_a_root_whose_profile_is_upside_down_is_no_wave(table):
    rows = table("speeds", "ring", {"wbar": 2}, range="0.25:0.35", stability=False, **QUICK)
    assert not [r for r in rows if r["speed"] == approx(0.299456603994) and r["offset"] == 0]


@pytest.mark.slow
def test_unequal_waves_solve_the_two_mode_equations(table):
    rows = table("speeds", "ring", {"wbar": 0.5}, range="0:10", profiles=False)
    unequal = [r for r in rows if r["width"] > r["width_2"] + 1e-6 > 1e-5]
    assert len(unequal) == 5
    for r in unequal:
        half, phase = np.array([r["width"], r["width_2"]]) / 2, np.exp(1j * np.array([0, r["offset"]]))
        rate, c = 2 * np.sin(half) * phase, r["speed"]
        assert (1 + 1j * c) * 0.1 / np.cos(half) * phase == approx(rate + 0.5 * np.exp(-10j * c) * rate[::-1])
        assert r["stable"] is False


@pytest.mark.parametrize(
    ("delay", "speed", "half_width"),
    [("20 + abs(x)", 0.26418512739, 1.54538853857), ("21 - cos(x)", 0.27265510207, 1.5446230537)],
)
def test_delays_that_depend_on_distance(table, delay, speed, half_width):
    rows = table("speeds", "ring", {"kernels.wc.delay": delay}, range="0.25:0.29", **QUICK)
    assert (rows[0]["speed"], rows[0]["width"] / 2) == approx((speed, half_width), abs=1e-9)
    assert rows[0]["stable"] is not None


def test_a_wave_almost_as_fast_as_its_axons_has_a_narrow_basin_but_is_found(table):
    rows = table("speeds", "ring", {"kernels.wc.delay": "20 + 2 * abs(x)"}, range="0.4:0.6", **QUICK)
    assert approx((0.47667, 3.1021), abs=1e-4) in [(r["speed"], r["width"]) for r in rows if r["stable"]]


def test_a_stored_profile_is_the_cosine(tmp_path):
    import xarray

    nfsim.analyze.speeds("ring", range="0.5:0.6", starts=0, stability=False, output=tmp_path / "w.h5")
    with xarray.open_dataset(tmp_path / "w.h5", group="profiles") as stored:
        exact = 3.119307046738 * np.cos(stored.x[0].values + 1.538732430728)
        assert stored.u2[0].values == approx(exact, abs=1e-9)


def evans(s, sigma, tau, wbar, c, half):
    gain = 2 * np.sin(half) * np.cos(half) / 0.1 / np.tan(half) ** np.array([[0], [2]])
    echo = sigma * wbar * np.exp(-s * tau)
    return np.prod(s + 1 - gain * (1 + echo * np.cos(c * tau)), axis=0) + np.prod(
        c + gain * echo * np.sin(c * tau), axis=0
    )


@pytest.mark.parametrize(
    ("tau", "wbar", "speed", "unstable", "plus", "minus"),
    [
        (10, 1, 0, 0, -0.03559984686921 + 0.5420763463648j, -0.01066749198133 + 0.2645904380084j),
        (10, -0.3, 0, 2, 0.4222902681956, 0.4341501304659),
        (10, 1, 0.53, 0, -0.01718623431788 + 0.5431925210378j, -0.003694280148496 + 0.2714529166277j),
        (10, 1, 1.09, 8, 0.01447934831036 + 0.5645438257295j, 0.02092348605981 + 0.8281534241265j),
        (5, 1, 0.95, 2, -0.006578164086415 + 0.9574258537975j, 0.01306675798233 + 0.50359374954j),
    ],
)
def test_spectra(table, tau, wbar, speed, unstable, plus, minus):
    rows = table(
        "spectrum", "ring", {"tau": tau, "wbar": wbar}, speed=speed, offset=0, width=3, starts=0, count=8
    )
    s = np.array([complex(r["growth"], r["frequency"]) for r in rows])
    assert max(np.abs(s - plus).min(), np.abs(s - minus).min()) < 1e-10
    assert sum(1 + (one.imag > 0) for one in s if one.real > 0) == unstable
    assert [r["growth"] for r in rows if r["translation"]] == [0]
    assert list(s.real) == sorted(s.real, reverse=True)


def test_a_rectangle_holds_the_closed_forms_zeros_and_no_others(table):
    rows = table("spectrum", "ring", speed=0.53, starts=0, growth="-0.2:0.1", frequency=2.5)
    s = np.array([complex(r["growth"], r["frequency"]) for r in rows])
    wave = (10, 1, 0.5307324799118, 1.538732430728)
    assert np.minimum(abs(evans(s, 1, *wave)), abs(evans(s, -1, *wave))).max() < 1e-9
    corners = [-0.2 - 0.1j, 0.1 - 0.1j, 0.1 + 2.5j, -0.2 + 2.5j, -0.2 - 0.1j]
    path = np.interp(np.linspace(0, 4, 40_001), range(5), corners)
    phase = np.unwrap(np.angle(evans(path, 1, *wave) * evans(path, -1, *wave)))
    assert len(s) == round((phase[-1] - phase[0]) / (2 * np.pi))


def test_uncoupled_layers_have_a_second_zero_and_no_verdict(table):
    rows = table("speeds", "ring", {"wbar": 0}, range="0:1", **QUICK)
    both = [r for r in rows if r["width"] == r["width_2"] > 3]
    assert both and all(r["stable"] is None for r in both)
    assert [r["stable"] for r in rows if r["width"] > 3 and r["width_2"] == 0] == [True]


@pytest.mark.parametrize(
    ("c", "amplitude", "count", "half", "shift", "leading"),
    [
        (0.5, 1, 3, 1.542676145287, 0.1392228965689, -0.04022291931088),
        (1, 2, 1, 1.522365004938, -0.5114133356472, -0.01610944186319 + 0.9255426722126j),
        (1, 1, 1, 1.493673937302, -0.2147657094439, 0.0850119417286 + 0.6055331744492j),
        (0, 0.5, 3, 1.548567392848, 0, -0.01886473131965),
    ],
)
def test_locked_bumps(table, c, amplitude, count, half, shift, leading):
    rows = table("entrainment", "ring", {"c": c, "I0": amplitude}, profiles=False)
    assert len(rows) == count
    assert (rows[0]["width"] / 2, rows[0]["centre"]) == approx((half, shift), abs=1e-10)
    assert complex(rows[0]["growth"], rows[0]["frequency"]) == approx(leading, abs=1e-9)


def test_the_spectrum_of_a_locked_bump_has_no_translation(table):
    rows = table("spectrum", "ring", {"I0": 1}, locked=True, count=2)
    assert [r["growth"] for r in rows] == approx([-0.04022291931088, -0.04444669190506], abs=1e-10)


def test_locking_through_one_layer(table):
    one = {"I0": 1, "equations.u2'": "-u2 + conv(w, f(u2)) + conv(wc, f(u1))"}
    rows = table("entrainment", "ring", one, profiles=False)
    (row,) = [r for r in rows if r["centre"] == approx(0.7926618768304)]
    assert 0.1 / np.cos(np.array([row["width"], row["width_2"]]) / 2) == approx(
        [2.564316368996, 3.197891802748]
    )
    assert (row["centre"] + row["offset"], row["growth"]) == approx(
        (1.14841604918, -0.01383686524233), abs=1e-9
    )


@pytest.mark.parametrize(
    ("c", "exists", "stable"),
    [
        (0.5, 0.01980172437211, approx(0.567, abs=5e-4)),
        pytest.param(1, 0.06793833196906, approx(1.7642461, abs=1e-6), marks=pytest.mark.slow),
        pytest.param(2, 0.1 * 5**0.5, approx(5.565, abs=5e-4), marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_tracking_needs_far_more_input_to_be_stable_than_to_exist(table, c, exists, stable):
    first, second = table("entrainment", "ring", grid=f"c={c}", solve="I0=0:6", scan=4)
    assert first == {
        "params": {"c": c, "I0": approx(exists, abs=1e-9)},
        "boundary": "existence",
        "locked": "above",
    }
    assert second == {"params": {"c": c, "I0": stable}, "boundary": "stability", "locked": "above"}


@pytest.mark.slow
@pytest.mark.parametrize("c", [0.3, 1.5])
def test_existence_can_end_at_zero_width(table, c):
    (row,) = table("entrainment", "ring", {"c": c}, solve="I0=0:3", scan=2)
    assert row["params"]["I0"] == approx(0.1 * np.hypot(1, c), abs=2e-9)


@pytest.mark.slow
def test_a_tongue_thinner_than_the_scan_is_found_at_the_free_speed(table):
    rows = table("entrainment", "ring", {"I0": 0.005}, solve="c=0.4:0.7", scan=2)
    ends = [r["params"]["c"] for r in rows if r["boundary"] == "existence"]
    assert len(ends) == 2 and ends[0] < 0.5307324799118 < ends[1]
    half = np.geomspace(1e-3, 1.57, 400_000)
    for c in ends:
        need = np.abs(0.1 / np.cos(half) * (1 + 1j * c) - 2 * np.sin(half) * (1 + np.exp(-10j * c))).min()
        assert need == approx(0.005, rel=1e-5)
