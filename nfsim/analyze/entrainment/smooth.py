"""Locking in a model with smooth rates: the locked waves, and where locking begins or ends."""

from dataclasses import replace
from functools import cache, lru_cache
from itertools import chain, islice

import numpy as np

from nfsim.analyze.entrainment import Entrainment
from nfsim.analyze.entrainment.exact import (
    ADVICE,
    NO_STIMULUS,
    boundary_table,
    scan_with_tips,
    tongue_tips,
    without_stimulus,
)
from nfsim.analyze.shared import Findings, WaveScan
from nfsim.analyze.shared.smooth_waves import smooth_table
from nfsim.analyze.shared.starting_runs import starting_runs
from nfsim.analyze.shared.stimulus_speed import advice_to_state_speed, stated_speed
from nfsim.errors import SpecError, UsageError
from nfsim.model import Model
from nfsim.theory.autonomous import dropped_notes
from nfsim.theory.continuation import Span
from nfsim.theory.smooth_waves.locked_starts import (
    LockedSearch,
    free_waves_near,
    layers_lock_alike,
    position_columns,
)
from nfsim.theory.smooth_waves.locking import SmoothLocking
from nfsim.theory.smooth_waves.refinement import FINE, Unresolved
from nfsim.theory.smooth_waves.solving import NoWave
from nfsim.theory.smooth_waves.starts import Snapshot
from nfsim.theory.smooth_waves.stimulus_frame import SmoothStimulus, smooth_stimulus
from nfsim.theory.smooth_waves.system import NotSmooth
from nfsim.theory.smooth_waves.wave import SmoothWave
from nfsim.theory.step_waves.starting_guesses import Window
from nfsim.theory.step_waves.stimulus_frame import passing_inputs
from nfsim.theory.step_waves.terms import OutsideClass
from nfsim.warning import ResultWarning


def _stimulus(model: Model) -> SmoothStimulus | None:
    try:
        with advice_to_state_speed():
            return smooth_stimulus(model, stated_speed(model))
    except (NotSmooth, OutsideClass) as error:
        raise SpecError(f"{error.cause}. {ADVICE}", error.place) from None


def _search(
    options: WaveScan, stimulus: SmoothStimulus, speeds: Window, snapshots: list[Snapshot]
) -> LockedSearch:
    """With the free waves near these speeds, to set out from.

    Where layers are treated alike, locking means that they lock alike, unless --starts asks for more.
    """
    search = options.search(default_starts=0)
    search = replace(search, equal_layers_only=not search.starts and layers_lock_alike(stimulus))
    free = stimulus.free_system
    # The spec's own run has been made already.
    runs = chain([snapshots], islice(starting_runs(free), 1, None))
    return LockedSearch(search, free_waves_near(free, search, speeds, runs))


def _notes(model: Model, search: LockedSearch) -> list[str]:
    notes = [
        *dropped_notes(passing_inputs(model)),
        "Locked waves were sought from the free waves at each place in the stimulus, and from the step-rate "
        "limit, the spec's own run and the uniform states. That can miss some.",
    ]
    if search.search.equal_layers_only:
        notes.append("Only waves with equal layers were sought; --starts N seeks others.")
    return notes


def _warnings(search: LockedSearch) -> list[ResultWarning]:
    remedy = "It may be missing, or a boundary misplaced. Lower the gain, or write the rate as a step H."
    return [
        ResultWarning("unresolved-wave", f"A locked wave could not be resolved: {reason}. {remedy}")
        for reason in sorted(search.unresolved)
    ]


def locked_smooth_waves(model: Model, options: WaveScan) -> tuple[list[SmoothWave], Findings]:
    """The waves that move with the model's stimulus, and what is to be said of the search."""
    stimulus = _stimulus(model)
    if stimulus is None:
        raise UsageError(NO_STIMULUS)
    snapshots = list(next(starting_runs(stimulus.system)))
    search = _search(options, stimulus, (stimulus.speed, stimulus.speed), snapshots)
    waves = []
    for rough in search.find(stimulus, snapshots):
        try:
            waves.append(stimulus.locked(rough, FINE))
        except NoWave:  # It was made by the coarser mesh.
            continue
        except Unresolved as error:
            search.unresolved.add(str(error))
    return waves, Findings([], _notes(model, search), warnings=_warnings(search))


def list_smooth_locked(model: Model, options: Entrainment) -> Findings:
    waves, said = locked_smooth_waves(model, options)
    if not waves:
        return replace(said, notes=[*said.notes, "No wave was found."])
    table = smooth_table(waves[0].system, waves, options, free=False)
    return replace(
        table,
        rows=[
            wave.columns() | position_columns(wave) | dict(row)
            for row, wave in zip(table.rows, waves, strict=True)
        ],
        notes=[*said.notes, *table.notes],
        warnings=[*said.warnings, *table.warnings],
    )


def smooth_boundaries(model: Model, options: Entrainment, solved: Span) -> Findings:
    """A row for each value of `solved` at which a locked wave begins or ceases to exist, or to be stable."""

    @lru_cache(maxsize=64)
    def stimulus_at(value: float) -> SmoothStimulus | None:
        return _stimulus(model.at({solved.name: value}))

    values = np.linspace(solved.lo, solved.hi, options.scan)
    stimuli = {value: stimulus for value in values.tolist() if (stimulus := stimulus_at(value))}
    if not stimuli:
        return without_stimulus(options)
    # Runs are slow, so the spec is run at three of the values. What they lead to is followed to the others.
    first, middle, last = (list(stimuli)[index] for index in (0, len(stimuli) // 2, -1))

    @cache
    def snapshots(value: float) -> list[Snapshot]:
        return list(next(starting_runs(stimuli[value].system))) if value in (first, middle, last) else []

    speeds = [stimulus.speed for stimulus in stimuli.values()]
    search = _search(options, stimuli[middle], (min(speeds), max(speeds)), snapshots(middle))
    free_speeds = [wave.speed for wave in search.free_waves if min(speeds) <= wave.speed <= max(speeds)]
    tips = tongue_tips(model, solved, values, lambda _: free_speeds)
    locking = SmoothLocking(stimulus_at, search, snapshots, values[1] - values[0])
    scan = scan_with_tips(locking.scan, values, tips, options, solved)
    table = boundary_table(options, solved, scan, locking.boundaries(scan), _notes(model, search), digits=7)
    return replace(table, warnings=_warnings(search))
