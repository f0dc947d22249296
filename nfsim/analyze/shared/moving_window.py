"""A flow on a window that slides along its axes by whole cells, to keep a wave in view."""

from collections.abc import Collection, Mapping

import numpy as np

from nfsim.engine import CompiledFlow
from nfsim.model import History, Model, Segment, build, walk
from nfsim.spec import override

#: For each axis that slides, by how many cells the window has left the spec's range.
Cells = Mapping[str, int]


class WindowFlow:
    """The flow of a model, without its noise, whose inputs stay in place while the `sliding` axes move."""

    def __init__(self, model: Model, sliding: Collection[str], *, may_miss_edges: bool = False) -> None:
        jumps = [jump for kick in model.kicks.values() for jump in kick.values()]
        used = {node.ref for node in walk([*model.rates.values(), *jumps]) if node.op == "axis"}
        #: The axes on which it matters where the window is.
        self._placed = [axis for axis in model.grid.lines(sliding) if axis.name in used]
        settings: dict[str, object] = {}
        for axis in self._placed:
            shift = _parameter(axis.name)
            settings[f"params.{shift}"] = 0
            settings[f"domain.{axis.name}.range"] = [f"{end!r} + {shift}" for end in (axis.lo, axis.hi)]
        self.model = build(override(model.spec, settings))
        self._flow = CompiledFlow(self.model, without_noise=True, may_miss_edges=may_miss_edges)

    def initial(self, past: History, params: Mapping[str, float]) -> Segment:
        return self._flow.initial(params, past=past)

    def advance(
        self, segment: Segment, t0: float, t1: float, cells: Cells, params: Mapping[str, float]
    ) -> Segment:
        """As `Flow.advance`, on the window that has moved by these cells."""
        shifts = {_parameter(axis.name): cells.get(axis.name, 0) * axis.spacing for axis in self._placed}
        return self._flow.advance(segment, t0, t1, {**params, **shifts})


def _parameter(axis: str) -> str:
    return f"nfsim_shift_{axis}"


def slid(segment: Segment, model: Model, axis: str, cells: int, entering: float | None = None) -> Segment:
    """The segment on a window that has moved by these cells. New cells hold `entering`, or copy the end."""
    moved = segment.with_vector(segment.vector.copy())
    points = model.grid[axis].points
    sources = np.arange(cells, points + cells)
    for name, field in moved.fields().items():
        if axis in model.variables[name]:
            along = np.moveaxis(field, 1 + model.variables[name].index(axis), 0)
            along[...] = np.take(along, sources, axis=0, mode="clip")
            if entering is not None:
                along[(sources < 0) | (sources >= points)] = entering
    return moved
