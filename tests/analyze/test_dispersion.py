"""Dispersion relations against closed forms. The kernels and cases are those of Atay & Hutt (2006)."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import j0, lambertw

from nfsim.analyze.shared.analysis import analyse
from nfsim.errors import ComputationError, SpecError, UsageError
from nfsim.spec import load
from nfsim.store import rows

LINE = {"x": {"range": [-20, 20], "points": 64, "boundary": "extend"}}
RING = {"x": {"range": [0, "2 * pi"], "points": 16}}
FIG4 = {"gamma": 2.1, "r": 0.5, "v": 2, "mu": -1.5, "L": 60}


def dispersion(source, changes=None, **options):
    source = source if isinstance(source, str) else {"time": {"end": 1}, **source}
    return rows(analyse("dispersion", load(source, changes or {}), options))


def root(row):
    return complex(row["growth"], row["frequency"])


@pytest.mark.parametrize(
    ("changes", "state", "mode", "value", "kind"),
    [
        (
            {"gamma": 2.1, "mu": -3.5, "E": 4.6, "L": 30},
            1.6850663986,
            0,
            0.12799241153 + 0.7821373436j,
            "hopf",
        ),
        ({"L": 30}, 2.5676581486, 11, 0.044718223614 + 3.3851156928j, "wave"),
        ({"gamma": 2.1, "L": 30}, 2.5676581486, None, -0.20893073607 + 3.2508026497j, "none"),
        (FIG4 | {"tau0": 0, "E": 1.93}, 1.3014293588, 7, 0.1042128792, "turing"),
        (FIG4 | {"E": 1.6}, 1.1315150987, 0, 0.0010537801867 + 0.62908762127j, "hopf"),
    ],
)
def test_the_panels_of_figures_3_and_4(changes, state, mode, value, kind):
    found = dispersion("delayed-waves", changes | {"domain.x.points": 64})
    leading = max(found, key=lambda row: row["growth"]) if mode is not None else found[10]
    assert mode is None or leading is found[mode]
    assert root(leading) == pytest.approx(value, abs=1e-5)
    assert {row["instability"] for row in found} == {kind}
    # The closed forms are for a kernel that the ring does not cut off.
    k = leading["wavenumber"]
    (whole,) = dispersion("delayed-waves", changes | {"L": 3 * changes["L"]}, wavenumbers=[k])
    assert whole["values"]["V"] == pytest.approx(state, abs=1e-8)
    assert root(whole) == pytest.approx(value, abs=1e-8)


def test_the_unstable_modes_of_figure_4():
    found = dispersion("delayed-waves", FIG4 | {"tau0": 0, "E": 1.93, "domain.x.points": 120})
    assert [n for n, row in enumerate(found) if row["growth"] > 0] == list(range(4, 12))


def gamma_speeds(shape, mode, lo, hi):
    density = f"v^{shape - 1} * exp(-v * {shape - 1} / {mode})"
    return {"delay": "abs(x) / v", "over": {"v": {"range": [lo, hi], "density": density}}}


@pytest.mark.parametrize(
    ("equation", "kernels", "k", "value"),
    [
        (
            {"V''": "-1.2 * V' - V + conv(K, S(V)) + 2.5"},
            {"K": {"weight": "2.5 * exp(-abs(x)) - 14.7 * exp(-6 * abs(x))", **gamma_speeds(4, 2.5, 1, 6)}},
            22 * np.pi / 30,
            0.021058416171 + 3.6045186231j,
        ),
        (
            {"V'": "-V + conv(K, S(V)) + 1.7"},
            {
                "K": {
                    "weight": "3 * exp(-2 * abs(x)) - 1.5 * exp(-abs(x))",
                    "delay": "abs(x) / v",
                    "over": {"v": {"values": [0.8, 3], "weights": [0.6, 0.4]}},
                }
            },
            18 * np.pi / 40,
            0.25991183878,
        ),
        (
            {"V''": "-2 * V' - V + 0.4 * conv(K, S(V)) - 1.4 * conv(F, S(V)) + 8"},
            {
                "K": {"weight": "exp(-x^2 / 2)", "normalize": True, **gamma_speeds(3, 3, 1, 8)},
                "F": {
                    "weight": "exp(-x^2 / 8)",
                    "normalize": True,
                    "delay": "s",
                    "over": {"s": {"range": [1, 3]}},
                },
            },
            np.pi / 10,
            0.35339524395 + 0.76932881314j,
        ),
    ],
)
def test_distributed_speeds_and_delays(equation, kernels, k, value):
    define = {"S(V)": "10 * sigmoid(1.8 * (V - 3))"}
    model = {"domain": LINE, "define": define, "kernels": kernels, "equations": equation}
    (row,) = dispersion(model, wavenumbers=[k])
    assert root(row) == pytest.approx(value, abs=1e-8)


def test_all_three_states():
    found = dispersion({"equations": {"V''": "-3 * V' - 2 * V + 16 * sigmoid(1.8 * (V - 3)) - 0.5"}})
    assert [row["values"]["V"] for row in found] == pytest.approx(
        [-0.22601653532, 2.7019135345, 7.7484476079]
    )
    assert [row["instability"] for row in found] == ["none", "uniform", "none"]


def test_a_steep_rate_does_not_hide_the_middle_state():
    equations = {"u'": "-u + sigmoid(5000 * (u - a / 2 - 0.217))", "a'": "u - 3 * a"}
    assert [row["instability"] for row in dispersion({"equations": equations})] == ["none", "uniform", "none"]


@settings(max_examples=30, deadline=None)
@example(-1e-200, 1, -1, 1)
@given(st.floats(-3, 1), st.floats(0.05, 8), st.sampled_from([-1, 1]), st.floats(0.02, 12))
def test_the_leading_root_is_lamberts(a, size, sign, tau):
    b = sign * size + 1e-3 * np.pi
    (row,) = dispersion(
        {"params": {"a": a, "b": b, "T": tau}, "equations": {"u'": "a * u + b * delay(u, T)"}}
    )
    exact = a + lambertw(b * tau * np.exp(-a * tau)) / tau
    assert root(row) == pytest.approx(complex(exact.real, abs(exact.imag)), abs=1e-6)


def test_an_uneven_kernel_with_drift_diffusion_and_a_delay():
    kernels = {"w": {"weight": "2 * exp(-(x - 0.7)^2 / 2) / sqrt(2 * pi)", "delay": 1.5}}
    equations = {"u'": "-u + 0.3 * grad(u, x) + 0.1 * laplacian(u) - conv(w, u)"}
    for row in dispersion({"domain": LINE, "kernels": kernels, "equations": equations}, wavenumbers="0:4:9"):
        k = row["wavenumber"]
        a, b = -1 + 0.3j * k - 0.1 * k * k, -2 * np.exp(-0.7j * k - k * k / 2)
        exact = max((a + lambertw(1.5 * b * np.exp(-1.5 * a), n) / 1.5 for n in range(-3, 4)), key=np.real)
        assert root(row) == pytest.approx(complex(exact.real, abs(exact.imag)), abs=1e-9)


def test_three_populations_with_axons_match_their_polynomial():
    """With an exponential kernel, W = (1 + s/v) / ((1 + s/v)^2 + k^2), and it diverges left of -v."""
    kernels = {"w": {"weight": "exp(-abs(x)) / 2", "delay": "abs(x) / 4"}}
    equations = {"a'": "-a - 9 * conv(w, c)", "b'": "-2 * b + a", "c'": "-c + 2 * b"}
    s = np.polynomial.Polynomial([0, 1])
    for row in dispersion({"domain": LINE, "kernels": kernels, "equations": equations}, wavenumbers="0:5:6"):
        polynomial = (s + 1) ** 2 * (s + 2) * ((1 + s / 4) ** 2 + row["wavenumber"] ** 2) + 18 * (1 + s / 4)
        assert root(row) == pytest.approx(
            max(polynomial.roots(), key=lambda z: (z.real.round(9), z.imag)), abs=1e-9
        )


def test_no_root_is_sought_where_the_transform_diverges():
    kernels = {"w": {"weight": "exp(-abs(x)) / 2", "delay": "abs(x) / 0.2"}}
    spec = load(
        {
            "domain": LINE,
            "kernels": kernels,
            "equations": {"u'": "-u + 0.01 * conv(w, u)"},
            "time": {"end": 1},
        }
    )
    result = analyse("dispersion", spec, {"wavenumbers": [3]})
    assert rows(result)[0]["growth"] is None
    assert any("no root with a growth above -0.1" in note for note in result.notes)


def test_a_scalar_variable_takes_part_at_wavenumber_zero_only():
    equations = {"u'": "-2 * u - 3 * g", "g'": "-0.1 * g + mean(u)"}
    found = dispersion({"domain": RING, "variables": {"g": []}, "equations": equations})
    assert root(found[0]) == pytest.approx(max(np.linalg.eigvals([[-2, -3], [1, -0.1]]), key=np.imag))
    assert [root(row) for row in found[1:]] == pytest.approx([-2] * 8)


def test_the_sheet_by_an_independent_hankel_transform():
    found = dispersion("sheet", wavenumbers=[0, 0.2 * np.pi, 9])
    assert root(found[1]) == pytest.approx(0.0521101 + 1.2301127j, abs=1e-7)
    for row in found:
        s = root(row)

        def integrand(r, s=s, k=row["wavenumber"]):
            return (8 * np.exp(-2 * r * r) - 8 / 2.25 * np.exp(-r * r / 4.5)) * r * j0(k * r) * np.exp(-s * r)

        transfer = quad(integrand, 0, 18, complex_func=True, limit=400)[0]
        assert root(row) + 1 == pytest.approx(0.6 * transfer, abs=1e-8)


def test_an_elongated_kernel_on_a_sheet():
    axis = {"range": [0, 20], "points": 8}
    kernels = {"w": "exp(-x^2 / 2 - 2 * y^2) / pi"}
    found = dispersion(
        {"domain": {"x": axis, "y": axis}, "kernels": kernels, "equations": {"u'": "-u + conv(w, u) / 2"}}
    )
    assert len(found) == 25
    for row in found:
        k = row["wavevector"]
        assert row["growth"] == pytest.approx(np.exp(-(k["x"] ** 2) / 2 - k["y"] ** 2 / 8) / 2 - 1, abs=1e-10)


def test_axons_on_a_sheet_that_cuts_the_kernel_off():
    axis = {"range": [0, 4], "points": 4}
    kernels = {"w": {"weight": "-exp(-hypot(x, y))", "delay": "hypot(x, y)"}}
    found = dispersion(
        {"domain": {"x": axis, "y": axis}, "kernels": kernels, "equations": {"u'": "-u + conv(w, u)"}}
    )
    nodes, weights = np.polynomial.legendre.leggauss(400)
    x, y = np.meshgrid(nodes + 1, nodes + 1)
    for row in found[:3]:
        k, s = row["wavevector"], root(row)
        values = np.exp(-(1 + s) * np.hypot(x, y)) * np.cos(k["x"] * x) * np.cos(k["y"] * y)
        assert s + 1 == pytest.approx(-4 * weights @ values @ weights, abs=1e-8)


def test_the_barber_pole_at_rest():
    found = dispersion("barber-pole", {"k": 0})
    growths = [row["growth"] for row in found]
    assert found[0]["values"]["p"] == pytest.approx(0.0339099345, rel=1e-8)
    assert (max(growths), min(growths)) == pytest.approx((-0.70614357, -59.08796195), rel=1e-7)


def test_a_grid_repeats_it():
    found = dispersion("delay", grid={"tau": [1, 2]}, workers=1)
    assert [(row["params"]["tau"], row["instability"]) for row in found] == [(1, "none"), (2, "hopf")]


@pytest.mark.parametrize(
    ("model", "options", "error", "words"),
    [
        ("barber-pole", {}, SpecError, "varies in space"),
        ({"equations": {"u'": "-u + sin(t)"}}, {}, SpecError, r"sin\(t\) depends on time"),
        ({"domain": RING, "equations": {"u'": "-peak(u)"}}, {}, SpecError, "peak"),
        ({"equations": {"u'": "1 + u^2"}}, {}, ComputationError, "no uniform steady state"),
        ({"equations": {"u'": "v - u", "v'": "u - v"}}, {}, UsageError, "not isolated"),
        ("delay", {"wavenumbers": "0:1:3"}, UsageError, "needs a model with an axis"),
        ("delay", {"flor": -1}, UsageError, "did you mean 'floor'"),
    ],
)
def test_refusals(model, options, error, words):
    with pytest.raises(error, match=words):
        dispersion(model, **options)


def test_a_conserved_quantity_is_pointed_out():
    spec = {
        "domain": {"x": {"range": [0, 6], "points": 8}},
        "equations": {"u'": "laplacian(u)"},
        "time": {"end": 1},
    }
    assert "continuum" in str(analyse("dispersion", spec, {}).notes)


def test_a_misspelt_grid_is_blamed_on_the_grid():
    with pytest.raises(SpecError, match=r"--grid: .*did you mean 'tau'"):
        analyse("dispersion", "delay", {"grid": "tua=1,2", "workers": 1})
