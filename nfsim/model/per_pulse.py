"""The terms of a profile that have one value for each pulse, such as `n_on` or `floor(t_on / P)`.

Such a term is usually taken exactly at its own jump: with P = 0.1, the quotient t_on / P is a whole number on
paper, and falls on either side of it in floating point. So it is computed once for each pulse, here, with a
bound on its rounding error, and what lies within that bound of a jump is on the jump. The engine and NumPy
then look up the same values.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nfsim.model.interpreter import Interpreter
from nfsim.model.language import CONSTANT
from nfsim.model.nodes import Node, make, substitute, walk
from nfsim.model.pointwise import FUNCTIONS, JUMPS, Shape, Values
from nfsim.spec.sections import Samples

#: What a typed number, an onset or an operation may be off by, as a share of it: some twenty roundings.
_ROUNDING = 4e-15
_OF_THE_PULSE = frozenset({"onset", "pulse_number"})
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


class PulseTerm(NamedTuple):
    """The `ref` of a `per_pulse` node."""

    input: str
    #: Of the parameters, `onset` (t_on) and `pulse_number` (n_on).
    expression: Node


def with_pulse_terms(profile: Node, name: str) -> Node:
    """The profile of this input, with `per_pulse` nodes for its terms of the pulse that can jump."""

    def is_pulse_term(node: Node) -> bool:
        can_jump = node.ops & (JUMPS | {"data", "pulse_number"})
        return bool(can_jump and node.ops & _OF_THE_PULSE) and node.ops <= CONSTANT | _OF_THE_PULSE

    terms = filter(is_pulse_term, walk(profile, lambda node: not is_pulse_term(node)))
    return substitute(profile, {term: make("per_pulse", ref=PulseTerm(name, term)) for term in terms})


def values_per_pulse(
    expression: Node, onsets: np.ndarray, params: Mapping[str, float], tables: Mapping[str, Samples]
) -> np.ndarray:
    """The expression at each of these onsets."""
    return np.array(np.broadcast_to(_AtOnsets(onsets, params, tables)(expression), onsets.shape), float)


class _AtOnsets(Interpreter):
    def __init__(
        self, onsets: np.ndarray, params: Mapping[str, float], tables: Mapping[str, Samples]
    ) -> None:
        super().__init__(params, tables)
        self._onsets = onsets
        self._errors: dict[Node, Values] = {}

    def other(self, node: Node) -> Values:
        if node.op == "onset":
            return self._onsets
        if node.op == "pulse_number":
            return np.arange(len(self._onsets), dtype=float)
        return super().other(node)

    def function(self, node: Node, args: list[Values]) -> Values:
        exact = FUNCTIONS[node.op].numpy
        if node.op in _COMPARISONS:
            a, b = args
            tied = np.abs(a - b) <= self._error(node.args[0]) + self._error(node.args[1])
            return exact(np.where(tied, b, a), b)
        if node.op in ("H", "sign"):
            return exact(np.where(np.abs(args[0]) <= self._error(node.args[0]), 0.0, args[0]))
        if node.op in ("floor", "round"):
            half, tied = self._nearest_half(node.args[0])
            return exact(np.where(tied, half, args[0]))
        if node.op in ("mod", "wrap"):
            half, tied = self._nearest_half(make("/", *node.args))
            return np.where(tied, args[1] * exact(half, 1.0), exact(*args))
        return exact(*args)

    def _nearest_half(self, node: Node) -> tuple[Values, Values]:
        """The multiple of 1/2 nearest to the node's value, and whether only rounding parts the two."""
        half = np.rint(2 * self(node)) / 2
        return half, np.abs(self(node) - half) <= self._error(node)

    def _error(self, root: Node) -> Values:
        """A bound on the rounding error: the node's own, plus |df/da| times that of each argument a."""
        for node in walk(root, lambda node: node not in self._errors):
            if node in self._errors:
                continue
            error = _ROUNDING * _finite_size(self(node))
            if node.op in FUNCTIONS and FUNCTIONS[node.op].shape is not Shape.FLAT:
                for partial, arg in zip(
                    FUNCTIONS[node.op].partials(node, *node.args), node.args, strict=True
                ):
                    error = error + _finite_size(self(partial)) * self._errors[arg]
            self._errors[node] = error
        return self._errors[root]


def _finite_size(value: Values) -> Values:
    return np.where(np.isfinite(value), np.abs(value), 0.0)
