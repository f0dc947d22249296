"""Edges that the grid holds back: a firing rate that switches within a cell, and is not averaged over it.

As such an edge moves by s cells, the sum of the rate over the grid moves by s + (a / π) sin(2π s) cells. The
*ripple* a is 1 for a jump, x / sinh(x) with x = 2π² / Δz for `sigmoid(z)`, and 0 for `H`, which is averaged.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nfsim.model import Node, Surface, show, walk
from nfsim.model.equations import Equations
from nfsim.model.interpreter import Interpreter
from nfsim.model.operators import Integral
from nfsim.model.pointwise import STEPS, is_pointwise
from nfsim.numerics.quadrature import lagrange
from nfsim.runner.checks.fields import TOLERATED, UNIFORM, SampledFields, differences, finer_mesh, median
from nfsim.warning import ResultWarning

#: The ripple is taken over so many cells to each side of the steepest, each cut into so many parts.
_HALF_WIDTH, _PARTS = 3, 16
#: A rate has no ripple unless one cell holds this share of its range. For a sigmoid, a is then 2e-5.
_STEEP = 0.3
#: The error of a speed, in (a / cells crossed in a relaxation time)², and that of an edge at rest, in a times
#: the share of the field's range that one cell holds. Both are fitted to fronts and bumps.
_MOVING, _RESTING = 0.1, 1.0
#: On a surface the ripples of at most so many cells cancel, since an edge may follow a row of vertices.
_MOST_CANCELLING = 16


class _Rate(NamedTuple):
    """A nonlinear function of the state, and the variable that it drives or the track that integrates it."""

    node: Node
    variable: str | None = None
    track: str | None = None


def pinned_edges(
    fields: SampledFields, jumps_only: bool, magnifications: Mapping[str, float]
) -> Iterator[ResultWarning]:
    """One warning at most. With `jumps_only`, a smooth rate may be as steep as it likes.

    `magnifications` has the factor by which a measure magnifies the error of a track, where one does.
    """
    for rate in _rates_that_count(fields, jumps_only):
        for axis in fields.grid.lines(rate.node.axes):
            if _error(fields, rate, axis.name) * magnifications.get(rate.track or "", 1.0) > TOLERATED:
                yield ResultWarning(
                    "pinned-front", _text(rate, axis.name, f"Raise domain.{axis.name}.points")
                )
                return


def pinned_on_surfaces(fields: SampledFields, jumps_only: bool) -> Iterator[ResultWarning]:
    """The same, with the row of vertices that crosses the steepest edge in the place of a line."""
    for rate in _rates_that_count(fields, jumps_only):
        for surface in fields.grid.surfaces(rate.node.axes):
            if _error_on_surface(fields, rate, surface) > TOLERATED:
                yield ResultWarning("pinned-front", _text(rate, surface.name, finer_mesh(surface)))
                return


def _rates_that_count(fields: SampledFields, jumps_only: bool) -> list[_Rate]:
    measured = {track.name for track in fields.measured}
    return [
        rate
        for rate in _rates(fields.model.structure)
        if (_jumps(rate.node) or not jumps_only) and (not rate.track or rate.track in measured)
    ]


def _text(rate: _Rate, axis: str, refinement: str) -> str:
    effect = "the grid may slow or pin a front, or set a bump's width"
    if rate.track:
        effect = f"the track {rate.track} counts whole cells"
    remedy = f"{refinement}, or write a step as H(...), which is averaged over each cell"
    if _jumps(rate.node):
        remedy = "Write the step with H, as H(u - theta) for u > theta: only H is averaged over each cell"
    return f"{show(rate.node, 60)} switches within about one cell of {axis}, so {effect}. {remedy}"


@lru_cache(maxsize=64)
def _jumps(rate: Node) -> bool:
    """Whether it switches with the state by a comparison, `where`, `sign` or `floor`."""
    return any(node.op in STEPS - {"H"} and "var" in node.ops for node in walk(rate, _is_inside_a_rate))


def _is_inside_a_rate(node: Node) -> bool:
    return is_pointwise(node) and node.op != "H"


@lru_cache(maxsize=64)
def _rates(equations: Equations) -> list[_Rate]:
    """The outermost nonlinear functions in each equation, each operand, and each integral of a track."""
    rates = []
    for name, right_side in equations.rates.items():
        operands = [node.args[0] for node in walk(right_side) if node.operator]
        rates += [_Rate(node, variable=name) for node in _nonlinear_terms([right_side, *operands])]
    for name, track in equations.tracks.items():
        operands = [
            node.args[0] for node in walk(track) if node.operator and issubclass(node.operator, Integral)
        ]
        rates += [_Rate(node, track=name) for node in _nonlinear_terms(operands)]
    return rates


def _nonlinear_terms(roots: list[Node]) -> list[Node]:
    """Sums and products cannot make an edge steeper than its factors are, so this looks inside them."""

    def is_arithmetic(node: Node) -> bool:
        if node.op == "/":
            return "var" not in node.args[1].ops
        return node.op in ("+", "-", "neg", "*", "input")

    terms = [node for node in walk(roots, is_arithmetic) if not is_arithmetic(node)]
    return [node for node in terms if _is_inside_a_rate(node) and node.axes and "var" in node.ops]


def _error(fields: SampledFields, rate: _Rate, axis: str) -> float:
    """The relative error that the steepest edge makes, as a median over the samples."""
    lines = fields.lines(rate.node, axis)
    rises, spread = np.abs(differences(lines)), lines.max() - lines.min()
    if not (rises.max() > _STEEP * spread and spread > UNIFORM * np.abs(lines).max()):
        return 0.0
    errors = []
    for row, (line, rise) in enumerate(zip(lines, rises, strict=True)):
        *across, cell = map(int, np.unravel_index(rise.argmax(), rise.shape))
        edge = _Edge(fields, row, axis, tuple(across), cell)
        ripple = edge.ripple(rate.node) / spread
        if rate.variable:
            errors.append(edge.drag(rate.variable, ripple * _straightness(rise, cell)))
        else:
            # Each edge is misplaced by up to half a cell, and those around a patch of a sheet cancel.
            errors.append(ripple * spread * np.sqrt(rise.sum() / spread) / 2 / np.abs(line).sum())
    return median(errors)


def _error_on_surface(fields: SampledFields, rate: _Rate, surface: Surface) -> float:
    """The ripples of the cells along an edge are taken to add at random, unless the rate jumps."""
    values, sides = fields.lines(rate.node, surface.name), surface.mesh.sides
    rises, spread = np.abs(values[..., sides[:, 0]] - values[..., sides[:, 1]]), np.ptp(values)
    if not (rises.max() > _STEEP * spread and spread > UNIFORM * np.abs(values).max()):
        return 0.0
    errors = []
    for row, (sample, rise) in enumerate(zip(values, rises, strict=True)):
        *across, side = map(int, np.unravel_index(rise.argmax(), rise.shape))
        edge = _EdgeOnSurface(fields, row, surface.name, tuple(across), side, _row_through(surface, side))
        ripple = edge.ripple(rate.node) / spread
        cells = max(rise.sum() / spread / 2, 1.0)  # An edge cuts two sides for each cell that it passes.
        if rate.variable:
            cancelling = 1.0 if _jumps(rate.node) else min(cells, _MOST_CANCELLING)
            errors.append(edge.drag(rate.variable, ripple / np.sqrt(cancelling)))
        else:
            errors.append(ripple * spread * np.sqrt(cells) / 2 / np.abs(sample).sum())
    return median(errors)


def _row_through(surface: Surface, side: int) -> np.ndarray:
    """The vertices that continue a side as straight as they can, with its own two in the middle."""
    mesh, halves = surface.mesh, []
    for start in (mesh.sides[side], mesh.sides[side][::-1]):
        path = list(start)
        for _ in range(_HALF_WIDTH + 1):
            behind, here = mesh.vertices[path[-2:]]
            neighbours = mesh.neighbours(path[-1])
            steps = mesh.vertices[neighbours] - here
            progress = steps @ (here - behind) / np.linalg.norm(steps, axis=1)
            path.append(neighbours[progress.argmax()] if progress.max() > 0 else path[-1])
        halves.append(path[1:])
    return np.array([*reversed(halves[1]), *halves[0]])


def _straightness(rises: np.ndarray, cell: int) -> float:
    """The share of the edge that lies at this cell of every line, squared.

    Along a curve the ripples cancel. The square is fitted to the speed of a spot on a sheet.
    """
    return float(rises[..., cell].sum() / rises.max(axis=-1).sum()) ** 2


@dataclass(frozen=True)
class _Edge:
    """A place in one sample: the line along `axis` that `across` picks, between `cell` and the next point."""

    fields: SampledFields
    row: int
    axis: str
    across: tuple[int, ...]
    cell: int

    def line(self, values: np.ndarray) -> np.ndarray:
        """Of values shaped (samples, axes...)."""
        lines = values[self.row].swapaxes(self.fields.grid.index(self.axis), -1)
        return lines[tuple(min(i, size - 1) for i, size in zip(self.across, lines.shape, strict=False))]

    def around(self, values: np.ndarray, half_width: int) -> np.ndarray:
        points = np.arange(self.cell - half_width, self.cell + half_width + 2)
        return self.line(values).take(
            points, mode="wrap" if self.fields.grid.line(self.axis).periodic else "clip"
        )

    def ripple(self, rate: Node) -> float:
        """|∫ exp(2πi x / h) df| near the edge, with the rate's arguments interpolated between the points."""
        interpolation, wave = _fine_rule()

        def leaf(node: Node) -> np.ndarray:
            return interpolation @ self.around(self.fields.field(node), _HALF_WIDTH + 1)

        known = {node: leaf(node) for node in walk(rate, _is_inside_a_rate) if _is_leaf(node)}
        values = Interpreter(self.fields.params, self.fields.tables, known)(rate)
        return float(abs(differences(values) @ wave))

    def drag(self, variable: str, ripple: float) -> float:
        """The error of a speed or of a width. An edge that moves quickly averages the ripple out."""
        fields = self.fields
        state = fields.state(variable)
        rise, spread = np.ptp(self.around(state, 0)), np.ptp(self.line(state))
        if not rise:
            return 0.0
        cells_a_time = np.abs(self.around(fields.rate(variable), 0)).mean() / rise
        relaxation = self.around(fields.relaxation_rate(variable), 0).mean()
        return float(
            np.fmin(_MOVING * (ripple * relaxation / cells_a_time) ** 2, _RESTING * ripple * rise / spread)
        )


@dataclass(frozen=True)
class _EdgeOnSurface(_Edge):
    """Its `cell` is a side of the mesh."""

    #: See `_row_through`.
    vertices: np.ndarray

    def around(self, values: np.ndarray, half_width: int) -> np.ndarray:
        middle = len(self.vertices) // 2
        return self.line(values).take(
            self.vertices[middle - half_width - 1 : middle + half_width + 1], mode="clip"
        )


def _is_leaf(node: Node) -> bool:
    return not _is_inside_a_rate(node) and node.op not in ("number", "param")


@lru_cache(maxsize=1)
def _fine_rule() -> tuple[np.ndarray, np.ndarray]:
    """The matrix of cubic interpolation onto the cells' parts, and exp(2πi x / h) under a window."""
    cells = 2 * _HALF_WIDTH + 1
    places = np.arange(cells * _PARTS + 1) / _PARTS
    interpolation = np.zeros((len(places), cells + 3))
    for row, place in zip(interpolation, places, strict=True):
        cell = min(int(place), cells - 1)
        row[cell : cell + 4] = lagrange(np.arange(-1.0, 3.0), np.array([place - cell]))[0]
    middles = (places[1:] + places[:-1]) / 2
    return interpolation, np.exp(2j * np.pi * middles) * np.sin(np.pi * middles / cells) ** 4
