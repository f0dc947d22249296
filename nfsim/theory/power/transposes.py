"""The transposes of linear operators, and the gradients of the functions that take a field to a number."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from nfsim.errors import SpecError
from nfsim.model import Evaluator, Kernel, Model, Node, is_steady, multiplier, positions, show, stencil
from nfsim.model.operators import Action, Connectivity, Convolution, Integral, LinearOperator

#: The most entries of an operator's matrix, where that must be formed anew for each frequency.
_MOST_ENTRIES = 1 << 24
#: A field's peak is shared if another point comes within this share of its size.
_SHARED_PEAK = 1e-8
#: The step of a position's central differences, as a share of the field's size: about cbrt(epsilon).
_STEP = 5e-6


def transposed(operator: LinearOperator, s: complex) -> Action:
    """The transpose of `operator.action(s)`, with no conjugation, for one field on the result's axes."""
    if not operator.along:
        return operator.action(s)
    if isinstance(operator, Integral):
        shares = np.sum(operator.action()(np.ones(operator.volumes.shape))) / operator.volumes.sum()
        return lambda field: field * shares * operator.volumes
    if isinstance(operator, Convolution):
        return _of_convolution(operator, s)
    if isinstance(operator, Connectivity) and not operator.grid.lines(operator.edges.axes):
        return _of_edges(operator, s)
    source, target = (operator.grid.broadcast_shape(n.axes) for n in (operator.node.args[0], operator.node))
    terms = operator.terms()
    if terms is not None:
        parts = [(np.exp(-s * one.delay), m.T) for one, m in zip(terms, operator.matrices, strict=True)]
        return lambda field: np.reshape(sum(factor * (m @ field.ravel()) for factor, m in parts), source)
    points = math.prod(source)
    if points * math.prod(target) > _MOST_ENTRIES:
        raise operator.refusal(f"is taken as a matrix here, which may have {_MOST_ENTRIES:,} entries")
    images = np.broadcast_to(operator.action(s)(np.eye(points).reshape(-1, *source)), (points, *target))
    matrix = images.reshape(points, -1)
    return lambda field: (matrix @ field.ravel()).reshape(source)


def _of_edges(operator: Connectivity, s: complex) -> Action:
    matrix, first = operator.edges.matrix(s).T, range(len(operator.along))

    def multiply(field: np.ndarray) -> np.ndarray:
        field = np.moveaxis(field, operator.dimensions, first)
        result = matrix @ field.reshape(matrix.shape[1], -1)
        return np.moveaxis(result.reshape(field.shape), first, operator.dimensions)

    return multiply


def _of_convolution(operator: Convolution, s: complex) -> Action:
    kernel = operator.kernel
    if kernel.constant_delays is None:
        parts = [(kernel, multiplier(kernel, s))]
    else:
        parts = [
            (part.kernel, part.share * np.exp(-s * part.delay) * multiplier(part.kernel))
            for part in kernel.constant_delays
        ]
    return lambda field: np.sum([_filtered_back(*part, operator.dimensions, field) for part in parts], axis=0)


def _filtered_back(
    kernel: Kernel, factors: np.ndarray, dimensions: tuple[int, ...], field: np.ndarray
) -> np.ndarray:
    """The steps of `apply_multiplier`, each transposed, from the last to the first."""
    shape = np.ones(field.ndim, int)
    shape[list(dimensions)] = factors.shape
    waves = np.fft.ifftn(field, factors.shape, axes=dimensions)
    field = np.fft.fftn(waves * factors.reshape(shape), axes=dimensions)
    for padding, dimension in zip(stencil(kernel).paddings, dimensions, strict=True):
        if not padding.axis.periodic:
            index, factor = padding.sources()
            padded = np.moveaxis(np.moveaxis(field, dimension, -1) * factor, -1, 0)
            gathered = np.zeros((padding.axis.points, *padded.shape[1:]), complex)
            np.add.at(gathered, index, padded)
            field = np.moveaxis(gathered, 0, dimension)
    return field


def gradient(model: Model, node: Node, value: Callable[[Node], Any]) -> np.ndarray:
    """The derivative of `at`, `peak`, `centroid` and the like by each point of their field."""
    rules = {"at": _of_value_at, "peak": _of_extreme, "trough": _of_extreme}
    rules |= dict.fromkeys(("centroid", "front", "back"), _of_position)
    if node.op not in rules:
        raise no_derivative(model, node, "has no derivative that this analysis can take")
    return rules[node.op](model, node, value)


def no_derivative(model: Model, term: Node, cause: str) -> SpecError:
    """The error for a term of a track that has no linear response."""
    return SpecError(f"the term {show(term, 60)} {cause}", model.spec.place("track"))


def _of_value_at(model: Model, node: Node, value: Callable[[Node], Any]) -> np.ndarray:
    grid, weights = model.grid, np.ones(model.grid.broadcast_shape(()))
    for name, position in zip(node.ref, node.args[1:], strict=True):
        if not is_steady(position):
            raise no_derivative(model, node, "is read at a place that moves; give it a fixed one")
        axis, place = grid[name], float(np.ravel(value(position))[0])
        # An interpolation reads two neighbours at most, so a few probes tell its weights.
        line = np.zeros(axis.points)
        for index in _neighbours(axis.coordinates, place):
            unit = np.eye(1, axis.points, index)[0]
            line[index] = positions.value_at(unit, axis, place - axis.coordinates[0])
        weights = weights * line.reshape(grid.broadcast_shape([name]))
    return weights


def _neighbours(coordinates: np.ndarray, place: float) -> set[int]:
    """The points on each side of a place, also once that is wrapped round a ring, and the two ends."""
    count = len(coordinates)
    spacing = coordinates[1] - coordinates[0] if count > 1 else 1.0
    cell = math.floor((place - coordinates[0]) / spacing)
    return {0, count - 1, *((cell + shift) % count for shift in (-1, 0, 1, 2))}


def _of_extreme(model: Model, node: Node, value: Callable[[Node], Any]) -> np.ndarray:
    field = np.broadcast_to(value(node.args[0]), model.grid.broadcast_shape(node.args[0].axes))
    is_extreme = np.abs(field - value(node)) <= _SHARED_PEAK * (np.abs(field).max() or 1.0)
    if np.count_nonzero(is_extreme) > 1:
        raise no_derivative(model, node, "is reached at several points, and so has no derivative; use at()")
    return is_extreme.astype(float)


def _of_position(model: Model, node: Node, value: Callable[[Node], Any]) -> np.ndarray:
    """By central differences. A position reads only the field's integral over the other axes."""
    if not np.isfinite(value(node)):
        raise no_derivative(model, node, "has no value at the steady state")
    grid, operand, axis = model.grid, node.args[0], model.grid.line(node.ref)
    field, volumes = np.asarray(value(operand)), grid.volumes(operand.axes - {node.ref})
    step = _STEP * np.abs(field).max()
    slopes = np.zeros(axis.points)
    for index in range(axis.points):
        nudge = step * np.eye(1, axis.points, index).reshape(grid.broadcast_shape([node.ref]))
        up, down = (Evaluator(model, known={operand: field + sign * nudge})(node) for sign in (1, -1))
        # On a ring the two may lie on either side of the seam.
        slopes[index] = ((up - down + axis.length / 2) % axis.length - axis.length / 2) / (2 * step)
    return slopes.reshape(grid.broadcast_shape([node.ref])) * volumes / volumes.sum()
