"""The Runge-Kutta-Chebyshev scheme of order 2 (Sommeijer, Shampine & Verwer 1998), for stiff stretches.

It is explicit. With s stages it is stable on the negative real axis out to 0.65 s^2, so it takes as many as
the step and the system's fastest rate call for. The symbols are the paper's.
"""

import math

from nfsim.engine.routines.clock import Phase
from nfsim.engine.routines.vectors import copy, dot, fill
from nfsim.engine.runtime.compiling import inline
from nfsim.engine.runtime.records import Floats, Record, Saved, floats
from nfsim.engine.stepping.step_control import finite_or
from nfsim.engine.stepping.system import System, evaluate, extend

MOST_STAGES = 200
#: The square of the stages that a step needs is this many times its length times the fastest rate.
STAGES_SQUARED_A_DECAY = 1.85


class Chebyshev(Record):
    #: The direction in which the system was last found to decay fastest.
    direction: Saved[Floats]
    #: Of the last step.
    stages: Saved[int] = 0


def new_chebyshev(size: int) -> Chebyshev:
    return Chebyshev(direction=floats(size))


@inline
def spectral_radius(scheme: Chebyshev, system: System) -> float:
    """The Jacobian's, to about 1%: by the power method on differences of the right side."""
    n, direction = system.size, scheme.direction
    size = math.sqrt(dot(system.y0, system.y0, n))
    nudge, radius = 1e-7 * (size if size > 1e-140 else 1e-140), 0.0
    for turn in range(20):
        length = math.sqrt(dot(direction, direction, n))
        if not 0.0 < length < math.inf:
            for i in range(n):  # a direction with no symmetry
                direction[i] = 0.7 - i * 0.618034 % 1.0
            length = math.sqrt(dot(direction, direction, n))
        extend(system, direction, nudge / length)
        evaluate(system, system.clock.start, Phase.BETWEEN)
        for i in range(n):
            direction[i] = system.dy[i] - system.f0[i]
        previous, radius = radius, finite_or(math.sqrt(dot(direction, direction, n)) / nudge, 0.0)
        if turn and abs(radius - previous) <= 0.01 * radius:
            break
    return radius


@inline
def chebyshev_step(scheme: Chebyshev, system: System, fastest_rate: float, errors: Floats) -> None:
    """Takes the step, and leaves each component's error in `errors`."""
    t, h, n = system.clock.start, system.clock.length, system.size
    squared = min(STAGES_SQUARED_A_DECAY * h * fastest_rate, MOST_STAGES**2)
    stages = scheme.stages = max(2, 1 + int(math.sqrt(1.0 + squared)))
    w0 = 1.0 + 2.0 / (13.0 * stages**2)
    excess = w0 * w0 - 1.0
    angle = stages * math.log(w0 + math.sqrt(excess))
    w1 = math.sinh(angle) * excess / (math.cosh(angle) * stages * math.sqrt(excess) - w0 * math.sinh(angle))
    y, dy, y0, f0 = system.y, system.dy, system.y0, system.f0
    older = errors  # until that is needed: the state two stages back
    b1 = b2 = 0.25 / (w0 * w0)
    # The Chebyshev polynomials at w0, their two derivatives, and the stages' times, one and two stages back.
    z1, z2, dz1, dz2, ddz1, ddz2, c1, c2 = w0, 1.0, 1.0, 0.0, 0.0, 0.0, w1 * b1, 0.0
    copy(y0, older, n)
    extend(system, f0, h * c1)
    for _ in range(2, stages + 1):
        z, dz, ddz = 2.0 * w0 * z1 - z2, 2.0 * w0 * dz1 - dz2 + 2.0 * z1, 2.0 * w0 * ddz1 - ddz2 + 4.0 * dz1
        b = ddz / (dz * dz)
        mu, nu, mu_tilde, a = 2.0 * w0 * b / b1, -b / b2, 2.0 * w1 * b / b1, 1.0 - z1 * b1
        evaluate(system, t + c1 * h, Phase.BETWEEN)
        for i in range(n):
            newer = y[i]
            y[i] = y0[i] + mu * (newer - y0[i]) + nu * (older[i] - y0[i]) + h * mu_tilde * (dy[i] - a * f0[i])
            older[i] = newer
        c1, c2 = mu * c1 + nu * c2 + mu_tilde * (1.0 - a), c1
        b1, b2, z1, z2, dz1, dz2, ddz1, ddz2 = b, b1, z, z1, dz, dz1, ddz, ddz1
    evaluate(system, t + h, Phase.END)
    for i in range(n):
        errors[i] = 0.8 * (y0[i] - y[i]) + 0.4 * h * (f0[i] + dy[i])
    fill(system.quartic, 0.0, n)
