"""The error of an orbit and its multipliers, from the same orbit with half the spacing and half the step."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nfsim.analyze.shared.run_settings import finer_grid
from nfsim.engine import CompiledFlow
from nfsim.engine.plan.schedule import schedule
from nfsim.errors import NfsimError
from nfsim.model import Evaluator, Segment, build, show, walk
from nfsim.spec import override
from nfsim.theory.orbits.multipliers import Multipliers
from nfsim.theory.orbits.orbit import Orbit
from nfsim.theory.orbits.search import Solution, solved
from nfsim.theory.orbits.setting import Precision, Setting
from nfsim.theory.patterns.refinement import SAFETY
from nfsim.warning import ResultWarning

#: Without --verify, a state of more numbers than this is not refined: a sheet's would take ten times as long.
_LARGEST_UNASKED = 20_000
NOT_CHECKED = "The state is large, so nothing was checked on a finer grid. --verify does that."
#: A number may change by this share on the finer grid with no warning. For a multiplier it is a share of 1 at
#: least. One that should be 1 may be off by the second share: a grid pins more than it moves the rest.
TOLERATED, _FORCED_TOLERATED = 0.01, 0.05
_SWITCH_SAMPLES = 24


class FinerSetting(NamedTuple):
    setting: Setting
    #: What was changed, for a message.
    changes: str


def is_checked(setting: Setting, verify: bool) -> bool:
    return verify or setting.model.packing.size <= _LARGEST_UNASKED


def refinement(setting: Setting) -> FinerSetting:
    model = setting.model
    changes = finer_grid(model.as_written())
    said = [f"{key}={value:.6g}" for key, value in changes.items()]
    fine = build(override(model.spec, changes))
    flow = CompiledFlow(fine, without_noise=True, may_miss_edges=True)
    return FinerSetting(replace(setting, model=fine, flow=flow, spacing=setting.spacing / 2), ", ".join(said))


def on_fine_grid(orbit: Orbit, fine: Setting) -> Orbit:
    """The orbit as a guess in the refined setting."""
    path, fields = orbit.path, {}
    for name, field in path.fields().items():
        for index, axis in enumerate(orbit.model.grid.among(orbit.model.variables[name]), 1):
            field = axis.to_finer(field, index)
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
    least = precision.scatter if precision.has_step_rate else precision.multiplier
    if coarse.is_relative and value:
        least *= 100 * abs(value) / size  # Each of many pieces adds its share.
    return SAFETY * change + least * size, change <= TOLERATED * size * (2 if precision.has_step_rate else 1)


def is_lost_in_error(modulus: float, error: float) -> bool:
    """Whether a small multiplier may be nothing but its error, so that its angle and growth mean nothing."""
    return modulus < min(error, TOLERATED)


def forced_multiplier_warnings(found: Multipliers, which: str) -> list[ResultWarning]:
    worst = max(found.forced, key=lambda value: abs(value - 1), default=1.0)
    if abs(worst - 1) <= _FORCED_TOLERATED:
        return []
    text = (
        f"A multiplier of {which} that a symmetry forces to be 1 came out as {worst.real:.4g}, so the others "
        "may be as far off. The grid may pin the pattern: raise `points`, and lower `time.dt`."
    )
    return [ResultWarning("forced-multiplier", text)]


def uniform_switch_warnings(orbit: Orbit, which: str) -> list[ResultWarning]:
    """`H` is averaged over cells by its argument's slope. With none, a fixed step cannot see it switch."""
    model = orbit.model
    if not (orbit.setting.precision.has_step_rate and model.time.dt):
        return []
    path, begins = orbit.path.since(0.0), orbit.conditions.forcing.begins

    times = begins + np.linspace(0, path.end, _SWITCH_SAMPLES)
    evaluators = [Evaluator(model, t, orbit.state_at(t), orbit.state_at, lags=4) for t in times.tolist()]
    for step in walk(model.rates.values()):
        if step.op == "H" and step.axes and "var" in step.ops:
            levels = np.array([evaluator.on(step.args[0]).ravel() for evaluator in evaluators])
            in_a_step = np.abs(np.diff(levels, axis=0)).max(axis=1) * model.time.dt / np.diff(times)
            spread = np.maximum(*(np.ptp(part, axis=1) for part in (levels[:-1], levels[1:])))
            if ((levels[:-1] * levels[1:] < 0).any(axis=1) & (spread < in_a_step)).any():
                text = (
                    f"In {which}, {show(step, 60)} switches everywhere within one step, so the multipliers "
                    "leave out how that time moves. Write a steep sigmoid(...) in its place."
                )
                return [ResultWarning("uniform-switch", text)]
    return []


def missed_edge_warnings(setting: Setting) -> list[ResultWarning]:
    """Half the step often misses an edge by just as much, so a finer grid may not show this error."""
    begins, period = setting.forcing.begins, setting.forcing.period
    if not period:
        return []
    steps = schedule(setting.model.with_pulses_until(begins + 2 * period), (), begins, begins + period)
    if not steps.misses_edges:
        return []
    text = (
        f"The kernel '{steps.spread[0].name}' needs equal steps, which miss the edges of the inputs, so the "
        "error is of first order, and may exceed that of --verify. Make the period and the inputs' times "
        "multiples of `time.dt`, or lower that until the results hold."
    )
    return [ResultWarning("missed-edge", text)]


def coarse_orbit_warning(changes: str, effect: str) -> ResultWarning:
    return ResultWarning(
        "coarse-orbit",
        f"The grid or the step is too coarse for an orbit: with {changes}, {effect}. Raise `points` and "
        "lower `time.dt` until --verify gives errors that are small enough.",
    )
