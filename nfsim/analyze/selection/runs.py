"""A run from one wave, through the input, until it has settled on a stable wave or has none left.

A run has settled when its state, with its history, is as near a stable wave as a run that began on that wave
stays. Speeds are not measured: they settle slowly, and two waves may share one.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from nfsim.analyze.selection.experiment import Experiment
from nfsim.analyze.selection.lattice import Lattice, Match, StableWave
from nfsim.analyze.shared.moving_window import WindowFlow, slid
from nfsim.analyze.shared.run_settings import finer_grid
from nfsim.errors import ComputationError
from nfsim.model import GivenHistory, Segment, build
from nfsim.spec import Spec, override

#: All distances are in units of the variables' ranges. This near a wave, a run has settled on any grid.
_SETTLED = 1e-4
#: Or within this many times the distance that the grid's error puts between the wave and its own run.
_GRID_MARGIN = 2.0
#: A grid on which a wave's own run strays further than this does not hold that wave.
_HELD = 0.05
#: A state that varies less than this along the axis has no wave.
_UNIFORM = 1e-3
#: Each leg begins with a random change of this size, or a run could stay on a wave that is unstable only to
#: what breaks a symmetry, such as that between equal layers. It is far below `_SETTLED`.
_NUDGE = 1e-8
#: A run that has used up a quarter of its patience gets one change of this size, to leave such a wave sooner.
_PUSH = 1e-2
#: A wave with no leading eigenvalue is given the first number of time units to decay in, and none more than
#: the second. The unit is the longest delay, if that is longer.
_USUAL_DECAY, _SLOWEST_DECAY = 10, 1000
#: A line's window is moved before the fastest wave has crossed this share of it.
_LEEWAY = 0.1
#: The last leg may be this many times as long as the others, so that no sliver is left.
_LAST_LEG = 1.25
#: A window goes on following the same wave unless another is nearer by this factor.
_NEARER = 0.9


@dataclass(frozen=True)
class Fate:
    """What became of a run."""

    kind: Literal["wave", "uniform", "unsettled", "failed"]
    #: The theory's, of the wave on which it settled.
    speed: float
    #: When that was decided.
    time: float
    failure: str = ""


class SelectionRuns:
    """Runs on the spec's grid and step, or with both halved if `refined`."""

    def __init__(self, experiment: Experiment, lattice: Lattice, refined: bool = False) -> None:
        self.experiment, self.lattice = experiment, lattice
        self._forced = _window_flow(experiment.forced, lattice, refined)
        self._free = _window_flow(experiment.free, lattice, refined)
        (self.axis,) = self._free.model.grid.only_lines()
        self._grid = "finer grid" if refined else "grid"
        #: For each stable wave, the distance within which a run has settled on it. 0 if the grid loses it.
        self.tolerances: dict[StableWave, float] = {
            wave: self._kept(f"tolerance of wave {number}", partial(self._tolerance, wave))
            for number, wave in enumerate(lattice.waves)
        }

    def _kept(self, name: str, compute: Callable[[], Any]) -> Any:
        return self.experiment.options.kept(f"{name} on the {self._grid}", compute)

    def fate(self, value: float) -> Fate:
        """Of the run at this value of the parameter that is solved for."""
        return Fate(*self._kept(f"fate at {value!r}", lambda: astuple(self._run(value))))

    def _run(self, value: float) -> Fate:
        params = self.experiment.params_at(value)
        begin, end = self.experiment.span_of_input(self._forced.model.at(params))
        run = _Run(self._forced, params, self.lattice, self.lattice.start, begin)
        try:
            if end > begin:
                run.advance_to(end)
            run.advance(run.segment.length + self._decay_time(self.lattice.start, run) / 8)
            return self._settle(run)
        except ComputationError as error:
            return Fate("failed", math.nan, run.time, str(error))

    def _settle(self, run: "_Run") -> Fate:
        """The same verdict must come twice running. Patience ends only once no wave is coming nearer."""
        decay_times = [self._decay_time(wave, run) for wave in self.lattice.waves]
        began, allowed = run.time, self.experiment.options.patience * max(decay_times)
        before: tuple[str, float | None] | None = None
        nearest, halved_at, pushed = math.inf, began, False
        while True:
            match = min(run.matches(), key=lambda one: one.distance)
            verdict: tuple[str, float | None] | None = None
            if match.distance <= self.tolerances[match.wave]:
                verdict = "wave", match.wave.speed
            elif self.lattice.unevenness(run.segment, run.axis) <= _UNIFORM:
                verdict = "uniform", None
            if verdict and verdict == before:
                if verdict[0] == "wave":
                    return Fate("wave", match.wave.speed, run.time)
                return Fate("uniform", math.nan, run.time)
            if match.distance < nearest / 2:
                nearest, halved_at = match.distance, run.time
            elapsed = run.time - began
            if not verdict and elapsed > max(allowed, 2 * (halved_at - began)):
                return Fate("unsettled", math.nan, run.time)
            if not (verdict or pushed) and elapsed > allowed / 4 and match.distance > _HELD:
                run.disturb(_PUSH)
                pushed = True
            before = verdict
            run.advance(max(min(decay_times) / 2, elapsed / 6, run.segment.length))

    def _decay_time(self, wave: StableWave, run: "_Run") -> float:
        unit, growth = max(self.lattice.time, run.segment.length), wave.row["growth"]
        return min(-1 / growth, _SLOWEST_DECAY * unit) if growth < 0 else _USUAL_DECAY * unit

    def _tolerance(self, wave: StableWave) -> float:
        """The grid's error in a wave at rest depends on where in a cell it lies. One that moves meets all."""
        shares = (0.0,) if wave.speed else (0.0, 0.25, 0.5, 0.75)
        furthest = max(self._straying(wave, share * self.axis.spacing) for share in shares)
        return max(_SETTLED, _GRID_MARGIN * furthest) if furthest <= _HELD else 0.0

    def _straying(self, wave: StableWave, edge: float) -> float:
        """How far from the wave a run gets that begins on it, and lasts until it gets no further."""
        run = _Run(self._free, {}, self.lattice, wave, 0.0, edge)
        length, furthest = self._decay_time(wave, run), 0.0
        while furthest <= _HELD:
            earlier = furthest
            for _ in range(4):
                run.advance(length / 4)
                furthest = max(furthest, self.lattice.match(wave, run.segment, run.axis).distance)
            if furthest <= max(1.2 * earlier, _SETTLED / 100):
                break
            length *= 1.5
        return furthest


class _Run:
    """It begins at the time `begin`, on a wave whose first right edge is then at `edge`."""

    def __init__(
        self,
        flow: WindowFlow,
        params: Mapping[str, float],
        lattice: Lattice,
        wave: StableWave,
        begin: float,
        edge: float = 0.0,
    ) -> None:
        self._flow, self._params, self._lattice, self._followed = flow, params, lattice, wave
        model = flow.model.at(params)
        (self.axis,) = model.grid.only_lines()
        self._dt, self._random = model.time.dt, np.random.default_rng(0)
        self._ranges = model.packing.pack({name: np.array(size) for name, size in lattice.ranges.items()})
        #: By how many cells a line's window has moved.
        self._cells = 0 if self.axis.periodic else self._cells_to(0.0)
        x = self.axis.coordinates + self._cells * self.axis.spacing
        self.time = begin
        self.segment: Segment = flow.initial(
            GivenHistory(lambda t: wave.at(x - edge - wave.speed * t)), params
        )

    def matches(self) -> list[Match]:
        return [self._lattice.match(wave, self.segment, self.axis) for wave in self._lattice.waves]

    def disturb(self, size: float) -> None:
        change = size * self._ranges * self._random.standard_normal(len(self._ranges))
        self.segment = self.segment.with_vector(self.segment.values + change)

    def advance(self, length: float) -> None:
        """By at least this time, in whole steps."""
        self.advance_to(self.time + (self._dt * math.ceil(length / self._dt) if self._dt else length))

    def advance_to(self, end: float) -> None:
        """On a line in legs, of which all but the last are whole steps, as a lag table needs."""
        fastest = max(abs(wave.speed) for wave in self._lattice.waves)
        leg = math.inf
        if fastest and not self.axis.periodic:
            leg = _LEEWAY * self.axis.length / fastest / _LAST_LEG
            leg = self._dt * math.ceil(leg / self._dt) if self._dt else leg
        while self.time < end:
            stop = end if end - self.time <= _LAST_LEG * leg else self.time + leg
            self.disturb(_NUDGE)
            window = {self.axis.name: self._cells}
            self.segment = self._flow.advance(self.segment, self.time, stop, window, self._params)
            self.time = stop
            if not self.axis.periodic:
                self._follow()

    def _follow(self) -> None:
        match = min(
            self.matches(), key=lambda one: one.distance * (_NEARER if one.wave is self._followed else 1)
        )
        self._followed, cells = match.wave, self._cells_to(match.position)
        self.segment = slid(self.segment, self._flow.model, self.axis.name, cells)
        self._cells += cells

    def _cells_to(self, position: float) -> int:
        """How far the window must move to have this position in its middle."""
        return round((position - (self.axis.lo + self.axis.hi) / 2) / self.axis.spacing)


def _window_flow(spec: Spec, lattice: Lattice, refined: bool) -> WindowFlow:
    """A line is lengthened, if need be, until the widest wave fills no more than a quarter of it."""
    (axis,) = build(spec).grid.only_lines()
    if not axis.periodic:
        widest = max(np.nan_to_num(wave.row["width"]) for wave in lattice.waves)
        added = max(0, math.ceil((4 * widest - axis.length) / 2 / axis.spacing))
        ends = [axis.lo - added * axis.spacing, axis.hi + added * axis.spacing]
        path = f"domain.{axis.name}"
        spec = override(spec, {f"{path}.range": ends, f"{path}.points": axis.points + 2 * added})
    if refined:
        spec = override(spec, finer_grid(build(spec)))
    return WindowFlow(build(spec), [] if axis.periodic else [axis.name])
