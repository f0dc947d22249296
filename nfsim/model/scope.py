"""Syntax trees to nodes: looks up each name, expands definitions and inputs, and checks each call."""

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import reduce

from nfsim.errors import Place, SpecError
from nfsim.model.language import ARITIES, CONSTANT, MEASURES, SPELLINGS, check_arity, require
from nfsim.model.nodes import NOTHING, TIME, ZERO, Node, make, number
from nfsim.model.pointwise import FUNCTIONS
from nfsim.spec.sections import Spec
from nfsim.spec.tree import Call, Expression, Name, Number, Operation, Tree, branches
from nfsim.text import suggest

MOST_TERMS = 100_000
DEEPEST = 400
Locals = Mapping[str, Node]


class Scope:
    """The names of one spec. `names` grows as its equations, tracks and measures are read."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.axes = tuple(spec.domain)
        self.names: dict[str, Node] = {"t": TIME, "pi": number(math.pi), "inf": number(math.inf)}
        self.names |= {name: make("param", ref=name) for name in spec.params}
        self.names |= {name: make("axis", ref=name, axes=[name]) for name in spec.domain}
        #: Names that belong to the section being read, which definitions see too: `t_on`, `over` variables.
        self._context: Locals = NOTHING
        self._random_axes: Collection[str] = ()
        self._open: list[str] = []
        self._terms = self._draws = 0
        self.used: set[str] = set()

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
        chosen = self.spec.variables.get(name, self.axes)
        return tuple(axis for axis in self.axes if axis in chosen)

    def along(self, kernel: str) -> tuple[str, ...]:
        chosen = self.spec.kernels[kernel].along
        return tuple(axis for axis in self.axes if chosen is None or axis in chosen)

    def profile(self, name: str) -> Node:
        source = self.spec.inputs[name]
        assert source.profile is not None
        onset = {"flash": {"t_on": make("onset", ref=name)}, "impulse": {"t_on": TIME}}
        with self._inside(name, source.profile.place):
            return self.expand(source.profile, onset.get(source.kind, {}))

    def check_unused(self, name: str) -> None:
        """Looks for unknown names in a definition that nothing uses."""
        definition, spec = self.spec.define[name], self.spec
        known = {*self.names, *definition.arguments, *spec.define, *spec.inputs, *spec.kernels, *spec.data}
        known |= {*spec.measure, *ARITIES, "t_on", *(v for k in spec.kernels.values() for v in k.over)}
        for tree in branches(definition.body.tree):
            if isinstance(tree, Name | Call) and tree.name not in known:
                raise SpecError(f"unknown name '{tree.name}'{_hint(tree.name, known)}", definition.body.place)

    @contextmanager
    def _inside(self, name: str, place: Place) -> Iterator[None]:
        if name in self._open:
            circle = " -> ".join([*self._open[self._open.index(name) :], name])
            raise SpecError(f"circular definition: {circle}", place)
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
        if name in spec.data:
            return f"'{name}' is a table of data; call it, as in {name}(x)"
        if name in spec.track or name in spec.measure:
            return f"'{name}' is not known here: tracks and measures may use only those above them"
        if name == "t_on":
            return "t_on has a meaning only in the profile of a flash or an impulse"
        if stem in spec.equations:
            return f"{name} cannot be used here" + ("; only tracks may use a rate of change" * (stem != name))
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
        name, spec = call.name, self.spec

        def values(trees: tuple[Tree, ...] = call.args) -> list[Node]:
            return [self._node(tree, local, place) for tree in trees]

        if name in spec.define and name not in local:
            return self._definition(name, values(), place)
        if name in spec.data:
            check_arity(name, len(call.args), (spec.data[name].values.ndim,) * 2, place)
            return make("data", *values(), ref=name)
        if name in spec.kernels:
            raise SpecError(self._why_unknown(name, local), place)
        if any(name in table for table in (local, self._context, self.names, spec.inputs)):
            if name in (*spec.inputs, *spec.equations) and self._are_coordinates(call.args):
                cause = f"'{name}' is written without arguments: it is taken here and now"
                raise SpecError(
                    cause + "; an earlier value is delay(..., tau)" * (name in spec.equations), place
                )
            if name in spec.equations and any(Name("t") in branches(arg) for arg in call.args):
                cause = f"'{name}' is not a function; for an earlier value write delay({name}, tau)"
                raise SpecError(f"{cause}, and to multiply, {name} * (...)", place)
            if name in spec.inputs and any(Name("t") in branches(arg) for arg in call.args):
                cause = f"'{name}' is not a function; give one under `define`, as in {name}(t): ..."
                raise SpecError(f"{cause}, or to multiply, write {name} * (...)", place)
            hidden = " (it hides the built-in function of that name)" * (name in ARITIES)
            raise SpecError(f"'{name}' is not a function{hidden}; to multiply, write {name} * (...)", place)
        if name not in ARITIES:
            known = [*filter(str.isidentifier, ARITIES), *spec.define, *spec.data]
            hint = f"; write {SPELLINGS[name.lower()]}" if name.lower() in SPELLINGS else suggest(name, known)
            raise SpecError(f"unknown function '{name}'{hint}", place)
        check_arity(name, len(call.args), ARITIES[name], place)
        if name == "conv":
            return self._convolution(call.args[0], values(call.args[1:])[0], place)
        if name in ("random", "randn"):
            self._draws += 1
            return make(name, ref=self._draws, axes=self._random_axes)
        args = values()
        if name in ("min", "max", "hypot"):
            return reduce(lambda a, b: make(name, a, b), args)
        if name == "delay":
            require(args[1], CONSTANT, "a delay depends on parameters alone, and", place)
        if name in FUNCTIONS or name in MEASURES or name == "delay":
            return make(name, *args)
        return self._spatial(name, args[0], args[1:], place)

    def _are_coordinates(self, args: tuple[Tree, ...]) -> bool:
        return all(isinstance(arg, Name) and arg.name in (*self.axes, "t") for arg in args)

    def _convolution(self, kernel: Tree, field: Node, place: Place) -> Node:
        if not isinstance(kernel, Name):
            raise SpecError("conv's first argument is the name of one of the `kernels`", place)
        if kernel.name not in self.spec.kernels:
            raise SpecError(f"unknown kernel '{kernel.name}'{suggest(kernel.name, self.spec.kernels)}", place)
        return make("conv", field, ref=kernel.name, axes=field.axes.union(self.along(kernel.name)))

    def _spatial(self, name: str, field: Node, rest: list[Node], place: Place) -> Node:
        if not self.axes:
            raise SpecError(
                f"{name}() needs a `domain` with an axis" + "; over time it is average(p)" * (name == "mean"),
                place,
            )
        own = tuple(axis for axis in self.axes if axis in field.axes)
        if name == "at":
            axes = self.axes if len(rest) == len(self.axes) else own
            if not rest or len(rest) != len(axes) or any(position.axes for position in rest):
                names = ", ".join(axes or self.axes)
                raise SpecError(f"at() needs one number for each of the axes {names}", place)
            return make("at", field, *rest, ref=axes, axes=())
        if any(arg.op != "axis" for arg in rest):
            raise SpecError(
                f"after its first argument, {name}() takes an axis: {', '.join(self.axes)}", place
            )
        named = tuple(axis for axis in self.axes if any(arg.ref == axis for arg in rest))
        if name in ("integral", "mean"):
            over = named or self.axes
            return make(name, field, ref=over, axes=field.axes.difference(over))
        if name in ("peak", "trough"):
            return make(name, field, ref=own, axes=()) if own else field
        if name == "laplacian":
            return make(name, field, ref=own) if own else ZERO
        choices = named or own or self.axes
        if len(choices) > 1:
            example = f"name it, as in {name}(e, {choices[0]})"
            if name in ("front", "back"):
                example = f"reduce the others first, as in {name}(mean(e, {choices[1]}))"
            raise SpecError(f"{name}() works along one axis: {example}", place)
        if name == "grad":
            return make(name, field, ref=choices[0]) if choices[0] in own else ZERO
        return make(name, field, ref=choices[0], axes=())


def _hint(name: str, known: Collection[str]) -> str:
    return "; write e^z as exp(z)" if name == "e" else suggest(name, known)
