"""Heun's scheme, for dy = f dt + g dW in Ito's reading, with fixed steps.

    guess = y0 + h f(t, y0) + g(t, y0) dW
    y = guess + h (f(t + h, guess) - f(t, y0)) / 2

Its weak order is 2 for additive noise, and 1 where the state multiplies it. A noisy path is no smoother than
a broken line, so it has no dense output, and its history is kept as one.
"""

import math

from nfsim.engine.plan.ordering import NOISE
from nfsim.engine.routines.assembly import Assembly
from nfsim.engine.routines.clock import Phase
from nfsim.engine.runtime.compiling import Routine, inline
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.programs import Instruction, link, run
from nfsim.engine.runtime.records import Floats, Program, Record
from nfsim.engine.stepping.noise_supply import NoiseSupply, noise_of_step
from nfsim.engine.stepping.step_control import StepControl
from nfsim.engine.stepping.system import (
    Scheme,
    SchemeDefinition,
    System,
    evaluate,
    evaluate_again,
    keep_stage,
)


class Heun(Record):
    system: System
    supply: NoiseSupply
    #: dW / dt for this step, and the program that turns it into `noisy_rates`, which are g dW / dt.
    draw: Floats
    noise_terms: Program
    noisy_rates: Floats


def heun(supply: NoiseSupply) -> SchemeDefinition:
    def build(system: System, control: StepControl, assembly: Assembly) -> Scheme:
        record = Heun(
            system=system,
            supply=supply,
            draw=assembly.noise_draw,
            noise_terms=assembly.noise,
            noisy_rates=assembly.vector(NOISE),
        )
        return Scheme(
            prepare=link([Instruction(_draw_noise, record)]),
            attempt=link([Instruction(_step, record)]),
            has_dense_output=False,
            passes_from_constant=2,
            passes_from_polynomial=2,
        )

    return SchemeDefinition(history_degree=1, build=build)


@Routine
def _draw_noise(scheme: Heun) -> None:
    """g is taken at the step's start, as Ito's reading asks."""
    clock = scheme.system.clock
    noise_of_step(scheme.supply, clock.steps_taken, 1 / math.sqrt(clock.length), scheme.draw)
    run(scheme.noise_terms)


@Routine
def _step(scheme: Heun) -> None:
    system = scheme.system
    t, h = system.clock.start, system.clock.length
    y, dy, y0, f0, noise = system.y, system.dy, system.y0, system.f0, scheme.noisy_rates
    for i in range(system.size):
        y[i] = y0[i] + h * (f0[i] + noise[i])
    evaluate(system, t + h, Phase.END)
    keep_stage(system, y, 0)
    keep_stage(system, dy, 1)
    for i in range(system.size):
        y[i] += 0.5 * h * (dy[i] - f0[i])
    evaluate_again(system)
    if system.keeps_stages:
        _keep_change_of_noise(scheme)


@inline
def _keep_change_of_noise(scheme: Heun) -> None:
    """(g(y) - g(y0)) dW / dt, for the step monitor. `noisy_rates` stays as it was, for any further pass."""
    system, noise = scheme.system, scheme.noisy_rates
    keep_stage(system, noise, 2)
    run(scheme.noise_terms)
    kept = ahead(system.stages, 2 * system.size)
    for i in range(system.size):
        noise[i], kept[i] = kept[i], noise[i] - kept[i]
