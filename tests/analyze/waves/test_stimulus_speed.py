"""The analyses take the stimulus's speed from its input, or from a measure that states it."""

import numpy as np
import pytest
from pytest import approx

import nfsim
from nfsim.errors import SpecError

UNSTATED = {"measure.stimulus_speed": None}
EXPANDED = "I0 * (cos(x) * cos(c * t) + sin(x) * sin(c * t))"
LONE_RING = {"wbar": 0, "c": 0.3, "c0": 0, "A0": 2}


@pytest.mark.parametrize("step", ["H(c * t - x)", "(x / c < t)", "H(6 * t - 3 * x)", "H(lead - x)"])
def test_a_step_carries_a_front_at_its_own_speed(table, line, step):
    """At speed 2 the front's own field is 1/6, and the step adds (1 - exp(-lag / 2)) / 10."""
    inputs = {"lead": "c * t", "I": f"0.1 * {step}"}
    spec = line({"u'": "-u + conv(w, H(u - 0.25)) + I"}, inputs=inputs, params={"c": 2})
    (row,) = table("entrainment", spec, kind="front")
    assert (row["speed"], row["edge"]) == approx((2, -2 * np.log(6)))


@pytest.mark.parametrize(
    "settings", [UNSTATED, {"inputs.I": EXPANDED}, {"measure.stimulus_speed": "slope(p)"}], ids=str
)
def test_the_locked_waves_do_not_depend_on_where_the_speed_is_found(table, settings):
    stated = table("entrainment", "ring", {"I0": 1})
    assert stated
    assert table("entrainment", "ring", {"I0": 1, **settings}) == [approx(row, nan_ok=True) for row in stated]


@pytest.mark.slow
def test_a_narrow_tongue_is_found_with_no_measure(table):
    """Only the value at which the stimulus has the free wave's speed lies within it."""
    rows = table("entrainment", "ring", {"I0": 0.01, **UNSTATED}, solve="c=0.45:0.6", scan=2)
    assert [row["params"]["c"] for row in rows] == approx([0.51535556, 0.53024195, 0.53122176, 0.54594246])


@pytest.mark.parametrize("options", [{}, {"solve": "c=0.1:1"}, {"solve": "c=0.1:1", "simulate": True}])
@pytest.mark.parametrize(
    ("profile", "words"),
    [
        (EXPANDED, r"cos\(c \* t\) changes in time"),
        ("cos(x - c * t) + cos(x - sqrt(5) * t)", r"cos\(x - sqrt\(5\) \* t\) moves at the speed 2\.236"),
    ],
)
def test_a_speed_that_cannot_be_read_is_asked_for(table, profile, words, options):
    with pytest.raises(SpecError, match=f"inputs.I.*{words}.*stimulus_speed: c"):
        table("entrainment", "ring", {"I0": 1, "inputs.I": profile, **UNSTATED}, **options)


def test_a_speed_that_was_read_is_checked(table):
    """Without wrap(), the stimulus leaves the ring."""
    with pytest.raises(SpecError, match="does not move steadily"):
        table("entrainment", "ring", {"inputs.I": "exp(-(x - c * t)^2)", **UNSTATED})


def test_runs_find_the_same_boundary_with_no_measure(table):
    """At I0 = 0 the bump rests, which is not to lock."""
    options = {"solve": "I0=0:1", "scan": 3, "simulate": True, "precision": 0.05}
    (stated,) = table("entrainment", "ring", LONE_RING, **options)
    assert table("entrainment", "ring", LONE_RING | UNSTATED, **options) == [stated]


def regimes(tmp_path, source, settings, grid):
    spec = nfsim.load(source, **settings, **UNSTATED, **{"sweep.grid": grid})
    nfsim.sweep(spec, output=tmp_path / "sweep.h5", workers=1, progress=False)
    return nfsim.analyze.speeds(tmp_path / "sweep.h5", stability=False)


def test_regimes_under_flashes_need_no_measure(tmp_path):
    found = regimes(tmp_path, "wagon-wheel", {}, {"period": [3, 9]})
    assert list(found.regime.values) == ["tracking", "reversed"]
    assert found.stimulus_speed.values == approx([np.pi / 6, np.pi / 18])


def test_a_point_with_two_speeds_has_no_regime(tmp_path):
    settings = {**LONE_RING, "I0": 1, "params.B": 0, "inputs.I": "I0 * cos(x - c * t) + B * cos(x + t)"}
    found = regimes(tmp_path, "ring", settings, {"B": [0, 0.1]})
    assert list(found.regime.values) == ["tracking", ""]
    assert "cos(x + t) moves at the speed -1" in str(found.attrs["notes"])


def test_a_stimulus_that_never_moves_steadily_is_taken_to_be_at_rest(tmp_path):
    found = regimes(tmp_path, "ring", {**LONE_RING, "inputs.I": "I0 * cos(x) * sin(t)^2"}, {"I0": [1]})
    assert list(found.regime.values) == ["stationary"] and np.isnan(found.stimulus_speed.item())
    assert "taken to be at rest" in str(found.attrs["notes"]) and "sin(t) changes" in str(
        found.attrs["notes"]
    )
