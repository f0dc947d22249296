import numpy as np
import pytest

import nfsim
from nfsim.kernel_samples import kernel_table
from nfsim.model import build
from nfsim.store import to_dataset


def table(boundary, kernel):
    spec = {
        "domain": {"x": {"range": [-20, 20], "points": 400, "boundary": boundary}},
        "kernels": {"w": kernel},
        "inputs": {"I": {"profile": "x - t_on", "flash": {"start": 0.5, "duration": 0.1}}},
        "equations": {"u'": "conv(w, u) + I"},
        "time": {"end": 1, "dt": 0.1},
    }
    return to_dataset(kernel_table(build(nfsim.load(spec))))


@pytest.mark.parametrize("boundary", ["periodic", "open", "extend"])
def test_a_kernel_is_drawn_beside_its_transform(boundary):
    weight, transform = nfsim.plot(table(boundary, "exp(-abs(x)) / 2")).axes
    x, w = weight.lines[0].get_data()
    np.testing.assert_allclose(w, np.exp(-np.abs(x)) / 2)
    k, factor = transform.lines[0].get_data()
    assert 5 < k.max() < 15
    np.testing.assert_allclose(factor, 1 / (1 + k**2), atol=2e-3)


def test_a_shifted_kernel_has_an_imaginary_part():
    k, part = (
        nfsim.plot(table("periodic", "exp(-(x - 1)^2)"), group="transform", x="k_x", y="w.imag")
        .axes[0]
        .lines[0]
        .get_data()
    )
    np.testing.assert_allclose(part, -np.sqrt(np.pi) * np.exp(-(k**2) / 4) * np.sin(k), atol=1e-6)


def test_delays_and_inputs_can_be_drawn():
    over = {"v": {"values": [1, 4], "weights": [0.5, 0.5]}}
    dataset = table("periodic", {"weight": "exp(-x^2)", "delay": "abs(x) / v", "over": over})
    x, delay = nfsim.plot(dataset, view="delay").axes[0].lines[0].get_data()
    np.testing.assert_allclose(delay, np.abs(x) * 5 / 8)
    x, profile = nfsim.plot(dataset, view="inputs").axes[0].lines[0].get_data()
    np.testing.assert_allclose(profile, x - 0.5)
