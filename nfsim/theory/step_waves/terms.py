"""A model's right sides as sums of terms that are linear in the state once each step is 0 or 1."""

from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple, NoReturn

import numpy as np

from nfsim.errors import Place, SpecError
from nfsim.model import Model, Node, make, number, rewrite, show, substitute, walk
from nfsim.model.operators import Convolution, Delay, Integral, Mean
from nfsim.model.pointwise import FUNCTIONS

#: The kernel that `integral` stands for. No user's name looks like it.
WHOLE_RING = "(integral)"
_POINTWISE = frozenset({*FUNCTIONS, "number", "param", "axis", "time", "data"})


class OutsideClass(SpecError):
    """The model is not one whose waves can be computed exactly."""


class Term(NamedTuple):
    """The product of `steps` and `leaf`, as it was `lag` ago, convolved with `kernel`."""

    steps: frozenset[int] = frozenset()
    #: A variable's name, a given function of place and time, or None for 1.
    leaf: str | Node | None = None
    kernel: str | None = None
    lag: float = 0.0

    @property
    def local(self) -> bool:
        return self.kernel is None and not self.lag


Sum = dict[Term, float]
UNIT = Term()


def _combine(*parts: tuple[float, Sum]) -> Sum:
    total: Sum = defaultdict(float)
    for factor, part in parts:
        for term, coefficient in part.items():
            total[term] += factor * coefficient
    return {term: coefficient for term, coefficient in total.items() if coefficient}


def _constant(terms: Sum) -> float | None:
    return terms.get(UNIT, 0.0) if terms.keys() <= {UNIT} else None


class Expander:
    """Expands expressions one by one, and collects the arguments of the steps that it meets."""

    def __init__(self, model: Model, dropped: Collection[str]) -> None:
        self.model, self.dropped = model, dropped
        self.arguments: list[Sum] = []
        #: Each step's argument in every way that it was written, scaled like `arguments`, with all inputs.
        self.written: list[list[Node]] = []
        #: The variable in whose equation each step first appears.
        self.homes: list[str] = []
        self._variable = ""
        self._done: dict[Node, Sum] = {}

    def place(self, variable: str) -> Place:
        return self.model.spec.equations[variable.rstrip("'")].right.place

    def rate(self, variable: str, node: Node) -> Sum:
        self._variable = variable
        terms = self._expand(node)
        if not np.isfinite(list(terms.values())).all():
            raise SpecError("a coefficient is not finite at these parameters", self.place(variable))
        return terms

    def _refuse(self, node: Node, why: str) -> NoReturn:
        raise OutsideClass(f"the term {show(node, 70)} {why}", self.place(self._variable))

    def _expand(self, node: Node) -> Sum:
        if node not in self._done:
            plain = without_inputs(node, self.dropped) if "var" not in node.ops else node
            self._done[node] = self._given(plain) if plain.ops <= _POINTWISE else self._of_state(plain)
        return self._done[node]

    def _given(self, node: Node) -> Sum:
        level = self._level(node)
        return {Term(leaf=node): 1.0} if level is None else _combine((level, {UNIT: 1.0}))

    def _level(self, node: Node) -> float | None:
        """The value of a given function whose form shows it to be constant, as at zero amplitude.

        Samples would not do: they miss whatever is brief, narrow or beyond the grid.
        """
        levels: dict[Node, float | None] = {}
        for part in walk(node, lambda part: bool(part.ops & {"axis", "time"})):
            if not part.ops & {"axis", "time"}:
                levels[part] = float(np.ravel(self.model.constants.formula(part)({}))[0])
                continue
            args = [levels[arg] for arg in part.args]
            if part.op == "where" and args[0] is not None:
                levels[part] = args[1 if args[0] else 2]
            elif (part.op == "*" and 0 in args) or (part.op == "/" and (args[0] == 0 or args[1] == np.inf)):
                levels[part] = 0.0
            elif part.op == "where" and args[1] == args[2]:
                levels[part] = args[1]
            elif part.op in FUNCTIONS and None not in args:
                with np.errstate(all="ignore"):
                    levels[part] = float(FUNCTIONS[part.op].numpy(*args))
            else:
                levels[part] = None
        return levels[node]

    def _of_state(self, node: Node) -> Sum:
        op = node.op
        if op == "var":
            return {Term(leaf=node.ref): 1.0}
        if op == "input":
            return {} if node.ref in self.dropped else self._expand(node.args[0])
        if op in ("<", "<=", ">", ">="):
            high, low = node.args if op[0] == ">" else node.args[::-1]
            return self._step(node, make("-", high, low))
        if op == "where":
            condition, a, b = map(self._expand, node.args)
            if (known := _constant(condition)) is not None:
                return a if known else b
            if node.args[0].op not in ("<", "<=", ">", ">=", "H"):
                self._refuse(node, "has a condition that is not one comparison")
            return _combine((1, b), (1, self._product(node, condition, _combine((1, a), (-1, b)))))
        if node.operator and node.operator.derivative_order:
            self._refuse(node, "is a derivative in space")
        if op == "*" and any("var" not in arg.ops and not self._expand(arg) for arg in node.args):
            return {}  # whatever is switched off may be outside the class
        args = [self._expand(arg) for arg in node.args]
        if op in ("+", "-"):
            return _combine((1, args[0]), (1 if op == "+" else -1, args[1]))
        if op == "neg":
            return _combine((-1, args[0]))
        if op == "*":
            return self._product(node, *args)
        if op == "/" and (divisor := _constant(args[1])) is not None:
            return _combine((1 / divisor if divisor else np.inf, args[0]))
        if op == "H":
            return self._step(node, node.args[0])
        if node.operator is Delay:
            return self._carried(node, args[0], None, args[1].get(UNIT, 0.0))
        if node.operator is Convolution:
            return self._carried(node, args[0], node.ref, 0.0)
        if node.operator in (Integral, Mean) and (axis := self.model.grid.axes[0]).periodic:
            share = 1 / axis.length if node.operator is Mean else 1
            return _combine((share, self._carried(node, args[0], WHOLE_RING, 0.0)))
        if node.operator in (Integral, Mean):
            self._refuse(node, "depends on where the line is cut off")
        if node.operator:
            self._refuse(node, "is an operator whose travelling waves have no closed form here")
        self._refuse(node, "is neither linear in the state nor a step H")

    def _carried(self, node: Node, terms: Sum, kernel: str | None, lag: float) -> Sum:
        if kernel and any(term.kernel for term in terms):
            self._refuse(node, "convolves a convolution")
        if any(isinstance(term.leaf, Node) for term in terms):
            self._refuse(node, "convolves or delays a function of place or time")
        carried = {}
        for term, coefficient in terms.items():
            later = term.lag + lag if term.steps or term.leaf else 0.0
            carried[term._replace(kernel=kernel or term.kernel, lag=later)] = coefficient
        return carried

    def _product(self, node: Node, left: Sum, right: Sum) -> Sum:
        parts = []
        for a, x in left.items():
            for b, y in right.items():
                if UNIT in (a, b):
                    parts.append((x * y, {b if a == UNIT else a: 1.0}))
                    continue
                if isinstance(a.leaf, Node) or isinstance(b.leaf, Node):
                    self._refuse(node, "has a coefficient that depends on place or time")
                if a.kernel or b.kernel:
                    self._refuse(node, "multiplies a convolution by the state")
                if a.leaf and b.leaf:
                    self._refuse(node, "is a product of two variables")
                if a.lag != b.lag:
                    self._refuse(node, "multiplies states of different times")
                parts.append((x * y, {Term(a.steps | b.steps, a.leaf or b.leaf, None, a.lag): 1.0}))
        return _combine(*parts)

    def _step(self, node: Node, inside: Node) -> Sum:
        """Steps that differ in scale, sign or delay alone are one step."""
        argument = self._expand(inside)
        state = {term: value for term, value in argument.items() if isinstance(term.leaf, str)}
        if any(term.steps for term in argument):
            self._refuse(node, "has a step inside a step")
        if not state:
            if (level := _constant(argument)) is None:
                self._refuse(node, "is a step that does not depend on the state")
            return {UNIT: 1.0} if level >= 0 else {}
        lag = 0.0 if any(isinstance(t.leaf, Node) for t in argument) else min(term.lag for term in state)
        scale = max(map(abs, state.values()))
        if all(value < 0 and not term.kernel for term, value in state.items()):
            scale = -scale
        plain = {t._replace(lag=t.lag - lag) if t in state else t: v / scale for t, v in argument.items()}

        def step(index: int, factor: float) -> Sum:
            self.written[index].append(inside if factor == 1 else make("/", inside, number(factor)))
            on = Term(frozenset({index}), lag=lag)
            return {on: 1.0} if factor > 0 else {UNIT: 1.0, on: -1.0}

        for index, known in enumerate(self.arguments):
            for sign in (1, -1):
                if known.keys() == plain.keys() and all(
                    abs(known[term] - sign * value) <= 1e-14 * abs(value) for term, value in plain.items()
                ):
                    return step(index, sign * scale)
        self.arguments.append(plain)
        self.written.append([])
        self.homes.append(self._variable)
        return step(len(self.arguments) - 1, scale)


def timed(node: Node) -> Node:
    """The node with the time as a name `t`, which a `Formula` can be given."""
    return substitute(node, {make("time"): make("over", ref="t")})


def without_inputs(node: Node, dropped: Collection[str]) -> Node:
    """The expression with these inputs at 0, and the others written out."""
    if "input" not in node.ops:
        return node
    return rewrite(node, lambda n: n if n.op != "input" else number(0) if n.ref in dropped else n.args[0])
