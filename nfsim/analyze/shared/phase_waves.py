"""The free wave of either theory that a phase reduction is about, and the doubts about first order."""

import math
from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from nfsim.analyze.shared.smooth_waves import nearest_smooth_wave, smooth_waves
from nfsim.errors import ComputationError
from nfsim.model import Model, build, walk
from nfsim.spec import override
from nfsim.spec.units import Units
from nfsim.theory.autonomous import changing_inputs
from nfsim.theory.phase.strength import WEAK_PUSH, Strength, recovery_time
from nfsim.theory.phase.wave import PhaseWave
from nfsim.theory.smooth_waves.adjoint import SmoothPhaseWave
from nfsim.theory.smooth_waves.solving import solve
from nfsim.theory.smooth_waves.system import SmoothSystem, has_smooth_rates, read_smooth_system
from nfsim.theory.step_waves.adjoint import StepPhaseWave
from nfsim.theory.step_waves.evans import Undetermined
from nfsim.theory.step_waves.nearest_wave import Target, nearest_wave
from nfsim.theory.step_waves.read_system import read_system, refuse_forcings
from nfsim.theory.step_waves.search import Search, find_waves
from nfsim.theory.step_waves.terms import without_inputs
from nfsim.warning import ResultWarning

#: The last waves found, with their adjoints. A grid over an input's parameters leaves them as they are.
_KNOWN: dict[Hashable, list[PhaseWave]] = {}
_MOST_KNOWN = 16


def free_waves(
    model: Model, inputs: Collection[str], search: Search, target: Target | None = None
) -> list[PhaseWave]:
    """The waves without these inputs, or any that depends on time. With a target, the nearest one alone."""
    key = (free_model_key(model, inputs), target, search)
    if key not in _KNOWN:
        if len(_KNOWN) >= _MOST_KNOWN:
            _KNOWN.clear()
        of_theory = _smooth_waves if has_smooth_rates(model) else _step_waves
        _KNOWN[key] = of_theory(model, {*changing_inputs(model), *inputs}, search, target)
    return _KNOWN[key]


def free_model_key(model: Model, inputs: Collection[str]) -> Hashable:
    """Equal for two models that are the same without these inputs, and those that depend on time."""
    dropped = {*changing_inputs(model), *inputs}
    rates = [without_inputs(rate, dropped) for rate in model.rates.values()]
    values = tuple(model.params[node.ref] for node in walk(rates) if node.op == "param")
    tables = tuple(model.spec.data[node.ref] for node in walk(rates) if node.op == "data")
    structure = (tuple(model.rates.items()), tuple(sorted(dropped)), model.grid.axes)
    return structure, values, tables, tuple(model.kernels.values()), model.units.time, model.units.length


def _step_waves(
    model: Model, dropped: Collection[str], search: Search, target: Target | None
) -> list[PhaseWave]:
    system = read_system(model, dropped)
    refuse_forcings(model, system.forcings)
    waves = [nearest_wave(system, target, search)] if target else find_waves(system, search)
    return [StepPhaseWave(system, wave) for wave in waves]


def _smooth_waves(
    model: Model, dropped: Collection[str], search: Search, target: Target | None
) -> list[PhaseWave]:
    system = _smooth_system(model, dropped)
    waves = [nearest_smooth_wave(system, target, search)] if target else smooth_waves(system, search).waves
    return [SmoothPhaseWave(wave) for wave in waves]


def _smooth_system(model: Model, dropped: Collection[str]) -> SmoothSystem:
    # The search starts from the spec's own run, which should be free too.
    silence = {f"inputs.{name}.profile": 0 for name in dropped if name in model.profiles}
    return read_smooth_system(build(override(model.spec, silence)))


def followed_wave(wave: PhaseWave, model: Model, inputs: Collection[str], search: Search) -> PhaseWave:
    """What has become of the wave in a model whose parameters differ a little."""
    if isinstance(wave, SmoothPhaseWave):
        with suppress(ComputationError):
            system = _smooth_system(model, {*changing_inputs(model), *inputs})
            return SmoothPhaseWave(solve(wave.wave.under(system)).centred())
    columns = wave.columns()
    target = Target(wave.speed, columns["width"] if math.isfinite(columns["width"]) else None)
    (found,) = free_waves(model, inputs, replace(search, kinds=(columns["kind"],)), target)
    return found


def described(wave: PhaseWave, units: Units) -> str:
    """As in "the pulse of speed 0.53, width 3.08"."""
    columns = wave.columns()
    written = {"speed": columns["speed"] * units.speed, "width": columns["width"] * units.length}
    sizes = [f"{key} {value:.7g}" for key, value in written.items() if math.isfinite(value)]
    return f"the {columns['kind']} of {', '.join(sizes)}"


@contextmanager
def naming_the_wave(wave: PhaseWave, units: Units) -> Iterator[None]:
    """Says of which wave it is that it has no adjoint."""
    try:
        yield
    except Undetermined as error:
        raise ComputationError(
            f"the response of {described(wave, units)} is not determined: {error}"
        ) from None


def doubts(wave: PhaseWave, strength: Strength, units: Units, what: str) -> list[ResultWarning]:
    """Why first order may not hold. `what` names the input, as in "The noise xi"."""
    found = []
    stable, eigenvalue = wave.stability()
    if stable is False:
        text = (
            f"The wave is unstable, at the rate {eigenvalue.real * units.rate:.3g}, so this is only the "
            "part of the response that does not grow. `nfsim analyze speeds` lists stable waves."
        )
        found.append(ResultWarning("unstable-wave", text))
    elif stable is None:
        text = "The wave may not be stable, and first order holds only if it is. Check with --simulate."
        found.append(ResultWarning("unstable-wave", text))
    remedy = "Weaken it, or check with --simulate."
    if strength.push > WEAK_PUSH:
        text = (
            f"{what} is not weak: in the time that the wave takes to relax, it can move it by "
            f"{strength.push:.2g} of its length, so first order may be off by 10% or more. {remedy}"
        )
        found.append(ResultWarning("strong-input", text))
    elif strength.lift > 1:
        text = (
            f"{what} is not weak: it moves a variable by a good part of its range in the wave, so it may "
            f"deform the wave or light new activity, which first order does not see. {remedy}"
        )
        found.append(ResultWarning("strong-input", text))
    elif strength.slow_push > WEAK_PUSH:
        text = (
            f"The wave is nearly unstable: it takes the time {recovery_time(wave) * units.time:.3g} to "
            f"recover. {what} is not weak beside so little damping, so it may deform the wave or make it "
            f"oscillate, which first order does not see. {remedy}"
        )
        found.append(ResultWarning("slow-recovery", text))
    return found
