"""A spec's equations with all their numbers."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from nfsim.errors import Place, SpecError
from nfsim.model.constants import Constants
from nfsim.model.distribution import Distribution, read_distribution
from nfsim.model.equations import Equations, read_equations
from nfsim.model.grid import Axis, Grid
from nfsim.model.indexing import check_indices
from nfsim.model.infinite_params import check_infinite_params
from nfsim.model.inputs import Input, read_pulses
from nfsim.model.interpreter import compute
from nfsim.model.kernel import Kernel, fitted_to_offsets
from nfsim.model.language import CONSTANT
from nfsim.model.measure_kinds import series_dimensions
from nfsim.model.nodes import Node, UnknownOperation, make, walk
from nfsim.model.operators import CrossSection, Delay, LinearOperator, VaryingDelay
from nfsim.model.packing import Packing
from nfsim.model.per_pulse import values_per_pulse
from nfsim.model.pointwise import Values
from nfsim.model.printing import show
from nfsim.model.rescaling import rescaled
from nfsim.model.space import Nodes, Space
from nfsim.model.surfaces.reading import read_surface, with_positions
from nfsim.model.two_point.kernel import TwoPointKernel
from nfsim.spec import override
from nfsim.spec.limits import AXES_OF_A_FIELD
from nfsim.spec.sections import AxisSpec, NodesSpec, SpaceSpec, Spec
from nfsim.spec.tree import Expression
from nfsim.spec.units import AS_WRITTEN, Units

MOST_POINTS = 1 << 28
MOST_FRAMES = 100_000_000
MOST_STEPS = 1e12


@dataclass(frozen=True)
class Timing:
    end: float
    #: None for adaptive steps.
    dt: float | None
    tolerance: float
    save_every: float
    #: How long the earlier runs lasted whose inputs are still on their way. Their clock rounds more coarsely.
    earlier: float = 0.0


@dataclass(frozen=True, eq=False)
class Model(Equations):
    """What the engine simulates and the theory solves. `build` makes one from a spec."""

    spec: Spec
    #: Shared by all the models that differ in numbers alone: the key to whatever is cached about structure.
    structure: Equations
    constants: Constants
    grid: Grid
    time: Timing
    #: The convolutions' kernels, and all the others.
    kernels: Mapping[str, Kernel]
    two_point_kernels: Mapping[str, TwoPointKernel]
    inputs: Mapping[str, Input]

    @property
    def params(self) -> Mapping[str, float]:
        return self.constants.params

    @property
    def units(self) -> Units:
        """Those of its times, lengths and variables. They are the spec's own, except inside an analysis."""
        return self.spec.units

    def as_written(self) -> "Model":
        """The model in the spec's own units, as it is run."""
        return self if self.units.are_as_written else build(replace(self.spec, units=AS_WRITTEN))

    @cached_property
    def packing(self) -> Packing:
        """How its variables lie in one vector."""
        return Packing(tuple((name, self.grid.shape(axes)) for name, axes in self.variables.items()))

    @cached_property
    def series(self) -> dict[str, str]:
        """The measures that are series, each with the name of its dimension in a result."""
        names = {"t", "repeat", "row", *self.params, *self.spec.domain, *self.spec.define, *self.variables}
        functions = {name for name, definition in self.spec.define.items() if definition.arguments}
        return series_dimensions(self.measure_kinds, {*(names - functions), *self.tracks, *self.measures})

    @cached_property
    def is_noisy(self) -> bool:
        """Whether noise enters, with a coefficient that these parameters do not make 0."""

        def vanishes(node: Node) -> bool:
            if node.op in ("+", "-", "neg", "input"):
                return all(map(vanishes, node.args))
            if node.op == "*":
                return any(map(vanishes, node.args))
            if node.op == "/":
                return vanishes(node.args[0])
            return node.ops <= CONSTANT and self.compute(node, lambda _: math.nan) == 0

        return not all(map(vanishes, self.noise_terms.values()))

    @property
    def is_random(self) -> bool:
        """Whether a run depends on its random stream, through noise or through `initial`."""
        return self.is_noisy or self.has_random_initial

    @property
    def has_random_initial(self) -> bool:
        return any(node.ops & {"random", "randn"} for node in self.initial.values())

    @property
    def has_sampled_kernel(self) -> bool:
        """Whether `quadrature: sampled` makes the grid part of the model."""
        two_point = [kernel.sampled for kernel in self.two_point_kernels.values() if kernel.lines]
        return any(two_point) or any(kernel.sampled for kernel in self.kernels.values())

    def at(self, params: Mapping[str, float]) -> "Model":
        """The model with these parameters or dotted paths set, and what depends on them re-evaluated."""
        return build(override(self.spec, {name: float(value) for name, value in params.items()}))

    def dynamics_alone(self) -> "Model":
        """Without noise, and without what only watches a run: tracks, measures, `stop_when` and `follow`."""
        structure = _dynamics_alone(self.structure)
        grid = self.grid.with_axes(replace(axis, follow=None) for axis in self.grid.followed)
        return replace(self, **_parts(structure), structure=structure, grid=grid)

    def with_pulses_until(self, end: float) -> "Model":
        """With the pulses that begin before this time, in place of those before `time.end`."""
        return replace(self, inputs={name: _input(name, self, end, self.constants) for name in self.inputs})

    def number(self, expression: Expression) -> float:
        """The value of an expression of the parameters."""
        return self.constants.number(expression)

    def constant(self, node: Node) -> float:
        """The value of a node that depends on parameters alone."""
        return self.constants.constant(node)

    def compute(self, root: Node, leaf: Callable[[Node], Values]) -> Values:
        """A pointwise expression of the parameters, the data, and whatever else `leaf` gives."""
        return compute(root, leaf, self.params, self.spec.data)

    def clock(self, node: Node, t: Values) -> Values:
        """The value of a `time`, `gate`, `onset` or `per_pulse` node at these times."""
        if node.op == "time":
            return t
        if node.op == "per_pulse":
            handovers, values = self.per_pulse(node)
            return values[np.searchsorted(handovers, t, side="right")]
        pulses = self.inputs[node.ref].pulses if node.op in ("gate", "onset") else None
        if pulses is None:
            raise UnknownOperation(node, "the clock")
        return pulses.gate(t) if node.op == "gate" else pulses.onset(t)

    def per_pulse(self, node: Node) -> tuple[np.ndarray, np.ndarray]:
        """The times at which a `per_pulse` node changes, and its values before, between and after them."""
        if node not in self._per_pulse:
            name, expression = node.ref
            pulses = self.inputs[name].pulses
            assert pulses is not None
            if "pulse_number" in expression.ops and (np.diff(pulses.onsets) == 0).any():
                cause = "n_on cannot tell apart two pulses that begin at the same time"
                raise SpecError(cause, self.spec.place(f"inputs.{name}"))
            values = values_per_pulse(expression, pulses.onsets, self.params, self.spec.data)
            self._per_pulse[node] = pulses.handovers, values if len(values) else np.zeros(1)
        return self._per_pulse[node]

    @cached_property
    def _per_pulse(self) -> dict[Node, tuple[np.ndarray, np.ndarray]]:
        return {}

    def operator(self, node: Node) -> LinearOperator:
        """The linear operator that the node calls, at this model's numbers."""
        if node.operator is None:
            raise UnknownOperation(node, "the table of linear operators")
        if node not in self._operators:
            self._operators[node] = node.operator(self, node)
        return self._operators[node]

    @cached_property
    def _operators(self) -> dict[Node, LinearOperator]:
        return {}

    def operators(self) -> list[LinearOperator]:
        """Every linear operator that a run computes, inner ones first."""
        return [self.operator(node) for node in self.structure.operator_nodes]

    def place_of(self, term: Node) -> Place:
        """Where the first equation or track that holds the term is written."""
        spec = self.spec
        homes = [(e.right.place, self.rates[v + "'" * (e.order - 1)]) for v, e in spec.equations.items()]
        homes += [
            (track.place, self.tracks[name]) for name, track in spec.track.items() if name in self.tracks
        ]
        return next((place for place, root in homes if term in walk(root)), spec.place("equations"))

    def saved_axes(self, name: str) -> tuple[str, ...]:
        """The axes of anything that a frame holds: a variable, a saved term, a track or a window's offset."""
        if name in self.saved_terms:
            return tuple(axis.name for axis in self.grid.among(self.saved_terms[name].axes))
        return self.variables.get(name, ())

    def variable(self, name: str) -> Node:
        return make("var", ref=name, axes=self.variables[name])


_STRUCTURES: dict[str, Equations] = {}
_PARTS = [part.name for part in fields(Equations)]


def build(spec: Spec) -> Model:
    """Looks up every name and evaluates every number.

    Kernels are integrated later, when they are first used.
    """
    constants = Constants(spec)
    if spec.outline not in _STRUCTURES:
        if len(_STRUCTURES) >= 64:
            _STRUCTURES.clear()
        _STRUCTURES[spec.outline] = read_equations(spec)
    equations = _STRUCTURES[spec.outline]
    if not spec.units.are_as_written:
        equations, factors = rescaled(equations, spec.units)
        constants.params |= factors
    grid, time = _grid(equations, constants), _timing(constants)
    two_point = [name for name, terms in equations.kernel_terms.items() if terms.two_point]
    convolutions = [name for name in spec.kernels if name not in two_point]
    spec = constants.spec = with_positions(spec, grid)
    model = Model(
        **_parts(equations),
        spec=spec,
        structure=equations,
        constants=constants,
        grid=grid,
        time=time,
        kernels={name: _kernel(name, equations, grid, constants) for name in convolutions},
        two_point_kernels={name: _two_point_kernel(name, equations, grid, constants) for name in two_point},
        inputs={name: _input(name, equations, time.end, constants) for name in spec.inputs},
    )
    check_indices(model)
    check_infinite_params(model)
    _check_delays(model)
    _check_numbered_places(model)
    return model


def _parts(equations: Equations) -> dict[str, Any]:
    return {name: getattr(equations, name) for name in _PARTS}


@lru_cache(maxsize=64)
def _dynamics_alone(equations: Equations) -> Equations:
    return replace(
        equations, noise_terms={}, tracks={}, saved_terms={}, measures={}, measure_kinds={}, stop_when=None
    )


def _grid(equations: Equations, constants: Constants) -> Grid:
    spec = constants.spec
    grid = Grid(tuple(_space(name, axis, equations, constants) for name, axis in spec.domain.items()))
    # Of more than three axes, no field has all.
    largest = [node.axes for node in walk(equations.roots())] if len(grid) > AXES_OF_A_FIELD else []
    axes = max([*largest, *equations.variables.values()], key=grid.size) if largest else grid.names
    if grid.size(axes) > MOST_POINTS:
        shape = " x ".join(map(str, grid.shape(axes)))
        cause = f"a grid of {shape} points is past the limit of {MOST_POINTS:,}"
        raise SpecError(cause, spec.place("domain"))
    return grid


def _space(name: str, axis: SpaceSpec, equations: Equations, constants: Constants) -> Space:
    if isinstance(axis, NodesSpec):
        return Nodes(name, constants.whole(axis.count, 1))
    if not isinstance(axis, AxisSpec):
        return read_surface(name, axis, equations, constants)
    lo, hi = (constants.finite(end) for end in axis.range)
    if not 1e-12 * max(abs(lo), abs(hi), 1e-80) < hi - lo < 1e100:
        raise SpecError(f"the range must ascend, but runs from {lo:g} to {hi:g}", axis.range[0].place)
    unit = constants.spec.units.length
    return Axis(name, lo / unit, hi / unit, constants.whole(axis.points, 2), axis.boundary, axis.follow)


def _timing(constants: Constants) -> Timing:
    time = constants.spec.time
    end = constants.positive(time.end)
    if end < 1e-300:
        raise SpecError(f"{end:g} is too short to be divided into steps", time.end.place)
    dt = constants.positive(time.dt) if time.dt else None
    tolerance = constants.positive(time.tolerance) if time.tolerance else 1e-6
    save_every = constants.positive(time.save_every) if time.save_every else end / 500
    if time.dt and dt and end / dt > MOST_STEPS:
        raise SpecError(f"{end / dt:.3g} steps are past the limit of {MOST_STEPS:.0e}", time.dt.place)
    if time.save_every and end / save_every > MOST_FRAMES:
        cause = f"{end / save_every:.3g} frames are past the limit of {MOST_FRAMES:,}"
        raise SpecError(cause, time.save_every.place)
    if time.tolerance and not 1e-14 <= tolerance < 1:
        raise SpecError(f"it must be at least 1e-14 and below 1, but is {tolerance:g}", time.tolerance.place)
    unit = constants.spec.units.time
    return Timing(end / unit, dt and dt / unit, tolerance, save_every / unit)


def _distributions(name: str, equations: Equations, constants: Constants) -> tuple[Distribution, ...]:
    terms, written = equations.kernel_terms[name], constants.spec.kernels[name]
    return tuple(
        read_distribution(v, one, density, constants, constants.spec.place(f"kernels.{name}.over.{v}"))
        for (v, one), density in zip(written.over.items(), terms.densities, strict=True)
    )


def _kernel(name: str, equations: Equations, grid: Grid, constants: Constants) -> Kernel:
    terms, written = equations.kernel_terms[name], constants.spec.kernels[name]
    lines = grid.only_lines(terms.along)
    weight, delay = constants.formula(terms.weight), constants.formula(terms.delay)
    over = fitted_to_offsets(_distributions(name, equations, constants), lines, weight, delay)
    kernel = Kernel(
        name,
        lines,
        weight,
        delay,
        over,
        written.normalize,
        written.periodize,
        written.quadrature == "sampled",
        constants.spec.place(f"kernels.{name}"),
    )
    is_one_delay = terms.delay.ops.isdisjoint({"axis", "over"})
    if written.delay and is_one_delay and not 0 <= constants.constant(terms.delay) < math.inf:
        replace(kernel, place=written.delay.place).checked_delay(kernel.delay_formula())
    return kernel


def _two_point_kernel(name: str, equations: Equations, grid: Grid, constants: Constants) -> TwoPointKernel:
    terms, written = equations.kernel_terms[name], constants.spec.kernels[name]
    return TwoPointKernel(
        name,
        grid.among(terms.axes),
        terms.along,
        constants.formula(terms.weight),
        constants.formula(terms.delay),
        _distributions(name, equations, constants),
        written.normalize,
        written.periodize,
        written.quadrature == "sampled",
        constants.spec.place(f"kernels.{name}"),
    )


def _input(name: str, equations: Equations, end: float, constants: Constants) -> Input:
    written, correlation = constants.spec.inputs[name], equations.correlations.get(name)
    pulses = None
    if written.pulses:
        place, unit = constants.spec.place(f"inputs.{name}.{written.kind}"), constants.spec.units.time
        is_numbered = any(
            "pulse_number" in node.ref.expression.ops
            for node in walk(equations.profiles[name])
            if node.op == "per_pulse"
        )
        pulses = read_pulses(written.pulses, constants, end * unit, place, is_numbered).in_units_of(unit)
    formula = constants.formula(correlation) if correlation else None
    return Input(name, written.kind, equations.profiles.get(name), pulses, formula)


def _check_delays(model: Model) -> None:
    """A kernel checks its own delays, when they are first used."""
    for operator in model.operators():
        if operator.may_delay and not operator.takes_kernel:
            for delay in operator.constant_delays() or ():
                if not 0 <= delay < math.inf:
                    term = show(operator.node, 60)
                    cause = f"a delay must be finite and not negative, but in {term} it is {delay:g}"
                    raise SpecError(cause, model.place_of(operator.node))
        if isinstance(operator, Delay | VaryingDelay) and len(operator.node.args) == 3:
            _check_longest(model, operator)


def _check_longest(model: Model, operator: Delay | VaryingDelay) -> None:
    """The third argument of a delay."""
    node, unit = operator.node, model.units.time
    longest, term = model.constant(node.args[2]), show(node, 60)
    if not 0 < longest < math.inf:
        cause = f"the longest delay must be finite and positive, but in {term} it is {longest * unit:g}"
        raise SpecError(cause, model.place_of(node))
    if (delay := operator.longest_delay()) > longest:
        cause = f"the delay of {term} is {delay * unit:.8g}, which is outside [0, {longest * unit:.8g}]"
        raise SpecError(f"{cause}; raise its third argument", model.place_of(node))


def _check_numbered_places(model: Model) -> None:
    """Nothing lies between two nodes, or beyond the last, so `at` and `slice` must name one."""
    if model.grid.is_regular:
        return
    for node in walk([*model.roots(), *model.initial.values()]):
        if node.op != "at" and node.operator is not CrossSection:
            continue
        for axis, position in zip(model.grid.among(node.ref), node.args[1:], strict=True):
            if isinstance(axis, Axis):
                continue
            number = model.constant(position) if position.ops <= CONSTANT else math.nan
            if not (0 <= number < axis.points and number.is_integer()):
                cause = f"{show(node, 60)} needs a whole number from 0 to {axis.points - 1} for {axis.name}"
                raise SpecError(f"{cause}, but has {number:g}", model.place_of(node))
