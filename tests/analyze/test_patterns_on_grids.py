"""Patterns are found on any grid, from any start, and the tables say what they cover and how well."""

import numpy as np
import pytest

from nfsim import store
from nfsim.analyze.shared.analysis import analyse
from nfsim.errors import ComputationError
from nfsim.runner import load

BUMP = {
    "params": {"h": 0.5, "centre": 0, "tau": 1},
    "domain": {"x": {"range": ["-pi", "pi"], "points": 256}},
    "kernels": {"w": "10 * exp(-4 * x^2) - 6 * exp(-x^2)"},
    "equations": {"u'": "(-u + conv(w, sigmoid(20 * (u - h)))) / tau"},
    "initial": {"u": "2 * exp(-4 * (x - centre)^2)"},
    "time": {"end": 1},
}
#: The bump's fold and eigenvalues in the continuum, from an independent solver on 512 points and more.
FOLD, EIGENVALUES = 1.0047414, [0, -0.7433969, -0.9969118]
SNAKE = {
    "params": {"mu": 4.5, "theta": 3.5, "b": 0.4},
    "domain": {"x": {"range": [-30, 30], "points": 384}},
    "kernels": {"w": "exp(-b * abs(x)) * (b * sin(abs(x)) + cos(x))"},
    "equations": {"u'": "-u + conv(w, sigmoid(mu * u - theta) - sigmoid(-theta))"},
    "initial": {"u": "2 * exp(-x^2 / 4) * cos(x)"},
    "time": {"end": 1},
}
MOVING = {**BUMP, "kernels": {"w": "10 * exp(-4 * (x - 0.1)^2) - 6 * exp(-x^2)"}}


def codes(result):
    return {warning.code for warning in result.warnings}


@pytest.mark.parametrize("points", [64, 100, 128, 200, 256])
@pytest.mark.parametrize("centre", [0, 0.31])
def test_a_pinned_bump_is_found_and_a_coarse_grid_is_warned_of(points, centre):
    result = analyse("spectrum", load(BUMP, {"domain.x.points": points, "centre": centre}), {})
    assert result.groups["profiles"]["u"].values.max() == pytest.approx(2, abs=0.05)
    assert any("state is stable" in note for note in result.notes)
    assert codes(result) == (set() if points == 256 else {"coarse-pattern"})


def test_the_translation_is_known_by_its_eigenvector():
    """On 100 points the grid pushes the bump off its place faster than any other mode decays towards it."""
    rows = store.rows(analyse("spectrum", load(BUMP, {"domain.x.points": 100}), {"count": 2}))
    assert [row["shift"] for row in rows] == [True, False]
    assert abs(rows[0]["growth"]) > abs(rows[1]["growth"])


def test_a_bump_far_from_open_ends_can_shift_too():
    model = {**BUMP, "domain": {"x": {"range": [-4, 4], "points": 215, "boundary": "open"}}}
    assert store.rows(analyse("spectrum", load(model), {}))[0]["shift"]
    (fold,) = store.rows(analyse("bifurcations", load(model), {"vary": "h=0.5:1.5", "nearest": True}))
    assert fold["params"]["h"] == pytest.approx(FOLD, abs=2e-3)


@pytest.mark.parametrize("tau", [1, 1e-6])
def test_the_errors_of_eigenvalues_cover_the_continuum(tau):
    rows = store.rows(analyse("spectrum", load(BUMP, {"tau": tau}), {"count": 3, "verify": True}))
    for row, exact in zip(rows, EIGENVALUES, strict=True):
        assert row["error"] / 3 < abs(row["growth"] - exact / tau) < row["error"]


@pytest.mark.parametrize(("points", "within"), [(128, 1e-2), (256, 1e-4)])
def test_the_error_of_a_fold_covers_the_continuum(points, within):
    options = {"vary": "h=0.3:1.5", "verify": True}
    result = analyse("bifurcations", load(BUMP, {"domain.x.points": points}), options)
    (fold,) = store.rows(result)
    assert fold["error"] / 3 < abs(fold["params"]["h"] - FOLD) < fold["error"] < within
    assert codes(result) == (set() if points == 256 else {"coarse-pattern"})


def test_verify_says_where_there_is_no_grid():
    result = analyse("dispersion", load(BUMP), {"wavenumbers": "1", "verify": True})
    assert any("nothing to refine" in note for note in result.notes)


def test_a_moving_bump_is_not_taken_for_another_state():
    with pytest.raises(ComputationError, match="drifts"):
        analyse("spectrum", load(MOVING), {})
    with pytest.raises(ComputationError, match="drifts"):
        analyse("bifurcations", load(MOVING), {"vary": "h=0.4:0.6", "nearest": True})
    result = analyse("bifurcations", load(MOVING), {"vary": "h=0.4:0.6", "starts": 1})
    assert (result.status, codes(result)) == ("partial", {"dropped-state"})


def test_a_table_with_no_rows_says_what_it_covers():
    result = analyse("bifurcations", load(BUMP), {"vary": "h=0.45:0.55", "nearest": True})
    assert not store.rows(result)
    covered = [note for note in result.notes if "covers" in note]
    assert covered == ["Branch 0 (patterns) covers h = 0.45 to 0.55, and is stable throughout."]


def test_a_branch_that_cannot_be_finished_is_a_warning():
    model = {"params": {"p": 1}, "equations": {"u'": "sqrt(p) - u"}, "time": {"end": 1}}
    assert "unfinished-branch" in codes(analyse("bifurcations", load(model), {"vary": "p=-0.2:1"}))


@pytest.mark.parametrize("options", [{"vary": "mu=1:5", "starts": 1}, {"vary": "mu=3.5:4", "nearest": True}])
def test_a_start_is_tried_at_its_own_value(options):
    rows = store.rows(analyse("bifurcations", load(SNAKE), {"depth": 0, **options}))
    assert [row["params"]["mu"] for row in rows] == pytest.approx([3.635461], abs=1e-6)


def test_a_pitchfork_beside_a_fold_is_listed():
    """Two bumps far apart fold at once, so their sum and their difference are critical together."""
    model = {
        **BUMP,
        "domain": {"x": {"range": [-8, 8], "points": 200}},
        "define": {"pair": "exp(-4 * (x - 4)^2) + exp(-4 * (x + 4)^2)"},
        "equations": {"u'": "-u + conv(w, sigmoid(8 * (u - h))) + 0.2 * pair"},
        "initial": {"u": "2 * pair"},
    }
    options = {"vary": "h=1:1.5", "nearest": True, "depth": 0}
    rows = store.rows(analyse("bifurcations", load(model, {"h": 1}), options))
    assert sorted(row["type"] for row in rows) == ["branch", "fold"]
    assert np.ptp([row["params"]["h"] for row in rows]) < 1e-9


def test_tracks_hold_no_rounding_noise():
    result = analyse("spectrum", load("barber-pole", {"k": 0}), {})
    assert result.notes[-1].endswith("norm = 6.781987, rise = 0.")  # With no motion there is no direction.


@pytest.mark.slow
def test_a_spot_that_can_turn_has_no_false_branch_points():
    """Along the oval spots, the grid changes the sign of the rotation's eigenvalue five times."""
    axis = {"range": [-7, 7], "points": 64}
    model = {
        "params": {"h": 0.37},
        "domain": {"x": axis, "y": axis},
        "define": {"r": "hypot(x, y)"},
        "kernels": {"w": "exp(-r^2) - exp(-r^2 / 4) / 4"},
        "equations": {"u'": "-u + conv(w, sigmoid(12 * (u - h)))"},
        "initial": {"u": "exp(-r^2 / 2)"},
        "time": {"end": 1},
    }
    options = {"vary": "h=0.28:0.38", "nearest": True, "branches": 2, "step": 0.2}
    result = analyse("bifurcations", load(model), options)
    assert set(result.groups["branches"]["branch"].values) == {0, 1}
    assert {row["branch"] for row in store.rows(result)} == {0}
