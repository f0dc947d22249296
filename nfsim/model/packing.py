"""A state's variables, end to end in one vector."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

#: Each variable's values on its own axes.
State = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Packing:
    #: Each variable's name and shape, in the vector's order.
    shapes: tuple[tuple[str, tuple[int, ...]], ...]

    @cached_property
    def spans(self) -> dict[str, slice]:
        """Where each variable lies."""
        ends = itertools.accumulate((math.prod(shape) for _, shape in self.shapes), initial=0)
        return {
            name: slice(*pair) for (name, _), pair in zip(self.shapes, itertools.pairwise(ends), strict=True)
        }

    @cached_property
    def size(self) -> int:
        return sum(math.prod(shape) for _, shape in self.shapes)

    def pack(self, state: State, stack: tuple[int, ...] = ()) -> np.ndarray:
        """A vector, or a `stack` of them, from values that broadcast to each variable's shape."""
        vector = np.empty((*stack, self.size), np.result_type(float, *state.values()))
        for name, field in self.unpack(vector).items():
            field[...] = state[name]
        return vector

    def unpack(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        """Views of a vector, or of a stack of them, whose dimensions then come first."""
        stack = vector.shape[:-1]
        return {name: vector[..., self.spans[name]].reshape(stack + shape) for name, shape in self.shapes}
