"""Where the points that edges join lie in a field, which may have other axes too."""

import math
from collections.abc import Collection

import numpy as np

from nfsim.engine.routines.vectors import Extents
from nfsim.engine.runtime.threads import pieces
from nfsim.model import Grid
from nfsim.model.edges import Edges


def in_field(edges: Edges, grid: Grid, axes: Collection[str]) -> tuple[Edges, Extents]:
    """The edges on neighbouring axes of a field on `axes`, and that field as three dimensions about them.

    An axis that lies between two of the edges' own becomes one of theirs, with each edge repeated along it.
    """
    names = [name for name in grid.names if name in axes]
    shape = grid.shape(axes)
    first, last = (names.index(edges.axes[0]), names.index(edges.axes[-1]) + 1) if edges.axes else (0, 0)
    if last - first > len(edges.axes):
        edges = _repeated(edges, tuple(names[first:last]), shape[first:last])
    return edges, Extents(outer=math.prod(shape[:first]), n=edges.points, inner=math.prod(shape[last:]))


def _repeated(edges: Edges, names: tuple[str, ...], shape: tuple[int, ...]) -> Edges:
    own = [names.index(name) for name in edges.axes]
    numbers = np.arange(math.prod(shape)).reshape(shape)
    # The new number of each old point (a row), at each place on the other axes (a column).
    numbers = np.moveaxis(numbers, own, range(len(own))).reshape(edges.points, -1)
    targets = numbers[edges.targets()].ravel()
    order = np.argsort(targets, kind="stable")
    original = order // numbers.shape[1]
    return Edges(
        names,
        np.searchsorted(targets[order], np.arange(numbers.size + 1)),
        numbers[edges.sources].ravel()[order].astype(np.int32),
        edges.weights[original],
        None if edges.delays is None else edges.delays[original],
    )


def shares(count: int, field: Extents) -> list[slice]:
    """Cuts of the receiving points, for threads to share the work on `count` edges."""
    return pieces(count * field["outer"] * field["inner"], field["n"])
