"""Real FFTs, padded on axes that are not periodic: N log N."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nfsim.engine.routines.convolution.basis import FieldAxes
from nfsim.engine.routines.vectors import add_scaled, copy, count_up_to, fill
from nfsim.engine.runtime.compiling import Routine, inline
from nfsim.engine.runtime.fft import complex_transform, real_transform
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.programs import Instruction, Instructions, Parallel
from nfsim.engine.runtime.records import Floats, Integers, Record, floats, integers, packed
from nfsim.engine.runtime.threads import pieces
from nfsim.model.stencil import Padding


@dataclass(frozen=True)
class Fourier:
    field_axes: FieldAxes
    paddings: tuple[Padding, ...]
    #: A bit for each mode in `rfftn`'s layout, set where it is kept; None to keep all.
    mask: bytes | None = None
    planes = 2

    @cached_property
    def _axes(self) -> list[Padding | int]:
        """Three dimensions: each a padding, or the length of one that is not transformed."""
        padded = {padding.axis.name: padding for padding in self.paddings}
        own = [
            padded.get(axis.name, axis.points) for axis in self.field_axes.grid.among(self.field_axes.names)
        ]
        return [*[1] * (3 - len(own)), *own]

    def _shape(self, half: bool, others: bool = True) -> list[int]:
        """Of the padded field, or if `half` of its spectrum. Without `others`, of the kernel's axes alone."""
        lengths = []
        for axis in self._axes:
            if isinstance(axis, int):
                lengths.append(axis if others else 1)
            elif half and axis is self.paddings[-1]:
                lengths.append(axis.size // 2 + 1)
            else:
                lengths.append(axis.size)
        return lengths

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

    def encode(self, field: np.ndarray, coefficients: np.ndarray) -> Instructions:
        return self._stages(self._record(field, coefficients, False), forward=True)

    def decode(self, coefficients: np.ndarray, field: np.ndarray, add: bool) -> Instructions:
        return self._stages(self._record(field, coefficients, add), forward=False)

    def _stages(self, whole: "PaddedTransform", forward: bool) -> Instructions:
        """A large field is transformed in slabs across its first axis, and then in columns along it."""
        size = len(whole.padded)
        split = len(pieces(size)) > 1 and len(self.paddings) == len(self.field_axes.names) > 1

        def stage(routine: Routine, length: int) -> Parallel:
            cuts = pieces(size if split else 0, length)
            parts = [
                TransformPart(whole=whole, forward=forward, start=cut.start, stop=cut.stop, split=split)
                for cut in cuts
            ]
            return Parallel([Instruction(routine, part) for part in parts])

        shape = self._shape(True)
        stages: Instructions = []
        if not whole.in_place:
            stages.append(stage(_copy_field, 1))
        stages.append(stage(_real_transform, shape[whole.along[0]]))
        if split:
            stages.append(stage(_columns, shape[2]))
        stages.append(stage(_copy_coefficients, math.prod(shape)))
        return stages if forward else stages[::-1]

    def _record(self, field: np.ndarray, coefficients: np.ndarray, add: bool) -> "PaddedTransform":
        maps = [(np.arange(a), np.ones(a)) if isinstance(a, int) else a.sources() for a in self._axes]
        points = [a if isinstance(a, int) else a.axis.points for a in self._axes]
        in_place = all(padding.axis.periodic for padding in self.paddings) and not add
        return PaddedTransform(
            field=field,
            padded=field if in_place else floats(math.prod(self._shape(False))),
            spectrum=floats(2 * math.prod(self._shape(True))),
            coefficients=coefficients,
            shapes=integers([*points, *self._shape(False), *self._shape(True)]),
            along=integers([index for index, a in enumerate(self._axes) if not isinstance(a, int)]),
            dimensions=len(self.paddings),
            sources=np.concatenate([index for index, _ in maps]),
            factors=packed(np.concatenate([factor for _, factor in maps])),
            kept=self._kept,
            count=self.count,
            scale=1 / math.prod(padding.size for padding in self.paddings),
            in_place=in_place,
            add=add,
        )


class PaddedTransform(Record):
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
    in_place: bool
    add: bool


@inline
def _pad(job: PaddedTransform) -> None:
    shapes, sources, factors = job.shapes, job.sources, job.factors
    m0, m1, m2 = shapes[3], shapes[4], shapes[5]
    for i in range(m0):
        for j in range(m1):
            line = ahead(job.field, (sources[i] * shapes[1] + sources[m0 + j]) * shapes[2])
            target, factor = ahead(job.padded, (i * m1 + j) * m2), factors[i] * factors[m0 + j]
            for k in range(m2):
                target[k] = factor * factors[m0 + m1 + k] * line[sources[m0 + m1 + k]]


@inline
def _crop(job: PaddedTransform) -> None:
    s = job.shapes
    for i in range(s[0]):
        for j in range(s[1]):
            line, target = ahead(job.padded, (i * s[4] + j) * s[5]), ahead(job.field, (i * s[1] + j) * s[2])
            if job.add:
                add_scaled(line, 1.0, target, s[2])
            else:
                copy(line, target, s[2])


class TransformPart(Record):
    whole: PaddedTransform
    forward: bool
    split: bool
    start: int
    stop: int


@Routine
def _copy_field(part: TransformPart) -> None:
    if part.forward:
        _pad(part.whole)
    else:
        _crop(part.whole)


@Routine
def _real_transform(part: TransformPart) -> None:
    """Along all the kernel's axes, or where the work is split, along all but the first."""
    job, s = part.whole, part.whole.shapes
    shape, modes = (s[3], s[4], s[5]), (s[6], s[7], s[8])
    axes, count, lines_before = job.along, job.dimensions, 0
    if part.split:
        slabs = part.stop - part.start
        if job.along[0] == 0:
            shape, lines_before = (slabs, s[4], s[5]), part.start * s[4]
        else:
            shape, lines_before = (s[3], slabs, s[5]), part.start
        modes, axes, count = (shape[0], shape[1], s[8]), ahead(axes, 1), count - 1
    real, spectrum = ahead(job.padded, lines_before * s[5]), ahead(job.spectrum, 2 * lines_before * s[8])
    real_transform(real, shape, spectrum, modes, axes, count, part.forward, job.scale)


@Routine
def _columns(part: TransformPart) -> None:
    job, s = part.whole, part.whole.shapes
    complex_transform(job.spectrum, (s[6], s[7], s[8]), job.along, part.start, part.stop, part.forward)


@Routine
def _copy_coefficients(part: TransformPart) -> None:
    """For the modes of the spectrum from `start` to `stop`."""
    job, start, stop = part.whole, part.start, part.stop
    spectrum = job.spectrum
    kept = job.kept
    real = job.coefficients
    imaginary = ahead(job.coefficients, job.count)
    first, last = count_up_to(kept, job.count, start - 1), count_up_to(kept, job.count, stop - 1)
    if last - first == stop - start:  # all are kept, and loops without `kept` vectorise
        pairs, real, imaginary = ahead(spectrum, 2 * start), ahead(real, first), ahead(imaginary, first)
        if part.forward:
            for i in range(stop - start):
                real[i], imaginary[i] = pairs[2 * i], pairs[2 * i + 1]
        else:
            for i in range(stop - start):
                pairs[2 * i], pairs[2 * i + 1] = real[i], imaginary[i]
    elif part.forward:
        for i in range(first, last):
            real[i], imaginary[i] = spectrum[2 * kept[i]], spectrum[2 * kept[i] + 1]
    else:
        fill(ahead(spectrum, 2 * start), 0.0, 2 * (stop - start))
        for i in range(first, last):
            spectrum[2 * kept[i]], spectrum[2 * kept[i] + 1] = real[i], imaginary[i]
