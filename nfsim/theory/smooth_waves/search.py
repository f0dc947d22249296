"""The waves of a smooth model: Newton's method from every kind of start, with the duplicates merged."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from nfsim.theory.autonomous import is_delayed
from nfsim.theory.smooth_waves import starts
from nfsim.theory.smooth_waves.missing import TOO_FINE_ADVICE, Missing, accounts_for, why_missing
from nfsim.theory.smooth_waves.operators import TooManyTurns
from nfsim.theory.smooth_waves.partners import detours, partner
from nfsim.theory.smooth_waves.refinement import COARSE, FINE, Unresolved, coarsened
from nfsim.theory.smooth_waves.solving import NoWave, solve, speed_scale
from nfsim.theory.smooth_waves.system import SmoothSystem
from nfsim.theory.smooth_waves.wave import SmoothWave
from nfsim.theory.step_waves.search import SORTING_DIGITS, Search

#: On coarse meshes two waves are one if their speeds, and their shapes, agree to these shares.
_SAME_SPEED, _SAME_SHAPE = 1e-3, 1e-2
#: A rough guess may lead to a wave that only a coarse mesh has, so it is confirmed at this tolerance.
CONFIRMING = 1e-4
#: Equations are even if a wave's mirror image leaves the mirror image of its residual, to this share.
#: That leaves room for the error of diffusion, which reads the faces in one order. Each image is checked too.
_EVEN = 1e-3
#: An image whose speed is the opposite to this share is exact, and has the same eigenvalues.
_EXACT_IMAGE = 1e-9
#: The way round a fold is slow, so it is taken from no more waves than this.
_MOST_PARTNERS = 4
#: And no more than this many are tried at other speeds.
_MOST_SHAPES = 2


@dataclass(frozen=True, eq=False)
class FoundWaves:
    #: By speed, then by falling width. Each has its first right edge at 0.
    waves: list[SmoothWave]
    #: Which kinds of start there were besides runs.
    used_step_limit: bool = False
    used_other_speeds: bool = False
    #: Those that could not be resolved, and those that only a run shows.
    unresolved: list[Missing] = field(default_factory=list)
    #: Those whose mesh meets only the tolerance `CONFIRMING`, since a finer one would be too large.
    rough: list[SmoothWave] = field(default_factory=list)
    #: For a wave that is another's mirror image, that other: they have one spectrum.
    mirrors: dict[SmoothWave, SmoothWave] = field(default_factory=dict)


def same_wave(a: SmoothWave, b: SmoothWave) -> bool:
    """Whether two waves, each `centred`, are one."""
    if abs(a.speed - b.speed) > _SAME_SPEED * speed_scale(a):
        return False
    # A wave with many like crests may be centred on any of them.
    shift = 0.0 if a.mesh.periodic else _middle(b) - _middle(a)
    return bool(np.max(np.abs(b.at(a.mesh.points + shift) - a.values) / a.sizes) < _SAME_SHAPE)


def _middle(wave: SmoothWave) -> float:
    """On a line, the mean place of its slopes."""
    inner, density = wave.mesh.inner, (wave.equations.slope**2).sum(axis=0) * wave.mesh.weights
    return float(np.average(wave.mesh.points[inner], weights=density[inner]))


def is_even(system: SmoothSystem) -> bool:
    """Whether the mirror image of every wave is a wave, as tried on a state with no symmetry of its own."""
    length = system.period / (2 * np.pi) or system.kernel_length
    heights = np.random.default_rng(0).uniform(0.1, 0.6, (len(system.rates), 1))

    def shape(x: np.ndarray) -> np.ndarray:
        angle = x / length if system.period else np.pi * np.tanh(x / (3 * length))
        return heights * (1 + np.sin(angle + heights) / 2 + np.sin(2 * angle + 1) / 4)

    mesh = starts.sampled(system, shape, (-6 * length, 6 * length), 0.0).mesh
    probe = SmoothWave(system, mesh, shape(mesh.points), 0.37 * length)
    own, mirrored = probe.equations.residual(), probe.mirrored().equations.residual()[:, ::-1]
    return bool(np.abs(own - mirrored).max() <= _EVEN * np.abs(own).max())


def find_waves(
    system: SmoothSystem,
    search: Search,
    histories: Iterable[Iterable[starts.Snapshot]] = (),
    near: float | None = None,
) -> FoundWaves:
    """The waves that Newton's method reaches. That is a search, and no proof that there is no other.

    Each of the `histories` holds states that may be near a wave, such as the frames of a run, the most
    promising first. Where a step-rate limit gives starts too, they are asked for only until one leads to a
    wave and none shows another. With a speed `near`, the waves that are clearly not the nearest to it are
    left out, which saves resolving them.
    """
    found, states = _Collection(system), starts.uniform_states(system)
    steps = starts.step_limit_waves(system, _widened(search, system))
    for history in histories:
        led_to_a_wave = any(found.add_from(snapshot, states) for snapshot in history)
        if steps and led_to_a_wave and not found.unexplained(found.waves):
            break
    if "front" in search.kinds and not system.period:
        for guesses in starts.fronts_between(system, states):
            found.add_first(guesses)
    for snapshot in steps or ():
        is_image = found.even and snapshot.speeds[0] < 0 and (system.period or _is_pulse(snapshot))
        if not is_image:
            try:
                found.add(starts.from_step_limit(system, snapshot))
            except (NoWave, Unresolved):
                continue
    if steps is None and "pulse" in search.kinds:
        for guesses in starts.bumps_between(system, states):
            found.add_first(guesses)
    other_speeds = steps is None and bool(system.period) and is_delayed([system.model])
    if other_speeds:
        found.add_other_speeds(search)
    if "pulse" in search.kinds:
        found.add_partners()
    if near is not None:
        search = found.narrowed(search, near)
    return replace(
        found.resolved(search),
        used_step_limit=steps is not None,
        used_other_speeds=other_speeds,
    )


def _widened(search: Search, system: SmoothSystem) -> Search:
    """A step-rate wave's speed is not that of the smooth wave that it leads to, so its window is wider."""
    if search.window is None:
        return search
    fastest = 2 * max(map(abs, search.window)) + 0.3 * system.kernel_length
    return replace(search, window=(-fastest, fastest))


def _is_pulse(snapshot: starts.Snapshot) -> bool:
    return all(abs(one[0] - one[-1]) <= _SAME_SHAPE * np.ptp(one) for one in snapshot.state.values())


class _Collection:
    """Distinct waves on coarse meshes: one of two mirror images, and fronts that are active on their left."""

    def __init__(self, system: SmoothSystem) -> None:
        self.system, self.even = system, is_even(system)
        self.waves: list[SmoothWave] = []
        #: The fronts that are active on their right, and are no mirror images.
        self.reversed_fronts: list[SmoothWave] = []
        #: The patterns that lasted in runs.
        self.expected: list[starts.Snapshot] = []

    def add(self, wave: SmoothWave) -> None:
        if self.even and self._faces_left(wave):
            wave = wave.mirrored()
        elif wave.kind == "front" and self._faces_left(wave):
            self.reversed_fronts.append(wave)
            return
        wave = wave.centred()
        images = [wave, wave.mirrored().centred()] if self.even else [wave]
        if not any(same_wave(image, other) for image in images for other in self.waves):
            self.waves.append(wave)

    @staticmethod
    def _faces_left(wave: SmoothWave) -> bool:
        """A pulse that moves to the left, or a front that is active on its right."""
        if wave.kind == "pulse":
            return wave.speed < 0
        levels = [wave.equations.field(level) for level in wave.system.levels]
        activity = next((one for one in levels if one[0] * one[-1] < 0), wave.values[0])
        return bool(activity[-1] > activity[0])

    def add_first(self, guesses: Iterable[SmoothWave]) -> bool:
        """Adds the wave of the first guess that leads to one, and says whether any did."""
        for guess in guesses:
            try:
                self.add(solve(solve(guess, COARSE), CONFIRMING))
            except (NoWave, Unresolved):
                continue
            return True
        return False

    def add_from(self, snapshot: starts.Snapshot, states: list[np.ndarray]) -> bool:
        if snapshot.course is not starts.Course.PASSING:
            self.expected.append(snapshot)
        with suppress(TooManyTurns):
            return self.add_first(starts.from_snapshot(self.system, snapshot, states))
        return False

    def unexplained(self, waves: list[SmoothWave]) -> list[starts.Snapshot]:
        """The patterns that lasted in runs, and are like none of these waves."""
        return [one for one in self.expected if not any(accounts_for(wave, one) for wave in waves)]

    def add_other_speeds(self, search: Search) -> None:
        """On a ring a delay allows one shape many speeds, so those that are known are tried at others."""
        for wave in self.waves[:_MOST_SHAPES]:
            for guess in starts.at_other_speeds(wave, search.resolution, both_ways=not self.even):
                self.add_first([guess])

    def add_partners(self) -> None:
        pulses = [wave for wave in self.waves if wave.kind == "pulse"]
        reached: list[SmoothWave] = []
        for wave in pulses[:_MOST_PARTNERS]:
            if any(same_wave(wave, other) for other in reached):
                continue
            for detour in detours(self.system, moving=wave.speed != 0):
                if other := partner(wave, detour):
                    self.add(other)
                    reached.append(other.centred())
                    break

    def narrowed(self, search: Search, speed: float) -> Search:
        """The search, with a window that just holds the wave nearest this speed."""
        lo, hi = search.window or (-np.inf, np.inf)
        reaches = [
            abs(own - speed) + 10 * _SAME_SPEED * speed_scale(wave)
            for wave in self.waves
            for own in self._speeds_of(wave)
            if lo <= own <= hi and wave.kind in search.kinds
        ]
        reach = min(reaches, default=np.inf)
        return replace(search, window=(max(lo, speed - reach), min(hi, speed + reach)))

    def _speeds_of(self, wave: SmoothWave) -> list[float]:
        """Its own, and that of its mirror image if that is listed too."""
        return [wave.speed, -wave.speed] if self.even and wave.kind == "pulse" else [wave.speed]

    def resolved(self, search: Search) -> FoundWaves:
        lo, hi = search.window or (-np.inf, np.inf)
        found = FoundWaves([])
        confirmed = []
        for rough in self.waves:
            speeds, margin = self._speeds_of(rough), _SAME_SPEED * speed_scale(rough)
            wanted = rough.kind in search.kinds and any(lo - margin <= c <= hi + margin for c in speeds)
            with suppress(NoWave):  # It was made by the coarse mesh.
                if wanted:
                    _add_resolved(found, rough, has_image=len(speeds) > 1)
                confirmed.append(rough)
        for snapshot in self.unexplained(confirmed)[:1]:
            found.unresolved.append(why_missing(self.system, snapshot, self.reversed_fronts))
        within = [wave for wave in found.waves if lo <= wave.speed <= hi]
        return replace(found, waves=sorted(within, key=_table_order))


def _add_resolved(found: FoundWaves, rough: SmoothWave, has_image: bool) -> None:
    for tolerance in (FINE, CONFIRMING):
        try:
            wave = solve(coarsened(rough, COARSE), tolerance).centred()
            break
        except Unresolved as error:
            if tolerance == CONFIRMING:
                found.unresolved.append(Missing(rough.speed, str(error), TOO_FINE_ADVICE))
                return
    if any(same_wave(wave, other) for other in found.waves):
        return
    found.waves.append(wave)
    if tolerance != FINE:
        found.rough.append(wave)
    if has_image and not same_wave(wave.mirrored().centred(), wave):
        _add_mirror_image(found, wave, tolerance)


def _add_mirror_image(found: FoundWaves, wave: SmoothWave, tolerance: float) -> None:
    """It is solved again, since the equations may be only nearly even."""
    with suppress(NoWave, Unresolved):
        image = solve(wave.mirrored(), tolerance)
        if abs(image.speed + wave.speed) < _EXACT_IMAGE * speed_scale(wave):
            image = wave.mirrored().centred()
            found.mirrors[image] = wave
        found.waves.append(image if image in found.mirrors else image.centred())


def _table_order(wave: SmoothWave) -> tuple[float, ...]:
    columns = wave.columns()
    keys = [wave.speed, -columns["width"], -columns["peak"], columns["offset"]]
    return tuple(np.nan_to_num(keys).round(SORTING_DIGITS - 2))
