"""Where two branches of orbits meet: the way out along a critical mode, and what vanishes on the way in."""

from dataclasses import replace

import numpy as np

from nfsim.errors import ComputationError
from nfsim.theory.orbits.multipliers import multipliers
from nfsim.theory.orbits.orbit import Orbit
from nfsim.theory.orbits.shooting import Shooting
from nfsim.theory.orbits.translation import fields_along, moved

#: The size of the disturbance: within the linear range, and yet enough to count as a pattern.
_DISTURBANCE = 2e-4
#: A wave is part of a mode if it has this share of the strongest. Random shares are far above it, and the
#: error of Arnoldi's method below.
_PRESENT = 1e-3
#: The number of phases at which an orbit is compared with its mean, and with itself half a period later.
_PHASES = 8


def critical_modes(shooting: Shooting, x: np.ndarray, orbit: Orbit, multiplier: int) -> list[np.ndarray]:
    """The changes of the first history along which branches leave, where a multiplier is 1 or -1."""
    found = multipliers(shooting, x, orbit, 2, with_vectors=True)
    if found.vectors is None or not len(found.values):
        raise ComputationError("the critical multiplier was lost")
    vector = found.vectors[np.argmin(np.abs(found.values - multiplier))]
    mode = max(vector.real, vector.imag, key=lambda part: float(part @ part))
    grid = orbit.model.grid
    is_homogeneous = grid.is_torus and all(name in orbit.setting.free_axes for name in grid.names)
    if not (len(grid) and is_homogeneous and orbit.is_uniform()):
        return [mode]
    waves = _plane_waves(orbit, mode.reshape(shooting.nodes[0].count, -1))
    return [waves[0], np.sum(waves, axis=0)] if len(waves) > 1 else waves


def _plane_waves(orbit: Orbit, mode: np.ndarray) -> list[np.ndarray]:
    """Those in a uniform orbit's mode, each of one size and with a crest at the grid's first point.

    No branch leaves along the random mixture that Arnoldi's method gives. Stripes do, and the sum of all.
    """
    model, sizes = orbit.model, orbit.setting.size_of_entries
    shape, axes = model.grid.shape(), tuple(range(-len(model.grid), 0))
    fields = [
        np.broadcast_to(
            field.reshape(-1, *model.grid.broadcast_shape(model.variables[name])), (len(mode), *shape)
        )
        for name, field in model.packing.unpack(mode / sizes).items()
    ]
    # A column for each wavevector, and a row for each variable and node.
    amplitudes = np.fft.fftn(np.concatenate(fields), axes=axes).reshape(len(fields) * len(mode), -1)
    strengths = np.linalg.norm(amplitudes, axis=0)
    largest = np.argmax(np.abs(amplitudes[:, np.argmax(strengths)]))
    waves = []
    for index in np.flatnonzero(strengths > _PRESENT * strengths.max()):
        counts = np.array(np.unravel_index(index, shape))
        if np.ravel_multi_index(tuple(-counts), shape, mode="wrap") < index:
            continue  # Its opposite gave the same wave.
        amplitude = (
            amplitudes[:, index] * np.exp(-1j * np.angle(amplitudes[largest, index])) / strengths[index]
        )
        phases = 2 * np.pi * np.moveaxis(np.indices(shape), 0, -1) @ (counts / shape)
        wave = np.multiply.outer(amplitude.reshape(len(fields), -1), np.exp(1j * phases)).real
        state = {
            name: field[
                (..., *(slice(None) if axis in model.variables[name] else 0 for axis in model.grid.names))
            ]
            for name, field in zip(model.packing.spans, wave, strict=True)
        }
        waves.append((model.packing.pack(state, (len(mode),)) * sizes).ravel())
    return waves


def disturbed(shooting: Shooting, x: np.ndarray, orbit: Orbit, mode: np.ndarray, periods: int) -> Orbit:
    """The orbit over this many periods, with a little of a critical mode."""
    span = shooting.spans[0]
    history = x[span] + _DISTURBANCE * mode / np.abs(mode / shooting.sizes[span]).max()
    segment = shooting.placed(orbit.conditions)[0].segment(history.reshape(shooting.nodes[0].count, -1))
    whole, begins = orbit.repeated(periods), orbit.conditions.forcing.begins
    path = orbit.setting.flow.advance(
        segment.extended(whole.period), begins, begins + whole.period, orbit.params
    )
    guess = replace(whole, path=path.ending_at(whole.period))
    # A mode that is not uniform gives a uniform orbit a place, which nothing fixes.
    return replace(guess, free=tuple(dict.fromkeys([*orbit.free, *guess.with_free_axes().free])))


def swapping_shift(orbit: Orbit, doubled: Orbit) -> dict[str, float] | None:
    """If the doubled orbit is stripes that swap places: the shift with which they repeat after one period.

    That is half a wavelength. Runs lead to them in that form, and both must be known as one orbit.
    """
    new = [name for name in doubled.free if name not in orbit.free]
    if len(new) != 1 or not (axis := orbit.model.grid.line(new[0])).periodic:
        return None
    rows = doubled.path.values / orbit.setting.size_of_entries
    fields = fields_along(orbit.model, rows, axis.name).values()
    lines = np.vstack([field.reshape(-1, axis.points) for field in fields])
    waves = 1 + int(np.argmax(np.abs(np.fft.rfft(lines)[:, 1:]).max(axis=0)))
    return {**orbit.shift, axis.name: axis.length / (2 * waves)}


def oscillation(orbit: Orbit) -> np.ndarray:
    """The state less its mean, at even phases, in units of the sizes. It is seen from the pattern's frame."""
    forcing, times = orbit.conditions.forcing, orbit.period * (np.arange(_PHASES) + 0.37) / _PHASES
    speeds = {name: orbit.shift.get(name, 0.0) / orbit.period for name in orbit.free}
    if forcing.axis:
        speeds[forcing.axis] = forcing.speed
    rows = [
        moved(orbit.model, row, {name: -speed * time for name, speed in speeds.items()})
        for time, row in zip(times, orbit.states(times), strict=True)
    ]
    return (rows - np.mean(rows, axis=0)) / orbit.setting.size_of_entries


def alternation(rows: np.ndarray) -> np.ndarray:
    """By how much the two halves of an `oscillation` differ."""
    return rows[: _PHASES // 2] - rows[_PHASES // 2 :]


def halved(orbit: Orbit) -> Orbit:
    """Its first half, as a guess at the orbit from which it has doubled."""
    return replace(orbit, period=orbit.period / 2, shift={name: far / 2 for name, far in orbit.shift.items()})
