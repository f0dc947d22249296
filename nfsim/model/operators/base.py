"""What every linear operator gives: how it is written, its action on the grid, its delays and its symbol.

A new operator in space needs a `name` and `apply`, and `gain` if dispersion relations are to take it. The
defaults below do the rest, and never assume a symmetry that the operator may lack.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from nfsim.errors import SpecError
from nfsim.model.arguments import Arguments
from nfsim.model.edges import Edges
from nfsim.model.grid import Axis, filled
from nfsim.model.kernel import Kernel
from nfsim.model.nodes import ZERO, Node, make
from nfsim.model.printing import show
from nfsim.model.space import Space

if TYPE_CHECKING:
    import scipy.sparse

    from nfsim.model.equations import KernelTerms
    from nfsim.model.model import Model

#: From a field to a field. The last dimensions of each are the grid's axes, with the length 1 for an axis
#: along which it does not vary. Any dimensions before them count the fields of a stack.
Action = Callable[[np.ndarray], np.ndarray]
#: From a kernel with no delay, and wavevectors along its axes, to its Fourier transform in the continuum.
KernelTransform = Callable[[Kernel, np.ndarray], np.ndarray]

#: Every operator's class, by its name in a spec.
OPERATORS: dict[str, type["LinearOperator"]] = {}

#: A matrix is found by applying the operator to each point in turn, at a cost of the points squared.
MOST_MATRIX_POINTS = 1 << 14
MOST_MATRIX_ENTRIES = 50_000_000


@dataclass(frozen=True)
class DelayedAction:
    """One term of an operator: `action` applied to the operand as it was `delay` ago."""

    action: Action
    delay: float


@dataclass(frozen=True, eq=False)
class SymbolTerm:
    """One term of what an operator multiplies exp(i k x + s t) by: gain(k) exp(-s delay) W(k, s)."""

    #: For each wavevector.
    gain: np.ndarray
    delay: float = 0.0
    #: The name of a kernel whose delays are spread, and whose transform W the theory supplies. Else W is 1.
    spread_kernel: str | None = None


class LinearOperator(ABC):
    """The class says how a call is read. An instance is one call in a model: `model.operator(node)`."""

    #: As it is called in a spec.
    name: ClassVar[str]
    #: The least and the most arguments. By default: the operand, and up to three axes.
    arity: ClassVar[tuple[int, int]] = (1, 4)
    #: Whether the first argument is the name of a kernel.
    takes_kernel: ClassVar[bool] = False
    #: Whether it can have a delay, and whether that is all that it does.
    may_delay: ClassVar[bool] = False
    only_delays: ClassVar[bool] = False
    #: n if it grows as the nth power of 1 / spacing, as a derivative does. `--verify` shortens steps by it.
    derivative_order: ClassVar[int] = 0
    #: Whether it is unchanged by every reflection and rotation of its own axes, apart from any kernel.
    isotropic: ClassVar[bool] = False
    #: For the parts into which a call is split, so that messages show the call as it was written: whether
    #: only the operand is shown, and whether the node is left out of the sum that it ends.
    shown_as_operand: ClassVar[bool] = False
    completes_a_term: ClassVar[bool] = False

    def __init_subclass__(cls, part_of: str | None = None) -> None:
        """A class that is `part_of` another operator goes by that name, and cannot be called in a spec."""
        if part_of:
            cls.name = part_of
        elif "name" in vars(cls):
            if cls.name in OPERATORS:
                raise TypeError(f"two operators are called {cls.name!r}")
            OPERATORS[cls.name] = cls

    # How a call is read and written. None of this sees a number.

    @classmethod
    def read(cls, arguments: Arguments) -> Node:
        """The node for a call. Its first argument is the operand, and its `ref` the axes that it acts along.

        By default those are the axes that follow the operand, or else all of the domain's. Any constants
        that the operator takes follow the operand in the node's `args`: see `Arguments.constants`.
        """
        along = arguments.named_axes() or arguments.domain
        return make(cls, arguments.operand, ref=along, axes=arguments.operand.axes.union(along))

    @classmethod
    def result_axes(cls, node: Node, operand_axes: frozenset[str]) -> frozenset[str]:
        """The axes along which the node would vary, if its operand varied along these."""
        return node.axes | operand_axes

    @classmethod
    def written_arguments(cls, node: Node, shown: list[str]) -> list[str]:
        """The call's arguments as a spec would have them, from the text of each of the node's."""
        return shown if len(node.args) > 1 else [*shown, *node.ref]

    @classmethod
    def is_delayed(cls, node: Node, kernels: Mapping[str, "KernelTerms"]) -> bool:
        """Whether it reads the operand's past, at any values of the parameters."""
        return False

    # What it does at a model's numbers.

    def __init__(self, model: "Model", node: Node) -> None:
        self.model, self.node, self.grid = model, node, model.grid

    @cached_property
    def along(self) -> tuple[Space, ...]:
        """The axes that it acts along, in the grid's order."""
        return self.grid.among(self.node.ref)

    @cached_property
    def lines(self) -> tuple[Axis, ...]:
        """The same, for an operator that needs their spacing and their ends. It refuses any other space."""
        if other := next((axis for axis in self.along if not isinstance(axis, Axis)), None):
            raise self.refusal(f"needs axes with a `range` and `points`, but {other.name} is {other.kind}")
        return self.grid.lines([axis.name for axis in self.along])

    @cached_property
    def dimensions(self) -> tuple[int, ...]:
        """The dimension of a field that each of `along` is. They count from the end, to allow for stacks."""
        return tuple(self.grid.index(axis.name) - len(self.grid) for axis in self.along)

    @cached_property
    def constants(self) -> tuple[float, ...]:
        """The values of the node's arguments after the operand."""
        return tuple(map(self.model.constant, self.node.args[1:]))

    def refusal(self, cause: str) -> SpecError:
        """The error to raise where the operator cannot be used, as in `refusal("needs a periodic axis")`."""
        return SpecError(f"the term {show(self.node, 60)} {cause}", self.model.place_of(self.node))

    @property
    def kernel(self) -> Kernel | None:
        return None

    @property
    def convolutions(self) -> list[Kernel]:
        """The kernels that a run convolves with, to compute it."""
        return [self.kernel] if self.kernel else []

    @property
    def edge_tables(self) -> list[Edges]:
        """The edges that a run sums over, to compute it. Their weights may lack a constant factor."""
        return []

    @abstractmethod
    def apply(self, field: np.ndarray) -> np.ndarray:
        """The result for an operand that has always been `field`, which may be complex.

        The field is laid out as `Action` says, and has all its points along each of `along`. It may be a
        stack, so work along `dimensions`. Heed the `boundary` of each of `lines`, or raise `refusal`.
        """

    def apply_in_window(self, field: np.ndarray, shifts: Mapping[str, float]) -> np.ndarray:
        """The same once followed axes have moved by `shifts`, which matters if it reads at a fixed place."""
        return self.apply(field)

    def terms(self) -> list[DelayedAction] | None:
        """The operator as a sum of actions at constant delays. None if its delays are spread over a range."""
        shape = self.grid.broadcast_shape([axis.name for axis in self.along])
        return [DelayedAction(lambda field: self.apply(filled(field, shape)), 0.0)]

    def constant_delays(self) -> list[float] | None:
        """The delay of each of `terms`."""
        terms = self.terms()
        return None if terms is None else [term.delay for term in terms]

    def longest_delay(self) -> float:
        return max(self.constant_delays() or [0.0])

    def on_history(self, earlier: Callable[[float], np.ndarray], lags: int) -> np.ndarray:
        """The result now, where `earlier(delay)` gives the operand that long ago.

        Delays that are spread over a range are read at no fewer than `lags` times.
        """
        return np.sum([term.action(earlier(term.delay)) for term in self.terms() or ()], axis=0)

    def action(self, rate: complex = 0.0) -> Action:
        """What it does to the shape of a field that goes as exp(rate * t): each delay is exp(-rate delay)."""
        terms = self.terms()
        assert terms, "an operator whose delays are spread has an `action` of its own"
        if len(terms) == 1 and not rate * terms[0].delay:
            return terms[0].action
        weighted = [(np.exp(-rate * term.delay), term.action) for term in terms]
        return lambda field: np.asarray(sum(factor * act(field) for factor, act in weighted))

    def gain(self, wavevectors: np.ndarray, on_grid: bool) -> np.ndarray:
        """What an operator with no delay multiplies exp(i k x) by, for k shaped (count, len(along)).

        With `on_grid` it is what `apply` does on periodic axes, and else what the continuum does.
        """
        raise self.refusal("has no Fourier symbol; try `analyze spectrum` or --of steady")

    @classmethod
    def has_symbol(cls) -> bool:
        """One that has a symbol is the same everywhere: it commutes with every shift."""
        return cls.gain is not LinearOperator.gain or cls.symbol is not LinearOperator.symbol

    def is_same_along(self, line: str) -> bool:
        """Whether it is the same at every place on this line or sphere, apart from any ends."""
        return self.has_symbol() or all(axis.name != line for axis in self.along)

    def symbol(self, wavevectors: np.ndarray, on_grid: bool, transform: KernelTransform) -> list[SymbolTerm]:
        """The terms of what it multiplies exp(i k x + s t) by, for k shaped (count, the grid's axes).

        The caller lends its own `transform` of kernels, so that the continuum stays a check on the grid.
        """
        return [SymbolTerm(self.gain(wavevectors[:, list(self.dimensions)], on_grid))]

    def oscillation_bound(self, size: np.ndarray) -> np.ndarray:
        """A bound on the part of the result that can drive an oscillation, given one on |operand|."""
        operand = np.broadcast_to(size, self.grid.broadcast_shape(self.node.args[0].axes)).ravel()
        bound = sum(abs(matrix) @ operand for matrix in self.matrices)
        return np.reshape(bound, self.grid.broadcast_shape(self.node.axes))

    @cached_property
    def matrices(self) -> "list[scipy.sparse.csr_array]":
        """For each of `terms`, the matrix from the operand's points to the result's."""
        return [self._matrix(term.action) for term in self.terms() or ()]

    def _matrix(self, action: Action) -> "scipy.sparse.csr_array":
        import scipy.sparse

        source, target = (self.grid.broadcast_shape(node.axes) for node in (self.node.args[0], self.node))
        points, blocks, entries = math.prod(source), [], 0
        batch = max(1, (1 << 20) // max(points, math.prod(target)))
        for first in range(0, points, batch):
            if points > MOST_MATRIX_POINTS or entries > MOST_MATRIX_ENTRIES:
                cause = (
                    f"{self.name}() is computed as a matrix, of at most {MOST_MATRIX_POINTS:,} columns and "
                    f"{MOST_MATRIX_ENTRIES:,} entries; use fewer `points`"
                )
                raise SpecError(cause, self.model.spec.place("domain"))
            units = np.eye(min(batch, points - first), points, first).reshape(-1, *source)
            columns = np.broadcast_to(action(units).real, (len(units), *target))
            blocks.append(scipy.sparse.csr_array(columns.reshape(len(units), -1)))
            entries += blocks[-1].nnz
        matrix = scipy.sparse.csr_array(scipy.sparse.vstack(blocks).T)
        probe = np.random.default_rng(0).normal(size=source)
        expected = np.broadcast_to(action(probe).real, target).ravel()
        if (
            np.abs(matrix @ probe.ravel() - expected).max()
            > 1e-9 * (abs(matrix) @ np.abs(probe.ravel())).max()
        ):
            raise TypeError(
                f"{type(self).__name__}.apply must be linear, and treat each field of a stack apart"
            )
        return matrix


class KernelOperator(LinearOperator):
    """One that is called as conv(w, e). The node's `ref` is the kernel's name."""

    arity = (2, 2)
    takes_kernel = may_delay = True

    @classmethod
    def read(cls, arguments: Arguments) -> Node:
        operand = arguments.operand
        return make(cls, operand, ref=arguments.kernel, axes=operand.axes.union(arguments.kernel_axes))

    @classmethod
    def written_arguments(cls, node: Node, shown: list[str]) -> list[str]:
        return [node.ref, *shown]

    @classmethod
    def is_delayed(cls, node: Node, kernels: Mapping[str, "KernelTerms"]) -> bool:
        return kernels[node.ref].delay is not ZERO
