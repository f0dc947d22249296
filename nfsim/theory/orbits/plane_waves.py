"""The Floquet multipliers of a uniform oscillation, wavevector by wavevector.

About a uniform orbit of a homogeneous model, the period's map acts on each plane wave by itself. One
perturbation holds all the waves, so one map serves an Arnoldi basis for each. Without delays, as many maps as
there are variables give every multiplier.
"""

from typing import NamedTuple

import numpy as np

from nfsim.model import Model
from nfsim.theory.orbits.multipliers import Monodromy
from nfsim.theory.orbits.search import Solution

_MOST_MAPS = 48
#: A multiplier whose residual is still above this after the last map is not given.
_ROUGH = 1e-3


class WaveMultipliers(NamedTuple):
    #: One of each opposite pair, as rows, by whole waves round each axis.
    modes: np.ndarray
    #: The leading multiplier of each that no symmetry forces. 0 if it is lost in rounding, NaN if not found.
    values: np.ndarray


def wave_multipliers(solution: Solution) -> WaveMultipliers:
    model, noise = solution.orbit.model, solution.orbit.setting.precision.multiplier
    monodromy, size = (
        Monodromy(solution.shooting, solution.x, solution.orbit),
        solution.shooting.spans[0].stop,
    )
    start = np.random.default_rng(0).normal(size=size)
    start -= (monodromy.neutral[0] @ start) @ monodromy.neutral[0]
    basis = [_unit(_to_waves(model, start), 0.0)]
    count, most = len(basis[0]), min(basis[0].shape[1], _MOST_MAPS)
    hessenberg = np.zeros((count, most + 1, most), complex)
    for column in range(most):
        image = _to_waves(model, monodromy.across(_from_waves(model, basis[column])))
        for row, known in [*enumerate(basis), *enumerate(basis)]:  # Twice, to stay orthogonal.
            overlaps = np.einsum("wi,wi->w", known.conj(), image)
            image -= overlaps[:, None] * known
            hessenberg[:, row, column] += overlaps
        error = noise * max(1.0, np.abs(hessenberg).max())
        hessenberg[:, column + 1, column] = lengths = np.linalg.norm(image, axis=1)
        basis.append(_unit(image, error))
        if column % 4 == 3 or column == most - 1:
            values, vectors = np.linalg.eig(hessenberg[:, : column + 1, : column + 1])
            waves, leading = np.arange(count), np.argmax(np.abs(values), axis=1)
            values, residuals = values[waves, leading], lengths * np.abs(vectors[waves, -1, leading])
            if column >= 7 and (residuals <= error).all():
                break
    values = np.where(np.abs(values) < 30 * error, 0, values)
    return WaveMultipliers(_modes(model), np.where(residuals < _ROUGH, values, np.nan))


def _unit(waves: np.ndarray, least: float) -> np.ndarray:
    """Each row scaled to length 1, or 0 if it is no longer than `least`."""
    lengths = np.linalg.norm(waves, axis=1, keepdims=True)
    return waves / np.where(lengths > least, lengths, np.inf)


def _shape_of_waves(model: Model) -> tuple[int, ...]:
    *others, last = model.grid.shape()
    return *others, last // 2 + 1


def _modes(model: Model) -> np.ndarray:
    numbers = [np.fft.ifftshift(np.arange(axis.points) - axis.points // 2) for axis in model.grid]
    numbers[-1] = np.arange(_shape_of_waves(model)[-1])
    return np.stack(np.meshgrid(*numbers, indexing="ij"), axis=-1).reshape(-1, len(numbers))


def _to_waves(model: Model, history: np.ndarray) -> np.ndarray:
    """A row for each wave, with each variable's amplitude at each node.

    A variable that lacks an axis is taken to be constant along it.
    """
    grid, axes = model.grid, tuple(range(1, len(model.grid) + 1))
    fields = model.packing.unpack(history.reshape(-1, model.packing.size))
    spread = [
        np.broadcast_to(
            field.reshape(-1, *grid.broadcast_shape(model.variables[name])), (len(field), *grid.shape())
        )
        for name, field in fields.items()
    ]
    waves = np.fft.rfftn(np.concatenate(spread), axes=axes)
    return np.ascontiguousarray(waves.reshape(len(waves), -1).T)


def _from_waves(model: Model, waves: np.ndarray) -> np.ndarray:
    grid, axes = model.grid, tuple(range(1, len(model.grid) + 1))
    stack = np.fft.irfftn(waves.T.reshape(-1, *_shape_of_waves(model)), grid.shape(), axes)
    fields = {
        name: field.mean(axis=tuple(1 + grid.index(one) for one in grid.names if one not in own))
        for (name, own), field in zip(
            model.variables.items(), np.split(stack, len(model.variables)), strict=True
        )
    }
    return model.packing.pack(fields, (len(stack) // len(fields),)).ravel()
