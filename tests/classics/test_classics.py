"""The bundled classics, simulated, against the known answers that their descriptions give."""

import numpy as np
import pytest

from nfsim.runner import load, simulate
from nfsim.spec import bundled

ROXIN = 16.319945272
KNOWN = {
    "amari-bump": {"width": (2.28978278555, 1e-3), "rate": (-0.13298531932, 1e-3)},
    "axonal-front": {"speed": (0.8, 1e-3), "exact": (0.8, 1e-15)},
    "delayed-ring": {
        "uniform_rate": (0, 1e-6),
        "uniform_frequency": (ROXIN, 1e-6),
        "wave_rate": (0, 1e-6),
        "wave_frequency": (ROXIN, 1e-6),
    },
    "flashed-bar": {
        "speed": (1.530045435866, 1e-4),
        "stimulus_speed": (1.530045435866, 1e-12),
        "last_lag": (1.732348, 1.5e-2),
    },
    "flicker": {"mult": (-1.27096997, 1e-4)},
    "multi-bump": {
        "extent": (2 * 4.8883517190, 2e-3),
        "total_width": (2 * (4.8883517190 - 1.8480287922), 2e-3),
    },
    "network": {"first": (0.8790988988, 1e-8), "second": (-0.5903838371, 1e-8)},
    "gamma-delay": {"rate": (0, 1e-5), "omega": (1, 1e-5)},
    "planar-spot": {"radius": (2.8144218378, 3e-3), "rate_2": (-0.1066204664, 6e-3)},
    "two-point": {"rate": (0.3657424442, 1e-4)},
    "varying-delay": {"last": (60.17946142252817, 6e-6)},
    "sphere": {"rate": (7e-7, 1e-3), "omega": (0.949454, 1e-3)},
    "mackey-glass": {"rate": (0, 1e-6), "omega": (np.sqrt(15), 1e-6)},
}


def measures(name, settings=None):
    return simulate(load(f"classics/{name}", settings)).measures


def test_no_classic_goes_unchecked():
    names = {name.removeprefix("classics/") for name in bundled() if name.startswith("classics/")}
    assert names == {*KNOWN, "wandering-bump"}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=pytest.mark.slow) if n == "planar-spot" else n for n in KNOWN]
)
def test_known_answer(name):
    assert measures(name) == {
        key: pytest.approx(value, abs=error) for key, (value, error) in KNOWN[name].items()
    }


@pytest.mark.parametrize(
    ("name", "param", "onset", "rate"),
    [
        ("mackey-glass", "tau", 0.470819628936, "rate"),
        ("gamma-delay", "a", 2, "rate"),
        ("delayed-ring", "J0", -16.350553926, "uniform_rate"),
        ("delayed-ring", "J1", -32.701107852, "wave_rate"),
    ],
)
def test_stability_is_lost_at_the_known_point(name, param, onset, rate):
    assert measures(name, {param: 0.99 * onset})[rate] < -1e-3
    assert measures(name, {param: 1.01 * onset})[rate] > 1e-3


@pytest.mark.parametrize(("h", "v"), [(0.3, 1), (0.35, 2), (0.25, "inf")])
def test_the_front_follows_its_formula(h, v):
    speed = measures("axonal-front", {"h": h, "v": v})["speed"]
    assert speed == pytest.approx((1 - 2 * h) / (2 * h + (1 - 2 * h) / float(v)), rel=1e-3)


@pytest.mark.parametrize("repeats", [200, pytest.param(5000, marks=pytest.mark.slow)])
def test_the_bump_diffuses_at_the_known_rate(repeats):
    spec = load("classics/wandering-bump", {"domain.x.points": 64, "time.dt": 0.05})
    runs = [simulate(spec, repeat=repeat).measures for repeat in range(repeats)]
    assert runs[0]["exact"] == pytest.approx(0.0084179, abs=1e-7)
    # The square of a normal variable has the relative deviation sqrt(2).
    assert np.mean([run["D"] for run in runs]) == pytest.approx(0.0084179, rel=3 * np.sqrt(2 / repeats))
