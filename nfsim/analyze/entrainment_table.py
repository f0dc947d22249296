"""Locking to a moving stimulus: the locked waves, and the parameters at which locking begins or ends."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from nfsim.analyze.frame import Findings, tabulate
from nfsim.analyze.locked_runs import scan_note, simulated_boundaries
from nfsim.analyze.options import Options, grid_of, span, switch, whole
from nfsim.analyze.speeds_table import COLUMNS, wave_table
from nfsim.analyze.wave_notes import otherwise, search_notes
from nfsim.analyze.wave_options import search_of
from nfsim.errors import SpecError, UsageError
from nfsim.model import Model
from nfsim.model import build as build_model
from nfsim.progress import Report
from nfsim.spec import Spec
from nfsim.store import Result
from nfsim.theory.autonomous import dropped_notes
from nfsim.theory.continuation import Span
from nfsim.theory.step_waves.locking import Locking, alike
from nfsim.theory.step_waves.pacing import moving_stimulus, passing_inputs, stimulus_speed
from nfsim.theory.step_waves.search import STARTS, Search, find_waves
from nfsim.theory.step_waves.stimulus import Abrupt, Stimulus
from nfsim.theory.step_waves.structure import free_system
from nfsim.theory.step_waves.wave import Wave

OPTIONS = (
    "solve",
    "scan",
    "simulate",
    "tolerance",
    "precision",
    "kind",
    "resolution",
    "starts",
    "stability",
    "profiles",
)
SCAN = 9
_INSTEAD = "`nfsim analyze entrainment SPEC --solve NAME=LO:HI --simulate` finds the boundary from runs"
_OFF = "the stimulus is the same everywhere; give it an amplitude with --set or --grid"


def build(spec: Spec, options: Options, progress: Report | None) -> Result:
    simulated = switch(options, "simulate", False)
    if "solve" not in options:
        if simulated:
            raise UsageError(
                "--simulate needs --solve NAME=LO:HI, the parameter in which to find the boundary"
            )
        return tabulate(
            "entrainment", spec, options, partial(_waves, options=options), names=COLUMNS, progress=progress
        )
    solved = span(spec, options["solve"], "solve")
    if solved.name in grid_of(spec, options.get("grid")):
        raise UsageError(f"{solved.name} cannot be in both --grid and --solve")
    count = whole(spec, options.get("scan", SCAN), "scan", 2)
    if count > 10_000:
        raise UsageError(f"--scan takes at most 10000 values, not {count}")
    compute: Callable[[Spec], Findings] = partial(_exact, options=options, solved=solved, count=count)
    if simulated:
        compute = simulated_boundaries(spec, options, solved, count, progress)
        options = {**options, "workers": 1}
    names = (f"params.{solved.name}", "boundary", "locked")
    result = tabulate(
        "entrainment", spec, options, compute, names=names, progress=None if simulated else progress
    )
    return replace(result, attrs={**result.attrs, "solve": solved.name, "range": [solved.lo, solved.hi]})


def _search(spec: Spec, options: Options, stimulus: Stimulus) -> Search:
    """Where layers are treated alike, locking means that they lock alike, unless --starts asks for more."""
    search = search_of(spec, options, 0 if (equal := alike(stimulus)) else STARTS // 2)
    return replace(search, alike=equal and not search.starts)


def locked_waves(model: Model, options: Options) -> tuple[Stimulus, list[Wave], Search]:
    with otherwise(_INSTEAD):
        stimulus = moving_stimulus(model)
    if stimulus is None:
        raise UsageError(_OFF)
    search = _search(model.spec, options, stimulus)
    return stimulus, find_waves(stimulus.system, search, stimulus), search


def _waves(spec: Spec, options: Options) -> Findings:
    model = build_model(spec)
    stimulus, waves, search = locked_waves(model, options)
    found = wave_table(stimulus.system, waves, options, stimulus)
    notes = [
        *dropped_notes(passing_inputs(model)),
        *search_notes(stimulus.system, search, True),
    ]
    return replace(found, notes=[*notes, *found.notes])


def _exact(spec: Spec, options: Options, solved: Span, count: int) -> Findings:
    model = build_model(spec)
    values = np.linspace(solved.lo, solved.hi, count)
    with otherwise(_INSTEAD):
        values = np.array([_treatable(model, solved, value) for value in values])
        stimuli = (moving_stimulus(model.at({solved.name: value})) for value in values[::-1])
        if (stimulus := next(filter(None, stimuli), None)) is None:
            if "grid" in options:
                return Findings([], [f"Nothing locks: {_OFF}."])
            raise UsageError(_OFF)
        search = _search(spec, options, stimulus)
        locking = Locking(lambda value: model.at({solved.name: value}), search)
        tips = [_treatable(model, solved, value) for value in _tips(model, solved, values, search)]
        scan = locking.scan(np.union1d(values, tips).tolist())
        boundaries = sorted(locking.boundaries(scan), key=lambda one: one.value)
    rows = [
        {
            "params": {
                solved.name: float(f"{one.value:.9g}") if abs(one.value) > 1e-11 * np.ptp(values) else 0.0
            },
            "boundary": one.kind,
            "locked": "above" if one.above else "below",
        }
        for one in boundaries
    ]
    notes = [
        *dropped_notes(passing_inputs(model)),
        *search_notes(stimulus.system, search, True),
    ]
    notes.append(scan_note(solved, count))
    states = [
        {"params": {solved.name: one.value}, "exists": bool(one.waves), "stable": one.stable} for one in scan
    ]
    for kind, column, what in (
        ("existence", "exists", "A locked wave"),
        ("stability", "stable", "A stable one"),
    ):
        seen = {state[column] for state in states}
        if None in seen:
            notes.append("Stability was not determined at some values, and no boundary is given beside them.")
        elif not any(one.kind == kind for one in boundaries):
            notes.append(f"{what} was found at {'every' if True in seen else 'no'} value of {solved.name}.")
    return Findings(rows, notes, tables={"scan": states})


def _treatable(model: Model, solved: Span, value: float) -> float:
    """The value, or one just beside it if a stimulus that jumps stands still there."""
    try:
        moving_stimulus(model.at({solved.name: value}))
    except Abrupt:
        return value + 1e-3 * (solved.hi - solved.lo) * (1 if value < solved.hi else -1)
    return value


def _tips(model: Model, solved: Span, values: np.ndarray, search: Search) -> list[float]:
    """Where the stimulus moves as fast as a free wave: a weak one locks only there, too briefly to scan."""
    speeds = np.array([stimulus_speed(model.at({solved.name: value})) for value in values])
    if not (np.all(np.diff(speeds) > 0) or np.all(np.diff(speeds) < 0)):
        return []
    try:
        system = free_system(model.at({solved.name: values[0]}))
    except SpecError:  # the stimulus is not an input of its own
        return []
    fine = np.linspace(solved.lo, solved.hi, 257)
    speeds = np.array([stimulus_speed(model.at({solved.name: value})) for value in fine])
    order = np.argsort(speeds)
    free = find_waves(system, replace(search, window=(speeds.min(), speeds.max()), starts=0))
    return np.interp(
        np.unique(np.round([wave.speed for wave in free], 9)), speeds[order], fine[order]
    ).tolist()
