"""Convolution as a product of coefficients. Fields are delayed and summed in this form."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nfsim.engine.routines.vectors import add_product
from nfsim.engine.runtime.compiling import Routine
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.programs import Instruction, Instructions, Parallel
from nfsim.engine.runtime.records import Floats, Record
from nfsim.engine.runtime.threads import pieces
from nfsim.model import Grid

#: A kernel is even, and its transform real, if the imaginary part is below this share: that is rounding.
NEGLIGIBLE_IMAGINARY = 1e-13


@dataclass(frozen=True)
class FieldAxes:
    """The axes of the field that is convolved."""

    grid: Grid
    names: frozenset[str]

    @property
    def size(self) -> int:
        return self.grid.size(self.names)


class Basis(Hashable, Protocol):
    """Coefficients lie in `planes` runs of `count`: their real parts, then any imaginary parts."""

    @property
    def count(self) -> int: ...
    @property
    def planes(self) -> int: ...
    @property
    def text(self) -> str: ...

    def select(self, multiplier: np.ndarray) -> np.ndarray:
        """From a multiplier laid out as by `rfftn`, the factor for each coefficient."""

    def encode(self, field: np.ndarray, coefficients: np.ndarray) -> Instructions: ...
    def decode(self, coefficients: np.ndarray, field: np.ndarray, add: bool) -> Instructions: ...


class Product(Record):
    source: Floats
    target: Floats
    real: Floats
    #: Read only if `is_complex`: an even kernel's transform is real.
    imaginary: Floats
    is_complex: bool
    #: How many coefficients to multiply, and how far apart the planes lie.
    count: int
    stride: int
    planes: int
    add: bool


def has_imaginary_part(factors: np.ndarray) -> bool:
    return bool(abs(factors.imag).max() > NEGLIGIBLE_IMAGINARY * abs(factors.real).max())


def product(
    basis: Basis, factors: np.ndarray, source: np.ndarray, target: np.ndarray, add: bool
) -> Instructions:
    """Multiplies each coefficient of `source` by its factor, and stores that in `target` or adds it."""
    is_complex = basis.planes == 2 and has_imaginary_part(factors)
    records = [
        Product(
            source=source[cut.start :],
            target=target[cut.start :],
            real=np.array(factors.real[cut], float),
            imaginary=np.array(factors.imag[cut], float),
            is_complex=is_complex,
            count=cut.stop - cut.start,
            stride=basis.count,
            planes=basis.planes,
            add=add,
        )
        for cut in pieces(len(source), basis.count)
    ]
    return [Parallel([Instruction(_product, record) for record in records])]


@Routine
def _product(job: Product) -> None:
    n, stride, real = job.count, job.stride, job.real
    for plane in range(job.planes):
        source, target = ahead(job.source, plane * stride), ahead(job.target, plane * stride)
        if job.add:
            add_product(1.0, real, source, target, n)
        else:
            for i in range(n):
                target[i] = real[i] * source[i]
    if job.is_complex:
        add_product(-1.0, job.imaginary, ahead(job.source, stride), job.target, n)
        add_product(1.0, job.imaginary, job.source, ahead(job.target, stride), n)
