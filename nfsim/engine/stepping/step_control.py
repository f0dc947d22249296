"""How long each step is, and the norm in which an adaptive step's error is measured.

Between two stops all fixed steps are equal. An adaptive step is shortened so that a whole number of them
would reach the next stop, and `adaptive.py` then accepts it or not.
"""

import math

from nfsim.engine.plan.schedule import WHOLE_STEPS
from nfsim.engine.routines.clock import ERROR_FLOOR
from nfsim.engine.runtime.compiling import inline, summing
from nfsim.engine.runtime.records import Floats, Record, Saved
from nfsim.engine.stepping.system import System

#: The error of a step that gave no finite numbers.
HOPELESS = 1e10


class StepControl(Record):
    adaptive: bool
    tolerance: float
    accepted: Saved[bool] = True
    #: The length of the next step to try.
    wanted: Saved[float] = 0.0


def first_error_floor(largest: float, tolerance: float) -> float:
    """A state that starts tiny is judged on its own scale, down to the rounding of terms of size 1."""
    return min(max(largest, 1e-17 / tolerance), ERROR_FLOOR) if largest else ERROR_FLOOR


@inline
def choose_step(system: System, control: StepControl) -> float:
    """Sets the clock for the next step, and returns the step's end."""
    clock, stops = system.clock, system.stops
    a, b = stops.times[stops.index], stops.times[stops.index + 1]
    clock.start = system.t
    if control.adaptive:
        steps_left = max(1.0, math.ceil((b - system.t) / control.wanted - WHOLE_STEPS))
        clock.length = (b - system.t) / steps_left
        return b if steps_left == 1.0 else system.t + clock.length
    count, number = stops.counts[stops.index], clock.steps_since_stop + 1
    share = 1.0 / count
    clock.length = (b - a) * share
    return b if number == count else a + (b - a) * number * share


@inline
def allowed_error(system: System, control: StepControl, before: float, after: float) -> float:
    """In one component, which the step takes from `before` to `after`."""
    return control.tolerance * (max(abs(before), abs(after)) + system.clock.error_floor)


@summing
def error_norm(system: System, control: StepControl, errors: Floats) -> float:
    """The root mean square of each component's error over what is allowed there."""
    total, y, y0 = 0.0, system.y, system.y0
    for i in range(system.size):
        total += (errors[i] / allowed_error(system, control, y0[i], y[i])) ** 2
    return finite_or(math.sqrt(total / system.size), HOPELESS)


@inline
def finite_or(value: float, fallback: float) -> float:
    return value if math.isfinite(value) else fallback
