"""Whether the waves that were found account for what a run shows, and if not, why."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from nfsim.theory.smooth_waves.operators import TooManyTurns
from nfsim.theory.smooth_waves.starts import Course, Snapshot, round_the_ring, uniform_states
from nfsim.theory.smooth_waves.system import SmoothSystem
from nfsim.theory.smooth_waves.wave import SmoothWave

#: A run on the model's own grid may miss a wave's speed by these shares, and at rest its height by the last.
_SPEED_ERRORS, _HEIGHT_ERROR = {Course.STEADY: 0.03, Course.UNSTEADY: 0.3}, 0.1
TOO_FINE_ADVICE = "Measure it in a run, or if the gain is very high write the rate as a step H."


class Missing(NamedTuple):
    """A wave that is not listed."""

    speed: float
    reason: str
    advice: str


def accounts_for(wave: SmoothWave, snapshot: Snapshot) -> bool:
    """Whether the wave, or its mirror image, may be the pattern that lasted in a run."""
    if snapshot.course is Course.RESTING:
        # Speeds are not compared, since a grid can hold a slow wave still.
        row, field = _first_field(wave.system, snapshot)
        return bool(np.isclose(np.ptp(wave.values[row]), np.ptp(field), rtol=_HEIGHT_ERROR))
    speeds = np.abs(snapshot.speeds)
    return bool(np.isclose(abs(wave.speed), speeds, rtol=_SPEED_ERRORS[snapshot.course]).any())


def why_missing(system: SmoothSystem, snapshot: Snapshot, reversed_fronts: Sequence[SmoothWave]) -> Missing:
    """`reversed_fronts` are those that were found to be active on their right."""
    speed = 0.0 if snapshot.course is Course.RESTING else snapshot.speeds[0]
    if speed and system.period:
        with suppress(TooManyTurns):
            fitted = round_the_ring(system, snapshot).speed
            speed = min(snapshot.speeds, key=lambda one: abs(one - fitted))
    if speed and not system.period and _invades_an_unstable_state(system, snapshot):
        reason = "it invades a state that is not stable, and the speeds of such waves form a continuum"
        return Missing(speed, reason, "Measure in a run which of them is selected.")
    if any(accounts_for(front, snapshot) for front in reversed_fronts):
        reason = "it is a front that is active on its right"
        return Missing(speed, reason, "To list its mirror image, write the model with -x for x.")
    if snapshot.course is Course.UNSTEADY:
        reason = "a run carries it without settling, and Newton's method does not reach it"
        advice = "It may be modulated, or die later: watch a longer run, on a longer and finer axis."
        return Missing(speed, reason, advice)
    reason = "a run settles on it, but Newton's method does not"
    return Missing(
        speed, reason, "Raise the points, since the grid may have changed it, or measure it in a run."
    )


def _first_field(system: SmoothSystem, snapshot: Snapshot) -> tuple[int, np.ndarray]:
    row = next(row for row, axes in enumerate(system.model.variables.values()) if axes)
    return row, snapshot.state[system.variables[row]]


def _invades_an_unstable_state(system: SmoothSystem, snapshot: Snapshot) -> bool:
    row, field = _first_field(system, snapshot)
    ahead, states = field[-1 if snapshot.speeds[0] > 0 else 0], uniform_states(system)
    return bool(states) and all(abs(ahead - state[row]) > _HEIGHT_ERROR * np.ptp(field) for state in states)
