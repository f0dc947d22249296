"""Looks, in NumPy, for the term whose value ended a run."""

from collections.abc import Iterator

import numpy as np

from nfsim.engine.plan.ordering import RoutineTask
from nfsim.engine.plan.rewriting import cheaper
from nfsim.engine.routines.assembly import Assembly
from nfsim.engine.stepping.system import System
from nfsim.model import Evaluator, Node, walk
from nfsim.model.undefined import why_not_finite

#: A state beyond this has blown up, and no one term is to blame for what overflows next.
BLOWN_UP = 1e30
#: Adaptive steps stall just short of where a rate has no value. These multiples of the last one reach it.
_STALLED_STEPS = (1.0, 1e2, 1e4)


def undefined_term(assembly: Assembly, system: System, stalled: bool) -> str | None:
    """Which term is not finite, at the state reached or within the step that failed. None if none is."""
    model = assembly.model
    jumps = [jump for kick in model.kicks.values() for jump in kick.values()]
    for values in _states_tried(assembly, system, stalled):
        for root in [*model.rates.values(), *model.noise_terms.values(), *jumps]:
            if cause := why_not_finite(root, values):
                return cause
    return None


def _states_tried(assembly: Assembly, system: System, stalled: bool) -> Iterator[Evaluator]:
    """The state reached, and then the stages of a Runge-Kutta step from it, while they are of fair size."""
    model, shifts = assembly.model, {name: shift[0] for name, shift in assembly.shifts.items()}
    given = _given_values(assembly)
    multiples = _STALLED_STEPS if stalled else (1.0,)
    for multiple in multiples:
        step, rate = multiple * system.clock.length, np.zeros(assembly.size)
        for share in (0.0, 0.5, 0.5, 1.0):
            state = system.y0 + share * step * rate
            if not np.abs(state).max() < BLOWN_UP:
                return
            t = system.t + max(share * step, system.stops.gap)
            values = Evaluator(model, t, model.packing.unpack(state), known=dict(given), shifts=shifts)
            yield values
            rate = model.packing.pack({v: values.on(model.rates[v], model.variables[v]) for v in model.rates})


def _given_values(assembly: Assembly) -> dict[Node, np.ndarray]:
    """What the state does not tell: 1 for each noise, and what the engine last read for each delay."""
    model = assembly.model
    given = {
        node: np.ones(model.grid.broadcast_shape(node.axes))
        for node in walk(model.noise_terms.values())
        if node.op == "noise"
    }
    slots = {task.node: task.target for task in assembly.plan.rates if isinstance(task, RoutineTask)}
    for node in model.delayed_nodes:
        if slot := slots.get(cheaper(node)):
            given[node] = assembly.memory(slot).reshape(model.grid.broadcast_shape(slot.axes))
    return given
