"""Beginning from a stored run, or from a row of an analysis."""

import pickle

import numpy as np
import pytest

from nfsim import store
from nfsim.errors import SpecError
from nfsim.model import build
from nfsim.runner import StoredHistory, identity, load, run, simulate, start_state_of
from nfsim.spec import dump, override
from nfsim.store import Array

#: u = cos(x - t) solves this exactly.
WAVE = {
    "params": {"tau": "pi / 2"},
    "domain": {"x": {"range": ["-pi", "pi"], "points": 64}},
    "equations": {"u'": "-delay(u, tau)"},
    "initial": {"u": "cos(x - t)"},
    "time": {"end": "2 * pi", "dt": 0.02},
}


def history(spec):
    return StoredHistory(start_state_of(spec).group, build(spec))


def starting(file, settings=None, base=WAVE, **sections):
    spec = {key: value for key, value in base.items() if key != "initial"}
    return load({**spec, "start": {"file": str(file)}, **sections}, settings)


@pytest.fixture(scope="module")
def wave(tmp_path_factory):
    path = tmp_path_factory.mktemp("start") / "wave.h5"
    run(load(WAVE), path)
    return path


def test_two_halves_make_the_whole(tmp_path):
    run(load("delay", {"time.end": 2.5, "time.dt": 0.02}), tmp_path / "a.h5")
    second = simulate(load("delay", {"start.file": str(tmp_path / "a.h5"), "time.end": 1.5, "time.dt": 0.02}))
    assert second.measures["last"] == pytest.approx(5 / 24, abs=1e-7)
    assert not second.notes


def test_a_jump_in_the_stored_history_stays_sharp(tmp_path):
    spec = {
        "inputs": {"kick": {"profile": 1, "impulse": {"times": [0.37]}}},
        "equations": {"u'": "-delay(u, 1) + kick"},
        "time": {"end": 1, "dt": 0.1},
        "measure": {"last": "final(u)"},
    }
    run(load(spec), tmp_path / "a.h5")
    second = starting(tmp_path / "a.h5", {"inputs.kick.profile": 0}, spec)
    assert [history(second)(t)["u"] for t in (-0.6301, -0.6299)] == pytest.approx([0, 1], abs=1e-12)
    assert simulate(second).measures["last"] == pytest.approx(1 - 0.63, abs=1e-9)


@pytest.mark.parametrize("points", [64, 50, 171])
def test_another_grid(wave, points):
    outcome = simulate(starting(wave, {"domain.x.points": points}), saved=["u"])
    exact = np.cos(outcome.coordinates["x"] - outcome.times[:, None])
    assert np.abs(outcome.frames["u"] - exact).max() < 1e-7


def test_a_sheet_from_a_line_and_from_another_sheet(wave, tmp_path):
    domain = {"y": {"range": [0, 1], "points": 5, "boundary": "extend"}, **WAVE["domain"]}
    sheet = starting(wave, {"time.end": 1}, domain=domain, initial={"u": "u * (1 + y^3)"})
    run(sheet, tmp_path / "sheet.h5")
    finer = starting(tmp_path / "sheet.h5", {"domain.x.points": 100, "domain.y.points": 8}, domain=domain)
    y, x = (axis.coordinates for axis in build(finer).grid)
    assert history(finer)(-0.505)["u"] == pytest.approx(np.outer(1 + y**3, np.cos(x - 0.495)), abs=1e-5)


def test_noise_that_would_repeat_is_told(tmp_path):
    run(load("wandering-bump", {"time.end": 1}), tmp_path / "a.h5")
    again = {"time.end": 1, "start.file": str(tmp_path / "a.h5")}
    assert "change `seed`" in simulate(load("wandering-bump", again)).notes[0]
    assert not simulate(load("wandering-bump", {**again, "seed": 1})).notes


def test_a_longer_delay_is_told(wave):
    assert any("oldest state" in note for note in simulate(starting(wave, {"tau": 3})).notes)
    assert not simulate(starting(wave, {"tau": 1})).notes


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"domain.x.range": "[0, 7]"}, "period"),
        ({"equations.v'": "u"}, "no variable v"),
        ({"variables.u": "[]"}, "varies along x"),
        ({"start.row": 0}, "no rows"),
        ({"start.file": "nowhere.h5"}, "no such file"),
        ({"domain.x.range": "[10, 20]", "domain.x.boundary": "open"}, "off this grid"),
    ],
)
def test_what_does_not_fit_is_refused(wave, settings, reason):
    with pytest.raises(SpecError, match=reason):
        simulate(starting(wave, settings))


def test_a_new_variable_takes_its_initial_value(wave):
    spec = starting(wave, {"equations.v'": "0", "initial.v": "2 * u"})
    frames = simulate(spec, saved=["u", "v"]).frames
    assert np.array_equal(frames["v"][0], 2 * frames["u"][0])


def test_start_and_data_are_embedded(wave, tmp_path):
    (tmp_path / "first.h5").write_bytes(wave.read_bytes())
    (tmp_path / "w.txt").write_text("-4 0\n0 1\n4 0.5\n")
    sections = {"data": {"w0": str(tmp_path / "w.txt")}, "initial": {"u": "u + w0(x) * randn()"}}
    spec = starting(tmp_path / "first.h5", **sections)
    (tmp_path / "first.h5").unlink()
    (tmp_path / "w.txt").unlink()
    first = run(pickle.loads(pickle.dumps(override(spec, {"time.end": 1}))), tmp_path / "a.h5")
    again = run(load(tmp_path / "a.h5"), tmp_path / "a.h5")
    assert first.arrays["u"].values.tobytes() == again.arrays["u"].values.tobytes()


def test_identity_follows_the_start_and_not_its_path(wave, tmp_path):
    (tmp_path / "a.h5").write_bytes(wave.read_bytes())
    assert identity(starting(tmp_path / "a.h5")) == identity(starting(wave))
    run(load(WAVE, {"time.end": 3}), tmp_path / "a.h5", force=True)
    assert identity(starting(tmp_path / "a.h5")) != identity(starting(wave))


@pytest.fixture
def table(tmp_path):
    even = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    x = np.array([even + 0.3 * np.sin(even), np.append(np.linspace(-1, 1, 150), np.full(50, np.nan))])
    profiles = {
        "x": Array(("row", "x_index"), x),
        "u": Array(("row", "x_index"), np.array([np.cos(x[0]), x[1] ** 2 + x[1]])),
    }
    rows = [{"speed": 1.0, "params": {"tau": np.pi / 2}}, {"speed": -2.0, "params": {"tau": 7.0}}]
    store.write(
        store.table("speeds", dump(load(WAVE)), rows, groups={"profiles": profiles}), tmp_path / "t.h5"
    )
    return tmp_path / "t.h5"


def test_a_wave_from_a_table_travels_on(table):
    outcome = simulate(starting(table, {"start.row": 0}), saved=["u"])
    assert (
        np.abs(outcome.frames["u"] - np.cos(outcome.coordinates["x"] - outcome.times[:, None])).max() < 1e-7
    )
    assert not outcome.notes


def test_a_profile_on_a_line_keeps_its_end_values(table):
    spec = starting(table, {"start.row": 1, "domain.x.boundary": "extend"})
    z = np.clip(build(spec).grid["x"].coordinates - 1, -1, 1)
    assert history(spec)(-0.5)["u"] == pytest.approx(z**2 + z, abs=1e-12)
    assert "tau = 7" in history(spec).notes[0]


@pytest.mark.parametrize("settings", [{}, {"start.row": 2}])
def test_a_row_must_be_one_of_the_table(table, settings):
    with pytest.raises(SpecError, match="rows 0 to 1"):
        starting(table, settings)


def test_a_stored_spec_opens_its_table_only_when_told_to(table, tmp_path):
    run(starting(table, {"start.row": 0, "time.end": 1}), tmp_path / "a.h5")
    with pytest.raises(SpecError, match="opens no other file"):
        load(tmp_path / "a.h5", {"start.row": 1})
    spec = load(tmp_path / "a.h5", {"start.row": 1, "start.file": str(table)})
    assert history(spec).speed == -2
