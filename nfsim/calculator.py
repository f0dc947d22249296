"""The spec's pointwise language, lent to pictures: expressions of a result's columns and its parameters."""

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from nfsim.errors import Place, UsageError
from nfsim.model.pointwise import FUNCTIONS
from nfsim.plot.document import read_document
from nfsim.plot.kinds import DRAWERS
from nfsim.plot.layout import located
from nfsim.plot.options import Calculate, Lookup, read_options, unknown
from nfsim.plot.stored_options import for_kind
from nfsim.spec import Spec, parse
from nfsim.spec.tree import Name, Number, Operation, Tree
from nfsim.store import Result


def calculator(result: Result) -> Calculate:
    """The function that evaluates a picture's expressions, with the parameters of this result's spec."""

    @cache
    def params() -> Mapping[str, Any]:
        tree = read_document(result.spec, "the stored spec")[0]
        return tree.get("params") or {} if isinstance(tree, dict) else {}

    return lambda text, lookup: calculate(text, lookup, params)


def calculate(text: str, lookup: Lookup, params: Callable[[], Mapping[str, Any]]) -> Any:
    """The value of the expression `text`: a number, or an array if it names a column.

    `lookup` gives the column of a name, or None. `params` gives the text of each parameter, and is called
    only if one is needed. A name is a column before it is a parameter, so what depends on a swept parameter
    varies with it.
    """
    known: dict[str, Any] = {"pi": math.pi, "inf": math.inf}

    def value(tree: Tree) -> Any:
        if isinstance(tree, Number):
            return tree.value
        if isinstance(tree, Name):
            return named(tree.name)
        name = tree.operator if isinstance(tree, Operation) else tree.name
        if name not in FUNCTIONS:
            raise unknown("function", name, filter(str.isidentifier, FUNCTIONS))
        function, args = FUNCTIONS[name], [value(arg) for arg in tree.args]
        if len(args) != function.arity:
            noun = "arguments" if function.arity > 1 else "argument"
            raise UsageError(f"{name} takes {function.arity} {noun}")
        return function.numpy(*args)

    def named(name: str) -> Any:
        if name in known:
            return known[name]
        column = lookup(name)
        if column is not None:
            if np.asarray(column).dtype.kind not in "biuf":
                raise UsageError(f"{name} holds text, and numbers are needed here")
            known[name] = column * 1.0  # Booleans and integers become floats.
        elif name in params():
            known[name] = value(parse(str(params()[name]), Place()).tree)
        else:
            raise UsageError(f"{name!r} is neither a column nor a parameter")
        return known[name]

    try:
        with np.errstate(all="ignore"):
            return value(parse(text, Place()).tree)
    except RecursionError:
        raise UsageError(f"the parameters in {text!r} depend on each other in a circle") from None


def check_plot_section(spec: Spec) -> None:
    """Refuse a fault under `plot:` before a run is spent on it. Its names can be checked only on a result."""
    params = spec.tree.get("params", {})
    for key, value in spec.plot.items():
        entries = value.items() if key in DRAWERS and isinstance(value, Mapping) else [(key, value)]
        for name, option in entries:
            with located(spec.place(f"plot.{key}.{name}" if key in DRAWERS else f"plot.{key}")):
                for_kind({key: value}, "run")
                read_options({name: option}, lambda text, lookup: calculate(text, lookup, lambda: params))
