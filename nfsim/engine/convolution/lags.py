"""A kernel's lags, laid out as `table.py` reads them."""

from dataclasses import dataclass

import numpy as np

from nfsim.engine.convolution.basis import Basis
from nfsim.engine.convolution.table import BLOCK, FAR, Table, accumulate
from nfsim.engine.lanes import LANES
from nfsim.engine.memory import floats, packed
from nfsim.engine.program import Clock
from nfsim.model.lags import centred
from nfsim.numerics.quadrature import lagrange


def reading(lags: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    every, first, weights = centred(lags)
    near = np.flatnonzero(lags < 2)
    middle = lagrange(np.array([0, 0.5, 1.5, 2.5]), lags[near])
    rows = np.concatenate([np.where(lags < 2, 0, FAR + first), np.full(len(near), 4)])
    return np.concatenate([every, near]), rows, np.concatenate([weights, middle])


@dataclass(frozen=True, eq=False)
class Lags:
    basis: Basis
    #: Real parts, then any imaginary parts. `head` is shaped (parts, rows, coefficients), up to the lag
    #: `BLOCK - 1`. `tail` has all far lags, as (coefficients / LANES, parts, lags, LANES), to be read in
    #: order.
    head: np.ndarray
    tail: np.ndarray
    #: The shortest far lag that has any weight, and whether any fibre is near.
    first: int
    near: bool

    def start(self, clock: Clock, source: np.ndarray, target: np.ndarray) -> "Table":
        parts, _, stride = self.head.shape
        width, groups = stride * self.basis.planes, self.tail.shape[2] // BLOCK - 1
        return Table(
            clock=clock,
            source=source,
            target=target,
            head=self.head,
            tail=self.tail,
            parts=parts,
            count=self.basis.count,
            stride=stride,
            planes=self.basis.planes,
            first=self.first,
            near=self.near,
            accumulate=accumulate.address,
            groups=groups,
            old=floats(groups * BLOCK * width),
            recent=floats(BLOCK * width),
            early=floats(BLOCK * width),
            far=floats(4 * width),
            known=floats(3 * width),
            results=floats(3 * len(source)),
        )


def tabulate(basis: Basis, rows: list[np.ndarray]) -> Lags:
    """Empties `rows`, which may be large."""
    stride = -(-basis.count // LANES) * LANES
    lags = (max(1, -(-(len(rows) - FAR - 1) // BLOCK)) + 1) * BLOCK
    size = max(np.abs(row).max() for row in rows)
    parts = 1 + (basis.planes == 2 and max(np.abs(row.imag).max() for row in rows) > 1e-13 * size)
    table = np.zeros((parts, FAR + lags, stride))
    while rows:
        factors = basis.select(rows.pop())
        table[:, len(rows), : basis.count] = [factors.real, factors.imag][:parts]
    used = np.asarray(table.any(axis=(0, 2)))
    head = table[:, : FAR + BLOCK]
    tail = table[:, FAR:].reshape(parts, lags, -1, LANES).transpose(2, 0, 1, 3)
    first = max(1, int(np.argmax(used[FAR:])))
    return Lags(
        basis,
        packed(head).reshape(head.shape),
        packed(tail).reshape(tail.shape),
        first,
        bool(used[:FAR].any()),
    )
