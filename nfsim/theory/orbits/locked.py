"""Guesses at states that are locked to a periodic stimulus."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nfsim.errors import ComputationError
from nfsim.model import Segment
from nfsim.numerics import piecewise
from nfsim.theory.continuation import Params, Profile
from nfsim.theory.orbits.orbit import Orbit
from nfsim.theory.orbits.returns import followed_axes, off_centre
from nfsim.theory.orbits.setting import Setting
from nfsim.theory.orbits.shooting import Shooting
from nfsim.theory.orbits.translation import moved, offset_between

#: A run has settled when a period changes it by less than the first share of the variables' sizes. It is
#: taken to repeat after some periods if they change it by less than the second.
_SETTLED, _REPEATS = 1e-12, 1e-4
_MOST_CYCLES = 16
#: The places at which a wave is tried against the stimulus, on a ring and on a line.
_PLACES_ON_RING, _PLACES_ON_LINE = 12, 32
#: Newton's method sets out from no more than this many of them.
_BEST_PLACES = 3
#: The other amplitudes at which an orbit is tried, as multiples of its own.
_MAGNIFICATIONS = (0.25, 0.7, 1.5, 2.2, 3.2, 4.7, 7.0)


class ForcedRun(NamedTuple):
    #: Over the run's last periods, over those that changed it least, and over its first.
    guesses: list[Orbit]
    #: The fewest periods after which it repeats at its end. None if it does not.
    cycles: int | None
    #: The state at its end, with its history.
    last: Segment


def forced_run(setting: Setting, params: Params, initial: Segment, cycles: int) -> ForcedRun:
    """The spec's run, moved back after each period by the stimulus's step, or to where the window follows."""
    conditions = setting.at(params)
    model, forcing = conditions.model, conditions.forcing
    assert forcing.period
    back = {forcing.axis: -forcing.step} if forcing.axis else {}
    sampled_at = np.linspace(-conditions.history, 0, 4) if conditions.history else np.zeros(1)
    first = segment = setting.flow.advance(initial, 0.0, forcing.begins, params)
    recent, best, least_change = [segment.values_at(sampled_at)], segment, np.inf

    def change_over(count: int) -> float:
        return float(np.abs((recent[-1] - recent[-1 - count]) / setting.size_of_entries).max())

    for _ in range(max(round((model.time.end - forcing.begins) / forcing.period), 2 * cycles)):
        segment = setting.flow.advance(segment, forcing.begins, forcing.begins + forcing.period, params)
        for axis in followed_axes(setting):
            back[axis.name] = -float(np.nan_to_num(off_centre(setting, params, segment, axis)))
        segment = segment.with_vector(moved(model, segment.values, back))
        recent = [*recent[-max(_MOST_CYCLES, cycles) :], segment.values_at(sampled_at)]
        if len(recent) > cycles and change_over(cycles) < least_change:
            best, least_change = segment, change_over(cycles)
            if least_change < _SETTLED:
                break
    repeats = next((count for count in range(1, len(recent)) if change_over(count) < _REPEATS), None)
    starts = {id(one): one for one in (segment, best, first)}.values()
    return ForcedRun([_one_period_from(setting, params, one, cycles) for one in starts], repeats, segment)


def _one_period_from(setting: Setting, params: Params, segment: Segment, cycles: int) -> Orbit:
    forcing, model = setting.at(params).forcing, setting.at(params).model
    period = cycles * (forcing.period or 0.0)
    path = setting.flow.advance(segment.extended(period), forcing.begins, forcing.begins + period, params)
    shift = {forcing.axis: cycles * forcing.step} if forcing.axis else {}
    guess = Orbit(setting, params, period, shift, path.ending_at(period)).with_free_axes()
    drift = {name: offset_between(model, segment.values[-1], path.values[-1], name) for name in guess.free}
    return replace(guess, shift=shift | drift)


def relaxed(guess: Orbit, periods: int) -> Orbit:
    """The guess after a run of so many of its periods, which takes it towards a stable orbit."""
    shooting = Shooting(guess)
    x = shooting.reference.copy()
    for _ in range(periods):
        x[shooting.histories] += shooting.residual(x, guess.params)[shooting.histories]
    return shooting.orbit(x, guess.params)


def nearest_turns(setting: Setting, params: Params, speed: float, cycles: int) -> int:
    """The turns of the locked speed that is nearest this one. 0 on a line."""
    conditions = setting.at(params)
    forcing, axis = conditions.forcing, conditions.model.grid.line(locking_axis(setting))
    return (
        round((speed - forcing.speed) * cycles * (forcing.period or 0.0) / axis.length)
        if axis.periodic
        else 0
    )


def locking_axis(setting: Setting) -> str:
    """That along which the stimulus moves, or else the first line."""
    return setting.forcing.axis or setting.model.grid.lines()[0].name


def state_of_profile(setting: Setting, params: Params, profile: Profile) -> Callable[[float], np.ndarray]:
    """From a distance, to the packed state of a wave's profile that is moved so far along the one axis."""
    model, (positions, fields) = setting.at(params).model, profile
    (axis,) = model.grid.only_lines()
    places = positions[axis.name]

    def state(distance: float) -> np.ndarray:
        at = axis.coordinates - distance
        if axis.periodic:
            at = places[0] + (at - places[0]) % axis.length
        return model.packing.pack(
            {
                name: piecewise.interpolate(places, field, at, 3)
                if np.size(field) > 1
                else np.ravel(field)[0]
                for name, field in fields.items()
            }
        )

    return state


def travelling_guesses(
    setting: Setting,
    params: Params,
    state: Callable[[float], np.ndarray],
    turns: int,
    cycles: int,
    most_change: float = np.inf,
) -> list[Orbit]:
    """A shape that moves rigidly at the locked speed, in the places where the period's map changes it least.

    `state` gives the shape, moved by any distance. Under a weak stimulus two places stand out: the one that
    is stable, and the one that is not. A place is left out if the map changes the shape by more than
    `most_change` times its own size.
    """
    conditions = setting.at(params)
    model, forcing, axis = (
        conditions.model,
        conditions.forcing,
        conditions.model.grid.line(locking_axis(setting)),
    )
    period = cycles * (forcing.period or 0.0)
    shift = {axis.name: forcing.speed * period} if forcing.axis else {}
    speed = forcing.speed + turns * axis.length / period

    def guess_at(place: float) -> Orbit:
        if axis.periodic:
            return centred.translated({axis.name: place})
        return Orbit.sampled(
            setting, params, period, shift, lambda ts: np.array([state(place + speed * t) for t in ts])
        )

    if axis.periodic:
        shape = state(0.0)
        centred = Orbit.sampled(
            setting,
            params,
            period,
            shift,
            lambda ts: np.array([moved(model, shape, {axis.name: speed * t}) for t in ts]),
        )
    count = _PLACES_ON_RING if axis.periodic else _PLACES_ON_LINE
    places = axis.lo + axis.length * (np.arange(count) + 0.5) / count
    guesses = [guess_at(place) for place in places]
    spread = float(np.std(guesses[count // 2].path.values / setting.size_of_entries))
    return _least_changed(guesses, is_circle=axis.periodic, most=most_change * spread)


def other_phases(orbit: Orbit) -> Iterator[Orbit]:
    """The orbit's own motion, out of step with the stimulus. An unstable partner is often like that."""
    later = _at_all_phases(orbit)
    yield from (guess for guess in _least_changed(later, is_circle=True) if guess is not later[0])


def other_amplitudes(orbit: Orbit) -> Iterator[Orbit]:
    """The orbit's own motion, magnified or shrunk about its mean. Near a resonance such states coexist."""
    mean = orbit.states(orbit.period * np.arange(_PLACES_ON_RING) / _PLACES_ON_RING).mean(axis=0)
    for factor in _MAGNIFICATIONS:
        scaled = replace(orbit, path=orbit.path.with_vector(mean + factor * (orbit.path.values - mean)))
        yield from _least_changed(_at_all_phases(scaled), is_circle=True)[:1]


def _at_all_phases(orbit: Orbit) -> list[Orbit]:
    return [orbit.later_by(orbit.period * index / _PLACES_ON_RING) for index in range(_PLACES_ON_RING)]


def _least_changed(guesses: Sequence[Orbit], is_circle: bool, most: float = np.inf) -> list[Orbit]:
    """Those of a row of guesses whose residual is less than their neighbours', the least first."""
    shooting = Shooting(guesses[0])
    misfits = np.array([_misfit(shooting, guess) for guess in guesses])
    padded = np.pad(misfits, 1, "wrap") if is_circle else np.pad(misfits, 1, constant_values=0.0)
    least = np.flatnonzero((misfits < padded[:-2]) & (misfits <= padded[2:]) & (misfits < most))
    return [guesses[index] for index in least[np.argsort(misfits[least])][:_BEST_PLACES]]


def _misfit(shooting: Shooting, guess: Orbit) -> float:
    try:
        residual = shooting.residual(shooting.unknowns(guess), guess.params) / shooting.scale
        return float(np.linalg.norm(residual[shooting.histories]))
    except ComputationError:
        return np.inf
