"""Warns of a fixed step that is too long for the model, or that loses its order at a switch.

The evidence is what the engine's step monitor gathered from the stages, the tracks at every step, and the
functions of time. Below, h is the step, and z = h lambda for a rate lambda of the model.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nfsim.model import show, walk
from nfsim.model.pointwise import is_linear_in
from nfsim.runner.checks.close_stops import close_stop_faults
from nfsim.runner.checks.moving_inputs import fast_moving_inputs
from nfsim.runner.checks.sampling import misread_input, track_faults
from nfsim.runner.checks.sharp_tracks import sharp_track_faults
from nfsim.runner.checks.step_fault import MATTERS, StepFault, track_uses
from nfsim.warning import ResultWarning

if TYPE_CHECKING:
    from nfsim.engine.stepping.monitor import Evidence
    from nfsim.runner.integration import Integration, Outcome

#: A step's error over |h dk|. For a decay at z = -1 it is 0.057 with Runge-Kutta, and 0.26 with Heun.
_ERROR_OF_RUNGE_KUTTA, _ERROR_OF_HEUN = 0.07, 0.3
#: A step across a jump J of the rate errs by up to h J / 3, and by about h J / 6 as a rule.
_ERROR_OF_A_JUMP = 0.25
#: Heun's errs by up to h J / 2.
_ERROR_OF_A_JUMP_WITH_NOISE = 0.5
#: An error in the first steps of a fast variable dies with it. Unless a measure looks, it counts this much.
_WEIGHT_OF_SETTLING = 0.2
#: A variable is fast in that sense if z is below minus this.
_SETTLES = 0.5
#: The steps are at the edge of stability at this share of the limit, which is z = -2.78, or -2 with noise...
_NEAR_THE_LIMIT = 0.97
#: ...if they err by at least this share of the variable's range.
_VISIBLE_ERROR = 1e-4
#: A range under this share of a variable's size is rounding.
_ROUNDING = 1e-9
#: The variance is judged only from this many steps or more.
_FEWEST_SAMPLES = 16


class Rate(NamedTuple):
    """z for the motion that errs most, as a mean over the run."""

    modulus: float
    real: float


@dataclass(frozen=True)
class _Variable:
    """What the monitor gathered on one variable: for each part of the run, in order."""

    name: str
    parts: Sequence["Evidence"]

    @cached_property
    def range(self) -> float:
        """How far it has been from where it began."""
        excursion, size = max(p.excursion for p in self.parts), max(p.size for p in self.parts)
        return max(math.sqrt(excursion), _ROUNDING * math.sqrt(size)) or math.inf

    @cached_property
    def rate(self) -> Rate:
        return _rate(self.parts)


def _rate(parts: Sequence["Evidence"]) -> Rate:
    dy_dy = sum(part.dy_dy for part in parts)
    if not 0 < dy_dy < math.inf:
        return Rate(0.0, 0.0)
    return Rate(math.sqrt(sum(p.dk_dk for p in parts) / dy_dy), sum(p.dy_dk for p in parts) / dy_dy)


def check_steps(integration: "Integration", outcome: "Outcome") -> Iterator[ResultWarning]:
    """At most one warning of each code: that of the greatest error."""
    schedule = integration.simulation.integrator.schedule
    with np.errstate(all="ignore"):
        faults = list(close_stop_faults(outcome, schedule))
        if schedule.adaptive:
            faults += sharp_track_faults(outcome)
    if not schedule.adaptive:
        faults += step_faults(integration, outcome)
    faults = [fault for fault in faults if fault.error > MATTERS]
    codes = dict.fromkeys(fault.code for fault in faults)
    if codes.keys() & {"coarse-noise", "fast-input"}:
        # These name the cause of what the stages saw, and the step that they advise serves for both.
        cause = "coarse-noise" if "coarse-noise" in codes else "fast-input"
        codes.pop("long-step", None)
    else:
        cause = "long-step"
    for code in codes:
        fault = max((fault for fault in faults if fault.code == code), key=lambda fault: fault.error)
        served = (code, "long-step") if code == cause else (code,)
        step = min(other.sufficient_step() for other in faults if other.code in served)
        yield ResultWarning(code, f"{fault.text}; set time.dt to {step:g} or less{fault.other_remedy}")


def step_faults(integration: "Integration", outcome: "Outcome") -> list[StepFault]:
    """Every estimate of an error of the fixed steps, however small."""
    from nfsim.engine.stepping.monitor import gathered
    from nfsim.runner.checks.arrivals import missed_arrivals

    integrator = integration.simulation.integrator
    model, monitor, dt = outcome.model, integrator.loop.monitor, integrator.schedule.dt
    variables = {name: _Variable(name, parts) for name, parts in gathered(monitor, model).items()}
    faults: list[StepFault] = []
    with np.errstate(all="ignore"):
        for variable in variables.values():
            jumps, fast = list(_jumps(variable, integration)), list(_fast_rate(variable, integration))
            # A switch looks like a fast rate, and a fast rate like an abrupt one.
            at_switches = [fault for fault in jumps if fault.order == 1]
            if any(fault.error > MATTERS for fault in at_switches):
                faults += at_switches
            elif fast:
                faults += at_switches + fast
            else:
                faults += jumps
            if model.is_noisy:
                faults += _biased_variance(variable, integration)
        if model.is_noisy:
            faults += _fed_oscillation(variables, integration)
        faults += _missed_edges(integration)
        faults += _passed_jumps(variables, integration)
        faults += missed_arrivals(model, integrator.schedule, _fastest(variables).modulus)
        faults += misread_input(outcome, monitor.noisy)
        faults += fast_moving_inputs(outcome, integrator.schedule)
        if not model.is_noisy:
            faults += track_faults(outcome, dt, _fastest(variables), monitor.noisy)
    return faults


def _fastest(variables: Mapping[str, _Variable]) -> Rate:
    return max((variable.rate for variable in variables.values()), default=Rate(0.0, 0.0))


def _fast_rate(variable: _Variable, integration: "Integration") -> Iterator[StepFault]:
    """The error of the worst step, and steps that are at the edge of stability to the end."""
    heun = integration.simulation.integrator.loop.monitor.noisy
    factor, order, limit = (_ERROR_OF_HEUN, 2, 2.0) if heun else (_ERROR_OF_RUNGE_KUTTA, 4, 2.78)
    errors = [factor * math.sqrt(part.error) / variable.range for part in variable.parts]
    if not any(use.reads_early for use in track_uses(integration.model)):
        errors[0] *= _WEIGHT_OF_SETTLING
    error, worst = max(zip(errors, variable.parts, strict=True))
    # Saturation hides how fast the rate is, and an unstable step's error says little of a stable one's.
    stable = 0.5 * worst.error_step / max(variable.rate.modulus, 1.0)
    if error > MATTERS:
        text = (
            f"a step of {worst.error_step:.3g} is too long for {variable.name}: "
            f"one step errs by about {min(error, 1):.0%} of its range"
        )
        yield StepFault("long-step", text, error, worst.error_step, order, stable)
    late = variable.parts[-1]
    if _rate([late]).real < -_NEAR_THE_LIMIT * limit and errors[-1] > _VISIBLE_ERROR:
        text = (
            f"a step of {late.error_step:.3g} is at or beyond the limit of stability for {variable.name}, "
            "which may oscillate falsely or rest at a false value"
        )
        yield StepFault("long-step", text, 2 * MATTERS, late.error_step, order, stable)


def _jumps(variable: _Variable, integration: "Integration") -> Iterator[StepFault]:
    """The error of the steps within which the rate jumped. For a measure at one time, they add up."""
    from nfsim.engine.stepping.monitor import state_jumps

    model, schedule = integration.model, integration.simulation.integrator.schedule
    switches = state_jumps(model.rates[variable.name])
    counted = variable.parts
    if not switches and _rate(counted[:1]).real < -_SETTLES:
        counted = counted[1:]
    squared = max(part.jump for part in counted)
    if not squared:
        return
    if switches and any(use.at_one_time for use in track_uses(model)):
        squared = max(squared, sum(part.jump_sum for part in counted))
    error = _ERROR_OF_A_JUMP * math.sqrt(squared) / variable.range
    cost = f"which costs {variable.name} about {min(error, 1):.0%} of its range"
    if switches:
        text = f"steps pass over the switch {show(switches[0], 60)} at first order, {cost}"
        other = "" if schedule.spread else ", or leave it out for adaptive steps"
        yield StepFault("switch-in-step", text, error, schedule.dt, 1, other_remedy=other)
    elif schedule.misses_edges:
        yield _missed_edge(integration, error)
    else:
        text = f"the rate of {variable.name} changes abruptly within a step of {schedule.dt:.3g}"
        yield StepFault("long-step", text, error / 2, schedule.dt, 2)


def _missed_edges(integration: "Integration") -> Iterator[StepFault]:
    """An edge inside a step is in effect moved, by up to a third of it. That changes a pulse's length."""
    schedule = integration.simulation.integrator.schedule
    if schedule.misses_edges:
        edges = np.concatenate(
            [[schedule.start, schedule.end], schedule.switches, *schedule.impulses.values()]
        )
        lengths = np.diff(np.sort(edges))
        yield _missed_edge(integration, schedule.dt / 3 / float(lengths[lengths > schedule.gap].min()))


def _missed_edge(integration: "Integration", error: float) -> StepFault:
    schedule = integration.simulation.integrator.schedule
    text = (
        f"the kernel '{schedule.spread[0].name}' needs equal steps, which miss the edges of the inputs, "
        "so the error is of first order"
    )
    other = ", or make time.end and the inputs' times multiples of it"
    return StepFault("missed-edge", text, error, schedule.dt, 1, other_remedy=other)


def _passed_jumps(variables: Mapping[str, _Variable], integration: "Integration") -> Iterator[StepFault]:
    """Those that come through a delay that varies, where steps cannot be cut to land on them."""
    integrator = integration.simulation.integrator
    if not integrator.delay_watch:
        return
    is_noisy, schedule = integrator.loop.monitor.noisy, integrator.schedule
    share = _ERROR_OF_A_JUMP_WITH_NOISE if is_noisy else _ERROR_OF_A_JUMP
    for variable, square in zip(variables.values(), integrator.delay_watch.passed_jumps.squares, strict=True):
        if square:
            error = share * math.sqrt(square) / variable.range
            reason = "noise" if is_noisy else f"the kernel '{schedule.spread[0].name}'"
            text = (
                f"with {reason}, steps cannot land on a jump that comes through a delay that varies, "
                f"which costs {variable.name} about {min(error, 1):.0%} of its range"
            )
            yield StepFault("missed-edge", text, error, schedule.dt, 1)


def _biased_variance(variable: _Variable, integration: "Integration") -> Iterator[StepFault]:
    """Heun's scheme takes z^2 / 4 off the variance of a decaying mode. Summed, that is |restoring| / 8.

    Where the state multiplies the noise, holding g fixed over a step costs about g'^2 h / 2, and the mean
    square of the change in g dW is 3 g'^2 h times that of g dW.
    """
    late, integrator = variable.parts[-1], integration.simulation.integrator
    if late.steps < _FEWEST_SAMPLES:
        return
    if late.noise_change and late.noise:
        yield _coarse_noise(variable.name, late.noise_change / late.noise / 6, integration, order=1)
    mean = integrator.loop.monitor.late_sum[integration.model.packing.spans[variable.name]] / late.steps
    variance = late.excursion_sum / late.steps - float((mean * mean).sum())
    if not variance > _ROUNDING * late.excursion_sum / late.steps:
        return
    # A window that is shorter than the slowest mode shows too little variance, hence the bound.
    bias = min(abs(late.restoring) / late.steps / 8 / variance, _rate([late]).modulus ** 2 / 2)
    yield _coarse_noise(variable.name, bias, integration, order=2)


def _fed_oscillation(variables: Mapping[str, _Variable], integration: "Integration") -> Iterator[StepFault]:
    """Heun's scheme feeds an oscillation by |dy|^2 a step. In a linear model, noise feeds the rest."""
    late = {name: variable.parts[-1] for name, variable in variables.items()}
    shares = {name: part.dy_dy / part.noise for name, part in late.items() if part.noise}
    # A variable that gets its noise through another has a great share, which means nothing.
    if shares and min(shares.values()) > MATTERS and _is_linear_and_unforced(integration):
        name = min(shares, key=shares.__getitem__)
        yield _coarse_noise(name, shares[name], integration, order=2)


def _coarse_noise(name: str, bias: float, integration: "Integration", order: int) -> StepFault:
    dt = integration.simulation.integrator.schedule.dt
    text = f"a step of {dt:.3g} biases the variance of {name}, by roughly {min(bias, 1):.0%}"
    return StepFault("coarse-noise", text, bias, dt, order)


def _is_linear_and_unforced(integration: "Integration") -> bool:
    for node in walk(integration.model.rates.values()):
        varied = ["var" in arg.ops for arg in node.args]
        if node.op in ("time", "gate") or (any(varied) and not is_linear_in(node, varied)):
            return False
    return True
