"""Waves that keep pace with a steadily moving stimulus, and where they exist or are stable."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from nfsim.errors import ComputationError
from nfsim.model import Model
from nfsim.theory.step_waves.evans import Evans
from nfsim.theory.step_waves.family import Family
from nfsim.theory.step_waves.pacing import moving_stimulus
from nfsim.theory.step_waves.search import Search, find_waves, refine, shapes, ties
from nfsim.theory.step_waves.stability import spectrum
from nfsim.theory.step_waves.stimulus import Stimulus
from nfsim.theory.step_waves.wave import Wave

#: Boundaries are located to this share of their size.
TOLERANCE = 1e-10


def alike(stimulus: Stimulus) -> bool:
    """Whether there are several layers, and the model and the stimulus treat them all alike."""
    system = stimulus.system
    full = [shape for shape in shapes(system, stimulus) if len(shape.layers) == system.steps]
    families = [family for shape in full for family in ties(Family(system, shape, stimulus))]
    return system.steps > 1 and any(not any(family.tied or ()) for family in families)


@dataclass(frozen=True, eq=False)
class Locked:
    """The locked waves at one value of a parameter."""

    value: float
    stimulus: Stimulus | None
    waves: Sequence[Wave]

    @cached_property
    def _steadiest(self) -> tuple[float, Sequence[Wave]]:
        """A stable wave and its growth, or else the least growth: NaN if a wave's is not determined."""
        growths = []
        for wave in self.waves:
            assert self.stimulus is not None
            system = self.stimulus.system
            found = spectrum(Evans(system, wave, self.stimulus), until=-0.02 * system.slowest)
            growths.append(
                found.leading.real if found.eigenvalues else found.left if found.left < 0 else np.nan
            )
            if growths[-1] < 0:
                return growths[-1], [wave]
        return float(np.min(growths, initial=1e6)), []

    @property
    def stable(self) -> bool | None:
        return None if np.isnan(self._steadiest[0]) else bool(self._steadiest[1])

    def holders(self, kind: str) -> Sequence[Wave]:
        """The waves that show `existence` or `stability`."""
        return self.waves if kind == "existence" else self._steadiest[1]

    def margin(self, kind: str) -> float:
        """Negative where locking holds."""
        if kind == "existence":
            return -1.0 if self.waves else 1.0
        if np.isnan(self._steadiest[0]):
            raise ComputationError(f"the stability of the locked wave is not determined at {self.value:g}")
        return self._steadiest[0]


@dataclass(frozen=True)
class Boundary:
    kind: str
    value: float
    #: Whether locking holds at greater values of the parameter.
    above: bool


@dataclass(frozen=True, eq=False)
class Locking:
    """The locked waves as a function of one parameter."""

    model_at: Callable[[float], Model]
    search: Search

    def follow(self, value: float, near: Sequence[Wave]) -> Locked:
        """What waves at a nearby value have become. This finds them where a scan is too coarse to."""
        stimulus, waves = moving_stimulus(self.model_at(value)), []
        for shape in dict.fromkeys(wave.shape for wave in near) if stimulus else ():
            assert stimulus is not None
            family = Family(stimulus.system, shape, stimulus)
            family = replace(family, tied=(0.0,) * len(shape.layers)) if self.search.alike else family
            starts = np.array([family.pack(wave) for wave in near if wave.shape == shape])
            waves += refine(family, starts, rough=False)
        return Locked(value, stimulus, waves)

    def at(self, value: float, near: Sequence[Wave] = ()) -> Locked:
        followed = self.follow(value, near)
        if followed.stimulus is None:
            return followed
        fresh = find_waves(followed.stimulus.system, self.search, followed.stimulus)
        missed = [wave for wave in followed.waves if not any(wave.matches(other) for other in fresh)]
        return replace(followed, waves=[*fresh, *missed])

    def scan(self, values: Sequence[float]) -> list[Locked]:
        found: list[Locked] = []
        for value in values:
            found.append(self.at(value, found[-1].waves if found else ()))
        return found

    def boundaries(self, scan: Sequence[Locked]) -> Iterator[Boundary]:
        """Between neighbours that differ. Bisection treats a fold, a corner and a vanishing width alike."""
        for lo, hi in pairwise(scan):
            size = max(abs(lo.value), abs(hi.value))
            if bool(lo.waves) != (above := bool(hi.waves)):
                path = self._close_in("existence", *((hi, lo) if above else (lo, hi)))
                end = self._where_width_vanishes(path, size if above else -size)
                yield Boundary("existence", end, above)
                # At a fold itself the eigenvalue that decides is 0, so stability is read just inside.
                inside = end + (1e-6 if above else -1e-6) * size
                near = [one for one in path if abs(one.value - end) > 1e-6 * size] or path
                edge = self.follow(inside, [*near[-1].waves, *path[-1].waves])
                if edge.stable:
                    yield Boundary("stability", end, above)
                lo, hi = (edge, hi) if above else (lo, edge)
            if {lo.stable, hi.stable} == {True, False}:
                path = self._close_in("stability", *((hi, lo) if hi.stable else (lo, hi)))
                yield Boundary("stability", path[-1].value, bool(hi.stable))

    def _where_width_vanishes(self, path: Sequence[Locked], inward: float) -> float:
        """The end of the path; if rounding stopped it short of zero width, then that, extrapolated."""
        last = path[-1]

        def width(wave: Wave) -> float:
            return min((one for one in wave.widths if one > 0), default=np.inf)

        if last.stimulus is None or max(map(width, last.waves)) > 1e-3 * last.stimulus.system.length:
            return last.value
        # Three waves that are narrow, but wide enough for rounding not to matter.
        narrow = 1e-4 * last.stimulus.system.length
        trail = [one for one in path if min(map(width, one.waves)) > narrow][-1:]
        for share in (4, 3, 2, 1) if trail else ():
            wave = min(trail[-1].waves, key=width)
            step = (trail[-1].value - last.value) * share * narrow / width(wave)
            trail.append(self.follow(last.value + step, [wave]))
            if not trail[-1].waves:
                break
        if len(trail) < 5 or not trail[-1].waves:
            return last.value
        widths, values = zip(*((width(one.waves[0]), one.value) for one in trail[-3:]), strict=True)
        end = float(np.polynomial.Polynomial.fit(widths, values, 2)(0))
        return end if abs(end - last.value) < 1e-4 * abs(inward) else last.value

    def _close_in(self, kind: str, inside: Locked, outside: Locked) -> list[Locked]:
        """Ever nearer values at which locking holds, up to the last."""
        path, span = [inside], outside.value - inside.value
        for _ in range(20):
            beyond = self._narrow(kind, path, outside.value, outside.margin(kind), 1e-2 * abs(span))
            # Newton's method may have failed from afar, or another wave may take over.
            check = outside if beyond == outside.value else self.at(beyond, path[-1].waves)
            if check.margin(kind) >= 0:
                floor = 1e-3 * abs(span)
                self._narrow(kind, path, beyond, check.margin(kind), TOLERANCE * max(abs(beyond), floor))
                return path
            path.append(check)
        raise ComputationError(f"the boundary of {kind} near {path[-1].value:g} could not be located")

    def _narrow(self, kind: str, path: list[Locked], outside: float, margin: float, width: float) -> float:
        """Follows the last of `path` towards `outside`, and returns the nearest value at which it failed."""
        from scipy.optimize import brentq

        known = {path[-1].value: path[-1].margin(kind), outside: margin}

        def test(value: float) -> float:
            if value not in known:
                found = self.follow(value, path[-1].holders(kind))
                known[value] = found.margin(kind) or 1e-300
                path.extend([found] if known[value] < 0 else [])
            return known[value]

        brentq(test, path[-1].value, outside, xtol=width, maxiter=200)
        return min((value for value in known if known[value] >= 0), key=lambda v: abs(v - path[-1].value))
