"""From sums of terms to the matrices of a `StepSystem`: filter first, convolve last.

Convolution commutes with the linear dynamics of the variables that receive it. For u' = -u + conv(w, H), the
copy y' = -y + H gives u = conv(w, y). So every connection gets copies of the variables that it reaches, the
copies evolve at each place on their own, and the convolutions move into the readout.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from nfsim.model import Kernel, Model, number
from nfsim.model.formula import Formula
from nfsim.theory.step_waves.connection import Connection, shared_connection
from nfsim.theory.step_waves.system import ForcingTerm, StepSystem
from nfsim.theory.step_waves.terms import DIRECT, WHOLE_RING, Heaviside, Route, Term, TermSum


def driven_by(rates: Mapping[str, TermSum], first: Iterable[str]) -> list[str]:
    """These variables, and all that they drive with no convolution or delay, in the equations' order."""
    reached = set(first)
    for _ in range(len(rates)):
        for name, terms in rates.items():
            if any(term.route == DIRECT and term.variable in reached for term in terms):
                reached.add(name)
    return [name for name in rates if name in reached]


def assemble(model: Model, rates: Mapping[str, TermSum], steps: list[Heaviside]) -> StepSystem:
    """The system with these right sides. `Term.steps` are indices into `steps`."""
    assembler = _Assembler(model, rates, steps)
    matrices, sources = assembler.dynamics()
    readout, offsets = assembler.readout()
    return StepSystem(
        axis=model.grid.only_lines()[0],
        variables=tuple(rates),
        steps=len(steps),
        matrices=matrices,
        sources=sources,
        connections=tuple(assembler.connections.values()),
        readout=readout,
        offsets=offsets,
        forcings=assembler.forcings(),
        written_arguments=tuple(tuple(steps[index].written) for index in assembler.layer_order),
        units=model.units,
    )


def _connection(model: Model, route: Route) -> Connection:
    if route.kernel is None:
        kernel = None
    elif route.kernel == WHOLE_RING:
        kernel = Kernel(WHOLE_RING, model.grid.only_lines(), Formula(number(1)), Formula(number(0)))
    else:
        kernel = model.kernels[route.kernel]
    return shared_connection(kernel, route.lag)


class _Assembler:
    def __init__(self, model: Model, rates: Mapping[str, TermSum], steps: list[Heaviside]) -> None:
        self.rates, self.names = rates, list(rates)
        #: The steps, in the order of the equations of their layers.
        self.layer_order = sorted(range(len(steps)), key=lambda index: self._equation_of(steps[index]))
        self.outputs = [steps[index].argument for index in self.layer_order]
        self.outputs += [{Term(variable=name): 1.0} for name in rates]
        self.terms = [
            term for terms in (*rates.values(), *(step.argument for step in steps)) for term in terms
        ]
        routes = dict.fromkeys([DIRECT, *(term.route for term in self.terms)])
        connections = {route: _connection(model, route) for route in routes}
        #: Terms whose kernel is 0 at these parameters are left out.
        self.connections = {route: one for route, one in connections.items() if one.strength}
        #: For each route, the index in Y of its copy of each variable. The direct one has the originals.
        self.copies: dict[Route, dict[str, int]] = {}
        self.size = 0
        for route in self.connections:
            reached = self.names if route == DIRECT else self._reached_through(route)
            self.copies[route] = {name: self.size + index for index, name in enumerate(reached)}
            self.size += len(reached)

    def _equation_of(self, step: Heaviside) -> int:
        """That of the first variable that the step reads in place, or else the one in which it stands."""
        read = {term.variable for term in step.argument}
        if any(term.variable and term.route != DIRECT for term in step.argument):
            return self.names.index(step.equation)
        return min(index for index, name in enumerate(self.names) if name in read)

    def _reached_through(self, route: Route) -> list[str]:
        receivers = [name for name, terms in self.rates.items() if any(term.route == route for term in terms)]
        return driven_by(self.rates, receivers)

    def _linear_terms(self, terms: TermSum) -> list[tuple[Term, float]]:
        """Those that are no forcings, and not switched off."""
        return [
            (term, value) for term, value in terms.items() if not term.forcing and term.route in self.copies
        ]

    def dynamics(self) -> tuple[np.ndarray, np.ndarray]:
        """A and b, for each firing state."""
        firing = np.arange(2 ** len(self.layer_order))
        matrices, sources = np.zeros((firing.size, self.size, self.size)), np.zeros((firing.size, self.size))
        carried = [copy for route, copy in self.copies.items() if route != DIRECT]
        for name, terms in self.rates.items():
            for term, value in self._linear_terms(terms):
                needed = sum(1 << self.layer_order.index(step) for step in term.steps)
                is_active = firing & needed == needed
                row = self.copies[term.route][name]
                if term.variable is None:
                    sources[is_active, row] += value
                    continue
                matrices[is_active, row, self.names.index(term.variable)] += value
                if term.route == DIRECT:
                    # The copies obey the same equations among themselves.
                    for copy in carried:
                        if term.variable in copy:
                            matrices[:, copy[name], copy[term.variable]] += value
        return matrices, sources

    def readout(self) -> tuple[np.ndarray, np.ndarray]:
        """The readout and the offset of each output."""
        routes = list(self.connections)
        readout, offsets = np.zeros((len(self.outputs), len(routes), self.size)), np.zeros(len(self.outputs))
        for output, terms in enumerate(self.outputs):
            for term, value in self._linear_terms(terms):
                if term.variable is None:
                    offsets[output] += value * self.connections[term.route].mass
                elif term.route != DIRECT:
                    readout[output, routes.index(term.route), self.names.index(term.variable)] += value
                else:
                    # A variable is the sum of its copies, each carried through its connection.
                    for index, copy in enumerate(self.copies.values()):
                        if term.variable in copy:
                            readout[output, index, copy[term.variable]] += value
        return readout, offsets

    def forcings(self) -> tuple[ForcingTerm, ...]:
        forcings = []
        for node in dict.fromkeys(term.forcing for term in self.terms if term.forcing):
            term, into_state = Term(forcing=node), np.zeros(self.size)
            into_state[: len(self.names)] = [terms.get(term, 0.0) for terms in self.rates.values()]
            forcings.append(
                ForcingTerm(node, into_state, np.array([terms.get(term, 0.0) for terms in self.outputs]))
            )
        return tuple(forcings)
