"""A table of edges whose matrix is a product of two thin ones, as that of a smooth and wide weight is."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nfsim.engine.routines.vectors import add_scaled, dot, fill
from nfsim.engine.runtime.compiling import Routine
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.programs import Instruction
from nfsim.engine.runtime.records import Floats, Record, packed
from nfsim.model.edges import Edges

#: The factors must give every row back to this share of its own size, which is the quadrature's own error.
_TOLERANCE = 1e-12
#: They are taken only if they hold this many times fewer numbers than the table, and up to this rank.
_LEAST_SAVING, _MOST_RANK = 4, 64
#: The columns from which the rows that span the matrix are picked, and the entries that are checked at once.
_TRIED_COLUMNS, _BLOCK = 256, 1 << 20


class LowRankProduct(Record):
    #: The rows of each are the terms.
    receiving: Floats
    sending: Floats
    rank: int
    n: int
    gain: float
    source: Floats
    target: Floats


@dataclass(frozen=True, eq=False)
class LowRank:
    """The matrix is receiving.T @ sending."""

    receiving: np.ndarray
    sending: np.ndarray

    @property
    def rank(self) -> int:
        return len(self.sending)

    def apply(self, source: np.ndarray, gain: float, target: np.ndarray) -> Instruction:
        record = LowRankProduct(
            receiving=packed(self.receiving),
            sending=packed(self.sending),
            rank=self.rank,
            n=len(target),
            gain=gain,
            source=source,
            target=target,
        )
        return Instruction(_multiply, record)


def low_rank(edges: Edges, points: int) -> LowRank | None:
    """The factors, if they are the quicker way for a field of so many points."""
    most = min(_MOST_RANK, edges.count // (2 * _LEAST_SAVING * edges.points))
    if points != edges.points or not most or len(edges.few_delays or ()) != 1:
        return None
    return _factors(edges, most)


@lru_cache(maxsize=2)
def _factors(edges: Edges, most: int) -> LowRank | None:
    """Gaussian elimination with complete pivoting on some of the columns, checked on every entry.

    It calls no BLAS, whose last digits depend on the number of threads.
    """
    matrix, n = edges.matrix(), edges.points
    columns = np.sort(np.random.default_rng(0).permutation(n)[:_TRIED_COLUMNS])
    sizes = np.bincount(edges.targets(), np.abs(edges.weights), n)
    scales = np.where(sizes > 0, sizes, 1.0)
    residual = matrix[:, columns].toarray() / scales[:, None]
    receiving, sending = np.empty((0, n)), np.empty((0, n))
    while np.abs(residual).sum(axis=1).max() * n / len(columns) > _TOLERANCE / 4:
        if len(sending) == most:
            return None
        row, column = np.unravel_index(np.argmax(np.abs(residual)), residual.shape)
        shares = residual[:, column] / residual[row, column]
        whole_row = matrix[[row]].toarray()[0] / scales[row] - np.einsum(
            "k,kj->j", receiving[:, row], sending
        )
        residual -= np.outer(shares, residual[row])
        receiving, sending = np.vstack([receiving, shares]), np.vstack([sending, whole_row])
    receiving *= scales
    for rows in np.array_split(np.arange(n), n * n // _BLOCK + 1):
        errors = matrix[rows].toarray() - np.einsum("ki,kj->ij", receiving[:, rows], sending)
        if (np.abs(errors).sum(axis=1) > _TOLERANCE * sizes[rows]).any():
            return None
    return LowRank(receiving, sending)


@Routine
def _multiply(job: LowRankProduct) -> None:
    n = job.n
    fill(job.target, 0.0, n)
    for k in range(job.rank):
        amplitude = job.gain * dot(ahead(job.sending, k * n), job.source, n)
        add_scaled(ahead(job.receiving, k * n), amplitude, job.target, n)
