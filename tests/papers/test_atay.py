"""Atay & Hutt's configs and formulas, against quadrature and against each other."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import nfsim

FOLDER = Path(__file__).parents[2] / "configs" / "atay"


@pytest.fixture(scope="module")
def formulas():
    return runpy.run_path(FOLDER / "gamma_speeds.py")


def expected(function, p, v_m, low, high):
    def integral(function):
        return quad(lambda v: function(v) * (v / v_m * np.exp(1 - v / v_m)) ** (p - 1), low, high)[0]

    return integral(function) / integral(lambda v: 1)


def front_speed(ae, u0, *speeds):
    """Eq. 6.5 for an exponential kernel, to which only the axons faster than the front contribute."""
    return brentq(lambda c: ae / 2 * expected(lambda v: max(v - c, 0) / (v - c + c * v), *speeds) - u0, 1, 40)


@pytest.mark.slow
def test_fig10(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = tmp_path / "runs" / "figures" / "atay"
    results.mkdir(parents=True)
    front = nfsim.analyze.speeds("atay/front", output=results / "front.h5")
    spec = nfsim.load("atay/fig10", **{"start.file": str(results / "front.h5")})
    run = nfsim.run(spec, output=results / "fig10.h5")
    exact = front_speed(1, 0.1, 3.15, 4, 2.5, 6)
    assert front.speed.item() == pytest.approx(exact, rel=1e-8)
    assert float(run.speed) == pytest.approx(exact, rel=5e-4)
    noise = np.abs(run.V.sel(x=slice(35, 40))).max("x")
    assert noise[0] > 0.04 and noise[-1] < 1e-5
    assert len(nfsim.plot(FOLDER / "fig10.figure.yaml", output="fig10.png", dpi=40).subfigs) == 2


def test_the_front_of_fig8_outruns_the_slowest_axons():
    found = nfsim.analyze.speeds("atay/fig8", stability=False, profiles=False)
    assert found.speed.item() == pytest.approx(front_speed(4, 0.01, 4, 10, 2, 50), rel=1e-6)


@pytest.mark.parametrize("name", ["ring", "fig3b", "fig4a", "fig4b"])
def test_each_ring_starts_about_its_uniform_state(name):
    params = {key: float(value) for key, value in nfsim.load(f"atay/{name}").tree["params"].items()}
    rate = 10 / (1 + np.exp(-1.8 * (params["V0"] - 3)))
    total = params["ae"] - params["ai"] - params["mu_i"]
    assert total * rate + params["E"] == pytest.approx(params["V0"], abs=1e-6)


@pytest.mark.parametrize("speeds", [(3, 10, 4, 100), (50, 5, 5, 50), (4, 20, 0, np.inf)])
def test_the_moments_are_those_of_the_density(formulas, speeds):
    moments = [expected(lambda v, m=m: v**-m, *speeds) for m in (1, 2)]
    assert formulas["inverse_moments"](*speeds) == pytest.approx(moments, rel=1e-7)


def test_the_small_delay_wave_speed_is_the_exact_one_for_short_delays(formulas):
    """The printed Eq. 4.14 would be off by a factor of sqrt(2)."""
    speeds = {"p": 20, "v_m": 210, "v_l": 100, "v_h": 400}
    found = nfsim.analyze.bifurcations(
        nfsim.load("atay/fig7", gamma=0.1, **speeds),
        of="uniform",
        vary="s=0.5:0.9",
        starts=1,
        depth=0,
        step=0.5,
    )
    reduced = formulas["phase_speed"](*formulas["inverse_moments"](*speeds.values()), 0.1, 100, 99, 3)
    assert (found.frequency / found.wavenumber).item() == pytest.approx(reduced, rel=2e-3)
