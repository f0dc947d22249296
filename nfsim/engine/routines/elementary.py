"""What generated code may call. Each but `hypot` is free of branches and library calls, and vectorises."""

import math

import numpy as np

from nfsim.engine.runtime.compiling import inline
from nfsim.engine.runtime.intrinsics import floor, power_of_two
from nfsim.engine.runtime.intrinsics import hypot as hypot

_SERIES = tuple(1 / math.factorial(n) for n in range(14))
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10


@inline
def _reduced(z: float) -> tuple[float, float]:
    """k and exp(r) - 1, where z = k ln 2 + r and |r| <= ln(2) / 2. Thirteen terms leave 4e-18."""
    k = floor(z * 1.4426950408889634 + 0.5)
    r = z - k * _LN2_HIGH - k * _LN2_LOW
    c, s = _SERIES, r * r
    odd = c[3] + s * (c[5] + s * (c[7] + s * (c[9] + s * (c[11] + s * c[13]))))
    even = c[2] + s * (c[4] + s * (c[6] + s * (c[8] + s * (c[10] + s * c[12]))))
    return k, r + s * (even + r * odd)


@inline
def exp(z: float) -> float:
    """Within two units of the last place. Results under 1e-307 are 0."""
    k, rest = _reduced(lesser(greater(z, -707.0), 710.0))
    value = (2.0 + 2.0 * rest) * power_of_two(k - 1.0)
    return 0.0 if z < -707.0 else value


@inline
def exprel(z: float) -> float:
    """(exp(z) - 1) / z, and 1 at 0. Under -40, exp(z) is lost beside 1."""
    capped = lesser(z, 710.0)
    k, rest = _reduced(greater(capped, -40.0))
    half = power_of_two(k - 1.0)
    value = (half * rest + (half - 0.5)) * 2.0 / capped
    return 1.0 if abs(z) < 1e-300 else value


@inline
def nearest(z: float) -> float:
    """The nearest whole number; from half way, the even one."""
    return np.rint(z)


@inline
def tanh(z: float) -> float:
    k, rest = _reduced(2.0 * lesser(abs(z), 20.0))
    scale = power_of_two(k)
    grown = scale * rest + (scale - 1.0)
    return math.copysign(grown / (grown + 2.0), z)


@inline
def lesser(a: float, b: float) -> float:
    return b if (b < a) | (b != b) else a


@inline
def greater(a: float, b: float) -> float:
    return b if (b > a) | (b != b) else a


@inline
def choose(condition: float, a: float, b: float) -> float:
    return a if condition != 0.0 else b


@inline
def step(z: float) -> float:
    below = 0.0 if z < 0.0 else z  # NaN stays NaN
    return 1.0 if z >= 0.0 else below


@inline
def sign(z: float) -> float:
    otherwise = -1.0 if z < 0.0 else z
    return 1.0 if z > 0.0 else otherwise
