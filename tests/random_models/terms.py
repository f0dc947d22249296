"""The parts of a random model, each written twice: as a spec has it, and in NumPy.

    u' = (-u + gain * SPREAD(RATE(PAST)) + DRIVE + TRANSPORT - b * v) / T,      v' = PARTNER / T

The NumPy forms have no units, and take the parameters `p` and a `solver.Moment` `m`. In a spec, T, L, A and B
are the units of time, space, u and v; s and z are the time and the position without them.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import erf, expit


@dataclass(frozen=True)
class Term:
    text: str
    #: None if only nfsim itself, much refined, can serve as the reference.
    value: Callable | None
    #: What the spec needs beside, such as a kernel or an input.
    needs: dict = field(default_factory=dict)
    #: From the parameters, the times at which it is not smooth.
    switches: Callable = lambda p: []


def onsets(p):
    return np.arange(p.start, p.end, p.period)


def pulse_edges(p):
    return [*onsets(p), *(onsets(p) + p.duration)]


def table(p):
    """A recording that is 0 but for a triangular spike at each onset: its times and its values."""
    times = np.add.outer(onsets(p), [0, p.duration / 2, p.duration])
    values = np.broadcast_to([0, 2.0, 0], times.shape)
    return np.r_[0, times.ravel(), p.end + p.period], np.r_[0, values.ravel(), 0]


def is_on(p, t):
    return t >= p.start and (t - p.start) % p.period < p.duration


def spot(p, z):
    return np.exp(-(((z - p.place) / p.width) ** 2))


#: Of the potential w, which has the unit A.
RATES = {
    "sigmoid": Term("sigmoid(steep * (w / A - theta))", lambda p, m, w: expit(p.steep * (w - p.theta))),
    "tanh": Term("tanh(2 * w / A)", lambda p, m, w: np.tanh(2 * w)),
    "kinks": Term("min(max(2 * (w / A - theta), 0), 1)", lambda p, m, w: np.clip(2 * (w - p.theta), 0, 1)),
    "step": Term("H(w - theta * A)", lambda p, m, w: m.grid.step(w - p.theta)),
}

_GAMMA = {"range": [0, "inf"], "density": "lag / T * exp(-2 * lag / (tau * T))"}
PASTS = {
    "now": Term("u", lambda p, m: m.u),
    "constant": Term("delay(u, tau * T)", lambda p, m: m.earlier(p.tau)),
    "short": Term("delay(u, brief * T)", lambda p, m: m.earlier(p.brief)),
    "distributed": Term(
        "conv(memory, u)",
        lambda p, m: m.filtered_twice,
        {"kernels": {"memory": {"along": [], "delay": "lag", "over": {"lag": _GAMMA}}}},
    ),
}


def _kernel(weight, primitive, **more):
    """`primitive` is the weight's integral from 0, on a line."""
    value = (lambda p, m, rate: m.grid.convolve(primitive, rate)) if primitive else None
    return Term("conv(k, rate)", value, {"kernels": {"k": {"weight": weight, **more}}})


SPREADS = {
    "local": Term("rate", lambda p, m, rate: rate),
    "exponential": _kernel("exp(-abs(x) / L) / (2 * L)", lambda z: np.sign(z) * -np.expm1(-abs(z)) / 2),
    "lopsided": _kernel("exp(-(side * x / L - 0.3)^2) / (sqrt(pi) * L)", lambda z: erf(z - 0.3) / 2),
    "hat": _kernel("(1 - abs(x) / L) * exp(-abs(x) / L) / L", lambda z: z * np.exp(-abs(z))),
    "box": _kernel("H(1.3 * L - abs(x)) / (2.6 * L)", lambda z: np.clip(z, -1.3, 1.3) / 2.6),
    "axonal": _kernel("exp(-abs(x) / L) / (2 * L)", None, delay="abs(x) / (velocity * L / T)"),
    "radial": _kernel("exp(-(x^2 + y^2) / L^2) / (pi * L^2)", None),
}

_PULSES = {"start": "start * T", "period": "period * T"}
DRIVES = {
    "steady": Term("0.2 * push * spot", lambda p, m: 0.2 * p.push * spot(p, m.z)),
    "wave": Term(
        "I",
        lambda p, m: 0.3 * p.push * np.cos(np.pi * m.z / 5 - 2 * np.pi * m.t / p.period),
        {"inputs": {"I": "0.3 * push * cos(pi * z / 5 - 2 * pi * s / period)"}},
    ),
    "flash": Term(
        "I",
        lambda p, m: p.strength * spot(p, m.z) * is_on(p, m.t),
        {"inputs": {"I": {"profile": "strength * spot", "flash": _PULSES | {"duration": "duration * T"}}}},
        pulse_edges,
    ),
    "impulse": Term(
        "T * I", lambda p, m: 0.0, {"inputs": {"I": {"profile": "push * spot", "impulse": _PULSES}}}, onsets
    ),
    "sawtooth gate": Term(
        "strength * spot * H(s - start) * (mod(s - start, period) < duration)",
        lambda p, m: p.strength * spot(p, m.z) * is_on(p, m.t),
        switches=pulse_edges,
    ),
    "cosine gate": Term(
        "strength * spot"
        " * H(cos(2 * pi * (s - start - duration / 2) / period) - cos(pi * duration / period))",
        lambda p, m: p.strength * spot(p, m.z) * is_on(p, m.t),
        switches=pulse_edges,
    ),
    "ramp": Term(
        "0.5 * push * spot * min(max(s - start, 0) / duration, 1)",
        lambda p, m: 0.5 * p.push * spot(p, m.z) * np.clip((m.t - p.start) / p.duration, 0, 1),
        switches=pulse_edges,
    ),
    "table": Term(
        "strength * spot * recording(t) / A",
        lambda p, m: p.strength * spot(p, m.z) * np.interp(m.t, *table(p)),
        switches=lambda p: table(p)[0],
    ),
}


def _drift_diffusion(p, m):
    diffusivity = p.D * (1 + 0.7 * np.sin(np.pi * m.grid.faces / 5))
    return m.grid.divergence(diffusivity * m.grid.slope(m.u) - p.drift * m.grid.on_faces(m.u))


def _taxis(p, m):
    u = m.grid.on_faces(m.u)
    return m.grid.divergence(p.D * (m.grid.slope(m.u) - np.tanh(u) * m.grid.slope(m.v)))


def _laplacian(p, m):
    return p.D * m.grid.divergence(m.grid.slope(m.u))


def _advection(p, m):
    return _laplacian(p, m) - p.drift * np.diff(m.grid.on_faces(m.u)) / m.grid.spacing


TRANSPORTS = {
    "none": Term("0", lambda p, m: 0.0),
    "integral": Term("-0.05 * integral(u, x) / (A * L)", lambda p, m: -0.05 * m.u.sum() * m.grid.spacing),
    "laplacian": Term("D * L^2 * laplacian(u) / A", _laplacian),
    "advection": Term("(D * L^2 * laplacian(u) - side * drift * L * grad(u, x)) / A", _advection),
    "flux": Term(
        "L * grad(D * L * (1 + 0.7 * sin(pi * z / 5)) * grad(u, x) - side * drift * u, x) / A",
        _drift_diffusion,
    ),
    "taxis": Term("D * L^2 * grad(grad(u, x) / A - tanh(u / A) * grad(v, x) / B, x)", _taxis),
}

#: The second variable. A population falls by many powers of ten while u is low.
PARTNERS = {
    "adaptation": Term("eps * (B * u / A - v)", lambda p, m: p.eps * (m.u - m.v)),
    "population": Term("v * (2 * tanh(u / A) - 1 - v / B)", lambda p, m: m.v * (2 * np.tanh(m.u) - 1 - m.v)),
}
