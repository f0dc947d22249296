"""Room on a line for a wave that lags behind its stimulus.

The solver's window moves with the stimulus. Near a boundary the wave lags far behind that, and the window's
end would cut off its wake: on the spec's own axis a flashed bar's fold was 2% too high.
"""

from dataclasses import replace

import numpy as np

from nfsim.analyze.shared.orbit_error import TOLERATED, multiplier_error
from nfsim.engine import CompiledFlow
from nfsim.errors import NfsimError
from nfsim.model import Axis, Model, Segment, build
from nfsim.spec import Spec, override
from nfsim.theory.orbits.orbit import Orbit
from nfsim.theory.orbits.search import Solution, solved
from nfsim.theory.orbits.setting import Setting
from nfsim.warning import ResultWarning

#: An orbit is checked with this share of its line added at each end.
_CHECKED_ROOM = 0.25


def line_of(setting: Setting) -> Axis | None:
    """The axis along which the stimulus moves, unless that is a ring."""
    name = setting.forcing.axis
    return setting.model.grid.line(name) if name and not setting.model.grid.line(name).periodic else None


def lengthened(model: Model, axis: Axis, share: float) -> Spec:
    """With this share of the axis added at each end, in whole cells."""
    cells, unit = round(share * axis.intervals), model.units.length
    ends = [(axis.lo - cells * axis.spacing) * unit, (axis.hi + cells * axis.spacing) * unit]
    key = f"domain.{axis.name}"
    return override(model.spec, {f"{key}.range": ends, f"{key}.points": axis.points + 2 * cells})


def longer_setting(setting: Setting, share: float, axis: Axis | None = None) -> Setting:
    """The same on a longer line: by default the stimulus's. If it has none, this is the setting itself."""
    if not (axis := axis or line_of(setting)):
        return setting
    model = build(lengthened(setting.model, axis, share))
    return replace(setting, model=model, flow=CompiledFlow(model, without_noise=True, may_miss_edges=True))


def on_longer_line(orbit: Orbit, longer: Setting) -> Orbit:
    """The orbit as a guess in a `longer_setting`, with the values at its ends carried on."""
    if longer.model.grid == orbit.setting.model.grid:
        return orbit
    path, packing, fields = orbit.path, longer.model.packing, {}
    for (name, field), (_, shape) in zip(path.fields().items(), packing.shapes, strict=True):
        added = np.subtract((len(field), *shape), field.shape) // 2
        fields[name] = np.pad(field, [(count, count) for count in added], "edge")
    padded = Segment(path.times, packing.pack(fields, path.times.shape), packing, path.length, path.orders)
    return replace(orbit, setting=longer, path=padded)


def short_line_warnings(solution: Solution, which: str) -> list[ResultWarning]:
    """For an orbit that moves along a line: whether it is another with more room."""
    orbit, setting = solution.orbit, solution.orbit.setting
    lines = [axis for axis in setting.model.grid.bounded if orbit.displacement(axis.name)]
    if not lines:
        return []
    try:
        longer = longer_setting(setting, _CHECKED_ROOM, lines[0])
        again = solved(on_longer_line(orbit, longer), [solution.shooting.pieces])
    except NfsimError:
        effect = "is not found again"
    else:
        leading, other = (one.multipliers.leading or 0j for one in (solution, again))
        _, is_tolerated = multiplier_error(
            leading, solution.multipliers, again.multipliers, setting.precision
        )
        pairs = [(orbit.period, again.orbit.period), (orbit.speed, again.orbit.speed)]
        if not is_tolerated:
            effect = f"has the multiplier {abs(other):.4g}"
        elif any(abs(a - b) > TOLERATED * abs(a) for a, b in pairs):
            effect = "has another period or speed"
        else:
            return []
    text = (
        f"The axis {lines[0].name} cuts off the wake of {which}: on one half as long again, it {effect}. "
        "Lengthen `range`, and raise `points` with it."
    )
    return [ResultWarning("short-line", text)]
