"""The solves that a uniform state's normal form needs."""

from typing import Any

import numpy as np

from nfsim.errors import ComputationError
from nfsim.model import Node
from nfsim.numerics.krylov import null_vector
from nfsim.theory.frozen_delays import frozen
from nfsim.theory.normal_form import Perturbation
from nfsim.theory.uniform.characteristic import ABSENT, Characteristic, components, factors
from nfsim.theory.uniform.states import Homogeneous
from nfsim.theory.uniform.transfer import transfer

#: An eigenvalue of T below this share of the largest is 0. Special points are located far more closely.
_SINGULAR = 1e-6
#: A force resonates if more than this share of it lies along a critical mode.
_RESONANT = 1e-4
_ONLY_MODE = np.zeros(1, int)


class UniformExpansion:
    """A uniform state as an `Expansion`. A shape holds one number for each variable."""

    def __init__(
        self, equations: Homogeneous, x: np.ndarray, on_grid: bool, steady_uniform_mode: bool = False
    ) -> None:
        self.equations, self.x, self.on_grid = equations, x, on_grid
        self.rates, self._value = equations.rates, equations.evaluator(x)
        #: Whether a critical mode is uniform and does not oscillate.
        self._steady_uniform_mode = steady_uniform_mode

    def value(self, node: Node) -> Any:
        return self._value(node)

    def act(self, operator: Node, shape: Any, rate: complex, wavevector: np.ndarray) -> Any:
        model, total = self.equations.model, 0j
        for term in factors(model, frozen(operator, self.value), wavevector[None], self.on_grid):
            value = term.gain[0] * np.exp(-rate * term.lag)
            for spread in term.kernels:
                table = transfer(spread, components(model, spread.kernel, wavevector[None]), 0.0, abs(rate))
                value *= table.at_own(_ONLY_MODE, np.array([rate]))[0][0]
            total += value
        return total * shape

    def matrices(self, rate: complex, wavevector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The characteristic matrix T at this s and k, and dT/ds, with absent variables left uncoupled."""
        characteristic = Characteristic(self.equations, self.x, wavevector[None], self.on_grid)
        table = characteristic.tabulate(_ONLY_MODE, min(rate.real, 0.0), abs(rate))
        matrix, slope = table.matrices(_ONLY_MODE, np.array([rate]))
        absent = np.flatnonzero(matrix[0].diagonal().real > -ABSENT / 2)
        matrix[0, absent], slope[0, absent] = np.eye(len(self.x))[absent], 0
        return matrix[0], slope[0]

    def nullity(self, rate: complex, wavevector: np.ndarray) -> int:
        """How many eigenvalues of T vanish. Unlike singular values, they do not depend on the units."""
        sizes = np.abs(np.linalg.eigvals(self.matrices(rate, wavevector)[0]))
        return int(np.sum(sizes < _SINGULAR * max(sizes.max(), abs(rate), 1e-1)))

    def mode(self, rate: complex, wavevector: np.ndarray) -> Perturbation:
        """The null vector, scaled so that its largest entry is 1."""
        vector = null_vector(self.matrices(rate, wavevector)[0])
        shape = dict(zip(self.rates, vector / vector[np.argmax(abs(vector))], strict=True))
        return Perturbation(shape, rate, wavevector)

    def respond(self, force: Perturbation) -> Perturbation:
        matrix, slope = self.matrices(force.rate, force.wavevector)
        right = np.array(list(force.shape.values()), complex)
        if self.nullity(force.rate, force.wavevector):
            # Only the part of the force that is not resonant has a response.
            if self._resonates(force, null_vector(matrix.T) * right):
                raise ComputationError("two critical waves resonate with a third")
            vector = null_vector(matrix)
            matrix = matrix + np.outer(slope @ vector, vector.conj())
        shape = dict(zip(self.rates, np.linalg.solve(matrix, right), strict=True))
        return Perturbation(shape, force.rate, force.wavevector)

    def _resonates(self, force: Perturbation, parts: np.ndarray) -> bool:
        """`parts` are each variable's share of the force along a null vector."""
        if self._steady_uniform_mode and force.is_real:
            # At a pitchfork the state is known only to the root of rounding, and so is the force.
            return abs(parts.sum()) > _RESONANT * max(*map(abs, force.shape.values()), 1e-2)
        # A very slow variable looks critical too, and its force is small beside the others'.
        return abs(parts.sum()) > max(_RESONANT * np.abs(parts).sum(), 1e-10)

    def project(self, force: Perturbation, mode: Perturbation) -> complex:
        matrix, slope = self.matrices(mode.rate, mode.wavevector)
        left = null_vector(matrix.T)
        return complex(left @ list(force.shape.values()) / (left @ slope @ list(mode.shape.values())))
