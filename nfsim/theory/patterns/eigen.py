"""The rightmost eigenvalues of a steady state within a subspace."""

from functools import cached_property

import numpy as np

from nfsim.errors import ComputationError
from nfsim.numerics.krylov import Operator, gmres, solve_bordered
from nfsim.theory.autonomous import autonomous
from nfsim.theory.patterns.arnoldi import arnoldi, descending
from nfsim.theory.patterns.field import Linearisation
from nfsim.theory.patterns.memory import Memory
from nfsim.theory.patterns.symmetry import Subspace

#: The most unknowns for which a matrix is formed. Derivatives in space slow Krylov methods down.
DENSE = 200
DENSE_WITH_DERIVATIVES = 600
DENSE_HISTORY = 450


def is_dense(state: Linearisation, space: Subspace) -> bool:
    stiff = any(state.model.operator(node).derivative_order for node in autonomous(state.model).operators)
    return space.size <= (DENSE_WITH_DERIVATIVES if stiff else DENSE) and space.size * state.layout.size < 4e6


def restricted(state: Linearisation, space: Subspace, rate: complex = 0.0) -> np.ndarray | Operator:
    """A(rate) in the subspace's coordinates: a matrix if that is small, and else a function."""

    def apply(x: np.ndarray) -> np.ndarray:
        return space.restrict(state.apply(space.expand(x), rate))

    return apply(np.eye(space.size)).T if is_dense(state, space) else apply


def _times(operator: np.ndarray | Operator, x: np.ndarray) -> np.ndarray:
    return operator @ x if isinstance(operator, np.ndarray) else operator(x)


class Sector:
    """The eigenvalue problem T(s) q = 0 in a subspace. The zeros of the `slides` are moved away."""

    def __init__(self, state: Linearisation, space: Subspace, slides: np.ndarray) -> None:
        self.state, self.space, self.slides = state, space, slides
        self.memory = Memory(state)

    def eigenvalues(self, wanted: int = 1) -> np.ndarray:
        """By falling real part: all that are unstable, and `wanted` more where they can be told apart."""
        if self.memory.length:
            return self._with_delays(wanted)
        negated = self.matrix(0.0)
        if isinstance(negated, np.ndarray):
            return self._without_slides(descending(np.linalg.eigvals(-negated)))
        return arnoldi(lambda x: -negated(x), self.space.size, wanted)

    @cached_property
    def _away(self) -> float:
        return 1.5 * self.state.speed

    def _with_delays(self, wanted: int) -> np.ndarray:
        memory, space, size = self.memory, self.space, self.space.size
        count, pole = len(memory.derivative), 1.3 * memory.frequency
        if is_dense(self.state, space):
            blocks = [
                space.restrict(memory.rate(e[:, None, None] * space.expand(np.eye(size))))
                for e in np.eye(count)
            ]
            # Only what the delayed terms read needs a past: for a smooth kernel, a few combinations.
            left, sizes, _ = np.linalg.svd(np.hstack(blocks[1:]), full_matrices=False)
            read = left[:, sizes > 1e-10 * max(sizes[0], pole)]
            matrix = np.vstack([blocks[0], *(read.T @ block for block in blocks[1:])]).T
            if matrix.shape[1] <= DENSE_HISTORY:
                values = self._all_with_delays(matrix, read)
            else:
                values = self._by_cayley(lambda y: matrix @ y, read, pole, wanted)
        else:

            def rate(y: np.ndarray) -> np.ndarray:
                return space.restrict(memory.rate(space.expand(y.reshape(count, size))))

            values = self._by_cayley(rate, None, pole, wanted)
        # The collocation has roots of its own, faster than any true one that is near the axis.
        resolved = (np.abs(values) * memory.length / 2 < 0.7 * count - 5) | (np.abs(values) < pole)
        return values[resolved & (values.real > -12 / memory.length)]

    def _all_with_delays(self, rate: np.ndarray, read: np.ndarray) -> np.ndarray:
        derivative, size = self.memory.derivative, self.space.size
        past = [np.kron(derivative[1:, :1], read.T), np.kron(derivative[1:, 1:], np.eye(read.shape[1]))]
        generator = np.vstack([rate, np.hstack(past)])
        for slide in self.slides:
            generator[:, :size] -= self._away * np.outer(
                [*slide, *np.tile(slide @ read, len(derivative) - 1)], slide
            )
        return self._without_slides(descending(np.linalg.eigvals(generator)))

    def _without_slides(self, values: np.ndarray) -> np.ndarray:
        return (
            np.delete(values, np.argsort(np.abs(values + self._away))[: len(self.slides)])
            if len(self.slides)
            else values
        )

    def _by_cayley(self, rate: Operator, read: np.ndarray | None, pole: float, wanted: int) -> np.ndarray:
        """The Cayley map of the collocated d/dt takes the right half plane outside the unit circle."""
        derivative, size = self.memory.derivative, self.space.size
        lags, width = len(derivative) - 1, size if read is None else read.shape[1]
        inverse = np.linalg.inv(derivative[1:, 1:] - pole * np.eye(lags))
        decaying = -inverse @ derivative[1:, 0]

        def history(now: np.ndarray, profile: np.ndarray) -> np.ndarray:
            return np.append(now, np.outer(profile, now if read is None else now @ read))

        solve: Operator
        if read is None:
            steady = restricted(self.state, self.space, pole)

            def solve(right: np.ndarray) -> np.ndarray:
                return gmres(lambda x: _times(steady, x).real - pole * x, right, 1e-11)
        else:
            head = np.column_stack([rate(history(e, decaying)) - pole * e for e in np.eye(size)])
            solve = np.linalg.inv(head).__matmul__

        def cayley(y: np.ndarray) -> np.ndarray:
            past = np.append(np.zeros(size), inverse @ y[size:].reshape(lags, width))
            image = y + 2 * pole * (past + history(solve(y[:size] - rate(past)), decaying))
            if len(self.slides):
                image -= history((self.slides @ image[:size]) @ self.slides, np.ones(lags))
            return image

        values = arnoldi(cayley, size + lags * width, wanted, pole)
        return values[np.abs(values + pole) > 1e-6 * pole]

    def matrix(self, rate: complex) -> np.ndarray | Operator:
        """T(rate), plus a term of low rank that moves the slides' zeros to the left (Brauer 1952)."""
        a, slides = restricted(self.state, self.space, rate), self.slides
        moved = slides
        if len(slides) and self.memory.length:
            step = rate or 1e-7
            ends = [self.state.apply(self.space.expand(slides), s) for s in (step, 0.0)]
            moved = slides - self.space.restrict(ends[0] - ends[1]) / step
        moved = self._away * moved if len(slides) else moved
        if isinstance(a, np.ndarray):
            return rate * np.eye(len(a)) - a + moved.T @ slides
        if not len(slides):
            return (lambda x: rate * x - a(x)) if rate else lambda x: -a(x)
        return lambda x: rate * x - a(x) + (slides @ x) @ moved

    def slope(self, rate: complex, x: np.ndarray) -> np.ndarray:
        """T'(rate) x."""
        if not self.memory.length:
            return x
        step = 1e-4 / self.memory.length
        above, below = (_times(self.matrix(rate + side), x) for side in (step, -step))
        return (above - below) / (2 * step)

    def refine(self, rate: complex, x: np.ndarray | None) -> tuple[complex, np.ndarray]:
        """An eigenvalue and its vector, by Newton's method from a pair nearby."""
        rate = rate if rate.imag else rate.real
        last = np.append(np.zeros(self.space.size), 1)
        if x is None:
            x = np.random.default_rng(0).normal(size=self.space.size) * (1 + 0j if rate.imag else 1)
            x = x / np.linalg.norm(x)
            x = solve_bordered(self.matrix(rate), x[:, None], np.append(x, 0)[None], last, 1e-7)[:-1]
        for _ in range(8):
            x = x / np.linalg.norm(x)
            matrix, slope = self.matrix(rate), self.slope(rate, x)
            right = np.append(-_times(matrix, x), 0)
            if not rate.imag:
                slope, right = slope.real, right.real
                matrix = matrix.real if isinstance(matrix, np.ndarray) else _real(matrix)
            step = solve_bordered(matrix, slope[:, None], np.append(x.conj(), 0)[None], right, 1e-6)
            x, rate = x + step[:-1], rate + step[-1]
            if np.linalg.norm(step[:-1]) * abs(step[-1]) < 1e-9 and np.linalg.norm(step[:-1]) < 1e-3:
                return complex(rate), x
        raise ComputationError("the critical eigenvalue was lost")


def _real(operator: Operator) -> Operator:
    return lambda x: operator(x).real
