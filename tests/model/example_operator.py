"""shift(e, d): the operand at x - d, on a ring."""

import numpy as np

from nfsim.errors import SpecError
from nfsim.model.arguments import Arguments
from nfsim.model.nodes import Node, make
from nfsim.model.operators.base import LinearOperator


class Shift(LinearOperator):
    """e(x - d), by Fourier interpolation. Its symbol is exp(-i k d)."""

    name = "shift"
    arity = (2, 2)

    @classmethod
    def read(cls, arguments: Arguments) -> Node:
        if len(arguments.operand_axes) != 1:
            raise SpecError("shift() takes a field on one axis", arguments.place)
        return make(cls, arguments.operand, *arguments.constants(), ref=arguments.operand_axes)

    def apply(self, field: np.ndarray) -> np.ndarray:
        (axis,), (dimension,) = self.along, self.dimensions
        if not axis.periodic:
            raise self.refusal("needs a periodic axis")
        k = 2 * np.pi * np.fft.fftfreq(axis.points, axis.spacing)
        factors = self.gain(k[:, None], on_grid=True).reshape(self.grid.broadcast_shape([axis.name]))
        moved = np.fft.ifft(np.fft.fft(field, axis=dimension) * factors, axis=dimension)
        return moved.real if np.isrealobj(field) else moved

    def gain(self, wavevectors: np.ndarray, on_grid: bool) -> np.ndarray:
        (distance,) = self.constants
        return np.exp(-1j * wavevectors[:, 0] * distance)
