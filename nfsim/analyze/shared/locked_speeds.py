"""Whether a run is locked to its stimulus, and with how many turns.

On a ring of length L, a stimulus of period T that steps by s is also one that steps by s + m L. So a pattern
that repeats its motion in each period has one of the speeds (s + m L) / T, and m is its `turns`.
"""

import math

from nfsim.model import Model
from nfsim.model.periodicity import NotPeriodic, periodic_forcing, read_forcing


def least_speed(model: Model) -> float:
    """The speed that covers one cell in the second half of the run. What is slower counts as at rest."""
    return 2 * min((axis.spacing for axis in model.grid.lines()), default=0) / model.time.end


def speed_of_a_turn(model: Model, stimulus_speed: float, period: float | None = None) -> float | None:
    """L / T. None unless the stimulus has a period, which may be stated, and goes round a ring."""
    rings = model.grid.rings
    if not rings:
        return None
    has_pulses = any(source.pulses and source.pulses.period for source in model.inputs.values())
    try:
        # Pulses keep their period at the amplitude 0.
        forcing = (periodic_forcing if has_pulses else read_forcing)(model, period, stimulus_speed)
    except NotPeriodic:
        if period is not None:
            raise
        return None
    lengths = {axis.length for axis in rings if forcing.axis in (None, axis.name)}
    if forcing.period is None or len(lengths) != 1:
        return None
    return lengths.pop() / forcing.period


def locked_turns(
    model: Model, speed: float, stimulus_speed: float, tolerance: float, turn: float | None
) -> int | None:
    """The m for which `speed` is stimulus_speed + m `turn`, or None. With no `turn`, m can only be 0.

    The margin is `tolerance` times the stimulus's speed, or times `turn` if that is less. Under a stimulus at
    rest, and for any m but 0, it is no less than `least_speed`.
    """
    if not (math.isfinite(speed) and math.isfinite(stimulus_speed)):
        return None
    turns = round((speed - stimulus_speed) / turn) if turn else 0
    margin = tolerance * min(abs(stimulus_speed), turn or math.inf)
    if turns or not margin:
        margin = max(margin, least_speed(model))
    return turns if abs(speed - stimulus_speed - turns * (turn or 0.0)) <= margin else None
