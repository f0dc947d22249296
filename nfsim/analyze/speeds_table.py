"""The stationary and travelling waves of a step-rate model."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from nfsim.analyze.frame import Findings, tabulate
from nfsim.analyze.options import Options, switch
from nfsim.analyze.wave_notes import (
    MEASURE_INSTEAD,
    PINNED,
    otherwise,
    search_notes,
    stability_columns,
    stability_notes,
)
from nfsim.analyze.wave_options import SEARCH, search_of
from nfsim.model import build as build_model
from nfsim.progress import Report
from nfsim.spec import Spec
from nfsim.store import Result
from nfsim.theory.autonomous import changing_inputs, dropped_notes
from nfsim.theory.continuation import Profile
from nfsim.theory.step_waves.crossing import fields
from nfsim.theory.step_waves.evans import Evans
from nfsim.theory.step_waves.pacing import resting_system
from nfsim.theory.step_waves.search import find_waves
from nfsim.theory.step_waves.stability import Spectrum, spectrum
from nfsim.theory.step_waves.starts import default_window
from nfsim.theory.step_waves.stimulus import Stimulus
from nfsim.theory.step_waves.system import StepSystem
from nfsim.theory.step_waves.wave import Wave

#: `tolerance` is for a run or a sweep, whose spec holds the same stored options.
OPTIONS = (*SEARCH, "stability", "profiles", "tolerance")
COLUMNS = ("kind", "speed", "width", "offset", "stable", "growth", "frequency")


def build(spec: Spec, options: Options, progress: Report | None) -> Result:
    return tabulate("speeds", spec, options, partial(find, options=options), names=COLUMNS, progress=progress)


def find(spec: Spec, options: Options) -> Findings:
    model, search = build_model(spec), search_of(spec, options)
    with otherwise(MEASURE_INSTEAD):
        system, pin = resting_system(model)
    found = wave_table(system, find_waves(system, search, pin), options, pin)
    notes = [*dropped_notes(changing_inputs(model)), *search_notes(system, search, bool(pin)), *found.notes]
    notes += [PINNED] if pin else []
    attrs = {"range": list(search.window or default_window(system)), **found.attrs}
    return Findings(found.rows, notes, found.profiles, attrs=attrs)


def wave_table(
    system: StepSystem, waves: Sequence[Wave], options: Options, stimulus: Stimulus | None = None
) -> Findings:
    checked = switch(options, "stability", True)
    spectra = spectra_of(system, waves, stimulus) if checked else [Spectrum()] * len(waves)
    rows = [
        wave.columns() | (wave.placing() if stimulus else {}) | stability_columns(one)
        for wave, one in zip(waves, spectra, strict=True)
    ]
    notes = [note for one in spectra if checked for note in stability_notes(one)]
    notes += [] if waves else ["No wave was found."]
    stored = waves if switch(options, "profiles", True) else []
    attrs = {"variables": list(system.variables), "axis": system.axis.name, "period": system.period}
    return Findings(rows, notes, [profile_of(system, wave, stimulus) for wave in stored], attrs=attrs)


def spectra_of(system: StepSystem, waves: Sequence[Wave], stimulus: Stimulus | None = None) -> list[Spectrum]:
    """Mirror images share theirs."""
    spectra: list[Spectrum] = []
    speeds = np.array([wave.speed for wave in waves])
    for index, wave in enumerate(waves):
        twins = np.flatnonzero(speeds[:index] == -wave.speed)
        if not (system.even and wave.shape.kind == "pulse" and stimulus is None):
            twins = twins[:0]
        twin = next((other for other in twins.tolist() if waves[other].matches(wave.mirrored())), None)
        spectra.append(spectrum(Evans(system, wave, stimulus)) if twin is None else spectra[twin])
    return spectra


def profile_of(system: StepSystem, wave: Wave, stimulus: Stimulus | None = None) -> Profile:
    places, values = fields(system, wave, stimulus)
    return {system.axis.name: places}, values
