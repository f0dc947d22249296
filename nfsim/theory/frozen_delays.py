"""Delays that depend on the state, about a steady state.

There e does not change in time, so a change of tau alone leaves e(t - tau) as it is. To first order the delay
is therefore *frozen* at the value that the state gives it, and the spectrum is that of a constant delay. The
delay's variation first shows in the quadratic terms: see `normal_form.py`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from nfsim.model import Model, Node, make, number, show
from nfsim.model.operators import Delay, VaryingDelay
from nfsim.theory.autonomous import autonomous

#: The value of a node at the state.
Value = Callable[[Node], Any]

#: A delay this share of its longest outside its range is on the edge, but for the state's own error.
_ON_THE_EDGE = 1e-9


def _delay_at(term: Node, value: Value) -> float:
    return float(np.ravel(value(term.args[1]))[0])


def frozen(term: Node, value: Value, *, within_range: bool = True) -> Node:
    """The operator as it acts on a small perturbation. Any but a delay that varies is returned as it is.

    A search may try states whose delay is out of range. `within_range` then takes the nearest that is not.
    """
    if term.operator is not VaryingDelay:
        return term
    delay = _delay_at(term, value)
    if within_range:
        delay = float(np.clip(np.nan_to_num(delay), 0.0, float(np.ravel(value(term.args[2]))[0])))
    return make(Delay, term.args[0], number(delay))


def why_out_of_range(model: Model, value: Value) -> str | None:
    """Why the state is no solution, if it gives a delay a value outside [0, longest]."""
    for term in autonomous(model).varying_delays:
        delay, longest = _delay_at(term, value), model.operator(term).longest_delay()
        if not -_ON_THE_EDGE * longest <= delay <= (1 + _ON_THE_EDGE) * longest:
            return f"the delay of {show(term, 60)} leaves [0, {longest * model.units.time:g}]"
    return None
