"""What the analyses of waves share: the table of waves, their notes, and the refusal of a model."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from nfsim.analyze.shared.analysis import Findings
from nfsim.analyze.shared.bumps import bump_notes
from nfsim.analyze.shared.option_groups import WaveListing
from nfsim.errors import SpecError
from nfsim.spec.units import Units
from nfsim.theory.continuation import Profile
from nfsim.theory.step_waves.evans import LinearisedWave
from nfsim.theory.step_waves.read_system import Forced
from nfsim.theory.step_waves.sampled_fields import peak, sample_fields
from nfsim.theory.step_waves.search import Search
from nfsim.theory.step_waves.stability import WaveSpectrum, spectrum
from nfsim.theory.step_waves.starting_guesses import default_window, width_range
from nfsim.theory.step_waves.stimulus import Stimulus
from nfsim.theory.step_waves.system import StepSystem
from nfsim.theory.step_waves.terms import OutsideClass
from nfsim.theory.step_waves.wave import Wave

VERDICTS = {True: "stable", False: "unstable", None: "of undetermined stability"}
PINNED_NOTE = (
    "A term that depends on place keeps waves from travelling steadily, so only those that rest on the axis "
    "were sought."
)
_SLIDING_NOTE = (
    "A row with centre_min and centre_max stands for a family: the input is flat at its edges, so it rests "
    "with its centre anywhere between the two. Its stability leaves out the 0 of that translation."
)


@contextmanager
def advice_on_refusal(advice: str) -> Iterator[None]:
    """Adds what would work to the refusal of a model that the exact theory cannot treat."""
    try:
        yield
    except Forced as error:
        advice = (
            "`nfsim analyze entrainment SPEC` finds the waves that such a term pins or carries, "
            "and `spectrum --locked` their eigenvalues"
        )
        raise SpecError(f"{error.cause}. {advice}", error.place) from None
    except OutsideClass as error:
        needs = "The exact theory needs one axis, and equations that are linear once each step H is 0 or 1"
        raise SpecError(f"{error.cause}. {needs}. {advice}", error.place) from None


def wave_table(
    system: StepSystem,
    waves: Sequence[Wave],
    options: WaveListing,
    stimulus: Stimulus | None = None,
    *,
    with_edges: bool = False,
) -> Findings:
    """A row for each wave, with its stability and its profile unless the options leave them out."""
    notes = []
    if options.stability:
        spectra = spectra_of(system, waves, stimulus)
        notes += [note for found in spectra if (note := stability_note(found, system.units))]
    else:
        spectra = [WaveSpectrum()] * len(waves)
    if not waves:
        notes.append("No wave was found.")
    if any(wave.centre_range for wave in waves):
        notes.append(_SLIDING_NOTE)
    rows = []
    for wave, found in zip(waves, spectra, strict=True):
        placing = wave.position_columns() if stimulus else {}
        height = {"peak": peak(system, wave, stimulus)}
        bumps = wave.bump_columns() if with_edges else {}
        rows.append(wave.columns() | height | placing | stability_columns(found) | bumps)
    if with_edges and not stimulus:
        waves = [wave.centred() for wave in waves]
    profiles = [_profile(system, wave, stimulus) for wave in waves] if options.profiles else []
    attrs = {"variables": list(system.variables), "axis": system.axis.name, "period": system.period}
    return Findings(rows, notes, profiles, attrs=attrs)


def spectra_of(
    system: StepSystem, waves: Sequence[Wave], stimulus: Stimulus | None = None
) -> list[WaveSpectrum]:
    """The spectrum of each wave. Free pulses that mirror each other share one, which halves the work."""
    symmetric = system.even and stimulus is None
    spectra: list[WaveSpectrum] = []
    for index, wave in enumerate(waves):
        twin = _mirror_image(wave, waves[:index]) if symmetric and wave.shape.kind == "pulse" else None
        spectra.append(spectrum(LinearisedWave(system, wave, stimulus)) if twin is None else spectra[twin])
    return spectra


def _mirror_image(wave: Wave, others: Sequence[Wave]) -> int | None:
    """The index of the wave's mirror image among the others."""
    for index, other in enumerate(others):
        if other.speed == -wave.speed and other.matches(wave.mirrored()):
            return index
    return None


def _profile(system: StepSystem, wave: Wave, stimulus: Stimulus | None) -> Profile:
    places, values = sample_fields(system, wave, stimulus)
    return {system.axis.name: places}, values


def stability_columns(found: WaveSpectrum) -> dict[str, Any]:
    return {"stable": found.stable, "growth": found.leading.real, "frequency": found.leading.imag}


def stability_note(found: WaveSpectrum, units: Units) -> str | None:
    if found.stable is None:
        return f"Stability is not determined where {found.obstacle or 'the leading eigenvalue is 0'}."
    if not found.eigenvalues:
        left = found.left * units.rate
        return f"Stable with no growth means no eigenvalue right of {left:.3g}, a translation's 0 aside."
    return None


def search_notes(system: StepSystem, search: Search, *, locked: bool) -> list[str]:
    """What a search covered and what it left out. `locked` waves are sought by position, not by speed."""
    notes = [_scan_note(system, search, locked), *bump_notes(system, search, held=locked)]
    if search.equal_layers_only:
        notes.append("Only waves with equal layers were sought; --starts N seeks others.")
    elif system.steps > 1:
        if search.starts:
            others = f"were sought from {search.starts} scattered starts, which can miss some"
        else:
            others = "were not sought"
        notes.append(f"The scan covers one active layer, and equal layers. Other waves {others} (--starts).")
    if system.jumps_at_rest and not locked:
        notes.append("Stationary waves were not sought: a step's argument would jump at their edges.")
    return notes


def _scan_note(system: StepSystem, search: Search, locked: bool) -> str:
    sought = []
    if "pulse" in search.kinds:
        narrowest, widest = (width * system.units.length for width in width_range(system))
        sought.append(f"pulses of one active interval a layer, {narrowest:.1g} to {widest:.3g} wide")
    if "front" in search.kinds and not system.period:
        sought.append("fronts that are active on their left")
    if not sought:
        return "A ring has no fronts."
    lo, hi = (speed * system.units.speed for speed in search.window or default_window(system))
    where = "every position" if locked else f"speeds from {lo:g} to {hi:g}"
    domain = "the ring" if system.period else "an endless line"
    what = " and for ".join(sought)
    return f"Scanned {where} on {domain}, at resolution {search.resolution:g}, for {what}."


def describe(wave: Wave, units: Units) -> str:
    """As in "the pulse of speed 0.53, width 3.08"."""
    text = describe_columns(wave.columns(), units, with_offset=len(wave.shape.layers) > 1)
    if wave.shape.bumps > 1:
        text += f", in {wave.shape.bumps} bumps over {np.ptp(wave.edges) * units.length:.7g}"
    return text


def describe_columns(columns: Mapping[str, Any], units: Units, with_offset: bool) -> str:
    written = {"speed": columns["speed"] * units.speed, "width": columns["width"] * units.length}
    sizes = [f"{key} {value:.7g}" for key, value in written.items() if math.isfinite(value)]
    if with_offset and math.isfinite(columns["offset"]):
        sizes.append(f"offset {columns['offset'] * units.length:.7g}")
    return f"the {columns['kind']} of {', '.join(sizes)}"
