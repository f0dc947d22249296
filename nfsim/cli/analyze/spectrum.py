"""nfsim analyze spectrum"""

from typing import Annotated

import typer

from nfsim.cli.analyze import wave_options as waves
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

EXAMPLE = "nfsim analyze spectrum ring --speed 0.53 --plot"


def command(
    spec: SpecArgument,
    speed: waves.SpeedOption = None,
    width: waves.WidthOption = None,
    offset: waves.OffsetOption = None,
    locked: Annotated[
        bool | None, typer.Option("--locked", help="Take the wave that is locked to the stimulus.")
    ] = None,
    count: Annotated[
        int | None, typer.Option(metavar="N", help="How many eigenvalues to seek. Default: 10.")
    ] = None,
    floor: Annotated[
        str | None, typer.Option(metavar="GROWTH", help="Seek no eigenvalue of a wave further left.")
    ] = None,
    growth: Annotated[
        str | None,
        typer.Option(metavar="LO:HI", help="With --frequency: all a wave's eigenvalues in this rectangle."),
    ] = None,
    frequency: Annotated[str | None, typer.Option(metavar="MAX", help="The top of that rectangle.")] = None,
    window: waves.RangeOption = None,
    kind: waves.KindOption = None,
    resolution: waves.ResolutionOption = None,
    starts: waves.StartsOption = None,
    grid: GridOption = None,
    workers: WorkersOption = None,
    settings: SetOption = None,
    output: OutputOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
    as_csv: CsvOption = False,
    plot: PlotOption = False,
) -> None:
    """List the eigenvalues of a wave, or without --speed of the steady state nearest `initial`."""
    options = {
        "speed": speed,
        "width": width,
        "offset": offset,
        "locked": locked,
        "count": count,
        "floor": floor,
        "growth": growth,
        "frequency": frequency,
        "range": window,
        "kind": kind,
        "resolution": resolution,
        "starts": starts,
        "grid": grid,
        "workers": workers,
    }
    report(
        "spectrum",
        spec,
        options,
        settings=settings,
        output=output,
        force=force,
        as_json=as_json,
        as_csv=as_csv,
        plot=plot,
    )
