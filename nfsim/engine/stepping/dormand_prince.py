"""Dormand and Prince's pair of orders 5 and 4, with its dense output of order 4, for adaptive steps."""

import math

from nfsim.engine.routines.clock import Phase
from nfsim.engine.routines.vectors import add_scaled, copy, fill
from nfsim.engine.runtime.compiling import inline, summing
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.records import Floats, Record, floats
from nfsim.engine.stepping.step_control import finite_or
from nfsim.engine.stepping.system import System, evaluate, extend

#: It is stable while the step times the fastest decay rate is below this.
STABILITY_LIMIT = 3.3

# Butcher's tableau, row by row from the second stage. Then each stage's weight in the error, and in the
# quartic term of the dense output.
_TIMES = (1 / 5, 3 / 10, 4 / 5, 8 / 9, 1.0, 1.0)
# fmt: off
_WEIGHTS = (
    1 / 5,
    3 / 40, 9 / 40,
    44 / 45, -56 / 15, 32 / 9,
    19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729,
    9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656,
    35 / 384, 0.0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84,
)
_ERROR = (71 / 57600, 0.0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
_DENSE = (
    -12715105075 / 11282082432, 0.0, 87487479700 / 32700410799, -10690763975 / 1880347072,
    701980252875 / 199316789632, -1453857185 / 822651844, 69997945 / 29380423,
)
# fmt: on


class DormandPrince(Record):
    #: The seven stages' rates, end to end.
    rates: Floats


def new_dormand_prince(size: int) -> DormandPrince:
    return DormandPrince(rates=floats(7 * size))


@inline
def dormand_prince_step(scheme: DormandPrince, system: System, errors: Floats) -> float:
    """Takes the step, and leaves each component's error in `errors`. Returns the fastest rate that it met."""
    t, h, n, rates = system.clock.start, system.clock.length, system.size, scheme.rates
    sixth_state = errors  # until that is needed
    copy(system.f0, rates, n)
    for stage in range(6):
        if stage == 5:
            copy(system.y, sixth_state, n)
        first = stage * (stage + 1) // 2
        extend(system, rates, h * _WEIGHTS[first])
        for k in range(1, stage + 1):
            add_scaled(ahead(rates, k * n), h * _WEIGHTS[first + k], system.y, n)
        evaluate(system, t + _TIMES[stage] * h, Phase.END)
        copy(system.dy, ahead(rates, (stage + 1) * n), n)
    # The last two stages are at one time, so they measure the Jacobian in the direction that is least stable.
    fastest_rate = _distance(system.dy, ahead(rates, 5 * n), n) / _distance(system.y, sixth_state, n)
    fill(errors, 0.0, n)
    fill(system.quartic, 0.0, n)
    for k in range(7):
        add_scaled(ahead(rates, k * n), h * _ERROR[k], errors, n)
        add_scaled(ahead(rates, k * n), h * _DENSE[k], system.quartic, n)
    return finite_or(fastest_rate, 0.0)


@summing
def _distance(a: Floats, b: Floats, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += (a[i] - b[i]) ** 2
    return math.sqrt(total)
