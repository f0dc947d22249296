"""A kernel whose weight and delay depend on the receiving point, the sending point and their offset."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from nfsim.errors import Place
from nfsim.model.distribution import Distribution
from nfsim.model.formula import AtCoordinates, Formula
from nfsim.model.grid import Axis, Grid
from nfsim.model.nodes import Node, make, walk
from nfsim.model.pointwise import Values
from nfsim.model.space import Space
from nfsim.model.surfaces.step import step_on_grid
from nfsim.spec.sections import Samples

#: What follows an axis's name in that of the receiving position, and of the sending one.
TO, FROM = "_to", "_from"
#: Likewise, in a name that no user can write, for x_to - x_from on a ring. That is the offset, or a period
#: more or less if the short way round crosses the seam.
DIFFERENCE = "_to - from"


def end_of(axis: str, end: str) -> Node:
    """The position `x_to` or `x_from`. Like the offset, it is an `axis` node that varies along x."""
    return make("axis", ref=axis + end, axes=[axis])


def names_in(*nodes: Node) -> set[str]:
    """The coordinates and the `over` variables on which any of these depends."""
    return {node.ref for node in walk(nodes) if node.op in ("axis", "over")}


def offset_names(axis: str) -> set[str]:
    """The coordinates that vary within a sender's cell."""
    return {axis, axis + DIFFERENCE}


@dataclass(frozen=True)
class TwoPointKernel:
    """The w and d of conv(w, f)(x, t) = mean of ∫ w(x, y) f(y, t - d(x, y)) dy. Over nodes, ∫ is a sum.

    The formulas take each of `along` by three names: `x_to` is x, `x_from` is y, and `x` is the offset, or on
    a surface the distance. Any other of `axes` is a plain coordinate, on which both ends agree.
    """

    name: str = field(compare=False)
    #: All those on which it depends or acts, in the grid's order.
    axes: tuple[Space, ...]
    along: tuple[str, ...]
    weight_formula: Formula
    delay_formula: Formula
    over: tuple[Distribution, ...] = ()
    normalize: bool = False
    periodize: bool = False
    sampled: bool = False
    place: Place = field(default=Place(), compare=False)

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.axes)

    @property
    def points(self) -> int:
        return math.prod(axis.points for axis in self.axes)

    @property
    def lines(self) -> tuple[Axis, ...]:
        """The lines that it integrates along."""
        return self.grid.lines(self.along)

    def names_at(self, end: str) -> dict[str, Space]:
        """The coordinates of one end, `TO` or `FROM`, each with its axis."""
        return {axis.name + end if axis.name in self.along else axis.name: axis for axis in self.axes}

    def at_end(self, node: Node, end: str) -> np.ndarray:
        """An expression of one end alone, as a field that broadcasts on the grid.

        `H` is averaged over cells, as it is in an equation.
        """
        field = _OnGrid(dict(self.weight_formula.params + self.delay_formula.params), self._tables)
        field.grid = self.grid
        field.coordinates = {
            name: axis.coordinates.reshape(self.grid.broadcast_shape([axis.name]))
            for name, axis in self.names_at(end).items()
        }
        return np.broadcast_to(field(node), self.grid.broadcast_shape(node.axes))

    def between(
        self, node: Node, targets: np.ndarray, sources: np.ndarray, at: Mapping[str, Values]
    ) -> Values:
        """The weight or the delay, or a term of one, for these pairs of numbered points.

        `at` gives the offsets and the `over` variables. It may also move an end off its grid point.
        """
        pairs = AtCoordinates(dict(self.weight_formula.params + self.delay_formula.params), self._tables)
        used, coordinates = names_in(node), dict(at)
        for end, points in ((TO, targets), (FROM, sources)):
            for index, (name, axis) in enumerate(self.names_at(end).items()):
                if name in used and name not in coordinates:
                    coordinates[name] = axis.coordinates[self.index_along(index, points)]
            for step, values in self._averaged_steps[end].items():
                pairs.known[step] = values[points]
        pairs.coordinates = coordinates
        return pairs(node)

    def index_along(self, index: int, points: np.ndarray) -> np.ndarray:
        """From the numbers of points on all the axes, their numbers on one."""
        if len(self.axes) == 1:
            return points
        return points // self.stride(index) % self.axes[index].points

    def stride(self, index: int) -> int:
        """How far apart the numbers of two points are that are neighbours on one axis."""
        return math.prod(self.grid.shape()[index + 1 :])

    def pair_in_words(self, target: int, source: int | None = None) -> str:
        """As in "x_to = 0.5, x_from = -1"."""
        ends = {TO: target} if source is None else {TO: target, FROM: source}
        places = {
            name: axis.coordinates[self.index_along(index, np.array(point))]
            for end, point in ends.items()
            for index, (name, axis) in enumerate(self.names_at(end).items())
        }
        return ", ".join(f"{name} = {value:.6g}" for name, value in places.items())

    @cached_property
    def _tables(self) -> dict[str, Samples]:
        return dict(self.weight_formula.tables + self.delay_formula.tables)

    @cached_property
    def _averaged_steps(self) -> dict[str, dict[Node, np.ndarray]]:
        """For each end, every `H` of that end alone, at all the points."""
        steps = [node for node in walk([self.weight_formula.node, self.delay_formula.node]) if node.op == "H"]
        return {
            end: {
                step: np.broadcast_to(self.at_end(step, end), self.grid.shape()).ravel()
                for step in steps
                if Grid(self.grid.among(step.axes)).continua and names_in(step) <= self.names_at(end).keys()
            }
            for end in (TO, FROM)
        }


class _OnGrid(AtCoordinates):
    grid: Grid

    def function(self, node: Node, args: list[Values]) -> Values:
        if node.op == "H" and node.axes:
            return step_on_grid(args[0], node.args[0], self.grid)
        return super().function(node, args)
