"""Runs that start on a spot stay there if it is stable, and otherwise leave it at its eigenvalue."""

import numpy as np
import pytest

import nfsim

HAT = "exp(-r^2) - exp(-r^2 / 4) / 4"
ADAPTING = {"u'": "-u - beta * a + conv(w, H(u - theta))", "a'": "eps * (u - a)"}


def sheet(equations, kernel=HAT, points=192, **params):
    axis = {"range": [-5, 5], "points": points}
    return {
        "params": params,
        "domain": {"x": axis, "y": axis},
        "define": {"r": "hypot(x, y)"},
        "kernels": {"w": kernel},
        "equations": equations,
        "time": {"end": 10, "dt": 0.1},
    }


def started(spec, folder):
    """The widest spot's row, and the spec with its start on that."""
    table = nfsim.analyze.speeds(spec, output=folder / "spots.h5", progress=False)
    row = table.sizes["row"] - 1
    return table.isel(row=row), spec | {"start": {"file": str(folder / "spots.h5"), "row": row}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("equations", "active"),
    [
        (ADAPTING, "u - theta"),
        ({"u'": "-u + H(conv(w, u) - theta)"}, "conv(w, u) - theta"),
        ({"u'": "-u + conv(w, H(u - theta)) + 0.1 * exp(-(x - 1)^2 - y^2)"}, "u - theta"),
    ],
)
def test_a_run_stays_on_a_stable_spot(tmp_path, equations, active):
    spot, spec = started(sheet(equations, theta=0.38, beta=0.1, eps=0.3), tmp_path)
    assert spot["stable"]
    run = nfsim.run(spec | {"track": {"size": f"sqrt(integral(H({active})) / pi)"}}, progress=False)
    assert run["size"].values == pytest.approx(float(spot["radius"]), rel=3e-3)


def fitted_eigenvalue(times, values, oscillates):
    """Of the one real mode or the one pair that fits evenly spaced values, by linear prediction."""
    changes = np.diff(values)
    order = 2 if oscillates else 1
    past = np.column_stack([changes[order - 1 - lag : len(changes) - 1 - lag] for lag in range(order)])
    multipliers = np.roots([1, *-np.linalg.lstsq(past, changes[order:])[0]]) + 0j
    return max(np.log(multipliers) / (times[1] - times[0]), key=lambda s: s.imag)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spec", "mode", "end"),
    [
        pytest.param(sheet(ADAPTING, theta=0.3, beta=0.35, eps=0.2), 1, 40, id="drift"),
        pytest.param(
            sheet(
                ADAPTING | {"u'": ADAPTING["u'"] + " + 1.095 * exp(-r^2 / 2)"},
                "exp(-r^2) / pi",
                theta=0.5,
                beta=1,
                eps=0.1,
            ),
            0,
            50,
            id="breathing",
        ),
        pytest.param(
            sheet({"u'": "-u + conv(w, H(u - theta))"}, {"weight": HAT, "delay": "r / 1.5"}, theta=0.27),
            2,
            50,
            id="splitting with axonal delays",
        ),
    ],
)
def test_a_run_leaves_an_unstable_spot_at_its_eigenvalue(tmp_path, spec, mode, end):
    spot, spec = started(spec, tmp_path)
    assert (spot["stable"], spot["mode"]) == (False, mode)
    shape = {0: "1", 1: "x", 2: "(x^2 - y^2)"}[mode]
    spec |= {
        "initial": {"u": f"u + 1e-5 * {shape} * exp(-r^2 / 4)"},
        "time": {"end": end, "dt": 0.1, "save_every": 1},
        "track": {"moment": f"integral({shape} * H(u - theta))"},
    }
    run = nfsim.run(spec, progress=False)
    times = np.arange(end // 2, end + 1.0)
    moments = np.interp(times, run["moment"][run["moment"].dims[0]].values, run["moment"].values)
    found = fitted_eigenvalue(times, moments, bool(spot["frequency"]))
    assert found == pytest.approx(complex(spot["growth"], spot["frequency"]), rel=0.03 if mode == 2 else 0.01)
