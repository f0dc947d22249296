"""Which theory a stimulus needs: that of waves if it moves steadily, or that of orbits if it has a period."""

from dataclasses import replace

from nfsim.analyze.entrainment import Entrainment
from nfsim.analyze.shared.stimulus_speed import stated_speed
from nfsim.analyze.shared.units import GENERIC_FRACTION
from nfsim.errors import SpecError
from nfsim.model import build
from nfsim.model.motion import is_endless
from nfsim.model.periodicity import read_forcing


def has_periodic_stimulus(options: Entrainment) -> bool:
    # With no axis nothing can move steadily.
    if options.period is not None or options.cycles > 1 or not options.spec.lines:
        return True
    model, solved = build(options.spec), options.solve
    generic = model.at({solved.name: solved.value(GENERIC_FRACTION)} if solved else {})
    try:
        forcing = read_forcing(generic, speed=stated_speed(replace(generic, measures=model.measures)))
    except SpecError:  # With endless pulses, the theory of orbits can best say what is in the way.
        return any(one.pulses and is_endless(model, name) for name, one in model.inputs.items())
    return forcing.period is not None
