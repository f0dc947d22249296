"""Shaw & Kilpatrick's configs, against closed forms and against each other."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import nfsim

FOLDER = Path(__file__).parents[2] / "configs" / "shaw"


def started(name, wave, **settings):
    """A config whose start, which make would provide, is the file `wave`."""
    return nfsim.load(f"shaw/{name}", **{"start.file": str(wave), **settings})


def exact_shift(eps, theta=0.1, gamma=0.2, tau=20, c=3.75):
    """Ahead of the front u = eps exp(-t) + Y exp(-x), which leaves two ODEs, here in the moving frame."""

    def edge(t, y):
        return y / (theta - eps * np.exp(-t))

    def rates(t, state):
        y, n = state
        z = edge(t, y)
        return [(n + z) / 2 - (1 + c) * y, (z - (n + z) / gamma) / tau - c * n]

    path = solve_ivp(rates, (0, 30), [theta, 2 * theta * (1 + c) - 1], rtol=1e-9, atol=1e-12)
    return np.log(edge(30, path.y[0, -1]))


@pytest.mark.slow
def test_fig3(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = tmp_path / "runs" / "figures" / "shaw"
    results.mkdir(parents=True)
    front = nfsim.analyze.speeds("shaw/fig3b", range="1:6", output=results / "front.h5")
    run = nfsim.run(started("fig3", results / "front.h5"), output=results / "fig3.h5")
    response = nfsim.analyze.response(
        "shaw/fig3b", simulate=True, grid={"eps": [0.01, 0.04]}, workers=1, output=results / "fig3b.h5"
    )
    assert front.speed.item() == pytest.approx(3.75, rel=1e-10)
    assert float(run["shift"]) == pytest.approx(exact_shift(0.09), rel=2e-3)
    assert response["simulated_shift"].values == pytest.approx(
        [exact_shift(0.01), exact_shift(0.04)], rel=2e-3
    )
    # The paper's Eq. 15, as the config has it, against the general adjoint.
    slope = (float(run.linear[-1]) - 3.75 * 14.4) / 0.09
    assert response["shift"].values == pytest.approx([0.01 * slope, 0.04 * slope], rel=1e-7)
    assert len(nfsim.plot(FOLDER / "fig3.figure.yaml", output="fig3.png", dpi=40).subfigs) == 2


@pytest.fixture(scope="module")
def pulse(tmp_path_factory):
    path = tmp_path_factory.mktemp("shaw") / "pulse.h5"
    nfsim.analyze.speeds("shaw/model", range="0.5:3", kind="pulse", output=path)
    return path


def test_the_stimuli_are_timed_by_the_speed_of_the_free_pulse(pulse):
    stated = float(nfsim.load("shaw/moving").tree["params"]["c"])
    assert stated == pytest.approx(nfsim.read(pulse).speed.item(), abs=1e-10)


def test_only_the_stronger_flashes_of_fig6_entrain(pulse):
    strong, weak = (nfsim.run(started("fig6a", pulse, eps=eps, **{"time.end": 40})) for eps in (0.2, 0.12))
    assert float(strong.speed) == pytest.approx(float(strong.stimulus_speed), rel=1e-3)
    assert float(weak.speed) == pytest.approx(1.030045, rel=1e-2)


@pytest.mark.slow
def test_only_the_stronger_stimulus_of_fig7_captures_the_spot(tmp_path):
    nfsim.run("shaw/sheet", output=tmp_path / "sheet.h5")
    strong, weak = (nfsim.run(started("fig7", tmp_path / "sheet.h5", eps=eps)) for eps in (0.3, 0.2))
    assert float(strong.last_y) == pytest.approx(0.0805 * 300 * np.sin(np.pi / 12), abs=0.5)
    assert abs(float(weak.last_y)) < 0.5
