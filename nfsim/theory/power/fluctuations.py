"""Small fluctuations about a steady state, and the power spectrum of a track."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from nfsim.errors import SpecError
from nfsim.model import Evaluator, Model, Node, rewrite, show, walk
from nfsim.model.nodes import ZERO
from nfsim.model.rescaling import rescaled_noise
from nfsim.theory.autonomous import autonomous, is_step
from nfsim.theory.kinks import why_no_derivative
from nfsim.theory.patterns.linearisation import Linearisation
from nfsim.theory.power.chain_rule import ChainRule, Fields
from nfsim.theory.power.covariance import Covariance
from nfsim.theory.power.resolvent import ByPlaneWaves, OnGrid, Resolvent
from nfsim.theory.power.transposes import no_derivative

_OF_TIME = frozenset({"time", "gate", "onset", "per_pulse", "impulse"})


def noise_terms(model: Model) -> dict[str, Node]:
    """What noise adds to each variable's rate, in the model's units. It must be stationary."""
    terms = rescaled_noise(model.as_written(), model.units)
    for name, term in terms.items():
        if term.ops & _OF_TIME:
            cause = (
                f"the strength of the noise in {show(term, 60)} changes in time, so there is no one spectrum"
            )
            raise SpecError(cause, model.spec.equations[name.rstrip("'")].right.place)
    # An input that holds noise is no more than its profile here.
    return {v: rewrite(term, lambda n: n.args[0] if n.op == "input" else n) for v, term in terms.items()}


class Fluctuations:
    """The linear response of a steady state to the model's noise.

    `is_uniform` says that plane waves are its modes. `value` replaces the values that terms have at the
    state, as the averages over the fluctuations do in `linearity.py`.
    """

    def __init__(
        self, state: Linearisation, is_uniform: bool, value: Callable[[Node], Any] | None = None
    ) -> None:
        self.state, self.is_uniform = state, is_uniform
        self.model, self.layout, self.rates = state.model, state.layout, state.rates
        self.noise_terms = noise_terms(self.model)
        noises, written = (
            [n for n in walk(self.noise_terms.values()) if n.op == "noise"],
            self.model.as_written(),
        )
        self.covariances = {noise: Covariance(written, noise) for noise in noises}
        self.value = value or self._at_the_state()
        self.by_state, self.by_noise = (ChainRule(self.model, self.value, kind) for kind in ("var", "noise"))
        self.resolvent: Resolvent = (ByPlaneWaves if is_uniform else OnGrid)(self.by_state)

    def _at_the_state(self) -> Evaluator:
        model, grid = self.model, self.model.grid
        fields = self.layout.unpack(self.state.vector)
        state = {name: z.reshape(grid.shape(model.variables[name])) for name, z in fields.items()}
        known = {node: self.state.value(node) for node in autonomous(model).operators}
        known |= {noise: np.zeros(one.shape) for noise, one in self.covariances.items()}
        return Evaluator(model, state=state, known=known)

    def check_track(self, name: str) -> None:
        """Refuses a track whose change is not linear in a small change of the state."""
        track = autonomous(self.model).tracks[name]
        place = self.model.spec.place(f"track.{name}")
        if track.ops & _OF_TIME:
            raise SpecError(f"the track {name} depends on the time itself, so it has no one spectrum", place)
        for node in walk(track):
            if node.axes and "var" in node.ops and is_step(node):
                raise no_derivative(
                    self.model, node, "is a step in space; write a steep sigmoid in its place"
                )
        if reason := why_no_derivative([track], self.value):
            raise SpecError(f"the track {name} has no linear response at the steady state: {reason}", place)

    def sources(self, vector: np.ndarray) -> Fields:
        return {self.model.variable(name): z for name, z in self.layout.unpack(vector).items()}

    def force(self, noises: Fields) -> np.ndarray:
        """B ξ, for a field of each noise."""
        changes = self.by_noise.forward(self.noise_terms.values(), noises, 0.0)
        added = {name: self.by_noise.change(term, changes) for name, term in self.noise_terms.items()}
        return self.layout.pack({name: added.get(name, 0.0) for name in self.rates})

    def readout(self, track: Node, s: complex) -> np.ndarray:
        """c(s): the derivative of a track by the state."""
        totals = self.by_state.backward([(track, np.ones(self.model.grid.broadcast_shape(())))], s)
        return self.layout.pack({name: totals.get(self.model.variable(name), 0.0) for name in self.rates})

    def power(self, track: Node, frequencies: Iterable[float]) -> np.ndarray:
        """S(f), with f and S in the spec's units, as the noise and the track are."""
        is_delayed = any(self.model.is_delayed(node) for node in walk(track))
        readout = None if is_delayed else self.readout(track, 0.0)
        powers = []
        for f in frequencies:
            s = 2j * np.pi * f * self.model.units.time
            right = self.readout(track, s) if readout is None else readout
            weights = self.layout.unpack(self.resolvent.solve(s, right, transposed=True))
            terms = [(term, weights[name]) for name, term in self.noise_terms.items() if term is not ZERO]
            gains = self.by_noise.backward(terms, 0.0)
            powers.append(2 * sum(self.covariances[noise].variance_of(g) for noise, g in gains.items()))
        return np.array(powers, float)
