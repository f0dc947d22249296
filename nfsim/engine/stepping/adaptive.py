"""Adaptive steps: whether a step is accepted, and how long the next one is.

`scheme_choice.py` says which of three schemes takes it.
"""

import math

from nfsim.engine.routines.assembly import Assembly
from nfsim.engine.routines.vectors import add_scaled
from nfsim.engine.runtime.compiling import Routine, inline
from nfsim.engine.runtime.programs import Instruction, link, run
from nfsim.engine.runtime.records import Floats, Program, Record, Saved, floats
from nfsim.engine.stepping.chebyshev import (
    Chebyshev,
    chebyshev_step,
    new_chebyshev,
    spectral_radius,
)
from nfsim.engine.stepping.dormand_prince import (
    DormandPrince,
    dormand_prince_step,
    new_dormand_prince,
)
from nfsim.engine.stepping.error_norm import (
    NEARLY_SHORTEST,
    ErrorNorm,
    error_norm,
    new_error_norm,
    note_sizes,
)
from nfsim.engine.stepping.scheme_choice import (
    SLOW_CONVERGENCE,
    STALE,
    ImplicitTrial,
    awaits_a_look,
    choose_scheme,
    judge_implicit_step,
)
from nfsim.engine.stepping.step_control import HOPELESS, StepControl, finite_or
from nfsim.engine.stepping.system import Scheme, SchemeDefinition, System, shortest_step

#: The signs of rounding that first have it measured.
FIRST_DOUBT = 20.0


class AdaptiveSteps(Record):
    system: System
    control: StepControl
    norm: ErrorNorm
    explicit: DormandPrince
    stabilised: Chebyshev
    #: None until it is first needed. It is in use while the step control says so.
    implicit_step: Program = None
    trial: ImplicitTrial
    has_delays: bool
    #: The last step's error in each component, and its norm, in which 1 is the tolerance.
    errors: Floats
    error: Saved[float] = 0.0
    previous_error: Saved[float] = 1e-4
    #: The fastest rate in the system, and the steps since it was estimated.
    fastest_rate: Saved[float] = 0.0
    rate_age: Saved[int] = 0
    #: Whether the Chebyshev scheme is in use, the steps that speak for a change, and how many are needed.
    stiff: Saved[bool] = False
    evidence: Saved[int] = 0
    patience: Saved[int] = 10
    #: The signs that rounding holds the steps down, and how many it takes to have Python measure it.
    doubt: Saved[float] = 0.0
    doubt_limit: Saved[float] = FIRST_DOUBT
    #: The last time at which the steps were about to stall, and had it measured at once.
    last_resort: Saved[float] = -math.inf


def _build(system: System, control: StepControl, assembly: Assembly) -> Scheme:
    control.previous_pass = floats(system.size)
    steps = AdaptiveSteps(
        system=system,
        control=control,
        norm=new_error_norm(assembly.model),
        explicit=new_dormand_prince(system.size),
        stabilised=new_chebyshev(system.size),
        trial=ImplicitTrial(),
        has_delays=bool(assembly.delay_lines),
        errors=floats(system.size),
    )
    return Scheme(
        prepare=link([]),
        attempt=link([Instruction(_attempt, steps)]),
        assess=link([Instruction(_assess, steps)]),
        has_dense_output=True,
        passes_from_constant=4,
        passes_from_polynomial=3,
    )


ADAPTIVE = SchemeDefinition(history_degree=4, build=_build)


@Routine
def _attempt(steps: AdaptiveSteps) -> None:
    steps.system.has_own_slopes = False
    if (steps.stiff or steps.control.implicit) and steps.rate_age >= STALE:
        steps.fastest_rate, steps.rate_age = spectral_radius(steps.stabilised, steps.system), 0
    if steps.control.implicit:
        run(steps.implicit_step)
    elif steps.stiff:
        chebyshev_step(steps.stabilised, steps.system, steps.fastest_rate, steps.errors)
    else:
        steps.fastest_rate = dormand_prince_step(steps.explicit, steps.system, steps.norm, steps.errors)


@Routine
def _assess(steps: AdaptiveSteps) -> None:
    system, control, clock = steps.system, steps.control, steps.system.clock
    if awaits_a_look(steps):
        control.accepted, clock.needs_scheme, steps.trial.looked = False, True, clock.steps_taken
        return
    steps.error = _error(steps)
    error = max(steps.error, finite_or(clock.history_error, HOPELESS), 1e-10)
    factor = _growth_factor(steps, error)
    # A step shrinks by at most 10 times. It grows by at most 5, and not at all right after a failure.
    wanted = clock.length * min(max(factor, 0.1), 5.0 if control.accepted else 1.0)
    control.accepted = error <= 1.0
    _suspect_rounding(steps)
    if not control.accepted:
        control.wanted, steps.rate_age = wanted, STALE
        if control.implicit:
            judge_implicit_step(steps)
        return
    note_sizes(steps.norm, system)
    clock.usual_step = max(clock.length, 0.98 * clock.usual_step)
    if factor >= 1.0:  # a step cut short by a stop says nothing against the length that was wanted
        wanted = max(wanted, control.wanted)
    control.wanted = min(wanted, system.stops.longest_step)
    steps.previous_error = max(error, 1e-4)
    steps.rate_age += 1
    if control.implicit:
        judge_implicit_step(steps)
    else:
        choose_scheme(steps)


@inline
def _error(steps: AdaptiveSteps) -> float:
    """What the last of several passes still changed counts as error too."""
    system, control, errors = steps.system, steps.control, steps.errors
    if control.implicit and not steps.trial.converged:
        return HOPELESS
    if control.iterated:
        add_scaled(system.y, -1.0, control.previous_pass, system.size)
        for i in range(system.size):
            errors[i] = abs(errors[i]) + abs(control.previous_pass[i])
    error = error_norm(steps.norm, system, control.tolerance, errors)
    if steps.stiff and steps.has_delays:
        # Delays feed every error back. With this, those of order 2 add up to about the tolerance.
        error *= min(max(0.1 / math.sqrt(control.tolerance), 1.0), 1000.0)
    return min(error, HOPELESS)


@inline
def _suspect_rounding(steps: AdaptiveSteps) -> None:
    """Rounding shows as steps that fail on a tiny error. A wrong guess here costs time, but no accuracy."""
    norm, clock = steps.norm, steps.system.clock
    largest, in_use = 1.0, False
    for v in range(norm.variables):
        largest, in_use = max(largest, norm.sizes[v]), in_use or norm.rounding[v] > 0.0
    suspicious = norm.allowed[norm.worst] < 1e-12 * largest or clock.history_error > steps.error
    if not steps.control.accepted:
        steps.doubt += 1.0 if suspicious else 0.02
        nearly_stalled = clock.length < NEARLY_SHORTEST * shortest_step(steps.system)
        if suspicious and nearly_stalled and steps.last_resort != clock.start:
            steps.doubt, steps.last_resort = steps.doubt_limit, clock.start
    elif in_use:  # a measurement that is relied on must be renewed
        steps.doubt += 0.2
    elif suspicious:
        steps.doubt += 0.01
    clock.needs_rounding = steps.doubt >= steps.doubt_limit


@inline
def _growth_factor(steps: AdaptiveSteps, error: float) -> float:
    """By which the step would just meet the tolerance, less a margin."""
    if steps.control.implicit:
        if not steps.trial.converged:
            return 0.4
        # The iteration slows down in proportion to the step, if not more.
        return min(0.85 * error**-0.25, max(1.0, 1.3 * SLOW_CONVERGENCE / max(steps.trial.convergence, 0.01)))
    if steps.stiff:
        return 0.8 * error ** (-1 / 3)
    damping = steps.previous_error**0.04 if error <= 1.0 else 1.0  # of the swings that stability causes
    return 0.9 * error**-0.17 * damping
