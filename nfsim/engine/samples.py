"""The state at a few evenly spaced times of a run, which its checks examine.

A sample is a copy of the end of a step, so taking it changes nothing, and no chunk or restart changes it.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nfsim.engine.integrator import Integrator
from nfsim.engine.stepping.saving import new_output

#: A run is cut into this many parts, or into fewer where the samples would hold more than `_MOST_VALUES`.
_PARTS = 16
_MOST_VALUES = 1 << 21
#: A run with `stop_when` may end at any time, so it begins by sampling this many times as often.
_EARLY_END = 256


@dataclass(frozen=True)
class RunSamples:
    """Each array has a row for each time."""

    times: np.ndarray
    #: The packed state, and its rate of change.
    states: np.ndarray
    rates: np.ndarray
    #: How far the window has moved along each axis of the grid.
    shifts: np.ndarray


def request(integrator: Integrator) -> None:
    """Has the loop take samples, if the model has a grid."""
    model, saving = integrator.model, integrator.loop.saving
    parts = min(_PARTS, _MOST_VALUES // (2 * model.packing.size))
    if not model.grid or not parts:
        return
    system, shifts = integrator.loop.system, integrator.assembly.shifts.values()
    saving.samples = new_output([system.y, system.dy, *shifts], parts + 2, parts + 2)
    saving.sample_every, saving.next_sample = model.time.end / parts, 0.0
    if model.stop_when:
        saving.sample_every /= _EARLY_END


def collect(integrator: Integrator) -> RunSamples:
    """The samples before the present, and then the present."""
    system, output, size = integrator.loop.system, integrator.loop.saving.samples, integrator.assembly.size
    rows = np.concatenate([[system.t], system.y0, system.f0, *integrator.assembly.shifts.values()])[None]
    if output.count:
        earlier = output.rows[: output.count]
        rows = np.concatenate([earlier[earlier[:, 0] < system.t], rows])
    return RunSamples(
        rows[:, 0], rows[:, 1 : 1 + size], rows[:, 1 + size : 1 + 2 * size], rows[:, 1 + 2 * size :]
    )


def take(integrator: Integrator) -> dict[str, np.ndarray]:
    """For a checkpoint."""
    saving = integrator.loop.saving
    return {
        "samples": saving.samples.rows[: saving.samples.count].copy(),
        "sampling": np.array([saving.sample_every, saving.next_sample]),
    }


def restore(integrator: Integrator, snapshot: Mapping[str, np.ndarray]) -> None:
    """A checkpoint of file format 1 may have no samples. They then begin with the next step."""
    if "samples" in snapshot:
        saving, rows = integrator.loop.saving, snapshot["samples"]
        saving.samples.rows[: len(rows)], saving.samples.count = rows, len(rows)
        saving.sample_every, saving.next_sample = map(float, snapshot["sampling"])
