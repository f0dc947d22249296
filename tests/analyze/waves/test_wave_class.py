"""The solver reads a model's structure, however it is written, and refuses what is outside its class."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

from nfsim.errors import SpecError, UsageError

PULSES = [(0.2282282124694, 1.745524879466, 0.8754180103432), (1.030045435866, 9.342632848279, None)]


@pytest.mark.parametrize(
    ("equations", "rest"),
    [
        (
            {"E'": "(1 - E - 5 * E * H(gamma - 0.2)) / 20", "gamma'": "conv(w, H(gamma - 0.2) * E) - gamma"},
            {},
        ),
        ({"u'": "-u + 70 * conv(w, q * H(u - 14)) / 3", "q'": "0.15 - q / 20 - q * H(2 * u - 28) / 4"}, {}),
        (
            {"u'": "-u + drive", "q'": "loss(q)"},
            {"define": {"r": "q * H(u - 0.2)", "drive": "conv(w, r)", "loss(z)": "(1 - z - 5 * r) / 20"}},
        ),
        ({"u'": "-u + conv(w, (1 - d) * H(u - 0.2))", "d'": "(5 * (1 - d) * H(u - 0.2) - d) / 20"}, {}),
        ({"u'": "-u - conv(w, q * H(-u - 0.2))", "q'": "(1 - q - 5 * q * (1 - H(u + 0.2))) / 20"}, {}),
        ({"u'": "3 - u + conv(w, where(u > 3.2, q, 0))", "q'": "where(u < 3.2, 1 - q, 1 - 6 * q) / 20"}, {}),
        ({"a'": "-a + q * f", "q'": "(1 - q - 5 * q * f) / 20"}, {"define": {"f": "H(conv(w, a) - 0.2)"}}),
    ],
    ids=["renamed", "rescaled", "defined", "complement", "negated", "where", "activity form"],
)
def test_one_model_in_many_spellings(table, line, equations, rest):
    rows = table("speeds", line(equations, **rest), range="0:3", profiles=False)
    assert [(r["speed"], r["width"], r["growth"]) for r in rows] == [
        approx(wave, abs=1e-9) for wave in PULSES
    ]


def test_a_delay_may_stand_in_the_kernel_or_around_any_part(table):
    ways = {
        "kernels.wc.delay": None,
        "equations.u1'": "-u1 + conv(w, f(u1)) + delay(conv(wc, f(u2)), tau)",
        "equations.u2'": "-u2 + conv(w, f(u2)) + conv(wc, delay(f(delay(u1, 4)), tau - 4))",
    }
    row = table("speeds", "ring", ways, range="0.5:0.6", starts=0, profiles=False)[0]
    assert (row["speed"], row["growth"]) == approx((0.5307324799118, -0.003694280148496), abs=1e-11)


def test_global_inhibition_on_a_ring_is_a_flat_kernel(table):
    def ring(equation, weight):
        domain = {"x": {"range": ["-pi", "pi"], "points": 64}}
        return {"domain": domain, "kernels": {"w": weight}, "equations": {"u'": equation}, "time": {"end": 1}}

    one = table("speeds", ring("-u + conv(w, H(u - 0.3)) - mean(H(u - 0.3))", "cos(x)"))
    other = table("speeds", ring("-u + conv(w, H(u - 0.3))", "cos(x) - 1 / (2 * pi)"))
    assert len(one) == 2 and one == [approx(row) for row in other]
    assert np.sin(one[0]["width"]) - one[0]["width"] / (2 * np.pi) == approx(0.3)


def test_an_uneven_kernel_drives_bumps_one_way(table):
    spec = {
        "domain": {"x": {"range": ["-pi", "pi"], "points": 64}},
        "kernels": {"w": "cos(x + 0.4)"},
        "equations": {"u'": "-u + conv(w, H(u - 0.5))"},
        "time": {"end": 1},
    }
    narrow = np.arcsin(0.5 / np.cos(0.4))
    expected = [approx((-np.tan(0.4), width)) for width in (np.pi - narrow, narrow)]
    assert [(r["speed"], r["width"]) for r in table("speeds", spec)] == expected


def test_adaptation_sets_a_bump_moving(table):
    """With strength b and rate r, c^2 = r (b - r), and the bump at rest has the eigenvalue b - r."""
    spec = {
        "domain": {"x": {"range": ["-pi", "pi"], "points": 64}},
        "kernels": {"w": "cos(x)"},
        "equations": {"u'": "-u - 0.5 * a + conv(w, H(u - 0.3))", "a'": "0.1 * (u - a)"},
        "time": {"end": 1},
    }
    rest, moving = (r for r in table("speeds", spec, range="0:5") if r["width"] > 2)
    assert (rest["speed"], rest["growth"]) == approx((0, 0.4), abs=1e-10)
    assert (moving["speed"], np.sin(moving["width"]), moving["stable"]) == (approx(0.2), approx(0.33), True)


@pytest.mark.parametrize("spread", [0, 1])
def test_delayed_inhibition_on_the_spot_ends_a_pulse(table, line, spread):
    """The back of the pulse, at -width, has felt the inhibition for the time width / speed - delay."""
    kernels = {
        "w": "exp(-abs(x)) / 2",
        "d": {"along": [], "delay": "s", "over": {"s": {"range": [4 - spread, 4 + spread]}}},
    }
    spec = line({"u'": "-u + conv(w, H(u - 0.2)) - 0.9 * conv(d, H(u - 0.2))"}, kernels)
    row = table("speeds", spec, range="1:2", kind="pulse", profiles=False)[-1]
    c, width = row["speed"], row["width"]
    assert (1 - np.exp(-width)) / (2 * (1 + c)) == approx(0.2, abs=1e-11)
    delays = 4 + spread * (np.arange(20_000) + 0.5 - 10_000) / 10_000
    inhibition = 0.9 * np.mean(1 - np.exp(-np.maximum(width / c - delays, 0)))

    def excitation(s):
        x = c * s - width
        return (
            np.exp(-s)
            * (np.sign(x + width) * (1 - np.exp(-abs(x + width))) - np.sign(x) * (1 - np.exp(-abs(x))))
            / 2
        )

    assert quad(excitation, 0, 40, points=[width / c])[0] - inhibition == approx(0.2, abs=1e-8)
    assert row["stable"] is not None


def test_a_front_between_two_rival_layers(table, line):
    rivals = {"u'": "-u + conv(w, f(u) - f(v)) + 0.6", "v'": "-v + conv(w, f(v) - f(u)) + 0.6"}
    rows = table("speeds", line(rivals, define={"f(u)": "H(u - 0.3)"}), kind="front", profiles=False)
    (row,) = [r for r in rows if r["offset"] is not None]
    assert (row["speed"], row["offset"], row["stable"]) == (0, approx(np.log(0.4)), True)


@pytest.mark.parametrize(
    ("equations", "words"),
    [
        ({"u'": "-u + conv(w, sigmoid(u) + H(u))"}, r"sigmoid\(u\) is neither linear"),
        ({"u'": "-u^3 + conv(w, H(u - 0.2))"}, r"u\^3"),
        ({"u'": "-u + conv(w, H(u - 0.2)) + laplacian(u)"}, r"laplacian\(u\) is a derivative"),
        ({"u'": "-u + (1 - u) * conv(w, H(u - 0.2))"}, "multiplies a convolution"),
        (
            {"u'": "-u + conv(w, u * H(u - 0.2))"},
            "u receives a convolution or delay, and is itself convolved",
        ),
        ({"u'": "-u - u * H(u - 0.2) + conv(w, H(u - 0.2))"}, "multiplied by a step"),
        ({"u'": "-delay(u, 1) + conv(w, H(u - 0.2))"}, "is itself delayed"),
        ({"u'": "-u + cos(x) * conv(w, H(u - 0.2))"}, "depends on place or time"),
        ({"u'": "u + conv(w, H(u - 0.2))"}, "u does not decay"),
        ({"u'": "-u + H(u - 0.2)"}, "no convolution"),
    ],
)
def test_a_refusal_names_the_term_and_what_would_work(table, line, equations, words):
    with pytest.raises(SpecError, match=words) as refusal:
        table("speeds", line(equations))
    assert "nfsim run" in str(refusal.value)


def test_an_input_at_rest_pins_waves_unless_it_is_uniform(table, line):
    spec = line({"u'": "-u + conv(w, H(u - 0.3)) + I"}, inputs={"I": "0.05 + A * exp(-x^2)"}, params={"A": 0})
    assert table("speeds", spec, kind="front")[0]["speed"] == approx(1)
    assert table("speeds", spec, {"A": 0.1}, kind="front") == []


@pytest.mark.parametrize("other", [{"noise": "white"}, "cos(t)", {"profile": 1, "impulse": {"period": 1}}])
def test_every_analysis_keeps_the_steady_part_of_an_input_that_holds_another(table, line, other):
    spec = line({"u'": "-u + conv(w, H(u - 0.3)) + I"}, inputs={"J": other, "I": "0.05 + 0.01 * J"})
    assert table("speeds", spec, kind="front")[0]["speed"] == approx(1)
    assert table("dispersion", spec, wavenumbers=[0])[0]["values"]["u"] == approx(0.05)


@pytest.mark.parametrize(
    ("analysis", "source", "settings", "options", "words"),
    [
        ("speeds", "sheet", {}, {}, "tanh.*finds spots.*--of steady"),
        ("speeds", "ring", {}, {"kind": "puls"}, "did you mean 'pulse'"),
        ("speeds", "ring", {}, {"range": "0:1e6"}, "narrow --range"),
        ("speeds", "ring", {}, {"resolution": 0}, "positive"),
        ("spectrum", "ring", {}, {"width": 3}, "--speed"),
        ("spectrum", "pulse", {}, {"speed": 1, "growth": "-1:0", "frequency": 1}, "only right of -0.045"),
        ("response", "pulse", {}, {"input": "tap"}, "--speed"),
        ("response", "pulse", {}, {"speed": 1, "input": "bax"}, "not an input.*box"),
        ("entrainment", "ring", {}, {"solve": "c=0:1"}, "give it an amplitude"),
        ("entrainment", "ring", {"I0": 1, "measure.stimulus_speed": "2 * c"}, {}, "does not move steadily"),
        ("entrainment", "ring", {}, {"solve": "c=0:1", "grid": "c=1,2"}, "both"),
    ],
)
def test_bad_requests(table, analysis, source, settings, options, words):
    with pytest.raises(UsageError, match=words):
        table(analysis, source, settings, **options)


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("H(t - 5.1) * H(5.2 - t)", "depends on place or time"),
        ("H(t - 70)", "depends on place or time"),
        ("H(x - 30)", "jumps and is at rest"),
        ("H(0.001 - abs(x - 0.01))", "points that resolve it"),
    ],
)
def test_a_term_that_is_brief_late_far_or_narrow_is_not_overlooked(table, line, term, words):
    spec = line({"u'": f"-u + conv(w, H(u - 0.25)) + A * {term}"}, params={"A": 0})
    assert table("speeds", spec, kind="front")[0]["speed"] == approx(1)
    with pytest.raises(SpecError, match=words):
        table("speeds", spec, {"A": 0.1})


def test_a_stimulus_may_begin_beyond_the_grid(table, line):
    """At speed 1 the front's own field is 1/4, and the step adds (1 - exp(-lag)) / 10."""
    inputs, measure = {"I": "0.1 * H(t - x - 100)"}, {"stimulus_speed": 1}
    spec = line({"u'": "-u + conv(w, H(u - 0.3)) + I"}, inputs=inputs, measure=measure)
    (row,) = table("entrainment", spec, kind="front")
    assert row["edge"] == approx(-100 - np.log(2))


@pytest.mark.parametrize(("core", "inhibition", "threshold"), [(0.01, 0.3, 0.8), (0.002, 2, 0.2)])
def test_a_kernel_of_two_scales_has_a_bump_on_each(table, line, core, inhibition, threshold):
    kernel = f"exp(-abs(x) / {core}) / {core} - {inhibition} * exp(-abs(x) / 20) / 20"
    rows = table("speeds", line({"u'": f"-u + conv(w, H(u - {threshold}))"}, kernel), kind="pulse")
    assert [row["stable"] for row in rows] == [True, False]
    for width in (row["width"] for row in rows):
        assert inhibition * np.expm1(-width / 20) - np.expm1(-width / core) == approx(threshold)


def test_a_plateau_on_the_threshold_is_no_wave(table, line):
    """An interval of width 0.3 raises the field to 0.3 well beyond its ends, at rest or moving slowly."""
    spec = line({"u'": "-u + conv(w, H(u - 0.3))"}, "2 * H(1 - abs(x)) - H(3 - abs(x))")
    (row,) = table("speeds", spec, kind="pulse")
    assert (row["speed"], row["width"], row["stable"]) == (0, approx(1.7), True)


def test_a_very_fast_variable_does_not_hide_a_front(table, line):
    equations = {"u'": "1e5 * (v - u)", "v'": "-v + conv(w, H(u - 0.25))"}
    (row,) = table("speeds", line(equations), kind="front")
    assert row["speed"] == approx(1, abs=1e-4)


def boxed(line, equation="-u + conv(w, H(u - 0.6)) + I"):
    inputs = {"I": "0.8 * H(1 - abs(x - c * t))"}
    return line({"u'": equation}, inputs=inputs, params={"c": 0}, measure={"stimulus_speed": "c"})


@pytest.mark.parametrize("c", [0.001, 0.01, -0.01])
def test_a_slow_box_carries_a_bump_on_its_two_ends(table, line, c):
    """The bump's own field at its edges is that of one at rest; the box's changes as exp(-lag / c)."""
    (row,) = table("entrainment", boxed(line), {"c": c}, kind="pulse")
    share = (0.6 - (1 - np.exp(-2)) / 2) / 0.8
    assert row["stable"] and row["width"] - 2 == approx(abs(c) * np.log((1 - share) / share), rel=0.02)


def test_a_box_that_slows_to_rest_does_not_lose_its_bump(table, line):
    assert table("entrainment", boxed(line), solve="c=0:0.2", scan=2, kind="pulse") == []


@pytest.mark.parametrize(
    ("equation", "c", "words"),
    [("-u + conv(w, H(u - 0.6)) + I", 0, "at rest"), ("-u + H(conv(w, u) + I - 0.6)", 0.1, "inside a step")],
)
def test_a_jump_on_which_an_edge_can_sit_is_refused(table, line, equation, c, words):
    with pytest.raises(SpecError, match=f"{words}.*--simulate"):
        table("entrainment", boxed(line, equation), {"c": c})
