import pytest

from nfsim.analyze.shared.analysis import analyse
from nfsim.spec import load
from nfsim.store import rows


@pytest.fixture(scope="session")
def table():
    """The rows of an analysis of a bundled name or a dict, with settings."""

    def call(analysis, source, settings=None, **options):
        options |= {"workers": 1}
        return rows(analyse(analysis, load(source, settings or {}), options))

    return call


@pytest.fixture(scope="session")
def line():
    """A spec on a line from its equations and kernels."""

    def make(equations, kernels="exp(-abs(x)) / 2", **rest):
        return {
            "domain": {"x": {"range": [-20, 20], "points": 801, "boundary": "extend"}},
            "kernels": kernels if isinstance(kernels, dict) else {"w": kernels},
            "equations": equations,
            "time": {"end": 10, "dt": 0.02},
            **rest,
        }

    return make
