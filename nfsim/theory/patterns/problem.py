"""Steady patterns as problems for continuation."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from nfsim.errors import ComputationError
from nfsim.theory.continuation import Mode, Params, Problem, Profile, Spectrum, Start
from nfsim.theory.continuation.problem import Jacobian
from nfsim.theory.kinks import why_no_derivative
from nfsim.theory.normal_form import criticality
from nfsim.theory.patterns.eigen import Sector, restricted
from nfsim.theory.patterns.expansion import PatternExpansion
from nfsim.theory.patterns.family import Family, independent
from nfsim.theory.patterns.field import Linearisation
from nfsim.theory.patterns.symmetry import fixed_subspace, parities


class PatternProblem(Problem):
    """The states with the symmetry of `vector`, or of `vector` moved a little along `direction`.

    x holds the coordinates in the subspace that the symmetry fixes. If the pattern can still slide there,
    it is held by a phase condition, and x ends with the force that this takes.
    """

    def __init__(self, family: Family, vector: np.ndarray, direction: np.ndarray | None = None) -> None:
        self.family, size = family, family.layout.size
        generators, mirrors = family.symmetries(vector, *([] if direction is None else [direction]))
        self.space = fixed_subspace(size, generators)
        if not self.space.size:
            self.space = fixed_subspace(size, [one for one in generators if one.sign > 0])
        self.sectors = parities(size, mirrors)
        self.scale = family.size * size**0.5
        shape = (
            vector
            if direction is None
            else vector + 1e-3 * self.scale * direction / np.linalg.norm(direction)
        )
        self.pins = self._within(family.slides(shape), self.space)
        self.anchor = self.pins @ self.space.project(vector)

    @staticmethod
    def _within(slides: np.ndarray, space: Any) -> np.ndarray:
        return independent(np.reshape([space.project(one) for one in slides], (len(slides), space.size)), 0.5)

    def coordinates(self, vector: np.ndarray) -> np.ndarray:
        return np.append(self.space.project(vector), np.zeros(len(self.pins)))

    def vector(self, x: np.ndarray) -> np.ndarray:
        return self.space.expand(x[: self.space.size])

    def state(self, x: np.ndarray, params: Params) -> Linearisation:
        return self.family.linearise(self.vector(x), params)

    def residual(self, x: np.ndarray, params: Params) -> np.ndarray:
        rates, n = self.space.project(self.state(x, params).residual), self.space.size
        return np.append(rates + x[n:] @ self.pins, self.pins @ x[:n] - self.anchor)

    def jacobian(self, x: np.ndarray, params: Params) -> Jacobian:
        core, pins, n = restricted(self.state(x, params), self.space), self.pins, self.space.size
        if not len(pins):
            return core
        if isinstance(core, np.ndarray):
            return np.block([[core, pins.T], [pins, np.zeros((len(pins),) * 2)]])
        return lambda v: np.append(core(v[:n]) + v[n:] @ pins, pins @ v[:n])

    def fault(self, x: np.ndarray, params: Params) -> str | None:
        if np.linalg.norm(x[self.space.size :]) > 1e-4 * self.scale:
            return "the pattern drifts, and is no longer steady"
        residual = self.state(x, params).residual
        if np.linalg.norm(residual - self.space.expand(self.space.project(residual))) > 1e-7 * self.scale:
            raise ComputationError("the model loses a symmetry that it seemed to have")
        return None

    def sector(self, x: np.ndarray, params: Params, key: Hashable, sliding: bool = False) -> Sector:
        """The eigenvalue problem of one parity (default: even), without the slides unless `sliding`."""
        state = self.state(x, params)
        space = self.sectors[next(iter(self.sectors)) if key is None else key]  # type: ignore[index]
        return Sector(
            state, space, self._within(self.family.slides(state.vector)[: 0 if sliding else None], space)
        )

    def spectrum(self, x: np.ndarray, params: Params, sector: Hashable = None) -> Spectrum | None:
        state = self.state(x, params)
        if why_no_derivative(state.rates.values(), state.value):
            return None
        keys = self.sectors if sector is None else [sector]
        return {key: self.sector(x, params, key).eigenvalues() for key in keys}

    def track(self, x: np.ndarray, params: Params, mode: Mode) -> Mode:
        return Mode(mode.sector, *self.sector(x, params, mode.sector).refine(mode.value, mode.vector))

    def defect(self, x: np.ndarray, params: Params, kind: str, mode: Mode) -> tuple[float, Mode]:
        mode = self.track(x, params, mode)
        return mode.value.real, mode

    def signature(self, x: np.ndarray) -> np.ndarray:
        return self.family.signature(self.vector(x))

    def columns(self, x: np.ndarray, params: Params) -> dict[str, Any]:
        return self.family.columns(self.vector(x))

    def profile(self, x: np.ndarray, params: Params) -> Profile:
        return self.family.profile(self.vector(x), params)

    def classify(self, x: np.ndarray, params: Params, kind: str, modes: list[Mode]) -> dict[str, Any]:
        # Where several steady modes are critical together, that of one parity decides for its own branch.
        if kind == "fold" or not modes or (kind == "hopf" and len(modes) > 1):
            return {}
        try:
            even, own = (self.sector(x, params, key) for key in (None, modes[0].sector))
            if len(own.slides):
                return {}  # The new states drift, and a steady normal form says nothing of them.
            own = even if own.space is even.space else own
            rate, vector = own.refine(modes[0].value, None)
            state = PatternExpansion(own, even, 1j * rate.imag, vector)
            return criticality(state, [state.mode])
        except (ComputationError, np.linalg.LinAlgError):
            return {}

    def switch(self, x: np.ndarray, params: Params, modes: list[Mode]) -> list[Start]:
        starts = []
        for mode in modes[:2]:
            if len(self.sector(x, params, mode.sector).slides):
                if len(modes) == 1:
                    raise ComputationError("its mode has the parity of a shift, so the pattern may drift")
                continue
            direction = self.sectors[mode.sector].expand(self.track(x, params, mode).vector)  # type: ignore[index, arg-type]
            if np.linalg.norm(self.space.project(direction)) > 0.99 * np.linalg.norm(direction):
                starts += [Start(self, x, sign * self.coordinates(direction)) for sign in (1, -1)]
            else:
                starts += departures(self.family, self.vector(x), direction)
        return starts


def departures(family: Family, vector: np.ndarray, direction: np.ndarray) -> list[Start]:
    problem = PatternProblem(family, vector, direction)
    return [Start(problem, problem.coordinates(vector), s * problem.coordinates(direction)) for s in (1, -1)]
