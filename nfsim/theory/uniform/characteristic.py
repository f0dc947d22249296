"""The linearisation about a uniform state: A(k, s), whose eigenvalue problem is det(s - A(k, s)) = 0.

A perturbation q exp(i k x + s t) of the variables changes their rates by A(k, s) q exp(i k x + s t). A `mode`
is an index into a list of wavevectors k.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nfsim.errors import ComputationError
from nfsim.model import Kernel, Model, Node
from nfsim.theory.autonomous import leaves, partial
from nfsim.theory.frozen_delays import frozen
from nfsim.theory.uniform.states import Homogeneous
from nfsim.theory.uniform.transfer import SpreadKernel, Transfer, transfer, transform, with_long_tail

#: The growth rate given to a variable at wavevectors along an axis that it does not have, where it has no
#: mode. That keeps every matrix one size, and puts the false root far out of sight.
ABSENT = -1e12


@dataclass(frozen=True, eq=False)
class Factor:
    """gain(k) exp(-s lag) times the transfer functions W(k, s) of the kernels, whose delays are spread."""

    gain: np.ndarray
    lag: float = 0.0
    kernels: tuple[SpreadKernel, ...] = ()

    def __mul__(self, other: "Factor") -> "Factor":
        return Factor(self.gain * other.gain, self.lag + other.lag, self.kernels + other.kernels)


def components(model: Model, kernel: Kernel, wavevectors: np.ndarray) -> np.ndarray:
    """The components of wavevectors along the kernel's own axes."""
    return wavevectors[:, [model.grid.index(name) for name in kernel.along]]


def factors(model: Model, operator: Node, wavevectors: np.ndarray, on_grid: bool) -> list[Factor]:
    """The terms of what a linear operator multiplies exp(i k x + s t) by, on the grid or in the continuum."""
    return [
        Factor(
            term.gain, term.delay, (with_long_tail(model, term.spread_kernel),) if term.spread_kernel else ()
        )
        for term in model.operator(operator).symbol(wavevectors, on_grid, transform)
    ]


class _Path(NamedTuple):
    """One term of the chain rule: `slope` times these operators, outermost first, applied to a variable."""

    slope: float
    operators: tuple[Node, ...]
    variable: str


def _paths(root: Node, value: Callable[[Node], Any]) -> Iterator[_Path]:
    """The terms of the linearisation of `root`, at the state where nodes have this `value`."""
    for leaf in leaves(root):
        slope = float(value(partial(root, (leaf,))))
        if not np.isfinite(slope):
            raise ComputationError("the equations have no finite derivative at a uniform state")
        if not slope:
            continue
        if leaf.op == "var":
            yield _Path(slope, (), leaf.ref)
        else:
            for inner in _paths(leaf.args[0], value):
                yield _Path(slope * inner.slope, (frozen(leaf, value), *inner.operators), inner.variable)


def operator_coefficients(equations: Homogeneous, x: np.ndarray) -> dict[tuple[Node, ...], np.ndarray]:
    """For each chain of operators, the matrix by which it enters the linearisation at the state x.

    A delay that varies stands in a chain as the constant delay that it has at that state.
    """
    value, matrices = equations.evaluator(x), {}
    with np.errstate(all="ignore"):
        for row, rate in enumerate(equations.rates.values()):
            for path in _paths(rate, value):
                if path.operators not in matrices:
                    matrices[path.operators] = np.zeros((len(x), len(x)))
                matrices[path.operators][row, equations.names.index(path.variable)] += path.slope
    return matrices


class DelayedEntries(NamedTuple):
    """The coefficients of the delayed terms that are not 0, in order of their place in the matrix."""

    #: For each, the index of its term.
    terms: np.ndarray
    coefficients: np.ndarray
    #: The rows and columns that have any, and the index of the first at each of those places.
    rows: np.ndarray
    columns: np.ndarray
    firsts: np.ndarray

    def sums(self, factors: np.ndarray) -> np.ndarray:
        """Σ coefficient * factor at each place, given each term's factor along the last axis."""
        return np.add.reduceat(factors[..., self.terms] * self.coefficients, self.firsts, axis=-1)


class Characteristic:
    """A(k, s) = instant[k] + Σ coefficients * factor(k, s), at the uniform state x, for some wavevectors.

    With `on_grid` the operators are those of a run on the model's grid, and otherwise the continuum's.
    """

    def __init__(self, equations: Homogeneous, x: np.ndarray, wavevectors: np.ndarray, on_grid: bool = False):
        self.model, self.wavevectors = equations.model, wavevectors
        #: The part that does not depend on s, shaped (modes, variables, variables).
        self.instant = np.zeros((len(wavevectors), len(x), len(x)))
        #: The other terms: a matrix of coefficients, and the factor that multiplies it.
        self.delayed: list[tuple[np.ndarray, Factor]] = []
        for operators, coefficients in operator_coefficients(equations, x).items():
            terms = [Factor(np.ones(len(wavevectors)))]
            for operator in operators:
                terms = [a * b for a in terms for b in factors(self.model, operator, wavevectors, on_grid)]
            for term in terms:
                if term.lag or term.kernels:
                    self.delayed.append((coefficients, term))
                else:
                    self.instant = self.instant.astype(np.result_type(self.instant, term.gain), copy=False)
                    rows, columns = coefficients.nonzero()
                    self.instant[:, rows, columns] += term.gain[:, None] * coefficients[rows, columns]
        for index, axes in enumerate(self.model.variables.values()):
            lacking = [name not in axes for name in self.model.grid.names]
            absent = (np.abs(wavevectors[:, lacking]) > 1e-12).any(axis=1)
            self.instant[absent, :, index] = 0
            self.instant[absent, index, index] = ABSENT

    @cached_property
    def entries(self) -> DelayedEntries:
        size = self.instant.shape[-1]
        stack = np.reshape([matrix for matrix, _ in self.delayed], (len(self.delayed), size * size))
        places, terms = np.nonzero(stack.T)
        distinct, firsts = np.unique(places, return_index=True)
        return DelayedEntries(terms, stack[terms, places], *np.divmod(distinct, size), firsts)

    @cached_property
    def gains(self) -> np.ndarray:
        """Of the delayed terms, shaped (modes, terms)."""
        gains = [term.gain for _, term in self.delayed]
        return np.reshape(gains, (len(gains), len(self.wavevectors))).T.copy()

    @cached_property
    def lags(self) -> np.ndarray:
        return np.array([term.lag for _, term in self.delayed])

    @cached_property
    def terms_by_kernels(self) -> dict[tuple[SpreadKernel, ...], list[int]]:
        """The indices of the delayed terms that have each chain of kernels, other than none."""
        found: dict[tuple[SpreadKernel, ...], list[int]] = {}
        for index, (_, term) in enumerate(self.delayed):
            if term.kernels:
                found.setdefault(term.kernels, []).append(index)
        return found

    def local_rates(self, modes: np.ndarray) -> np.ndarray:
        """The real diagonal of the instant part, shaped (modes, variables). It is negative for a decay."""
        return np.diagonal(self.instant[modes], axis1=1, axis2=2).real

    def tabulate(self, modes: np.ndarray, growth: float, radius: float) -> "CharacteristicTable":
        """The characteristic matrix of these modes, for Re s >= growth and |s| <= radius."""
        radius = 2 ** (np.ceil(2 * np.log2(max(radius, 1e-6))) / 2)  # Few values, so that tables are reused.

        def table(spread: SpreadKernel) -> Transfer:
            return transfer(
                spread, components(self.model, spread.kernel, self.wavevectors[modes]), growth, radius
            )

        return CharacteristicTable(self, modes, [list(map(table, chain)) for chain in self.terms_by_kernels])


@dataclass(frozen=True, eq=False)
class CharacteristicTable:
    """T(k, s) = s - A(k, s) for some of the modes, in a part of the plane.

    Its methods take `rows`, which are indices into `modes`, and points s: one for each row, or with
    `at_every` a list that all rows share, which adds an axis to the result.
    """

    characteristic: Characteristic
    modes: np.ndarray
    #: For each chain of kernels in `terms_by_kernels`, their transfer functions.
    transfers: list[list[Transfer]]

    @cached_property
    def is_real(self) -> bool:
        """Whether the roots of each mode come in conjugate pairs."""
        arrays = [self.characteristic.instant, self.characteristic.gains]
        arrays += [table.weights for tables in self.transfers for table in tables]
        return all(map(np.isrealobj, arrays))

    def matrices(
        self, rows: np.ndarray, s: np.ndarray, at_every: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """T and dT/ds."""
        characteristic, modes = self.characteristic, self.modes[rows]
        if at_every:
            modes = modes[:, None]
        values = characteristic.gains[modes] * np.exp(-s[:, None] * characteristic.lags) + 0j
        changes = -characteristic.lags * values
        for terms, tables in zip(characteristic.terms_by_kernels.values(), self.transfers, strict=True):
            for table in tables:
                w, dw = table.at_every(rows, s) if at_every else table.at_own(rows, s)
                changes[..., terms] = changes[..., terms] * w[..., None] + values[..., terms] * dw[..., None]
                values[..., terms] *= w[..., None]
        size, entries = characteristic.instant.shape[-1], characteristic.entries
        matrix, slope = np.zeros((2, *values.shape[:-1], size, size), complex)
        matrix -= characteristic.instant[modes]
        diagonal = np.arange(size)
        matrix[..., diagonal, diagonal] += s[:, None]
        slope[..., diagonal, diagonal] = 1
        if entries.terms.size:
            matrix[..., entries.rows, entries.columns] -= entries.sums(values)
            slope[..., entries.rows, entries.columns] -= entries.sums(changes)
        return matrix, slope

    def determinant(
        self, rows: np.ndarray, s: np.ndarray, at_every: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """det T, up to a positive factor, and its logarithmic derivative, trace(T^-1 dT/ds)."""
        t, dt = self.matrices(rows, s, at_every)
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
