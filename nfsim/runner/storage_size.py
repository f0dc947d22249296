"""How much a run will store, and whether there is room for it."""

import math
import shutil
from collections.abc import Iterable
from pathlib import Path

from nfsim.errors import UsageError
from nfsim.model import Model, build, is_steady
from nfsim.resources import address_space_left, usable_memory
from nfsim.spec import Spec
from nfsim.text import size_text

_REMEDIES = "raise time.save_every, list fewer names under `save`, or use fewer points"
_FLOAT_BYTES = 8
#: About what a file takes besides its arrays: the spec, the attributes and HDF5's own tables.
_OVERHEAD_BYTES = 30_000
#: A guess of how many adaptive steps span the longest delay.
_STEPS_PER_DELAY = 100


def saved_names(model: Model) -> tuple[str, ...]:
    """The names under `save`, each once; by default, every variable and track."""
    names = [*model.variables, *model.tracks] if model.spec.save is None else model.spec.save
    return tuple(dict.fromkeys(names))


def frame_bytes(model: Model, saved: Iterable[str]) -> int:
    """The time and the `saved` names, at every frame."""
    width = 1 + sum(model.grid.size(model.saved_axes(name)) for name in saved)
    every = model.time.save_every
    if model.noise_terms and model.time.dt:
        # With noise there is nothing between the steps to save.
        every = max(every, model.time.dt)
    return _FLOAT_BYTES * width * (math.ceil(model.time.end / every - 1e-9) + 1)


def step_bytes(model: Model) -> int:
    """The tracks at every step, where the number of steps is known beforehand."""
    steps = model.time.end / model.time.dt if model.time.dt and not model.stop_when else 0
    return _FLOAT_BYTES * (1 + len(model.tracks)) * math.ceil(steps)


def restart_bytes(model: Model) -> int:
    """Every variable at each step, as far back as the longest delay. A constant past takes no room."""
    from nfsim.engine.earlier_states import MOST_EARLIER_NODES

    longest = max(
        (operator.longest_delay() for operator in model.operators() if model.is_delayed(operator.node)),
        default=0.0,
    )
    is_constant = not model.spec.start and all(map(is_steady, model.initial.values()))
    rows = 1.0
    if longest > 0 and (dt := model.time.dt):
        rows += min(longest / dt, model.time.end / dt + (0 if is_constant else MOST_EARLIER_NODES))
    elif longest > 0:
        rows += _STEPS_PER_DELAY
    return _FLOAT_BYTES * math.ceil(rows) * sum(map(model.grid.size, model.variables.values()))


def expected_size(spec: Spec) -> int:
    """About how many bytes the run's file will take."""
    model = build(spec)
    data = sum(samples.values.nbytes for samples in spec.data.values())
    return frame_bytes(model, saved_names(model)) + restart_bytes(model) + data + _OVERHEAD_BYTES


def check_disk(model: Model, output: Path, verify: bool = False) -> None:
    """The spool and the finished file exist together for a moment. With `verify`, so does a second file."""
    frames, steps = frame_bytes(model, saved_names(model)), step_bytes(model)
    folder = _existing_folder(output)
    copies, held = (3, "three times") if verify else (2, "twice")
    needed, free = copies * frames + steps, shutil.disk_usage(folder).free
    if needed > free:
        remedies = (
            _REMEDIES if 2 * frames > steps else "raise time.dt, shorten time.end, or keep fewer tracks"
        )
        raise UsageError(
            f"the run needs {size_text(needed)} on disk (its frames take {size_text(frames)}, held {held} "
            f"at the end), but {folder} has {size_text(free)} free: {remedies}, "
            "or name another place with -o"
        )


def check_address_space(model: Model) -> None:
    """At a run's end its frames are mapped from the disk. That takes no memory, but `ulimit -v` counts it."""
    needed = frame_bytes(model, saved_names(model)) + step_bytes(model)
    if not model.stop_when and needed > (room := address_space_left()):
        raise UsageError(
            f"the run stores {size_text(needed)}, which it maps into memory at the end, but `ulimit -v` "
            f"leaves {size_text(room)}: raise that limit, or else {_REMEDIES}"
        )


def check_disk_of_sweep(models: Iterable[Model], points: int, output: Path, stored: int) -> None:
    """For so many `points`, like the largest of `models`, of which `stored` bytes are on disk already.

    What they save is held in the journals, in the file, and twice more while the file is written anew.
    """
    # Where `stop_when` may end a run early, its size is not known.
    sizes = [frame_bytes(model, saved_names(model)) for model in models if not model.stop_when]
    frames, folder = points * max(sizes, default=0), _existing_folder(output)
    needed, free = 4 * frames - stored, shutil.disk_usage(folder).free
    if needed > free:
        raise UsageError(
            f"the sweep needs {size_text(needed)} on disk (what its {points:,} points save takes "
            f"{size_text(frames)}, held up to four times), but {folder} has {size_text(free)} free: "
            f"{_REMEDIES}, or name another place with -o"
        )


def _existing_folder(output: Path) -> Path:
    return next(parent for parent in output.absolute().parents if parent.exists())


def check_memory(model: Model, saved: Iterable[str]) -> None:
    """For a run with no file. Its chunks and the joined arrays exist together for a moment."""
    needed = 2 * (frame_bytes(model, saved) + step_bytes(model))
    if needed > (total := usable_memory()):
        raise UsageError(
            f"keeping the run in memory takes {size_text(needed)}, and this machine has {size_text(total)}: "
            f"{_REMEDIES}, or give it an output file"
        )
