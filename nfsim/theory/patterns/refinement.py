"""The same model and states on a grid of half the spacing, which shows the error of the first grid."""

import numpy as np

from nfsim.model import Axis, build
from nfsim.spec import override
from nfsim.theory.continuation import Params
from nfsim.theory.patterns.family import ModelFamily
from nfsim.theory.patterns.motions import slope

#: Below this `mismatch` no result is in doubt. Eigenvalues are then off by about as much, or less.
RESOLVED = 3e-3
#: At order p a result's error is its change over 1 - 2^-p. This factor bounds that for every p >= 1.
SAFETY = 2.0


class Refinement:
    """A `coarse` family, and the `fine` one that has a further point between each two."""

    def __init__(self, coarse: ModelFamily) -> None:
        grid = coarse.model.grid
        points = {axis.name: axis.points + axis.intervals for axis in grid}
        settings = {f"domain.{name}.points": count for name, count in points.items()}
        self.coarse = coarse
        self.fine = ModelFamily(build(override(coarse.model.spec, settings)), coarse.samples)
        self.fine.size = coarse.size
        #: The settings that give the fine grid, for a message.
        self.settings = ", ".join(f"{key}={count}" for key, count in settings.items())

    def interpolated(self, vector: np.ndarray) -> np.ndarray:
        """A coarse state on the fine grid, with all its symmetries."""
        fields = {}
        for name, z in self.coarse.layout.unpack(vector).items():
            for index, axis in enumerate(self.coarse.model.grid):
                if z.shape[index] > 1:
                    z = _with_midpoints(z, index, axis)
            fields[name] = z
        return self.fine.layout.pack(fields)

    def sampled(self, vector: np.ndarray) -> np.ndarray:
        """A fine state at the points of the coarse grid."""
        every_other = (slice(None, None, 2),) * len(self.coarse.model.grid)
        return self.coarse.layout.pack(
            {n: z[every_other] for n, z in self.fine.layout.unpack(vector).items()}
        )

    def mismatch(self, vector: np.ndarray, params: Params) -> float:
        """How much the two grids differ at a steady state, as a share of its rates. It takes no solving.

        They are compared in the rate of change, and in the responses to a change of the pattern's height and
        of its place. The errors of a steep rate vanish in one of these only where they peak in another.
        """
        layout, fine_vector = self.coarse.layout, self.interpolated(vector)
        here, there = self.coarse.linearise(vector, params), self.fine.linearise(fine_vector, params)
        height = layout.pack({name: z - z.mean() for name, z in layout.unpack(vector).items()})
        size = np.linalg.norm(height)
        if not size:
            return 0.0
        changes = [height]
        for index, axis in enumerate(layout.grid):
            if axis.periodic:
                place = layout.pack({name: slope(z, index) for name, z in layout.unpack(vector).items()})
                if np.linalg.norm(place) > 1e-3 * size:
                    changes.append(place * size / np.linalg.norm(place))
        differences = [self.sampled(there.residual) - here.residual]
        differences += [self.sampled(there.apply(self.interpolated(q))) - here.apply(q) for q in changes]
        # At a fold the response to the height may all but vanish, so that to a uniform change counts too.
        uniform = np.full(layout.size, size / layout.size**0.5)
        rate = max(np.linalg.norm(here.apply(q)) for q in (height, uniform))
        return float(max(map(np.linalg.norm, differences)) / rate) if rate else 0.0


def is_sampled(family: ModelFamily) -> bool:
    """Whether the spec makes its grid part of the model, by `quadrature: sampled`."""
    return any(kernel.sampled for kernel in family.model.kernels.values())


def _with_midpoints(z: np.ndarray, index: int, axis: Axis) -> np.ndarray:
    """Fourier interpolation on a ring, and a cubic spline between ends."""
    if axis.periodic:
        spectrum = np.moveaxis(np.fft.rfft(z, axis=index), index, 0)
        if axis.points % 2 == 0:
            spectrum[-1] /= 2  # The shortest wave now has a twin of the opposite wavenumber.
        return 2 * np.moveaxis(np.fft.irfft(spectrum, 2 * axis.points, axis=0), 0, index)
    from scipy.interpolate import CubicSpline

    return CubicSpline(np.arange(axis.points), z, axis=index)(np.arange(2 * axis.points - 1) / 2)
