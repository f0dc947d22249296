"""Slides a window by whole cells, to keep a track near its middle."""

from collections.abc import Collection

import numpy as np

from nfsim.engine.integrator import Integrator
from nfsim.engine.routines.edges.table import EdgeTable
from nfsim.engine.stepping.system import evaluate_start
from nfsim.model import Axis, Grid

#: How far the track may stray, as a share of the axis.
_LEEWAY = 1 / 20


def _following(integrator: Integrator) -> list[Axis]:
    return list(integrator.model.grid.followed)


def set_bounds(integrator: Integrator) -> None:
    """Tells the loop between which positions each followed track must stay."""
    for k, axis in enumerate(_following(integrator)):
        middle = (axis.lo + axis.hi) / 2 + integrator.assembly.shifts[axis.name][0]
        leeway = max(_LEEWAY * axis.length, axis.spacing)
        integrator.loop.watch.bounds[2 * k : 2 * k + 2] = middle - leeway, middle + leeway


def recentre(integrator: Integrator, earlier_states: np.ndarray) -> None:
    """Moves the state, the histories and `earlier_states`, which has one in each row."""
    model, assembly, watch = integrator.model, integrator.assembly, integrator.loop.watch
    for k, axis in enumerate(_following(integrator)):
        position, (low, high) = watch.followed.targets[k][0], watch.bounds[2 * k : 2 * k + 2]
        if not (position < low or position > high):
            continue
        cells = round(float(np.clip((position - (low + high) / 2) / axis.spacing, -axis.points, axis.points)))
        shift = assembly.shifts[axis.name]
        shift[0] = (round(shift[0] / axis.spacing) + cells) * axis.spacing
        for name, span in assembly.spans.items():
            for values in (integrator.loop.system.y0[span], earlier_states[:, span]):
                _slide(values, model.grid, model.variables[name], axis, cells)
        for line in assembly.delay_lines.values():  # all are buffers: the schedule refuses lag tables
            for values in (line.record.pieces[:, 2:], line.record.samples):
                _slide(values, model.grid, line.operand.slot.axes, axis, cells)
    for record in integrator.records().values():
        if isinstance(record, EdgeTable):  # it then copies the moved history again
            record.reset()
    assembly.move_window()
    set_bounds(integrator)
    evaluate_start(integrator.loop.system)


def _slide(values: np.ndarray, grid: Grid, axes: Collection[str], axis: Axis, cells: int) -> None:
    """In place. Each row of `values` holds whole fields on `axes`, end to end. New cells copy the end."""
    if axis.name in axes and values.size:
        fields = values.reshape(-1, *grid.broadcast_shape(axes))
        sources = np.arange(cells, axis.points + cells)
        values[...] = np.take(fields, sources, 1 + grid.index(axis.name), mode="clip").reshape(values.shape)
