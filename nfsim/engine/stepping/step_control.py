"""How long each step is.

Between two stops all fixed steps are equal. An adaptive step is shortened so that a whole number of them
would reach the next stop, and `adaptive.py` then accepts it or not.
"""

import math

from nfsim.engine.plan.schedule import WHOLE_STEPS
from nfsim.engine.runtime.compiling import inline
from nfsim.engine.runtime.records import Floats, Record, Saved
from nfsim.engine.stepping.system import System, stretch

#: The error of a step that gave no finite numbers.
HOPELESS = 1e10


class StepControl(Record):
    adaptive: bool
    tolerance: float
    accepted: Saved[bool] = True
    #: The length of the next step to try.
    wanted: Saved[float] = 0.0
    #: Whether the implicit scheme is in use, which needs no passes: it iterates over its history by itself.
    implicit: Saved[bool] = False
    #: For an adaptive step that took several passes: that it did, and the state after the last but one.
    iterated: bool = False
    previous_pass: Floats = None
    #: Where the step must end, while a breaking point is being located.
    cut: float = math.inf


@inline
def choose_step(system: System, control: StepControl) -> float:
    """Sets the clock for the next step, and returns the step's end."""
    clock, stops = system.clock, system.stops
    a, b = stretch(stops)
    clock.start = system.t
    if control.cut < math.inf:
        clock.length = control.cut - system.t
        return control.cut
    if control.adaptive:
        steps_left = max(1.0, math.ceil((b - system.t) / control.wanted - WHOLE_STEPS))
        clock.length = (b - system.t) / steps_left
        return b if steps_left == 1.0 else system.t + clock.length
    count, number = stops.counts[stops.index], clock.steps_since_stop + 1
    scheduled = stops.times[stops.index + 1] - stops.times[stops.index]
    if b - a < scheduled:  # a delay that varies has added a stop
        count = max(1, math.ceil(count * (b - a) / scheduled - WHOLE_STEPS))
    share = 1.0 / count
    clock.length = (b - a) * share
    return b if number == count else a + (b - a) * number * share


@inline
def finite_or(value: float, fallback: float) -> float:
    return value if math.isfinite(value) else fallback
