"""The eigenvalues of a wave of a model with smooth rates."""

from dataclasses import replace

import numpy as np

from nfsim.analyze.entrainment.smooth import locked_smooth_waves
from nfsim.analyze.shared import Findings
from nfsim.analyze.shared.smooth_waves import (
    delay_warnings,
    describe,
    free_smooth_system,
    nearest_among,
    unresolved_warnings,
    waves_near,
)
from nfsim.analyze.shared.waves import VERDICTS, stability_columns
from nfsim.analyze.spectrum import Eigenvalues
from nfsim.errors import ComputationError, UsageError
from nfsim.model import Model
from nfsim.theory.autonomous import changing_inputs, dropped_notes
from nfsim.theory.smooth_waves.stability import eigenvalues_within, spectrum
from nfsim.theory.smooth_waves.wave import SmoothWave


def free_wave_spectrum(model: Model, options: Eigenvalues) -> Findings:
    system, target = free_smooth_system(model, options), options.target()
    waves = waves_near(system, target, options.search())
    wave = nearest_among(waves.waves, target)
    found = smooth_spectrum(wave, options, dropped_notes(changing_inputs(model)))
    return replace(found, warnings=[*unresolved_warnings(system, waves), *found.warnings])


def locked_wave_spectrum(model: Model, options: Eigenvalues) -> Findings:
    """Of the locked wave nearest --width and --offset. Among equals it is a stable one, then the widest."""
    waves, said = locked_smooth_waves(model, options)
    if not waves:
        raise ComputationError("no wave is locked to the stimulus at these parameters")
    stable_first = sorted(waves, key=lambda wave: not spectrum(wave, free=False).stable)
    wave = nearest_among(stable_first, options.target(waves[0].speed))
    found = smooth_spectrum(wave, options, list(said.notes), free=False)
    return replace(found, warnings=[*said.warnings, *found.warnings])


def smooth_spectrum(wave: SmoothWave, options: Eigenvalues, notes: list[str], free: bool = True) -> Findings:
    """The rightmost eigenvalues, or all in the rectangle of --growth and --frequency.

    A `free` wave has the translation's 0 among them. One that a stimulus holds does not.
    """
    rate, name = wave.system.units.rate, describe(wave)
    floor = -np.inf if options.floor is None else options.floor
    rectangle = options.growth and options.frequency and (*options.growth, options.frequency)
    # The leading eigenvalue, which may lie outside a rectangle, tells whether the wave is stable.
    whole = spectrum(wave, 1 if rectangle else options.count, floor, unstable=not rectangle, free=free)
    if np.isinf(whole.left):
        raise ComputationError(f"the spectrum of {name} is not determined: {whole.obstacle}")
    found, right = whole, np.inf
    if rectangle:
        left, right, top = rectangle
        found = eigenvalues_within(wave, left, right, top, free)
        if found.left > left and not found.obstacle:
            raise UsageError(f"the eigenvalues of this wave are known only right of {found.left * rate:.4g}")
    rows = [{"growth": s.real, "frequency": s.imag, "translation": False} for s in found.eigenvalues]
    if free and found.left <= 0 <= right:
        rows.append({"growth": 0.0, "frequency": 0.0, "translation": True})
    rows.sort(key=lambda row: -row["growth"])
    left = found.left
    if rectangle:
        where = f"from {left * rate:g} to {right * rate:g}, up to the frequency {top * rate:g},"
    else:
        count = max(options.count, sum(row["growth"] >= 0 for row in rows))
        rows, left = rows[:count], rows[count]["growth"] if len(rows) > count else left
        where = f"right of {left * rate:.4g}"
    notes = [*notes, f"These are all the eigenvalues {where} of {name}, which is {VERDICTS[whole.stable]}."]
    if found.obstacle:
        notes.append(f"The search ended there: {found.obstacle}.")
    notes.append(f"The essential spectrum lies left of {whole.essential * rate:.7g}.")
    return Findings(
        rows,
        notes,
        tables={"wave": [wave.columns() | stability_columns(whole)]},
        attrs={"left": left, "essential": whole.essential},
        warnings=delay_warnings([wave]),
    )
