"""The lasting shift of a wave under an impulse or a flash."""

from functools import partial

import numpy as np

from nfsim.analyze.frame import Findings, tabulate
from nfsim.analyze.options import Options, switch
from nfsim.analyze.wave_notes import describe, otherwise
from nfsim.analyze.wave_options import SEARCH, TARGET, search_of, target_of
from nfsim.errors import ComputationError, UsageError
from nfsim.model import Model
from nfsim.model import build as build_model
from nfsim.progress import Report
from nfsim.spec import Spec
from nfsim.store import Result
from nfsim.store.tables import Row
from nfsim.text import suggest
from nfsim.theory.autonomous import changing_inputs
from nfsim.theory.step_waves.adjoint import Adjoint
from nfsim.theory.step_waves.choice import Target, nearest_wave
from nfsim.theory.step_waves.evans import Evans, Undetermined
from nfsim.theory.step_waves.pacing import is_endless
from nfsim.theory.step_waves.response import Response
from nfsim.theory.step_waves.search import Search
from nfsim.theory.step_waves.stability import spectrum
from nfsim.theory.step_waves.structure import free_system
from nfsim.theory.step_waves.system import StepSystem

OPTIONS = (*TARGET, *SEARCH, "input", "simulate")
_INSTEAD = (
    "Compare the position in runs with and without the input instead: `nfsim sweep SPEC --grid AMPLITUDE=0,A`"
)
_MOST_PULSES = 1000
# A grid over the input's parameters leaves the wave as it is.
_LATEST: dict[object, tuple[Adjoint, bool | None]] = {}


def build(spec: Spec, options: Options, progress: Report | None) -> Result:
    compute = partial(find, options=options)
    return tabulate("response", spec, options, compute, names=("speed", "shift"), progress=progress)


def find(spec: Spec, options: Options) -> Findings:
    model, simulated = build_model(spec), switch(options, "simulate", False)
    name, onsets, notes = _pulses(model, options)
    with otherwise(_INSTEAD):
        adjoint, stable = _adjoint(free_system(model), target_of(spec, options), search_of(spec, options))
        response, wave = Response(model, name, onsets, adjoint), adjoint.evans.wave
        if not response.jumps and not response.direct:
            raise UsageError(f"the input {name} is in no equation")
        try:
            row = {**wave.columns(), "stable": stable, "shift": response.shift}
        except Undetermined as error:
            raise ComputationError(f"the response of {describe(wave)} is not determined: {error}") from None
    if others := [other for other in changing_inputs(model) if other != name]:
        notes.append(f"Inputs that depend on time were dropped in finding the wave: {', '.join(others)}.")
    if stable is False:
        notes.append(
            "The wave is unstable, so the shift is only the part of the response that does not grow."
        )
    if simulated:
        from nfsim.analyze.wave_runs import simulated_shift

        row["simulated_shift"], remarks = simulated_shift(response)
        notes += remarks
    tables = {} if "grid" in options else {"adjoint": _curves(adjoint)}
    return Findings([row], notes, tables=tables, attrs={"input": name, "axis": model.grid.names[0]})


def _pulses(model: Model, options: Options) -> tuple[str, np.ndarray, list[str]]:
    pulsed = {name: source.pulses for name, source in model.inputs.items() if source.pulses}
    name = str(options.get("input", next(iter(pulsed)) if len(pulsed) == 1 else ""))
    if name not in pulsed:
        known = (
            f"it has {', '.join(pulsed)}"
            if pulsed
            else "it has none; add one, as in `kick: {profile: ..., impulse: {times: [0]}}`"
        )
        fault = (
            f"{name!r} is not an impulse or a flash of this spec"
            if name
            else "name an impulse or a flash with --input"
        )
        raise UsageError(f"{fault}{suggest(name, pulsed) or ': ' + known}")
    onsets = pulsed[name].onsets
    if not onsets.size:
        raise UsageError(f"the input {name} does not fire before time.end = {model.time.end:g}")
    if is_endless(model, name):
        return (
            name,
            onsets[:1],
            [f"The input {name} repeats for ever, so this is the shift by its first pulse."],
        )
    if onsets.size > _MOST_PULSES:
        raise UsageError(
            f"the input {name} has {onsets.size} pulses, and a response takes at most {_MOST_PULSES}"
        )
    return name, onsets, []


def _adjoint(system: StepSystem, target: Target, search: Search) -> tuple[Adjoint, bool | None]:
    key = (system.key, system.written, target, search)
    if key not in _LATEST:
        evans = Evans(system, nearest_wave(system, target, search))
        _LATEST.clear()
        _LATEST[key] = Adjoint(evans), spectrum(evans).stable
    return _LATEST[key]


def _curves(adjoint: Adjoint) -> list[Row]:
    """Each variable's adjoint, without the point masses that a wave at rest has on its edges."""
    system, wave = adjoint.evans.system, adjoint.evans.wave
    margin = 5 * (system.length + abs(wave.speed) / system.fastest)
    lo, hi = (
        adjoint.bounds[[0, -1]] if system.period else (wave.edges.min() - margin, wave.edges.max() + margin)
    )
    edges = lo + (wave.edges - lo) % system.period if system.period else wave.edges
    hair = 1e-8 * system.length
    places = np.unique([*np.linspace(lo + hair, hi - hair, 400), *(edges - hair), *(edges + hair)])
    curves = {name: adjoint.at(index, places) for index, name in enumerate(system.variables)}
    return [
        {system.axis.name: x, **{name: curve[n] for name, curve in curves.items()}}
        for n, x in enumerate(places)
    ]
