"""The same equations in other units.

With x = L x~, t = T t~ and u = S u~, the equation u' = f(u, x, t) becomes u~' = (T / S) f(S u~, L x~, T t~).
So each expression keeps its value in the spec's units, and only what goes in and comes out is converted.
A variable with an origin is first measured from that: u = u0 + S u~.
"""

from dataclasses import replace
from functools import lru_cache

from nfsim.model.equations import Equations, KernelTerms
from nfsim.model.language import POSITIONS
from nfsim.model.nodes import ZERO, Node, make, minus, number, rewrite, substitute, with_args
from nfsim.model.operators import Convolution, CrossSection, Delay, Integral, VaryingDelay
from nfsim.model.printing import ORIGIN, UNIT_FACTOR, without_unit_factors
from nfsim.model.shifting import shifted
from nfsim.spec.units import Units


@lru_cache(maxsize=64)
def rescaled(equations: Equations, units: Units) -> tuple[Equations, dict[str, float]]:
    """The equations in these units, without noise, and the values of the parameters that they gain.

    The factors are parameters, under names that no user can write, so that messages can leave them out.
    """
    change = _ChangeOfUnits(equations, units)
    return change.equations(), change.factors


def rescaled_noise(written: Equations, units: Units) -> dict[str, Node]:
    """The `noise_terms` that `rescaled` leaves out. Each noise keeps its value in the spec's units."""
    change = _ChangeOfUnits(written, units)
    terms = {name: change.of_variable(name, term, units.time) for name, term in written.noise_terms.items()}
    numbers = {make("param", ref=name): number(value) for name, value in change.factors.items()}
    return {name: substitute(term, numbers) for name, term in terms.items()}


class _ChangeOfUnits:
    def __init__(self, written: Equations, units: Units) -> None:
        self.written, self.units = written, units
        self.factors: dict[str, float] = {ORIGIN + name: value for name, value in units.origins.items()}
        self.origins = {name: make("param", ref=ORIGIN + name) for name in units.origins}

    def of_variable(self, name: str, node: Node, factor: float = 1.0) -> Node:
        return self._converted(node, factor / self.units.size(name))

    def equations(self) -> Equations:
        written, units, of_variable = self.written, self.units, self.of_variable
        return replace(
            written,
            rates={name: of_variable(name, rate, units.time) for name, rate in written.rates.items()},
            kicks={
                source: {name: of_variable(name, jump) for name, jump in kick.items()}
                for source, kick in written.kicks.items()
            },
            noise_terms={},
            initial={
                name: of_variable(name, minus(node, self.origins.get(name, ZERO)))
                for name, node in written.initial.items()
            },
            tracks={name: self._converted(track) for name, track in written.tracks.items()},
            saved_terms={name: self._converted(term) for name, term in written.saved_terms.items()},
            stop_when=written.stop_when and self._converted(written.stop_when),
            kernel_terms={name: self._kernel(name, terms) for name, terms in written.kernel_terms.items()},
            profiles={name: self._converted(profile) for name, profile in written.profiles.items()},
        )

    def _kernel(self, name: str, terms: KernelTerms) -> KernelTerms:
        volume = self.units.length ** len(terms.along)
        return replace(
            terms,
            weight=self._converted(terms.weight, volume / self.units.size(name)),
            delay=self._converted(terms.delay, self.units.rate),
        )

    def _converted(self, root: Node, factor: float = 1.0) -> Node:
        return self._times(factor, rewrite(shifted(root, self.origins), self._in_written_units))

    def _in_written_units(self, node: Node) -> Node:
        """What has the node's old value, given that its arguments have theirs."""
        units = self.units
        if node.op == "var":
            return self._times(units.size(node.ref), node)
        if node.op == "axis" or node.op in POSITIONS:
            return self._times(units.length, node)
        if node.op in ("time", "onset"):
            return self._times(units.time, node)
        if node.op == "per_pulse":
            return make(node.op, ref=node.ref._replace(expression=self._converted(node.ref.expression)))
        if node.op == "at" or node.operator is CrossSection:
            return self._with_constants_times(units.wavenumber, node)
        if node.operator in (Delay, VaryingDelay):
            return self._with_constants_times(units.rate, node)
        if node.operator is Convolution:
            return self._times(units.size(node.ref), node)
        if node.operator is Integral:
            return self._times(units.length ** len(node.ref), node)
        if node.operator:
            factor, operand = units.wavenumber**node.operator.derivative_order, node.args[0]
            if (position := without_unit_factors(operand)).op == "axis":
                # An operator may treat the bare position apart, as on the faces of a flux.
                factor, node = factor * units.length, with_args(node, [position, *node.args[1:]])
            return self._times(factor, node)
        return node

    def _with_constants_times(self, factor: float, node: Node) -> Node:
        operand, *constants = node.args
        return with_args(node, [operand, *(self._times(factor, one) for one in constants)])

    def _times(self, factor: float, node: Node) -> Node:
        if factor == 1 or node is ZERO:
            return node
        name = f"{UNIT_FACTOR}{factor!r}"
        self.factors[name] = factor
        return make("*", make("param", ref=name), node)
