"""How a wave wanders under weak noise: the variance of its position is D t.

Noise with the covariance δ(t - t') C(x - x') that adds g(U) ξ to the equations gives

    D = ∫∫ G(y) C(y - y') G(y') dy dy',    G = Σ over the variables of adjoint(y) g(U(y)).

For white noise that is ∫ G² dy. Delays enter through the adjoint alone.
"""

from functools import cached_property

import numpy as np

from nfsim.errors import SpecError
from nfsim.model import Model, substitute, walk
from nfsim.model.nodes import ONE, ZERO
from nfsim.model.rescaling import rescaled_noise
from nfsim.model.singular import part_linear_in
from nfsim.numerics.adaptive_panels import integrate, smooth_bounds
from nfsim.theory.autonomous import changing_inputs
from nfsim.theory.phase.curves import CURVE_TOLERANCE, Functional, PanelCurve, joint_bounds
from nfsim.theory.phase.operators import NoReduction, OnWave
from nfsim.theory.phase.perturbation import GIVEN, added_terms
from nfsim.theory.phase.wave import PhaseWave
from nfsim.theory.step_waves.terms import without_inputs
from nfsim.theory.step_waves.wave import shortest

#: Of the outer integral, which must lie well above the error of the inner ones.
_TOLERANCE = 1e-9
#: D is 0 but for rounding below this share of what it would be if no parts of G cancelled.
_CANCELLED = 1e-12


class NoiseOnWave:
    """One noise of the model, as the wave feels it."""

    def __init__(self, model: Model, wave: PhaseWave, name: str) -> None:
        self.model, self.wave, self.name, self.on_wave = model, wave, name, OnWave(model, wave)
        terms = rescaled_noise(model.as_written(), model.units)
        uses = [node for node in walk(terms.values()) if node.op == "noise" and node.ref == name]
        self._is_field = any(node.axes for node in uses)
        pulsed = [other for other in changing_inputs(model) if model.inputs[other].pulses]
        for node in walk(terms.values()):
            if node.op == "input" and node.ref in pulsed and set(uses) & set(walk(node)):
                self.on_wave.refuse(node, "lets the noise through in pulses, so it has no one diffusion")
        #: What the noise adds to each variable's rate.
        self.changes = {v: without_inputs(part_linear_in(term, uses), ()) for v, term in terms.items()}
        self.changes = {v: change for v, change in self.changes.items() if change is not ZERO}
        self._parts = []
        for functional, source, _ in added_terms(self.on_wave, self.changes):
            factor = substitute(source, dict.fromkeys(uses, ONE))
            if factor.ops & GIVEN:
                self.on_wave.refuse(source, "has a strength that depends on place or time, and so would D")
            self._parts.append(self.on_wave.multiplied(functional, factor))

    @cached_property
    def functional(self) -> Functional:
        """G."""
        wave, densities = self.wave, [part.density for part in self._parts if part.density]
        density = None
        if densities:
            all_bounds = np.concatenate([one.bounds for one in densities])
            lo, hi = wave.bounds[[0, -1]] if wave.period else (all_bounds.min(), all_bounds.max())
            density = PanelCurve.of(
                lambda y: np.sum([one(y) for one in densities], axis=0),
                joint_bounds([all_bounds], lo, hi, wave.period),
                wave.period,
                wave.kernel_length,
            )
        places = np.concatenate([[], *(part.places for part in self._parts)])
        return Functional.of(density, places, np.concatenate([[], *(part.masses for part in self._parts)]))

    @property
    def is_white_in_space(self) -> bool:
        return self._is_field and self.model.inputs[self.name].correlation is None

    def covariance(self, offsets: np.ndarray) -> np.ndarray:
        """C, in the model's units. For white noise it is that of the model's grid."""
        units, correlation, axis = self.model.units, self.model.inputs[self.name].correlation, self.wave.axis
        offsets = shortest(offsets, self.wave.period)
        if self.is_white_in_space:
            return (np.abs(offsets) < axis.spacing / 2) / (axis.spacing * units.length * units.time)
        values = correlation({axis.name: offsets * units.length}) if correlation else 1.0
        return np.broadcast_to(values, offsets.shape) / units.time

    @cached_property
    def diffusion(self) -> float:
        if self.is_white_in_space:
            return self._under_white_noise()
        places, masses = self.functional.places, self.functional.masses
        total = masses @ self.covariance(places[:, None] - places) @ masses
        if density := self.functional.density:
            bounds = self.functional.bounds
            total += 2 * masses @ self._correlated(density, places) if places.size else 0.0
            total += integrate(
                lambda _, y: density.on_panels(y) * self._correlated(density, y), bounds[None], _TOLERANCE
            )[0]
        uncancelled = np.abs(self.functional.point_rule[1]).sum() ** 2 * abs(self.covariance(np.zeros(1))[0])
        if not total >= -_TOLERANCE * uncancelled:
            cause = "no noise has this correlation: it would give the wave's position a negative variance"
            raise SpecError(cause, self.model.spec.place(f"inputs.{self.name}"))
        return float(total) if total > _CANCELLED * uncancelled else 0.0

    def _under_white_noise(self) -> float:
        density, units = self.functional.density, self.model.units
        if self.functional.places.size:
            raise NoReduction(
                f"the noise {self.name} is white in space, and this wave feels it at its edges alone, so its "
                "diffusion has no limit as the grid is refined. Give the noise a `correlation`",
                self.model.spec.place(f"inputs.{self.name}"),
            )
        if density is None:
            return 0.0
        squares = integrate(lambda _, y: density.on_panels(y) ** 2, self.functional.bounds[None], _TOLERANCE)
        return float(squares[0]) / (units.length * units.time)

    @cached_property
    def _covariance_bounds(self) -> np.ndarray:
        """Offsets between which C is smooth."""
        reach = self.wave.period / 2 or float(np.ptp(np.append(self.functional.bounds, self.wave.edges)))
        octaves = reach * 2.0 ** np.arange(-40, 1)
        first_bounds = np.concatenate([-octaves[::-1], [0], octaves])
        return smooth_bounds(lambda z: self.covariance(z)[None], first_bounds, CURVE_TOLERANCE)

    def _correlated(self, density: PanelCurve, places: np.ndarray) -> np.ndarray:
        """∫ C(place - y) density(y) dy at each of these places."""
        fixed, period, at = self.functional.bounds, self.wave.period, places.ravel()
        moving = at[:, None] - self._covariance_bounds
        moving = fixed[0] + (moving - fixed[0]) % period if period else moving.clip(fixed[0], fixed[-1])
        bounds = np.sort(np.column_stack([np.tile(fixed, (at.size, 1)), moving]))

        def integrand(row: np.ndarray, y: np.ndarray) -> np.ndarray:
            return self.covariance(at[row, None] - y) * density.on_panels(y)

        return integrate(integrand, bounds, CURVE_TOLERANCE).reshape(places.shape)
