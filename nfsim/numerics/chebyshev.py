"""Interpolation by one polynomial at Chebyshev nodes (Berrut & Trefethen 2004).

For an analytic function the error falls geometrically with the number of nodes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np


@dataclass(frozen=True, eq=False)
class LobattoNodes:
    """The extrema of a Chebyshev polynomial, from 0 to some length, with their barycentric weights."""

    points: np.ndarray
    weights: np.ndarray

    @classmethod
    def spanning(cls, length: float, degree: int) -> "LobattoNodes":
        weights = (-1.0) ** np.arange(degree + 1)
        weights[[0, -1]] /= 2
        return cls(length * (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2, weights)

    def interpolation(self, at: np.ndarray) -> np.ndarray:
        """The weights, along a new last axis, that take values at the nodes to values at these points."""
        gaps = at[..., None] - self.points
        terms = self.weights / np.where(gaps == 0, 1e-200, gaps)  # On a node, its term swamps the rest.
        return terms / terms.sum(axis=-1, keepdims=True)

    def basis(self, at: np.ndarray) -> Iterator[np.ndarray]:
        """The same weights for one node after another, which takes less memory for many points."""

        def term(node: float, weight: float) -> np.ndarray:
            return weight / np.where(at == node, 1e-200, at - node)

        total = sum(map(term, self.points, self.weights))
        return (one / total for one in map(term, self.points, self.weights))

    def differentiation(self) -> np.ndarray:
        """The matrix that takes values at the nodes to derivatives there."""
        gaps = self.points[:, None] - self.points + np.eye(len(self.points))
        matrix = self.weights / self.weights[:, None] / gaps
        return matrix - np.diag(matrix.sum(axis=1))  # A constant has no slope.


def interior_nodes(count: int) -> np.ndarray:
    """The zeros of a Chebyshev polynomial, on [0, 1]."""
    return (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2


@cache
def weights_from_moments(count: int) -> np.ndarray:
    """The matrix M for which moments @ M are the masses at `interior_nodes` that have those moments.

    The moments are Σ mass T_n(2 x - 1) for n < count, where T_n is a Chebyshev polynomial.
    """
    return np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * interior_nodes(count) - 1, count - 1))
