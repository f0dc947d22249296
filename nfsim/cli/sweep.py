"""`nfsim sweep`: runs over a grid or a trial table."""

import os
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nfsim.cli.destinations import output_path, plot_beside
from nfsim.cli.options import (
    ClusterOption,
    CsvOption,
    ForceOption,
    JsonOption,
    OutputOption,
    PlotOption,
    SchedulerOption,
    SetOption,
    ShardOption,
    SpecArgument,
    StrictOption,
    TimeLimitOption,
    WorkersOption,
    check_format,
    load_spec,
    read_settings,
    time_left,
)
from nfsim.cli.output import print_csv, print_json, print_notes, print_warnings, printable, say
from nfsim.errors import UsageError
from nfsim.progress import Report, progress_bar

if TYPE_CHECKING:
    from nfsim.spec import Spec

EXAMPLE = "nfsim sweep delay --grid tau=0.1:2:20 --plot"
_COUNTS = ("computed", "reused", "failed", "pending")


def command(
    source: SpecArgument,
    grid: Annotated[
        list[str] | None,
        typer.Option(
            "--grid",
            metavar="NAME=LO:HI:COUNT",
            help="Vary a parameter or dotted path; also NAME=A,B,C or NAME=LO:HI:COUNT:log. Repeatable.",
        ),
    ] = None,
    table: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", help="Run each row. Its columns are parameters, or else labels."),
    ] = None,
    repeats: Annotated[
        str | None, typer.Option(metavar="N", help="Runs at each point, each with its own random stream.")
    ] = None,
    settings: SetOption = None,
    output: OutputOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    cluster: ClusterOption = None,
    shard: ShardOption = None,
    time_limit: TimeLimitOption = None,
    force: ForceOption = False,
    plot: PlotOption = False,
    strict: StrictOption = False,
    as_json: JsonOption = False,
    as_csv: CsvOption = False,
) -> None:
    """Run a spec over a grid or a table, computing only the points that are still missing."""
    began = time.monotonic()
    check_format(as_json, as_csv)
    from nfsim import store
    from nfsim.experiments.sweep import failure_lines, sweep_to_file
    from nfsim.experiments.sweep_study import with_grid
    from nfsim.experiments.trial_table import with_table
    from nfsim.runner import Interrupted

    spec, given = load_spec(source, settings), read_settings(settings)
    axes = _read_grid(grid or [], given)
    path = output or _default_output(source, spec, given, axes, table)
    spec, trials = with_table(spec, table)
    if trials and (both := trials.trials.settings.keys() & given.keys()):
        raise UsageError(f"{min(both)!r} is given by both --set and the table: choose one")
    spec = with_grid(spec, dict.fromkeys(given.keys() & spec.sweep.grid.keys()) | axes, repeats)
    try:
        with progress_bar(spec.name) as bar:
            summary = sweep_to_file(
                spec,
                path,
                table=trials,
                workers=workers,
                scheduler=scheduler,
                cluster=cluster,
                shard=shard,
                time_limit=time_left(time_limit, began),
                force=force,
                progress=bar if sys.stderr.isatty() else _log_lines(),
                say=say,
            )
    except KeyboardInterrupt:
        raise Interrupted(
            "interrupted; the points so far are kept, and the same command computes the rest"
        ) from None
    print_notes(summary.notes)
    print_warnings(summary.warnings)
    for line in failure_lines(summary):
        say(line, "red")
    counts = {name: getattr(summary, name) for name in _COUNTS}
    if as_json:
        doubts = {"warned": summary.warned, "missing": summary.missing}
        print_json({"output": path, "points": summary.points, **counts, **doubts}, summary.warnings)
    elif as_csv:
        print_csv(store.rows(store.read(path)))
    else:
        tally = ", ".join(f"{count} {name}" for name, count in counts.items())
        print(f"{printable(path)}: {summary.points} points, {tally}")
    if plot and summary.computed + summary.reused > summary.failed:
        plot_beside(path, force=force)
    if summary.failed or (strict and summary.warnings):
        raise typer.Exit(1)


def _read_grid(grid: list[str], given: Mapping[str, Any]) -> dict[str, Any]:
    """The texts of --grid as entries of a spec's `sweep.grid`. `given` holds the settings of --set."""
    from nfsim.sweeps import split_grid

    axes = dict(map(split_grid, grid))
    if len(axes) < len(grid):
        raise UsageError("--grid names a parameter twice; list all its values in one")
    if both := axes.keys() & given.keys():
        raise UsageError(f"{min(both)!r} is given by both --set and --grid: choose one")
    return axes


def _default_output(
    source: str, spec: "Spec", given: Mapping[str, Any], axes: Mapping[str, Any], table: Path | None
) -> Path:
    """The sweep's own file if that is the source and nothing is changed, or else one in runs/."""
    # The name leaves out the grid's values and the repeats, so that a wider sweep finds its file.
    changes: dict[str, Any] = {
        "set": {key: value for key, value in given.items() if key.partition(".")[0] != "sweep"},
        "grid": sorted(axes.keys() - spec.sweep.grid.keys()),
    }
    if table:
        changes["table"] = os.path.relpath(table)
    if Path(source).suffix == ".h5" and not any(changes.values()) and _is_sweep(source):
        return Path(source)
    return output_path(None, spec.name, "sweep", changes)


def _is_sweep(source: str) -> bool:
    from nfsim import store

    return store.is_hdf5(source) and store.read(source).kind == "sweep"


def _log_lines() -> Report:
    """For a log file: a line at the start, and then at doubling intervals from a minute on."""
    began, due = time.monotonic(), 60.0

    def report(done: float, total: float) -> None:
        nonlocal due
        if done == 0:
            say(f"{total} points to compute")
        elif (seconds := time.monotonic() - began) > due:
            say(f"{done} of {total} points; about {seconds / 60 * (total / done - 1):.0f} min left")
            due = 2 * seconds

    return report
