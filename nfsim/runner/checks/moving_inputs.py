"""A stimulus that moves so fast that fixed steps see it only a few times at each place."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from nfsim.model import Model, Node, show
from nfsim.model.pointwise import JUMPS
from nfsim.runner.checks.sampling import given_values
from nfsim.runner.checks.step_fault import StepFault

if TYPE_CHECKING:
    from nfsim.engine.plan.schedule import Schedule
    from nfsim.runner.integration import Outcome

#: What a stimulus delivers at a place errs by about this many steps' worth.
_ERROR_IN_STEPS = 0.1
#: One that crosses the whole domain in fewer steps than this may miss the places that are tested.
_FEWEST_TO_CROSS = 8


def fast_moving_inputs(outcome: "Outcome", schedule: "Schedule") -> Iterator[StepFault]:
    # By now the engine is loaded.
    from nfsim.engine.plan.passages import moving_terms, passages

    model, dt = outcome.model, schedule.dt
    for term in moving_terms(tuple(model.rates.values())):
        stay = _stay(model, term, outcome.steps["t"]) if term.op in JUMPS else np.inf
        starts, ends = passages(model, term, np.array([schedule.start, outcome.time]), schedule.gap)
        whole = (starts > schedule.start + schedule.gap) & (ends < outcome.time - schedule.gap)
        crossing = float((ends - starts)[whole].max(initial=0.0))
        if 0 < crossing < _FEWEST_TO_CROSS * dt:
            stay = min(stay, crossing / _FEWEST_TO_CROSS)
        if np.isfinite(stay):
            text = f"{show(term, 60)} moves too fast for a step of {dt:.3g}"
            yield StepFault("fast-input", text, _ERROR_IN_STEPS * dt / stay, dt, 1)


def _stay(model: Model, term: Node, t: np.ndarray) -> float:
    """The usual time from one edge to the next at a place, on or off, whichever is shorter."""
    stays = [np.inf]
    for values in given_values(model, term, t[:, None])[..., 0]:
        between = np.diff(t[1:][values[1:] != values[:-1]])
        stays += [float(np.median(phase)) for phase in (between[::2], between[1::2]) if len(phase)]
    return min(stay for stay in stays if stay > 0)
