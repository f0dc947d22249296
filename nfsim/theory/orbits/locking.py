"""Whether an orbit is locked to its stimulus, and what becomes of it at a nearby value of a parameter."""

from dataclasses import replace
from functools import cache

import numpy as np

from nfsim.errors import ComputationError
from nfsim.model import Evaluator, Model, Node, walk
from nfsim.model.pointwise import is_linear_in
from nfsim.theory.autonomous import is_step
from nfsim.theory.continuation import Params
from nfsim.theory.orbits.locked import relaxed
from nfsim.theory.orbits.orbit import FLAT, Orbit
from nfsim.theory.orbits.search import Solution, solved

#: A peak is located to this share of the period. Its height then errs by about the square of that.
_PEAK_TIME = 1e-5
#: A guess that fails is tried again after a run of this many periods.
RELAXING_PERIODS = 25
#: A state whose signature is further than this from its guess's is another, and not the same one moved.
_ANOTHER = 0.15


def locked_turns(orbit: Orbit) -> int | None:
    """Its turns, or 0 where there is no ring to go round. None if it is not locked by any number."""
    if is_subthreshold(orbit):
        return None
    if orbit.turns is not None:
        return orbit.turns
    slip = abs(orbit.speed - orbit.conditions.forcing.speed) * orbit.period
    return 0 if orbit.free or slip < FLAT or orbit.is_uniform() else None


def is_subthreshold(orbit: Orbit) -> bool:
    """Whether the model has step rates, and each is the same everywhere and at all times."""
    from scipy.optimize import minimize_scalar

    model, begins = orbit.model, orbit.conditions.forcing.begins
    if not (steps := _step_rates(model)):
        return False

    @cache
    def evaluator(time: float) -> Evaluator:
        return Evaluator(model, begins + time, orbit.state_at(begins + time), orbit.state_at)

    def holds_at_peak(node: Node, sign: int) -> bool:
        """Whether the step is as at first also at the peak of its argument, taken with this sign."""

        def depth(time: float) -> float:
            return -float(np.max(sign * np.asarray(evaluator(time)(node.args[0]), float)))

        index = int(np.argmin([depth(time) for time in times]))
        around = times[max(index - 1, 0)], times[min(index + 1, len(times) - 1)]
        peak = minimize_scalar(depth, bounds=around, options={"xatol": _PEAK_TIME * orbit.period})
        return is_as_at_first(node, float(peak.x))

    def is_as_at_first(node: Node, time: float) -> bool:
        return bool(np.all(evaluator(time)(node) == np.ravel(evaluator(times[0])(node))[0]))

    times = orbit.path.since(0.0).times.tolist()
    return all(is_as_at_first(node, time) for time in times for node in steps) and all(
        holds_at_peak(node, sign) for node in steps for sign in (1, -1)
    )


def _step_rates(model: Model) -> list[Node]:
    """The steps of fields. Without any, the other steps, if the equations are linear but for them.

    A smooth oscillator may have a step that never switches, such as one that keeps a rate positive.
    """
    nodes = list(walk(model.rates.values()))
    steps = [node for node in nodes if "var" in node.ops and is_step(node)]
    if of_fields := [node for node in steps if node.axes - model.node_axes]:
        return of_fields
    varying: set[Node] = set()
    for node in nodes:
        varied = [arg in varying for arg in node.args]
        if node in steps or not (any(varied) or node.op == "var"):
            continue
        if any(varied) and not is_linear_in(node, varied):
            return []
        varying.add(node)
    return steps


def carried_to(orbit: Orbit, params: Params) -> Orbit:
    """The same motion, as a guess at other parameters."""
    conditions = orbit.setting.at(params)
    forcing = conditions.forcing
    period = orbit.cycles * (forcing.period or 0.0)
    shift = {**orbit.shift, forcing.axis: forcing.speed * period} if forcing.axis else orbit.shift
    if (period, conditions.history) == (orbit.period, orbit.conditions.history):
        return replace(orbit, params=params, shift=shift)
    return replace(Orbit.sampled(orbit.setting, params, period, shift, orbit.states), free=orbit.free)


def continued(orbit: Orbit, params: Params) -> Solution | None:
    """The same state at nearby parameters, found with no tangent. None if there is none."""
    guess = carried_to(orbit, params)
    for periods in (0, RELAXING_PERIODS):
        try:
            found = solved(relaxed(guess, periods) if periods else guess)
        except ComputationError:
            continue
        if np.abs(found.orbit.signature - orbit.signature).max() < _ANOTHER:
            return found
    return None


def last_with_its_turns(orbit: Orbit, name: str, beyond: float, tolerance: float) -> Solution | None:
    """By bisection from this orbit towards the value `beyond`. None if it changes its turns at once."""
    turns, last = locked_turns(orbit), None
    while abs(beyond - orbit.params[name]) > tolerance:
        middle = (orbit.params[name] + beyond) / 2
        found = continued(orbit, {name: middle})
        if found and locked_turns(found.orbit) == turns:
            last, orbit = found, found.orbit
        else:
            beyond = middle
    return last
