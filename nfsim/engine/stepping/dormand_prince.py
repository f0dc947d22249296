"""Dormand and Prince's pair of orders 5 and 4, with its dense output of order 4, for adaptive steps."""

import math

from nfsim.engine.routines.clock import Phase
from nfsim.engine.routines.vectors import copy
from nfsim.engine.runtime.compiling import inline, summing
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.records import Floats, Record, floats
from nfsim.engine.stepping.error_norm import ErrorNorm
from nfsim.engine.stepping.step_control import finite_or
from nfsim.engine.stepping.system import System, evaluate, evaluate_again

#: It is stable while the step times the fastest decay rate is below this.
STABILITY_LIMIT = 3.3
#: Two stages measure a variable's own rate only if they differ by this share of its size.
_ABOVE_ROUNDING = 1e-14

# Butcher's tableau, row by row from the second stage. Then each stage's weight in the error, and in the
# quartic term of the dense output.
_SECOND = (1 / 5,)
_THIRD = (3 / 40, 9 / 40)
_FOURTH = (44 / 45, -56 / 15, 32 / 9)
_FIFTH = (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729)
_SIXTH = (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656)
_SEVENTH = (35 / 384, 0.0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84)
# fmt: off
_ERROR = (71 / 57600, 0.0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
_DENSE = (
    -12715105075 / 11282082432, 0.0, 87487479700 / 32700410799, -10690763975 / 1880347072,
    701980252875 / 199316789632, -1453857185 / 822651844, 69997945 / 29380423,
)
# fmt: on


class DormandPrince(Record):
    #: The first six stages' rates, end to end.
    rates: Floats


def new_dormand_prince(size: int) -> DormandPrince:
    return DormandPrince(rates=floats(6 * size))


@inline
def dormand_prince_step(scheme: DormandPrince, system: System, norm: ErrorNorm, errors: Floats) -> float:
    """Takes the step, and leaves each component's error in `errors`. Returns the fastest rate that it met."""
    t, h, n, rates = system.clock.start, system.clock.length, system.size, scheme.rates
    sixth_state = errors  # until that is needed
    _form_state(system, _SECOND, rates, system.f0)
    evaluate(system, t + 1 / 5 * h, Phase.END)
    _form_state(system, _THIRD, rates, system.dy)
    evaluate(system, t + 3 / 10 * h, Phase.END)
    _form_state(system, _FOURTH, rates, system.dy)
    evaluate(system, t + 4 / 5 * h, Phase.END)
    _form_state(system, _FIFTH, rates, system.dy)
    evaluate(system, t + 8 / 9 * h, Phase.END)
    _form_state(system, _SIXTH, rates, system.dy)
    evaluate(system, t + h, Phase.END)
    copy(system.y, sixth_state, n)
    _form_state(system, _SEVENTH, rates, system.dy)
    evaluate_again(system)
    fastest_rate = _fastest_rate(system, norm, sixth_state, ahead(rates, 5 * n))
    dy, quartic = system.dy, system.quartic
    for i in range(n):
        own, latest = ahead(rates, i), dy[i]
        errors[i], quartic[i] = _sum(0.0, h, _ERROR, own, n, latest), _sum(0.0, h, _DENSE, own, n, latest)
    return fastest_rate


@inline
def _fastest_rate(system: System, norm: ErrorNorm, sixth_state: Floats, sixth_rate: Floats) -> float:
    """The last two stages are at one time, so they measure the Jacobian in its least stable direction.

    A variable with small numbers is lost among the others. So the one that sets the step is also taken alone.
    """
    n, v = system.size, norm.worst
    rate = finite_or(_distance(system.dy, sixth_rate, n, 1.0) / _distance(system.y, sixth_state, n, 1.0), 0.0)
    if norm.variables == 1 or norm.rounding[v] > 0.0:
        return rate
    first, count, scale = norm.starts[v], norm.starts[v + 1] - norm.starts[v], 1.0 / norm.sizes[v]
    of_rate = _distance(ahead(system.dy, first), ahead(sixth_rate, first), count, scale)
    of_state = _distance(ahead(system.y, first), ahead(sixth_state, first), count, scale)
    return max(rate, finite_or(of_rate / of_state, 0.0)) if of_state > _ABOVE_ROUNDING else rate


@inline
def _form_state(system: System, weights: tuple[float, ...], rates: Floats, latest: Floats) -> None:
    """A stage's state, from its row of the tableau. The `latest` rate joins the earlier `rates`."""
    h, n, y, y0 = system.clock.length, system.size, system.y, system.y0
    kept = ahead(rates, (len(weights) - 1) * n)
    for i in range(n):
        y[i], kept[i] = _sum(y0[i], h, weights, ahead(rates, i), n, latest[i]), latest[i]


@inline
def _sum(total: float, h: float, weights: tuple[float, ...], rates: Floats, n: int, latest: float) -> float:
    """Adds h times each weight times a component's rate: the earlier ones, `n` apart, and the latest."""
    for k in range(len(weights) - 1):
        total += h * weights[k] * rates[k * n]
    return total + h * weights[-1] * latest


@summing
def _distance(a: Floats, b: Floats, n: int, scale: float) -> float:
    total = 0.0
    for i in range(n):
        total += (scale * (a[i] - b[i])) ** 2
    return math.sqrt(total)
