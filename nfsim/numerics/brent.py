"""A zero of a function of one variable, between two points at which its signs differ.

SciPy has the same method, but to import `scipy.optimize` takes longer than many an analysis does.
"""

import math
import sys
from collections.abc import Callable

_MOST_STEPS = 200


def bracketed_zero(f: Callable[[float], float], a: float, b: float, tolerance: float) -> float:
    """A point within `tolerance` of a change of f's sign. f was evaluated there, and on the other side.

    This is Brent's method (1973): the secant rule or inverse quadratic interpolation where that makes good
    progress, and else bisection. So f may jump. Raises ValueError if f(a) and f(b) have one sign, or if f is
    NaN.
    """

    def value(x: float) -> float:
        if math.isnan(found := float(f(x))):
            raise ValueError(f"the function has no value at {x:g}")
        return found

    # The zero lies between `best` and `other`. `last` is the point before `best`.
    last, best = float(a), float(b)
    f_last, f_best = value(last), value(best)
    if not f_last:
        return last
    if f_best and (f_last > 0) == (f_best > 0):
        raise ValueError("the function must have different signs at the two ends")
    other, f_other = last, f_last
    step = step_before = best - last
    for _ in range(_MOST_STEPS):
        if abs(f_other) < abs(f_best):
            last, best, other = best, other, best
            f_last, f_best, f_other = f_best, f_other, f_best
        shortest, half = tolerance / 2 + 2 * sys.float_info.epsilon * abs(best), (other - best) / 2
        if not f_best or abs(half) < shortest:
            break
        trial = math.inf
        if abs(step_before) > shortest and abs(f_best) < abs(f_last):
            trial = _interpolated_step((best, f_best), (last, f_last), (other, f_other))
        if 2 * abs(trial) < min(abs(step_before), 3 * abs(half) - shortest):
            step_before, step = step, trial
        else:
            step_before = step = half
        last, f_last = best, f_best
        best += step if abs(step) > shortest else math.copysign(shortest, half)
        f_best = value(best)
        if (f_best > 0) == (f_other > 0):
            other, f_other = last, f_last
            step = step_before = best - last
    return best


def _interpolated_step(*points: tuple[float, float]) -> float:
    """From the first of three points (x, f) to where x, as a polynomial in f, has f = 0. Else inf."""
    (x, f), (x1, f1), (x2, f2) = points
    try:
        if x1 == x2:
            return -f * (x - x1) / (f - f1)
        slope1, slope2 = (f1 - f) / (x1 - x), (f2 - f) / (x2 - x)
        return -f * (f2 * slope2 - f1 * slope1) / (slope1 * slope2 * (f2 - f1))
    except ZeroDivisionError:
        return math.inf
