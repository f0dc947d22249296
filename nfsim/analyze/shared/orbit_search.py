"""Where orbits are sought: in the spec's run, and under a periodic stimulus from each free wave too."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from nfsim.analyze.shared.orbit_setting import run_history
from nfsim.analyze.speeds import Speeds
from nfsim.analyze.speeds.free_waves import list_waves
from nfsim.engine import CompiledFlow
from nfsim.errors import ComputationError, NfsimError
from nfsim.model import Model, Node, Segment, walk
from nfsim.model.nodes import ZERO, divide, make, negative, number, plus, times
from nfsim.theory.continuation import Params, Profile
from nfsim.theory.orbits import locked
from nfsim.theory.orbits.orbit import Orbit
from nfsim.theory.orbits.returns import free_run, off_centre
from nfsim.theory.orbits.search import Catalogue, Solution
from nfsim.theory.orbits.setting import Setting
from nfsim.theory.orbits.translation import moved

#: A wave is no guess where one period of the stimulus changes it by more than this share of itself.
_WAVE_SURVIVES = 0.35
#: A run has reached an orbit if their signatures are this near.
_REACHED = 0.02
#: A guess at other turns is also tried after a run of this many periods.
_RELAXING_PERIODS = 12
#: The numbers of pieces that are tried for a cycle that repels.
_PIECES_OF_REPELLER = (8, 32, 128)
#: Speeds this near, in natural units, are equally near to one that was asked for.
_SAME_SPEED = 1e-6
#: A disturbance of a run is this share of each variable's size, and has this many waves along each axis.
_DISTURBANCE, _DISTURBED_MODES = 0.02, 6
#: A reversed run comes to a halt at this many times the variables' sizes.
_FAR_AWAY = 300
#: A difference may turn a positive variable negative, if that falls below this share of its largest.
_MANY_DECADES = 1e-4
_STAYS_ON_UNSTABLE = (
    "the run ends near an unstable orbit: it may be slow to leave, or `initial` may be too symmetric"
)


class FreeWave(NamedTuple):
    speed: float
    profile: Profile


class _RunEnd(NamedTuple):
    #: What the run does, unless it settles on a stable orbit.
    about: str | None
    #: Its last state, if that is steady or on an unstable orbit, and so may not outlast a disturbance.
    doubtful: Segment | None = None


class FoundOrbits(NamedTuple):
    #: Each with where its guess came from: "run", "disturbed", "wave", "nearby" or "reversed".
    #: The run's own is first.
    entries: list[tuple[str, Solution]]
    #: What the run does, if it does not settle on the first of these. It is a sentence without its full stop.
    about_run: str | None
    #: Where orbits were sought, as in "from the spec's run".
    sought: str

    def notes(self) -> list[str]:
        return [f"{self.about_run[0].upper()}{self.about_run[1:]}."] if self.about_run else []


def find_orbits(
    setting: Setting,
    params: Params,
    cycles: int = 1,
    *,
    turns: Sequence[int] | None = None,
    run_only: bool = False,
    waves: Sequence[FreeWave] | None = None,
) -> FoundOrbits:
    """`turns` are those to seek from waves; by default, each wave's nearest. `waves` saves their search."""
    catalogue, sought = Catalogue(), "from the spec's run"
    about_run = _from_runs(catalogue, setting, params, cycles, run_only=run_only)
    if run_only:
        return FoundOrbits(catalogue.entries, about_run, sought)
    model = setting.at(params).model
    if not setting.is_forced:
        if not (len(model.grid) or setting.at(params).history or setting.forcing.begins):
            _from_reversed_run(catalogue, setting, params)
            sought += ", and from that run backward in time"
        return FoundOrbits(catalogue.entries, about_run, sought)
    own = [solution.orbit for _, solution in catalogue.entries[:1]]
    if len(model.grid) == 1 and model.grid.is_regular and not setting.free_axes:
        waves = free_waves(setting.model.at(params)) if waves is None else waves
        catalogue.try_all("wave", _from_waves(setting, params, waves, turns, cycles))
        sought += f", from the free waves ({len(waves)})"
    for orbit in own:
        catalogue.try_all("nearby", _from_orbit(orbit, turns))
        sought += ", and from the run's orbit at other phases"
        if orbit.turns is not None:
            sought += " and turns"
        elif not model.grid.continua:
            sought += " and amplitudes"
    return FoundOrbits(catalogue.entries, about_run, sought)


def free_waves(model: Model) -> list[FreeWave]:
    """Those of `analyze speeds`, or none if the model is outside its class."""
    try:
        found = list_waves(Speeds(stability=False).at(model.spec))
    except NfsimError:
        return []
    pairs = zip(found.rows, found.profiles, strict=False)
    return [FreeWave(row["speed"], profile) for row, profile in pairs if profile]


def _from_runs(
    catalogue: Catalogue, setting: Setting, params: Params, cycles: int, *, run_only: bool
) -> str | None:
    """From the spec's run, and again after a disturbance if only a symmetry may hold it. What it does."""

    def follow(origin: str, history: Segment) -> _RunEnd:
        try:
            if setting.is_forced:
                return _from_forced_run(catalogue, origin, setting, params, history, cycles)
            return _from_free_run(catalogue, origin, setting, params, history)
        except ComputationError as error:
            return _RunEnd(f"the run fails: {error}")

    own = follow("run", run_history(setting, params))
    if run_only or own.doubtful is None:
        return own.about
    again = follow("disturbed", _disturbed(setting, own.doubtful))
    if again.about == own.about:
        return own.about
    ends_on = "an unstable orbit" if own.about == _STAYS_ON_UNSTABLE else "a steady state"
    return f"the run ends on {ends_on}. After a small disturbance, " + (
        again.about or "it reaches a stable orbit"
    )


def _disturbed(setting: Setting, history: Segment) -> Segment:
    """With a few long waves added to each variable, of random heights and phases, so of no symmetry."""
    random, model, changes = np.random.default_rng(0), setting.model, {}
    for name, axes in model.variables.items():
        shape = tuple(axis.points for axis in model.grid.among(axes))
        angles = 2 * np.pi * np.moveaxis(np.indices(shape), 0, -1) / shape
        change = np.zeros(shape)
        for mode in itertools.product(range(_DISTURBED_MODES), repeat=len(shape)):
            change += random.normal() * np.cos(angles @ mode + random.uniform(0, 2 * np.pi))
        changes[name] = _DISTURBANCE * change / np.abs(change).max()
    return history.with_vector(history.values + setting.size_of_entries * model.packing.pack(changes))


def _from_forced_run(
    catalogue: Catalogue, origin: str, setting: Setting, params: Params, history: Segment, cycles: int
) -> _RunEnd:
    run = locked.forced_run(setting, params, history, cycles)
    end = run.guesses[0]
    last = catalogue.try_guess(origin, end)
    if lost := _lost_pattern(setting, params, run.last):
        catalogue.try_all(origin, run.guesses[1:])
        return _RunEnd(lost)
    if last and not cycles % (run.cycles or 1):
        whole = last.orbit.repeated(cycles // last.orbit.cycles)
        is_near = np.abs(whole.signature - end.signature).max() < _REACHED
        if last.multipliers.is_stable and (run.cycles or is_near):
            return _RunEnd(None)
        if run.cycles:
            return _RunEnd(_STAYS_ON_UNSTABLE, run.last)
    catalogue.try_all(origin, run.guesses[1:])
    if run.cycles and cycles % run.cycles:
        return _RunEnd(
            f"the run repeats only after {run.cycles} periods of the stimulus: give --cycles {run.cycles}"
        )
    if run.cycles:
        return _RunEnd(f"the run repeats, but {_not_found_there(catalogue, origin, end)}")
    return _RunEnd(
        "the run does not come to repeat with the stimulus. It may need a later `time.end`, or --cycles; "
        f"if it is not locked, `nfsim analyze lyapunov {setting.model.spec.name}` tells whether it is chaotic"
    )


def _from_free_run(
    catalogue: Catalogue, origin: str, setting: Setting, params: Params, history: Segment
) -> _RunEnd:
    run, name = free_run(setting, params, history), setting.model.spec.name
    if lost := _lost_pattern(setting, params, run.last):
        catalogue.try_all(origin, run.guesses)
        return _RunEnd(lost)
    known = len(catalogue.entries)
    for guess in run.guesses:
        found = catalogue.try_guess(origin, guess)
        if found and run.outcome != "irregular":
            return _RunEnd(None) if found.multipliers.is_stable else _RunEnd(_STAYS_ON_UNSTABLE, run.last)
    new = [solution for _, solution in catalogue.entries[known:]]
    if run.outcome == "steady" or (not new and "steady" in catalogue.failures.get(origin, "")):
        if setting.forcing.axis:
            about = f"the run moves steadily with the stimulus: see `nfsim analyze entrainment {name}`"
        else:
            about = (
                f"the run settles on a steady state. `nfsim analyze spectrum {name}` gives its eigenvalues, "
                f"and `nfsim analyze bifurcations {name} --of orbits --vary P=LO:HI` the orbits from its "
                "Hopf points"
            )
        if setting.precision.has_step_rate:
            about += ". A grid can hold a step's edge at rest: try more `points`"
        return _RunEnd(about, run.last)
    if run.outcome == "travelling":
        return _RunEnd(f"the run becomes a wave of constant shape, which `nfsim analyze speeds {name}` finds")
    if run.outcome == "periodic":
        return _RunEnd(f"the run seems to repeat, but {_not_found_there(catalogue, origin, run.guesses[0])}")
    if new and new[0].multipliers.is_stable:
        return _RunEnd("the run has not settled by its end")
    return _RunEnd(
        "the run never repeats. If it has not had time to settle, raise `time.end`; otherwise "
        f"`nfsim analyze lyapunov {name}` tells whether it is chaotic"
    )


def _lost_pattern(setting: Setting, params: Params, last: Segment) -> str | None:
    """What happened, if the run ends without the track that a window follows."""
    for axis in setting.model.grid.followed:
        if np.isnan(off_centre(setting, params, last, axis)):
            about = f"the run ends with no {axis.follow}: its pattern has died out, or left the window"
            if axis.name == setting.forcing.axis:
                return f"{about}, which here moves with the stimulus"
            if axis.name not in setting.free_axes:
                return f"{about}, which here rests, since a term depends on {axis.name}. Try a ring"
            return about
    return None


def _not_found_there(catalogue: Catalogue, origin: str, guess: Orbit) -> str:
    remedy = ". The grid may be too coarse: raise `points`" if guess.model.grid.continua else ""
    for name, values in guess.path.fields().items():
        if values.ndim == 1 and 0 < values.min() < _MANY_DECADES * values.max():
            remedy = f". {name} comes very near 0: write the equations for its logarithm"
    return f"no orbit was found there: {catalogue.failures.get(origin, '')}{remedy}"


def _backward_rates(setting: Setting, model: Model) -> dict[str, Node]:
    """The rates in reversed time, fading far from the run. A state that escaped might spin ever faster."""
    distance = ZERO
    for node in walk(model.rates.values()):
        if node.op == "var":
            share = divide(node, number(_FAR_AWAY * setting.sizes[node.ref]))
            distance = plus(distance, make("^", share, number(8)))
    fading = negative(make("exp", negative(distance)))
    return {name: times(fading, rate) for name, rate in model.rates.items()}


def _from_reversed_run(catalogue: Catalogue, setting: Setting, params: Params) -> None:
    """Without delays the time can run backward, and a cycle that repels then attracts."""
    model = setting.model.at(params)
    structure = replace(model.structure, rates=_backward_rates(setting, model))
    backward = replace(model, rates=structure.rates, structure=structure)
    reversed_setting = replace(setting, model=backward, flow=CompiledFlow(backward, without_noise=True))
    try:
        run = free_run(reversed_setting, {}, run_history(setting, params))
    except ComputationError:
        return
    if run.outcome == "periodic":
        found = run.guesses[0]
        path = found.path.since(0.0)
        forward = type(path)(found.period - path.times[::-1], path.values[::-1].copy(), path.packing)
        catalogue.try_guess(
            "reversed", Orbit(setting, params, found.period, {}, forward), _PIECES_OF_REPELLER
        )


def _from_waves(
    setting: Setting, params: Params, waves: Sequence[FreeWave], turns: Sequence[int] | None, cycles: int
) -> Iterator[Orbit]:
    for wave in waves:
        nearest = locked.nearest_turns(setting, params, wave.speed, cycles)
        if turns is None or nearest in turns:
            state = locked.state_of_profile(setting, params, wave.profile)
            yield from locked.travelling_guesses(setting, params, state, nearest, cycles, _WAVE_SURVIVES)


def _from_orbit(orbit: Orbit, turns: Sequence[int] | None) -> Iterator[Orbit]:
    yield from locked.other_phases(orbit)
    if not orbit.model.grid.continua:
        yield from locked.other_amplitudes(orbit)
    if orbit.turns is None or not orbit.model.grid.line(name := locked.locking_axis(orbit.setting)).periodic:
        return

    def state(shape: np.ndarray, distance: float) -> np.ndarray:
        return moved(orbit.model, shape, {name: distance})

    shape = partial(state, orbit.path.values[-1])
    if turns is None:
        turns = sorted({orbit.turns - 1, orbit.turns, orbit.turns + 1, 0})
    for count in turns:
        yield from _with_relaxed(
            locked.travelling_guesses(orbit.setting, orbit.params, shape, count, orbit.cycles)
        )


def _with_relaxed(guesses: Sequence[Orbit]) -> Iterator[Orbit]:
    yield from guesses
    for guess in guesses[:1]:
        try:
            yield locked.relaxed(guess, _RELAXING_PERIODS)
        except ComputationError:
            return


def chosen_orbits(
    found: FoundOrbits, turns: Sequence[int] | None, speed: float | None
) -> list[tuple[str, Solution]]:
    """Those with these `turns`, or the one nearest this `speed`. An error with the reason if there is none.

    Locked states of equal turns have one speed: the first stable one is taken, or else the least unstable.
    """
    entries = [entry for entry in found.entries if turns is None or entry[1].orbit.turns in turns]
    if not entries:
        which = f" with turns {', '.join(map(str, turns))}" if turns and found.entries else ""
        reason = f": {found.about_run}" if found.about_run else ""
        raise ComputationError(f"no orbit{which} was found {found.sought}{reason}")
    if speed is None:
        return entries
    gaps = np.array([abs(solution.orbit.speed - speed) for _, solution in entries])
    nearest = [entry for entry, gap in zip(entries, gaps, strict=True) if gap < gaps.min() + _SAME_SPEED]
    stable = [entry for entry in nearest if entry[1].multipliers.is_stable]
    return stable[:1] or [min(nearest, key=lambda entry: abs(entry[1].multipliers.leading or 0.0))]


def describe(orbit: Orbit) -> str:
    """As in "the orbit of period 9, speed -0.5235988, turns -1"."""
    units, parts = orbit.model.units, [f"period {orbit.period * orbit.model.units.time:.7g}"]
    if orbit.model.grid.lines():
        parts.append("which is uniform" if orbit.is_uniform() else f"speed {orbit.speed * units.speed:.7g}")
    if orbit.turns is not None:
        parts.append(f"turns {orbit.turns}")
    return f"the orbit of {', '.join(parts)}"
