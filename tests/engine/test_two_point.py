"""Two-point kernels in runs: each method against the same model typed as convolutions, and against NumPy."""

import numpy as np
import pytest

from nfsim.engine import estimate_cost
from nfsim.model import right_side

LINE = {"range": [-3, 3], "points": 25, "boundary": "open"}
RING = {"range": [-3, 3], "points": 24}
DATA = {
    "W": {"array": [[0.5, -1.2, 0.0], [0.9, 0.0, -0.7], [0.0, 1.1, 0.3]]},
    "L": {"array": [[0.0, 0.37, 9], [0.83, 9, 0.79], [9, 0.59, 0.2]]},
    "r": {"array": [0.5, 1.0, 0.5]},
}


def method(run):
    return estimate_cost(run.model).methods[0][1]


def field(kernel, domain, drive="conv(w, tanh(u))"):
    return {
        "domain": domain,
        "data": DATA,
        "kernels": {"w": kernel},
        "equations": {"u'": f"-u + {drive}"},
        "initial": {"u": "sin(pi * x / 3 + t)" + (" + n / 3" if "n" in domain else "")},
        "time": {"end": 1, "dt": 0.05, "save_every": 1},
    }


@pytest.mark.parametrize(
    ("delay", "named"),
    [("0", "(a matrix along each axis)"), ("0.33", "delayed by 0.33)"), ("abs(x) / 4", "(table of ")],
)
def test_a_convolution_between_factors_runs_as_one(integrate, delay, named):
    kernel = {"weight": "(2 + x_to) * exp(-(x_to - x_from - 1)^2) * cos(x_from)", "delay": delay}
    typed = integrate(field(kernel, {"x": LINE}))
    kernel["weight"] = "exp(-(x - 1)^2)"
    plain = integrate(field(kernel, {"x": LINE}, "(2 + x) * conv(w, cos(x) * tanh(u))"))
    assert typed.last["u"] == pytest.approx(plain.last["u"], abs=1e-12)
    assert method(typed).startswith("a convolution along x between two factors") and named in method(typed)


def test_a_kernel_that_is_almost_a_convolution_runs_almost_as_one(integrate):
    kernel = {"weight": "exp(-abs(x))", "delay": "abs(x) / 2"}
    plain = integrate(field(kernel, {"x": LINE}), {"time.dt": 0.01})
    table = integrate(field(kernel | {"delay": "abs(x) / (2 + 1e-9 * x_to)"}, {"x": LINE}), {"time.dt": 0.01})
    assert method(table).startswith("1,250 edges")
    assert table.last["u"] == pytest.approx(plain.last["u"], abs=1e-5)


@pytest.mark.parametrize(
    ("kernel", "named"),
    [
        (
            {"weight": "W(n_to, n_from) * cos(pi * x / 3)", "delay": "L(n_to, n_from)"},
            "6 edges, with 6 delays, then",
        ),
        (
            {"weight": "W(n_to, n_from) * exp(-x^2) * (3 + x_from)", "delay": "abs(x)"},
            "3 convolutions along x between",
        ),
        (
            {"weight": "W(n_to, n_from) * exp(-abs(x) / r(n_from))", "delay": "L(n_to, n_from)"},
            "6 convolutions",
        ),
        ({"weight": "exp(-abs(x) / r(n)) * x_to + cos(x_from)", "along": ["x"]}, "plus 3 convolutions"),
        ({"weight": "0 * n_to"}, "0 edges"),
    ],
)
@pytest.mark.parametrize("nodes_first", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_coupled_rings_against_numpy(integrate, kernel, named, nodes_first):
    """u is given at all times, so c is an integral of what the evaluator finds."""
    axes = [("n", {"count": 3}), ("x", RING)]
    spec = field(kernel, dict(axes if nodes_first else axes[::-1])) | {
        "equations": {"u'": "cos(pi * x / 3 + t)", "c'": "conv(w, u)"},
        "time": {"end": 0.1, "dt": 0.025, "save_every": 0.1},
    }
    run = integrate(spec)
    assert named in method(run)
    grid = run.model.grid
    x, n = (grid[name].coordinates.reshape(grid.broadcast_shape([name])) for name in "xn")

    def state(t):
        return {"u": np.sin(np.pi * x / 3 + t) + n / 3, "c": 0 * (x + n)}

    rates = [right_side(run.model, t, state(t), state)["c"] for t in (0.0, 0.05, 0.1)]
    assert run.last["c"] == pytest.approx(0.1 * np.average(rates, axis=0, weights=[1, 4, 1]), abs=1e-7)


def test_two_rings_typed_as_two_nodes(integrate):
    settings = {"time.end": 40, "I0": 0.2, "wbar": 0.8}
    plain = integrate("ring", settings)
    spec = {
        "domain": {"n": {"count": 2}, "x": {"range": ["-pi", "pi"], "points": 128}},
        "kernels": {"w": {"weight": "where(n == 0, 1, 0.8) * cos(x)", "delay": "10 * (n != 0)"}},
        "equations": {"u'": "-u + conv(w, H(u - 0.1)) + 0.2 * cos(x - 0.5 * t)"},
        "initial": {"u": "3.119307046738 * cos(x - 0.5307324799118 * t)"},
        "time": {"end": 40, "dt": 0.1},
    }
    typed = integrate(spec)
    assert "projection on 1 Fourier mode" in method(typed)
    assert typed.last["u"] == pytest.approx(np.stack([plain.last["u1"], plain.last["u2"]]), abs=1e-11)


@pytest.mark.parametrize(
    ("weight", "named"),
    [
        ("1 / (12 + x_to * x_from / 4)", "a matrix of rank 11"),
        ("1 / (12 + x_to * x_from / 4) + 1e-9 * (x_to > 2.99) * (x_from > 2.99)", "a matrix of rank 12"),
        ("exp(-abs(x) / (1 + x_from / 6))", "16,641 edges"),
    ],
)
def test_a_matrix_of_low_rank_loses_nothing(integrate, weight, named):
    spec = field(weight, {"x": LINE | {"points": 129}}) | {"equations": {"u'": "0", "c'": "conv(w, u)"}}
    run = integrate(spec)
    assert method(run) == named
    assert run.last["c"] == pytest.approx(right_side(run.model, 0, run.last)["c"], abs=1e-13)


@pytest.mark.slow
def test_many_delays_between_rings_go_through_the_edges(integrate):
    domain = {"n": {"count": 7}, "x": RING}
    kernel = {"weight": "sin(1 + n_to + 2 * n_from) * exp(-abs(x))", "delay": "sqrt(n_to + n_from / 7) / 3"}
    factored = integrate(field(kernel, domain), {"time.dt": 0.01})
    assert method(factored).startswith(
        "49 edges, with delays up to 0.873, through a table, then 7 convolutions"
    )
    kernel["weight"] = "sin(1 + n_to + 2 * n_from) * exp(-abs(x) / (1 + 1e-12 * x_to))"
    table = integrate(field(kernel, domain), {"time.dt": 0.01})
    assert method(table).startswith("28,224 edges")
    assert factored.last["u"] == pytest.approx(table.last["u"], abs=1e-9)


@pytest.mark.slow
def test_a_delayed_operand_and_a_third_axis(integrate):
    domain = {"x": RING, "n": {"count": 3}, "y": {"range": [0, 1], "points": 4}}
    drive = "conv(w, delay(u, 0.3) * cos(2 * pi * y))"
    kernel = {"weight": "exp(-abs(x) / r(n)) * cos(x_from)", "delay": "0.2", "along": ["x"]}
    typed = integrate(field(kernel, domain, drive))
    spec = field(kernel, domain, "cos(2 * pi * y) * where(n == 1, conv(b, v), conv(a, v))")
    spec["define"] = {"v": "cos(x) * delay(u, 0.5)"}
    spec["kernels"] = {
        name: {"weight": f"exp(-abs(x) / {r})", "along": ["x"]} for name, r in (("a", 0.5), ("b", 1))
    }
    assert typed.last["u"] == pytest.approx(integrate(spec).last["u"], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("delay", ["0", "0.3 * (n != 0)"])
def test_a_window_follows_fronts_on_coupled_lines(integrate, delay):
    def front(axis):
        spec = {
            "domain": {"n": {"count": 2}, "x": axis | {"boundary": "extend"}},
            "kernels": {"w": {"weight": "exp(-4 * x^2) * (0.4 + 0.2 * n_from)", "delay": delay}},
            "equations": {"u'": "-u + conv(w, sigmoid(40 * (u - 0.25)))"},
            "initial": {"u": "0.8 * sigmoid(-5 * x)"},
            "time": {"end": 10, "dt": 0.05},
            "track": {"p": "front(mean(u, n) - 0.25)"},
        }
        return integrate(spec).last["p"]

    fixed = front({"range": [-6, 18], "points": 241})
    assert fixed > 2
    assert front({"range": [-6, 6], "points": 121, "follow": "p"}) == pytest.approx(fixed, abs=1e-4)
