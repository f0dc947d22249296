"""Projection on a few Fourier modes of a periodic domain: N times their number."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nfsim.engine.runtime.compiling import Routine, summing
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.programs import Instruction, Instructions
from nfsim.engine.runtime.records import Floats, Record, packed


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
        return [Instruction(_project, self._record(field, coefficients, False))]

    def decode(self, coefficients: np.ndarray, field: np.ndarray, add: bool) -> Instructions:
        return [Instruction(_expand, self._record(field, coefficients, add))]

    def _record(self, field: np.ndarray, coefficients: np.ndarray, add: bool) -> "Projection":
        waves, gains = _waves(self)
        return Projection(
            field=field,
            coefficients=coefficients,
            waves=waves,
            gains=gains,
            count=self.count,
            n=len(field),
            add=add,
        )


@lru_cache(maxsize=16)
def _waves(modes: Modes) -> tuple[np.ndarray, np.ndarray]:
    shape = modes.shape
    numbers = np.unravel_index(np.array(modes.kept, dtype=int), (*shape[:-1], shape[-1] // 2 + 1))
    places = np.indices(shape).reshape(len(shape), -1)
    turns = sum(np.outer(k, i) % n / n for k, i, n in zip(numbers, places, shape, strict=True))
    has_mirror_image = 2 * numbers[-1] % shape[-1] != 0
    waves = np.stack([np.cos(2 * np.pi * turns), -np.sin(2 * np.pi * turns)], axis=1)
    return packed(waves), packed(np.where(has_mirror_image, 2, 1) / math.prod(shape))


class Projection(Record):
    field: Floats
    coefficients: Floats
    #: For each mode, the real and then the imaginary part of exp(-i k x).
    waves: Floats
    gains: Floats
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
def _expand(job: Projection) -> None:
    n, count, field = job.n, job.count, job.field
    for k in range(count):
        first, second = ahead(job.waves, 2 * k * n), ahead(job.waves, (2 * k + 1) * n)
        a, b = job.gains[k] * job.coefficients[k], job.gains[k] * job.coefficients[count + k]
        if k or job.add:
            for i in range(n):
                field[i] += a * first[i] + b * second[i]
        else:
            for i in range(n):
                field[i] = a * first[i] + b * second[i]
