"""The same model and states on a grid of half the spacing, which shows the error of the first grid."""

from collections.abc import Sequence

import numpy as np

from nfsim.model import build
from nfsim.spec import override
from nfsim.theory.continuation import Params
from nfsim.theory.patterns.family import ModelFamily
from nfsim.theory.patterns.linearisation import Linearisation, StateLayout
from nfsim.theory.patterns.motions import slope

#: Below this `mismatch` no result is in doubt. Eigenvalues are then off by about as much, or less.
RESOLVED = 3e-3
#: At order p a result's error is its change over 1 - 2^-p. This factor bounds that for every p >= 1.
SAFETY = 2.0
#: A state that varies by less than this share of its size is flat: that much is left at a branch point.
_FLAT = 1e-6
#: The share of the response to a change's second harmonic below which no rate is taken to be.
_LEAST_RATE = 0.1


class TwoGrids:
    """A `coarse` family, and the `fine` one that has a further point between each two."""

    def __init__(self, coarse: ModelFamily) -> None:
        settings = coarse.model.grid.finer_settings()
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
                    z = axis.to_finer(z, index)
            fields[name] = z
        return self.fine.layout.pack(fields)

    def sampled(self, vector: np.ndarray) -> np.ndarray:
        """A fine state at the points of the coarse grid."""
        fields = {}
        for name, z in self.fine.layout.unpack(vector).items():
            for index, axis in enumerate(self.coarse.model.grid):
                if z.shape[index] > 1:
                    z = axis.from_finer(z, index)
            fields[name] = z
        return self.coarse.layout.pack(fields)

    def mismatch(self, vector: np.ndarray, params: Params) -> float:
        """How much the two grids differ at a steady state, as a share of its rates. It takes no solving.

        They are compared in the rate of change, and in the responses to a change of the pattern's height and
        of its place. The errors of a steep rate vanish in one of these only where they peak in another.
        A flat state has no pattern to resolve, and gives 0. See `mode_mismatch` for its modes.
        """
        if is_flat(self.coarse, vector):
            return 0.0
        layout, (here, there) = self.coarse.layout, self._on_both_grids(vector, params)
        height = _variation(layout, vector)
        size = np.linalg.norm(height)
        changes = [height / size]
        for index, axis in enumerate(layout.grid):
            if axis in layout.grid.rings:
                place = layout.pack({name: slope(z, index) for name, z in layout.unpack(vector).items()})
                if np.linalg.norm(place) > 1e-3 * size:
                    changes.append(place / np.linalg.norm(place))
        differences = [self._response_difference(here, there, change) for change in changes]
        # The uniform part of the error does not shrink with the pattern, so it is held against the state.
        error = self.sampled(there.residual) - here.residual
        differences.append(float(np.linalg.norm(_variation(layout, error)) / size))
        differences.append(float(np.linalg.norm(error)) / _whole_size(self.coarse, vector))
        return max(differences) / _typical_rate(here, changes[0])

    def mode_mismatch(self, vector: np.ndarray, params: Params, modes: Sequence[np.ndarray]) -> float:
        """The same for the responses to these eigenvectors, which may be far rougher than the state."""
        here, there = self._on_both_grids(vector, params)
        shares = [0.0]
        for mode in modes:
            part = max(mode.real, mode.imag, key=lambda z: float(np.linalg.norm(z)))
            change = part / np.linalg.norm(part)
            shares.append(self._response_difference(here, there, change) / _typical_rate(here, change))
        return max(shares)

    def _on_both_grids(self, vector: np.ndarray, params: Params) -> tuple[Linearisation, Linearisation]:
        return self.coarse.linearise(vector, params), self.fine.linearise(self.interpolated(vector), params)

    def _response_difference(self, here: Linearisation, there: Linearisation, change: np.ndarray) -> float:
        on_fine_grid = self.sampled(there.apply(self.interpolated(change)))
        return float(np.linalg.norm(on_fine_grid - here.apply(change)))


def is_flat(family: ModelFamily, vector: np.ndarray) -> bool:
    """Whether every variable is the same everywhere, but for the error of finding the state."""
    return bool(np.linalg.norm(_variation(family.layout, vector)) <= _FLAT * _whole_size(family, vector))


def _whole_size(family: ModelFamily, vector: np.ndarray) -> float:
    """The norm of a state, or of a typical one if that is more."""
    return max(float(np.linalg.norm(vector)), family.size * len(vector) ** 0.5)


def _variation(layout: StateLayout, vector: np.ndarray) -> np.ndarray:
    """Each variable less its mean."""
    return layout.pack({name: z - z.mean() for name, z in layout.unpack(vector).items()})


def _typical_rate(state: Linearisation, change: np.ndarray) -> float:
    """The size of the response to a change of norm 1, or to others where that vanishes.

    It vanishes at a special point. So does that to a uniform change, if the equations conserve a mass.
    """
    uniform, harmonic = np.full(len(change), len(change) ** -0.5), change**2 / np.linalg.norm(change**2)
    responses = [state.apply(one) for one in (change, uniform, _LEAST_RATE * harmonic)]
    return float(max(map(np.linalg.norm, responses))) or state.fastest_rate


def is_sampled(family: ModelFamily) -> bool:
    """Whether the spec makes its grid part of the model, by `quadrature: sampled`."""
    return family.model.has_sampled_kernel
