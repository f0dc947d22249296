"""A noise's covariance between the points of its grid, in the spec's own units."""

import numpy as np

from nfsim.errors import SpecError
from nfsim.model import Model, Node

#: The share of all the power that may be negative, as where a correlation's tail is cut off at the domain.
_NEGATIVE_POWER = 1e-6
#: A correlation is even if it differs between x and -x by less than this share of itself.
_EVEN = 1e-9


class Covariance:
    """C, for one `noise` node of a model that is in its spec's units.

    White noise has 1 / weight at each point. A correlation is a circulant matrix on periodic axes, and on
    any other axis a corner of one that is twice as long.
    """

    def __init__(self, written: Model, noise: Node) -> None:
        grid, correlation = written.grid, written.inputs[noise.ref].correlation
        self.place = written.spec.place(f"inputs.{noise.ref}")
        self.shape, self.volumes = grid.broadcast_shape(noise.axes), grid.volumes(noise.axes)
        #: The circulant's eigenvalues, as `fftn` orders them. None for white noise.
        self.powers: np.ndarray | None = None
        if correlation is None:
            return
        axes, offsets = grid.only_lines(noise.axes), {}
        for axis in axes:
            count = axis.points * (1 if axis.periodic else 2)
            shape = [count if other is axis else 1 for other in grid]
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

    def _no_such_noise(self) -> SpecError:
        cause = "no noise has this correlation on this domain: its Fourier transform is negative in places"
        return SpecError(cause, self.place)

    def variance_of(self, weights: np.ndarray) -> float:
        """g C g*: the intensity of Σ weights * noise, over the points."""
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
        if self.powers is None:
            return phases / np.sqrt(self.volumes)
        field = np.fft.ifftn(phases * np.sqrt(np.maximum(self.powers, 0) * self.powers.size))
        return np.asarray(field)[tuple(map(slice, self.shape))]
