"""Convolution as a product of coefficients. Fields are delayed and summed in this form."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nfsim.engine.compiling import Routine
from nfsim.engine.memory import Floats, Record, ahead
from nfsim.engine.program import Instruction
from nfsim.engine.threads import pieces, together
from nfsim.engine.vectors import add_product
from nfsim.model import Grid


@dataclass(frozen=True)
class Layout:
    """The axes of the field that is convolved."""

    grid: Grid
    axes: frozenset[str]

    @property
    def size(self) -> int:
        return self.grid.size(self.axes)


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

    def encode(self, field: np.ndarray, coefficients: np.ndarray) -> list[Instruction]: ...
    def decode(self, coefficients: np.ndarray, field: np.ndarray, add: bool) -> list[Instruction]: ...


class Product(Record):
    source: Floats
    target: Floats
    real: Floats
    #: Read only if `twisted`: an even kernel's transform is real.
    imaginary: Floats
    twisted: int
    #: How many coefficients to multiply, and how far apart the planes lie.
    count: int
    stride: int
    planes: int
    add: int


def product(
    basis: Basis, factors: np.ndarray, source: np.ndarray, target: np.ndarray, add: bool
) -> list[Instruction]:
    twisted = basis.planes == 2 and bool(abs(factors.imag).max() > 1e-13 * abs(factors.real).max())
    records = [
        Product(
            source=source[cut.start :],
            target=target[cut.start :],
            real=factors.real[cut].copy(),
            imaginary=factors.imag[cut].copy(),
            twisted=twisted,
            count=cut.stop - cut.start,
            stride=basis.count,
            planes=basis.planes,
            add=add,
        )
        for cut in pieces(len(source), basis.count)
    ]
    return together([Instruction(_product, record) for record in records])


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
    if job.twisted:
        add_product(-1.0, job.imaginary, ahead(job.source, stride), job.target, n)
        add_product(1.0, job.imaginary, job.source, ahead(job.target, stride), n)
