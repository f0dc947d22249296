"""Error estimates for the measures, from a second run with the step and the grid refined together."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

import numpy as np

from nfsim.errors import UsageError
from nfsim.model import MEASURES, GivenHistory, History, Model, Node, build, walk
from nfsim.model.language import POSITIONS
from nfsim.model.nodes import heaviest_path
from nfsim.numerics.piecewise import interpolate
from nfsim.runner.checks.step_fault import MATTERS, StepFault
from nfsim.runner.checks.steps import step_faults
from nfsim.runner.integration import Integration, Outcome, run_to_the_end
from nfsim.runner.measures.functions import read
from nfsim.runner.measures.series import Curve
from nfsim.runner.measures.statistics import tapered_line
from nfsim.runner.resampling import on_grid, resampling
from nfsim.runner.series_errors import SeriesPair, size_of
from nfsim.spec import override
from nfsim.warning import ResultWarning

#: At order p the error is the difference over 1 - 2^-p. This bounds it for every p >= 1.
SAFETY = 2.0
#: Where the state multiplies the noise, a path converges at order 1/2.
_SAFETY_AT_HALF_ORDER = 3.5
#: A measure that should be 0 is mere error. So it is taken as at least this share of its natural size.
_LEAST_SIZE = 0.01
_REMEDY = "refine `points` and `time.dt` or `time.tolerance` until --verify agrees"
#: Tracks have parted when they differ by this share of their range.
_APART = 0.2
#: A track that should stand still has a range of mere error. So its range is taken as at least this...
_LEAST_RANGE = 1e-6
#: ...and as this many cells if it is a position, or else this share of its size.
_LEAST_RANGE_IN_CELLS, _LEAST_RANGE_IN_SIZE = 10, 0.25
#: The tolerance of adaptive steps is divided by this, until there are `_MORE_STEPS` times as many.
_TIGHTENING, _MORE_STEPS = 100, 1.3
#: Near rounding a tighter tolerance gains nothing: none follows the first of these, or is below the second.
_TIGHT_ENOUGH, _TIGHTEST = 1e-12, 1e-14
#: A window's bias below this share of the measure, or below this floor, is rounding.
_BIAS_ROUNDING, _BIAS_FLOOR = 1e-10, 1e-12


class Agreement(Enum):
    """How a track of the refined run compares with that of the first."""

    SAME = auto()
    #: It takes the same values, or moves at the same speed, but at other times.
    OTHER_PHASE = auto()
    OTHER_ATTRACTOR = auto()


@dataclass(frozen=True)
class Verification:
    """For each measure, its estimated error and its value in the refined run."""

    #: NaN where there is no estimate; a note says why.
    errors: Mapping[str, float]
    refined: Mapping[str, float]
    notes: tuple[str, ...]
    warnings: tuple[ResultWarning, ...] = ()


@dataclass(frozen=True)
class _RefinedRun:
    outcome: Outcome
    #: What was changed for it, as in `domain.x.points=256, each step cut in 2`.
    changes: str
    has_finer_grid: bool


def verify_outcome(
    coarse: Outcome,
    integration: Integration,
    repeat: int = 0,
    progress: Callable[[float], None] | None = None,
) -> Verification:
    """Runs again, refined, and gives each measure the error SAFETY |coarse - refined|, plus rounding.

    `integration` is what gave `coarse`.

    The estimate covers the error of the step and the grid. It cannot see a window that begins too early, a
    domain that is too short, or a feature that both grids miss.
    """
    model = coarse.model
    if not model.measures:
        return _refusal(model, "the spec has no `measure`")
    try:
        refined = _refined_run(coarse, integration, repeat, progress)
    except UsageError as error:
        return _refusal(model, f"the refined run was refused: {error}")
    if failure := refined.outcome.failure:
        why = f"the refined run failed, so this one is not to be trusted: {failure}"
        return replace(_refusal(model, why), warnings=(ResultWarning("not-converged", f"{why}; {_REMEDY}"),))
    faults = step_faults(integration, coarse) if model.time.dt else []
    steps_explain = any(fault.error > _APART / 2 for fault in faults)
    return _with_switches(_estimate_errors(coarse, refined, steps_explain), coarse, faults)


def _with_switches(verification: Verification, coarse: Outcome, faults: list[StepFault]) -> Verification:
    """Raises each error to the share that a switch inside a step may cost.

    That error depends on where in the step the switch falls, and half a step often makes the very same one.
    """
    share = max((f.error for f in faults if f.code in ("switch-in-step", "missed-edge")), default=0.0)
    least = {name: share * abs(value) for name, value in coarse.measures.items()}
    least |= {name: share * size_of(series) for name, series in coarse.series.items()}
    raised = {
        name: least[name]
        for name, error in verification.errors.items()
        if error < least[name] and _reads_tracks(coarse.model, name)
    }
    if not raised:
        return verification
    note = (
        f"the error of {', '.join(raised)} is instead what a switch inside a step may cost, "
        "since both runs can make the same error there"
    )
    return replace(verification, errors={**verification.errors, **raised}, notes=(*verification.notes, note))


def _estimate_errors(coarse: Outcome, refined: _RefinedRun, steps_explain: bool) -> Verification:
    """If `steps_explain`, the first run's steps are known to err enough to part the tracks."""
    model, fine, how = coarse.model, refined.outcome, refined.changes
    safety, times = SAFETY, "twice"
    if model.is_noisy and any("var" in term.ops for term in model.noise_terms.values()):
        safety, times = _SAFETY_AT_HALF_ORDER, f"{_SAFETY_AT_HALF_ORDER:g} times"
    notes = [f"each error is {times} the difference from a run with {how}"]
    if model.is_noisy:
        notes.append(
            "the refined run follows the same Brownian path, so the errors are those of this path, "
            "and leave out how it differs from another seed's"
        )
        if model.grid.finer_settings() and not refined.has_finer_grid:
            notes.append(
                "the grid was not refined, since a finer one cannot have the same noise: "
                "the errors are those of the step alone"
            )
    notes += _notes_on_surfaces(model, refined.has_finer_grid)
    if model.has_sampled_kernel:
        notes.append(
            "with `quadrature: sampled`, the errors are from the continuum, not from this grid's model"
        )
    rounding = np.finfo(float).eps * np.sqrt(fine.step_count)
    errors = {}
    for name, a in coarse.measures.items():
        b = fine.measures[name]
        errors[name] = 0.0 if a == b else safety * abs(a - b)
        if _reads_tracks(model, name):
            errors[name] += rounding * abs(a)
        if np.isnan(a) != np.isnan(b):
            notes.append(
                f"{name} is {a:g} here but {b:g} in the refined run, which may be on another attractor"
            )
    pairs = {name: SeriesPair(name, series, fine.series[name]) for name, series in coarse.series.items()}
    errors |= {name: pair.error(safety, rounding) for name, pair in pairs.items()}
    agreements = [(name, _agreement(name, coarse, fine)) for name in model.tracks]
    strays = [name for name, agreement in agreements if agreement is Agreement.OTHER_ATTRACTOR]
    if strays and not steps_explain:
        moved = [name for name in errors if _reads_tracks(model, name)]
        errors |= dict.fromkeys(moved, np.nan)
        there = "".join(
            f"; there {name} = {fine.measures[name]:.6g}" for name in moved if name in fine.measures
        )
        notes = [
            f"no error estimate: the refined run ({how}) reached another attractor, or this one is far from "
            f"converged: the track {strays[0]} behaves differently{there}"
        ]
    elif drifting := [name for name, agreement in agreements if agreement is Agreement.OTHER_PHASE]:
        notes.append(
            f"the track {drifting[0]} drifts apart in the two runs (chaos, or a slipping phase): "
            "the errors are rough, and values at single times are not converged"
        )
    notes += filter(None, (_window_note(name, errors[name], coarse) for name in coarse.measures))
    if pairs:
        notes.append("the error of a series is the greatest of its values'")
    notes += filter(None, (pair.note() for pair in pairs.values()))
    warnings = []
    apart = [
        f"{name} is {value:.6g} here but {fine.measures[name]:.6g} there"
        for name, value in coarse.measures.items()
        if _disagree(name, coarse, fine)
    ]
    for name, pair in pairs.items():
        least = _LEAST_SIZE * _natural_size(model.measures[name], coarse)
        if how_far := pair.disagreement(least, model.is_noisy):
            apart.append(how_far)
    if apart:
        values = "; ".join(apart)
        text = f"the refined run ({how}) disagrees, so even the error is rough: {values}; {_REMEDY}"
        warnings.append(ResultWarning("not-converged", text))
    errors = {name: float(error) for name, error in errors.items()}
    return Verification(errors, fine.measures, tuple(notes), tuple(warnings))


def _notes_on_surfaces(model: Model, has_finer_grid: bool) -> Iterator[str]:
    for surface in model.grid.surfaces():
        if why := surface.why_not_refined:
            yield f"{surface.name} was not refined, since {why}: the errors leave out that of the mesh"
        elif surface.radius is None and has_finer_grid:
            yield (
                f"the finer {surface.name} has the same flat faces, so the errors leave out how those differ "
                "from the smooth surface that they stand for"
            )


def _disagree(name: str, coarse: Outcome, fine: Outcome) -> bool:
    """Whether the runs differ by a share of the measure that matters, or only one of them has it."""
    a, b = coarse.measures[name], fine.measures[name]
    if np.isnan(a) or np.isnan(b):
        return bool(np.isnan(a) != np.isnan(b))
    least = _LEAST_SIZE * _natural_size(coarse.model.measures[name], coarse)
    return abs(a - b) > MATTERS * max(abs(a), abs(b), least)


def _natural_size(call: Node, run: Outcome) -> float:
    """In the measure's units, from the size of its track late in the run. It is 0 where that is unknown."""
    if call.op not in MEASURES or call.args[0].op != "track":
        return 0.0
    name = call.args[0].ref
    late = run.steps[name][run.steps["t"] >= run.time / 2]
    size = float(np.abs(late[np.isfinite(late)]).max(initial=0.0))
    if (track := run.model.tracks[name]).op in POSITIONS:
        size = max(size, _LEAST_RANGE_IN_CELLS * run.model.grid.line(track.ref).spacing)
    if call.op in ("final", "value", "average", "highest", "lowest"):
        return size
    return {"slope": size / run.time, "variance": (_LEAST_SIZE * size) ** 2, "growth": 1 / run.time}.get(
        call.op, 0.0
    )


def _window_note(name: str, error: float, run: Outcome) -> str:
    """A slope or an average with the default window is meant as a long-time limit, which it may not be."""
    node, value = run.model.measures[name], run.measures[name]
    if node.op not in ("slope", "average") or [arg.op for arg in node.args] != ["track"] or np.isnan(error):
        return ""
    line = tapered_line(Curve(run.steps["t"], run.steps[node.args[0].ref]), run.time / 2, run.time)
    limit = line.slope if node.op == "slope" else line.average
    bias = abs(limit - value)
    if bias <= max(error, _BIAS_ROUNDING * abs(value), _BIAS_FLOOR):
        return ""
    return (
        f"{name} is also about {bias:.1g} from its long-time value (a ripple or a transient in the window), "
        "which the error leaves out; a longer run lessens that"
    )


def _refusal(model: Model, why: str) -> Verification:
    nothing = dict.fromkeys(model.measures, np.nan)
    numbers = {name: np.nan for name in nothing if name not in model.series}
    return Verification(nothing, numbers, (f"no error estimate: {why}",))


def _refined_run(
    coarse: Outcome, first: Integration, repeat: int, progress: Callable[[float], None] | None
) -> _RefinedRun:
    """The run with shorter steps in every stretch and, unless its noise forbids, half the spacing."""
    from nfsim.engine import Refinement
    from nfsim.engine.noise import is_resolved

    model = coarse.model
    settings: dict[str, Any] = {}
    history: History | None = first.past
    if finer_grid := bool(model.grid.finer_settings()) and (not model.is_noisy or is_resolved(model)):
        settings |= model.grid.finer_settings()
        history = None
        if any(node.ops & {"random", "randn"} for node in model.initial.values()):
            # A finer grid would draw other numbers, and so pose another problem.
            finer = build(override(model.spec, settings)).grid
            resamplings = {
                axis.name: resampling(model.grid[axis.name].coordinates, axis) for axis in finer.lines()
            }
            history = GivenHistory(lambda t: on_grid(first.past(t), model, resamplings))

    def attempt(parts: int, *remarks: str) -> _RefinedRun:
        fine = build(override(model.spec, settings))
        integration = Integration(
            fine, repeat, (), keep_segment=False, past=history, refinement=Refinement(model, parts)
        )
        changes = ", ".join([*(f"{key}={value:g}" for key, value in settings.items()), *remarks])
        return _RefinedRun(run_to_the_end(integration, progress), changes, finer_grid)

    if model.time.dt:
        # Diffusion is stable only while the step falls as the square of the spacing.
        parts = 2 ** max(1, _order_in_space(model)) if finer_grid else 2
        return attempt(parts, f"each step cut in {parts}")
    tolerance = model.time.tolerance
    while True:
        tolerance = settings["time.tolerance"] = max(tolerance / _TIGHTENING, _TIGHTEST)
        refined = attempt(2)
        fine = refined.outcome
        # Where something else limits the steps, a tighter tolerance gives the same ones and the same error.
        if fine.failure or fine.step_count >= _MORE_STEPS * coarse.step_count or tolerance <= _TIGHT_ENOUGH:
            return refined


def _order_in_space(model: Model) -> int:
    """That of the highest derivative in the equations: 2 for diffusion, however it is written."""
    return int(
        heaviest_path(
            model.rates.values(), lambda node: node.operator.derivative_order if node.operator else 0
        )
    )


def _reads_tracks(model: Model, name: str) -> bool:
    node = model.measures[name]
    earlier = (inner.ref for inner in walk(node) if inner.op == "measure")
    return bool(node.ops & {"track", "time"}) or any(_reads_tracks(model, other) for other in earlier)


def _agreement(name: str, coarse: Outcome, fine: Outcome) -> Agreement:
    """Compares a track over the second half of both runs."""
    end = min(coarse.time, fine.time)
    pair = [Curve(run.steps["t"], run.steps[name]) for run in (coarse, fine)]
    times = np.linspace(end / 2, end, 1000, endpoint=False)
    a, b = (interpolate(series.t, series.y, times, 1) for series in pair)
    if np.isnan(a).any() or np.isnan(b).any():
        only_one_has_values = abs(np.isnan(a).mean() - np.isnan(b).mean()) > 0.5
        return Agreement.OTHER_ATTRACTOR if only_one_has_values else Agreement.SAME

    positions = [node for node in walk(coarse.model.tracks[name]) if node.op in POSITIONS]
    ranges = [float(np.nanmax(series.y) - np.nanmin(series.y)) for series in pair]
    if positions:
        least = _LEAST_RANGE_IN_CELLS * max(coarse.model.grid.line(node.ref).spacing for node in positions)
    else:
        least = _LEAST_RANGE_IN_SIZE * float(np.abs(a).max())
    limit = _APART * max(*ranges, least, _LEAST_RANGE)
    if np.abs(a - b).mean() <= limit / 2:
        return Agreement.SAME

    if positions:
        speeds = [read("slope", series, end / 2, end).value for series in pair]
        differs = abs(speeds[0] - speeds[1]) * end > limit
    else:
        # The sorted values are the track's distribution, which chaos and a shift of phase leave alone.
        differs = np.abs(np.sort(a) - np.sort(b)).mean() > limit / 2
    return Agreement.OTHER_ATTRACTOR if differs else Agreement.OTHER_PHASE
