"""Sums of terms to the matrices of a step system."""

from collections.abc import Iterable, Mapping

import numpy as np

from nfsim.model import Kernel, Model, Node, number
from nfsim.model.constants import Formula
from nfsim.theory.step_waves.channel import Channel, channel
from nfsim.theory.step_waves.system import Forcing, StepSystem
from nfsim.theory.step_waves.terms import UNIT, WHOLE_RING, Expander, Sum, Term


def driven_by(rates: Mapping[str, Sum], first: Iterable[str]) -> list[str]:
    """These variables, and all that they drive on the spot."""
    reached = set(first)
    for _ in rates:
        reached |= {
            name for name, terms in rates.items() if any(t.local and t.leaf in reached for t in terms)
        }
    return [name for name in rates if name in reached]


def _channel(model: Model, kernel: str | None, lag: float) -> Channel:
    if kernel == WHOLE_RING:
        return channel(Kernel(kernel, model.grid.axes, Formula(number(1)), Formula(number(0))), lag)
    return channel(model.kernels[kernel] if kernel else None, lag)


def assemble(model: Model, rates: Mapping[str, Sum], expander: Expander) -> StepSystem:
    names, count = list(rates), len(expander.arguments)

    def field(step: int) -> int:
        read = [term for term in expander.arguments[step] if isinstance(term.leaf, str)]
        own = [str(term.leaf) for term in read] if all(t.local for t in read) else [expander.homes[step]]
        return min(map(names.index, own))

    order = sorted(range(count), key=field)
    every = [term for terms in (*rates.values(), *expander.arguments) for term in terms]
    routes = dict.fromkeys([(None, 0.0), *((term.kernel, term.lag) for term in every)])
    channels = {route: one for route in routes if (one := _channel(model, *route)).strength}
    slots: dict[tuple[str | None, float], dict[str, int]] = {
        (None, 0.0): {name: index for index, name in enumerate(names)}
    }
    size = len(names)
    for route in list(channels)[1:]:
        targets = (name for name, terms in rates.items() if any((t.kernel, t.lag) == route for t in terms))
        slots[route] = {name: size + index for index, name in enumerate(driven_by(rates, targets))}
        size += len(slots[route])

    # The last column stands for the constant 1.
    affine = np.zeros((2**count, size, size + 1))
    readout, offsets = np.zeros((count + len(names), len(channels), size)), np.zeros(count + len(names))
    given = [term.leaf for term in every if isinstance(term.leaf, Node)]
    forcings = {node: Forcing(node, np.zeros(size), np.zeros(len(offsets))) for node in given}
    for name, terms in rates.items():
        for term, value in terms.items():
            if isinstance(term.leaf, Node):
                forcings[term.leaf].into_state[names.index(name)] += value
            elif (route := (term.kernel, term.lag)) in channels:
                bits = sum(1 << order.index(step) for step in term.steps)
                on = np.arange(2**count) & bits == bits
                column = names.index(term.leaf) if term.leaf else -1
                affine[:, slots[route][name], column] += value * on
                for copy in list(slots.values())[1:]:
                    if term.local and term.leaf in copy:
                        affine[:, copy[name], copy[term.leaf]] += value
    outputs = [*(expander.arguments[step] for step in order), *({Term(leaf=name): 1.0} for name in names)]
    for output, terms in enumerate(outputs):
        for term, value in terms.items():
            if isinstance(term.leaf, Node):
                forcings[term.leaf].into_outputs[output] += value
            elif (route := (term.kernel, term.lag)) not in channels:
                continue
            elif term.leaf is None:
                offsets[output] += value * (1 if term == UNIT else channels[route].mass)
            elif not term.local:
                readout[output, list(channels).index(route), names.index(term.leaf)] += value
            else:
                for index, copy in enumerate(slots.values()):
                    if term.leaf in copy:
                        readout[output, index, copy[term.leaf]] += value
    return StepSystem(
        model.grid.axes[0],
        tuple(names),
        count,
        affine[..., :-1],
        affine[..., -1],
        tuple(channels.values()),
        readout,
        offsets,
        tuple(forcings.values()),
        tuple(tuple(expander.written[step]) for step in order),
    )
