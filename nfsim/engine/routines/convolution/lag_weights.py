"""A kernel's multiplier at each lag that a run needs, laid out for the routines of `lag_table.py`.

A delay longer than the whole run reads only the past before its start. If that past is constant, any such
delay reads the same, so they are all read at one lag just beyond the run's length. If it is not, they are
*remote*: the table leaves them out, and `lag_past.py` sums them for each step before the run begins.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nfsim.engine.plan.schedule import LAG_MARGIN, Schedule
from nfsim.engine.routines.convolution.basis import NEGLIGIBLE_IMAGINARY, Basis
from nfsim.engine.runtime.intrinsics import LANES
from nfsim.engine.runtime.records import floats
from nfsim.model import Kernel, Node
from nfsim.model.lags import LagMasses, centred, longest_delay
from nfsim.numerics.quadrature import lagrange

#: The steps whose far sums are formed in one pass.
BLOCK = 8
#: Rows 0 to 3 are the near ones for a step's end, 4 to 7 for its middle, and `FAR + l` is the lag l.
FAR = 8
#: Summing remote lags takes about the memory of a table that is this many times as long as the run.
REMOTE_RUN_LENGTHS = 4
#: A table of up to so many lags times points is kept whole: it is small, and a sweep can use it again.
_SMALL_TABLE = 1 << 21


class LagRange(NamedTuple):
    """How far back a table goes."""

    #: Longer delays are read at this one.
    longest: float
    #: The number of steps in the run if lags are remote, and else 0.
    remote_steps: int = 0

    @property
    def first_remote(self) -> int:
        return self.remote_steps + LAG_MARGIN


def lag_range(kernel: Kernel, operand: Node, points: int, steps: Schedule) -> LagRange:
    """For the convolution of an operand on so many points."""
    longest = min(longest_delay(kernel), steps.longest_felt(operand))
    is_remote = longest > REMOTE_RUN_LENGTHS * (steps.horizon + LAG_MARGIN * steps.dt)
    if is_remote and points * longest / steps.dt > _SMALL_TABLE:
        return LagRange(longest, round(steps.horizon / steps.dt))
    return LagRange(longest)


def table_rows(lags: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows through which delays of so many steps are read, as `model.lags.RowWeights` gives them."""
    every, first, weights = centred(lags)
    near = np.flatnonzero(lags < 2)
    middle = lagrange(np.array([0, 0.5, 1.5, 2.5]), lags[near])
    rows = np.concatenate([np.where(lags < 2, 0, FAR + first), np.full(len(near), 4)])
    return np.concatenate([every, near]), rows, np.concatenate([weights, middle])


@dataclass(frozen=True, eq=False)
class RemoteLags:
    """The lags from `first` on, of a run of so many `steps`. They are transformed a few at a time."""

    masses: LagMasses
    basis: Basis
    first: int
    steps: int


@dataclass(frozen=True, eq=False)
class LagWeights:
    basis: Basis
    #: Real parts, then any imaginary parts. `head` is shaped (parts, rows, `row_length`), up to the lag
    #: `BLOCK - 1`. `tail` has all far lags, as `in_lanes` gives them.
    head: np.ndarray
    tail: np.ndarray
    #: The shortest far lag that has any weight, and whether any delay is near.
    first: int
    near: bool
    remote: RemoteLags | None


def row_length(count: int) -> int:
    """Room for so many coefficients. An odd number of cache lines keeps rows from evicting one another."""
    return (math.ceil(count / LANES) | 1) * LANES


def lay_out(basis: Basis, rows: list[np.ndarray], remote: RemoteLags | None) -> LagWeights:
    """From the multiplier of each row. It empties `rows`, which may be large."""
    parts, used = count_parts(basis, rows), [bool(row.any()) for row in rows]
    head = floats(parts * (FAR + BLOCK) * row_length(basis.count)).reshape(parts, FAR + BLOCK, -1)
    for index, row in enumerate(rows[: FAR + BLOCK]):
        factors = basis.select(row)
        head[:, index, : basis.count] = [factors.real, factors.imag][:parts]
    lags = (max(1, math.ceil((len(rows) - FAR - 1) / BLOCK)) + 1) * BLOCK
    first = max(1, used.index(True, FAR) - FAR) if any(used[FAR:]) else lags
    del rows[:FAR]
    return LagWeights(basis, head, in_lanes(basis, rows, parts, lags), first, any(used[:FAR]), remote)


def count_parts(basis: Basis, rows: list[np.ndarray]) -> int:
    """1 if the multipliers are real, as an even kernel's are, and else 2."""
    size = max(np.abs(row).max() for row in rows)
    imaginary = max(np.abs(row.imag).max() for row in rows)
    return 2 if basis.planes == 2 and imaginary > NEGLIGIBLE_IMAGINARY * size else 1


def in_lanes(basis: Basis, rows: list[np.ndarray], parts: int, lags: int) -> np.ndarray:
    """The multipliers, then zeros, shaped (coefficients / LANES, parts, lags, LANES). It empties `rows`."""
    table = new_lanes(basis.count, parts, lags)
    while rows:
        factors = basis.select(rows.pop())
        put_in_lanes(table, len(rows), np.array([factors.real, factors.imag][:parts]))
    return table


def new_lanes(count: int, planes: int, length: int) -> np.ndarray:
    """Zeros for `length` rows of coefficients, such that each `LANES` of them can be read in order."""
    return floats(math.ceil(count / LANES) * planes * length * LANES).reshape(-1, planes, length, LANES)


def put_in_lanes(table: np.ndarray, index: int, values: np.ndarray) -> None:
    """Fills one row of what `new_lanes` gave, from values shaped (planes, coefficients)."""
    padded = np.zeros((len(values), len(table) * LANES))
    padded[:, : values.shape[1]] = values
    table[:, :, index] = padded.reshape(len(values), -1, LANES).swapaxes(0, 1)
