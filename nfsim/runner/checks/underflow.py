"""A variable that has fallen below the smallest float cannot come back, though the model may say it does."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from nfsim.model import right_side
from nfsim.warning import ResultWarning

if TYPE_CHECKING:
    from nfsim.runner.integration import Integration, Outcome

#: A value at which the equations are linear, and the times at which its growth is tried.
_TINY = 1e-200
_TIMES = 23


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
