"""The error of an orbit and its multipliers, from the same orbit with half the spacing and half the step."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nfsim.engine import CompiledFlow
from nfsim.errors import NfsimError
from nfsim.model import Segment, build
from nfsim.spec import override
from nfsim.theory.orbits.multipliers import Multipliers
from nfsim.theory.orbits.orbit import Orbit
from nfsim.theory.orbits.search import Solution, solved
from nfsim.theory.orbits.setting import STEP_RATE, Precision, Setting
from nfsim.theory.patterns.refinement import SAFETY, with_midpoints
from nfsim.warning import ResultWarning

#: Without --verify, a state of more numbers than this is not refined: a sheet's would take ten times as long.
_LARGEST_UNASKED = 20_000
NOT_CHECKED = "The state is large, so nothing was checked on a finer grid. --verify does that."
#: A number may change by this share on the finer grid with no warning. For a multiplier it is a share of 1 at
#: least. One that should be 1 may be off by the second share: a grid pins more than it moves the rest.
TOLERATED, _FORCED_TOLERATED = 0.01, 0.05


class Refinement(NamedTuple):
    setting: Setting
    #: What was changed, for a message.
    changes: str


def is_checked(setting: Setting, verify: bool) -> bool:
    return verify or setting.model.packing.size <= _LARGEST_UNASKED


def refinement(setting: Setting) -> Refinement:
    model = setting.model
    changes: dict[str, float | str] = {f"domain.{a.name}.points": a.points + a.intervals for a in model.grid}
    said = [f"{key}={value}" for key, value in changes.items()]
    if model.time.dt:
        # A derivative of order n shortens the longest stable step by 2^n.
        parts = 2 ** max([1, *(operator.derivative_order for operator in model.operators())])
        changes["time.dt"] = model.time.dt * model.units.time / parts
        said.append(f"each step cut in {parts}")
    else:
        changes["time.tolerance"] = max(model.time.tolerance / 30, 1e-14)
        said.append("a tighter tolerance")
    fine = build(override(model.spec, changes))
    flow = CompiledFlow(fine, without_noise=True)
    return Refinement(replace(setting, model=fine, flow=flow, spacing=setting.spacing / 2), ", ".join(said))


def on_fine_grid(orbit: Orbit, fine: Setting) -> Orbit:
    """The orbit as a guess in the refined setting."""
    path, fields = orbit.path, {}
    for name, field in path.fields().items():
        for index, axis in enumerate(orbit.model.grid.among(orbit.model.variables[name]), 1):
            field = with_midpoints(field, index, axis)
        fields[name] = field
    packing = fine.model.packing
    finer = Segment(path.times, packing.pack(fields, path.times.shape), packing, path.length, path.orders)
    return replace(orbit, setting=fine, path=finer)


def found_again(solution: Solution, fine: Setting) -> Solution | None:
    try:
        return solved(on_fine_grid(solution.orbit, fine), [solution.shooting.pieces])
    except NfsimError:
        return None


def orbit_change(coarse: Orbit, fine: Orbit) -> str | None:
    """What is too different on the finer grid, if anything is. It completes "the orbit ..."."""
    if abs(coarse.period - fine.period) > TOLERATED * coarse.period:
        return f"has the period {fine.period * fine.model.units.time:.6g}"
    change = float(np.abs(coarse.signature - fine.signature).max())
    return f"changes by {change:.1%}" if change > TOLERATED else None


def multiplier_error(
    value: complex, coarse: Multipliers, fine: Multipliers, precision: Precision
) -> tuple[float, bool]:
    """The error of one of the `coarse` multipliers, and whether it is small enough to need no warning."""
    change = float(np.abs(np.append(fine.values, [] if value and len(fine.values) else 0) - value).min())
    if value == (coarse.leading or 0):  # Another may have overtaken it.
        change = max(change, abs(abs(value) - abs(fine.leading or 0)))
    size = max(abs(value), 1.0)
    # A step rate's multipliers scatter from one grid to the next, so two grids may agree by chance.
    is_scattered = precision.scatter >= STEP_RATE.scatter
    least = precision.scatter if is_scattered else precision.multiplier
    if coarse.is_relative and value:
        least *= 100 * abs(value) / size  # Each of many pieces adds its share.
    return SAFETY * change + least * size, change <= TOLERATED * size * (2 if is_scattered else 1)


def forced_multiplier_warnings(found: Multipliers, which: str) -> list[ResultWarning]:
    worst = max(found.forced, key=lambda value: abs(value - 1), default=1.0)
    if abs(worst - 1) <= _FORCED_TOLERATED:
        return []
    text = (
        f"A multiplier of {which} that a symmetry forces to be 1 came out as {worst.real:.4g}, so the others "
        "may be as far off. The grid may pin the pattern: raise `points`, and lower `time.dt`."
    )
    return [ResultWarning("forced-multiplier", text)]


def coarse_orbit_warning(changes: str, effect: str) -> ResultWarning:
    return ResultWarning(
        "coarse-orbit",
        f"The grid or the step is too coarse for an orbit: with {changes}, {effect}. Raise `points` and "
        "lower `time.dt` until --verify gives errors that are small enough.",
    )
