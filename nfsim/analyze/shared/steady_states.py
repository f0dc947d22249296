"""The steady states on a model's own grid that `spectrum` and `bifurcations` set out from."""

import numpy as np

from nfsim.model import initial_history
from nfsim.runner import StoredHistory, start_state_of
from nfsim.theory.continuation import Params
from nfsim.theory.patterns.family import ModelFamily
from nfsim.theory.patterns.starts import as_vector, averaged_states, steady_states
from nfsim.theory.uniform.states import is_homogeneous
from nfsim.theory.uniform.window import StateWindow


def has_uniform_states(family: ModelFamily) -> bool:
    """Whether uniform states exist at all the family's parameters, with plane waves for their modes."""
    models = [family.at(params) for params in family.samples]
    return all(axis.periodic for axis in family.model.grid) and is_homogeneous(models)


def initial_state(family: ModelFamily, params: Params) -> np.ndarray:
    """The state at t = 0, which `start` may give, as one vector."""
    model, size = family.at(params).as_written(), family.model.units.size
    start = start_state_of(model.spec)
    stored = StoredHistory(start.group, model) if start else None
    state = initial_history(model, (model.spec.seed,), stored)(0.0)
    return as_vector(family, {name: values / size(name) for name, values in state.items()})


def find_steady_states(
    family: ModelFamily, params: Params, initial: np.ndarray, window: StateWindow
) -> list[np.ndarray]:
    """Those that are found from `initial`, and from the averaged model's uniform states in `window`."""
    uniform = averaged_states(family, params, window)
    if has_uniform_states(family):
        # The averaged model's states are then the model's own.
        return [*uniform, *steady_states(family, params, initial, [])]
    return list(steady_states(family, params, initial, uniform))
