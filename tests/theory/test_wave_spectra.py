"""A wave's eigenvalues, counted on one line, against those counted round whole rectangles."""

import numpy as np
import pytest

from nfsim.model import build
from nfsim.spec import load
from nfsim.theory.step_waves import stability
from nfsim.theory.step_waves.evans import LinearisedWave
from nfsim.theory.step_waves.read_system import free_system
from nfsim.theory.step_waves.roots import polish
from nfsim.theory.step_waves.threshold_conditions import WaveFamily
from nfsim.theory.step_waves.wave import WaveShape


def test_a_kernels_strength_and_speed_do_not_move_its_panels():
    def connection(strength, speed):
        kernel = {"weight": "a * exp(-abs(x - 1)) / 2", "delay": "abs(x) / v"}
        spec = {
            "params": {"a": strength, "v": speed},
            "domain": {"x": {"range": [-20, 20], "points": 101, "boundary": "extend"}},
            "kernels": {"w": kernel},
            "equations": {"u'": "-u + conv(w, H(u - 0.1))"},
            "time": {"end": 1},
        }
        return free_system(build(load(spec, {}))).connections[1]

    one, other = connection(1, 1), connection(-3, 4)
    assert other.bounds is one.bounds
    assert (other.mass, other.strength) == pytest.approx((-3, 3), abs=1e-11)
    assert other.delay_range[1] == pytest.approx(one.delay_range[1] / 4)


def ring_wave(wbar, speed, width):
    system = free_system(build(load("ring", {"wbar": wbar})))
    family = WaveFamily(system, WaveShape((2, 2), 0), equal_layers_at=(0.0, 0.0))
    (wave,) = polish(family, np.array([[speed, family.log_width(width)]]))
    return LinearisedWave(system, wave)


# Between the last two lie a branch point and three Hopf points. The fastest root of both is double.
@pytest.mark.parametrize(
    ("wave", "unstable"),
    [((1.03323, 0.532207, 3.07872), 0), ((0.763088, 0.32442, 2.71358), 2), ((0.855, 0.3196, 2.39), 9)],
)
def test_both_ways_of_counting_agree(wave, unstable, monkeypatch):
    linearised = ring_wave(*wave)
    with monkeypatch.context() as patch:
        patch.delattr(stability, "upper_zeros")
        by_line = stability.unstable_spectrum(linearised, -0.05, -0.005, 300, 400)
    monkeypatch.setattr(stability, "zeros_beyond_line", lambda *_: None)
    by_halving = stability.unstable_spectrum(linearised, -0.05, -0.005, 300, 400)
    assert by_line.left == by_halving.left < 0
    assert by_line.eigenvalues == pytest.approx(by_halving.eigenvalues, abs=1e-7)
    assert sum(2 if s.imag else 1 for s in by_line.eigenvalues if s.real > 0) == unstable
