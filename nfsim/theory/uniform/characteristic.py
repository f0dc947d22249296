"""The linearisation about a uniform state: A(k, s), whose eigenvalue problem is det(s - A(k, s)) = 0."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nfsim.errors import ComputationError
from nfsim.model import Kernel, Model, Node
from nfsim.theory.autonomous import leaves, partial
from nfsim.theory.uniform.states import Homogeneous
from nfsim.theory.uniform.transfer import Transfer, transfer, transform, uncut

#: The rate given to a variable at wavevectors along an axis that it does not have.
ABSENT = -1e12


@dataclass(frozen=True, eq=False)
class Factor:
    """gain(k) exp(-s lag) times the transfer functions of the kernels, whose delays are not constant."""

    gain: np.ndarray
    lag: float = 0.0
    kernels: tuple[tuple[Kernel, bool], ...] = ()

    def __mul__(self, other: "Factor") -> "Factor":
        return Factor(self.gain * other.gain, self.lag + other.lag, self.kernels + other.kernels)


def components(model: Model, kernel: Kernel, wavevectors: np.ndarray) -> np.ndarray:
    return wavevectors[:, [model.grid.index(name) for name in kernel.along]]


def factors(model: Model, operator: Node, wavevectors: np.ndarray, on_grid: bool) -> list[Factor]:
    """The terms of what a linear operation multiplies exp(i k x + s t) by, on or off the grid."""
    return [
        Factor(term.gain, term.delay, (uncut(model, term.spread_kernel),) if term.spread_kernel else ())
        for term in model.operator(operator).symbol(wavevectors, on_grid, transform)
    ]


class Characteristic:
    """A(k, s) = instant[k] + Σ coefficients * factor(k, s), for a list of wavevectors."""

    def __init__(self, equations: Homogeneous, x: np.ndarray, wavevectors: np.ndarray, on_grid: bool = False):
        self.model, self.wavevectors = equations.model, wavevectors
        names, value, n = equations.names, equations.evaluator(x), len(x)

        def paths(root: Node) -> Iterator[tuple[float, tuple[Node, ...], str]]:
            for leaf in leaves(root):
                slope = float(value(partial(root, (leaf,))))
                if not np.isfinite(slope):
                    raise ComputationError("the equations have no finite derivative at a uniform state")
                if slope and leaf.op == "var":
                    yield slope, (), leaf.ref
                elif slope:
                    yield from ((slope * c, (leaf, *chain), name) for c, chain, name in paths(leaf.args[0]))

        chains: dict[tuple[Node, ...], np.ndarray] = {}
        with np.errstate(all="ignore"):
            for row, rate in enumerate(equations.rates.values()):
                for slope, chain, name in paths(rate):
                    chains.setdefault(chain, np.zeros((n, n)))[row, names.index(name)] += slope
        self.instant = np.zeros((len(wavevectors), n, n))
        self.delayed: list[tuple[np.ndarray, Factor]] = []
        for chain, coefficients in chains.items():
            terms = [Factor(np.ones(len(wavevectors)))]
            for operator in chain:
                terms = [a * b for a in terms for b in factors(self.model, operator, wavevectors, on_grid)]
            for term in terms:
                if term.lag or term.kernels:
                    self.delayed.append((coefficients, term))
                else:
                    self.instant = self.instant + term.gain[:, None, None] * coefficients
        for index, axes in enumerate(self.model.variables.values()):
            lacking = [name not in axes for name in self.model.grid.names]
            absent = (np.abs(wavevectors[:, lacking]) > 1e-12).any(axis=1)
            self.instant[absent, :, index] = 0
            self.instant[absent, index, index] = ABSENT

    def tables(self, modes: np.ndarray, growth: float, radius: float) -> list[list[Transfer]]:
        """For each delayed term, its kernels' transfer functions at these modes, for |s| <= radius."""
        radius = 2 ** (np.ceil(2 * np.log2(max(radius, 1e-6))) / 2)  # Few values, so that tables are reused.
        return [
            [
                transfer(
                    kernel, endless, components(self.model, kernel, self.wavevectors[modes]), growth, radius
                )
                for kernel, endless in term.kernels
            ]
            for _, term in self.delayed
        ]


@dataclass(frozen=True, eq=False)
class Tabulated:
    """The characteristic matrix of some of the modes, valid in a part of the plane."""

    source: Characteristic
    modes: np.ndarray
    tables: list[list[Transfer]]

    @property
    def is_real(self) -> bool:
        """Whether the roots of each mode come in conjugate pairs."""
        arrays = [self.source.instant, *(term.gain for _, term in self.source.delayed)]
        return all(map(np.isrealobj, arrays + [table.weights for row in self.tables for table in row]))

    def matrices(self, which: np.ndarray, s: np.ndarray, shared: bool) -> tuple[np.ndarray, np.ndarray]:
        """T = s - A and dT/ds: for each of `which` at its own s, or if `shared` at every s."""
        modes = self.modes[which]
        index = (modes, None) if shared else (modes,)
        identity = np.eye(self.source.instant.shape[-1])
        matrix = s[:, None, None] * identity - self.source.instant[index] + 0j
        slope = np.broadcast_to(identity, matrix.shape) + 0j
        for (coefficients, term), tables in zip(self.source.delayed, self.tables, strict=True):
            value = term.gain[index] * np.exp(-s * term.lag)
            change = -term.lag * value
            for table in tables:
                w, dw = table.shared(which, s) if shared else table.paired(which, s)
                value, change = value * w, change * w + value * dw
            for i, j in zip(*np.nonzero(coefficients), strict=True):
                matrix[..., i, j] -= coefficients[i, j] * value
                slope[..., i, j] -= coefficients[i, j] * change
        return matrix, slope

    def determinant(
        self, which: np.ndarray, s: np.ndarray, shared: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """det T, and its logarithmic derivative."""
        t, dt = self.matrices(which, s, shared)
        with np.errstate(all="ignore"):
            if t.shape[-1] == 1:
                return t[..., 0, 0], (dt / t)[..., 0, 0]
            if t.shape[-1] == 2:
                (a, b), (c, d) = np.moveaxis(t, (-2, -1), (0, 1))
                (da, db), (dc, dd) = np.moveaxis(dt, (-2, -1), (0, 1))
                value = a * d - b * c
                return value, (da * d + a * dd - db * c - b * dc) / value
            sign, size = np.linalg.slogdet(t)
            regular = np.isfinite(size)
            t[~regular] = np.eye(t.shape[-1])
            return sign, np.where(regular, np.trace(np.linalg.solve(t, dt), axis1=-2, axis2=-1), np.inf)
