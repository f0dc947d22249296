"""The waves of a smooth model, for any analysis: the spec's own run lends a start to the theory's search."""

from collections.abc import Mapping, Sequence

import numpy as np

from nfsim.analyze.shared.analysis import Findings
from nfsim.analyze.shared.option_groups import WaveListing, WaveScan
from nfsim.analyze.shared.starting_runs import starting_runs
from nfsim.analyze.shared.waves import describe_columns, stability_columns, stability_note
from nfsim.errors import ComputationError, UsageError
from nfsim.model import Model
from nfsim.spec.units import Units
from nfsim.theory.smooth_waves.essential import FURTHEST_LEFT
from nfsim.theory.smooth_waves.refinement import FINE, MOST_DELAY_NODES, delay_error
from nfsim.theory.smooth_waves.search import CONFIRMING, FoundWaves, find_waves
from nfsim.theory.smooth_waves.stability import SmoothSpectrum, spectrum
from nfsim.theory.smooth_waves.system import NotSmooth, SmoothSystem, read_smooth_system
from nfsim.theory.smooth_waves.wave import SmoothWave
from nfsim.theory.step_waves.nearest_wave import Target
from nfsim.theory.step_waves.search import Search
from nfsim.theory.step_waves.wave import shortest
from nfsim.warning import ResultWarning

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
    starts = ["runs"]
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
            f"A wave of speed near {speed * system.units.speed:.4g} is not listed: {reason}. {advice}",
        )
        for speed, reason, advice in found.unresolved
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
