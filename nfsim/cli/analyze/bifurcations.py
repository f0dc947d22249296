"""nfsim analyze bifurcations"""

from typing import Annotated

import typer

from nfsim.cli.analyze.report import GridOption, WorkersOption, report
from nfsim.cli.options import (
    CsvOption,
    ForceOption,
    JsonOption,
    OutputOption,
    PlotOption,
    SetOption,
    SpecArgument,
)

EXAMPLE = "nfsim analyze bifurcations barber-pole --vary k=0:10 --plot"


def command(
    spec: SpecArgument,
    vary: Annotated[str | None, typer.Option(metavar="P=LO:HI", help="The parameter and its range.")] = None,
    of: Annotated[
        str | None,
        typer.Option(metavar="uniform|steady|waves", help="What to follow. Default: what suits the model."),
    ] = None,
    then: Annotated[
        str | None, typer.Option(metavar="Q=LO:HI", help="Follow the special points in a second parameter.")
    ] = None,
    only: Annotated[
        str | None, typer.Option(metavar="TYPE,...", help="The types that --then follows. Default: all.")
    ] = None,
    starts: Annotated[
        int | None, typer.Option(metavar="N", help="Values of P at which starts are sought. Default: 5.")
    ] = None,
    step: Annotated[
        float | None, typer.Option(metavar="SHARE", help="The longest step, of the range. Default: 0.05.")
    ] = None,
    depth: Annotated[
        int | None, typer.Option(metavar="N", help="Successive switches at branch points. Default: 1.")
    ] = None,
    branches: Annotated[
        int | None, typer.Option(metavar="N", help="The most branches to follow. Default: 24.")
    ] = None,
    window: Annotated[
        str | None, typer.Option(metavar="LO:HI", help="Where to seek uniform states. Default: -1000:1000.")
    ] = None,
    wavenumbers: Annotated[
        str | None,
        typer.Option(metavar="LO:HI:COUNT", help="With --of uniform, the modes. Default: the domain's own."),
    ] = None,
    speeds: Annotated[
        str | None, typer.Option("--range", metavar="LO:HI", help="With --of waves, the speeds of starts.")
    ] = None,
    speed: Annotated[
        str | None,
        typer.Option(metavar="C", help="With --of waves, follow only the wave nearest this speed."),
    ] = None,
    kind: Annotated[
        str | None, typer.Option(metavar="pulse|front", help="With --of waves, follow only this kind.")
    ] = None,
    grid: GridOption = None,
    workers: WorkersOption = None,
    settings: SetOption = None,
    output: OutputOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
    as_csv: CsvOption = False,
    plot: PlotOption = False,
) -> None:
    """Follow uniform states, patterns or waves in a parameter, and list folds, branch and Hopf points."""
    options = dict(vary=vary, of=of, then=then, only=only, starts=starts, step=step, depth=depth)
    options |= dict(branches=branches, window=window, wavenumbers=wavenumbers, range=speeds, speed=speed)
    report(
        "bifurcations",
        spec,
        {**options, "kind": kind, "grid": grid, "workers": workers},
        settings=settings,
        output=output,
        force=force,
        as_json=as_json,
        as_csv=as_csv,
        plot=plot,
    )
