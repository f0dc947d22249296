"""Adaptive steps: Dormand and Prince's pair of orders 5 and 4, and a stabilised scheme for stiff stretches.

Where the pair's step is held down by stability rather than accuracy, the second-order Runge-Kutta-Chebyshev
scheme (Sommeijer, Shampine & Verwer 1998) is tried, and kept for as long as it costs fewer evaluations.
"""

import math

from nfsim.engine.compiling import Routine, inline, summing
from nfsim.engine.machine import Machine, error_scale, evaluate, extend, finite_or
from nfsim.engine.memory import Floats, ahead
from nfsim.engine.program import BETWEEN, END, FLOOR
from nfsim.engine.vectors import add_scaled, copy, dot, fill

#: Scratch vectors: the quartic term, seven rates, a state, the fastest direction, and one for the loop.
VECTORS = 11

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
#: The pair is stable while the step times the fastest decay rate is below this.
_STABLE = 3.3
_MOST_STAGES = 200


def first_floor(largest: float, tolerance: float) -> float:
    """A state that starts tiny is judged on its own scale, down to the rounding of terms of size 1."""
    return min(max(largest, 1e-17 / tolerance), FLOOR) if largest else FLOOR


@summing
def _error_norm(m: Machine, errors: Floats) -> float:
    total, y, y0 = 0.0, m.y, m.y0
    for i in range(m.size):
        total += (errors[i] / error_scale(m, y0[i], y[i])) ** 2
    return finite_or(math.sqrt(total / m.size), 1e10)


@summing
def _distance(a: Floats, b: Floats, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += (a[i] - b[i]) ** 2
    return math.sqrt(total)


@inline
def _dormand_prince(m: Machine) -> None:
    t, h, n, control = m.clock.start, m.clock.length, m.size, m.control
    rates, spare = ahead(m.work, n), ahead(m.work, 8 * n)
    copy(m.f0, rates, n)
    for stage in range(6):
        if stage == 5:
            copy(m.y, spare, n)
        first = stage * (stage + 1) // 2
        extend(m, rates, h * _WEIGHTS[first])
        for k in range(1, stage + 1):
            add_scaled(ahead(rates, k * n), h * _WEIGHTS[first + k], m.y, n)
        evaluate(m, t + _TIMES[stage] * h, END)
        copy(m.dy, ahead(rates, (stage + 1) * n), n)
    # The last two stages are at one time, so they measure the Jacobian in the direction that is least stable.
    control.radius = finite_or(_distance(m.dy, ahead(rates, 5 * n), n) / _distance(m.y, spare, n), 0.0)
    fill(spare, 0.0, n)
    fill(m.work, 0.0, n)
    for k in range(7):
        add_scaled(ahead(rates, k * n), h * _ERROR[k], spare, n)
        add_scaled(ahead(rates, k * n), h * _DENSE[k], m.work, n)
    control.error = _error_norm(m, spare)


@inline
def _estimate_radius(m: Machine) -> None:
    """The power method on differences of the right side, from the direction found last time."""
    n, control = m.size, m.control
    direction = ahead(m.work, 9 * n)
    reach, radius = 1e-7 * (math.sqrt(dot(m.y0, m.y0, n)) + 1e-3), 0.0
    for turn in range(20):
        length = math.sqrt(dot(direction, direction, n))
        if not 0.0 < length < math.inf:
            for i in range(n):
                direction[i] = 0.7 - i * 0.618034 % 1.0
            length = math.sqrt(dot(direction, direction, n))
        extend(m, direction, reach / length)
        evaluate(m, m.clock.start, BETWEEN)
        for i in range(n):
            direction[i] = m.dy[i] - m.f0[i]
        previous, radius = radius, finite_or(math.sqrt(dot(direction, direction, n)) / reach, 0.0)
        if turn and abs(radius - previous) <= 0.01 * radius:
            break
    control.radius, control.age = radius, 0


@inline
def _chebyshev(m: Machine) -> None:
    """With s stages it is stable on the negative real axis out to 0.65 s^2."""
    t, h, n, control = m.clock.start, m.clock.length, m.size, m.control
    if control.age >= 25 or not control.accepted:
        _estimate_radius(m)
    stages = control.stages = max(
        2, 1 + int(math.sqrt(1.0 + min(1.85 * h * control.radius, _MOST_STAGES**2)))
    )
    w0 = 1.0 + 2.0 / (13.0 * stages**2)
    excess = w0 * w0 - 1.0
    angle = stages * math.log(w0 + math.sqrt(excess))
    w1 = math.sinh(angle) * excess / (math.cosh(angle) * stages * math.sqrt(excess) - w0 * math.sinh(angle))
    y, dy, y0, f0, older = m.y, m.dy, m.y0, m.f0, ahead(m.work, n)
    b1 = b2 = 0.25 / (w0 * w0)
    # The Chebyshev polynomials at w0, their two derivatives, and the stages' times, one and two stages back.
    z1, z2, dz1, dz2, ddz1, ddz2, c1, c2 = w0, 1.0, 1.0, 0.0, 0.0, 0.0, w1 * b1, 0.0
    copy(y0, older, n)
    extend(m, f0, h * c1)
    for _ in range(2, stages + 1):
        z, dz, ddz = 2.0 * w0 * z1 - z2, 2.0 * w0 * dz1 - dz2 + 2.0 * z1, 2.0 * w0 * ddz1 - ddz2 + 4.0 * dz1
        b = ddz / (dz * dz)
        mu, nu, push, lag = 2.0 * w0 * b / b1, -b / b2, 2.0 * w1 * b / b1, 1.0 - z1 * b1
        evaluate(m, t + c1 * h, BETWEEN)
        for i in range(n):
            newer = y[i]
            y[i] = y0[i] + mu * (newer - y0[i]) + nu * (older[i] - y0[i]) + h * push * (dy[i] - lag * f0[i])
            older[i] = newer
        c1, c2 = mu * c1 + nu * c2 + push * (1.0 - lag), c1
        b1, b2, z1, z2, dz1, dz2, ddz1, ddz2 = b, b1, z, z1, dz, dz1, ddz, ddz1
    evaluate(m, t + h, END)
    for i in range(n):
        older[i] = 0.8 * (y0[i] - y[i]) + 0.4 * h * (f0[i] + dy[i])
    fill(m.work, 0.0, n)
    control.error = _error_norm(m, older)


@Routine
def attempt(m: Machine) -> None:
    if m.control.stiff:
        _chebyshev(m)
    else:
        _dormand_prince(m)


@Routine
def judge(m: Machine) -> None:
    """Accepts the step or not, and chooses the next one's length and scheme."""
    control, h = m.control, m.clock.length
    error = max(control.error, finite_or(m.clock.misfit, 1e10), 1e-10)
    if control.stiff:
        factor = 0.8 * error ** (-1 / 3)
    else:  # the second factor damps the swings of a step that stability limits
        factor = 0.9 * error**-0.17 * (control.previous_error**0.04 if error <= 1.0 else 1.0)
    wanted = h * min(max(factor, 0.1), 5.0 if control.accepted else 1.0)
    control.accepted = error <= 1.0
    if not control.accepted:
        control.wanted = wanted
        if wanted < 1e4 * m.gap:  # a jump in the rate, which no step passes with a small relative error
            m.clock.floor = FLOOR
        return
    for i in range(m.size if m.clock.floor < FLOOR else 0):
        m.clock.floor = min(max(m.clock.floor, abs(m.y[i])), FLOOR)
    # A step cut short by a stop says nothing against the length that was wanted.
    control.wanted = min(max(wanted, control.wanted) if factor >= 1.0 else wanted, m.longest_step)
    control.previous_error = max(error, 1e-4)
    control.age += 1
    if control.stiff:
        losing = (control.stages + 0.1) / h > 6.0 * control.radius / _STABLE
        control.evidence = control.evidence + 1 if losing else 0
        if control.evidence > 8:
            control.stiff, control.evidence, control.patience = 0, 0, min(2 * control.patience, 160)
            control.wanted = min(control.wanted, finite_or(_STABLE / control.radius, math.inf))
    elif m.may_stabilise:
        control.evidence = (
            control.evidence + 1 if h * control.radius > 0.7 * _STABLE else max(0, control.evidence - 1)
        )
        if control.evidence > control.patience:
            control.stiff, control.evidence, control.age = 1, 0, 25
