"""The shift of a wave as measured in runs that begin on it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from nfsim.errors import ComputationError
from nfsim.model import build, show
from nfsim.runner import simulate
from nfsim.spec import Spec, override
from nfsim.spec.units import AS_WRITTEN
from nfsim.theory.autonomous import changing_inputs
from nfsim.theory.step_waves.response import Response
from nfsim.theory.step_waves.sampled_fields import sample_fields
from nfsim.theory.step_waves.terms import without_inputs
from nfsim.warning import ResultWarning, one_for_each_code

#: The track that is added to the spec, to follow the wave's first right edge.
_EDGE = "nfsim_edge"
#: The shift has settled if the run's last tenth changes it by less than this share of itself plus a cell.
_SETTLED = 1e-3
#: An end of the axis that is within this share of a cell of a grid point lies on it, but for rounding.
_ON_GRID = 1e-6
#: Kernel lengths between the wave and the end of a line, so that the boundary does not move it.
_MARGIN = 12


def simulated_shift(response: Response) -> tuple[float, list[str], tuple[ResultWarning, ...]]:
    """How far apart the first right edge ends in two runs from the wave, with and without the input.

    The second run takes out the grid's own error in the speed. Returns the shift, notes on it, and the
    warnings of the runs.
    """
    model, system, wave = response.model, response.adjoint.linearised.system, response.adjoint.linearised.wave
    places, values = sample_fields(system, wave)
    units = model.units
    late_times = units.time * model.time.end * np.array([0.9, 1])

    def late_edges(spec: Spec) -> tuple[np.ndarray, tuple[ResultWarning, ...]]:
        x = build(spec).grid.axes[0].coordinates / units.length

        def past(t: float) -> dict[str, np.ndarray]:
            moved = x - wave.speed * (t / units.time - response.onsets[0])
            return {
                name: units.size(name) * np.interp(moved, places, v, period=system.period or None)
                for name, v in values.items()
            }

        outcome = simulate(spec, past=past)
        if outcome.failure:
            raise ComputationError(outcome.failure)
        edges = np.interp(late_times, outcome.steps["t"], outcome.steps[_EDGE])
        return edges / units.length, outcome.warnings

    spec = _spec_to_run(response)
    forced, of_forced = late_edges(spec)
    free, of_free = late_edges(override(spec, {f"inputs.{response.name}.profile": 0}))
    warnings = one_for_each_code([("with the input", of_forced), ("without it", of_free)], "runs")
    earlier, shift = forced - free
    if not np.isfinite(shift):
        which = "with" if np.isfinite(free[-1]) else "without"
        fate = "died" if system.axis.periodic else "died, or left the domain"
        return math.nan, [f"In the run {which} the input the wave {fate}."], warnings
    if abs(shift - earlier) > _SETTLED * (abs(shift) + system.axis.spacing):
        note = "The simulated shift changed by over 0.1% in the last tenth of the run; raise time.end."
        return float(shift), [note], warnings
    return float(shift), [], warnings


def _spec_to_run(response: Response) -> Spec:
    """The spec with the one input, a track of the edge, and a domain that holds the wave."""
    model, linearised = response.model, response.adjoint.linearised
    spec, changing = replace(model.spec, units=AS_WRITTEN), changing_inputs(model)
    argument = without_inputs(
        linearised.system.written_arguments[linearised.wave.shape.layers[0]][0], changing
    )
    settings: dict[str, Any] = {f"track.{_EDGE}": f"front({show(argument, 100_000)})"}
    settings |= {key: None for key in ("start", "initial", "measure", "sweep", "save") if key in spec.tree}
    if spec.time.stop_when:
        settings["time.stop_when"] = None
    for name in changing:
        kind = model.inputs[name].kind
        if name != response.name:
            settings[f"inputs.{name}.profile"] = 0
            if kind != "steady":
                settings[f"inputs.{name}.{kind}"] = None
        elif len(response.onsets) == 1 and spec.tree["inputs"][name][kind].get("period") is not None:
            settings[f"inputs.{name}.{kind}.count"] = 1
    if not model.grid.axes[0].periodic:
        settings |= _line_about_wave(response)
    return override(spec, settings)


def _line_about_wave(response: Response) -> dict[str, Any]:
    """Settings for an axis of the spec's spacing: about the wave's start if it follows, else its path."""
    model, system, wave = response.model, response.adjoint.linearised.system, response.adjoint.linearised.wave
    axis = model.grid.axes[0]
    if axis.follow:
        start = -wave.speed * response.onsets[0]
        lo = start + min(-axis.length / 2, wave.edges.min())
        hi = start + max(axis.length / 2, wave.edges.max())
    else:
        path = wave.speed * (np.array([0, model.time.end]) - response.onsets[0])
        margin = _MARGIN * system.kernel_length
        lo = path.min() + min(axis.lo, wave.edges.min() - margin)
        hi = path.max() + max(0, wave.edges.max() + 2 * margin)
    first = math.floor((lo - axis.lo) / axis.spacing + _ON_GRID)
    last = math.ceil((hi - axis.lo) / axis.spacing - _ON_GRID)
    return {
        f"domain.{axis.name}.range": [
            (axis.lo + n * axis.spacing) * model.units.length for n in (first, last)
        ],
        f"domain.{axis.name}.points": last - first + 1,
    }
