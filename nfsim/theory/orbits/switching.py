"""Where two branches of orbits meet: the way out along a critical mode, and what vanishes on the way in."""

from dataclasses import replace

import numpy as np

from nfsim.errors import ComputationError
from nfsim.theory.orbits.multipliers import multipliers
from nfsim.theory.orbits.orbit import Orbit
from nfsim.theory.orbits.shooting import Shooting
from nfsim.theory.orbits.translation import moved

#: The size of the disturbance: within the linear range, and yet enough to count as a pattern.
_DISTURBANCE = 2e-4
#: The number of phases at which an orbit is compared with its mean, and with itself half a period later.
_PHASES = 8


def disturbed(shooting: Shooting, x: np.ndarray, orbit: Orbit, multiplier: int) -> Orbit:
    """The orbit with a little of the mode whose multiplier is 1, or over two periods of that with -1."""
    found = multipliers(shooting, x, orbit, 2, with_vectors=True)
    if found.vectors is None or not len(found.values):
        raise ComputationError("the critical multiplier was lost")
    vector = found.vectors[np.argmin(np.abs(found.values - multiplier))]
    mode, span = max(vector.real, vector.imag, key=lambda part: float(part @ part)), shooting.spans[0]
    history = x[span] + _DISTURBANCE * mode / np.abs(mode / shooting.sizes[span]).max()
    segment = shooting.placed(orbit.conditions)[0].segment(history.reshape(shooting.nodes[0].count, -1))
    whole, begins = orbit.repeated(1 if multiplier > 0 else 2), orbit.conditions.forcing.begins
    path = orbit.setting.flow.advance(
        segment.extended(whole.period), begins, begins + whole.period, orbit.params
    )
    guess = replace(whole, path=path.ending_at(whole.period))
    # A mode that is not uniform gives a uniform orbit a place, which nothing fixes.
    return replace(guess, free=tuple(dict.fromkeys([*orbit.free, *guess.with_free_axes().free])))


def oscillation(orbit: Orbit) -> np.ndarray:
    """The state less its mean, at even phases, in units of the sizes. It is seen from the pattern's frame."""
    forcing, times = orbit.conditions.forcing, orbit.period * (np.arange(_PHASES) + 0.37) / _PHASES
    speeds = {name: orbit.shift.get(name, 0.0) / orbit.period for name in orbit.free}
    if forcing.axis:
        speeds[forcing.axis] = forcing.speed
    rows = [
        moved(orbit.model, row, {name: -speed * time for name, speed in speeds.items()})
        for time, row in zip(times, orbit.states(times), strict=True)
    ]
    return (rows - np.mean(rows, axis=0)) / orbit.setting.size_of_entries


def alternation(rows: np.ndarray) -> np.ndarray:
    """By how much the two halves of an `oscillation` differ."""
    return rows[: _PHASES // 2] - rows[_PHASES // 2 :]


def halved(orbit: Orbit) -> Orbit:
    """Its first half, as a guess at the orbit from which it has doubled."""
    return replace(orbit, period=orbit.period / 2, shift={name: far / 2 for name, far in orbit.shift.items()})
