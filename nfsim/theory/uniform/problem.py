"""Uniform states as a problem for continuation."""

from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any

import numpy as np

from nfsim.errors import ComputationError
from nfsim.model import Model
from nfsim.numerics.tolerances import ROOT_RESOLUTION
from nfsim.theory.continuation import Eigenmode, EventKind, Params, Problem, Profile, Spectrum, Start
from nfsim.theory.frozen_delays import why_out_of_range
from nfsim.theory.kinks import why_no_derivative
from nfsim.theory.normal_form import Perturbation, criticality
from nfsim.theory.uniform.band import FastestWave, fastest
from nfsim.theory.uniform.bounds import near_axis
from nfsim.theory.uniform.characteristic import Characteristic
from nfsim.theory.uniform.derivative_waves import with_derivative_waves
from nfsim.theory.uniform.expansion import UniformExpansion
from nfsim.theory.uniform.roots import Roots, roots_beyond
from nfsim.theory.uniform.states import Homogeneous
from nfsim.theory.uniform.wavevectors import Wavevectors, is_long_wave_limit
from nfsim.theory.uniform.window import DEFAULT_WINDOW, StateWindow

#: The sector of the fastest-growing wave on a line. The other sectors are indices of wavevectors.
BAND = "band"
#: Besides the unstable wavevectors, this many of the least stable are watched.
_STABLE_SECTORS = 12


class UniformProblem(Problem):
    """The uniform states of a model, with x the variables' values, and their stability to these `waves`.

    `size` is a large change in each variable. With `continuum` the wavevectors sample a line, and only k = 0
    and the fastest wave are watched. A branch ends where a variable leaves the `window`.
    """

    noun = "uniform states"

    #: Whether the operators are those of the grid, or of the continuum.
    on_grid = False

    def __init__(
        self,
        model: Model,
        waves: Wavevectors,
        size: np.ndarray | float,
        continuum: bool = False,
        window: StateWindow = DEFAULT_WINDOW,
    ) -> None:
        self.model, self._waves, self.scale, self.continuum = model, waves, size, continuum
        self._bounds = window.binding(list(model.variables))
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
        inside = ((self._bounds[0] <= x) & (x <= self._bounds[1])) | (np.abs(x) <= 1e-9 * self.scale)
        if not inside.all():
            return "the state leaves --window"
        equations = self.equations(params)
        return why_out_of_range(equations.model, equations.evaluator(x))

    def _roots(self, x: np.ndarray, params: Params, vectors: np.ndarray) -> tuple[Roots, float]:
        """The roots at these wavevectors to the right of a line near the imaginary axis, and that line."""
        characteristic = Characteristic(self.equations(params), x, vectors, self.on_grid)
        line = near_axis(characteristic)
        return roots_beyond(characteristic, line), line

    def _band(self, x: np.ndarray, params: Params) -> tuple[Roots, FastestWave | None]:
        vectors = with_derivative_waves(self.waves(params).vectors, self.equations(params), x)
        roots, line = self._roots(x, params, vectors)
        return roots, fastest(self.equations(params), x, vectors, roots, line)

    def spectrum(self, x: np.ndarray, params: Params, sector: Hashable = None) -> Spectrum | None:
        equations = self.equations(params)
        if why_no_derivative(equations.rates.values(), equations.evaluator(x)):
            return None
        if isinstance(sector, int):
            roots, _ = self._roots(x, params, self.waves(params).vectors[[sector]])
            return {sector: _with_conjugates(roots[0])} if roots else {}
        found = self._watched_on_line(x, params) if self.continuum else self._least_stable(x, params)
        return {key: _with_conjugates(values) for key, values in found.items()}

    def _watched_on_line(self, x: np.ndarray, params: Params) -> Spectrum:
        roots, peak = self._band(x, params)
        found: dict[Hashable, np.ndarray] = {}
        if 0 in roots:
            found[0] = roots[0]
        if peak:
            found[BAND] = np.array([peak.root])
        elif 0 in roots and roots[0][0].real > 0:
            found[BAND] = roots[0][:1]  # The peak has slid to k = 0: it has not become stable.
        return found

    def _least_stable(self, x: np.ndarray, params: Params) -> Spectrum:
        roots, _ = self._roots(x, params, self.waves(params).vectors)
        order = sorted(roots, key=lambda mode: -roots[mode][0].real)
        unstable = sum(roots[mode][0].real > 0 for mode in order)
        return {mode: roots[mode] for mode in sorted(order[: unstable + _STABLE_SECTORS])}

    def wavevector(self, x: np.ndarray, params: Params, mode: Eigenmode) -> np.ndarray:
        vectors = self.waves(params).vectors
        if isinstance(mode.sector, int):
            return vectors[mode.sector]
        peak = self._band(x, params)[1] if mode.sector == BAND else None
        return peak.wavevector if peak else np.zeros_like(vectors[0])

    def test_function(
        self, x: np.ndarray, params: Params, kind: EventKind, mode: Eigenmode
    ) -> tuple[float, Eigenmode]:
        """At a steady crossing the test function is det T(k, 0), which needs no roots."""
        if kind == "branch" and mode.sector != BAND:
            state = UniformExpansion(self.equations(params), x, self.on_grid)
            return float(np.linalg.det(state.matrices(0j, self.wavevector(x, params, mode))[0]).real), mode
        return super().test_function(x, params, kind, mode)

    def columns(self, x: np.ndarray, params: Params) -> dict[str, Any]:
        named = zip(self.model.variables, x.tolist(), strict=True)
        return {"values": {name: value for name, value in named if not name.endswith("'")}}

    def profile(self, x: np.ndarray, params: Params) -> Profile:
        return {}, dict(zip(self.model.variables, x, strict=True))

    def critical_waves(self, x: np.ndarray, params: Params, modes: list[Eigenmode]) -> list[Perturbation]:
        """One critical wave of each conjugate pair. Empty if a root is multiple at one wavevector."""
        state = UniformExpansion(self.equations(params), x, self.on_grid)
        fitting = self.waves(params)
        waves: list[Perturbation] = []
        for mode in modes:
            rate = 1j * mode.value.imag
            equivalent = [self.wavevector(x, params, mode), *fitting.members[fitting.classes == mode.sector]]
            for k in [signed for one in equivalent for signed in (one, -one)]:
                if any(_is_same_wave(wave, rate, k) for wave in waves):
                    continue
                nullity = state.nullity(rate, k)
                if nullity > 1:
                    return []
                if nullity == 1:
                    waves.append(state.mode(rate, k))
        return waves

    def classify(
        self, x: np.ndarray, params: Params, kind: EventKind, modes: list[Eigenmode]
    ) -> dict[str, Any]:
        if not modes:
            return {}
        k = self.wavevector(x, params, modes[0])
        in_the_limit = is_long_wave_limit(k, self.model)
        if in_the_limit:
            k = np.zeros_like(k)
        found: dict[str, Any] = {"wavenumber": float(np.linalg.norm(k))} if len(k) else {}
        if len(k) > 1:
            found["wavevector"] = dict(zip(self.model.grid.names, k.tolist(), strict=True))
        every_direction_is_critical = self.continuum and len(k) > 1 and k.any()
        if kind == "fold" or every_direction_is_critical or in_the_limit:
            return found
        try:
            waves = self.critical_waves(x, params, modes)
            if not waves:
                return found
            steady_uniform_mode = any(wave.is_real for wave in waves)
            state = UniformExpansion(self.equations(params), x, self.on_grid, steady_uniform_mode)
            return found | criticality(state, waves, self.model.units)
        except (ComputationError, np.linalg.LinAlgError):
            return found

    def switch(self, x: np.ndarray, params: Params, modes: list[Eigenmode]) -> list[Start]:
        if modes and all(self.wavevector(x, params, mode).any() for mode in modes):
            return []  # What branches off is a pattern.
        return super().switch(x, params, modes)


def _is_same_wave(wave: Perturbation, rate: complex, k: np.ndarray) -> bool:
    """Whether `wave` is exp(i k x + rate t) or, if that is steady, its conjugate."""
    if not np.isclose(wave.rate, rate):
        return False
    return np.allclose(wave.wavevector, k) or (not rate and np.allclose(wave.wavevector, -k))


def _with_conjugates(values: np.ndarray) -> np.ndarray:
    """The roots at k and at -k, where those differ."""
    if len(values) and np.abs(values[:, None] - values.conj()).min(axis=1).max() > ROOT_RESOLUTION:
        return np.column_stack([values, values.conj()]).ravel()
    return values
