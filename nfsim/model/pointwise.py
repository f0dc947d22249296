"""Arithmetic and the pointwise functions. One entry of `FUNCTIONS` is all that nfsim knows of each."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from nfsim.model.nodes import ONE, ZERO, Node, divide, make, minus, negative, number, plus, times, walk

Values = Any  # a float or an array; conditions are 0.0 or 1.0


class Break(Enum):
    """What happens to a function at its switch."""

    #: The slope jumps, as that of `abs` does.
    KINK = auto()
    #: The value jumps, as that of `H` does.
    JUMP = auto()
    #: An angle or a phase starts over, as in `mod`. A periodic function of it may well be smooth.
    WRAP = auto()


@dataclass(frozen=True)
class Switch:
    """Where a function is not smooth. Steps land there, measures split there, and the theory looks out."""

    kind: Break
    #: From the function's arguments to an expression that passes through 0 at the switch.
    level: Callable[..., Node]
    #: Whether it switches each time that `level` is a whole number, and not only at 0.
    at_whole_numbers: bool = False


class Shape(Enum):
    """A function's graph between its switches. The switches of what is linear in time are found exactly."""

    FLAT = auto()
    LINEAR = auto()
    CURVED = auto()


@dataclass(frozen=True, kw_only=True)
class Function:
    arity: int
    numpy: Callable[..., Values]
    #: The compiled form, with {0}, {1}, ... for the arguments, in terms of `math` and the functions of
    #: `engine/routines/elementary.py`. None where it may be used only on what never changes.
    code: str | None
    #: From the node and its arguments, the derivative by each argument.
    partials: Callable[..., tuple[Node, ...]]
    #: One for each jump or kink: none if it is smooth wherever it is finite. A test looks for any left out.
    switches: tuple[Switch, ...]
    shape: Shape = Shape.CURVED
    #: Whether a value that is used twice is worth keeping in memory, rather than computing again.
    costly: bool = False


def smooth(
    numpy: Callable[..., Values], code: str, slope: Callable[[Node, Node], Node], costly: bool = True
) -> Function:
    """A smooth function of one argument. `slope` takes its node and the argument to the derivative."""
    return Function(
        arity=1, numpy=numpy, code=code, partials=lambda f, z: (slope(f, z),), switches=(), costly=costly
    )


def piecewise_constant(arity: int, numpy: Callable[..., Values], code: str, *switches: Switch) -> Function:
    """A function that is flat between its switches, as `H` and `floor` are."""

    def partials(node: Node, *args: Node) -> tuple[Node, ...]:
        return (ZERO,) * len(args)

    return Function(
        arity=arity, numpy=numpy, code=code, partials=partials, switches=switches, shape=Shape.FLAT
    )


def _itself(z: Node) -> Node:
    return z


def _difference(a: Node, b: Node) -> Node:
    return make("-", a, b)


def _condition(arity: int, test: Callable[..., Values], code: str, *switches: Switch) -> Function:
    return piecewise_constant(arity, lambda *args: test(*args) * 1.0, f"1.0 if {code} else 0.0", *switches)


def _comparison(test: Callable[..., Values], code: str) -> Function:
    return _condition(2, test, code, Switch(Break.JUMP, _difference))


def _logical(arity: int, test: Callable[..., Values], code: str) -> Function:
    """It changes only when a condition among its arguments does, and that has the switch."""
    return _condition(arity, test, code)


def _arithmetic(
    numpy: Callable[..., Values], code: str, partials: Callable[..., tuple[Node, ...]], shape: Shape
) -> Function:
    return Function(arity=2, numpy=numpy, code=code, partials=partials, switches=(), shape=shape)


def _remainder(numpy: Callable[..., Values], code: str, offset: float) -> Function:
    """a - b floor(a / b + offset)."""
    return Function(
        arity=2,
        numpy=numpy,
        code=code,
        partials=lambda f, a, b: (ONE, divide(minus(f, a), b)),
        switches=(
            Switch(
                Break.WRAP, lambda a, b: make("+", make("/", a, b), number(offset)), at_whole_numbers=True
            ),
        ),
        shape=Shape.LINEAR,
    )


def _extremum(numpy: Callable[..., Values], code: str, first_wins: str, second_wins: str) -> Function:
    return Function(
        arity=2,
        numpy=numpy,
        code=code,
        partials=lambda f, a, b: (make(first_wins, a, b), make(second_wins, a, b)),
        switches=(Switch(Break.KINK, _difference),),
        shape=Shape.LINEAR,
    )


def from_scipy(name: str) -> Callable[..., Values]:
    """A function of `scipy.special`, which is slow to import, and so is imported when it is first called."""

    def function(*args: Values) -> Values:
        import scipy.special

        return getattr(scipy.special, name)(*args)

    return function


def _bessel(name: str, sign: float) -> Function:
    """Its derivative is (sign * f(n - 1, z) - f(n + 1, z)) / 2. It has none by its order here."""

    def partials(node: Node, n: Node, z: Node) -> tuple[Node, ...]:
        below, above = make(node.op, minus(n, ONE), z), make(node.op, plus(n, ONE), z)
        return number(math.nan), times(_HALF, minus(times(number(sign), below), above))

    return Function(arity=2, numpy=from_scipy(name), code=None, partials=partials, switches=())


def _square(z: Node) -> Node:
    return times(z, z)


def _arcsine_slope(z: Node) -> Node:
    return divide(ONE, make("sqrt", minus(ONE, _square(z))))


def _power(base: Values, exponent: Values) -> Values:
    squared = np.ndim(exponent) == 0 and exponent == 2  # by far the commonest, and twenty times as fast
    return np.multiply(base, base) if squared else np.float_power(base, exponent)


def _power_partials(node: Node, a: Node, b: Node) -> tuple[Node, ...]:
    lower = number(b.ref - 1) if b.op == "number" else minus(b, ONE)
    if lower is ZERO:
        lower_power = ONE
    elif lower is ONE:
        lower_power = a
    else:
        lower_power = make("^", a, lower)
    return times(b, lower_power), times(node, make("log", a))


def _turns_from_the_cut(y: Node, x: Node) -> Node:
    """The angle from the negative x axis, across which `atan2` jumps, in whole turns."""
    return make("/", make("atan2", make("neg", y), make("neg", x)), number(2 * math.pi))


def _sigmoid(z: Values) -> Values:
    return 1 / (1 + np.exp(np.negative(z)))


def _exprel(z: Values) -> Values:
    """(exp(z) - 1) / z. Beyond 710 it is infinite, and stays so where z is."""
    return np.where(z == 0, 1.0, np.expm1(z) / np.where(z == 0, 1.0, np.minimum(z, 710.0)))


def _exprel_slope(f: Node, z: Node) -> Node:
    """(exp(z) - f) / z. That cancels near 0, so for |z| < 1/2 it is the sum of n z^(n - 1) / (n + 1)!."""
    series = ZERO
    for n in range(16, 0, -1):  # the rest is under 1e-19
        series = plus(number(n / math.factorial(n + 1)), times(z, series))
    return make("where", make("<", _square(z), number(0.25)), series, divide(minus(make("exp", z), f), z))


_HALF = number(0.5)

FUNCTIONS: dict[str, Function] = {
    "+": _arithmetic(np.add, "{0} + {1}", lambda f, a, b: (ONE, ONE), Shape.LINEAR),
    "-": _arithmetic(np.subtract, "{0} - {1}", lambda f, a, b: (ONE, number(-1)), Shape.LINEAR),
    "*": _arithmetic(np.multiply, "{0} * {1}", lambda f, a, b: (b, a), Shape.CURVED),
    "/": _arithmetic(
        np.divide, "{0} / {1}", lambda f, a, b: (divide(ONE, b), negative(divide(f, b))), Shape.CURVED
    ),
    "^": Function(
        arity=2, numpy=_power, code="{0} ** {1}", partials=_power_partials, switches=(), costly=True
    ),
    "neg": Function(
        arity=1,
        numpy=np.negative,
        code="-{0}",
        partials=lambda f, z: (number(-1),),
        switches=(),
        shape=Shape.LINEAR,
    ),
    "<": _comparison(np.less, "{0} < {1}"),
    "<=": _comparison(np.less_equal, "{0} <= {1}"),
    ">": _comparison(np.greater, "{0} > {1}"),
    ">=": _comparison(np.greater_equal, "{0} >= {1}"),
    "==": _comparison(np.equal, "{0} == {1}"),
    "!=": _comparison(np.not_equal, "{0} != {1}"),
    "and": _logical(2, np.logical_and, "({0} != 0.0) & ({1} != 0.0)"),
    "or": _logical(2, np.logical_or, "({0} != 0.0) | ({1} != 0.0)"),
    "not": _logical(1, np.logical_not, "{0} == 0.0"),
    "H": piecewise_constant(1, lambda z: np.heaviside(z, 1.0), "step({0})", Switch(Break.JUMP, _itself)),
    "where": Function(
        arity=3,
        numpy=np.where,
        code="choose({0}, {1}, {2})",
        partials=lambda f, c, a, b: (ZERO, make("!=", c, ZERO), make("not", c)),
        switches=(),  # its condition has the switch
        shape=Shape.LINEAR,
    ),
    "exp": smooth(np.exp, "exp({0})", lambda f, z: f),
    "log": smooth(np.log, "math.log({0})", lambda f, z: divide(ONE, z)),
    "log10": smooth(np.log10, "math.log10({0})", lambda f, z: divide(number(1 / math.log(10)), z)),
    "exprel": smooth(_exprel, "exprel({0})", _exprel_slope),
    "sqrt": smooth(np.sqrt, "math.sqrt({0})", lambda f, z: divide(_HALF, f), costly=False),
    "abs": Function(
        arity=1,
        numpy=np.abs,
        code="abs({0})",
        partials=lambda f, z: (make("sign", z),),
        switches=(Switch(Break.KINK, _itself),),
        shape=Shape.LINEAR,
    ),
    "sign": piecewise_constant(1, np.sign, "sign({0})", Switch(Break.JUMP, _itself)),
    "floor": piecewise_constant(
        1, np.floor, "floor({0})", Switch(Break.JUMP, _itself, at_whole_numbers=True)
    ),
    "round": piecewise_constant(
        1, np.rint, "nearest({0})", Switch(Break.JUMP, lambda z: plus(z, _HALF), at_whole_numbers=True)
    ),
    "mod": _remainder(lambda a, b: a - b * np.floor(np.divide(a, b)), "{0} - {1} * floor({0} / {1})", 0.0),
    "wrap": _remainder(
        lambda a, b: a - b * np.floor(np.divide(a, b) + 0.5), "{0} - {1} * floor({0} / {1} + 0.5)", 0.5
    ),
    "min": _extremum(np.minimum, "lesser({0}, {1})", "<=", ">"),
    "max": _extremum(np.maximum, "greater({0}, {1})", ">=", "<"),
    "hypot": Function(
        arity=2,
        numpy=np.hypot,
        code="hypot({0}, {1})",
        partials=lambda f, a, b: (divide(a, f), divide(b, f)),
        switches=(),
    ),
    "sin": smooth(np.sin, "math.sin({0})", lambda f, z: make("cos", z)),
    "cos": smooth(np.cos, "math.cos({0})", lambda f, z: negative(make("sin", z))),
    "tan": smooth(np.tan, "math.tan({0})", lambda f, z: plus(ONE, _square(f))),
    "asin": smooth(np.arcsin, "math.asin({0})", lambda f, z: _arcsine_slope(z)),
    "acos": smooth(np.arccos, "math.acos({0})", lambda f, z: negative(_arcsine_slope(z))),
    "atan": smooth(np.arctan, "math.atan({0})", lambda f, z: divide(ONE, plus(ONE, _square(z)))),
    "atan2": Function(
        arity=2,
        numpy=np.arctan2,
        code="math.atan2({0}, {1})",
        partials=lambda f, y, x: tuple(divide(top, plus(_square(x), _square(y))) for top in (x, negative(y))),
        switches=(Switch(Break.WRAP, _turns_from_the_cut, at_whole_numbers=True),),
        costly=True,
    ),
    "sinh": smooth(np.sinh, "math.sinh({0})", lambda f, z: make("cosh", z)),
    "cosh": smooth(np.cosh, "math.cosh({0})", lambda f, z: make("sinh", z)),
    "tanh": smooth(np.tanh, "tanh({0})", lambda f, z: minus(ONE, _square(f))),
    "erf": smooth(
        from_scipy("erf"),
        "math.erf({0})",
        lambda f, z: times(number(2 / math.sqrt(math.pi)), make("exp", negative(_square(z)))),
    ),
    "sigmoid": smooth(
        _sigmoid, "1.0 / (1.0 + exp(-{0}))", lambda f, z: times(f, make("sigmoid", negative(z)))
    ),
    "besselj": _bessel("jv", 1),
    "besselk": _bessel("kv", -1),
}


def _breaking(*kinds: Break) -> frozenset[str]:
    return frozenset(name for name, f in FUNCTIONS.items() if any(one.kind in kinds for one in f.switches))


#: The functions whose value jumps, and those among them that do not merely wrap round.
JUMPS = _breaking(Break.JUMP, Break.WRAP)
STEPS = _breaking(Break.JUMP)


def switches_of(node: Node) -> tuple[Switch, ...]:
    return FUNCTIONS[node.op].switches if node.op in FUNCTIONS else ()


def is_pointwise(node: Node) -> bool:
    return node.op in FUNCTIONS or node.op == "input"


def is_linear_in(node: Node, varied: list[bool]) -> bool:
    """Whether the node's own operation is linear in the arguments that are `varied`, taken together."""
    if node.operator or node.op == "/":
        return not any(varied[1:])
    if node.op == "where":
        return not varied[0]
    if node.op == "*":
        return not all(varied)
    return node.op in ("+", "-", "neg", "input")


def derivative(root: Node, leaf: Node) -> Node:
    """The derivative by any node `leaf`, through pointwise functions alone.

    Every other node that is not pointwise (a linear operator, a `data` call) counts as independent of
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
