"""Parks & Kilpatrick's configs, against closed forms and against each other."""

import importlib.util
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import lambertw

import nfsim

FOLDER = Path(__file__).parents[2] / "configs" / "parks"


def run(name, **settings):
    return nfsim.run(nfsim.load(f"parks/{name}", **settings), progress=False)


def free_speed(tau, turns):
    return brentq(lambda c: c * tau + 2 * np.arctan(c) - 2 * np.pi * turns, 0, 5, xtol=1e-14)


def test_fig6_is_drawn_and_both_models_reverse(tmp_path):
    results = {}
    for suffix in ("", "-field"):
        nfsim.sweep(f"parks/fig6a{suffix}", output=tmp_path / f"fig6a{suffix}.h5", workers=1, progress=False)
        for name in (f"fig6b{suffix}", f"fig6c{suffix}"):
            results[name] = nfsim.run(f"parks/{name}", output=tmp_path / f"{name}.h5", progress=False)
    figure = tmp_path / "fig6.figure.yaml"
    figure.write_text((FOLDER / figure.name).read_text("utf-8").replace("runs/figures/parks", "."), "utf-8")
    assert len(nfsim.plot(figure, output=tmp_path / "fig6.png", dpi=40).subfigs) == 6
    for suffix in ("", "-field"):
        assert results[f"fig6b{suffix}"].speed == pytest.approx(free_speed(10, 1), abs=2e-6)
        assert results[f"fig6c{suffix}"].stimulus_speed == pytest.approx(np.pi / 18)
        assert results[f"fig6c{suffix}"].speed == pytest.approx(-np.pi / 6, abs=2e-5)


def test_fig3c_travels_at_the_slowest_free_speed():
    assert run("fig3c").speed == pytest.approx(free_speed(20, 1), abs=1e-7)


def test_the_strong_flash_of_fig5b_moves_the_bump_to_the_neighbouring_speed():
    tau = 3 * np.pi - np.arctan(2)
    speeds = [float(run("fig5b", A=area).speed) for area in (0.5, 2)]
    assert speeds == pytest.approx([free_speed(tau, 3), free_speed(tau, 2)], abs=1e-4)


def test_the_reduced_equation_decays_at_the_leading_root_of_eq_31():
    tau, kappa = 3 * np.pi - np.arctan(2), 2.5
    root = lambertw(kappa * tau * np.exp(kappa * tau), 1) / tau - kappa
    result = run("fig5a")
    assert complex(result.rate, result.angular_frequency) == pytest.approx(root, abs=1e-5)


def test_the_reduced_equation_of_fig7_is_that_of_fig5_when_the_delay_is_uniform():
    settings = {"tau": 10, "A": 0.5, "T": 3.5, "r": 0.5, "time.end": 40}
    spatial, uniform = run("fig7c", slowness=0, **settings), run("reduced", **settings)
    assert abs(uniform.p[-1] - 0.5 * 40) > 0.5
    np.testing.assert_allclose(spatial.p, uniform.p, atol=1e-3)


@pytest.fixture(scope="module")
def formulas():
    found = importlib.util.spec_from_file_location("formulas", FOLDER / "formulas.py")
    module = importlib.util.module_from_spec(found)
    found.loader.exec_module(module)
    return module


@pytest.mark.parametrize("column", ["speed", "extraneous"])
def test_the_curves_of_fig3_solve_the_speed_equation(formulas, column):
    for table, tau, wbar in ((a := formulas.fig3a(), a["tau"], 1), (b := formulas.fig3b(), 20, b["wbar"])):
        c = table[column]
        assert np.nanmax(np.abs(c * (1 + wbar * np.cos(c * tau)) + wbar * np.sin(c * tau))) < 1e-12


def test_the_conduction_coefficient_is_the_integral_of_eq_35(formulas):
    z, b = np.linspace(-np.pi, np.pi, 20001), np.array([0, 0.4, 1, 2.3])
    integral = np.trapezoid(np.cos(z) * np.exp(1j * b[:, None] * np.abs(z)), z) / np.pi
    np.testing.assert_allclose(formulas.conduction(b), integral, atol=1e-7)
