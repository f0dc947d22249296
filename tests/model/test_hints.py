"""Slips whose nearest correction would be a wrong model."""

import pytest

from nfsim.errors import SpecError
from nfsim.model import build
from nfsim.spec import load


@pytest.mark.parametrize(
    ("track", "hint"),
    [
        ("e^t", "as exp"),
        ("max(E)", "it is peak"),
        ("at(mean(E))", "each of the axes x"),
        ("mean(Heaviside(E))", r"write H\(z\)"),
        ("K0(t)", r"besselk\(0, z\)"),
        ("mean(E(x, t))", "without arguments"),
        ("mean(E(x, t - 1))", r"write delay\(E, tau\)"),
    ],
)
def test_the_message_names_what_was_meant(track, hint):
    spec = {"domain": {"x": {"range": [0, 1], "points": 4}}, "equations": {"E'": 1}, "time": {"end": 1}}
    with pytest.raises(SpecError, match=hint):
        build(load(spec | {"track": {"p": track}}))


@pytest.mark.parametrize("domain", [{}, {"x": {"range": [0, 1], "points": 4}}])
def test_a_mean_over_time_is_called_average(domain):
    spec = {"domain": domain, "equations": {"E'": 1}, "time": {"end": 1}, "track": {"p": "t"}}
    with pytest.raises(SpecError, match=r"over time it is average\(p\)"):
        build(load(spec | {"measure": {"m": "mean(p)"}}))
