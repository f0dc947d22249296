"""Waves as a problem for continuation."""

from collections.abc import Hashable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from nfsim.errors import ComputationError
from nfsim.model import Model
from nfsim.theory.continuation import Problem, Start
from nfsim.theory.continuation.problem import Mode, Params, Profile, Spectrum
from nfsim.theory.step_waves.channel import FINE
from nfsim.theory.step_waves.choice import Target, nearest_wave
from nfsim.theory.step_waves.crossing import crosses_elsewhere, fields
from nfsim.theory.step_waves.evans import Evans
from nfsim.theory.step_waves.family import Family
from nfsim.theory.step_waves.pacing import resting_system
from nfsim.theory.step_waves.search import KINDS, Search, find_waves, ties
from nfsim.theory.step_waves.stability import reduced, spectrum
from nfsim.theory.step_waves.starts import pace, width_range
from nfsim.theory.step_waves.stimulus import Stimulus
from nfsim.theory.step_waves.system import StepSystem
from nfsim.theory.step_waves.wave import Wave

# A narrow wave with a delay has Hopf points without end, none of which changes its stability.
_MOST_UNSTABLE = 12
# Beside a growth this many times the slowest decay, the other eigenvalues take many seconds a point.
_STIFFEST = 300


@lru_cache(maxsize=32)
def _system(model: Model, params: tuple[tuple[str, float], ...]) -> tuple[StepSystem, Stimulus | None]:
    return resting_system(model.at(dict(params)))


def _widest_gap(wave: Wave) -> float:
    """Between neighbouring edges. On a ring they hold together across all gaps but one."""
    if not wave.period:
        return float(np.diff(np.sort(wave.edges)).max(initial=0))
    places = np.sort(wave.edges % wave.period)
    return float(np.sort(np.diff(places, append=places[0] + wave.period))[-2])


class WaveProblem(Problem):
    """The threshold conditions of one family of waves, with the Evans function's zeros as the spectrum."""

    def __init__(self, model: Model, family: Family, x: np.ndarray) -> None:
        self.model, self.family = model, family
        #: The leading eigenvalue of each wave that is too unstable for the others to be listed.
        self._unlisted: dict[bytes, complex] = {}
        system, wave = family.system, family.waves(x[None])[0]
        self._heading = np.sign(wave.speed)
        speed = max(abs(wave.speed), 0.5 * system.length * system.fastest)
        sizes = {"speed": speed, "offset": 2 * system.length, "place": 2 * system.length, "width": 3.0}
        self.scale = np.array([sizes[role] for role in family.roles])
        self.accuracy = (
            Evans(system, wave, family.stimulus).accuracy.doubled() if system.distributed else FINE
        )

    def _family(self, params: Params) -> Family:
        system, pin = _system(self.model, tuple(params.items()))
        if (system.steps, system.period) != (self.family.system.steps, self.family.system.period):
            raise ComputationError("the number of steps or the length of the ring changes")
        if bool(pin) != bool(self.family.stimulus):
            raise ComputationError(f"a term that pins the waves {'sets in' if pin else 'vanishes'}")
        return replace(self.family, system=system, stimulus=pin)

    def _evans(self, x: np.ndarray, params: Params) -> Evans:
        family = self._family(params)
        # Log widths are in units of the kernels' length, which must not move with the parameters.
        wave = family.waves(self._in_units(family, x[None]))[0]
        still = abs(wave.speed) < 1e-9 * pace(family.system)
        return Evans(family.system, replace(wave, speed=0.0) if still else wave, family.stimulus)

    def _in_units(self, family: Family, x: np.ndarray) -> np.ndarray:
        shift = 0 if family.system.period else np.log(self.family.system.length / family.system.length)
        return x + shift * np.array([role == "width" for role in family.roles])

    def residual(self, x: np.ndarray, params: Params) -> np.ndarray:
        family = self._family(params)
        return family.residual(self._in_units(family, x[None]), self.accuracy)[0]

    def jacobian(self, x: np.ndarray, params: Params) -> np.ndarray:
        family, steps = self._family(params), 1e-6 * np.broadcast_to(self.scale, x.shape)
        probes = x + np.concatenate([np.diag(steps), -np.diag(steps)])
        up, down = np.split(family.residual(self._in_units(family, probes), self.accuracy), 2)
        return (up - down).T / (2 * steps)

    def spectrum(self, x: np.ndarray, params: Params, sector: Hashable = None) -> Spectrum | None:
        evans = self._evans(x, params)
        system = evans.system
        until = -min(0.5 * system.slowest, 0.5 / (system.delay or 1e-300))
        found = spectrum(evans, 1, until)
        if found.stable is False and found.left > 0 and found.leading.real < _STIFFEST * system.slowest:
            # Far from stability, the eigenvalues beyond the axis do not repay their cost.
            found = spectrum(evans, 1, 0.1 * until, unstable=True, most_turns=400)
        values = [part for s in found.eigenvalues for part in ((s, s.conjugate()) if s.imag else (s,))]
        if found.left > 0 or sum(s.real > 0 for s in values) > _MOST_UNSTABLE:
            if found.stable is False:
                self._unlisted[x.tobytes()] = found.leading
            return None
        return {0: np.array(values, complex)}

    def track(self, x: np.ndarray, params: Params, mode: Mode) -> Mode:
        evans, s = self._evans(x, params), np.array([mode.value + 1e-7j * (not mode.value)])
        room = 0.2 * min(evans.system.slowest, 1 / (evans.system.delay or 1e-300))
        function = reduced(evans, evans.transform(-room, 2 * abs(mode.value) + room))
        for _ in range(30):
            with np.errstate(all="ignore"):
                step = 1 / function(s)[1]
            s = s - step
            if not (s.real[0] > -room and abs(s[0] - mode.value) < abs(mode.value) / 2 + room):
                break
            if abs(step[0]) < 1e-10 * evans.system.fastest:
                return Mode(mode.sector, complex(s.real[0], abs(s.imag[0])))
        return super().track(x, params, mode)

    def fault(self, x: np.ndarray, params: Params) -> str | None:
        evans = self._evans(x, params)
        system, wave = evans.system, evans.wave
        narrowest, widest = width_range(system)
        widths = [wave.widths[step] for step in wave.shape.layers]
        if any(width < narrowest for width in widths):
            return "the width falls to zero"
        if any(width > widest for width in widths):
            return "the wave fills the ring" if system.period else "the width grows without bound"
        wake = 14 * abs(wave.speed) * (system.delay + 1 / system.slowest)
        # In both cases an eigenvalue fades to 0, and rounding would make it cross.
        held = evans.stimulus.holds(wave.shape.owners, wave.edges) if evans.stimulus else np.zeros((2, 1))
        if evans.stimulus and not held.any(axis=1).all():
            return "the input is too flat at the edges to hold them"
        if not held.all() and _widest_gap(wave) > max(one.horizon for one in system.channels) + wake:
            return "the edges are too far apart to feel each other"
        if evans.stimulus and not evans.stimulus.admits(wave.edges).all():
            return "an edge leaves the axis"
        if self._heading and (system.switched or system.jumps_at_rest) and wave.speed * self._heading <= 0:
            # The conditions have a corner there, which is no fold.
            return "the wave comes to rest"
        if abs(wave.speed) > 1e4 * pace(system):
            return "the speed grows without bound"
        if self.family.tied and self.family.tied not in [
            one.tied for one in ties(self._family(params).untied())
        ]:
            return "the parameter makes the layers unequal"
        if self.family.symmetric and not system.even:
            return "the parameter makes a kernel uneven"
        if crosses_elsewhere(system, wave, evans.stimulus):
            return "the profile crosses the threshold elsewhere"
        return None

    def signature(self, x: np.ndarray) -> np.ndarray:
        """Alike for mirror images of a free wave, and for layers that have changed places."""
        system, wave = self.family.system, self.family.waves(x[None])[0]
        mirror = system.even and wave.shape.kind == "pulse"
        widths = np.nan_to_num(wave.widths, nan=-1)
        widths = np.sort(np.arcsinh(10 * widths / (system.period or 1))) / 3
        offsets = np.sin(np.pi * wave.offsets / system.period) ** 2 if system.period else np.abs(wave.offsets)
        motion = np.arcsinh([abs(wave.speed) if mirror else wave.speed])
        if self.family.stimulus:
            turn = 2 * np.pi * wave.centres[0] / (system.period or 1)
            motion = (
                np.array([np.cos(turn), np.sin(turn)]) if system.period else wave.centres[:1] / system.length
            )
        return np.array([*motion, *widths, offsets.sum()])

    def columns(self, x: np.ndarray, params: Params) -> dict[str, Any]:
        evans = self._evans(x, params)
        columns = evans.wave.columns() | (evans.wave.placing() if evans.stimulus else {})
        if leading := self._unlisted.get(x.tobytes()):
            columns |= {"stable": False, "growth": leading.real, "frequency": leading.imag}
        return columns

    def profile(self, x: np.ndarray, params: Params) -> Profile:
        evans = self._evans(x, params)
        places, values = fields(evans.system, evans.wave, evans.stimulus)
        return {evans.system.axis.name: places}, values

    def switch(self, x: np.ndarray, params: Params, modes: list[Mode]) -> list[Start]:
        """A wave that starts to drift, or whose layers part, leaves its symmetric family."""
        whole = self._family(params).untied()
        if whole.roles == self.family.roles:
            return super().switch(x, params, modes)
        origin = whole.pack(self._evans(x, params).wave)
        return Problem.switch(WaveProblem(self.model, whole, origin), origin, params, modes)


def wave_starts(
    model: Model, window: tuple[float, float] | None, speed: float | None, kind: str | None = None
) -> list[Start]:
    """The waves in the window, one of each mirror pair, or the wave nearest `speed`."""
    (system, pin), search = resting_system(model), Search(window, (kind,) if kind else KINDS, starts=64)
    try:
        if speed is None:
            waves = find_waves(system, search, pin)
        else:
            waves = [nearest_wave(system, Target(speed), search, pin)]
    except ComputationError:
        if speed is None:
            raise
        return []
    if system.even and not pin:
        mirrored = [wave.mirrored() for wave in waves if wave.speed > 0 and wave.shape.kind == "pulse"]
        waves = [wave for wave in waves if not any(wave.matches(other) for other in mirrored)]
    starts = []
    for wave in sorted(waves, key=lambda wave: round(abs(wave.speed), 9)):
        family = _narrowest_family(Family(system, wave.shape, pin), wave)
        x = family.pack(wave)
        starts.append(Start(WaveProblem(model, family, x), x))
    return starts


def _narrowest_family(whole: Family, wave: Wave) -> Family:
    """Fewer unknowns are quicker, and stay regular where a symmetry breaks."""
    for family in ties(whole):
        if family.waves(family.pack(wave)[None])[0].matches(wave):
            return replace(family, symmetric="rest") if family.self_mirrored and not wave.speed else family
    return whole
