"""The plain NumPy evaluator: slow and direct. It serves the theory, and is the compiled code's reference."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from nfsim.model import positions
from nfsim.model.interpreter import Interpreter
from nfsim.model.model import Model
from nfsim.model.nodes import NOTHING, Node, is_steady
from nfsim.model.operators import VaryingDelay
from nfsim.model.packing import State
from nfsim.model.pointwise import Values
from nfsim.model.surfaces.step import step_on_grid


class Evaluator(Interpreter):
    """Values at the time `t`, each with a dimension for every axis or with none, so that they broadcast.

    `past` gives the state at earlier times; with none, the state has always been what it is. `known` holds
    values that are given, such as random draws. `shifts` says how far a followed window has moved. Delays
    that are spread over a range are read at no fewer than `lags` times.
    """

    def __init__(
        self,
        model: Model,
        t: float = 0.0,
        state: State = NOTHING,
        past: Callable[[float], State] | None = None,
        known: dict[Node, Values] | None = None,
        shifts: Mapping[str, float] = NOTHING,
        lags: int = 200,
    ) -> None:
        super().__init__(model.params, model.spec.data, known)
        self.model, self.grid = model, model.grid
        self.t, self.state, self.past, self.shifts, self.lags = t, state, past, shifts, lags

    def on(self, root: Node, axes: Iterable[str] | None = None) -> np.ndarray:
        """The value as an array on `axes` alone (default: its own)."""
        names = root.axes if axes is None else frozenset(axes)
        return self._spread(self(root), names).reshape(self.grid.shape(names))

    def needs_arguments(self, node: Node) -> bool:
        return not (node.operator and node.operator.may_delay)

    def function(self, node: Node, args: list[Values]) -> Values:
        if node.op == "H" and node.axes:
            return step_on_grid(args[0], node.args[0], self.grid)
        return super().function(node, args)

    def other(self, node: Node) -> Values:
        if node.operator:
            return self._linear_operator(node)
        if node.op in self._RULES:
            return self._RULES[node.op](self, node)
        return super().other(node)

    def _linear_operator(self, node: Node) -> np.ndarray:
        operator, operand = self.model.operator(node), node.args[0]
        axes = operand.axes.union(axis.name for axis in operator.along)
        never_changed = is_steady(operand) or (self.past is None and not operand.ops & {"time", "gate"})
        if never_changed or not operator.may_delay:
            return operator.apply_in_window(self._spread(self(operand), axes), self.shifts)
        if node.operator is VaryingDelay:
            delay = float(np.ravel(self(node.args[1]))[0])
            return self._spread(self.earlier(delay)(operand) if np.isfinite(delay) else np.nan, axes)
        return operator.on_history(lambda delay: self._spread(self.earlier(delay)(operand), axes), self.lags)

    def earlier(self, delay: float) -> "Evaluator":
        """The evaluator of the moment that long ago."""
        if delay == 0:
            return self
        t = self.t - delay
        state = self.past(t) if self.past else self.state
        return Evaluator(self.model, t, state, self.past, shifts=self.shifts, lags=self.lags)

    def _spread(self, value: Values, axes: frozenset[str]) -> np.ndarray:
        return _broadcast(value, self.grid.broadcast_shape(axes))

    def _coordinates(self, name: str) -> np.ndarray:
        return self.grid[name].coordinates + self.shifts.get(name, 0.0)

    def _with_all_dimensions(self, values: np.ndarray, axes: frozenset[str]) -> np.ndarray:
        return _broadcast(values, self.grid.shape(axes)).reshape(self.grid.broadcast_shape(axes))

    def _axis(self, node: Node) -> np.ndarray:
        return self._with_all_dimensions(self._coordinates(node.ref), node.axes)

    def _variable(self, node: Node) -> np.ndarray:
        return self._with_all_dimensions(self.state[node.ref], node.axes)

    def _clock(self, node: Node) -> Values:
        return self.model.clock(node, self.t)

    def _peak(self, node: Node) -> Values:
        return np.max(self(node.args[0]))

    def _trough(self, node: Node) -> Values:
        return np.min(self(node.args[0]))

    def _at(self, node: Node) -> Values:
        field = self.on(node.args[0], node.args[0].axes.union(node.ref))
        for name, position in zip(node.ref, node.args[1:], strict=True):
            distance = np.ravel(self(position))[0] - self._coordinates(name)[0]
            field = positions.value_at(field, self.grid[name], distance)
        return field

    def _marginal(self, node: Node) -> np.ndarray:
        """The operand along the node's axis, integrated over any others."""
        others = node.args[0].axes - {node.ref}
        field = self._spread(self(node.args[0]), others | {node.ref})
        return (field * self.grid.volumes(others)).sum(axis=tuple(map(self.grid.index, others))).ravel()

    def _centroid(self, node: Node) -> float:
        axis, least = self.grid.line(node.ref), positions.least_moment(node.ops)
        return positions.centroid(self._marginal(node), axis, self._coordinates(node.ref), least)

    def _crossing(self, node: Node) -> float:
        axis, falling = self.grid.line(node.ref), node.op == "front"
        return positions.crossing(self._marginal(node), axis, self._coordinates(node.ref), falling)

    _RULES: Mapping[str, Callable[["Evaluator", Node], Values]] = {
        "axis": _axis,
        "var": _variable,
        "time": _clock,
        "gate": _clock,
        "onset": _clock,
        "per_pulse": _clock,
        "peak": _peak,
        "trough": _trough,
        "at": _at,
        "centroid": _centroid,
        "front": _crossing,
        "back": _crossing,
    }


def _broadcast(value: Values, shape: tuple[int, ...]) -> np.ndarray:
    """`np.broadcast_to`, which takes several times as long to find that there is nothing to do."""
    view = np.asarray(value).view()
    if view.shape != shape:
        return np.broadcast_to(view, shape)
    view.setflags(write=False)
    return view


def evaluate(
    model: Model,
    nodes: Iterable[Node],
    t: float = 0.0,
    state: State = NOTHING,
    past: Callable[[float], State] | None = None,
) -> list[np.ndarray]:
    """Each node's value, on its own axes."""
    evaluator = Evaluator(model, t, state, past)
    return [evaluator.on(node) for node in nodes]


def right_side(
    model: Model, t: float, state: State, past: Callable[[float], State] | None = None
) -> dict[str, np.ndarray]:
    """Each variable's rate of change, without impulses and noise."""
    evaluator = Evaluator(model, t, state, past)
    return {name: evaluator.on(rate, model.variables[name]) for name, rate in model.rates.items()}
