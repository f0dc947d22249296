"""Gaussian fields with the covariance that a spec asks for, a block of steps at a time."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from nfsim.errors import Place, SpecError
from nfsim.model import Axis, Grid, Model, walk
from nfsim.model.formula import Formula

_BLOCK_VALUES = 1 << 17
_MOST_DENSE_POINTS = 4096
#: A mode with less than this share of the greatest power has none: that is rounding.
_NO_POWER = 1e-12
#: The share of all the power that may be negative, as where a correlation's tail is cut off at the domain.
_NEGATIVE_POWER = 1e-6

#: From a stream and a count to that many independent fields, each flat.
FieldSampler = Callable[[np.random.Generator, int], np.ndarray]


class Noise:
    """Each block has a stream of its own, so a run can be cut anywhere.

    A step divides its row by sqrt(dt).
    """

    def __init__(self, model: Model, seed: Sequence[int], steps: int) -> None:
        self.nodes = [node for node in walk(model.noise_terms.values()) if node.op == "noise"]
        self.sizes = [model.grid.size(node.axes) for node in self.nodes]
        self.rows = max(1, min(steps, _BLOCK_VALUES // max(1, sum(self.sizes))))
        self._seed = list(seed)
        self._samplers = [
            _sampler(
                model.grid.among(node.axes),
                model.inputs[node.ref].correlation,
                model.spec.place(f"inputs.{node.ref}"),
            )
            for node in self.nodes
        ]

    def block(self, index: int) -> np.ndarray:
        fields = []
        for node, sample in zip(self.nodes, self._samplers, strict=True):
            key = (1, index, *node.ref.encode())
            fields.append(
                sample(np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=key)), self.rows)
            )
        return np.ascontiguousarray(np.concatenate(fields, axis=1))


@lru_cache(maxsize=16)
def _sampler(axes: tuple[Axis, ...], correlation: Formula | None, place: Place) -> FieldSampler:
    """Exact at the grid points: by circulant embedding, or else by the covariance's eigenvectors."""
    grid = Grid(axes)
    if correlation is None:
        deviations = grid.volumes(grid.names).ravel() ** -0.5
        return lambda stream, count: stream.standard_normal((count, len(deviations))) * deviations

    def covariance(offsets: Sequence[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
        there, back = (
            np.broadcast_to(correlation({a.name: s * z for a, z in zip(axes, offsets, strict=True)}), shape)
            for s in (1, -1)
        )
        if not np.isfinite(there).all() or np.abs(there - back).max() > 1e-9 * np.abs(there).max():
            raise SpecError("a correlation must be finite, and the same at x and -x", place)
        return there

    for stretch in _embeddings(axes):
        shape = tuple(axis.points * (1 if axis.periodic else stretch) for axis in axes)
        lines = [np.fft.fftfreq(n, 1 / n) * axis.spacing for axis, n in zip(axes, shape, strict=True)]
        powers = np.fft.rfftn(covariance(np.meshgrid(*lines, indexing="ij", sparse=True), shape)).real
        if _is_covariance(powers):
            return _from_spectrum(powers, shape, grid.shape())
    if grid.size() <= _MOST_DENSE_POINTS and not (axes and all(axis.periodic for axis in axes)):
        places = [z.ravel() for z in np.meshgrid(*[axis.coordinates for axis in axes], indexing="ij")]
        offsets = [np.subtract.outer(z, z) for z in places]
        offsets = [
            z - a.length * np.round(z / a.length) if a.periodic else z
            for a, z in zip(axes, offsets, strict=True)
        ]
        powers, shapes = np.linalg.eigh(covariance(offsets, (grid.size(),) * 2))
        if _is_covariance(powers):
            kept = powers > _NO_POWER * powers.max()
            return _from_shapes((shapes[:, kept] * np.sqrt(powers[kept])).T)
    raise SpecError(
        "no noise has this correlation on this domain: its Fourier transform is negative in places", place
    )


def _embeddings(axes: tuple[Axis, ...]) -> tuple[int, ...]:
    """The factors by which to lengthen the axes that are not periodic, until the covariance fits a torus."""
    if not axes:
        return ()
    return (1,) if all(axis.periodic for axis in axes) else (2, 4, 8)


def _is_covariance(powers: np.ndarray) -> bool:
    return bool(-powers[powers < 0].sum() <= _NEGATIVE_POWER * np.abs(powers).sum())


def _from_shapes(shapes: np.ndarray) -> FieldSampler:
    # Unlike BLAS, einsum gives the same bits with any number of threads.
    return lambda stream, count: np.einsum("sk,kn->sn", stream.standard_normal((count, len(shapes))), shapes)


def _from_spectrum(powers: np.ndarray, shape: tuple[int, ...], points: tuple[int, ...]) -> FieldSampler:
    axes, crop = tuple(range(1, len(shape) + 1)), (slice(None), *map(slice, points))
    gains = np.sqrt(np.where(powers > _NO_POWER * powers.max(), powers, 0))
    if len(shape) == 1 and np.count_nonzero(gains) <= 8:
        modes = np.flatnonzero(gains)
        sizes = gains[modes] * np.sqrt((1 + (2 * modes % shape[0] != 0)) / shape[0])
        waves = sizes[:, None] * np.exp(2j * np.pi * np.outer(modes, np.arange(points[0])) / shape[0])
        return _from_shapes(np.concatenate([waves.real, waves.imag]))

    def sample(stream: np.random.Generator, count: int) -> np.ndarray:
        white = np.fft.rfftn(stream.standard_normal((count, *shape)), axes=axes)
        return np.fft.irfftn(white * gains, shape, axes)[crop].reshape(count, -1)

    return sample
