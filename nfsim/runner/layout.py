"""An outcome as a result: what a run's file holds, and under which names."""

from collections.abc import Mapping

import numpy as np

from nfsim.model import Node
from nfsim.model.language import POSITIONS
from nfsim.runner.aliasing import aliased_tracks, aliasing_note
from nfsim.runner.origin import Group, axis_array, restart_group
from nfsim.runner.simulation import Integration, Outcome
from nfsim.runner.source import embedded
from nfsim.runner.stimuli import input_group
from nfsim.runner.verify import Verification
from nfsim.spec import dump
from nfsim.store import Array, Result


def run_result(
    integration: Integration,
    outcome: Outcome,
    attrs: Mapping[str, object],
    verification: Verification | None = None,
) -> Result:
    model, aliased = outcome.model, aliased_tracks(outcome)
    arrays = {"t": Array(("t",), outcome.times, {"role": "time"})}
    arrays |= {axis.name: axis_array(axis) for axis in model.grid}
    for name, axes in outcome.dims.items():
        role = "variable" if name in model.variables else "track" if name in model.tracks else "shift"
        position = _position(model.tracks[name]) if role == "track" else {}
        warning = {"aliased": 1} if name in aliased else {}
        arrays[name] = Array(("t", *axes), outcome.frames[name], {"role": role, **position, **warning})
    for name, value in outcome.measures.items():
        checked = (
            {"error": verification.errors[name], "refined": verification.refined[name]}
            if verification
            else {}
        )
        arrays[name] = Array((), np.array(value), {"role": "measure", **checked})

    shifts = {axis.name: outcome.frames[f"{axis.name}_shift"] for axis in model.grid if axis.follow}
    groups: dict[str, Group] = embedded(model.spec)
    if inputs := input_group(model, outcome.times, shifts, outcome.time):
        groups["inputs"] = inputs
    if not outcome.failure:
        last = {name: float(values[-1]) for name, values in shifts.items()}
        groups["restart"] = restart_group(model, integration.simulation.segment(), last, integration.stream)
    facts = {
        "steps": outcome.step_count,
        "time_reached": outcome.time,
        "compile_seconds": outcome.compile_seconds,
        "integrate_seconds": outcome.integrate_seconds,
        **({"description": model.spec.description} if model.spec.description else {}),
    }
    notes = (*filter(None, [outcome.failure]), *outcome.notes, *(verification.notes if verification else ()))
    notes += (aliasing_note(outcome, aliased),) if aliased else ()
    status = "failed" if outcome.failure else "complete" if integration.over else "partial"
    return Result("run", dump(model.spec), arrays, groups, {**attrs, **facts}, notes, status)


def _position(track: Node) -> dict[str, str]:
    """Names the axis of a track that is a position, or the midpoint of two."""
    if track.op in POSITIONS:
        return {"axis": track.ref}
    if track.op == "/" and (track.args[1].op, track.args[1].ref, track.args[0].op) == ("number", 2, "+"):
        first, second = map(_position, track.args[0].args)
        return first if first == second else {}
    return {}
