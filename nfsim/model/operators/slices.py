"""slice(e, x, position): the field at one position of an axis, on its other axes."""

from collections.abc import Mapping

import numpy as np

from nfsim.errors import SpecError
from nfsim.model import positions
from nfsim.model.arguments import Arguments
from nfsim.model.language import CONSTANT, require
from nfsim.model.nodes import Node, make
from nfsim.model.operators.base import LinearOperator


class CrossSection(LinearOperator):
    """It interpolates linearly between points, and beyond the ends sees what `at` does."""

    name = "slice"
    arity = (3, 3)

    @classmethod
    def read(cls, arguments: Arguments) -> Node:
        arguments.require_domain()
        operand, (axis, position) = arguments.operand, arguments.others
        if axis.op != "axis":
            cause = f"slice() takes a field, an axis and a position: slice(u, {arguments.domain[-1]}, 0)"
            raise SpecError(cause, arguments.place)
        require(position, CONSTANT, "a slice's position depends on parameters alone, and", arguments.place)
        if axis.ref not in operand.axes:
            return operand
        return make(cls, operand, position, ref=(axis.ref,), axes=operand.axes - {axis.ref})

    @classmethod
    def result_axes(cls, node: Node, operand_axes: frozenset[str]) -> frozenset[str]:
        return operand_axes.difference(node.ref)

    @classmethod
    def written_arguments(cls, node: Node, shown: list[str]) -> list[str]:
        return [shown[0], *node.ref, shown[1]]

    def apply(self, field: np.ndarray) -> np.ndarray:
        return self.apply_in_window(field, {})

    def apply_in_window(self, field: np.ndarray, shifts: Mapping[str, float]) -> np.ndarray:
        (axis,), (dimension,) = self.along, self.dimensions
        distance = self.constants[0] - axis.coordinates[0] - shifts.get(axis.name, 0.0)
        return np.expand_dims(positions.value_at(np.moveaxis(field, dimension, 0), axis, distance), dimension)

    def oscillation_bound(self, size: np.ndarray) -> np.ndarray:
        return self.action()(size)
