"""Runs that start from an orbit's row keep it if it is called stable, and leave at its rate if not."""

import numpy as np
import pytest

import nfsim
from nfsim import analyze

RING = {"x": {"range": ["-pi", "pi"], "points": 32}}
MODELS = {
    "breather": {
        "domain": {"x": {"range": [-15, 15], "points": 601, "boundary": "open"}},
        "kernels": {"w": "exp(-abs(x)) / 2"},
        "equations": {
            "u'": "-u - 2.5 * q + conv(w, H(u - 0.3)) + 5.8 * exp(-x^2 / 2)",
            "q'": "0.03 * (u - q)",
        },
        "time": {"end": 1000, "dt": 0.1},
    },
    "impulses and axonal delays": {
        "domain": RING,
        "kernels": {"w": {"weight": "(3 * cos(x) - 0.5) / pi", "delay": "0.2 + abs(x) / 4"}},
        "inputs": {"K": {"profile": "cos(x - pi / 8 * n_on)", "impulse": {"period": 2}}},
        "equations": {"u'": "-u + conv(w, sigmoid(4 * (u - 0.3))) + K"},
        "initial": {"u": "cos(x)"},
        "time": {"end": 200, "dt": 0.05},
    },
    "a standing wave": {
        "domain": RING,
        "kernels": {"w": {"weight": "-(2 + 9 * cos(x)) / (2 * pi)", "delay": 0.5}},
        "equations": {"u'": "-u + tanh(conv(w, u))"},
        "initial": {"u": "0.1 * cos(x)"},
        "time": {"end": 100, "dt": 0.025},
    },
    "a forced oscillator": {
        "define": {"r": "u^2 + v^2"},
        "equations": {"u'": "u - v - r * u + 0.2 * cos(1.1 * t)", "v'": "v + u - r * v + 0.2 * sin(1.1 * t)"},
        "initial": {"u": 1},
        "time": {"end": 200, "dt": 0.02},
    },
}
PERIODS = 24


def strobed(spec, path, row, period, nudge):
    """The first variable once a period, from the row with a small change that has no symmetry."""
    first = next(iter(spec["equations"])).rstrip("'")
    shape = "(1 + sin(x + 1) * cos(3 * t + 2))" if "domain" in spec else "1"
    time = {**spec["time"], "end": PERIODS * period, "save_every": period}
    started = {"start": {"file": str(path), "row": row}, "initial": {first: f"{first} + {nudge} * {shape}"}}
    run = nfsim.run(spec | started | {"time": time}, output=path.with_name("run.h5"), force=True)
    return run[first].values.reshape(PERIODS + 1, -1)


@pytest.mark.filterwarnings("ignore::nfsim.NfsimWarning")
@pytest.mark.parametrize(
    ("name", "verdicts"),
    [
        ("breather", {True}),
        ("impulses and axonal delays", {True}),
        ("a standing wave", {False}),
        ("a forced oscillator", {True, False}),
    ],
)
def test_runs_keep_or_leave_each_orbit(name, verdicts, tmp_path):
    spec, path = MODELS[name], tmp_path / "orbits.h5"
    table = analyze.orbits(spec, output=path, nearest="domain" in spec)
    assert set(table.stable.values.tolist()) == verdicts
    for row in range(table.sizes["row"]):
        orbit = table.isel(row=row)
        period, multiplier = float(orbit.period), float(orbit.multiplier)
        kept, nudged = (strobed(spec, path, row, period, nudge) for nudge in (0, 1e-7))
        cells = round(float(orbit["shift"]) / (2 * np.pi) * 32)
        periods = PERIODS - 1 if orbit.stable else 2  # No impulse fires at the very end.
        assert kept[periods] == pytest.approx(np.roll(kept[0], periods * cells), abs=2e-3)
        gaps = np.linalg.norm(nudged - kept, axis=1)
        if orbit.stable:
            assert gaps[-4:].max() < 5 * gaps[:4].max()
        else:
            late = min(int(np.log(1e4) / np.log(multiplier)), PERIODS)
            assert gaps[late] / gaps[late - 1] == pytest.approx(multiplier, rel=0.01)


@pytest.mark.parametrize("name", ["a standing wave", "a forced oscillator"])
def test_an_orbit_and_its_multipliers_are_drawn(name, tmp_path):
    analyze.orbits(MODELS[name], output=tmp_path / "a.h5", nearest=True)
    analyze.spectrum(MODELS[name], orbit=True, count=2, output=tmp_path / "b.h5")
    period, circle = (nfsim.plot(tmp_path / file).axes[0] for file in ("a.h5", "b.h5"))
    assert period.get_xlim() == pytest.approx((-float(nfsim.read(tmp_path / "a.h5").period[0]), 0))
    drawn = np.concatenate([np.hypot(*line.get_data()) for line in circle.lines[1:]])
    assert drawn.max() == pytest.approx(float(nfsim.read(tmp_path / "b.h5").multiplier[0]))
