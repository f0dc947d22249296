"""The bundled worked examples, against what is known of their answers."""

import numpy as np
import pytest

import nfsim
from nfsim.cli import main
from nfsim.experiments.fitting.fit import pose


def test_new_writes_an_example_with_its_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["new", "wagon-wheel-fit"]) == 0
    assert (tmp_path / "wagon-wheel-synthetic.csv").read_text("utf-8").startswith("# SYNTHETIC")
    assert len(pose(nfsim.load("wagon-wheel-fit.yaml"), None, None, None, None).observations.conditions) == 5


@pytest.mark.slow
def test_the_remembered_place_is_pulled_and_diffuses_as_first_order_says():
    trials = nfsim.sweep("working-memory", workers=1)
    edge, offset = np.radians(75), np.radians(trials["offset"])
    ahead, behind = (0.6 * np.exp(4 * (np.cos(side - offset) - 1)) for side in (edge, -edge))
    pull = np.degrees((ahead - behind) / (4 * np.sin(edge) ** 2))
    assert float((trials["error"] * pull).sum() / (pull**2).sum()) == pytest.approx(1, abs=0.15)
    spread = (trials["error"] - pull).groupby("wait").std().values
    assert spread == pytest.approx(np.degrees(0.02 * np.sqrt([20, 80]) / (2 * np.sin(edge))), rel=0.2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*poor-fit")
def test_the_wagon_wheels_table_matches_the_values_that_made_it_and_not_the_specs():
    def chi2(**params):
        return float(
            nfsim.fit(nfsim.load("wagon-wheel-fit", **params), free={}, repeats=30, workers=1)["chi2"]
        )

    assert chi2(tau=10.5, sigma=1.2) < 30 < 100 < chi2()
