"""The middle and the spread of repeated values, and the words that say in a legend what they are."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nfsim.errors import UsageError
from nfsim.plot.options import PlotOptions, unknown

SPREADS = ("error", "deviation", "none")
#: The normal quantile of a 95% interval.
_Z = 1.959964
#: If runs lie on both sides of a ring's seam, a mean this share of a turn below the top of its range is
#: shown just below its bottom, where 0 is.
_SEAM = 0.02
#: Angles have no mean direction unless n R^2 exceeds this, which is Rayleigh's test at 5%...
_RAYLEIGH = 3.0
#: ...or, as a few cannot pass that test, unless their resultant R is above this.
_CLUSTERED = 0.9


class Summary(NamedTuple):
    middle: float
    below: float = np.nan
    above: float = np.nan


@dataclass(frozen=True)
class Statistic:
    """How the values at each place of one curve are summarised."""

    #: `mean` or `median`, and one of SPREADS.
    reduce: str
    spread: str
    #: Whether every value is 0 or 1, so that a mean is a share.
    is_share: bool = False
    #: The range of one turn, for positions on a ring.
    ring: tuple[float, float] | None = None

    def __call__(self, values: np.ndarray) -> Summary:
        """Of those that are not NaN."""
        values = values[np.isfinite(values)]
        if not values.size:
            return Summary(np.nan)
        if self.ring:
            return self._on_ring(values, *self.ring)
        if self.reduce == "median":
            lower, middle, upper = np.percentile(values, [25, 50, 75])
            return Summary(middle, middle - lower, upper - middle)
        if self.is_share and self.spread == "error":
            return _wilson(float(values.mean()), values.size)
        width = values.std(ddof=1) if values.size > 1 else np.nan
        if self.spread == "error":
            width /= np.sqrt(values.size)
        return Summary(values.mean(), width, width)

    def _on_ring(self, values: np.ndarray, lo: float, hi: float) -> Summary:
        """With R the length of the mean of exp(i angle): the deviation is sqrt(-2 log R), and the error of
        the mean direction is sqrt(Σ sin^2(angle - mean) / (n (n - 1))) / R.
        """
        radius, count = (hi - lo) / (2 * np.pi), values.size
        resultant = np.mean(np.exp(1j * (values - lo) / radius))
        length = min(abs(resultant), 1.0)
        if count * length**2 < _RAYLEIGH and length < _CLUSTERED:
            return Summary(np.nan)
        seam = 2 * np.pi * _SEAM
        mean = lo + radius * ((np.angle(resultant) + seam) % (2 * np.pi) - seam)
        if np.ptp(values) < (hi - lo) / 2:  # The seam does not part them, so the mean lies among them.
            mean += (hi - lo) * np.round((values.mean() - mean) / (hi - lo))
        offsets = np.angle(np.exp(1j * (values - mean) / radius))
        if self.reduce == "median":
            return Statistic("median", self.spread)(mean + radius * offsets)
        if count < 2:
            return Summary(mean)
        if self.spread == "error":
            width = np.sqrt(np.sum(np.sin(offsets) ** 2) / (count * (count - 1))) / length
        else:
            width = np.sqrt(-2 * np.log(length))
        return Summary(mean, radius * width, radius * width)

    def joined(self, middles: np.ndarray) -> np.ndarray:
        """The middles along a curve, where one at a ring's seam is put on the side of the one before it."""
        if not self.ring:
            return middles
        (lo, hi), middles = self.ring, middles.copy()
        turns = (middles - lo) / (hi - lo)
        for i in np.flatnonzero(np.abs(turns - np.round(turns)) <= _SEAM):
            if i and np.isfinite(middles[i - 1]):
                middles[i] += (hi - lo) * np.round((middles[i - 1] - middles[i]) / (hi - lo))
        return middles

    @property
    def middle_name(self) -> str:
        if self.is_share and self.reduce == "mean":
            return "share"
        return f"circular {self.reduce}" if self.ring else self.reduce

    def description(self, counts: np.ndarray) -> str:
        """What a band is, where the places have these counts of values."""
        if self.reduce == "median":
            spread = " and quartiles"
        elif self.spread == "deviation":
            spread = " ± s.d."
        else:
            spread = ", 95% Wilson interval" if self.is_share else " ± s.e."
        fewest, most = counts[counts > 0].min(), counts.max()
        return f"{self.middle_name}{spread} (n = {most if fewest == most else f'{fewest} to {most}'})"


def _wilson(share: float, count: int) -> Summary:
    """Wilson's score interval, which stays within [0, 1] and has a width even where all trials agree."""
    centre = (share + _Z**2 / (2 * count)) / (1 + _Z**2 / count)
    half = _Z * np.sqrt(share * (1 - share) / count + (_Z / (2 * count)) ** 2) / (1 + _Z**2 / count)
    return Summary(share, max(share - centre + half, 0.0), max(centre + half - share, 0.0))


def statistic_for(name: str, values: np.ndarray, options: PlotOptions) -> Statistic:
    """The one that suits a column, judged from all its `values` that are drawn."""
    if options.spread not in (None, *SPREADS):
        raise unknown("spread", str(options.spread), SPREADS)
    known, ring = values[np.isfinite(values)], None
    if name in options.circular:
        lo, hi = options.circular[name]
        if lo is None or hi is None or not -np.inf < lo < hi < np.inf:
            raise UsageError(f"plot option 'circular': {name} needs the range of one turn, as in 0:360")
        # A tracked position counts its turns. One that has made some is a distance, with a plain mean.
        if np.all(np.abs(known - (lo + hi) / 2) <= 1.5 * (hi - lo)):
            ring = lo, hi
    is_share = not ring and bool(known.size) and bool(np.isin(known, (0, 1)).all())
    return Statistic(
        "median" if options.reduce == "median" else "mean", options.spread or "error", is_share, ring
    )
