"""The independent solution of a case, without units. It shares no code with nfsim.

Space is by finite volumes, with points in the middle of their cells. Time is by SciPy's RK45 and the method
of steps, begun afresh at each switch. A gamma distribution of delays is a chain of two linear filters.
"""

from bisect import bisect_left
from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.integrate import RK45
from scipy.special import lambertw

from .terms import DRIVES, PARTNERS, PASTS, RATES, SPREADS, TRANSPORTS, onsets, spot

#: The rows of the state.
U, V, VELOCITY, FILTERED_ONCE, FILTERED_TWICE = range(5)
#: A solution that needs more is taken to be caught on a switch.
MOST_STEPS = 20_000
SAMPLES = 3000


class NoSolution(Exception):
    pass


class Point:
    """The grid of a model with no space."""

    z = np.zeros(1)

    def step(self, w):
        return np.heaviside(w, 1.0)


class Line:
    def __init__(self, half_length, cells, boundary):
        self.boundary, self.length, self.spacing = boundary, 2 * half_length, 2 * half_length / cells
        self.faces = np.linspace(-half_length, half_length, cells + 1)
        self.z = self.faces[:-1] + self.spacing / 2
        self._transform = cache(self._kernel_transform)

    def _padded(self, w):
        ends = {"periodic": (w[-1], w[0]), "extend": (w[0], w[-1]), "open": (-w[0], -w[-1])}[self.boundary]
        return np.concatenate([ends[:1], w, ends[1:]])

    def on_faces(self, w):
        padded = self._padded(w)
        return (padded[1:] + padded[:-1]) / 2

    def slope(self, w):
        padded = self._padded(w)
        return (padded[1:] - padded[:-1]) / self.spacing

    def divergence(self, flux):
        if self.boundary == "extend":
            flux[0] = flux[-1] = 0
        return (flux[1:] - flux[:-1]) / self.spacing

    def step(self, w):
        """The share of each cell in which w is positive, if it is straight there."""
        rise = np.abs(np.gradient(w))
        return np.clip(0.5 + w / np.maximum(rise, 1e-300), 0, 1)

    def _kernel_transform(self, primitive, size):
        offsets = np.fft.fftfreq(size, 1 / size) * self.spacing
        return np.fft.rfft(primitive(offsets + self.spacing / 2) - primitive(offsets - self.spacing / 2))

    def convolve(self, primitive, w):
        n = len(w)
        size = n if self.boundary == "periodic" else 2 * n
        result = np.fft.irfft(self._transform(primitive, size) * np.fft.rfft(w, size))[:n]
        if self.boundary == "extend":
            result += w[0] * (primitive(1e3) - primitive(self.z - self.faces[0]))
            result += w[-1] * (primitive(self.z - self.faces[-1]) - primitive(-1e3))
        return result


class Moment(NamedTuple):
    """What the terms read."""

    grid: Point | Line
    t: float
    z: np.ndarray
    u: np.ndarray
    v: np.ndarray
    filtered_twice: np.ndarray
    #: u, that long ago.
    earlier: Callable


def can_solve(structure):
    return SPREADS[structure.spread].value is not None


def oscillator_root(structure, p):
    """The leading root of the characteristic equation."""
    if structure.second_order:
        return complex(-p.damping / 2, np.sqrt(4 / p.tau**2 - p.damping**2 / 4))
    return complex(lambertw(-(0.8 + p.mark))) / p.tau


class Solution:
    def __init__(self, structure, p, cells, tolerance):
        self.structure, self.p = structure, p
        self.grid = Line(structure.half_length, cells, structure.boundary) if structure.axes else Point()
        self.initial = np.zeros((5, len(self.grid.z)))
        self.initial[[U, FILTERED_ONCE, FILTERED_TWICE]] = p.height * np.exp(-(self.grid.z**2) / 4)
        self.initial[V] = 0.1
        #: Each step's end, and the solution within it.
        self.ends, self.pieces = [], []
        self._integrate(tolerance)

    def _u_at(self, t):
        if t <= 0 or not self.pieces:
            return self.initial[U]
        return self.pieces[min(bisect_left(self.ends, t), len(self.ends) - 1)](t)[: len(self.grid.z)]

    def _rates(self, t, flat):
        structure, p, y = self.structure, self.p, flat.reshape(5, -1)
        m = Moment(self.grid, t, self.grid.z, y[U], y[V], y[FILTERED_TWICE], lambda lag: self._u_at(t - lag))
        rate = RATES[structure.rate].value(p, m, PASTS[structure.past].value(p, m))
        force = p.gain * SPREADS[structure.spread].value(p, m, rate) - m.u - p.b * m.v
        force += DRIVES[structure.drive].value(p, m) + TRANSPORTS[structure.transport].value(p, m)
        rates = np.zeros_like(y)
        rates[V] = PARTNERS[structure.partner].value(p, m)
        if structure.second_order:
            rates[U], rates[VELOCITY] = y[VELOCITY], force - 2 * p.damping * y[VELOCITY]
        else:
            rates[U] = force
        if structure.past == "distributed":
            rates[FILTERED_ONCE:] = 2 / p.tau * (y[[U, FILTERED_ONCE]] - y[FILTERED_ONCE:])
        return rates.ravel()

    def _integrate(self, tolerance):
        structure, p, y = self.structure, self.p, self.initial.copy()
        switches = np.array(DRIVES[structure.drive].switches(p))
        delay = {"constant": p.tau, "short": p.brief}.get(structure.past, np.inf)
        kicks = onsets(p) if structure.drive == "impulse" else []
        stops = np.unique([0, p.end, *switches, *(switches + delay)])
        floor = np.full(y.shape, tolerance / 10)
        if structure.partner == "population":
            floor[V] = 1e-200
        for first, last in pairwise(stops[stops <= p.end]):
            if first in kicks:
                y[VELOCITY if structure.second_order else U] += p.push * spot(p, self.grid.z)
            # The inputs are read from inside the stretch, also at its ends.
            lo, hi = first + 1e-11, last - 1e-11
            stepper = RK45(
                lambda t, flat, lo=lo, hi=hi: self._rates(min(max(t, lo), hi), flat),
                first,
                y.ravel(),
                last,
                max_step=min(delay, 0.25),
                rtol=tolerance,
                atol=floor.ravel(),
            )
            while stepper.status == "running":
                if stepper.step() or len(self.ends) > MOST_STEPS:
                    raise NoSolution
                self.ends.append(stepper.t)
                self.pieces.append(stepper.dense_output())
            y = stepper.y.reshape(5, -1).copy()

    def tracks(self):
        """The times, and each track at them. The end of a step comes twice, to keep both sides of a jump."""
        times, states = [], []
        for piece in self.pieces:
            count = 2 + int(SAMPLES * (piece.t - piece.t_old) / self.p.end)
            times.append(np.linspace(piece.t_old, piece.t, count))
            states.append(piece(times[-1])[: 2 * len(self.grid.z)].T)
        u, v = np.split(np.concatenate(states), 2, axis=1)
        return np.concatenate(times), {name: self._track(name, u, v) for name in self.structure.tracks}

    def _track(self, name, u, v):
        grid, z = self.grid, self.grid.z
        if name in ("level", "peak"):
            return u.max(axis=1)
        if name == "partner":
            return v.mean(axis=1)
        if name == "total":
            return u.sum(axis=1) * grid.spacing
        if name == "probe":
            return np.array([np.interp(0.77, z, row) for row in u])
        if name == "activity":
            m = Moment(grid, *[None] * 6)
            return (
                np.array([RATES[self.structure.rate].value(self.p, m, row).sum() for row in u]) * grid.spacing
            )
        if name == "front":
            return np.array([_last_fall(z, row - self.p.theta) for row in u])
        assert name == "centroid"
        if grid.boundary != "periodic":
            return u**2 @ z / (u**2).sum(axis=1)
        turn = 2 * np.pi / grid.length
        return np.unwrap(np.angle(u**2 @ np.exp(1j * turn * z))) / turn


def _last_fall(z, w):
    falls = np.flatnonzero((w[:-1] >= 0) & (w[1:] < 0))
    if not len(falls):
        return np.nan
    i = falls[-1]
    return z[i] + (z[i + 1] - z[i]) * w[i] / (w[i] - w[i + 1])
