"""Regimes of runs and sweeps, and the boundary of locking from runs."""

import math

import pytest
from pytest import approx

import nfsim
from nfsim.analyze.shared.analysis import analyse
from nfsim.analyze.speeds.regimes import regime
from nfsim.errors import SpecError, UsageError
from nfsim.store import rows

FREE = 0.5307324799118


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("speed", "stimulus", "name"),
    [
        (2.01, 2, "tracking"),
        (1.9, 2, "aliased"),
        (2.1, 2, "faster"),
        (-0.5, 2, "reversed"),
        (-0.01, 2, "stationary"),
        (1e-5, 0, "stationary"),
        (0.5, 0, "faster"),
        (math.nan, 2, "extinct"),
    ],
)
def test_regimes_are_alike_in_both_directions(sign, speed, stimulus, name):
    assert regime(sign * speed, sign * stimulus, 0.01, 1e-3) == name


def test_the_wagon_wheel_reverses_near_a_free_speed(tmp_path):
    nfsim.run("wagon-wheel", output=tmp_path / "run.h5", progress=False)
    found = nfsim.analyze.speeds(tmp_path / "run.h5", starts=0, range="-1:1")
    assert list(found.regime.values) == ["reversed"]
    assert (found.speed.item(), found.intrinsic_speed.item()) == approx((-math.pi / 6, -FREE), abs=1e-4)
    with pytest.raises(UsageError, match="--grid is for a spec"):
        nfsim.analyze.speeds(tmp_path / "run.h5", grid="tau=1,2")


def test_a_sweep_gives_a_row_a_point(tmp_path):
    grid = {"sweep.grid": {"height": [1, 15], "period": [3, 9]}}
    nfsim.sweep(nfsim.load("wagon-wheel", **grid), output=tmp_path / "sweep.h5", workers=1)
    found = nfsim.analyze.speeds(tmp_path / "sweep.h5", starts=0, range="-1:1", workers=1)
    regimes = dict(
        zip(
            zip(found["params.height"].values, found["params.period"].values, strict=True),
            found.regime.values,
            strict=True,
        )
    )
    assert (regimes[1, 9], regimes[15, 3], regimes[15, 9]) == ("stationary", "tracking", "reversed")
    legend = nfsim.plot(found).axes[0].get_legend_handles_labels()[1]
    assert set(legend) == {*regimes.values(), "locked, turns \N{MINUS SIGN}1"}


@pytest.mark.slow
def test_a_smooth_model_has_a_regime_and_an_intrinsic_speed(tmp_path):
    smooth = nfsim.load("wagon-wheel", **{"define.f(u)": "sigmoid(20 * (u - theta))"})
    nfsim.run(smooth, output=tmp_path / "run.h5", progress=False)
    found = nfsim.analyze.speeds(tmp_path / "run.h5")
    assert found.regime.item() == "reversed"
    c, p = found.intrinsic_speed.item(), nfsim.model.build(smooth).params
    # Equal layers, aligned or opposed, have these speeds at every gain.
    assert c < 0 and abs(c) == approx(p["wbar"] * abs(math.sin(c * p["tau"]) + c * math.cos(c * p["tau"])))


@pytest.mark.slow
def test_runs_find_the_exact_boundary_of_one_ring(table):
    """A lone bump has no other instability than its fold, so runs lose it where the theory does."""
    lone = {"wbar": 0, "c": 0.3, "c0": 0, "A0": 2, "time.end": 3000}
    exact = table("entrainment", "ring", lone, solve="I0=0.3:1", scan=2)
    (boundary,) = [r["params"]["I0"] for r in exact if r["boundary"] == "stability"]
    (row,) = table("entrainment", "ring", lone, solve="I0=0.3:1", scan=3, simulate=True)
    assert (row["boundary"], row["locked"]) == ("simulated", "above")
    assert row["params"]["I0"] == approx(boundary, abs=2 * row["error"])


def test_runs_need_a_speed_and_a_stimulus(table):
    with pytest.raises(SpecError, match=r"nothing to lock to.*stimulus_speed"):
        table("entrainment", "spread-front", solve="u0=0.1:0.2", simulate=True)
    with pytest.raises(SpecError, match="there is no speed"):
        table("entrainment", "ring", {"measure.speed": None}, solve="I0=0:1", simulate=True)


@pytest.mark.parametrize(
    ("name", "settings", "turns"),
    [
        ("wagon-wheel", {}, -1),
        ("wagon-wheel", {"period": 3}, 0),
        ("wagon-wheel", {"height": 1}, None),
        # The same flashes, said to step a whole turn further or back.
        ("wagon-wheel", {"step": "5 * pi / 2"}, -2),
        ("wagon-wheel", {"step": "-3 * pi / 2"}, 0),
        ("ring", {"I0": 1}, 0),
        ("ring", {}, None),
        ("parks/model", {}, None),
    ],
)
def test_a_run_is_given_the_turns_with_which_it_is_locked(tmp_path, name, settings, turns):
    nfsim.run(nfsim.load(name, **settings), output=tmp_path / "run.h5", progress=False)
    (row,) = rows(analyse("speeds", tmp_path / "run.h5", {"stability": False}))
    assert row["turns"] == turns


@pytest.mark.slow
def test_runs_find_where_the_reversal_begins(table):
    """From rest it needs flashes of a height of about 8.06, by the ring's exact two-mode equation."""
    options = {"simulate": True, "solve": "height=7:9", "scan": 2, "precision": 0.01}
    notes = nfsim.analyze.entrainment("wagon-wheel", workers=1, **options).attrs["notes"]
    assert "No run locked with turns 0" in notes and "`--turns -1`" in notes
    (row,) = table("entrainment", "wagon-wheel", turns="-1,0", **options)
    assert (row["turns"], row["locked"], row["params"]["height"]) == (-1, "above", approx(8.06, abs=0.03))


def test_turns_need_a_period(table):
    with pytest.raises(UsageError, match="needs a periodic stimulus on a ring"):
        table("entrainment", "ring", solve="I0=0:1", simulate=True, turns=1)
