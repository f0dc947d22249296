"""The compiled routines on surfaces against their NumPy forms, and runs against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import eval_legendre

from nfsim.engine.noise import Noise
from nfsim.errors import SpecError
from nfsim.model import build, evaluate
from nfsim.spec import load

SPHERE = {"sphere": 1.3, "points": 42}
TERMS = ["H(u - 0.3)", "H(0.2 - u)", "H(s_z - t - 0.4)", "laplacian(u)", "laplacian(u, s)"]


def check_terms(integrate, domain, seed):
    """Each term is weighed with a random field, so that one number vouches for all its points."""
    tracks = [*(f"integral(r * {term})" for term in TERMS), "peak(u)", "trough(u)", "mean(slice(u, s, 7))"]
    spec = {
        "domain": domain,
        "equations": {"u'": 0, "r'": 0},
        "initial": {"u": "randn()", "r": "random()"},
        "track": {f"k{i}": track for i, track in enumerate(tracks)},
        "time": {"end": 1, "dt": 1},
    }
    run = integrate(spec, seed=(seed,))
    state = {name: run.frames[name][0] for name in "ur"}
    expected = np.array(evaluate(run.model, run.model.tracks.values(), 0.0, state))
    assert [run.frames[name][0] for name in run.model.tracks] == pytest.approx(expected, rel=1e-9, abs=1e-9)


@settings(max_examples=6)
@given(points=st.sampled_from([12, 42, 162]), seed=st.integers(0, 99))
def test_terms_on_a_surface(integrate, points, seed):
    check_terms(integrate, {"s": SPHERE | {"points": points}}, seed)


@pytest.mark.slow
@settings(max_examples=20)
@given(
    order=st.sampled_from(["sx", "xs", "sn", "xsn", "nxs"]),
    points=st.integers(2, 5),
    boundary=st.sampled_from(["periodic", "open", "extend"]),
    seed=st.integers(0, 99),
)
def test_terms_beside_a_line_and_nodes(integrate, order, points, boundary, seed):
    axes = {"s": SPHERE, "x": {"range": [0, 2], "points": points, "boundary": boundary}, "n": {"count": 3}}
    check_terms(integrate, {name: axes[name] for name in order}, seed)


@pytest.mark.slow
def test_stiff_diffusion_on_more_points_than_a_matrix_may_have(integrate):
    """P2(z) decays as exp(-6 t). Explicit steps would number over ten thousand."""
    spec = {
        "domain": {"s": {"sphere": 1, "points": 40962}},
        "equations": {"u'": "laplacian(u)"},
        "initial": {"u": "(3 * s_z^2 - 1) / 2"},
        "track": {"pole": "at(u, 0)"},
        "save": ["pole"],
        "time": {"end": 0.2, "save_every": 0.2},
    }
    assert integrate(spec).frames["pole"][-1] == pytest.approx(np.exp(-1.2), rel=3e-4)


def noisy(noise, points=162, **domain):
    return {
        "domain": {"s": {"sphere": 2, "points": points}, **domain},
        "inputs": {"xi": {"noise": noise}},
        "equations": {"u'": "-u + laplacian(u) + xi"},
        "time": {"end": 400, "dt": 0.004, "save_every": 0.2},
    }


@pytest.mark.slow
def test_white_noise_gives_each_harmonic_its_variance(integrate):
    """A harmonic of degree l and norm 1 has the variance 1 / (2 (1 + l (l + 1) / R²))."""
    spec = noisy("white") | {"time": {"end": 3000, "dt": 0.01, "save_every": 0.5}}
    run = integrate(spec)
    sphere = run.model.grid["s"]
    directions = sphere.mesh.vertices / 2
    for degree in (0, 1, 2):
        harmonics = eval_legendre(degree, directions @ directions[:12].T) * np.sqrt(
            (2 * degree + 1) / sphere.volume
        )
        variance = np.var(run.frames["u"][20:] * sphere.weights @ harmonics)
        assert variance == pytest.approx(1 / (2 + degree * (degree + 1) / 2), rel=0.06)


def test_white_noise_has_the_inverse_of_each_cells_area_as_its_variance():
    model = build(load(noisy("white", 42)))
    (fields,) = Noise(model, (1,), 1).fields(1, 0, 20_000)
    assert fields.var(axis=0) * model.grid["s"].weights == pytest.approx(1, rel=0.04)


def test_correlated_noise_has_its_covariance_at_the_geodesic_distance():
    model = build(load(noisy({"correlation": "exp(-s / 3)"}, 42)))
    (fields,) = Noise(model, (1,), 1).fields(1, 0, 40_000)
    directions = model.grid["s"].mesh.vertices / 2
    distances = 2 * np.arccos(np.clip(directions @ directions.T, -1, 1))
    assert np.cov(fields.T) == pytest.approx(np.exp(-distances / 3), abs=0.03)


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        (noisy({"correlation": "H(2 - s)"}), "negative eigenvalues"),
        (noisy({"correlation": "exp(-s) * s_z"}), "distance alone"),
        (noisy({"correlation": "exp(-s)"}, 10242), "at most 4,096 vertices"),
        (noisy({"correlation": "exp(-s)"}, node={"count": 2}), "one surface alone"),
    ],
)
def test_a_correlation_that_cannot_be_had_is_refused(spec, cause):
    with pytest.raises(SpecError, match=cause):
        Noise(build(load(spec)), (1,), 1)
