"""The solves that a pattern's normal form needs. Bordering them spares the adjoint."""

from typing import Any

import numpy as np

from nfsim.model import Node
from nfsim.numerics.krylov import solve_bordered, solve_linear
from nfsim.theory.normal_form import Perturbation
from nfsim.theory.patterns.eigen import Eigenproblem

#: The relative residual of the linear solves.
_TOLERANCE = 1e-9


class PatternExpansion:
    """A pattern as an `Expansion`, with the critical eigenvalue `rate` and its eigenvector `vector`.

    The subspace of `own` holds the critical mode, and that of `even` its square.
    """

    def __init__(self, own: Eigenproblem, even: Eigenproblem, rate: complex, vector: np.ndarray) -> None:
        self.state, self.own, self.even = own.state, own, even
        self.rates, self.layout = self.state.rates, self.state.layout
        full = own.space.expand(vector)
        self.vector = vector / full[np.argmax(np.abs(full))]
        self.mode = Perturbation(self.layout.unpack(own.space.expand(self.vector)), rate, np.zeros(0))

    def value(self, node: Node) -> Any:
        return self.state.value(node)

    def act(self, operator: Node, shape: Any, rate: complex, wavevector: np.ndarray) -> Any:
        return self.state.actions(rate)[operator](np.asarray(shape))

    def _bordered(self, force: Perturbation) -> np.ndarray:
        """h and then c, where T h + c T' q = force and h is orthogonal to the critical mode q."""
        rate, right = self.mode.rate, self.own.space.project(self.layout.pack(force.shape))
        column, row = self.own.slope(rate, self.vector), np.append(self.vector.conj(), 0)
        return solve_bordered(
            self.own.matrix(rate), column[:, None], row[None], np.append(right, 0j), _TOLERANCE
        )

    def respond(self, force: Perturbation) -> Perturbation:
        if not self.mode.rate and self.own is self.even:
            x = self._bordered(force)[:-1]
        else:
            matrix = self.even.matrix(force.rate)
            right = self.even.space.project(self.layout.pack(force.shape)) + 0j
            x = solve_linear(matrix, right, _TOLERANCE)
        return Perturbation(self.layout.unpack(self.even.space.expand(x)), force.rate, force.wavevector)

    def project(self, force: Perturbation, mode: Perturbation) -> complex:
        return complex(self._bordered(force)[-1])
