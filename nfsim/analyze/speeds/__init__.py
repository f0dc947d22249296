"""analyze speeds: a model's waves (`free_waves.py`, `smooth.py`), or what became of runs (`regimes.py`).

On a sheet they are spots (`spots.py`).
"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from nfsim.analyze.shared import Analysis, Findings, Scalar, WaveListing, WaveSearch, register

if TYPE_CHECKING:
    from nfsim.analyze.shared.work import Work
    from nfsim.store import Result


class Speeds(WaveSearch, WaveListing, Analysis):
    """List a model's waves and their stability, or the regimes of a run or a sweep."""

    EXAMPLE = "nfsim analyze speeds ring --range 0:2 --plot"
    COLUMNS = WaveListing.WAVE_COLUMNS
    TABLE_OF_RUNS = "regimes"

    tolerance: Scalar[float] = Scalar(
        "SHARE", "For a run or sweep: how near counts as tracking.", default=0.01, positive=True
    )

    def columns(self) -> Sequence[str]:
        return self.SPOT_COLUMNS if self.on_sheet else self.COLUMNS

    def find(self) -> Findings:
        from nfsim.analyze.shared.networks import require_lines
        from nfsim.analyze.shared.units import in_natural_units
        from nfsim.analyze.speeds.free_waves import list_waves
        from nfsim.analyze.speeds.spots import list_spots

        require_lines(self.spec, "travelling waves")
        return in_natural_units(list_spots if self.on_sheet else list_waves, self)

    def of_runs(self, source: str | Path, work: "Work") -> "Result":
        from nfsim.analyze.speeds.regimes import classify

        return classify(self, source, work)


speeds = register(Speeds)
