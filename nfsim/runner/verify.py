"""Error estimates for the measures, from a second run with the step and the grid refined together."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nfsim.errors import UsageError
from nfsim.model import MEASURES, GivenHistory, History, Model, build, walk
from nfsim.model.language import POSITIONS
from nfsim.model.nodes import heaviest_path
from nfsim.numerics.piecewise import interpolate
from nfsim.runner.history import on_grid, resampling
from nfsim.runner.measures.functions import read
from nfsim.runner.measures.series import Series
from nfsim.runner.measures.statistics import tapered_line
from nfsim.runner.simulation import Outcome, simulate
from nfsim.spec import override

#: At order p the error is the difference over 1 - 2^-p. This bounds it for every p >= 1.
SAFETY = 2.0
#: Tracks have parted when they differ by this share of their range.
_APART = 0.2
_TIGHTEST = 1e-14


@dataclass(frozen=True)
class Verification:
    #: NaN where there is no estimate; a note says why.
    errors: Mapping[str, float]
    refined: Mapping[str, float]
    notes: tuple[str, ...]


def verify_outcome(
    coarse: Outcome, past: History, repeat: int = 0, progress: Callable[[float], None] | None = None
) -> Verification:
    """`past` is the history that `coarse` began from.

    The estimate covers the error of the step and the grid. It cannot see a window that begins too early, a
    domain that is too short, or a feature that both grids miss.
    """
    model = coarse.model
    if not model.measures:
        return _refusal(model, "the spec has no `measure`")
    if model.is_noisy:
        return _refusal(
            model,
            "with noise, a refined run draws other random numbers, so comparing the two is meaningless; "
            "compare means over repeats, in a sweep over time.dt",
        )
    try:
        fine, settings = _refined_run(coarse, past, repeat, progress)
    except UsageError as error:
        return _refusal(model, f"the refined run was refused: {error}")
    if fine.failure:
        return _refusal(model, f"the refined run failed, so this one is not to be trusted: {fine.failure}")

    how = ", ".join(f"{key}={value:g}" for key, value in settings.items())
    notes = [f"each error is twice the difference from a run with {how}"]
    if any(kernel.sampled for kernel in model.kernels.values()):
        notes.append(
            "with `quadrature: sampled`, the errors are from the continuum, not from this grid's model"
        )
    rounding = np.finfo(float).eps * np.sqrt(fine.step_count)
    errors = {}
    for name, a in coarse.measures.items():
        b = fine.measures[name]
        errors[name] = 0.0 if a == b else SAFETY * abs(a - b)
        if _reads_tracks(model, name):
            errors[name] += rounding * abs(a)
        if np.isnan(a) != np.isnan(b):
            notes.append(
                f"{name} is {a:g} here but {b:g} in the refined run, which may be on another attractor"
            )
    parted = [(name, _compare(name, coarse, fine)) for name in model.tracks]
    if strays := [name for name, verdict in parted if verdict == "attractor"]:
        moved = [name for name in errors if _reads_tracks(model, name)]
        errors |= dict.fromkeys(moved, np.nan)
        there = "".join(f"; there {name} = {fine.measures[name]:.6g}" for name in moved)
        notes = [
            f"no error estimate: the refined run ({how}) reached another attractor, or this one is far from "
            f"converged: the track {strays[0]} behaves differently{there}"
        ]
    elif drifting := [name for name, verdict in parted if verdict == "phase"]:
        notes.append(
            f"the track {drifting[0]} drifts apart in the two runs (chaos, or a slipping phase): "
            "the errors are rough, and values at single times are not converged"
        )
    notes += filter(None, (_window_note(name, errors[name], coarse) for name in errors))
    return Verification({name: float(error) for name, error in errors.items()}, fine.measures, tuple(notes))


def _window_note(name: str, error: float, run: Outcome) -> str:
    """A slope or an average with the default window is meant as a long-time limit, which it may not be."""
    node, value = run.model.measures[name], run.measures[name]
    if node.op not in ("slope", "average") or [arg.op for arg in node.args] != ["track"] or np.isnan(error):
        return ""
    line = tapered_line(Series(run.steps["t"], run.steps[node.args[0].ref]), run.time / 2, run.time)
    bias = abs(line[node.op == "slope"] - value)
    if bias <= max(error, 1e-10 * abs(value), 1e-12):
        return ""
    return (
        f"{name} is also about {bias:.1g} from its long-time value (a ripple or a transient in the window), "
        "which the error leaves out; a longer run lessens that"
    )


def _refusal(model: Model, why: str) -> Verification:
    nothing = dict.fromkeys(model.measures, np.nan)
    return Verification(nothing, nothing, (f"no error estimate: {why}",))


def _refined_run(
    coarse: Outcome, past: History, repeat: int, progress: Callable[[float], None] | None
) -> tuple[Outcome, dict[str, Any]]:
    from nfsim.engine import estimate_cost

    model = coarse.model
    settings: dict[str, Any] = {
        f"domain.{axis.name}.points": 2 * axis.points - (not axis.periodic) for axis in model.grid
    }
    history: History | None = None
    if any(node.ops & {"random", "randn"} for node in model.initial.values()):
        # A finer grid would draw other numbers, and so pose another problem.
        finer = build(override(model.spec, settings)).grid
        resamplings = {axis.name: resampling(axis.coordinates, finer[axis.name]) for axis in model.grid}
        history = GivenHistory(lambda t: on_grid(past(t), model, resamplings))

    def attempt() -> Outcome:
        return simulate(override(model.spec, settings), repeat=repeat, past=history, progress=progress)

    if dt := estimate_cost(model).dt:
        # The longest step taken, which pulse edges can make shorter than the spec's dt.
        # Diffusion is stable only while the step falls as the square of the spacing.
        settings["time.dt"] = dt / 2 ** max(1, _order_in_space(model))
        return attempt(), settings
    tolerance = model.time.tolerance
    while True:
        tolerance = settings["time.tolerance"] = max(tolerance / 100, _TIGHTEST)
        fine = attempt()
        # Where something else limits the steps, a tighter tolerance gives the same ones and the same error.
        if fine.failure or fine.step_count >= 1.3 * coarse.step_count or tolerance <= 1e-12:
            return fine, settings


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
    return bool(node.ops & MEASURES.keys()) or any(_reads_tracks(model, other) for other in earlier)


def _compare(name: str, coarse: Outcome, fine: Outcome) -> str:
    """Whether a track is the `same` in the second half of both runs, or differs in `phase` or `attractor`."""
    end = min(coarse.time, fine.time)
    pair = [Series(run.steps["t"], run.steps[name]) for run in (coarse, fine)]
    times = np.linspace(end / 2, end, 1000, endpoint=False)
    a, b = (interpolate(series.t, series.y, times, 1) for series in pair)
    if np.isnan(a).any() or np.isnan(b).any():
        return "attractor" if abs(np.isnan(a).mean() - np.isnan(b).mean()) > 0.5 else "same"
    positions = [node for node in walk(coarse.model.tracks[name]) if node.op in POSITIONS]
    # A track that should stand still has a range of mere error, which is no scale to judge it by.
    floor = max([1e-6, *(10 * coarse.model.grid[node.ref].spacing for node in positions)])
    ranges = [float(np.nanmax(series.y) - np.nanmin(series.y)) for series in pair]
    limit = _APART * max(*ranges, 0.25 * float(np.abs(a).max()) * (not positions), floor)
    if np.abs(a - b).mean() <= limit / 2:
        return "same"
    if positions:
        speeds = [read("slope", series, end / 2, end).value for series in pair]
        return "attractor" if abs(speeds[0] - speeds[1]) * end > limit else "phase"
    # The sorted values are the track's distribution, which chaos and a shift of phase leave alone.
    return "attractor" if np.abs(np.sort(a) - np.sort(b)).mean() > limit / 2 else "phase"
