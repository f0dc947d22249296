"""The matrices of the co-moving frame, against closed forms and against differences."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from nfsim.model import build
from nfsim.spec import load
from nfsim.theory.smooth_waves.mesh import Mesh
from nfsim.theory.smooth_waves.operators import operator_on
from nfsim.theory.smooth_waves.system import read_smooth_system
from nfsim.theory.smooth_waves.wave import SmoothWave

QUICK = settings(max_examples=5, deadline=None, derandomize=True)
KERNELS = {
    "plain": "exp(-abs(x)) / 2",
    "axonal": {"weight": "exp(-abs(x)) / 2", "delay": "0.3 + abs(x) / 2"},
    "box": "H(1 - abs(x - 0.5))",
    "gamma": {"along": [], "delay": "d", "over": {"d": {"range": [0, "inf"], "density": "d * exp(-2 * d)"}}},
    "uniform": {"weight": "exp(-abs(x)) / 2", "delay": "d", "over": {"d": {"range": [0, 1]}}},
}
#: What each multiplies exp(i k x + p t) by, in the frame at rest.
SYMBOLS = {
    "conv(plain, u)": lambda k, p: 1 / (1 + k**2),
    "conv(axonal, u)": lambda k, p: np.exp(-0.3 * p) * (1 + p / 2) / ((1 + p / 2) ** 2 + k**2),
    "conv(box, u)": lambda k, p: 2 * np.sin(k) / k * np.exp(-0.5j * k),
    "conv(gamma, u)": lambda k, p: (2 / (2 + p)) ** 2,
    "conv(uniform, u)": lambda k, p: -np.expm1(-p) / p / (1 + k**2),
    "delay(u, 1.7)": lambda k, p: np.exp(-1.7 * p),
    "grad(u)": lambda k, p: 1j * k,
    "laplacian(u)": lambda k, p: -(k**2),
}


def ring(equations, half=32):
    domain = {"x": {"range": [-half, half], "points": 256}}
    return build(load({"domain": domain, "kernels": KERNELS, "equations": equations, "time": {"end": 1}}))


def uneven_mesh(seed, count, half=32):
    lengths = np.random.default_rng(seed).uniform(0.5, 1.5, count)
    return Mesh(np.append(0, np.cumsum(lengths)) * 2 * half / lengths.sum() + seed % 7, True)


@pytest.mark.parametrize("term", SYMBOLS)
@QUICK
@given(seed=st.integers(0, 999), speed=st.floats(-3, 3), mode=st.integers(1, 2), frequency=st.floats(-1, 1))
def test_an_operator_multiplies_a_plane_wave_by_its_symbol(term, seed, speed, mode, frequency):
    """Some of these speeds outrun the axons."""
    model, mesh = ring({"u'": term}), uneven_mesh(seed, 30)
    k, s = mode * np.pi / 32, complex(0.1, frequency)
    field = np.exp(1j * k * mesh.points)
    matrix, _ = operator_on(model, model.rates["u"], mesh, speed).at(s)
    assert matrix @ field == approx(SYMBOLS[term](k, s - 1j * k * speed) * field, abs=1e-7)


@QUICK
@given(seed=st.integers(0, 999), speed=st.floats(0.1, 1.5) | st.floats(-1.5, -0.1))
def test_the_derivatives_are_those_of_the_residual(seed, speed):
    equations = {
        "u'": "-u + (1 - u) * conv(axonal, q * tanh(delay(u, 0.4))) + grad(q * grad(u))",
        "q'": "mean(u^2) - q * conv(gamma, u)",
    }
    system, mesh = read_smooth_system(ring(equations, 8)), uneven_mesh(seed, 16, 8)
    values, change = np.sin(np.pi * mesh.points / 8 + np.random.default_rng(seed).uniform(0, 6, (2, 2, 1)))
    wave, h = SmoothWave(system, mesh, values, speed), 1e-5

    def difference(up, down):
        return (replace(wave, **up).equations.residual() - replace(wave, **down).equations.residual()) / (
            2 * h
        )

    by_state = difference({"values": values + h * change}, {"values": values - h * change})
    assert wave.equations.jacobian() @ change.ravel() == approx(by_state.ravel(), abs=1e-6)
    assert wave.equations.by_speed() == approx(
        difference({"speed": speed + h}, {"speed": speed - h}), abs=1e-5
    )
    above, below = (wave.equations.characteristic(0.2j + step)[0] for step in (h, -h))
    assert np.abs(wave.equations.characteristic(0.2j)[1] - (above - below) / (2 * h)).max() < 1e-6
