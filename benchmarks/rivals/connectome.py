"""Other ways to run Wilson-Cowan nodes on a connectome. Each gives E every `FRAME` ms.

    2.5 E' = -E + (1 - E) S(16 E - 12 I + drive + sum over j of W[i, j] E_j(t - D[i, j]))
    3.75 I' = -I + (1 - I) S(15 E - 3 I),    S(x) = 1 / (1 + exp(-1.5 (x - 3)))

The model and its numbers are neurolib's defaults, and the connectome is its `hcp` data set, from the Human
Connectome Project. At this drive the network oscillates at 48 Hz.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import intrinsic

from nfsim.engine.routines.elementary import exp
from nfsim.engine.runtime import intrinsics as lanes
from nfsim.numerics.quadrature import lagrange

#: `FRAME` is also the step of RK4, chosen so that it errs by a hundredth of what neurolib does.
DRIVE, COUPLING, SPEED, FRAME = 0.7, 0.6, 20.0, 0.6
#: The half steps that the hand loop sums at once, for the edges that are long enough.
BLOCK = lanes.LANES
_compiled = numba.njit(fastmath=True, error_model="numpy")


class Network(NamedTuple):
    weights: np.ndarray
    delays: np.ndarray
    #: E and I at and before t = 0.
    past: np.ndarray


@cache
def network() -> Network:
    from neurolib.utils.loadData import Dataset

    data = Dataset("hcp")
    past = 0.05 * np.random.default_rng(0).random((2, len(data.Cmat)))
    return Network(COUPLING * data.Cmat, data.Dmat / SPEED, past)


def neurolib_run(end: float) -> Callable[[], np.ndarray]:
    """At its default step of 0.1 ms. Its frames begin after t = 0."""
    from neurolib.models.wc import WCModel

    weights, delays, past = network()
    model = WCModel(Cmat=weights / COUPLING, Dmat=delays * SPEED)
    model.params.update(duration=end, exc_ext=DRIVE, exc_init=past[0, :, None], inh_init=past[1, :, None])
    stride = round(FRAME / model.params.dt)

    def run() -> np.ndarray:
        model.run()
        return np.vstack([past[0], model.exc[:, stride - 1 :: stride].T])

    return run


@intrinsic
def _pointer(typing: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return numba.types.CPointer(array.dtype)(array), generate


@_compiled
def _sum_far(rows: np.ndarray, column: int, edges: Any, sums: np.ndarray) -> None:
    starts, places, taps = edges
    values, weights, one = _pointer(rows), _pointer(taps), lanes.splat(1.0)
    for i in range(len(sums)):
        a = b = c = d = lanes.splat(0.0)
        for e in range(starts[i], starts[i + 1]):
            samples = lanes.load_shifted(values, places[np.uint64(e)] + column)
            a = lanes.multiply_add(lanes.splat(weights[4 * e]), samples[0], a)
            b = lanes.multiply_add(lanes.splat(weights[4 * e + 1]), samples[1], b)
            c = lanes.multiply_add(lanes.splat(weights[4 * e + 2]), samples[2], c)
            d = lanes.multiply_add(lanes.splat(weights[4 * e + 3]), samples[3], d)
        total = lanes.multiply_add(lanes.multiply_add(a, one, b), one, lanes.multiply_add(c, one, d))
        lanes.store(_pointer(sums), BLOCK * i, total)


@_compiled
def _sum_all(
    rows: np.ndarray, column: int, near: Any, far_sums: np.ndarray, lane: int, heard: np.ndarray
) -> None:
    starts, places, taps = near
    values, weights = _pointer(rows), _pointer(taps)
    for i in range(len(far_sums)):
        middle = end = lanes.four_zeros()
        for e in range(starts[i], starts[i + 1]):
            four, place = lanes.load_four(weights, 4 * e), places[np.uint64(e)] + column
            middle = lanes.multiply_add(four, lanes.load_four(values, place), middle)
            end = lanes.multiply_add(four, lanes.load_four(values, place + 1), end)
        heard[0, i] = far_sums[i, lane] + lanes.sum_of_four(middle)
        heard[1, i] = far_sums[i, lane + 1] + lanes.sum_of_four(end)


@_compiled
def _rates(y: np.ndarray, k: np.ndarray, stage: int, length: float, heard: np.ndarray) -> None:
    """k[stage], at y + length * k[stage - 1]."""
    old_e, old_i, new_e, new_i = k[stage - 1, 0], k[stage - 1, 1], k[stage, 0], k[stage, 1]
    for n in range(len(heard)):
        e, i = y[0, n] + length * old_e[n], y[1, n] + length * old_i[n]
        new_e[n] = ((1 - e) / (1 + exp(-1.5 * (16 * e - 12 * i + DRIVE + heard[n] - 3))) - e) / 2.5
        new_i[n] = ((1 - i) / (1 + exp(-1.5 * (15 * e - 3 * i - 3))) - i) / 3.75


@_compiled
def _steps(
    rows: np.ndarray, kept: int, far: Any, near: Any, heard: np.ndarray, h: float, path: np.ndarray
) -> None:
    nodes, now = len(rows), kept
    k, far_sums = np.zeros((4, 2, nodes)), np.zeros((nodes, BLOCK))
    for step in range(len(path) - 1):
        y, new, lane = path[step], path[step + 1], 2 * step % BLOCK
        if now + 2 * BLOCK > rows.shape[1]:
            for n in range(nodes):
                for m in range(kept + 1):
                    rows[n, m] = rows[n, now - kept + m]
            now = kept
        if lane == 0:
            _sum_far(rows, now + 1, far, far_sums)
        _rates(y, k, 0, 0.0, heard[1])
        for n in range(nodes):  # the cubic through the last three samples, with the present slope
            slope, half, whole = h * k[0, 0, n], rows[n, now - 1], rows[n, now - 2]
            rows[n, now + 1] = 1.5 * (slope - y[0, n]) + 3 * half - 0.5 * whole
            rows[n, now + 2] = 6 * slope - 12 * y[0, n] + 16 * half - 3 * whole
        _sum_all(rows, now + 1, near, far_sums, lane, heard)
        _rates(y, k, 1, h / 2, heard[0])
        _rates(y, k, 2, h / 2, heard[0])
        _rates(y, k, 3, h, heard[1])
        for v in range(2):
            for n in range(nodes):
                new[v, n] = y[v, n] + h / 6 * (k[0, v, n] + 2 * k[1, v, n] + 2 * k[2, v, n] + k[3, v, n])
        for n in range(nodes):  # Hermite's cubic
            rows[n, now + 1] = (y[0, n] + new[0, n]) / 2 + h / 8 * (k[0, 0, n] - k[3, 0, n])
            rows[n, now + 2] = new[0, n]
        now += 2


def hand_loop(end: float, h: float = FRAME) -> np.ndarray:
    """RK4 for this model alone, with four taps an edge on half steps, and nfsim's own vector instructions."""
    weights, delays, past = network()
    lags = 2 * delays / h
    back = np.maximum(np.ceil(lags).astype(int) + 1, 3)
    taps, kept = lagrange(np.arange(4.0), back - lags) * weights[..., None], int(back.max())
    rows = np.repeat(past[0, :, None], (kept + 150) | 1, axis=1)

    def edges(chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        targets, sources = np.nonzero(chosen & (weights != 0))
        places = (sources * rows.shape[1] - back[targets, sources]).astype(np.int32)
        return np.searchsorted(targets, np.arange(len(rows) + 1)), places, taps[targets, sources].ravel()

    path = np.empty((round(end / h) + 1, *past.shape))
    path[0], is_far = past, back >= BLOCK + 3
    _steps(rows, kept, edges(is_far), edges(~is_far), np.tile(weights @ past[0], (2, 1)), h, path)
    return path[:: round(FRAME / h), 0]
