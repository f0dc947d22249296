"""grad(e, x) and laplacian(e, x, ...), by central differences, which are of second order.

A `grad` of an expression that holds another is read as `fluxes.py` says.
"""

from functools import cached_property

import numpy as np

from nfsim.model.arguments import Arguments
from nfsim.model.cells import Ghost, neighbours
from nfsim.model.grid import Axis
from nfsim.model.nodes import ZERO, Node, make
from nfsim.model.operators.base import LinearOperator
from nfsim.model.operators.fluxes import Flux
from nfsim.model.surfaces.surface import Surface


class Gradient(LinearOperator):
    """(e[i + 1] - e[i - 1]) / 2h along one axis. Its symbol is i k, or i sin(k h) / h on the grid."""

    name = "grad"
    arity = (1, 2)
    derivative_order = 1

    @classmethod
    def read(cls, arguments: Arguments) -> Node:
        axis = arguments.one_axis()
        if axis not in arguments.operand_axes:
            return ZERO
        flux = Flux(arguments, axis, gradient=cls)
        return flux.divergence() if flux.holds_gradient else make(cls, arguments.operand, ref=(axis,))

    @staticmethod
    def ghost(axis: Axis) -> Ghost:
        return {"periodic": Ghost.WRAP, "open": Ghost.EMPTY, "extend": Ghost.REPEAT}[axis.boundary]

    def apply(self, field: np.ndarray) -> np.ndarray:
        (axis,), (dimension,) = self.lines, self.dimensions
        left, right = neighbours(field, dimension, self.ghost(axis))
        return (right - left) / 2 / axis.spacing

    def gain(self, wavevectors: np.ndarray, on_grid: bool) -> np.ndarray:
        k, h = wavevectors[:, 0], self.lines[0].spacing
        return 1j * (np.sin(k * h) / h if on_grid else k)

    def oscillation_bound(self, size: np.ndarray) -> np.ndarray:
        return size / self.lines[0].spacing


class Laplacian(LinearOperator):
    """The sum of (e[i - 1] - 2 e[i] + e[i + 1]) / h² over the axes that are named, or else over all.

    Its symbol is -|k|², with 2 sin(k h / 2) / h in place of k on the grid. On a surface it is
    Laplace-Beltrami's, which has no symbol.
    """

    name = "laplacian"
    derivative_order = 2
    isotropic = True

    @classmethod
    def read(cls, arguments: Arguments) -> Node:
        named = arguments.named_axes() or arguments.continua
        along = tuple(axis for axis in named if axis in arguments.operand_axes)
        return make(cls, arguments.operand, ref=along) if along else ZERO

    @classmethod
    def written_arguments(cls, node: Node, shown: list[str]) -> list[str]:
        return shown if node.axes.issubset(node.ref) else [*shown, *node.ref]

    @staticmethod
    def ghost(axis: Axis) -> Ghost:
        """With half cells at the ends, a mirror is what conserves the integral."""
        return {"periodic": Ghost.WRAP, "open": Ghost.EMPTY, "extend": Ghost.MIRROR}[axis.boundary]

    @cached_property
    def continua(self) -> tuple[Axis | Surface, ...]:
        """The axes that it acts along. It refuses nodes."""
        continua = tuple(axis for axis in self.along if isinstance(axis, Axis | Surface))
        return continua if len(continua) == len(self.along) else self.lines

    def apply(self, field: np.ndarray) -> np.ndarray:
        total = np.zeros(())
        for axis, dimension in zip(self.continua, self.dimensions, strict=True):
            if isinstance(axis, Surface):
                columns = np.moveaxis(field, dimension, 0)
                result = axis.laplacian @ columns.reshape(axis.points, -1)
                total = total + np.moveaxis(result.reshape(columns.shape), 0, dimension)
            else:
                left, right = neighbours(field, dimension, self.ghost(axis))
                total = total + (left - 2 * field + right) / axis.spacing / axis.spacing
        return total

    def gain(self, wavevectors: np.ndarray, on_grid: bool) -> np.ndarray:
        h = np.array([axis.spacing for axis in self.lines])
        k = 2 * np.sin(wavevectors * h / 2) / h if on_grid else wavevectors
        return -(k**2).sum(axis=1)

    def oscillation_bound(self, size: np.ndarray) -> np.ndarray:
        """Diffusion only damps."""
        return np.zeros((1,) * len(self.grid))
