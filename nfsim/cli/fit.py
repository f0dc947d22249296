"""`nfsim fit`: the parameters that match observations."""

import os
import sys
import time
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
    SpecArgument,
    StrictOption,
    TimeLimitOption,
    WorkersOption,
    check_format,
    load_spec,
    read_settings,
    time_left,
)
from nfsim.cli.output import (
    cell,
    log_lines,
    print_csv,
    print_json,
    print_notes,
    print_table,
    print_warnings,
    printable,
    say,
)
from nfsim.errors import UsageError
from nfsim.progress import progress_bar

if TYPE_CHECKING:
    from nfsim.store import Result

EXAMPLE = "nfsim fit model.yaml --to observed.csv --free tau=0.1:2 --free gain=0:5 --plot"
#: The correlations that are printed, strongest first. The file has them all.
_MOST_CORRELATIONS = 6


def command(
    source: SpecArgument,
    to: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.csv",
            help="The observations: columns named as measures, or as tracks beside `t`, each with a "
            "NAME_error. Columns named as parameters are conditions.",
        ),
    ] = None,
    free: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=LO:HI", help="Fit this parameter within a range. Repeatable."),
    ] = None,
    repeats: Annotated[
        str | None, typer.Option(metavar="N", help="Average so many noisy runs, on common noise.")
    ] = None,
    starts: Annotated[
        int | None, typer.Option(metavar="N", help="Search from so many places. Default: 6.")
    ] = None,
    settings: SetOption = None,
    output: OutputOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    cluster: ClusterOption = None,
    shard: Annotated[str | None, typer.Option(hidden=True)] = None,
    time_limit: TimeLimitOption = None,
    force: ForceOption = False,
    plot: PlotOption = False,
    strict: StrictOption = False,
    as_json: JsonOption = False,
    as_csv: CsvOption = False,
) -> None:
    """Fit parameters to a table of observations, by least squares."""
    began = time.monotonic()
    check_format(as_json, as_csv)
    if shard is not None:
        raise UsageError(
            "a fit has no shards, since each run depends on those before it: "
            "use --cluster or --scheduler for more machines, and --time-limit for short jobs"
        )
    from nfsim import store
    from nfsim.experiments.fitting.fit import pose, solve

    spec, given = load_spec(source, settings), read_settings(settings)
    problem = pose(spec, to, free or None, repeats, starts)
    if both := problem.observations.conditions[0].settings.keys() & given.keys():
        raise UsageError(f"{min(both)!r} is given by both --set and the table: choose one")
    print_notes(problem.notes)
    # The name leaves out the ranges, the starts and the repeats, so that a longer fit finds its runs.
    changes = {
        "set": given,
        "to": to and os.path.relpath(to),
        "free": free and [p.name for p in problem.free],
    }
    path = output_path(output, spec.name, "fit", changes)
    with progress_bar(spec.name) as bar:
        result, computed = solve(
            problem,
            path,
            force,
            bar if sys.stderr.isatty() else log_lines(),
            say,
            workers=workers,
            scheduler=scheduler,
            cluster=cluster,
            time_limit=time_left(time_limit, began),
        )
    if result.status == "partial":
        if as_json:
            print_json({"output": None, "runs": result.attrs["runs"], "computed": computed, "pending": 1})
        return
    if as_json:
        print_json({"output": path, **summary(result), "computed": computed, "pending": 0}, result.warnings)
    elif as_csv:
        print_csv(store.rows(result), store.column_names(result))
    else:
        print_fit(result)
    print_notes(result.notes[len(problem.notes) :])
    print_warnings(result.warnings)
    if not as_json:
        say(f"Wrote {path}")
    if plot:
        plot_beside(path, force=force)
    if strict and result.warnings:
        raise typer.Exit(1)


def summary(result: "Result") -> dict[str, Any]:
    """A fit's numbers, as --json has them."""
    names, values, errors, correlation = (
        result.arrays[name].values.tolist() for name in ("parameter", "value", "error", "correlation")
    )

    def by_name(entries: list[Any]) -> dict[str, Any]:
        return dict(zip(names, entries, strict=True))

    facts = {
        key: result.attrs[key] for key in ("chi2", "log_likelihood", "degrees_of_freedom", "scatter", "runs")
    }
    correlations = by_name([by_name(row) for row in correlation])
    return {"params": by_name(values), "errors": by_name(errors), "correlations": correlations, **facts}


def print_fit(result: "Result") -> None:
    """The parameters as a table, with two digits of each error, and then how well they fit."""
    from nfsim import store

    facts, rows = summary(result), store.rows(result)
    for row in rows:
        row |= {key: float(f"{row[key]:.1e}") for key in ("error", "simulation_error") if row.get(key)}
    if rows:
        print_table(rows)
    fitted = f"chi2 = {cell(facts['chi2'], 10)}, log-likelihood = {cell(facts['log_likelihood'], 10)}"
    lines = [f"{fitted}, {facts['degrees_of_freedom']} degrees of freedom, {facts['runs']:,} runs"]
    for name, scatter in facts["scatter"].items():
        if scatter == scatter:
            lines.append(
                f"{name} states no errors; its scatter about the fit, {scatter:.2g}, stands for them"
            )
    pairs = [
        (r, a, b) for a, row in facts["correlations"].items() for b, r in row.items() if a < b and r == r
    ]
    strongest = sorted(pairs, key=lambda pair: -abs(pair[0]))[:_MOST_CORRELATIONS]
    if strongest:
        lines.append("correlations: " + ", ".join(f"{a} with {b} {r:+.2f}" for r, a, b in strongest))
    print(printable("\n".join(lines)))
