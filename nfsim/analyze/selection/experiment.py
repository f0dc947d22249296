"""The spec of a selection's runs: one input, which comes to an end, and nothing else that depends on time."""

import math
from dataclasses import dataclass
from typing import Any

from nfsim.analyze.selection import Selection
from nfsim.analyze.shared.run_settings import without_inputs, without_sections
from nfsim.errors import SpecError, UsageError
from nfsim.model import Model, Node, build, walk
from nfsim.model.motion import is_endless
from nfsim.spec import Spec, override
from nfsim.text import suggest
from nfsim.theory.autonomous import changing_inputs, dropped_notes

#: The parameters that are added to the spec: how long an input stays on, or how many pulses it has.
_DURATION, _COUNT = "nfsim_duration", "nfsim_count"


@dataclass(frozen=True, eq=False)
class Experiment:
    options: Selection
    #: The input's name.
    name: str
    #: What is run, and the same without the input.
    forced: Spec
    free: Spec
    #: The user's spec without those inputs, whose run and `initial` help the search for waves.
    searched: Spec
    notes: list[str]

    def params_at(self, value: float) -> dict[str, float]:
        """Those of `forced`, at this value of the parameter that is solved for. --duration may follow it."""
        params = {self.options.solved().name: value}
        spec = override(self.options.spec, params)
        model, duration = build(spec), self.options.at(spec).duration
        if _DURATION in self.forced.params:
            params[_DURATION] = duration or model.time.end
        elif duration:
            pulses = model.with_pulses_until(duration).inputs[self.name].pulses
            if pulses is None or not pulses.onsets.size:
                raise UsageError(f"the input {self.name} does not fire before t = {duration:g}")
            params[_COUNT] = len(pulses.onsets)
        return params

    def span_of_input(self, model: Model) -> tuple[float, float]:
        """When the input begins and ends, in a model of `forced`."""
        pulses = model.with_pulses_until(math.inf).inputs[self.name].pulses
        if pulses is None or not pulses.onsets.size:
            raise UsageError(f"the input {self.name} never fires")
        return float(pulses.onsets[0]), float(pulses.onsets[-1] + pulses.duration)


def experiment_of(options: Selection) -> Experiment:
    """Refuses a model with no one axis, and a parameter that is not the input's alone."""
    spec, solved = options.spec, options.solved()
    model = build(spec)
    if len(model.grid) != 1:
        cause = "selection needs waves on one axis; sweep the input and measure the speed instead"
        raise SpecError(cause, spec.place("domain"))
    name = _chosen_input(model, options.input)
    inner = {node.ref for node in walk(model.profiles[name]) if node.op == "input"}
    noises = [key for key, source in model.inputs.items() if source.kind == "noise"]
    dropped = [key for key in changing_inputs(model) if key in noises or key not in (name, *inner)]
    settings: dict[str, Any] = {}
    (axis,) = model.grid.only_lines()
    if not axis.periodic:
        settings[f"domain.{axis.name}.boundary"] = "extend"
    if axis.follow:
        settings[f"domain.{axis.name}.follow"] = None
    sections = ("start", "initial", "measure", "sweep", "save", "track")
    alone = without_inputs(without_sections(override(spec, settings), sections), dropped)
    if name not in {node.ref for node in _terms(build(alone)) if node.op == "input"} | {*build(alone).kicks}:
        raise UsageError(
            f"the input {name} is in no equation, once the others that depend on time are dropped"
        )
    free = without_inputs(alone, [name])
    if len({numbers_of(build(override(free, {solved.name: end}))) for end in (solved.lo, solved.hi)}) > 1:
        raise UsageError(
            f"{solved.name} changes the waves themselves, and --solve takes a parameter of the input {name} "
            f"alone. Put {solved.name} in --grid"
        )
    ending, note = _ending(options, model, name)
    searched = without_inputs(without_sections(spec, ["save"]), [*dropped, name])
    return Experiment(
        options, name, override(alone, ending), free, searched, [*dropped_notes(dropped), *note]
    )


def _chosen_input(model: Model, name: str | None) -> str:
    """The input that --input names, or else the only one that depends on time, or the only one."""
    known = [key for key, source in model.inputs.items() if source.kind != "noise"]
    changing = [key for key in changing_inputs(model) if key in known]
    if name is None and len(changing or known) == 1:
        return (changing or known)[0]
    if name is not None and name in known:
        return name
    fault = "name an input with --input" if name is None else f"{name!r} is not an input that can be a kick"
    if known:
        raise UsageError(fault + (suggest(name or "", known) or f": the spec has {', '.join(known)}"))
    example = "`kick: {profile: ..., impulse: {times: [0]}}`"
    raise UsageError(f"{fault}: the spec has none; add one, as in {example}")


def _ending(options: Selection, model: Model, name: str) -> tuple[dict[str, Any], list[str]]:
    """The settings that bring the input to an end, and a note on them."""
    source, duration = model.inputs[name], options.duration
    if source.pulses is None:
        flash = {f"params.{_DURATION}": 1, f"inputs.{name}.flash": {"times": [0], "duration": _DURATION}}
        until = f"time.end = {model.time.end:g}" if duration is None else str(options.given["duration"])
        return flash, [f"The input {name} was on from t = 0 to {until} (--duration), and then off."]
    if duration is None and not is_endless(model, name):
        return {}, []
    if duration is None:
        note = f"The input {name} repeats for ever, so only its first pulse was given (--duration)."
        return {f"inputs.{name}.{source.kind}.count": 1}, [note]
    written = model.spec.inputs[name].pulses
    if written and written.times is not None:
        raise UsageError(
            f"--duration does not shorten a list of `times`: leave out those of {name} that are not meant"
        )
    train = {f"params.{_COUNT}": 1, f"inputs.{name}.{source.kind}.count": _COUNT}
    return train, [f"The input {name} had the pulses that begin before t = {options.given['duration']}."]


def _terms(model: Model) -> list[Node]:
    """Every node of the equations and the kernels."""
    roots = list(model.rates.values())
    for terms in model.kernel_terms.values():
        roots += [terms.weight, terms.delay, *terms.densities]
    return walk(roots)


def numbers_of(model: Model) -> object:
    """What two models of one structure share if their equations are the same."""
    used = sorted({node.ref for node in _terms(model) if node.op == "param"})
    spreads = [
        (one.values, one.weights, one.lo, one.hi) for kernel in model.kernels.values() for one in kernel.over
    ]
    return tuple(model.params[name] for name in used), tuple(model.grid), tuple(spreads)
