"""The warnings that a condition changes too fast for the steps, so that its spells are not the model's."""

from collections.abc import Iterator

import numpy as np

from nfsim.model import Model, Node, show, walk
from nfsim.runner.measures.bridge import with_passages
from nfsim.warning import ResultWarning

#: A spell or a gap of under this many steps is a flicker. Shorter steps would show more of them.
_FEWEST_STEPS = 4
#: Flickers matter if they are this share of all the spells and gaps.
_MATTERS = 0.01


def chatter_warning(model: Model, name: str, call: Node, changes: np.ndarray) -> Iterator[ResultWarning]:
    """For a call of `times` or `durations` in the measure `name`, whose condition changes at these times."""
    if not (model.is_noisy and model.time.dt):
        return
    flickers = int(np.count_nonzero(np.diff(changes) < _FEWEST_STEPS * model.time.dt))
    if flickers <= _MATTERS * len(changes):
        return
    latches = [node for node in walk(call.args[0]) if node.op == "latch"]
    conditions = [call.args[0], *(side for node in latches for side in node.args)]
    if not any("passage" in with_passages(condition, model.structure).ops for condition in conditions):
        return
    remedy = "Give it two thresholds, as in latch(p > 0.5, p < -0.5)"
    if latches:
        remedy = "Set the two thresholds of the latch further apart, or lower time.dt"
    yield ResultWarning(
        "chatter",
        f"in {name}, noise makes the condition of {show(call, 60)} flicker: {flickers} of its {len(changes)} "
        f"changes come within {_FEWEST_STEPS} steps of the one before, so the result depends on time.dt. "
        f"{remedy}",
    )


def undersampling_warning(
    name: str, call: Node, changes: np.ndarray, t: np.ndarray
) -> Iterator[ResultWarning]:
    """Steps `t` adapt to the equations, and not to a function of time that only a condition holds."""
    steps = np.searchsorted(t, changes)
    # Two changes in a step are one brief spell, which is found.
    crowded = np.flatnonzero(steps[2:] == steps[:-2])
    if "time" not in call.args[0].ops or not len(crowded):
        return
    yield ResultWarning(
        "fast-input",
        f"in {name}, the condition of {show(call, 60)} changes three times or more in one step, near "
        f"t = {changes[crowded[0]]:.4g}, so some changes may be missed. Set time.dt below its cycle",
    )
