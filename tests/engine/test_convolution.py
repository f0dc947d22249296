"""Each method against direct quadrature of the continuum integral, and against the NumPy evaluator."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from nfsim.engine import estimate_cost
from nfsim.engine.runtime import threads
from nfsim.model import right_side


def convolved(integrate, domain, kernel, field="randn()", **params):
    """The run, with conv(w, u) as the last `c`."""
    spec = {
        "params": params,
        "domain": {
            name: dict(zip(("range", "points", "boundary"), axis, strict=True))
            for name, axis in domain.items()
        },
        "kernels": {"w": kernel},
        "equations": {"u'": 0, "c'": "3 * conv(w, u) - conv(w, u) * 2"},
        "initial": {"u": field},
        "time": {"end": 1, "dt": 1, "save_every": 1},
    }
    run = integrate(spec)
    assert run.last["c"] == pytest.approx(right_side(run.model, 0, run.last)["c"], abs=1e-8)
    return run


def method(run):
    return estimate_cost(run.model).methods[0][1]


CASES = {
    "projection": ("1 + a * cos(pi * x / 4) + sin(pi * x / 2)", "periodic", 64),
    "recursive": ("exp(-abs(x)) - exp(-where(x > 0, 4, 2 * a + 1) * abs(x)) / 2", "open", 401),
    "recursive ": ("a * exp(-abs(x) * a)", "extend", 400),
    "matrix": ("exp(-abs(x - a / 4)^3)", "periodic", 81),
    "FFT": ("exp(-(x - a)^2) * abs(x)", "open", 400),
    "FFT ": ("a / (1 + x^2)", "extend", 401),
    "FFT  ": ("exp(-a * x^2) / sqrt(abs(x))", "periodic", 128),
    "table": ("exp(-(x - a)^2)", "extend", 301),
}


@pytest.mark.parametrize("name", CASES)
@settings(max_examples=4)
@given(a=st.floats(0.5, 1.5), phase=st.floats(0, 6))
def test_each_method_against_quadrature(integrate, name, a, phase):
    weight, boundary, points = CASES[name]
    kernel = {"weight": weight, "delay": "abs(x) / 5"} if name == "table" else weight
    run = convolved(
        integrate, {"x": ([-4, 4], points, boundary)}, kernel, "sin(pi * x / 4 + b)^3", a=a, b=phase
    )
    assert method(run).strip("a ").startswith(name.strip())
    w, x = run.model.kernels["w"].weight, run.model.grid["x"].coordinates

    def integrand(z, target):
        source = target - z if boundary == "periodic" else np.clip(target - z, -4, 4)
        return w([z]) * np.sin(np.pi * source / 4 + phase) ** 3

    for i in (0, points // 3, points - 1):
        cuts = [-4, 0, a / 4, 4] if boundary == "periodic" else [x[i] - 4, 0, x[i] + 4]
        cuts = sorted({*cuts, *([-np.inf, np.inf] if boundary == "extend" else [])})
        exact = sum(quad(integrand, lo, hi, args=(x[i],))[0] for lo, hi in pairwise(cuts))
        assert run.last["c"][i] == pytest.approx(
            exact, abs=1e-7 if boundary == "periodic" else (x[1] - x[0]) ** 2
        )


@settings(max_examples=15)
@given(
    boundaries=st.lists(st.sampled_from(["periodic", "open", "extend"]), min_size=2, max_size=2),
    points=st.sampled_from([(8, 5), (7, 100), (101, 6)]),
    kernel=st.sampled_from(
        [
            {"weight": "exp(-(x - 0.3)^2 - 2 * y^2)"},
            {"weight": "exp(-hypot(x - y, y)^2)", "quadrature": "sampled"},
            {"weight": "exp(-abs(x))", "along": ["x"]},
            {"weight": "exp(-(y - 1)^2)", "along": ["y"], "delay": "abs(y)"},
            {"weight": 2, "along": [], "delay": "s", "over": {"s": {"range": [1, 2]}}},
        ]
    ),
)
def test_two_axes_agree_with_the_evaluator(integrate, boundaries, points, kernel):
    domain = {name: ([0, 5], n, boundary) for name, n, boundary in zip("xy", points, boundaries, strict=True)}
    assert np.abs(convolved(integrate, domain, kernel).last["c"]).max() > 0.01


@pytest.mark.parametrize(
    ("weight", "transform", "name"),
    [
        ("exp(-(x^2 + y^2))", np.pi * np.exp(-(np.pi**2) / 200), "a matrix"),
        ("besselk(0, 3 * hypot(x, y))", 2 * np.pi / (9 + np.pi**2 / 50), "FFT"),
    ],
)
def test_a_plane_wave_is_scaled_by_the_transform(integrate, weight, transform, name):
    sheet = dict.fromkeys("xy", ([0, 20], 32, "periodic"))
    run = convolved(integrate, sheet, weight, "cos(pi * (x + y) / 10)")
    assert method(run).startswith(name)
    assert run.last["c"] == pytest.approx(transform * run.last["u"], abs=1e-6)


@pytest.mark.parametrize("boundary", ["periodic", "open", "extend"])
@pytest.mark.parametrize("points", [200, 201])
def test_a_box_with_itself_is_a_centred_triangle(integrate, boundary, points):
    run = convolved(integrate, {"x": ([-2, 2], points, boundary)}, "H(0.5 - abs(x))", "H(0.5 - abs(x))")
    x = run.model.grid["x"].coordinates
    error = np.abs(run.last["c"] - np.maximum(0, 1 - np.abs(x)))
    assert error.max() <= 0.51 * (x[1] - x[0])
    assert error[np.abs(np.abs(x) - 0.5) < 0.4].max() < 1e-12


@pytest.mark.parametrize("boundary", ["periodic", "extend"])
@pytest.mark.parametrize("width", [1, 1e-3, 1e-9])
def test_a_kernel_narrower_than_a_cell_keeps_its_mass(integrate, boundary, width):
    run = convolved(integrate, {"x": ([-50, 50], 100, boundary)}, "exp(-abs(x) / s) / (2 * s)", 1, s=width)
    assert run.last["c"] == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize(
    ("shape", "boundary", "weight"),
    [
        ((370, 365), "periodic", "exp(-hypot(x - 1, y))"),
        ((370, 365), "periodic", "exp(-x^2 - y^2)"),
        ((201, 190), "open", "exp(-hypot(x - 1, y))"),
        ((53, 50, 51), "periodic", "exp(-hypot(x - 1, y, z))"),
    ],
)
def test_threads_share_a_large_field_and_change_no_bit(integrate, monkeypatch, shape, boundary, weight):
    domain = {name: ([0, 20], points, boundary) for name, points in zip("xyz", shape, strict=False)}
    monkeypatch.setattr(threads, "usable_cores", lambda: 2)  # or one core would make both runs alike
    runs = []
    for count in "12":
        monkeypatch.setenv("NUMBA_NUM_THREADS", count)
        runs.append(convolved(integrate, domain, {"weight": weight, "quadrature": "sampled"}))
    alone, shared = (run.simulation.integrator.assembly.pool.shares_done for run in runs)
    assert alone == 0 and shared > 0
    assert np.array_equal(runs[0].last["c"], runs[1].last["c"])
