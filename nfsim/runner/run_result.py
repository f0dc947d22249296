"""An outcome as a result: what a run's file holds, and under which names."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from nfsim.model import Node, Surface
from nfsim.model.language import POSITIONS
from nfsim.runner.aliasing import aliased_tracks, aliasing_note
from nfsim.runner.input_summary import input_group
from nfsim.runner.integration import Integration, Outcome
from nfsim.runner.loading import embedded
from nfsim.runner.measures.meanings import meanings
from nfsim.runner.start_state import Group, axis_array, restart_group
from nfsim.runner.track_detail import detail_group
from nfsim.runner.verify import Verification
from nfsim.spec import dump
from nfsim.store import Array, Result


def run_result(
    integration: Integration,
    outcome: Outcome,
    attrs: Mapping[str, object],
    verification: Verification | None = None,
) -> Result:
    """The result of a run that is complete, partial or failed. docs/files.md describes its contents.

    `attrs` joins the attributes that the outcome gives.
    """
    model, aliased = outcome.model, aliased_tracks(outcome)
    arrays = _frame_arrays(outcome, aliased) | _measure_arrays(outcome, verification)
    arrays |= {name: array for name, array in parameter_arrays(model.params).items() if name not in arrays}
    facts: dict[str, object] = {
        "steps": outcome.step_count,
        "time_reached": outcome.time,
        "compile_seconds": outcome.compile_seconds,
        "integrate_seconds": outcome.integrate_seconds,
    }
    if model.spec.description:
        facts["description"] = model.spec.description

    notes = list(outcome.notes)
    if verification:
        notes += verification.notes
    if aliased:
        notes.append(aliasing_note(outcome, aliased))
    if outcome.failure:
        notes.insert(0, outcome.failure)
        status = "failed"
    else:
        status = "complete" if integration.over else "partial"
    groups = _groups(integration, outcome)
    return Result(
        "run", dump(model.spec), arrays, groups, {**attrs, **facts}, tuple(notes), status, outcome.warnings
    )


def parameter_arrays(params: Mapping[str, float]) -> dict[str, Array]:
    return {name: Array((), np.array(float(value)), {"role": "parameter"}) for name, value in params.items()}


def _frame_arrays(outcome: Outcome, aliased: list[str]) -> dict[str, Array]:
    """The times, the axes, and all that was saved at those times."""
    model = outcome.model
    arrays = {"t": Array(("t",), outcome.times, {"role": "time"})}
    arrays |= {axis.name: axis_array(axis) for axis in model.grid}
    for name, axes in outcome.dims.items():
        attrs: dict[str, object]
        if name in model.variables:
            attrs = {"role": "variable"}
        elif name in model.tracks:
            attrs = {"role": "track"}
            if axis := _position_axis(model.tracks[name]):
                attrs["axis"] = axis
        elif name in model.saved_terms:
            attrs = {"role": "definition"}
        else:
            attrs = {"role": "shift"}
        if name in aliased:
            attrs["aliased"] = 1
        arrays[name] = Array(("t", *axes), outcome.frames[name], attrs)
    return arrays


def _measure_arrays(outcome: Outcome, verification: Verification | None) -> dict[str, Array]:
    arrays = series_arrays(outcome)
    arrays |= {name: Array((), np.array(value)) for name, value in outcome.measures.items()}
    for name in outcome.model.measures:
        attrs: dict[str, object] = {"role": "measure"}
        if name in outcome.series:
            attrs = {"role": "series", "exists": int(outcome.series[name].exists)}
        if verification and name in verification.errors:
            attrs["error"] = verification.errors[name]
        if verification and name in verification.refined:
            attrs["refined"] = verification.refined[name]
        # Taking it out first puts the measures in the order of the spec.
        arrays[name] = replace(arrays.pop(name), attrs=attrs)
    for name, meaning in meanings(outcome.model).items():
        arrays[name] = replace(arrays[name], attrs={**arrays[name].attrs, **meaning})
    return arrays


def series_arrays(outcome: Outcome) -> dict[str, Array]:
    """Each series, and its coordinate, which is the number of each value if it has no other."""
    coordinates: dict[str, Array] = {}
    dimensions = outcome.model.series
    for name, series in outcome.series.items():
        dim = dimensions[name]
        if series.exists or dim not in coordinates:
            places = np.arange(len(series.values)) if series.coordinate is None else series.coordinate
            coordinates[dim] = Array((dim,), places, {"role": "coordinate"})
    arrays = dict(coordinates)
    for name, series in outcome.series.items():
        dim = dimensions[name]
        values = series.values if series.exists else np.full(len(coordinates[dim].values), np.nan)
        arrays[name] = Array((dim,), values)
    return arrays


def _groups(integration: Integration, outcome: Outcome) -> dict[str, Group]:
    """What was read from other files, where inputs acted, the tracks' spikes, and the state to go on from."""
    model = outcome.model
    shifts = {axis.name: outcome.frames[f"{axis.name}_shift"] for axis in model.grid.followed}
    groups = embedded(model.spec)
    if inputs := input_group(model, outcome.times, shifts, outcome.time):
        groups["inputs"] = inputs
    if surfaces := model.grid.surfaces():
        groups["surfaces"] = {name: array for one in surfaces for name, array in _mesh_arrays(one).items()}
    if detail := detail_group(outcome):
        groups["track_detail"] = detail
    if not outcome.failure:
        last = {name: float(values[-1]) for name, values in shifts.items()}
        simulation = integration.simulation
        segment = simulation.segment()
        groups["restart"] = restart_group(model, segment, last, integration.stream, simulation.error_of_past)
    return groups


def _mesh_arrays(surface: Surface) -> Group:
    """The mesh on which the run was made, for pictures and for the user's own integrals."""
    name, mesh = surface.name, surface.mesh
    return {
        f"{name}.vertices": Array((name, f"{name}.xyz"), mesh.vertices),
        f"{name}.triangles": Array((f"{name}.triangle", f"{name}.corner"), mesh.triangles),
        f"{name}.areas": Array((name,), surface.weights),
    }


def _position_axis(track: Node) -> str | None:
    """The axis of a track that is a position, or the midpoint (a + b) / 2 of two."""
    if track.op in POSITIONS:
        return track.ref
    if track.op != "/":
        return None
    total, divisor = track.args
    if total.op == "+" and divisor.op == "number" and divisor.ref == 2:
        first, second = map(_position_axis, total.args)
        if first == second:
            return first
    return None
