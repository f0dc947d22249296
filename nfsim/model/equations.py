"""What a spec's expressions mean, apart from the parameters' values."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

from nfsim.errors import Place, SpecError
from nfsim.model.language import CONSTANT, FIELD_VALUES, MEASURES, POSITIONS, require
from nfsim.model.measure_kinds import Kind, kinds_in
from nfsim.model.nodes import ONE, ZERO, Node, is_steady, make, substitute, walk
from nfsim.model.operators import OPERATORS, Mean, VaryingDelay
from nfsim.model.pointwise import FUNCTIONS
from nfsim.model.printing import show
from nfsim.model.scope import Scope
from nfsim.model.singular import check_linear, part_linear_in, regular_part
from nfsim.spec import limits
from nfsim.spec.sections import Spec, surface_table
from nfsim.spec.tree import Expression, Name
from nfsim.spec.unsupported import COMPLEX
from nfsim.text import suggest

_OF_FIELDS = CONSTANT | FIELD_VALUES | {"axis", "var", "time", "input"}
#: The ops that an equation may hold, beside impulses and noise, and those that `initial` may.
_DYNAMIC = _OF_FIELDS | OPERATORS.keys() | {"gate", "onset", "per_pulse"}
_INITIAL = _OF_FIELDS | {"random", "randn"} | {name for name, one in OPERATORS.items() if not one.only_delays}


@dataclass(frozen=True)
class KernelTerms:
    """A kernel's expressions. `densities` has one for each of its `over` variables."""

    along: tuple[str, ...]
    weight: Node
    delay: Node
    densities: tuple[Node, ...]
    #: Whether it is no convolution: it names the two ends or another axis, or acts along more than lines.
    two_point: bool = False

    @property
    def axes(self) -> frozenset[str]:
        """Those that it acts along, and any others that it depends on."""
        return self.weight.axes.union(self.delay.axes, self.along)


@dataclass(frozen=True, eq=False)
class Equations:
    """In first order: a second-order `V` has the variables `V` and `V'`."""

    #: Each variable's axes, in the grid's order.
    variables: Mapping[str, tuple[str, ...]]
    #: Each variable's rate of change, without impulses and noise.
    rates: Mapping[str, Node]
    #: For each impulse, the jump of each variable that it moves.
    kicks: Mapping[str, Mapping[str, Node]]
    #: For each noisy variable, the part of its rate that is linear in `noise` nodes.
    noise_terms: Mapping[str, Node]
    #: Under `start`, only the variables that are perturbed; `var` nodes then mean the stored history.
    initial: Mapping[str, Node]
    #: The scalar variables, then the spec's tracks.
    tracks: Mapping[str, Node]
    #: The definitions and inputs that `save` names.
    saved_terms: Mapping[str, Node]
    measures: Mapping[str, Node]
    #: Whether each measure is a number or a series.
    measure_kinds: Mapping[str, Kind]
    stop_when: Node | None
    kernel_terms: Mapping[str, KernelTerms]
    #: For each input but noise. `t_on` is an `onset` node in a flash, and the time in an impulse.
    profiles: Mapping[str, Node]
    #: For each noise; None where it is white.
    correlations: Mapping[str, Node | None]
    #: The axes of separate nodes. A term that has no others is a set of scalars, and no field in space.
    node_axes: frozenset[str]

    def roots(self) -> list[Node]:
        """Everything that is computed during a run."""
        jumps = [jump for kick in self.kicks.values() for jump in kick.values()]
        stop = [self.stop_when] if self.stop_when else []
        watched = [*self.tracks.values(), *self.saved_terms.values(), *stop]
        return [*self.rates.values(), *self.noise_terms.values(), *jumps, *watched]

    @cached_property
    def operator_nodes(self) -> list[Node]:
        """The calls of linear operators among `roots`, inner ones first."""
        return [node for node in walk(self.roots()) if node.operator]

    @cached_property
    def delayed_nodes(self) -> dict[Node, list[Node]]:
        """Each delayed operator on something that changes, inner ones first, with those inside it."""
        delayed = [node for node in self.operator_nodes if self.is_delayed(node) and not is_steady(node)]
        return {node: [inner for inner in walk(node.args[0]) if inner in delayed] for node in delayed}

    @cached_property
    def varying_delays(self) -> list[Node]:
        """Those of `delayed_nodes` whose delay depends on the time or the state."""
        return [node for node in self.delayed_nodes if node.operator is VaryingDelay]

    def is_delayed(self, node: Node) -> bool:
        """Whether the node is an operator that reads the past, at some values of the parameters."""
        return _is_delayed(node, self.kernel_terms)


def _is_delayed(node: Node, kernels: Mapping[str, KernelTerms]) -> bool:
    return node.operator is not None and node.operator.is_delayed(node, kernels)


def read_equations(spec: Spec) -> Equations:
    """Turns every expression of the spec into a node, and refuses what a section may not hold."""
    scope = Scope(spec)
    _check_references(spec)
    variables = {
        name + "'" * order: scope.lives_on(name)
        for name, equation in spec.equations.items()
        for order in range(equation.order)
    }
    scope.names |= {name: make("var", ref=name, axes=axes) for name, axes in variables.items()}
    kernels = {name: _kernel(name, scope) for name in spec.kernels}
    profiles, correlations = _inputs(scope)
    rates, kicks, noise_terms = _dynamics(scope, profiles, kernels)
    initial = _initial(scope, variables)
    tracks = _tracks(scope, variables, rates)
    stop_when = None
    if spec.time.stop_when:
        stop_when = _scalar(scope.expand(spec.time.stop_when), "stop_when", spec.time.stop_when.place)
    saved_terms = _saved_terms(scope)
    measures, kinds = _measures(scope, tracks)
    for name in spec.define.keys() - scope.used:
        scope.check_unused(name)
    _check_choices(spec, variables, tracks)
    return Equations(
        variables,
        rates,
        kicks,
        noise_terms,
        initial,
        tracks,
        saved_terms,
        measures,
        kinds,
        stop_when,
        kernels,
        profiles,
        correlations,
        scope.node_axes,
    )


def _known(name: str, known: Collection[str], what: str, place: Place) -> None:
    if name not in known:
        raise SpecError(f"'{name}' is not {what}{suggest(name, known)}", place)


def _check_references(spec: Spec) -> None:
    noises = [name for name, source in spec.inputs.items() if source.kind == "noise"]
    for name, axes in spec.variables.items():
        place = spec.place(f"variables.{name}")
        _known(name, [*spec.equations, *noises], "a variable with an equation, or a noise", place)
        for axis in axes:
            if axis == "complex" and axis not in spec.domain:
                raise SpecError(COMPLEX, place)
            _known(axis, spec.domain, "an axis", place)
    for name, kernel in spec.kernels.items():
        for axis in kernel.along or ():
            _known(axis, spec.domain, "an axis", spec.place(f"kernels.{name}.along"))


def _check_choices(spec: Spec, variables: Collection[str], tracks: Collection[str]) -> None:
    for name in spec.save or ():
        _known(
            name,
            [*variables, *tracks, *spec.define, *spec.inputs],
            "a variable, a track or a definition",
            spec.place("save"),
        )
    for name, axis in spec.lines.items():
        if axis.follow:
            place = spec.place(f"domain.{name}.follow")
            _known(axis.follow, tracks, "a track", place)
            if any(f"{name}_shift" in taken for taken in (variables, tracks, spec.measure)):
                cause = f"the window's offset is stored as {name}_shift, so nothing else can have that name"
                raise SpecError(cause, place)


def _kernel(name: str, scope: Scope) -> KernelTerms:
    kernel, along = scope.spec.kernels[name], scope.along(name)
    place = scope.spec.place(f"kernels.{name}")
    if len(along) > limits.AXES_OF_A_FIELD:
        cause = f"a kernel acts along at most {limits.AXES_OF_A_FIELD} axes; name them, as in"
        raise SpecError(f"{cause} `along: [{along[0]}]`", place)
    if kernel.weight is None and along:
        raise SpecError("it needs a `weight`, or `along: []` to be a distributed delay alone", place)
    local = {variable: make("over", ref=variable) for variable in kernel.over}
    nodes = []
    for expression, default in ((kernel.weight, ONE), (kernel.delay, ZERO)):
        node = scope.expand(expression, scope.ends(name) | local) if expression else default
        require(node, CONSTANT | {"axis", "over"}, "a kernel", expression.place if expression else place)
        nodes.append(node)
    for surface in scope.spec.surfaces.keys() & along:
        for part in "xyz":
            if make("data", scope.names[surface], ref=surface_table(surface, part)) in walk(nodes):
                position = f"{surface}_{part}"
                raise SpecError(f"a kernel has two ends: for {position} write {position}_to or _from", place)
    densities = tuple(
        require(
            scope.expand(over.density, {v: local[v]}), CONSTANT | {"over"}, "a density", over.density.place
        )
        if over.density
        else ONE
        for v, over in kernel.over.items()
    )
    coordinates = {node.ref for node in walk(nodes) if node.op == "axis"}
    two_point = not coordinates <= set(along) <= scope.spec.lines.keys()
    terms = KernelTerms(along, nodes[0], nodes[1], densities, two_point)
    if two_point:
        scope.declare_two_point(name, tuple(axis for axis in scope.axes if axis in terms.axes))
    return terms


def _inputs(scope: Scope) -> tuple[dict[str, Node], dict[str, Node | None]]:
    profiles: dict[str, Node] = {}
    correlations: dict[str, Node | None] = {}
    for name, source in scope.spec.inputs.items():
        if source.profile:
            allowed = _DYNAMIC | ({"noise", "impulse"} if source.kind != "impulse" else set())
            profiles[name] = require(scope.profile(name), allowed, "an input", source.profile.place)
        elif source.correlation:
            place = source.correlation.place
            node = require(scope.expand(source.correlation), CONSTANT | {"axis"}, "a correlation", place)
            correlations[name] = _within_axes(node, name, scope.lives_on(name), place)
        else:
            correlations[name] = None
    return profiles, correlations


def _within_axes(node: Node, name: str, axes: Collection[str], place: Place) -> Node:
    if stray := sorted(node.axes.difference(axes)):
        raise SpecError(
            f"it varies along {stray[0]}, but {name} does not; reduce it, as in mean(..., {stray[0]})", place
        )
    return node


def _check_kernel_axes(node: Node, name: str, scope: Scope, place: Place) -> None:
    """Refuse a kernel that brings in an axis which neither its operand nor the variable `name` has."""
    stray = node.axes.difference(scope.lives_on(name))
    for inner in walk(node, lambda inner: bool(inner.axes & stray)):
        if not (inner.operator and inner.operator.takes_kernel):
            continue
        brought = stray & (inner.axes - inner.args[0].axes)
        rest = ", ".join(axis for axis in scope.along(inner.ref) if axis not in brought)
        if brought and rest and brought.issubset(scope.along(inner.ref)):
            cause = f"the kernel {inner.ref} acts along {min(brought)} too, which {name} lacks"
            raise SpecError(f"{cause}; give it `along: [{rest}]`", place)


def _compilable(node: Node, place: Place) -> Node:
    for inner in walk(node):
        if inner.op in FUNCTIONS and FUNCTIONS[inner.op].code is None and not is_steady(inner):
            raise SpecError(f"{inner.op}() cannot depend on the time or the state", place)
    return node


def _dynamics(
    scope: Scope, profiles: Mapping[str, Node], kernels: Mapping[str, KernelTerms]
) -> tuple[dict[str, Node], dict[str, dict[str, Node]], dict[str, Node]]:
    """The equations' right sides, split into `rates`, `kicks` and `noise_terms`."""
    spec = scope.spec
    rates: dict[str, Node] = {}
    kicks: dict[str, dict[str, Node]] = {}
    noise_terms: dict[str, Node] = {}
    for name, equation in spec.equations.items():
        place, driven = equation.right.place, name + "'" * (equation.order - 1)
        right = require(scope.expand(equation.right), _DYNAMIC | {"impulse", "noise"}, "an equation", place)
        _check_kernel_axes(right, name, scope, place)
        _compilable(_within_axes(right, name, scope.lives_on(name), place), place)
        if equation.order == 2:
            rates[name] = scope.names[driven]
        check_linear(right, lambda node: _is_delayed(node, kernels), place)
        rates[driven] = regular_part(right)
        for source in walk(right):
            if source.op == "impulse":
                jump = substitute(part_linear_in(right, [source]), {source: profiles[source.ref]})
                kicks.setdefault(source.ref, {})[driven] = _compilable(jump, place)
        if noises := [source for source in walk(right) if source.op == "noise"]:
            noise_terms[driven] = part_linear_in(right, noises)
    return rates, kicks, noise_terms


def _initial(scope: Scope, variables: Mapping[str, tuple[str, ...]]) -> dict[str, Node]:
    spec = scope.spec
    initial = {} if spec.start else dict.fromkeys(variables, ZERO)
    for name, expression in spec.initial.items():
        _known(name, variables, "a variable with an equation", expression.place)
        node = require(scope.expand(expression, {}, variables[name]), _INITIAL, "`initial`", expression.place)
        _check_kernel_axes(node, name.rstrip("'"), scope, expression.place)
        initial[name] = _within_axes(node, name, variables[name], expression.place)
    if spec.start:
        return initial
    needs = {name: [v.ref for v in walk(node) if v.op == "var"] for name, node in initial.items()}
    try:
        for name in TopologicalSorter(needs).static_order():
            initial[name] = substitute(initial[name], {scope.names[v]: initial[v] for v in needs[name]})
    except CycleError as cycle:
        name = cycle.args[1][0]
        cause = f"the initial value of {name} depends on itself, which it can only under `start`"
        raise SpecError(cause, spec.initial[name].place) from None
    return initial


def _scalar(node: Node, what: str, place: Place) -> Node:
    require(node, _DYNAMIC | POSITIONS, what, place)
    if node.axes:
        cause = f"{what} must be one number, but this varies along {min(node.axes)}"
        raise SpecError(f"{cause}; reduce it with mean(), integral(), peak() or at()", place)
    return _watchable(node, place)


def _watchable(node: Node, place: Place) -> Node:
    for inner in walk(node):
        if inner.operator and inner.operator.may_delay and inner.ops & POSITIONS:
            raise SpecError(f"a position cannot be delayed or convolved, as in {show(inner, 60)}", place)
    return _compilable(node, place)


def _tracks(
    scope: Scope, variables: Mapping[str, tuple[str, ...]], rates: Mapping[str, Node]
) -> dict[str, Node]:
    tracks = {name: scope.names[name] for name, axes in variables.items() if not axes}
    scope.names |= {name + "'": rate for name, rate in rates.items() if name + "'" not in variables}
    for name, expression in scope.spec.track.items():
        tracks[name] = scope.names[name] = _scalar(scope.expand(expression), "a track", expression.place)
    return tracks


def _saved_terms(scope: Scope) -> dict[str, Node]:
    spec, place, terms = scope.spec, scope.spec.place("save"), {}
    for name in spec.save or ():
        if name in spec.define and (arguments := spec.define[name].arguments):
            example = f"{name}_now: {name}({', '.join(arguments)})"
            cause = f"'{name}' is a function; define its value, as in `{example}`, and save that"
            raise SpecError(cause, place)
        if name in spec.define or name in spec.inputs:
            node = scope.expand(Expression(name, Name(name), place))
            if singular := node.ops & {"noise", "impulse"}:
                cause = (
                    f"'{name}' cannot be saved: it holds {min(singular)}s, which have no value at one time"
                )
                raise SpecError(cause, place)
            terms[name] = _watchable(
                require(node, _DYNAMIC | POSITIONS, f"'{name}', to be saved,", place), place
            )
    return terms


def _measures(scope: Scope, tracks: Collection[str]) -> tuple[dict[str, Node], dict[str, Kind]]:
    scope.names |= {name: make("track", ref=name) for name in tracks}
    scalar = CONSTANT | {"measure", "pulses", "latch", *MEASURES}
    measures, kinds = {}, dict[str, Kind]()
    for name, expression in scope.spec.measure.items():
        place, node = expression.place, scope.expand(expression)
        for inner in walk(node):
            if inner.operator is Mean and inner.args[0].op == "track":
                raise SpecError(f"mean() is over space; over time it is average({inner.args[0].ref})", place)
            if inner.operator is Mean and inner.args[0].op in ("measure", *MEASURES):
                raise SpecError(
                    f"mean() is over space; of a series it is average({show(inner.args[0])})", place
                )
        require(node, scalar | {"track", "time"}, "a measure, which reads tracks (see `track`),", place)
        kinds[name] = kinds_in(node, kinds, place)[node]
        measures[name], scope.names[name] = node, make("measure", ref=name)
    return measures, kinds
