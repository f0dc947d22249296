"""Solves with T(s) = s - A(s), and with its transpose, for a state that is one vector."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from nfsim.errors import ComputationError
from nfsim.model import Model, Node
from nfsim.numerics.krylov import gmres
from nfsim.theory.autonomous import autonomous
from nfsim.theory.patterns.linearisation import StateLayout
from nfsim.theory.power.chain_rule import ChainRule
from nfsim.theory.uniform.characteristic import Characteristic
from nfsim.theory.uniform.states import Homogeneous

#: A plane wave with less than this share of the strongest's amplitude is what rounding leaves in an FFT.
_ROUNDING = 1e-15
#: Up to the first number of unknowns a matrix is quicker than GMRES. Up to the second it is the fallback.
_DENSE, _MOST_DENSE = 200, 3000
#: The relative residual of GMRES.
_TOLERANCE = 1e-12
#: The preconditioner is taken this far right of s, in natural units, since the local terms may have no decay.
_DAMPING = 1e-2


class Resolvent(ABC):
    """T(s)⁻¹, where `chain` holds the derivatives by the variables."""

    def __init__(self, chain: ChainRule) -> None:
        self.chain, self.model, self.layout = chain, chain.model, StateLayout(chain.model)
        self.rates = autonomous(self.model).rates

    @abstractmethod
    def solve(self, s: complex, right: np.ndarray, transposed: bool = False) -> np.ndarray:
        """q, where T(s) q = right."""


class _WithValues(Homogeneous):
    """Uniform equations whose terms have given values."""

    def __init__(self, model: Model, value: Callable[[Node], Any]) -> None:
        super().__init__(model)
        self._value = value

    def evaluator(self, x: np.ndarray) -> Callable[[Node], Any]:
        return lambda node: np.mean(self._value(node))


class ByPlaneWaves(Resolvent):
    """For a uniform state on periodic axes, where T is a small matrix for each wave that the grid carries."""

    def __init__(self, chain: ChainRule) -> None:
        super().__init__(chain)
        grid = self.model.grid
        lines = [2 * np.pi * np.fft.fftfreq(axis.points, axis.spacing) for axis in grid.only_lines()]
        #: Shaped (modes, axes), in the order of `fftn`.
        wavevectors = np.reshape(np.meshgrid(*lines, indexing="ij"), (len(grid), grid.size())).T
        equations = _WithValues(self.model, chain.value)
        self.characteristic = Characteristic(equations, np.zeros(len(self.rates)), wavevectors, on_grid=True)

    def matrices(self, modes: np.ndarray, s: np.ndarray) -> np.ndarray:
        """T(k, s) for these modes and each s on the imaginary axis: (modes, points, rows, columns)."""
        # Few radii, so that the kernels' tables are reused.
        radius = 4 ** np.ceil(np.log2(max(np.abs(s).max(), 1.0)) / 2)
        table = self.characteristic.tabulate(modes, 0.0, radius)
        return table.matrices(np.arange(len(modes)), s, at_every=True)[0]

    def solve(self, s: complex, right: np.ndarray, transposed: bool = False) -> np.ndarray:
        shape, fields = self.model.grid.shape(), self.layout.unpack(right)
        dimensions = tuple(range(1, len(shape) + 1))
        # A variable that lacks an axis is repeated along it, and afterwards averaged.
        repeats = np.array([np.prod(shape) / z.size for z in fields.values()])[:, None]
        weights = repeats if transposed else np.ones_like(repeats)
        there, back = (np.fft.ifftn, np.fft.fftn) if transposed else (np.fft.fftn, np.fft.ifftn)
        stack = np.array([np.broadcast_to(z, shape) for z in fields.values()], complex)
        waves = there(stack, axes=dimensions).reshape(len(fields), -1) / weights

        sizes = np.abs(waves)
        modes = np.flatnonzero((sizes > _ROUNDING * sizes.max(axis=1, keepdims=True)).any(axis=0))
        solved = np.zeros_like(waves)
        if len(modes):
            matrices = self.matrices(modes, np.array([s]))[:, 0]
            matrices = matrices.swapaxes(1, 2) if transposed else matrices
            solved[:, modes] = np.linalg.solve(matrices, waves.T[modes, :, None])[..., 0].T

        stack = back((solved * weights).reshape(stack.shape), axes=dimensions)
        own_points = {name: tuple(map(slice, own)) for name, own in self.layout.shapes.items()}
        return self.layout.pack({name: z[own_points[name]] for name, z in zip(fields, stack, strict=True)})


class OnGrid(Resolvent):
    """For any state, from the operators' actions."""

    def solve(self, s: complex, right: np.ndarray, transposed: bool = False) -> np.ndarray:
        if self.layout.size > _DENSE:
            try:
                return self._iterate(s, right + 0j, transposed)
            except ComputationError:
                if self.layout.size > _MOST_DENSE:
                    raise
        columns = self._times(s, np.eye(self.layout.size))
        return np.linalg.solve(columns if transposed else columns.T, right)

    def _times(self, s: complex, vectors: np.ndarray) -> np.ndarray:
        """T(s) times each of a stack of vectors."""
        sources = {self.model.variable(name): z for name, z in self.layout.unpack(vectors).items()}
        changes = self.chain.forward(self.rates.values(), sources, s)
        rates = {name: self.chain.change(rate, changes) for name, rate in self.rates.items()}
        return s * vectors - self.layout.pack(rates, vectors.shape[:-1])

    def _transpose_times(self, s: complex, vector: np.ndarray) -> np.ndarray:
        weights = self.layout.unpack(vector)
        totals = self.chain.backward([(rate, weights[name]) for name, rate in self.rates.items()], s)
        return s * vector - self.layout.pack({v: totals.get(self.model.variable(v), 0.0) for v in weights})

    def _iterate(self, s: complex, right: np.ndarray, transposed: bool) -> np.ndarray:
        """GMRES, preconditioned by the local terms, so that derivatives in space do not slow it down."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        local = (s + _DAMPING) * sparse.identity(len(right)) - self.chain.local_matrix(self.rates, s)
        try:
            factors = splu(sparse.csc_matrix(local.T if transposed else local, dtype=complex))
        except RuntimeError as error:
            raise ComputationError("the local terms of the linearisation are singular") from error
        times = self._transpose_times if transposed else self._times
        return factors.solve(gmres(lambda z: times(s, factors.solve(z)), right, _TOLERANCE))
