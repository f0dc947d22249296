"""A wave's shift or path under an input, or its diffusion under noise, from the phase reduction."""

from dataclasses import replace

import numpy as np

from nfsim.analyze.response import WaveResponse
from nfsim.analyze.response.simulated import RunsOnWave
from nfsim.analyze.shared import Findings
from nfsim.analyze.shared.phase_waves import doubts, free_waves, naming_the_wave
from nfsim.analyze.shared.waves import advice_on_refusal
from nfsim.errors import ComputationError, UsageError
from nfsim.model import Model, build, walk
from nfsim.model.motion import ConstantParts, is_endless
from nfsim.store.tables import Row
from nfsim.text import suggest
from nfsim.theory.autonomous import changing_inputs
from nfsim.theory.phase.diffusion import NoiseOnWave
from nfsim.theory.phase.drive import Drive, Spell
from nfsim.theory.phase.path import FreePath, PredictedPath, linear_shift, solve_path
from nfsim.theory.phase.strength import noise_strength, recovery_time, strength
from nfsim.theory.phase.wave import PhaseWave

_ADVICE = (
    "Compare the position in runs with and without the input instead: `nfsim sweep SPEC --grid AMPLITUDE=0,A`"
)
_MOST_PULSES = 1000
#: A path is given at this many evenly spaced times, and wherever an input switches.
_PATH_TIMES = 501


def first_order_response(options: WaveResponse) -> Findings:
    """One row: the wave, and what the input does to it. Off a grid, the adjoint is kept as well."""
    model = build(options.spec)
    name = _chosen_input(model, options.input)
    wave = _free_wave(options, model, name)
    with naming_the_wave(wave, model.units):
        effect = _diffusion if model.inputs[name].kind == "noise" else _displacement
        found = effect(options, model, wave, name)
        tables = {} if "grid" in options.given else {**_adjoint_tables(model, wave), **found.tables}
    notes = list(found.notes)
    if others := [other for other in changing_inputs(model) if other != name]:
        notes.append(f"Inputs that depend on time were dropped in finding the wave: {', '.join(others)}.")
    row = {**wave.columns(), "stable": wave.stability()[0], **found.rows[0]}
    attrs = {"input": name, "axis": model.grid.names[0]}
    return replace(found, rows=[row], notes=notes, tables=tables, attrs=attrs)


def _free_wave(options: WaveResponse, model: Model, name: str) -> PhaseWave:
    try:
        with advice_on_refusal(_ADVICE):
            (wave,) = free_waves(model, [name], options.search(), options.target())
    except ComputationError as error:
        raise ComputationError(
            f"{str(error).rstrip('.')}. The wave is sought with {name} at 0, so any baseline that it needs "
            "belongs in the equations"
        ) from None
    return wave


def _chosen_input(model: Model, name: str | None) -> str:
    """The input that --input names, or else the spec's only impulse or flash, or else its only input."""
    pulsed = [key for key, source in model.inputs.items() if source.pulses]
    if name is None and len(pulsed or model.inputs) == 1:
        name = next(iter(pulsed or model.inputs))
    if name is None or name not in model.inputs:
        fault = f"{name!r} is not an input of this spec" if name else "name an input with --input"
        if model.inputs:
            hint = suggest(name or "", model.inputs) or f": it has {', '.join(model.inputs)}"
        else:
            hint = ": it has none; add one, as in `kick: {profile: ..., impulse: {times: [0]}}`"
        raise UsageError(fault + hint)
    written = model.as_written()
    terms = walk([*written.rates.values(), *written.noise_terms.values()])
    if name not in model.kicks and not any(
        node.op in ("input", "noise") and node.ref == name for node in terms
    ):
        raise UsageError(f"the input {name} is in no equation")
    return name


def _diffusion(options: WaveResponse, model: Model, wave: PhaseWave, name: str) -> Findings:
    if options.path:
        raise UsageError(f"--path is for an input that is given, and {name} is a noise")
    noise = NoiseOnWave(model, wave, name)
    row, notes = {"diffusion": noise.diffusion}, []
    warnings = doubts(wave, noise_strength(noise), model.units, f"The noise {name}")
    if recovery := recovery_time(wave):
        time = recovery * model.units.time
        notes.append(f"The position's variance grows at this rate over times much longer than {time:.3g}.")
    if options.simulate:
        free = FreePath(wave.speed, 0.0, options.position)
        others = [other for other in changing_inputs(model) if other != name]
        holders = [
            other for other in others if any(node.ref == name for node in walk(model.profiles.get(other, [])))
        ]
        runs = RunsOnWave(model, wave, free, [other for other in others if other not in holders])
        measured = runs.diffusion(options.repeats, options)
        row |= measured.rows[0]
        notes += measured.notes
        warnings += measured.warnings
    return Findings([row], notes, warnings=warnings)


def _displacement(options: WaveResponse, model: Model, wave: PhaseWave, name: str) -> Findings:
    drive, pulses = Drive(model, wave, [name]), model.inputs[name].pulses
    terms = [term for force in drive.forces for term in force.terms]
    if not terms:
        noises = [node.ref for node in walk(model.profiles[name]) if node.op == "noise"]
        why = f"for its noise, give --input {noises[0]}" if noises else "the equations are flat in it at 0"
        raise UsageError(f"the input {name} has no effect of first order: {why}")
    follows_path = options.path or pulses is None
    onsets, notes = _onsets(model, name, follows_path)
    if drive.silenced:
        notes.append(f"The shift is that by {name} alone, without {', '.join(drive.silenced)}.")
    if all(ConstantParts(model)(term.source) == 0 for term in terms):
        notes.append(f"The input {name} is 0 at these parameters, or acts only at second order.")
    free = FreePath(wave.speed, float(onsets[0]), options.position)
    until = float(onsets[-1]) + pulses.duration if pulses and not follows_path else model.time.end
    path = PredictedPath(np.zeros(1), np.zeros(1))
    if follows_path or (options.simulate and "grid" not in options.given):
        path = solve_path(
            drive, free, _spells_of_run(drive, until), np.linspace(0, model.time.end, _PATH_TIMES)
        )
    if follows_path:
        spells, shift = _spells_of_run(drive, until), float(path.shifts[-1])
        notes.append("The shift is that of the phase equation at time.end.")
    else:
        spells = list(drive.spells(free.time, until, with_last_impulses=True))
        shift = linear_shift(drive, free, spells)

    def position(t: float) -> np.ndarray:
        # Just before t, so that an impulse is judged where it finds the wave.
        return free(t) + (np.interp(np.nextafter(t, -np.inf), *path) if follows_path else 0.0)

    row = {"shift": shift}
    warnings = doubts(wave, strength(drive, spells, position), model.units, f"The input {name}")
    simulated = None
    if options.simulate:
        runs = RunsOnWave(model, wave, free, drive.silenced, reach=np.append(path.shifts, shift))
        measured, simulated = runs.shifts(
            name, path.times, first_pulse_only=onsets.size == 1, lasting=not follows_path
        )
        row |= measured.rows[0]
        notes += measured.notes
        warnings += measured.warnings
    tables = {"path": _path_rows(free, path, simulated)} if path.times.size > 1 else {}
    if tables:
        time = (recovery_time(wave) or wave.relaxation_time) * model.units.time
        notes.append(
            "The predicted path is the shift that would last if the input ended there. "
            f"A run takes a time of about {time:.2g}, and any delays, to catch up with it."
        )
    return Findings([row], notes, tables=tables, warnings=warnings)


def _spells_of_run(drive: Drive, until: float) -> list[Spell]:
    """From 0 to time.end, with the input switched off after `until`."""
    end = drive.model.time.end
    if until >= end:
        return list(drive.spells(0.0, end))
    return [*drive.spells(0.0, until, with_last_impulses=True), Spell(until, end, (), forced=False)]


def _onsets(model: Model, name: str, follows_path: bool) -> tuple[np.ndarray, list[str]]:
    """The times of the pulses that count, and a note if they are not all. A lasting input begins at 0."""
    pulses = model.inputs[name].pulses
    if pulses is None:
        return np.zeros(1), []
    onsets = pulses.onsets
    if not onsets.size:
        end = model.time.end * model.units.time
        raise UsageError(f"the input {name} does not fire before time.end = {end:g}")
    if is_endless(model, name) and not follows_path:
        note = (
            f"The input {name} repeats for ever, so this is the shift by its first pulse; --path takes all."
        )
        return onsets[:1], [note]
    if onsets.size > _MOST_PULSES:
        raise UsageError(
            f"the input {name} has {onsets.size} pulses, and a response takes at most {_MOST_PULSES}"
        )
    return onsets, []


def _path_rows(free: FreePath, path: PredictedPath, simulated: np.ndarray | None) -> list[Row]:
    columns = {"t": path.times, "edge": free(path.times) + path.shifts, "shift": path.shifts}
    if simulated is not None:
        columns["simulated_shift"] = simulated
    return [{key: float(values[n]) for key, values in columns.items()} for n in range(path.times.size)]


def _adjoint_tables(model: Model, wave: PhaseWave) -> dict[str, list[Row]]:
    """Each variable's adjoint, and the point masses that a step-rate wave at rest has on its edges.

    They are in the spec's own units already, since their columns have the user's names.
    """
    tables, units = {"adjoint": _adjoint_samples(model, wave)}, model.units
    masses = {name: wave.point_masses(name) * units.length / units.size(name) for name in wave.variables}
    if any(one.any() for one in masses.values()):
        tables["adjoint_masses"] = [
            {wave.axis.name: x * units.length, **{name: mass[n] for name, mass in masses.items()}}
            for n, x in enumerate(wave.wrapped(wave.edges))
        ]
    return tables


def _adjoint_samples(model: Model, wave: PhaseWave) -> list[Row]:
    edges = wave.wrapped(wave.edges)
    if wave.period:
        lo, hi = wave.axis.lo, wave.axis.hi
    else:
        margin = 5 * (wave.kernel_length + abs(wave.speed) * wave.relaxation_time)
        lo, hi = edges.min(initial=0) - margin, edges.max(initial=0) + margin
    # The adjoint may jump at an edge, so it is sampled just to either side of each.
    epsilon = 1e-8 * wave.kernel_length
    places = np.unique(
        [*np.linspace(lo + epsilon, hi - epsilon, 400), *(edges - epsilon), *(edges + epsilon)]
    )
    units = model.units
    curves = {name: wave.adjoint_at(name, places) / units.size(name) for name in wave.variables}
    return [
        {wave.axis.name: x * units.length, **{name: curve[n] for name, curve in curves.items()}}
        for n, x in enumerate(places)
    ]
