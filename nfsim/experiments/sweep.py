"""Runs over a grid or a trial table: `nfsim.sweep`, and what the command calls."""

import contextlib
import sys
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nfsim import runner, store
from nfsim.errors import UsageError
from nfsim.experiments.sweep_study import RunPoint, check_disk, make_study, with_grid
from nfsim.experiments.table_columns import TableSource
from nfsim.experiments.trial_table import TrialTable, with_table
from nfsim.progress import Report, progress_bar
from nfsim.spec import Spec
from nfsim.sweeps import SweepSummary, run_study
from nfsim.sweeps.allotment import allot
from nfsim.sweeps.result_file import missing_notes
from nfsim.warning import issue

if TYPE_CHECKING:
    import xarray


def sweep(
    spec: str | Path | Mapping[str, Any] | Spec,
    *,
    grid: Mapping[str, Any] | None = None,
    table: TableSource | None = None,
    repeats: int | str | None = None,
    output: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | Path | None = None,
    shard: str | None = None,
    time_limit: float | None = None,
    force: bool = False,
    progress: bool = True,
) -> "xarray.Dataset":
    """Run a spec at every point of a grid, or for each row of a table, and return the measures.

    `grid` maps a parameter or dotted path to its values, or to `"LO:HI:COUNT"`, and is laid over the spec's
    own; None takes a name out. `table` is a file, a DataFrame or a dict of columns: those that name
    parameters set them, and the others are labels. With `output`, the file is kept and only its missing
    points are computed.

    The other options are the command's. A point that fails raises nothing: its measures are NaN, its
    `point_status` is 2, and a message on standard error tells why. Each code of warning is issued once, as an
    `NfsimWarning`, and `point_warnings` counts those of each point.
    """
    loaded, trials = with_table(spec if isinstance(spec, Spec) else runner.load(spec, {}), table)
    loaded = with_grid(loaded, grid or {}, repeats)
    if output is None and (shard or time_limit is not None):
        raise UsageError("`shard` and `time_limit` leave points for later, so they need an `output`")
    with contextlib.ExitStack() as stack:
        path = Path(output or Path(stack.enter_context(tempfile.TemporaryDirectory()), "sweep.h5"))
        with progress_bar(loaded.name, shown=progress) as report:
            summary = sweep_to_file(
                loaded,
                path,
                table=trials,
                workers=workers,
                scheduler=scheduler,
                cluster=cluster,
                shard=shard,
                time_limit=time_limit,
                force=force,
                progress=report,
                say=_say,
            )
        notes = trials.notes if trials else ()
        for line in (*notes, *failure_lines(summary)):
            _say(line)
        for line in missing_notes(summary.missing, summary.points):
            _say(line)
        issue(summary.warnings)
        return store.to_dataset(store.read(path))


def _say(message: str) -> None:
    print(message, file=sys.stderr)


def sweep_to_file(
    spec: Spec,
    output: Path,
    *,
    table: TrialTable | None = None,
    workers: int | None,
    scheduler: str | None,
    cluster: str | Path | None,
    shard: str | None,
    time_limit: float | None,
    force: bool,
    progress: Report,
    say: Callable[[str], None],
) -> SweepSummary:
    """Compute the points that `output` lacks. The options are the command's, and `say` prints a message."""
    allotted = allot(workers, scheduler, cluster, shard, time_limit, say)
    study = make_study(spec, table)
    check_disk(spec, study, output)
    return run_study(
        study,
        RunPoint(spec),
        output,
        allotted.executor,
        shard=allotted.shard,
        deadline=allotted.deadline,
        force=force,
        progress=progress,
    )


def failure_lines(summary: SweepSummary) -> list[str]:
    """What to tell the user of the points that failed."""
    lines = []
    for point, reason in summary.failures:
        lines.append(f"Failed at {point.label()}: {reason}")
    if summary.failed > len(lines):
        lines.append(f"{summary.failed - len(lines)} more failed; `nfsim show --csv` gives every reason.")
    return lines
