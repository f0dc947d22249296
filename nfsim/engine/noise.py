"""Gaussian fields with the covariance that a spec asks for, a block of steps at a time."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nfsim.errors import Place, SpecError
from nfsim.model import Axis, Grid, Model, Node, Nodes, Space, walk
from nfsim.model.formula import Formula
from nfsim.spec.sections import surface_table

_BLOCK_VALUES = 1 << 17
_MOST_DENSE_POINTS = 4096
#: A mode with less than this share of the greatest power has none: that is rounding.
_NO_POWER = 1e-12
#: The share of all the power that may be negative, as where a correlation's tail is cut off at the domain.
_NEGATIVE_POWER = 1e-6
#: A grid holds all of a noise if the upper half of its wavenumbers has less than this share of the power.
_UNRESOLVED_POWER = 1e-6

#: What a stream of random numbers is for. Those of `initial` have the number 0.
_PATH, _BRIDGE = 1, 2


class FieldSampler(NamedTuple):
    #: From a stream and a count to that many independent rows: flat fields, or the amplitudes of `modes`.
    draw: Callable[["np.random.Generator", int], np.ndarray]
    #: Each is a row, and a flat field.
    modes: np.ndarray | None = None


class Noise:
    """Each block has a stream of its own, so a run can be cut anywhere.

    A step divides its row by sqrt(dt).
    """

    def __init__(self, model: Model, seed: Sequence[int], steps: int) -> None:
        self.nodes = _noises(model)
        self.sizes = [model.grid.size(node.axes) for node in self.nodes]
        self.rows = max(1, min(steps, _BLOCK_VALUES // max(1, sum(self.sizes))))
        self.seed, self._steps = list(seed), steps
        self._samplers = [
            _sampler(
                model.grid.among(node.axes),
                model.inputs[node.ref].correlation,
                model.spec.place(f"inputs.{node.ref}"),
            )
            for node in self.nodes
        ]
        self.modes = [sampler.modes for sampler in self._samplers]

    def block(self, index: int) -> np.ndarray:
        """A row for each of its steps that the run reaches. A noise with `modes` gives their amplitudes."""
        rows = self._draws(_PATH, index, max(1, min(self.rows, self._steps - index * self.rows)))
        return np.ascontiguousarray(rows[0] if len(rows) == 1 else np.concatenate(rows, axis=1))

    def fields(self, purpose: int, index: int, count: int) -> list[np.ndarray]:
        """For each noise, `count` independent fields from the stream of this purpose and block."""
        # Unlike BLAS, einsum gives the same bits with any number of threads.
        return [
            rows if modes is None else np.einsum("sk,kn->sn", rows, modes)
            for rows, modes in zip(self._draws(purpose, index, count), self.modes, strict=True)
        ]

    def _draws(self, purpose: int, index: int, count: int) -> list[np.ndarray]:
        draws = []
        for node, sampler in zip(self.nodes, self._samplers, strict=True):
            key = (purpose, index, *node.ref.encode())
            stream = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
            draws.append(sampler.draw(stream, count))
        return draws


class BridgedNoise:
    """The Brownian path of a run of `model` in `steps` steps, with each step cut into m `parts`.

    Given a step's row N, its parts have the rows N / sqrt(m) + Z_j - mean(Z), where the Z_j are fresh draws.
    This is the Brownian bridge: the parts are independent, and their increments add up to the step's.
    `grid` is the model's own, or a finer one if `is_resolved(model)`.
    """

    def __init__(self, model: Model, seed: Sequence[int], steps: int, parts: int, grid: Grid) -> None:
        self._coarse, self._parts = Noise(model, seed, steps), parts
        self._shapes = [(model.grid.shape(node.axes), grid.shape(node.axes)) for node in self._coarse.nodes]
        self.rows = self._coarse.rows * parts
        self.sizes = [grid.size(node.axes) for node in self._coarse.nodes]
        self.modes: list[np.ndarray | None] = [None] * len(self.sizes)

    def block(self, index: int) -> np.ndarray:
        coarse, parts = self._coarse, self._parts
        paths, bridges = coarse.fields(_PATH, index, coarse.rows), coarse.fields(_BRIDGE, index, self.rows)
        fields = []
        for path, draws, (shape, finer) in zip(paths, bridges, self._shapes, strict=True):
            draws = draws.reshape(coarse.rows, parts, -1)
            rows = path[:, None] / np.sqrt(parts) + draws - draws.mean(axis=1, keepdims=True)
            fields.append(
                _fourier_interpolated(rows.reshape(self.rows, *shape), finer).reshape(self.rows, -1)
            )
        return np.ascontiguousarray(np.concatenate(fields, axis=1))


def is_resolved(model: Model) -> bool:
    """Whether the noise at the grid's points fixes it between them, so that a finer grid can have the same.

    That holds for noise without axes, and on periodic axes for a correlation with no power in short waves.
    """
    for node in _noises(model):
        axes, correlation = model.grid.lines(node.axes), model.inputs[node.ref].correlation
        if not any(axis.finer_settings() for axis in model.grid.among(node.axes)):
            continue
        if correlation is None or not Grid(model.grid.among(node.axes)).is_torus:
            return False
        cycles = np.meshgrid(*(np.fft.fftfreq(axis.points) for axis in axes), indexing="ij")
        offsets = {axis.name: z * axis.length for axis, z in zip(axes, cycles, strict=True)}
        powers = np.abs(np.fft.fftn(np.broadcast_to(correlation(offsets), cycles[0].shape)))
        if powers[np.abs(cycles).max(axis=0) > 0.25].sum() > _UNRESOLVED_POWER * powers.sum():
            return False
    return True


def _noises(model: Model) -> list[Node]:
    return [node for node in walk(model.noise_terms.values()) if node.op == "noise"]


def _fourier_interpolated(fields: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A stack of periodic fields, on this many points."""
    for dimension, points in enumerate(shape, 1):
        if points != fields.shape[dimension]:
            spectrum = np.fft.rfft(fields, axis=dimension, norm="forward")
            fields = np.fft.irfft(spectrum, points, axis=dimension, norm="forward")
    return fields


@lru_cache(maxsize=16)
def _sampler(spaces: tuple[Space, ...], correlation: Formula | None, place: Place) -> FieldSampler:
    """Exact at the grid points: by circulant embedding, or else by the covariance's square root."""
    grid = Grid(spaces)
    if correlation is None:
        deviations = grid.volumes(grid.names).ravel() ** -0.5
        return FieldSampler(lambda stream, n: stream.standard_normal((n, len(deviations))) * deviations)
    if grid.surfaces():
        return _from_shapes(_root_on_surface(grid, correlation, place))
    # Between nodes, the offset is the difference of their numbers.
    axes = Grid(tuple(_numbered(one) if isinstance(one, Nodes) else one for one in spaces)).only_lines()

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
        if (root := _square_root(covariance(offsets, (grid.size(),) * 2))) is not None:
            return _from_shapes(root)
    cause = "no noise has this correlation on this domain: its Fourier transform is negative in places"
    raise SpecError(f"{cause}; {_remedy(axes)}", place)


def _root_on_surface(grid: Grid, correlation: Formula, place: Place) -> np.ndarray:
    """The square root of a covariance that depends on geodesic distance. It is 0 between separate parts."""
    instead = "smooth white noise with a kernel instead, as in conv(w, xi)"
    if len(grid) > 1 or grid.size() > _MOST_DENSE_POINTS:
        cause = f"correlated noise lies on one surface alone, of at most {_MOST_DENSE_POINTS:,} vertices"
        raise SpecError(f"{cause}; {instead}", place)
    (surface,) = grid.surfaces()
    if correlation.uses("data") & {surface_table(surface.name, part) for part in "xyz"}:
        raise SpecError("a correlation depends on the distance alone; multiply the noise by the rest", place)
    vertices = np.arange(surface.points)
    pairs, covariance = surface.pairs(vertices, np.inf), np.zeros((surface.points,) * 2)
    covariance[np.repeat(vertices, pairs.counts), pairs.sources] = correlation({surface.name: pairs.offsets})
    if not np.isfinite(covariance).all():
        raise SpecError("a correlation must be finite", place)
    if (root := _square_root((covariance + covariance.T) / 2)) is None:
        cause = "no noise has this correlation on this surface: its matrix has negative eigenvalues"
        raise SpecError(f"{cause}; shorten its range, or {instead}", place)
    return root


def _numbered(nodes: Nodes) -> Axis:
    """A line with a point at each node's number."""
    if nodes.points == 1:
        return Axis(nodes.name, 0.0, 1.0, 1)
    return Axis(nodes.name, 0.0, nodes.points - 1, nodes.points, "open")


def _square_root(covariance: np.ndarray) -> np.ndarray | None:
    """The symmetric one, or None if there is none.

    Eigenvectors are arbitrary in sign, and wherever a symmetry makes eigenvalues equal, so rounding picks
    them. This root is unique. One thread computes it, so that its last bits are always the same too.
    """
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        powers, shapes = np.linalg.eigh(covariance)
        if not _is_covariance(powers):
            return None
        kept = powers > _NO_POWER * powers.max()
        return (shapes[:, kept] * np.sqrt(powers[kept])) @ shapes[:, kept].T


def _remedy(axes: tuple[Axis, ...]) -> str:
    for axis in axes:
        if axis.periodic:
            x, diameter = axis.name, f"{axis.length / np.pi:.12g}"
            return (
                f"if it is a covariance on a line, make it periodic: for {x} write the chord, "
                f"{diameter} * sin({x} / {diameter}), or else shorten its range or lengthen the axis"
            )
    if Grid(axes).size() > _MOST_DENSE_POINTS:
        return f"if it is a covariance, shorten its range, or use at most {_MOST_DENSE_POINTS:,} points"
    return "use a covariance, such as a Gaussian or an exponential of the distance"


def _embeddings(axes: tuple[Axis, ...]) -> tuple[int, ...]:
    """The factors by which to lengthen the axes that are not periodic, until the covariance fits a torus."""
    if not axes:
        return ()
    return (1,) if all(axis.periodic for axis in axes) else (2, 4, 8)


def _is_covariance(powers: np.ndarray) -> bool:
    return bool(-powers[powers < 0].sum() <= _NEGATIVE_POWER * np.abs(powers).sum())


def _from_shapes(shapes: np.ndarray) -> FieldSampler:
    if not len(shapes):  # a correlation that is 0
        return FieldSampler(lambda _, count: np.zeros((count, shapes.shape[1])))
    return FieldSampler(lambda stream, count: stream.standard_normal((count, len(shapes))), shapes)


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

    return FieldSampler(sample)
