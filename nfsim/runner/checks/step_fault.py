"""What the checks of fixed steps share: an estimate of an error, and how the measures read the tracks."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from nfsim.model import MEASURES, Model, walk
from nfsim.model.language import window_of

#: An error of this share gets a warning...
MATTERS = 0.01
#: ...which names a step that should leave this share.
_SUFFICIENT = 0.002


@dataclass(frozen=True)
class StepFault:
    """Steps of the length `step` cause the relative `error`, which falls as their power `order`."""

    code: str
    text: str
    error: float
    step: float
    order: int
    #: What the step must not exceed for other reasons.
    longest_step: float = math.inf
    other_remedy: str = ""

    def sufficient_step(self) -> float:
        """Rounded down to 1, 2 or 5 times a power of ten."""
        step = min(self.step * (_SUFFICIENT / min(self.error, 1e3)) ** (1 / self.order), self.longest_step)
        power = 10.0 ** math.floor(math.log10(step))
        return power * max(digit for digit in (0.5, 1, 2, 5) if digit * power <= step)


class TrackUse(NamedTuple):
    """One measure function's reading of one track."""

    track: str
    function: str
    #: Whether it may read the first half of the run.
    reads_early: bool

    @property
    def at_one_time(self) -> bool:
        """Whether it would show a shift of phase."""
        return self.function in ("final", "value", "peak_time", "first_time", "times")


@lru_cache(maxsize=1)
def track_uses(model: Model) -> list[TrackUse]:
    uses = []
    for call in walk(model.measures.values()):
        if call.op not in MEASURES:
            continue
        early = call.op == "first_time"
        if window := window_of(call):
            begin = window[0]
            is_known = begin.ops.isdisjoint({"measure", *MEASURES})
            early = not is_known or model.constant(begin) < model.time.end / 2
        below = walk(call.args[0], lambda node: node.op not in MEASURES)
        uses += [TrackUse(node.ref, call.op, early) for node in below if node.op == "track"]
    return uses
