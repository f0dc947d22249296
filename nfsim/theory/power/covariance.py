"""A noise's covariance between the points of its grid, in the spec's own units."""

from functools import cached_property

import numpy as np

from nfsim.errors import SpecError
from nfsim.model import Axis, Grid, Model, Node
from nfsim.model.formula import Formula
from nfsim.spec.sections import surface_table

#: The share of all the power that may be negative, as where a correlation's tail is cut off at the domain.
_NEGATIVE_POWER = 1e-6
#: A correlation is even if it differs between x and -x by less than this share of itself.
_EVEN = 1e-9
_MOST_VERTICES = 4096


class Covariance:
    """C, for one `noise` node of a model that is in its spec's units.

    White noise has 1 / weight at each point. A correlation is a circulant matrix on periodic axes, and on
    any other axis a corner of one that is twice as long. On a surface it is a full matrix.
    """

    def __init__(self, written: Model, noise: Node) -> None:
        grid, correlation = written.grid, written.inputs[noise.ref].correlation
        self.place = written.spec.place(f"inputs.{noise.ref}")
        self.shape, self.volumes = grid.broadcast_shape(noise.axes), grid.volumes(noise.axes)
        #: The circulant's eigenvalues, as `fftn` orders them. None for white noise, and on a surface.
        self.powers: np.ndarray | None = None
        #: On a surface, C itself.
        self.matrix: np.ndarray | None = None
        if correlation is None:
            return
        if Grid(grid.among(noise.axes)).surfaces():
            self.matrix = self._on_surface(Grid(grid.among(noise.axes)), correlation)
            return
        # Between nodes, the offset is the difference of their numbers.
        axes = [
            one if isinstance(one, Axis) else Axis(one.name, 0, one.points, one.points + 1, "open")
            for one in grid.among(noise.axes)
        ]
        offsets = {}
        for axis in axes:
            count = grid[axis.name].points * (1 if axis.periodic else 2)
            shape = [count if other.name == axis.name else 1 for other in grid]
            offsets[axis.name] = (np.fft.fftfreq(count, 1 / count) * axis.spacing).reshape(shape)
        shape = list(np.broadcast_shapes((1,) * len(grid), *(z.shape for z in offsets.values())))
        there, back = (
            np.broadcast_to(correlation({name: sign * z for name, z in offsets.items()}), shape)
            for sign in (1, -1)
        )
        if not np.isfinite(there).all() or np.abs(there - back).max() > _EVEN * np.abs(there).max():
            raise SpecError("a correlation must be finite, and the same at x and -x", self.place)
        self.powers = powers = np.asarray(np.fft.fftn(there).real)
        is_torus = all(axis.periodic for axis in axes)
        if is_torus and -powers[powers < 0].sum() > _NEGATIVE_POWER * np.abs(powers).sum():
            raise self._no_such_noise()

    def _on_surface(self, grid: Grid, correlation: Formula) -> np.ndarray:
        surface = grid.surfaces()[0]
        if len(grid) > 1 or surface.points > _MOST_VERTICES:
            cause = f"correlated noise lies on one surface alone, of at most {_MOST_VERTICES:,} vertices"
            raise SpecError(cause, self.place)
        if correlation.uses("data") & {surface_table(surface.name, part) for part in "xyz"}:
            raise SpecError("a correlation depends on the distance alone, not on the position", self.place)
        vertices, matrix = np.arange(surface.points), np.zeros((surface.points,) * 2)
        pairs = surface.pairs(vertices, np.inf)
        matrix[np.repeat(vertices, pairs.counts), pairs.sources] = correlation({surface.name: pairs.offsets})
        return (matrix + matrix.T) / 2

    @cached_property
    def _root(self) -> np.ndarray:
        """R, where R R^T is the `matrix`."""
        assert self.matrix is not None
        powers, shapes = np.linalg.eigh(self.matrix)
        return shapes * np.sqrt(np.maximum(powers, 0))

    def _no_such_noise(self) -> SpecError:
        cause = "no noise has this correlation on this domain: it would make some variances negative"
        return SpecError(cause, self.place)

    def variance_of(self, weights: np.ndarray) -> float:
        """g C g*: the intensity of Σ weights * noise, over the points."""
        if self.matrix is not None:
            parts = np.array([weights.real.ravel(), weights.imag.ravel()])
            variance = float(np.sum((parts @ self.matrix) * parts))
            if variance < -_NEGATIVE_POWER * np.sum(parts**2) * np.trace(self.matrix):
                raise self._no_such_noise()
            return max(variance, 0.0)
        if self.powers is None:
            return float(np.sum(np.abs(weights) ** 2 / self.volumes))
        waves = np.fft.fftn(weights, self.powers.shape, axes=range(self.powers.ndim))
        terms = self.powers * np.abs(waves) ** 2 / self.powers.size
        if terms.sum() < -_NEGATIVE_POWER * np.abs(terms).sum():
            raise self._no_such_noise()
        return max(float(terms.sum()), 0.0)

    def mode_powers(self) -> np.ndarray:
        """On periodic axes, the mean square of each Fourier coefficient of the noise."""
        powers = 1 / self.volumes if self.powers is None else np.maximum(self.powers, 0)
        return powers / self.volumes.size

    def sample(self, random: np.random.Generator) -> np.ndarray:
        """A complex field with about this covariance. Only its phases are random, which lessens scatter."""
        shape = self.shape if self.powers is None else self.powers.shape
        phases = np.exp(2j * np.pi * random.random(shape))
        if self.matrix is not None:
            return (self._root @ phases.real.ravel() + 1j * (self._root @ phases.imag.ravel())).reshape(shape)
        if self.powers is None:
            return phases / np.sqrt(self.volumes)
        field = np.fft.ifftn(phases * np.sqrt(np.maximum(self.powers, 0) * self.powers.size))
        return np.asarray(field)[tuple(map(slice, self.shape))]
