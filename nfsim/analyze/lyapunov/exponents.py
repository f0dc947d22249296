"""The Lyapunov exponents of a spec's run: the steps that they need, their rows, and what may be wrong."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nfsim.analyze.lyapunov import Lyapunov
from nfsim.analyze.lyapunov.averages import mean_rates
from nfsim.analyze.lyapunov.jumps import jump_in_state
from nfsim.analyze.lyapunov.tangents import TOLERANCE, Growths, Tangents
from nfsim.analyze.shared import Findings
from nfsim.analyze.shared.run_settings import finer_grid, finer_steps, without_inputs, without_sections
from nfsim.analyze.shared.units import with_natural_units
from nfsim.engine import CompiledFlow
from nfsim.errors import ComputationError, SpecError, UsageError
from nfsim.model import Node, build, initial_history, show
from nfsim.runner import Outcome, StoredHistory, simulate, start_state_of
from nfsim.runner.integration import random_seed
from nfsim.runner.loading import repeat_of
from nfsim.spec import Spec, override
from nfsim.store.tables import Row
from nfsim.warning import ResultWarning

#: For this share of the time that is averaged over, and of the transient, the steps are checked.
_CHECKED = 0.25
#: Where the spec has no `dt`, one is halved until it changes no exponent by this share of the largest.
_STEP_ERROR, _MOST_HALVINGS = 1e-4, 12
#: A numerical error or a drift is warned of from this share of an exponent, and scatter from the second.
_WRONG, _SCATTERED = 0.01, 0.1
#: Exponents are told from the passing growth of any disturbance once one has acted for this many e-folds.
_FEWEST_FOLDS = 5
#: An exponent that changes a disturbance by less than this share, over the whole run, is 0.
_NEUTRAL = 0.01
#: In a brief run nothing changes much. So with no other sign, a 0 takes this many of the model's time units.
_LONG_RUN = 50
#: The most points of each running mean that are stored.
_MOST_STORED = 400


class _Exponents(NamedTuple):
    """Each array has an entry for each exponent that was not lost, the largest first."""

    values: np.ndarray
    #: From the finite length of the run, and from steps, differences and the grid.
    scatter: np.ndarray
    numerical: np.ndarray
    drifting: np.ndarray
    growths: Growths
    #: How many were sought: fewer than --count if the state has fewer numbers.
    sought: int
    notes: list[str]
    warnings: list[ResultWarning]


def lyapunov_exponents(options: Lyapunov) -> Findings:
    """A row for each exponent, and the table `running` of their means up to each time."""
    spec = without_sections(options.spec, ("measure", "sweep", "save"))
    model = build(spec)
    transient = options.transient or model.time.end / 5
    if transient >= model.time.end:
        raise UsageError(f"--transient must be less than time.end = {model.time.end:g}")
    notes = []
    if noises := [name for name, source in model.inputs.items() if source.kind == "noise"]:
        spec = without_inputs(spec, noises)
        notes += [f"Noise was dropped: {', '.join(noises)}."] if model.is_noisy else []
    if options.spec.time.stop_when:
        notes.append("The run went on to time.end, whatever its stop_when.")
    found = _exponents(options, spec, transient)
    if options.verify and model.grid.finer_settings():
        finer = _exponents(options, override(spec, finer_grid(build(spec))), transient)
        found = _with_grid_error(found, finer)
    elif model.grid.continua:
        notes.append("`error` leaves out that of the grid, which --verify adds.")
    if found.sought < options.count:
        notes.append(f"The state has only {found.sought} numbers, and so that many exponents.")
    errors = found.scatter + found.numerical
    rows = [
        {"exponent": value, "error": float(f"{error:.1e}")}
        for value, error in zip(found.values.tolist(), errors.tolist(), strict=True)
    ]
    rows += [{"exponent": math.nan, "error": math.nan}] * (found.sought - len(rows))
    notes.append(f"These are means from t = {transient:g} to {model.time.end:g} (--transient, time.end).")
    return Findings(
        rows,
        [*notes, *found.notes],
        tables={"running": _running_means(found.growths)},
        warnings=[*found.warnings, *_warnings(found, with_natural_units(spec).units.time)],
        verified=True,
    )


def _exponents(options: Lyapunov, spec: Spec, transient: float) -> _Exponents:
    tangents, sought, notes, warnings = _through_transient(spec, options.count, transient)
    end, report = tangents.model.time.end, options.report
    progress = (lambda time: report(min(int(100 * time / end), 100), 100)) if report else None
    times, logs, changes = tangents.advance(end, _CHECKED * (end - transient), progress)
    rates = mean_rates(times, logs)
    order = np.argsort(-rates.values)
    values, scatter, drifting = (one[order] for one in rates)
    growths = Growths(times, logs[:, order], changes[order])
    # Halving the step removes only half of an error of first order.
    return _Exponents(values, scatter, 2 * changes[order], drifting, growths, sought, notes, warnings)


def _through_transient(
    spec: Spec, count: int, transient: float
) -> tuple[Tangents, int, list[str], list[ResultWarning]]:
    """The run at the transient's end, how many neighbours it began with, and remarks on its steps.

    Adaptive steps see nothing of a neighbour, whose distance is below their tolerance, so steps are fixed.
    But those miss the shift of a switch in time, so a rate that jumps needs adaptive ones, held very tight.
    """
    model = build(spec)
    jump = jump_in_state(model)
    if jump and CompiledFlow(model).history_length():
        raise SpecError(
            f"the term {show(jump, 50)} jumps, which leaves kinks in the history that exponents cannot be "
            "computed across. With delays, write a steep sigmoid in its place, or on a field use H",
            model.place_of(jump),
        )
    if jump:
        spec = override(spec, {"time.dt": None, "time.tolerance": TOLERANCE})
    plain = _plain_run(spec, transient, jump)
    if jump:
        tangents = _tangents(spec, count, transient)
        sought = tangents.count
        tangents.advance(transient, _CHECKED * transient)
        return tangents, sought, [f"Steps were adaptive, since {show(jump, 50)} jumps."], list(plain.warnings)
    if not model.time.dt:
        steps = np.diff(plain.steps["t"])
        spec = override(spec, {"time.dt": 2.0 ** math.floor(math.log2(np.quantile(steps[steps > 0], 0.1)))})
    for halvings_left in reversed(range(_MOST_HALVINGS)):
        tangents = _tangents(spec, count, transient)
        sought, may_halve = tangents.count, halvings_left and not model.time.dt
        try:
            growths = tangents.advance(transient, _CHECKED * transient)
        except ComputationError as error:  # The plain run did not fail, so the step is too long.
            if model.time.dt:
                raise
            if not may_halve:
                raise ComputationError(
                    f"exponents need fixed steps, and they fail down to dt = {tangents.model.time.dt:g}. If "
                    "the model is stiff, slow its fastest decay, or give a `dt` under 2.78 over that rate"
                ) from error
        else:
            largest = np.abs(growths.logs.sum(axis=0)).max(initial=1.0) / transient
            if not may_halve or (growths.numerical_errors <= _STEP_ERROR * largest).all():
                break
        spec = override(spec, finer_steps(tangents.model))
    notes = [] if model.time.dt else [f"Steps were fixed, at dt = {tangents.model.time.dt:g}."]
    return tangents, sought, notes, list(plain.warnings)


def _plain_run(spec: Spec, transient: float, jump: Node | None) -> Outcome:
    """Over the transient, with the checks of any run."""
    why = f". Exponents need adaptive steps, and ignore `dt`, where {show(jump, 50)} jumps" if jump else ""
    outcome = simulate(override(spec, {"time.end": transient}))
    if outcome.failure:
        raise ComputationError(outcome.failure + why)
    return outcome


def _tangents(spec: Spec, count: int, transient: float) -> Tangents:
    model, start = build(spec), start_state_of(spec)
    stored = StoredHistory(start.group, model) if start else None
    past = initial_history(model, random_seed(model, repeat_of(spec, None)), stored)
    return Tangents(model, past, with_natural_units(spec).units, count, model.time.end - transient)


def _with_grid_error(found: _Exponents, finer: _Exponents) -> _Exponents:
    """Twice the change on the finer grid is added, as far as it exceeds the scatter of the two runs."""
    count = min(len(found.values), len(finer.values))
    change = np.abs(found.values[:count] - finer.values[:count])
    numerical = found.numerical.copy()
    numerical[:count] += 2 * np.maximum(change - np.hypot(found.scatter[:count], finer.scatter[:count]), 0)
    return found._replace(numerical=numerical)


def _running_means(growths: Growths) -> list[Row]:
    times = growths.times
    means = np.cumsum(growths.logs, axis=0) / (times[1:, None] - times[0])
    stored = np.unique(np.linspace(0, len(means) - 1, _MOST_STORED).astype(int))
    return [
        {"index": index, "t": times[n + 1], "exponent": means[n, index]}
        for index in range(means.shape[1])
        for n in stored.tolist()
    ]


def _warnings(found: _Exponents, time_unit: float) -> list[ResultWarning]:
    """An error is judged against its exponent, or against the first if that is larger in size."""
    duration = float(np.ptp(found.growths.times))
    sizes, errors = np.abs(found.values), found.scatter + found.numerical
    scales = np.maximum(sizes, sizes[0])
    has_acted = sizes.max() * duration >= _FEWEST_FOLDS
    is_long = has_acted or duration >= _LONG_RUN * time_unit
    is_zero = is_long & (sizes <= 3 * errors + _NEUTRAL / duration) & (errors * duration < 1)
    is_known = has_acted & (found.scatter <= _SCATTERED * scales)
    drifts = found.drifting & (found.scatter > _WRONG * scales) & ~is_zero
    is_off = (found.numerical > _WRONG * scales) & (found.numerical > found.scatter) & ~is_zero
    faults = {
        "short-run": (
            ~(is_zero | is_known | drifts),
            "not known to 10%, nor known to be 0, and `error` itself is rough. Raise time.end.",
        ),
        "unsettled-run": (
            drifts,
            "still drifting, so the run or its neighbours have not settled. Raise time.end, or --transient.",
        ),
        "coarse-exponent": (
            is_off,
            "changed by over 1% by a finer step or grid. Lower `dt`, or raise `points`.",
        ),
        "lost-exponent": (
            np.arange(found.sought) >= len(sizes),
            "too negative to be measured, and null: the disturbance vanishes within a step. Lower --count.",
        ),
    }
    return [
        ResultWarning(code, f"{_named(np.flatnonzero(which).tolist())} {text}")
        for code, (which, text) in faults.items()
        if which.any()
    ]


def _named(indices: Sequence[int]) -> str:
    numbers = ", ".join(str(index + 1) for index in indices)
    return f"exponent {numbers} is" if len(indices) == 1 else f"exponents {numbers} are"
