"""The pairs of points that a two-point kernel may join, each with the offsets that the sender's cell spans.

The ends of a line are treated as `stencil.py` treats them: the end cells of an `open` axis count half, and
all that lies beyond the end of one that `extend`s is sent by its end point.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from nfsim.model.distribution import joint_rule
from nfsim.model.grid import Axis
from nfsim.model.space import Pairs, Space
from nfsim.model.surfaces.surface import Surface
from nfsim.model.two_point.kernel import TwoPointKernel, names_in
from nfsim.model.two_point.own_cell import with_own_cells
from nfsim.numerics.quadrature import ragged

#: Beyond the length of an axis that extends, each cell is longer than the last by this factor, out to this
#: many lengths.
_TAIL_GROWTH, TAIL_LENGTHS = 1.25, 1e11


@dataclass(frozen=True, eq=False)
class PairList:
    """Pairs in the order of their targets. Two points may be listed together several times."""

    #: Numbered in C order over the kernel's axes.
    targets: np.ndarray
    sources: np.ndarray
    #: What multiplies the weight, or its integral along the lines that have `widths`.
    volumes: np.ndarray
    #: The offset along each axis, to the middle of a cell, and the value of each `over` variable.
    at: Mapping[str, np.ndarray]
    #: For each line, the length of the cell.
    widths: Mapping[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.targets)

    def __getitem__(self, chosen: np.ndarray) -> "PairList":
        at, widths = ({name: one[chosen] for name, one in part.items()} for part in (self.at, self.widths))
        return PairList(self.targets[chosen], self.sources[chosen], self.volumes[chosen], at, widths)


def pairs_into(kernel: TwoPointKernel, targets: np.ndarray, reaches: Mapping[str, float]) -> PairList:
    """All the pairs into these targets whose offsets are within `reaches`."""
    pairs = PairList(targets, np.zeros_like(targets), np.ones(len(targets)), {}, {})
    for index, axis in enumerate(kernel.axes):
        own = kernel.index_along(index, pairs.targets)
        if axis.name not in kernel.along:
            pairs = replace(pairs, sources=pairs.sources * axis.points + own)
            continue
        if isinstance(axis, Axis):
            along, widths = _along_line(kernel, axis, own, reaches[axis.name])
            new_widths = {axis.name: widths}
        elif axis.name in names_in(kernel.weight_formula.node, kernel.delay_formula.node):
            along, new_widths = axis.pairs(own, reaches[axis.name]), {}
            if isinstance(axis, Surface):
                along = with_own_cells(kernel, axis, along)
        else:  # No distances are needed, which a mesh would take long to find.
            along, new_widths = Space.pairs(axis, own, math.inf), {}
        pairs = pairs[np.repeat(np.arange(len(pairs)), along.counts)]
        pairs = PairList(
            pairs.targets,
            pairs.sources * axis.points + along.sources,
            pairs.volumes * along.volumes,
            {**pairs.at, axis.name: along.offsets},
            {**pairs.widths, **new_widths},
        )
    return pairs


def for_each_choice(kernel: TwoPointKernel, pairs: PairList) -> PairList:
    """Each pair once for each choice of the `over` variables, weighted by its share of the mean."""
    if not kernel.over:
        return pairs
    chosen, count = joint_rule(kernel.over, kernel.place), len(pairs)
    pairs = pairs[np.repeat(np.arange(count), len(chosen))]
    values = {one.name: np.tile([values[one.name] for values, _ in chosen], count) for one in kernel.over}
    shares = np.tile([share for _, share in chosen], count)
    return replace(pairs, at={**pairs.at, **values}, volumes=pairs.volumes * shares)


def most_pairs(kernel: TwoPointKernel, reaches: Mapping[str, float]) -> int:
    """A bound on the pairs into one target, for one choice of the `over` variables."""

    def along(axis: Space) -> int:
        if not isinstance(axis, Axis):
            return axis.points
        cells = len(_cell_faces(kernel, axis, reaches[axis.name])) - 1
        return min(cells, axis.points) if axis.boundary == "open" else cells

    return math.prod(map(along, kernel.grid.among(kernel.along)))


def cells_within(kernel: TwoPointKernel, line: Axis, reach: float) -> int:
    """The longest offset of a sender's cell, in spacings."""
    needed = np.ceil(reach / line.spacing - 0.5)
    if line.periodic and kernel.periodize:
        return int(needed)
    return int(min(needed, line.points // 2 if line.periodic else line.points - 1))


def _cell_faces(kernel: TwoPointKernel, line: Axis, reach: float) -> np.ndarray:
    """The offsets at which one cell ends and the next begins, in spacings."""
    right = np.arange(cells_within(kernel, line, reach) + 1) + 0.5
    if line.periodic and not kernel.periodize:
        right = np.minimum(right, line.points / 2)
    if line.boundary == "extend" and not kernel.sampled and reach > right[-1] * line.spacing:
        beyond = min(reach / line.length, TAIL_LENGTHS)
        count = math.ceil(math.log(beyond, _TAIL_GROWTH))
        right = np.append(right, right[-1] * _TAIL_GROWTH ** np.arange(1, count + 1))
    return np.concatenate([-right[::-1], right])


def _along_line(
    kernel: TwoPointKernel, line: Axis, targets: np.ndarray, reach: float
) -> tuple[Pairs, np.ndarray]:
    """The senders along one line, and the lengths of their cells."""
    faces, last = _cell_faces(kernel, line, reach), line.points - 1
    centre = (len(faces) - 1) // 2
    first_cells, counts = np.zeros_like(targets), np.full(len(targets), len(faces) - 1)
    if line.boundary == "open":
        first_cells = np.maximum(centre + targets - last, 0)
        counts = np.minimum(centre + targets + 1, counts) - first_cells
    rows, ranks = ragged(counts)
    cells = first_cells[rows] + ranks
    sources = targets[rows] - (cells - centre)
    sources = sources % line.points if line.periodic else np.clip(sources, 0, last)
    volumes = np.ones(len(sources))
    if line.boundary == "open":
        volumes[(sources == 0) | (sources == last)] = 0.5
    middles = cells - centre if kernel.sampled else (faces[cells] + faces[cells + 1]) / 2
    return Pairs(counts, sources, middles * line.spacing, volumes), np.diff(faces)[cells] * line.spacing
