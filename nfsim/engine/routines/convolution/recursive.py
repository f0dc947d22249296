"""A sum of exponentials on a line, as a recursive filter in each direction: N a term."""

import itertools
from dataclasses import dataclass

import numpy as np

from nfsim.engine.routines.convolution.basis import FieldAxes
from nfsim.engine.routines.vectors import extents
from nfsim.engine.runtime.compiling import Routine, inline
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.programs import Instruction, Instructions
from nfsim.engine.runtime.records import Floats, Record, packed
from nfsim.model import Axis, Kernel, multiplier, stencil

_MOST_TERMS = 4
#: The exponentials must give the weights to this share of their sum, which is the quadrature's own error.
_MISFIT = 1e-11
#: Terms that cancel by more than this factor would lose too many digits.
_MOST_CANCELLATION = 1e3

#: Amplitude and ratio: the cell j >= 1 places away has the weight amplitude * ratio^(j - 1).
Terms = list[tuple[float, float]]


@dataclass(frozen=True, eq=False)
class Recursive:
    field_axes: FieldAxes
    axis: Axis
    centre: float
    rightward: Terms
    leftward: Terms

    @property
    def text(self) -> str:
        count = max(len(self.rightward), len(self.leftward))
        noun = "exponential" if count == 1 else "exponentials"
        return f"recursive filter of {count} {noun}"

    def apply(self, source: np.ndarray, gain: float, target: np.ndarray, add: bool) -> Instructions:
        pairs = list(itertools.zip_longest(self.rightward, self.leftward, fillvalue=(0.0, 0.0)))
        record = Filter(
            source=source,
            target=target,
            terms=packed(np.array(pairs) * [gain, 1]),
            count=len(pairs),
            centre=gain * self.centre,
            extends=self.axis.boundary == "extend",
            add=add,
            **extents(self.field_axes.grid, self.field_axes.names, self.axis.name),
        )
        return [Instruction(_filter, record)]


def recursive(kernel: Kernel, field_axes: FieldAxes) -> Recursive | None:
    if len(kernel.axes) != 1 or kernel.axes[0].periodic:
        return None
    axis, reach = kernel.axes[0], stencil(kernel).paddings[0].reach
    weights = np.fft.ifft(multiplier(kernel)).real
    slack = _MISFIT * np.abs(weights).sum()
    sides = []
    for direction in (1, -1):
        side = np.zeros(axis.points - 1)
        side[:reach] = weights[direction * np.arange(1, reach + 1)]
        if (terms := _exponentials(side, axis.boundary == "extend", slack)) is None:
            return None
        sides.append(terms)
    return Recursive(field_axes, axis, weights[0], *sides) if any(sides) else None


def _exponentials(weights: np.ndarray, extends: bool, slack: float) -> Terms | None:
    """Prony's method, with the fit held to every weight. On an axis that extends, the last holds the tail."""
    if np.abs(weights).sum() <= slack:
        return []
    body = weights[:-1]
    useful = np.flatnonzero(np.abs(body) > 1e-4 * np.abs(weights).max()).max(initial=0) + 1
    for count, spread in itertools.product(range(1, _MOST_TERMS + 1), (16, 128)):
        stride = max(1, useful // spread)  # neighbouring cells are too alike to tell the rates apart
        if (rows := len(body) - count * stride) < 2 * count:
            continue
        shifted = np.stack([body[k * stride :][:rows] for k in range(count + 1)], axis=1)
        recurrence = np.linalg.lstsq(shifted[:, :-1], shifted[:, -1], rcond=None)[0]
        roots = np.roots([1, *-recurrence[::-1]])
        if np.iscomplexobj(roots) or not ((roots > 0) & (roots < 1)).all():
            continue
        ratios = roots ** (1 / stride)
        powers = ratios ** np.arange(len(weights))[:, None]
        if extends:
            powers[-1] /= 1 - ratios
        amplitudes = np.linalg.lstsq(powers, weights, rcond=None)[0]
        stable = np.abs(powers * amplitudes).sum() < _MOST_CANCELLATION * np.abs(weights).sum()
        if stable and np.abs(powers @ amplitudes - weights).sum() <= slack:
            return list(zip(amplitudes, ratios, strict=True))
    return None


class Filter(Record):
    source: Floats
    target: Floats
    outer: int
    n: int
    inner: int
    #: For each pair of terms: amplitude and ratio rightward, then leftward.
    terms: Floats
    count: int
    centre: float
    extends: bool
    add: bool


@inline
def _sweep(z: Floats, target: Floats, n: int, stride: int, terms: Floats, extends: bool) -> None:
    """Both directions at once, and two points a turn: the loop waits on its own last result."""
    a, r, b, s, last = terms[0], terms[1], terms[2], terms[3], (n - 1) * stride
    right = z[0] / (1.0 - r) if extends else 0.5 * z[0]
    left = z[last] / (1.0 - s) if extends else 0.5 * z[last]
    if extends:
        target[0] += a * right
        target[last] += b * left
    for turn in range((n - 1) // 2):
        i = (2 * turn + 1) * stride
        j = last - i
        target[i] += a * right
        target[i + stride] += a * (r * right + z[i])
        right = r * r * right + (r * z[i] + z[i + stride])
        target[j] += b * left
        target[j - stride] += b * (s * left + z[j])
        left = s * s * left + (s * z[j] + z[j - stride])
    if n % 2 == 0:
        target[last] += a * right
        target[0] += b * left


@Routine
def _filter(job: Filter) -> None:
    n, inner, centre, source, target = job.n, job.inner, job.centre, job.source, job.target
    size = job.outer * n * inner
    if job.add:
        for i in range(size):
            target[i] += centre * source[i]
    else:
        for i in range(size):
            target[i] = centre * source[i]
    for line in range(job.outer * inner):
        first = line // inner * n * inner + line % inner
        z, out = ahead(source, first), ahead(target, first)
        if not job.extends:
            out[0] -= 0.5 * centre * z[0]
            out[(n - 1) * inner] -= 0.5 * centre * z[(n - 1) * inner]
        for k in range(job.count):
            _sweep(z, out, n, inner, ahead(job.terms, 4 * k), job.extends)
