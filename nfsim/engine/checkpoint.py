"""All that changes during a run, as arrays, so that another process can go on from it to the bit.

That is every field marked `Saved`, the windows' offsets, and with noise the terms of the right side.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from nfsim.engine import window
from nfsim.engine.integrator import Integrator
from nfsim.engine.routines.convolution.lag_past import restore_table
from nfsim.engine.routines.convolution.lag_table import LagTable
from nfsim.engine.routines.edges.rows import Rows, restore_rows
from nfsim.engine.routines.history_buffer import HistoryBuffer
from nfsim.engine.stepping.crossings import Crossings
from nfsim.engine.stepping.scheme_choice import STALE
from nfsim.engine.stepping.system import evaluate_start

Snapshot = Mapping[str, np.ndarray]
#: A run with constant delays needs none of these, and its checkpoint may lack them. They are put back to
#: these first values, since the integrator may be going back from beyond a stop.
_OF_VARYING_DELAYS = {"Stops0.since": -np.inf, "Stops0.until": np.inf, "DelayChecks0.is_saved": False}
#: Tables whose length depends on the run's end, each with what restores it from one of another length.
_SIZED_BY_THE_END: dict[type, Callable[[Any, Snapshot], None]] = {LagTable: restore_table, Rows: restore_rows}
#: Likewise for a run that has taken no implicit step.
_OF_IMPLICIT_STEPS = ("ImplicitTrial0.", "StepControl0.implicit", "Radau0.", "Jacobian0.", "ErrorNorm0.worst")


def take(integrator: Integrator) -> dict[str, np.ndarray]:
    snapshot = {
        f"{name}.{field}": np.array(getattr(record, field))
        for name, record in integrator.records().items()
        for field in record.saved_fields
    }
    snapshot |= {f"term_{index}": values.copy() for index, values in enumerate(_terms(integrator))}
    return snapshot | {"shifts": np.array([shift[0] for shift in integrator.assembly.shifts.values()])}


def restore(integrator: Integrator, snapshot: Snapshot) -> None:
    """Raises KeyError or ValueError if the snapshot is of another model."""
    assembly, system = integrator.assembly, integrator.loop.system
    if "0_y0" in snapshot:
        snapshot = _from_numbered_records(snapshot, integrator)
    if "Radau0.cubic" in snapshot:
        integrator.set_up_implicit_scheme()
    for name, record in integrator.records().items():
        if record is integrator.loop.monitor and f"{name}.table" not in snapshot:
            continue  # a checkpoint may lack it, and then only the steps to come are examined
        if isinstance(record, Crossings) and f"{name}.repeats" not in snapshot:
            continue  # it may lack this too, which the next few steps find out again
        if restore_fields := _SIZED_BY_THE_END.get(type(record)):
            restore_fields(record, {field: snapshot[f"{name}.{field}"] for field in record.saved_fields})
            continue
        for field in record.saved_fields:
            if f"{name}.{field}" in _OF_VARYING_DELAYS and not assembly.varying_reads():
                setattr(record, field, _OF_VARYING_DELAYS[f"{name}.{field}"])
                continue
            if f"{name}.{field}".startswith(_OF_IMPLICIT_STEPS) and f"{name}.{field}" not in snapshot:
                continue
            value, present = np.asarray(snapshot[f"{name}.{field}"]), getattr(record, field)
            if isinstance(record, HistoryBuffer) and field == "pieces":  # it may have grown
                record.pieces = np.array(value, dtype=float, order="C").reshape(-1, present.shape[1])
            elif isinstance(present, np.ndarray):
                present[...] = value
            else:
                setattr(record, field, type(present)(value.item()))
    if any(buffer.capacity != len(buffer.pieces) for buffer in assembly.history_buffers()):
        raise ValueError("a history is not as long as it says")
    for shift, offset in zip(assembly.shifts.values(), snapshot["shifts"], strict=True):
        shift[0] = offset
    assembly.move_window()
    window.set_bounds(integrator)
    if not integrator.done:  # the stored rate stays, to the bit
        rate = system.f0.copy()
        evaluate_start(system)
        system.f0[:] = rate
    for index, values in enumerate(_terms(integrator)):
        values[:] = snapshot[f"term_{index}"]


def _terms(integrator: Integrator) -> list[np.ndarray]:
    """Noise reads what the last step left of the right side, which no new evaluation gives to the bit."""
    assembly = integrator.assembly
    if not assembly.model.noise_terms:
        return []
    return [assembly.y, assembly.clock.now, *(assembly.memory(task.target) for task in assembly.plan.rates)]


#: A checkpoint may number its records, where `take` names them. Those of file format 1 can.
_NUMBERED_KEYS = {
    "TimeLoop0.status": "0_status",
    "System0.t": "0_t",
    "System0.y0": "0_y0",
    "System0.f0": "0_f0",
    "Stops0.index": "0_stop",
    "Stops0.crossed": "0_begun",
    "Impulses0.next": "0_kick",
    "Saving0.next_frame": "0_frame",
    "Clock0.steps_taken": "0_taken",
    "Clock0.start": "1_start",
    "Clock0.length": "1_length",
    "Clock0.steps_since_stop": "1_equal_steps",
    "Clock0.history_full": "1_full",
    "Clock0.usual_step": "2_wanted",
    "StepControl0.wanted": "2_wanted",
    "StepControl0.accepted": "2_accepted",
    "AdaptiveSteps0.error": "2_error",
    "AdaptiveSteps0.previous_error": "2_previous_error",
    "AdaptiveSteps0.fastest_rate": "2_radius",
    "AdaptiveSteps0.rate_age": "2_age",
    "AdaptiveSteps0.stiff": "2_stiff",
    "AdaptiveSteps0.evidence": "2_evidence",
    "AdaptiveSteps0.patience": "2_patience",
    "Chebyshev0.stages": "2_stages",
}


def _from_numbered_records(old: Snapshot, integrator: Integrator) -> Snapshot:
    # What it does not have stays as at the start of a run.
    new = take(integrator) | dict(old) | {key: old[numbered] for key, numbered in _NUMBERED_KEYS.items()}
    size = integrator.assembly.size
    new["Chebyshev0.direction"] = old["0_work"][9 * size : 10 * size]
    if not old["2_accepted"]:
        new["AdaptiveSteps0.rate_age"] = np.array(STALE)
    # The positions and then the delay lines follow the three records of the loop.
    name_of = {record: name for name, record in integrator.records().items()}
    names = [name for name in integrator.records() if name.startswith("Position")]
    names += [name_of[line.record] for line in integrator.assembly.delay_lines.values()]
    for number, name in enumerate(names, 3):
        new |= {
            f"{name}.{key.partition('_')[2]}": value
            for key, value in old.items()
            if key.startswith(f"{number}_")
        }
        if f"{name}.pieces" in new:
            new[f"{name}.capacity"] = np.array(len(new[f"{name}.pieces"]))
    return new
