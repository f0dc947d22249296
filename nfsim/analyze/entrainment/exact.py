"""Locking in a step-rate model: the locked waves, and the parameters at which locking begins or ends."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Protocol, TypeVar

import numpy as np

from nfsim.analyze.entrainment import Entrainment
from nfsim.analyze.shared import Findings, WaveScan
from nfsim.analyze.shared.stimulus_speed import advice_to_state_speed, stated_speed
from nfsim.analyze.shared.waves import advice_on_refusal, search_notes, wave_table
from nfsim.errors import SpecError, UsageError
from nfsim.model import Model, build
from nfsim.theory.autonomous import dropped_notes
from nfsim.theory.continuation import Span
from nfsim.theory.smooth_waves.system import has_smooth_rates
from nfsim.theory.step_waves.locking import Boundary, Locking, treats_layers_alike
from nfsim.theory.step_waves.read_system import free_system
from nfsim.theory.step_waves.search import STARTS, Search, find_waves
from nfsim.theory.step_waves.starting_guesses import Window
from nfsim.theory.step_waves.stimulus import JumpingStimulus, Stimulus
from nfsim.theory.step_waves.stimulus_frame import frame_speed, moving_stimulus, passing_inputs
from nfsim.theory.step_waves.wave import Wave

ADVICE = "`nfsim analyze entrainment SPEC --solve NAME=LO:HI --simulate` finds the boundary from runs"
NO_STIMULUS = "the stimulus is the same everywhere; give it an amplitude with --set or --grid"
#: A boundary within this share of the range from 0 is 0: what is left is the bisection's rounding.
_ZERO = 1e-11
#: The share of the range by which a value is moved off one that the theory cannot treat.
_ASIDE = 1e-3
#: Free waves whose speeds agree to these decimals, such as a wide and a narrow bump, give one tip.
_SPEED_DECIMALS = 9


def _stimulus(model: Model) -> Stimulus | None:
    with advice_to_state_speed():
        return moving_stimulus(model, stated_speed(model))


def _stimulus_speed(model: Model) -> float:
    if (stated := stated_speed(model)) is not None:
        return stated
    with advice_to_state_speed():
        return frame_speed(model)


def locked_waves(model: Model, options: WaveScan) -> tuple[Stimulus, list[Wave], Search]:
    """The model's stimulus, the waves that move with it, and the search that found them."""
    with advice_on_refusal(ADVICE):
        stimulus = _stimulus(model)
    if stimulus is None:
        raise UsageError(NO_STIMULUS)
    search = _search(options, stimulus)
    return stimulus, find_waves(stimulus.system, search, stimulus), search


def _search(options: WaveScan, stimulus: Stimulus) -> Search:
    """Where layers are treated alike, locking means that they lock alike, unless --starts asks for more."""
    if not treats_layers_alike(stimulus):
        return options.search(default_starts=STARTS // 2)
    search = options.search(default_starts=0)
    return replace(search, equal_layers_only=not search.starts)


def _search_notes(model: Model, stimulus: Stimulus, search: Search) -> list[str]:
    return [*dropped_notes(passing_inputs(model)), *search_notes(stimulus.system, search, locked=True)]


def list_locked_waves(options: Entrainment) -> Findings:
    model = build(options.spec)
    if has_smooth_rates(model):
        from nfsim.analyze.entrainment.smooth import list_smooth_locked

        return list_smooth_locked(model, options)
    stimulus, waves, search = locked_waves(model, options)
    found = wave_table(stimulus.system, waves, options, stimulus)
    return replace(found, notes=[*_search_notes(model, stimulus, search), *found.notes])


def exact_boundaries(options: Entrainment, solved: Span) -> Findings:
    """A row for each value of `solved` at which a locked wave begins or ceases to exist, or to be stable."""
    model = build(options.spec)
    if has_smooth_rates(model):
        from nfsim.analyze.entrainment.smooth import smooth_boundaries

        return smooth_boundaries(model, options, solved)

    def stimulus_at(value: float) -> Stimulus | None:
        return _stimulus(model.at({solved.name: value}))

    def free_speeds(window: Window) -> list[float]:
        try:
            system = free_system(model.at({solved.name: values[0]}))
        except SpecError:  # the stimulus is not an input of its own
            return []
        return [wave.speed for wave in find_waves(system, replace(search, window=window, starts=0))]

    with advice_on_refusal(ADVICE):
        evenly = np.linspace(solved.lo, solved.hi, options.scan)
        values = np.array([_treatable(model, solved, value) for value in evenly])
        stimuli = (stimulus_at(value) for value in values[::-1])
        stimulus = next(filter(None, stimuli), None)
        if stimulus is None:
            return without_stimulus(options)
        search = _search(options, stimulus)
        locking = Locking(stimulus_at, search)
        tips = tongue_tips(model, solved, values, free_speeds)
        tips = [_treatable(model, solved, tip) for tip in tips]
        scan = scan_with_tips(locking.scan, values, tips, options, solved)
        boundaries = list(locking.boundaries(scan))
    return boundary_table(options, solved, scan, boundaries, _search_notes(model, stimulus, search), digits=9)


def without_stimulus(options: Entrainment) -> Findings:
    """On a grid that is a finding, and otherwise a mistake."""
    if "grid" in options.given:
        return Findings([], [f"Nothing locks: {NO_STIMULUS}."])
    raise UsageError(NO_STIMULUS)


class Scanned(Protocol):
    """The locked waves at one value of the parameter, and whether any of them is stable."""

    @property
    def value(self) -> float: ...
    @property
    def waves(self) -> Sequence[object]: ...
    @property
    def stable(self) -> bool | None: ...


_Scanned = TypeVar("_Scanned", bound=Scanned)


def scan_with_tips(
    scan: Callable[[list[float]], list[_Scanned]],
    values: np.ndarray,
    tips: list[float],
    options: Entrainment,
    solved: Span,
) -> list[_Scanned]:
    """The scan of these values and of the tongues' tips, and if nothing stable is met, of their middles too.

    A stimulus that only pushes holds no wave at the wave's own speed, so its tongue lies beside the tip.
    """
    values = np.union1d(values, tips)
    found = scan(values.tolist())
    if tips and not any(one.stable for one in found):
        from nfsim.analyze.entrainment.weak import tongue_middles

        if middles := tongue_middles(options, solved):
            return scan(np.union1d(values, middles).tolist())
    return found


def boundary_table(
    options: Entrainment,
    solved: Span,
    scan: Sequence[Scanned],
    boundaries: Iterable[Boundary],
    notes: list[str],
    digits: int,
) -> Findings:
    """A row for each boundary, to as many digits as were located, and notes on those that there are not."""
    boundaries, rows = sorted(boundaries, key=lambda one: one.value), []
    zero = _ZERO * (solved.hi - solved.lo)
    for boundary in boundaries:
        value = float(f"{boundary.value:.{digits}g}") if abs(boundary.value) > zero else 0.0
        side = "above" if boundary.above else "below"
        rows.append({"params": {solved.name: value}, "boundary": boundary.kind, "locked": side})
    scanned = [
        {"params": {solved.name: one.value}, "exists": bool(one.waves), "stable": one.stable} for one in scan
    ]

    notes = [*notes, options.scan_note(solved)]
    kinds = {boundary.kind for boundary in boundaries}
    if "existence" not in kinds:
        notes.append(_everywhere_or_nowhere("A locked wave", any(one.waves for one in scan), solved))
    if any(one.stable is None for one in scan):
        notes.append("Stability was not determined at some values, and no boundary is given beside them.")
    elif "stability" not in kinds:
        notes.append(_everywhere_or_nowhere("A stable one", any(one.stable for one in scan), solved))
    return Findings(rows, notes, tables={"scan": scanned})


def _everywhere_or_nowhere(what: str, found: bool, solved: Span) -> str:
    return f"{what} was found at {'every' if found else 'no'} value of {solved.name}."


def _treatable(model: Model, solved: Span, value: float) -> float:
    """The value, or one just beside it if a stimulus that jumps stands still there."""
    try:
        _stimulus(model.at({solved.name: value}))
    except JumpingStimulus:
        aside = _ASIDE * (solved.hi - solved.lo)
        return value + aside if value < solved.hi else value - aside
    return value


def tongue_tips(
    model: Model, solved: Span, values: np.ndarray, free_speeds: Callable[[Window], list[float]]
) -> list[float]:
    """The values at which the stimulus has one of the `free_speeds`, which are asked for in a window.

    A weak stimulus locks only there, in a range too narrow for the scan of `values` to meet.
    """

    def stimulus_speeds(values: np.ndarray) -> np.ndarray:
        return np.array([_stimulus_speed(model.at({solved.name: value})) for value in values])

    changes = np.diff(stimulus_speeds(values))
    if not (np.all(changes > 0) or np.all(changes < 0)):
        return []
    fine = np.linspace(solved.lo, solved.hi, 257)
    speeds = stimulus_speeds(fine)
    order = np.argsort(speeds)
    free = np.unique(np.round(free_speeds((speeds.min(), speeds.max())), _SPEED_DECIMALS))
    return np.interp(free, speeds[order], fine[order]).tolist()
