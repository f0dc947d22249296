"""Guesses at orbits whose period no stimulus sets: the stretches over which a run comes back to itself.

The run is watched through a few numbers that a translation leaves alone. Each time that their main
combination rises through its mean is a return, and two returns that are alike enclose a guess.
"""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nfsim.model import Axis, Evaluator, Model, Segment
from nfsim.theory.continuation import Params
from nfsim.theory.orbits.orbit import FLAT, Orbit
from nfsim.theory.orbits.setting import Setting
from nfsim.theory.orbits.translation import fields_along, moved, offset_between, slope

#: The run goes in at least this many chunks, and the last `_KEPT_CHUNKS` are searched.
_CHUNKS, _KEPT_CHUNKS = 32, 24
#: A chunk's states are at most this many numbers, where the number of steps is known.
_MOST_NUMBERS = 2e7
#: Two returns are alike if they differ by less than this share of the watched numbers' range.
_ALIKE = 0.01
#: Near misses are tried with up to the first many returns in a period, and none further apart than the
#: second share. A period that the run has settled on may hold the third many, as a burst does.
_FEW_RETURNS, _NEAR_MISS, _MOST_RETURNS = 4, 0.3, 400
#: A wave is rigid if, seen from its own frame, it changes at less than this share of its rate.
_RIGID = 0.02
#: A guess begins this share of its period after a return.
_PAST_A_RETURN = 0.137


class FreeRun(NamedTuple):
    #: The run's own last period first, if it has settled on one.
    guesses: list[Orbit]
    #: "steady", "travelling" (rigidly), "periodic" or "irregular".
    outcome: str
    #: The state near its end, with its history.
    last: Segment


class _Chunk(NamedTuple):
    start: float
    segment: Segment
    times: np.ndarray
    watched: np.ndarray


def free_run(setting: Setting, params: Params, initial: Segment) -> FreeRun:
    chunks, path = _run(setting, params, initial)
    last = chunks[-1].segment
    if wave := _rigid_wave(setting, params, path):
        return FreeRun([wave] if wave.period else [], "travelling", last)
    times, index = np.unique(np.concatenate([chunk.times for chunk in chunks]), return_index=True)
    watched = np.concatenate([chunk.watched for chunk in chunks])[index]
    if np.ptp(watched[times >= 0.8 * times[-1] + 0.2 * times[0]], axis=0).max() < FLAT:
        return FreeRun([], "steady", last)
    returns, states = _returns(times, watched, setting.at(params).history)
    spans: list[tuple[float, float]] = []
    has_settled = False
    for count in range(1, min(len(returns), _MOST_RETURNS)):
        gaps = np.abs(states[count:] - states[:-count]).max(axis=1)
        if gaps[-2 * count :].max() < _ALIKE and not has_settled:
            # A pattern that comes back as its mirror image looks the same to the watched numbers.
            doubled = [(returns[-1 - 2 * count], returns[-1])] if 2 * count < len(returns) else []
            spans[:0], has_settled = [(returns[-1 - count], returns[-1]), *doubled], True
        elif count <= _FEW_RETURNS and not has_settled and gaps.min() < _NEAR_MISS:
            spans.append((returns[np.argmin(gaps)], returns[np.argmin(gaps) + count]))
    guesses = [_guess(setting, params, chunks, *span) for span in spans]
    if has_settled and len(guesses) > 1 and _stays_in_place(guesses[1]) and not _stays_in_place(guesses[0]):
        del guesses[0]  # A standing wave, which half a period only moves by half a wavelength.
    return FreeRun(guesses, "periodic" if has_settled else "irregular", last)


def _advanced(setting: Setting, params: Params, segment: Segment, span: float) -> Segment:
    """The whole path over a span, with the history before it. It begins at 0."""
    begins = setting.at(params).forcing.begins
    return setting.flow.advance(segment.extended(span), begins, begins + span, params).ending_at(span)


def _run(setting: Setting, params: Params, initial: Segment) -> tuple[list[_Chunk], Segment]:
    """The last chunks, and the path over the very last. A pattern is kept in its window, by whole cells."""
    conditions = setting.at(params)
    model, forcing = conditions.model, conditions.forcing
    followed = followed_axes(setting)
    segment = setting.flow.advance(initial, 0.0, forcing.begins, params)
    longest = model.time.end / _CHUNKS
    if model.time.dt:
        longest = min(longest, model.time.dt * _MOST_NUMBERS / model.packing.size)
    if forcing.axis and not model.grid.line(forcing.axis).periodic:
        longest = min(longest, model.grid.line(forcing.axis).length / abs(8 * forcing.speed))
    time, span = 0.0, min(longest, 20 * setting.spacing) if followed else longest
    chunks: deque[_Chunk] = deque()
    while time < model.time.end * (1 - 1e-9):
        path = _advanced(setting, params, segment, span)
        own = path.since(0.0)
        chunks.append(_Chunk(time, segment, time + own.times, _watched(setting, params, own)))
        time += span
        while time - chunks[0].start > model.time.end * _KEPT_CHUNKS / _CHUNKS * (1 + 1e-9):
            chunks.popleft()
        back = {forcing.axis: -forcing.speed * span} if forcing.axis else {}
        for axis in followed:
            cells = np.nan_to_num(off_centre(setting, params, path, axis) / axis.spacing)
            back[axis.name] = -axis.spacing * round(cells)
            span = min(longest, 2 * span) if abs(cells) < axis.points / 16 else span
        segment = path.since(path.end - conditions.history).ending_at(0.0)
        segment = segment.with_vector(moved(model, segment.values, back))
    return list(chunks), path


def followed_axes(setting: Setting) -> list[Axis]:
    """Those whose window follows a track, and can, since nothing in the equations depends on the place."""
    return [axis for axis in setting.model.grid.followed if axis.name in setting.free_axes]


def off_centre(setting: Setting, params: Params, path: Segment, axis: Axis) -> float:
    """How far the track that this axis follows is from its middle, at the path's end. NaN if it is lost."""
    model, latest = setting.model.at(params), path.ending_at(0.0)
    track = model.tracks[axis.follow or ""]
    place = float(np.ravel(Evaluator(model, 0.0, latest(0.0), latest)(track))[0]) / model.units.length
    return place - (axis.lo + axis.hi) / 2


def _watched(setting: Setting, params: Params, path: Segment) -> np.ndarray:
    """For each node: each variable's mean and spread, and its longest waves where its place is fixed."""
    conditions = setting.at(params)
    model, forcing, rows = conditions.model, conditions.forcing, path.values / setting.size_of_entries
    columns = []
    for field in model.packing.unpack(rows).values():
        flat = field.reshape(len(rows), -1)
        columns += [flat.mean(axis=1), flat.std(axis=1)]
    for axis in model.grid.lines():
        if axis.name not in setting.free_axes or not (axis.periodic or _is_followed(setting, axis.name)):
            wavenumber = 2 * np.pi / axis.length
            frame = np.exp(-1j * wavenumber * forcing.speed * (axis.name == forcing.axis) * path.times)
            for field in fields_along(model, rows, axis.name).values():
                moments = (
                    (field * np.exp(1j * wavenumber * axis.coordinates)).reshape(len(rows), -1).mean(axis=1)
                )
                columns += [(moments * frame).real, (moments * frame).imag]
    return np.column_stack(columns)


def _is_followed(setting: Setting, name: str) -> bool:
    return setting.model.grid.line(name).follow is not None


def _returns(times: np.ndarray, watched: np.ndarray, history: float) -> tuple[np.ndarray, np.ndarray]:
    """The times of the returns, and the watched numbers then and earlier, as shares of their range."""
    weights = np.gradient(times)
    centred = watched - np.average(watched, axis=0, weights=weights)
    main = centred @ np.linalg.eigh(centred.T @ (weights[:, None] * centred))[1][:, -1]
    rising = np.flatnonzero((main[:-1] < 0) & (main[1:] >= 0) & (times[:-1] >= times[0] + history))
    returns = times[rising] - main[rising] * np.diff(times)[rising] / np.diff(main)[rising]
    lags = np.linspace(0, history, 4) if history else [0.0]
    states = [np.interp(returns - lag, times, column) for lag in lags for column in centred.T]
    since = returns[-min(len(returns), 2 * _FEW_RETURNS)] if len(returns) > 1 else times[0]
    return returns, np.column_stack(states) / np.ptp(centred[times >= since], axis=0).max()


def _guess(setting: Setting, params: Params, chunks: list[_Chunk], start: float, end: float) -> Orbit:
    """The run once more, from the chunk in which the stretch begins."""
    conditions, period = setting.at(params), end - start
    # A return is often just where the model switches, and the map has no derivative.
    start += _PAST_A_RETURN * period
    model, forcing = conditions.model, conditions.forcing
    chunk, lead = next((one, start - one.start) for one in reversed(chunks) if one.start <= start)
    segment = setting.flow.advance(chunk.segment, forcing.begins, forcing.begins + lead, params)
    if forcing.axis:
        segment = segment.with_vector(moved(model, segment.values, {forcing.axis: -forcing.speed * lead}))
    path = _advanced(setting, params, segment, period)
    shift = {forcing.axis: forcing.speed * period} if forcing.axis else {}
    guess = Orbit(setting, params, period, shift, path).with_free_axes()
    drift = {name: offset_between(model, segment.values[-1], path.values[-1], name) for name in guess.free}
    return replace(guess, shift=shift | drift)


def _stays_in_place(guess: Orbit) -> bool:
    return all(abs(guess.shift[name]) < guess.model.grid.line(name).spacing / 2 for name in guess.free)


def _rigid_wave(setting: Setting, params: Params, path: Segment) -> Orbit | None:
    """If the run ends as a wave of constant shape: on a ring, the orbit in which that moves one wavelength.

    On a line it has no period of its own, and the guess has the period 0.
    """
    model, times = setting.at(params).model, path.end * np.linspace(0.1, 0.9, 9)
    rows, sizes = path.values_at(times), setting.size_of_entries
    rates = (path.rates_at(times) / sizes).ravel()
    if not setting.free_axes or np.abs(rates).max() * path.end < FLAT:
        return None
    slopes = np.column_stack([(slope(model, rows, name) / sizes).ravel() for name in setting.free_axes])
    speeds = np.linalg.lstsq(slopes, -rates, rcond=1e-3)[0]
    if np.linalg.norm(rates + slopes @ speeds) > _RIGID * np.linalg.norm(rates):
        # The rates at a step's edge jump from cell to cell. There the states themselves are compared.
        if not setting.precision.has_step_rate:
            return None
        speeds = _speeds_of_constant_shape(setting, model, times, rows, speeds)
        if speeds is None:
            return None
    axis = model.grid.line(setting.free_axes[np.argmax(np.abs(speeds))])
    if not axis.periodic:
        return Orbit(setting, params, 0.0, {}, path)
    period = _wavelength(model, path.values[-1] / sizes, axis.name) / np.abs(speeds).max()
    shift = dict(zip(setting.free_axes, (speeds * period).tolist(), strict=True))
    shift[axis.name] = math.copysign(_wavelength(model, path.values[-1] / sizes, axis.name), shift[axis.name])
    segment = path.since(path.end - setting.at(params).history).ending_at(0.0)
    guess = Orbit(setting, params, period, shift, _advanced(setting, params, segment, period))
    return replace(guess, free=tuple(name for name in guess.with_free_axes().free if name != axis.name))


def _speeds_of_constant_shape(
    setting: Setting, model: Model, times: np.ndarray, rows: np.ndarray, roughly: np.ndarray
) -> np.ndarray | None:
    """Along the free axes, if one steady motion takes the first of these states to all the others."""
    speeds = dict(zip(setting.free_axes, roughly.tolist(), strict=True))
    sizes, spans = setting.size_of_entries, times[1:] - times[0]

    def carried(span: float) -> np.ndarray:
        return moved(model, rows[0], {name: speed * span for name, speed in speeds.items()})

    for span, row in zip(spans, rows[1:], strict=True):
        ahead = carried(span)
        speeds = {
            name: speed + offset_between(model, ahead, row, name) / span for name, speed in speeds.items()
        }
    misfit = np.linalg.norm((np.array([carried(span) for span in spans]) - rows[1:]) / sizes)
    change = np.linalg.norm((rows[0] - rows[1:]) / sizes)
    return np.array(list(speeds.values())) if misfit < _RIGID * change else None


def _wavelength(model: Model, state: np.ndarray, name: str) -> float:
    """The least shift that leaves the state on this ring as it is."""
    fields = fields_along(model, state, name).values()
    waves = np.abs(np.vstack([np.fft.rfft(field).reshape(-1, field.shape[-1] // 2 + 1) for field in fields]))
    strengths = waves.max(axis=0)[1:]
    return model.grid.line(name).length / math.gcd(*(1 + np.flatnonzero(strengths > 0.02 * strengths.max())))
