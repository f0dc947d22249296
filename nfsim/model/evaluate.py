"""The plain NumPy evaluator: slow and direct. It serves the theory, and is the compiled code's reference."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from nfsim.model import cells, positions
from nfsim.model.kernel import Kernel
from nfsim.model.model import Model
from nfsim.model.nodes import NOTHING, Node, is_steady, walk
from nfsim.model.pointwise import FUNCTIONS, Values
from nfsim.model.samples import interpolate
from nfsim.model.stencil import apply_multiplier, multiplier, stencil

#: Each variable's values on its own axes.
State = Mapping[str, np.ndarray]
History = Callable[[float], State]


@dataclass(frozen=True, eq=False)
class Evaluator:
    """Values at one moment, each with a dimension for every axis or with none, so that they broadcast.

    With no `past`, the state has always been what it is. `known` holds values that are given (noise, random
    draws, or any node to be treated as a leaf), and gains those that are computed.
    """

    model: Model
    t: float = 0.0
    state: State = field(default_factory=dict)
    past: History | None = None
    known: dict[Node, Values] = field(default_factory=dict)
    #: How far a followed window has moved.
    shifts: Mapping[str, float] = field(default_factory=dict)
    #: The fewest past times at which a delay that varies is read.
    lags: int = 200

    def __call__(self, root: Node) -> Values:
        known = self.known
        if root not in known:
            with np.errstate(all="ignore"):
                for node in walk(root, lambda node: node not in known and node.op not in ("delay", "conv")):
                    if node not in known:
                        known[node] = self._value(node)
        return known[root]

    def on(self, root: Node, axes: Iterable[str] | None = None) -> np.ndarray:
        """The value as an array on `axes` alone (default: its own)."""
        names = root.axes if axes is None else frozenset(axes)
        return self._spread(self(root), names).reshape(self.model.grid.shape(names))

    def _spread(self, value: Values, axes: frozenset[str]) -> np.ndarray:
        return np.broadcast_to(value, self.model.grid.broadcast_shape(axes))

    def _coordinates(self, name: str) -> np.ndarray:
        return self.model.grid[name].coordinates + self.shifts.get(name, 0.0)

    def _earlier(self, root: Node, delay: float) -> Values:
        if delay == 0 or is_steady(root):
            return self(root)
        state = self.past(self.t - delay) if self.past else self.state
        return replace(self, t=self.t - delay, state=state, known={})(root)

    def _value(self, node: Node) -> Values:
        model, grid, op = self.model, self.model.grid, node.op
        if op in ("number", "param"):
            return node.ref if op == "number" else model.params[node.ref]
        if op in ("axis", "var"):
            own = self._coordinates(node.ref) if op == "axis" else self.state[node.ref]
            return np.broadcast_to(own, grid.shape(node.axes)).reshape(grid.broadcast_shape(node.axes))
        if op in ("time", "gate", "onset"):
            return model.clock(node, self.t)
        if op == "delay":
            return self._earlier(node.args[0], model.constant(node.args[1]))
        if op == "conv":
            return self._convolution(node, model.kernels[node.ref])
        args = [self.known[arg] for arg in node.args]
        if op == "H" and node.axes:
            ghosts = {
                grid.index(name): ghost for name, ghost in cells.step_ghosts(node.args[0], grid).items()
            }
            return cells.averaged_step(self._spread(args[0], node.axes), ghosts)
        if op in FUNCTIONS:
            return FUNCTIONS[op].numpy(*args)
        if op in ("input", "data"):
            return args[0] if op == "input" else interpolate(model.spec.data[node.ref], *args)
        return self._spatial(node, args)

    def _spatial(self, node: Node, args: list[Values]) -> Values:
        grid, op = self.model.grid, node.op
        names = (node.ref,) if isinstance(node.ref, str) else node.ref
        spanned = node.args[0].axes.union(names)
        z = self._spread(args[0], spanned)
        if op in ("integral", "mean"):
            volumes = grid.volumes(names)
            total = (z * volumes).sum(axis=tuple(map(grid.index, names)), keepdims=True)
            return total / volumes.sum() if op == "mean" else total
        if op in ("grad", "laplacian"):
            return cells.differences(op, z, {grid.index(axis.name): axis for axis in grid.among(names)})
        if op in ("peak", "trough"):
            return z.max() if op == "peak" else z.min()
        if op == "at":
            z = z.reshape(grid.shape(spanned))
            for name, position in zip(names, args[1:], strict=True):
                z = positions.value_at(z, grid[name], np.ravel(position)[0] - self._coordinates(name)[0])
            return z
        others = spanned - {node.ref}
        profile = (z * grid.volumes(others)).sum(axis=tuple(map(grid.index, others))).ravel()
        if op == "centroid":
            return positions.centroid(profile, grid[node.ref], self._coordinates(node.ref))
        return positions.crossing(profile, grid[node.ref], self._coordinates(node.ref), op == "front")

    def _convolution(self, node: Node, kernel: Kernel) -> np.ndarray:
        where = tuple(map(self.model.grid.index, kernel.along))

        def term(part: Kernel, factors: np.ndarray, delay: float) -> np.ndarray:
            source = self._spread(self._earlier(node.args[0], delay), node.axes)
            return apply_multiplier(factors, stencil(part).paddings, source, where).real

        if is_steady(node) or (self.past is None and not node.ops & {"time", "gate"}):
            return term(kernel, multiplier(kernel), 0.0)
        if parts := kernel.constant_delays:
            return np.sum(
                [share * term(part, multiplier(part), delay) for part, share, delay in parts], axis=0
            )
        from nfsim.model.lags import lag_rows, longest_delay

        spacing = min(self.model.time.dt or np.inf, longest_delay(kernel) / self.lags) or 1.0
        rows = lag_rows(kernel, spacing)
        return np.sum([term(kernel, row, lag * spacing) for lag, row in enumerate(rows)], axis=0)


def evaluate(
    model: Model, nodes: Iterable[Node], t: float = 0.0, state: State = NOTHING, past: History | None = None
) -> list[np.ndarray]:
    """Each node's value, on its own axes."""
    evaluator = Evaluator(model, t, state, past)
    return [evaluator.on(node) for node in nodes]


def right_side(model: Model, t: float, state: State, past: History | None = None) -> dict[str, np.ndarray]:
    """Each variable's rate of change, without impulses and noise."""
    evaluator = Evaluator(model, t, state, past)
    return {name: evaluator.on(rate, model.variables[name]) for name, rate in model.rates.items()}
