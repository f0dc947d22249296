"""A run with its neighbours, which are made orthogonal again after each stretch of time.

The differences D after a stretch are factored as Q R, and log R_ii is the growth of the i-th. They are finite
differences, so the smallest is lost in the errors of the largest if the stretch is long. The stretch is
therefore halved and doubled to keep the singular values of R near each other, and near 1.

For a while a twin goes along, with half the step and a third of the difference, to show their errors.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from nfsim.analyze.lyapunov.averages import mean_rates
from nfsim.analyze.shared.moving_window import WindowFlow, slid
from nfsim.analyze.shared.run_settings import finer_steps
from nfsim.errors import ComputationError
from nfsim.model import Evaluator, History, Model, Segment, build
from nfsim.spec import override
from nfsim.spec.units import Units

#: The spread is the log of the ratio of R's extreme singular values, with 1 counted among them. Above the
#: first a stretch is made again at half the length, above the second the next is halved, and below the third
#: it is doubled. At 22, Mackey and Glass's third exponent comes out at half its value.
_REJECTED, _SHORTENED, _LENGTHENED = 7.0, 5.0, 2.0
#: A neighbour that shrinks by more than this in the shortest stretch is lost in the errors.
_LOST = 1e-5
#: With fixed steps, the relative size of a difference at which its rounding and its curvature weigh alike.
_DIFFERENCE = 5e-8
#: With adaptive steps, their tolerance, and a difference that is far above it.
TOLERANCE, _ADAPTIVE_DIFFERENCE = 1e-12, 1e-6
#: The span has this many stretches at least. Each copies the history, so one of over `_LARGE_HISTORY` numbers
#: may do with fewer, though the estimate of the error is then larger.
_STRETCHES, _FEWEST_STRETCHES, _LARGE_HISTORY = 200, 40, 50_000
#: With adaptive steps, the shortest stretch as a share of the longest.
_SHORTEST = 2.0**-16
#: The run that checks the steps is put back on the main one when they are this far apart, as in chaos.
_PARTED = 1e-3
#: A followed track may cross this share of its window in a stretch.
_LEEWAY = 0.1


class Growths(NamedTuple):
    """What the neighbours did over some time."""

    #: The ends of the stretches.
    times: np.ndarray
    #: log R_ii, with a row for each stretch.
    logs: np.ndarray
    #: By how much each mean rate differs in the twin.
    numerical_errors: np.ndarray


class _Bundle(NamedTuple):
    """A state, and the way to each neighbour: shaped as its values, in units of the variables' sizes."""

    state: Segment
    vectors: np.ndarray


class Tangents:
    """The run of a model from `past`, with `count` neighbours, to be averaged over the time `span`."""

    def __init__(self, model: Model, past: History, units: Units, count: int, span: float) -> None:
        self.model, self._dt = model, model.time.dt
        self._followed = {axis.name: axis.follow for axis in model.grid.lines() if axis.follow}
        self._flow, self._finer = (
            WindowFlow(one, self._followed, may_miss_edges=True)
            for one in (model, build(override(model.spec, finer_steps(model))))
        )
        self._cells = dict.fromkeys(self._followed, 0)
        self._sizes, self._origins = (
            model.packing.pack({name: np.array(unit(name)) for name in model.variables})
            for unit in (units.size, units.origin)
        )
        self._time, state = 0.0, self._flow.initial(past, {})
        longest = span / _STRETCHES
        if state.values.size > _LARGE_HISTORY:
            longest = min(max(longest, 2 * state.length), span / _FEWEST_STRETCHES)
        self._shortest = self._dt or _SHORTEST * longest
        self._longest = self._shortest * 2 ** max(0, math.floor(math.log2(longest / self._shortest)))
        self._stretch = max(self._shortest, self._longest / 4)
        self._bundle = _Bundle(state, _random_vectors(state, count))

    @property
    def count(self) -> int:
        """Of the neighbours. Those that are lost are given up."""
        return len(self._bundle.vectors)

    def advance(self, until: float, checked: float, report: Callable[[float], None] | None = None) -> Growths:
        """To the first end of a stretch at or after `until`, with the twin for the last time `checked`."""
        times, changes = [self._time], []
        logs: list[np.ndarray] = []
        twin: _Bundle | None = None
        while self._time < until or not logs:
            end, factor, moves = self._accepted_stretch()
            growth = np.abs(factor.diagonal())
            kept = int(np.argmin([*(growth > _LOST * growth.max(initial=1.0)), False]))
            if not kept:
                raise ComputationError("every disturbance vanishes at once: the exponents are -inf")
            logs.append(np.log(growth[:kept]))
            if self._time + self._stretch >= until - checked:
                if twin is None or self._has_parted(twin):
                    twin = self._bundle
                twin = _Bundle(twin.state, twin.vectors[:kept])
                twin = self._stretched(self._finer, twin, self._difference() / 3)
                own = _triangular_factor(*twin)
                # A neighbour that only the twin loses must show as an error, and not end the run.
                own[np.diag_indices(kept)] += _LOST**3
                changes.append(np.log(np.abs(own.diagonal())) - logs[-1])
                twin = self._renewed(twin, own, moves)
            factor = factor[:kept, :kept]
            self._bundle = self._renewed(_Bundle(end.state, end.vectors[:kept]), factor, moves)
            self._cells = {name: cells + moves[name] for name, cells in self._cells.items()}
            self._time += self._stretch
            times.append(self._time)
            if _spread(factor) > _SHORTENED:
                self._stretch = max(self._stretch / 2, self._shortest)
            elif _spread(factor) < _LENGTHENED:
                self._stretch = min(self._stretch * 2, self._longest)
            if report:
                report(self._time)
        main, change = (np.array([row[: self.count] for row in rows]) for rows in (logs, changes))
        errors = mean_rates(np.array(times[-len(change) - 1 :]), change).values
        return Growths(np.array(times), main, np.abs(errors))

    def _accepted_stretch(self) -> tuple[_Bundle, np.ndarray, dict[str, int]]:
        """The bundle after a stretch that is short enough, its R, and how far each window must move."""
        while True:
            end = self._stretched(self._flow, self._bundle, self._difference())
            factor, moves = _triangular_factor(*end), self._moves(end.state)
            too_far = any(abs(moves[name]) > _LEEWAY * self.model.grid[name].points for name in moves)
            if (_spread(factor) <= _REJECTED and not too_far) or self._stretch <= self._shortest:
                return end, factor, moves
            self._stretch /= 2

    def _extent(self) -> float:
        """How large the state is, in units of the variables' sizes; at least 1."""
        return max(1.0, float(np.abs((self._bundle.state.values - self._origins) / self._sizes).max()))

    def _has_parted(self, twin: _Bundle) -> bool:
        apart = (twin.state.values[-1] - self._bundle.state.values[-1]) / self._sizes
        return bool(np.abs(apart).max() > _PARTED * self._extent())

    def _difference(self) -> float:
        """How far off a neighbour begins. A state that lies far from 0 has fewer digits to spare."""
        extent = self._extent()
        offset = max(1.0, np.abs(self._bundle.state.values / self._sizes).max() / extent)
        return extent * math.sqrt(offset) * (_DIFFERENCE if self._dt else _ADAPTIVE_DIFFERENCE)

    def _stretched(self, flow: WindowFlow, bundle: _Bundle, size: float) -> _Bundle:
        """After one stretch, from neighbours that begin this far off."""

        def advanced(values: np.ndarray) -> Segment:
            start = bundle.state.with_vector(values)
            return flow.advance(start, self._time, self._time + self._stretch, self._cells, {})

        end = advanced(bundle.state.values)
        differences = np.empty((len(bundle.vectors), *end.values.shape))
        for vector, difference in zip(bundle.vectors, differences, strict=True):
            scale = size / np.abs(vector).max() * self._sizes
            neighbour = advanced(bundle.state.values + scale * vector)
            if not np.array_equal(neighbour.times, end.times):
                neighbour = neighbour.on_nodes_of(end)
            difference[...] = (neighbour.values - end.values) / scale
        return _Bundle(end, differences)

    def _moves(self, state: Segment) -> dict[str, int]:
        """By how many cells each window must move, to have its track in the middle of this state."""
        grid, moves = self.model.grid, {}
        shifts = {name: cells * grid.line(name).spacing for name, cells in self._cells.items()}
        now = self._time + self._stretch
        for name, track in self._followed.items():
            evaluator = Evaluator(self.model, now, state(0.0), state.ending_at(now), shifts=shifts)
            middle = (grid.line(name).lo + grid.line(name).hi) / 2 + shifts[name]
            cells = (float(evaluator.on(self.model.tracks[track])) - middle) / grid.line(name).spacing
            moves[name] = round(cells) if math.isfinite(cells) else 0
        return moves

    def _renewed(self, bundle: _Bundle, factor: np.ndarray, moves: Mapping[str, int]) -> _Bundle:
        """Orthonormal, and on the moved window.

        The cells that enter it hold no disturbance. Copies of the end would add false exponents.
        """
        state, vectors = bundle.state, _orthonormal(bundle.vectors, factor)
        for name, cells in moves.items():
            vectors = np.array(
                [slid(state.with_vector(one), self.model, name, cells, 0.0).values for one in vectors]
            )
            state = slid(state, self.model, name, cells)
        return _Bundle(state, vectors)


def _random_vectors(state: Segment, count: int) -> np.ndarray:
    """Random in space and smooth in time. There are fewer than `count` if the state has fewer numbers."""
    terms = min(count + 1, len(np.unique(state.times)))
    count = min(count, terms * state.packing.size)
    waves = np.cos(np.pi * np.outer(state.times / (state.length or 1.0), np.arange(terms)))
    vectors = waves @ np.random.default_rng(0).standard_normal((count, terms, state.packing.size))
    return _orthonormal(vectors, _triangular_factor(state, vectors))


def _triangular_factor(nodes: Segment, vectors: np.ndarray) -> np.ndarray:
    """R, for the norm whose square is the present state's plus its mean over the history."""
    weights = np.zeros(len(nodes.times))
    if nodes.length:
        gaps = np.diff(np.maximum(nodes.times, -nodes.length)) / (2 * nodes.length)
        weights[1:] += gaps
        weights[:-1] += gaps
    weights[-1] += 1
    weighted = (vectors * np.sqrt(weights)[:, None]).reshape(len(vectors), -1)
    return np.asarray(np.linalg.qr(weighted.T, mode="r"))


def _orthonormal(vectors: np.ndarray, factor: np.ndarray) -> np.ndarray:
    flat = vectors.reshape(len(vectors), -1)
    return solve_triangular(factor, flat, trans="T", check_finite=False).reshape(vectors.shape)


def _spread(factor: np.ndarray) -> float:
    sizes = np.append(np.linalg.svd(factor, compute_uv=False), 1.0)
    return math.log(sizes.max() / sizes.min()) if sizes.min() > 0 else math.inf
