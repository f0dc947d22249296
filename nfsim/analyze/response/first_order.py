"""The lasting shift of a wave under an impulse or a flash, to first order in its amplitude."""

import numpy as np

from nfsim.analyze.response import WaveResponse
from nfsim.analyze.response.simulated import simulated_shift
from nfsim.analyze.shared import Findings
from nfsim.analyze.shared.waves import advice_on_refusal, describe
from nfsim.errors import ComputationError, UsageError
from nfsim.model import Model, build
from nfsim.model.motion import is_endless
from nfsim.store.tables import Row
from nfsim.text import suggest
from nfsim.theory.autonomous import changing_inputs
from nfsim.theory.step_waves.adjoint import Adjoint
from nfsim.theory.step_waves.evans import LinearisedWave, Undetermined
from nfsim.theory.step_waves.nearest_wave import Target, nearest_wave
from nfsim.theory.step_waves.read_system import free_system
from nfsim.theory.step_waves.response import Response
from nfsim.theory.step_waves.search import Search
from nfsim.theory.step_waves.stability import spectrum
from nfsim.theory.step_waves.system import StepSystem
from nfsim.warning import ResultWarning

_ADVICE = (
    "Compare the position in runs with and without the input instead: `nfsim sweep SPEC --grid AMPLITUDE=0,A`"
)
_MOST_PULSES = 1000
#: The last wave's adjoint and stability. A grid over the input's parameters leaves the wave as it is.
_LAST_ADJOINT: dict[object, tuple[Adjoint, bool | None]] = {}


def lasting_shift(options: WaveResponse) -> Findings:
    """One row: the wave, and how far the input moves it. Off a grid, the adjoint is kept as well."""
    model, simulate = build(options.spec), options.simulate
    name = _pulsed_input(model, options.input)
    onsets, notes = _onsets(model, name)
    with advice_on_refusal(_ADVICE):
        adjoint, stable = _adjoint_and_stability(free_system(model), options.target(), options.search())
        response, wave = Response(model, name, onsets, adjoint), adjoint.linearised.wave
        if not response.jumps and not response.added_to_steps:
            raise UsageError(f"the input {name} is in no equation")
        try:
            row = {**wave.columns(), "stable": stable, "shift": response.shift}
        except Undetermined as error:
            cause = f"the response of {describe(wave, model.units)} is not determined: {error}"
            raise ComputationError(cause) from None
    if others := [other for other in changing_inputs(model) if other != name]:
        notes.append(f"Inputs that depend on time were dropped in finding the wave: {', '.join(others)}.")
    if stable is False:
        notes.append(
            "The wave is unstable, so the shift is only the part of the response that does not grow."
        )
    warnings: tuple[ResultWarning, ...] = ()
    if simulate:
        row["simulated_shift"], remarks, warnings = simulated_shift(response)
        notes += remarks
    tables = {} if "grid" in options.given else {"adjoint": _adjoint_samples(adjoint)}
    attrs = {"input": name, "axis": model.grid.names[0]}
    return Findings([row], notes, tables=tables, attrs=attrs, warnings=warnings)


def _pulsed_input(model: Model, name: str | None) -> str:
    """The impulse or flash that --input names, or else the spec's only one."""
    pulsed = [key for key, source in model.inputs.items() if source.pulses]
    if name is None and len(pulsed) == 1:
        return pulsed[0]
    if name is not None and name in pulsed:
        return name
    if name:
        fault = f"{name!r} is not an impulse or a flash of this spec"
    else:
        fault = "name an impulse or a flash with --input"
    if pulsed:
        hint = suggest(name or "", pulsed) or f": it has {', '.join(pulsed)}"
    else:
        hint = ": it has none; add one, as in `kick: {profile: ..., impulse: {times: [0]}}`"
    raise UsageError(fault + hint)


def _onsets(model: Model, name: str) -> tuple[np.ndarray, list[str]]:
    """The times of the pulses that count, and a note if they are not all."""
    pulses = model.inputs[name].pulses
    if pulses is None or not pulses.onsets.size:
        end = model.time.end * model.units.time
        raise UsageError(f"the input {name} does not fire before time.end = {end:g}")
    onsets = pulses.onsets
    if is_endless(model, name):
        return onsets[:1], [f"The input {name} repeats for ever, so this is the shift by its first pulse."]
    if onsets.size > _MOST_PULSES:
        raise UsageError(
            f"the input {name} has {onsets.size} pulses, and a response takes at most {_MOST_PULSES}"
        )
    return onsets, []


def _adjoint_and_stability(system: StepSystem, target: Target, search: Search) -> tuple[Adjoint, bool | None]:
    key = (system.key, system.units.time, system.units.length, system.written_arguments, target, search)
    if key not in _LAST_ADJOINT:
        linearised = LinearisedWave(system, nearest_wave(system, target, search))
        _LAST_ADJOINT.clear()
        _LAST_ADJOINT[key] = Adjoint(linearised), spectrum(linearised).stable
    return _LAST_ADJOINT[key]


def _adjoint_samples(adjoint: Adjoint) -> list[Row]:
    """Each variable's adjoint, without the point masses that a wave at rest has on its edges.

    It is in the spec's own units already, since its columns have the user's names.
    """
    system, wave = adjoint.linearised.system, adjoint.linearised.wave
    if system.period:
        lo, hi = adjoint.bounds[[0, -1]]
        edges = lo + (wave.edges - lo) % system.period
    else:
        margin = 5 * (system.kernel_length + abs(wave.speed) / system.fastest_rate)
        lo, hi = wave.edges.min() - margin, wave.edges.max() + margin
        edges = wave.edges
    # The adjoint jumps at an edge, so it is sampled just to either side of each.
    epsilon = 1e-8 * system.kernel_length
    places = np.unique(
        [*np.linspace(lo + epsilon, hi - epsilon, 400), *(edges - epsilon), *(edges + epsilon)]
    )
    units = system.units
    curves = {name: adjoint.at(i, places) / units.size(name) for i, name in enumerate(system.variables)}
    return [
        {system.axis.name: x * units.length, **{name: curve[n] for name, curve in curves.items()}}
        for n, x in enumerate(places)
    ]
