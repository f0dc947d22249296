"""Tells when adaptive steps are caught on a switch, and would fill the disk before they reached the end."""

from nfsim.model import Model, show, walk
from nfsim.model.pointwise import JUMPS

#: A run that needs more steps than this would take hours, and tens of gigabytes for its tracks.
_MOST_STEPS = 1e9


def chatter(model: Model, time: float, step: float) -> str | None:
    """Why the run must end, if it must. `step` is the mean length of the latest steps."""
    needed = (model.time.end - time) / step
    if model.time.dt or model.stop_when or needed < _MOST_STEPS:
        return None
    for name, rate in model.rates.items():
        for node in walk(rate):
            # The step of a field is averaged over each cell, and so is continuous in time.
            is_averaged = node.op == "H" and node.axes
            if node.op in JUMPS and "var" in node.ops and not is_averaged:
                return (
                    f"at t = {time:.6g} the steps have shrunk to {step:.1e}, and the end is {needed:.1e} of "
                    f"them away; if {name} chatters on {show(node, 60)}, give `dt` or smooth the switch"
                )
    return None
