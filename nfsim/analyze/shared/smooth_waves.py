"""The waves of a smooth model, for any analysis: the spec's own run lends a start to the theory's search."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from nfsim.analyze.shared.analysis import Findings
from nfsim.analyze.shared.option_groups import WaveListing, WaveScan
from nfsim.analyze.shared.waves import describe_columns, stability_columns, stability_note
from nfsim.errors import ComputationError, NfsimError, UsageError
from nfsim.model import Model, State
from nfsim.runner import Outcome, simulate
from nfsim.spec import Spec, override
from nfsim.spec.units import Units
from nfsim.theory.autonomous import changing_inputs
from nfsim.theory.smooth_waves.essential import FURTHEST_LEFT
from nfsim.theory.smooth_waves.refinement import FINE, MOST_DELAY_NODES, delay_error
from nfsim.theory.smooth_waves.search import CONFIRMING, FoundWaves, find_waves
from nfsim.theory.smooth_waves.stability import SmoothSpectrum, spectrum
from nfsim.theory.smooth_waves.starts import Snapshot, uniform_states
from nfsim.theory.smooth_waves.system import NotSmooth, SmoothSystem, read_smooth_system
from nfsim.theory.smooth_waves.wave import SmoothWave
from nfsim.theory.step_waves.nearest_wave import Target
from nfsim.theory.step_waves.search import Search
from nfsim.theory.step_waves.wave import shortest
from nfsim.warning import ResultWarning

#: A longer run is cut short, at this many steps times points. With adaptive steps, so many are assumed.
_MOST_WORK, _ASSUMED_STEPS = 1e8, 2000
_FRAMES = 200
#: Where the spec's own run leads to no wave, a uniform state is kicked: its first field is raised by each of
#: these, in natural units, over a few kernel lengths. Such a run lasts for so many of the model's times.
_KICKS, _KICK_WIDTH, _KICKED_TIME = (1.0, 5.0), 4.0, 200.0
#: The frames that are tried, as shares of the run: by its end the wave may have left the axis.
_SHARES = (1.0, 0.5, 0.25, 0.12, 0.06, 0.03, 0.015, 0.0)
#: On a ring, the pattern may have made up to this many more turns between two frames.
_MOST_TURNS = 12
#: A run travels steadily if its height and speed vary by less than this share over its last quarter.
_STEADY = 0.02
_NO_WAVE_ADVICE = "If there is one, give an `initial` from which a run settles on it, or passes near it."
_RUN_ADVICE = "A run can measure the speed: `nfsim run SPEC -o run.h5`, then `nfsim analyze speeds run.h5`"


def free_smooth_system(model: Model, options: WaveScan) -> SmoothSystem:
    """The model without its inputs that depend on time, or a refusal that says what would work."""
    if "bumps" in options.given:
        raise UsageError("--bumps is for step rates. With a smooth rate, give the pattern as `initial`")
    try:
        return read_smooth_system(model)
    except NotSmooth as error:
        raise NotSmooth(f"{error.cause}. {_RUN_ADVICE}", error.place) from None


def smooth_waves(system: SmoothSystem, search: Search) -> FoundWaves:
    """All the waves that are found, in the system's units."""
    return find_waves(system, search, starting_runs(system))


def nearest_smooth_wave(system: SmoothSystem, target: Target, search: Search) -> SmoothWave:
    """The one nearest the target. Among equally near ones, as all at rest are, the widest."""
    return nearest_among(waves_near(system, target, search).waves, target)


def waves_near(system: SmoothSystem, target: Target, search: Search) -> FoundWaves:
    """One wave or more, among which is the one nearest the target."""
    by_speed = target.width is None and target.offset is None
    found = find_waves(system, search, starting_runs(system), target.speed if by_speed else None)
    if not found.waves:
        reasons = [warning.text for warning in unresolved_warnings(system, found)]
        raise ComputationError(" ".join(["no wave was found.", *(reasons or [_NO_WAVE_ADVICE])]))
    return found


def nearest_among(waves: Sequence[SmoothWave], target: Target) -> SmoothWave:
    """Among equally near ones, the first."""
    system = waves[0].system

    def distance(wave: SmoothWave) -> float:
        columns, length = wave.columns(), system.kernel_length
        total = abs(wave.speed - target.speed) / length
        if target.width is not None:
            total += abs(columns["width"] - target.width) / max(target.width, length)
        if target.offset is not None:
            total += abs(shortest(columns["offset"] - target.offset, system.period)) / length
        return round(float(np.nan_to_num(total, nan=1e6)), 7)

    return min(waves, key=distance)


def smooth_table(
    system: SmoothSystem,
    waves: Sequence[SmoothWave],
    options: WaveListing,
    mirrors: Mapping[SmoothWave, SmoothWave] | None = None,
    free: bool = True,
) -> Findings:
    """A row for each wave, with its stability and its profile unless the options leave them out.

    A wave among the `mirrors` takes the spectrum of its image. One that is not `free` has no translation.
    """
    spectra: dict[SmoothWave, SmoothSpectrum] = {}
    rows, notes = [], [] if waves else [f"No wave was found. {_NO_WAVE_ADVICE}"]
    for wave in waves:
        if (original := (mirrors or {}).get(wave, wave)) not in spectra:
            spectra[original] = spectrum(original, free=free) if options.stability else SmoothSpectrum()
        found = spectra[original]
        essential = found.essential if found.essential > FURTHEST_LEFT else np.nan
        rows.append(wave.columns() | stability_columns(found) | {"essential": essential})
        if options.stability and (note := _stability_note(found, system.units)):
            notes.append(note)
    profiles = [wave.profile() for wave in waves] if options.profiles else []
    attrs = {"variables": system.variables, "axis": system.axis.name, "period": system.period}
    return Findings(rows, list(dict.fromkeys(notes)), profiles, attrs=attrs, warnings=delay_warnings(waves))


def _stability_note(found: SmoothSpectrum, units: Units) -> str | None:
    if found.essential > found.margin:
        return "Where `essential` is positive, ripples or the state at an end grow, whatever the wave does."
    if found.stable is None and abs(found.essential) <= found.margin:
        return "Stability is not determined where the essential spectrum reaches 0."
    return stability_note(found, units)


def search_notes(system: SmoothSystem, found: FoundWaves) -> list[str]:
    """Where the search began."""
    starts = ["a run"] * found.used_snapshots
    starts += ["fronts between the uniform states"] * (not system.period)
    starts += ["the waves of the step-rate limit"] * found.used_step_limit
    starts += ["their shapes at other speeds"] * found.used_other_speeds
    domain = "the ring" if system.period else "an endless line"
    listed = "".join(f"from {start}, " for start in starts)
    return [f"Waves on {domain} were sought {listed}and round their folds. That can miss some."]


def unresolved_warnings(system: SmoothSystem, found: FoundWaves) -> list[ResultWarning]:
    return [
        ResultWarning(
            "unresolved-wave",
            f"A wave of speed near {speed * system.units.speed:.4g} is not listed: {reason}. "
            "Measure it in a run, or if the gain is very high write the rate as a step H.",
        )
        for speed, reason in found.unresolved
    ] + [
        ResultWarning(
            "unresolved-wave",
            f"The finest mesh is too large for {describe(wave)}, so its width, peak and eigenvalues may be "
            f"off by {CONFIRMING:g} of their size. Check them in a run.",
        )
        for wave in found.waves
        if wave in found.rough
    ]


def delay_warnings(waves: Sequence[SmoothWave]) -> list[ResultWarning]:
    errors = [(delay_error(wave), wave) for wave in waves if wave.mesh.delay_nodes >= MOST_DELAY_NODES]
    return [
        ResultWarning(
            "unresolved-wave",
            f"A distribution of delays is too wide for {MOST_DELAY_NODES} nodes, so the numbers of "
            f"{describe(wave)} may be off by {error:.0e} of their size. Give it a shorter range.",
        )
        for error, wave in errors
        if error > FINE
    ]


def describe(wave: SmoothWave) -> str:
    """As in "the pulse of speed 0.53, width 3.08"."""
    return describe_columns(wave.columns(), wave.system.units, with_offset=len(wave.layers) > 1)


def starting_runs(system: SmoothSystem) -> Iterator[Iterator[Snapshot]]:
    """The frames of the spec's own run, and then of runs from a kicked uniform state."""
    written = system.model.as_written()
    yield _snapshots(system, _short_run(written, written.time.end))
    spec = _short_run(written, max(written.time.end, _KICKED_TIME * system.units.time))
    spec = override(spec, {f"inputs.{name}": 0 for name in changing_inputs(written)})
    if system.axis.follow:
        spec = override(spec, {f"domain.{system.axis.name}.follow": None})
    for rest, height in itertools.product(uniform_states(system)[:1], _KICKS):
        yield _snapshots(system, spec, _kicked(system, rest, height))


def _kicked(system: SmoothSystem, rest: np.ndarray, height: float) -> Callable[[float], State]:
    axis, axes = system.axis, system.model.variables
    state = {
        name: np.full(system.model.grid.shape(axes[name]), one) for name, one in zip(axes, rest, strict=True)
    }
    width = min(_KICK_WIDTH * system.kernel_length, axis.length / 8)
    bump = height * np.exp(-(((axis.coordinates - (axis.lo + axis.hi) / 2) / width) ** 2))
    state[next(name for name in axes if axes[name])] += bump
    written = {name: system.units.written_value(name, values) for name, values in state.items()}
    return lambda t: written


def _snapshots(
    system: SmoothSystem, spec: Spec, past: Callable[[float], State] | None = None
) -> Iterator[Snapshot]:
    """Frames of a run, the latest first. There are none if it cannot be run."""
    try:
        outcome = simulate(spec, saved=system.variables, past=past)
    except NfsimError:
        return
    axis, units, times = system.axis.name, system.units, outcome.times
    if len(times) < 2:
        return
    origins = outcome.frames.get(f"{axis}_shift", np.zeros(len(times)))
    for share in _SHARES:
        frame = round(share * (len(times) - 1))
        places = (outcome.coordinates[axis] + origins[frame]) / units.length
        state = {name: units.own_value(name, outcome.frames[name][frame]) for name in system.variables}
        earlier = max(frame - 1, 0)
        distance = _distance_moved(outcome, earlier) + origins[earlier + 1] - origins[earlier]
        turns = sorted(range(-_MOST_TURNS, _MOST_TURNS + 1), key=abs) if system.period else [0]
        distances = distance / units.length + system.period * np.array(turns)
        speeds = distances * units.time / (times[earlier + 1] - times[earlier])
        steady = share == 1 and _travels_steadily(outcome, origins)
        yield Snapshot(places, state, speeds.tolist(), times[frame] / units.time, steady)


def _travels_steadily(outcome: Outcome, origins: np.ndarray) -> bool:
    """Whether the run's last frames have one height and one speed, and move by themselves."""
    model, count = outcome.model, len(outcome.times)
    if count < _FRAMES or any(model.inputs[name].kind != "impulse" for name in changing_inputs(model)):
        return False
    frames = np.arange(count - 2, 3 * count // 4, -7)
    name = next(name for name, axes in model.variables.items() if axes)
    heights = np.ptp(outcome.frames[name][frames], axis=1)
    moves = (
        np.array([_distance_moved(outcome, frame) for frame in frames.tolist()]) + np.diff(origins)[frames]
    )
    moving = abs(moves[0]) * count / 4 > model.grid.axes[0].spacing
    return moving and all(np.ptp(one) < _STEADY * abs(one[0]) for one in (heights, moves))


def _short_run(model: Model, end: float) -> Spec:
    steps = end / model.time.dt if model.time.dt else _ASSUMED_STEPS
    end *= min(1.0, _MOST_WORK / (steps * model.grid.size()))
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
