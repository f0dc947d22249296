"""Rankin et al. The expected values come from a separate NumPy code: Newton's method, and RK45 at 1e-9."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import nfsim

FOLDER = Path(__file__).parents[2] / "configs" / "rankin"


def special_points(spec, parameter, **options):
    found = nfsim.analyze.bifurcations(spec, **options)
    return "".join(kind[0] for kind in found["type"].values), found[f"params.{parameter}"].values


@pytest.mark.slow
def test_fig5(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = tmp_path / "runs" / "figures" / "rankin"
    results.mkdir(parents=True)
    kinds, slopes = special_points(
        "rankin/directions", "lambda", vary="lambda=10:24", starts=1, output=results / "fig5a.h5"
    )
    assert kinds == "bf"
    assert slopes == pytest.approx([22.28545949, 15.306797], abs=1e-6)
    bump = nfsim.run("rankin/fig5b", output=results / "fig5b.h5")
    assert float(bump.final_norm) == pytest.approx(16.754029, abs=1e-5)
    figure = nfsim.plot(FOLDER / "fig5.figure.yaml", output="fig5.png", dpi=40)
    assert len(figure.subfigs) == 3
    assert (tmp_path / "fig5.png").stat().st_size > 2000


@pytest.mark.parametrize(("threshold", "criticality"), [(-2, "sub"), (-16, "super")])
def test_the_papers_normal_form_agrees_with_the_general_one(threshold, criticality):
    formula = runpy.run_path(FOLDER / "pitchfork.py")["pitchfork"]
    activity, b = formula(mu=2, T=threshold, nu1=3, nu2=66, nu3=1.5, sv=0.16)
    found = nfsim.analyze.bifurcations(
        # The formula is for the continuum, and 37 nodes move b by 3e-6 of itself.
        nfsim.load("rankin/directions", T=threshold, **{"domain.v.points": 64}),
        of="uniform",
        wavenumbers="1:1:1",
        vary="lambda=4:30",
        starts=1,
        depth=0,
    )
    assert found.criticality.item() == criticality
    assert found.pmax.item() == pytest.approx(activity, rel=1e-7)
    assert found.cubic.item() == pytest.approx(b, rel=1e-6)


@pytest.mark.slow
def test_the_trials_tolerance_and_early_stop_leave_the_time_marks_alone():
    quick = nfsim.run("rankin/trials")
    careful = nfsim.run(
        nfsim.load("rankin/trials", **{"time.tolerance": 1e-8, "time.stop_when": None, "time.end": 700})
    )
    assert float(quick.t[-1]) < 700
    assert abs(float(quick.percept)) == pytest.approx(38.9614, abs=0.005)
    assert float(quick.t1) == pytest.approx(float(careful.t1), abs=0.02)
    assert float(quick.t2) == pytest.approx(float(careful.t2), abs=0.2)


@pytest.mark.slow
def test_fig7c():
    kinds, contrasts = special_points("rankin/fig7", "k")
    assert kinds == "bffffbf"
    expected = [0.1785948, 0.1879582, 0.1726189, 1.0569468, 0.8208976, 3.7731141, 0.1386061]
    assert contrasts == pytest.approx(expected, abs=2e-7)


@pytest.mark.slow
def test_the_fitted_stimulus_meets_the_papers_order_direction_and_time():
    kinds, contrasts = special_points("rankin/fitted", "k")
    assert kinds == "bffffbf"
    # By rising k the paper has F1, F2, P1, F3, F4, F5, P2.
    assert np.argsort(contrasts).tolist() == [6, 2, 0, 1, 4, 3, 5]
    trials = nfsim.sweep(nfsim.load("rankin/fitted"), grid={"k": [0.2]}, repeats=60, workers=1)
    assert np.abs(np.abs(trials.percept) - 45).max() < 1.5
    assert float(trials.t1.mean()) == pytest.approx(280, abs=4 * float(trials.t1.std()) / 60**0.5)
