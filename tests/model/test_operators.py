"""Each linear operator's action, symbol and compiled routine agree, and a new one needs only its class."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nfsim
from nfsim.engine import Simulation
from nfsim.engine.routines import lowerings
from nfsim.model import build, equations, right_side, scope
from nfsim.model.operators import OPERATORS, LinearOperator
from nfsim.spec import load
from nfsim.theory.uniform.transfer import transform

#: A call of each operator on the field u(x, y), for those that are not called as name(u).
CALLS = {"conv": "conv(w, u)", "delay": "delay(u, 0.3)", "grad": "grad(u, y)", "integral": "integral(u, x)"}
CALLS["slice"] = "slice(u, y, 0.3)"
PACKAGE = Path(nfsim.__file__).parent


def model_with(name, points=(9, 7), boundary="periodic"):
    spec = {
        "domain": {
            "x": {"range": [0, 9], "points": points[0], "boundary": boundary},
            "y": {"range": [-3, 4], "points": points[1], "boundary": boundary},
        },
        "kernels": {"w": {"weight": "exp(-4 * (x - 0.3)^2)", "along": ["x"], "delay": 0.2}},
        "equations": {"u'": 0, "c'": CALLS.get(name, f"{name}(u)")},
        "initial": {"u": "randn()"},
        "time": {"end": 1, "dt": 1, "save_every": 1},
    }
    return build(load(spec, {}))


@pytest.mark.parametrize("name", [name for name, one in OPERATORS.items() if one.has_symbol()])
@settings(max_examples=10)
@given(modes=st.tuples(st.integers(-2, 2), st.integers(-2, 2)), rate=st.sampled_from([0, 0.4 - 2j]))
def test_the_symbol_is_what_the_action_does_to_a_wave(name, modes, rate):
    model = model_with(name, points=(301, 301))
    operator, (x, y) = model.operator(model.rates["c"]), model.grid
    k = 2 * np.pi * np.array([modes]) / [x.length, y.length]
    wave = np.exp(1j * np.add.outer(k[0, 0] * x.coordinates, k[0, 1] * y.coordinates))
    rounding = 1e-14 / y.spacing**operator.derivative_order
    for on_grid, error in [(True, max(1e-9, rounding)), (False, 5e-3)]:
        terms = operator.symbol(k, on_grid, transform)
        factor = sum(term.gain[0] * np.exp(-rate * term.delay) for term in terms)
        assert np.abs(operator.action(rate)(wave) - factor * wave).max() < error


@pytest.mark.parametrize("name", OPERATORS)
@pytest.mark.parametrize("own_routine", [True, False])
def test_the_compiled_form_is_the_numpy_form(monkeypatch, name, own_routine):
    if not own_routine:
        monkeypatch.setattr(lowerings, "OF_OPERATORS", {})
    model = model_with(name)
    simulation = Simulation(model)
    while not simulation.done:
        simulation.advance()
    state = simulation.segment()(1.0)
    assert state["c"] == pytest.approx(right_side(model, 0, state)["c"], abs=1e-11)


@pytest.fixture
def mirror(monkeypatch):
    """An operator that has `apply` alone, and is not the same everywhere."""

    class Mirror(LinearOperator):
        def apply(self, field):
            return np.flip(field, self.dimensions)

    Mirror.name = "mirror"
    monkeypatch.setitem(OPERATORS, "mirror", Mirror)
    monkeypatch.setitem(scope.ARITIES, "mirror", Mirror.arity)
    monkeypatch.setattr(equations, "_DYNAMIC", equations._DYNAMIC | {"mirror"})
    return Mirror


def ring(equation, initial):
    domain = {"x": {"range": ["-pi + pi / 128", "pi + pi / 128"], "points": 128}}
    return {
        "domain": domain,
        "equations": {"u'": equation},
        "initial": {"u": initial},
        "time": {"end": 1, "dt": 0.1},
    }


def test_an_operator_with_no_symbol_is_not_taken_to_be_the_same_everywhere(mirror):
    """The mirror favours odd patterns, so an even one is unstable to a shift, at the rate 0.1."""
    equation = "-u + 1.5 * conv(w, u) - u^3 - 0.05 * mirror(u)"
    spec = ring(equation, "0.8 * cos(x)") | {"kernels": {"w": "cos(x) / pi"}}
    found = nfsim.analyze.spectrum(spec, count=1)
    assert float(found.growth[0]) == pytest.approx(0.1) and "is unstable" in found.attrs["notes"]
    uniform = nfsim.analyze.spectrum(ring("-u + 0.5 * mirror(u)", 0), count=1)
    assert float(uniform.growth[0]) == pytest.approx(-0.5)
    with pytest.raises(nfsim.SpecError, match="no Fourier symbol"):
        nfsim.analyze.dispersion(ring("-u + 0.5 * mirror(u)", 0))


def test_an_action_that_mixes_the_fields_of_a_stack_is_caught(mirror, monkeypatch):
    monkeypatch.setattr(mirror, "apply", lambda self, field: np.flip(field))
    with pytest.raises(TypeError, match="each field of a stack"):
        Simulation(build(load(ring("mirror(u)", 1), {})))


def test_no_module_knows_an_operator_by_its_name():
    named = re.compile(rf"""(\bop (==|!=|in|not in) [^\n]*|make\()["']({"|".join(OPERATORS)})["']""")
    assert named.search('if node.op in ("H", "conv"):')
    assert not [path for path in PACKAGE.rglob("*.py") if named.search(path.read_text(encoding="utf-8"))]


SPEC = """
params: {d: 0.4, a: 1.5}
domain:
  x: {range: [0, 2 * pi], points: 15}
equations:
  u': -u + a * shift(tanh(u), d)
initial: {u: 1e-9 * cos(x)}
time: {end: 10, dt: 0.02}
track: {probe: "at(u, 0)"}
measure: {rate: growth(probe), turn: frequency(probe)}
"""


@pytest.mark.slow
def test_a_new_operator_is_one_file(tmp_path):
    """The mode k of this model grows as -1 + a exp(-i k d). A new package is compiled afresh."""
    shutil.copytree(
        PACKAGE,
        tmp_path / "nfsim",
        ignore=shutil.ignore_patterns("__pycache__"),
        copy_function=shutil.copyfile,
    )
    shutil.copy(Path(__file__).with_name("example_operator.py"), tmp_path / "nfsim/model/operators/shift.py")
    (tmp_path / "m.yaml").write_text(SPEC)

    def command(*words):
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        line = [sys.executable, "-m", "nfsim", *words, "m.yaml", "--json"]
        return json.loads(
            subprocess.run(line, cwd=tmp_path, env=environment, capture_output=True, check=True).stdout
        )

    growth, frequency = 1.5 * np.cos(0.4) - 1, 1.5 * np.sin(0.4)
    assert command("run")["measures"] == pytest.approx({"rate": growth, "turn": frequency}, abs=1e-6)
    row = next(
        row
        for row in command("analyze", "dispersion", "--wavenumbers", "1")["rows"]
        if row["values"]["u"] == 0
    )
    assert (row["growth"], row["frequency"]) == pytest.approx((growth, frequency))
    rows = command("analyze", "spectrum", "--count", "3")["rows"]
    assert (rows[1]["growth"], rows[1]["frequency"]) == pytest.approx((growth, frequency))
