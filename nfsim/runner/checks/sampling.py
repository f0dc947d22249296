"""Errors of fixed steps that no single step shows: an input or a track that they undersample, and drift."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from nfsim.model import Model, Node, show, walk
from nfsim.model.language import OF_TIME_AND_PLACE, POSITIONS
from nfsim.model.pointwise import JUMPS, STEPS, Values
from nfsim.runner.checks.step_fault import StepFault, TrackUse, track_uses

if TYPE_CHECKING:
    from nfsim.runner.checks.steps import Rate
    from nfsim.runner.integration import Outcome

#: The fractions of a step at which the schemes read an input (just inside it), and then Gauss's three.
_FRACTIONS = np.array([1e-6, 0.5, 1 - 1e-6, 0.5 - 0.15**0.5, 0.5 + 0.15**0.5])
_GAUSS = np.array([0, 8, 0, 5, 5]) / 18
_SIMPSON, _TRAPEZOID = np.array([1, 4, 1, 0, 0]) / 6, np.array([1, 0, 1, 0, 0]) / 2
#: An input is tested on this many steps, and a field at these shares of each axis on fewer.
_STEPS_TESTED, _STEPS_TESTED_OF_A_FIELD = 512, 64
_PLACES = np.array([0.23, 0.51, 0.72])
_GOLDEN = 0.6180339887498949
#: Variation under this share of a size is no more than the ripple of rounding, or of a grid.
_RIPPLE = 1e-6
#: Between samples, the polynomial of degree 5 errs by this share of their sixth difference.
_INTERPOLATION_ERROR = 5 / 1024
#: A track oscillates if the sum of its changes is this many times its range: two periods.
_OSCILLATES = 4
#: An oscillation's drift is that of a mode up to this many times its mean frequency.
_HARMONICS = 2
#: These functions see a track's variation, however small beside its size.
_OF_VARIATION = ("variance", "growth", "frequency", "peak_time")


def misread_input(outcome: "Outcome", heun: bool) -> Iterator[StepFault]:
    """Compares the scheme's integral of each function of time over a step with Gauss's, at other times."""
    model, t = outcome.model, outcome.steps["t"]
    terms = _functions_of_time(model)
    if not terms or len(t) < 2:
        return
    rule, order = (_TRAPEZOID, 2) if heun else (_SIMPSON, 4)
    for term in terms:
        tested = _steps_to_test(model, term, t)
        starts, lengths = t[tested], t[tested + 1] - t[tested]
        values = given_values(model, term, starts[:, None] + lengths[:, None] * _FRACTIONS)
        mistakes = (np.abs((values * (rule - _GAUSS)).sum(axis=-1)) * lengths).sum()
        deviations = np.abs(values - values.mean(axis=(1, 2), keepdims=True)) + _RIPPLE * np.abs(values)
        error = float(mistakes / (deviations.mean(axis=-1) * lengths).sum())
        if error > 0:
            step = float(lengths.max())
            text = f"{show(term, 60)} varies too fast for a step of {step:.3g}"
            # Where it is aliased, the error does not say by how much.
            yield StepFault("fast-input", text, error, step, order if error < 0.3 else 2)


def is_readable_input(node: Node) -> bool:
    """Whether the term is known without the state, and has no edge that moves over the grid."""
    has_moving_edge = bool(node.axes and node.ops & STEPS and "time" in node.ops)
    return node.ops <= OF_TIME_AND_PLACE and not has_moving_edge


def _functions_of_time(model: Model) -> list[Node]:
    """The largest terms of the rates and the measured tracks that are given, and vary within a step.

    A part that can have a brief peak counts on its own too, since a large summand would hide it.
    """
    # By now the engine is loaded.
    from nfsim.engine.plan.hidden_peaks import peaked_terms

    roots = [*model.rates.values(), *(model.tracks[use.track] for use in track_uses(model))]
    timed = [root for root in roots if "time" in root.ops]
    nodes = walk(timed, lambda node: not is_readable_input(node))
    largest = [node for node in nodes if is_readable_input(node) and "time" in node.ops and node.op != "time"]
    parts = [part for part in peaked_terms(tuple(timed)) if not part.axes and is_readable_input(part)]
    return list(dict.fromkeys(largest + parts))


def _steps_to_test(model: Model, term: Node, t: np.ndarray) -> np.ndarray:
    """All of a short run. Of a long one, an uneven sample, and those where a scalar term is most extreme."""
    count, most = len(t) - 1, _STEPS_TESTED_OF_A_FIELD if term.axes else _STEPS_TESTED
    if count <= most:
        steps = np.arange(count)
    else:
        steps = (np.arange(most) * _GOLDEN % 1 * count).astype(int)
        if not term.axes:
            values = given_values(model, term, t[:, None]).ravel()
            extreme = int(np.abs(values - values.mean()).argmax())
            steps = np.append(steps, np.arange(max(extreme - 8, 0), min(extreme + 8, count)))
    return steps[t[steps + 1] > t[steps]]


def given_values(model: Model, term: Node, times: np.ndarray) -> np.ndarray:
    """Over (places, *times.shape), for a table of times."""

    def leaf(node: Node) -> Values:
        if node.op != "axis":
            return model.clock(node, times)
        return model.grid[node.ref].places(_PLACES)[:, None, None]

    return np.broadcast_to(model.compute(term, leaf), (len(_PLACES) if term.axes else 1, *times.shape))


def track_faults(outcome: "Outcome", dt: float, rate: "Rate", heun: bool) -> Iterator[StepFault]:
    """For the tracks that measures read. `rate` is the model's fastest, times the step."""
    t = outcome.steps["t"]
    half = int(np.searchsorted(t, t[-1] / 2))
    for use in dict.fromkeys(track_uses(outcome.model)):
        ops, y = outcome.model.tracks[use.track].ops, outcome.steps[use.track]
        if ops & JUMPS:
            if use.function == "average" and not heun:
                begin = 0 if use.reads_early else half
                yield from _misplaced_jumps(use, t[begin:], y[begin:], dt)
            continue
        if use.function != "final" and not ops & POSITIONS:
            begin = 0 if use.reads_early else half
            yield from _undersampled(use, t[begin:], y[begin:], dt)
        if use.function not in ("average", "slope") and not heun:
            yield from _drift(use, outcome, y[half:], dt, rate)


def _undersampled(use: TrackUse, t: np.ndarray, y: np.ndarray, dt: float) -> Iterator[StepFault]:
    """The error of the curve that the measures draw through the steps."""
    if len(y) < 8:
        return
    sixth = np.abs(np.diff(y, 6))
    if (at_stops := t[1:] == t[:-1]).any():
        stops_passed = np.concatenate([[0], np.cumsum(at_stops)])
        sixth = sixth[stops_passed[6:] == stops_passed[:-6]]
    if not len(sixth):
        return
    low, high = y.min(), y.max()
    size = max(-low, high)
    scale = max(high - low, _RIPPLE * size if use.function in _OF_VARIATION else size)
    # An integral over the window feels one bad step less than an extreme does.
    difference = sixth.mean() if use.function in ("average", "slope") else sixth.max()
    error = float(_INTERPOLATION_ERROR * difference / (scale / 2))
    if error > 0:
        text = f"the track {use.track} varies too fast for {use.function}() to follow it at steps of {dt:.3g}"
        yield StepFault("fast-track", text, error, dt, 2)


def _misplaced_jumps(use: TrackUse, t: np.ndarray, y: np.ndarray, dt: float) -> Iterator[StepFault]:
    """A jump within a step is taken to lie at its middle. The errors of many add up as a random walk."""
    lengths, changes = np.diff(t), np.abs(np.diff(y))
    areas = (lengths * changes)[changes > np.ptp(y) / 2]
    if len(areas):
        error = float(np.sqrt((areas**2).sum() / 12) / (lengths * np.abs(y[1:])).sum())
        text = f"the track {use.track} jumps within steps of {dt:.3g}, which are too long for its average"
        if 0 < error < math.inf:
            yield StepFault(
                "fast-track", text, error, dt, 1, other_remedy=", or leave it out for adaptive steps"
            )


def _drift(use: TrackUse, outcome: "Outcome", y: np.ndarray, dt: float, rate: "Rate") -> Iterator[StepFault]:
    """What builds up over many steps. `y` is the track over the second half.

    Each step of Runge-Kutta errs by z^5 / 120 of a mode. For an oscillation, z = i omega h, that is in the
    phase, and the amplitude loses |z|^6 / 144. If an input keeps the time, only the model's memory counts.
    """
    model, steps, whole = outcome.model, float(outcome.step_count), outcome.steps[use.track]
    # A stop has two rows, and what an impulse changes between them is no motion that the steps follow.
    changes = np.diff(y)[np.diff(outcome.steps["t"][-len(y) :]) > 0]
    if len(y) < 8 or not changes.any():
        return
    is_forced = any(node.ops & {"time", "gate"} for node in model.rates.values()) or model.kicks
    if is_forced and rate.real < 0:
        steps = min(steps, -1 / rate.real)
    fastest = rate.modulus
    if model.structure.delayed_nodes:
        # The stages see nothing of a delayed term, which may set the pace. The track's own kinks do not.
        fastest = _HARMONICS * float(np.sqrt((changes**2).mean()) / y.std())
    spread, what = float(np.ptp(y)), "phase"
    if np.abs(changes).sum() > _OSCILLATES * spread:
        z = min(float((np.diff(changes, 2) ** 2).sum() / (changes**2).sum()) ** 0.25, fastest, 3.0)
        if use.function in ("frequency", "cycle_length", "durations"):
            error = z**4 / 120
        elif use.at_one_time:
            error = steps * z**5 / 120
        else:
            # A limit cycle restores its amplitude, so no more than the loss that is seen can be the steps'.
            lost = abs(math.log(spread / np.ptp(whole)))
            error, what = min(steps * z**6 / 144, lost), "amplitude"
        if use.function not in _OF_VARIATION:
            error *= spread / 2 / float(np.abs(y).max())
    elif use.function in ("final", "value") and y[0] * y[-1] > 0:
        z = min(abs(math.log(y[-1] / y[0])) / (len(y) - 1), fastest)
        error, what = outcome.step_count * z**5 / 120, "size"
    else:
        return
    if error > 0 and spread > _RIPPLE * np.abs(y).max():
        text = (
            f"over {outcome.step_count:,} steps of {dt:.3g}, the {what} of {use.track} drifts, "
            f"which puts {use.function}() off by roughly {min(error, 1):.0%}"
        )
        yield StepFault("step-drift", text, error, dt, 4)
