"""A model in the frame of its stimulus: which inputs stay, and whether they keep their shape there."""

from dataclasses import replace

import numpy as np

from nfsim.errors import SpecError
from nfsim.model import Model, make, show, substitute, walk
from nfsim.model.motion import is_endless, stimulus_speed
from nfsim.theory.autonomous import changing_inputs
from nfsim.theory.step_waves.read_system import read_system, refuse_forcings
from nfsim.theory.step_waves.stimulus import JumpingStimulus, Stimulus, sampling_bounds
from nfsim.theory.step_waves.system import StepSystem
from nfsim.theory.step_waves.terms import OutsideClass

#: A stimulus keeps its shape if it changes by less than this share of its size, up to the end of a run.
SAME_SHAPE = 1e-8
_SAMPLES_AT_ONCE = 10_000


def moving_stimulus(model: Model, speed: float | None = None) -> Stimulus | None:
    """The model's stimulus, with its system. None if it is the same everywhere, as at zero amplitude.

    Its speed is `frame_speed` unless one is given. Either is checked against samples of the stimulus.
    """
    system = read_system(model, passing_inputs(model))
    if not system.forcings:
        return None
    return _checked_stimulus(model, system, frame_speed(model) if speed is None else speed)


def frame_speed(model: Model) -> float:
    """The speed that the expressions of the lasting inputs show. Raises UnsteadyMotion if they show none."""
    return stimulus_speed(model, left_out=passing_inputs(model)) or 0.0


def resting_system(model: Model) -> tuple[StepSystem, Stimulus | None]:
    """The model without the inputs that depend on time, and any stimulus at rest that pins its waves."""
    system = read_system(model, changing_inputs(model))
    refuse_forcings(model, [forcing for forcing in system.forcings if "time" in forcing.node.ops])
    if not system.forcings:
        return system, None
    stimulus = replace(_checked_stimulus(model, system, 0.0), confined=True)
    places = np.linspace(stimulus.bounds[:-1], stimulus.bounds[1:], 20).ravel()
    for forcing, values in zip(system.forcings, stimulus.values(places), strict=True):
        if not np.ptp(values):
            cause = (
                f"the term {show(forcing.node, 70)} depends on place, but is the same wherever it was "
                "sampled: leave it out, or give the axis points that resolve it"
            )
            raise SpecError(cause, model.spec.place("domain"))
    return system, stimulus


def passing_inputs(model: Model) -> list[str]:
    """Noise, and pulses that come to an end: neither bears on lasting locking. Endless pulses are refused."""
    dropped = [name for name, source in model.inputs.items() if source.kind != "steady"]
    used = {node.ref for node in walk(model.rates.values()) if node.op == "input"} | set(model.kicks)
    for name in dropped:
        if name in used and is_endless(model, name):
            raise OutsideClass(f"the input {name} comes in pulses", model.spec.place(f"inputs.{name}"))
    return dropped


def _checked_stimulus(model: Model, system: StepSystem, speed: float) -> Stimulus:
    # A formula is given its values by name, so the time becomes the name `t`.
    named_time = {make("time"): make("over", ref="t")}
    formulas = tuple(model.constants.formula(substitute(one.node, named_time)) for one in system.forcings)
    stimulus = Stimulus(system, speed, formulas)
    _check_steady_motion(model, stimulus)
    _check_jumps(model, stimulus)
    return stimulus


def _check_steady_motion(model: Model, stimulus: Stimulus) -> None:
    """Compares I(x + speed t, t) with I(x, 0), at places and times that are no simple fractions."""
    axis, speed = stimulus.system.axis, stimulus.speed
    on_axis = axis.lo + axis.length * (np.arange(4 * axis.points) + 0.3183) / (4 * axis.points)
    bounds = sampling_bounds(axis)
    x = np.append(on_axis, bounds[:-1] + 0.3183 * np.diff(bounds))
    at_start = stimulus.values(x)
    times = model.time.end * np.append([1.37e-3, 1], (np.arange(32) + 0.377) / 32)
    for t in np.array_split(times[:, None], min(times.size, 1 + times.size * x.size // _SAMPLES_AT_ONCE)):
        changes = np.abs(stimulus.values(x + speed * t, t) - at_start[:, None])
        # Rounding may put one sample on the other side of a jump.
        changed = ((changes > SAME_SHAPE * np.abs(at_start).max()).sum(axis=2) > 1).any(axis=1)
        if changed.any():
            node = stimulus.system.forcings[changed.argmax()].node
            stated = speed * model.units.speed
            cause = f"the stimulus {show(node, 70)} does not move steadily at stimulus_speed = {stated:g}"
            raise OutsideClass(cause, model.spec.place("inputs"))


def _check_jumps(model: Model, stimulus: Stimulus) -> None:
    """A jump in the stimulus must reach the steps' arguments smoothed, by moving through the dynamics."""
    system = stimulus.system
    for forcing, jumps in zip(system.forcings, stimulus.jumps.by_forcing, strict=True):
        inside_step = forcing.into_outputs[: system.steps].any()
        if not jumps or (stimulus.speed and not inside_step):
            continue
        how = "inside a step" if stimulus.speed else "and is at rest"
        at_seam = system.axis.periodic and np.isin(stimulus.jumps.places, stimulus.bounds[[0, -1]]).all()
        remedy = "it does so where the ring closes: use wrap()" if at_seam else "a steep sigmoid would do"
        cause = (
            f"the stimulus {show(forcing.node, 70)} jumps {how}, "
            f"so an edge can sit on the jump without meeting the threshold; {remedy}"
        )
        raise JumpingStimulus(cause, model.spec.place("inputs"))
