"""Reads the system of a model's spots, or says which term keeps the model out of that class."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nfsim.model import Kernel, Model, Node, show
from nfsim.model.formula import Formula
from nfsim.model.nodes import ONE, ZERO
from nfsim.model.operators import Integral, Mean
from nfsim.theory.autonomous import changing_inputs
from nfsim.theory.spots.radial import RadialInput, RadialKernel, radial_input, radial_kernel
from nfsim.theory.spots.system import Pathway, SpotSystem
from nfsim.theory.step_waves.read_system import NO_DECAY, check_receivers_are_linear
from nfsim.theory.step_waves.terms import (
    DIRECT,
    WHOLE_RING,
    Expander,
    OutsideClass,
    Route,
    Term,
    TermSum,
    equation_place,
)

#: Each step adds a dimension to the scan of radii.
MOST_STEPS = 2
#: A sum below this share of the sizes of its terms is 0 but for rounding.
_CANCELLED = 1e-12
#: Inputs whose centres are within this share of the sheet have one centre.
_SAME_CENTRE = 1e-6


class _SheetExpander(Expander):
    """Takes `integral` and `mean` over a whole sheet, and no product of a step with the state."""

    def _linear_operator(self, node: Node) -> TermSum:
        if node.operator not in (Integral, Mean):
            return super()._linear_operator(node)
        if len(node.ref) != 2:
            self._refuse(node, "is taken along one axis alone")
        area = np.prod([axis.volume for axis in self.model.grid]) if node.operator is Mean else 1
        carried = self._carried(node, self._expand(node.args[0]), Route(WHOLE_RING))
        return {term: float(coefficient / area) for term, coefficient in carried.items()}

    def _product_of_terms(self, node: Node, a: Term, b: Term) -> Term:
        product = super()._product_of_terms(node, a, b)
        if len(product.steps) + bool(product.variable) > 1:
            self._refuse(node, "multiplies the state by a step, so an edge at rest has no linearisation")
        return product


@dataclass(frozen=True, eq=False)
class _Coefficients:
    """Of the terms that arrive by one route. The rows are the steps' arguments, then the variables' rates."""

    of_variables: np.ndarray
    of_steps: np.ndarray
    constant: np.ndarray


def spot_system(model: Model) -> SpotSystem:
    """The model without the inputs that depend on time. Raises OutsideClass, with the term in the way."""
    spec, names = model.spec, list(model.variables)
    if partial := [name for name, axes in model.variables.items() if len(axes) == 1]:
        raise OutsideClass(f"{partial[0]} varies along one axis alone", spec.place(f"variables.{partial[0]}"))
    expander = _SheetExpander(model, changing_inputs(model))
    rates = {name: expander.rate(name) for name in names}
    steps = len(expander.steps)
    if not 1 <= steps <= MOST_STEPS:
        cause = f"the equations have {steps} steps H of the state, and not 1 to {MOST_STEPS}"
        raise OutsideClass(cause, spec.place("equations"))
    check_receivers_are_linear(model, rates, expander.steps)
    routes, forcings = _tabulated([*(step.argument for step in expander.steps), *rates.values()], names)
    kernels = {route: _kernel(model, route.kernel) for route in routes if route.kernel}
    if not kernels:
        raise OutsideClass("no convolution joins one place to another", spec.place("equations"))
    local_rates = _local_rates(model, routes[DIRECT].of_variables[steps:])
    for step in range(steps):
        if _is_active_when_off(routes, step):
            _flip(routes, forcings, step)

    spread: list[Pathway] = []
    local: list[Pathway] = []
    background = np.zeros(steps + len(names))
    for route in routes:
        kernel = kernels.get(route)
        pathway = _pathway(routes, route, kernel)
        (spread if kernel else local).append(pathway)
        background += _level(routes, route) * (kernel.mass if kernel else 1)
        if not kernel and (jumping := _reached_steps(pathway)):
            reached = expander.steps[jumping[0]]
            cause = (
                f"a step reaches {show(reached.written[0], 50)} with no convolution on the way, "
                "so that would jump at the edge of a spot"
            )
            raise OutsideClass(cause, equation_place(model, reached.equation))
    inputs = zip(_radial_inputs(model, list(forcings)), forcings.values(), strict=True)
    return SpotSystem(
        axes=model.grid.only_lines(),
        variables=tuple(names),
        scalars=frozenset(name for name, axes in model.variables.items() if not axes),
        steps=steps,
        spread=tuple(spread),
        local=tuple(local),
        background=background,
        inputs=tuple((source, _settled(routes[DIRECT], column)) for source, column in inputs),
        local_rates=local_rates,
        units=model.units,
    )


def _tabulated(
    sums: Sequence[TermSum], names: list[str]
) -> tuple[dict[Route, _Coefficients], dict[Node, np.ndarray]]:
    """The coefficients of these sums by route, and those of each given function of place."""
    rows = len(sums)

    def empty() -> _Coefficients:
        return _Coefficients(
            np.zeros((rows, len(names))), np.zeros((rows, rows - len(names))), np.zeros(rows)
        )

    routes = defaultdict(empty, {DIRECT: empty()})
    forcings: dict[Node, np.ndarray] = defaultdict(lambda: np.zeros(rows))
    for row, terms in enumerate(sums):
        for term, coefficient in terms.items():
            if term.forcing:
                forcings[term.forcing][row] += coefficient
            elif term.variable:
                routes[term.route].of_variables[row, names.index(term.variable)] += coefficient
            elif term.steps:
                routes[term.route].of_steps[row, min(term.steps)] += coefficient
            else:
                routes[term.route].constant[row] += coefficient
    return dict(routes), dict(forcings)


def _kernel(model: Model, name: str) -> RadialKernel:
    if name == WHOLE_RING:
        return radial_kernel(Kernel(name, model.grid.only_lines(), Formula(ONE), Formula(ZERO)))
    return radial_kernel(model.kernels[name])


def _local_rates(model: Model, matrix: np.ndarray) -> np.ndarray:
    rates, vectors = np.linalg.eig(matrix)
    if rates.real.max() >= -NO_DECAY * np.abs(rates).max():
        name = list(model.variables)[np.abs(vectors[:, rates.real.argmax()]).argmax()]
        raise OutsideClass(
            f"{name} does not decay when the steps are held fixed", equation_place(model, name)
        )
    return rates


def _settled(direct: _Coefficients, drive: np.ndarray) -> np.ndarray:
    """The outputs at equilibrium, when `drive` is added to the steps' arguments and the variables' rates."""
    steps = direct.of_steps.shape[1]
    variables = -np.linalg.solve(direct.of_variables[steps:], drive[steps:])
    return np.append(drive[:steps] + direct.of_variables[:steps] @ variables, variables)


def _level(routes: Mapping[Route, _Coefficients], route: Route, on: int | None = None) -> np.ndarray:
    """What a route sends to the outputs, before any kernel, where all steps are off but `on`."""

    def drive(part: _Coefficients) -> np.ndarray:
        return part.constant if on is None else part.constant + part.of_steps[:, on]

    direct, own = routes[DIRECT], routes[route]
    in_place = _settled(direct, drive(direct))
    if route == DIRECT:
        return in_place
    return _settled(direct, drive(own) + own.of_variables @ in_place[direct.of_steps.shape[1] :])


def _is_active_when_off(routes: Mapping[Route, _Coefficients], step: int) -> bool:
    """A step is active on the side on which it sends more through the kernels, however it is written."""
    steps = routes[DIRECT].of_steps.shape[1]
    off, on = (
        sum(np.abs(_level(routes, route, state)[:steps]).sum() for route in routes if route.kernel)
        for state in (None, step)
    )
    return bool(off - on > _CANCELLED * (off + on))


def _flip(routes: Mapping[Route, _Coefficients], forcings: Mapping[Node, np.ndarray], step: int) -> None:
    """Puts 1 - H(-z) in place of H(z), in these arrays themselves."""
    for part in routes.values():
        part.constant[:] += part.of_steps[:, step]
        part.of_steps[:, step] *= -1
        part.constant[step] *= -1
        part.of_variables[step] *= -1
    for column in forcings.values():
        column[step] *= -1


def _pathway(routes: Mapping[Route, _Coefficients], route: Route, kernel: RadialKernel | None) -> Pathway:
    """Y holds the variables as the rates drive them in place, and then as the route's terms drive them."""
    direct, own = routes[DIRECT], routes[route]
    steps = direct.of_steps.shape[1]
    dynamics = direct.of_variables[steps:]
    read = np.vstack([direct.of_variables[:steps], np.eye(len(dynamics))])
    if route == DIRECT:
        return Pathway(None, 0.0, dynamics, direct.of_steps[steps:], read)
    nothing = np.zeros_like(dynamics)
    return Pathway(
        kernel,
        route.lag,
        matrix=np.block([[dynamics, nothing], [own.of_variables[steps:], dynamics]]),
        inlet=np.vstack([direct.of_steps[steps:], own.of_steps[steps:]]),
        outlet=np.hstack([np.vstack([own.of_variables[:steps], nothing]), read]),
    )


def _reached_steps(pathway: Pathway) -> list[int]:
    """The steps on whose arguments the pathway has any effect, at any time."""
    read = pathway.outlet[: pathway.inlet.shape[1]]
    reached, driven = np.zeros(len(read), bool), pathway.inlet
    for _ in pathway.matrix:
        reached |= (np.abs(read @ driven) > _CANCELLED * (np.abs(read) @ np.abs(driven))).any(axis=1)
        driven = pathway.matrix @ driven
    return np.flatnonzero(reached).tolist()


def _radial_inputs(model: Model, nodes: Sequence[Node]) -> list[RadialInput]:
    """These given functions, which must be continuous, and radial about one centre."""
    found: list[RadialInput] = []
    for node in nodes:
        if "time" in node.ops:
            why = "depends on time; move it to `inputs`, to have it dropped"
        elif not (source := radial_input(model.constants.formula(node), model.grid.axes)):
            why = "depends on place, and not only on the distance from a centre"
        elif found and np.hypot(*np.subtract(source.centre, found[0].centre)) > _SAME_CENTRE * source.reach:
            why = f"has another centre than {show(nodes[0], 70)}"
        elif source.jumps:
            why = "jumps, so an edge can sit on it without meeting the threshold; a steep sigmoid would do"
        else:
            found.append(source)
            continue
        raise OutsideClass(f"the term {show(node, 70)} {why}", model.place_of(node))
    return found
