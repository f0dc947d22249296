"""grad(F, x), where F holds a `grad` itself, as a difference of fluxes on the cells' faces.

    grad(F, x)[i] = (F[i + 1/2] - F[i - 1/2]) / (the width of cell i)

On a face, the inner grad(e, x) is (e[i + 1] - e[i]) / h, the position is the face's own, and any other field
is the mean of its two points. That is of second order, and what leaves one cell enters the next. Two central
differences in turn would lose mass at a wall, and never couple the odd points to the even.

Fluxes are stored as any field is: entry i belongs to the face above point i. That leaves no entry for the
face below the first point. Where anything passes through it, `Inflow` adds that.
"""

from abc import abstractmethod
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from nfsim.model.arguments import Arguments
from nfsim.model.grid import Axis
from nfsim.model.nodes import Node, make, plus, walk, with_args
from nfsim.model.operators.base import LinearOperator
from nfsim.model.pointwise import is_pointwise


class PointWeights(NamedTuple):
    """Entry i of a result is weights[i, 0] e[points[i, 0]] + weights[i, 1] e[points[i, 1]]."""

    points: np.ndarray
    weights: np.ndarray


class TwoPointOperator(LinearOperator, part_of="grad"):
    """Each entry of the result is made of two of the operand's, along one axis."""

    #: Away from the ends, entry i is made of the entries i + offsets.
    offsets: ClassVar[tuple[int, int]]

    @property
    def axis(self) -> Axis:
        return self.lines[0]

    @abstractmethod
    def weights(self) -> tuple[float, float]:
        """Those of the two entries, away from the ends."""

    @abstractmethod
    def mend_ends(self, pairs: PointWeights) -> None:
        """Sets the first and last rows for an axis that is not periodic. They arrive clipped to its ends."""

    @cached_property
    def pairs(self) -> PointWeights:
        n = self.axis.points
        points, weights = np.add.outer(np.arange(n), self.offsets), np.tile(self.weights(), (n, 1))
        if self.wraps_round():
            return PointWeights(points % n, weights)
        pairs = PointWeights(points.clip(0, n - 1), weights)
        self.mend_ends(pairs)
        return pairs

    def wraps_round(self) -> bool:
        return self.axis.periodic

    def apply(self, field: np.ndarray) -> np.ndarray:
        (dimension,), (points, weights) = self.dimensions, self.pairs
        z = field.swapaxes(dimension, -1)
        result = weights[:, 0] * z[..., points[:, 0]] + weights[:, 1] * z[..., points[:, 1]]
        return result.swapaxes(dimension, -1)

    def gain(self, wavevectors: np.ndarray, on_grid: bool) -> np.ndarray:
        """On the grid it is taken about the middle of the two points, so that diffusion's is exactly real.

        The half cells that this leaves out, up to a face and down again, cancel in every `grad`.
        """
        k = wavevectors[:, 0]
        if not on_grid:
            return (1j * k) ** self.derivative_order
        (lower, upper), half = self.weights(), k * self.axis.spacing * np.ptp(self.offsets) / 2
        return (upper + lower) * np.cos(half) + 1j * (upper - lower) * np.sin(half)

    def oscillation_bound(self, size: np.ndarray) -> np.ndarray:
        return size / self.axis.spacing**self.derivative_order


class _ToFaces(TwoPointOperator):
    """From the points to the face above each, or with the offsets (-1, 0) to the face below."""

    offsets = (0, 1)

    @property
    def outer_face(self) -> int:
        """The row whose face lies beyond the end of the axis."""
        return -1 if self.offsets == (0, 1) else 0

    @property
    def sees_zero_outside(self) -> bool:
        """The state is 0 beyond an open end. A given coefficient is not."""
        return self.axis.boundary == "open" and "var" in self.node.ops


class FaceValue(_ToFaces):
    """The mean of the points on either side."""

    shown_as_operand = True

    def weights(self) -> tuple[float, float]:
        return 0.5, 0.5

    def wraps_round(self) -> bool:
        """The position does not: the last face lies half a cell below the upper end."""
        return self.axis.periodic and self.node.args[0].op != "axis"

    def mend_ends(self, pairs: PointWeights) -> None:
        if self.axis.periodic:
            pairs.points[-1], pairs.weights[-1] = pairs.points[-2], (-0.5, 1.5)
        elif self.sees_zero_outside:
            pairs.weights[self.outer_face, self.outer_face] = 0.0


class FaceSlope(_ToFaces):
    """The difference of the points on either side, over their distance."""

    derivative_order = 1

    def weights(self) -> tuple[float, float]:
        return -1 / self.axis.spacing, 1 / self.axis.spacing

    def mend_ends(self, pairs: PointWeights) -> None:
        is_level_outside = self.axis.follow and "var" in self.node.ops
        if self.sees_zero_outside:
            pairs.weights[self.outer_face, self.outer_face] = 0.0
        elif not is_level_outside:
            pairs.points[self.outer_face] = pairs.points[-2 if self.outer_face else 1]

    def oscillation_bound(self, size: np.ndarray) -> np.ndarray:
        """It ends in a second derivative, and diffusion only damps."""
        return np.zeros((1,) * len(self.grid))


class LowerFaceValue(FaceValue):
    offsets = (-1, 0)


class LowerFaceSlope(FaceSlope):
    offsets = (-1, 0)


class CrossSlope(TwoPointOperator):
    """A derivative across the flux: central, but one-sided at a wall, where the field need not be level."""

    derivative_order = 1
    offsets = (-1, 1)

    def weights(self) -> tuple[float, float]:
        return -0.5 / self.axis.spacing, 0.5 / self.axis.spacing

    def mend_ends(self, pairs: PointWeights) -> None:
        if self.axis.boundary == "open" and "var" in self.node.ops:
            pairs.weights[0, 0] = pairs.weights[-1, 1] = 0.0
        else:
            pairs.weights[[0, -1]] *= 2


class Divergence(TwoPointOperator):
    """The flux on the upper face less that on the lower, over the cell's width. Walls let nothing through."""

    derivative_order = 1
    offsets = (-1, 0)

    def weights(self) -> tuple[float, float]:
        return -1 / self.axis.spacing, 1 / self.axis.spacing

    def mend_ends(self, pairs: PointWeights) -> None:
        pairs.weights[0, 0] = 0.0
        if self.axis.boundary == "extend":
            pairs.weights[[0, -1]] *= 2  # half cells
            if not self.axis.follow:  # the last entry lies beyond the wall, and is not even read
                pairs.points[-1, 1], pairs.weights[-1, 1] = pairs.points[-1, 0], 0.0


class Inflow(TwoPointOperator):
    """What `Divergence` lacks: the flux through the lowest face of an open axis or of a moving window."""

    derivative_order = 1
    offsets = (0, 0)
    completes_a_term = True

    def weights(self) -> tuple[float, float]:
        return 0.0, 0.0

    def mend_ends(self, pairs: PointWeights) -> None:
        width = self.axis.spacing / 2 if self.axis.follow else self.axis.spacing
        pairs.weights[0, 0] = -1 / width

    def gain(self, wavevectors: np.ndarray, on_grid: bool) -> np.ndarray:
        return np.zeros(len(wavevectors))

    def oscillation_bound(self, size: np.ndarray) -> np.ndarray:
        return np.zeros((1,) * len(self.grid))


class Flux:
    """The operand of grad(operand, axis). `gradient` is the class of the plain `grad`."""

    def __init__(self, arguments: Arguments, axis: str, gradient: type[LinearOperator]) -> None:
        self.arguments, self.axis, self.gradient = arguments, axis, gradient
        #: The terms that are a `grad`, or are made of one with no other derivative between.
        self._with_gradient: set[Node] = set()
        for node in walk(arguments.operand, self._may_hold_gradient):
            holds_one = self._may_hold_gradient(node) and not self._with_gradient.isdisjoint(node.args)
            if holds_one or (node.operator is gradient and axis in node.axes):
                self._with_gradient.add(node)

    def _may_hold_gradient(self, node: Node) -> bool:
        return self.axis in node.axes and not (node.operator and node.operator.derivative_order)

    @property
    def holds_gradient(self) -> bool:
        return self.arguments.operand in self._with_gradient

    def divergence(self) -> Node:
        along = (self.axis,)
        result = make(Divergence, self._on_faces(FaceValue, FaceSlope), ref=along)
        if self.axis in self.arguments.unwalled:
            result = plus(result, make(Inflow, self._on_faces(LowerFaceValue, LowerFaceSlope), ref=along))
        return result

    def _on_faces(self, value: type[FaceValue], slope: type[FaceSlope]) -> Node:
        along, done = (self.axis,), dict[Node, Node]()
        for node in walk(self.arguments.operand, self._is_computed_on_faces):
            if self.axis not in node.axes:
                done[node] = node
            elif self._is_computed_on_faces(node):
                done[node] = with_args(node, (done[arg] for arg in node.args))
            elif node.operator is not self.gradient:
                done[node] = make(value, node, ref=along)
            elif node.ref == along:
                done[node] = make(slope, node.args[0], ref=along)
            else:
                done[node] = make(value, make(CrossSlope, node.args[0], ref=node.ref), ref=along)
        return done[self.arguments.operand]

    def _is_computed_on_faces(self, node: Node) -> bool:
        """Whether its arguments are taken to the faces, rather than its own values at the points."""
        if not self._may_hold_gradient(node):
            return False
        if node.operator:
            acts_along = self.arguments.axes_of_kernels[node.ref] if node.operator.takes_kernel else node.ref
            return node in self._with_gradient and self.axis not in (acts_along or ())
        if node.op == "input":
            return node in self._with_gradient
        return is_pointwise(node) or node.op == "data"
