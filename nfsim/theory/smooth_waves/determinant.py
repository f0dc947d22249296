"""A function whose zeros are the eigenvalues of a wave with delays, and bounds on where they lie.

Write T(s) = s - A - B(s), where B holds the delayed terms. Then

    det T(s) = det(s - A) det(1 - M(s)),    M(s) = (s - A)^-1 B(s).

M is the gain round the delayed loop, and no zero lies where its spectral radius is below 1. It is reduced to
the few directions that B reads, and A to its Schur form, so each s costs a triangular solve.
"""

import numpy as np
import scipy.linalg

from nfsim.errors import ComputationError
from nfsim.numerics.zeros import Analytic
from nfsim.theory.smooth_waves.wave import SmoothWave

#: A direction is left out if the delayed terms read it less than this, beside the one that they read most.
_UNREAD = 1e-8
#: A zero needs a loop gain of 1. It is sampled, and this leaves room for what lies between the samples.
_SAFE_GAIN = 0.7
#: The samples rise in this ratio, until so many in a row are safe.
_LADDER, _SAFE_IN_A_ROW = 1.3, 5
#: The gain peaks beside the eigenvalues of A, so it is also sampled beside so many of the nearest.
_NEAREST_POLES = 12
#: A shorter delay than this sets no scale. In natural units the model's time is about 1.
_LEAST_DELAY = 0.03
#: The limit on frequency times delay, which is about pi times the number of zeros below that frequency.
MOST_PHASE = 1000


class TooMany(ComputationError):
    """The eigenvalues further left cannot be counted in reasonable time."""


def inner_unknowns(wave: SmoothWave) -> np.ndarray:
    """Where the nodes of the elements lie in a state's `ravel()`. A perturbation is 0 at a line's ends."""
    return np.arange(wave.values.size).reshape(wave.values.shape)[:, wave.mesh.inner].ravel()


class Determinant:
    def __init__(self, wave: SmoothWave) -> None:
        self.equations = equations = wave.equations
        self.inner = inner = inner_unknowns(wave)
        self.delayed = [path for path in equations.paths if equations.is_delayed(path)]
        instant = [path for path in equations.paths if not equations.is_delayed(path)]
        operators = [[equations.operator(node) for node in path.operators] for path in self.delayed]
        self.delay = max(_LEAST_DELAY, *(sum(one.longest_delay for one in chain) for chain in operators))
        #: Further left a kernel's integral diverges.
        self.least_growth = max(one.least_growth for chain in operators for one in chain)

        matrix = (equations.transport() + equations.coupling(instant, 0)[0])[np.ix_(inner, inner)]
        self.triangle, self.basis = scipy.linalg.rsf2csf(*scipy.linalg.schur(matrix))
        self.poles = self.triangle.diagonal().copy()
        self.read = np.zeros((wave.values.size, (read := self._directions_read()).shape[1]))
        self.read[inner] = read
        self._out, self._in = read.T @ self.basis, self.basis.conj().T.copy()
        self._shifted = np.asfortranarray(-self.triangle)

    def _directions_read(self) -> np.ndarray:
        """An orthonormal basis of the rows of B(s), from samples of s."""
        rows = []
        for s in np.array([0, 0.7j, 3.1j, 11j]) / self.delay:
            sample = self.equations.coupling(self.delayed, s)[0][np.ix_(self.inner, self.inner)]
            rows += [sample.real, sample.imag]
        stacked = np.vstack(rows)
        triangle = scipy.linalg.qr(stacked[stacked.any(axis=1)], mode="r")[0][: len(self.inner)]
        _, sizes, directions = scipy.linalg.svd(triangle, full_matrices=False)
        return directions[sizes > _UNREAD * sizes[0]].T

    def _loop(self, s: complex) -> tuple[np.ndarray, np.ndarray]:
        """M(s) and its derivative."""
        self._shifted[np.diag_indices(len(self.poles))] = s - self.poles
        terms, by_s = (
            self._in @ one[self.inner] for one in self.equations.coupling(self.delayed, s, self.read)
        )
        response = scipy.linalg.solve_triangular(self._shifted, terms, check_finite=False)
        change = scipy.linalg.solve_triangular(self._shifted, by_s - response, check_finite=False)
        return self._out @ response, self._out @ change

    def function(self, beyond: float, without: complex | None) -> Analytic:
        """det(1 - M), cleared of its poles right of `beyond`, and divided by s less the zero `without`."""
        poles = self.poles[self.poles.real > beyond]

        def at(s: complex) -> tuple[complex, complex]:
            gain, change = self._loop(s)
            matrix = np.eye(len(gain)) - gain
            sign, _ = np.linalg.slogdet(matrix)
            if not sign:
                return 0j, 0j
            phase = np.angle(s - poles).sum()
            log_slope = np.sum(1 / (s - poles)) - np.trace(np.linalg.solve(matrix, change))
            if without is not None:
                phase, log_slope = phase - np.angle(s - without), log_slope - 1 / np.complex128(s - without)
            return sign * np.exp(1j * phase), log_slope

        def analytic(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            values, log_slopes = np.array([at(s) for s in points]).reshape(-1, 2).T
            return values, log_slopes

        return analytic

    def gain(self, s: complex) -> float:
        """A bound on the spectral radius of M(s): the 16th root of the norm of its 16th power."""
        power = self._loop(s)[0]
        size = float(np.linalg.norm(power))
        if not size:
            return 0.0
        return size * float(np.linalg.norm(np.linalg.matrix_power(power / size, 16))) ** (1 / 16)

    def height(self, left: float, least: float) -> float:
        """A frequency above which no zero lies right of `left`.

        The spectral radius is subharmonic, so away from poles it is greatest on the line Re s = left itself.
        """
        upper = self.poles[self.poles.imag >= 0]
        nearest = upper[np.argsort(np.abs(upper.real - left))[:_NEAREST_POLES]].imag
        unsafe = [one for one in nearest if one > least and self.gain(complex(left, one)) > _SAFE_GAIN]
        height = frequency = _LADDER * max(least, *unsafe, *upper[upper.real >= left].imag, 0)
        while frequency < height * _LADDER**_SAFE_IN_A_ROW or frequency < 1:
            if self.gain(complex(left, frequency)) > _SAFE_GAIN:
                height = _LADDER * frequency
            if height > MOST_PHASE * max(1 / self.delay, left / 4):
                raise TooMany(f"there may be over {MOST_PHASE // 3} eigenvalues further left")
            frequency *= _LADDER
        return float(height)

    def right_side(self, least: float, height: float) -> float:
        """A growth rate that no zero exceeds."""
        right = max(least, 1.3 * float(self.poles.real.max()))
        while any(self.gain(complex(right, one)) > _SAFE_GAIN for one in np.linspace(0, height, 7)):
            right *= 2.3
        return right
