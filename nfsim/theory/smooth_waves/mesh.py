"""A mesh of elements, on each of which a field is a polynomial through its values at Gauss nodes.

The polynomials need not meet. The derivative takes the value on a face from one side, as in the discontinuous
Galerkin method. On a line there are two more nodes, the first and the last: they hold the uniform states that
extend from the mesh to -inf and to +inf.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from nfsim.numerics.quadrature import gauss, ragged

#: The nodes of an element.
ORDER = 8
#: Away from a wave's core, each element is this many times as long as the last.
GROWTH = 1.6

_NODES, _WEIGHTS = gauss(ORDER)
#: From an element's values to the coefficients of powers, and of Legendre polynomials, on [-1, 1].
_TO_POWERS = np.linalg.inv(np.vander(2 * _NODES - 1, increasing=True))
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(2 * _NODES - 1, ORDER - 1))
#: From those values to the ones on the left and the right face, and to the slopes on an element of length 1.
_LEFT, _RIGHT = legendre.legvander(np.array([-1.0, 1.0]), ORDER - 1) @ _TO_LEGENDRE
_SLOPES = 2 * legendre.legvander(2 * _NODES - 1, ORDER - 2) @ legendre.legder(_TO_LEGENDRE)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Fields on it are arrays whose last dimension runs over `points`."""

    #: The ends of the elements, ascending. On a ring the last is the first, one turn on.
    faces: np.ndarray
    periodic: bool
    #: The nodes of the Gauss rule for each distribution that a kernel averages `over`.
    delay_nodes: int = 8

    @classmethod
    def ring(cls, lo: float, hi: float, spacing: float) -> "Mesh":
        return cls(np.linspace(lo, hi, int(np.ceil((hi - lo) / spacing)) + 1), True)

    @classmethod
    def line(cls, lo: float, hi: float, spacing: float, tail: float) -> "Mesh":
        """Even elements from lo to hi, and growing ones for the distance `tail` to either side."""
        count = int(np.ceil(np.log(1 + tail / spacing * (GROWTH - 1) / GROWTH) / np.log(GROWTH)))
        beyond = spacing * np.cumsum(GROWTH ** np.arange(1, count + 1))
        return cls(np.concatenate([lo - beyond[::-1], cls.ring(lo, hi, spacing).faces, hi + beyond]), False)

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.diff(self.faces)

    @property
    def period(self) -> float:
        """0 on a line."""
        return float(self.faces[-1] - self.faces[0]) if self.periodic else 0.0

    @property
    def inner(self) -> slice:
        """The nodes that lie in elements."""
        return slice(None) if self.periodic else slice(1, -1)

    @property
    def size(self) -> int:
        return len(self.points)

    @cached_property
    def points(self) -> np.ndarray:
        """The nodes. On a line the first and the last are -inf and inf."""
        points = (self.faces[:-1, None] + self.lengths[:, None] * _NODES).ravel()
        return points if self.periodic else np.concatenate([[-np.inf], points, [np.inf]])

    @cached_property
    def weights(self) -> np.ndarray:
        """`weights @ field` is the integral over the elements."""
        return np.pad(np.outer(self.lengths, _WEIGHTS).ravel(), 0 if self.periodic else 1)

    def by_element(self, fields: np.ndarray) -> np.ndarray:
        """Shaped (..., elements, ORDER)."""
        return fields[..., self.inner].reshape(*fields.shape[:-1], -1, ORDER)

    def basis(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each place, the nodes that a field's value there is made of, and their weights."""
        faces, first = self.faces, 0 if self.periodic else 1
        if self.periodic:
            within = faces[0] + (places - faces[0]) % self.period
        else:
            within = np.clip(places, faces[0], faces[-1])
        element = np.clip(np.searchsorted(faces, within) - 1, 0, len(faces) - 2)
        local = 2 * (within - faces[element]) / self.lengths[element] - 1
        powers = np.ones((ORDER, len(places)))
        for degree in range(1, ORDER):
            np.multiply(powers[degree - 1], local, out=powers[degree])
        weights = powers.T @ _TO_POWERS
        nodes = (first + ORDER * element).astype(np.int32)[:, None] + np.arange(ORDER, dtype=np.int32)
        if not self.periodic:
            for beyond, end in ((places < faces[0], 0), (places > faces[-1], self.size - 1)):
                nodes[beyond], weights[beyond] = end, 1 / ORDER
        return nodes, weights

    def interpolate(self, fields: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The fields at any places, such as the `points` of another mesh."""
        nodes, weights = self.basis(np.atleast_1d(places))
        return (fields[..., nodes] * weights).sum(axis=-1)

    def maximum(self, function: Callable[[np.ndarray], np.ndarray]) -> tuple[float, float]:
        """The place and the value of a function's maximum: from the best node, and ever closer about it."""
        points = self.points[self.inner]
        best = np.argmax(function(points))
        place, reach = points[best], 2 * self.weights[self.inner][best]
        for _ in range(7):
            trials = place + reach * np.linspace(-1, 1, 21)
            heights = function(trials)
            place, reach = trials[np.argmax(heights)], reach / 10
        return float(place), float(heights.max())

    def derivative(self, side: float) -> np.ndarray:
        """The matrix of d/dξ, with each face's value from its right if side >= 0, and else from its left.

        For the term c U' the side is c: the one that the medium comes from.
        """
        return self._from_right if side >= 0 else self._from_left

    @cached_property
    def _from_right(self) -> np.ndarray:
        return self._derivative(1, _RIGHT, _LEFT)

    @cached_property
    def _from_left(self) -> np.ndarray:
        return self._derivative(-1, _LEFT, _RIGHT)

    def _derivative(self, side: int, own_face: np.ndarray, facing: np.ndarray) -> np.ndarray:
        """The polynomial's slope, plus the jump to the neighbour on that side, spread over the element."""
        nodes = self.by_element(np.arange(self.size))
        lift = side * own_face / _WEIGHTS / self.lengths[:, None]
        matrix = np.zeros((self.size, self.size))
        own = _SLOPES / self.lengths[:, None, None] - lift[:, :, None] * own_face
        matrix[nodes[:, :, None], nodes[:, None, :]] = own
        inflow = lift[:, :, None] * facing
        if not self.periodic:
            end = -1 if side > 0 else 0
            inflow[end], matrix[nodes[end], end] = 0, lift[end]
        matrix[nodes[:, :, None], np.roll(nodes, -side, axis=0)[:, None, :]] += inflow
        return matrix

    def roughness(self, fields: np.ndarray) -> np.ndarray:
        """The size of the last two Legendre coefficients on each element, which exceeds the error there."""
        return np.abs(self.by_element(fields) @ _TO_LEGENDRE[-2:].T).max(axis=-1)

    def with_faces(self, faces: np.ndarray) -> "Mesh":
        return replace(self, faces=faces)

    def split(self, parts: np.ndarray) -> "Mesh":
        """Each element cut into so many equal parts."""
        element, rank = ragged(parts)
        starts = self.faces[element] + self.lengths[element] * rank / parts[element]
        return self.with_faces(np.append(starts, self.faces[-1]))
