"""Reads a step system from a model, or says which term keeps the model out of that class."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from nfsim.model import Model, show, walk
from nfsim.model.nodes import negative
from nfsim.theory.autonomous import changing_inputs
from nfsim.theory.step_waves.assembly import assemble, driven_by
from nfsim.theory.step_waves.system import ForcingTerm, StepSystem, is_on
from nfsim.theory.step_waves.terms import DIRECT, Expander, Heaviside, OutsideClass, TermSum, equation_place

#: There is a matrix for each of the 2^steps firing states.
MOST_STEPS = 6
#: A mode does not decay if its rate of decay is below this share of the fastest rate.
NO_DECAY = 1e-9
#: A step that sends the same when on and when off, to this share, is active as it is written.
_SENDS_THE_SAME = 1e-9


class Forced(OutsideClass):
    """A given function of place or time is in the way."""


def free_system(model: Model) -> StepSystem:
    """The model without the inputs that depend on time. It must be the same at every place."""
    system = read_system(model, changing_inputs(model))
    refuse_forcings(model, system.forcings)
    return system


def refuse_forcings(model: Model, forcings: Sequence[ForcingTerm]) -> None:
    """Raises Forced for the first of these, if there is one."""
    if forcings:
        node = forcings[0].node
        inputs = [name for name, source in model.inputs.items() if source.profile in walk(node)]
        cause = f"the term {show(node, 70)} depends on place or time, so no wave is free to travel"
        raise Forced(cause, model.spec.place(f"inputs.{inputs[0]}" if inputs else "equations"))


def read_system(model: Model, dropped: Collection[str]) -> StepSystem:
    """The model without the inputs `dropped`. Raises OutsideClass, with the term that is in the way."""
    spec = model.spec
    if len(model.grid) != 1:
        raise OutsideClass(f"the domain has {len(model.grid)} axes, and not one", spec.place("domain"))
    if scalars := [name for name, axes in model.variables.items() if not axes]:
        raise OutsideClass(f"{scalars[0]} does not vary in space", spec.place(f"variables.{scalars[0]}"))
    expander = Expander(model, dropped)
    rates = {name: expander.rate(name) for name in model.variables}
    steps = expander.steps
    if not 1 <= len(steps) <= MOST_STEPS:
        cause = f"the equations have {len(steps)} steps H of the state, and not 1 to {MOST_STEPS}"
        raise OutsideClass(cause, spec.place("equations"))
    check_receivers_are_linear(model, rates, steps)
    system = assemble(model, rates, steps)
    if not any(connection.spatial for connection in system.connections):
        raise OutsideClass("no convolution joins one place to another", spec.place("equations"))
    _check_decay(model, system)
    return _with_steps_flipped(system, _steps_active_when_off(system))


def check_receivers_are_linear(
    model: Model, rates: Mapping[str, TermSum], steps: Sequence[Heaviside]
) -> None:
    """What a connection or a forcing reaches must pass it on linearly, in place and at once."""
    receivers = [name for name, terms in rates.items() if any(term.route != DIRECT for term in terms)]
    forced = [name for name, terms in rates.items() if any(term.forcing for term in terms)]
    sources = dict.fromkeys(driven_by(rates, forced), "an input that varies")
    sources |= dict.fromkeys(driven_by(rates, receivers), "a convolution or delay")
    for equation, terms in [*rates.items(), *((step.equation, step.argument) for step in steps)]:
        for term in terms:
            if term.variable is None or term.variable not in sources:
                continue
            if term.route.kernel:
                use = "convolved"
            elif term.route.lag:
                use = "delayed"
            elif term.steps:
                use = "multiplied by a step"
            else:
                continue
            cause = f"{term.variable} receives {sources[term.variable]}, and is itself {use}"
            raise OutsideClass(cause, equation_place(model, equation))


def _check_decay(model: Model, system: StepSystem) -> None:
    count = len(system.variables)
    matrices = system.matrices[:, :count, :count]
    rates = np.linalg.eigvals(matrices)
    lasting = rates.real.max(axis=1) >= -NO_DECAY * np.abs(rates).max(axis=1)
    if lasting.any():
        rates, vectors = np.linalg.eig(matrices[lasting.argmax()])
        name = system.variables[np.abs(vectors[:, rates.real.argmax()]).argmax()]
        cause = f"{name} does not decay when the steps are held fixed"
        raise OutsideClass(cause, equation_place(model, name))


def _steps_active_when_off(system: StepSystem) -> list[int]:
    """A step is active on the side on which it sends more through the kernels, however it is written."""
    strengths = np.array([one.strength if one.spatial else 0.0 for one in system.connections])
    sent = np.abs(system.uniform_levels).sum(axis=1) @ strengths
    firing = np.arange(len(sent))
    return [
        step
        for step in range(system.steps)
        if sent[~is_on(firing, step)].sum() - sent[is_on(firing, step)].sum() > _SENDS_THE_SAME * sent.sum()
    ]


def _with_steps_flipped(system: StepSystem, flipped: Sequence[int]) -> StepSystem:
    """The same system, with 1 - H(-z) in place of H(z) for these steps."""
    if not flipped:
        return system
    firing = np.arange(2**system.steps) ^ sum(1 << step for step in flipped)
    signs, written = np.ones(len(system.offsets)), list(system.written_arguments)
    for step in flipped:
        signs[step] = -1
        written[step] = tuple(map(negative, written[step]))
    return replace(
        system,
        matrices=system.matrices[firing],
        sources=system.sources[firing],
        readout=system.readout * signs[:, None, None],
        offsets=system.offsets * signs,
        forcings=tuple(replace(one, into_outputs=one.into_outputs * signs) for one in system.forcings),
        written_arguments=tuple(written),
    )
