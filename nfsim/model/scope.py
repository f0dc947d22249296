"""Syntax trees to nodes: looks up each name, expands definitions and inputs, and checks each call."""

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import reduce

from nfsim.errors import Place, SpecError
from nfsim.model import language
from nfsim.model.arguments import Arguments
from nfsim.model.indexing import array_call
from nfsim.model.language import CONSTANT, FIELD_VALUES, MEASURES, POSITIONS, SPELLINGS, check_arity, require
from nfsim.model.nodes import NOTHING, TIME, ZERO, Node, make, number, substitute
from nfsim.model.operators import OPERATORS, Connectivity, LinearOperator
from nfsim.model.per_pulse import with_pulse_terms
from nfsim.model.pointwise import FUNCTIONS
from nfsim.model.printing import show
from nfsim.model.two_point.kernel import FROM, TO, end_of
from nfsim.spec import limits
from nfsim.spec.sections import NodesSpec, Spec, surface_table
from nfsim.spec.tree import Call, Expression, Name, Number, Operation, Tree, branches
from nfsim.spec.unsupported import ALGEBRAIC, COMPLEX, COMPLEX_FUNCTIONS, IMAGINARY_UNITS, NEUTRAL
from nfsim.text import suggest

MOST_TERMS = 100_000
DEEPEST = 400
Locals = Mapping[str, Node]
#: The least and the most arguments of every built-in function.
ARITIES = language.ARITIES | {name: operator.arity for name, operator in OPERATORS.items()}


class Scope:
    """The names of one spec. `names` grows as its equations, tracks and measures are read."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.axes = tuple(spec.domain)
        self.names: dict[str, Node] = {"t": TIME, "pi": number(math.pi), "inf": number(math.inf)}
        self.names |= {name: make("param", ref=name) for name in spec.params}
        self.names |= {name: make("axis", ref=name, axes=[name]) for name in spec.domain}
        self.names |= self._positions_on_surfaces(self.names)
        self._axes_of_kernels = {name: self.along(name) for name in spec.kernels}
        self._two_point_kernels: set[str] = set()
        self._unwalled = frozenset(
            name for name, axis in spec.lines.items() if axis.boundary == "open" or axis.follow
        )
        self.node_axes = frozenset(name for name, axis in spec.domain.items() if isinstance(axis, NodesSpec))
        self._surfaces = frozenset(spec.surfaces)
        #: Names that belong to the section being read, which definitions see too: `t_on`, `over` variables.
        self._context: Locals = NOTHING
        self._random_axes: Collection[str] = ()
        self._open: list[str] = []
        self._terms = self._draws = 0
        self.used: set[str] = set()

    def _positions_on_surfaces(self, vertices: Locals, end: str = "") -> dict[str, Node]:
        """`s_x`, `s_y` and `s_z`, or `s_x_to` and so on, as arrays read at each surface's `vertices`."""
        return {
            f"{name}_{part}{end}": make("data", vertices[name], ref=surface_table(name, part))
            for name in self.spec.surfaces
            for part in "xyz"
            if not self._is_own(f"{name}_{part}{end}")
        }

    def expand(
        self, expression: Expression, context: Locals = NOTHING, random_axes: Collection[str] = ()
    ) -> Node:
        outer = self._context, self._random_axes
        self._context, self._random_axes = context, random_axes
        try:
            return self._node(expression.tree, {}, expression.place)
        except RecursionError:
            raise SpecError("its definitions are nested too deeply", expression.place) from None
        finally:
            self._context, self._random_axes = outer

    def lives_on(self, name: str) -> tuple[str, ...]:
        """The axes of a variable or a noise."""
        axes = self._in_order(self.spec.variables.get(name, self.axes))
        if len(axes) > limits.AXES_OF_A_FIELD:
            cause = f"a field has at most {limits.AXES_OF_A_FIELD} axes, but {name} has {', '.join(axes)}"
            remedy = f"list its own under `variables`, as in {name}: [{axes[0]}]"
            raise SpecError(f"{cause}; {remedy}", self.spec.place(f"variables.{name}"))
        return axes

    def _in_order(self, axes: Collection[str]) -> tuple[str, ...]:
        return tuple(axis for axis in self.axes if axis in axes)

    def along(self, kernel: str) -> tuple[str, ...]:
        chosen = self.spec.kernels[kernel].along
        return tuple(axis for axis in self.axes if chosen is None or axis in chosen)

    def ends(self, kernel: str) -> dict[str, Node]:
        """The names `x_to` and `x_from` in a kernel. Along an axis that it does not act along, both are x."""
        along = self.along(kernel)
        names: dict[str, Node] = {}
        for end in (TO, FROM):
            points = {axis: end_of(axis, end) if axis in along else self.names[axis] for axis in self.axes}
            names |= {axis + end: point for axis, point in points.items() if not self._is_own(axis + end)}
            names |= self._positions_on_surfaces(points, end)
        return names

    def _names_of_ends(self) -> list[str]:
        positions = [f"{name}_{part}" for name in self.spec.surfaces for part in "xyz"]
        return [name + end for name in (*self.axes, *positions) for end in (TO, FROM)]

    def declare_two_point(self, kernel: str, axes: tuple[str, ...]) -> None:
        """From now on conv(kernel, ...) is no convolution, and varies along these axes."""
        self._two_point_kernels.add(kernel)
        self._axes_of_kernels[kernel] = axes

    def _is_own(self, name: str) -> bool:
        spec = self.spec
        own = (spec.params, spec.domain, spec.equations, spec.define, spec.inputs, spec.kernels, spec.data)
        return any(name in names for names in own)

    def profile(self, name: str) -> Node:
        source = self.spec.inputs[name]
        assert source.profile is not None
        onset, context = make("onset", ref=name), {}
        if source.pulses:
            context["t_on"] = onset
            if not self._is_own("n_on"):
                context["n_on"] = make("pulse_number", ref=name)
        with self._inside(name, source.profile.place):
            profile = self.expand(source.profile, context)
        if source.pulses:
            profile = with_pulse_terms(profile, name)
        return substitute(profile, {onset: TIME}) if source.kind == "impulse" else profile

    def check_unused(self, name: str) -> None:
        """Looks for unknown names in a definition that nothing uses."""
        definition, spec = self.spec.define[name], self.spec
        known = {*self.names, *definition.arguments, *spec.define, *spec.inputs, *spec.kernels, *spec.data}
        known |= {
            *spec.measure,
            *ARITIES,
            "t_on",
            "n_on",
            *self._names_of_ends(),
            *(v for k in spec.kernels.values() for v in k.over),
        }
        for tree in branches(definition.body.tree):
            if isinstance(tree, Name | Call) and tree.name not in known:
                raise SpecError(f"unknown name '{tree.name}'{_hint(tree.name, known)}", definition.body.place)

    @contextmanager
    def _inside(self, name: str, place: Place) -> Iterator[None]:
        if name in self._open:
            circle = " -> ".join([*self._open[self._open.index(name) :], name])
            raise SpecError(f"circular definition: {circle} ({ALGEBRAIC})", place)
        self._open.append(name)
        self.used.add(name)
        try:
            yield
        finally:
            self._open.pop()

    def _node(self, tree: Tree, local: Locals, place: Place) -> Node:
        self._terms += 1
        if self._terms > MOST_TERMS:
            raise SpecError(f"the definitions expand to more than {MOST_TERMS:,} terms", place)
        if isinstance(tree, Number):
            return number(tree.value)
        if isinstance(tree, Name):
            return self._name(tree.name, local, place)
        if isinstance(tree, Operation):
            node = make(tree.operator, *[self._node(arg, local, place) for arg in tree.args])
        else:
            node = self._call(tree, local, place)
        if len(node.axes) > limits.AXES_OF_A_FIELD:
            cause = f"a term varies along at most {limits.AXES_OF_A_FIELD} axes, but {show(node, 60)} has"
            raise SpecError(f"{cause} {', '.join(self._in_order(node.axes))}", place)
        if node.depth > DEEPEST:
            raise SpecError(
                f"with its definitions expanded, it is more than {DEEPEST} operations deep", place
            )
        return node

    def _name(self, name: str, local: Locals, place: Place) -> Node:
        spec = self.spec
        for table in (local, self._context, self.names):
            if name in table:
                return table[name]
        if name in spec.define:
            return self._definition(name, [], place)
        if name in spec.inputs:
            return self._input(name)
        raise SpecError(self._why_unknown(name, local), place)

    def _why_unknown(self, name: str, local: Locals) -> str:
        spec, stem = self.spec, name.rstrip("'")
        if name in spec.kernels:
            return f"'{name}' is a kernel; use it as conv({name}, ...)"
        if name in spec.data and spec.data[name].is_array:
            return f"'{name}' is an array; give it indices, as in {name}(node) or {name}(node_to, node_from)"
        if name in spec.data:
            return f"'{name}' is a table of data; call it, as in {name}(x)"
        if name in spec.track or name in spec.measure:
            return f"'{name}' is not known here: tracks and measures may use only those above them"
        if name in ("t_on", "n_on") and name not in spec.equations:
            return f"{name} has a meaning only in the profile of a flash or an impulse"
        if name in self._names_of_ends():
            return f"{name} has a meaning only in the weight and the delay of a kernel"
        if stem in spec.equations:
            reason = "" if stem == name else f"; only tracks may use a rate of change, and {NEUTRAL}"
            return f"{name} cannot be used here{reason}"
        if name in ARITIES:
            return f"'{name}' is a function; call it, as in {name}(...)"
        known = [*local, *self._context, *self.names, *spec.define, *spec.inputs]
        return f"unknown name '{name}'{_hint(name, known)}"

    def _input(self, name: str) -> Node:
        kind = self.spec.inputs[name].kind
        if kind == "noise":
            return make("noise", ref=name, axes=self.lives_on(name))
        profile = self.profile(name)
        if kind == "impulse":
            return make("impulse", ref=name, axes=profile.axes)
        if kind == "flash":
            profile = make("where", make("gate", ref=name), profile, ZERO)
        return make("input", profile, ref=name)

    def _definition(self, name: str, args: list[Node], place: Place) -> Node:
        definition = self.spec.define[name]
        if len(args) != len(definition.arguments):
            form = f"{name}({', '.join(definition.arguments)})" if definition.arguments else name
            raise SpecError(f"'{name}' is defined as {form}, but is given {len(args)} arguments", place)
        with self._inside(name, place):
            local = dict(zip(definition.arguments, args, strict=True))
            return self._node(definition.body.tree, local, definition.body.place)

    def _call(self, call: Call, local: Locals, place: Place) -> Node:
        """A user's own name hides a built-in one."""
        name, spec = call.name, self.spec

        def arguments() -> list[Node]:
            return [self._node(tree, local, place) for tree in call.args]

        if name in spec.define and name not in local:
            return self._definition(name, arguments(), place)
        if name in spec.data and spec.data[name].is_array:
            return array_call(name, spec.data[name], arguments(), place)
        if name in spec.data:
            check_arity(name, len(call.args), (spec.data[name].values.ndim,) * 2, place)
            return make("data", *arguments(), ref=name)
        if name in spec.kernels:
            raise SpecError(self._why_unknown(name, local), place)
        if any(name in table for table in (local, self._context, self.names, spec.inputs)):
            raise SpecError(self._why_no_function(call), place)
        if name not in ARITIES:
            if name.endswith("'") and name.rstrip("'") in spec.equations:
                raise SpecError(f"{name} is not a function: {NEUTRAL}", place)
            known = [*filter(str.isidentifier, ARITIES), *spec.define, *spec.data]
            hint = f"; write {SPELLINGS[name.lower()]}" if name.lower() in SPELLINGS else _hint(name, known)
            raise SpecError(f"unknown function '{name}'{hint}", place)
        check_arity(name, len(call.args), ARITIES[name], place)
        if name in OPERATORS:
            return self._linear_operator(OPERATORS[name], call, local, place)
        if name == "onsets":
            window = [self._node(tree, local, place) for tree in call.args[1:]]
            return make(name, self._pulses_named_in(call, place), *window)
        if name in POSITIONS | FIELD_VALUES:
            operand, *others = arguments()
            return _number_from_field(
                Arguments(
                    name,
                    operand,
                    tuple(others),
                    self.axes,
                    place,
                    node_axes=self.node_axes,
                    surfaces=self._surfaces,
                )
            )
        if name in ("random", "randn"):
            self._draws += 1
            return make(name, ref=self._draws, axes=self._random_axes)
        if name in ("min", "max", "hypot"):
            return reduce(lambda a, b: make(name, a, b), arguments())
        assert name in FUNCTIONS or name in MEASURES or name == "latch", name
        args = arguments()
        if name == "H" and args[0].axes and args[0].axes <= self.node_axes:
            return make(">=", args[0], ZERO)  # Nodes have no cells to average over.
        if name == "H" and args[0].axes & self._surfaces:
            continua = args[0].axes - self.node_axes
            if len(continua) > 2 or len(continua & self._surfaces) > 1:
                cause = "H() is averaged over a surface and at most one line; here use a steep sigmoid()"
                raise SpecError(cause, place)
        return make(name, *args)

    def _why_no_function(self, call: Call) -> str:
        """For a variable, an input or a parameter that is written with arguments, as papers write u(x, t)."""
        name = call.name
        is_variable, is_input = name in self.spec.equations, name in self.spec.inputs
        only_coordinates = all(isinstance(arg, Name) and arg.name in (*self.axes, "t") for arg in call.args)
        at_another_time = any(Name("t") in branches(arg) for arg in call.args)
        if (is_variable or is_input) and only_coordinates:
            earlier = "; an earlier value is delay(..., tau)" if is_variable else ""
            return f"'{name}' is written without arguments: it is taken here and now{earlier}"
        if is_variable and at_another_time:
            cause = f"'{name}' is not a function; for an earlier value write delay({name}, tau)"
            return f"{cause}, and to multiply, {name} * (...)"
        if is_input and at_another_time:
            cause = f"'{name}' is not a function; give one under `define`, as in {name}(t): ..."
            return f"{cause}, or to multiply, write {name} * (...)"
        hidden = " (it hides the built-in function of that name)" if name in ARITIES else ""
        return f"'{name}' is not a function{hidden}; to multiply, write {name} * (...)"

    def _linear_operator(
        self, operator: type[LinearOperator], call: Call, local: Locals, place: Place
    ) -> Node:
        trees = call.args[1:] if operator.takes_kernel else call.args
        operand, *others = (self._node(tree, local, place) for tree in trees)
        arguments = Arguments(
            call.name,
            operand,
            tuple(others),
            self.axes,
            place,
            kernel=self._kernel_named_in(call, place) if operator.takes_kernel else None,
            axes_of_kernels=self._axes_of_kernels,
            unwalled=self._unwalled,
            node_axes=self.node_axes,
            surfaces=self._surfaces,
        )
        if arguments.kernel in self._two_point_kernels:
            return Connectivity.read(arguments)
        return operator.read(arguments)

    def _pulses_named_in(self, call: Call, place: Place) -> Node:
        pulsed, first = [name for name, source in self.spec.inputs.items() if source.pulses], call.args[0]
        if isinstance(first, Name) and first.name in pulsed:
            return make("pulses", ref=first.name)
        choice = f": {', '.join(pulsed)}" if pulsed else ", and the spec has none"
        raise SpecError(f"onsets() takes the name of an input with a `flash` or an `impulse`{choice}", place)

    def _kernel_named_in(self, call: Call, place: Place) -> str:
        if not isinstance(call.args[0], Name):
            raise SpecError(f"{call.name}'s first argument is the name of one of the `kernels`", place)
        kernel = call.args[0].name
        if kernel not in self.spec.kernels:
            raise SpecError(f"unknown kernel '{kernel}'{suggest(kernel, self.spec.kernels)}", place)
        return kernel


def _number_from_field(arguments: Arguments) -> Node:
    """A position in a field, or one of its values."""
    arguments.require_domain()
    name, field, own = arguments.name, arguments.operand, arguments.operand_axes
    if name in POSITIONS:
        return make(name, field, ref=arguments.one_axis(may_be_named=name == "centroid"), axes=())
    if name in ("peak", "trough"):
        return make(name, field, ref=own, axes=()) if own else field
    assert name == "at", name
    point = arguments.others
    axes = arguments.domain if len(point) == len(arguments.domain) else own
    if not point or len(point) != len(axes) or any(position.axes for position in point):
        names = ", ".join(axes or arguments.domain)
        raise SpecError(f"at() needs one number for each of the axes {names}", arguments.place)
    for axis, position in zip(axes, point, strict=True):
        if axis in arguments.node_axes:
            require(
                position, CONSTANT, "the number of a node depends on parameters alone, and", arguments.place
            )
    return make("at", field, *point, ref=axes, axes=())


def _hint(name: str, known: Collection[str]) -> str:
    if name == "e":
        return "; write e^z as exp(z)"
    if name in IMAGINARY_UNITS or name.lower() in COMPLEX_FUNCTIONS:
        same_but_for_case = [other for other in known if other.lower() == name.lower()]
        return suggest(name, same_but_for_case) or f"; declare it, if it is your own: {COMPLEX}"
    return suggest(name, known)
