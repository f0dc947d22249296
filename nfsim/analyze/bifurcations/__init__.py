"""analyze bifurcations: the special points on branches of uniform states, patterns or waves.

`initial_solutions.py` finds what to follow, `diagram.py` follows it, and `rows.py` makes tables of that.
`finer_grid.py` finds the special points again with half the spacing.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from nfsim.analyze.shared import (
    Analysis,
    Choice,
    Choices,
    Findings,
    Flag,
    ParameterRange,
    Scalar,
    UniformStates,
    Whole,
    register,
)
from nfsim.analyze.shared.option_groups import MultiBumps, SpeedRange, SpotRadius, WaveKind
from nfsim.errors import UsageError

if TYPE_CHECKING:
    from nfsim.store import Result
    from nfsim.theory.continuation import Span

TYPES = ("fold", "branch", "hopf")


class Bifurcations(UniformStates, MultiBumps, Analysis):
    """Follow uniform states, patterns or waves in a parameter, and list folds, branch and Hopf points."""

    EXAMPLE = "nfsim analyze bifurcations barber-pole --vary k=0:10 --plot"

    vary: ParameterRange = ParameterRange("P=LO:HI", "The parameter and its range.")
    of: Choice[str | None] = Choice(
        ("uniform", "steady", "waves"), "What to follow. Default: what suits the model.", default=None
    )
    then: ParameterRange = ParameterRange("Q=LO:HI", "Follow the special points in a second parameter.")
    only: Choices[tuple[str, ...]] = Choices(
        "TYPE,...", TYPES, "The types that --then follows.", default=TYPES
    )
    starts: Whole[int] = Whole("N", "Values of P at which starts are sought.", default=5)
    step: Scalar[float] = Scalar(
        "SHARE", "The longest step, of the range.", default=0.05, may_be_infinite=True, flag_type=float
    )
    depth: Whole[int] = Whole("N", "Successive switches at branch points.", default=1, least=0)
    branches: Whole[int] = Whole("N", "The most branches to follow.", default=24)
    nearest: Flag = Flag("Set out from the steady state nearest `initial` or `start`, and from no other.")
    radius: SpotRadius = SpotRadius("On a sheet, follow only the spot nearest this radius.")
    range: SpeedRange = SpeedRange("With --of waves, the speeds of starts.")
    speed: Scalar[float | None] = Scalar(
        "C", "With --of waves, follow only the wave nearest this speed.", default=None, dimension="speed"
    )
    kind: WaveKind = WaveKind("With --of waves, follow only this kind.")

    def spans(self) -> "list[Span]":
        """The parameter of --vary, and that of --then if there is one."""
        first = self.vary
        if first is None:
            raise UsageError("bifurcations needs a parameter to vary: --vary NAME=LO:HI")
        second = self.then
        if second is None:
            return [first]
        if second.name == first.name:
            raise UsageError("--then needs another parameter than that of --vary")
        return [first, second]

    def columns(self) -> Sequence[str]:
        return ["type", *(f"params.{span.name}" for span in self.spans()), "branch"]

    def tabulate(self) -> "Result":
        SpotRadius.check(self)
        varied = self.spans()[0].name
        if varied in self.grid:
            raise UsageError(f"{varied} is given to both --vary and --grid")
        return super().tabulate()

    def find(self) -> Findings:
        from nfsim.analyze.bifurcations.diagram import bifurcation_diagram
        from nfsim.analyze.bifurcations.wave_starts import with_fixed_points
        from nfsim.analyze.shared.units import in_natural_units

        return in_natural_units(
            bifurcation_diagram, self.at(with_fixed_points(self), self.report), self.spans()
        )


bifurcations = register(Bifurcations)
