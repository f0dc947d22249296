"""Functions of one variable s that are a sum of exponentials between breakpoints, many at a time.

A linear system whose coefficients switch at given moments has solutions of this form. Each *row* of the
arrays is one such function, with breakpoints of its own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Breakpoints:
    """Rows of ascending values of s. With a period they lie in [0, period), and repeat."""

    values: np.ndarray  # (rows, breakpoints)
    period: float = 0.0

    @cached_property
    def _keys(self) -> np.ndarray:
        # Complex numbers sort by real part first, so one search serves all rows.
        return (np.arange(len(self.values))[:, None] + 1j * self.values).ravel()

    def passed(self, row: np.ndarray, s: np.ndarray) -> np.ndarray:
        """How many breakpoints lie at or before s. With a period, they are counted from s = 0."""
        if not self.period:
            return self._within_row(row, s)
        turn = np.floor(s / self.period)
        return self._within_row(row, s - turn * self.period) + turn.astype(int) * self.values.shape[1]

    def _within_row(self, row: np.ndarray, s: np.ndarray) -> np.ndarray:
        if len(self.values) == 1:
            return self.values[0].searchsorted(s, "right")
        return self._keys.searchsorted(row + 1j * s, "right") - row * self.values.shape[1]

    def last(self, row: np.ndarray, passed: np.ndarray) -> np.ndarray:
        """The last of `passed` breakpoints. Without a period, the nearest one that there is."""
        count = self.values.shape[1]
        if not self.period:
            return self.values[row, np.minimum(np.maximum(passed - 1, 0), count - 1)]
        turn, index = np.divmod(passed - 1, count)
        return self.values[row, index] + turn * self.period

    def piece(self, passed: np.ndarray) -> np.ndarray:
        """The index of the piece that follows `passed` breakpoints."""
        count = self.values.shape[1]
        return (passed - 1) % count + 1 if self.period else np.minimum(passed, count)


@dataclass(frozen=True, eq=False)
class PiecewiseExponential:
    """level + Re sum(amplitude * exp(rate * t)), with the time t = slowness * (s - the last breakpoint).

    Piece k follows k breakpoints. Piece 0 is constant, and unused where the breakpoints repeat.
    """

    breakpoints: Breakpoints
    #: The time that a unit of s takes: 1 / |speed| where s is a distance, and 1 where it is a time.
    slowness: np.ndarray  # (rows,)
    levels: np.ndarray  # (rows, pieces, components)
    amplitudes: np.ndarray  # (rows, pieces, modes, components)
    rates: np.ndarray  # (rows, pieces, modes)

    def projected(self, readout: np.ndarray) -> "PiecewiseExponential":
        """The function `readout @ self`, with a component for each row of that matrix."""
        levels, amplitudes = (
            (one.reshape(-1, one.shape[-1]) @ readout.T).reshape(*one.shape[:-1], len(readout))
            for one in (self.levels, self.amplitudes)
        )
        return PiecewiseExponential(self.breakpoints, self.slowness, levels, amplitudes, self.rates)

    def in_piece(self, row: np.ndarray, piece: np.ndarray, t: np.ndarray, derivative: int = 0) -> np.ndarray:
        """All components, or their derivative in t, at the time t into a piece."""
        rates = self.rates[row, piece]
        decay = np.exp(rates * t[:, None]) * rates**derivative
        transient = np.einsum("nm,nmc->nc", decay, self.amplitudes[row, piece]).real
        return transient if derivative else transient + self.levels[row, piece]

    def at(self, row: np.ndarray, s: np.ndarray, derivative: int = 0, epsilon: float = 0.0) -> np.ndarray:
        """The same at s. A breakpoint less than `epsilon` before s counts as not yet passed."""
        passed = self.breakpoints.passed(row, s - epsilon)
        t = np.maximum(s - self.breakpoints.last(row, passed), 0) * self.slowness[row]
        return self.in_piece(row, self.breakpoints.piece(passed), t, derivative)
