"""All that changes during a run, as arrays, so that another process can go on from it to the bit."""

from collections.abc import Iterator, Mapping

import numpy as np

from nfsim.engine import window
from nfsim.engine.assembly import Assembly
from nfsim.engine.history import History
from nfsim.engine.loop import refresh
from nfsim.engine.machine import GOING, Machine
from nfsim.engine.memory import Record


def _changing(assembly: Assembly, machine: Machine) -> Iterator[tuple[str, Record, str]]:
    """Every field that a restart needs, with a key for it."""
    parts: list[tuple[Record, str]] = [
        (machine, "y0 f0 work t stop begun kick frame taken status"),
        (machine.clock, "start length equal_steps full floor"),
        (machine.control, " ".join(machine.control.numba_type.members)),
        *((position, "previous") for position in assembly.positions),
    ]
    for kept in assembly.remembered.values():
        if isinstance(kept.record, History):
            parts.append((kept.record, "samples pieces count guessed"))
        else:
            parts.append((kept.record, "old recent early far known results newest ready"))
    for index, (record, names) in enumerate(parts):
        for name in names.split():
            yield f"{index}_{name}", record, name


def _terms(assembly: Assembly) -> list[np.ndarray]:
    """Noise reads what the last step left of the right side, which no new evaluation gives to the bit."""
    if not assembly.model.noise_terms:
        return []
    return [assembly.y, assembly.clock.now, *(assembly.memory(task.target) for task in assembly.plan.rates)]


def take(assembly: Assembly, machine: Machine) -> dict[str, np.ndarray]:
    state = {key: np.array(getattr(record, name)) for key, record, name in _changing(assembly, machine)}
    state |= {f"term_{index}": values.copy() for index, values in enumerate(_terms(assembly))}
    return state | {"shifts": np.array([shift[0] for shift in assembly.shifts.values()])}


def restore(assembly: Assembly, machine: Machine, state: Mapping[str, np.ndarray]) -> None:
    for key, record, name in _changing(assembly, machine):
        value, present = np.asarray(state[key]), getattr(record, name)
        if isinstance(record, History) and name == "pieces":
            record.pieces = np.array(value, dtype=float, order="C").reshape(-1, present.shape[1])
            record.capacity = len(record.pieces)
        elif isinstance(present, np.ndarray):
            present[...] = value
        else:
            setattr(record, name, value.item())
    for shift, value in zip(assembly.shifts.values(), state["shifts"], strict=True):
        shift[0] = value
    assembly.move_window()
    window.set_bounds(assembly, machine)
    if machine.status in GOING:  # the stored rate stays, to the bit
        rate = machine.f0.copy()
        refresh(machine)
        machine.f0[:] = rate
    for index, values in enumerate(_terms(assembly)):
        values[:] = state[f"term_{index}"]
