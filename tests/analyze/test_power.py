"""analyze power, against closed forms, brute force and runs."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import trapezoid

import nfsim
from nfsim.analyze.power.state import resting_state
from nfsim.model import Evaluator, walk
from nfsim.theory.power import resolvent
from nfsim.theory.power.fluctuations import Fluctuations

pytestmark = pytest.mark.filterwarnings("error::nfsim.NfsimWarning")

F = np.array([0, 0.05, 0.2, 1.3])
S = 2j * np.pi * F
WHITE = {"xi": {"noise": "white"}}
RING = {"x": {"range": [0, "2 * pi"], "points": 16}}


def model(equations, **rest):
    return {"inputs": WHITE, "equations": equations, "time": {"end": 1, "dt": 0.01}, **rest}


def power(spec, of=None, frequencies=F, **options):
    found = nfsim.analyze.power(spec, of=of, frequencies=frequencies, progress=False, **options)
    return found["power"].values


@settings(max_examples=4)
@given(st.floats(0.1, 1.5), st.integers(-6, 6), st.integers(-6, 6))
def test_delayed_feedback_meets_its_closed_form_in_any_units(tau, time, size):
    time, size = 10.0**time, 10.0**size
    spec = model(
        {"u'": "-a * (delay(u, tau) - 3 * size) + size * sqrt(a) * xi"},
        params={"a": 1 / time, "tau": tau * time, "size": size},
    )
    exact = 2 * size**2 * time / np.abs(S + np.exp(-S * tau)) ** 2
    assert power(spec, "u", F / time) == pytest.approx(exact, rel=1e-8, abs=0)


def test_shared_independent_and_multiplicative_noise_with_a_nonlinear_delayed_track():
    spec = model(
        {"u'": "2 - u + s * u * xi", "v''": "u - 4 * v - v' + I + s * eta"},
        params={"s": 1e-3},
        inputs={**WHITE, "eta": {"noise": "white"}, "I": "2 + 3 * s * xi"},
        track={"p": "u^2 * delay(v, 0.7) + v'"},
    )
    u = 2 / (S + 1)
    v, of_v = (u + 3) / (S**2 + S + 4), 4 * np.exp(-0.7 * S) + S
    exact = 2e-6 * (np.abs(4 * u + of_v * v) ** 2 + np.abs(of_v / (S**2 + S + 4)) ** 2)
    assert power(spec) == pytest.approx(exact, rel=1e-10, abs=0)


def test_the_default_frequencies_hold_nearly_all_the_variance():
    found = nfsim.analyze.power(model({"u''": "-1e6 * u - 500 * u' + xi"}))
    assert trapezoid(found.power, found.f) == pytest.approx(1e-9, rel=1e-3, abs=0)


def test_a_distribution_of_delays():
    kernel = {"along": [], "delay": "s", "over": {"s": {"range": [0, 1], "density": "exp(-2 * s)"}}}
    spec = model({"u'": "-u - conv(g, u) + xi"}, kernels={"g": kernel})
    assert power(spec) == pytest.approx(
        2 / np.abs(S + 1 + 2 * np.expm1(-S - 2) / (S + 2) / np.expm1(-2)) ** 2, rel=1e-8
    )


@pytest.mark.parametrize("length", [1, 1e-4])
def test_correlated_noise_on_a_ring_at_a_point_and_over_wavenumber(length):
    """The noise has the mean squares 1 at k = 0 and 2 at k = 2, whose decay rates are 1 and 1/2."""
    spec = model(
        {"u'": "-u + conv(w, u) + xi"},
        params={"L": length},
        domain={"x": {"range": [0, "2 * pi * L"], "points": 16}},
        kernels={"w": "cos(2 * x / L) / (2 * pi * L)"},
        inputs={"xi": {"noise": {"correlation": "1 + 2 * cos(2 * x / L)"}}},
        track={"p": "at(u, pi * L)"},
    )
    assert power(spec, "p") == pytest.approx(2 / np.abs(S + 1) ** 2 + 4 / np.abs(S + 0.5) ** 2, rel=1e-9)
    field = nfsim.analyze.power(spec, of="u")
    assert field.wavenumber.values * length == pytest.approx(np.arange(9))
    assert field.power.values / length == pytest.approx([1, 0, 2, 0, 0, 0, 0, 0, 0], abs=1e-8)
    assert trapezoid(field.power, field.wavenumber) == pytest.approx(1 / 2 + 2)
    assert power(spec, "u", [0.2])[2] / length == pytest.approx(4 / abs(S[2] + 0.5) ** 2)


def test_each_wave_of_a_delayed_field_has_the_variance_of_delayed_feedback():
    spec = model({"u'": "-delay(u, 1) + xi"}, domain=RING)
    exact = (1 + np.sin(1)) / (2 * np.cos(1)) / np.pi
    assert power(spec, "u", None) == pytest.approx(np.full(9, exact), rel=1e-7)


def test_the_corticothalamic_spectrum():
    found = nfsim.analyze.power("eeg", of="eeg", frequencies="5:30:26", progress=False)
    assert found.power.values[5] == pytest.approx(9.3163e-10, rel=1e-4, abs=0)
    peaks = str(found.attrs["notes"]).partition("peaks at f = ")[2].split(", ")
    assert [float(text[:6]) for text in peaks] == pytest.approx([8.885, 17.915, 26.835], abs=0.002)


def test_a_delay_that_varies_is_frozen_at_the_state():
    def varying(strength):
        return model({"u'": "1 - delay(u, 0.7 * u, 2) + s * xi"}, params={"s": strength})

    assert power(varying(0.01)) == pytest.approx(2e-4 / np.abs(S + np.exp(-0.7 * S)) ** 2, rel=1e-9)
    with pytest.warns(nfsim.NfsimWarning, match="large-fluctuations"):
        power(varying(0.4))


@pytest.mark.parametrize("dense", [1000, 0], ids=["matrix", "gmres"])
def test_a_network_with_a_delay_on_each_edge(dense, monkeypatch):
    monkeypatch.setattr(resolvent, "_DENSE", dense)
    monkeypatch.setattr(resolvent, "_MOST_DENSE", dense)
    weights, delays = np.random.default_rng(0).uniform(0, [[[0.2]], [[2]]], (2, 7, 7))
    spec = model(
        {"u'": "-u - conv(w, u) + xi + eta"},
        inputs={**WHITE, "eta": {"noise": {"correlation": "0.5^abs(node)"}}},
        domain={"node": {"count": 7}},
        data={"W": {"array": weights.tolist()}, "D": {"array": delays.tolist()}},
        kernels={"w": {"weight": "W(node_to, node_from)", "delay": "D(node_to, node_from)"}},
        track={"p": "at(u, 2)"},
    )
    rows = [np.linalg.inv((s + 1) * np.eye(7) + weights * np.exp(-s * delays))[2] for s in S]
    covariance = np.eye(7) + 0.5 ** np.abs(np.arange(7)[:, None] - np.arange(7))
    assert power(spec) == pytest.approx([2 * (g @ covariance @ g.conj()).real for g in rows], rel=1e-9)


@pytest.mark.slow
def test_the_first_harmonic_of_a_sphere():
    """It decays at 1 + 2 D. White noise gives ∫ z u the intensity ∫ z^2, and cos(s) gives it that squared."""
    spec = model(
        {"u'": "-u + 0.5 * laplacian(u) + xi + eta"},
        domain={"s": {"sphere": 1, "points": 642}},
        inputs={**WHITE, "eta": {"noise": {"correlation": "cos(s)"}}},
        track={"p": "integral(s_z * u)"},
    )
    intensity = 4 * np.pi / 3 + (4 * np.pi / 3) ** 2
    assert power(spec) == pytest.approx(2 * intensity / np.abs(S + 2) ** 2, rel=0.015)


def layered(boundary, points, drive):
    """A field with diffusion, lopsided and delayed kernels, a scalar, and noise of three kinds."""
    return model(
        {
            "u'": "-u + 0.05 * laplacian(u) + 0.1 * grad(u, x) + conv(w, tanh(u)) - g + I"
            " + 1e-3 * conv(m, xi)",
            "g'": "-g + delay(mean(u), 0.4) + 1e-3 * eta + 1e-3 * mean(cos(x) * u * zeta)",
        },
        domain={"x": {"range": [0, "2 * pi"], "points": points, "boundary": boundary}},
        variables={"g": [], "eta": []},
        kernels={
            "w": {"weight": "0.3 * exp(-4 * (x - 0.2)^2)", "delay": "abs(x) / 2"},
            "m": "exp(-4 * (x + 0.1)^2)",
        },
        inputs={
            **WHITE,
            "eta": {"noise": "white"},
            "zeta": {"noise": {"correlation": "exp(cos(x))"}},
            "I": drive,
        },
        track={"p": "at(conv(w, u^2), 1.1) + g + integral(sin(x) * delay(u, 0.3))"},
    )


def by_brute_force(linear, track, f):
    """With whole matrices, from `Linearisation.apply` and from differences of the plain evaluator."""
    state, grid, s = linear.state, linear.model.grid, 2j * np.pi * f
    x, volumes, n = grid["x"].coordinates, grid["x"].weights, grid["x"].points
    u, unit = state.vector[:n], np.eye(n)
    w, m = (
        linear.model.operator(next(o for o in walk([track, *linear.noise_terms.values()]) if o.ref == name))
        for name in "wm"
    )
    probe = [
        Evaluator(linear.model, known={at.args[0]: e})(at)
        for at in walk(track)
        if at.op == "at"
        for e in unit
    ]
    readout = np.append(w.action(s)(2 * u * unit) @ probe + volumes * np.sin(x) * np.exp(-0.3 * s), 1)
    gains = 1e-3 * readout @ np.linalg.inv(s * np.eye(n + 1) - state.apply(np.eye(n + 1), s).T)
    shared = gains[n] * np.cos(x) * u * volumes / volumes.sum()
    white = np.sum(np.abs(m.action()(unit) @ gains[:n]) ** 2 / volumes)
    return 2 * (white + abs(gains[n]) ** 2 + (shared @ np.exp(np.cos(x[:, None] - x)) @ shared.conj()).real)


@pytest.mark.parametrize("boundary", ["periodic", "open", "extend"])
@pytest.mark.parametrize("dense", [1000, 0], ids=["matrix", "gmres"])
def test_a_heterogeneous_field_meets_brute_force(boundary, dense, monkeypatch):
    monkeypatch.setattr(resolvent, "_DENSE", dense)
    monkeypatch.setattr(resolvent, "_MOST_DENSE", dense)
    rest = resting_state(nfsim.load(layered(boundary, 20, "1 + cos(x)")))
    linear = Fluctuations(rest.family.linearise(rest.vector, {}), is_uniform=False)
    track = linear.model.tracks["p"]
    assert linear.power(track, F) == pytest.approx(
        [by_brute_force(linear, track, f) for f in F], rel=1e-9, abs=0
    )


def test_plane_waves_meet_brute_force_where_only_the_noise_and_the_track_are_uneven():
    rest = resting_state(nfsim.load(layered("periodic", 32, "1")))
    linear = Fluctuations(rest.family.linearise(rest.vector, {}), is_uniform=True)
    track = linear.model.tracks["p"]
    assert linear.power(track, F) == pytest.approx(
        [by_brute_force(linear, track, f) for f in F], rel=1e-7, abs=0
    )


def test_positions_and_peaks_of_a_pinned_bump():
    """u = cos x + a cos x + b sin x, so the peak changes by a, and the centroid by b."""
    spec = model(
        {"u'": "-u + cos(x) + 1e-3 * xi"},
        domain=RING,
        inputs={"xi": {"noise": {"correlation": "cos(x)"}}},
        track={"height": "peak(u)", "place": "centroid(u)"},
    )
    for track in ("height", "place"):
        assert power(spec, track) == pytest.approx(2e-6 / np.abs(S + 1) ** 2, rel=1e-7, abs=0)


def test_a_free_bump_is_warned_of_and_its_position_diffuses():
    spec = model(
        {"u'": "-u + conv(w, tanh(u)) + 1e-3 * xi"},
        domain={"x": {"range": ["-pi", "pi"], "points": 48}},
        kernels={"w": "cos(x) / 2"},
        inputs={"xi": {"noise": {"correlation": "cos(x)"}}},
        initial={"u": "1.5 * cos(x)"},
        track={"place": "centroid(u)", "height": "peak(u)"},
    )
    height = resting_state(nfsim.load(spec)).vector.max()
    with pytest.warns(nfsim.NfsimWarning, match="neutral-mode"):
        assert power(spec, "place", F[1:]) == pytest.approx(
            2e-6 / np.abs(height * S[1:]) ** 2, rel=1e-6, abs=0
        )
    with pytest.raises(nfsim.UsageError, match="must lie above 0"):
        power(spec, "place")


@pytest.mark.parametrize(
    ("equations", "weak", "strong"),
    [
        ({"u'": "-u - u^3 + s * xi"}, 0.05, 0.3),
        ({"u''": "-u - 0.01 * u' - u^3 + s * xi"}, 1e-3, 0.01),
        ({"u'": "-u + s * (1 + 5 * u) * xi"}, 0.01, 0.1),
        ({"u'": "-u + 0.5 * max(u - 1, 0) + 2 * H(u - 1) + s * xi"}, 0.1, 0.8),
    ],
    ids=["cubic", "sharp resonance", "multiplicative", "threshold"],
)
def test_large_fluctuations_are_warned_of_and_small_ones_are_not(equations, weak, strong):
    assert power(model(equations, params={"s": weak}), "u", "0:0.3:31").all()
    with pytest.warns(nfsim.NfsimWarning, match="large-fluctuations"):
        power(model(equations, params={"s": strong}), "u", "0:0.3:31")


def test_white_noise_at_a_point_has_no_limit_and_its_mean_has():
    spec = model({"u'": "-u + xi"}, domain=RING, track={"point": "at(u, 0)", "all": "mean(u)"})
    found = nfsim.analyze.power(spec, of="all", frequencies=F, verify=True)
    assert found.power.values == pytest.approx(1 / np.pi / np.abs(S + 1) ** 2) and found.error.max() < 1e-12
    with pytest.warns(nfsim.NfsimWarning, match="changes by 100%"):
        power(spec, "point")


def test_an_unstable_state_gives_way_to_a_stable_one_with_a_warning():
    with pytest.warns(nfsim.NfsimWarning, match="other-state"):
        found = power(model({"u'": "u - u^3 + 0.01 * xi"}))
    assert found == pytest.approx(2e-4 / np.abs(S + 2) ** 2)


@pytest.mark.parametrize(
    ("spec", "options", "message"),
    [
        (model({"u'": "-delay(u, 2) + xi"}), {}, "is unstable, with the growth 0.0864"),
        (model({"u'": "-u + H(u - 1) + xi"}, domain=RING), {}, "steep sigmoid, or measure"),
        (model({"u'": "-u"}), {}, "no noise"),
        (model({"u'": "-u + u * xi"}), {}, "no noise reaches u"),
        (model({"u'": "-u + u * xi"}), {"frequencies": None}, "no noise reaches u"),
        (model({"u'": "-u + sin(t) * xi"}), {}, "changes in time"),
        (model({"u'": "1 - u + xi"}, track={"p": "(u - 1)^2"}), {}, "no linear response"),
        (model({"u'": "-u + xi"}, track={"p": "H(u - 1)"}), {}, "no linear response"),
        (model({"u'": "-u + xi"}, track={"p": "abs(u)"}), {}, "no derivative"),
        (model({"u'": "-u + xi"}, track={"p": "u * t"}), {}, "depends on the time"),
        (model({"u'": "-u + xi"}, domain=RING, track={"p": "peak(u)"}), {}, "several points"),
        (model({"u'": "-u + cos(x) * xi"}, domain=RING), {}, "not the same everywhere"),
        (model({"u'": "-u + xi"}), {"of": "uu"}, "takes a track or a variable"),
        (model({"u'": "-u + xi"}), {"frequencies": "-1:1:3"}, "from 0 up"),
    ],
)
def test_refusals(spec, options, message):
    with pytest.raises(nfsim.NfsimError, match=message):
        power(spec, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nfsim.NfsimWarning")
def test_a_run_of_a_heterogeneous_field_meets_the_theory():
    spec = layered("extend", 20, "1 + cos(x)")
    spec |= {"time": {"end": 4000, "dt": 0.02}, "measure": {"S": "power(p, 50, 4000, 0.02)"}}
    run = nfsim.run(spec, progress=False)
    ratios = run.S.values[:50] / power(spec, "p", run.f.values[:50])
    assert ratios.mean() == pytest.approx(1, abs=0.04) and np.abs(ratios - 1).max() < 0.3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nfsim.NfsimWarning")
def test_the_frames_of_a_sheet_meet_the_theory_over_wavenumber(tmp_path):
    spec = model(
        {"u'": "-u + conv(w, tanh(u)) + 0.02 * laplacian(u) + 0.01 * xi"},
        domain={"x": {"range": [0, 8], "points": 16}, "y": {"range": [0, 6], "points": 12}},
        kernels={"w": {"weight": "(1 - x^2 - y^2) * exp(-x^2 - y^2) / 2", "delay": "hypot(x, y) / 4"}},
        time={"end": 2000, "dt": 0.05, "save_every": 1},
    )
    nfsim.run(spec, output=tmp_path / "run.h5", progress=False)
    frames = nfsim.analyze.power(tmp_path / "run.h5", of="u", window=(20, 2000))
    with pytest.warns(nfsim.NfsimWarning, match="too coarse"):  # So it is, but the run has the same grid.
        theory = power(spec, "u", None)
    assert frames.power.values == pytest.approx(theory, rel=0.1, abs=0)
    assert np.mean(frames.power.values / theory) == pytest.approx(1, abs=0.02)
    u = nfsim.read(tmp_path / "run.h5").u.values[20:]
    assert trapezoid(frames.power, frames.wavenumber) == pytest.approx(u.var())


@pytest.mark.parametrize(
    ("stimulus", "lasts"),
    [
        ("10 + 0.01 * sin(t)", True),
        ("10 * H(t - 0.1)", True),
        ({"profile": "1", "flash": {"period": 0.2, "duration": 0.01}}, True),
        ({"profile": "1", "impulse": {"times": [0.9]}}, True),
        ("exp(-30 * t)", False),
        ("0 * sin(t)", False),
        ({"profile": "1", "flash": {"duration": 0.1}}, False),
    ],
)
def test_a_dropped_stimulus_is_warned_of_unless_it_is_over(stimulus, lasts):
    spec = model({"u'": "-u + I + xi"}, inputs={**WHITE, "I": stimulus})
    with pytest.warns(nfsim.NfsimWarning, match="dropped-stimulus") if lasts else contextlib.nullcontext():
        assert power(spec) == pytest.approx(2 / np.abs(S + 1) ** 2)


def test_an_undamped_resonance_is_refused():
    with pytest.raises(nfsim.ComputationError, match="power is infinite"):
        power(model({"u''": "-u + xi"}), frequencies=[1 / (2 * np.pi)])


def test_a_note_says_that_a_rate_in_a_track_lacks_its_noise():
    found = nfsim.analyze.power(model({"u'": "-u + xi"}, track={"v": "u'"}), frequencies=F)
    assert "u' is the right side of its equation without the noise" in found.attrs["notes"]


@pytest.mark.parametrize("length", [1, 1e-4])
def test_the_error_over_wavenumber_bounds_the_distance_from_the_continuum(length):
    spec = model(
        {"u'": "-u + D * laplacian(u) + xi"},
        params={"D": 0.1 * length**2},
        domain={"x": {"range": [0, 2 * np.pi * length], "points": 16}},
    )
    with pytest.warns(
        nfsim.NfsimWarning, match=f"first at the wavenumber {3 / length:.3g}".replace("+", ".")
    ):
        found = nfsim.analyze.power(spec, verify=True)
    miss = np.abs(found.power - 1 / (2 * np.pi * (1 + 0.1 * np.arange(9) ** 2)))[1:]
    assert (miss < found.error[1:]).all() and (found.error[1:] < 2 * miss).all()


def test_a_two_point_kernel_of_rank_one_on_a_line():
    spec = model(
        {"u'": "-u + conv(w, u) + xi"},
        domain={"x": {"range": [0, 1], "points": 21, "boundary": "open"}},
        kernels={"w": {"weight": "-3 * sin(pi * x_to)^2 * sin(pi * x_from)^4", "delay": 0.8}},
        track={"p": "integral(sin(pi * x)^4 * u)"},
    )
    assert power(spec) == pytest.approx(35 / 64 / np.abs(S + 1 + 15 / 16 * np.exp(-0.8 * S)) ** 2, rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("domain", "weight", "gain"),
    [
        (RING, "-cos(x) / pi", 1),
        (RING, "-cos(x_to)^3 * cos(x_from) / pi", 3 / 4),
        ({"x": {"count": 2}}, "-(x_to == x_from)", 1),
    ],
    ids=["convolution", "factors", "edges"],
)
def test_delays_that_span_too_many_periods_are_warned_of(domain, weight, gain):
    spec = model(
        {"u'": "-u + conv(w, u) + cos(x) + xi"},
        domain=domain,
        kernels={"w": {"weight": weight, "delay": "s", "over": {"s": {"range": [0, 1]}}}},
        track={"p": "integral(cos(x) * u)"},
    )
    s, norm = 2j * np.pi * np.array([0.3, 5.4]), np.pi if domain is RING else 1 + np.cos(1) ** 2
    exact = 2 * norm / np.abs(s + 1 - gain * np.expm1(-s) / s) ** 2
    assert power(spec, frequencies=[0.3, 5.4]) == pytest.approx(exact, rel=1e-6)
    with pytest.warns(nfsim.NfsimWarning, match="spread-delays"):
        power(spec, frequencies=[100.3])
