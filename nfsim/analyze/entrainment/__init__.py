"""analyze entrainment: locking to a stimulus, by the theory of waves or of orbits, or by runs.

`exact.py` takes a steady stimulus, `periodic.py` a periodic one, and `simulated.py` any.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from nfsim.analyze.shared import (
    Analysis,
    Findings,
    Flag,
    ParameterRange,
    Scalar,
    WaveListing,
    WaveScan,
    Whole,
    register,
)
from nfsim.analyze.shared.option_groups import StimulusPeriod, Turns
from nfsim.errors import UsageError

if TYPE_CHECKING:
    from nfsim.analyze.shared.work import Work
    from nfsim.store import Result
    from nfsim.theory.continuation import Span

MOST_SCANNED = 10_000


class Entrainment(WaveScan, WaveListing, StimulusPeriod, Analysis):
    """Find where locking to a moving stimulus begins and ends."""

    EXAMPLE = "nfsim analyze entrainment ring --grid c=0.3,0.5,1 --solve I0=0:6"

    solve: ParameterRange = ParameterRange(
        "NAME=LO:HI", "Find the boundaries in this parameter. Without it, list the locked waves."
    )
    scan: Whole[int] = Whole("N", "Values to try before bisecting.", default=9, least=2)
    turns: Turns = Turns("Under a periodic stimulus on a ring: whole turns beyond its step. Default: 0.")
    simulate: Flag = Flag("Decide by runs, for any model and stimulus.", has_opposite=True)
    weak: Flag = Flag("Find the boundaries to first order in the stimulus, from the wave's adjoint.")
    tolerance: Scalar[float] = Scalar(
        "SHARE", "How near the stimulus's speed a locked run is.", default=0.002, positive=True
    )
    precision: Scalar[float] = Scalar(
        "SHARE", "Bisect runs to this share of the range.", default=0.001, positive=True
    )

    def columns(self) -> Sequence[str]:
        if self.solve is None:
            from nfsim.analyze.entrainment.stimulus_kind import has_periodic_stimulus
            from nfsim.analyze.orbits import Orbits

            return Orbits.COLUMNS if has_periodic_stimulus(self) else self.WAVE_COLUMNS
        return f"params.{self.solve.name}", "boundary", "locked"

    def tabulate(self, work: "Work") -> "Result":
        from nfsim.analyze.shared.tabulation import find_on_grid, join

        simulate, solved = self.simulate and not self.weak, self.solve
        if self.weak and solved is None:
            raise UsageError("--weak needs --solve NAME=LO:HI, the parameter in which to find the boundary")
        if solved is None:
            if simulate:
                raise UsageError(
                    "--simulate needs --solve NAME=LO:HI, the parameter in which to find the boundary"
                )
            return super().tabulate(work)
        if solved.name in self.grid:
            raise UsageError(f"{solved.name} cannot be in both --grid and --solve")
        if self.scan > MOST_SCANNED:
            raise UsageError(f"--scan takes at most {MOST_SCANNED} values, not {self.scan}")
        if simulate:
            from nfsim.analyze.entrainment.simulated import simulated_boundaries

            result = join(self, simulated_boundaries(self, solved, work))
        else:
            # Every point scans the same values, even where the range is an expression of the grid's.
            scan = {"solve": (solved.name, solved.lo, solved.hi), "scan": self.scan}
            result = join(
                self, find_on_grid(Entrainment(**{**self.given, **scan}).at(self.spec, self.report), work)
            )
        return replace(result, attrs={**result.attrs, "solve": solved.name, "range": [solved.lo, solved.hi]})

    def find(self) -> Findings:
        from nfsim.analyze.entrainment.exact import exact_boundaries, list_locked_waves
        from nfsim.analyze.entrainment.stimulus_kind import has_periodic_stimulus
        from nfsim.analyze.shared.networks import require_lines
        from nfsim.analyze.shared.units import in_natural_units

        if not self.weak and has_periodic_stimulus(self):
            from nfsim.analyze.entrainment.periodic import periodic_entrainment

            return periodic_entrainment(self)
        require_lines(self.spec, "--weak, and locking to a stimulus that is not periodic,")
        if any(self.turns or ()) and not self.weak:
            raise UsageError(
                "--turns other than 0 needs a periodic stimulus on a ring, such as flashes. "
                "A wave that is locked to a steady one has its speed, and makes no further turns"
            )
        solved = self.solve
        if solved is None:
            return in_natural_units(list_locked_waves, self)
        if self.weak:
            from nfsim.analyze.entrainment.weak import weak_boundaries

            return in_natural_units(lambda options: weak_boundaries(options, solved), self, [solved])
        return in_natural_units(lambda options: exact_boundaries(options, solved), self, [solved])

    def shorter_points(self) -> str:
        if self.solve is None or self.simulate or self.weak:
            return ""
        return (
            "split the range of --solve among several commands, ask for one of --turns at a time, or use "
            "--simulate, which keeps each run"
        )

    def scan_note(self, solved: "Span") -> str:
        return (
            f"Tried {self.scan} values of {solved.name} from {solved.lo:g} to {solved.hi:g} (--scan), and "
            "bisected between those that differ; a range that lies between two of them can be missed."
        )


entrainment = register(Entrainment)
