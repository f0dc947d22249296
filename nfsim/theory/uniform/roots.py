"""The roots of det(s - A(k, s)), for all wavevectors at once: those right of a line, or the rightmost."""

from functools import partial
from typing import NamedTuple

import numpy as np

from nfsim.errors import ComputationError
from nfsim.numerics.matrix_roots import MatrixFunction, matrix_roots
from nfsim.numerics.tolerances import REAL_IF_SIMPLE, ROOT_RESOLUTION
from nfsim.numerics.winding import PathSamples, follow_phase
from nfsim.numerics.zeros import Rectangle, find_zeros, further_zeros
from nfsim.theory.uniform.bounds import near_axis, root_bounds
from nfsim.theory.uniform.characteristic import ABSENT, Characteristic, CharacteristicTable
from nfsim.theory.uniform.kernel_quadrature import Divergent
from nfsim.theory.uniform.transfer import delay_spread

#: For each mode that has any, its roots by falling real part.
Roots = dict[int, np.ndarray]

#: The first samples along the line are this many radians of exp(-s delay) apart.
SAMPLE_PHASE = 0.6
#: The most samples over all modes, and the most radians along the line of any one.
MOST_SAMPLES = 3e7
MOST_PHASE = 1e5
#: The line goes no further left than where errors of the transforms are magnified this much.
MOST_AMPLIFICATION = 1e7
#: The line ends this share beyond the floor, since a round floor may well be a root, which cannot be counted.
_BEYOND_FLOOR = 1.3717e-4
#: After this many failures of Newton's method, a mode is left to the slower `find_zeros`.
_MOST_FAILURES = 8
#: With more variables than this, Newton's method on the determinant is too slow to be worth a try.
_FEW_VARIABLES = 12
#: The most entries of matrices, and the most single points, to evaluate at once.
_ENTRIES_AT_ONCE = 400_000
_POINTS_AT_ONCE = 2000
#: Large matrices are factored faster in stacks of no more entries than this.
_ENTRIES_IN_CACHE = 30_000


def roots_beyond(characteristic: Characteristic, line: float, modes: np.ndarray | None = None) -> Roots:
    """All roots with Re s > line, of these modes or of all.

    They are counted by the argument principle. On three sides of a rectangle that holds them all, the
    determinant's phase is known from `root_bounds`; along the line it is followed. Newton's method, deflated
    by the roots already found, then runs until the count is met. With many variables, or where it fails,
    the eigenvalues of matrices lead to the roots.
    """
    if modes is None:
        modes = np.arange(len(characteristic.wavevectors))
    if not characteristic.delayed:
        return _eigenvalues_beyond(characteristic, line, modes)
    bounds = root_bounds(characteristic, modes, line)
    if not bounds.height.any():
        return {}
    top = float(bounds.height.max())
    phase = top * bounds.delay
    if phase > MOST_PHASE or np.count_nonzero(bounds.height) * phase / SAMPLE_PHASE > MOST_SAMPLES:
        raise Divergent("the delays are too long, or the gains too high, to count the roots")
    right = max(line, float(characteristic.local_rates(modes).max()))
    table = characteristic.tabulate(modes, line, float(np.hypot(top, max(-line, right))))
    heights = root_bounds(characteristic, modes, line, table).height
    # Modes of like height go together, since each batch is sampled up to its highest.
    waiting = np.argsort(-heights, kind="stable")[: np.count_nonzero(heights)]
    found: Roots = {}
    while len(waiting):
        top = float(heights[waiting[0]])
        steps = int(max(12, np.ceil(top * bounds.delay / SAMPLE_PHASE)))
        count = max(1, _ENTRIES_AT_ONCE // (steps * characteristic.instant[0].size))
        rows, waiting = waiting[:count], waiting[count:]
        # With roots in conjugate pairs, the upper half of the line tells all.
        frequencies = (
            np.linspace(0, top, steps + 1) if table.is_real else np.linspace(-top, top, 2 * steps + 1)
        )
        box = Rectangle(line, right + top, -top, top)
        found |= _roots_in(table, rows, line + 1j * frequencies, box, bounds.delay)
    return found


class Rightmost(NamedTuple):
    roots: Roots
    #: No other root of a mode that was still being searched has a real part above this.
    line: float
    #: Why the search went no further left, as a clause for a note.
    reason: str


def rightmost(characteristic: Characteristic, floor: float = -np.inf, total: int | None = None) -> Rightmost:
    """The rightmost roots with a growth of `floor` or more. `total` is as for `_sweep_left`."""
    roots, line, reason = _sweep_left(characteristic, floor * (1 + _BEYOND_FLOOR), total)
    kept = {mode: values[values.real >= floor * (1 + REAL_IF_SIMPLE)] for mode, values in roots.items()}
    return Rightmost({mode: values for mode, values in kept.items() if len(values)}, max(line, floor), reason)


def _sweep_left(characteristic: Characteristic, floor: float, total: int | None) -> Rightmost:
    """The rightmost roots, sought no further left than `floor`.

    A line moves left, in steps that about double the region to be searched, until each mode has a root, or
    else until there are `total` roots in all, a conjugate pair counting as one.
    """
    modes, reason = np.arange(len(characteristic.wavevectors)), "that is the --floor"
    if not characteristic.delayed:
        return Rightmost(roots_beyond(characteristic, floor), floor, reason)
    line = max(near_axis(characteristic), floor)
    found, step = roots_beyond(characteristic, line), abs(line) or 0.01
    for _ in range(60):
        if total is None:
            modes = np.array([mode for mode in modes if mode not in found], int)
        elif sum(np.count_nonzero(values.imag >= 0) for values in found.values()) >= total:
            break
        if not len(modes) or line <= floor:
            break
        before, trial = root_bounds(characteristic, modes, line), max(line - step, floor)
        try:
            after = root_bounds(characteristic, modes, trial)
            beyond_double = after.height.max() - 2 * before.height.max()
            if beyond_double > 2 * step + 3 / max(after.delay, 1e-9) and step > -0.01 * line:
                step /= 2
                continue
            if after.delay and _amplification(characteristic, trial) > MOST_AMPLIFICATION:
                raise Divergent("rounding errors grow too large")
            found |= roots_beyond(characteristic, trial, modes)
            line, step = trial, step * 1.6
        except Divergent as error:
            reason, step = f"beyond that {error}", step / 3
            if step < -0.02 * line:
                break
    else:
        reason = "the search was cut short there"
    return Rightmost(found, line, reason)


def _amplification(characteristic: Characteristic, line: float) -> float:
    """How much larger the errors of the transforms are at the line than on the imaginary axis.

    It is weighted by how large they are to begin with: a table of spread delays is far less exact than a
    transform in space alone, and with no space there is no transform.
    """
    worst = 1.0
    for _, term in characteristic.delayed:
        factor = 1e-4 * np.exp(min(-line * term.lag, 200)) if len(characteristic.model.grid) else 0.0
        for kernel in term.kernels:
            ratio = delay_spread(kernel, line).mass / (delay_spread(kernel, 0.0).mass or 1)
            factor = max(factor, 1.0) * ratio * 1e3
        worst = max(worst, factor)
    return worst


def _eigenvalues_beyond(characteristic: Characteristic, line: float, modes: np.ndarray) -> Roots:
    """With no delay the roots are the eigenvalues of A(k)."""
    values = np.linalg.eigvals(characteristic.instant[modes]).astype(complex)
    values = np.take_along_axis(values, np.argsort(-values.real, axis=1, kind="stable"), axis=1)
    beyond = values.real > max(line, ABSENT / 2)
    return {int(modes[i]): values[i, beyond[i]] for i in np.flatnonzero(beyond[:, 0])}


def _roots_in(
    table: CharacteristicTable, rows: np.ndarray, points: np.ndarray, box: Rectangle, delay: float
) -> Roots:
    """The roots of these rows of the table, which all lie in `box`. `points` climb its left side."""
    turns = _turns_along_line(table, rows, points)
    counts = _count(table, rows, points, turns)
    rows, turns, counts = rows[counts > 0], turns[counts > 0], counts[counts > 0]
    variables, found = table.characteristic.instant.shape[-1], {}
    sought = counts if variables <= _FEW_VARIABLES else np.zeros_like(counts)
    by_newton = _by_newton(table, rows, sought, points, turns.copy(), box)
    for row, count, own_turns, roots in zip(rows, counts, turns, by_newton, strict=True):
        if len(roots) != count:
            whole = (
                _by_linear_problems(table, row, count, roots, points, own_turns, box, delay)
                if variables > 1
                else None
            )
            roots = _by_subdivision(table, row, box, abs(points[1] - points[0])) if whole is None else whole
        if len(roots):
            found[int(table.modes[row])] = roots[np.argsort(-roots.real, kind="stable")]
    return found


def _determinants(
    table: CharacteristicTable, rows: np.ndarray, which: np.ndarray, s: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The determinant and its logarithmic derivative, for each of rows[which] at its own s."""
    size = min(_POINTS_AT_ONCE, 1 + _ENTRIES_IN_CACHE // table.characteristic.instant[0].size)
    batches = (slice(first, first + size) for first in range(0, len(s), size))
    values, log_slopes = np.hstack([table.determinant(rows[which[batch]], s[batch]) for batch in batches])
    return values, log_slopes


def _turns_along_line(table: CharacteristicTable, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The change in the determinant's phase between neighbouring points, shaped (rows, intervals)."""
    # A root closer to the line than this may be counted on either side of it.
    shortest = 1e-13 * abs(points[1] - points[0])
    pieces = follow_phase(
        partial(_determinants, table, rows),
        PathSamples(points, *table.determinant(rows, points, at_every=True)),
        lambda start, length: np.abs(length) < np.maximum(shortest, 4 * np.spacing(np.abs(start.imag))),
    )
    shape = len(rows), len(points) - 1
    cells = np.ravel_multi_index((pieces.function, pieces.interval), shape)
    return np.bincount(cells, pieces.turn, shape[0] * shape[1]).reshape(shape)


def _outer_phase(table: CharacteristicTable, rows: np.ndarray, s: complex) -> np.ndarray:
    """The determinant's phase, continued from s = +inf through the region that holds no root.

    There det T = Π (s - D) det((s - D)^-1 T), and no factor or eigenvalue crosses the negative real axis.
    """
    diagonal = s - table.characteristic.local_rates(table.modes[rows])
    matrix = table.matrices(rows, np.array([s]), at_every=True)[0][:, 0] / diagonal[:, :, None]
    return np.angle(diagonal).sum(axis=1) + np.angle(np.linalg.eigvals(matrix)).sum(axis=1)


def _count(table: CharacteristicTable, rows: np.ndarray, points: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """The number of roots of each row: the phase gained up round the outside and then down the line."""
    gained = _outer_phase(table, rows, points[-1]) - turns.sum(axis=1)
    if table.is_real:
        counts = gained / np.pi
    else:
        counts = (gained - _outer_phase(table, rows, points[0])) / (2 * np.pi)
    if not np.all(np.abs(counts - np.round(counts)) < 0.01) or counts.min() < -0.5:
        line = points[0].real * table.characteristic.model.units.rate
        raise ComputationError(f"the roots to the right of {line:.4g} could not be counted")
    return np.round(counts).astype(int)


def _by_newton(
    table: CharacteristicTable,
    rows: np.ndarray,
    counts: np.ndarray,
    points: np.ndarray,
    turns: np.ndarray,
    box: Rectangle,
) -> list[np.ndarray]:
    """For each row, the roots that Newton's method finds in trying to meet its count. It uses up `turns`.

    A root to the right of the line turns the phase backward as it is passed. So each search starts beside the
    interval that turns backward most, once the turns of the roots already found are taken out.
    """
    roots = np.full((len(rows), counts.max(initial=0) + 1), np.inf + 0j)
    found, failures = np.zeros(len(rows), int), np.zeros(len(rows), int)
    spacing, random = abs(points[1] - points[0]), np.random.default_rng(0)

    def record(which: np.ndarray, s: np.ndarray) -> None:
        roots[which, found[which]] = s
        found[which] += 1
        turns[which] -= _turns_from(s, points)

    while len(which := np.flatnonzero((found < counts) & (failures < _MOST_FAILURES))):
        starts = points[np.argmin(turns[which], axis=1)] + spacing * (0.1 + 0.45j)
        # Each failure scatters the next start more widely.
        scatter = np.minimum(spacing * (2.0 ** failures[which] - 1), box.right - box.left)
        starts += scatter * (random.random(len(which)) + 1j * random.uniform(-0.5, 0.5, len(which)))
        s, converged = further_zeros(partial(_determinants, table, rows[which]), starts, roots[which], box)
        failures[which[~converged]] += 1
        which, s = which[converged], s[converged]
        if table.is_real:
            paired = np.abs(s.imag) >= REAL_IF_SIMPLE * box.top
            record(which, np.where(paired, s, s.real))
            record(which[paired], s[paired].conj())
        else:
            record(which, s)
    return [row[:count] for row, count in zip(roots, found, strict=True)]


def _turns_from(roots: np.ndarray, points: np.ndarray) -> np.ndarray:
    """What each root adds to the change of phase between neighbouring points, shaped (roots, intervals)."""
    return np.angle((points[1:] - roots[:, None]) * (points[:-1] - roots[:, None]).conj())


def _determinant_of(table: CharacteristicTable, row: int, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    size = 1 + _ENTRIES_IN_CACHE // table.characteristic.instant[0].size
    batches = (s[first : first + size] for first in range(0, len(s), size))
    values, log_slopes = np.dstack(
        [table.determinant(np.array([row]), one, at_every=True) for one in batches]
    )
    return values[0], log_slopes[0]


def _by_linear_problems(
    table: CharacteristicTable,
    row: int,
    count: int,
    known: np.ndarray,
    points: np.ndarray,
    turns: np.ndarray,
    box: Rectangle,
    delay: float,
) -> np.ndarray | None:
    """One row's roots from the eigenvalues of matrices, which suits many variables. None if it fails."""
    spacing = abs(points[1] - points[0])

    def matrices(s: complex) -> tuple[np.ndarray, np.ndarray]:
        matrix, slope = table.matrices(np.array([row]), np.array([s]), at_every=True)
        return matrix[0, 0], slope[0, 0]

    def log_slopes(s: np.ndarray) -> np.ndarray:
        matrix, slope = table.matrices(np.array([row]), s, at_every=True)
        try:
            return np.linalg.solve(matrix[0], slope[0]).trace(axis1=1, axis2=2)
        except np.linalg.LinAlgError:  # One of the points is a root to the last bit.
            return _determinant_of(table, row, s)[1]

    def start(roots: np.ndarray, failures: int) -> complex:
        """Beside the line as in `_by_newton`, and after each failure further to the right."""
        interval = np.argmin(turns - _turns_from(roots, points).sum(axis=0))
        return points[interval] + min(spacing * (4.0**failures - 0.9), box.right - box.left) + 0.45j * spacing

    function = MatrixFunction(matrices, log_slopes, delay, table.is_real)
    return matrix_roots(function, box, count, known.tolist(), start)


def _by_subdivision(table: CharacteristicTable, row: int, box: Rectangle, spacing: float) -> np.ndarray:
    """One row's roots by the general search, which multiple and crowded roots do not defeat."""
    roots = np.array(find_zeros(partial(_determinant_of, table, row), box, spacing), complex)
    if not table.is_real:
        return roots
    return np.where(np.abs(roots.imag) < ROOT_RESOLUTION * min(box.top, 1), roots.real, roots)
