"""The model's expressions on a travelling wave, and the transposes of its linear operators.

On a field that moves at the speed c, a delay is a shift. So a kernel with the weight w and the delay d gives

    (K f)(y) = ∫ w(z) f(y - z + c d(z)) dz,    with the transpose    (K* a)(y) = ∫ w(z) a(y + z - c d(z)) dz.

An input that passes through K before it meets the adjoint a is weighed by K* a, at the time when it is sent.
"""

from collections.abc import Callable, Iterator
from typing import NoReturn

import numpy as np

from nfsim.errors import SpecError
from nfsim.model import Kernel, Model, Node, number, show, walk
from nfsim.model.formula import Formula
from nfsim.model.operators import Convolution, Delay, Gradient, Integral, Laplacian, Mean
from nfsim.model.pointwise import Values
from nfsim.numerics.panel_cutting import cut_at_breakpoints, monotonic_panels
from nfsim.numerics.piecewise_exponential import Breakpoints
from nfsim.numerics.quadrature import gauss
from nfsim.theory.phase.curves import GAUSS_ORDER, Functional, PanelCurve, joint_bounds
from nfsim.theory.phase.wave import PhaseWave
from nfsim.theory.step_waves.connection import Accuracy, Connection, OverValues, shared_connection
from nfsim.theory.step_waves.terms import WHOLE_RING
from nfsim.theory.step_waves.wave import shortest

#: The rule for a kernel's `over` variables.
_OVER_ACCURACY = Accuracy(order=12, over_panels=2)
#: Larger arrays of nodes leave the cache.
_PLACES_AT_ONCE = 100
#: A field jumps if it changes by this share of its size across this many kernel lengths.
_JUMP_HEIGHT = 1e-3
_JUMP_WIDTH = 1e-8


class NoReduction(SpecError):
    """An input enters the equations in a way that the phase reduction cannot treat."""


class OnWave:
    """Gives expressions of the state their values on the wave, and carries functionals back through them."""

    def __init__(self, model: Model, wave: PhaseWave) -> None:
        self.model, self.wave = model, wave
        self._curves: dict[Node, PanelCurve] = {}

    def refuse(self, node: Node, why: str) -> NoReturn:
        raise NoReduction(f"the term {show(node, 70)} {why}", self.model.spec.place("equations"))

    def _interpolated(self, f: Callable[[np.ndarray], np.ndarray], *more_bounds: np.ndarray) -> PanelCurve:
        wave = self.wave
        all_bounds = [wave.bounds, *more_bounds]
        lo, hi = wave.bounds[[0, -1]]
        if not wave.period:
            lo, hi = np.concatenate(all_bounds).min(), np.concatenate(all_bounds).max()
        return PanelCurve.of(
            f, joint_bounds(all_bounds, lo, hi, wave.period), wave.period, wave.kernel_length
        )

    # Values.

    def curve(self, node: Node) -> PanelCurve:
        """The value of an expression that depends on neither place nor time, but through the state."""
        if node not in self._curves:
            if node.op == "var":
                self._curves[node] = self.wave.profile(node.ref)
            else:
                self._curves[node] = self._applied(node) if node.operator else self._pointwise(node)
        return self._curves[node]

    def _pointwise(self, node: Node) -> PanelCurve:
        inner = [one for one in walk(node, lambda one: not one.operator) if one.operator]
        lo, hi = self.wave.bounds[[0, -1]]

        def values(y: np.ndarray) -> np.ndarray:
            def leaf(one: Node) -> Values:
                # Not the interpolant, whose rounding would give a tail of either sign to a root or a step.
                return (
                    self.wave.profile_at(one.ref, y.clip(lo, hi)) if one.op == "var" else self.curve(one)(y)
                )

            return np.asarray(self.model.compute(node, leaf))

        return self._interpolated(values, *(self.curve(one).bounds for one in inner))

    def _applied(self, node: Node) -> PanelCurve:
        if own := self.wave.differential_term(self.model, node):
            return self._interpolated(own)
        operand = self.curve(node.args[0])
        if node.operator not in (Gradient, Laplacian):
            return self._convolved(self._connection(node), operand, sign=-1)
        for _ in range(node.operator.derivative_order):
            if self.jumps_at(operand, operand.bounds).any():
                self.refuse(node, "is the derivative of a field that jumps")
            operand = operand.derivative()
        return operand

    def jumps_at(self, curve: PanelCurve, places: np.ndarray) -> np.ndarray:
        """Whether the curve jumps at each of these places."""
        epsilon = _JUMP_WIDTH * self.wave.kernel_length
        change = np.abs(curve(places + epsilon) - curve(places - epsilon))
        return change > _JUMP_HEIGHT * np.abs(curve.samples[1]).max()

    def _connection(self, node: Node) -> Connection:
        model, axis = self.model, self.wave.axis
        if node.operator is Delay:
            return shared_connection(None, model.constant(node.args[1]))
        if node.operator is Convolution:
            return shared_connection(model.kernels[node.ref], 0.0)
        if node.operator not in (Integral, Mean):
            self.refuse(node, "is an operator that the phase reduction cannot carry an input through")
        if not axis.periodic:
            self.refuse(node, "depends on where the line is cut off")
        weight = 1 / axis.length if node.operator is Mean else 1.0
        return shared_connection(
            Kernel(WHOLE_RING, (axis,), Formula(number(weight)), Formula(number(0))), 0.0
        )

    def _over_nodes(self, connection: Connection) -> Iterator[tuple[OverValues, float]]:
        """The values of the kernel's `over` variables at each node of their rule, with its share."""
        over, shares = connection.over_rule(np.array([self.wave.speed]), np.zeros((1, 0)), _OVER_ACCURACY)
        for index in np.flatnonzero(shares[0]):
            yield {name: values[0, index] for name, values in over.items()}, float(shares[0, index])

    def _convolved(self, connection: Connection, curve: PanelCurve, sign: int) -> PanelCurve:
        """The mean over `over` of ∫ w(z) curve(y + sign (z - c d(z))) dz."""
        nodes = list(self._over_nodes(connection))

        def values(y: np.ndarray) -> np.ndarray:
            batches = np.array_split(y.ravel(), 1 + y.size // _PLACES_AT_ONCE)
            parts = [
                sum(share * self._integrals(connection, over, curve, sign, batch) for over, share in nodes)
                for batch in batches
            ]
            return np.concatenate(parts).reshape(y.shape)

        # The result is roughest where the curve's own jumps arrive through the kernel's centre.
        arrivals = np.append(self.wave.edges, curve.bounds[[0, -1]])
        lags = np.array(connection.delay_range)[:, None]
        reach = curve.bounds[[0, -1]] - sign * connection.bounds[[0, -1]][::-sign]
        return self._interpolated(values, (arrivals + sign * self.wave.speed * lags).ravel(), reach)

    def _integrals(
        self, connection: Connection, over: OverValues, curve: PanelCurve, sign: int, y: np.ndarray
    ) -> np.ndarray:
        def source(integral: np.ndarray, z: np.ndarray) -> np.ndarray:
            return y[integral] + sign * (z - self.wave.speed * connection.delay(z, over))

        if not connection.spatial:
            z = np.zeros(y.size)
            return connection.weight(z, over) * curve(source(np.arange(y.size), z))
        bounds, linear, period = connection.panel_bounds, connection.has_linear_delay, curve.period
        integral = np.repeat(np.arange(y.size), bounds.size - 1)
        panels = monotonic_panels(
            integral, np.tile(bounds[:-1], y.size), np.tile(bounds[1:], y.size), source, linear
        )
        cuts = Breakpoints(np.sort(curve.bounds[:-1] % period if period else curve.bounds)[None], period)
        panels, _ = cut_at_breakpoints(panels, cuts, np.zeros(y.size, int), None if linear else source)
        unit_nodes, unit_weights = gauss(GAUSS_ORDER)
        z = panels.x0[:, None] + (panels.x1 - panels.x0)[:, None] * unit_nodes
        products = connection.weight(z, over) * curve.on_panels(source(panels.integral[:, None], z))
        return np.bincount(panels.integral, products @ unit_weights * np.abs(panels.x1 - panels.x0), y.size)

    # Functionals.

    def multiplied(self, functional: Functional, factor: Node) -> Functional:
        """g -> functional(factor g), for an expression that `curve` takes."""
        curve, density = self.curve(factor), functional.density
        self.check_continuous(factor, functional)
        if (first := density) is not None:
            density = self._interpolated(lambda y: first(y) * curve(y), first.bounds, curve.bounds)
        return Functional.of(density, functional.places, functional.masses * curve(functional.places))

    def check_continuous(self, node: Node, functional: Functional) -> None:
        if self.jumps_at(self.curve(node), functional.places).any():
            self.refuse(node, "jumps at the wave's edge, which is just where the input is felt")

    def transposed(self, functional: Functional, node: Node) -> Functional:
        """g -> functional(K g), where K is the node's operator."""
        connection, speed = self._connection(node), self.wave.speed
        carried = functional.density and self._convolved(connection, functional.density, sign=1)
        if not functional.places.size:
            return Functional(carried)
        nodes = list(self._over_nodes(connection))
        if speed and any(np.ptp(connection.delay(connection.bounds, over)) for over, _ in nodes):
            self.refuse(node, "brings the input to a step with a delay that varies with distance")
        # For each node of `over`, the places from which the edges receive at z = 0.
        centres = [functional.places + speed * connection.delay(np.zeros(1), over) for over, _ in nodes]
        if not connection.spatial:
            masses = [
                share * connection.weight(np.zeros(1), over) * functional.masses for over, share in nodes
            ]
            return Functional.of(carried, np.concatenate(centres), np.concatenate(masses))

        def density(y: np.ndarray) -> np.ndarray:
            total = carried(y) if carried else np.zeros(y.shape)
            for (over, share), centre in zip(nodes, centres, strict=True):
                z = shortest(centre - y[..., None], self.wave.period)
                total = total + share * connection.weight(z, over) @ functional.masses
            return total

        kinks = (np.concatenate(centres)[:, None] - connection.bounds).ravel()
        return Functional(self._interpolated(density, kinks, carried.bounds if carried else kinks))
