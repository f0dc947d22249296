"""grad(e, x) and laplacian(e), by central differences, which are of second order."""

import numpy as np

from nfsim.model.arguments import Arguments
from nfsim.model.cells import Ghost, neighbours
from nfsim.model.grid import Axis
from nfsim.model.nodes import ZERO, Node, make
from nfsim.model.operators.base import LinearOperator


class Gradient(LinearOperator):
    """(e[i + 1] - e[i - 1]) / 2h along one axis. Its symbol is i k, or i sin(k h) / h on the grid."""

    name = "grad"
    arity = (1, 2)
    derivative_order = 1

    @classmethod
    def read(cls, arguments: Arguments) -> Node:
        axis = arguments.one_axis()
        return make(cls, arguments.operand, ref=(axis,)) if axis in arguments.operand_axes else ZERO

    @staticmethod
    def ghost(axis: Axis) -> Ghost:
        return {"periodic": Ghost.WRAP, "open": Ghost.EMPTY, "extend": Ghost.REPEAT}[axis.boundary]

    def apply(self, field: np.ndarray) -> np.ndarray:
        (axis,), (dimension,) = self.along, self.dimensions
        left, right = neighbours(field, dimension, self.ghost(axis))
        return (right - left) / 2 / axis.spacing

    def gain(self, wavevectors: np.ndarray, on_grid: bool) -> np.ndarray:
        k, h = wavevectors[:, 0], self.along[0].spacing
        return 1j * (np.sin(k * h) / h if on_grid else k)

    def oscillation_bound(self, size: np.ndarray) -> np.ndarray:
        return size / self.along[0].spacing


class Laplacian(LinearOperator):
    """The sum over the operand's axes of (e[i - 1] - 2 e[i] + e[i + 1]) / h².

    Its symbol is -|k|², with 2 sin(k h / 2) / h in place of k on the grid.
    """

    name = "laplacian"
    arity = (1, 1)
    derivative_order = 2
    isotropic = True

    @classmethod
    def read(cls, arguments: Arguments) -> Node:
        arguments.require_domain()
        return make(cls, arguments.operand, ref=arguments.operand_axes) if arguments.operand_axes else ZERO

    @classmethod
    def written_arguments(cls, node: Node, shown: list[str]) -> list[str]:
        return shown

    @staticmethod
    def ghost(axis: Axis) -> Ghost:
        """With half cells at the ends, a mirror is what conserves the integral."""
        return {"periodic": Ghost.WRAP, "open": Ghost.EMPTY, "extend": Ghost.MIRROR}[axis.boundary]

    def apply(self, field: np.ndarray) -> np.ndarray:
        total = np.zeros(())
        for axis, dimension in zip(self.along, self.dimensions, strict=True):
            left, right = neighbours(field, dimension, self.ghost(axis))
            total = total + (left - 2 * field + right) / axis.spacing / axis.spacing
        return total

    def gain(self, wavevectors: np.ndarray, on_grid: bool) -> np.ndarray:
        h = np.array([axis.spacing for axis in self.along])
        k = 2 * np.sin(wavevectors * h / 2) / h if on_grid else wavevectors
        return -(k**2).sum(axis=1)

    def oscillation_bound(self, size: np.ndarray) -> np.ndarray:
        """Diffusion only damps."""
        return np.zeros((1,) * len(self.grid))
