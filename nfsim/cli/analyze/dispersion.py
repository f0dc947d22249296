"""nfsim analyze dispersion"""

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

EXAMPLE = "nfsim analyze dispersion delayed-waves --wavenumbers 0:6:61 --plot"


def command(
    spec: SpecArgument,
    wavenumbers: Annotated[
        str | None, typer.Option(metavar="LO:HI:COUNT", help="Or A,B,C. Default: the domain's own.")
    ] = None,
    direction: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="The way that --wavenumbers point. Default: along the first axis."),
    ] = None,
    floor: Annotated[
        str | None,
        typer.Option(metavar="GROWTH", help="Seek no root further left. Default: as far as is practical."),
    ] = None,
    window: Annotated[
        str | None, typer.Option(metavar="LO:HI", help="Where to seek uniform states. Default: -1000:1000.")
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
    """Find the uniform states, and the leading eigenvalue of each at every wavenumber."""
    options = dict(wavenumbers=wavenumbers, direction=direction, floor=floor, window=window)
    report(
        "dispersion",
        spec,
        {**options, "grid": grid, "workers": workers},
        settings=settings,
        output=output,
        force=force,
        as_json=as_json,
        as_csv=as_csv,
        plot=plot,
    )
