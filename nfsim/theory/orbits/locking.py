"""Whether an orbit is locked to its stimulus, and what becomes of it at a nearby value of a parameter."""

from dataclasses import replace

import numpy as np

from nfsim.errors import ComputationError
from nfsim.model import Evaluator, State, walk
from nfsim.theory.autonomous import is_step
from nfsim.theory.continuation import Params
from nfsim.theory.orbits.locked import relaxed
from nfsim.theory.orbits.orbit import FLAT, Orbit
from nfsim.theory.orbits.search import Solution, solved

#: The times in a period at which the step rates are looked at, besides those of the state's extremes.
_SAMPLES = 16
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
    model, forcing = orbit.model, orbit.conditions.forcing
    steps = [node for node in walk(model.rates.values()) if node.axes and "var" in node.ops and is_step(node)]

    def past(t: float) -> State:
        return model.packing.unpack(orbit.states(np.array([t - forcing.begins]))[0])

    path = orbit.path.since(0.0)
    extremes = path.times[[np.argmax(path.values.max(axis=1)), np.argmin(path.values.min(axis=1))]]
    levels: list[set[float]] = [set() for _ in steps]
    for t in forcing.begins + np.append(extremes, orbit.period * np.arange(_SAMPLES) / _SAMPLES):
        evaluate = Evaluator(model, t, past(t), past)
        for node, seen in zip(steps, levels, strict=True):
            seen.update(np.unique(evaluate(node)).tolist())
            if len(seen) > 1:
                return False
    return bool(steps)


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
