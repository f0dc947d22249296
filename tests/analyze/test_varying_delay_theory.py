"""Steady states and orbits of models whose delays vary, against closed forms and runs."""

import numpy as np
import pytest
from scipy.special import lambertw

from nfsim import store
from nfsim.analyze.shared.analysis import analyse
from nfsim.errors import ComputationError, SpecError
from nfsim.runner import simulate
from nfsim.spec import load

HOPF, FREQUENCY = 4.273669662, 2.39113638
#: In units of time T and of size S.
TWO_DELAYS = {
    "params": {"k": 4.2, "T": 1, "S": 1},
    "define": {"past(a)": "delay(x, T * (a + x / S), 9 * T)"},
    "equations": {"x'": "(-4.75 * x - k * past(1.3) - 2.3 * past(6)) / T"},
    "time": {"end": "300 * T"},
}
#: The state is x = c, where the delay is 1 + c.
SHIFTED = {
    "params": {"a": 1, "c": 0.5, "b": 0},
    "equations": {"x'": "-a * (delay(x, 1 + x + b * (x - c)^2, 3) - c)"},
    "time": {"end": 1},
}
#: With A, the steady state is a pattern.
RING = {
    "params": {"J": 2, "A": 0},
    "domain": {"x": {"range": ["-pi", "pi"], "points": 16, "boundary": "periodic"}},
    "variables": {"z": []},
    "kernels": {"w": {"weight": "-(1 + 0.6 * cos(x)) / (2 * pi)"}},
    "equations": {
        "u'": "-u + J * delay(conv(w, tanh(u)), 1 + 2 * mean(u) + delay(z, 0.5), 4) + 0.5 + A * cos(x)",
        "z'": "-z + mean(u^2)",
    },
    "initial": {"u": 0.1},
    "time": {"end": 1},
}
FLASHED = {
    "inputs": {"F": {"flash": {"start": 0.4, "period": 3, "duration": 1}, "profile": 1}},
    "equations": {"x'": "-x - delay(x, 1 + 0.5 * tanh(x), 2) + F"},
    "time": {"end": 150},
}


def rows(source, changes, analysis, **options):
    return store.rows(analyse(analysis, load(source, changes), options))


@pytest.mark.parametrize(("time", "size"), [(1, 1), (1e-3, 1e4), (1e3, 1e-5)])
def test_the_hopf_point_of_two_delays_in_any_units(time, size):
    (row,) = rows(TWO_DELAYS, {"T": time, "S": size}, "bifurcations", vary="k=4:4.5", starts=2)
    assert (row["params"]["k"], row["frequency"] * time) == pytest.approx((HOPF, FREQUENCY), abs=2e-9 * HOPF)
    assert row["cubic"] * time * size**2 == pytest.approx(-1.4621949, rel=1e-6)


@pytest.mark.parametrize("analysis", ["spectrum", "dispersion"])
def test_the_delay_is_frozen_at_the_state(analysis):
    row = rows(SHIFTED, {}, analysis)[0]
    assert complex(row["growth"], row["frequency"]) == pytest.approx(lambertw(-1.5) / 1.5, abs=1e-9)


@pytest.mark.parametrize("analysis", ["spectrum", "dispersion"])
@pytest.mark.parametrize("c", [2.5, -1.5])
def test_a_state_whose_delay_is_out_of_range_is_no_solution(analysis, c):
    with pytest.raises(ComputationError, match=r"the delay of delay\(x, .* leaves \[0, 3\]"):
        rows(SHIFTED, {"c": c}, analysis)


def test_a_branch_ends_where_the_delay_leaves_its_range():
    result = analyse("bifurcations", load(SHIFTED), {"vary": "c=-2:4"})
    (row,) = store.rows(result)
    assert row["params"]["c"] == pytest.approx(np.pi / 2 - 1, abs=1e-9)
    reached = result.groups["branches"]["params.c"].values
    assert -1 - 1e-8 <= reached.min() < -0.9 and 1.9 < reached.max() <= 2 + 1e-8


@pytest.mark.slow
def test_a_hopf_curve_in_two_parameters():
    found = rows(SHIFTED, {}, "bifurcations", vary="a=0.3:3", then="c=0:3")
    a, c = np.array([[row["params"][name] for row in found] for name in "ac"])
    assert a * (1 + c) == pytest.approx(np.pi / 2, abs=1e-7)
    assert c.min() == 0 and 1.9 < c.max() <= 2 + 1e-8


@pytest.mark.parametrize(("sigma", "is_linear"), [(1e-3, True), (0.3, False)])
def test_the_power_spectrum_has_the_frozen_delay_while_that_hardly_varies(sigma, is_linear):
    equation = f"-0.8 * (delay(x, 1 + x, 3) - 0.5) + {sigma} * xi"
    spec = {
        "inputs": {"xi": {"noise": "white"}},
        "equations": {"x'": equation},
        "time": {"end": 1, "dt": 0.1},
    }
    result = analyse("power", load(spec), {})
    f, power = (np.array([row[name] for row in store.rows(result)]) for name in ("f", "power"))
    s = 2j * np.pi * f
    assert power == pytest.approx(2 * sigma**2 / np.abs(s + 0.8 * np.exp(-1.5 * s)) ** 2, rel=1e-9)
    assert (not result.warnings) == is_linear


def _cubic_of_a_run(source, changes, track, frequency):
    """At a Hopf point the amplitude obeys r' = b r^3, so 1 / r^2 has the slope -2 b. The track swings 2 r."""
    period = 2 * np.pi / frequency
    run = simulate(load(source | {"track": {"watched": track}}, changes | {"time.end": 60 * period}))
    t, y = run.steps["t"], run.steps["watched"]
    inverse_squares = []
    for first in (20, 55):
        times = np.linspace(first * period, (first + 4) * period, 4000, endpoint=False)
        window, values = np.sin(np.linspace(0, np.pi, 4000, endpoint=False)) ** 2, np.interp(times, t, y)
        amplitude = abs(np.average(values * np.exp(-1j * frequency * times), weights=window))
        inverse_squares.append(amplitude**-2)
    return -np.diff(inverse_squares)[0] / (35 * period) / 2


@pytest.mark.parametrize(("b", "criticality"), [(0, "sub"), (-3, "super")])
def test_the_criticality_is_that_of_a_run(b, criticality):
    """With the delay frozen the equation is linear, so the cubic term is all the variation's."""
    (row,) = rows(SHIFTED, {"b": b}, "bifurcations", vary="a=0.5:2")
    changes = {"b": b, **row["params"], "initial.x": 0.505, "time.dt": 0.01}
    assert row["criticality"] == criticality
    assert row["cubic"] == pytest.approx(_cubic_of_a_run(SHIFTED, changes, "x", row["frequency"]), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("amplitude", "of"), [(0, "uniform"), (0.4, "steady")])
def test_the_criticality_of_a_field_is_that_of_a_run(tmp_path, amplitude, of):
    result = analyse("bifurcations", load(RING, {"A": amplitude}), {"vary": "J=1.5:2.5", "of": of})
    row = store.rows(result)[0]
    changes = {"A": amplitude, **row["params"], "time.dt": 0.01}
    store.write(result, tmp_path / "hopf.h5")
    near = {"start": {"file": str(tmp_path / "hopf.h5"), "row": 0}, "initial.u": "u + 0.01"}
    # The cubic coefficient is for a mode whose largest entry is 1.
    found = [
        _cubic_of_a_run(RING, changes | near, f"at(u, {x})", row["frequency"]) for x in (0, "pi / 2", "pi")
    ]
    assert row["cubic"] == pytest.approx(min(found, key=abs), rel=0.02)


@pytest.mark.slow
def test_an_orbit_its_multiplier_and_the_lyapunov_exponent_are_those_of_a_run():
    run = simulate(load(FLASHED | {"measure": {"top": "highest(x, 140, 150)"}}, {"time.tolerance": 1e-11}))
    (orbit,) = rows(FLASHED, {}, "orbits")
    assert orbit["highest"]["x"] == pytest.approx(run.measures["top"], abs=1e-5)
    (exponent,) = rows(FLASHED, {}, "lyapunov", count=1)
    assert exponent["exponent"] == pytest.approx(np.log(orbit["multiplier"]) / 3, abs=3 * exponent["error"])


FRONT = {
    "domain": {"x": {"range": [-20, 40], "points": 301, "boundary": "extend"}},
    "kernels": {"w": {"weight": "exp(-abs(x)) / 2"}},
    "time": {"end": 30},
}


@pytest.mark.parametrize(
    ("analysis", "rate", "delay", "message"),
    [
        ("speeds", "H(u - 0.25)", "0.5 + mean(u)", "has a delay that varies"),
        ("speeds", "sigmoid(20 * u - 5)", "0.5 + mean(u)", "has a delay that varies"),
        ("speeds", "H(u - 0.25)", "1 + sin(t)", "has a delay that varies"),
        ("dispersion", "tanh(u)", "1 + sin(t)", "has a delay that depends on time"),
    ],
)
def test_what_needs_a_constant_delay_says_so(analysis, rate, delay, message):
    with pytest.raises(SpecError, match=message):
        rows(FRONT | {"equations": {"u'": f"-u + conv(w, delay({rate}, {delay}, 2))"}}, {}, analysis)
