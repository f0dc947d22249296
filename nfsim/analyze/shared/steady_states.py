"""The steady states on a model's own grid that `spectrum` and `bifurcations` set out from."""

from dataclasses import dataclass

import numpy as np

from nfsim.errors import ComputationError
from nfsim.model import initial_history
from nfsim.runner import StoredHistory, start_state_of
from nfsim.theory.continuation import Params
from nfsim.theory.patterns.family import ModelFamily
from nfsim.theory.patterns.starts import (
    Drifting,
    OutOfRange,
    after_transient,
    as_vector,
    averaged_states,
    settle,
)
from nfsim.theory.uniform.states import is_homogeneous
from nfsim.theory.uniform.window import StateWindow

#: Two states are near if the linearisation at one gives the other's rate of change to within this share.
_LINEAR = 0.25
#: Distances from `initial` that agree to this share are a tie, which rounding must not decide.
_SAME_DISTANCE = 1e-9
#: A state that varies by less than this share of what `initial` does has lost the pattern.
#: On a surface the second share holds, since the mesh leaves its imprint on a uniform state.
_FLATTENED, _FLATTENED_ON_MESH = 1e-6, 0.05


def has_uniform_states(family: ModelFamily) -> bool:
    """Whether uniform states exist at all the family's parameters, with plane waves for their modes."""
    models = [family.at(params) for params in family.samples]
    return family.model.grid.is_torus and is_homogeneous(models)


def initial_state(family: ModelFamily, params: Params) -> np.ndarray:
    """The state at t = 0, which `start` may give, as one vector."""
    model, units = family.at(params).as_written(), family.model.units
    start = start_state_of(model.spec)
    stored = StoredHistory(start.group, model) if start else None
    state = initial_history(model, (model.spec.seed,), stored)(0.0)
    return as_vector(family, {name: units.own_value(name, values) for name, values in state.items()})


def own_value(family: ModelFamily, name: str) -> float:
    """The value of a parameter that `initial` belongs to: the one stored with `start`, or else the spec's."""
    start = start_state_of(family.model.spec)
    stored = start.group["t"].attrs.get("params", {}) if start and "t" in start.group else {}
    return float(stored.get(name, family.model.params[name]))


@dataclass(frozen=True, eq=False)
class SteadyStates:
    """What a search found at one set of parameters."""

    states: list[np.ndarray]
    #: The one that `initial` stands for. None if that was not found, whatever else was.
    nearest: np.ndarray | None
    #: Whether `initial` led to a pattern that moves.
    drifts: bool
    #: Why a state that `initial` led to is no solution, if a delay is out of its range there.
    out_of_range: str = ""

    def why_no_nearest(self) -> str:
        if self.out_of_range:
            return self.out_of_range
        if self.drifts:
            return "the pattern near `initial` drifts, and so is not steady"
        return (
            "no steady state was found near `initial`: Newton's method leads away from it, and the flow does "
            "not settle. If a run does settle, `start` from its result"
        )


def find_steady_states(
    family: ModelFamily, params: Params, initial: np.ndarray, window: StateWindow, like_a_run: bool = True
) -> SteadyStates:
    """Those that are found from `initial`, and from the averaged model's uniform states in `window`.

    From `initial`, both Newton's method and the flow are tried. If it holds a pattern, a state that neither
    leads to can stand for it only by being near, and so can a uniform one that only Newton's method fell to.
    `like_a_run` follows the flow closely, at a cost. Otherwise any stable state that it leads to will do.
    """
    drifting, out_of_range = [], []

    def settled(guess: np.ndarray, relax: bool) -> list[np.ndarray]:
        try:
            return [settle(family, params, guess, relax)]
        except Drifting as error:
            if guess is initial or relax:
                drifting.append(error.vector)
        except OutOfRange as error:
            if guess is initial or relax:
                out_of_range.append(str(error))
        except ComputationError:
            pass
        return []

    others = averaged_states(family, params, window)
    if not has_uniform_states(family):  # If it has, the averaged model's states are its own.
        others = [state for guess in others for state in settled(guess, relax=False)]
    by_newton = settled(initial, relax=False)
    by_flow = settled(after_transient(family, params, initial) if like_a_run else initial, relax=True)
    states = [*others, *by_newton, *by_flow]

    candidates = states
    if not _is_near(family, params, _mean(family, initial), initial):
        share = _FLATTENED_ON_MESH if family.model.grid.surfaces() else _FLATTENED
        flat = share * np.linalg.norm(initial - _mean(family, initial))
        candidates = [state for state in states if _is_near(family, params, state, initial)]
        candidates += [state for state in by_newton if np.linalg.norm(state - _mean(family, state)) > flat]
        candidates += by_flow
    # Of states that are as near as each other, the first is taken.
    distances = np.array([np.linalg.norm(state - initial) for state in [*candidates, *drifting]])
    ties = np.flatnonzero(distances <= (1 + _SAME_DISTANCE) * distances.min(initial=np.inf))
    is_steady = len(ties) and ties[0] < len(candidates)
    nearest = candidates[ties[0]] if is_steady else None
    return SteadyStates(states, nearest, bool(drifting), *out_of_range[:1])


def _mean(family: ModelFamily, vector: np.ndarray) -> np.ndarray:
    """The uniform state that has each variable's mean."""
    return family.layout.pack({name: z.mean() for name, z in family.layout.unpack(vector).items()})


def _is_near(family: ModelFamily, params: Params, state: np.ndarray, other: np.ndarray) -> bool:
    """Whether the equations are all but linear from one state to the other."""
    change = other - state
    if np.linalg.norm(change) <= _SAME_DISTANCE * np.linalg.norm(state):
        return True
    with np.errstate(all="ignore"):
        there, here = family.linearise(other, params).residual, family.linearise(state, params)
        error = np.linalg.norm(there - here.residual - here.apply(change))
        # The response to a critical mode is 0, so that to a uniform change of the same size counts too.
        uniform = np.full(len(change), np.sqrt(np.mean(change**2)))
        return bool(error <= _LINEAR * max(np.linalg.norm(here.apply(q)) for q in (change, uniform)))
