"""Reads a step system from a model, or says which term keeps the model out of that class."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from nfsim.model import Model, Node, show, walk
from nfsim.model.nodes import negative
from nfsim.theory.autonomous import changing_inputs
from nfsim.theory.step_waves.assembly import assemble, driven_by
from nfsim.theory.step_waves.system import Forcing, StepSystem
from nfsim.theory.step_waves.terms import Expander, OutsideClass, Sum

MOST_STEPS = 6


def free_system(model: Model) -> StepSystem:
    """The model without the inputs that depend on time. It must be the same at every place."""
    system = read_system(model, changing_inputs(model))
    refuse_forcings(model, system.forcings)
    return system


def refuse_forcings(model: Model, forcings: Sequence[Forcing]) -> None:
    if forcings:
        node = forcings[0].node
        inputs = [name for name, source in model.inputs.items() if source.profile in walk(node)]
        cause = f"the term {show(node, 70)} depends on place or time, so no wave is free to travel"
        raise Forced(cause, model.spec.place(f"inputs.{inputs[0]}" if inputs else "equations"))


class Forced(OutsideClass):
    """A given function of place or time is in the way."""


def read_system(model: Model, dropped: Collection[str]) -> StepSystem:
    """The model without the inputs `dropped`. Raises OutsideClass, with the term that is in the way."""
    spec, names = model.spec, tuple(model.variables)
    if len(model.grid) != 1:
        raise OutsideClass(f"the domain has {len(model.grid)} axes, and not one", spec.place("domain"))
    if flat := [name for name, axes in model.variables.items() if not axes]:
        raise OutsideClass(f"{flat[0]} does not vary in space", spec.place(f"variables.{flat[0]}"))
    expander = Expander(model, dropped)
    rates = {name: expander.rate(name, model.rates[name]) for name in names}
    if not 1 <= len(expander.arguments) <= MOST_STEPS:
        cause = (
            f"the equations have {len(expander.arguments)} steps H of the state, and not 1 to {MOST_STEPS}"
        )
        raise OutsideClass(cause, spec.place("equations"))
    _check_linear(rates, expander)
    system = assemble(model, rates, expander)
    if all(one.on_the_spot for one in system.channels):
        raise OutsideClass("no convolution joins one place to another", spec.place("equations"))
    for matrix in system.matrices:
        values, vectors = np.linalg.eig(matrix[: len(names), : len(names)])
        if values.real.max() > -1e-9 * np.abs(values).max() or not values.any():
            name = names[np.abs(vectors[:, values.real.argmax()]).argmax()]
            raise OutsideClass(f"{name} does not decay when the steps are held fixed", expander.place(name))
    return _oriented(system)


def _oriented(system: StepSystem) -> StepSystem:
    """A step is active on the side on which it sends more through the kernels, however it is written."""
    patterns, steps = np.arange(2**system.steps), np.arange(system.steps)
    strengths = np.array([one.strength * (not one.on_the_spot) for one in system.channels])
    sent = np.abs(np.einsum("oky,py->pok", system.readout[steps], system.equilibria)).sum(axis=1) @ strengths
    flipped = sent @ (2 * (patterns[:, None] >> steps & 1) - 1) < -1e-9 * sent.sum()
    if not flipped.any():
        return system
    order, signs = patterns ^ (flipped @ (1 << steps)), np.ones(len(system.offsets))
    signs[steps[flipped]] = -1
    return replace(
        system,
        matrices=system.matrices[order],
        sources=system.sources[order],
        readout=system.readout * signs[:, None, None],
        offsets=system.offsets * signs,
        forcings=tuple(replace(one, into_outputs=one.into_outputs * signs) for one in system.forcings),
        written=tuple(
            tuple(map(negative, ways)) if flip else ways
            for ways, flip in zip(system.written, flipped, strict=True)
        ),
    )


def _check_linear(rates: Mapping[str, Sum], expander: Expander) -> None:
    """What a channel or a forcing reaches must pass it on linearly and on the spot."""
    carried = driven_by(rates, (name for name, terms in rates.items() if not all(t.local for t in terms)))
    forced = driven_by(
        rates, (n for n, terms in rates.items() if any(isinstance(t.leaf, Node) for t in terms))
    )
    for name, terms in [*rates.items(), *zip(expander.homes, expander.arguments, strict=True)]:
        for term in terms:
            if term.leaf in (*carried, *forced) and (term.steps or not term.local):
                source = "a convolution or delay" if term.leaf in carried else "an input that varies"
                use = "convolved" if term.kernel else "delayed" if term.lag else "multiplied by a step"
                cause = f"{term.leaf} receives {source}, and is itself {use}"
                raise OutsideClass(cause, expander.place(name))
