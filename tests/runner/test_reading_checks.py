"""Errors in how a right solution is read: between two points, between two close stops, or beside an end."""

import re

import numpy as np
import pytest

from nfsim.runner import load, simulate


def checked(spec, changes=None):
    """The measure m, and the warnings' texts by their codes."""
    outcome = simulate(load(spec, changes))
    texts = {warning.code: warning.text for warning in outcome.warnings if warning.code != "transient"}
    return outcome.measures["m"], texts


def advised_step(text):
    return float(re.search(r"time.dt to (\S+)", text)[1])


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize(("points", "place", "is_off"), [(16, 0.2, True), (16, 0, False), (128, 0.2, False)])
def test_a_probe_between_two_points(unit, points, place, is_off):
    spec = {
        "params": {"L": unit, "place": place},
        "domain": {"x": {"range": [0, "2 * pi * L"], "points": points}},
        "equations": {"u'": "-u + L * cos(x / L)"},
        "time": {"end": 20},
        "track": {"p": "at(u, place * L)"},
        "measure": {"m": "final(p) / L"},
    }
    value, texts = checked(spec)
    assert abs(value / np.cos(place) - 1) > 0.01 if is_off else value == pytest.approx(np.cos(place), 0.002)
    assert list(texts) == ["unresolved-field"] * is_off


@pytest.mark.parametrize(("y", "is_off"), [(0.2, True), (0, False)])
def test_a_probe_on_a_sheet(y, is_off):
    axis = {"range": [0, "2 * pi"], "points": 16}
    spec = {
        "domain": {"x": axis, "y": axis},
        "equations": {"u'": "-u + cos(x) * cos(y)"},
        "time": {"end": 20},
        "track": {"p": f"at(u, 0, {y})"},
        "measure": {"m": "final(p)"},
    }
    value, texts = checked(spec)
    assert (abs(value / np.cos(y) - 1) > 0.01) == is_off == ("domain.y" in texts.get("unresolved-field", ""))


@pytest.mark.parametrize(("place", "is_off"), [(9, True), (0, False)])
def test_a_probe_beside_an_open_end(place, is_off):
    spec = {
        "params": {"place": place},
        "domain": {"x": {"range": [-10, 10], "points": 401, "boundary": "open"}},
        "kernels": {"w": "exp(-abs(x)) / 4"},
        "equations": {"u'": "-u + conv(w, u) + 1"},
        "time": {"end": 30},
        "track": {"p": "at(u, place)"},
        "measure": {"m": "final(p)"},
    }
    value, texts = checked(spec)
    assert (abs(value / 2 - 1) > 0.01) == is_off == ("wall" in texts)


@pytest.mark.parametrize("time", [{}, {"dt": 0.05}])
def test_a_spike_of_a_table_within_one_step(time, tmp_path):
    np.savetxt(tmp_path / "spike.csv", [[0, 0], [20, 0], [20.02, 50], [20.04, 0], [30, 0]], delimiter=",")
    spec = {
        "data": {"spike": str(tmp_path / "spike.csv")},
        "equations": {"u'": "spike(t)"},
        "time": {"end": 30} | time,
        "track": {"p": "u"},
        "measure": {"m": "variance(p, 19.9, 20.14)"},
    }
    # (u - 1/2)^2 is 1/4 outside the spike, and has the mean 2/15 within it.
    true = (0.2 / 4 + 0.04 * 2 / 15) / 0.24
    value, texts = checked(spec)
    assert abs(value / true - 1) > 0.01
    value, texts = checked(spec, {"time.dt": advised_step(texts["fast-track"])})
    assert value == pytest.approx(true, 0.002)
    assert not texts


def test_a_track_that_saturates_within_a_flash_of_two_steps():
    spec = {
        "inputs": {"I": {"profile": "10", "flash": {"start": 6, "period": 100, "duration": 0.03}}},
        "equations": {"u'": "I"},
        "time": {"end": 10},
        "track": {"p": "tanh(20 * u)"},
        "measure": {"m": "highest(p)"},
    }
    value, texts = checked(spec)
    assert value > 1.01
    value, texts = checked(spec, {"time.dt": advised_step(texts["fast-track"])})
    assert value == pytest.approx(1, 0.002)
    assert not texts


@pytest.mark.parametrize(("width", "is_missed"), [(0.1, True), (2, False)])
def test_a_profile_that_changes_from_pulse_to_pulse(width, is_missed):
    flash = {"start": 0, "period": 1, "duration": 0.5}
    spec = {
        "params": {"width": width},
        "domain": {"x": {"range": [-16, 16], "points": 64}},
        "inputs": {
            "I": {"profile": "exp(-((x - where(mod(n_on, 2) == 0, -1, 1)) / width)^2)", "flash": flash}
        },
        "equations": {"u'": "I"},
        "time": {"end": 4},
        "track": {"p": "integral(u)"},
        "measure": {"m": "final(p)"},
    }
    value, texts = checked(spec)
    assert (
        (abs(value / (2 * np.sqrt(np.pi) * width) - 1) > 0.01) == is_missed == ("unresolved-input" in texts)
    )
