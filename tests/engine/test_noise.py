"""Noise against exact laws. Each bound is four standard errors."""

import numpy as np
import pytest

from nfsim.engine import Simulation
from nfsim.engine.noise import Noise
from nfsim.errors import SpecError
from nfsim.model import build
from nfsim.spec import load


def noisy(right, domain, noise="white", end=1, dt=0.1, **more):
    axes = {
        name: dict(zip(("range", "points", "boundary"), axis, strict=True)) for name, axis in domain.items()
    }
    time = {"end": end, "dt": dt, "save_every": min(end, 5)}
    return {
        "domain": axes,
        "inputs": {"xi": {"noise": noise}},
        "equations": {"u'": right},
        "time": time,
        **more,
    }


@pytest.mark.parametrize(
    ("points", "dt"), [((40, 50), 0.1), ((40, 50), 0.03), ((80, 25), 0.1), ((20, 50), 0.1)]
)
def test_white_noise_has_its_variance_on_any_grid_and_step(integrate, points, dt):
    domain = {"x": ([0, 20], points[0], "periodic"), "y": ([0, 5], points[1], "periodic")}
    values = integrate(noisy("-u + 0.1 * xi", domain, end=100, dt=dt)).frames["u"][2:]
    cell = 20 * 5 / np.prod(points)
    assert values.var() == pytest.approx(0.005 / cell, rel=4 * np.sqrt(2 / values.size))


def test_multiplied_noise_is_read_in_itos_sense(integrate):
    spec = noisy("u * xi / 2", {"x": ([0, 40000], 40000, "periodic")}, dt=0.01, initial={"u": 1})
    u = integrate(spec).last["u"]
    assert u.mean() == pytest.approx(1, abs=4 * u.std() / 200)
    assert np.log(u).mean() == pytest.approx(-1 / 8, abs=4 * 0.5 / 200)


@pytest.mark.parametrize(
    ("boundary", "text", "correlation"),
    [
        ("periodic", "2 + cos(x)", lambda z: 2 + np.cos(z)),
        ("periodic", "3 * exp(cos(x) - 1)", lambda z: 3 * np.exp(np.cos(z) - 1)),
        ("open", "3 * exp(-abs(x))", lambda z: 3 * np.exp(-np.abs(z))),
        ("open", "3 * cos(0.7 * x)", lambda z: 3 * np.cos(0.7 * z)),
    ],
)
def test_correlated_noise_has_its_covariance(integrate, boundary, text, correlation):
    spec = noisy("xi", {"x": ([0, "2 * pi"], 24, boundary)}, {"correlation": text}, end=10000, dt=0.5)
    run = integrate(spec, {"time.save_every": 1})
    x, steps = run.model.grid["x"].coordinates, np.diff(run.frames["u"], axis=0)
    assert steps[:, 0] @ steps / len(steps) == pytest.approx(
        correlation(x), abs=4 * 3 * np.sqrt(2 / len(steps))
    )


def test_one_name_is_one_realisation(integrate):
    spec = noisy("xi", {"x": ([0, 1], 8, "open")}, variables={"eta": []})
    spec["inputs"]["eta"] = {"noise": "white"}
    spec["equations"] |= {"v'": "2 * xi", "w'": "eta"}
    last = integrate(spec).last
    assert last["v"] == pytest.approx(2 * last["u"])
    assert np.ptp(last["w"]) == 0 != last["w"][0]
    assert not np.allclose(integrate(spec, seed=(1,)).last["u"], last["u"])


def test_a_function_that_is_no_correlation_is_refused(integrate):
    with pytest.raises(SpecError, match="negative"):
        integrate(noisy("xi", {"x": ([0, 10], 50, "periodic")}, {"correlation": "H(1 - abs(x))"}))


@pytest.mark.parametrize(("points", "dt"), [(64, 0.1), (128, 0.04)])
def test_the_wandering_bump_diffuses_at_the_known_rate(integrate, points, dt):
    changes = {
        "domain.x.points": points,
        "time.dt": dt,
        "time.end": 20000,
        "time.save_every": 5,
        "eps": 0.001,
    }
    moves = np.diff(integrate("wandering-bump", changes).frames["p"])
    assert (moves**2).mean() / 5 == pytest.approx(0.00084179, rel=4 * np.sqrt(2 / len(moves)))


@pytest.mark.parametrize(
    "correlations", [("cos(x)", "exp(cos(x))"), ("exp(cos(x))", "1 + cos(3 * x)"), ("0", "cos(2 * x)")]
)
def test_steps_sum_the_fields_that_numpy_makes_of_the_same_draws(correlations):
    """Some are kept as modes, and some as fields. The run ends inside its second block."""
    source = noisy("xi + 2 * eta", {"x": (["-pi", "pi"], 256, "periodic")}, end=3, dt=0.01)
    source["inputs"] = {
        name: {"noise": {"correlation": one}} for name, one in zip(("xi", "eta"), correlations, strict=True)
    }
    model = build(load(source))
    simulation, noise = Simulation(model, seed=(7,)), Noise(model, (7,), 300)
    while not simulation.done:
        simulation.advance()
    blocks = [noise.fields(1, index, noise.rows) for index in (0, 1)]
    rows = np.concatenate([xi + 2 * eta for xi, eta in blocks])
    assert noise.rows == 256
    assert simulation.segment().values[-1] == pytest.approx(0.1 * rows[:300].sum(axis=0), abs=1e-12)
