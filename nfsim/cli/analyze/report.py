"""What the commands under `nfsim analyze` share."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from nfsim.cli.destinations import output_path, plot_beside
from nfsim.cli.options import check_format, load_spec
from nfsim.cli.output import print_result
from nfsim.errors import UsageError
from nfsim.progress import progress_bar

GridOption = Annotated[
    list[str] | None,
    typer.Option(
        "--grid", metavar="NAME=LO:HI:COUNT", help="Repeat over these values, or A,B,C. Repeatable."
    ),
]
WorkersOption = Annotated[
    int | None,
    typer.Option("--workers", min=1, metavar="N", help="Processes for --grid. Default: all cores."),
]


def report(
    analysis: str,
    source: str,
    options: Mapping[str, Any],
    *,
    settings: Sequence[str] | None,
    output: Path | None,
    force: bool,
    as_json: bool,
    as_csv: bool,
    plot: bool,
) -> None:
    """Run an analysis, store it and print it. An option that was not given is None."""
    from nfsim.analyze.frame import analyse
    from nfsim.analyze.regimes import classify, holds_runs

    check_format(as_json, as_csv)
    given = {key: value for key, value in options.items() if value is not None and value != []}
    if analysis == "speeds" and holds_runs(source):
        if settings:
            raise UsageError(f"--set is for a spec, and {source} holds finished runs")
        changes = {key: str(value) for key, value in given.items() if key != "workers"}
        path, compute = output_path(output, Path(source).stem, "regimes", changes), partial(classify, source)
    else:
        spec = load_spec(source, settings)
        # A switch that is turned off is a change too.
        changes = {key: "no" if value is False else value for key, value in given.items()}
        path = output_path(output, spec.name, analysis, {**changes, "workers": None, "set": settings})
        compute = partial(analyse, analysis, spec)
    with progress_bar(analysis) as progress:
        result = compute(given, output=path, force=force, progress=progress)
    print_result(result, path, as_json=as_json, as_csv=as_csv)
    if plot:
        plot_beside(path, force=force)
    if result.status != "complete":
        raise typer.Exit(1)
