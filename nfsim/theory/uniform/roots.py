"""The roots of det(s - A(k, s)) to the right of a line, for all wavevectors at once."""

import numpy as np

from nfsim.errors import ComputationError
from nfsim.numerics.zeros import Rectangle, find_zeros
from nfsim.theory.uniform.bounds import decay_rates, reach
from nfsim.theory.uniform.characteristic import ABSENT, Characteristic, Tabulated
from nfsim.theory.uniform.rules import Divergent

MOST_SAMPLES = 3e7
_BATCH = 400_000


def roots_beyond(
    source: Characteristic, line: float, modes: np.ndarray | None = None
) -> dict[int, np.ndarray]:
    """For each mode that has any, all roots with Re s > line, by falling real part.

    They are counted by the argument principle. On three sides of a rectangle that holds them all, the
    determinant's phase is known from `reach`; along the line it is followed with step |f'/f| < 1.
    Newton's method, deflated by the roots already found, then runs until the count is met.
    """
    modes = np.arange(len(source.wavevectors)) if modes is None else modes
    if not source.delayed:
        values = np.linalg.eigvals(source.instant[modes]).astype(complex)
        values = np.take_along_axis(values, np.argsort(-values.real, axis=1, kind="stable"), axis=1)
        beyond = values.real > max(line, ABSENT / 2)
        return {int(modes[i]): values[i, beyond[i]] for i in np.flatnonzero(beyond[:, 0])}
    bounds = reach(source, modes, line)
    if not bounds.height.any():
        return {}
    right = max(line, float(decay_rates(source, modes).max()))
    top = float(bounds.height.max())
    if (
        np.count_nonzero(bounds.height) * top * bounds.memory / 0.6 > MOST_SAMPLES
        or top * bounds.memory > 1e5
    ):
        raise Divergent("the delays are too long, or the gains too high, to count the roots")
    tables = source.tables(modes, line, float(np.hypot(top, max(-line, right))))
    tabulated, heights = Tabulated(source, modes, tables), reach(source, modes, line, tables).height
    waiting = np.flatnonzero(heights)
    waiting = waiting[np.argsort(-heights[waiting], kind="stable")]
    found: dict[int, np.ndarray] = {}
    while len(waiting):
        top = float(heights[waiting[0]])
        steps = int(max(12, np.ceil(top * bounds.memory / 0.6)))
        count = max(1, _BATCH // (steps * source.instant[0].size))
        batch, waiting = waiting[:count], waiting[count:]
        samples = (
            np.linspace(0, top, steps + 1) if tabulated.is_real else np.linspace(-top, top, 2 * steps + 1)
        )
        found |= _search(tabulated, batch, line + 1j * samples, right + top)
    return found


def _turns(tabulated: Tabulated, which: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The change in the determinant's phase between neighbouring points, shaped (modes, intervals)."""
    values, slopes = tabulated.determinant(which, points, shared=True)
    total = np.zeros((len(which), len(points) - 1))
    rows, cells = np.indices(total.shape).reshape(2, -1)
    a: tuple[np.ndarray, ...] = points[cells], values[:, :-1].ravel(), slopes[:, :-1].ravel()
    b: tuple[np.ndarray, ...] = points[cells + 1], values[:, 1:].ravel(), slopes[:, 1:].ravel()
    for depth in range(45):
        step, turn = b[0] - a[0], np.angle(b[1] * a[1].conj())
        with np.errstate(invalid="ignore"):
            coarse = np.abs(step) * np.maximum(np.abs(a[2]), np.abs(b[2])) > 1
            coarse |= np.abs((step * (a[2] + b[2]) / 2).imag - turn) > 0.2
        coarse &= depth < 44
        total += np.bincount(rows * total.shape[1] + cells, turn * ~coarse, total.size).reshape(total.shape)
        if not coarse.any():
            break
        rows, cells, s = rows[coarse], cells[coarse], (a[0] + step / 2)[coarse]
        middle = (s, *_in_batches(tabulated, which[rows], s))
        a = tuple(np.concatenate([end[coarse], new]) for end, new in zip(a, middle, strict=True))
        b = tuple(np.concatenate([new, end[coarse]]) for end, new in zip(b, middle, strict=True))
        rows, cells = np.tile(rows, 2), np.tile(cells, 2)
    return total


def _in_batches(tabulated: Tabulated, which: np.ndarray, s: np.ndarray) -> np.ndarray:
    parts = [tabulated.determinant(which[i : i + 2000], s[i : i + 2000]) for i in range(0, len(s), 2000)]
    return np.concatenate(parts, axis=1)


def _outer_phase(tabulated: Tabulated, which: np.ndarray, s: complex) -> np.ndarray:
    """The determinant's phase, continued from s = +inf through the region that holds no root."""
    diagonal = s - decay_rates(tabulated.source, tabulated.modes[which])
    matrix = tabulated.matrices(which, np.array([s]), True)[0][:, 0] / diagonal[:, :, None]
    return np.angle(diagonal).sum(axis=1) + np.angle(np.linalg.eigvals(matrix)).sum(axis=1)


def _search(
    tabulated: Tabulated, which: np.ndarray, points: np.ndarray, right: float
) -> dict[int, np.ndarray]:
    real, line, top = tabulated.is_real, points[0].real, points[-1].imag
    turns = _turns(tabulated, which, points)
    outer = _outer_phase(tabulated, which, points[-1]) - (
        0 if real else _outer_phase(tabulated, which, points[0])
    )
    counts = (outer - turns.sum(axis=1)) / (np.pi if real else 2 * np.pi)
    if not np.all(np.abs(counts - np.round(counts)) < 0.01) or counts.min() < -0.5:
        raise ComputationError(f"the roots to the right of {line:.4g} could not be counted")
    keep = counts > 0.5
    which, turns, counts = which[keep], turns[keep], np.round(counts[keep]).astype(int)
    roots = np.full((len(which), counts.max(initial=0) + 1), np.inf + 0j)
    have, failures = np.zeros(len(which), int), np.zeros(len(which), int)
    spacing, random = abs(points[1] - points[0]), np.random.default_rng(0)
    while len(rows := np.flatnonzero((have < counts) & (failures < 8))):
        # A root to the right of the line turns the phase backward as it is passed.
        s = points[np.argmin(turns[rows], axis=1)] + spacing * (0.1 + 0.45j)
        scatter = np.minimum(spacing * (2.0 ** failures[rows] - 1), right - line)
        s += scatter * (random.random(len(rows)) + 1j * random.uniform(-0.5, 0.5, len(rows)))
        s, settled = _newton(tabulated, which[rows], s, roots[rows], Rectangle(line, right, -top, top))
        failures[rows[~settled]] += 1
        rows, s = rows[settled], s[settled]
        if real:
            s = np.where(np.abs(s.imag) < 1e-9 * top, s.real, s)
            rows, s = np.append(rows, rows[s.imag != 0]), np.append(s, s[s.imag != 0].conj())
        for part in np.split(np.arange(len(rows)), [np.count_nonzero(settled)]):
            roots[rows[part], have[rows[part]]] = s[part]
            have[rows[part]] += 1
            turns[rows[part]] -= np.angle((points[1:] - s[part, None]) / (points[:-1] - s[part, None]))
    found = {}
    for row, mode in enumerate(which):
        values = roots[row, : have[row]]
        if have[row] != counts[row]:
            values = _one_by_one(tabulated, mode, Rectangle(line, right, -top, top), spacing)
        if len(values):
            found[int(tabulated.modes[mode])] = values[np.argsort(-values.real, kind="stable")]
    return found


def _newton(
    tabulated: Tabulated, which: np.ndarray, s: np.ndarray, known: np.ndarray, box: Rectangle
) -> tuple[np.ndarray, np.ndarray]:
    settled, rows = np.zeros(len(s), bool), np.arange(len(s))
    scale, escapes = min(box.top, 1.0), np.zeros(len(s), int)
    for _ in range(40):
        values, slopes = _in_batches(tabulated, which[rows], s[rows])
        with np.errstate(all="ignore"):
            poles = np.where(np.isfinite(known[rows]), 1 / (s[rows, None] - known[rows]), 0).sum(axis=1)
            step = np.where(values == 0, 0, np.nan_to_num(1 / (slopes - poles), nan=box.top))
        moved = s[rows] - step
        inside = box.holds(moved)
        escapes[rows] += ~inside
        s[rows] = np.clip(moved.real, box.left, box.right) + 1j * np.clip(moved.imag, box.bottom, box.top)
        done = np.abs(step) < 1e-10 * np.maximum(np.abs(moved), scale)
        # An iterate that lands on a known root takes tiny steps there, and is not a new one.
        settled[rows] = done & inside & (np.abs(moved[:, None] - known[rows]).min(axis=1) > 1e-7 * scale)
        rows = rows[~done & (escapes[rows] < 4)]
        if not len(rows):
            break
    return s, settled


def _one_by_one(tabulated: Tabulated, mode: int, box: Rectangle, spacing: float) -> np.ndarray:
    def function(s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, slopes = tabulated.determinant(np.array([mode]), s, shared=True)
        return values[0], slopes[0]

    values = np.array(find_zeros(function, box, spacing), complex)
    return np.where(tabulated.is_real & (np.abs(values.imag) < 1e-7 * min(box.top, 1)), values.real, values)
