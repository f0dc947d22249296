"""What a measure function reads, and what it gives."""

from dataclasses import dataclass

import numpy as np

from nfsim.model import Node
from nfsim.numerics.piecewise import DEGREE
from nfsim.warning import ResultWarning

#: Times closer than this share of the run's length differ by rounding alone.
SAME_TIME = 1e-13


@dataclass(frozen=True, eq=False)
class Curve:
    """A scalar at every step of a run. A time appears twice at a jump: before it, then after it."""

    t: np.ndarray
    y: np.ndarray
    #: A path driven by noise has no derivatives, so it is joined by straight lines.
    noisy: bool = False

    @property
    def degree(self) -> int:
        return 1 if self.noisy else DEGREE


@dataclass(frozen=True, eq=False)
class Series:
    """A measure with several values, such as the times of events. NaN stands for one that is missing."""

    values: np.ndarray
    #: What the values lie over, such as the frequencies of a spectrum. None if they are just numbered.
    coordinate: np.ndarray | None = None
    #: False if it could not be found at all, which is not the same as having found no event.
    exists: bool = True


NO_SERIES = Series(np.empty(0), exists=False)


@dataclass(frozen=True)
class Mode:
    """y ~ exp(growth t) cos(frequency t + phase), with a note if that is uncertain."""

    growth: float
    frequency: float
    note: str = ""
    #: By how much the frequency changes when the last quarter of the window is left out.
    frequency_change: float = 0.0


@dataclass(frozen=True)
class Reading:
    """A number, with the reason if it is NaN or needs care."""

    value: float
    note: str = ""
    #: Whether it is NaN because the curve has no value at a time that it needs.
    hit_gap: bool = False
    #: The times that a function over a window has read.
    window: tuple[float, float] | None = None
    #: For a frequency, the mode that it is of.
    mode: Mode | None = None
    #: Why it may be wrong. The text follows the measure's name.
    warning: ResultWarning | None = None


@dataclass(frozen=True, eq=False)
class Measurement:
    """One call of a measure function, as the checks of a run see it."""

    #: The first measure that holds the call.
    name: str
    call: Node
    curve: Curve
    reading: Reading


class Undefined(Exception):
    """The measure does not exist; the message says why."""


class Gap(Undefined):
    """The curve is not a finite number at this time."""

    def __init__(self, time: float, more: str = "") -> None:
        super().__init__(f"the track has no value at t = {time:g}{more}")
        self.time = time
