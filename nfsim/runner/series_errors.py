"""How a series differs from that of the refined run of `--verify`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nfsim.runner.checks.step_fault import MATTERS
from nfsim.runner.measures.series import Series


def size_of(series: Series) -> float:
    return float(np.nanmax(np.abs(series.values), initial=0.0))


@dataclass(frozen=True, eq=False)
class SeriesPair:
    name: str
    coarse: Series
    fine: Series

    @cached_property
    def difference(self) -> float:
        """The greatest between values that correspond. NaN if the runs do not have the same values."""
        coarse, fine = self.coarse, self.fine
        if not (coarse.exists and fine.exists):
            return np.nan
        others = fine.values
        if coarse.coordinate is not None and fine.coordinate is not None:
            others = np.interp(coarse.coordinate, fine.coordinate, fine.values)
        if not np.array_equal(np.isnan(coarse.values), np.isnan(others)):
            return np.nan
        return float(np.nanmax(np.abs(coarse.values - others), initial=0.0))

    def error(self, safety: float, rounding: float) -> float:
        return safety * self.difference + rounding * size_of(self.coarse)

    def note(self) -> str:
        return (
            f"no error estimate: {self._counts()}" if self.coarse.exists and np.isnan(self.difference) else ""
        )

    def disagreement(self, least_size: float, is_noisy: bool) -> str:
        """How they differ, if by enough to matter. Single noisy events are expected to, and spectra too."""
        if self.coarse.exists != self.fine.exists:
            return self._counts()
        if not self.coarse.exists or is_noisy or self.coarse.coordinate is not None:
            return ""
        if np.isnan(self.difference):
            return self._counts()
        if self.difference > MATTERS * max(size_of(self.coarse), least_size):
            return f"a value of {self.name} differs by {self.difference:.2g}"
        return ""

    def _counts(self) -> str:
        here, there = (np.count_nonzero(~np.isnan(one.values)) for one in (self.coarse, self.fine))
        return f"{self.name} has {here} values here and {there} in the refined run"
