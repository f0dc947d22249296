"""Records check their fields, and the mode with bounds checks catches what they cannot."""

import os
import subprocess
import sys

import numpy as np
import pytest

from nfsim.engine.runtime.programs import Instruction, link
from nfsim.engine.runtime.records import (
    Floats,
    Integers,
    Pointers,
    Program,
    Record,
    Saved,
    pointers,
    saved_records,
)


class Inner(Record):
    total: Saved[float] = 1.5
    sums: Saved[Floats] = None


class Outer(Record):
    values: Floats = None
    counts: Integers = None
    table: Pointers = None
    program: Program = None
    count: int = 0
    flag: bool = False
    inner: Inner


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("values", np.arange(3)),
        ("values", np.zeros(3, np.float32)),
        ("values", np.zeros(6)[::2]),
        ("values", [0.0]),
        ("counts", np.zeros(3)),
        ("counts", np.zeros(3, np.int32)),
        ("table", np.zeros(3, np.int64)),
        ("program", pointers([np.zeros(1)])),
        ("count", 2.0),
        ("flag", 2),
        ("inner", None),
    ],
)
def test_a_field_takes_its_own_type_alone(field, value):
    with pytest.raises(TypeError, match=f"Outer.{field} must be"):
        Outer(**{"inner": Inner(), field: value})
    with pytest.raises(TypeError, match=f"Outer.{field} must be"):
        setattr(Outer(inner=Inner()), field, value)


def test_pointers_are_to_floats():
    with pytest.raises(TypeError, match="float64"):
        pointers([np.arange(3)])


def test_saved_fields_are_found_through_records_and_programs():
    class Anything:
        address = 0

    first, second = Inner(total=7, sums=np.ones(2)), Inner()
    outer = Outer(inner=first, program=link([Instruction(Anything, second), Instruction(Anything, first)]))
    assert saved_records(outer) == {"Inner0": second, "Inner1": first}
    first.reset()
    assert (first.total, first.sums.tolist()) == (1.5, [0, 0])


OVERRUN = """
import sys
from nfsim.engine.plan.codegen import write_module
from nfsim.engine.routines.loops import PointwiseLoop
from nfsim.engine.runtime.compiling import generated
from nfsim.engine.runtime.records import floats, integers
index = integers([int(sys.argv[1])])
job = PointwiseLoop(part=0, target=floats(9)[3:6], numbers=None, fields=None, shape=index)
generated(write_module(["target[shape[0]] = 1.0"]), "loops")(job)
print(job.target.sum())
"""


@pytest.mark.parametrize(
    ("index", "said"), [(2, "1.0"), (3, "element 3 of 3, in loops"), (-1, "element -1 of 3")]
)
def test_the_mode_with_bounds_checks(index, said):
    environment = os.environ | {"NFSIM_CHECK_BOUNDS": "1"}
    done = subprocess.run(
        [sys.executable, "-c", OVERRUN, str(index)], env=environment, capture_output=True, text=True
    )
    assert said in done.stdout and (done.returncode == 0) == (index == 2)
