"""Checks that a measure is what it is taken for: a long-time value, or the frequency of a whole cycle."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from nfsim.model import Model, show, walk
from nfsim.model.nodes import substitute
from nfsim.numerics.piecewise import interpolate
from nfsim.runner.checks.positions import ruler_of
from nfsim.runner.measures.conditions import passage_tracks, rough_stop
from nfsim.runner.measures.roughness import is_rough, rough_tracks
from nfsim.runner.measures.series import Measurement
from nfsim.warning import ResultWarning

if TYPE_CHECKING:
    from nfsim.runner.integration import Integration, Outcome

#: The share of a measure by which it must be off to matter.
_MATTERS = 0.01
#: A window is cut into this many blocks.
_BLOCKS = 16
#: A drift must be this many standard errors, or it may be ripple. Noise that is slower than a block hides
#: part of its error, and so needs more.
_STANDARD_ERRORS, _STANDARD_ERRORS_IN_NOISE = 6, 12
#: The fewest cycles, or blocks, from which a drift and its error can be told.
_FEWEST_VALUES = 4
#: Changes under this share of a track's size are within the error of the steps.
_STEP_ERROR = 1e-6
#: A track on its way to 0 has arrived when it is under this share of its range in the whole run.
_ARRIVED = 1e-3
#: A position that moves by less than this many cells in the window is at rest.
_AT_REST = 0.1
#: A steady drift leaves a frequency this many times as far from its last value as the two fits are apart.
_DRIFT_PER_CHANGE = 4

#: The highest harmonic that is recognised, and at how many times a track is compared with itself, shifted.
_HIGHEST_HARMONIC, _PROBES = 12, 128
#: A track repeats if a shift changes it by under this share of what half the fitted period does...
_REPEATS = 0.01
#: ...and a longer shift is its period if that changes it by under this share of what the fitted period does.
_REPEATS_BETTER = 0.03


def transients(integration: "Integration", outcome: "Outcome") -> Iterator[ResultWarning]:
    """A window that leaves out the start of the run and lasts to its end asks for a long-time value."""
    for taken in outcome.measurements:
        window, t = taken.reading.window, taken.curve.t
        if window and window[0] > t[0] and window[1] == t[-1] and _drifts(taken, window[0], outcome.model):
            yield ResultWarning(
                "transient",
                f"{taken.name} is not a long-time value: {show(taken.call, 60)} still drifts from t = "
                f"{window[0]:g} to {window[1]:g}. Raise time.end, or start the window later. If this stretch "
                "is what you want, end the window before the run ends",
            )


def doubtful_readings(integration: "Integration", outcome: "Outcome") -> Iterator[ResultWarning]:
    """What the measure functions have found themselves, as those of spectra do."""
    for taken in outcome.measurements:
        if warning := taken.reading.warning:
            yield ResultWarning(warning.code, f"{taken.name} {warning.text}")


def _drifts(taken: Measurement, t0: float, model: Model) -> bool:
    function, curve, mode = taken.call.op, taken.curve, taken.reading.mode
    if mode:
        return not curve.noisy and _DRIFT_PER_CHANGE * mode.frequency_change > _MATTERS * mode.frequency > 0
    if function not in ("slope", "average", "variance", "highest", "lowest"):
        return False
    first = curve.t.searchsorted(t0, "right") - 1
    t, y = curve.t[first:], curve.y[first:]
    top, bottom = y.max(), y.min()
    step_error = _STEP_ERROR * max(top, -bottom)
    if len(t) < _FEWEST_VALUES or top - bottom <= step_error:
        return False

    # The measure and its change are compared in the units of the track.
    value, amplitude = abs(taken.reading.value), (top - bottom) / 2
    if function == "slope":
        size = max(value * (t[-1] - t[0]), amplitude)
    elif function == "variance":
        size = np.sqrt(value) / 2  # a deviation changes by half the share by which its variance does
    else:
        size = max(value, amplitude)  # what oscillates about 0 is judged by its amplitude

    for values in _courses(function, t, y, curve.noisy):
        mean = values.sum() / len(values)
        # The extreme of a drifting track lies at an end of the window, where the others lie in its middle.
        change = abs(values[-1] - (values[0] if function in ("highest", "lowest") else mean))
        if change > max(_MATTERS * size, step_error) and _has_trend(values, curve.noisy):
            tends_to_zero = function == "variance" or abs(values[-1]) < abs(mean) / 2
            return not _has_settled(taken, model, change, tends_to_zero)
    return False


def _courses(function: str, t: np.ndarray, y: np.ndarray, noisy: bool) -> Iterator[np.ndarray]:
    """Sequences that show how the measure changes through the window: by blocks of time, or by cycles."""
    if function == "slope":
        fine = np.diff(_block_means(t, y)) * (_BLOCKS + 1)
        yield fine
        if not noisy and np.ptp(fine) > _MATTERS * abs(fine[-1]):  # longer blocks damp a slower ripple
            coarse = np.diff(_block_means(t, y, _BLOCKS // 2)) * (_BLOCKS // 2 + 1)
            # A ripple about as long as a block beats with the blocks, but by less than its own height.
            if np.ptp(coarse) > np.ptp(y - np.interp(t, t[[0, -1]], y[[0, -1]])):
                yield coarse
        return
    starts = _cycle_starts(y)
    has_cycles = len(starts) > _FEWEST_VALUES
    if function == "average" or not has_cycles:
        yield _block_means(t, y)
    if not has_cycles:
        return
    highs, lows = np.maximum.reduceat(y, starts)[:-1], np.minimum.reduceat(y, starts)[:-1]
    if function == "highest":
        yield highs
    elif function == "lowest":
        yield lows
    elif function == "variance":
        yield (highs - lows) / np.sqrt(8)  # the deviation of a sine
    else:
        level = y.mean()
        areas = np.diff(t) * ((y[1:] + y[:-1]) / 2 - level)
        yield level + np.diff(np.append(0, areas.cumsum())[starts]) / np.diff(t[starts])


def _block_means(t: np.ndarray, y: np.ndarray, blocks: int = _BLOCKS) -> np.ndarray:
    """Means over stretches that overlap by half, each under the weight sin^2, which damps a ripple."""
    each = len(t) // (blocks + 1) + 1
    count = (blocks + 1) * each
    times = np.arange(0.5, count) * ((t[-1] - t[0]) / count) + t[0]
    halves = np.interp(times, t, y).reshape(blocks + 1, each)
    rising = np.sin(np.arange(0.5, each) * (np.pi / 2 / each)) ** 2 / each
    return halves[:-1] @ rising + halves[1:] @ rising[::-1]


def _cycle_starts(y: np.ndarray) -> np.ndarray:
    """The steps at which y rises through its mean. Of many, every n-th, so that bursts and noise even out."""
    above = y > y.mean()
    starts = np.flatnonzero(above[1:] > above[:-1]) + 1
    return starts[:: max(len(starts) // _BLOCKS, 1)]


def _has_trend(values: np.ndarray, noisy: bool) -> bool:
    """Whether the later half of the values differs from the earlier by more than their scatter explains.

    The scatter is judged from second differences, which a smooth trend hardly touches, and in the later
    half, where a quick transient is over.
    """
    count, half = len(values), len(values) // 2
    values = values / (np.abs(values).max() or 1.0)  # so that their squares neither overflow nor vanish
    bends = np.diff(values[min(half, count - _FEWEST_VALUES) :], 2)
    standard_error = np.sqrt(bends @ bends / (6 * len(bends) * count))
    needed = _STANDARD_ERRORS_IN_NOISE if noisy else _STANDARD_ERRORS
    return bool(abs(values[half:].mean() - values.mean()) > needed * standard_error)


def _has_settled(taken: Measurement, model: Model, change: float, tends_to_zero: bool) -> bool:
    """Whether a measure near 0, of which any change is a large share, is as good as 0."""
    ruler = ruler_of(model, taken.call.args[0])
    if ruler and change < _AT_REST * ruler.cell:
        return True
    y = taken.curve.y
    return bool(tends_to_zero and change < _ARRIVED * (np.nanmax(y) - np.nanmin(y)))


def late_stops(integration: "Integration", outcome: "Outcome") -> Iterator[ResultWarning]:
    """A passage between two steps is sought in the tracks, so a `stop_when` of anything else misses it."""
    model = outcome.model
    if not (outcome.stopped and model.is_noisy and model.stop_when) or rough_stop(model):
        return
    untracked = substitute(model.stop_when, rough_tracks(model.structure).recorded)
    if is_rough(model.stop_when, model.structure) and "var" in untracked.ops:
        yield ResultWarning(
            "late-stop",
            "noise can make stop_when hold between two steps, and that is noticed only in tracks, so the run "
            "may end late. List under `track` each number that stop_when takes from a field or from the past",
        )


def late_passages(integration: "Integration", outcome: "Outcome") -> Iterator[ResultWarning]:
    """A rough path that is read between its stored steps is smoothed, and so misses some of its passages."""
    model, dt = outcome.model, outcome.model.time.dt
    if not (model.is_noisy and dt):
        return
    for name in sorted(passage_tracks(model)):
        for node in walk(model.tracks[name]):
            if not (node.operator and is_rough(node, model.structure)):
                continue
            steps = np.array(model.operator(node).constant_delays() or ()) / dt
            if (np.abs(steps - np.round(steps)) > _MATTERS).any():
                yield ResultWarning(
                    "late-passage",
                    f"{name} reads a noisy past between its steps, in {show(node, 60)}. That smooths it, so "
                    "it passes a threshold late. Make the delay a whole number of steps of time.dt",
                )
                break


def harmonics(integration: "Integration", outcome: "Outcome") -> Iterator[ResultWarning]:
    for taken in outcome.measurements:
        if taken.reading.mode and (order := _harmonic_order(taken)) > 1:
            own = taken.reading.value / order
            yield ResultWarning(
                "harmonic",
                f"in {taken.name}, {show(taken.call, 60)} is harmonic {order} of the track, which repeats "
                f"only after {2 * np.pi / own:.6g}. Divide by {order} for the frequency of the whole cycle",
            )


def _harmonic_order(taken: Measurement) -> int:
    """After how many fitted periods the track repeats, apart from a steady drift; 1 if it never does."""
    assert taken.reading.window
    curve, (t0, t1), frequency = taken.curve, taken.reading.window, taken.reading.value
    most = min(int((t1 - t0) * frequency / (4 * np.pi)), _HIGHEST_HARMONIC)
    if most < 2:
        return 1
    period = 2 * np.pi / frequency
    size = np.abs(curve.y[curve.t.searchsorted(t0) : curve.t.searchsorted(t1)]).max(initial=0.0) or 1.0
    # Multiples of the golden ratio fall evenly on the phases of any cycle.
    times = t0 + (t1 - t0) / 2 * (np.arange(_PROBES) * (np.sqrt(5) - 1) / 2 % 1)

    def changes(periods: np.ndarray) -> np.ndarray:
        at = times + period * np.append(0, periods)[:, None]
        values = interpolate(curve.t, curve.y, at.ravel(), curve.degree).reshape(at.shape)
        return ((values[1:] - values[0]) / size).std(axis=1)

    after_half, after_one = changes(np.array([0.5, 1]))
    if after_one <= _REPEATS * after_half:
        return 1
    orders = np.arange(2, most + 1)
    repeating = orders[changes(orders) < _REPEATS_BETTER * after_one]
    return int(repeating[0]) if len(repeating) else 1
