"""analyze bifurcations: the special points on branches of uniform states, patterns, waves or orbits.

`initial_solutions.py` finds what to follow, `diagram.py` follows it, and `rows.py` makes tables of that.
`finer_grid.py` finds the special points again with half the spacing. For orbits the same is done by
`orbit_starts.py`, `of_orbits.py` and `orbit_errors.py`.
The starts for waves come from `wave_starts.py` with a step rate, and `smooth_starts.py` with a smooth one.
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
from nfsim.analyze.shared.option_groups import (
    MultiBumps,
    SpeedRange,
    SpotRadius,
    StimulusPeriod,
    Turns,
    WaveKind,
)
from nfsim.errors import UsageError

if TYPE_CHECKING:
    from nfsim.analyze.shared.work import Work
    from nfsim.store import Result
    from nfsim.theory.continuation import Span

TYPES = ("fold", "branch", "hopf", "doubling", "torus")


class Bifurcations(UniformStates, MultiBumps, StimulusPeriod, Analysis):
    """Follow uniform states, patterns, waves or orbits in a parameter, and list their special points."""

    EXAMPLE = "nfsim analyze bifurcations barber-pole --vary k=0:10 --plot"

    vary: ParameterRange = ParameterRange("P=LO:HI", "The parameter and its range.")
    of: Choice[str | None] = Choice(
        ("uniform", "steady", "waves", "orbits"),
        "What to follow. Default: what suits the model.",
        default=None,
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
    nearest: Flag = Flag("Set out only from the steady state, or the orbit, that `initial` or `start` gives.")
    radius: SpotRadius = SpotRadius("On a sheet, follow only the spot nearest this radius.")
    range: SpeedRange = SpeedRange("With --of waves, the speeds of starts.")
    speed: Scalar[float | None] = Scalar(
        "C", "Follow only the wave or orbit nearest this speed.", default=None, dimension="speed"
    )
    kind: WaveKind = WaveKind("With --of waves, follow only this kind.")
    turns: Turns = Turns("With --of orbits on a ring, set out only from the orbits with these turns.")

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
        own = ["period", "angle"] if self.of == "orbits" else []
        return ["type", *(f"params.{span.name}" for span in self.spans()), "branch", *own]

    def shorter_points(self) -> str:
        return "split the range of --vary among several commands"

    def tabulate(self, work: "Work") -> "Result":
        SpotRadius.check(self)
        varied = self.spans()[0].name
        if varied in self.grid:
            raise UsageError(f"{varied} is given to both --vary and --grid")
        return super().tabulate(work)

    def find(self) -> Findings:
        from nfsim.analyze.bifurcations.diagram import bifurcation_diagram
        from nfsim.analyze.bifurcations.wave_starts import with_fixed_points
        from nfsim.analyze.shared.networks import require_lines
        from nfsim.analyze.shared.units import in_natural_units

        if self.of == "waves":
            require_lines(self.spec, "travelling waves")
        return in_natural_units(
            bifurcation_diagram, self.at(with_fixed_points(self), self.report), self.spans()
        )


bifurcations = register(Bifurcations)
