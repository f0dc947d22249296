"""Room on a line for a wave that lags behind its stimulus.

The solver's window moves with the stimulus. Near a boundary the wave lags far behind that, and the window's
end would cut off its wake: on the spec's own axis a flashed bar's fold was 2% too high.
"""

from dataclasses import replace

import numpy as np

from nfsim.engine import CompiledFlow
from nfsim.model import Axis, Model, Segment, build
from nfsim.spec import Spec, override
from nfsim.theory.orbits.orbit import Orbit
from nfsim.theory.orbits.setting import Setting


def line_of(setting: Setting) -> Axis | None:
    """The axis along which the stimulus moves, unless that is a ring."""
    name = setting.forcing.axis
    return setting.model.grid[name] if name and not setting.model.grid[name].periodic else None


def lengthened(model: Model, axis: Axis, share: float) -> Spec:
    """With this share of the axis added at each end, in whole cells."""
    cells, unit = round(share * axis.intervals), model.units.length
    ends = [(axis.lo - cells * axis.spacing) * unit, (axis.hi + cells * axis.spacing) * unit]
    key = f"domain.{axis.name}"
    return override(model.spec, {f"{key}.range": ends, f"{key}.points": axis.points + 2 * cells})


def longer_setting(setting: Setting, share: float) -> Setting:
    """The same on a longer line. On a ring, or with a stimulus at rest, it is the setting itself."""
    if not (axis := line_of(setting)):
        return setting
    model = build(lengthened(setting.model, axis, share))
    return replace(setting, model=model, flow=CompiledFlow(model, without_noise=True))


def on_longer_line(orbit: Orbit, longer: Setting) -> Orbit:
    """The orbit as a guess in a `longer_setting`, with the values at its ends carried on."""
    if not (axis := line_of(longer)):
        return orbit
    path, packing, fields = orbit.path, longer.model.packing, {}
    cells = (axis.points - orbit.model.grid[axis.name].points) // 2
    for name, field in path.fields().items():
        added = [
            cells * (one.name == axis.name) for one in orbit.model.grid.among(orbit.model.variables[name])
        ]
        fields[name] = np.pad(field, [(count, count) for count in (0, *added)], "edge")
    padded = Segment(path.times, packing.pack(fields, path.times.shape), packing, path.length, path.orders)
    return replace(orbit, setting=longer, path=padded)
