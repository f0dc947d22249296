"""Fills the history buffers and lag tables from the state before the start.

What is delayed is seldom the state itself, but a rate or its Fourier coefficients. So the right side is
evaluated at past states, many in one call, and what it leaves for each delay line is kept.
"""

import itertools
import math
from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np

from nfsim.engine.plan.schedule import Schedule
from nfsim.engine.routines.assembly import Assembly, DelayLine
from nfsim.engine.routines.clock import Clock, Phase
from nfsim.engine.routines.convolution.lag_past import fill_table
from nfsim.engine.routines.convolution.lag_table import LagTable
from nfsim.engine.routines.history_buffer import (
    CHECK_AT,
    SMALLEST_SHARE,
    HistoryBuffer,
    fitting_matrix,
    resize,
)
from nfsim.engine.routines.interpolation import SampledStates, interpolate_state, sampled_states
from nfsim.engine.runtime.compiling import Routine
from nfsim.engine.runtime.programs import run, run_in_turn
from nfsim.engine.runtime.records import Floats, Program, Record
from nfsim.engine.stepping.rounding import rounding_of_line
from nfsim.engine.stepping.saving import Output, add_row, new_output
from nfsim.errors import SpecError
from nfsim.model import Evaluator, History

#: With adaptive steps, a piece is halved until it is within the tolerance. After so many halvings its error
#: may be rounding; after more it counts for less and less; and after the most it is left.
_HALVINGS_TO_DOUBT, _HALVINGS_AT_FULL_WEIGHT, _MOST_HALVINGS = 3, 10, 30
#: A delay that varies may read any of the past, of which so many pieces may be fitted again as halves.
_MOST_HALVED = 1_000_000
#: About how many numbers the past states of one call hold.
_BATCH_VALUES = 1 << 20
#: A delay inside another is read at this many times, unless `dt` asks for more.
_MOST_LAGS = 256
#: Adaptive steps are shorter than `dt`, and each enlargement of a history is a return to Python. So it begins
#: with room for this many pieces of a scalar.
_LEAST_ROOM = 256


def fill_past(assembly: Assembly, schedule: Schedule, past: History) -> None:
    sampler = _Sampler(assembly, schedule, past)
    for line in assembly.delay_lines.values():
        if isinstance(line.record, HistoryBuffer):
            _fill_buffer(line.record, line, sampler)
    for line in assembly.delay_lines.values():
        if isinstance(line.record, LagTable):
            fill_table(line.record, line.remote, partial(_table_nodes, line, sampler))


class _PastStates(Record):
    clock: Clock
    rates: Program
    y: Floats
    states: SampledStates
    times: Floats
    count: int
    output: Output


@Routine
def _evaluate_each(job: _PastStates) -> None:
    job.clock.phase, job.clock.before_start, job.clock.tabled = Phase.BETWEEN, True, False
    for k in range(job.count):
        interpolate_state(job.states, job.times[k], job.y)
        job.clock.now[0] = job.times[k]
        run(job.rates)
        add_row(job.output, job.times[k])
    job.clock.before_start = False


class _Sampler:
    """What each delay line would have been given at past times."""

    def __init__(self, assembly: Assembly, schedule: Schedule, past: History) -> None:
        self.assembly, self.schedule, self.past = assembly, schedule, past
        #: How many times to ask for at once.
        self.batch = max(1, _BATCH_VALUES // assembly.size)
        #: How many pieces have been halved so far.
        self.halved = 0
        self._rounding: dict[DelayLine, float] = {}
        self._known: dict[bytes, dict[DelayLine, np.ndarray]] = {}

    def is_constant(self, line: DelayLine) -> bool:
        return self.past.constant and not line.operand.slot.node.ops & {"time", "onset"}

    def rounding(self, line: DelayLine) -> float:
        if line not in self._rounding:
            start = self.schedule.start
            self._rounding[line] = rounding_of_line(
                self.assembly, line, start, self.past(start - self.schedule.gap)
            )
        return self._rounding[line]

    def __call__(self, line: DelayLine, times: np.ndarray) -> np.ndarray:
        """The values at each time, along a new last dimension."""
        if self.is_constant(line):
            values = self._at(line, np.array([self.schedule.start - 1.0]))[0]
            return np.broadcast_to(values, (*times.shape, len(values)))
        return self._at(line, times.ravel()).reshape(*times.shape, -1)

    def _at(self, line: DelayLine, times: np.ndarray) -> np.ndarray:
        key = times.tobytes()
        if key not in self._known:
            if sum(map(len, self._known)) // 8 > self.batch:
                self._known.clear()
            self._known[key] = {}
        known = self._known[key]
        if line not in known:
            if line.operand.slot.node in self.assembly.plan.nested:
                known[line] = np.array([self._nested(line, t) for t in times.tolist()])
            else:
                known |= self._evaluated(times)
        return known[line]

    def _evaluated(self, times: np.ndarray) -> dict[DelayLine, np.ndarray]:
        assembly = self.assembly
        lines = [
            line
            for line in assembly.delay_lines.values()
            if line.operand.slot.node not in assembly.plan.nested
        ]
        output = new_output([line.operand.values for line in lines], len(times), len(times))
        states = sampled_states(*self.past.nodes_for(times, assembly.model.packing))
        _evaluate_each(
            _PastStates(
                clock=assembly.clock,
                rates=assembly.rates,
                y=assembly.y,
                times=times,
                states=states,
                count=len(times),
                output=output,
            )
        )
        ends = itertools.accumulate((len(line.operand.values) for line in lines), initial=1)
        return {
            line: output.rows[:, a:b] for line, (a, b) in zip(lines, itertools.pairwise(ends), strict=True)
        }

    def _nested(self, line: DelayLine, t: float) -> np.ndarray:
        """An operand with a delay of its own reads a past that no history holds, so NumPy computes it."""
        assembly, past, slot = self.assembly, self.past, line.operand.slot
        # Delays over a range are read at least once a step. Adaptive steps have no `dt` to say so.
        lags = min(max(4, math.ceil(self.schedule.edge_delays.longest / self.schedule.dt)), _MOST_LAGS)
        evaluator = Evaluator(assembly.model, t, past(t), None if past.constant else past, lags=lags)
        assembly.memory(slot)[:] = evaluator.on(assembly.plan.nested[slot.node], slot.axes).ravel()
        run_in_turn(line.operand.encoding)
        return line.operand.values.copy()


def _table_nodes(line: DelayLine, sampler: _Sampler, oldest: int, newest: int) -> Iterator[np.ndarray]:
    """The values at the step ends from `oldest` steps before the start to `newest`.

    Each takes its share of any jump within half a step of it, which keeps the integral over the jump.
    """
    schedule = sampler.schedule
    dt, gap = schedule.dt, schedule.gap
    times = schedule.start - np.arange(oldest, newest - 1, -1) * dt
    for first in range(0, len(times), sampler.batch):
        some = times[first : first + sampler.batch]
        for t, value in zip(some.tolist(), sampler(line, some - gap), strict=True):
            for jump in schedule.earlier[np.abs(schedule.earlier - t) < dt / 2].tolist():
                share = (t - jump) / dt + (0.5 if jump > t - gap else -0.5)
                if t == schedule.start:  # this node is later averaged with the state after the start
                    share *= 2
                before, after = sampler(line, np.array([jump - gap, jump + gap]))
                value = value + share * (after - before)
            yield value


def _fill_buffer(buffer: HistoryBuffer, line: DelayLine, sampler: _Sampler) -> None:
    schedule, degree, longest = sampler.schedule, buffer.terms - 1, max(line.delays + line.reaches)
    pieces = _pieces(
        schedule,
        tuple(line.delays),
        tuple(line.reaches),
        math.inf if sampler.is_constant(line) else degree * max(schedule.dt, schedule.past_step),
    )
    blocks = _fitted_in_batches(buffer, line, sampler, pieces, 0)
    count = sum(map(len, blocks))
    least = _LEAST_ROOM // buffer.width if schedule.adaptive else 0
    steps = math.ceil(min(longest, schedule.end - schedule.start) / schedule.dt)
    resize(buffer, max(count, steps, least) + 8)
    np.concatenate(blocks, out=buffer.pieces[:count])
    buffer.count, buffer.longest_delay = count, longest


@lru_cache(maxsize=4)
def _pieces(
    schedule: Schedule, delays: tuple[float, ...], reaches: tuple[float, ...], longest: float
) -> np.ndarray:
    """Those parts of the past that the run will read, in pieces of at most `longest` that cross no switch.

    Each row has a piece's two ends, and the two times between which it may be sampled.
    """
    start, end, gap = schedule.start, schedule.end, schedule.gap
    read = [(start - delay, min(end - delay, start)) for delay in delays]
    read += [(start - reach, start) for reach in reaches]
    cuts = sorted({start, *itertools.chain(*read), *schedule.earlier.tolist()})
    pieces = []
    for a, b in itertools.pairwise(cuts):
        if b - a > gap and any(first < (a + b) / 2 < last for first, last in read):
            count = max(1, math.ceil((b - a) / longest))
            ends = [*(k * ((b - a) / count) + a for k in range(count)), b]
            pieces += [(left, right, a + gap / 2, b - gap / 2) for left, right in itertools.pairwise(ends)]
    return np.array(pieces)


def _fitted_in_batches(
    buffer: HistoryBuffer, line: DelayLine, sampler: _Sampler, pieces: np.ndarray, halvings: int
) -> list[np.ndarray]:
    batch = max(1, sampler.batch // buffer.terms)
    starts = range(0, len(pieces), batch)
    return [_fitted(buffer, line, sampler, pieces[k : k + batch], halvings) for k in starts]


def _fitted(
    buffer: HistoryBuffer, line: DelayLine, sampler: _Sampler, pieces: np.ndarray, halvings: int
) -> np.ndarray:
    """The buffer's rows for these pieces, or for their halves where the fit is not good enough."""
    degree = buffer.terms - 1
    left, right, earliest, latest = pieces.T
    times = np.arange(degree + 1) * ((right - left) / degree)[:, None] + left[:, None]
    times[:, -1] = right
    times = np.minimum(np.maximum(times, earliest[:, None]), latest[:, None])
    is_checked = buffer.tolerance and halvings < _MOST_HALVINGS
    if is_checked:
        times = np.column_stack([times, left + CHECK_AT * (right - left)])
    sampled = sampler(line, times)
    values = sampled[:, : degree + 1]
    coefficients = np.einsum("pk,jkn->jpn", fitting_matrix(degree), values - values[:, :1])
    coefficients[:, 0] = values[:, 0]
    rows = np.empty((len(pieces), 2 + coefficients[0].size))
    rows[:, 0], rows[:, 1], rows[:, 2:] = left, 1 / (right - left), coefficients.reshape(len(pieces), -1)
    if not is_checked:
        return rows

    fitted = coefficients[:, degree]
    for power in range(degree - 1, -1, -1):
        fitted = coefficients[:, power] + fitted * CHECK_AT
    error = np.abs(fitted - sampled[:, -1]).max(axis=1)
    size = np.abs(values).max(axis=(1, 2))
    buffer.peak = max(buffer.peak, float(size.max()))
    allowed = buffer.tolerance * np.maximum(size, SMALLEST_SHARE * buffer.peak)
    if halvings >= _HALVINGS_TO_DOUBT:
        allowed = allowed + sampler.rounding(line)
    # A short piece weighs little in the solution, so a jump that no switch tells of is passed in the end.
    rough = error * min(1.0, 2.0 ** (_HALVINGS_AT_FULL_WEIGHT - halvings)) > allowed
    if not rough.any():
        return rows
    sampler.halved += int(rough.sum())
    if line.varying and sampler.halved > _MOST_HALVED:
        model = sampler.assembly.model
        cause = (
            f"the history changes too often to be followed for {max(line.reaches) * model.units.time:g} "
            "back in time, which a delay that varies may read; lower the third argument of delay()"
        )
        raise SpecError(cause, model.spec.place("initial"))
    first_halves, second_halves = pieces[rough], pieces[rough]
    first_halves[:, 1] = second_halves[:, 0] = (left[rough] + right[rough]) / 2
    # Both halves go in one call, or a rough history would take a call for each of its many short pieces.
    finer = _fitted_in_batches(buffer, line, sampler, np.vstack([first_halves, second_halves]), halvings + 1)
    rows = np.concatenate([rows[~rough], *finer])
    return rows[np.argsort(rows[:, 0], kind="stable")]
