"""A model's state as one vector, its rate of change, and the linearisation about it."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from nfsim.model import Evaluator, Model, Node
from nfsim.model.nodes import ONE, ZERO
from nfsim.model.operators import Action, LinearOperator
from nfsim.theory.autonomous import autonomous, leaves, partial, refusal, steps_in_space
from nfsim.theory.frozen_delays import frozen

#: The relative error that Newton's method may leave in a steady state.
_STATE_ERROR = 1e-10
#: The operators' actions are kept for 0 and so many other rates. Each may hold a large matrix.
_KEPT_ACTIONS = 4

#: A sum of changes: the number of each, and its factor (None for 1).
_Terms = list[tuple[int, Any]]


class StateLayout:
    """Where each variable lies in the vector. Fields have a dimension for every axis, to broadcast."""

    def __init__(self, model: Model) -> None:
        self.grid = model.grid
        self.shapes = {name: model.grid.broadcast_shape(axes) for name, axes in model.variables.items()}
        self.places = model.grid.spans(model.variables)
        self.parts = [(place, self.shapes[name]) for name, place in self.places.items()]
        self.size = sum(map(model.grid.size, model.variables.values()))

    def unpack(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        """Each variable's field, as a view. Leading axes of `vector` stack several states."""
        stack = vector.shape[:-1]
        return {
            name: vector[..., place].reshape(stack + self.shapes[name]) for name, place in self.places.items()
        }

    def pack(self, fields: Mapping[str, Any], stack: tuple[int, ...] = ()) -> np.ndarray:
        """The inverse of `unpack`. A field may be anything that broadcasts to its variable's shape."""
        vector = np.empty((*stack, self.size), np.result_type(float, *fields.values()))
        for name, target in self.unpack(vector).items():
            target[...] = fields[name]
        return vector


def check_smooth(model: Model) -> None:
    """Refuse a model with a step of a field."""
    if steps := steps_in_space(model):
        cause = (
            "is a step in space, with no derivative; on one axis its bumps and fronts are waves (--of waves, "
            "--speed), and so are spots on a sheet (--radius). Otherwise write a steep sigmoid(z) in place "
            "of H(z), or where(z > 0, ..., 0) if the rate is continuous there"
        )
        raise refusal(model, autonomous(model).rates, steps[0], cause)


class Linearisation:
    """The equations at a state that has always been what it is, and their derivative there.

    A perturbation q exp(s t) of the state changes its rate of change by A(s) q exp(s t). `given` may hold the
    values of terms that do not depend on the state, to save finding them again.
    """

    def __init__(
        self, model: Model, layout: StateLayout, vector: np.ndarray, given: Mapping[Node, Any] | None = None
    ) -> None:
        self.model, self.layout, self.vector = model, layout, vector
        self.rates = autonomous(model).rates
        self._fields = layout.unpack(vector)
        known = {model.variable(name): field for name, field in self._fields.items()}
        self._evaluator = Evaluator(model, known={**(given or {}), **known})
        self._actions: dict[complex, dict[Node, Action]] = {}
        for operator, act in self.actions(0.0).items():
            self._evaluator.known[operator] = act(np.asarray(self.value(operator.args[0])))

    def value(self, node: Node) -> Any:
        return self._evaluator(node)

    def tracks(self) -> dict[str, float]:
        """The tracks of a steady state, without what is only the state's own error.

        A track that this error could change entirely is 0. If a far larger error would change it no more, as
        with the direction of a vector that is 0, it has no value.
        """
        values = self._evaluate_tracks()
        if not values:
            return values
        nudged = self._nudged_tracks(_STATE_ERROR)
        changes = {name: abs(abs(nudged[name]) - abs(value)) for name, value in values.items()}
        doubtful = [name for name, value in values.items() if 0 < 1e-3 * abs(value) < changes[name]]
        pushed = self._nudged_tracks(1e3 * _STATE_ERROR) if doubtful else {}
        for name in doubtful:
            if abs(abs(pushed[name]) - abs(values[name])) < 5 * changes[name]:
                values[name] = np.nan
            elif abs(values[name]) < changes[name]:
                values[name] = 0.0
        return values

    def _nudged_tracks(self, share: float) -> dict[str, float]:
        """The tracks after each variable is changed at random, by about this share of its size."""
        sizes = self.layout.pack({name: np.abs(z).max() for name, z in self._fields.items()})
        nudge = share * sizes * np.random.default_rng(0).normal(1, 1, self.layout.size)
        return Linearisation(self.model, self.layout, self.vector + nudge)._evaluate_tracks()

    def _evaluate_tracks(self) -> dict[str, float]:
        state = {
            name: z.reshape(self.model.grid.shape(self.model.variables[name]))
            for name, z in self._fields.items()
        }
        evaluator = Evaluator(self.model, state=state, known=dict(self._evaluator.known))
        return {
            name: float(np.ravel(evaluator(node))[0]) for name, node in autonomous(self.model).tracks.items()
        }

    @cached_property
    def residual(self) -> np.ndarray:
        """The state's rate of change."""
        return self.layout.pack({name: self.value(rate) for name, rate in self.rates.items()})

    def operator(self, node: Node) -> LinearOperator:
        """The node's operator, as it acts on a perturbation of this state."""
        return self.model.operator(frozen(node, self.value))

    def actions(self, s: complex) -> dict[Node, Action]:
        """What each linear operator does to a field that grows as exp(s t), inner operators first."""
        if s not in self._actions:
            if len(self._actions) > _KEPT_ACTIONS:
                del self._actions[next(rate for rate in self._actions if rate)]
            operators = autonomous(self.model).operators
            # At s = 0 no delay matters. Out of its range one stays as it is, to show any asymmetry.
            acting = {node: frozen(node, self.value, within_range=False) if s else node for node in operators}
            self._actions[s] = {node: self.model.operator(one).action(s) for node, one in acting.items()}
        return self._actions[s]

    @cached_property
    def slopes(self) -> dict[Node, list[tuple[Node, Any]]]:
        """For each rate and each operator's argument, its leaves and its derivatives by them (None for 1)."""
        roots = [*self.rates.values(), *(operator.args[0] for operator in autonomous(self.model).operators)]
        found = {}
        for root in roots:
            pairs = [(leaf, partial(root, (leaf,))) for leaf in leaves(root)]
            found[root] = [(leaf, None if d is ONE else self.value(d)) for leaf, d in pairs if d is not ZERO]
        return found

    def chain_rule(self, root: Node, change_in: Callable[[Node], np.ndarray]) -> Any:
        """The change in `root`, given the change in each of its leaves."""
        total = None
        for leaf, slope in self.slopes[root]:
            term = change_in(leaf) if slope is None else slope * change_in(leaf)
            total = term if total is None else total + term
        return np.zeros((1,) * len(self.layout.grid)) if total is None else total

    def apply(self, vector: np.ndarray, s: complex = 0.0) -> np.ndarray:
        """A(s) times each of a stack of vectors."""
        stack, (arguments, rates) = vector.shape[:-1], self._terms
        changes = [vector[..., place].reshape(stack + shape) for place, shape in self.layout.parts]
        for act, terms in zip(self.actions(s).values(), arguments, strict=True):
            changes.append(act(self._sum(terms, changes)))
        fields = [self._sum(terms, changes) for terms in rates]
        if len(fields) == 1 and fields[0].shape == changes[0].shape and len(rates[0]) > 1:
            return fields[0].reshape(vector.shape)  # A sum is a new array, which needs no copy.
        return self.layout.pack(dict(zip(self.rates, fields, strict=True)), stack)

    @cached_property
    def _terms(self) -> tuple[list[_Terms], list[_Terms]]:
        """`slopes` of the operators' arguments, and of the rates. Variables are numbered before operators."""
        operators = autonomous(self.model).operators
        numbers = {node: i for i, node in enumerate([*map(self.model.variable, self._fields), *operators])}

        def terms(root: Node) -> _Terms:
            return [(numbers[leaf], slope) for leaf, slope in self.slopes[root]]

        return [terms(node.args[0]) for node in operators], [terms(rate) for rate in self.rates.values()]

    def _sum(self, terms: _Terms, changes: list[np.ndarray]) -> np.ndarray:
        total = None
        for number, slope in terms:
            term = changes[number] if slope is None else slope * changes[number]
            total = term if total is None else total + term
        return np.zeros((1,) * len(self.layout.grid)) if total is None else total

    @cached_property
    def fastest_rate(self) -> float:
        """A rough size of A(0)'s largest eigenvalue, by a few steps of the power method."""
        vector, size = np.random.default_rng(0).normal(size=self.layout.size), 1.0
        for _ in range(6):
            vector = self.apply(vector / np.linalg.norm(vector))
            size = float(np.linalg.norm(vector))
            if not size:
                break
        return size or 1.0
