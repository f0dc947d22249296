"""Bifurcation tables and steady spectra against closed forms and independent computations."""

import numpy as np
import pytest
from scipy.special import lambertw

from nfsim import store
from nfsim.analyze.shared.analysis import analyse
from nfsim.errors import SpecError, UsageError
from nfsim.spec import load

FIG4 = {"gamma": 2.1, "r": 0.5, "v": 2, "mu": -1.5, "L": 60, "domain.x.points": 64}
RING = {"x": {"range": ["-pi", "pi"], "points": 32}}


def result_of(source, changes=None, analysis="bifurcations", **options):
    source = source if isinstance(source, str) else {"time": {"end": 1}, **source}
    return analyse(analysis, load(source, changes or {}), options)


def table(*args, **options):
    return store.rows(result_of(*args, **options))


def places(rows, kind, name):
    return sorted(row["params"][name] for row in rows if row["type"] == kind)


def test_a_distributed_delay():
    kernels = {"g": {"delay": "s", "over": {"s": {"range": [0, "inf"], "density": "s * exp(-s)"}}}}
    (row,) = table(
        {"params": {"a": 1}, "kernels": kernels, "equations": {"u'": "-a * conv(g, u)"}}, vary="a=0.5:4"
    )
    assert (row["type"], row["params"]["a"], row["frequency"]) == (
        "hopf",
        pytest.approx(2, abs=1e-8),
        pytest.approx(1),
    )


def test_mackey_glass():
    equations = {"x'": "2 * delay(x, tau) / (1 + delay(x, tau)^10) - x"}
    (row,) = table({"params": {"tau": 1}, "equations": equations}, vary="tau=0:2", window="0.1:5")
    assert (row["params"]["tau"], row["frequency"]) == pytest.approx((0.470819628936, 15**0.5), abs=1e-9)
    assert row["criticality"] == "super"


def test_wrights_equation_has_the_known_amplitude():
    """u' = -a u(t - 1) (1 + u) has amplitude^2 = 40 (a - pi/2) / (3 pi - 2) (Chow & Mallet-Paret 1977)."""
    (row,) = table({"params": {"a": 1}, "equations": {"u'": "-a * delay(u, 1) * (1 + u)"}}, vary="a=1:2")
    rise = (np.pi / 2) / (1 + np.pi**2 / 4)
    assert -4 * rise / row["cubic"] == pytest.approx(40 / (3 * np.pi - 2), rel=1e-7)


@pytest.mark.parametrize(
    ("name", "value", "wavenumber"), [("J0", -16.350553926, 0), ("J1", -32.701107852, 1)]
)
def test_the_delayed_ring_of_roxin_brunel_and_hansel(name, value, wavenumber):
    model = {
        "params": {"J0": -1, "J1": 0},
        "domain": RING,
        "kernels": {"w": {"weight": "(J0 + J1 * cos(x)) / (2 * pi)", "delay": 0.1}},
        "equations": {"m'": "-m + max(0, 1 + conv(w, m))"},
    }
    (row,) = table(model, vary=f"{name}=-40:0")
    assert (row["type"], row["wavenumber"], row["criticality"]) == ("hopf", wavenumber, None)
    assert (row["params"][name], row["frequency"]) == pytest.approx((value, 16.319945272), abs=1e-8)


def test_the_thresholds_of_atay_and_hutts_figure_4():
    (row,) = table("delayed-waves", FIG4 | {"E": 1.6, "L": 120}, vary="gamma=2:3", of="uniform")
    assert (row["params"]["gamma"], row["frequency"]) == pytest.approx(
        (2.1095477065, 0.62855069845), abs=1e-8
    )
    first = table("delayed-waves", FIG4 | {"tau0": 0}, vary="E=1.5:1.62", of="uniform")[0]
    assert (first["type"], first["wavenumber"]) == ("branch", pytest.approx(14 * np.pi / 60))
    assert first["params"]["E"] == pytest.approx(1.6134512259, abs=1e-5)


def test_on_a_line_the_critical_wavenumber_is_not_the_grids():
    model = {
        "params": {"gain": 1},
        "domain": {"x": {"range": [-30, 30], "points": 64, "boundary": "extend"}},
        "kernels": {"K": {"weight": "2.5 * exp(-abs(x)) - 1.225 * exp(-abs(x) / 2)", "delay": "abs(x) / 2"}},
        "equations": {"V''": "-2.1 * V' - V + conv(K, tanh(gain * V))"},
    }
    (row,) = table(model, vary="gain=0.3:1", starts=1)
    assert (row["params"]["gain"], row["wavenumber"]) == pytest.approx(
        (0.58811880891, 0.69647272152), abs=1e-7
    )


def test_a_band_between_the_domains_own_wavenumbers_is_located():
    """u' = -u - g W(k) u(t - 8) sets out where W peaks, at k = 1.1, whatever the samples of k."""
    model = {
        "params": {"g": 1},
        "domain": {"x": {"range": [-4, 4], "points": 16, "boundary": "extend"}},
        "kernels": {"w": {"weight": "cos(1.1 * x) * exp(-x^2 / 32) / sqrt(8 * pi)", "delay": 8}},
        "equations": {"u'": "-u - g * conv(w, u)"},
    }
    (row,) = table(model, vary="g=1:2.3", starts=1, step=0.3)
    assert row["wavenumber"] == pytest.approx(1.1, abs=1e-6)
    assert 8 * np.sqrt(row["params"]["g"] ** 2 - 1) == pytest.approx(
        np.arccos(-1 / row["params"]["g"]), abs=1e-7
    )


def test_the_modes_stretch_with_the_domain():
    model = {
        "params": {"L": 3},
        "domain": {"x": {"range": [0, "L"], "points": 16}},
        "equations": {"u'": "u - u^3 + laplacian(u)"},
    }
    rows = table(model, vary="L=3:14", of="uniform", starts=1)
    assert places(rows, "branch", "L") == pytest.approx([2 * np.pi, 4 * np.pi], abs=1e-8)
    assert [row["wavenumber"] for row in rows] == pytest.approx([1, 1])


def test_a_chosen_wavenumber_is_reported_with_the_tracks():
    model = {
        "params": {"g": 1},
        "domain": RING,
        "kernels": {"w": "cos(x) / pi"},
        "equations": {"u'": "2 - u + g * conv(w, u)"},
        "track": {"a": "mean(u)", "growth": "a^2"},
    }
    (row,) = table(model, vary="g=0:3", wavenumbers="1:1:1", starts=1)
    assert [row["params"]["g"], row["wavenumber"], row["a"], row["tracks"]["growth"]] == pytest.approx(
        [1, 1, 2, 4]
    )


def test_then_follows_a_hopf_point_of_a_state_that_does_not_move():
    model = {"params": {"b": 2, "tau": 1}, "equations": {"u'": "-u - b * tanh(delay(u, tau))"}}
    rows = table(model, vary="tau=0.1:3", then="b=1.2:6")
    b, tau = np.array([[row["params"][name] for row in rows] for name in ("b", "tau")])
    assert tau == pytest.approx(np.arccos(-1 / b) / np.sqrt(b * b - 1), abs=1e-7)
    assert (tau.max(), b.max()) == (3, 6)


@pytest.mark.slow
def test_the_barber_pole_without_a_stimulus():
    # These states are uniform in x, so a few points along it do.
    result = result_of("barber-pole", {"k": 0, "domain.x.points": 9}, vary="lambda=10:23", starts=2)
    pitchfork, fold = store.rows(result)
    assert (pitchfork["type"], pitchfork["criticality"], pitchfork["wavenumber"]) == ("branch", "sub", 1)
    assert (pitchfork["params"]["lambda"], pitchfork["cubic"]) == pytest.approx(
        (22.28545949, 8794.087), rel=1e-7
    )
    assert (fold["type"], fold["params"]["lambda"]) == ("fold", pytest.approx(15.306797, abs=1e-6))
    branches = {name: array.values for name, array in result.groups["branches"].items()}
    assert branches["norm"][branches["type"] == "fold"] == pytest.approx([13.4298], abs=1e-4)
    bumps = (branches["branch"] == 1) & (branches["type"] == "")
    assert np.array_equal(branches["stable"][bumps], branches["peak.p"][bumps] > fold["peak"]["p"])


@pytest.mark.slow
def test_the_barber_poles_seven_points():
    rows = table("barber-pole", vary="k=0:10")
    assert places(rows, "branch", "k") == pytest.approx([0.1785948, 3.7731141], abs=2e-7)
    folds = [0.1386061, 0.1726189, 0.1879582, 0.8208976, 1.0569468]
    assert places(rows, "fold", "k") == pytest.approx(folds, abs=2e-7)
    assert [row["criticality"] for row in rows if row["type"] == "branch"] == ["sub", "super"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("slope", "pitchforks", "folds"), [(12.5, [], []), (13, [0.499594, 3.139462], [0.499536])]
)
def test_the_barber_pole_at_lower_slopes(slope, pitchforks, folds):
    rows = table("barber-pole", {"lambda": slope}, vary="k=0:10")
    assert places(rows, "branch", "k") == pytest.approx(pitchforks, abs=1e-6)
    assert places(rows, "fold", "k") == pytest.approx(folds, abs=1e-6)


@pytest.mark.slow
def test_the_barber_poles_pitchfork_curve():
    from scipy.interpolate import CubicSpline

    rows = table(
        "barber-pole", vary="k=0:10", then="lambda=12:15", only="branch", depth=0, starts=1, step=0.025
    )
    assert {row["curve"] for row in rows} == {0}
    curve = CubicSpline(*np.array(sorted((row["params"]["k"], row["params"]["lambda"]) for row in rows)).T)
    known = [13.872963, 13.448175, 12.9994, 12.739224, 12.635646, 12.51509, 12.503864, 12.861007, 13.492121]
    assert curve([0.2, 0.3, 0.5, 1, 1.5, 2, 2.161, 3, 3.5]) == pytest.approx(known, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "kind", "value", "frequency"),
    [
        ("ring", {"vary": "theta=1.5:2.5", "speed": 0}, "fold", 2, None),
        ("pulse", {"vary": "tau_q=10:20"}, "fold", 13.3227, None),
        ("ring", {"vary": "tau=6:7", "speed": 0.76}, "hopf", 6.564011, 0.395785),
    ],
)
def test_waves(name, options, kind, value, frequency):
    rows = [row for row in table(name, of="waves", starts=2, **options) if row["type"] == kind]
    row = min(rows, key=lambda row: abs(next(iter(row["params"].values())) - value))
    assert next(iter(row["params"].values())) == pytest.approx(value, rel=4e-6)
    assert row["frequency"] == pytest.approx(frequency, abs=1e-6)


def test_a_bump_that_is_cut_off_from_rest_is_found_and_slides_freely():
    """u = A cos x + B, so the branch obeys two equations, which are solved here by other means."""
    from scipy.optimize import fsolve

    model = {
        "params": {"theta": 0.3},
        "domain": {"x": {"range": ["-pi", "pi"], "points": 256}},
        "kernels": {"w": "cos(x)"},
        "equations": {"u'": "-u + conv(w, sigmoid(12 * (u - theta)))"},
        "initial": {"u": "2 * cos(x - 0.123) + 0.01 * randn()"},
    }
    (fold,) = table(model, vary="theta=0.5:1.2", starts=2)
    c = np.cos(np.arange(256) * np.pi / 128)

    def conditions(unknowns):
        f = 1 / (1 + np.exp(-12 * (unknowns[0] * c - unknowns[1])))
        return 2 * np.pi * np.mean(c * f) - unknowns[0], 24 * np.pi * np.mean(c * c * f * (1 - f)) - 1

    assert (fold["peak"]["u"], fold["params"]["theta"]) == pytest.approx(
        fsolve(conditions, [1.4, 1]), abs=1e-6
    )


@pytest.mark.parametrize("points", [8, 48, 450])
def test_a_patterns_spectrum_with_a_delay_is_lamberts(points):
    """With one delay on all the coupling, each eigenvalue g of its matrix gives s + 1 = g exp(-s tau)."""
    model = {
        "domain": {"x": {"range": ["-pi", "pi"], "points": points}},
        "kernels": {"w": {"weight": "-1.5 * cos(x) - 0.4", "delay": 2}},
        "equations": {"u'": "-u + conv(w, tanh(u)) + cos(x) + 0.5 * sin(2 * x) + 0.2"},
    }
    result = result_of(model, analysis="spectrum", count=5)
    x, u = (result.groups["profiles"][name].values[0] for name in ("x", "u"))
    weights = (-1.5 * np.cos(x[:, None] - x) - 0.4) * 2 * np.pi / points
    assert u == pytest.approx(weights @ np.tanh(u) + np.cos(x) + 0.5 * np.sin(2 * x) + 0.2, abs=1e-9)
    gains = [g for g in np.linalg.eigvals(weights / np.cosh(u) ** 2).real if abs(g) > 1e-6]
    exact = sorted(
        (lambertw(2 * g * np.e**2, n) / 2 - 1 for g in gains for n in range(4)), key=lambda s: -s.real
    )
    assert [complex(row["growth"], row["frequency"]) for row in store.rows(result)] == pytest.approx(
        exact[:5], abs=1e-6
    )


@pytest.mark.slow
def test_a_nearly_uniform_pattern_with_axons_has_the_dispersion_relations_roots():
    changes = {
        "domain.x.points": 32,
        "equations.V''": "-gamma * V' - V + conv(K, S(V)) + conv(F, S(V)) + E + 1e-9 * x",
    }
    pattern = table("delayed-waves", changes, analysis="spectrum", count=8)
    flat = table("delayed-waves", {"domain.x.points": 32}, analysis="spectrum", count=2)
    assert [row["multiplicity"] for row in flat] == [2] * 4
    for row, twin in zip(pattern, np.repeat(flat, 2), strict=True):
        assert (row["growth"], row["frequency"]) == pytest.approx(
            (twin["growth"], twin["frequency"]), abs=1e-6
        )


@pytest.mark.parametrize(
    ("changes", "values"),
    [
        ({"k": 0.3}, [0.009003, -0.2271033]),
        ({"k": 0, "lambda": 16, "initial.p": "0.3 * exp(-8 * v^2)"}, [-0.0017963, -0.5813236, -1.481081]),
    ],
)
def test_the_barber_poles_spectra(changes, values):
    rows = table("barber-pole", changes, analysis="spectrum", count=len(values))
    assert [row["growth"] for row in rows] == pytest.approx(values, abs=1e-6)
    assert [bool(row.get("shift")) for row in rows[:2]] == [changes["k"] == 0, False]


@pytest.mark.parametrize(
    ("model", "options", "error", "words"),
    [
        ("delay", {}, UsageError, "needs a parameter"),
        ("delay", {"vary": "tua=0:1"}, UsageError, "did you mean 'tau'"),
        ("delay", {"vary": "tau=2:1"}, UsageError, "LO below HI"),
        ("delay", {"vary": "tau=-1:1"}, SpecError, "not negative"),
        ("delay", {"vary": "tau=0:1", "of": "stedy"}, UsageError, "did you mean 'steady'"),
        ("ring", {"vary": "tau=1:2", "of": "steady"}, SpecError, r"H\(u1 - theta\) is a step"),
        ("barber-pole", {"vary": "k=0:1", "of": "uniform"}, SpecError, "varies in space"),
        ("barber-pole", {"vary": "k=0:1", "then": "lambda=1:2"}, UsageError, "outside its range"),
    ],
)
def test_refusals(model, options, error, words):
    with pytest.raises(error, match=words):
        table(model, **options)


def rectified(rate, **rest):
    equations = {"u'": f"-u + a * conv(w, {rate})"}
    return {"params": {"a": 1}, "domain": RING, "kernels": {"w": "cos(x)"}, "equations": equations, **rest}


@pytest.mark.parametrize("rate", ["max(u, 0)", "abs(u)", "where(u > 0, tanh(u), 0)"])
def test_a_state_on_a_kink_gets_no_verdict(rate):
    (row,) = table(rectified(rate), analysis="dispersion", wavenumbers=[1])
    assert np.isnan(row["growth"] or np.nan) and not row["instability"]
    with pytest.raises(SpecError, match="has no derivative there"):
        table(rectified(rate), analysis="spectrum")
    result = result_of(rectified(rate), vary="a=0.1:0.5", starts=1)
    assert not store.rows(result) and any("not determined" in note for note in result.notes)


def test_a_kink_in_the_curvature_leaves_the_eigenvalues_but_not_the_criticality():
    """The cubic term saturates, but u |u| comes first and does not."""
    (row,) = table(rectified("u + u * abs(u) - u^3"), vary="a=0.1:0.5", of="uniform", window="-0.1:0.1")
    assert row["params"]["a"] == pytest.approx(1 / np.pi) and not row["criticality"]


@pytest.mark.parametrize("rate", ["where(u > 0.5, 1, 0)", "u > 0.5", "sign(u - 0.5)"])
def test_a_step_in_any_spelling_has_no_steady_spectrum(rate):
    with pytest.raises(SpecError, match="is a step in space"):
        table(rectified(rate, initial={"u": "cos(x)"}), analysis="spectrum")


def test_a_small_variable_beside_a_large_one():
    equations = {"u'": "a / 1000 + u - 1e6 * u^3", "v'": "-65 - v"}
    rows = table({"params": {"a": 0}, "equations": equations}, vary="a=-1:1")
    assert places(rows, "fold", "a") == pytest.approx([-2 / 27**0.5, 2 / 27**0.5])


def test_a_window_ends_the_branch_of_a_phase():
    rows = table({"params": {"a": 0}, "equations": {"u'": "a - sin(u)"}}, vary="a=-2:2", window="-pi:pi")
    assert places(rows, "fold", "a") == pytest.approx([-1, 1])


@pytest.mark.parametrize("rate", [1, 1e-3, 1e3])
def test_criticality_does_not_depend_on_the_unit_of_time(rate):
    """Van der Pol's amplitude obeys w' = rate (mu w - w |w|^2) / 2, where u = w + conjugate."""
    equations = {"u''": f"{rate} * (mu - u^2) * u' - {rate**2} * u"}
    (row,) = table({"params": {"mu": 0}, "equations": equations}, vary=("mu", -1, 1))
    assert (row["criticality"], row["frequency"]) == ("super", pytest.approx(rate))
    assert row["cubic"] * max(rate, 1) ** 2 == pytest.approx(-rate / 2)


@pytest.mark.slow
def test_jansen_and_rit_in_seconds():
    """The Hopf points and their coefficients are from the Jacobian of the six equations, written out."""
    equations = {
        "y0''": "325 * S(y1 - y2) - 200 * y0' - 1e4 * y0",
        "y1''": "325 * (p + 108 * S(135 * y0)) - 200 * y1' - 1e4 * y1",
        "y2''": "1100 * 33.75 * S(33.75 * y0) - 100 * y2' - 2500 * y2",
    }
    spec = {"params": {"p": 0}, "define": {"S(v)": "5 * sigmoid(0.56 * (v - 6))"}, "equations": equations}
    hopfs = [row for row in table(spec, vary="p=-100:400") if row["type"] == "hopf"]
    assert places(hopfs, "hopf", "p") == pytest.approx([-12.14749235, 89.82910797, 315.69642807])
    assert [row["cubic"] for row in hopfs] == pytest.approx([1.2736084e-3, -2.1808409e-4, -2.9435612e-4])


@pytest.mark.parametrize(("sign", "stable"), [(1, [True, False]), (-1, [True, True])])
def test_two_special_points_in_one_step_each_have_their_own_stability(sign, stable):
    """One wavenumber is unstable beyond p = 0, and another on one side of p = 0.001."""
    gains = f"(1 + {sign} * p) * cos(x) + (1 + p - 0.001) * cos(2 * x)"
    spec = {"params": {"p": 0}, "domain": RING, "kernels": {"w": f"({gains}) / pi"}}
    result = result_of(
        spec | {"equations": {"u'": "-u + conv(w, u)"}}, vary="p=-1:1.1", of="uniform", step=0.5
    )
    branches = result.groups["branches"]
    assert branches["stable"].values[branches["type"].values == "branch"].tolist() == stable


@pytest.mark.parametrize(("slow", "label"), [(100, "sub"), (1e4, None), (1e8, None)])
def test_a_very_slow_variable_is_not_left_out_of_the_criticality(slow, label):
    """z settles at the mean of u^2, which outweighs the damping -0.1 u^3."""
    equations = {
        "u'": "1000 * (m * u - v + u * z + 0.1 * v * u - 0.1 * u^3)",
        "v'": "1000 * (u + u^2)",
        "z'": f"(u^2 - z) / {slow}",
    }
    rows = table({"params": {"m": 0}, "equations": equations}, vary="m=-0.3:0.2", window="-0.01:0.01")
    assert [row.get("criticality") for row in rows if row["type"] == "hopf"] == [label]


def test_mirror_pitchforks_of_a_stiff_rivalry_have_one_criticality():
    """u -> 1 - u, and so on, takes m to 1.6 - m."""
    equations = {
        "u'": "1000 * (-u + sigmoid(10 * (m - 1.1 * v - 0.5 * a)))",
        "v'": "1000 * (-v + sigmoid(10 * (m - 1.1 * u - 0.5 * c)))",
        "a'": "(u - a) / 100",
        "c'": "(v - c) / 100",
    }
    rows = table({"params": {"m": 0}, "equations": equations}, vary="m=-0.3:2")
    first, second = (row for row in rows if row["type"] == "branch")
    assert first["params"]["m"] + second["params"]["m"] == pytest.approx(1.6)
    assert (first["criticality"], first["cubic"]) == ("sub", pytest.approx(second["cubic"], rel=1e-3))
