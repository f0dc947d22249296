"""The implicit Radau IIA scheme of order 5, for stiff stretches.

A step is the cubic u, from y0, that meets the equation at three fractions c of the step: u' = f(t, u) there.
It is stable for every decay, however fast. The unknowns are the *rises* z = u(c) - y0, which solve

    (A^-1 / h) z = f(t + c h, y0 + z)

Newton's iteration has one Jacobian J for all three. In the eigenvectors of A^-1 its linear system falls into
two, (lambda / h - J) x = r: one for a real lambda, and one for a complex pair.

The error is the cubic's defect f - u', through the real system. That is h times the defect for a slow
component, and its distance from balance for a fast one. It is taken inside the step too, so the cubic is as
right between the steps, where delays and frames read it, as the tolerance asks. The ends are better still.

A delay shorter than the step reads the step's own cubic, so each iteration fits the history to it again.

J is only part of the Jacobian (`jacobian.py`). If what it lacks is stiff, some mode converges so slowly that
its changes hide among those of the others. So the iteration's slowest rate is measured apart, by the power
method, and a step at which it is slow fails. That also keeps steps from passing over a delay whose feedback
is stronger than the fast decay, and whose growing oscillations they would damp.
"""

import math

import numpy as np

from nfsim.engine.routines.clock import HistoryOrder, Phase
from nfsim.engine.routines.vectors import copy, fill
from nfsim.engine.runtime.compiling import Routine, inline
from nfsim.engine.runtime.intrinsics import call
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.records import Floats, Record, Saved, Subroutine, floats, packed
from nfsim.engine.stepping.adaptive import AdaptiveSteps
from nfsim.engine.stepping.banded import BandMatrix, factor, new_band_matrix, place, read, solve, write
from nfsim.engine.stepping.error_norm import error_norm
from nfsim.engine.stepping.history import Histories, fit_to_samples, order_histories
from nfsim.engine.stepping.jacobian import LEAST_SIZE, Jacobian, differentiate
from nfsim.engine.stepping.system import evaluate

_FRACTIONS = ((4 - math.sqrt(6)) / 10, (4 + math.sqrt(6)) / 10, 1.0)
#: Near where the cubic errs most between its first two nodes. Elsewhere it errs up to 1.3 times as much.
_INSIDE, _OF_INSIDE = 0.4, 1.3
#: Newton's iteration ends when it is this near its limit, where 1 is the error allowed.
_CONVERGED = 0.03
_MOST_ITERATIONS = 20
#: A step fails if the iteration leaves more than this share of some mode's error at each turn.
_SLOWEST_CONVERGENCE = 0.8
#: The probe of that share, relative to the state: far above rounding, and small enough to act linearly.
_PROBE = 1e-7
#: A point of a field is probed as if it were at least this share of the field's largest.
_SMALLEST_SHARE = 1e-3
#: A variable that is mere rounding is nudged and probed as if it were this many times larger than that.
_OVER_ROUNDING = 1e12
#: Where the step times a component's decay is over this, the cubic's slope is nearer its rate than f is.
_FAST = 10.0


class _ShiftedSystem(Record):
    """lambda / h - J, for one eigenvalue lambda of A^-1."""

    matrix: BandMatrix
    #: Complex: lambda, its left eigenvector, and its right one, which is doubled for the pair.
    numbers: Floats
    vector: Floats


class Radau(Record):
    steps: AdaptiveSteps
    histories: Histories
    jacobian: Jacobian
    real: _ShiftedSystem
    pair: _ShiftedSystem
    #: Three by three: A^-1, and from the rises to the cubic's coefficients.
    slopes_of_rises: Floats
    cubic_of_rises: Floats
    #: Three vectors each: the rises, their residuals, and the last iteration's start and result.
    rises: Floats
    residuals: Floats
    before: Floats
    after: Floats
    #: The direction in which the iteration was last found to converge most slowly.
    slowest: Saved[Floats]
    #: The last cubic's coefficients, its start, and its length, which is 0 if it did not converge.
    cubic: Saved[Floats]
    cubic_start: Saved[float] = 0.0
    cubic_length: Saved[float] = 0.0
    #: Whether a delay is shorter than this step.
    overlaps: bool = False
    iterate: Subroutine
    adopt_cubic: Subroutine
    solve: Subroutine


def new_radau(steps: AdaptiveSteps, histories: Histories, jacobian: Jacobian) -> Radau:
    n, fractions, powers = steps.system.size, np.array(_FRACTIONS)[:, None], np.arange(1, 4)
    cubic_of_rises = np.linalg.inv(fractions**powers)
    slopes_of_rises = powers * fractions ** (powers - 1) @ cubic_of_rises
    values, right = np.linalg.eig(slopes_of_rises)
    left = np.linalg.inv(right)

    def shifted(k: np.intp, copies: int) -> _ShiftedSystem:
        numbers = np.array([values[k], *left[k], *copies * right[:, k]], dtype=complex)
        matrix = new_band_matrix(n, jacobian.half_width)
        return _ShiftedSystem(matrix=matrix, numbers=packed(numbers.view(float)), vector=floats(2 * n))

    steps.system.slopes, steps.system.is_fast = floats(2 * n), floats(n)
    return Radau(
        steps=steps,
        histories=histories,
        jacobian=jacobian,
        real=shifted(np.abs(values.imag).argmin(), 1),
        pair=shifted(values.imag.argmax(), 2),
        slopes_of_rises=packed(slopes_of_rises),
        cubic_of_rises=packed(cubic_of_rises),
        rises=floats(3 * n),
        residuals=floats(3 * n),
        before=floats(3 * n),
        after=floats(3 * n),
        slowest=floats(3 * n),
        cubic=floats(3 * n),
        iterate=_iterate,
        adopt_cubic=_adopt_cubic,
        solve=_solve,
    )


@Routine
def radau_step(scheme: Radau) -> None:
    """Takes the step. It leaves each component's error in `steps.errors`, and says how the iteration went."""
    steps, histories = scheme.steps, scheme.histories
    system, trial, clock = steps.system, steps.trial, steps.system.clock
    shortest_delay = min(histories.shortest_delay, histories.shortest_edge)
    scheme.overlaps = histories.has_buffers != 0 and clock.length > shortest_delay + system.stops.gap
    if scheme.overlaps:
        order_histories(histories, HistoryOrder.HOLD, 0)
    _note_sizes(scheme)
    differentiate(scheme.jacobian, system)
    _note_fast_components(scheme)
    for k in range(2):
        _factor(scheme.pair if k else scheme.real, scheme.jacobian, clock.length)
    _predict(scheme)
    change = _converge(scheme)
    trial.convergence = _slowest_convergence(scheme) if change <= 1.0 else 1.0
    trial.converged = (
        trial.convergence <= _SLOWEST_CONVERGENCE and change * trial.convergence <= 1.0 - trial.convergence
    )
    if not trial.converged:  # what follows a failed step must find numbers in it
        fill(scheme.rises, 0.0, 3 * system.size)
    call(scheme.adopt_cubic, scheme)
    scheme.cubic_start, scheme.cubic_length = clock.start, clock.length if trial.converged else 0.0
    _estimate_errors(scheme)
    _put_rise(scheme, 2)
    evaluate(system, clock.start + clock.length, Phase.END)


@inline
def _note_sizes(scheme: Radau) -> None:
    norm, y0 = scheme.steps.norm, scheme.steps.system.y0
    for v in range(norm.variables):
        size = max(LEAST_SIZE, _OVER_ROUNDING * scheme.steps.system.clock.length * norm.rounding[v])
        for i in range(norm.starts[v], norm.starts[v + 1]):
            size = max(size, abs(y0[i]))
        fill(ahead(scheme.jacobian.sizes, norm.starts[v]), size, norm.starts[v + 1] - norm.starts[v])


@inline
def _note_fast_components(scheme: Radau) -> None:
    jacobian, system = scheme.jacobian, scheme.steps.system
    b = jacobian.half_width
    for row in range(system.size):
        decay = -jacobian.entries[(2 * b + 1) * row + b] * system.clock.length
        system.is_fast[jacobian.order[row]] = 1.0 if decay > _FAST else 0.0


@inline
def _factor(shifted: _ShiftedSystem, jacobian: Jacobian, h: float) -> None:
    matrix = shifted.matrix
    n, b, shift = matrix.size, matrix.half_width, read(shifted.numbers, 0) * (1.0 / h)
    fill(matrix.entries, 0.0, 2 * n * (3 * b + 1))
    for row in range(n):
        for column in range(max(0, row - b), min(n, row + b + 1)):
            matrix.entries[2 * place(b, row, column)] = -jacobian.entries[2 * b * row + column + b]
        write(matrix.entries, place(b, row, row), read(matrix.entries, place(b, row, row)) + shift)
    factor(matrix)


@Routine
def _solve(shifted: _ShiftedSystem) -> None:
    solve(shifted.matrix, shifted.vector)


@inline
def _cubic_at(cubic: Floats, n: int, i: int, theta: float) -> float:
    return theta * (cubic[i] + theta * (cubic[n + i] + theta * cubic[2 * n + i]))


@inline
def _predict(scheme: Radau) -> None:
    """The first guess at the rises continues the last cubic, unless a stop lies between."""
    n, clock = scheme.steps.system.size, scheme.steps.system.clock
    fill(scheme.rises, 0.0, 3 * n)
    if scheme.cubic_length == 0.0 or clock.steps_since_stop == 0:
        return
    start = (clock.start - scheme.cubic_start) / scheme.cubic_length
    if start > 1.5:  # another scheme has taken steps since
        return
    for k in range(3):
        theta = start + _FRACTIONS[k] * clock.length / scheme.cubic_length
        for i in range(n):
            at_start = _cubic_at(scheme.cubic, n, i, start)
            scheme.rises[k * n + i] = _cubic_at(scheme.cubic, n, i, theta) - at_start


@inline
def _converge(scheme: Radau) -> float:
    """Until the rises hardly change, or change no less. Returns the last change, in errors allowed."""
    steps, trial = scheme.steps, scheme.steps.trial
    system, n = steps.system, steps.system.size
    change = previous = math.inf
    trial.iterations = 0
    while trial.iterations < _MOST_ITERATIONS:
        copy(scheme.rises, scheme.before, 3 * n)
        call(scheme.iterate, scheme)
        trial.iterations += 1
        for i in range(n):
            steps.errors[i] = 0.0
            for k in range(3):
                steps.errors[i] += abs(scheme.rises[k * n + i] - scheme.before[k * n + i]) / 3.0
            system.dy[i] = scheme.rises[2 * n + i] / system.clock.length
        _put_rise(scheme, 2)
        # Against the last but one: a change may only be passed on from one variable to another.
        earlier, previous = previous, change
        change = error_norm(steps.norm, system, steps.control.tolerance, steps.errors)
        if change <= _CONVERGED or change >= earlier:
            break
    return change


@inline
def _put_rise(scheme: Radau, k: int) -> None:
    system = scheme.steps.system
    for i in range(system.size):
        system.y[i] = system.y0[i] + scheme.rises[k * system.size + i]


@Routine
def _iterate(scheme: Radau) -> None:
    """One turn of Newton's iteration on the rises."""
    system, order = scheme.steps.system, scheme.jacobian.order
    rises, residuals = scheme.rises, scheme.residuals
    t, h, n = system.clock.start, system.clock.length, system.size
    if scheme.overlaps:
        call(scheme.adopt_cubic, scheme)
    for k in range(3):
        _put_rise(scheme, k)
        evaluate(system, t + _FRACTIONS[k] * h, Phase.BETWEEN)
        row = ahead(scheme.slopes_of_rises, 3 * k)
        for i in range(n):
            slope = (row[0] * rises[i] + row[1] * rises[n + i] + row[2] * rises[2 * n + i]) / h
            residuals[k * n + i] = system.dy[i] - slope
    for which in range(2):
        shifted = scheme.pair if which else scheme.real
        for j in range(n):
            total = 0j
            for k in range(3):
                total += read(shifted.numbers, 1 + k) * residuals[k * n + order[j]]
            write(shifted.vector, j, total)
        call(scheme.solve, shifted)
        for j in range(n):
            for k in range(3):
                rises[k * n + order[j]] += (read(shifted.numbers, 4 + k) * read(shifted.vector, j)).real


@Routine
def _adopt_cubic(scheme: Radau) -> None:
    """Makes the cubic through the rises the step's dense output, and its history if that is being read."""
    system, rises, cubic = scheme.steps.system, scheme.rises, scheme.cubic
    h, n = system.clock.length, system.size
    for power in range(3):
        row = ahead(scheme.cubic_of_rises, 3 * power)
        for i in range(n):
            cubic[power * n + i] = row[0] * rises[i] + row[1] * rises[n + i] + row[2] * rises[2 * n + i]
    for i in range(n):
        system.slopes[i] = cubic[i] / h
        system.slopes[n + i] = (cubic[i] + 2.0 * cubic[n + i] + 3.0 * cubic[2 * n + i]) / h
    system.has_own_slopes = True
    fill(system.quartic, 0.0, n)
    if scheme.overlaps:
        _put_rise(scheme, 2)
        evaluate(system, system.clock.start + h, Phase.END)
        fit_to_samples(system, scheme.steps.control, scheme.histories)


@inline
def _slowest_convergence(scheme: Radau) -> float:
    """The share of a small error that one iteration leaves, in the mean of two. It keeps the rises."""
    y0, n = scheme.steps.system.y0, scheme.steps.system.size
    rises, direction, sizes = scheme.rises, scheme.slowest, scheme.jacobian.sizes
    copy(rises, scheme.after, 3 * n)
    product = 1.0
    _normalise(direction, 3 * n)
    for i in range(3 * n):  # a little of a direction with no symmetry, so that no mode is lost
        direction[i] += 0.3 * (0.7 - i * 0.618034 % 1.0)
    for _ in range(2):
        _normalise(direction, 3 * n)
        for at in range(3 * n):
            scale = abs(y0[at % n]) + abs(scheme.after[at]) + _SMALLEST_SHARE * sizes[at % n]
            rises[at] = scheme.before[at] + _PROBE * scale * direction[at]
        call(scheme.iterate, scheme)
        for at in range(3 * n):
            scale = abs(y0[at % n]) + abs(scheme.after[at]) + _SMALLEST_SHARE * sizes[at % n]
            direction[at] = (rises[at] - scheme.after[at]) / (_PROBE * scale)
        product *= _normalise(direction, 3 * n)
    copy(scheme.after, rises, 3 * n)
    return math.sqrt(product)


@inline
def _normalise(values: Floats, count: int) -> float:
    """To a root mean square of 1, or to zeros if they have none. Returns what it was."""
    total = 0.0
    for i in range(count):
        total += values[i] * values[i]
    size = math.sqrt(total / count)
    for i in range(count):
        values[i] = values[i] / size if 0.0 < size < math.inf else 0.0
    return size


@inline
def _estimate_errors(scheme: Radau) -> None:
    """From the defect at the step's start and inside it. One solve serves both, as its two parts."""
    system, order = scheme.steps.system, scheme.jacobian.order
    cubic, vector = scheme.cubic, scheme.real.vector
    h, n = system.clock.length, system.size
    for i in range(n):
        system.y[i] = system.y0[i] + _cubic_at(cubic, n, i, _INSIDE)
    evaluate(system, system.clock.start + _INSIDE * h, Phase.BETWEEN)
    for j in range(n):
        i = order[j]
        slope = (cubic[i] + _INSIDE * (2.0 * cubic[n + i] + 3.0 * _INSIDE * cubic[2 * n + i])) / h
        write(vector, j, complex(system.f0[i] - system.slopes[i], _OF_INSIDE * (system.dy[i] - slope)))
    call(scheme.solve, scheme.real)
    for j in range(n):
        scheme.steps.errors[order[j]] = max(abs(vector[2 * j]), abs(vector[2 * j + 1]))
