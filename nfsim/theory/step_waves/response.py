"""The lasting shift of a wave under one of the model's own inputs, an impulse or a flash, to first order.

An impulse that makes a variable jump by k(y) shifts the wave by ∫ adjoint(y) k(y) dy. A flash is a run of
impulses, so that integral is taken over its duration too. y = x - c (t - first onset) is the wave's frame.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NoReturn

import numpy as np

from nfsim.model import Model, Node, derivative, make, show, walk
from nfsim.model.nodes import ZERO, plus, times
from nfsim.model.operators import Delay
from nfsim.model.pointwise import FUNCTIONS, Values
from nfsim.numerics.adaptive_panels import ChebyshevInterpolant, integrate, smooth_bounds
from nfsim.theory.step_waves.adjoint import ADJOINT_TOLERANCE, Adjoint
from nfsim.theory.step_waves.stimulus import sampling_bounds
from nfsim.theory.step_waves.system import StepSystem
from nfsim.theory.step_waves.terms import OutsideClass, without_inputs
from nfsim.theory.step_waves.wave import Wave

#: What an expression that acts in place and at once is made of.
_LOCAL = frozenset({*FUNCTIONS, "number", "param", "axis", "time", "onset", "per_pulse", "data", "var"})
#: Of the integral over a flash's duration. It must lie well above the error of the integrals over y.
_TIME_TOLERANCE = 1e-9
#: To find where the input is smooth, the variables that multiply it are given this arbitrary value.
_ANY_STATE = 0.37


@dataclass(frozen=True, eq=False)
class Response:
    """To the pulses of the input `name`. The wave's first right edge is at 0 at the first of `onsets`."""

    model: Model
    name: str
    onsets: np.ndarray
    adjoint: Adjoint

    @property
    def _system(self) -> StepSystem:
        return self.adjoint.linearised.system

    @property
    def _wave(self) -> Wave:
        return self.adjoint.linearised.wave

    # Where the input enters the equations.

    @cached_property
    def jumps(self) -> dict[int, Node]:
        """By the index of a variable: its jump under an impulse, or what a flash adds to its rate."""
        model = self.model
        if model.inputs[self.name].kind == "impulse":
            parts = {name: self._local(jump) for name, jump in model.kicks.get(self.name, {}).items()}
        else:
            parts = {name: self._added_by_flash(rate) for name, rate in model.rates.items()}
        return {self._system.variables.index(name): part for name, part in parts.items() if part is not ZERO}

    @cached_property
    def added_to_steps(self) -> dict[int, Node]:
        """By step: what a flash adds to its argument, as in the activity form."""
        found = {}
        for step, arguments in enumerate(self._system.written_arguments):
            parts = {self._added_by_flash(argument) for argument in arguments}
            if parts == {ZERO}:
                continue
            if len(parts) > 1 or any(node.operator is Delay for node in walk(arguments)):
                self._refuse(make("H", arguments[0]))
            found[step] = parts.pop()
        return found

    def _added_by_flash(self, root: Node) -> Node:
        """What the flash adds to an expression, to first order, with the steps held fixed."""
        uses = [node for node in walk(root) if node.op == "input" and node.ref == self.name]
        for node in walk(root):
            if node.operator and set(uses) & set(walk(node, lambda inner: inner.op != "H")):
                self._refuse(node)
        part = ZERO
        for use in uses:
            part = plus(part, times(derivative(root, use), self.model.profiles[self.name]))
        return self._local(part)

    def _local(self, node: Node) -> Node:
        """The expression with its inputs written out. It is refused unless it acts in place and at once."""
        # An input that scales this one stays, unless it too comes in pulses, or is noise.
        kept = [
            name
            for name, source in self.model.inputs.items()
            if source.kind == "steady" and self.model.profiles[name].ops <= _LOCAL | {"input"}
        ]
        node = without_inputs(node, self.model.inputs.keys() - kept)
        if not node.ops <= _LOCAL:
            self._refuse(node)
        return node

    def _refuse(self, node: Node) -> NoReturn:
        cause = f"the input {self.name} must act on the spot and at once, unlike in {show(node, 70)}"
        raise OutsideClass(cause, self.model.spec.place(f"inputs.{self.name}"))

    # The integrals.

    @cached_property
    def shift(self) -> float:
        """The sum of the shifts by all the pulses."""
        is_flash = self.model.inputs[self.name].kind == "flash"
        shift_by = self._shift_by_flash if is_flash else self._shift_by_impulse
        return sum(shift_by(float(onset)) for onset in self.onsets)

    def _shift_by_impulse(self, onset: float) -> float:
        t = np.array([onset])
        return float(self._shifts_at(t, onset, self._input_bounds(t, onset))[0])

    def _shift_by_flash(self, onset: float) -> float:
        pulses = self.model.inputs[self.name].pulses
        assert pulses is not None
        wave, end = self._wave, onset + pulses.duration
        changes_while_on = any("time" in node.ops for node in self.jumps.values())
        sample_times = onset + np.linspace(0, pulses.duration, 9 if changes_while_on else 1)
        input_bounds = self._input_bounds(sample_times, onset)
        if not pulses.duration:
            return 0.0
        time_bounds = np.linspace(onset, end, 3)
        if wave.speed and input_bounds.size < 12:
            # A narrow input is seen for sure only if a panel ends where an edge passes it.
            passing_times = self.onsets[0] + (input_bounds[:, None] - wave.edges) / wave.speed
            time_bounds = np.union1d(time_bounds, passing_times.clip(onset, end))

        def rate_of_shift(_: np.ndarray, t: np.ndarray) -> np.ndarray:
            return np.array([self._shifts_at(panel, onset, input_bounds) for panel in t])

        return float(integrate(rate_of_shift, time_bounds[None], _TIME_TOLERANCE)[0])

    def _shifts_at(self, t: np.ndarray, onset: float, input_bounds: np.ndarray) -> np.ndarray:
        """The shift by an impulse at each of these times; for a flash, the rate of the shift."""
        adjoint, wave, total = self.adjoint, self._wave, np.zeros(t.size)
        for step, node in self.added_to_steps.items():
            weights = np.where(wave.shape.edge_steps == step, adjoint.edge_weights, 0)
            total += self._value(node, wave.edges, t[:, None], onset, {}) @ weights
        if not self.jumps:
            return total
        for variable, node in self.jumps.items():
            at_edges = self._value(node, wave.edges, t[:, None], onset, self._state_at_edges)
            total += at_edges @ adjoint.point_masses[:, variable]

        def integrand(row: np.ndarray, y: np.ndarray) -> np.ndarray:
            adjoints, profiles = np.split(self._interpolant(y), [len(self.jumps)])
            state = dict(zip(self._variables_read, profiles, strict=True))
            kicks = [self._value(node, y, t[row, None], onset, state) for node in self.jumps.values()]
            return (adjoints * kicks).sum(axis=0)

        return total + integrate(integrand, self._joint_bounds(t, input_bounds), ADJOINT_TOLERANCE)

    def _joint_bounds(self, t: np.ndarray, input_bounds: np.ndarray) -> np.ndarray:
        """A row for each time, of places y between which both the adjoint and the input are smooth."""
        fixed, period = self._interpolant.bounds, self._system.period
        moving = input_bounds - self._travelled(t[:, None])
        moving = fixed[0] + (moving - fixed[0]) % period if period else moving.clip(fixed[0], fixed[-1])
        return np.sort(np.column_stack([np.tile(fixed, (t.size, 1)), moving]))

    def _input_bounds(self, sample_times: np.ndarray, onset: float) -> np.ndarray:
        """Places x between which the input is smooth at these times, so that no narrow part is overlooked."""
        if not self.jumps:
            return np.zeros(0)
        state = dict.fromkeys(self._variables_read, _ANY_STATE)

        def kicks(t: np.ndarray, x: np.ndarray) -> np.ndarray:
            y = x - self._travelled(t)
            return np.array([self._value(node, y, t, onset, state) for node in self.jumps.values()])

        first_bounds = sampling_bounds(self._system.axis)
        bounds = [smooth_bounds(partial(kicks, t), first_bounds, 1e-12) for t in sample_times]
        return np.unique(np.concatenate(bounds))

    # The values that they need.

    @cached_property
    def _variables_read(self) -> list[str]:
        """Those on which the jumps depend."""
        return [node.ref for node in walk(self.jumps.values()) if node.op == "var"]

    @property
    def _indices_read(self) -> list[int]:
        return [self._system.variables.index(name) for name in self._variables_read]

    @cached_property
    def _interpolant(self) -> ChebyshevInterpolant:
        return self.adjoint.interpolant(list(self.jumps), self._indices_read)

    @cached_property
    def _state_at_edges(self) -> dict[str, np.ndarray]:
        outputs = self._system.steps + np.array(self._indices_read, int)
        values = self.adjoint.linearised.profile.field(np.array(0), outputs[:, None], self._wave.edges)
        return dict(zip(self._variables_read, values, strict=True))

    def _travelled(self, t: np.ndarray) -> np.ndarray:
        return self._wave.speed * (t - self.onsets[0])

    def _value(
        self, node: Node, y: np.ndarray, t: np.ndarray, onset: float, state: Mapping[str, Values]
    ) -> np.ndarray:
        """A local expression at the places y of the wave's frame, given the variables there."""
        x = y + self._travelled(t)
        known = {"axis": self._system.wrapped(x), "time": t, "onset": onset}

        def leaf(node: Node) -> Values:
            if node.op == "per_pulse":
                return self.model.clock(node, onset)
            return state[node.ref] if node.op == "var" else known[node.op]

        return np.broadcast_to(self.model.compute(node, leaf), x.shape)
