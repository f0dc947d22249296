"""Adaptive steps: whether a step is accepted, how long the next one is, and which scheme takes it.

Steps are Dormand and Prince's. Where a fast decay holds them down, another scheme is tried, and kept for as
long as it costs fewer evaluations: the implicit one if `stiffness.py` finds that it may pay,
and else the Chebyshev scheme.
"""

import math

from nfsim.engine.routines.assembly import Assembly
from nfsim.engine.routines.vectors import add_scaled
from nfsim.engine.runtime.compiling import Routine, inline
from nfsim.engine.runtime.programs import Instruction, link, run
from nfsim.engine.runtime.records import Floats, Program, Record, Saved, floats
from nfsim.engine.stepping.chebyshev import (
    MOST_STAGES,
    Chebyshev,
    chebyshev_step,
    new_chebyshev,
    spectral_radius,
)
from nfsim.engine.stepping.dormand_prince import (
    STABILITY_LIMIT,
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
from nfsim.engine.stepping.step_control import HOPELESS, StepControl, finite_or
from nfsim.engine.stepping.system import Scheme, SchemeDefinition, System

#: The Chebyshev scheme estimates the fastest rate again after this many steps, and after any that fails.
STALE = 25
FIRST_DOUBT = 20.0
#: Implicit steps stop growing soon after Newton's iteration leaves this share of an error at each turn.
_SLOW_CONVERGENCE = 0.3
#: No implicit step costs fewer evaluations.
_LEAST_IMPLICIT_COST = 25.0
#: The implicit scheme is given up once it has cost this many of its steps more than the others would have.
_MOST_DEBT = 10.0
#: Being of order 2, the Chebyshev scheme takes about this many times the evaluations that stability asks for.
_FOR_LOW_ORDER, _FOR_LOW_ORDER_WITH_DELAYS = 4.0, 16.0
#: At a tight tolerance a fast decay holds explicit steps far below their limit of stability. The signs are a
#: step that is not much shorter than that decay, and a solution that is this many times slower.
_NEAR_DECAY, _MUCH_SLOWER = 0.03, 30.0


class ImplicitTrial(Record):
    """How the implicit scheme fares. `stiffness.py` looks at it between steps, when it is asked to."""

    #: The explicit steps that speak for a trial.
    signs: Saved[int] = 0
    #: The count of steps from which it may be asked again, and the evaluations that the longest step would
    #: then take without the implicit scheme.
    next_look: Saved[int] = 0
    explicit_cost: float = 0.0
    #: The step at which the trial began, that it has just ended, and the steps that the next must wait.
    began: Saved[int] = 0
    is_over: bool = False
    wait: Saved[float] = 0.0
    #: In evaluations: a step, each of its iterations, and by how much the trial has fallen behind.
    step_cost: Saved[float] = 0.0
    iteration_cost: Saved[float] = 0.0
    debt: Saved[float] = 0.0
    #: The longest step that follows every growing mode, and the one for which rounding was last measured.
    longest_step: Saved[float] = math.inf
    rounded_step: Saved[float] = math.inf
    #: Of Newton's iteration in the last step: its turns, the share of an error that each left, its success.
    iterations: int = 0
    convergence: float = 0.0
    converged: bool = True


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
        steps.fastest_rate = dormand_prince_step(steps.explicit, steps.system, steps.errors)


@Routine
def _assess(steps: AdaptiveSteps) -> None:
    system, control, clock = steps.system, steps.control, steps.system.clock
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
            _judge_implicit_step(steps)
        return
    note_sizes(steps.norm, system)
    clock.usual_step = max(clock.length, 0.98 * clock.usual_step)
    if factor >= 1.0:  # a step cut short by a stop says nothing against the length that was wanted
        wanted = max(wanted, control.wanted)
    control.wanted = min(wanted, system.stops.longest_step)
    steps.previous_error = max(error, 1e-4)
    steps.rate_age += 1
    if control.implicit:
        _judge_implicit_step(steps)
    else:
        _choose_scheme(steps)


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
        nearly_stalled = clock.length < NEARLY_SHORTEST * steps.system.stops.gap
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
        return min(
            0.85 * error**-0.25, max(1.0, 1.3 * _SLOW_CONVERGENCE / max(steps.trial.convergence, 0.01))
        )
    if steps.stiff:
        return 0.8 * error ** (-1 / 3)
    damping = steps.previous_error**0.04 if error <= 1.0 else 1.0  # of the swings that stability causes
    return 0.9 * error**-0.17 * damping


@inline
def _choose_scheme(steps: AdaptiveSteps) -> None:
    control, trial, h = steps.control, steps.trial, steps.system.clock.length
    if steps.stiff:
        # Evaluations in a unit of time, against the pair's six a step at its limit of stability.
        costs_more = (steps.stabilised.stages + 0.1) / h > 6.0 * steps.fastest_rate / STABILITY_LIMIT
        steps.evidence = steps.evidence + 1 if costs_more else 0
        # With delays it must first damp what the pair has left, down to its own tighter tolerance.
        if steps.evidence > (40 if steps.has_delays else 8):
            steps.stiff, steps.evidence, steps.patience = False, 0, min(2 * steps.patience, 160)
            control.wanted = min(control.wanted, finite_or(STABILITY_LIMIT / steps.fastest_rate, math.inf))
        else:
            _ask_for_implicit_steps(steps)
        return
    held_down = h * steps.fastest_rate > 0.7 * STABILITY_LIMIT
    steps.evidence = steps.evidence + 1 if held_down else max(0, steps.evidence - 1)
    if steps.evidence > steps.patience:
        steps.stiff, steps.evidence, steps.rate_age = True, 0, STALE
    trial.signs = trial.signs + 1 if _follows_a_slow_solution(steps) else max(0, trial.signs - 2)
    if steps.stiff or trial.signs > 2 * steps.patience:
        trial.signs = 0
        _ask_for_implicit_steps(steps)


@inline
def _follows_a_slow_solution(steps: AdaptiveSteps) -> bool:
    """Whether the variable that sets the step changes its rate far more slowly than the fastest mode."""
    system, norm, rate = steps.system, steps.norm, steps.fastest_rate
    if system.clock.length * rate < _NEAR_DECAY or 4.0 * system.clock.length > system.stops.longest_step:
        return False
    moved = turned = 0.0
    for i in range(norm.starts[norm.worst], norm.starts[norm.worst + 1]):
        moved += abs(system.y[i] - system.y0[i])
        turned += abs(system.dy[i] - system.f0[i])
    return _MUCH_SLOWER * turned < rate * moved


@inline
def _explicit_reach(control: StepControl) -> float:
    """A usual explicit step times the fastest rate, on a stiff model. A tight tolerance shortens it."""
    return STABILITY_LIMIT * min(1.0, (control.tolerance / 1e-6) ** 0.3)


@inline
def _explicit_cost(steps: AdaptiveSteps, decay: float) -> float:
    """The cheaper explicit scheme's evaluations, for a time that is `decay` over the fastest rate."""
    stages = max(math.sqrt(1.85 * decay), 1.85 * decay / MOST_STAGES)
    chebyshev = stages * (_FOR_LOW_ORDER_WITH_DELAYS if steps.has_delays else _FOR_LOW_ORDER)
    return min(6.0 * decay, chebyshev * STABILITY_LIMIT) / _explicit_reach(steps.control)


@inline
def _ask_for_implicit_steps(steps: AdaptiveSteps) -> None:
    system, trial = steps.system, steps.trial
    if system.clock.steps_taken >= trial.next_look:
        trial.explicit_cost = _explicit_cost(steps, system.stops.longest_step * steps.fastest_rate)
        system.clock.needs_scheme = trial.explicit_cost > _LEAST_IMPLICIT_COST


@inline
def _judge_implicit_step(steps: AdaptiveSteps) -> None:
    """After a step, accepted or not: the trial ends if it does not pay."""
    control, trial, clock = steps.control, steps.trial, steps.system.clock
    decay, cost = clock.length * steps.fastest_rate, trial.step_cost + trial.iterations * trial.iteration_cost
    saved = _explicit_cost(steps, decay) if control.accepted else 0.0
    if trial.convergence > _SLOW_CONVERGENCE:  # which would not hold down the others' steps
        longest = steps.system.stops.longest_step
        saved = min(saved, _explicit_cost(steps, longest * steps.fastest_rate) * clock.length / longest)
    trial.debt = max(0.0, trial.debt + cost - saved)
    control.wanted = min(control.wanted, trial.longest_step)
    if trial.debt > _MOST_DEBT * cost or (not control.accepted and decay < _explicit_reach(control)):
        control.implicit, trial.is_over = False, True
        control.wanted = min(control.wanted, finite_or(STABILITY_LIMIT / steps.fastest_rate, math.inf))
    elif clock.length > 4.0 * trial.rounded_step:
        clock.needs_rounding = True
    clock.needs_scheme = trial.is_over != 0 or (
        control.accepted != 0 and clock.steps_taken >= trial.next_look
    )
