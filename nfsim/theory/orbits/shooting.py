"""The equations of an orbit, and Newton's method for them.

The period is cut into equal pieces, usually one. The unknowns are the history at the start of each piece,
then the period if no stimulus sets it, then the shift along each free axis. The equations say that each piece
leads to the next, and the last, moved back by the shift, to the first. Each further unknown has a phase
condition: the change from the guess is orthogonal to the guess's derivative in time, or along that axis.

Derivatives are differences of the flow, so no matrix is formed unless the state is only a few numbers. A very
unstable orbit needs several pieces, or its perturbations would leave the linear range within one.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nfsim.errors import ComputationError, NfsimError
from nfsim.model import Segment
from nfsim.numerics.krylov import LinearMap, gmres, solve_dense
from nfsim.numerics.newton import Iterate, Step, Verdict, backtrack, newton
from nfsim.theory.continuation import Params
from nfsim.theory.orbits.nodes import HistoryNodes, PlacedNodes
from nfsim.theory.orbits.orbit import Orbit
from nfsim.theory.orbits.setting import Conditions
from nfsim.theory.orbits.translation import moved, slope

#: Up to this many unknowns in a piece, its derivative is formed as a matrix.
FEW_UNKNOWNS = 12
#: The tolerance of each linear solve. Newton's method then gains three digits a step.
_LINEAR_TOLERANCE = 1e-3
#: A linear solve is given up after this many maps for each piece. It takes about as many as there are
#: multipliers near the unit circle.
_MOST_MAPS = 150
#: No step changes the period by more than this share, nor the state by more than this many sizes.
_LARGEST_PERIOD_CHANGE, _LARGEST_CHANGE = 0.2, 1.0
#: A step that ends this near a solution, in root mean square, would go on to it.
_DRAWN_IN = 1e-3


class PeriodAndShift(NamedTuple):
    """What a vector of unknowns and the parameters say of a period."""

    conditions: Conditions
    period: float
    shift: Mapping[str, float]


class Shooting:
    """The equations near a `guess`. If they are `movable`, they also hold at nearby parameters."""

    def __init__(self, guess: Orbit, pieces: int = 1, movable: bool = False) -> None:
        setting, conditions = guess.setting, guess.conditions
        self.setting, self.guess, self.pieces, self.free = setting, guess, pieces, guess.free
        self.cycles = guess.cycles
        self.nodes = [
            HistoryNodes.around(conditions.cuts(end), conditions.history, setting.spacing, movable)
            for end in self._ends(guess.period)[:-1]
        ]
        size = setting.model.packing.size
        bounds = np.cumsum([0, *(nodes.count * size for nodes in self.nodes)])
        #: Where each piece's history lies among the unknowns, and where they all do.
        self.spans = [slice(a, b) for a, b in pairwise(bounds)]
        self.histories = slice(0, bounds[-1])
        self._placed: tuple[Conditions | None, list[PlacedNodes]] = (None, [])

        #: Each unknown's size, and the larger `scale` in which a vector's length is its root mean square.
        others = [] if setting.is_forced else [guess.period]
        others += [guess.model.grid.line(name).length for name in self.free]
        self.sizes = np.concatenate([np.tile(setting.size_of_entries, bounds[-1] // size), others])
        weights = np.repeat(np.concatenate([nodes.weights for nodes in self.nodes]), size)
        self.scale = self.sizes / np.append(weights / np.sqrt(size * pieces), np.ones(len(others)))

        self.reference = self.unknowns(guess)
        self._neutral = self._unit_neutral_directions(guess)
        #: The phase conditions are these rows times the change of the histories.
        self.phase_rows = self._neutral / self.scale[self.histories] * self.scale[bounds[-1] :, None]

    def _unit_neutral_directions(self, orbit: Orbit) -> np.ndarray:
        directions = np.hstack([self.neutral_directions(orbit, piece) for piece in range(self.pieces)])
        directions /= self.scale[self.histories]
        lengths = np.linalg.norm(directions, axis=1, keepdims=True)
        if not lengths.all():
            raise ComputationError("the state does not change")
        return directions / lengths

    def alignment(self, orbit: Orbit) -> float:
        """The least cosine between this orbit's neutral directions and the guess's. At 0 a phase is loose."""
        return float((self._unit_neutral_directions(orbit) * self._neutral).sum(axis=1).min(initial=1.0))

    def _ends(self, period: float) -> np.ndarray:
        return period * np.arange(self.pieces + 1) / self.pieces

    def placed(self, conditions: Conditions) -> list[PlacedNodes]:
        """The nodes of each piece, at these parameters."""
        if self._placed[0] is not conditions:
            ends = self._ends(self.cycles * (conditions.forcing.period or 0.0))
            packing = conditions.model.packing
            placed = [
                nodes.placed(conditions.cuts(end), conditions.history, packing)
                for nodes, end in zip(self.nodes, ends, strict=False)
            ]
            self._placed = (conditions, placed)
        return self._placed[1]

    def has_unknowns_of(self, other: "Shooting") -> bool:
        """Whether a vector means the same to both. Without a stimulus to fix them, phases may differ."""
        is_fixed = self.setting.is_forced and not self.free and not other.free
        return is_fixed and (self.cycles, self.spans) == (other.cycles, other.spans)

    def nodes_have_moved(self, params: Params) -> bool:
        conditions = self.setting.at(params)
        ends = self._ends(self.cycles * (conditions.forcing.period or 0.0))
        pairs = zip(self.nodes, ends, strict=False)
        return any(nodes.has_moved(conditions.cuts(end), conditions.history) for nodes, end in pairs)

    def unknowns(self, orbit: Orbit) -> np.ndarray:
        """Those that stand for this orbit, at its own parameters."""
        pairs = zip(self.placed(orbit.conditions), self._ends(orbit.period), strict=False)
        histories = [nodes.values(orbit.path, end).ravel() for nodes, end in pairs]
        period = [] if self.setting.is_forced else [orbit.period]
        return np.concatenate([*histories, period, [orbit.shift.get(name, 0.0) for name in self.free]])

    def timing(self, x: np.ndarray, params: Params) -> PeriodAndShift:
        conditions, others = self.setting.at(params), x[self.histories.stop :].tolist()
        forcing, grid = conditions.forcing, conditions.model.grid
        period = self.cycles * forcing.period if forcing.period else others.pop(0)
        if not period > 0:
            raise ComputationError("the period falls to zero")
        # A rigid wave keeps its shift, as a share of the ring.
        before = self.guess.model.grid
        shift = {
            name: far * grid.line(name).length / before.line(name).length
            for name, far in self.guess.shift.items()
        }
        if forcing.axis:
            shift[forcing.axis] = forcing.speed * period
        return PeriodAndShift(conditions, period, shift | dict(zip(self.free, others, strict=True)))

    def neutral_directions(self, orbit: Orbit, piece: int) -> np.ndarray:
        """The changes of a piece's history that only move the orbit in time or along a free axis, as rows."""
        nodes, end = self.placed(orbit.conditions)[piece], self._ends(orbit.period)[piece]
        directions = []
        if not self.setting.is_forced:
            directions.append(orbit.rates(nodes.template.times + end)[nodes.row_of_node])
        directions += [slope(orbit.model, nodes.values(orbit.path, end), name) for name in self.free]
        span = self.spans[piece]
        return np.array(directions).reshape(len(directions), span.stop - span.start)

    def _advanced(
        self, piece: int, history: np.ndarray, timing: PeriodAndShift, longer_by: float = 0.0
    ) -> Segment:
        conditions = timing.conditions
        t0, t1 = conditions.forcing.begins + self._ends(timing.period)[piece : piece + 2]
        segment = self.placed(conditions)[piece].segment(history.reshape(self.nodes[piece].count, -1))
        return self.setting.flow.advance(segment.extended(longer_by), t0, t1, conditions.params)

    def image(self, piece: int, history: np.ndarray, timing: PeriodAndShift) -> np.ndarray:
        """Where a piece leads from this history: the next one's, a row for each node, not yet moved back."""
        following = self.placed(timing.conditions)[(piece + 1) % self.pieces]
        return following.values(self._advanced(piece, history, timing))

    def moved_back(
        self, piece: int, rows: np.ndarray, timing: PeriodAndShift, is_change: bool = False
    ) -> np.ndarray:
        """An `image` as a vector, and after the last piece moved back by the shift."""
        back = {name: -far for name, far in timing.shift.items()} if piece == self.pieces - 1 else {}
        return moved(timing.conditions.model, rows, back, is_change=is_change).ravel()

    def residual(self, x: np.ndarray, params: Params) -> np.ndarray:
        timing, residual = self.timing(x, params), -x
        for piece, span in enumerate(self.spans):
            image = self.moved_back(piece, self.image(piece, x[span], timing), timing)
            residual[self.spans[(piece + 1) % self.pieces]] += image
        residual[self.histories.stop :] = self.phase_rows @ (x - self.reference)[self.histories]
        return residual

    def jacobian(self, x: np.ndarray, params: Params, residual: np.ndarray | None = None) -> LinearMap:
        """By forward differences. `residual` is that at x, if it is known."""
        base = self.residual(x, params) if residual is None else residual

        def apply(direction: np.ndarray) -> np.ndarray:
            largest = np.abs(direction / self.sizes).max()
            if not largest:
                return np.zeros_like(x)
            step = self.setting.precision.forward / largest
            return (self.residual(x + step * direction, params) - base) / step

        if self.spans[0].stop > FEW_UNKNOWNS:
            return apply
        matrix, timing = -np.eye(len(x)), self.timing(x, params)
        for piece, span in enumerate(self.spans):
            rows = self.spans[(piece + 1) % self.pieces]
            for column in range(span.start, span.stop):
                changed, step = x[span].copy(), self.setting.precision.forward * self.sizes[column]
                changed[column - span.start] += step
                image = self.moved_back(piece, self.image(piece, changed, timing), timing)
                matrix[rows, column] += (image - x[rows] - base[rows]) / step
        matrix[self.histories.stop :, self.histories] = self.phase_rows
        for column in range(self.histories.stop, len(x)):
            matrix[:, column] = apply(np.eye(len(x))[column])
        return matrix

    def orbit(self, x: np.ndarray, params: Params) -> Orbit:
        """The path through all the pieces."""
        timing = self.timing(x, params)
        ends = self._ends(timing.period)
        path = None
        for piece, span in enumerate(self.spans):
            part = self._advanced(piece, x[span], timing, longer_by=ends[1]).ending_at(ends[piece + 1])
            path = path.followed_by(part.since(ends[piece])) if path else part
        assert path is not None
        return replace(self.guess, params=dict(params), period=timing.period, shift=timing.shift, path=path)


@dataclass(frozen=True, eq=False)
class _NewtonStep(Step):
    #: The length of the residual before it.
    misfit: float


def solve(shooting: Shooting, known: Sequence[np.ndarray] = (), most_iterations: int = 25) -> np.ndarray:
    """The unknowns of the orbit near the guess, by Newton's method with GMRES and a line search.

    If it comes near one of the `known` solutions, it stops and returns that.
    """
    params, scale, accuracy = shooting.guess.params, shooting.scale, shooting.setting.precision.orbit
    last: tuple[bytes, np.ndarray] = (b"", np.empty(0))
    misfits: list[float] = []

    def residual(x: np.ndarray) -> np.ndarray:
        nonlocal last
        if last[0] != x.tobytes():
            last = x.tobytes(), shooting.residual(x, params)
        return last[1]

    def newton_step(iterate: Iterate) -> _NewtonStep:
        right = -residual(iterate.x) / scale
        jacobian = shooting.jacobian(iterate.x, params, residual(iterate.x))
        misfits.append(float(np.linalg.norm(right)))
        if isinstance(jacobian, np.ndarray):
            change = solve_dense(jacobian * scale / scale[:, None], right)
        else:
            scaled = _limited(lambda v: jacobian(v * scale) / scale, _MOST_MAPS * shooting.pieces)
            change = gmres(scaled, right, _LINEAR_TOLERANCE)
        return _NewtonStep(change * scale, misfits[-1])

    def damp(iterate: Iterate, step: _NewtonStep) -> np.ndarray:
        size = float(np.linalg.norm(step.change / scale))
        if size < 100 * accuracy:
            return iterate.x + step.change
        others = np.abs(step.change / shooting.sizes)[shooting.histories.stop :]
        excess = max(1.0, size / _LARGEST_CHANGE, others.max(initial=0.0) / _LARGEST_PERIOD_CHANGE)

        def is_better(trial: np.ndarray, share: np.ndarray) -> np.ndarray:
            try:
                return np.linalg.norm(residual(trial) / scale) < step.misfit * (1 - 0.1 * share / excess)
            except NfsimError:  # It blows up from there.
                return np.array(False)

        for solution in known:
            if np.linalg.norm((iterate.x + step.change - solution) / scale) < _DRAWN_IN:
                return solution
        return backtrack(iterate.x, step.change / excess, is_better)

    def test(iterate: Iterate, step: _NewtonStep, x: np.ndarray) -> Verdict:
        # The step that was just taken leaves an error of `_LINEAR_TOLERANCE` times its own length.
        converged = np.linalg.norm(step.change / scale) < 100 * accuracy or any(x is one for one in known)
        return Verdict(converged, failed=len(misfits) > 4 and misfits[-1] > 0.7 * misfits[-5])

    with np.errstate(all="ignore"):
        return newton(
            shooting.reference, newton_step, test, damp=damp, most_iterations=most_iterations
        ).root()


def _limited(apply: Callable[[np.ndarray], np.ndarray], most: int) -> Callable[[np.ndarray], np.ndarray]:
    calls = iter(range(most))

    def counted(vector: np.ndarray) -> np.ndarray:
        if next(calls, None) is None:
            raise ComputationError("the linear solver did not converge")
        return apply(vector)

    return counted
