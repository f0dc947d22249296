"""The threshold conditions of spots as a problem for continuation, and the spots from which it starts."""

from collections.abc import Hashable
from functools import lru_cache
from typing import Any

import numpy as np

from nfsim.errors import ComputationError
from nfsim.model import Model
from nfsim.numerics.tolerances import NEUTRAL
from nfsim.theory.continuation import Eigenmode, EventKind, Params, Problem, Profile, Spectrum, Start
from nfsim.theory.continuation.problem import OtherKind
from nfsim.theory.spots.fields import sample_fields
from nfsim.theory.spots.read_system import spot_system
from nfsim.theory.spots.search import fault, find_spots, nearest_spot, with_silent
from nfsim.theory.spots.stability import FLAT_INPUT, Eigenvalue, LinearisedSpot, spot_spectrum
from nfsim.theory.spots.system import Radii, SpotSystem, active, spot_columns, width_warnings
from nfsim.warning import ResultWarning

#: A widening spot loses mode after mode. With more unstable eigenvalues than this, only folds are listed.
_MOST_UNSTABLE = 12
#: On a branch of held spots the shift's eigenvalue is listed down to this share of slope, which is rounding.
#: So it passes through 0 without a gap where the input changes sign.
_NO_INPUT = 1e-14
#: Points along each axis of a stored profile. A diagram keeps hundreds of them.
_POINTS = 65


@lru_cache(maxsize=32)
def _system_at(model: Model, params: tuple[tuple[str, float], ...]) -> SpotSystem:
    return spot_system(model.at(dict(params)))


class SpotProblem(Problem):
    """x holds the logarithm of each active layer's radius. The sectors of the spectrum are the modes."""

    noun = "spots"
    scale = 3.0

    def __init__(self, model: Model, system: SpotSystem, radii: Radii) -> None:
        self.model, self.steps, self.layers = model, system.steps, active(radii)
        start = LinearisedSpot(system, radii)
        #: The change of each step's argument over about a radius, in which the residuals are measured.
        self._sizes = start.steepness * np.minimum(start.edges, system.kernel_length)
        self._started_free = start.can_translate
        #: The leading eigenvalue of each spot that is too unstable for the others to be listed.
        self._unlisted: dict[bytes, complex] = {}

    def _spot(self, x: np.ndarray, params: Params) -> LinearisedSpot:
        system = _system_at(self.model, tuple(params.items()))
        if system.steps != self.steps:
            raise ComputationError("the number of steps changes")
        radii = with_silent(system, self.layers, np.exp(x))
        return LinearisedSpot(system, radii, FLAT_INPUT if self._started_free else _NO_INPUT)

    def residual(self, x: np.ndarray, params: Params) -> np.ndarray:
        spot = self._spot(x, params)
        return spot.system.edge_values(spot.radii, self.layers) / self._sizes

    def jacobian(self, x: np.ndarray, params: Params) -> np.ndarray:
        """Central differences of order 4, all in one quadrature."""
        system, step = self._spot(x, params).system, 1e-4
        probes = x + step * np.multiply.outer([1, -1, 2, -2], np.eye(len(x)))
        values = system.edge_values(with_silent(system, self.layers, np.exp(probes)), self.layers)
        return (np.tensordot([8, -8, -1, 1], values, 1) / (12 * step * self._sizes)).T

    def spectrum(self, x: np.ndarray, params: Params, sector: Hashable = None) -> Spectrum | None:
        spot = self._spot(x, params)
        if not spot.links:
            return {}
        if isinstance(sector, int):
            return _by_mode(spot.eigenvalues(np.array([sector])), spot.left)
        found = spot_spectrum(spot)
        if found.obstacle or sum(one.value.real > NEUTRAL for one in found.eigenvalues) > _MOST_UNSTABLE:
            if found.leading:
                self._unlisted[x.tobytes()] = found.leading.value
            return None
        return _by_mode(found.eigenvalues, spot.left)

    def fault(self, x: np.ndarray, params: Params) -> str | None:
        spot = self._spot(x, params)
        narrowest, widest = spot.system.radius_range
        if spot.edges.min() < narrowest:
            return "the radius falls to zero"
        if spot.edges.max() > widest:
            return "the spot fills the sheet" if spot.system.inputs else "the radius grows without bound"
        if reason := fault(spot.system, spot.radii):
            return reason
        # There the eigenvalue of a shift fades to 0 from above, which is no bifurcation.
        if self._started_free and spot.input_share >= FLAT_INPUT:
            return "the edge meets a slope of the input, which repels it"
        if not self._started_free and 0 < spot.input_share < FLAT_INPUT:
            return "the input becomes flat at the edge"
        return None

    def signature(self, x: np.ndarray) -> np.ndarray:
        """A silent layer has a number far from the logarithm of any radius."""
        logs = np.full(self.steps, -1000.0)
        logs[list(self.layers)] = x
        return logs / self.scale

    def columns(self, x: np.ndarray, params: Params) -> dict[str, Any]:
        columns = spot_columns(self._spot(x, params).radii)
        if leading := self._unlisted.get(x.tobytes()):
            columns |= {"stable": False, "growth": leading.real, "frequency": leading.imag}
        return columns

    def sector_columns(self, sector: Hashable) -> dict[str, Any]:
        return {"mode": np.nan if sector is None else sector}

    def doubts(self, x: np.ndarray, params: Params) -> list[ResultWarning]:
        spot = self._spot(x, params)
        return width_warnings(spot.system, [spot.radii])

    def profile(self, x: np.ndarray, params: Params) -> Profile:
        spot = self._spot(x, params)
        return sample_fields(spot.system, spot.radii, _POINTS)

    def breaks_symmetry(self, mode: Eigenmode) -> bool:
        return mode.sector != 0

    def classify(
        self, x: np.ndarray, params: Params, kind: EventKind, modes: list[Eigenmode]
    ) -> dict[str, Any]:
        return self.sector_columns(0 if kind == "fold" or not modes else modes[0].sector)

    def switch(self, x: np.ndarray, params: Params, modes: list[Eigenmode]) -> list[Start]:
        if not modes or modes[0].sector == 0:
            return super().switch(x, params, modes)
        if modes[0].sector == 1:
            raise OtherKind("its spots travel" if self._started_free else "its spots lie off the centre")
        raise OtherKind("its spots are not round")


def _by_mode(eigenvalues: list[Eigenvalue], left: float) -> Spectrum:
    """Those right of `left`, with their conjugates."""
    sectors: dict[Hashable, list[complex]] = {}
    for value, mode in eigenvalues:
        if value.real > left:
            sectors.setdefault(mode, []).extend([value, value.conjugate()] if value.imag else [value])
    return {mode: np.array(values) for mode, values in sectors.items()}


def spot_starts(model: Model, radius: float | None = None) -> list[Start]:
    """All the model's spots, or the one nearest `radius`."""
    system = spot_system(model)
    spots = find_spots(system)
    if spots and radius is not None:
        spots = [nearest_spot(spots, radius)]
    return [Start(SpotProblem(model, system, radii), np.log(radii[radii > 0])) for radii in spots]
