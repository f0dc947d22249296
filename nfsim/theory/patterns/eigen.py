"""The rightmost eigenvalues of a steady state within a subspace.

They are the s for which T(s) q = (s - A(s)) q = 0 has a solution q. With no delays A is constant. With
delays, collocation in the past makes this an ordinary eigenvalue problem for a larger matrix, the generator.
"""

from bisect import bisect_left
from functools import cached_property, partial

import numpy as np

from nfsim.errors import ComputationError
from nfsim.numerics.arnoldi import (
    MOST_EIGENVALUES,
    Cayley,
    Untransformed,
    by_falling_growth,
    rightmost_eigenvalues,
)
from nfsim.numerics.krylov import (
    LinearMap,
    MatVec,
    bordered,
    gmres,
    real_part,
    row_space,
    solve_bordered,
    times,
)
from nfsim.numerics.newton import Iterate, Step, Verdict, newton
from nfsim.numerics.ritz import ever_longer_lists
from nfsim.numerics.tolerances import NEUTRAL, ROOT_RESOLUTION
from nfsim.theory.autonomous import autonomous
from nfsim.theory.patterns.collocation import DEEPEST, Collocation
from nfsim.theory.patterns.linearisation import Linearisation
from nfsim.theory.patterns.symmetry import Subspace

#: The most unknowns for which a matrix is formed. Derivatives in space slow Krylov methods down.
DENSE = 200
DENSE_WITH_DERIVATIVES = 600
#: The most unknowns, with their pasts, for which all the generator's eigenvalues are computed.
DENSE_HISTORY = 450
#: Forming a matrix takes a whole state for each unknown. It may take this many numbers.
MOST_ENTRIES = 4e6
#: An eigenvector is a neutral mode if the cosine of the angle between them is above this.
_SAME_MODE = 0.9
#: A root whose history grows by more than exp of this is polished. It may move by the second share.
_SHALLOW, _ROUGH_ROOT = 2.0, 1e-2
#: A singular value below this share of the largest is 0 but for the error of the state.
_SINGULAR = 1e-9
#: Eigenvalues this close are copies of one. The collocation and Arnoldi's method err a tenth as much.
_SAME_EIGENVALUE = ROOT_RESOLUTION
#: An eigenvector of length 1 is a further one if this much of it lies outside the span of the others.
_NEW_DIRECTION = 1e-3


def is_dense(state: Linearisation, space: Subspace) -> bool:
    stiff = any(state.model.operator(node).derivative_order for node in autonomous(state.model).operators)
    most = DENSE_WITH_DERIVATIVES if stiff else DENSE
    return space.size <= most and space.size * state.layout.size < MOST_ENTRIES


def restricted(state: Linearisation, space: Subspace, s: complex = 0.0) -> LinearMap:
    """A(s) in the subspace's coordinates: a matrix if that is small, and else a function."""

    def apply(x: np.ndarray) -> np.ndarray:
        if space.is_whole:
            return state.apply(x, s)
        return space.restrict(state.apply(space.expand(x), s))

    return apply(np.eye(space.size)).T if is_dense(state, space) else apply


class Eigenproblem:
    """T(s) q = 0 in a subspace.

    `neutral_modes` are orthonormal rows: the translations and the rotation in that subspace. Their
    eigenvalues, which are 0, are moved far to the left and then left out (Brauer 1952).
    """

    def __init__(self, state: Linearisation, space: Subspace, neutral_modes: np.ndarray) -> None:
        self.state, self.space, self.neutral_modes = state, space, neutral_modes
        self.collocation = Collocation(state)
        self._multiplicities: dict[complex, int] = {}
        #: The last that `_resolved_roots` found, by the lags and the number wanted.
        self._roots: dict[tuple[Collocation, int], np.ndarray] = {}

    @cached_property
    def _deflation(self) -> float:
        """How far to the left the neutral modes' eigenvalues are moved."""
        return 1.5 * self.state.fastest_rate

    def matrix(self, s: complex) -> LinearMap:
        """T(s), plus the term of low rank that moves the neutral modes' eigenvalues."""
        a = restricted(self.state, self.space, s)
        if not len(self.neutral_modes):
            if isinstance(a, np.ndarray):
                return s * np.eye(len(a)) - a
            return (lambda x: s * x - a(x)) if s else (lambda x: -a(x))
        # For a neutral mode v, the term is deflation * (T(s) v / s) v^T.
        images = self.neutral_modes
        if self.collocation.longest_delay:
            step, full = s or 1e-7, self.space.expand(self.neutral_modes)
            images = (
                images - self.space.restrict(self.state.apply(full, step) - self.state.apply(full)) / step
            )
        images = self._deflation * images
        if isinstance(a, np.ndarray):
            return s * np.eye(len(a)) - a + images.T @ self.neutral_modes
        return lambda x: s * x - a(x) + (self.neutral_modes @ x) @ images

    def slope(self, s: complex, x: np.ndarray) -> np.ndarray:
        """T'(s) x, by a central difference if there are delays."""
        if not self.collocation.longest_delay:
            return x
        step = 1e-4 / self.collocation.longest_delay
        return (times(self.matrix(s + step), x) - times(self.matrix(s - step), x)) / (2 * step)

    def refine(self, s: complex, x: np.ndarray | None) -> tuple[complex, np.ndarray]:
        """An eigenvalue and its vector, by Newton's method from a pair nearby. A real s stays real."""
        if not s.imag:
            s = s.real
        if x is None:
            x = self._inverse_iteration(s)

        def unpack(iterate: Iterate) -> tuple[np.ndarray, complex]:
            x, s = iterate.x[:-1], iterate.x[-1]
            return x / np.linalg.norm(x), s

        def solve(iterate: Iterate) -> Step:
            """T(s) dx + T'(s) x ds = -T(s) x, with dx orthogonal to x."""
            x, s = unpack(iterate)
            matrix, slope = self.matrix(s), self.slope(s, x)
            right = np.append(-times(matrix, x), 0)
            if not s.imag:
                matrix, slope, right = real_part(matrix), slope.real, right.real
            column, row = slope[:, None], np.append(x.conj(), 0)[None]
            if isinstance(matrix, np.ndarray) and not self.state.model.grid.is_regular:
                # At a repeated eigenvalue the matrix is singular, and the shortest step is the one to take.
                return Step(np.linalg.lstsq(bordered(matrix, column, row), right, rcond=_SINGULAR)[0])
            return Step(solve_bordered(matrix, column, row, right, 1e-6))

        def move(iterate: Iterate, step: Step) -> np.ndarray:
            return np.append(*unpack(iterate)) + step.change

        def test(iterate: Iterate, step: Step, moved: np.ndarray) -> Verdict:
            # The error that is left in s is about the product of the two changes. With delays T(s) is not
            # linear in s, which adds the square of the change in s, even where a symmetry fixes the vector.
            of_vector, of_value = np.linalg.norm(step.change[:-1]), abs(step.change[-1])
            left = of_value * (of_vector + of_value * self.collocation.longest_delay)
            return Verdict(converged=left < 1e-9 and of_vector < 1e-3)

        outcome = newton(np.append(x, s), solve, test, damp=move, most_iterations=8)
        pair = outcome.root("the critical eigenvalue was lost")
        return complex(pair[-1]), pair[:-1]

    def eigenvalues_of(self, modes: np.ndarray) -> list[complex]:
        """The eigenvalues, 0 in the continuum, whose eigenvectors are combinations of these neutral modes."""
        images = np.array([-times(self.matrix(0.0), mode).real for mode in modes]).reshape(modes.shape)
        # The grid's grip picks out combinations, and Newton's method begins from those.
        _, combinations = np.linalg.eig(modes @ images.T)
        values = []
        for mode, image in zip(combinations.real.T @ modes, combinations.real.T @ images, strict=True):
            if np.linalg.norm(image) < ROOT_RESOLUTION * self.state.fastest_rate:
                values.append(0j)  # Newton's method would be singular where two modes share this.
                continue
            try:
                value, vector = self.refine(0.0, mode)
            except (ComputationError, np.linalg.LinAlgError):
                continue
            if np.linalg.norm(modes @ vector) > _SAME_MODE * np.linalg.norm(vector):
                values.append(value)
        return values

    def _inverse_iteration(self, s: complex, seed: int = 0) -> np.ndarray:
        """Roughly the eigenvector of an eigenvalue near s: T(s)^-1 times a random vector, up to a factor."""
        x = np.random.default_rng(seed).normal(size=self.space.size).astype(np.result_type(s))
        x = x / np.linalg.norm(x)
        right = np.append(np.zeros(self.space.size), 1)
        return solve_bordered(self.matrix(s), x[:, None], np.append(x, 0)[None], right, 1e-7)[:-1]

    @cached_property
    def has_delays(self) -> bool:
        """Whether A depends on s. It does not if the delayed terms are flat, or act outside the subspace."""
        if not self.collocation.longest_delay:
            return False
        probe = self.space.expand(np.random.default_rng(0).normal(size=self.space.size))
        steady, growing = (self.state.apply(probe, s) for s in (0.0, 1 / self.collocation.longest_delay))
        return bool(self.space.restrict(growing - steady).any())

    def eigenvalues(self, wanted: int = 1) -> np.ndarray:
        """By falling real part: all that are unstable, and `wanted` more where they can be told apart."""
        if self.has_delays:
            return self._resolved_roots(wanted) if wanted == 1 else self._without_gaps(wanted)
        negated = self.matrix(0.0)
        if isinstance(negated, np.ndarray):
            return self._all_eigenvalues(-negated)
        apply = (lambda x: -negated(x)) if len(self.neutral_modes) else restricted(self.state, self.space)
        values = rightmost_eigenvalues(partial(times, apply), self.space.size, wanted, Untransformed())
        if not self.state.model.grid.is_regular:
            return self._with_repeats(values, wanted)
        # Like populations have symmetries that no mirror splits. Where two copies show, there may be more.
        unstable = values[values.real > NEUTRAL]
        gaps = np.abs(unstable[:, None] - unstable)[np.triu_indices(len(unstable), 1)]
        if not (gaps < _SAME_EIGENVALUE).any():
            return values
        return np.append(self._with_repeats(unstable, wanted), values[len(unstable) :])

    def unstable_roots(self, wanted: int) -> np.ndarray:
        """With delays, the first step of `eigenvalues(wanted)`. The stable roots may take far more lags."""
        values = self._resolved_roots(wanted)
        return values[values.real > NEUTRAL]

    def _resolved_roots(self, wanted: int) -> np.ndarray:
        key = (self.collocation, wanted)
        if key not in self._roots:
            values = self._of_generator(wanted)
            self._roots = {key: values[self.collocation.resolves(values)]}
        return self._roots[key]

    def _without_gaps(self, wanted: int) -> np.ndarray:
        """The roots with delays. A fast one that the lags miss could lie to the right of a slow one."""
        values = self._resolved_roots(wanted)
        floor = float(values.real[values.real <= NEUTRAL][:wanted].min(initial=0.0))
        if not len(values):
            # Under weak coupling the roots lie near the local rates of decay, which the first lags miss.
            floor = -min(self.state.fastest_rate, DEEPEST / self.collocation.longest_delay)
        if not len(values) or not self.collocation.resolves_all_above(floor):
            self.collocation = Collocation(self.state, floor)
            values = self._resolved_roots(wanted)
        end = bisect_left(
            values.real.tolist(), True, key=lambda g: not self.collocation.resolves_all_above(g)
        )
        listed = values[: min(end, np.count_nonzero(values.real > NEUTRAL) + wanted)]
        polished = {s: self._polished(s) for s in set(listed.tolist()) if s.imag >= 0}
        return np.array(
            [polished.get(s, polished.get(s.conjugate(), s).conjugate()) for s in listed.tolist()], complex
        )

    def _polished(self, s: complex) -> complex:
        """By Newton's method, if it is fast or far to the left: the lags give such a root a few digits."""
        if abs(s) <= self.collocation.frequency and s.real * self.collocation.longest_delay > -_SHALLOW:
            return s
        try:
            better = self.refine(s, None)[0]
        except (ComputationError, np.linalg.LinAlgError):
            return s
        return better if abs(better - s) < _ROUGH_ROOT * abs(s) else s

    def _with_repeats(self, values: np.ndarray, wanted: int) -> np.ndarray:
        """What Arnoldi's method found, with each eigenvalue as often as it has eigenvectors.

        That method finds the copies of a repeated eigenvalue only through rounding. On a regular grid the
        mirrors split most of them, but a network or a sphere may have any symmetry.
        """
        listed: list[complex] = []
        while len(values) and sum(s.real <= NEUTRAL for s in listed) < wanted:
            s = complex(values[0].real, abs(values[0].imag))
            is_copy = np.abs(values - s) < _SAME_EIGENVALUE * max(abs(s), 1.0)
            is_conjugate = np.abs(values - s.conjugate()) < _SAME_EIGENVALUE * max(abs(s), 1.0)
            # A double real eigenvalue may come out as a pair that is all but real.
            copies = [s.real] if is_copy[is_conjugate].any() else [s, s.conjugate()]
            most = wanted if s.real <= NEUTRAL else MOST_EIGENVALUES
            listed += copies * max(int(is_copy.sum()), self._count_eigenvectors(copies[0], most))
            values = values[~(is_copy | is_conjugate)]
        return np.array(listed, complex)

    def is_repeated(self, s: complex) -> bool:
        """Whether this eigenvalue has several eigenvectors in the subspace."""
        return self._count_eigenvectors(s, 2) > 1

    def _count_eigenvectors(self, s: complex, most: int) -> int:
        """The dimension of the null space of T(s), or `most`: the rank of eigenvectors drawn at random."""
        for known, count in self._multiplicities.items():
            if abs(known - s) < _SAME_EIGENVALUE * max(abs(s), 1.0):
                return count
        drawn = np.empty((0, self.space.size))
        while len(drawn) < most:
            try:
                x = self._inverse_iteration(s, seed=len(drawn))
            except ComputationError:  # T(s) is singular to the last bit.
                x = self._inverse_iteration(s + NEUTRAL, seed=len(drawn))
            basis = row_space(np.vstack([drawn, x / np.linalg.norm(x)]), _NEW_DIRECTION)
            if len(basis) == len(drawn):
                break
            drawn = basis
        if len(drawn) < most:
            self._multiplicities[s] = len(drawn)
        return len(drawn)

    def _all_eigenvalues(self, deflated: np.ndarray) -> np.ndarray:
        values = by_falling_growth(np.linalg.eigvals(deflated))
        if not len(self.neutral_modes):
            return values
        return np.delete(values, np.argsort(np.abs(values + self._deflation))[: len(self.neutral_modes)])

    def _of_generator(self, wanted: int) -> np.ndarray:
        """The eigenvalues of d/dt on a history: the present state, and then its past at each lag."""
        collocation, space = self.collocation, self.space
        lags = len(collocation.derivative)
        if not is_dense(self.state, space):

            def rate(history: np.ndarray) -> np.ndarray:
                return space.restrict(collocation.rate(space.expand(history.reshape(lags, space.size))))

            return self._by_cayley(rate, None, wanted)
        identity = space.expand(np.eye(space.size))
        by_lag = [space.restrict(collocation.rate(only[:, None, None] * identity)) for only in np.eye(lags)]
        # Only what the delayed terms read needs a past: for a smooth kernel, a few combinations.
        directions, sizes, _ = np.linalg.svd(np.hstack(by_lag[1:]), full_matrices=False)
        remembered = directions[:, sizes > 1e-10 * max(sizes[0], collocation.pole)]
        matrix = np.vstack([by_lag[0], *(remembered.T @ block for block in by_lag[1:])]).T
        if matrix.shape[1] > DENSE_HISTORY:
            return self._by_cayley(lambda history: matrix @ history, remembered, wanted)
        return self._all_eigenvalues(self._generator(matrix, remembered))

    def _generator(self, rate: np.ndarray, remembered: np.ndarray) -> np.ndarray:
        """The deflated generator, from the matrix that takes a history to the present rate of change.

        The columns of `remembered` are the combinations of the state whose past a history holds.
        """
        derivative = self.collocation.derivative
        from_present = np.kron(derivative[1:, :1], remembered.T)
        from_past = np.kron(derivative[1:, 1:], np.eye(remembered.shape[1]))
        generator = np.vstack([rate, np.hstack([from_present, from_past])])
        for mode in self.neutral_modes:
            constant_history = np.append(mode, np.tile(mode @ remembered, len(derivative) - 1))
            generator[:, : self.space.size] -= self._deflation * np.outer(constant_history, mode)
        return generator

    def _by_cayley(self, rate: MatVec, remembered: np.ndarray | None, wanted: int) -> np.ndarray:
        """The rightmost eigenvalues of the generator. `rate` and `remembered` are as for `_cayley`."""
        pole, (cayley, size) = self.collocation.pole, self._cayley(rate, remembered)

        def is_root(values: np.ndarray) -> np.ndarray:
            # The neutral modes were projected to 0, which stands for s = -pole.
            return self.collocation.resolves(values) & (np.abs(values + pole) > 1e-6 * pole)

        values = None
        for listed in ever_longer_lists(cayley, size, Cayley(pole), is_root):
            values = self._with_repeats(listed, wanted)
            if wanted == 1 or np.sum(values.real <= NEUTRAL) >= wanted:
                break
        if values is None:
            listed = rightmost_eigenvalues(cayley, size, wanted, Cayley(pole))
            values = self._with_repeats(listed[is_root(listed)], wanted)
        return values

    @cached_property
    def _solve_at_pole(self) -> MatVec:
        """The product with (A(pole) - pole)^-1."""
        pole, size = self.collocation.pole, self.space.size
        a = restricted(self.state, self.space, pole)
        if size * self.state.layout.size > MOST_ENTRIES:
            return lambda right: gmres(lambda x: times(a, x).real - pole * x, right, 1e-11)
        matrix = a if isinstance(a, np.ndarray) else a(np.eye(size)).T
        return np.linalg.inv(matrix.real - pole * np.eye(size)).__matmul__

    def _cayley(self, rate: MatVec, remembered: np.ndarray | None) -> tuple[MatVec, int]:
        """The product with 1 + 2 pole (G - pole)^-1 for the generator G, and the size of its vectors.

        `rate` and `remembered` are as for `_generator`; with None, the whole state's past is held. To solve
        with G - pole, the past is eliminated, which leaves a system for the present alone.
        """
        derivative, pole, size = self.collocation.derivative, self.collocation.pole, self.space.size
        lags, width = len(derivative) - 1, size if remembered is None else remembered.shape[1]
        solve_past = np.linalg.inv(derivative[1:, 1:] - pole * np.eye(lags))
        exponential = -solve_past @ derivative[1:, 0]  # exp(-pole lag), as the collocation has it.

        def history(now: np.ndarray, profile: np.ndarray) -> np.ndarray:
            return np.append(now, np.outer(profile, now if remembered is None else now @ remembered))

        solve_present: MatVec
        if remembered is None:
            solve_present = self._solve_at_pole
        else:
            present = np.column_stack([rate(history(e, exponential)) - pole * e for e in np.eye(size)])
            solve_present = np.linalg.inv(present).__matmul__

        def cayley(y: np.ndarray) -> np.ndarray:
            past = np.append(np.zeros(size), solve_past @ y[size:].reshape(lags, width))
            image = y + 2 * pole * (past + history(solve_present(y[:size] - rate(past)), exponential))
            if len(self.neutral_modes):
                image -= history((self.neutral_modes @ image[:size]) @ self.neutral_modes, np.ones(lags))
            return image

        return cayley, size + lags * width
