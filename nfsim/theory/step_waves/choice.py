"""The wave that a speed, and perhaps a width and an offset, point to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nfsim.errors import ComputationError
from nfsim.theory.step_waves.evans import Evans
from nfsim.theory.step_waves.search import Search, find_waves
from nfsim.theory.step_waves.stability import spectrum
from nfsim.theory.step_waves.starts import default_window, pace
from nfsim.theory.step_waves.stimulus import Stimulus
from nfsim.theory.step_waves.system import StepSystem
from nfsim.theory.step_waves.wave import Wave, shortest


@dataclass(frozen=True)
class Target:
    speed: float
    width: float | None = None
    offset: float | None = None

    def distance(self, system: StepSystem, wave: Wave) -> float:
        """Speeds count in units of `pace`, offsets in kernel lengths, and widths relative to their size."""
        distance = abs(wave.speed - self.speed) / pace(system)
        if self.width is not None:
            distance += abs(wave.widths[0] - self.width) / max(self.width, system.length)
        if self.offset is not None:
            distance += abs(shortest(wave.offset - self.offset, system.period)) / system.length
        return float(np.nan_to_num(distance, nan=1e6))


def nearest(
    system: StepSystem, waves: Sequence[Wave], target: Target, stimulus: Stimulus | None = None
) -> Wave:
    """Among equals, a stable one, and then the widest."""
    distances = np.array([target.distance(system, wave) for wave in waves])
    equals = [wave for wave, far in zip(waves, distances, strict=True) if far <= distances.min() + 1e-7]
    equals.sort(key=lambda wave: -np.nan_to_num(wave.widths[0], nan=1e200).round(9))
    if len(equals) == 1:
        return equals[0]
    return next((wave for wave in equals if spectrum(Evans(system, wave, stimulus)).stable), equals[0])


def nearest_wave(system: StepSystem, target: Target, search: Search, pin: Stimulus | None = None) -> Wave:
    """Looks close by first, and in the whole window only if a nearer wave could lie outside."""
    if pin:
        if waves := find_waves(system, search, pin):
            return nearest(system, waves, target, pin)
        raise ComputationError(
            "a term that depends on place keeps waves from travelling, and holds none on its slopes"
        )
    lo, hi = search.window or default_window(system)
    if search.window is None:
        lo, hi = min(lo, 2 * target.speed), max(hi, 2 * target.speed)
        radius = 0.1 * abs(target.speed) + 0.05 * pace(system)
        waves = find_waves(system, replace(search, window=(target.speed - radius, target.speed + radius)))
        if any(target.distance(system, wave) <= radius / pace(system) for wave in waves):
            return nearest(system, waves, target)
    if waves := find_waves(system, replace(search, window=(lo, hi))):
        return nearest(system, waves, target)
    raise ComputationError(f"no wave was found with a speed from {lo:g} to {hi:g}")
