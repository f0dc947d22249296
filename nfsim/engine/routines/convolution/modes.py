"""Projection on a few Fourier modes of a periodic domain: N times their number."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nfsim.engine.routines.convolution.basis import has_imaginary_part
from nfsim.engine.routines.step_integrals import RingStep, integrate_step, running_sums
from nfsim.engine.runtime.compiling import Routine, summing
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.programs import Instruction, Instructions
from nfsim.engine.runtime.records import Floats, Pointers, Record, packed, pointers


@dataclass(frozen=True)
class Modes:
    shape: tuple[int, ...]
    #: Flat indices into `rfftn`'s layout.
    kept: tuple[int, ...]
    planes = 2

    @property
    def count(self) -> int:
        return len(self.kept)

    @property
    def text(self) -> str:
        noun = "mode" if self.count == 1 else "modes"
        return f"projection on {self.count} Fourier {noun}"

    def select(self, multiplier: np.ndarray) -> np.ndarray:
        return multiplier.ravel()[list(self.kept)]

    def encode(self, field: np.ndarray, coefficients: np.ndarray) -> Instructions:
        waves = _waves(self)[0]
        record = Projection(
            field=field, coefficients=coefficients, waves=waves, count=self.count, n=len(field)
        )
        return [Instruction(_project, record)]

    def encode_step(self, step: RingStep) -> tuple[Instructions, np.ndarray]:
        """The same for H on a ring, and where it leaves the coefficients."""
        instructions, integrals = integrate_step(step, _running_sums(self))
        return instructions, integrals[: 2 * self.count]

    def decode(self, coefficients: np.ndarray, field: np.ndarray, add: bool) -> Instructions:
        return self.decode_sum([(np.ones(self.count), coefficients)], field, add)

    def decode_sum(
        self, terms: Sequence[tuple[np.ndarray, np.ndarray]], field: np.ndarray, add: bool
    ) -> Instructions:
        """Of a sum of terms, each of which is complex factors and the coefficients that they multiply."""
        waves, gains = _waves(self)
        factors = np.empty((self.count, len(terms)), dtype=complex)
        for k, (own, _) in enumerate(terms):
            factors[:, k] = gains * (own if has_imaginary_part(own) else own.real)
        record = SumOfModes(
            field=field,
            coefficients=pointers([coefficients for _, coefficients in terms]),
            factors=factors.view(float),
            terms=len(terms),
            waves=waves,
            count=self.count,
            n=len(field),
            add=add,
        )
        return [Instruction(_expand, record)]


@lru_cache(maxsize=16)
def _waves(modes: Modes) -> tuple[np.ndarray, np.ndarray]:
    shape = modes.shape
    numbers = np.unravel_index(np.array(modes.kept, dtype=int), (*shape[:-1], shape[-1] // 2 + 1))
    places = np.indices(shape).reshape(len(shape), -1)
    turns = sum(np.outer(k, i) % n / n for k, i, n in zip(numbers, places, shape, strict=True))
    has_mirror_image = 2 * numbers[-1] % shape[-1] != 0
    waves = np.stack([np.cos(2 * np.pi * turns), -np.sin(2 * np.pi * turns)], axis=1)
    return packed(waves), packed(np.where(has_mirror_image, 2, 1) / math.prod(shape))


@lru_cache(maxsize=16)
def _running_sums(modes: Modes) -> list[np.ndarray]:
    """In the order of the coefficients."""
    waves = _waves(modes)[0].reshape(modes.count, 2, -1)
    return running_sums(np.concatenate([waves[:, 0], waves[:, 1]]))


class Projection(Record):
    field: Floats
    coefficients: Floats
    #: For each mode, the real and then the imaginary part of exp(-i k x).
    waves: Floats
    count: int
    n: int


class SumOfModes(Record):
    field: Floats
    #: Those of each term, and for each mode and term in turn the real and imaginary part of its factor.
    coefficients: Pointers
    factors: Floats
    terms: int
    waves: Floats
    count: int
    n: int
    add: bool


@summing
def _two_dots(z: Floats, first: Floats, second: Floats, n: int) -> tuple[float, float]:
    a = b = 0.0
    for i in range(n):
        a += z[i] * first[i]
        b += z[i] * second[i]
    return a, b


@Routine
def _project(job: Projection) -> None:
    n, count = job.n, job.count
    for k in range(count):
        waves = ahead(job.waves, 2 * k * n)
        job.coefficients[k], job.coefficients[count + k] = _two_dots(job.field, waves, ahead(waves, n), n)


@Routine
def _expand(job: SumOfModes) -> None:
    n, count, field, factor = job.n, job.count, job.field, job.factors
    for k in range(count):
        first, second = ahead(job.waves, 2 * k * n), ahead(job.waves, (2 * k + 1) * n)
        a = b = 0.0
        for term in range(job.terms):
            real, imaginary = job.coefficients[term][k], job.coefficients[term][count + k]
            a += factor[0] * real - factor[1] * imaginary
            b += factor[0] * imaginary + factor[1] * real
            factor = ahead(factor, 2)
        if k or job.add:
            for i in range(n):
                field[i] += a * first[i] + b * second[i]
        else:
            for i in range(n):
                field[i] = a * first[i] + b * second[i]
