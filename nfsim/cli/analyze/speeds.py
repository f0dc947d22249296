"""nfsim analyze speeds"""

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

EXAMPLE = "nfsim analyze speeds ring --range 0:2 --plot"


def command(
    spec: SpecArgument,
    window: waves.RangeOption = None,
    kind: waves.KindOption = None,
    resolution: waves.ResolutionOption = None,
    starts: waves.StartsOption = None,
    stability: waves.StabilityOption = None,
    profiles: waves.ProfilesOption = None,
    tolerance: Annotated[
        str | None,
        typer.Option(metavar="SHARE", help="For a run or sweep: how near counts as tracking. Default: 0.01."),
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
    """List a step-rate model's waves and their stability, or the regimes of a run or a sweep."""
    options = {
        "range": window,
        "kind": kind,
        "resolution": resolution,
        "starts": starts,
        "stability": stability,
        "profiles": profiles,
        "tolerance": tolerance,
        "grid": grid,
        "workers": workers,
    }
    report(
        "speeds",
        spec,
        options,
        settings=settings,
        output=output,
        force=force,
        as_json=as_json,
        as_csv=as_csv,
        plot=plot,
    )
