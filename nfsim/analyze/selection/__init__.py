"""analyze selection: which input moves a wave to another of the model's speeds.

experiment.py   the spec with the one input, which comes to an end
lattice.py      the theory's waves, and how far a state is from each
runs.py         a run from one wave, until it has settled on another
boundaries.py   the scan, the bisections, and their errors
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from nfsim.analyze.shared import (
    Analysis,
    Findings,
    Identifier,
    ParameterRange,
    Scalar,
    WaveChoice,
    Whole,
    register,
)
from nfsim.errors import UsageError

if TYPE_CHECKING:
    from nfsim.analyze.shared.work import Work
    from nfsim.store import Result
    from nfsim.theory.continuation import Span


class Selection(WaveChoice, Analysis):
    """Find the least input that moves a wave to another lasting speed, and to which."""

    EXAMPLE = "nfsim analyze selection ring --speed 0 --input I --solve I0=0:3 --duration 20 --plot"

    input: Identifier[str | None] = Identifier(
        "NAME", "The input that acts on the wave. Default: the only one that depends on time.", default=None
    )
    solve: ParameterRange = ParameterRange("NAME=LO:HI", "A parameter of the input, and its range.")
    duration: Scalar[float | None] = Scalar(
        "T",
        "Switch the input off after this time. Default: time.end, or the first pulse of an endless train.",
        default=None,
        positive=True,
    )
    scan: Whole[int] = Whole("N", "Values to try before bisecting.", default=17, least=2, most=10_000)
    precision: Scalar[float] = Scalar(
        "SHARE", "Bisect to this share of the range.", default=0.001, positive=True
    )
    patience: Scalar[float] = Scalar(
        "N", "How many of the waves' slowest decay times a run has to settle.", default=30, positive=True
    )

    def solved(self) -> "Span":
        if self.solve is None:
            raise UsageError("name a parameter of the input and its range, as in --solve A=0:10")
        return self.solve

    def columns(self) -> Sequence[str]:
        return f"params.{self.solved().name}", "speed_below", "speed_above", "error", "below", "above"

    def tabulate(self, work: "Work") -> "Result":
        solved = self.solved()
        if solved.name in self.grid:
            raise UsageError(f"{solved.name} cannot be in both --grid and --solve")
        result = super().tabulate(work)
        return replace(result, attrs={**result.attrs, "solve": solved.name, "range": [solved.lo, solved.hi]})

    def find(self) -> Findings:
        from nfsim.analyze.selection.boundaries import selection_boundaries
        from nfsim.analyze.shared.networks import require_lines

        require_lines(self.spec, "the speeds of waves")
        return selection_boundaries(self)


selection = register(Selection)
