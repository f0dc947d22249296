"""The waves of a smooth model, for any analysis: the spec's own run lends a start to the theory's search."""

from collections.abc import Iterator

import numpy as np

from nfsim.errors import ComputationError, NfsimError
from nfsim.model import Model
from nfsim.runner import Outcome, simulate
from nfsim.spec import Spec, override
from nfsim.theory.smooth_waves.search import FoundWaves, find_waves
from nfsim.theory.smooth_waves.starts import Snapshot
from nfsim.theory.smooth_waves.system import SmoothSystem
from nfsim.theory.smooth_waves.wave import SmoothWave
from nfsim.theory.step_waves.nearest_wave import Target
from nfsim.theory.step_waves.search import Search
from nfsim.theory.step_waves.wave import shortest

#: A longer run is cut short, at this many steps times points. With adaptive steps, so many are assumed.
_MOST_WORK, _ASSUMED_STEPS = 1e8, 2000
_FRAMES = 200
#: The frames that are tried, as shares of the run: by its end the wave may have left the axis.
_SHARES = (1.0, 0.5, 0.2, 0.06, 0.0)
#: On a ring, the pattern may have made up to this many more turns between two frames.
_MOST_TURNS = 12


def smooth_waves(system: SmoothSystem, search: Search) -> FoundWaves:
    """All the waves that are found, in the system's units."""
    return find_waves(system, search, list(_snapshots(system)))


def nearest_smooth_wave(system: SmoothSystem, target: Target, search: Search) -> SmoothWave:
    """The one nearest the target. Among equally near ones, as all at rest are, the widest."""
    waves = smooth_waves(system, search).waves
    if not waves:
        raise ComputationError(f"no wave was found. {NO_WAVE_ADVICE}")

    def distance(wave: SmoothWave) -> float:
        columns, length = wave.columns(), system.kernel_length
        total = abs(wave.speed - target.speed) / length
        if target.width is not None:
            total += abs(columns["width"] - target.width) / max(target.width, length)
        if target.offset is not None:
            total += abs(shortest(columns["offset"] - target.offset, system.period)) / length
        return round(float(np.nan_to_num(total, nan=1e6)), 7)

    return min(waves, key=distance)


NO_WAVE_ADVICE = "If there is one, give an `initial` from which a run settles on it, or passes near it."


def _snapshots(system: SmoothSystem) -> Iterator[Snapshot]:
    """Frames of the spec's own run. There are none if it cannot be run."""
    written = system.model.as_written()
    try:
        outcome = simulate(_short_run(written), saved=list(written.variables))
    except NfsimError:
        return
    axis, units, times = system.axis.name, system.units, outcome.times
    if len(times) < 2:
        return
    origins = outcome.frames.get(f"{axis}_shift", np.zeros(len(times)))
    for share in _SHARES:
        frame = round(share * (len(times) - 1))
        places = (outcome.coordinates[axis] + origins[frame]) / units.length
        state = {
            name: (outcome.frames[name][frame] - units.origins.get(name, 0.0)) / units.size(name)
            for name in system.variables
        }
        earlier = max(frame - 1, 0)
        distance = _distance_moved(outcome, earlier) + origins[earlier + 1] - origins[earlier]
        turns = sorted(range(-_MOST_TURNS, _MOST_TURNS + 1), key=abs) if system.period else [0]
        distances = distance / units.length + system.period * np.array(turns)
        yield Snapshot(
            places, state, (distances * units.time / (times[earlier + 1] - times[earlier])).tolist()
        )


def _short_run(model: Model) -> Spec:
    steps = model.time.end / model.time.dt if model.time.dt else _ASSUMED_STEPS
    end = model.time.end * min(1.0, _MOST_WORK / (steps * model.grid.size()))
    return override(model.spec, {"time.end": end, "time.save_every": end / _FRAMES})


def _distance_moved(outcome: Outcome, frame: int) -> float:
    """From this frame to the next, within the window: the shift at which their slopes match best."""
    model = outcome.model
    (axis,) = model.grid
    name = next(name for name, axes in model.variables.items() if axes)
    slopes = np.nan_to_num(np.gradient(outcome.frames[name][frame : frame + 2], axis=1))
    size = axis.points * (1 if axis.periodic else 2)
    before, after = np.fft.rfft(slopes, size)
    match = np.fft.irfft(after * before.conj(), size)
    best = int(np.argmax(match))
    left, top, right = match.take([best - 1, best, best + 1], mode="wrap")
    between = (right - left) / (4 * top - 2 * left - 2 * right) if 2 * top > left + right else 0.0
    return float(shortest(best + between, size) * axis.spacing)
