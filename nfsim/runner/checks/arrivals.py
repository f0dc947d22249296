"""The error of fixed steps that pass over the arrivals of a jump, along edges with many delays.

An edge of weight w brings a jump J inside a step h, which errs by a share of h w J. Its whole effect is about
w J over the model's rate. The errors of a point's edges have random signs, so they add as squares.
"""

import math
from collections.abc import Iterator

import numpy as np

from nfsim.engine.plan.edge_delays import FAR_STEPS, with_many_delays
from nfsim.engine.plan.schedule import Schedule
from nfsim.model import Model, show
from nfsim.model.edges import Edges
from nfsim.runner.checks.step_fault import StepFault

#: That share, as measured. A far edge errs only while the jump arrives, and a near one for good.
_ERROR_IF_FAR, _ERROR_IF_NEAR = 0.15, 0.5
#: About so many edges are looked at: those into evenly spaced points.
_EDGES_EXAMINED = 100_000


def missed_arrivals(model: Model, schedule: Schedule, fastest: float) -> Iterator[StepFault]:
    """`fastest` is the step times the model's fastest rate."""
    if not len(schedule.edge_delays.missed_jumps):
        return
    for operator, edges in with_many_delays(model):
        error = fastest * _error_for_each_rate(edges, schedule.edge_step)
        text = (
            f"the jump at t = {schedule.edge_delays.missed_jumps[0]:g} comes through "
            f"{show(operator.node, 60)} at too many times for steps to land on, "
            f"which may cost about {min(error, 1):.0%} of its effect"
        )
        other = ", or leave it out for adaptive steps"
        yield StepFault(
            "missed-edge", text, error, schedule.dt, 1, other_remedy="" if model.is_noisy else other
        )


def _error_for_each_rate(edges: Edges, step: float) -> float:
    assert edges.delays is not None
    errors = effects = 0.0
    for point in range(0, edges.points, edges.count // _EDGES_EXAMINED + 1):
        own = slice(*edges.starts[point : point + 2])
        sizes = np.abs(edges.weights[own])
        shares = np.where(edges.delays[own] > FAR_STEPS * step, _ERROR_IF_FAR, _ERROR_IF_NEAR)
        errors += float(((shares * sizes)[edges.delays[own] > 0] ** 2).sum())
        effects += float(sizes.sum()) ** 2
    return math.sqrt(errors / effects) if effects else 0.0
