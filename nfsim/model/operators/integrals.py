"""integral(e, x, ...) and mean(e, x, ...), by the trapezoidal rule. With no axis named, over all."""

import math
from functools import cached_property

import numpy as np

from nfsim.model.arguments import Arguments
from nfsim.model.nodes import Node, make
from nfsim.model.operators.base import LinearOperator

#: A wavevector is 0 if it is shorter than this. Those that fit a domain are exactly 0, or far longer.
_NO_WAVE = 1e-12


class Integral(LinearOperator):
    """∫ e dx. Its symbol is the axes' volume at k = 0, and 0 at any other k."""

    name = "integral"
    isotropic = True

    @classmethod
    def read(cls, arguments: Arguments) -> Node:
        over = arguments.named_axes() or arguments.domain
        return make(cls, arguments.operand, ref=over, axes=arguments.operand.axes.difference(over))

    @classmethod
    def result_axes(cls, node: Node, operand_axes: frozenset[str]) -> frozenset[str]:
        return operand_axes.difference(node.ref)

    @classmethod
    def written_arguments(cls, node: Node, shown: list[str]) -> list[str]:
        return [*shown, *node.ref] if node.axes else shown

    @cached_property
    def volumes(self) -> np.ndarray:
        return self.grid.volumes(self.node.ref)

    def apply(self, field: np.ndarray) -> np.ndarray:
        return self._weighted_sum(field, self.volumes)

    def _weighted_sum(self, field: np.ndarray, weights: np.ndarray) -> np.ndarray:
        if self.dimensions == (-1,) and field.shape[-1] == weights.size:
            return field @ weights.reshape(-1, 1)  # This takes a quarter of the time.
        return np.add.reduce(field * weights, axis=self.dimensions, keepdims=True)

    def gain(self, wavevectors: np.ndarray, on_grid: bool) -> np.ndarray:
        return math.prod(axis.volume for axis in self.along) * _is_zero(wavevectors)

    def oscillation_bound(self, size: np.ndarray) -> np.ndarray:
        return self.apply(size)


class Mean(Integral):
    """The integral, divided by the axes' volume."""

    name = "mean"

    @classmethod
    def read(cls, arguments: Arguments) -> Node:
        arguments.require_domain(hint="; over time it is average(p)")
        return super().read(arguments)

    def apply(self, field: np.ndarray) -> np.ndarray:
        return self._weighted_sum(field, self._shares)

    @cached_property
    def _shares(self) -> np.ndarray:
        return self.volumes / self.volumes.sum()

    def gain(self, wavevectors: np.ndarray, on_grid: bool) -> np.ndarray:
        return _is_zero(wavevectors)


def _is_zero(wavevectors: np.ndarray) -> np.ndarray:
    return np.where((np.abs(wavevectors) < _NO_WAVE).all(axis=1), 1.0, 0.0)
