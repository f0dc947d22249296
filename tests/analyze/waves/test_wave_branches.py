"""Waves under continuation."""

import pytest
from pytest import approx


@pytest.mark.slow
def test_the_pulses_fold(table):
    (row,) = table("bifurcations", "pulse", of="waves", vary="tau_q=12:16", speed=1)
    assert row["type"] == "fold"
    assert (row["params"]["tau_q"], row["speed"], row["width"]) == approx(
        (13.32269544878, 0.55970168971, 3.728301414002), rel=1e-6
    )


@pytest.mark.slow
def test_the_bumps_fold_at_the_sum_of_the_couplings(table):
    rows = table("bifurcations", "ring", {"wbar": 0.7}, of="waves", vary="theta=1.6:1.8", range="-0.01:0.01")
    assert [r["params"]["theta"] for r in rows if r["type"] == "fold"] == approx([1.7], abs=1e-8)


@pytest.mark.slow
def test_the_slowest_travelling_bumps_hopf_point(table):
    rows = table("bifurcations", "ring", of="waves", vary="tau=6.2:7", range="0.7:0.85")
    hopf = [(r["params"]["tau"], r["frequency"]) for r in rows if r["type"] == "hopf"]
    assert approx((6.564011, 0.395785), abs=1e-6) in hopf


@pytest.mark.slow
def test_a_bump_starts_to_drift_where_adaptation_is_as_strong_as_it_is_fast(table):
    spec = {
        "params": {"b": 0.1},
        "domain": {"x": {"range": ["-pi", "pi"], "points": 64}},
        "kernels": {"w": "cos(x)"},
        "equations": {"u'": "-u - b * a + conv(w, H(u - 0.3))", "a'": "0.1 * (u - a)"},
        "time": {"end": 1},
    }
    rows = table("bifurcations", spec, of="waves", vary="b=0.02:0.3", speed=0)
    assert [(r["type"], r["params"]["b"]) for r in rows if r["width"] > 2] == [
        ("branch", approx(0.1, abs=1e-7))
    ]


@pytest.mark.slow
def test_the_corner_where_a_front_turns_round_is_no_fold(table):
    assert (
        table(
            "bifurcations",
            "pulse",
            {"theta": 0.1, "tau_q": 20},
            of="waves",
            vary="gamma=0.19:0.21",
            range="0.001:0.1",
        )
        == []
    )


@pytest.mark.parametrize("kernel", ["exp(-abs(x)) / 2", "exp(-x^2) / sqrt(pi)"])
def test_a_bump_that_widens_into_two_fronts_has_no_special_point(table, line, kernel):
    spec = line({"u'": "-u + conv(w, H(u - theta))"}, kernel, params={"theta": 0.3})
    assert table("bifurcations", spec, vary="theta=0.3:0.6", kind="pulse", starts=1, step=0.2) == []
