"""Schemes with fixed steps. Each leaves the new state in `y`, and its rate in `dy`."""

import math

from nfsim.engine.compiling import Routine
from nfsim.engine.machine import Machine, evaluate
from nfsim.engine.memory import ahead
from nfsim.engine.program import END, MIDDLE, run
from nfsim.engine.updates import update


@Routine
def runge_kutta(m: Machine) -> None:
    """The classical scheme of order 4. It is stable while dt times the fastest decay rate is under 2.78."""
    for stage in range(4):
        update(m, stage)
        evaluate(
            m, m.clock.start + m.clock.length * (0.5 if stage < 2 else 1.0), MIDDLE if stage < 2 else END
        )


@Routine
def draw_noise(m: Machine) -> None:
    """The noisy part of the rates for the coming step, from the state at its start, as Ito's reading asks."""
    row = ahead(m.block, m.taken % m.block_rows * m.draw_size)
    draw = m.draw
    scale = 1 / math.sqrt(m.clock.length)
    for i in range(m.draw_size):
        draw[i] = scale * row[i]
    run(m.noise)


@Routine
def heun(m: Machine) -> None:
    """Heun's scheme for the drift.

    Its weak order is 2 for additive noise, and 1 where the state multiplies it.
    """
    t, h = m.clock.start, m.clock.length
    y, dy, y0, f0, noise = m.y, m.dy, m.y0, m.f0, m.noisy_rates
    for i in range(m.size):
        y[i] = y0[i] + h * (f0[i] + noise[i])
    evaluate(m, t + h, END)
    for i in range(m.size):
        y[i] += 0.5 * h * (dy[i] - f0[i])
    evaluate(m, t + h, END)
