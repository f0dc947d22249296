"""Every bundled config is a valid model, with stored options that its commands know."""

import pytest

import nfsim
from nfsim import spec as specs
from nfsim.analyze.shared.analysis import REGISTERED
from nfsim.engine import estimate_cost
from nfsim.model import build


@pytest.mark.parametrize("name", specs.bundled())
def test_config(name):
    spec = specs.load(name)
    assert spec.tree.get("description"), "`nfsim new` lists each config with its description"
    if spec.start:
        # Its start is another panel's result, which only make provides.
        spec = specs.load(name, {"start": None, "initial": None})
    assert estimate_cost(build(nfsim.load(spec))).frames >= 2
    for analysis in spec.analyze:
        REGISTERED[analysis].for_spec(spec, {})
