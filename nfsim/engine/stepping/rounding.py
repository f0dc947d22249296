"""The rounding error of each rate, below which adaptive steps must not try to go.

A variable is judged on its own scale, however small. But one whose rate is a difference of large terms, as
sigmoid(u) - 1/2 is near u = 0, ends as mere rounding, which no step can follow. When the steps suspect that,
the error is measured here: every term is computed again with a tiny random error, and the change is scaled.
"""

from collections.abc import Sequence

import numpy as np

from nfsim.engine.routines.assembly import Assembly, DelayLine
from nfsim.engine.stepping.adaptive import FIRST_DOUBT
from nfsim.engine.stepping.stiffness import Stiffness
from nfsim.engine.stepping.system import System
from nfsim.model import Evaluator, Node, State, is_steady
from nfsim.model.pointwise import FUNCTIONS, Shape, Values

#: The relative error that each term is given: small enough to act linearly, and far above rounding.
_NUDGE = 2.0**-36
#: Each term is taken to be rounded by this much, which leaves a margin for long sums.
_ROUNDING = 16 * np.finfo(float).eps
_TRIALS = 3
#: A rounding error holds the steps down if it is over this share of the error that is allowed.
_MATTERS = 1e-2
_MOST_DOUBT = 2000.0


class _Undelayed(Evaluator):
    def earlier(self, delay: float) -> Evaluator:
        return self


class _Nudged(_Undelayed):
    exact: Evaluator
    random: "np.random.Generator"

    def value(self, node: Node) -> Values:
        if is_steady(node):
            return self.exact(node)
        is_step = node.op in FUNCTIONS and FUNCTIONS[node.op].shape is Shape.FLAT  # it must not change sides
        value = self.exact(node) if is_step else super().value(node)
        return value * (1 + _NUDGE * self.random.standard_normal(np.shape(value)))


def rounding_errors(assembly: Assembly, t: float, state: State, terms: Sequence[Node]) -> list[float]:
    """The largest in each term, at this state. What is delayed is taken to be as large as it is now."""
    model, shifts = assembly.model, {name: shift[0] for name, shift in assembly.shifts.items()}
    exact, random = _Undelayed(model, t, state, shifts=shifts), np.random.default_rng(0)
    changes = np.zeros(len(terms))
    for _ in range(_TRIALS):
        nudged = _Nudged(model, t, state, shifts=shifts)
        nudged.exact, nudged.random = exact, random
        changes = np.fmax(changes, [np.max(np.abs(nudged(term) - exact(term))) for term in terms])
    return (np.nan_to_num(changes, posinf=0.0) * _ROUNDING / _NUDGE).tolist()


def rounding_of_line(assembly: Assembly, line: DelayLine, t: float, state: State) -> float:
    """The rounding error of what a delay line holds. A coefficient is a sum over the field's points."""
    slot = line.operand.slot
    (error,) = rounding_errors(assembly, t, state, [assembly.plan.delayed[slot.node]])
    return error * len(assembly.memory(slot)) if line.operand.encoding else error


def update_rounding(assembly: Assembly, system: System, stiffness: Stiffness) -> None:
    """Measures the rounding errors at the present state, and keeps those that are holding the steps down.

    Any other is dropped, since it could come to matter only once it was out of date. While the answer stays
    the same, the steps wait ever longer before they ask again.
    """
    steps = stiffness.steps
    model, norm, state = assembly.model, steps.norm, assembly.model.packing.unpack(system.y0)
    buffers = assembly.history_buffers()
    before = np.array([*norm.rounding, *(buffer.rounding for buffer in buffers)])
    errors = np.array(
        rounding_errors(assembly, system.t, state, [model.rates[name] for name in model.variables])
    )
    errors = stiffness.felt_rounding(errors)
    norm.rounding[:] = np.where(system.clock.usual_step * errors > _MATTERS * norm.allowed, errors, 0.0)
    for line in assembly.delay_lines.values():
        error = rounding_of_line(assembly, line, system.t, state)
        line.record.rounding = error if error > _MATTERS * line.record.tolerance * line.record.size else 0.0
    after = np.array([*norm.rounding, *(buffer.rounding for buffer in buffers)])
    unchanged = ((after <= 4 * before) & (before <= 4 * after)).all()
    steps.doubt, system.clock.needs_rounding = 0.0, False
    steps.doubt_limit = min(2 * steps.doubt_limit, _MOST_DOUBT) if unchanged else FIRST_DOUBT
