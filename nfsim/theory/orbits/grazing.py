"""Where a step rate goes out for a moment, and the period's map has no derivative that the steps resolve.

As the highest point of a field dips below the threshold, the active region closes at an infinite speed, and
opens again. The multipliers diverge there, and what is computed depends on where the steps and cells fall.
"""

from collections.abc import Mapping

import numpy as np

from nfsim.model import Evaluator, walk
from nfsim.theory.autonomous import is_step
from nfsim.theory.orbits.orbit import Orbit

#: A field's peak grazes the threshold if at its lowest it is this near, as a share of its greatest excess.
_NEAR_THRESHOLD = 0.1


def grazes_threshold(orbit: Orbit) -> bool:
    """Whether the argument of some step of a field falls, at one time, to just about 0 at its peak."""
    model, begins = orbit.model, orbit.conditions.forcing.begins
    steps = [node for node in walk(model.rates.values()) if node.axes and "var" in node.ops and is_step(node)]
    if not steps:
        return False
    path = orbit.path.since(0.0)

    def past(t: float) -> Mapping[str, np.ndarray]:
        return model.packing.unpack(orbit.states(np.array([t - begins]))[0])

    evaluators = [
        Evaluator(model, begins + time, model.packing.unpack(state), past)
        for time, state in zip(path.times.tolist(), path.values, strict=True)
    ]
    for step in steps:
        peaks = np.array([np.max(evaluate(step.args[0])) for evaluate in evaluators])
        if abs(peaks.min()) < _NEAR_THRESHOLD * peaks.max():
            return True
    return False
