"""The compiled form of `numerics.piecewise.fit`, which describes the method. It gives the same bits.

Most measures fit every step of a track. In NumPy that takes a tenth as long as a small model's run.
"""

import math

import numpy as np

from nfsim.engine.runtime.compiling import as_written, expanded
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.records import Floats, Integers, Record, integers
from nfsim.numerics.piecewise import AS_A_JUMP, BIAS, Pieces, samples_in_reach


class _Fit(Record):
    #: The `length` samples' times, and a row of divided differences for each order. Row 0 is the samples.
    z: Floats
    differences: Floats
    length: int
    degree: int
    #: The first sample of each of `count` intervals.
    left: Integers
    count: int
    nodes: Floats
    coefficients: Floats


def fit(t: np.ndarray, y: np.ndarray, intervals: np.ndarray, degree: int) -> Pieces:
    z, values, left = samples_in_reach(t, y, intervals, degree)
    differences = np.empty((degree + 1, len(z)))
    differences[0] = values
    nodes, coefficients = np.empty((degree, len(left))), np.empty((degree + 1, len(left)))
    _fit(
        _Fit(
            z=z,
            differences=differences,
            length=len(z),
            degree=degree,
            left=integers(left),
            count=len(left),
            nodes=nodes,
            coefficients=coefficients,
        )
    )
    return Pieces(z[left], z[left + 1], nodes, coefficients)


@as_written
def _fit(job: _Fit) -> None:
    z, length = job.z, job.length
    for k in range(1, job.degree + 1):
        lower, row = ahead(job.differences, (k - 1) * length), ahead(job.differences, k * length)
        later = ahead(z, k)
        for i in range(length - k):
            row[i] = (lower[i + 1] - lower[i]) / (later[i] - z[i])
        if k == 1:
            for j in range(job.count):
                job.coefficients[j], job.coefficients[job.count + j] = lower[job.left[j]], row[job.left[j]]
            for i in range(1, length - 2):
                # Either neighbour may be NaN, and then does not count.
                width = z[i + 1] - z[i]
                if width <= AS_A_JUMP * (z[i] - z[i - 1]) or width <= AS_A_JUMP * (z[i + 2] - z[i + 1]):
                    row[i] = math.nan
    for j in range(job.count):
        _grow_stencil(job, j)


@expanded
def _grow_stencil(job: _Fit, j: int) -> None:
    z, count, left = job.z, job.count, job.left[j]
    lo, newest = z[left], z[left + 1]
    middle, growing = (lo + newest) / 2, True
    basis = middle - lo
    job.nodes[j] = lo
    term_before_last, last_term = math.inf, abs(job.coefficients[count + j] * basis)
    for k in range(2, job.degree + 1):
        row, bias = ahead(job.differences, k * job.length), 1 / BIAS if k % 2 else BIAS
        # A difference that is NaN counts as infinite.
        to_the_left, to_the_right = abs(row[left - 1]) * bias, abs(row[left])
        leftward = (to_the_left < math.inf) & (not to_the_left >= to_the_right)
        left -= leftward
        basis *= middle - newest
        term = abs(row[left] * basis)
        growing &= term < term_before_last + last_term
        term_before_last, last_term = last_term, term
        job.nodes[(k - 1) * count + j] = newest if growing else lo
        job.coefficients[k * count + j] = row[left] if growing else 0.0
        newest = z[left + k * (1 - leftward)]
