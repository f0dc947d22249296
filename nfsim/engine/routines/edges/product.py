"""The weighted sum over edges, with their delays left aside."""

import numpy as np

from nfsim.engine.routines.edges.layout import shares
from nfsim.engine.routines.vectors import Extents, add_scaled, dot, fill
from nfsim.engine.runtime.compiling import Routine, inline
from nfsim.engine.runtime.pointers import ahead
from nfsim.engine.runtime.programs import Instruction, Parallel
from nfsim.engine.runtime.records import Floats, Indices, Integers, Record, integers, packed, shared
from nfsim.model.edges import Edges

#: A full matrix needs no indices and vectorises, so it is the quicker from this share of all pairs on.
_DENSE_SHARE = 0.4


class EdgeProduct(Record):
    outer: int
    n: int
    inner: int
    #: It serves the receiving points from `first` up to `last`.
    first: int
    last: int
    starts: Integers
    sources: Indices
    #: For each edge, or for each pair of points if `dense`.
    weights: Floats
    dense: bool
    gain: float
    source: Floats
    target: Floats
    add: bool


def product(
    edges: Edges, field: Extents, source: np.ndarray, gain: float, target: np.ndarray, add: bool
) -> Parallel:
    """target = gain * (the sum over the edges), added to what it holds if `add`."""
    dense = field["inner"] == 1 and edges.count >= _DENSE_SHARE * edges.points**2
    weights = packed(edges.matrix().toarray()) if dense else shared(edges.weights, float)
    starts, sources = integers(edges.starts), shared(edges.sources, np.int32)
    records = [
        EdgeProduct(
            **field,
            first=cut.start,
            last=cut.stop,
            starts=starts,
            sources=sources,
            weights=weights,
            dense=dense,
            gain=gain,
            source=source,
            target=target,
            add=add,
        )
        for cut in shares(edges.count, field)
    ]
    return Parallel([Instruction(_multiply, record) for record in records])


@inline
def _sparse_dot(weights: Floats, sources: Indices, first: int, last: int, values: Floats) -> float:
    """In four sums, so that no addition waits for the one before."""
    a = b = c = d = 0.0
    whole = last - (last - first) % 4
    for e in range(first, whole, 4):
        a += weights[e] * values[sources[e]]
        b += weights[e + 1] * values[sources[e + 1]]
        c += weights[e + 2] * values[sources[e + 2]]
        d += weights[e + 3] * values[sources[e + 3]]
    for e in range(whole, last):
        a += weights[e] * values[sources[e]]
    return (a + b) + (c + d)


@Routine
def _multiply(job: EdgeProduct) -> None:
    n, inner, starts, sources, weights = job.n, job.inner, job.starts, job.sources, job.weights
    for i in range(job.first, job.last):
        for o in range(job.outer):
            source, target = ahead(job.source, o * n * inner), ahead(job.target, (o * n + i) * inner)
            if not job.add:
                fill(target, 0.0, inner)
            if job.dense:
                target[0] += job.gain * dot(ahead(weights, i * n), source, n)
            elif inner == 1:
                target[0] += job.gain * _sparse_dot(weights, sources, starts[i], starts[i + 1], source)
            else:
                for e in range(starts[i], starts[i + 1]):
                    add_scaled(ahead(source, sources[e] * inner), job.gain * weights[e], target, inner)
