"""Gauss panels for many integrals of the form ∫ w(x) F(s(x)) dx, where F is a piecewise exponential.

Gauss's rule is exact to rounding only where the integrand is smooth and changes gently. So the panels of
each integral are cut where s(x) turns round, where it meets a breakpoint of F, and on a graded mesh after
each breakpoint. The panels of all the integrals lie in one flat array.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nfsim.numerics.piecewise_exponential import Breakpoints, PiecewiseExponential
from nfsim.numerics.quadrature import ragged

#: s(x). It takes the index of the integral that each point belongs to, and the points, or rows of them.
Argument = Callable[[np.ndarray, np.ndarray], np.ndarray]

#: A panel shorter than this share of its position has no length but for rounding.
_EMPTY_PANEL = 1e-15
#: An exponential is negligible after this many e-foldings: exp(-30) is 1e-13.
E_FOLDINGS = 30


class Panels(NamedTuple):
    """Intervals from x0 to x1, over each of which s rises from s0 to s1. So x1 may be less than x0."""

    #: The index of the integral that each panel belongs to.
    integral: np.ndarray
    x0: np.ndarray
    x1: np.ndarray
    s0: np.ndarray
    s1: np.ndarray

    def take(self, index: np.ndarray) -> "Panels":
        return Panels(self.integral[index], self.x0[index], self.x1[index], self.s0[index], self.s1[index])

    def split(
        self,
        first: np.ndarray,
        last: np.ndarray,
        cut: Callable[[np.ndarray, np.ndarray], np.ndarray],
        curved: Argument | None = None,
    ) -> tuple["Panels", np.ndarray, np.ndarray]:
        """Cuts each panel where s = cut(panel, k), for first < k <= last, and drops parts of no length.

        s is linear in x, unless it is given as `curved`. Returns the parts, the panel that each came from,
        and the k at which it begins.
        """
        parent, rank = ragged(last - first + 1)
        parts, k = self.take(parent), first[parent] + rank
        (inner,) = rank.nonzero()
        if inner.size:
            cut_panels = parent[inner]
            whole = self.take(cut_panels)
            s = np.minimum(np.maximum(cut(cut_panels, k[inner]), whole.s0), whole.s1)
            if curved is None:
                span = whole.s1 - whole.s0
                x = whole.x0 + (whole.x1 - whole.x0) * (s - whole.s0) / (span + (span == 0))
            else:
                x = _bracketed_roots(
                    lambda x: curved(whole.integral, x) - s, whole.x0, whole.x1, whole.s0 - s, whole.s1 - s
                )
            before = inner - 1
            parts.x0[inner] = parts.x1[before] = x
            parts.s0[inner] = parts.s1[before] = s
        (kept,) = (np.abs(parts.x1 - parts.x0) > _EMPTY_PANEL * np.abs(parts.x1)).nonzero()
        if kept.size == parent.size:
            return parts, parent, k
        return parts.take(kept), parent[kept], k[kept]


class SmoothPanels(NamedTuple):
    """Panels that each lie within one piece of F. Their s0 and s1 are times into that piece."""

    panels: Panels
    piece: np.ndarray
    #: The value of s at which the piece begins.
    piece_start: np.ndarray


def monotonic_panels(
    integral: np.ndarray, lo: np.ndarray, hi: np.ndarray, s: Argument, linear: bool
) -> Panels:
    """The intervals from lo to hi, directed so that s rises.

    Unless s is linear, they are first cut where it turns round. At most one such point is found in each.
    """
    if not linear:
        h = 1e-5 * (hi - lo)

        def difference(index: np.ndarray | slice, x: np.ndarray) -> np.ndarray:
            return s(integral[index], x + h[index]) - s(integral[index], x - h[index])

        left, right = difference(slice(None), lo + h), difference(slice(None), hi - h)
        turning = np.flatnonzero(left * right < 0)
        if turning.size:
            a, b = (lo + h)[turning], (hi - h)[turning]
            x = _bracketed_roots(lambda x: difference(turning, x), a, b, left[turning], right[turning])
            integral = np.append(integral, integral[turning])
            lo, hi = np.append(lo, x), np.append(hi, hi[turning])
            hi[turning] = x
    at_lo, at_hi = s(integral, np.array([lo, hi]))
    falls = at_hi < at_lo
    x0, x1 = np.where(falls, hi, lo), np.where(falls, lo, hi)
    return Panels(integral, x0, x1, np.minimum(at_lo, at_hi), np.maximum(at_lo, at_hi))


def cut_at_breakpoints(
    panels: Panels, breakpoints: Breakpoints, rows: np.ndarray, curved: Argument | None
) -> tuple[Panels, np.ndarray]:
    """The parts between breakpoints, and how many each has passed. Integral i has those of row `rows[i]`."""
    row = rows[panels.integral]
    first, last = breakpoints.passed(row, np.array([panels.s0, panels.s1]))
    parts, _, passed = panels.split(
        first, np.maximum(first, last), lambda panel, k: breakpoints.last(row[panel], k), curved
    )
    return parts, passed


def cut_until_smooth(
    panels: Panels,
    function: PiecewiseExponential,
    rows: np.ndarray,
    curved: Argument | None,
    mesh: np.ndarray,
) -> SmoothPanels:
    """The panels cut at the function's breakpoints, and at the times `mesh` after each.

    Integral i reads row `rows[i]` of the function. `curved` is s(x), or None where that is linear.
    """
    parts, passed = cut_at_breakpoints(panels, function.breakpoints, rows, curved)
    row = rows[parts.integral]
    start, slowness = function.breakpoints.last(row, passed), function.slowness[row]
    t0, t1 = np.maximum(parts.s0 - start, 0) * slowness, np.maximum(parts.s1 - start, 0) * slowness
    timed = Panels(parts.integral, parts.x0, parts.x1, t0, t1)
    fine, parent, _ = timed.split(mesh.searchsorted(t0), mesh.searchsorted(t1), lambda _, k: mesh[k - 1])
    return SmoothPanels(fine, function.breakpoints.piece(passed)[parent], start[parent])


def graded_mesh(rates: np.ndarray) -> np.ndarray:
    """Times between which each exp(rate t) changes gently, up to where all have decayed.

    The intervals double in length, but are at most one period of any oscillation that is still alive.
    """
    times = [3 / np.abs(rates).max()]
    while (alive := rates[rates.real * times[-1] > -E_FOLDINGS]).size:
        frequency = np.abs(alive.imag).max()
        period = 2 * np.pi / max(frequency, 1e-300)
        times.append(times[-1] + min(times[-1], period))
    return np.array(times)


def _bracketed_roots(
    f: Callable[[np.ndarray], np.ndarray], a: np.ndarray, b: np.ndarray, fa: np.ndarray, fb: np.ndarray
) -> np.ndarray:
    """A root of each component of f between a and b, where it is fa and fb, by the Illinois rule."""
    tolerance = 1e-12 * np.abs(b - a) + 1e-15 * np.abs(b)
    for _ in range(40):
        x = b - fb * (b - a) / np.where(fb == fa, np.inf, fb - fa)
        if np.all(np.abs(x - b) <= tolerance):
            break
        fx = f(x)
        crossed = fx * fb < 0
        a, fa = np.where(crossed, b, a), np.where(crossed, fb, fa / 2)
        b, fb = x, fx
    return x
