"""Uniform states as a problem for continuation."""

from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any

import numpy as np

from nfsim.errors import ComputationError
from nfsim.model import Model
from nfsim.theory.continuation import Mode, Params, Problem, Profile, Spectrum, Start
from nfsim.theory.kinks import why_no_derivative
from nfsim.theory.normal_form import Perturbation, criticality
from nfsim.theory.uniform.band import fastest
from nfsim.theory.uniform.bounds import near_axis
from nfsim.theory.uniform.characteristic import Characteristic
from nfsim.theory.uniform.expansion import UniformExpansion
from nfsim.theory.uniform.roots import roots_beyond
from nfsim.theory.uniform.states import Homogeneous
from nfsim.theory.uniform.wavevectors import Wavevectors

#: The sector of the fastest-growing wave on a line. The other sectors are indices of wavevectors.
BAND = "band"
_STABLE_SECTORS = 12


class UniformProblem(Problem):
    """With `continuum`, the wavevectors sample a line, and only k = 0 and the fastest wave are watched."""

    on_grid = False

    def __init__(
        self,
        model: Model,
        waves: Wavevectors,
        size: np.ndarray | float,
        continuum: bool = False,
        window: tuple[float, float] = (-np.inf, np.inf),
    ) -> None:
        self.model, self._waves, self.scale, self.continuum = model, waves, size, continuum
        self.window = window
        self._equations: Callable[[tuple], Homogeneous] = lru_cache(maxsize=8)(
            lambda items: Homogeneous(model.at(dict(items)))
        )

    def equations(self, params: Params) -> Homogeneous:
        return self._equations(tuple(params.items()))

    def waves(self, params: Params) -> Wavevectors:
        return self._waves.fitted(self.equations(params).model)

    def residual(self, x: np.ndarray, params: Params) -> np.ndarray:
        return self.equations(params).residual(x)

    def jacobian(self, x: np.ndarray, params: Params) -> np.ndarray:
        return self.equations(params).jacobian(x)

    def fault(self, x: np.ndarray, params: Params) -> str | None:
        inside = (self.window[0] <= x) & (x <= self.window[1]) | (np.abs(x) <= 1e-9 * self.scale)
        return None if inside.all() else "the state leaves --window"

    def _roots(
        self, x: np.ndarray, params: Params, vectors: np.ndarray
    ) -> tuple[dict[int, np.ndarray], float]:
        source = Characteristic(self.equations(params), x, vectors, self.on_grid)
        line = near_axis(source)
        return roots_beyond(source, line), line

    def _band(self, x: np.ndarray, params: Params) -> tuple[dict[int, np.ndarray], Any]:
        roots, line = self._roots(x, params, self.waves(params).vectors)
        return roots, fastest(self.equations(params), x, self.waves(params).vectors, roots, line)

    def spectrum(self, x: np.ndarray, params: Params, sector: Hashable = None) -> Spectrum | None:
        equations = self.equations(params)
        if why_no_derivative(equations.rates.values(), equations.evaluator(x)):
            return None
        found: dict[Hashable, np.ndarray] = {}
        if isinstance(sector, int):
            roots = self._roots(x, params, self.waves(params).vectors[[sector]])[0]
            found = {sector: roots[0]} if roots else {}
        elif self.continuum:
            roots, peak = self._band(x, params)
            found = ({0: roots[0]} if 0 in roots else {}) | ({BAND: np.array([peak[1]])} if peak else {})
            if 0 in roots and not peak and roots[0][0].real > 0:
                found[BAND] = roots[0][:1]  # The peak has slid to k = 0: it has not become stable.
        else:
            roots = self._roots(x, params, self.waves(params).vectors)[0]
            order = sorted(roots, key=lambda mode: -roots[mode][0].real)
            unstable = sum(roots[mode][0].real > 0 for mode in order)
            found = {mode: roots[mode] for mode in sorted(order[: unstable + _STABLE_SECTORS])}
        return {key: _with_conjugates(values) for key, values in found.items()}

    def wavevector(self, x: np.ndarray, params: Params, mode: Mode) -> np.ndarray:
        vectors = self.waves(params).vectors
        if isinstance(mode.sector, int):
            return vectors[mode.sector]
        peak = self._band(x, params)[1] if mode.sector == BAND else None
        return peak[0] if peak else 0 * vectors[0]

    def defect(self, x: np.ndarray, params: Params, kind: str, mode: Mode) -> tuple[float, Mode]:
        if kind == "branch" and mode.sector != BAND:
            state = UniformExpansion(self.equations(params), x, self.on_grid)
            return float(np.linalg.det(state.matrices(0j, self.wavevector(x, params, mode))[0]).real), mode
        return super().defect(x, params, kind, mode)

    def columns(self, x: np.ndarray, params: Params) -> dict[str, Any]:
        named = zip(self.model.variables, x.tolist(), strict=True)
        return {"values": {name: value for name, value in named if not name.endswith("'")}}

    def profile(self, x: np.ndarray, params: Params) -> Profile:
        return {}, dict(zip(self.model.variables, x, strict=True))

    def critical_waves(self, x: np.ndarray, params: Params, modes: list[Mode]) -> list[Perturbation]:
        """One critical wave of each conjugate pair. Empty if a root is multiple at one wavevector."""
        state = UniformExpansion(self.equations(params), x, self.on_grid)
        waves: list[Perturbation] = []
        for mode in modes:
            first = self.wavevector(x, params, mode)
            for k in [first, *self.waves(params).members[self.waves(params).classes == mode.sector]]:
                for signed in (k, -k):
                    rate = 1j * mode.value.imag
                    twins = (signed,) if rate else (signed, -signed)
                    if any(
                        np.allclose(w.wavevector, twin) and np.isclose(w.rate, rate)
                        for w in waves
                        for twin in twins
                    ):
                        continue
                    nullity = state.nullity(rate, signed)
                    if nullity > 1:
                        return []
                    waves += [state.mode(rate, signed)] * nullity
        return waves

    def classify(self, x: np.ndarray, params: Params, kind: str, modes: list[Mode]) -> dict[str, Any]:
        if not modes:
            return {}
        k = self.wavevector(x, params, modes[0])
        found: dict[str, Any] = {"wavenumber": float(np.linalg.norm(k))} if len(k) else {}
        if len(k) > 1:
            found["wavevector"] = dict(zip(self.model.grid.names, k.tolist(), strict=True))
        if kind == "fold" or (self.continuum and len(k) > 1 and k.any()):
            return found
        try:
            waves = self.critical_waves(x, params, modes)
            still = any(not wave.rate and not wave.wavevector.any() for wave in waves)
            state = UniformExpansion(self.equations(params), x, self.on_grid, still)
            return found | (criticality(state, waves) if waves else {})
        except (ComputationError, np.linalg.LinAlgError):
            return found

    def switch(self, x: np.ndarray, params: Params, modes: list[Mode]) -> list[Start]:
        if modes and all(self.wavevector(x, params, mode).any() for mode in modes):
            return []
        return super().switch(x, params, modes)


def _with_conjugates(values: np.ndarray) -> np.ndarray:
    """The roots at k and at -k, where those differ."""
    if len(values) and np.abs(values[:, None] - values.conj()).min(axis=1).max() > 1e-7:
        return np.column_stack([values, values.conj()]).ravel()
    return values
