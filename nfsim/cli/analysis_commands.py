"""A command for each analysis, made from the options that it declares."""

import inspect
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from nfsim.analyses import ANALYSES
from nfsim.analyze.shared.analysis import REGISTERED, Analysis, analyse_with_work
from nfsim.analyze.shared.options import Flag, Option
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
    check_format,
    load_spec,
    time_left,
)
from nfsim.cli.output import log_lines, print_result, say
from nfsim.errors import UsageError
from nfsim.progress import progress_bar


def analysis_commands() -> dict[str, Any]:
    """The commands under `nfsim analyze`, by name."""
    app = typer.Typer(rich_markup_mode=None)
    for name in ANALYSES:
        analysis = REGISTERED[name]
        app.command(name, help=analysis.__doc__, epilog=f"Example: {analysis.EXAMPLE}")(_command(analysis))
    return dict(typer.main.get_group(app).commands)


def _command(analysis: type[Analysis]) -> Callable[..., None]:
    """A function from whose signature Typer makes the analysis's command."""

    def command(
        spec: SpecArgument,
        *,
        settings: SetOption = None,
        output: OutputOption = None,
        scheduler: SchedulerOption = None,
        cluster: ClusterOption = None,
        shard: ShardOption = None,
        time_limit: TimeLimitOption = None,
        force: ForceOption = False,
        strict: StrictOption = False,
        as_json: JsonOption = False,
        as_csv: CsvOption = False,
        plot: PlotOption = False,
        **flags: Any,
    ) -> None:
        began = time.monotonic()
        check_format(as_json, as_csv)
        options = analysis.declared()
        given = {
            name: options[name].from_command(value)
            for name, value in flags.items()
            if value is not None and value != []
        }
        source, path = _source_and_output(analysis, spec, settings, given, output)
        with progress_bar(analysis.NAME) as bar:
            result, work = analyse_with_work(
                analysis.NAME,
                source,
                given,
                output=path,
                scheduler=scheduler,
                cluster=cluster,
                shard=shard,
                time_limit=time_left(time_limit, began),
                force=force,
                progress=bar if sys.stderr.isatty() else log_lines(),
                say=say,
            )
        tally = work.tally
        print_result(result, path, as_json=as_json, as_csv=as_csv, counts=tally._asdict())
        if not as_json:
            if tally.reused or tally.pending or not work.allotment.is_plain:
                say(", ".join(f"{count} {name}" for name, count in tally._asdict().items()))
            say(
                f"Wrote {path}"
                if work.has_written
                else f"{path} has more of the points, and is left as it is"
            )
        if plot and (not tally.pending or tally.computed + tally.reused > tally.failed):
            plot_beside(path, force=force)
        if tally.failed or (strict and result.warnings):
            raise typer.Exit(1)

    # The analysis's own flags take the place of `**flags`, ahead of those that every command has.
    spec, *common, _ = inspect.signature(command).parameters.values()
    own = [_flag(option) for option in analysis.declared().values()]
    command.__signature__ = inspect.Signature([spec, *own, *common])  # type: ignore[attr-defined]
    return command


def _flag(option: Option[Any, Any]) -> inspect.Parameter:
    """Its value is None when it is not given, so that one stored in the spec can stand."""
    names = option.flag
    if isinstance(option, Flag) and option.has_opposite:
        names += f"/--no-{option.flag.removeprefix('--')}"
    least = 1 if option is Analysis.workers else None
    flag = typer.Option(names, metavar=option.metavar or None, help=option.description(), min=least)
    annotation = Annotated[option.flag_type | None, flag]  # type: ignore[name-defined]
    return inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, annotation=annotation, default=None)


def _source_and_output(
    analysis: type[Analysis],
    source: str,
    settings: list[str] | None,
    given: Mapping[str, Any],
    output: Path | None,
) -> tuple[Any, Path]:
    """What to analyse, a loaded spec or a file of runs, and the file to write."""
    decisive = {name: value for name, value in given.items() if name != "workers"}
    if analysis.TABLE_OF_RUNS and analysis.takes_as_runs(source):
        if settings:
            raise UsageError(f"--set is for a spec, and {source} holds finished runs")
        changes = {name: str(value) for name, value in decisive.items()}
        return source, output_path(output, Path(source).stem, analysis.TABLE_OF_RUNS, changes)
    spec = load_spec(source, settings)
    # A switch that is turned off is a change too.
    changes = {name: "no" if value is False else value for name, value in decisive.items()}
    return spec, output_path(output, spec.name, analysis.NAME, {**changes, "set": settings})
