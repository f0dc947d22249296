"""A separable kernel on short axes, as a matrix along each: N times the axes' lengths."""

from dataclasses import dataclass

import numpy as np

from nfsim.engine.routines.convolution.basis import FieldAxes
from nfsim.engine.routines.convolution.points import Points
from nfsim.engine.routines.vectors import add_scaled, extents, fill
from nfsim.engine.runtime.compiling import Routine, inline
from nfsim.engine.runtime.intrinsics import LANES, load, multiply_add, splat, store
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.programs import Instruction, Instructions
from nfsim.engine.runtime.records import Floats, Record, floats, packed
from nfsim.model import Kernel
from nfsim.model.stencil import axis_matrices

#: Up to this length a matrix product measured faster than a pair of FFTs. The choice is not timed on the
#: spot, since a result would then depend on the machine's load.
_LONGEST = 96


@dataclass(frozen=True, eq=False)
class Matrices:
    field_axes: FieldAxes
    #: By axis; rows are targets.
    matrices: dict[str, np.ndarray]
    text = "a matrix along each axis"

    def apply(self, source: np.ndarray, gain: float, target: np.ndarray, add: bool) -> Instructions:
        instructions: Instructions = []
        for count, (name, matrix) in enumerate(self.matrices.items(), 1):
            last = count == len(self.matrices)
            result = target if last and not add else floats(len(target))
            sizes = extents(self.field_axes.grid, self.field_axes.names, name)
            outer, n, inner = sizes["outer"], sizes["n"], sizes["inner"]
            factors = packed((matrix if inner > 1 else matrix.T) * (gain if last else 1))
            if inner > 1:
                record = Multiplication(
                    left=factors, right=source, target=result, rows=n, n=n, columns=inner, repeats=outer
                )
            else:
                record = Multiplication(
                    left=source, right=factors, target=result, rows=outer, n=n, columns=n, repeats=1
                )
            instructions.append(Instruction(_multiply, record))
            source = result
        if add:
            instructions += Points(len(target)).decode(source, target, add=True)
        return instructions


def matrices(kernel: Kernel, field_axes: FieldAxes) -> Matrices | None:
    if not kernel.axes or max(axis.points for axis in kernel.axes) > _LONGEST:
        return None
    along_each = axis_matrices(kernel)
    return Matrices(field_axes, along_each) if along_each else None


class Multiplication(Record):
    """`left`, of rows by n, times each of `repeats` matrices of n by columns."""

    left: Floats
    right: Floats
    target: Floats
    rows: int
    n: int
    columns: int
    repeats: int


@inline
def _tile(left: Floats, right: Floats, target: Floats, n: int, columns: int) -> None:
    """Eight rows by eight columns of the product, summed in registers."""
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0.0)
    for k in range(n):
        row = load(right, k * columns)
        s0, s1 = multiply_add(splat(left[k]), row, s0), multiply_add(splat(left[n + k]), row, s1)
        s2, s3 = multiply_add(splat(left[2 * n + k]), row, s2), multiply_add(splat(left[3 * n + k]), row, s3)
        s4, s5 = multiply_add(splat(left[4 * n + k]), row, s4), multiply_add(splat(left[5 * n + k]), row, s5)
        s6, s7 = multiply_add(splat(left[6 * n + k]), row, s6), multiply_add(splat(left[7 * n + k]), row, s7)
    sums = (s0, s1, s2, s3, s4, s5, s6, s7)
    for i in range(8):
        store(target, i * columns, sums[i])


@Routine
def _multiply(job: Multiplication) -> None:
    """The last tiles overlap their neighbours. At these sizes this is three times as fast as BLAS."""
    left, rows, n, columns = job.left, job.rows, job.n, job.columns
    for block in range(job.repeats):
        right, target = ahead(job.right, block * n * columns), ahead(job.target, block * rows * columns)
        if rows < 8 or columns < LANES:
            fill(target, 0.0, rows * columns)
            for i in range(rows):
                for k in range(n):
                    add_scaled(
                        ahead(right, k * columns), left[i * n + k], ahead(target, i * columns), columns
                    )
            continue
        for across in range(0, columns, LANES):
            for down in range(0, rows, 8):
                i, j = min(down, rows - 8), min(across, columns - LANES)
                _tile(ahead(left, i * n), ahead(right, j), ahead(target, i * columns + j), n, columns)
