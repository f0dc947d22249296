"""nfsim analyze response"""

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

EXAMPLE = "nfsim analyze response pulse --speed 1 --input tap --set kick=0.01"


def command(
    spec: SpecArgument,
    speed: waves.SpeedOption = None,
    width: waves.WidthOption = None,
    offset: waves.OffsetOption = None,
    name: Annotated[
        str | None, typer.Option("--input", metavar="NAME", help="An impulse or a flash of the spec.")
    ] = None,
    simulate: Annotated[
        bool | None, typer.Option("--simulate", help="Also measure the shift in a run.")
    ] = None,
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
    """Compute how far an impulse or a flash shifts a wave for good, to first order."""
    options = {
        "speed": speed,
        "width": width,
        "offset": offset,
        "input": name,
        "simulate": simulate,
        "range": window,
        "kind": kind,
        "resolution": resolution,
        "starts": starts,
        "grid": grid,
        "workers": workers,
    }
    report(
        "response",
        spec,
        options,
        settings=settings,
        output=output,
        force=force,
        as_json=as_json,
        as_csv=as_csv,
        plot=plot,
    )
