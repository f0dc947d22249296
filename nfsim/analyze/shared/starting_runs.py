"""The runs that lend starts to the search for smooth waves, and that show which waves it ought to find."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nfsim.errors import NfsimError
from nfsim.model import Model, State
from nfsim.runner import Outcome, simulate
from nfsim.spec import Spec, override
from nfsim.theory.autonomous import changing_inputs
from nfsim.theory.smooth_waves.starts import FLAT, Course, Snapshot, uniform_states
from nfsim.theory.smooth_waves.system import SmoothSystem
from nfsim.theory.step_waves.wave import shortest

#: A longer run is cut short, at this many steps times points. With adaptive steps, so many are assumed.
_MOST_WORK, _ASSUMED_STEPS = 1e8, 2000
_FRAMES = 200
#: A run is given so many of the model's times to settle.
_SETTLING_TIME = 200.0
#: The kicks to a uniform state's first field: a height in natural units, and a width in kernel lengths.
_KICKS = ((1.0, 4.0), (5.0, 4.0), (5.0, 1.0))
#: A run has blown up where a variable passes this, in natural units.
_BLOWN_UP = 1e6
#: The frames that are tried, as shares of the run: by its end the wave may have left the axis.
_SHARES = (1.0, 0.5, 0.25, 0.12, 0.06, 0.03, 0.015, 0.0)
#: On a ring, the pattern may have made up to this many more turns between two frames.
_MOST_TURNS = 12
#: A pattern travels steadily if its height and speed vary by less than the first share over the last quarter
#: of its run, and unsteadily if by less than the second. That quarter must have so many frames.
_STEADY, _UNSTEADY, _FEWEST_FRAMES = 0.02, 0.4, 4
#: A pattern has settled at rest if it changes by less than this share of its height in the model's time.
_RESTING = 1e-5
#: A flank has this share of the pattern's greatest slope. An end is the second share of the axis.
_FLANK, _AT_AN_END = 0.3, 0.08


def starting_runs(system: SmoothSystem) -> Iterator[Iterator[Snapshot]]:
    """The frames of each run. A run is made only when it is asked for.

    The first is the spec's own, which is then made longer if it has not settled. The others begin from a
    kicked uniform state, until something travels. After one that spreads both ways comes a run of its
    right-going half.
    """
    written = system.model.as_written()
    long_end = _affordable(written, max(written.time.end, _SETTLING_TIME * system.units.time))
    own_end = _affordable(written, written.time.end)
    run, may_go_on = _run(system, _until(written, own_end)), long_end > 1.5 * own_end
    yield run.snapshots(is_final=not may_go_on) if run else iter(())
    if run and may_go_on and run.is_unsettled and (run := _run(system, _until(written, long_end))):
        yield run.snapshots()

    free = override(_until(written, long_end), {f"inputs.{name}": 0 for name in changing_inputs(written)})
    if system.axis.follow:
        free = override(free, {f"domain.{system.axis.name}.follow": None})

    def right_going_half(run: _Run | None) -> Iterator[Iterator[Snapshot]]:
        if run and run.parting_frame and (half := _run(system, free, run.right_going_half())):
            yield half.snapshots()

    yield from right_going_half(run)
    for rest in uniform_states(system)[:1]:
        for height, width in _KICKS:
            if run := _run(system, free, _kicked(system, rest, height, width)):
                yield run.snapshots()
                yield from right_going_half(run)
                if run.parting_frame or run.course in (Course.STEADY, Course.UNSTEADY):
                    return


def _affordable(model: Model, end: float) -> float:
    steps = end / model.time.dt if model.time.dt else _ASSUMED_STEPS
    return end * min(1.0, _MOST_WORK / (steps * model.grid.size()))


def _until(model: Model, end: float) -> Spec:
    return override(model.spec, {"time.end": end, "time.save_every": end / _FRAMES})


def _kicked(system: SmoothSystem, rest: np.ndarray, height: float, width: float) -> State:
    axis, axes = system.axis, system.model.variables
    state = {
        name: np.full(system.model.grid.shape(axes[name]), one) for name, one in zip(axes, rest, strict=True)
    }
    width = min(width * system.kernel_length, axis.length / 8)
    bump = height * np.exp(-(((axis.coordinates - (axis.lo + axis.hi) / 2) / width) ** 2))
    state[next(name for name in axes if axes[name])] += bump
    return state


def _run(system: SmoothSystem, spec: Spec, start: State | None = None) -> "_Run | None":
    """From a `start` in natural units, or else the spec's own. None if it cannot be run."""
    units = system.units
    written = {name: units.written_value(name, values) for name, values in (start or {}).items()}
    with suppress(NfsimError), np.errstate(all="ignore"):
        outcome = simulate(spec, saved=system.variables, past=(lambda t: written) if start else None)
        frames = {name: units.own_value(name, outcome.frames[name]) for name in system.variables}
        sizes = np.max([np.abs(one).max(axis=tuple(range(1, one.ndim))) for one in frames.values()], axis=0)
        count = int(np.logical_and.accumulate(sizes < _BLOWN_UP).sum())
        if count > 1:
            return _Run(system, outcome, {name: one[:count] for name, one in frames.items()})
    return None


@dataclass(frozen=True, eq=False)
class _Run:
    """All that it tells is in natural units."""

    system: SmoothSystem
    outcome: Outcome
    #: Each variable's, up to any blow-up.
    frames: State

    @cached_property
    def field(self) -> np.ndarray:
        """The frames of the first variable that has the axis."""
        return next(one for one in self.frames.values() if one.ndim > 1)

    @cached_property
    def times(self) -> np.ndarray:
        return self.outcome.times[: len(self.field)] / self.system.units.time

    @cached_property
    def heights(self) -> np.ndarray:
        return np.ptp(self.field, axis=1)

    @cached_property
    def origins(self) -> np.ndarray:
        """How far an axis that follows a track has moved."""
        shifts = self.outcome.frames.get(f"{self.system.axis.name}_shift", np.zeros(len(self.times)))
        return shifts / self.system.units.length

    @cached_property
    def first_cell(self) -> int:
        """A ring is read from the side opposite to where the pattern began."""
        if not self.system.period:
            return 0
        points = self.field.shape[1]
        first = self.field[np.argmax(self.heights > FLAT)]
        turn = np.abs(first - np.median(first)) @ np.exp(2j * np.pi * np.arange(points) / points)
        return round(np.angle(-turn) / (2 * np.pi) * points)

    @cached_property
    def flanks(self) -> np.ndarray:
        """The cells of each frame's leftmost and rightmost flank, counted from the `first_cell`."""
        slopes = np.abs(np.diff(np.roll(self.field, -self.first_cell, axis=1)))
        steep = slopes >= _FLANK * slopes.max(axis=1, keepdims=True)
        return np.column_stack([steep.argmax(axis=1), steep.shape[1] - steep[:, ::-1].argmax(axis=1)])

    @cached_property
    def is_clear(self) -> np.ndarray:
        """Whether each frame has a pattern, with no flank at an end."""
        shares = self.flanks / self.field.shape[1]
        return (np.abs(shares - 0.5).max(axis=1) < 0.5 - _AT_AN_END) & (self.heights > FLAT)

    @cached_property
    def clear_frame(self) -> int:
        """The last before a flank reaches an end, or the pattern dies."""
        lost = np.flatnonzero(self.is_clear[:-1] & ~self.is_clear[1:])
        return int(lost[0]) if len(lost) else len(self.times) - 1

    @cached_property
    def parting_frame(self) -> int:
        """The `clear_frame`, if by then activity has spread both ways. Otherwise 0."""
        frame = self.clear_frame
        spread = (self.flanks[frame] - self.flanks[frame // 3]) * [-1, 1] * self.system.axis.spacing
        is_alive = self.heights[frame] > 0.5 * self.heights[frame // 2] > FLAT
        return frame if is_alive and spread.min() > self.system.kernel_length else 0

    @property
    def telling_frame(self) -> int:
        """The last that shows the whole pattern."""
        return len(self.times) - 1 if self.system.period else self.clear_frame

    @cached_property
    def course(self) -> Course:
        """What the pattern does by itself, in the last quarter of the time up to the `telling_frame`."""
        model, last = self.outcome.model, self.telling_frame
        is_driven = any(model.inputs[name].kind != "impulse" for name in changing_inputs(model))
        frames = list(range(3 * last // 4, last))
        if is_driven or len(frames) < _FEWEST_FRAMES or self.heights[frames].min() < FLAT:
            return Course.PASSING
        moves, heights = np.array([self.distance_moved(frame) for frame in frames]), self.heights[frames]
        change = np.abs(self.field[last] - self.field[frames[0]]).max() / heights[-1]
        duration = self.times[last] - self.times[frames[0]]
        if change < _RESTING * duration and not np.ptp(self.origins[frames]):
            # An open end bends even a uniform state.
            return Course.RESTING if self.system.period or self.is_clear[last] else Course.PASSING
        if self.parting_frame and not self.system.period:  # Each half has a speed of its own.
            return Course.PASSING
        unevenness = max(np.ptp(one) / (np.abs(one).max() or np.nan) for one in (moves, heights))
        if unevenness < _STEADY and abs(moves.sum()) > self.system.axis.spacing:
            return Course.STEADY
        earlier, later = (half.mean() for half in np.array_split(heights, 2))
        is_fading = later < (1 - _STEADY) * earlier
        if unevenness < _UNSTEADY and abs(moves.sum()) > self.system.kernel_length and not is_fading:
            return Course.UNSTEADY
        return Course.PASSING

    @property
    def is_unsettled(self) -> bool:
        """Whether it ends with a pattern that is still changing."""
        is_whole = len(self.times) > _FRAMES and self.telling_frame == len(self.times) - 1
        return is_whole and self.heights[-1] > FLAT and self.course in (Course.PASSING, Course.UNSTEADY)

    def snapshots(self, is_final: bool = True) -> Iterator[Snapshot]:
        """The most promising first. Unless the run `is_final`, a longer one will tell what comes of it."""
        frames = [round(share * (len(self.times) - 1)) for share in _SHARES]
        if self.course is not Course.PASSING and (is_final or not self.is_unsettled):
            yield self.snapshot(self.telling_frame, self.course)
            frames = [frame for frame in frames if frame != self.telling_frame]
        yield from (self.snapshot(frame) for frame in dict.fromkeys(frames))

    def snapshot(self, frame: int, course: Course = Course.PASSING) -> Snapshot:
        system, earlier = self.system, max(frame - 1, 0)
        turns = sorted(range(-_MOST_TURNS, _MOST_TURNS + 1), key=abs) if system.period else [0]
        distances = self.distance_moved(earlier) + system.period * np.array(turns)
        speeds = distances / (self.times[earlier + 1] - self.times[earlier])
        places = system.axis.coordinates + self.origins[frame]
        state = {name: one[frame] for name, one in self.frames.items()}
        return Snapshot(places, state, speeds.tolist(), self.times[frame], course)

    def distance_moved(self, frame: int) -> float:
        """From this frame to the next: the shift at which their slopes match best."""
        axis = self.system.axis
        size = axis.points * (1 if axis.periodic else 2)
        before, after = np.fft.rfft(np.gradient(self.field[frame : frame + 2], axis=1), size)
        match = np.fft.irfft(after * before.conj(), size)
        best = int(np.argmax(match))
        left, top, right = match.take([best - 1, best, best + 1], mode="wrap")
        between = (right - left) / (4 * top - 2 * left - 2 * right) if 2 * top > left + right else 0.0
        in_window = shortest(best + between, size) * axis.spacing
        return float(in_window + self.origins[frame + 1] - self.origins[frame])

    def right_going_half(self) -> State:
        """The `parting_frame`, with a wake in place of its left half.

        The wake is what the middle goes through later, laid out at the speed of the right flank. On a line
        the whole is moved to the left, to give it room.
        """
        frame, points = self.parting_frame, self.field.shape[1]
        left, right = self.flanks[frame]
        middle = (left + right) // 2
        cells_a_frame = (right - self.flanks[frame // 3, 1]) / (frame - frame // 3)
        cells = np.arange(points) + (0 if self.system.period else right - points // 3)
        later = frame + np.rint(np.maximum(middle - cells, 0) / cells_a_frame).astype(int)
        later = np.minimum(later, len(self.times) - 1)
        cells = (np.clip(cells, middle, points - 1) + self.first_cell) % points
        return {name: one[later, cells] if one.ndim > 1 else one[frame] for name, one in self.frames.items()}
