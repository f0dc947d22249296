"""Spots in the plane, against closed forms. For w = exp(-r² / σ²), with z = 2R² / σ²,

U(R) = π σ² (1 - exp(-z) I_0(z)) / 2,    and    ∮ w cos(ma) da = 2π exp(-z) I_m(z).
"""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import brentq, newton
from scipy.special import iv, ive, kv, lambertw
from scipy.stats import ncx2

from nfsim.analyze.shared.analysis import analyse
from nfsim.errors import UsageError
from nfsim.spec import load
from nfsim.store import rows

HAT = "exp(-r^2) - exp(-r^2 / 4) / 4"
PLAIN = {"u'": "-u + conv(w, H(u - theta))"}
ADAPTING = {"u'": "-u - beta * a + conv(w, H(u - theta))", "a'": "eps * (u - a)"}


def sheet(equations=PLAIN, kernels=HAT, half=8, points=64, **params):
    axis = {"range": [-half, half], "points": points}
    return {
        "params": {"theta": 0.4, **params},
        "domain": {"x": axis, "y": axis},
        "define": {"r": "hypot(x, y)"},
        "kernels": kernels if isinstance(kernels, dict) and "weight" not in kernels else {"w": kernels},
        "equations": equations,
        "time": {"end": 10, "dt": 0.1},
    }


def gaussian_edge(radius, sigma):
    return np.pi * sigma**2 * (1 - ive(0, 2 * radius**2 / sigma**2)) / 2


def hat_edge(radius):
    return gaussian_edge(radius, 1) - gaussian_edge(radius, 2) / 4


def hat_mode(mode, radius):
    return 2 * np.pi * (ive(mode, 2 * radius**2) - ive(mode, radius**2 / 2) / 4)


def ratio(mode, radius):
    return hat_mode(mode, radius) / hat_mode(1, radius)


def eigenvalues(found, mode):
    return [complex(row["growth"], row["frequency"]) for row in found if row["mode"] == mode]


@pytest.mark.parametrize(
    ("source", "radii", "narrow_growth", "modes", "span", "thetas"),
    [
        (
            "classics/planar-spot",
            [1.0375068800, 2.8144218378],
            0.6079572418,
            {0: -0.1594458659, 2: -0.1066204664, 3: -0.3139603182},
            "theta=0.06:0.2",
            {0: 0.1438782147, 2: 0.0941080418, 3: 0.0719712948},
        ),
        (
            sheet(),
            [0.5251649241, 1.4343733600],
            1.6801853452,
            {0: -0.2838046732, 2: -0.1573903642, 3: -0.5171009269},
            "theta=0.2:0.7",
            {0: 0.5408027722, 2: 0.3143443106, 3: 0.2257140655},
        ),
    ],
)
@pytest.mark.slow
def test_radii_modes_and_special_points(table, source, radii, narrow_growth, modes, span, thetas):
    narrow, wide = table("speeds", source)
    assert [narrow["radius"], wide["radius"]] == pytest.approx(radii, abs=1e-9)
    assert [(row["kind"], row["stable"], row["mode"]) for row in (narrow, wide)] == [
        ("spot", False, 0),
        ("spot", True, 2),
    ]
    assert [narrow["growth"], wide["growth"]] == pytest.approx([narrow_growth, modes[2]], abs=1e-9)
    found = table("spectrum", source, radius=radii[1], count=4)
    assert {row["mode"]: row["growth"] for row in found} == pytest.approx({1: 0, **modes}, abs=1e-9)
    assert [row["mode"] for row in found if row["translation"]] == [1]
    special = table("bifurcations", source, vary=span, starts=2, step=0.2)
    assert {row["mode"]: row["params"]["theta"] for row in special} == pytest.approx(thetas, abs=1e-9)
    assert {row["mode"]: row["type"] for row in special} == {0: "fold", 2: "branch", 3: "branch"}


@settings(max_examples=12, deadline=None, derandomize=True)
@given(radius=st.floats(0.05, 2), beta=st.floats(0.05, 3), eps=st.floats(0.02, 3))
def test_adaptation_has_two_eigenvalues_a_mode(table, radius, beta, eps):
    spec = sheet(ADAPTING, theta=float(hat_edge(radius) / (1 + beta)), beta=beta, eps=eps)
    found = table("spectrum", spec, radius=radius, count=3)
    for mode in range(3):
        loop = (1 + beta) * ratio(mode, radius)
        roots = np.roots([1, 1 + eps - loop, eps * (1 + beta - loop)])
        expected = sorted((s for s in roots if s.imag >= 0), key=lambda s: -s.real)
        assert eigenvalues(found, mode) == pytest.approx(expected, rel=1e-7, abs=1e-7)


def test_a_spot_drifts_when_adaptation_is_stronger_than_it_is_fast(table):
    spec = sheet(ADAPTING, theta=0.33, beta=0.1, eps=0.2)
    curve = table(
        "bifurcations", spec, vary="beta=0.05:0.35", then="eps=0.1:0.3", radius=1.5, starts=1, step=0.3
    )
    assert {(row["type"], row["mode"]) for row in curve} == {("branch", 1)}
    beta, eps = (np.array([row["params"][name] for row in curve]) for name in ("beta", "eps"))
    assert beta == pytest.approx(eps, abs=1e-8)
    assert (eps.min(), eps.max()) == pytest.approx((0.1, 0.3))


@pytest.mark.parametrize("place", ["r^2", "((x - 1.3)^2 + (y + 0.4)^2)"])
def test_a_spot_on_an_input_breathes(table, place):
    beta, eps, theta = 1.0, 0.1, 0.5
    equations = ADAPTING | {"u'": ADAPTING["u'"] + f" + A * exp(-{place} / 2)"}
    spec = sheet(equations, "exp(-r^2) / pi", theta=theta, beta=beta, eps=eps, A=2)

    def amplitude(radius):
        return ((1 + beta) * theta - gaussian_edge(radius, 1) / np.pi) * np.exp(radius**2 / 2)

    def trace(radius):
        steepness = 2 * ive(1, 2 * radius**2) + amplitude(radius) * np.exp(-(radius**2) / 2)
        return (1 + beta) * 2 * ive(0, 2 * radius**2) / steepness - 1 - eps

    radius = brentq(trace, 0.3, 2)
    found = table("bifurcations", spec, vary="A=1.1:3", starts=1, step=0.3)
    (hopf,) = [row for row in found if row["mode"] == 0]
    assert hopf["type"] == "hopf"
    assert [hopf["params"]["A"], hopf["radius"], hopf["frequency"]] == pytest.approx(
        [amplitude(radius), radius, np.sqrt(eps * (beta - eps))], abs=1e-8
    )


@pytest.mark.parametrize(
    ("equations", "kernel"),
    [
        (PLAIN, {"weight": HAT, "delay": 1.5}),
        ({"u'": "-u + conv(w, delay(H(u - theta), 1.5))"}, HAT),
    ],
)
def test_a_constant_delay_gives_lamberts_function(table, equations, kernel):
    radius = 1.4343733600
    found = table("spectrum", sheet(equations, kernel), radius=radius, count=4, floor=-0.85)
    for mode in range(4):
        branches = lambertw(1.5 * np.exp(1.5) * ratio(mode, radius), np.arange(5)) / 1.5 - 1
        assert eigenvalues(found, mode) == pytest.approx(branches[branches.real > -0.85], abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("spread", [False, True])
def test_axonal_delays_against_quadrature(table, spread):
    radius, slowness = 1.4343733600, (2.0, 3.0) if spread else (2.5, 2.5)
    kernel = {"weight": HAT, "delay": "q * r", "over": {"q": {"range": list(slowness)}}}
    found = table("spectrum", sheet(PLAIN, kernel), radius=radius, count=4)

    def characteristic(s, mode):
        def integrand(a):
            d = 2 * radius * np.sin(a / 2)
            mean = np.exp(-2.5 * s * d) * np.sinc(0.5j * s * d * np.ptp(slowness) / np.pi)
            return (np.exp(-(d**2)) - np.exp(-(d**2) / 4) / 4) * mean * np.cos(mode * a)

        return 2 * quad(integrand, 0, np.pi, complex_func=True, epsabs=1e-12)[0] / hat_mode(1, radius) - 1 - s

    assert any(row["frequency"] for row in found)
    for mode in range(4):
        # Every zero that Newton's method reaches from a grid of starts is listed, and no other.
        listed = eigenvalues(found, mode)
        assert [abs(characteristic(s, mode)) for s in listed] == pytest.approx([0] * len(listed), abs=1e-8)
        for start in -0.2 + 1j * np.arange(0.01, 3, 0.6):
            zero, outcome = newton(
                characteristic, start, args=(mode,), full_output=True, disp=False, maxiter=12
            )
            is_zero = outcome.converged and abs(characteristic(zero, mode)) < 1e-6
            if is_zero and zero.real > min(row["growth"] for row in found):
                assert min(abs(np.array(listed) - complex(zero.real, abs(zero.imag)))) < 1e-6


@pytest.mark.parametrize(
    "equations",
    [
        {"a'": "-a + H(conv(w, a) - theta)"},
        {"a'": "-a + 1 - H(theta - conv(w, a))"},
        {"u'": "-u + conv(w, where(u < theta, 0, 1))"},
        {"u'": "-u - conv(w, H(-u - theta))"},
        {"u'": "-u + 0.3 + conv(w, H(u - 0.3 - theta))"},
    ],
)
def test_the_same_model_in_other_forms(table, equations):
    found = table("speeds", sheet(equations))
    assert [row["radius"] for row in found] == pytest.approx([0.5251649241, 1.4343733600], abs=1e-9)
    assert [row["growth"] for row in found] == pytest.approx([1.6801853452, -0.1573903642], abs=1e-8)


def test_a_second_order_synapse(table):
    found = table("spectrum", sheet({"u''": "-2 * u' - u + conv(w, H(u - theta))"}), radius=1.4, count=3)
    for mode in range(3):
        root = np.sqrt(ratio(mode, 1.4343733600))
        assert eigenvalues(found, mode) == pytest.approx([root - 1, -root - 1], abs=1e-8)


def test_in_seconds_metres_and_microvolts(table):
    equations = {"u'": "(-u + conv(w, H(u - theta))) / 0.002"}
    kernel = "100 * (exp(-(r / 1e-4)^2) - exp(-(r / 2e-4)^2) / 4)"
    spec = sheet(equations, kernel, half=8e-4, theta=0.4e-6) | {"time": {"end": 0.02}}
    _, wide = table("speeds", spec)
    radius = 1.4343733600
    peak = np.pi * (np.exp(-(radius**2) / 4) - np.exp(-(radius**2)))
    expected = [1e-4 * radius, -0.1573903642 / 0.002, 1e-6 * peak]
    assert [wide["radius"], wide["growth"], wide["peak"]] == pytest.approx(expected, rel=1e-8, abs=0)
    (zero,) = table("spectrum", spec, radius=1.3e-4, count=1)[1:]
    assert zero["growth"] == pytest.approx(-0.2838046732 / 0.002, rel=1e-8)


def test_a_kernel_that_is_infinite_at_zero(table):
    radius = 1.2
    edge = sum(
        size * 2 * np.pi * radius * iv(1, p * radius) * kv(0, p * radius) / p
        for size, p in [(1, 2), (-0.3, 1)]
    )
    integrals = [
        iv(m, 2 * radius) * kv(m, 2 * radius) - 0.3 * iv(m, radius) * kv(m, radius) for m in range(6)
    ]
    spec = sheet(PLAIN, "besselk(0, 2 * r) - 0.3 * besselk(0, r)", theta=float(edge))
    found = table("spectrum", spec, radius=radius, count=6)
    expected = dict(enumerate(np.array(integrals) / integrals[1] - 1))
    assert {row["mode"]: row["growth"] for row in found} == pytest.approx(expected, abs=1e-8)


def test_a_kernel_that_jumps(table):
    """Two discs overlap in a lens, and the top hat reaches along the edge to the angle 2 asin(1 / 2R)."""
    radius = 1.5
    angle = 2 * np.arcsin(1 / (2 * radius))
    lens = np.arccos(1 / (2 * radius)) + radius**2 * (angle - np.sin(angle))
    (spot,) = table("speeds", sheet(PLAIN, "H(1 - r)", theta=float(lens)))
    assert [spot["radius"], spot["growth"]] == pytest.approx([radius, angle / np.sin(angle) - 1], abs=1e-9)


@pytest.mark.parametrize("pool", [False, True])
def test_global_inhibition(table, pool):
    radius, g = 1.5, 0.05
    equations = {"u'": "-u + conv(w, H(u - theta)) - g * integral(H(u - theta))"}
    if pool:
        equations = {"u'": "-u + conv(w, H(u - theta)) - g * v", "v'": "(integral(H(u - theta)) - v) / 3"}
    spec = sheet(equations, "exp(-r^2)", g=g, theta=float(gaussian_edge(radius, 1) - g * np.pi * radius**2))
    found = table("spectrum", spec | ({"variables": {"v": []}} if pool else {}), radius=radius, count=3)
    excited, inhibited = np.array([ive(0, 2 * radius**2), g]) / ive(1, 2 * radius**2)
    lag = [3, 1] if pool else [1]
    roots = np.roots(np.polyadd(np.polymul([1, 1 - excited], lag), [inhibited]))
    assert eigenvalues(found, 0) == pytest.approx([s for s in roots if s.imag >= 0], abs=1e-8)


def test_excitatory_and_inhibitory_layers(table):
    radii, tau = np.array([1.5, 1.1]), 2.0
    weights, sigmas = np.array([[1, -0.5], [0.8, -0.1]]), np.array([1.0, 1.5])
    r, source = radii[:, None], radii
    over_discs = np.pi * sigmas**2 * ncx2.cdf(2 * source**2 / sigmas**2, 2, 2 * r**2 / sigmas**2)
    theta, kappa = (weights * over_discs).sum(axis=1).tolist()
    equations = {
        "u'": "-u + conv(e, H(u - theta)) - 0.5 * conv(i, H(v - kappa))",
        "v'": f"(-v + 0.8 * conv(e, H(u - theta)) - 0.1 * conv(i, H(v - kappa))) / {tau}",
    }
    spec = sheet(equations, {"e": "exp(-r^2)", "i": "exp(-(r / 1.5)^2)"}, theta=theta, kappa=kappa)
    assert pytest.approx(radii, abs=1e-9) in [
        [row["radius"], row["radius_2"]] for row in table("speeds", spec)
    ]

    def circle(mode):
        bessel = ive(mode, 2 * r * source / sigmas**2) * np.exp(-((r - source) ** 2) / sigmas**2)
        return 2 * np.pi * weights * source * bessel

    found = table("spectrum", spec, radius=1.5, count=3)
    for mode in range(3):
        matrix = (circle(mode) / circle(1).sum(axis=1) - np.eye(2)) / [[1], [tau]]
        expected = sorted((s for s in np.linalg.eigvals(matrix) if s.imag >= 0), key=lambda s: -s.real)
        assert eigenvalues(found, mode) == pytest.approx(expected, abs=1e-8)


def test_the_two_spots_beside_a_fold_are_parted(table):
    assert len(table("speeds", sheet(theta=0.54080277), stability=False)) == 2
    assert not table("speeds", sheet(theta=0.54080278))


def test_a_root_with_a_dimple_below_threshold_is_no_spot(table):
    radius = 4.5
    assert np.pi * (np.exp(-(radius**2) / 4) - np.exp(-(radius**2))) < hat_edge(radius)
    assert [row["radius"] < 1 for row in table("speeds", sheet(theta=float(hat_edge(radius))))] == [True]


def test_the_unstable_mode_of_a_wide_spot_is_found_however_high(table):
    radius = 40.0
    theta = float(gaussian_edge(radius, 1) - 0.2 * gaussian_edge(radius, 2))
    spot = table("speeds", sheet(PLAIN, "exp(-r^2) - 0.2 * exp(-r^2 / 4)", half=100, theta=theta))[-1]
    integrals = ive(np.arange(200), 2 * radius**2) - 0.2 * ive(np.arange(200), radius**2 / 2)
    assert spot["mode"] == integrals.argmax() > 16
    assert spot["growth"] == pytest.approx(integrals.max() / integrals[1] - 1, abs=1e-9)


@pytest.mark.parametrize(("half", "codes"), [(8, []), (2.5, ["wide-spot"])])
def test_a_spot_that_feels_a_periodic_axis_is_warned_of(half, codes):
    result = analyse("speeds", load(sheet(half=half)), {})
    assert [warning.code for warning in result.warnings] == codes
    assert rows(result)[-1]["radius"] == pytest.approx(1.4343733600, abs=1e-9)


@pytest.mark.parametrize(("half", "codes"), [(1.5, []), (1.4, ["wide-spot"])])
def test_a_spot_that_overhangs_an_open_sheet_is_warned_of(half, codes):
    spec = load(sheet(), {"domain.x.range": [-half, half], "domain.x.boundary": "open"})
    assert [warning.code for warning in analyse("speeds", spec, {}).warnings] == codes


def test_an_input_far_narrower_than_a_cell_holds_a_spot_of_its_own(table):
    found = table("speeds", sheet({"u'": PLAIN["u'"] + " + 2 * exp(-(r / 1e-4)^2)"}))
    assert found[0]["radius"] == pytest.approx(1e-4 * np.sqrt(np.log(2 / 0.4)), rel=1e-6)
    assert [row["stable"] for row in found] == [True, False, True]


def test_a_thin_ring_of_input_is_no_jump(table):
    found = table("speeds", sheet({"u'": PLAIN["u'"] + " + 0.1 * exp(-((r - 5) / 0.01)^2)"}))
    assert found[-1]["radius"] == pytest.approx(1.4343733600, abs=1e-9)


@pytest.mark.parametrize(
    ("equations", "kernel", "words"),
    [
        (PLAIN, "exp(-x^2 - 1.01 * y^2)", "weight of the kernel w depends on the direction"),
        (PLAIN, {"weight": HAT, "delay": "abs(x)"}, "delay of the kernel w depends on the direction"),
        (PLAIN, "exp(-r) / r", "singular"),
        ({"u'": "-u + conv(w, sigmoid(u))"}, HAT, r"sigmoid\(u\).*--of steady"),
        ({"u'": "-u + conv(w, H(u - theta)) + laplacian(u)"}, HAT, "derivative in space"),
        ({"u'": "-u + conv(w, q * H(u - theta))", "q'": "1 - q"}, HAT, "multiplies the state by a step"),
        ({"u'": "-u - a + conv(w, H(u - theta))", "a'": "H(u - theta) - a"}, HAT, "would jump at the edge"),
        ({"u'": "-u + conv(w, H(u - theta)) + exp(-x^2)"}, HAT, "not only on the distance"),
        ({"u'": "-u + conv(w, H(u - theta)) + H(1 - r)"}, HAT, "jumps"),
        ({"u'": "-u + conv(w, H(u - theta)) + exp(-r^2) + exp(-(x - 1)^2 - y^2)"}, HAT, "another centre"),
        ({"u'": "-u + conv(w, H(u - theta)) + sin(t)"}, HAT, "depends on time"),
        ({"u'": "conv(w, H(u - theta))"}, HAT, "does not decay"),
    ],
)
def test_what_is_outside_the_class_is_refused(table, equations, kernel, words):
    with pytest.raises(UsageError, match=words):
        table("speeds", sheet(equations, kernel))


@pytest.mark.parametrize(
    ("analysis", "source", "options", "words"),
    [
        ("spectrum", "pulse", {"radius": 1}, "two axes"),
        ("spectrum", sheet(), {"speed": 1}, "at rest"),
        ("spectrum", sheet(), {"radius": 1, "count": 10**6}, "at most"),
        ("speeds", sheet(), {"bumps": 2}, "one axis"),
        ("speeds", sheet(), {"kind": "front"}, "one axis"),
        ("bifurcations", sheet(), {"vary": "theta=0.3:0.5", "speed": 1}, "at rest"),
    ],
)
def test_bad_requests(table, analysis, source, options, words):
    with pytest.raises(UsageError, match=words):
        table(analysis, source, **options)


def test_a_narrow_spot_with_countless_unstable_eigenvalues_is_unstable(table):
    (spot,) = table("speeds", sheet(PLAIN, {"weight": HAT, "delay": 2}, theta=0.001))
    growth = lambertw(2 * np.exp(2) * ratio(0, spot["radius"])).real / 2 - 1
    assert (spot["stable"], spot["mode"], spot["growth"]) == (False, 0, pytest.approx(growth, abs=1e-8))


def test_a_spot_leaves_an_input_exactly_where_that_changes_sign(table):
    spec = sheet({"u'": "-u + conv(w, H(u - theta)) + A * exp(-wrap(x - 7, 16)^2 - y^2)"}, A=0)
    (point,) = table("bifurcations", spec, vary="A=-0.01:0.02", radius=1.4, starts=1, step=0.5)
    assert (point["mode"], point["params"]["A"]) == (1, pytest.approx(0, abs=1e-11))
