"""Piecewise sums of exponentials, and quadrature panels that respect their pieces."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nfsim.numerics.quadrature import ragged
from nfsim.theory.step_waves.panels import bracketed_roots

#: Takes the items that own some panels, and points in them, to the ages at which a chain is read there.
Age = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Knots:
    """Rows of ascending ages. With a period they lie in [0, period) and repeat."""

    ages: np.ndarray
    period: float = 0.0

    @cached_property
    def _keys(self) -> np.ndarray:
        # Complex numbers sort by real part first, so one search serves all rows.
        return (np.arange(len(self.ages))[:, None] + 1j * self.ages).ravel()

    def passed(self, row: np.ndarray, age: np.ndarray) -> np.ndarray:
        """How many knots lie at or before `age`; with a period, counted from age 0."""
        count = self.ages.shape[1]
        if not self.period:
            return np.searchsorted(self._keys, row + 1j * age, "right") - row * count
        turn = np.floor(age / self.period)
        within = np.searchsorted(self._keys, row + 1j * (age - turn * self.period), "right")
        return within + (turn.astype(int) - row) * count

    def last(self, row: np.ndarray, passed: np.ndarray) -> np.ndarray:
        """The age of the last of `passed` knots (on a line, of the nearest knot that there is)."""
        count = self.ages.shape[1]
        if not self.period:
            return self.ages[row, np.clip(passed - 1, 0, count - 1)]
        turn, index = np.divmod(passed - 1, count)
        return self.ages[row, index] + turn * self.period

    def piece(self, passed: np.ndarray) -> np.ndarray:
        count = self.ages.shape[1]
        return (passed - 1) % count + 1 if self.period else np.minimum(passed, count)


@dataclass(frozen=True, eq=False)
class Chain:
    """Rows of level + Re sum(amplitude * exp(rate * t)), t being pace * (age - the last knot's age).

    Piece k follows k knots. Piece 0 is constant, and unused where knots repeat.
    """

    knots: Knots
    pace: np.ndarray  # (rows,)
    levels: np.ndarray  # (rows, pieces, components)
    amplitudes: np.ndarray  # (rows, pieces, modes, components)
    rates: np.ndarray  # (rows, pieces, modes)

    def read(self, readout: np.ndarray) -> "Chain":
        """With each row of `readout` times the components as a component."""
        return replace(self, levels=self.levels @ readout.T, amplitudes=self.amplitudes @ readout.T)

    def after(self, row: np.ndarray, piece: np.ndarray, t: np.ndarray, derivative: int = 0) -> np.ndarray:
        """All components, or their derivative in t, at time t into a piece."""
        rates = self.rates[row, piece]
        decay = np.exp(rates * t[:, None]) * rates**derivative
        moving = np.einsum("nm,nmc->nc", decay, self.amplitudes[row, piece]).real
        return moving if derivative else moving + self.levels[row, piece]

    def at(self, row: np.ndarray, age: np.ndarray, derivative: int = 0, before: float = 0.0) -> np.ndarray:
        """The same at an age. A knot less than `before` earlier counts as not yet passed."""
        passed = self.knots.passed(row, age - before)
        t = np.maximum(age - self.knots.last(row, passed), 0) * self.pace[row]
        return self.after(row, self.knots.piece(passed), t, derivative)


@dataclass(frozen=True, eq=False)
class Panels:
    """Intervals from x0 to x1, over each of which the age rises from a0 to a1."""

    item: np.ndarray
    x0: np.ndarray
    x1: np.ndarray
    a0: np.ndarray
    a1: np.ndarray

    def take(self, index: np.ndarray) -> "Panels":
        return Panels(self.item[index], self.x0[index], self.x1[index], self.a0[index], self.a1[index])

    def split(
        self, first: np.ndarray, last: np.ndarray, mark: Callable[..., np.ndarray], age: Age | None = None
    ) -> tuple["Panels", np.ndarray, np.ndarray]:
        """Cut each panel at the ages mark(panel, k), first < k <= last, dropping parts of no length.

        The age is taken as linear in x unless it is given. Also returns each part's panel and k.
        """
        parent, rank = ragged(last - first + 1)
        parts, k = self.take(parent), first[parent] + rank
        inner = np.flatnonzero(rank)
        whole = parts.take(inner)
        marks = np.clip(mark(parent[inner], k[inner]), whole.a0, whole.a1)
        if age is None or not inner.size:
            span = whole.a1 - whole.a0
            x = whole.x0 + (whole.x1 - whole.x0) * (marks - whole.a0) / np.where(span > 0, span, 1)
        else:
            x = bracketed_roots(
                lambda x: age(whole.item, x) - marks, whole.x0, whole.x1, whole.a0 - marks, whole.a1 - marks
            )
        parts.x0[inner] = parts.x1[inner - 1] = x
        parts.a0[inner] = parts.a1[inner - 1] = marks
        kept = np.flatnonzero(np.abs(parts.x1 - parts.x0) > 1e-15 * np.abs(parts.x1))
        return parts.take(kept), parent[kept], k[kept]


def rising(item: np.ndarray, lo: np.ndarray, hi: np.ndarray, age: Age, linear: bool) -> Panels:
    """Panels turned so that the age rises. If it is not linear, they are first cut where it turns round.

    At most one turning point is found in a panel.
    """
    if not linear:
        h = 1e-5 * (hi - lo)

        def slope(index: np.ndarray | slice, x: np.ndarray) -> np.ndarray:
            return age(item[index], x + h[index]) - age(item[index], x - h[index])

        left, right = slope(slice(None), lo + h), slope(slice(None), hi - h)
        turns = np.flatnonzero(left * right < 0)
        if turns.size:
            a, b = (lo + h)[turns], (hi - h)[turns]
            x = bracketed_roots(lambda x: slope(turns, x), a, b, left[turns], right[turns])
            item, lo, hi = np.append(item, item[turns]), np.append(lo, x), np.append(hi, hi[turns])
            hi[turns] = x
    a, b = age(item, lo), age(item, hi)
    falls = b < a
    return Panels(item, np.where(falls, hi, lo), np.where(falls, lo, hi), np.minimum(a, b), np.maximum(a, b))


def cut_at_knots(
    panels: Panels, knots: Knots, rows: np.ndarray, age: Age | None
) -> tuple[Panels, np.ndarray]:
    """The parts between knots, and how many knots each has passed. Item i reads row `rows[i]`."""
    row = rows[panels.item]
    first, last = knots.passed(row, panels.a0), knots.passed(row, panels.a1)
    parts, _, passed = panels.split(first, np.maximum(first, last), lambda n, k: knots.last(row[n], k), age)
    return parts, passed


def cut_for_chain(
    panels: Panels, chain: Chain, rows: np.ndarray, age: Age | None, grades: np.ndarray
) -> tuple[Panels, np.ndarray, np.ndarray]:
    """Parts on which the chain is smooth: cut at its knots, and at the times `grades` after each.

    Their ages become times into the piece. Also returns each part's piece, and that piece's first age.
    """
    parts, passed = cut_at_knots(panels, chain.knots, rows, age)
    row = rows[parts.item]
    origin, pace = chain.knots.last(row, passed), chain.pace[row]
    t0, t1 = np.maximum(parts.a0 - origin, 0) * pace, np.maximum(parts.a1 - origin, 0) * pace
    timed = Panels(parts.item, parts.x0, parts.x1, t0, t1)
    fine, parent, _ = timed.split(
        grades.searchsorted(t0), grades.searchsorted(t1), lambda _, k: grades[k - 1]
    )
    return fine, chain.knots.piece(passed)[parent], origin[parent]


def grade(rates: np.ndarray) -> np.ndarray:
    """Times that cut these exponentials into gentle stretches: doubling, but at most an oscillation long."""
    times = [3 / np.abs(rates).max()]
    while (alive := rates[rates.real * times[-1] > -30]).size:
        times.append(times[-1] + min(times[-1], 2 * np.pi / max(np.abs(alive.imag).max(), 1e-300)))
    return np.array(times)
