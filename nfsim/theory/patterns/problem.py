"""Steady patterns as problems for continuation."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from nfsim.errors import ComputationError
from nfsim.numerics.krylov import LinearMap, row_space, solve_linear
from nfsim.theory.continuation import Eigenmode, EventKind, Params, Problem, Profile, Spectrum, Start
from nfsim.theory.continuation.problem import OtherKind
from nfsim.theory.frozen_delays import why_out_of_range
from nfsim.theory.kinks import why_no_derivative
from nfsim.theory.normal_form import criticality
from nfsim.theory.patterns.blocks import eigenproblem_in
from nfsim.theory.patterns.eigen import Eigenproblem, restricted
from nfsim.theory.patterns.expansion import PatternExpansion
from nfsim.theory.patterns.family import ModelFamily
from nfsim.theory.patterns.linearisation import Linearisation
from nfsim.theory.patterns.motions import translated
from nfsim.theory.patterns.symmetry import Subspace, fixed_subspace, parities

#: A force that holds a pattern in place is negligible below this share of the pattern's size.
NEGLIGIBLE_FORCE = 1e-4
#: Where in a cell the grid's force on a pattern is sampled. It is 0 wherever a mirror fits the grid.
_PLACES_IN_CELL = (np.arange(6) + 0.5) / 6
#: The model has lost a symmetry if the residual outside the subspace is this share of the state.
_ASYMMETRY = 1e-7
#: A state that varies by less than this share of the typical size is a uniform one.
UNIFORM = 1e-6


class PatternProblem(Problem):
    """The states with the symmetry of `vector`, or of `vector` moved a little along `direction`.

    x holds the coordinates in the subspace that the symmetry fixes. If the pattern can still be translated
    there, it is held by phase conditions, and x ends with the forces that this takes. One that is not `held`
    is left to the grid's pinning.
    """

    noun = "patterns"

    def __init__(
        self, family: ModelFamily, vector: np.ndarray, direction: np.ndarray | None = None, held: bool = True
    ) -> None:
        self.family, size = family, family.layout.size
        self.scale = family.size * size**0.5
        if direction is None:
            generators, mirrors = family.symmetries(vector)
            pattern = vector
        else:
            generators, mirrors = family.symmetries(vector, direction)
            pattern = vector + 1e-3 * self.scale * direction / np.linalg.norm(direction)
        self.space = fixed_subspace(size, generators)
        if not self.space.size:  # The state is 0, which a change of sign fixes, and it alone.
            self.space = fixed_subspace(size, [one for one in generators if one.sign > 0])
        #: The subspace of each parity under the mirrors. The first is even under all.
        self.sectors = parities(size, mirrors)
        #: The phase conditions are phase_rows @ coordinates = phases.
        self.phase_rows = _within(family.translation_modes(pattern), self.space)
        if not held:
            self.phase_rows = self.phase_rows[:0]
        self.phases = self.phase_rows @ self.space.project(vector)

    def noun_for(self, solutions: list[np.ndarray]) -> str:
        fields = (field for x in solutions for field in self.family.layout.unpack(self.vector(x)).values())
        is_uniform = all(np.ptp(field) < UNIFORM * self.family.size for field in fields)
        return "uniform states" if is_uniform else self.noun

    def coordinates(self, vector: np.ndarray) -> np.ndarray:
        """x for a state on the grid."""
        return np.append(self.space.project(vector), np.zeros(len(self.phase_rows)))

    def vector(self, x: np.ndarray) -> np.ndarray:
        """The state on the grid."""
        return self.space.expand(x[: self.space.size])

    def state(self, x: np.ndarray, params: Params) -> Linearisation:
        return self.family.linearise(self.vector(x), params)

    def residual(self, x: np.ndarray, params: Params) -> np.ndarray:
        rates, n = self.space.project(self.state(x, params).residual), self.space.size
        return np.append(rates + x[n:] @ self.phase_rows, self.phase_rows @ x[:n] - self.phases)

    def jacobian(self, x: np.ndarray, params: Params) -> LinearMap:
        a, rows, n = restricted(self.state(x, params), self.space), self.phase_rows, self.space.size
        if not len(rows):
            return a
        if isinstance(a, np.ndarray):
            return np.block([[a, rows.T], [rows, np.zeros((len(rows),) * 2)]])
        return lambda v: np.append(a(v[:n]) + v[n:] @ rows, rows @ v[:n])

    def sliding_axes(self, x: np.ndarray) -> list[int]:
        """The free axes along which no mirror keeps the pattern in place."""
        slopes = self.family.slopes(self.vector(x))
        return [
            axis
            for axis, slope in zip(self.family.free_axes, slopes, strict=True)
            if np.linalg.norm(self.phase_rows @ self.space.project(slope)) > 0.5 * np.linalg.norm(slope)
        ]

    def forces_across_cell(self, x: np.ndarray, params: Params, axis: int) -> np.ndarray:
        """The force along an axis that holds the pattern at several places in a cell, as shares of its size.

        Each comes from one Newton step at the translated state.
        """
        n, vector = self.space.size, self.vector(x)
        slope = self.family.slopes(vector)[self.family.free_axes.index(axis)]
        along = self.phase_rows @ self.space.project(slope) / np.linalg.norm(slope)
        forces = []
        for cells in _PLACES_IN_CELL:
            moved = self.coordinates(translated(self.family.layout, vector, axis, cells))
            right = np.append(-self.residual(moved, params)[:n], np.zeros(len(along)))
            forces.append(along @ solve_linear(self.jacobian(moved, params), right, 1e-4)[n:])
        return np.array(forces) / self.scale

    def drifts(self, x: np.ndarray, params: Params) -> bool:
        """Whether the pattern is pushed one way wherever it lies. The grid's force changes sign in a cell."""
        if np.linalg.norm(x[self.space.size :]) <= NEGLIGIBLE_FORCE * self.scale:
            return False
        forces = (self.forces_across_cell(x, params, axis) for axis in self.sliding_axes(x))
        return any(one.min() * one.max() > 0 and abs(one.mean()) > NEGLIGIBLE_FORCE / 2 for one in forces)

    def fault(self, x: np.ndarray, params: Params) -> str | None:
        if self.drifts(x, params):
            return "the pattern drifts, and is no longer steady"
        state = self.state(x, params)
        if cause := why_out_of_range(state.model, state.value):
            return cause
        residual = state.residual
        if (
            np.linalg.norm(residual - self.space.expand(self.space.project(residual)))
            > _ASYMMETRY * self.scale
        ):
            raise ComputationError("the model loses a symmetry that it seemed to have")
        return None

    def eigenproblem(
        self, x: np.ndarray, params: Params, sector: Hashable = None, keep_neutral: bool = False
    ) -> Eigenproblem:
        """The eigenvalue problem of one parity, by default the even one."""
        state = self.state(x, params)
        space = next(iter(self.sectors.values())) if sector is None else self.sectors[sector]
        if keep_neutral:
            return eigenproblem_in(state, space, np.empty((0, space.size)))
        return eigenproblem_in(state, space, _within(self.family.neutral_modes(state.vector, params), space))

    def spectrum(self, x: np.ndarray, params: Params, sector: Hashable = None) -> Spectrum | None:
        state = self.state(x, params)
        if why_no_derivative(state.rates.values(), state.value):
            return None
        keys = self.sectors if sector is None else [sector]
        return {key: self.eigenproblem(x, params, key).eigenvalues() for key in keys}

    def breaks_symmetry(self, mode: Eigenmode) -> bool:
        return mode.sector != next(iter(self.sectors))

    def track(self, x: np.ndarray, params: Params, mode: Eigenmode) -> Eigenmode:
        return Eigenmode(
            mode.sector, *self.eigenproblem(x, params, mode.sector).refine(mode.value, mode.vector)
        )

    def test_function(
        self, x: np.ndarray, params: Params, kind: EventKind, mode: Eigenmode
    ) -> tuple[float, Eigenmode]:
        mode = self.track(x, params, mode)
        return mode.value.real, mode

    def signature(self, x: np.ndarray) -> np.ndarray:
        return self.family.signature(self.vector(x))

    def columns(self, x: np.ndarray, params: Params) -> dict[str, Any]:
        return self.family.columns(self.vector(x))

    def profile(self, x: np.ndarray, params: Params) -> Profile:
        return self.family.profile(self.vector(x), params)

    def classify(
        self, x: np.ndarray, params: Params, kind: EventKind, modes: list[Eigenmode]
    ) -> dict[str, Any]:
        # Where several steady modes are critical together, that of one parity decides for its own branch.
        if kind == "fold" or not modes or (kind == "hopf" and len(modes) > 1):
            return {}
        try:
            even, own = (self.eigenproblem(x, params, key) for key in (None, modes[0].sector))
            if len(own.neutral_modes):
                return {}  # The new states drift, and a steady normal form says nothing of them.
            own = even if own.space is even.space else own
            rate, vector = own.refine(modes[0].value, None)
            if self.is_multiple(x, params, modes):
                return {}  # Each direction among the modes has a coefficient of its own.
            state = PatternExpansion(own, even, 1j * rate.imag, vector)
            return criticality(state, [state.mode], self.family.model.units)
        except (ComputationError, np.linalg.LinAlgError):
            return {}

    def is_multiple(self, x: np.ndarray, params: Params, modes: list[Eigenmode]) -> bool:
        """Whether more modes are critical together than the mirrors tell apart."""
        if self.family.model.grid.is_regular:
            return False
        problems = ((self.eigenproblem(x, params, mode.sector), mode.value) for mode in modes)
        return any(problem.is_repeated(problem.refine(value, None)[0]) for problem, value in problems)

    def switch(self, x: np.ndarray, params: Params, modes: list[Eigenmode]) -> list[Start]:
        if self.is_multiple(x, params, modes):
            raise OtherKind(
                "a symmetry makes several modes critical at once, and many branches leave. To follow one, "
                "`start` from a run that ends on it, with --nearest"
            )
        starts = []
        for mode in modes[:2]:
            if len(self.eigenproblem(x, params, mode.sector).neutral_modes):
                if len(modes) == 1:
                    raise OtherKind(
                        "its mode has the parity of a shift or a rotation, so the pattern may move"
                    )
                continue
            eigenvector = self.track(x, params, mode).vector
            assert eigenvector is not None
            direction = self.sectors[mode.sector].expand(eigenvector)
            keeps_symmetry = np.linalg.norm(self.space.project(direction)) > 0.99 * np.linalg.norm(direction)
            if keeps_symmetry:
                starts += [Start(self, x, sign * self.coordinates(direction)) for sign in (1, -1)]
            else:
                starts += departures(self.family, self.vector(x), direction)
        return starts


def departures(family: ModelFamily, vector: np.ndarray, direction: np.ndarray) -> list[Start]:
    """Both ways out of a branch point, along a direction that breaks some of the state's symmetry."""
    problem = PatternProblem(family, vector, direction)
    return [Start(problem, problem.coordinates(vector), s * problem.coordinates(direction)) for s in (1, -1)]


def _within(modes: np.ndarray, space: Subspace) -> np.ndarray:
    """An orthonormal basis, in the subspace's coordinates, of those combinations of modes that lie in it."""
    return row_space(np.reshape([space.project(mode) for mode in modes], (len(modes), space.size)), 0.5)
