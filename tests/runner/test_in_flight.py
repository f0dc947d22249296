"""A run that starts from another receives what that one had sent into a delay."""

import numpy as np
import pytest

from nfsim.runner import identity, load, run, simulate

BASE = {
    "params": {"A": 1},
    "domain": {"x": {"range": ["-pi", "pi"], "points": 16}},
    "inputs": {
        "F": {"profile": "A * (1 + n_on + t_on + cos(x))", "flash": {"times": [0.5, 3], "duration": 0.5}}
    },
    "equations": {"u'": "-u + delay(F, 2)"},
    "track": {"p": "at(u, 0)"},
    "measure": {"last": "final(p)"},
    "time": {"end": 4, "dt": 0.0125},
}


def continued(file, spec, **settings):
    return load({**spec, "start": str(file)}, settings)


@pytest.mark.parametrize(
    ("rate", "accuracy"),
    [
        ("delay(F, 2)", 1e-8),
        ("delay(tanh(u + F), 1.3)", 1e-7),
        ("delay(delay(F, 1.2), 0.9)", 1e-8),
        ("delay(A * sin(3 * t + x) * H(3.5 - t), 2)", 1e-7),
        ("delay(A * f(t), 2)", 1e-8),
        ("conv(fixed, F)", 1e-8),
        ("conv(spread, F)", 1e-5),
    ],
)
def test_two_runs_are_one_long_run(tmp_path, rate, accuracy):
    (tmp_path / "f.csv").write_text("2.5,1\n3.5,2\n")
    kernels = {
        "fixed": {"weight": "exp(-x^2)", "delay": 2},
        "spread": {"weight": 1, "delay": "1 + abs(x) / 2"},
    }
    spec = {
        **BASE,
        "equations": {"u'": f"-u + {rate}"},
        "kernels": kernels,
        "data": {"f": str(tmp_path / "f.csv")},
    }
    run(load(spec), tmp_path / "first.h5")
    second = simulate(continued(tmp_path / "first.h5", spec, A=0, **{"time.end": 1.5}))
    whole = simulate(load(spec, {"time.end": 5.5}))
    assert second.measures["last"] == pytest.approx(whole.measures["last"], rel=accuracy)


@pytest.mark.parametrize("time", [{"dt": 0.025}, {"tolerance": 1e-10}])
def test_it_arrives_through_short_runs_and_from_the_last_file_alone(tmp_path, time):
    spec = {**BASE, "time": {"end": 3.25, **time}}
    run(load(spec), tmp_path / "a.h5")  # It ends half way through the second flash, of height 6 at x = 0.
    run(continued(tmp_path / "a.h5", spec, A=0, **{"time.end": 0.5}), tmp_path / "b.h5")
    run(continued(tmp_path / "b.h5", spec, A=0, **{"time.end": 2.25}), tmp_path / "c.h5")
    (tmp_path / "a.h5").unlink()
    (tmp_path / "b.h5").unlink()
    wanted = 2.5 * (np.exp(-3) - np.exp(-3.5)) + 6 * (np.exp(-0.75) - np.exp(-1))
    assert simulate(load(tmp_path / "c.h5")).measures["last"] == pytest.approx(wanted, rel=1e-7)


def test_a_steady_input_that_is_switched_off_after_a_long_run(tmp_path):
    spec = {
        "params": {"A": 1},
        "inputs": {"I": "A"},
        "equations": {"u'": "delay(I, 0.3) + delay(H(t - 99999.9), 0.3)"},
        "time": {"end": 100000},
    }
    run(load(spec), tmp_path / "a.h5")
    u = simulate(continued(tmp_path / "a.h5", spec, A=0, **{"time.end": 1})).steps["u"]
    assert u[-1] - u[0] == pytest.approx(0.4, abs=1e-7)


def test_equal_states_with_other_flashes_in_flight_are_other_starts(tmp_path):
    for height in (1, 2):
        run(load(BASE, {"A": height, "time.end": 2}), tmp_path / f"{height}.h5")
    assert identity(continued(tmp_path / "1.h5", BASE)) != identity(continued(tmp_path / "2.h5", BASE))


def test_an_input_that_does_not_fit_is_warned_of(tmp_path):
    first = {**BASE, "inputs": {"F": "v"}, "equations": {**BASE["equations"], "v'": 1}}
    run(load(first), tmp_path / "a.h5")
    assert "lost-input" in [warning.code for warning in simulate(continued(tmp_path / "a.h5", BASE)).warnings]
