"""`--resume` with a later `time.end`: finding the shorter run, and going on from its file.

A run's noise does not depend on its end. So where the shorter run's state cannot serve, the longer run starts
at t = 0, and still follows the same path.
"""

import contextlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nfsim import store
from nfsim.errors import UsageError
from nfsim.model import build
from nfsim.runner.destination import CHECKPOINT, CONTINUATION, checkpoint_in
from nfsim.runner.digest import identity, run_identity
from nfsim.runner.integration import Integration
from nfsim.runner.loading import load
from nfsim.runner.spool import STEPS, Spool
from nfsim.spec import Spec, override
from nfsim.version import __version__

#: Two spacings of frames are the same, or a whole multiple, to this share. It allows for rounding.
_SAME_SPACING = 1e-12


@dataclass(frozen=True, eq=False)
class ShorterRun:
    """A stored run that differs from the one asked for by an earlier end."""

    path: Path
    end: float
    save_every: float


@dataclass(frozen=True, eq=False)
class Resumption:
    """The `spec` to run, the shorter run that it lengthens, if any, and notes for the user."""

    spec: Spec
    shorter: ShorterRun | None = None
    notes: tuple[str, ...] = ()


def resumption(spec: Spec, repeat: int, output: Path) -> Resumption:
    """Looks for a run that `spec` lengthens: at the output, or else in the file that the spec came from.

    A spec without `save_every` takes that run's, unless its own frames are among those that were saved.
    """
    for path in filter(None, (output, spec.attached.get("file"))):
        if found := _resumption_from(spec, repeat, path):
            return found
    return Resumption(spec)


def _resumption_from(spec: Spec, repeat: int, path: Path) -> Resumption | None:
    stored = None
    with contextlib.suppress(UsageError):
        heading = store.read_heading(path)
        if heading.kind == "run" and heading.attrs.get("identity") == run_identity(spec, repeat):
            return Resumption(spec)
        if heading.kind == "run" and heading.status != "failed" and heading.attrs.get("repeat", 0) == repeat:
            stored = load(path)
    if stored is None or _identity_but_for_times(stored) != _identity_but_for_times(spec):
        return None
    old, model = build(stored).time, build(spec)
    if old.end > model.time.end:
        return None
    multiple, notes = model.time.save_every / old.save_every, list[str]()
    if spec.time.save_every:
        if abs(multiple - 1) > _SAME_SPACING:
            return None
    elif stored.time.save_every:
        spec = override(spec, {"time.save_every": stored.tree["time"]["save_every"]})
    elif abs(multiple / round(multiple) - 1) > _SAME_SPACING and _has_checkpoint(path):
        spacing = old.save_every * model.units.time
        spec = override(spec, {"time.save_every": spacing})
        notes.append(f"time.save_every is set to the shorter run's, {spacing:g}")
    return Resumption(
        spec, ShorterRun(path, old.end, old.save_every) if old.end < model.time.end else None, tuple(notes)
    )


def _identity_but_for_times(spec: Spec) -> str:
    others = {key: value for key, value in spec.tree["time"].items() if key not in ("end", "save_every")}
    return identity(replace(spec, tree={**spec.tree, "time": others}))


def _has_checkpoint(path: Path) -> bool:
    return bool(store.read(path).groups.keys() & {CHECKPOINT, CONTINUATION})


def keeps_the_path(integration: Integration, shorter: ShorterRun) -> bool:
    """Noise is drawn step by step, so the same path needs the same steps."""
    from nfsim.engine.lengthening import takes_the_same_steps

    simulation = integration.simulation
    return not simulation.model.noise_terms or takes_the_same_steps(simulation, integration.past, shorter.end)


def go_on_from(shorter: ShorterRun, integration: Integration, spooled: Spool) -> None:
    """Puts the engine and the spool where the shorter run stopped.

    Raises ValueError, with the reason, if that cannot be. The spool is then untouched, but not the engine.
    """
    from nfsim.engine.lengthening import lengthened

    found = checkpoint_in(shorter.path)
    if found is None:
        raise ValueError(f"{shorter.path} keeps no state to go on from")
    checkpoint, rows = found
    if (version := checkpoint.facts.get("version")) != __version__:
        raise ValueError(f"the shorter run was made by nfsim {version}")
    try:
        longer = lengthened(
            integration.simulation,
            integration.past,
            shorter.end,
            shorter.save_every,
            checkpoint.snapshot,
            np.asarray(rows["t"]),
        )
        integration.restore(longer.snapshot, rows)
    except KeyError as error:
        raise ValueError(f"the shorter run's state lacks {error}") from error
    integration.seconds = checkpoint.facts["seconds"]
    frames = {name: values for name, values in rows.items() if name not in ("t", STEPS)}
    spooled.append({"t": longer.times})
    # By slices, which unlike a list of indices leave frames that are mapped where they are.
    for adjacent in np.split(longer.frames, np.flatnonzero(np.diff(longer.frames) > 1) + 1):
        spooled.append({name: values[adjacent[0] : adjacent[-1] + 1] for name, values in frames.items()})
    spooled.append({STEPS: rows[STEPS]})
