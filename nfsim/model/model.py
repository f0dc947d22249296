"""A spec's equations with all their numbers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace

from nfsim.errors import SpecError
from nfsim.model.constants import Constants
from nfsim.model.distribution import read_distribution, resolved
from nfsim.model.equations import Equations, read_equations
from nfsim.model.grid import Axis, Grid
from nfsim.model.inputs import Input, read_pulses
from nfsim.model.kernel import Kernel
from nfsim.model.nodes import Node, make, walk
from nfsim.model.pointwise import Values, compute
from nfsim.model.printing import show
from nfsim.model.samples import interpolate
from nfsim.spec import override
from nfsim.spec.sections import Spec
from nfsim.spec.tree import Expression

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


@dataclass(frozen=True, eq=False)
class Model(Equations):
    spec: Spec
    #: Shared by all the models that differ in numbers alone: the key to whatever is cached about structure.
    structure: Equations
    constants: Constants
    grid: Grid
    time: Timing
    kernels: Mapping[str, Kernel]
    inputs: Mapping[str, Input]
    #: The length of each `delay` node.
    delays: Mapping[Node, float]

    @property
    def params(self) -> Mapping[str, float]:
        return self.constants.params

    def at(self, params: Mapping[str, float]) -> "Model":
        """The model with these parameters or dotted paths set, and what depends on them re-evaluated."""
        return build(override(self.spec, {name: float(value) for name, value in params.items()}))

    def number(self, expression: Expression) -> float:
        """The value of an expression of the parameters."""
        return self.constants.number(expression)

    def constant(self, node: Node) -> float:
        """The value of a node that depends on parameters alone."""
        return float(self.constants.formula(node)())

    def compute(self, root: Node, leaf: Callable[[Node], Values]) -> Values:
        """A pointwise expression of the parameters, the data, and whatever else `leaf` gives."""

        def known(node: Node) -> Values:
            if node.op == "data":
                return interpolate(self.spec.data[node.ref], *(compute(arg, known) for arg in node.args))
            return self.params[node.ref] if node.op == "param" else leaf(node)

        return compute(root, known)

    def clock(self, node: Node, t: Values) -> Values:
        """The value of a `time`, `gate` or `onset` node at these times."""
        return t if node.op == "time" else getattr(self.inputs[node.ref].pulses, node.op)(t)

    def variable(self, name: str) -> Node:
        return make("var", ref=name, axes=self.variables[name])


_STRUCTURES: dict[str, tuple[Equations, list[Node]]] = {}


def build(spec: Spec) -> Model:
    """Looks up every name and evaluates every number.

    Kernels are integrated later, when they are first used.
    """
    constants = Constants(spec)
    if spec.outline not in _STRUCTURES:
        if len(_STRUCTURES) >= 64:
            _STRUCTURES.clear()
        equations = read_equations(spec)
        _STRUCTURES[spec.outline] = (
            equations,
            [node for node in walk(equations.roots()) if node.op == "delay"],
        )
    equations, delayed = _STRUCTURES[spec.outline]
    grid, time = _grid(constants), _timing(constants)
    return Model(
        **{part.name: getattr(equations, part.name) for part in fields(Equations)},
        spec=spec,
        structure=equations,
        constants=constants,
        grid=grid,
        time=time,
        kernels={name: _kernel(name, equations, grid, constants) for name in spec.kernels},
        inputs={name: _input(name, equations, time.end, constants) for name in spec.inputs},
        delays={node: _delay(node, equations, constants) for node in delayed},
    )


def _grid(constants: Constants) -> Grid:
    spec, axes = constants.spec, []
    for name, axis in spec.domain.items():
        lo, hi = (constants.finite(end) for end in axis.range)
        if not 1e-12 * max(abs(lo), abs(hi), 1e-80) < hi - lo < 1e100:
            raise SpecError(f"the range must ascend, but runs from {lo:g} to {hi:g}", axis.range[0].place)
        axes.append(Axis(name, lo, hi, constants.whole(axis.points, 2), axis.boundary, axis.follow))
    grid = Grid(tuple(axes))
    if grid.size() > MOST_POINTS:
        cause = f"a grid of {' x '.join(map(str, grid.shape()))} points is past the limit of {MOST_POINTS:,}"
        raise SpecError(cause, spec.place("domain"))
    return grid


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
    return Timing(end, dt, tolerance, save_every)


def _kernel(name: str, equations: Equations, grid: Grid, constants: Constants) -> Kernel:
    terms, written = equations.kernel_terms[name], constants.spec.kernels[name]
    over = tuple(
        read_distribution(v, one, density, constants, constants.spec.place(f"kernels.{name}.over.{v}"))
        for (v, one), density in zip(written.over.items(), terms.densities, strict=True)
    )
    for node, share in ((terms.delay, 1 / 8), (terms.weight, 1 / 64)) if over else ():
        offsets = tuple((axis.name, share * axis.length) for axis in grid.among(terms.along))
        over = resolved(over, constants.formula(node), offsets)
    kernel = Kernel(
        name,
        grid.among(terms.along),
        constants.formula(terms.weight),
        constants.formula(terms.delay),
        over,
        written.normalize,
        written.periodize,
        written.quadrature == "sampled",
        constants.spec.place(f"kernels.{name}"),
    )
    if written.delay and not terms.delay.ops & {"axis", "over"}:
        replace(kernel, place=written.delay.place).checked(kernel.delay_formula())
    return kernel


def _input(name: str, equations: Equations, end: float, constants: Constants) -> Input:
    written, correlation = constants.spec.inputs[name], equations.correlations.get(name)
    pulses = None
    if written.pulses:
        pulses = read_pulses(
            written.pulses, constants, end, constants.spec.place(f"inputs.{name}.{written.kind}")
        )
    formula = constants.formula(correlation) if correlation else None
    return Input(name, written.kind, equations.profiles.get(name), pulses, formula)


def _delay(node: Node, equations: Equations, constants: Constants) -> float:
    length = float(constants.formula(node.args[1])())
    if 0 <= length < float("inf"):
        return length
    spec = constants.spec
    homes = [(e.right.place, equations.rates[v + "'" * (e.order - 1)]) for v, e in spec.equations.items()]
    homes += [(track.place, equations.tracks[name]) for name, track in spec.track.items()]
    place = next((place for place, root in homes if node in walk(root)), spec.place("equations"))
    raise SpecError(
        f"a delay must be finite and not negative, but in {show(node, 60)} it is {length:g}", place
    )
