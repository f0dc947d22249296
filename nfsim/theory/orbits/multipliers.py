"""Floquet multipliers: the eigenvalues of the period's map, linearised about an orbit.

A perturbation along one of their vectors is multiplied by it in each period, so the orbit is stable if all
lie inside the unit circle. Moving an orbit in time, or along a free axis, gives another orbit, and so forces
a multiplier of 1. Those directions are projected out, and what they are multiplied by is kept as a check.

A large state goes to Arnoldi's method, from a random vector, which has none of the orbit's symmetries. A
small one gives a matrix for each piece, which keeps the digits of multipliers of very different sizes.
"""

import math
from dataclasses import dataclass

import numpy as np

from nfsim.numerics.krylov import dominant_eigenpairs
from nfsim.theory.orbits.orbit import Orbit
from nfsim.theory.orbits.shooting import FEW_UNKNOWNS, PeriodAndShift, Shooting

#: Arnoldi's basis has up to this many vectors, but no more than the third many numbers unless it is then
#: below the second. Delays of many periods crowd multipliers near the circle, and need the most.
_MOST_VECTORS, _FEWEST_VECTORS, _MOST_NUMBERS = 240, 60, 1e7
#: A piece's matrix loses digits where it stretches one direction this much more than another.
_MOST_DISTORTION = 300.0
MOST_PIECES = 128


@dataclass(frozen=True, eq=False)
class Multipliers:
    #: By falling modulus, with both of each conjugate pair, and without those that a symmetry forces.
    values: np.ndarray
    #: The modulus that no other has. It is above 1 only if the unstable ones could not all be found.
    bound: float
    #: What the forced ones came out as.
    forced: np.ndarray
    #: For each of `values`, the change of the first piece's history. None where they were not asked for.
    vectors: np.ndarray | None = None
    #: Whether small ones have as many digits as large ones.
    is_relative: bool = False

    @property
    def is_stable(self) -> bool:
        return abs(self.leading or 0.0) < 1 and self.bound < 1

    @property
    def leading(self) -> complex | None:
        """The largest, with its angle in [0, pi]. None if all are too small to be found."""
        return complex(self.values[0].real, abs(self.values[0].imag)) if len(self.values) else None


class Monodromy:
    """The linearised map of each piece, on changes that are measured in the shooting's `scale`."""

    def __init__(self, shooting: Shooting, x: np.ndarray, orbit: Orbit, central: bool = True) -> None:
        self.shooting, self.x, self.central = shooting, x, central
        self.timing: PeriodAndShift = shooting.timing(x, orbit.params)
        #: For each piece, orthonormal rows that span its neutral directions.
        self.neutral = [
            np.linalg.qr((shooting.neutral_directions(orbit, piece) / shooting.scale[span]).T)[0].T
            for piece, span in enumerate(shooting.spans)
        ]
        self._images: dict[int, np.ndarray] = {}

    def through(self, piece: int, change: np.ndarray) -> np.ndarray:
        """What one piece makes of a change of its history."""
        shooting, span = self.shooting, self.shooting.spans[piece]
        following = shooting.spans[(piece + 1) % shooting.pieces]
        direction, precision = change * shooting.scale[span], shooting.setting.precision
        largest = np.abs(direction / shooting.sizes[span]).max()
        if not largest:
            return np.zeros(following.stop - following.start)

        def image(step: float) -> np.ndarray:
            return shooting.image(piece, self.x[span] + step * direction, self.timing)

        if self.central:
            step = precision.central / largest
            difference = (image(step) - image(-step)) / (2 * step)
        else:
            if piece not in self._images:
                self._images[piece] = image(0.0)
            step = precision.forward / largest
            difference = (image(step) - self._images[piece]) / step
        return shooting.moved_back(piece, difference, self.timing, is_change=True) / shooting.scale[following]

    def across(self, change: np.ndarray) -> np.ndarray:
        """What the whole period makes of it, without the neutral directions."""
        for piece in range(self.shooting.pieces):
            change = self.through(piece, change)
            neutral = self.neutral[(piece + 1) % self.shooting.pieces]
            change -= (neutral @ change) @ neutral
        return change

    def forced(self) -> np.ndarray:
        """The multipliers of the neutral directions."""
        if not len(self.neutral[0]):
            return np.empty(0, complex)
        product = np.eye(len(self.neutral[0]))
        for piece, neutral in enumerate(self.neutral):
            images = np.array([self.through(piece, direction) for direction in neutral])
            product = self.neutral[(piece + 1) % self.shooting.pieces] @ images.T @ product
        return np.linalg.eigvals(product).astype(complex)

    def matrices(self) -> tuple[list[np.ndarray], np.ndarray]:
        """Each piece's, in coordinates across the neutral directions; and the first's basis of those."""
        size, count = self.neutral[0].shape[::-1]
        bases = [np.linalg.qr(np.vstack([neutral, np.eye(size)]).T)[0].T[count:] for neutral in self.neutral]
        matrices = []
        for piece, basis in enumerate(bases):
            images = np.array([self.through(piece, direction) for direction in basis]).reshape(-1, size)
            matrices.append(bases[(piece + 1) % len(bases)] @ images.T)
        return matrices, bases[0]


def multipliers(
    shooting: Shooting, x: np.ndarray, orbit: Orbit, count: int = 1, *, with_vectors: bool = False
) -> Multipliers:
    """All the unstable ones, and at least `count` stable ones where they can be told from rounding."""
    if shooting.spans[0].stop <= FEW_UNKNOWNS and not orbit.conditions.history:
        return _of_small_state(shooting, x, orbit, count)
    precision, span = shooting.setting.precision, shooting.spans[0]
    monodromy = Monodromy(shooting, x, orbit, central=precision.central != precision.forward)
    start = monodromy.across(np.random.default_rng(0).normal(size=span.stop))
    most = int(np.clip(_MOST_NUMBERS / span.stop, _FEWEST_VECTORS, _MOST_VECTORS))
    values, vectors, bound = dominant_eigenpairs(
        monodromy.across, start, count, precision.multiplier, most, with_vectors=with_vectors
    )
    return Multipliers(
        values, bound, monodromy.forced(), vectors if vectors is None else vectors * shooting.scale[span]
    )


def _of_small_state(shooting: Shooting, x: np.ndarray, orbit: Orbit, count: int) -> Multipliers:
    """From the matrix that takes each piece's change to the next's, whose eigenvalues are their roots.

    The period is cut further while that would give more digits to the multipliers that are wanted.
    """
    noise = shooting.setting.precision.multiplier
    while True:
        monodromy = Monodromy(shooting, x, orbit)
        matrices, basis = monodromy.matrices()
        if not len(basis):
            return Multipliers(np.empty(0, complex), 0.0, monodromy.forced(), basis)
        stretches = np.array([np.linalg.svd(matrix, compute_uv=False) for matrix in matrices])
        # A direction that shrinks below this in any piece is lost in the differences' error.
        is_resolved = stretches * _MOST_DISTORTION >= np.maximum(stretches[:, :1], 1)
        is_resolved &= stretches <= _MOST_DISTORTION  # Beyond that the difference is no longer linear.
        if is_resolved[:, : count + 1].all() or shooting.pieces >= MOST_PIECES:
            break
        shooting = Shooting(orbit, min(4 * shooting.pieces, MOST_PIECES))
        x = shooting.reference
    pieces, size = len(matrices), len(basis)
    cyclic = np.zeros((pieces, size, pieces, size))
    for piece, matrix in enumerate(matrices):
        cyclic[(piece + 1) % pieces, :, piece] = matrix
    roots, vectors = np.linalg.eig(cyclic.reshape(pieces * size, -1))
    # One root of each multiplier lies in any sector of this width. Its edges are turned off the likely ones.
    sector = np.angle(roots * np.exp(-1e-3j / pieces))
    own = np.flatnonzero((np.abs(sector) < math.pi / pieces) & (roots != 0))
    own = own[np.argsort(-np.abs(roots[own]), kind="stable")]
    values = roots[own].astype(complex) ** pieces
    values = np.where(np.abs(values.imag) < noise * np.abs(values), values.real, values)
    trusted = int((stretches > 1e3 * noise * np.maximum(stretches[:, :1], 1)).all(axis=0).sum())
    bound = float(np.abs(values[trusted:]).max(initial=0.0))
    changes = vectors[:size, own[:trusted]].T @ basis * shooting.scale[shooting.spans[0]]
    return Multipliers(values[:trusted], bound, monodromy.forced(), changes, is_relative=True)
