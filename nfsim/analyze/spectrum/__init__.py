"""analyze spectrum: the eigenvalues of a wave (`of_wave.py`), or of a steady state (`of_steady_state.py`).

On a sheet the wave is a spot (`of_spot.py`). An orbit has multipliers instead (`of_orbit.py`).
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from nfsim.analyze.shared import Analysis, Findings, Flag, Interval, Scalar, WaveChoice, Whole, register
from nfsim.analyze.shared.option_groups import SpotRadius, StimulusPeriod
from nfsim.errors import UsageError

if TYPE_CHECKING:
    from nfsim.analyze.shared.work import Work
    from nfsim.store import Result


class Eigenvalues(WaveChoice, StimulusPeriod, Analysis):
    """List the eigenvalues of a wave, or without --speed of the steady state nearest `initial`."""

    EXAMPLE = "nfsim analyze spectrum ring --speed 0.53 --plot"
    COLUMNS = ("growth", "frequency")

    radius: SpotRadius = SpotRadius("On a sheet, take the spot nearest this radius.")
    locked: Flag = Flag("Take the wave that is locked to the stimulus.")
    orbit: Flag = Flag("List the Floquet multipliers of the run's orbit, or of the one nearest --speed.")
    count: Whole[int] = Whole("N", "How many eigenvalues to seek, or modes of a spot.", default=10)
    floor: Scalar[float | None] = Scalar(
        "GROWTH", "Seek no eigenvalue of a wave further left.", default=None, dimension="rate"
    )
    growth: Interval[tuple[float, float] | None] = Interval(
        "With --frequency: all a wave's eigenvalues in this rectangle.", default=None, dimension="rate"
    )
    frequency: Scalar[float | None] = Scalar(
        "MAX", "The top of that rectangle.", default=None, positive=True, dimension="rate"
    )

    def names_a_wave(self) -> bool:
        return "speed" in self.given or "radius" in self.given or self.locked

    def columns(self) -> Sequence[str]:
        return ("multiplier", "angle", *self.COLUMNS, "translation") if self.orbit else self.COLUMNS

    def tabulate(self, work: "Work") -> "Result":
        SpotRadius.check(self)
        self.check_options_of_orbit(self.orbit, also=("speed", "count"))
        if not self.names_a_wave():
            for name in (*WaveChoice.declared(), "floor", "growth", "frequency"):
                if name in self.given:
                    raise UsageError(f"--{name} is for the spectrum of a wave: name one with --speed")
        return super().tabulate(work)

    def find(self) -> Findings:
        from nfsim.analyze.shared.networks import require_lines
        from nfsim.analyze.shared.units import in_natural_units

        if self.orbit:
            from nfsim.analyze.spectrum.of_orbit import orbit_spectrum

            return in_natural_units(orbit_spectrum, self)
        if self.names_a_wave():
            require_lines(self.spec, "travelling waves")
        if self.names_a_wave() and self.on_sheet:
            from nfsim.analyze.spectrum.of_spot import spot_eigenvalues

            return in_natural_units(spot_eigenvalues, self)
        if self.names_a_wave():
            from nfsim.analyze.spectrum.of_wave import wave_spectrum

            return in_natural_units(wave_spectrum, self)
        from nfsim.analyze.spectrum.of_steady_state import steady_spectrum

        return in_natural_units(
            lambda options: steady_spectrum(options.spec, options.count, options.verify), self
        )


spectrum = register(Eigenvalues)
