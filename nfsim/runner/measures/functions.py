"""The table of measure functions, and the rules for their windows."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nfsim.runner.measures import spectra, statistics
from nfsim.runner.measures.cycles import cycle_length
from nfsim.runner.measures.modes import dominant_mode
from nfsim.runner.measures.series import NO_SERIES, SAME_TIME, Curve, Gap, Reading, Series, Undefined


def _growth(curve: Curve, t0: float, t1: float) -> Reading:
    mode = dominant_mode(curve, t0, t1)
    return Reading(mode.growth, mode.note)


def _frequency(curve: Curve, t0: float, t1: float) -> Reading:
    mode = dominant_mode(curve, t0, t1)
    return Reading(mode.frequency, mode.note, mode=mode)


OVER_A_WINDOW: dict[str, Callable[[Curve, float, float], Reading]] = {
    "slope": statistics.slope,
    "average": statistics.average,
    "variance": statistics.variance,
    "highest": statistics.highest,
    "lowest": statistics.lowest,
    "peak_time": statistics.peak_time,
    "growth": _growth,
    "frequency": _frequency,
    "cycle_length": cycle_length,
}
OF_A_BAND = {"band_power": spectra.band_power, "peak_frequency": spectra.peak_frequency}


def times_in_run(t: np.ndarray, times: np.ndarray) -> np.ndarray:
    """NaN for each time that the run did not reach.

    One that is a step's but for rounding becomes that step's: so 3 * 0.1 is at a jump at 0.3.
    """
    later = np.minimum(np.searchsorted(t, times), len(t) - 1)
    snapped = times
    for step in (t[np.maximum(later - 1, 0)], t[later]):
        snapped = np.where(np.abs(step - times) <= SAME_TIME * abs(t[-1]), step, snapped)
    return np.where((t[0] <= snapped) & (snapped <= t[-1]), snapped, np.nan)


def time_in_run(t: np.ndarray, time: float) -> float:
    """`time`, which the run must have reached."""
    if np.isnan(time):
        raise Undefined("a time that it needs is NaN")
    if np.isnan(snapped := float(times_in_run(t, np.array(time)))):
        raise Undefined(f"t = {time:g} lies outside the run, which lasted from {t[0]:g} to {t[-1]:g}")
    return snapped


def window_in_run(t: np.ndarray, t0: float | None = None, t1: float | None = None) -> tuple[float, float]:
    """The window's ends, with their defaults."""
    t0 = time_in_run(t, (t[0] + t[-1]) / 2 if t0 is None else t0)
    t1 = float(t[-1]) if t1 is None else time_in_run(t, t1)
    if t0 >= t1:
        raise Undefined(f"the window from t = {t0:g} to {t1:g} is empty")
    return t0, t1


def _at_one_time(curve: Curve, time: float | None) -> Reading:
    """The value at `time`, or by default at the end."""
    if time is None:
        time, reading = float(curve.t[-1]), Reading(float(curve.y[-1]))
    else:
        time = time_in_run(curve.t, time)
        reading = statistics.value(curve, time)
    if not np.isfinite(reading.value):
        raise Gap(time)
    return reading


def _window(curve: Curve, t0: float | None, t1: float | None) -> tuple[float, float]:
    """The window's ends, with their defaults. The curve must have values all through it."""
    t, y = curve.t, curve.y
    t0, t1 = window_in_run(t, t0, t1)
    first = int(np.searchsorted(t, t0, "right")) - 1
    known = np.isfinite(y[first : int(np.searchsorted(t, t1, "left")) + 1])
    if not known.all():
        raise Gap(t[first + int(known.argmin())])
    return t0, t1


def read(name: str, curve: Curve, t0: float | None = None, t1: float | None = None) -> Reading:
    """The measure function `name` (any but `first_time`) of a curve. Where it does not exist, NaN and why.

    The window from `t0` to `t1` is by default the second half of the run. `value` takes its time as `t0`.
    """
    try:
        if name in ("final", "value"):
            return _at_one_time(curve, t0)
        t0, t1 = _window(curve, t0, t1)
        with np.errstate(all="ignore"):
            return replace(OVER_A_WINDOW[name](curve, t0, t1), window=(t0, t1))
    except Undefined as reason:
        return Reading(np.nan, str(reason), hit_gap=isinstance(reason, Gap))
    except np.linalg.LinAlgError:
        return Reading(np.nan, "the fit of its modes did not converge")


def read_spectrum(
    curve: Curve,
    steps: np.ndarray,
    t0: float | None = None,
    t1: float | None = None,
    resolution: float | None = None,
) -> tuple[Series, Reading]:
    """`power`, for a run with these times of `steps`. The reading holds its integral and its remarks."""
    try:
        t0, t1 = _window(curve, t0, t1)
        spectrum = spectra.estimate(curve, steps, t0, t1, resolution)
    except Undefined as reason:
        return NO_SERIES, Reading(np.nan, str(reason), hit_gap=isinstance(reason, Gap))
    warning = spectrum.warning() or spectrum.cut_off_warning(spectrum.variance)
    reading = Reading(spectrum.variance, spectrum.description(), window=(t0, t1), warning=warning)
    return Series(spectrum.density, spectrum.f), reading


def read_band(
    name: str,
    curve: Curve,
    steps: np.ndarray,
    f0: float,
    f1: float,
    t0: float | None = None,
    t1: float | None = None,
    resolution: float | None = None,
) -> Reading:
    """The same for a function of the spectrum from f0 to f1."""
    try:
        t0, t1 = _window(curve, t0, t1)
        return replace(
            OF_A_BAND[name](spectra.estimate(curve, steps, t0, t1, resolution), f0, f1), window=(t0, t1)
        )
    except Undefined as reason:
        return Reading(np.nan, str(reason), hit_gap=isinstance(reason, Gap))


def measure(
    name: str, t: np.ndarray, y: np.ndarray, t0: float | None = None, t1: float | None = None
) -> float:
    """One measure function of the spec language, on samples of a smooth curve."""
    return read(name, Curve(np.asarray(t, float), np.asarray(y, float)), t0, t1).value
