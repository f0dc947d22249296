"""Which scheme takes the next adaptive step.

Steps are Dormand and Prince's. Where a fast decay holds them down, another scheme is tried, and kept for as
long as it costs fewer evaluations: the implicit one if `stiffness.py` finds that it may pay,
and else the Chebyshev scheme.
"""

import math
from typing import TYPE_CHECKING

from nfsim.engine.runtime.compiling import inline
from nfsim.engine.runtime.records import Record, Saved
from nfsim.engine.stepping.chebyshev import MOST_STAGES, STAGES_SQUARED_A_DECAY
from nfsim.engine.stepping.dormand_prince import STABILITY_LIMIT
from nfsim.engine.stepping.step_control import StepControl, finite_or

if TYPE_CHECKING:
    from nfsim.engine.stepping.adaptive import AdaptiveSteps

#: The Chebyshev scheme estimates the fastest rate again after this many steps, and after any that fails.
STALE = 25
#: Implicit steps stop growing soon after Newton's iteration leaves this share of an error at each turn.
SLOW_CONVERGENCE = 0.3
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
    #: The count of steps at the last stop after which growing modes were looked for.
    looked: Saved[int] = -1
    #: Of Newton's iteration in the last step: its turns, the share of an error that each left, its success.
    iterations: int = 0
    convergence: float = 0.0
    converged: bool = True


@inline
def choose_scheme(steps: "AdaptiveSteps") -> None:
    """After an explicit step is accepted."""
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
def _follows_a_slow_solution(steps: "AdaptiveSteps") -> bool:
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
def _explicit_cost(steps: "AdaptiveSteps", decay: float) -> float:
    """The cheaper explicit scheme's evaluations, for a time that is `decay` over the fastest rate."""
    squared = STAGES_SQUARED_A_DECAY * decay
    stages = max(math.sqrt(squared), squared / MOST_STAGES)
    chebyshev = stages * (_FOR_LOW_ORDER_WITH_DELAYS if steps.has_delays else _FOR_LOW_ORDER)
    return min(6.0 * decay, chebyshev * STABILITY_LIMIT) / _explicit_reach(steps.control)


@inline
def _ask_for_implicit_steps(steps: "AdaptiveSteps") -> None:
    system, trial = steps.system, steps.trial
    if system.clock.steps_taken >= trial.next_look:
        trial.explicit_cost = _explicit_cost(steps, system.stops.longest_step * steps.fastest_rate)
        system.clock.needs_scheme = trial.explicit_cost > _LEAST_IMPLICIT_COST


@inline
def awaits_a_look(steps: "AdaptiveSteps") -> bool:
    """After a stop the Jacobian may be quite another. The first attempt serves only to find it."""
    clock = steps.system.clock
    is_first = steps.control.implicit != 0 and clock.steps_since_stop == 0
    return is_first and steps.trial.looked != clock.steps_taken


@inline
def judge_implicit_step(steps: "AdaptiveSteps") -> None:
    """After a step, accepted or not: the trial ends if it does not pay."""
    control, trial, clock = steps.control, steps.trial, steps.system.clock
    decay, cost = clock.length * steps.fastest_rate, trial.step_cost + trial.iterations * trial.iteration_cost
    saved = _explicit_cost(steps, decay) if control.accepted else 0.0
    if trial.convergence > SLOW_CONVERGENCE:  # which would not hold down the others' steps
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
