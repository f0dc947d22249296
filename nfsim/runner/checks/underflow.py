"""A variable whose distance from rest is lost to floats cannot come back from it as the model says it does.

Near 0 that happens at the smallest float, and near any other value at its last digit.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from nfsim.model import Evaluator, Model, State, right_side, walk
from nfsim.warning import ResultWarning

if TYPE_CHECKING:
    from nfsim.runner.integration import Integration, Outcome

#: A value at which the equations are linear, and the times at which its growth is tried.
_TINY = 1e-200
_TIMES = 23
#: A value is at rest if its rate is under `_STAYS` of the rate at a relative distance of `_ASIDE`.
_ASIDE, _STAYS = 1e-4, 1e-4


def check_underflow(integration: "Integration", outcome: "Outcome") -> Iterator[ResultWarning]:
    """Warns if such a variable, with nothing to feed it, would at some time grow by itself."""
    model, integrator = outcome.model, integration.simulation.integrator
    for name in integrator.underflowed():
        state = model.packing.unpack(integrator.loop.system.y0)
        for t in np.linspace(0, outcome.time, _TIMES + 1)[1:].tolist():
            at_zero, seeded = (
                right_side(model, t, state | {name: np.full_like(state[name], value)})[name]
                for value in (0, _TINY)
            )
            if not at_zero.any() and (seeded > 0).any():
                text = (
                    f"{name} fell below 1e-284, where floats lose their digits, and can grow again, "
                    f"so all that follows may be wrong; write the equation for log({name})"
                )
                yield ResultWarning("underflow", text)
                break


def check_lost_distance(integration: "Integration", outcome: "Outcome") -> Iterator[ResultWarning]:
    """Warns if a variable came within rounding of a value that stays at rest, but at some time repels."""
    model, integrator = outcome.model, integration.simulation.integrator
    for name, rest in integrator.rests().items():
        rate = model.rates[name]
        if "time" not in rate.ops and {node.ref for node in walk(rate) if node.op == "var"} <= {name}:
            continue  # what drew it there goes on doing so
        final = model.packing.unpack(integrator.loop.system.y0)
        times = np.linspace(outcome.time, 0, _TIMES, endpoint=False).tolist()
        if _repels(model, name, rest, final, times if "time" in rate.ops else times[:1]):
            value = f"{rest.flat[np.abs(rest).argmax()]:.6g}"
            text = (
                f"{name} came within rounding of {value}, and can grow away from it again, so all that "
                f"follows may be wrong; write the equation for its distance from {value}"
            )
            yield ResultWarning("underflow", text)


def _repels(model: Model, name: str, rest: np.ndarray, final: State, times: list[float]) -> bool:
    """Whether the value is at rest at these times, whatever the other variables do, and unstable at one."""
    others = {other: value * (1 + _ASIDE) for other, value in final.items()}
    for t in times:
        at_rest, aside = (
            Evaluator(model, t, others | {name: value})(model.rates[name])
            for value in (rest, rest * (1 + _ASIDE))
        )
        if np.abs(at_rest).max() > _STAYS * np.abs(aside).max():
            return False
        if np.sum(aside * rest) > 0:
            return True
    return False
