"""The state at and before t = 0."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nfsim.errors import SpecError
from nfsim.model.evaluate import Evaluator, History, State
from nfsim.model.model import Model
from nfsim.model.nodes import Node, is_steady, walk
from nfsim.model.pointwise import Values


@dataclass(frozen=True, eq=False)
class InitialHistory:
    model: Model
    base: History | None
    #: The random draws, and whatever else does not change with time.
    fixed: dict[Node, Values]
    #: Whether the state is the same at every past time.
    constant: bool

    @property
    def jumps(self) -> Sequence[float]:
        """The times at which the stored history jumps."""
        return getattr(self.base, "jumps", ())

    def __call__(self, t: float) -> State:
        model = self.model
        state = dict(self.base(t)) if self.base else {}
        evaluator = Evaluator(model, t, dict(state), self.base, dict(self.fixed))
        for name, node in model.initial.items():
            state[name] = evaluator.on(node, model.variables[name])
            if not np.isfinite(state[name]).all():
                cause = f"it is not a finite number everywhere at t = {t:g}"
                raise SpecError(cause, model.spec.place(f"initial.{name}"))
        return state


def initial_history(model: Model, seed: Sequence[int] = (0,), base: History | None = None) -> InitialHistory:
    """The history that `initial` gives.

    Under `start`, `base` is the stored one, which `initial` may perturb.
    """
    evaluator = Evaluator(model)
    nodes = walk(model.initial.values())
    for count, node in enumerate(node for node in nodes if node.op in ("random", "randn")):
        stream = np.random.default_rng(np.random.SeedSequence(list(seed), spawn_key=(0, count)))
        draw = stream.random if node.op == "random" else stream.standard_normal
        evaluator.known[node] = draw(model.grid.broadcast_shape(node.axes))
    for node in filter(is_steady, nodes):
        evaluator(node)
    constant = base is None and all(map(is_steady, model.initial.values()))
    return InitialHistory(model, base, evaluator.known, constant)
