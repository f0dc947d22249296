"""The part of the Jacobian that can make a model stiff, as a band matrix, by differences of the right side.

A small system has the whole matrix. In a larger one it holds how the variables at one point act on one
another, and on their neighbours through derivatives along one line. Points that lie far enough apart are then
nudged at once, so a few evaluations give every column. What a kernel adds is lumped into those entries, and
what is delayed is left out: Newton's iteration makes up for both, as long as they are not stiff themselves.
"""

import math
from dataclasses import dataclass

import numpy as np

from nfsim.engine.routines.clock import Phase
from nfsim.engine.routines.vectors import copy
from nfsim.engine.runtime.compiling import inline
from nfsim.engine.runtime.records import Floats, Integers, Record, Saved, floats, integers
from nfsim.engine.stepping.system import System, evaluate
from nfsim.model import Model, Node, walk

#: A system of up to so many unknowns has the whole matrix.
_MOST_WHOLE = 40
#: A nudge, as a share of the variable's size: the root of the rounding error, where a difference is best.
_NUDGE = 1.5e-8
#: The size that a variable is given if it is smaller. Its square does not underflow.
LEAST_SIZE = 1e-140


@dataclass(frozen=True)
class BandBlock:
    """Variables on the same axes, whose unknowns are numbered point by point."""

    #: Over (point, variable): the unknown's index in the state.
    indices: np.ndarray
    #: How many points away a derivative reaches.
    reach: int
    #: If one acts: the place along its line of each point of one such line, and whether that is a ring.
    places: np.ndarray | None = None
    periodic: bool = False

    @property
    def half_width(self) -> int:
        return min((self.reach + 1) * self.indices.shape[1], self.indices.size) - 1

    @property
    def evaluations(self) -> int:
        return min(2 * self.reach + 1, len(self.indices)) * self.indices.shape[1]


def blocks_of(model: Model) -> list[BandBlock] | None:
    """None where derivatives act on a surface, or along several lines: that band would be too wide."""
    grid, spans = model.grid, model.packing.spans
    if model.packing.size <= _MOST_WHOLE:
        return [BandBlock(np.arange(model.packing.size)[None], 0)]
    blocks = []
    for axes in dict.fromkeys(map(frozenset, model.variables.values())):
        names = [name for name, own in model.variables.items() if frozenset(own) == axes]
        shape = grid.broadcast_shape(axes)
        indices = np.stack([np.arange(spans[v].start, spans[v].stop).reshape(shape) for v in names], axis=-1)
        depth, spaces = _derivatives(model, [model.rates[name] for name in names], axes)
        if len(spaces) > 1 or spaces - {line.name for line in grid.lines()}:
            return None
        places, periodic = None, False
        for line in map(grid.line, spaces):
            places, periodic = np.arange(line.points), line.periodic
            if periodic:  # the order 0, n - 1, 1, n - 2, ... keeps the two ends in the band
                places = np.argsort(np.minimum(places, places[::-1]), kind="stable")
                depth *= 2
            indices = np.moveaxis(indices, grid.index(line.name), -2)[..., places, :]
        blocks.append(BandBlock(indices.reshape(-1, len(names)), depth, places, periodic))
    return blocks


def _derivatives(model: Model, rates: list[Node], axes: frozenset[str]) -> tuple[int, set[str]]:
    """How deep derivatives of the state lie within one another, and along which of the axes they act."""
    depths: dict[Node, int] = {}
    spaces: set[str] = set()
    for node in walk(rates):
        depths[node] = max((depths[part] for part in node.args), default=0)
        if node.operator and node.operator.derivative_order and "var" in node.ops:
            along = {space.name for space in model.operator(node).along} & axes
            depths[node] += bool(along)
            spaces |= along
    return max(depths[rate] for rate in rates), spaces


class Jacobian(Record):
    half_width: int
    #: For each row or column of the matrix: its index in the state.
    order: Integers
    #: Row i has the columns from i - `half_width` to i + `half_width`.
    entries: Saved[Floats]
    #: Evaluation k nudges the columns from `nudged[starts[k]]` up to `nudged[starts[k + 1]]`.
    evaluations: int
    starts: Integers
    nudged: Integers
    #: For each column: the rows that it reaches, from the first up to the second.
    rows: Integers
    #: For each unknown of the state: the largest value of its variable, which the caller sets.
    sizes: Floats
    base_rate: Floats


def new_jacobian(blocks: list[BandBlock]) -> Jacobian:
    nudged, rows, first = [], [], 0
    for block in blocks:
        points, count = block.indices.shape
        columns, apart = first + np.arange(block.indices.size).reshape(points, count), 2 * block.reach + 1
        nudged += [columns[point::apart, v] for point in range(min(apart, points)) for v in range(count)]
        own = np.repeat(np.arange(points), count)[:, None]
        rows.append(first + count * np.clip(own + np.array([-block.reach, block.reach + 1]), 0, points))
        first += block.indices.size
    half_width = max(block.half_width for block in blocks)
    return Jacobian(
        half_width=half_width,
        order=integers(np.concatenate([block.indices.ravel() for block in blocks])),
        entries=floats(first * (2 * half_width + 1)),
        evaluations=len(nudged),
        starts=integers(np.cumsum([0, *map(len, nudged)])),
        nudged=integers(np.concatenate(nudged)),
        rows=integers(np.concatenate(rows).ravel()),
        sizes=floats(first),
        base_rate=floats(first),
    )


@inline
def differentiate(jacobian: Jacobian, system: System) -> None:
    """At the start of the step."""
    t, n, b, order = system.clock.start, system.size, jacobian.half_width, jacobian.order
    y, y0 = system.y, system.y0
    copy(y0, y, n)
    evaluate(system, t, Phase.BETWEEN)
    copy(system.dy, jacobian.base_rate, n)
    for turn in range(jacobian.evaluations):
        for k in range(jacobian.starts[turn], jacobian.starts[turn + 1]):
            i = order[jacobian.nudged[k]]
            y[i] += _NUDGE * jacobian.sizes[i]
        evaluate(system, t, Phase.BETWEEN)
        for k in range(jacobian.starts[turn], jacobian.starts[turn + 1]):
            column = jacobian.nudged[k]
            nudge, y[order[column]] = y[order[column]] - y0[order[column]], y0[order[column]]
            for row in range(jacobian.rows[2 * column], jacobian.rows[2 * column + 1]):
                slope = (system.dy[order[row]] - jacobian.base_rate[order[row]]) / nudge
                jacobian.entries[2 * b * row + column + b] = slope if math.isfinite(slope) else 0.0
