"""The eigenvalues of a network whose activity flows mainly one way.

Along a chain of N like nodes, an error of ε in the matrix moves the eigenvalues by about ε^(1/N): by 0.2 for
20 nodes, from rounding alone. Two changes that leave the eigenvalues as they are take that sensitivity away.

- The unknowns are split into *blocks*, within which each acts on every other, directly or not. T(s) is then
  block triangular, so its eigenvalues are those of the blocks.
- Each block is *balanced*: its unknowns are scaled so that each receives as much as it sends.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from nfsim.numerics.arnoldi import by_falling_growth
from nfsim.numerics.tolerances import NEUTRAL, ROOT_RESOLUTION
from nfsim.theory.patterns.eigen import MOST_ENTRIES, Eigenproblem, restricted
from nfsim.theory.patterns.linearisation import Linearisation
from nfsim.theory.patterns.symmetry import Subspace

#: A block is balanced if its scales differ by more than this factor. Less would save under three digits.
_UNBALANCED = 1e3
#: A block of up to so many unknowns holds no chain that is long enough to need it.
_FEW = 4
#: Scales lie within exp of plus and minus this, so that their ratios are finite numbers.
_MOST_LOG_SCALE = 300.0
#: The couplings are read at this s. At 0, those with different delays might cancel.
_SOME_RATE = 0.37j


class Block(NamedTuple):
    """Some coordinates of a subspace. Coordinate members[i] is scales[i] times the block's own i-th."""

    members: np.ndarray
    scales: np.ndarray

    def within(self, space: Subspace) -> Subspace:
        place, scale = np.zeros(space.size, int), np.zeros(space.size)
        place[self.members], scale[self.members] = np.arange(len(self.members)), self.scales
        return Subspace(place[space.orbit], space.weight * scale[space.orbit], space.first[self.members])


def eigenproblem_in(state: Linearisation, space: Subspace, neutral_modes: np.ndarray) -> Eigenproblem:
    """The eigenvalue problem: block by block, if it is that of a network and that helps."""
    if state.model.node_axes and not len(neutral_modes) and space.size * state.layout.size < MOST_ENTRIES:
        acts_on = np.abs(_matrix(state, space, _SOME_RATE))
        blocks = balanced_blocks(acts_on)
        if len(blocks) > 1 or (blocks[0].scales != 1).any():
            return BlockEigenproblem(state, space, blocks, acts_on > 0)
    return Eigenproblem(state, space, neutral_modes)


def _matrix(state: Linearisation, space: Subspace, s: complex) -> np.ndarray:
    a = restricted(state, space, s)
    return a if isinstance(a, np.ndarray) else a(np.eye(space.size)).T


def balanced_blocks(couplings: np.ndarray) -> list[Block]:
    """The blocks of a matrix of sizes whose column j acts on row i."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(csr_array(couplings > 0), connection="strong")
    groups = (np.flatnonzero(labels == label) for label in range(count))
    return [Block(members, _balancing_scales(couplings[np.ix_(members, members)])) for members in groups]


def _balancing_scales(couplings: np.ndarray) -> np.ndarray:
    """The d that minimises the sum of couplings[i, j] d[j] / d[i], or ones if that is nearly even."""
    from scipy.optimize import minimize

    size = len(couplings)
    rows, columns = np.nonzero((couplings > 0) & ~np.eye(size, dtype=bool))
    if size <= _FEW:
        return np.ones(size)
    logs = np.log(couplings[rows, columns])

    def log_of_sum(log_scales: np.ndarray) -> tuple[float, np.ndarray]:
        """With its gradient. Both are times the size, so that each unknown's part is near 1."""
        scaled = logs + log_scales[columns] - log_scales[rows]
        terms = np.exp(scaled - scaled.max())
        gradient = (np.bincount(columns, terms, size) - np.bincount(rows, terms, size)) / terms.sum()
        return size * (scaled.max() + np.log(terms.sum())), size * gradient

    best = minimize(log_of_sum, np.zeros(size), jac=True, method="L-BFGS-B", tol=1e-7).x
    best = np.clip(best, -_MOST_LOG_SCALE, _MOST_LOG_SCALE)
    return np.exp(best) if np.ptp(best) > np.log(_UNBALANCED) else np.ones(size)


class BlockEigenproblem(Eigenproblem):
    """T(s) q = 0, solved in each block by itself. `acts_on` is true where column j acts on row i."""

    def __init__(
        self, state: Linearisation, space: Subspace, blocks: list[Block], acts_on: np.ndarray
    ) -> None:
        super().__init__(state, space, np.empty((0, space.size)))
        self.blocks, self.acts_on = blocks, acts_on
        self.parts = [
            Eigenproblem(state, block.within(space), np.empty((0, len(block.members)))) for block in blocks
        ]
        for part in self.parts:
            part.collocation = self.collocation

    def eigenvalues(self, wanted: int = 1) -> np.ndarray:
        if wanted == 1:
            return by_falling_growth(np.concatenate(self._leading))
        lists = [part.eigenvalues(wanted) for part in self.parts]
        # Below the last that one block gave, the whole list would have gaps.
        ends = [
            values.real.min(initial=0)
            for part, values in zip(self.parts, lists, strict=True)
            if part.has_delays or len(values) < part.space.size
        ]
        values = by_falling_growth(np.concatenate(lists))
        return values[values.real >= max(ends, default=-np.inf) - NEUTRAL]

    def unstable_roots(self, wanted: int) -> np.ndarray:
        lists = [
            part.unstable_roots(wanted) if part.has_delays else part.eigenvalues() for part in self.parts
        ]
        values = by_falling_growth(np.concatenate(lists))
        return values[values.real > NEUTRAL]

    @cached_property
    def _leading(self) -> list[np.ndarray]:
        return [part.eigenvalues() for part in self.parts]

    def _owners(self, s: complex) -> list[int]:
        """The blocks that have the eigenvalue nearest s."""
        gaps = np.array([np.abs(values - s).min(initial=np.inf) for values in self._leading])
        return list(np.flatnonzero(gaps <= gaps.min() + ROOT_RESOLUTION * max(abs(s), 1.0)))

    @cached_property
    def _graph(self) -> object:
        from scipy.sparse import csr_array

        return csr_array(self.acts_on.T)

    def _downstream(self, index: int) -> np.ndarray:
        """The coordinates outside a block on which it acts, directly or not."""
        from scipy.sparse.csgraph import breadth_first_order

        members = self.blocks[index].members
        return np.setdiff1d(breadth_first_order(self._graph, members[0], return_predecessors=False), members)

    def refine(self, s: complex, x: np.ndarray | None) -> tuple[complex, np.ndarray]:
        """An eigenvector begins in one block, which fixes its eigenvalue, and drives those downstream."""
        if x is None:
            # Of several blocks with one eigenvalue, only one that drives no other has an eigenvector.
            index = min(self._owners(s), key=lambda i: len(self._downstream(i)))
        else:
            active = [i for i, block in enumerate(self.blocks) if x[block.members].any()]
            index = max(active, key=lambda i: len(self._downstream(i)))
        (members, scales), driven = self.blocks[index], self._downstream(index)
        start = None if x is None else _of_length_one(x[members] / scales)
        s, own = self.parts[index].refine(s, start)
        vector = np.zeros(self.space.size, complex)
        vector[members] = _of_length_one(own * scales)
        matrix = (s * np.eye(self.space.size) - _matrix(self.state, self.space, s))[driven]
        vector[driven] = np.linalg.solve(matrix[:, driven], -matrix @ vector)
        return s, _of_length_one(vector if s.imag else vector.real)

    def eigenvalues_of(self, modes: np.ndarray) -> list[complex]:
        """A translation moves all the blocks at once."""
        return Eigenproblem(self.state, self.space, self.neutral_modes).eigenvalues_of(modes)

    def is_repeated(self, s: complex) -> bool:
        first, *others = self._owners(s)
        return bool(others) or self.parts[first].is_repeated(s)


def _of_length_one(vector: np.ndarray) -> np.ndarray:
    vector = vector / np.abs(vector).max()  # Its squares might overflow.
    return vector / np.linalg.norm(vector)
