"""Fitting a spec to observations: `nfsim.fit`, and what the command calls."""

import contextlib
import hashlib
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from nfsim import runner, store
from nfsim.errors import ComputationError, SpecError, UsageError
from nfsim.experiments.fitting.doubts import doubts
from nfsim.experiments.fitting.estimate import estimate
from nfsim.experiments.fitting.observations import TIME, Observations, read_observations
from nfsim.experiments.fitting.parameters import FreeParameter, free_parameters, values_at, with_free
from nfsim.experiments.fitting.result_file import fit_result
from nfsim.experiments.fitting.runs import Predictor, RunCondition
from nfsim.experiments.sweep_study import spec_at
from nfsim.experiments.table_columns import TableSource, named_file
from nfsim.files.tables import read_table
from nfsim.model import Model, build
from nfsim.progress import Bar, progress_bar
from nfsim.spec import Spec, dump, override
from nfsim.store import Result
from nfsim.sweeps import PointResult, SweepPoint, whole_count
from nfsim.sweeps.allotment import allot, with_margin
from nfsim.sweeps.archive import journal_folder
from nfsim.sweeps.known_points import KnownPoints
from nfsim.sweeps.on_demand import OnDemand, OutOfTime
from nfsim.warning import issue

if TYPE_CHECKING:
    import xarray

DEFAULT_STARTS = 6
MOST_STARTS = 200
#: The most observations times repeats, and conditions times repeats. Each place that is tried takes so many.
MOST_VALUES, MOST_RUNS = 2_000_000, 100_000
#: Unless workers are asked for, they are started only after this many seconds, about twice their own start.
_SECONDS_ALONE = 2.0
#: Kept back from a time limit, for what follows the last run.
_PUBLISHING_SECONDS = 0.5


def fit(
    spec: str | Path | Mapping[str, Any] | Spec,
    to: TableSource | None = None,
    *,
    free: Mapping[str, Any] | Sequence[str] | str | None = None,
    repeats: int | str | None = None,
    starts: int | None = None,
    output: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | Path | None = None,
    time_limit: float | None = None,
    force: bool = False,
    progress: bool = True,
) -> "xarray.Dataset":
    """Find the parameters at which a spec best matches the observations in `to`, by least squares.

    `to` is a file, a DataFrame or a dict of columns. `free` maps each parameter to its range, a pair or
    `"LO:HI"`; `{}` only compares the spec with the data. With `output`, the file is kept, and a fit that was
    stopped goes on where it was. The other options are the command's. If `time_limit` ends the fit,
    no file is written, and the Dataset is empty, with the `status` "partial".

    Each free parameter is a variable of the Dataset, with the attribute `error`. So are `chi2`,
    `log_likelihood` and `correlation`. Where a number may be wrong, an `NfsimWarning` says why.
    """
    if time_limit is not None and not output:
        raise UsageError("`time_limit` leaves runs for later, so it needs an `output`")
    problem = pose(runner.load(spec), to, free, repeats, starts)
    for note in problem.notes:
        _say(note)
    with progress_bar(problem.spec.name, shown=progress) as bar:
        path = Path(output) if output else None
        result, _ = solve(
            problem,
            path,
            force,
            bar,
            _say,
            workers=workers,
            scheduler=scheduler,
            cluster=cluster,
            time_limit=time_limit,
        )
    issue(result.warnings)
    return store.to_dataset(result)


def _say(message: str) -> None:
    print(message, file=sys.stderr)


@dataclass(frozen=True, eq=False)
class FitProblem:
    """What is to be fitted to what, checked."""

    spec: Spec
    observations: Observations
    free: tuple[FreeParameter, ...]
    #: The position of the spec's own values.
    first: np.ndarray
    starts: int
    is_random: bool
    repeats: int
    notes: tuple[str, ...]


def pose(
    spec: Spec,
    to: TableSource | None,
    free: Mapping[str, Any] | Sequence[str] | str | None,
    repeats: int | str | None,
    starts: int | None,
) -> FitProblem:
    """Lays the options over the spec's `fit` section, and reads the table. None keeps the spec's own."""
    if to is None:
        to = named_file(spec, "fit.to", spec.fit.to)
        if to is None:
            raise UsageError("a fit needs a table of observations: give --to FILE.csv")
    elif isinstance(to, str | os.PathLike):
        spec = override(spec, {"fit.to": os.fspath(to)})
    elif spec.fit.to:
        spec = override(spec, {"fit.to": None})
    counts = {"fit.repeats": repeats, "fit.starts": starts}
    spec = override(spec, {key: count for key, count in counts.items() if count is not None})
    model = build(spec if free is None else with_free(spec, free))
    spec, parameters = model.spec, free_parameters(model)
    observations = read_observations(model, read_table(to))
    notes = list(observations.notes)
    for one in parameters:
        if one.name in observations.conditions[0].settings:
            raise UsageError(f"{one.name!r} is both free and a column of the table: choose one")
    first = np.array([one.position(model.params[one.name]) for one in parameters])
    models = _sample_models(spec, observations, parameters, first)
    is_random = any(one.is_random for one in models)
    runs = whole_count(model.number(spec.fit.repeats), "`repeats`") if spec.fit.repeats else 1
    if runs > 1 and models and not is_random:
        notes.append("the model has no noise, so one run stands for all the repeats")
        runs = 1
    searches = whole_count(model.number(spec.fit.starts), "`starts`") if spec.fit.starts else DEFAULT_STARTS
    _check_size(observations, runs, searches)
    return FitProblem(spec, observations, parameters, first, searches, is_random, runs, tuple(notes))


def _sample_models(
    spec: Spec, observations: Observations, free: tuple[FreeParameter, ...], first: np.ndarray
) -> list[Model]:
    """The model under each condition, at the spec's values and inside the ranges, wherever it is valid."""
    models = []
    for number, condition in enumerate(observations.conditions):
        own = []
        for position in (first, np.full(len(free), 0.618)):
            with contextlib.suppress(SpecError):
                own.append(build(spec_at(spec, {**condition.settings, **values_at(free, position)})))
        latest = max((one.places[-1] for one in condition.observables if one.along == TIME), default=0.0)
        if len(own) == 2 and own[0].time.end == own[1].time.end < latest * (1 - 1e-13):
            raise UsageError(
                f"the table has an observation at t = {latest:g}, but the run ends at {own[0].time.end:g}: "
                "raise time.end"
            )
        models += [one for one in own if number == 0 or one.is_random]
    return models


def _check_size(observations: Observations, repeats: int, starts: int) -> None:
    for what, count, most in (
        ("starts", starts, MOST_STARTS),
        ("observations times repeats", len(observations.values) * repeats, MOST_VALUES),
        ("conditions times repeats", len(observations.conditions) * repeats, MOST_RUNS),
    ):
        if count > most:
            raise UsageError(f"a fit may have up to {most:,} {what}, and this one has {count:,}")


def solve(
    problem: FitProblem,
    output: Path | None,
    force: bool,
    progress: Bar,
    say: Callable[[str], None],
    *,
    workers: int | None,
    scheduler: str | None,
    cluster: str | Path | None,
    time_limit: float | None = None,
) -> tuple[Result, int]:
    """The fit, written to `output` if that is given, and how many of its runs were not in the journal.

    A fit that the time limit ends is `partial`. It has only the number of its runs, and is not written.
    """
    allotted = allot(workers, scheduler, cluster, None, time_limit, say)
    seconds_alone = _SECONDS_ALONE if allotted.is_plain and workers is None else 0.0
    executor, stop_at = (
        allotted.executor(allotted.workers),
        with_margin(allotted.deadline) - _PUBLISHING_SECONDS,
    )
    of_runs, of_fit = _identities(problem)
    claim = store.Claim(output, force) if output else None
    if output:
        store.check_output(output, "fit", of_fit, force)
    function = RunCondition(override(problem.spec, {"common_noise": True}), problem.observations.conditions)
    known = KnownPoints(journal_folder(output) if output else None, of_runs)
    runs = OnDemand(function, executor, known, seconds_alone, stop_at)
    try:
        with contextlib.closing(runs):

            def compute(points: Sequence[SweepPoint]) -> list[PointResult]:
                stage = f"{len(runs.results):,} runs so far"
                return runs(points, lambda done, total: progress(done, total, stage))

            result = _fitted(problem, Predictor(compute, problem.free, problem.observations, problem.repeats))
    except OutOfTime:
        outlook = "they are kept, and the same command goes on"
        if not runs.computed:
            outlook = "none of them is new, so the same command may never finish. Give it a longer limit"
        say(f"time is up after {len(runs.results):,} runs; {outlook}")
        stopped = Result("fit", dump(problem.spec), {}, attrs={"runs": len(runs.results)}, status="partial")
        return stopped, len(runs.computed)
    except KeyboardInterrupt:
        if output is None:
            raise
        raise runner.Interrupted(
            "interrupted; the runs so far are kept, and the same command goes on"
        ) from None
    except store.WriteRefused as error:
        raise ComputationError(
            f"cannot write beside {output}: {error.reason}. "
            "The runs stored so far are kept; the same command goes on"
        ) from error
    notes = problem.notes
    if failures := [run.failure for run in runs.results.values() if run.failure]:
        notes += (f"{len(failures)} of {len(runs.results)} runs failed on the way, such as: {failures[0]}",)
    result = replace(
        result, attrs={**result.attrs, "identity": of_fit, "runs": len(runs.results)}, notes=notes
    )
    if claim:
        claim.publish(result)
    return result, len(runs.computed)


def _fitted(problem: FitProblem, predictor: Predictor) -> Result:
    with np.errstate(all="ignore"):
        found = estimate(predictor, problem.first, problem.starts)
        warnings = doubts(found, predictor, problem.is_random)
        return replace(fit_result(problem.spec, found, predictor), warnings=warnings)


def _identities(problem: FitProblem) -> tuple[str, str]:
    """Digests of all that decides a run but the free values, and of that with the data.

    So a file may be replaced by a fit with other ranges, starts or repeats, which finds its runs again.
    """
    observations = problem.observations
    blanked = override(problem.spec, {one.name: 0.0 for one in problem.free})
    names = [one.name for one in problem.free]
    runs = hashlib.sha256(f"fit {runner.identity(blanked)} {names} {observations.design_digest()}".encode())
    whole = runs.copy()
    whole.update(np.concatenate([observations.values, observations.errors, observations.slots]).tobytes())
    varied = {name for condition in observations.conditions for name in condition.settings}
    runs.update(runner.identity_of_rows(problem.spec, varied).encode())
    return runs.hexdigest(), whole.hexdigest()
