"""One orbit, or a guess at one: a path over a period, and what can be read from it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nfsim.model import Evaluator, Model, Segment, State
from nfsim.numerics import piecewise
from nfsim.theory.continuation import Params, Profile
from nfsim.theory.orbits.setting import Conditions, Setting
from nfsim.theory.orbits.translation import fields_along, is_clear_of_ends, moved, slope

#: A pattern, or a motion, below this share of the variables' sizes is rounding or the rest of a transient.
FLAT = 1e-5
#: The fewest nodes in a period of a guess.
_GUESS_NODES = 64
#: A Fourier mode that comes within this share of its largest size to 0 has no phase to follow, as in a
#: standing wave.
_THROUGH_ZERO = 1e-4
#: A wave is rigid if its change in time is its translation, to this share. The grid's imprint is below it.
_RIGID = 0.02


@dataclass(frozen=True, eq=False)
class Orbit:
    setting: Setting
    params: Params
    period: float
    #: How far it moves in a period, along each axis on which it may. On a ring whole turns do not count.
    shift: Mapping[str, float]
    #: The states from one history's length before the period begins, at 0, until it ends.
    path: Segment
    #: The axes on which the shift is an unknown, as nothing fixes the pattern's place.
    free: tuple[str, ...] = ()

    @classmethod
    def sampled(
        cls,
        setting: Setting,
        params: Params,
        period: float,
        shift: Mapping[str, float],
        states: Callable[[np.ndarray], np.ndarray],
    ) -> "Orbit":
        """A guess from a smooth function, which gives a packed state for each of some times."""
        history = setting.at(params).history
        spacing = min(max(setting.spacing, period / 1000), period / _GUESS_NODES)
        times = np.linspace(-history, period, math.ceil((history + period) / spacing) + 1)
        return cls(setting, params, period, shift, Segment(times, states(times), setting.model.packing))

    @property
    def conditions(self) -> Conditions:
        return self.setting.at(self.params)

    @property
    def model(self) -> Model:
        return self.conditions.model

    @property
    def cycles(self) -> int:
        """The stimulus's periods in one of its own. 1 without a periodic stimulus."""
        return max(round(self.period / (self.conditions.forcing.period or self.period)), 1)

    @property
    def is_rigid_wave(self) -> bool:
        """Whether it travels though nothing moves it, with a shift that is given and not solved for."""
        held = self.shift.keys() - {*self.free, self.conditions.forcing.axis}
        return not self.setting.is_forced and any(self.shift[name] for name in held)

    def states(self, times: np.ndarray) -> np.ndarray:
        """At any ascending times, as rows. Outside the path it is continued by its period and shift."""
        periods = np.where(times < self.path.times[0], np.floor(times / self.period), 0)
        periods = np.where(times > self.period, np.ceil(times / self.period) - 1, periods)
        rows = np.empty((len(times), self.model.packing.size))
        for count in np.unique(periods):
            own = periods == count
            shift = {axis: count * distance for axis, distance in self.shift.items()}
            rows[own] = moved(self.model, self.path.values_at(times[own] - count * self.period), shift)
        return rows

    def state_at(self, t: float) -> State:
        """At a time on the model's own clock, on which the period begins at `forcing.begins`."""
        return self.model.packing.unpack(self.states(np.array([t - self.conditions.forcing.begins]))[0])

    def repeated(self, count: int) -> "Orbit":
        """The same motion, taken as an orbit of this many times the period."""
        path, shift = self.path, self.shift
        one = self.path.since(0.0)
        for turn in range(1, count):
            values = moved(self.model, one.values, {axis: turn * far for axis, far in shift.items()})
            path = path.followed_by(one.with_vector(values).ending_at((turn + 1) * self.period))
        whole = {axis: count * distance for axis, distance in shift.items()}
        return replace(self, period=count * self.period, shift=whole, path=path)

    def translated(self, shift: Mapping[str, float]) -> "Orbit":
        return replace(self, path=self.path.with_vector(moved(self.model, self.path.values, shift)))

    def later_by(self, time: float) -> "Orbit":
        """The guess that is now where this orbit is after that time."""
        guess = Orbit.sampled(
            self.setting, self.params, self.period, self.shift, lambda t: self.states(t + time)
        )
        return replace(guess, free=self.free)

    def with_free_axes(self) -> "Orbit":
        """With the shift an unknown on each axis that is homogeneous, and along which there is a pattern.

        A translation that is a shift in time too, as in a rigid wave, needs no unknown of its own.
        """
        model, sizes = self.model, self.setting.size_of_entries
        times = self.period * np.linspace(0.1, 0.9, 9)
        rows = self.states(times)
        known = [] if self.setting.is_forced else [(self.rates(times) / sizes).ravel()]
        free = []
        for name in self.setting.free_axes:
            if self.is_rigid_wave and name not in self.free and self.shift.get(name):
                continue
            motion = (slope(model, rows, name) / sizes).ravel()
            if self._has_pattern(rows, name) and is_clear_of_ends(model, rows / sizes, name):
                basis = np.array(known).reshape(-1, len(motion)).T
                rest = motion - basis @ np.linalg.lstsq(basis, motion)[0]
                if np.linalg.norm(rest) > _RIGID * np.linalg.norm(motion):
                    free.append(name)
                    known.append(motion)
        lost = [name for name in self.free if name not in free and not self._has_pattern(rows, name)]
        shift = {name: distance for name, distance in self.shift.items() if name not in lost}
        return replace(self, free=tuple(free), shift=shift)

    def _has_pattern(self, rows: np.ndarray, name: str) -> bool:
        fields = fields_along(self.model, rows / self.setting.size_of_entries, name).values()
        return any(np.ptp(field, axis=-1).max() > FLAT for field in fields)

    def rates(self, times: np.ndarray) -> np.ndarray:
        """The states' derivatives, in the frame of a stimulus that moves steadily."""
        rates = self.path.rates_at(times)
        forcing = self.conditions.forcing
        if forcing.axis and not forcing.period:
            rates += forcing.speed * slope(self.model, self.path.values_at(times), forcing.axis)
        return rates

    @cached_property
    def _quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """States in units of their sizes, and weights for a mean over the period, by Gauss's rule."""
        ends = np.unique(np.clip(self.path.times, 0, self.period))
        widths = np.diff(ends)
        times = (ends[:-1, None] + widths[:, None] * (0.5 + np.array([-1, 1]) / math.sqrt(12))).ravel()
        return self.path.values_at(times) / self.setting.size_of_entries, np.repeat(widths, 2) / (
            2 * self.period
        )

    @cached_property
    def amplitude(self) -> float:
        """How much it changes over a period, in units of the variables' sizes.

        That is seen from a stimulus that moves steadily, or on a line from the pattern's own mean place.
        """
        forcing, times = self.conditions.forcing, self.period * np.linspace(0, 1, 12)
        speeds = {name: self.shift.get(name, 0.0) / self.period for name in self.free}
        if forcing.axis and not forcing.period:
            speeds[forcing.axis] = forcing.speed
        rows = [
            moved(self.model, row, {name: -speed * time for name, speed in speeds.items()})
            for time, row in zip(times, self.states(times), strict=True)
        ]
        if not any(speeds.values()):
            rows = list(self.path.since(0.0).values)
        return float((np.ptp(rows, axis=0) / self.setting.size_of_entries).max())

    def is_uniform(self) -> bool:
        fields = self.model.packing.unpack(self.path.values / self.setting.size_of_entries).values()
        return all(np.ptp(field.reshape(len(field), -1), axis=1).max() < FLAT for field in fields)

    @cached_property
    def signature(self) -> np.ndarray:
        """A few numbers that do not depend on the nodes, nor on a phase or a place that nothing fixes."""
        model, (rows, weights) = self.model, self._quadrature
        numbers = [math.log(self.period)]
        numbers += [
            abs(self.displacement(name)) / model.grid.line(name).length for name in self.setting.free_axes
        ]
        for field in model.packing.unpack(rows).values():
            values = field.reshape(len(field), -1)
            means = values.mean(axis=1)
            mean = weights @ means
            numbers += [
                mean,
                math.sqrt(weights @ (means - mean) ** 2),
                math.sqrt(weights @ values.var(axis=1)),
            ]
        if self.setting.is_forced:
            # The state as the stimulus begins a period. Any of several periods may come first.
            one = self.period / self.cycles
            back = [
                {name: -n * far / self.cycles for name, far in self.shift.items()} for n in range(self.cycles)
            ]
            starts = [moved(model, self.states(np.array([n * one]))[0], back[n]) for n in range(self.cycles)]
            numbers += self._moments(np.mean(starts, axis=0) / self.setting.size_of_entries)
        return np.array(numbers)

    def _moments(self, state: np.ndarray) -> list[float]:
        """Each variable's mean, and its longest wave along each axis on which its place is fixed."""
        moments = [float(field.mean()) for field in self.model.packing.unpack(state).values()]
        for axis in self.model.grid:
            if axis.name not in self.setting.free_axes:
                wave = np.exp(2j * np.pi * np.arange(axis.points) / axis.points)
                for field in fields_along(self.model, state, axis.name).values():
                    moment = (field * wave).mean()
                    moments += [moment.real, moment.imag]
        return moments

    def displacement(self, name: str) -> float:
        """How far the pattern travels in a period, with its whole turns round a ring.

        Those are counted from the phase of the first field's strongest Fourier mode. Where that passes
        through 0, the shift is taken as it is.
        """
        axis, shift = self.model.grid.line(name), self.shift.get(name, 0.0)
        if name in self.free and abs(shift) < 100 * self.setting.precision.orbit * axis.length:
            shift = 0.0  # What is left of Newton's error, in a pattern that stays in place.
        waves = self._fourier_modes(name)
        if not waves.size or self.is_standing(name):
            return shift
        line, index = np.unravel_index(np.argmax(np.abs(waves).min(axis=0)), waves.shape[1:])
        wave, number = waves[:, line, index], index + 1
        if np.abs(wave).min() < FLAT or _passes_through_zero(wave):
            return shift
        turned = -np.angle(wave[1:] / wave[:-1]).sum() / (2 * np.pi)
        wavelength = axis.length / number
        return float(shift + wavelength * round(turned - shift / wavelength))

    def is_standing(self, name: str) -> bool:
        """Whether its largest wave round this ring changes sign in place. Its harmonics then tell nothing."""
        waves = self._fourier_modes(name)
        if not waves.size:
            return False
        _, line, index = np.unravel_index(np.argmax(np.abs(waves)), waves.shape)
        return _passes_through_zero(waves[:, line, index])

    def _fourier_modes(self, name: str) -> np.ndarray:
        """The first field's, from mode 1, shaped (times, lines along the axis, modes). Empty on a line."""
        axis, rows = self.model.grid.line(name), self.path.since(0.0).values / self.setting.size_of_entries
        field = next(iter(fields_along(self.model, rows, name).values()), None)
        if not axis.periodic or field is None:
            return np.empty(0)
        return np.fft.rfft(field)[..., 1:].reshape(len(rows), -1, axis.points // 2) / axis.points

    @cached_property
    def motion(self) -> tuple[float, int | None]:
        """The displacement along the stimulus's axis, or else the largest; and its `turns`, if it has any."""
        forcing, grid = self.conditions.forcing, self.model.grid
        names = [forcing.axis] if forcing.axis else [axis.name for axis in grid.lines()]
        if not names:
            return 0.0, None
        distances = {name: self.displacement(name) for name in names}
        name = max(distances, key=lambda one: abs(distances[one]))
        if not (forcing.period or forcing.axis) or name in self.free or self.is_uniform():
            return distances[name], None
        turns = (distances[name] - forcing.speed * self.period) / grid.line(name).length
        return distances[name], round(turns) if abs(turns - round(turns)) < FLAT else None

    @property
    def speed(self) -> float:
        return self.motion[0] / self.period

    @property
    def turns(self) -> int | None:
        return self.motion[1]

    def columns(self) -> dict[str, Any]:
        """What a table says of it. `highest` and `lowest` are each variable's, at any time and place."""
        path = self.path.since(0.0)
        fields = {name: field.reshape(len(field), -1) for name, field in path.fields().items()}
        return {
            "period": self.period,
            "shift": self.motion[0],
            "speed": self.speed,
            "turns": self.turns,
            "highest": {name: _highest(path.times, field) for name, field in fields.items()},
            "lowest": {name: -_highest(path.times, -field) for name, field in fields.items()},
        }

    def tracks(self) -> dict[str, float]:
        """The spec's tracks as the period begins."""
        model, begins = self.setting.model.at(self.params), self.conditions.forcing.begins

        evaluator = Evaluator(model, begins, self.state_at(begins), self.state_at)
        return {name: float(np.ravel(evaluator(model.tracks[name]))[0]) for name in model.spec.track}

    def profile(self, whole_period: bool = True) -> Profile:
        """The states up to t = 0, for a run to start from: over the history, or a period if longer."""
        model, forcing = self.model, self.conditions.forcing
        length = max(self.conditions.history, self.period if whole_period else 0.0)
        path = self.path.since(self.period - length)
        back = {name: -distance for name, distance in self.shift.items()}
        if forcing.axis:
            back[forcing.axis] = back.get(forcing.axis, 0.0) - forcing.speed * forcing.begins
        fields = model.packing.unpack(moved(model, path.values, back))
        positions = {"t": path.times - self.period, **{axis.name: axis.coordinates for axis in model.grid}}
        shapes = {name: model.grid.broadcast_shape(axes) for name, axes in model.variables.items()}
        return positions, {name: field.reshape(-1, *shapes[name]) for name, field in fields.items()}


def _passes_through_zero(curve: np.ndarray) -> bool:
    """Whether the polygon through these complex numbers does."""
    chords = np.diff(curve)
    parts = np.clip(-(curve[:-1] * chords.conj()).real / (np.abs(chords) ** 2 + 1e-300), 0, 1)
    return bool(np.abs(curve[:-1] + parts * chords).min() < _THROUGH_ZERO * np.abs(curve).max())


def _highest(times: np.ndarray, field: np.ndarray) -> float:
    """At the grid's points, and at any time between the nodes."""
    node, point = divmod(int(np.argmax(field)), field.shape[1])
    near = np.linspace(times[max(node - 1, 0)], times[min(node + 1, len(times) - 1)], 401)
    return float(max(field[node, point], piecewise.interpolate(times, field[:, point], near).max()))
