"""Which of travelling and standing waves a Hopf point on a ring selects, against closed forms and runs."""

import numpy as np
import pytest
from pytest import approx

import nfsim
from nfsim.analyze.shared.analysis import analyse
from nfsim.runner import simulate
from nfsim.spec import override
from nfsim.store import rows

RING = {"x": {"range": ["-pi", "pi"], "points": 32}}


def rebound(offset, delay="1", drift=0):
    """Delayed inhibition of the first mode. The offset gives the rate a quadratic term."""
    weight = f"(0.3 * cos(2 * x) - cos(x - {drift}) - 0.35) / pi"
    return nfsim.load(
        {
            "params": {"gain": 1, "offset": offset},
            "domain": RING,
            "kernels": {"w": {"weight": weight, "delay": delay}},
            "equations": {"u'": "-u + conv(w, gain * cosh(offset)^2 * (tanh(u - offset) + tanh(offset)))"},
            "time": {"end": 5000, "dt": 0.1, "save_every": 100},
        }
    )


def first_hopf(spec, vary="gain=1.5:3", **options):
    found = rows(
        analyse("bifurcations", spec, {"vary": vary, "starts": 1, "window": "-0.01:0.01", **options})
    )
    return min((row for row in found if row["type"] == "hopf"), key=lambda row: row["params"]["gain"])


@pytest.mark.parametrize("of", ["uniform", "steady"])
@pytest.mark.parametrize(
    ("local", "overall", "selected"),
    [(1, 0, "travelling"), (1, -0.3, "travelling"), (-1, 3, "standing"), (-1, 0, "neither")],
)
def test_ginzburg_and_landaus_coefficients(of, local, overall, selected):
    """In z' = (i + growth) z - local |z|^2 z - overall mean(|z|^2) z, b and c can be read off."""
    damping = f"({local} * (p^2 + q^2) + {overall} * mean(p^2 + q^2) + 1)"
    equations = {
        "p'": f"-q + gain * conv(w, p) - {damping} * p",
        "q'": f"p + gain * conv(w, q) - {damping} * q",
    }
    kernels = {"w": "cos(x) / pi"}
    spec = {
        "params": {"gain": 0.5},
        "domain": RING,
        "kernels": kernels,
        "equations": equations,
        "time": {"end": 1},
    }
    row = first_hopf(nfsim.load(spec), "gain=0.5:1.4", of=of)
    # With p = 2 Re(w exp(i...)), |z| is 2 |w|. The grid's kernel changes only where the point lies.
    expected = -4 * (local + overall), -4 * (2 * local + overall)
    assert (row["cubic"], row["cross_cubic"]) == approx(expected, rel=1e-6)
    assert row["selected"] == selected


@pytest.mark.parametrize(
    ("offset", "delay", "selected"),
    [
        (0, "1", "travelling"),
        (0.45, "1", "standing"),
        pytest.param(0.2, "0.8 + abs(x) / 10", "travelling", marks=pytest.mark.slow),
        pytest.param(0.35, "0.8 + abs(x) / 10", "standing", marks=pytest.mark.slow),
    ],
)
def test_runs_end_on_the_selected_wave_with_its_amplitude(offset, delay, selected):
    spec = rebound(offset, delay)
    row = first_hopf(spec)
    assert row["selected"] == selected
    beyond = override(spec, {"gain": 1.004 * row["params"]["gain"], "domain.x.points": 64})
    growth = max(one["growth"] for one in rows(analyse("dispersion", beyond, {"wavenumbers": "1"})))
    x, omega = np.linspace(-np.pi, np.pi, 64, endpoint=False), row["frequency"]

    def mixture(t):
        return {"u": 0.04 * np.cos(x - omega * t) + 0.02 * np.cos(x + omega * t)}

    longer = override(
        beyond, {"time.end": 12000, "track.a": "mean(u * cos(x))", "track.b": "mean(u * sin(x))"}
    )
    steps = simulate(longer, past=mixture).steps
    # The first mode is w1 exp(iwt) + w2 exp(-iwt), so its modulus swings from |r1 - r2| to r1 + r2.
    modulus = np.hypot(steps["a"], steps["b"])[-2000:]
    larger, smaller = (modulus.max() + modulus.min()) / 2, (modulus.max() - modulus.min()) / 2
    if selected == "travelling":
        assert larger == approx(np.sqrt(-growth / row["cubic"]), rel=0.03) and smaller < 0.02 * larger
    else:
        assert (larger, smaller) == approx(
            [np.sqrt(-growth / (row["cubic"] + row["cross_cubic"]))] * 2, rel=0.05
        )


def test_a_ring_with_a_preferred_direction_has_one_wave_and_no_choice():
    row = first_hopf(rebound(0, drift=0.2))
    assert row["wavenumber"] == 1 and row["criticality"] == "super" and "selected" not in row
