"""nfsim analyze entrainment"""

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

EXAMPLE = "nfsim analyze entrainment ring --grid c=0.3,0.5,1 --solve I0=0:6"


def command(
    spec: SpecArgument,
    solve: Annotated[
        str | None,
        typer.Option(
            metavar="NAME=LO:HI",
            help="Find the boundaries in this parameter. Without it, list the locked waves.",
        ),
    ] = None,
    scan: Annotated[
        int | None, typer.Option(metavar="N", help="Values to try before bisecting. Default: 9.")
    ] = None,
    simulate: Annotated[
        bool | None, typer.Option("--simulate", help="Decide by runs, for any model and stimulus.")
    ] = None,
    tolerance: Annotated[
        str | None,
        typer.Option(metavar="SHARE", help="How near the stimulus's speed a locked run is. Default: 0.002."),
    ] = None,
    precision: Annotated[
        str | None,
        typer.Option(metavar="SHARE", help="Bisect runs to this share of the range. Default: 0.001."),
    ] = None,
    kind: waves.KindOption = None,
    resolution: waves.ResolutionOption = None,
    starts: waves.StartsOption = None,
    stability: waves.StabilityOption = None,
    profiles: waves.ProfilesOption = None,
    grid: GridOption = None,
    workers: WorkersOption = None,
    settings: SetOption = None,
    output: OutputOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
    as_csv: CsvOption = False,
    plot: PlotOption = False,
) -> None:
    """Find where locking to a moving stimulus begins and ends."""
    options = {
        "solve": solve,
        "scan": scan,
        "simulate": simulate,
        "tolerance": tolerance,
        "precision": precision,
        "kind": kind,
        "resolution": resolution,
        "starts": starts,
        "stability": stability,
        "profiles": profiles,
        "grid": grid,
        "workers": workers,
    }
    report(
        "entrainment",
        spec,
        options,
        settings=settings,
        output=output,
        force=force,
        as_json=as_json,
        as_csv=as_csv,
        plot=plot,
    )
