"""A model's right sides as sums of terms that are linear in the state once each step is 0 or 1."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn

import numpy as np

from nfsim.errors import Place, SpecError
from nfsim.model import Model, Node, make, number, rewrite, show
from nfsim.model.motion import ConstantParts
from nfsim.model.operators import Convolution, Delay, Integral, Mean
from nfsim.model.operators.delay import NOT_CONSTANT, VaryingDelay
from nfsim.model.pointwise import FUNCTIONS

#: The kernel that `integral` stands for. No user's name looks like it.
WHOLE_RING = "(integral)"
#: What a given function of place and time is made of.
_GIVEN_FUNCTION = frozenset({*FUNCTIONS, "number", "param", "axis", "time", "data"})
_INEQUALITIES = ("<", "<=", ">", ">=")
#: Two steps are one if the coefficients of their scaled arguments agree to this share, which is rounding.
_SAME_COEFFICIENT = 1e-14


class OutsideClass(SpecError):
    """The model is not one whose waves can be computed exactly."""


class Route(NamedTuple):
    """How a term arrives: convolved with the kernel of this name, if any, and `lag` later."""

    kernel: str | None = None
    lag: float = 0.0


#: In place, and at once.
DIRECT = Route()


class Term(NamedTuple):
    """The product of some steps and at most one variable, carried along a route; or a forcing alone."""

    #: Indices into `Expander.steps`.
    steps: frozenset[int] = frozenset()
    variable: str | None = None
    route: Route = DIRECT
    #: A given function of place and time.
    forcing: Node | None = None


#: Each term with its coefficient.
TermSum = dict[Term, float]
#: The term that is 1.
UNIT = Term()


@dataclass(frozen=True, eq=False)
class Heaviside:
    """One step H(argument). The largest coefficient of a variable in the argument is ±1."""

    argument: TermSum
    #: The variable in whose equation it first appears.
    equation: str
    #: The argument in every way that it was written, scaled alike, and with all its inputs.
    written: list[Node] = field(default_factory=list)


def equation_place(model: Model, variable: str) -> Place:
    return model.spec.equations[variable.rstrip("'")].right.place


def without_inputs(node: Node, dropped: Collection[str]) -> Node:
    """The expression with these inputs at 0, and the others written out."""

    def replaced(part: Node) -> Node:
        if part.op != "input":
            return part
        return number(0) if part.ref in dropped else part.args[0]

    return rewrite(node, replaced) if "input" in node.ops else node


def _combine(*parts: tuple[float, TermSum]) -> TermSum:
    """The sum of factor * terms over the parts, without the terms that cancel."""
    total: TermSum = defaultdict(float)
    for factor, terms in parts:
        for term, coefficient in terms.items():
            total[term] += factor * coefficient
    return {term: coefficient for term, coefficient in total.items() if coefficient}


def _constant(terms: TermSum) -> float | None:
    """The value of a sum that is a number, and otherwise None."""
    return terms.get(UNIT, 0.0) if terms.keys() <= {UNIT} else None


def _is_multiple(terms: TermSum, factor: float, other: TermSum) -> bool:
    return terms.keys() == other.keys() and all(
        abs(terms[term] - factor * value) <= _SAME_COEFFICIENT * abs(value) for term, value in other.items()
    )


class Expander:
    """Expands a model's right sides one by one, without the inputs `dropped`, and collects their steps."""

    def __init__(self, model: Model, dropped: Collection[str]) -> None:
        self.model, self.dropped = model, dropped
        self.steps: list[Heaviside] = []
        self._constant_parts = ConstantParts(model)
        #: The variable whose equation is being expanded.
        self._equation = ""
        self._expanded: dict[Node, TermSum] = {}

    def rate(self, variable: str) -> TermSum:
        """The right side of this variable's equation. Raises OutsideClass, with the term in the way."""
        self._equation = variable
        terms = self._expand(self.model.rates[variable])
        if not np.isfinite(list(terms.values())).all():
            cause = "a coefficient is not finite at these parameters"
            raise SpecError(cause, equation_place(self.model, variable))
        return terms

    def _refuse(self, node: Node, why: str) -> NoReturn:
        raise OutsideClass(f"the term {show(node, 70)} {why}", equation_place(self.model, self._equation))

    def _expand(self, node: Node) -> TermSum:
        if node not in self._expanded:
            plain = node if "var" in node.ops else without_inputs(node, self.dropped)
            if plain.ops <= _GIVEN_FUNCTION:
                self._expanded[node] = self._given_function(plain)
            elif plain.operator:
                self._expanded[node] = self._linear_operator(plain)
            else:
                self._expanded[node] = self._function_of_state(plain)
        return self._expanded[node]

    def _given_function(self, node: Node) -> TermSum:
        value = self._constant_parts(node)
        if value is None:
            return {Term(forcing=node): 1.0}
        return _combine((value, {UNIT: 1.0}))

    def _function_of_state(self, node: Node) -> TermSum:
        op = node.op
        if op == "var":
            return {Term(variable=node.ref): 1.0}
        if op == "input":
            return {} if node.ref in self.dropped else self._expand(node.args[0])
        if op in _INEQUALITIES:
            greater, lesser = node.args if op in (">", ">=") else node.args[::-1]
            return self._step(node, make("-", greater, lesser))
        if op == "*" and any("var" not in arg.ops and not self._expand(arg) for arg in node.args):
            return {}  # whatever is switched off may be outside the class
        args = [self._expand(arg) for arg in node.args]
        if op == "+":
            return _combine((1, args[0]), (1, args[1]))
        if op == "-":
            return _combine((1, args[0]), (-1, args[1]))
        if op == "neg":
            return _combine((-1, args[0]))
        if op == "*":
            return self._product(node, *args)
        if op == "/" and (divisor := _constant(args[1])) is not None:
            return _combine((1 / divisor if divisor else np.inf, args[0]))
        if op == "H":
            return self._step(node, node.args[0])
        if op == "where":
            return self._where(node, *args)
        self._refuse(node, "is neither linear in the state nor a step H")

    def _where(self, node: Node, condition: TermSum, if_true: TermSum, if_false: TermSum) -> TermSum:
        """if_false + condition * (if_true - if_false)."""
        if (known := _constant(condition)) is not None:
            return if_true if known else if_false
        if node.args[0].op not in (*_INEQUALITIES, "H"):
            self._refuse(node, "has a condition that is not one comparison")
        difference = _combine((1, if_true), (-1, if_false))
        return _combine((1, if_false), (1, self._product(node, condition, difference)))

    def _linear_operator(self, node: Node) -> TermSum:
        operator, axis = node.operator, self.model.grid.only_lines()[0]
        if operator and operator.derivative_order:
            self._refuse(node, "is a derivative in space")
        if operator is VaryingDelay:
            self._refuse(node, NOT_CONSTANT)
        operand = self._expand(node.args[0])
        if operator is Delay:
            return self._carried(node, operand, Route(lag=self._expand(node.args[1]).get(UNIT, 0.0)))
        if operator is Convolution:
            return self._carried(node, operand, Route(node.ref))
        if operator not in (Integral, Mean):
            self._refuse(node, "is an operator whose travelling waves have no closed form here")
        if not axis.periodic:
            self._refuse(node, "depends on where the line is cut off")
        factor = 1 / axis.length if operator is Mean else 1
        return _combine((factor, self._carried(node, operand, Route(WHOLE_RING))))

    def _carried(self, node: Node, terms: TermSum, further: Route) -> TermSum:
        """The terms, carried along one more route."""
        if further.kernel and any(term.route.kernel for term in terms):
            self._refuse(node, "convolves a convolution")
        if any(term.forcing for term in terms):
            self._refuse(node, "convolves or delays a function of place or time")
        carried = {}
        for term, coefficient in terms.items():
            is_constant = not (term.steps or term.variable)
            lag = 0.0 if is_constant else term.route.lag + further.lag
            carried[term._replace(route=Route(further.kernel or term.route.kernel, lag))] = coefficient
        return carried

    def _product(self, node: Node, left: TermSum, right: TermSum) -> TermSum:
        products = [
            (left[a] * right[b], {self._product_of_terms(node, a, b): 1.0}) for a in left for b in right
        ]
        return _combine(*products)

    def _product_of_terms(self, node: Node, a: Term, b: Term) -> Term:
        if a == UNIT:
            return b
        if b == UNIT:
            return a
        if a.forcing or b.forcing:
            self._refuse(node, "has a coefficient that depends on place or time")
        if a.route.kernel or b.route.kernel:
            self._refuse(node, "multiplies a convolution by the state")
        if a.variable and b.variable:
            self._refuse(node, "is a product of two variables")
        if a.route.lag != b.route.lag:
            self._refuse(node, "multiplies states of different times")
        return Term(a.steps | b.steps, a.variable or b.variable, a.route)

    def _step(self, node: Node, inside: Node) -> TermSum:
        """H(inside). Steps that differ in scale, sign or delay alone are one step."""
        argument = self._expand(inside)
        if any(term.steps for term in argument):
            self._refuse(node, "has a step inside a step")
        if not any(term.variable for term in argument):
            if (value := _constant(argument)) is None:
                self._refuse(node, "is a step that does not depend on the state")
            return {UNIT: 1.0} if value >= 0 else {}
        normal, scale, lag = _normal_form(argument)
        index, sign = self._find_or_add_step(normal)
        scale *= sign
        self.steps[index].written.append(inside if scale == 1 else make("/", inside, number(scale)))
        step = Term(frozenset({index}), route=Route(lag=lag))
        return {step: 1.0} if scale > 0 else {UNIT: 1.0, step: -1.0}

    def _find_or_add_step(self, argument: TermSum) -> tuple[int, int]:
        """The index of the step whose argument is this one times a sign, and that sign."""
        for index, step in enumerate(self.steps):
            for sign in (1, -1):
                if _is_multiple(step.argument, sign, argument):
                    return index, sign
        self.steps.append(Heaviside(argument, self._equation))
        return len(self.steps) - 1, 1


def _normal_form(argument: TermSum) -> tuple[TermSum, float, float]:
    """Z, scale and lag, such that the argument is scale * Z(t - lag), for Z as in `Heaviside`."""
    of_state = {term: value for term, value in argument.items() if term.variable}
    scale = max(map(abs, of_state.values()))
    if all(value < 0 and not term.route.kernel for term, value in of_state.items()):
        scale = -scale
    # A forcing cannot be delayed, so no delay is taken out past one.
    lag = 0.0 if any(term.forcing for term in argument) else min(term.route.lag for term in of_state)
    normal = {}
    for term, value in argument.items():
        if term.variable:
            term = term._replace(route=Route(term.route.kernel, term.route.lag - lag))
        normal[term] = value / scale
    return normal, scale, lag
