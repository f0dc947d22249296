"""The small orbits that are born at a Hopf point.

To first order they are the steady state plus a Re(q exp(i w t)), with q the critical mode. That of a uniform
state is a plane wave, known exactly. On a ring the waves k and -k are critical together, and give both a
travelling and a standing wave. The mode of a pattern is found from the flow itself, so it is the grid's own,
even where the Hopf point comes from a theory that has no grid.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nfsim.errors import ComputationError, NfsimError
from nfsim.model import Model, Segment
from nfsim.numerics.krylov import dominant_eigenpairs
from nfsim.theory.continuation import Params, Span, Start
from nfsim.theory.normal_form import Perturbation
from nfsim.theory.orbits.orbit import Orbit
from nfsim.theory.orbits.problem import OrbitProblem
from nfsim.theory.orbits.returns import free_run
from nfsim.theory.orbits.search import Solution, solved
from nfsim.theory.orbits.setting import Setting
from nfsim.theory.orbits.step_limits import is_too_small
from nfsim.theory.orbits.switching import oscillation
from nfsim.theory.orbits.translation import moved

#: The amplitude of the guess that sets the phase conditions, as a share of the variables' sizes.
_AMPLITUDE = 5e-3
#: A pattern's mode is sought to this accuracy, with up to so many maps. Newton's method does the rest.
_MODE_ERROR, _MOST_MAPS = 1e-4, 60
#: Over a quarter of a period the mode is multiplied by i. The grid may move that by up to this.
_FARTHEST_MULTIPLIER = 0.3
#: The critical eigenvalue's growth is below this share of its frequency.
_CRITICAL = 1e-6
#: Runs are made at these shares of the range from a step rate's Hopf point, on both sides.
_SHARES = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8)
#: Their orbit is of its family if the period is within the first share of its own, and the cosine between the
#: two oscillations is above the second.
_SAME_PERIOD, _SAME_SHAPE = 0.3, 0.7
#: A wave fits a ring if its number of wavelengths is this near a whole number.
_FITS = 1e-6


class Birth(NamedTuple):
    """One family of orbits at its Hopf point."""

    #: The steady state as an orbit, and the direction in which the family leaves it.
    start: Start
    #: One of its small orbits, to first order.
    guess: Orbit


def births_from_uniform(
    setting: Setting, params: Params, values: Mapping[str, float], waves: Sequence[Perturbation]
) -> list[Birth]:
    """From a uniform state, at which these `waves` are critical: one, and its mirror image if that is too."""
    if not waves:
        raise ComputationError("several modes of one wavenumber are critical at once")
    model, wave = setting.at(params).model, waves[0]
    steady = model.packing.pack({name: np.array(value) for name, value in values.items()})
    frequency, mode = wave.rate.imag, _plane_wave(model, wave)
    if not wave.wavevector.any():
        return [_birth(setting, params, steady, mode, frequency, {}, "orbits")]
    counts = wave.wavevector * [axis.length for axis in model.grid.only_lines()] / (2 * np.pi)
    is_periodic = np.array([axis.periodic for axis in model.grid.only_lines()])
    if counts[~is_periodic].any() or np.abs(counts - counts.round()).max() > _FITS:
        raise ComputationError("its wave does not fit the domain")
    along = int(np.argmax(np.abs(wave.wavevector)))
    wavelength = {model.grid.names[along]: float(-2 * np.pi / wave.wavevector[along])}
    births = [_birth(setting, params, steady, mode, frequency, {}, "travelling waves", wavelength)]
    for mirrored in (one for one in waves if np.allclose(one.wavevector, -wave.wavevector)):
        standing = mode + _plane_wave(model, mirrored)
        births.append(_birth(setting, params, steady, standing, frequency, {}, "standing waves"))
    return births


def birth_from_pattern(
    setting: Setting,
    params: Params,
    state: np.ndarray,
    velocity: Mapping[str, float],
    frequency: float,
    eigenvalues: np.ndarray,
) -> Birth:
    """From a pattern that is steady, or nearly so, when it is seen from a frame with this velocity.

    A grid may shift the `eigenvalues` of like frequency by more than they differ, but it shifts them alike.
    So the critical one is known by its rank among them.
    """
    is_alike = np.abs(eigenvalues / frequency - 1j) < _FARTHEST_MULTIPLIER / 2
    rank = int(np.count_nonzero(is_alike & (eigenvalues.real > _CRITICAL * frequency)))
    modes = _modes_near(setting, params, state, velocity, frequency)
    mode = modes[min(rank, len(modes) - 1)]
    return _birth(setting, params, state, mode, frequency, velocity, "orbits")


def birth_on_ring_of_nodes(
    setting: Setting, params: Params, state: np.ndarray, frequency: float, modes: Sequence[np.ndarray]
) -> Birth:
    """From a state at which two `modes` are critical, which a mirror tells apart as it does cos and sin.

    With a quarter of a period between them they make a travelling wave. Each alone is a standing wave, which
    can all but slide round the ring: that leaves a multiplier too near 1 to say on which side it is.
    """
    first, second = (mode / np.linalg.norm(mode) * np.exp(-0.5j * np.angle(mode @ mode)) for mode in modes)
    return _birth(setting, params, state, first + 1j * second, frequency, {}, "travelling waves")


def resolved_orbit(birth: Birth, span: Span) -> Solution | None:
    """For a step rate: the nearest of the family's orbits that the grid resolves, if runs lead to one."""
    guess, setting = birth.guess, birth.guess.setting
    history, shape = guess.path.since(guess.period - guess.conditions.history).ending_at(0.0), _shape(guess)
    values = [
        guess.params[span.name] + side * (span.hi - span.lo) * far for far in _SHARES for side in (-1, 1)
    ]
    for value in dict.fromkeys(np.clip(values, span.lo, span.hi).tolist()):
        params = {**guess.params, span.name: value}
        with suppress(NfsimError):
            for near in free_run(setting, params, history).guesses[:1]:
                is_alike = abs(near.period / guess.period - 1) < _SAME_PERIOD
                if is_alike and abs(_shape(near) @ shape) > _SAME_SHAPE and not is_too_small(near):
                    return solved(near)
    return None


def _shape(orbit: Orbit) -> np.ndarray:
    """The unit vector along which it mostly oscillates."""
    return np.linalg.svd(oscillation(orbit), full_matrices=False)[2][0]


def _plane_wave(model: Model, wave: Perturbation) -> np.ndarray:
    """As a complex packed state, with a crest on the grid's first point."""
    fields = {}
    for name, amplitude in wave.shape.items():
        field = np.array(amplitude, complex)
        for axis in model.grid.only_lines(model.variables[name]):
            wavenumber = wave.wavevector[model.grid.names.index(axis.name)]
            field = np.multiply.outer(field, np.exp(1j * wavenumber * axis.spacing * np.arange(axis.points)))
        fields[name] = field
    real, imaginary = (
        model.packing.pack({name: part(field) for name, field in fields.items()})
        for part in (np.real, np.imag)
    )
    return real + 1j * imaginary


def _travelling(
    model: Model, velocity: Mapping[str, float], shape: Callable[[float], np.ndarray], times: np.ndarray
) -> np.ndarray:
    """The states at these times, of a shape that is given in a moving frame."""
    return np.array([moved(model, shape(t), {name: c * t for name, c in velocity.items()}) for t in times])


def _modes_near(
    setting: Setting, params: Params, state: np.ndarray, velocity: Mapping[str, float], frequency: float
) -> np.ndarray:
    """The modes that turn at about this frequency and hardly grow, the fastest-growing first.

    They come from Arnoldi's method on the flow over a quarter period, plus any that the delay spans.
    """
    conditions, period = setting.at(params), 2 * math.pi / frequency
    model, begins, sizes = conditions.model, conditions.forcing.begins, setting.size_of_entries
    span = period * (conditions.history // period + 0.25)
    times = np.linspace(-conditions.history, 0, math.ceil(conditions.history / setting.spacing) + 1)
    history = _travelling(model, velocity, lambda _: state, times)
    back = {name: -speed * span for name, speed in velocity.items()}

    def image(rows: np.ndarray) -> np.ndarray:
        segment = Segment(times, rows, model.packing)
        return setting.flow.advance(segment, begins, begins + span, params).values_at(times)

    undisturbed = image(history)

    def linearised(change: np.ndarray) -> np.ndarray:
        step = setting.precision.forward / np.abs(change).max()
        difference = image(history + step * change.reshape(history.shape) * sizes) - undisturbed
        return (moved(model, difference / step, back, is_change=True) / sizes).ravel()

    start = linearised(np.random.default_rng(0).normal(size=history.size))
    values, vectors, _ = dominant_eigenpairs(linearised, start, 2, _MODE_ERROR, _MOST_MAPS, with_vectors=True)
    if vectors is None or np.abs(values - 1j).min(initial=np.inf) > _FARTHEST_MULTIPLIER:
        raise ComputationError("on the grid, the pattern has no mode near that frequency")
    return vectors[np.abs(values - 1j) <= _FARTHEST_MULTIPLIER][:, -len(state) :] * sizes


def _birth(
    setting: Setting,
    params: Params,
    steady: np.ndarray,
    mode: np.ndarray,
    frequency: float,
    velocity: Mapping[str, float],
    noun: str,
    held_shift: Mapping[str, float] | None = None,
) -> Birth:
    """`held_shift` is that of a rigid wave: one wavelength."""
    model, period, scaled = setting.at(params).model, 2 * math.pi / frequency, mode / setting.size_of_entries
    # The period begins on the long axis of the ellipse, where growing and turning are at right angles.
    mode = mode * np.exp(-0.5j * np.angle(scaled @ scaled)) / np.abs(scaled).max()
    shift = held_shift or {name: speed * period for name, speed in velocity.items()}

    def orbit(amplitude: float) -> Orbit:
        def shape(t: float) -> np.ndarray:
            return steady + amplitude * (mode * np.exp(1j * frequency * t)).real

        return Orbit.sampled(
            setting, params, period, shift, lambda ts: _travelling(model, velocity, shape, ts)
        )

    # So small a modulation would pass for the rigid wave itself, whose shift is no unknown.
    guess = replace(orbit(_AMPLITUDE), free=tuple(velocity))
    if not velocity:
        guess = guess.with_free_axes()
    problem = OrbitProblem(guess, noun=noun)
    origin = problem.shooting.unknowns(orbit(0.0))
    return Birth(Start(problem, origin, problem.shooting.reference - origin), guess)
