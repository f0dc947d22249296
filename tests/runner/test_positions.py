"""Positions are followed from step to step, or are NaN, or are warned of."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import nfsim
from nfsim.errors import ComputationError
from nfsim.runner import load, simulate

WHITE = {"xi": {"noise": "white"}}


def driven(drive, position, *, points=128, boundary="periodic", unit=1.0, end=60, **more):
    return {
        "params": {"c": 0.5, "unit": unit},
        "domain": {"x": {"range": ["-pi * unit", "pi * unit"], "points": points, "boundary": boundary}},
        "equations": {"u'": f"-u + {drive}"},
        "time": {"end": end, "dt": 0.05},
        "track": {"p": position},
        "measure": {"speed": "slope(p)", "stimulus_speed": "c * unit"},
        **more,
    }


def speed_and_codes(spec, settings=None):
    outcome = simulate(load(spec, settings))
    return outcome.measures["speed"], [warning.code for warning in outcome.warnings]


GRATING = "cos(3 * (x / unit - c * t))"


@settings(max_examples=12)
@given(
    points=st.integers(24, 130),
    c=st.sampled_from([-1.3, -0.2, 0.5]),
    unit=st.sampled_from([1e-6, 1.0, 1e6]),
    edge=st.sampled_from(["front(u)", "back(u)"]),
)
def test_a_grating_has_an_edge_and_no_centroid(points, c, unit, edge):
    speed, codes = speed_and_codes(driven(GRATING, edge, points=points, unit=unit), {"c": c})
    assert speed == approx(c * unit, rel=1e-3) and not codes
    speed, codes = speed_and_codes(driven(GRATING, "centroid(H(u))", points=points, unit=unit), {"c": c})
    assert math.isnan(speed) and codes == ["no-centroid"]


@pytest.mark.parametrize("drive", ["exp(8 * cos(2 * (x - c * t)))", "1 + 1e-8 * cos(x - c * t)"])
def test_opposite_bumps_and_a_uniform_field_have_no_centroid(drive):
    assert math.isnan(speed_and_codes(driven(drive, "centroid(u)", points=33))[0])


def test_a_bump_of_one_cell_has_a_centroid():
    spec = driven("H(cos(x - 1) - cos(pi / 128))", "centroid(u)", measure={"speed": "final(p)"})
    assert speed_and_codes(spec)[0] == approx(1, abs=0.03)


@pytest.mark.parametrize("noise", [0.1, 0.3])
def test_a_ragged_edge_keeps_up_with_its_bump(noise):
    spec = driven(
        f"conv(w, H(u - 0.3)) + {noise} * xi",
        "front(u - 0.3)",
        end=400,
        kernels={"w": "cos(x - 0.3)"},
        inputs=WHITE,
        initial={"u": "2 * cos(x)"},
    )
    outcome = simulate(load(spec, {"track.centre": "centroid(u)", "measure.whole": "slope(centre)"}))
    assert outcome.measures["speed"] == approx(outcome.measures["whole"], rel=0.01)
    assert outcome.measures["speed"] == approx(math.tan(0.3), rel=0.15) and not outcome.warnings


def test_specks_ahead_of_a_front_on_a_line_are_passed_over():
    spec = driven(
        "tanh(3 * (0.04 * t - 2 - x)) + 0.15 * xi", "front(u)", boundary="open", end=100, inputs=WHITE
    )
    assert speed_and_codes(spec) == (approx(0.04, rel=0.03), [])


HOPPING = [
    driven(GRATING, "front(u)", boundary="open"),
    driven(GRATING, "back(u) * 180 / pi", boundary="open"),
    driven("cos(x) * cos(t)", "centroid(u)"),
    driven("cos(3 * x) * cos(t)", "front(u)"),
]


@pytest.mark.parametrize("spec", HOPPING)
def test_a_position_that_hops_is_warned_of(spec):
    assert "position-hop" in speed_and_codes(spec)[1]


def test_frames_between_the_steps_leave_a_position_alone():
    """The tracked pattern moves by 0.7 of its wavelength in a step, which the frames resolve."""
    spec = driven("0", "front(cos(3 * (x - 30 * t)))", end=2)
    coarse, fine = (simulate(load(spec, {"time.save_every": every}), saved=["p"]) for every in (1, 0.004))
    assert np.array_equal(coarse.steps["p"], fine.steps["p"])


@pytest.mark.parametrize("spec", [HOPPING[0], driven(GRATING, "centroid(H(u))")])
def test_no_regime_and_no_locking_rest_on_a_lost_position(spec, tmp_path):
    with pytest.warns(nfsim.NfsimWarning):
        nfsim.run(spec, output=tmp_path / "run.h5", progress=False)
        nfsim.sweep(spec | {"sweep": {"grid": {"c": [0.4, 0.5]}}}, output=tmp_path / "sweep.h5", workers=1)
        for name in ("run.h5", "sweep.h5"):
            assert set(nfsim.analyze.speeds(tmp_path / name, workers=1).regime.values) == {""}
    with pytest.raises(ComputationError, match="every run failed: speed"):
        nfsim.analyze.entrainment(spec, solve="c=0.4:0.5", simulate=True, scan=2, workers=1)


def test_a_bump_that_flips_is_not_locked_and_does_not_fail_the_search():
    spec = nfsim.load("wagon-wheel", height=20)
    with pytest.warns(nfsim.NfsimWarning, match="turns cannot be counted"):
        found = nfsim.analyze.entrainment(
            spec, solve="period=7:12", simulate=True, scan=2, precision=0.02, workers=1
        )
    assert found.attrs["status"] == "complete" and found["params.period"].values == pytest.approx(
        [7.53], abs=0.1
    )
