"""The state at and before the start of a run."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from nfsim.errors import SpecError
from nfsim.model.evaluate import Evaluator
from nfsim.model.model import Model
from nfsim.model.nodes import TIME, is_steady, walk
from nfsim.model.packing import Packing, State
from nfsim.model.pointwise import is_pointwise
from nfsim.model.undefined import why_not_finite


class History(ABC):
    """The state as a function of time."""

    #: The times at which it is known not to be smooth.
    jumps: np.ndarray = np.empty(0)
    #: Those of them at which the state itself is known not to jump.
    kinks: np.ndarray = np.empty(0)
    #: For each of `jumps` the lowest derivative that may jump. Empty where that is not known.
    orders: np.ndarray = np.empty(0, int)
    #: Whether it is the same at every time.
    constant: bool = False

    @abstractmethod
    def __call__(self, t: float) -> State: ...

    def nodes_for(self, times: np.ndarray, packing: Packing) -> tuple[np.ndarray, np.ndarray]:
        """Ascending nodes, and the state at each as a row, from which these times can be interpolated.

        By default the nodes are the times themselves.
        """
        nodes = np.unique(times)
        return nodes, np.array([packing.pack(self(t)) for t in nodes.tolist()])


class GivenHistory(History):
    """Any smooth function from a time to a state."""

    def __init__(self, function: Callable[[float], State]) -> None:
        self.function = function

    def __call__(self, t: float) -> State:
        return self.function(t)


class InitialHistory(History):
    """What `initial` gives. Under `start`, `stored` is the stored history, which `initial` may perturb."""

    def __init__(self, model: Model, seed: Sequence[int], stored: History | None) -> None:
        self.model, self.stored = model, stored
        self.constant = stored is None and all(map(is_steady, model.initial.values()))
        if stored:
            self.jumps, self.kinks, self.orders = stored.jumps, stored.kinks, stored.orders
        evaluator, nodes = Evaluator(model), walk(model.initial.values())
        for count, node in enumerate(node for node in nodes if node.op in ("random", "randn")):
            stream = np.random.default_rng(np.random.SeedSequence(list(seed), spawn_key=(0, count)))
            draw = stream.random if node.op == "random" else stream.standard_normal
            evaluator.known[node] = draw(model.grid.broadcast_shape(node.axes))
        evaluator.compute(filter(is_steady, nodes))
        #: The random draws, and whatever else does not change with time.
        self._fixed = evaluator.known
        #: The state at t = 0, for which a run asks more than once.
        self._at_start: State | None = None
        # `H` of a field is averaged over cells, and so is no function of one point alone.
        self._is_pointwise = stored is None and all(
            node.op == "time" or (is_pointwise(node) and not (node.op == "H" and node.axes))
            for node in nodes
            if not is_steady(node)
        )

    def nodes_for(self, times: np.ndarray, packing: Packing) -> tuple[np.ndarray, np.ndarray]:
        """A pointwise formula is computed at all times at once. A delay that varies may need very many."""
        model, nodes = self.model, np.unique(times)
        if not self._is_pointwise or packing != model.packing:
            return super().nodes_for(times, packing)
        along_time = nodes.reshape(-1, *[1] * len(model.grid))
        evaluator = Evaluator(model, known=dict(self._fixed))
        evaluator.known[TIME] = along_time
        evaluator.sharp_in_time = False
        state = {}
        for name, node in model.initial.items():
            axes = model.variables[name]
            values = np.broadcast_to(evaluator(node), (len(nodes), *model.grid.broadcast_shape(axes)))
            state[name] = values.reshape(len(nodes), *model.grid.shape(axes))
        rows = packing.pack(state, nodes.shape)
        if not np.isfinite(rows).all():
            return super().nodes_for(times, packing)  # which names the time and the cause
        return nodes, rows

    def __call__(self, t: float) -> State:
        if t != 0:
            return self._state(t)
        if self._at_start is None:
            self._at_start = self._state(t)
        return dict(self._at_start)

    def _state(self, t: float) -> State:
        model = self.model
        state = dict(self.stored(t)) if self.stored else {}
        evaluator = Evaluator(model, t, dict(state), self.stored, dict(self._fixed))
        evaluator.sharp_in_time = False
        for name, node in model.initial.items():
            state[name] = evaluator.on(node, model.variables[name])
            if not np.isfinite(state[name]).all():
                cause = (
                    f"it is not a finite number everywhere at t = {t:g}: {why_not_finite(node, evaluator)}"
                )
                raise SpecError(cause, model.spec.place(f"initial.{name}"))
        return state


def initial_history(
    model: Model, seed: Sequence[int] = (0,), stored: History | None = None
) -> InitialHistory:
    return InitialHistory(model, seed, stored)
