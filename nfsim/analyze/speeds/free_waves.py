"""The stationary and travelling waves of a step-rate model, with no input that changes in time."""

from dataclasses import replace

from nfsim.analyze.shared import Findings
from nfsim.analyze.shared.waves import PINNED_NOTE, advice_on_refusal, search_notes, wave_table
from nfsim.analyze.speeds import Speeds
from nfsim.analyze.speeds.smooth import list_smooth_waves
from nfsim.model import build
from nfsim.theory.autonomous import changing_inputs, dropped_notes
from nfsim.theory.smooth_waves.system import has_smooth_rates
from nfsim.theory.step_waves.search import find_waves
from nfsim.theory.step_waves.starting_guesses import default_window
from nfsim.theory.step_waves.stimulus_frame import resting_system

_ADVICE = (
    "A model with no step at all may be any smooth one, so write a steep sigmoid(k * z) for each H(z). "
    "Or measure the speed: `nfsim run SPEC -o run.h5`, then `nfsim analyze speeds run.h5`"
)


def list_waves(options: Speeds) -> Findings:
    model, search = build(options.spec), options.search()
    if has_smooth_rates(model):
        return list_smooth_waves(model, options)
    with advice_on_refusal(_ADVICE):
        system, pinning = resting_system(model)
    found = wave_table(
        system, find_waves(system, search, pinning), options, pinning, with_edges=bool(options.bumps)
    )
    notes = [
        *dropped_notes(changing_inputs(model)),
        *search_notes(system, search, locked=bool(pinning)),
        *found.notes,
    ]
    if pinning:
        notes.append(PINNED_NOTE)
    attrs = {"range": list(search.window or default_window(system)), **found.attrs}
    return replace(found, notes=notes, attrs=attrs)
