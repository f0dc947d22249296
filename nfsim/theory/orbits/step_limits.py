"""The orbits of a step rate that a grid does not resolve.

As the highest point of a field dips below the threshold, the active region closes at an infinite speed, and
opens again. The multipliers diverge there, and what is computed depends on where the steps and cells fall.

While an edge moves over only a few cells, an oscillation's growth ripples with the edge's place in its cell,
by more than it changes with a parameter. Such orbits have folds that the model has not.
"""

from collections.abc import Iterator

import numpy as np

from nfsim.model import Evaluator, walk
from nfsim.theory.autonomous import is_step
from nfsim.theory.orbits.orbit import Orbit

#: A field's peak grazes the threshold if at its lowest it is this near, as a share of its greatest excess.
_NEAR_THRESHOLD = 0.1
#: An oscillation is resolved if each edge passes this many points, on average.
_FEWEST_POINTS = 5
TOO_SMALL = f"its edges pass fewer than {_FEWEST_POINTS} grid points, which is too few: raise `points`"


def grazes_threshold(orbit: Orbit) -> bool:
    """Whether the argument of some step of a field falls, at one time, to just about 0 at its peak."""
    peaks = (argument.max(axis=1) for argument in _step_arguments(orbit))
    return any(abs(peak.min()) < _NEAR_THRESHOLD * peak.max() for peak in peaks)


def is_too_small(orbit: Orbit) -> bool:
    """Whether it has edges, and all of them move too little. A stimulus that sets the period excuses that."""
    if orbit.setting.is_forced:
        return False
    sweeps = []
    for argument in _step_arguments(orbit):
        is_active = argument > 0
        if edges := np.diff(is_active).sum(axis=1).max():
            sweeps.append(np.count_nonzero(is_active.any(axis=0) & ~is_active.all(axis=0)) / edges)
    return bool(sweeps) and max(sweeps) < _FEWEST_POINTS


def _step_arguments(orbit: Orbit) -> Iterator[np.ndarray]:
    """The argument of each step of a field, with a row for each time of the period."""
    model, begins = orbit.model, orbit.conditions.forcing.begins
    path = orbit.path.since(0.0)

    evaluators = [
        Evaluator(model, begins + time, model.packing.unpack(state), orbit.state_at)
        for time, state in zip(path.times.tolist(), path.values, strict=True)
    ]
    for node in walk(model.rates.values()):
        if node.axes - model.node_axes and "var" in node.ops and is_step(node):
            yield np.array([np.ravel(evaluate(node.args[0])) for evaluate in evaluators])
