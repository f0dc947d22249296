"""Which of a model's inputs make a stimulus, at rest or moving steadily, and how fast that moves."""

from dataclasses import replace

import numpy as np

from nfsim.errors import SpecError
from nfsim.model import Model, make, show, substitute, walk
from nfsim.theory.autonomous import changing_inputs
from nfsim.theory.step_waves.stimulus import Stimulus, read_stimulus
from nfsim.theory.step_waves.structure import read_system, refuse_forcings
from nfsim.theory.step_waves.system import StepSystem
from nfsim.theory.step_waves.terms import OutsideClass


def stimulus_speed(model: Model) -> float:
    """The measure of that name, which must follow from the parameters; 0 where nothing depends on time."""
    if "stimulus_speed" not in model.measures:
        if not any("time" in rate.ops for rate in model.rates.values()):
            return 0.0
        cause = "say how fast the stimulus moves, as in `measure: {stimulus_speed: c}`"
        raise SpecError(cause, model.spec.place("measure"))
    node = model.measures["stimulus_speed"]
    while "measure" in node.ops:
        node = substitute(node, {make("measure", ref=name): one for name, one in model.measures.items()})
    if node.ops & {"track", "time"}:
        cause = "stimulus_speed is measured in a run, and does not follow from the parameters"
        raise OutsideClass(cause, model.spec.place("measure.stimulus_speed"))
    return model.constant(node)


def passing_inputs(model: Model) -> list[str]:
    """Noise, and pulses that come to an end: neither bears on lasting locking. Endless pulses are refused."""
    dropped = [name for name, source in model.inputs.items() if source.kind != "steady"]
    used = {node.ref for node in walk(model.rates.values()) if node.op == "input"} | set(model.kicks)
    for name in dropped:
        if name in used and is_endless(model, name):
            raise OutsideClass(f"the input {name} comes in pulses", model.spec.place(f"inputs.{name}"))
    return dropped


def is_endless(model: Model, name: str) -> bool:
    pulses = model.spec.inputs[name].pulses
    if pulses is None or pulses.period is None or pulses.times is not None:
        return False
    return pulses.count is None or model.number(pulses.count) == np.inf


def moving_stimulus(model: Model) -> Stimulus | None:
    """None if the stimulus is the same everywhere, as it is at zero amplitude."""
    system = read_system(model, passing_inputs(model))
    return read_stimulus(model, system, stimulus_speed(model)) if system.forcings else None


def resting_system(model: Model) -> tuple[StepSystem, Stimulus | None]:
    """The model without the inputs that depend on time, and any stimulus at rest that pins its waves."""
    system = read_system(model, changing_inputs(model))
    refuse_forcings(model, [one for one in system.forcings if "time" in one.node.ops])
    if not system.forcings:
        return system, None
    pin = replace(read_stimulus(model, system, 0.0), confined=True)
    places = np.linspace(pin.bounds[:-1], pin.bounds[1:], 20).ravel()
    for forcing, values in zip(system.forcings, pin.shapes(places), strict=True):
        if not np.ptp(values):
            cause = (
                f"the term {show(forcing.node, 70)} depends on place, but is the same wherever it was sampled"
            )
            raise SpecError(
                f"{cause}: leave it out, or give the axis points that resolve it", model.spec.place("domain")
            )
    return system, pin
