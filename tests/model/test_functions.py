"""Every pointwise function declares where it is not smooth."""

from dataclasses import replace

import numpy as np
import pytest

from nfsim.model import compute, derivative, make
from nfsim.model.interpreter import Interpreter
from nfsim.model.nodes import UnknownOperation
from nfsim.model.pointwise import FUNCTIONS, Break, Shape, Switch, piecewise_constant, smooth

S = np.linspace(-1, 1, 20001)


def crosses(switch, args):
    leaves = [make("var", ref=index) for index in range(len(args))]
    level = compute(switch.level(*leaves), lambda leaf: args[leaf.ref])
    before, after = np.floor(level) if switch.at_whole_numbers else np.sign(level)
    return before != after


def undeclared_breaks(function):
    """Follows the function along straight lines through its arguments, and says what its entry leaves out.

    At a jump or a kink, the second difference is far larger than those a few samples away.
    """
    random, faults = np.random.default_rng(0), set()
    for _ in range(24):
        starts, slopes = random.uniform(-4, 4, (2, function.arity)) * random.choice([0.3, 1, 5])
        args = [start + slope * S for start, slope in zip(starts, slopes, strict=True)]
        if function.code is None:  # a Bessel function, which has no derivative by its order
            args[0] = np.ones_like(S)
        with np.errstate(all="ignore"):
            y = function.numpy(*args) * np.ones_like(S)
            first, second = np.abs(np.diff(y)), np.abs(np.diff(y, 2))
            around = np.maximum(np.roll(second, 3), np.roll(second, -3))
            rough = second > 300 * around + 1e-9 * np.abs(y[1:-1]) + 1e-12
            # At a pole it grows from both sides, as it does not at a jump.
            rough &= np.maximum(np.roll(first, 3), np.roll(first, -3))[1:] < 0.1
        for i in np.flatnonzero(rough[5:-5]) + 5:
            if not function.switches:
                faults.add("a break with no switch")
                continue
            crossed = [one for one in function.switches if crosses(one, [arg[[i, i + 2]] for arg in args])]
            jumps = first[i : i + 2].max() > 100 * first[[i - 3, i + 4]].max() + 1e-9
            if not crossed:
                faults.add("a break away from its switch")
            elif jumps and all(one.kind is Break.KINK for one in crossed):
                faults.add("a jump that is called a kink")
        if function.shape is Shape.FLAT and np.nanmedian(first) > 0:
            faults.add("a slope where it is called flat")
        if function.shape is Shape.LINEAR and function.arity == 1 and np.nanmedian(second) > 1e-12:
            faults.add("a curve where it is called linear")
    return faults


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_break_is_declared(name):
    assert not undeclared_breaks(FUNCTIONS[name])


def test_that_check_finds_what_is_left_out():
    def flat(f, z):
        return z

    assert undeclared_breaks(smooth(np.round, "", flat)) == {"a break with no switch"}
    assert undeclared_breaks(smooth(lambda z: np.clip(z, -1, 1), "", flat)) == {"a break with no switch"}
    assert undeclared_breaks(replace(FUNCTIONS["atan2"], switches=())) == {"a break with no switch"}
    misplaced = piecewise_constant(1, np.round, "", *FUNCTIONS["floor"].switches)
    assert undeclared_breaks(misplaced) == {"a break away from its switch"}
    too_mild = replace(FUNCTIONS["H"], switches=(Switch(Break.KINK, lambda z: z),))
    assert undeclared_breaks(too_mild) == {"a jump that is called a kink"}
    assert undeclared_breaks(replace(FUNCTIONS["sin"], shape=Shape.FLAT)) == {
        "a slope where it is called flat"
    }


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_derivatives_are_the_slopes_on_every_side_of_the_switches(name):
    function = FUNCTIONS[name]
    leaves = [make("var", ref=index) for index in range(function.arity)]
    args = np.random.default_rng(1).uniform(-3, 3, (function.arity, 200))
    for index in range(name.startswith("bessel"), function.arity):
        nudge = 1e-6 * np.eye(function.arity)[index, :, None]
        with np.errstate(all="ignore"):
            slope = (function.numpy(*(args + nudge)) - function.numpy(*(args - nudge))) / 2e-6
        found = compute(derivative(make(name, *leaves), leaves[index]), lambda leaf: args[leaf.ref])
        exists = np.isfinite(slope)
        assert exists.sum() > 40
        assert np.broadcast_to(found, slope.shape)[exists] == pytest.approx(slope[exists], rel=1e-5, abs=1e-6)


def test_an_unknown_operation_is_an_error():
    with pytest.raises(UnknownOperation, match="'curl'"):
        Interpreter()(make("curl", make("number", ref=1.0)))
