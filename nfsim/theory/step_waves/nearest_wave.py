"""The wave that is nearest to a given speed, and perhaps to a width and an offset."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nfsim.errors import ComputationError
from nfsim.theory.step_waves.evans import LinearisedWave
from nfsim.theory.step_waves.search import SORTING_DIGITS, Search, find_waves
from nfsim.theory.step_waves.stability import spectrum
from nfsim.theory.step_waves.starting_guesses import default_window
from nfsim.theory.step_waves.stimulus import Stimulus
from nfsim.theory.step_waves.system import StepSystem
from nfsim.theory.step_waves.wave import Wave, shortest

#: Waves whose distances from the target differ by less than this are equally near, as all at rest are.
_EQUALLY_NEAR = 1e-7
#: The distance of a wave that lacks what the target gives, as a front lacks a width.
_FAR = 1e6


@dataclass(frozen=True)
class Target:
    """What a user says of the wave that is meant."""

    speed: float
    width: float | None = None
    offset: float | None = None
    #: The wave must have just so many.
    bumps: int = 1

    def distance(self, system: StepSystem, wave: Wave) -> float:
        """Speeds count in speed scales, offsets in kernel lengths, and widths relative to their size."""
        if wave.shape.bumps != self.bumps:
            return np.inf
        distance = abs(wave.speed - self.speed) / system.speed_scale
        if self.width is not None:
            distance += abs(wave.widths[0] - self.width) / max(self.width, system.kernel_length)
        if self.offset is not None:
            distance += abs(shortest(wave.offset - self.offset, system.period)) / system.kernel_length
        return float(np.nan_to_num(distance, nan=_FAR))


def nearest(
    system: StepSystem, waves: Sequence[Wave], target: Target, stimulus: Stimulus | None = None
) -> Wave:
    """The nearest of these waves. Among equally near ones, a stable one, and then the widest.

    Of multi-bumps it is the shortest, whose bumps hold one another best.
    """
    distances = np.array([target.distance(system, wave) for wave in waves])
    if np.isinf(distances).all():
        raise ComputationError(
            f"no pattern of {target.bumps} bumps was found; try more --starts, or a wider --gap"
        )
    equals = [waves[index] for index in np.flatnonzero(distances <= distances.min() + _EQUALLY_NEAR).tolist()]
    equals.sort(key=lambda wave: -np.nan_to_num(wave.widths[0], nan=1e200).round(SORTING_DIGITS))
    if target.bumps > 1:
        equals.sort(key=lambda wave: np.ptp(wave.edges).round(SORTING_DIGITS))
    if len(equals) == 1:
        return equals[0]
    stable = (wave for wave in equals if spectrum(LinearisedWave(system, wave, stimulus)).stable)
    return next(stable, equals[0])


def nearest_wave(system: StepSystem, target: Target, search: Search, pinning: Stimulus | None = None) -> Wave:
    """The nearest free wave, or the nearest that a stimulus at rest pins.

    It looks close by first, and in the whole window only if a nearer wave could lie outside.
    """
    if pinning:
        if waves := find_waves(system, search, pinning):
            return nearest(system, waves, target, pinning)
        raise ComputationError(
            "a term that depends on place keeps waves from travelling, and none rests on the axis"
        )
    lo, hi = search.window or default_window(system)
    if search.window is None:
        lo, hi = min(lo, 2 * target.speed), max(hi, 2 * target.speed)
        radius = 0.1 * abs(target.speed) + 0.05 * system.speed_scale
        waves = find_waves(system, replace(search, window=(target.speed - radius, target.speed + radius)))
        if any(target.distance(system, wave) <= radius / system.speed_scale for wave in waves):
            return nearest(system, waves, target)
    if waves := find_waves(system, replace(search, window=(lo, hi))):
        return nearest(system, waves, target)
    unit = system.units.speed
    raise ComputationError(f"no wave was found with a speed from {lo * unit:g} to {hi * unit:g}")
