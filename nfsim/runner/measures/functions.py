"""The table of measure functions, and the rules for their windows."""

from collections.abc import Callable

import numpy as np

from nfsim.runner.measures import statistics
from nfsim.runner.measures.modes import dominant_mode
from nfsim.runner.measures.series import Reading, Series, Undefined


def _growth(series: Series, t0: float, t1: float) -> Reading:
    mode = dominant_mode(series, t0, t1)
    return Reading(mode.growth, mode.note)


def _frequency(series: Series, t0: float, t1: float) -> Reading:
    mode = dominant_mode(series, t0, t1)
    return Reading(mode.frequency, mode.note)


OVER_A_WINDOW: dict[str, Callable[[Series, float, float], Reading]] = {
    "slope": statistics.slope,
    "average": statistics.average,
    "variance": statistics.variance,
    "highest": statistics.highest,
    "lowest": statistics.lowest,
    "peak_time": statistics.peak_time,
    "growth": _growth,
    "frequency": _frequency,
}


def snap(t: np.ndarray, time: float) -> float:
    """The time of a step, if `time` is that but for rounding: so 3 * 0.1 is at a jump at 0.3."""
    i = int(np.searchsorted(t, time))
    near = [float(z) for z in t[max(i - 1, 0) : i + 1] if abs(z - time) <= 1e-13 * abs(t[-1])]
    return near[-1] if near else time


def within(t: np.ndarray, time: float) -> float:
    """`time`, which the run must have reached."""
    if np.isnan(time):
        raise Undefined("a time that it needs is NaN")
    time = snap(t, time)
    if not t[0] <= time <= t[-1]:
        raise Undefined(f"t = {time:g} lies outside the run, which lasted from {t[0]:g} to {t[-1]:g}")
    return time


def read(name: str, series: Series, t0: float | None = None, t1: float | None = None) -> Reading:
    """Any measure function but `first_time`. `value` takes its time as `t0`."""
    t, y = series.t, series.y
    try:
        if name in ("final", "value"):
            time = float(t[-1]) if t0 is None else within(t, t0)
            reading = Reading(float(y[-1])) if t0 is None else statistics.value(series, time)
            if not np.isfinite(reading.value):
                raise Undefined(f"the track has no value at t = {time:g}")
            return reading
        t0 = within(t, (t[0] + t[-1]) / 2 if t0 is None else t0)
        t1 = float(t[-1]) if t1 is None else within(t, t1)
        if t0 >= t1:
            raise Undefined(f"the window from t = {t0:g} to {t1:g} is empty")
        first = int(np.searchsorted(t, t0, "right")) - 1
        known = np.isfinite(y[first : int(np.searchsorted(t, t1, "left")) + 1])
        if not known.all():
            raise Undefined(f"the track has no value at t = {t[first + int(known.argmin())]:g}")
        with np.errstate(all="ignore"):
            return OVER_A_WINDOW[name](series, t0, t1)
    except Undefined as reason:
        return Reading(np.nan, str(reason))
    except np.linalg.LinAlgError:
        return Reading(np.nan, "the fit of its modes did not converge")


def measure(
    name: str, t: np.ndarray, y: np.ndarray, t0: float | None = None, t1: float | None = None
) -> float:
    """One measure function of the spec language, on samples of a smooth curve."""
    return read(name, Series(np.asarray(t, float), np.asarray(y, float)), t0, t1).value
