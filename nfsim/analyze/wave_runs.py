"""Runs that begin on a computed wave."""

import math
from typing import Any

import numpy as np

from nfsim.errors import ComputationError
from nfsim.model import Model, build, show
from nfsim.runner import simulate
from nfsim.spec import Spec, override
from nfsim.theory.autonomous import changing_inputs
from nfsim.theory.step_waves.crossing import fields
from nfsim.theory.step_waves.response import Response
from nfsim.theory.step_waves.terms import without_inputs

_EDGE = "nfsim_edge"


def simulated_shift(response: Response) -> tuple[float, list[str]]:
    """How far apart the first right edge ends in two runs from the wave, with and without the input.

    The second run takes out the grid's own error in the speed.
    """
    model, evans = response.model, response.adjoint.evans
    system, wave = evans.system, evans.wave
    places, values = fields(system, wave)
    spec = _experiment(response)
    axis = spec.domain[system.axis.name]
    silent = {f"inputs.{response.name}.profile": 0}

    def edge(spec: Spec) -> tuple[np.ndarray, np.ndarray]:
        x = build(spec).grid.axes[0].coordinates

        def past(t: float) -> dict[str, np.ndarray]:
            moved = x - wave.speed * (t - response.onsets[0])
            return {
                name: np.interp(moved, places, v, period=system.period or None) for name, v in values.items()
            }

        outcome = simulate(spec, past=past)
        if outcome.failure:
            raise ComputationError(outcome.failure)
        return outcome.steps["t"], outcome.steps[_EDGE]

    late = model.time.end * np.array([0.9, 1])
    forced, free = (np.interp(late, *edge(one)) for one in (spec, override(spec, silent)))
    before, shift = forced - free
    if not np.isfinite(shift):
        lost = "died, or left the domain" if axis.boundary != "periodic" else "died"
        return math.nan, [
            f"In the run {'with' if np.isfinite(free[1]) else 'without'} the input the wave {lost}."
        ]
    if abs(shift - before) > 1e-3 * abs(shift) + 1e-3 * system.axis.spacing:
        return float(shift), [
            "The simulated shift changed by over 0.1% in the last tenth of the run; raise time.end."
        ]
    return float(shift), []


def _experiment(response: Response) -> Spec:
    """The spec with the one input, a track of the edge, and room for the wave."""
    model, evans = response.model, response.adjoint.evans
    spec, dropped = model.spec, changing_inputs(model)
    argument = without_inputs(evans.system.written[evans.wave.shape.layers[0]][0], dropped)
    settings: dict[str, Any] = {f"track.{_EDGE}": f"front({show(argument, 100_000)})"}
    settings |= {key: None for key in ("start", "initial", "measure", "sweep", "save") if key in spec.tree}
    settings |= {"time.stop_when": None} if spec.time.stop_when else {}
    for name in dropped:
        kind = model.inputs[name].kind
        if name != response.name:
            settings |= {f"inputs.{name}.profile": 0} | (
                {} if kind == "steady" else {f"inputs.{name}.{kind}": None}
            )
        elif len(response.onsets) == 1 and spec.tree["inputs"][name][kind].get("period") is not None:
            settings[f"inputs.{name}.{kind}.count"] = 1
    return override(spec, settings | _room(model, response))


def _room(model: Model, response: Response) -> dict[str, Any]:
    """On a line, the axis at its own spacing about the wave's start, and along its path unless it follows."""
    axis, wave = model.grid.axes[0], response.adjoint.evans.wave
    if axis.periodic:
        return {}
    path = wave.speed * (np.array([0, 0 if axis.follow else model.time.end]) - response.onsets[0])
    margin = 0 if axis.follow else 12 * response.adjoint.evans.system.length
    lo = path.min() + min(-axis.length / 2 if axis.follow else axis.lo, wave.edges.min() - margin)
    hi = path.max() + max(axis.length / 2 if axis.follow else 0, wave.edges.max() + 2 * margin)
    first = math.floor((lo - axis.lo) / axis.spacing + 1e-6)
    last = math.ceil((hi - axis.lo) / axis.spacing - 1e-6)
    key = f"domain.{axis.name}"
    return {
        f"{key}.range": [axis.lo + n * axis.spacing for n in (first, last)],
        f"{key}.points": last - first + 1,
    }
