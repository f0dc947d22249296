"""The operators and pointwise functions: for each, its NumPy form, compiled form and derivatives."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nfsim.model.nodes import ONE, ZERO, Node, divide, make, minus, negative, number, plus, times, walk

Values = Any  # a float or an array; conditions are 0.0 or 1.0


@dataclass(frozen=True)
class Function:
    arity: int
    numpy: Callable[..., Values]
    #: Source in terms of `math` and `engine/elementary.py`; None where it is only for what never changes.
    code: str | None
    #: From the node and its arguments, the derivative by each argument.
    partials: Callable[..., tuple[Node, ...]]


def _special(name: str) -> Callable[..., Values]:
    def function(*args: Values) -> Values:
        import scipy.special

        return getattr(scipy.special, name)(*args)

    return function


def _flat(node: Node, *args: Node) -> tuple[Node, ...]:
    return (ZERO,) * len(args)


def _test(arity: int, test: Callable[..., Values], code: str) -> Function:
    return Function(arity, lambda *args: test(*args) * 1.0, f"1.0 if {code} else 0.0", _flat)


def _smooth(numpy: Callable[..., Values], code: str, slope: Callable[[Node, Node], Node]) -> Function:
    return Function(1, numpy, code, lambda node, z: (slope(node, z),))


def _square(z: Node) -> Node:
    return times(z, z)


def _arc(z: Node) -> Node:
    return divide(ONE, make("sqrt", minus(ONE, _square(z))))


def _power_partials(node: Node, a: Node, b: Node) -> tuple[Node, ...]:
    lower = number(b.ref - 1) if b.op == "number" else minus(b, ONE)
    by_base = times(b, ONE if lower is ZERO else a if lower is ONE else make("^", a, lower))
    return by_base, times(node, make("log", a))


def _bessel_partials(sign: float) -> Callable[..., tuple[Node, ...]]:
    def partials(node: Node, n: Node, z: Node) -> tuple[Node, ...]:
        below, above = make(node.op, minus(n, ONE), z), make(node.op, plus(n, ONE), z)
        return number(math.nan), times(number(0.5), minus(times(number(sign), below), above))

    return partials


def _power(base: Values, exponent: Values) -> Values:
    squared = np.ndim(exponent) == 0 and exponent == 2  # by far the commonest, and twenty times as fast
    return np.multiply(base, base) if squared else np.float_power(base, exponent)


def _sigmoid(z: Values) -> Values:
    return 1 / (1 + np.exp(np.negative(z)))


_HALF = number(0.5)

FUNCTIONS: dict[str, Function] = {
    "+": Function(2, np.add, "{0} + {1}", lambda node, a, b: (ONE, ONE)),
    "-": Function(2, np.subtract, "{0} - {1}", lambda node, a, b: (ONE, number(-1))),
    "*": Function(2, np.multiply, "{0} * {1}", lambda node, a, b: (b, a)),
    "/": Function(2, np.divide, "{0} / {1}", lambda node, a, b: (divide(ONE, b), negative(divide(node, b)))),
    "^": Function(2, _power, "{0} ** {1}", _power_partials),
    "neg": _smooth(np.negative, "-{0}", lambda node, z: number(-1)),
    "<": _test(2, np.less, "{0} < {1}"),
    "<=": _test(2, np.less_equal, "{0} <= {1}"),
    ">": _test(2, np.greater, "{0} > {1}"),
    ">=": _test(2, np.greater_equal, "{0} >= {1}"),
    "==": _test(2, np.equal, "{0} == {1}"),
    "!=": _test(2, np.not_equal, "{0} != {1}"),
    "and": _test(2, np.logical_and, "({0} != 0.0) & ({1} != 0.0)"),
    "or": _test(2, np.logical_or, "({0} != 0.0) | ({1} != 0.0)"),
    "not": _test(1, np.logical_not, "{0} == 0.0"),
    "H": Function(1, lambda z: np.heaviside(z, 1.0), "step({0})", _flat),
    "where": Function(
        3,
        np.where,
        "choose({0}, {1}, {2})",
        lambda node, c, a, b: (ZERO, make("!=", c, ZERO), make("not", c)),
    ),
    "exp": _smooth(np.exp, "exp({0})", lambda node, z: node),
    "log": _smooth(np.log, "math.log({0})", lambda node, z: divide(ONE, z)),
    "sqrt": _smooth(np.sqrt, "math.sqrt({0})", lambda node, z: divide(_HALF, node)),
    "abs": _smooth(np.abs, "abs({0})", lambda node, z: make("sign", z)),
    "sign": Function(1, np.sign, "sign({0})", _flat),
    "floor": Function(1, np.floor, "floor({0})", _flat),
    "mod": Function(
        2,
        lambda a, b: a - b * np.floor(np.divide(a, b)),
        "{0} - {1} * floor({0} / {1})",
        lambda node, a, b: (ONE, divide(minus(node, a), b)),
    ),
    "wrap": Function(
        2,
        lambda a, b: a - b * np.floor(np.divide(a, b) + 0.5),
        "{0} - {1} * floor({0} / {1} + 0.5)",
        lambda node, a, b: (ONE, divide(minus(node, a), b)),
    ),
    "min": Function(
        2, np.minimum, "lesser({0}, {1})", lambda node, a, b: (make("<=", a, b), make(">", a, b))
    ),
    "max": Function(
        2, np.maximum, "greater({0}, {1})", lambda node, a, b: (make(">=", a, b), make("<", a, b))
    ),
    "hypot": Function(
        2, np.hypot, "math.sqrt({0} * {0} + {1} * {1})", lambda node, a, b: (divide(a, node), divide(b, node))
    ),
    "sin": _smooth(np.sin, "math.sin({0})", lambda node, z: make("cos", z)),
    "cos": _smooth(np.cos, "math.cos({0})", lambda node, z: negative(make("sin", z))),
    "tan": _smooth(np.tan, "math.tan({0})", lambda node, z: plus(ONE, _square(node))),
    "asin": _smooth(np.arcsin, "math.asin({0})", lambda node, z: _arc(z)),
    "acos": _smooth(np.arccos, "math.acos({0})", lambda node, z: negative(_arc(z))),
    "atan": _smooth(np.arctan, "math.atan({0})", lambda node, z: divide(ONE, plus(ONE, _square(z)))),
    "atan2": Function(
        2,
        np.arctan2,
        "math.atan2({0}, {1})",
        lambda node, y, x: tuple(divide(top, plus(_square(x), _square(y))) for top in (x, negative(y))),
    ),
    "sinh": _smooth(np.sinh, "math.sinh({0})", lambda node, z: make("cosh", z)),
    "cosh": _smooth(np.cosh, "math.cosh({0})", lambda node, z: make("sinh", z)),
    "tanh": _smooth(np.tanh, "tanh({0})", lambda node, z: minus(ONE, _square(node))),
    "erf": _smooth(
        _special("erf"),
        "math.erf({0})",
        lambda node, z: times(number(2 / math.sqrt(math.pi)), make("exp", negative(_square(z)))),
    ),
    "sigmoid": _smooth(
        _sigmoid, "1.0 / (1.0 + exp(-{0}))", lambda node, z: times(node, make("sigmoid", negative(z)))
    ),
    "besselj": Function(2, _special("jv"), None, _bessel_partials(1)),
    "besselk": Function(2, _special("kv"), None, _bessel_partials(-1)),
}

#: Functions whose slope jumps, and those whose value does.
KINKS = frozenset({"abs", "min", "max"})
JUMPS = frozenset({"H", "sign", "floor", "mod", "wrap", "<", "<=", ">", ">=", "==", "!="})


def periods(node: Node) -> Node:
    """For `mod` or `wrap`, what passes through a whole number at each jump."""
    return make("+", make("/", *node.args), number(0.5 * (node.op == "wrap")))


def is_pointwise(node: Node) -> bool:
    return node.op in FUNCTIONS or node.op == "input"


def compute_all(
    roots: Iterable[Node], leaf: Callable[[Node], Values], into: Callable[[Node], bool] = is_pointwise
) -> list[Values]:
    """The values of pointwise expressions, where `leaf` gives that of whatever else is in them.

    `H` is not averaged here. Overflow and invalid operations give inf and NaN in silence.
    """
    roots = list(roots)
    values: dict[Node, Values] = {}
    with np.errstate(all="ignore"):
        for node in walk(roots, into):
            if node.op == "number":
                values[node] = node.ref
            elif not into(node):
                values[node] = leaf(node)
            elif node.op == "input":
                values[node] = values[node.args[0]]
            else:
                values[node] = FUNCTIONS[node.op].numpy(*(values[arg] for arg in node.args))
    return [values[root] for root in roots]


def compute(root: Node, leaf: Callable[[Node], Values]) -> Values:
    return compute_all([root], leaf)[0]


def derivative(root: Node, leaf: Node) -> Node:
    """The derivative by any node `leaf`, through pointwise functions alone.

    Every other node that is not pointwise (a `conv`, a `delay`, a `data` call) counts as independent of
    `leaf`, and steps count as flat.
    """
    slopes: dict[Node, Node] = {}
    for node in walk(root, lambda node: node is not leaf and is_pointwise(node)):
        inner = [slopes.get(arg, ZERO) for arg in node.args]
        if node is leaf:
            slopes[node] = ONE
        elif not is_pointwise(node) or all(slope is ZERO for slope in inner):
            slopes[node] = ZERO
        elif node.op == "input":
            slopes[node] = inner[0]
        elif node.op == "where":  # the branch not taken may be NaN
            slopes[node] = make("where", node.args[0], *inner[1:])
        else:
            total = ZERO
            for partial, slope in zip(FUNCTIONS[node.op].partials(node, *node.args), inner, strict=True):
                total = plus(total, times(partial, slope))
            slopes[node] = total
    return slopes[root]
