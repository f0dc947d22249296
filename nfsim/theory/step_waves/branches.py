"""The threshold conditions as a problem for continuation, and the waves from which its branches start."""

from collections.abc import Hashable
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from nfsim.errors import ComputationError
from nfsim.model import Model
from nfsim.numerics.newton import Iterate, Step, Verdict, newton
from nfsim.theory.continuation import Problem, Start
from nfsim.theory.continuation.problem import Eigenmode, Params, Profile, Spectrum
from nfsim.theory.step_waves.bump_conditions import BumpFamily
from nfsim.theory.step_waves.connection import FINE
from nfsim.theory.step_waves.evans import LinearisedWave
from nfsim.theory.step_waves.nearest_wave import Target, nearest_wave
from nfsim.theory.step_waves.plateaus import (
    Placement,
    families,
    has_family,
    placement_of,
    placements,
    plateaus,
)
from nfsim.theory.step_waves.roots import SPEED_AT_REST
from nfsim.theory.step_waves.sampled_fields import peak, sample_fields
from nfsim.theory.step_waves.search import SORTING_DIGITS, Search, find_waves
from nfsim.theory.step_waves.self_consistency import is_self_consistent
from nfsim.theory.step_waves.stability import unstable_spectrum, without_translation
from nfsim.theory.step_waves.starting_guesses import width_range
from nfsim.theory.step_waves.stimulus import Stimulus
from nfsim.theory.step_waves.stimulus_frame import resting_system
from nfsim.theory.step_waves.system import StepSystem
from nfsim.theory.step_waves.threshold_conditions import Motion, Unknown, WaveFamily
from nfsim.theory.step_waves.wave import Wave

#: A narrow wave with a delay has Hopf points without end, none of which changes its stability.
_MOST_UNSTABLE = 12
#: Beside a growth this many times the slowest decay, the other eigenvalues take many seconds a point.
_STIFFEST = 300
#: A branch ends at this many speed scales.
_FASTEST = 1e4
#: An eigenvalue is followed until Newton's step is below this share of the fastest rate.
_EIGENVALUE_STEP = 1e-10


@lru_cache(maxsize=32)
def _system_at(model: Model, params: tuple[tuple[str, float], ...]) -> tuple[StepSystem, Stimulus | None]:
    return resting_system(model.at(dict(params)))


class _Differences(NamedTuple):
    x: np.ndarray
    params: Params
    residual: np.ndarray
    jacobian: np.ndarray


class WaveProblem(Problem):
    """The threshold conditions of one family of waves, with the Evans function's zeros as the spectrum.

    x holds the unknowns of `family`, which is the family at the parameters of the start.
    """

    noun = "waves"

    def __init__(self, model: Model, family: WaveFamily, x: np.ndarray) -> None:
        self.model, self.family = model, family
        #: The leading eigenvalue of each wave that is too unstable for the others to be listed.
        self._unlisted: dict[bytes, complex] = {}
        self._latest: _Differences | None = None
        system, wave = family.system, family.wave(x)
        self._direction = np.sign(wave.speed)
        scales = {
            Unknown.SPEED: max(abs(wave.speed), 0.5 * system.kernel_length * system.fastest_rate),
            Unknown.POSITION: 2 * system.kernel_length,
            Unknown.OFFSET: 2 * system.kernel_length,
            Unknown.LOG_WIDTH: 3.0,
        }
        if wave.shape.bumps > 1:
            scales[Unknown.LOG_WIDTH] = 2.0
        self.scale = np.array([scales[unknown] for unknown in family.unknowns])
        self.accuracy = FINE
        if system.distributed:
            self.accuracy = LinearisedWave(system, wave, family.stimulus).accuracy.doubled()

    def _check_same_class(self, system: StepSystem) -> None:
        if system.steps != self.family.system.steps:
            raise ComputationError("the number of steps changes")

    def _family_in(self, system: StepSystem) -> WaveFamily:
        """Layers that are spaced evenly round a ring stay so as its length changes."""
        family = replace(self.family, system=system)
        if family.equal_layers_at and system.period:
            count = len(family.equal_layers_at)
            places = np.round(np.array(family.equal_layers_at) * count / self.family.system.period)
            return replace(family, equal_layers_at=tuple((system.period * places / count).tolist()))
        return family

    def _family_at(self, params: Params) -> WaveFamily:
        system, pinning = _system_at(self.model, tuple(params.items()))
        self._check_same_class(system)
        if bool(pinning) != bool(self.family.stimulus):
            raise ComputationError(f"a term that pins the waves {'sets in' if pinning else 'vanishes'}")
        return replace(self._family_in(system), stimulus=pinning)

    def _in_units_of(self, family: WaveFamily, x: np.ndarray) -> np.ndarray:
        """x as the family at other parameters reads it.

        On a line, log widths count in kernel lengths, and those of x must not move with the parameters. On a
        ring, x holds a pattern's proportions, and so its offsets stretch with the ring.
        """
        if family.system.period:
            stretch = family.system.period / self.family.system.period
            return np.where(family.where(Unknown.OFFSET, Unknown.POSITION), x * stretch, x)
        shift = np.log(self.family.system.kernel_length / family.system.kernel_length)
        return np.where(family.where(Unknown.LOG_WIDTH), x + shift, x)

    def _linearised(self, x: np.ndarray, params: Params) -> LinearisedWave:
        family = self._family_at(params)
        wave = family.wave(self._in_units_of(family, x))
        if abs(wave.speed) < SPEED_AT_REST * family.system.speed_scale:
            wave = replace(wave, speed=0.0)
        return LinearisedWave(family.system, wave, family.stimulus)

    def residual(self, x: np.ndarray, params: Params) -> np.ndarray:
        """At a new x the Jacobian is wanted next, and one quadrature gives both at little more cost."""
        is_new = self._latest is None or not np.array_equal(x, self._latest.x)
        if is_new and self.family.shape.bumps == 1:
            return self._differences(x, params).residual
        family = self._family_at(params)
        return family.residual(self._in_units_of(family, x[None]), self.accuracy)[0]

    def jacobian(self, x: np.ndarray, params: Params) -> np.ndarray:
        return self._differences(x, params).jacobian

    def _differences(self, x: np.ndarray, params: Params) -> _Differences:
        """Central differences, all in one quadrature."""
        latest = self._latest
        if latest is None or latest.params != params or not np.array_equal(x, latest.x):
            family, h = self._family_at(params), np.full(x.shape, 1e-6) * self.scale
            probes = x + np.concatenate([np.diag(h), -np.diag(h), np.zeros((1, len(x)))])
            values = family.residual(self._in_units_of(family, probes), self.accuracy)
            jacobian = (values[: len(x)] - values[len(x) : -1]).T / (2 * h)
            latest = self._latest = _Differences(x.copy(), dict(params), values[-1], jacobian)
        return latest

    def spectrum(self, x: np.ndarray, params: Params, sector: Hashable = None) -> Spectrum | None:
        linearised = self._linearised(x, params)
        until, stiffest = -0.5 * _slow_rate(linearised.system), _STIFFEST * linearised.system.slowest_rate
        # Far from stability, the eigenvalues beyond the axis do not repay their cost.
        found = unstable_spectrum(linearised, until, 0.1 * until, stiffest, most_phase=400)
        values = []
        for s in found.eigenvalues:
            values += [s, s.conjugate()] if s.imag else [s]
        if found.left > 0 or sum(s.real > 0 for s in values) > _MOST_UNSTABLE:
            if found.stable is False:
                self._unlisted[x.tobytes()] = found.leading
            return None
        return {0: np.array(values, complex)}

    def track(self, x: np.ndarray, params: Params, mode: Eigenmode) -> Eigenmode:
        """By Newton's method on the Evans function, or if that strays, from the whole spectrum."""
        linearised = self._linearised(x, params)
        margin = 0.2 * _slow_rate(linearised.system)
        function = without_translation(
            linearised, linearised.evans_function(-margin, 2 * abs(mode.value) + margin)
        )

        def solve(iterate: Iterate) -> Step:
            with np.errstate(all="ignore"):
                _, log_derivative = function(iterate.x)
                return Step(-1 / log_derivative)

        def test(iterate: Iterate, step: Step, moved: np.ndarray) -> Verdict:
            near = moved[0].real > -margin and abs(moved[0] - mode.value) < abs(mode.value) / 2 + margin
            settled = abs(step.change[0]) < _EIGENVALUE_STEP * linearised.system.fastest_rate
            return Verdict(converged=near and settled, failed=not near)

        # At 0 itself, E / λ is 0 / 0.
        start = np.array([mode.value or 1e-7j], complex)
        roots = newton(start, solve, test, most_iterations=30).roots()
        if not roots.size:
            return super().track(x, params, mode)
        return Eigenmode(mode.sector, complex(roots[0, 0].real, abs(roots[0, 0].imag)))

    def fault(self, x: np.ndarray, params: Params) -> str | None:
        linearised = self._linearised(x, params)
        system, wave = linearised.system, linearised.wave
        if reason := _beyond_search(system, wave) or _not_held(system, wave, linearised.stimulus):
            return reason
        # There the conditions have a corner at speed 0, which is no fold.
        corner_at_rest = system.steps_switch_matrix or system.jumps_at_rest
        if corner_at_rest and self._direction and wave.speed * self._direction <= 0:
            return "the wave comes to rest"
        if abs(wave.speed) > _FASTEST * system.speed_scale:
            return "the speed grows without bound"
        if reason := self._broken_symmetry(self._family_at(params)):
            return reason
        return self._inconsistency(linearised, params)

    def _inconsistency(self, linearised: LinearisedWave, params: Params) -> str | None:
        if not is_self_consistent(linearised.system, linearised.wave, linearised.stimulus):
            return "the profile crosses the threshold elsewhere"
        return None

    @staticmethod
    def _broken_symmetry(family: WaveFamily) -> str | None:
        if family.equal_layers_at:
            symmetric = family.unconstrained().equal_layer_families()
            if family.equal_layers_at not in [other.equal_layers_at for other in symmetric]:
                return "the parameter makes the layers unequal"
        if family.motion is not Motion.ANY and not family.system.even:
            return "the parameter makes a kernel uneven"
        return None

    def signature(self, x: np.ndarray) -> np.ndarray:
        """Alike for mirror images of a free wave, and for layers that have changed places."""
        return self._signature_of(self.family.wave(x))

    def _signature_of(self, wave: Wave) -> np.ndarray:
        system, period = self.family.system, wave.period
        widths = np.sort(np.arcsinh(10 * np.nan_to_num(wave.widths, nan=-1) / (period or 1))) / 3
        offsets = np.sin(np.pi * wave.offsets / period) ** 2 if period else np.abs(wave.offsets)
        if not self.family.stimulus:
            speed_or_place = [np.arcsinh(abs(wave.speed) if self.family.has_mirror_images else wave.speed)]
        elif period:
            angle = 2 * np.pi * wave.centres[0] / period
            speed_or_place = [np.cos(angle), np.sin(angle)]
        else:
            speed_or_place = [wave.centres[0] / system.kernel_length]
        return np.array([*speed_or_place, *widths, offsets.sum()])

    def _wave_to_show(self, linearised: LinearisedWave) -> Wave:
        """The wave, placed as its row and its profile have it."""
        return linearised.wave

    def columns(self, x: np.ndarray, params: Params) -> dict[str, Any]:
        linearised = self._linearised(x, params)
        wave = self._wave_to_show(linearised)
        columns = wave.columns() | {"peak": peak(linearised.system, wave, linearised.stimulus)}
        if linearised.stimulus:
            columns |= wave.position_columns()
        if leading := self._unlisted.get(x.tobytes()):
            columns |= {"stable": False, "growth": leading.real, "frequency": leading.imag}
        return columns

    def profile(self, x: np.ndarray, params: Params) -> Profile | None:
        linearised = self._linearised(x, params)
        places, values = sample_fields(linearised.system, self._wave_to_show(linearised), linearised.stimulus)
        return {linearised.system.axis.name: places}, values

    def switch(self, x: np.ndarray, params: Params, modes: list[Eigenmode]) -> list[Start]:
        """A wave that starts to drift, or whose layers part, leaves its symmetric family."""
        wider_families = self._family_at(params).wider_families()
        for wider in wider_families:
            origin = wider.pack(self._linearised(x, params).wave)
            if starts := Problem.switch(self._in_family(wider, origin), origin, params, modes):
                return sorted(starts, key=_leaves_backward)
        return [] if wider_families else super().switch(x, params, modes)

    def _in_family(self, family: WaveFamily, x: np.ndarray) -> "WaveProblem":
        return WaveProblem(self.model, family, x)


class SlidingWaveProblem(WaveProblem):
    """Waves that rest on plateaus of an input: free waves at the plateaus' levels, for as long as they fit.

    `placement` says which plateaus of `pinning`, the input at the parameters of the start, the edges lie on.
    """

    def __init__(
        self, model: Model, family: WaveFamily, x: np.ndarray, pinning: Stimulus, placement: Placement
    ) -> None:
        super().__init__(model, family, x)
        self.pinning, self.placement = pinning, placement
        #: By x and the parameters. A row's columns and its profile both need one, and it is costly.
        self._middle_waves: dict[Hashable, Wave | None] = {}

    def _in_family(self, family: WaveFamily, x: np.ndarray) -> WaveProblem:
        return SlidingWaveProblem(self.model, family, x, self.pinning, self.placement)

    def _placed_at(self, params: Params) -> tuple[Stimulus, Placement]:
        """Plateaus keep their order as they move. If their number changes, the most alike takes over."""
        _, pinning = _system_at(self.model, tuple(params.items()))
        if not pinning:
            raise ComputationError("a term that pins the waves vanishes")
        self._check_same_class(pinning.system)
        indices = []
        for step, index in zip(self.family.shape.edge_steps.tolist(), self.placement.indices, strict=True):
            before, now = plateaus(self.pinning, step), plateaus(pinning, step)
            if not now:
                raise ComputationError("the input is no longer flat anywhere")
            if len(now) == len(before):
                indices.append(index)
            else:
                overlaps = [min(one.hi, before[index].hi) - max(one.lo, before[index].lo) for one in now]
                indices.append(int(np.argmax(overlaps)))
        return pinning, self.placement._replace(indices=tuple(indices))

    def _family_at(self, params: Params) -> WaveFamily:
        pinning, placement = self._placed_at(params)
        levels = [0.0] * pinning.system.steps
        for step, index in zip(self.family.shape.edge_steps.tolist(), placement.indices, strict=True):
            levels[step] = plateaus(pinning, step)[index].level
        return replace(self._family_in(pinning.system), levels=tuple(levels))

    def _inconsistency(self, linearised: LinearisedWave, params: Params) -> str | None:
        wave, (pinning, placement) = linearised.wave, self._placed_at(params)
        if wave.speed:
            return "the wave starts to travel"
        if placement not in placements(pinning, wave, self._family_at(params).levels or ()):
            return "the edges no longer fit where the input is flat"
        if not has_family(pinning, wave, placement):
            return "the profile crosses the threshold elsewhere"
        return None

    def _middle_wave(self, x: np.ndarray, params: Params) -> Wave | None:
        """Of the longest family with this placement. At the very end of a branch there may be none."""
        key = (x.tobytes(), *params.items())
        if key not in self._middle_waves:
            wave, (pinning, placement) = self._linearised(x, params).wave, self._placed_at(params)
            found = families(pinning, wave, placement)
            self._middle_waves[key] = max(found, key=lambda one: np.ptp(one.centre_range or 0), default=None)
        return self._middle_waves[key]

    def signature(self, x: np.ndarray) -> np.ndarray:
        """The speed is 0, so in its place stands a number for the placement, far from any position."""
        digits = np.ravel(self.placement)
        place = -self.pinning.system.axis.points - digits @ np.sqrt(np.arange(digits.size) + np.pi)
        return np.array([*[place] * (2 if self.family.system.period else 1), *super().signature(x)[1:]])

    def columns(self, x: np.ndarray, params: Params) -> dict[str, Any]:
        wave, (pinning, _) = self._middle_wave(x, params), self._placed_at(params)
        if not wave:
            return super().columns(x, params) | {"peak": np.nan}
        height = {"peak": peak(pinning.system, wave, pinning)}
        return super().columns(x, params) | height | wave.position_columns()

    def profile(self, x: np.ndarray, params: Params) -> Profile | None:
        wave, (pinning, _) = self._middle_wave(x, params), self._placed_at(params)
        if not wave:
            return None
        places, values = sample_fields(pinning.system, wave, pinning)
        return {pinning.system.axis.name: places}, values


def _leaves_backward(start: Start) -> bool:
    """Whether the unknown that changes most, or the first such, falls on this way out of a branch point.

    The two ways are often mirror images, of which one is followed. Rounding must not decide which.
    """
    assert start.direction is not None
    changes = start.direction / start.problem.scale
    return bool(changes[np.argmax(np.abs(changes) > 0.99 * np.abs(changes).max())] < 0)


def _slow_rate(system: StepSystem) -> float:
    """The slowest decay or 1 / delay, whichever is less: eigenvalues crowd within it of the axis."""
    return min(system.slowest_rate, 1 / system.longest_delay) if system.longest_delay else system.slowest_rate


def _beyond_search(system: StepSystem, wave: Wave) -> str | None:
    """Why a wave's width lies outside the range that is sought, if it does."""
    narrowest, widest = width_range(system)
    lengths = [wave.lengths_of(step) for step in wave.shape.layers]
    if any(np.any(one[::2] < narrowest) for one in lengths):
        return "the width falls to zero" if wave.shape.bumps == 1 else "a bump's width falls to zero"
    if any(np.any(one[1::2] < narrowest) for one in lengths):
        return "two bumps merge"
    if any(one.sum() > widest for one in lengths):
        if system.period and wave.shape.bumps > 1:
            return "two bumps merge"
        return "the wave fills the ring" if system.period else "the width grows without bound"
    return None


def _not_held(system: StepSystem, wave: Wave, stimulus: Stimulus | None) -> str | None:
    """Why a wave, or a part of it, is not held in its place, if so.

    Where it is free to slide an eigenvalue fades to 0, and rounding would make that cross the axis.
    """
    if stimulus and not stimulus.pins(wave):
        return "the input is too flat at the edges to hold them"
    # A moving edge leaves a wake, which falls to a millionth in 14 e-foldings.
    wake = 14 * abs(wave.speed) * (system.longest_delay + 1 / system.slowest_rate)
    apart = _widest_gap(wave) > max(connection.interaction_range for connection in system.connections) + wake
    if apart and not (stimulus and stimulus.felt_by_edges(wave).all()):
        return "the edges are too far apart to feel each other"
    if stimulus and not stimulus.admits(wave.edges).all():
        return "an edge leaves the axis"
    return None


def _widest_gap(wave: Wave) -> float:
    """Between neighbouring edges. On a ring they hold together across all gaps but one."""
    if not wave.period:
        return float(np.diff(np.sort(wave.edges)).max(initial=0))
    places = np.sort(wave.edges % wave.period)
    return float(np.sort(np.diff(places, append=places[0] + wave.period))[-2])


def wave_starts(model: Model, search: Search, speed: float | None) -> list[Start]:
    """A start on each of the `starting_waves`."""
    system, pinning = resting_system(model)
    starts = []
    for wave in starting_waves(system, pinning, search, speed):
        if pinning and wave.centre_range:
            starts.append(sliding_start(model, pinning, wave))
            continue
        family = family_of(system, wave, pinning)
        x = family.pack(wave)
        starts.append(Start(WaveProblem(model, family, x), x))
    return starts


def starting_waves(
    system: StepSystem, pinning: Stimulus | None, search: Search, speed: float | None
) -> list[Wave]:
    """The waves of the search, one of each mirror pair that moves, or the wave nearest `speed`."""
    if speed is None:
        waves = find_waves(system, search, pinning)
    else:
        try:
            waves = [nearest_wave(system, Target(speed, bumps=search.bumps), search, pinning)]
        except ComputationError:
            return []
    if system.even and not pinning:
        moving_right = [wave for wave in waves if wave.speed > 0 and wave.shape.kind == "pulse"]
        mirrored = [wave.mirrored() for wave in moving_right]
        waves = [wave for wave in waves if not any(wave.matches(other) for other in mirrored)]
    return sorted(waves, key=lambda wave: (wave.shape.bumps, round(abs(wave.speed), SORTING_DIGITS)))


def family_of(system: StepSystem, wave: Wave, pinning: Stimulus | None) -> WaveFamily:
    """The most symmetric family that holds the wave."""
    if wave.shape.bumps > 1:
        return BumpFamily(system, wave.shape, pinning).smallest_family_of(wave)
    return _most_symmetric_family(WaveFamily(system, wave.shape, pinning), wave)


def sliding_start(model: Model, pinning: Stimulus, wave: Wave) -> Start:
    placement, levels = placement_of(pinning, wave)
    free = replace(wave, edges=wave.edges - wave.edges[0], centre_range=None)
    family = _most_symmetric_family(WaveFamily(pinning.system, wave.shape, levels=levels), free)
    x = family.pack(free)
    return Start(SlidingWaveProblem(model, family, x, pinning, placement), x)


def _most_symmetric_family(unconstrained: WaveFamily, wave: Wave) -> WaveFamily:
    """Fewer unknowns are quicker, and stay regular where a symmetry breaks."""
    for family in unconstrained.equal_layer_families():
        if not family.wave(family.pack(wave)).matches(wave):
            continue
        if family.is_own_mirror_image and not wave.speed:
            return replace(family, motion=Motion.AT_REST)
        return family
    return unconstrained
