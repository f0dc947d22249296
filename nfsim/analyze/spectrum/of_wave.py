"""The eigenvalues of a wave of a step-rate model: the zeros of its Evans function."""

from typing import NamedTuple

import numpy as np

from nfsim.analyze.entrainment.exact import locked_waves
from nfsim.analyze.shared import Findings
from nfsim.analyze.shared.waves import PINNED_NOTE, VERDICTS, advice_on_refusal, describe, stability_columns
from nfsim.analyze.spectrum import Eigenvalues
from nfsim.analyze.spectrum.of_smooth_wave import free_wave_spectrum, locked_wave_spectrum
from nfsim.errors import ComputationError, UsageError
from nfsim.model import build
from nfsim.store.tables import Row
from nfsim.theory.autonomous import changing_inputs, dropped_notes
from nfsim.theory.smooth_waves.system import has_smooth_rates
from nfsim.theory.step_waves.evans import LinearisedWave
from nfsim.theory.step_waves.impulse_response import TooCostly
from nfsim.theory.step_waves.nearest_wave import nearest, nearest_wave
from nfsim.theory.step_waves.sampled_fields import peak
from nfsim.theory.step_waves.stability import WaveSpectrum, effective_delay, spectrum, zeros_within
from nfsim.theory.step_waves.stimulus_frame import passing_inputs, resting_system

_ADVICE = "A model with no step at all may be any smooth one, so write a steep sigmoid(k * z) for each H(z)"


class EvansRegion(NamedTuple):
    """The part of the complex plane with left <= Re s <= right and 0 <= Im s <= top."""

    left: float
    right: float
    top: float


def wave_spectrum(options: Eigenvalues) -> Findings:
    """The rightmost eigenvalues, or all those in the rectangle of --growth and --frequency."""
    growth, frequency, count = options.growth, options.frequency, options.count
    if (growth is None) != (frequency is None):
        raise UsageError("a rectangle needs both --growth LO:HI and --frequency MAX")
    if has_smooth_rates(model := build(options.spec)):
        return (locked_wave_spectrum if options.locked else free_wave_spectrum)(model, options)
    floor = -np.inf if options.floor is None else options.floor
    linearised, notes = _chosen_wave(options)
    units = linearised.system.units

    if growth is not None and frequency is not None:
        # The leading eigenvalue, which may lie outside the rectangle, tells whether the wave is stable.
        found = _determined(linearised, spectrum(linearised, 1, floor, unstable=False))
        region = EvansRegion(*growth, frequency)
        eigenvalues = _within(linearised, region)
        lo, hi, top = (side * units.rate for side in region)
        where = f"from {lo:g} to {hi:g}, up to the frequency {top:g},"
        obstacle = None
    else:
        found = _determined(linearised, spectrum(linearised, count, floor, unstable=True))
        eigenvalues, left = _rightmost(linearised, found, count)
        region = _rectangle_about(linearised, eigenvalues, left)
        where = f"right of {left * units.rate:.4g}"
        obstacle = found.obstacle

    wave, essential = describe(linearised.wave, units), -linearised.system.slowest_rate
    notes.append(f"These are all the eigenvalues {where} of {wave}, which is {VERDICTS[found.stable]}.")
    if obstacle:
        notes.append(f"The search ended there: {obstacle}.")
    notes.append(f"The essential spectrum lies left of {essential * units.rate:.4g}.")
    rows = [
        {"growth": s.real, "frequency": s.imag, "translation": linearised.can_translate and s == 0}
        for s in eigenvalues
    ]
    height = {"peak": peak(linearised.system, linearised.wave, linearised.stimulus)}
    tables: dict[str, list[Row]] = {"wave": [linearised.wave.columns() | height | stability_columns(found)]}
    if options.bumps:
        tables["wave"] = [{**tables["wave"][0], **linearised.wave.bump_columns()}]
    if "grid" not in options.given:
        tables["evans"] = _evans_samples(linearised, region)
    return Findings(rows, notes, tables=tables, attrs={"left": region.left, "essential": essential})


def _chosen_wave(options: Eigenvalues) -> tuple[LinearisedWave, list[str]]:
    """The wave that the options name, and notes on what was left out of the model."""
    model = build(options.spec)
    if options.locked:
        stimulus, waves, _ = locked_waves(model, options)
        if not waves:
            raise ComputationError("no wave is locked to the stimulus at these parameters")
        wave = nearest(stimulus.system, waves, options.target(stimulus.speed), stimulus)
        return LinearisedWave(stimulus.system, wave, stimulus), dropped_notes(passing_inputs(model))
    with advice_on_refusal(_ADVICE):
        system, pinning = resting_system(model)
    wave = nearest_wave(system, options.target(), options.search(), pinning)
    notes = list(dropped_notes(changing_inputs(model)))
    if pinning:
        notes.append(PINNED_NOTE)
    if wave.centre_range:
        position = wave.position_columns()
        lo, hi = (position[end] * system.units.length for end in ("centre_min", "centre_max"))
        notes.append(f"The input is flat at this wave's edges: its centre can lie from {lo:.7g} to {hi:.7g}.")
    return LinearisedWave(system, wave, pinning), notes


def _determined(linearised: LinearisedWave, found: WaveSpectrum) -> WaveSpectrum:
    if np.isinf(found.left):
        wave = describe(linearised.wave, linearised.system.units)
        raise ComputationError(f"the spectrum of {wave} is not determined: {found.obstacle}")
    return found


def _within(linearised: LinearisedWave, region: EvansRegion) -> list[complex]:
    """The eigenvalues in the rectangle, by falling growth."""
    eigenvalues = list(zeros_within(linearised, *region))
    if linearised.can_translate and region.left <= 0 <= region.right:
        eigenvalues.append(0j)
    return sorted(eigenvalues, key=lambda s: -s.real)


def _rightmost(linearised: LinearisedWave, found: WaveSpectrum, count: int) -> tuple[list[complex], float]:
    """The first `count` eigenvalues, or all that do not decay, and a growth above which there is no other."""
    eigenvalues = list(found.eigenvalues)
    if linearised.can_translate and found.left < 0:
        eigenvalues.append(0j)
    eigenvalues.sort(key=lambda s: -s.real)
    count = max(count, sum(s.real >= 0 for s in eigenvalues))
    if count >= len(eigenvalues):
        return eigenvalues, found.left
    return eigenvalues[:count], eigenvalues[count].real


def _rectangle_about(linearised: LinearisedWave, eigenvalues: list[complex], left: float) -> EvansRegion:
    """A rectangle to draw, with a margin about the eigenvalues, in which there is no other."""
    values = np.array([*eigenvalues, max(left, 0)], complex)
    right = values.real.max() + 0.3 * max(values.real.max() - left, abs(left))
    top = 1.15 * values.imag.max() or (right - left) / 2
    if delay := effective_delay(linearised.system, left):
        # The ripples of exp(-s delay) would only alias on a taller grid.
        top = min(top, 100 / delay)
    return EvansRegion(left, right, top)


def _evans_samples(linearised: LinearisedWave, region: EvansRegion) -> list[Row]:
    """The Evans function on a grid over the rectangle, for its zero contours."""
    s = (np.linspace(region.left, region.right, 81) + 1j * np.linspace(0, region.top, 161)[:, None]).ravel()
    try:
        values = linearised.evans_function(region.left, float(np.abs(s).max()))(s)[0]
    except TooCostly:
        return []
    return [
        {"growth": point.real, "frequency": point.imag, "real": value.real, "imag": value.imag}
        for point, value in zip(s, values, strict=True)
    ]
