"""Real FFTs, padded on axes that are not periodic: N log N. The only module that uses rocket-fft."""

import math
from dataclasses import dataclass
from functools import cached_property

import numba
import numpy as np
import rocket_fft

from nfsim.engine.compiling import Routine, inline
from nfsim.engine.convolution.basis import Layout
from nfsim.engine.memory import Floats, Integers, Record, ahead, floats, packed
from nfsim.engine.program import Instruction
from nfsim.engine.threads import pieces, together
from nfsim.engine.vectors import add_scaled, copy, count_up_to, fill
from nfsim.model.stencil import Padding


@dataclass(frozen=True)
class Fourier:
    layout: Layout
    paddings: tuple[Padding, ...]
    #: A bit for each mode in `rfftn`'s layout, set where it is kept; None to keep all.
    mask: bytes | None = None
    planes = 2

    @cached_property
    def _axes(self) -> list[Padding | int]:
        """Three dimensions: each a padding, or the length of one that is not transformed."""
        padded = {padding.axis.name: padding for padding in self.paddings}
        own = [padded.get(axis.name, axis.points) for axis in self.layout.grid.among(self.layout.axes)]
        return [*[1] * (3 - len(own)), *own]

    def _shape(self, half: bool, others: bool = True) -> list[int]:
        return [
            (a if others else 1)
            if isinstance(a, int)
            else a.size // 2 + 1
            if half and a is self.paddings[-1]
            else a.size
            for a in self._axes
        ]

    def _spread(self, values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values.reshape(self._shape(True, others=False)), self._shape(True)).ravel()

    @cached_property
    def _kept(self) -> np.ndarray:
        modes = math.prod(self._shape(True, others=False))
        bits = (
            np.ones(modes) if self.mask is None else np.unpackbits(np.frombuffer(self.mask, np.uint8))[:modes]
        )
        return np.flatnonzero(self._spread(bits))

    @property
    def count(self) -> int:
        return len(self._kept)

    @property
    def text(self) -> str:
        return f"FFT of {' x '.join(str(padding.size) for padding in self.paddings)} points"

    def select(self, multiplier: np.ndarray) -> np.ndarray:
        return self._spread(multiplier)[self._kept]

    def encode(self, field: np.ndarray, coefficients: np.ndarray) -> list[Instruction]:
        return self._stages(self._record(field, coefficients, False), forward=True)

    def decode(self, coefficients: np.ndarray, field: np.ndarray, add: bool) -> list[Instruction]:
        return self._stages(self._record(field, coefficients, add), forward=False)

    def _stages(self, whole: "Transform", forward: bool) -> list[Instruction]:
        """A large field is transformed in slabs across its first axis, and then in columns along it."""
        size = len(whole.padded)
        split = len(pieces(size)) > 1 and len(self.paddings) == len(self.layout.axes) > 1

        def stage(routine: Routine, length: int) -> list[Instruction]:
            cuts = pieces(size if split else 0, length)
            parts = [
                Stage(whole=whole, forward=forward, start=cut.start, stop=cut.stop, split=split)
                for cut in cuts
            ]
            return together([Instruction(routine, part) for part in parts])

        shape = self._shape(True)
        stages = [
            [] if whole.in_place else stage(_copy_field, 1),
            stage(_real_transform, shape[whole.along[0]]),
            stage(_columns, shape[2]) if split else [],
            stage(_copy_coefficients, math.prod(shape)),
        ]
        return [instruction for part in (stages if forward else stages[::-1]) for instruction in part]

    def _record(self, field: np.ndarray, coefficients: np.ndarray, add: bool) -> "Transform":
        maps = [(np.arange(a), np.ones(a)) if isinstance(a, int) else a.sources() for a in self._axes]
        points = [a if isinstance(a, int) else a.axis.points for a in self._axes]
        in_place = all(padding.axis.periodic for padding in self.paddings) and not add
        return Transform(
            field=field,
            padded=field if in_place else floats(math.prod(self._shape(False))),
            spectrum=floats(2 * math.prod(self._shape(True))),
            coefficients=coefficients,
            shapes=np.array([*points, *self._shape(False), *self._shape(True)]),
            along=np.array([index for index, a in enumerate(self._axes) if not isinstance(a, int)]),
            dimensions=len(self.paddings),
            sources=np.concatenate([index for index, _ in maps]),
            factors=packed(np.concatenate([factor for _, factor in maps])),
            kept=self._kept,
            count=self.count,
            scale=1 / math.prod(padding.size for padding in self.paddings),
            in_place=in_place,
            add=add,
        )


class Transform(Record):
    field: Floats
    padded: Floats
    spectrum: Floats
    coefficients: Floats
    #: Three lengths each for the field, the padded field and the spectrum.
    shapes: Integers
    along: Integers
    dimensions: int
    #: `Padding.sources` for the three dimensions, end to end.
    sources: Integers
    factors: Floats
    kept: Integers
    count: int
    scale: float
    in_place: int
    add: int


@inline
def _pad(job: Transform) -> None:
    shapes, sources, factors = job.shapes, job.sources, job.factors
    m0, m1, m2 = shapes[3], shapes[4], shapes[5]
    for i in range(m0):
        for j in range(m1):
            line = ahead(job.field, (sources[i] * shapes[1] + sources[m0 + j]) * shapes[2])
            target, factor = ahead(job.padded, (i * m1 + j) * m2), factors[i] * factors[m0 + j]
            for k in range(m2):
                target[k] = factor * factors[m0 + m1 + k] * line[sources[m0 + m1 + k]]


@inline
def _crop(job: Transform) -> None:
    s = job.shapes
    for i in range(s[0]):
        for j in range(s[1]):
            line, target = ahead(job.padded, (i * s[4] + j) * s[5]), ahead(job.field, (i * s[1] + j) * s[2])
            if job.add:
                add_scaled(line, 1.0, target, s[2])
            else:
                copy(line, target, s[2])


class Stage(Record):
    whole: Transform
    forward: int
    split: int
    start: int
    stop: int


@Routine
def _copy_field(part: Stage) -> None:
    if part.forward:
        _pad(part.whole)
    else:
        _crop(part.whole)


@Routine
def _real_transform(part: Stage) -> None:
    """Along all the kernel's axes, or where the work is split, along all but the first."""
    job, s, split = part.whole, part.whole.shapes, part.split
    first = job.along[0]
    count = part.stop - part.start
    n0, n1 = (count if split and first == 0 else s[3]), (count if split and first == 1 else s[4])
    skip = part.start * (s[4] if first == 0 else 1)
    real = numba.carray(ahead(job.padded, skip * s[5]), (n0, n1, s[5]))
    m0, m1 = (n0, n1) if split else (s[6], s[7])
    waves = numba.carray(ahead(job.spectrum, 2 * skip * s[8]), (m0, m1, 2 * s[8])).view(np.complex128)
    axes = numba.carray(ahead(job.along, split), job.dimensions - split)
    if part.forward:
        rocket_fft.r2c(real, waves, axes, True, 1.0, 1)
    else:
        rocket_fft.c2r(waves, real, axes, False, job.scale, 1)


@Routine
def _columns(part: Stage) -> None:
    job, s = part.whole, part.whole.shapes
    waves = numba.carray(job.spectrum, (s[6], s[7], 2 * s[8])).view(np.complex128)[
        :, :, part.start : part.stop
    ]
    rocket_fft.c2c(waves, waves, numba.carray(job.along, 1), part.forward != 0, 1.0, 1)


@Routine
def _copy_coefficients(part: Stage) -> None:
    """For the modes of the spectrum from `start` to `stop`."""
    job, start, stop = part.whole, part.start, part.stop
    spectrum = job.spectrum
    kept = job.kept
    real = job.coefficients
    imaginary = ahead(job.coefficients, job.count)
    first, last = count_up_to(kept, job.count, start - 1), count_up_to(kept, job.count, stop - 1)
    if part.forward:
        for i in range(first, last):
            real[i], imaginary[i] = spectrum[2 * kept[i]], spectrum[2 * kept[i] + 1]
        return
    if last - first < stop - start:
        fill(ahead(spectrum, 2 * start), 0.0, 2 * (stop - start))
    for i in range(first, last):
        spectrum[2 * kept[i]], spectrum[2 * kept[i] + 1] = real[i], imaginary[i]
