"""A model's impulse or flash, as a disturbance of one of its waves."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nfsim.model import Model, Node, derivative, make, show, walk
from nfsim.model.nodes import ZERO, plus, times
from nfsim.model.operators import Delay
from nfsim.model.pointwise import FUNCTIONS, Values
from nfsim.theory.step_waves.adjoint import Adjoint, Piecewise
from nfsim.theory.step_waves.panels import integrate, resolve
from nfsim.theory.step_waves.stimulus import covering
from nfsim.theory.step_waves.terms import OutsideClass, without_inputs

_LOCAL = frozenset({*FUNCTIONS, "number", "param", "axis", "time", "onset", "data", "var"})


@dataclass(frozen=True, eq=False)
class Response:
    """The first right edge of the wave is at 0 at the first of `onsets`."""

    model: Model
    name: str
    onsets: np.ndarray
    adjoint: Adjoint

    def _linear_part(self, root: Node) -> Node:
        """What a flash adds to an expression, to first order, with the steps held fixed."""
        leaves = [node for node in walk(root) if node.op == "input" and node.ref == self.name]
        for node in walk(root):
            if node.operator and set(leaves) & set(walk(node, lambda n: n.op != "H")):
                self._refuse(node)
        part = ZERO
        for leaf in leaves:
            part = plus(part, times(derivative(root, leaf), self.model.profiles[self.name]))
        return self._local(part)

    def _local(self, node: Node) -> Node:
        # An input that scales this one stays, unless it too comes in pulses, or is noise.
        dropped = [
            name
            for name, source in self.model.inputs.items()
            if source.kind != "steady"
            or source.profile is None
            or not source.profile.ops <= _LOCAL | {"input"}
        ]
        node = without_inputs(node, dropped)
        if not node.ops <= _LOCAL:
            self._refuse(node)
        return node

    def _refuse(self, node: Node) -> None:
        cause = f"the input {self.name} must act on the spot and at once, unlike in {show(node, 70)}"
        raise OutsideClass(cause, self.model.spec.place(f"inputs.{self.name}"))

    @cached_property
    def jumps(self) -> dict[int, Node]:
        """By variable: its jump under an impulse, or what a flash adds to its rate."""
        model = self.model
        if model.inputs[self.name].kind == "impulse":
            parts = {name: self._local(jump) for name, jump in model.kicks.get(self.name, {}).items()}
        else:
            parts = {name: self._linear_part(rate) for name, rate in model.rates.items()}
        return {list(model.variables).index(name): part for name, part in parts.items() if part is not ZERO}

    @cached_property
    def direct(self) -> dict[int, Node]:
        """By step: what a flash adds to its argument, as in the activity form."""
        found = {}
        for step, ways in enumerate(self.adjoint.evans.system.written):
            parts = {self._linear_part(way) for way in ways}
            if parts != {ZERO}:
                if len(parts) > 1 or any(arg.operator is Delay for way in ways for arg in walk(way)):
                    self._refuse(make("H", ways[0]))
                found[step] = parts.pop()
        return found

    @cached_property
    def _read(self) -> list[str]:
        return [node.ref for node in walk(self.jumps.values()) if node.op == "var"]

    @cached_property
    def table(self) -> Piecewise:
        return self.adjoint.tabulate(
            list(self.jumps), [list(self.model.variables).index(v) for v in self._read]
        )

    def _value(
        self, node: Node, y: np.ndarray, t: np.ndarray, onset: np.ndarray, state: Mapping[str, Values]
    ) -> np.ndarray:
        axis = self.model.grid.axes[0]
        x = y + self.adjoint.evans.wave.speed * (t - self.onsets[0])
        known = {
            "axis": axis.lo + (x - axis.lo) % axis.length if axis.periodic else x,
            "time": t,
            "onset": onset,
        }

        def leaf(node: Node) -> Values:
            return state[node.ref] if node.op == "var" else known[node.op]

        return np.broadcast_to(self.model.compute(node, leaf), x.shape)

    def _features(self, t: float, onset: float) -> np.ndarray:
        """Places between which the input is smooth, so that no narrow part of it is overlooked."""
        system, wave = self.adjoint.evans.system, self.adjoint.evans.wave
        moved, state = wave.speed * (t - self.onsets[0]), dict.fromkeys(self._read, 0.37)

        def jumps(x: np.ndarray) -> np.ndarray:
            return np.array(
                [self._value(j, x - moved, np.array(t), np.array(onset), state) for j in self.jumps.values()]
            )

        return resolve(jumps, covering(system), 1e-12)

    def _shift_at(self, t: np.ndarray, onset: float, features: np.ndarray) -> np.ndarray:
        """The shift by the jumps at each of these times; for a flash, its rate."""
        evans, total = self.adjoint.evans, np.zeros(t.size)
        wave, system = evans.wave, evans.system
        edges, when = wave.edges, t[:, None]
        for step, node in self.direct.items():
            weights = self.adjoint.edge_weights * (wave.shape.owners == step)
            total += self._value(node, edges, when, np.array(onset), {}) @ weights
        if not self.jumps:
            return total
        outputs = system.steps + np.array([system.variables.index(name) for name in self._read], int)
        state = dict(zip(self._read, evans.profile.field(np.array(0), outputs[:, None], edges), strict=True))
        for variable, node in self.jumps.items():
            total += (
                self._value(node, edges, when, np.array(onset), state)
                @ self.adjoint.point_masses[:, variable]
            )

        def integrand(row: np.ndarray, y: np.ndarray) -> np.ndarray:
            values = self.table(y)
            state = dict(zip(self._read, values[len(self.jumps) :], strict=True))
            kicks = [self._value(node, y, when[row], np.array(onset), state) for node in self.jumps.values()]
            return (values[: len(kicks)] * kicks).sum(axis=0)

        fixed = self.table.bounds
        moving = features - wave.speed * (when - self.onsets[0])
        moving = (
            fixed[0] + (moving - fixed[0]) % system.period
            if system.period
            else moving.clip(fixed[0], fixed[-1])
        )
        return total + integrate(
            integrand, np.sort(np.column_stack([np.tile(fixed, (t.size, 1)), moving])), 1e-11
        )

    def _shift_by(self, onset: float) -> float:
        pulses = self.model.inputs[self.name].pulses
        assert pulses is not None
        flash = self.model.inputs[self.name].kind == "flash"
        gliding = flash and any("time" in node.ops for node in self.jumps.values())
        times = onset + np.linspace(0, pulses.duration, 9 if gliding else 1)
        features = np.unique(np.concatenate([self._features(t, onset) if self.jumps else [] for t in times]))
        if not flash:
            return float(self._shift_at(np.array([onset]), onset, features)[0])
        # A narrow input is seen for sure only where its features pass an edge.
        wave, end = self.adjoint.evans.wave, onset + pulses.duration
        meetings = self.onsets[0] + (features[:, None] - wave.edges).ravel() / (wave.speed or np.inf)
        bounds = np.union1d(
            np.linspace(onset, end, 3), meetings.clip(onset, end) if features.size < 12 else []
        )

        def rate(_: np.ndarray, t: np.ndarray) -> np.ndarray:
            return np.array([self._shift_at(row, onset, features) for row in t])

        return float(integrate(rate, bounds[None], 1e-9)[0]) if pulses.duration else 0.0

    @cached_property
    def shift(self) -> float:
        """The sum over the pulses of the integral of adjoint times jump, over a flash's duration too."""
        return sum(self._shift_by(float(onset)) for onset in self.onsets)
