"""The functions that the language has, how many arguments each takes, and where each may stand."""

from collections.abc import Collection

from nfsim.errors import Place, SpecError
from nfsim.model.nodes import Node, walk
from nfsim.model.pointwise import FUNCTIONS
from nfsim.model.printing import show

#: The functions that make a series, each with the name of its coordinate if its values are not just numbered.
SERIES: dict[str, str | None] = {"onsets": None, "times": None, "durations": None, "power": "f"}
#: The functions of a series, and whether each takes a track too.
OF_SERIES = {
    **dict.fromkeys(("count", "total", "median", "intervals"), False),
    **dict.fromkeys(("average", "variance", "highest", "lowest", "final"), True),
}
#: The functions of tracks and of series, with the least and the most arguments.
MEASURES = {
    **dict.fromkeys(("slope", "average", "variance", "highest", "lowest"), (1, 3)),
    **dict.fromkeys(("growth", "frequency", "peak_time", "first_time", "cycle_length"), (1, 3)),
    **dict.fromkeys(SERIES, (1, 3)),
    **dict.fromkeys(("final", "count", "total", "median", "intervals"), (1, 1)),
    "value": (2, 2),
    "power": (1, 4),
    **dict.fromkeys(("band_power", "peak_frequency"), (3, 6)),
}
#: How many numbers a measure function takes between its track and its window, where it takes any.
BEFORE_THE_WINDOW = {"band_power": 2, "peak_frequency": 2}
#: The ops whose value is 1 or 0.
CONDITIONS = frozenset({"<", "<=", ">", ">=", "==", "!=", "and", "or", "not"})
#: The functions that take a field to one number: its positions, and its values.
POSITIONS = frozenset({"centroid", "front", "back"})
FIELD_VALUES = frozenset({"peak", "trough", "at"})
#: The least and the most arguments of every function but the linear operators, whose classes give theirs.
ARITIES = {
    **{name: (function.arity, function.arity) for name, function in FUNCTIONS.items()},
    **dict.fromkeys(("min", "max", "hypot"), (2, 100)),
    "at": (1, 4),
    "centroid": (1, 2),
    **dict.fromkeys(("front", "back", "peak", "trough"), (1, 1)),
    **dict.fromkeys(("random", "randn"), (0, 0)),
    "latch": (2, 2),
    **MEASURES,
}
del ARITIES["neg"]

#: What papers and other languages call a function, in lower case, and how it is written here.
SPELLINGS = {
    **dict.fromkeys(("heaviside", "heav", "step", "theta", "θ"), "H(z)"),
    **dict.fromkeys(("relu", "rectify"), "max(z, 0)"),
    **dict.fromkeys(("logistic", "expit"), "sigmoid(z)"),
    **{f"{letter}{n}": f"bessel{letter}({n}, z)" for letter in "jk" for n in (0, 1)},
    **{f"arc{name}": f"a{name}(z)" for name in ("sin", "cos", "tan")},
    "ln": "log(z)",
    "len": "count(SERIES)",
    "std": "sqrt(variance(p))",
    "sum": "total(SERIES), or over space integral(u)",
    "sgn": "sign(z)",
    "sech": "1 / cosh(z)",
    "pow": "a^b",
}

#: The ops that an expression of the parameters may hold.
CONSTANT = frozenset(FUNCTIONS) | {"number", "param", "data"}
#: The ops that a function of time alone may hold, and those of any term that is known before the run.
OF_TIME = CONSTANT | {"time", "gate", "onset", "per_pulse", "input"}
OF_TIME_AND_PLACE = OF_TIME | {"axis"}


def require(node: Node, allowed: Collection[str], what: str, place: Place) -> Node:
    """Refuses an expression that holds any other op, and names the outermost term in the way."""
    if node.ops.issubset(allowed):
        return node
    culprit = next(inner for inner in reversed(walk(node)) if inner.op not in allowed)
    raise SpecError(f"{what} cannot use {show(culprit, 60)}", place)


def window_of(call: Node) -> tuple[Node, ...]:
    """The times that a call of a measure function is given: none, its start, or its start and its end.

    A spectrum's resolution may follow them.
    """
    return call.args[1 + BEFORE_THE_WINDOW.get(call.op, 0) :]


def check_arity(name: str, given: int, arity: tuple[int, ...], place: Place) -> None:
    least, most = arity
    if not least <= given <= most:
        wanted = str(least) if least == most else f"{least} to {most}"
        noun = "argument" if wanted == "1" else "arguments"
        cause = f"{name}() takes {wanted} {noun}, not {given}"
        if given == 1 and name in ("max", "min"):
            in_space, in_time = ("peak", "highest") if name == "max" else ("trough", "lowest")
            cause += f"; over space it is {in_space}(u), and over time {in_time}(p)"
        raise SpecError(cause, place)
