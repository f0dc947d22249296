"""The uniform steady states of a model."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from nfsim.errors import SpecError, UsageError
from nfsim.model import Evaluator, Model, Node, walk
from nfsim.model.interpreter import Interpreter
from nfsim.theory.autonomous import autonomous, leaves, partial, refusal
from nfsim.theory.uniform.transfer import total_weight, transform

WINDOW = (-1000.0, 1000.0)
STARTS = 1024
MOST_STATES = 64


class Homogeneous:
    """The equations of a state that is the same everywhere, on unbounded axes where they are not periodic.

    With `averaged`, whatever is given as a function of position is replaced by its mean, not refused.
    """

    def __init__(self, model: Model, averaged: bool = False) -> None:
        self.model, self.averaged = model, averaged
        self.rates = autonomous(model).rates
        self.names = list(self.rates)
        self._gains: dict[Node, float] = {}

    @cached_property
    def _given(self) -> dict[Node, float]:
        evaluator, given = Evaluator(self.model), {}
        for node in walk(self.rates.values(), lambda node: "var" in node.ops):
            if "var" not in node.ops:
                values = np.asarray(evaluator(node))
                given[node] = float(values.flat[0])
                if node.axes and np.ptp(values) > 1e-12 * np.abs(values).max():
                    if not self.averaged:
                        cause = (
                            "varies in space, so no state is uniform; try `analyze spectrum` or --of steady"
                        )
                        raise refusal(self.model, self.rates, node, cause)
                    given[node] = float(values.mean())
        return given

    def check(self) -> None:
        """Refuse a model in which something depends on position."""
        _ = self._given

    def gain(self, operator: Node) -> float:
        """What a linear operator multiplies a constant by: its symbol at k = 0 and s = 0."""
        if operator not in self._gains:
            origin, total = np.zeros((1, len(self.model.grid))), 0.0
            for term in self.model.operator(operator).symbol(origin, False, transform):
                weight = total_weight(self.model.kernels[term.spread_kernel]) if term.spread_kernel else 1.0
                total += weight * float(term.gain[0].real)
            self._gains[operator] = total
        return self._gains[operator]

    def evaluator(self, x: np.ndarray) -> Callable[[Node], Any]:
        """Values of nodes at the states x, shaped (..., variables)."""
        return _AtUniformStates(self, x, self._given)

    def residual(self, x: np.ndarray) -> np.ndarray:
        value, found = self.evaluator(x), np.empty(x.shape)
        with np.errstate(all="ignore"):
            for index, rate in enumerate(self.rates.values()):
                found[..., index] = value(rate)
        return found

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        value, identity = self.evaluator(x), np.eye(len(self.names))

        def gradient(root: Node) -> np.ndarray:
            total = np.zeros(x.shape)
            for leaf in leaves(root):
                own = leaf.op == "var"
                inner = (
                    identity[self.names.index(leaf.ref)] if own else self.gain(leaf) * gradient(leaf.args[0])
                )
                total += np.asarray(value(partial(root, (leaf,))))[..., None] * inner
            return total

        with np.errstate(all="ignore"):
            return np.stack([gradient(rate) for rate in self.rates.values()], axis=-2)

    def states(self, window: tuple[float, float] = WINDOW) -> list[np.ndarray]:
        """The steady states with every variable in the window, in ascending order.

        Newton's method runs from `STARTS` points of all magnitudes, and then from between each two states
        found, where a steep rate hides an unstable one. That is a search, not a proof.
        """
        n, (lo, hi) = len(self.names), np.arcsinh(np.array(window) * 30)
        line = np.linspace(lo, hi, STARTS // 2 + 1)[:, None].repeat(n, axis=1)
        cloud = np.random.default_rng(0).uniform(lo, hi, (STARTS // 2 * (n > 1) * min(n - 1, 4), n))
        starts = np.sinh(np.vstack([np.zeros((1, n)), line, cloud])) / 30
        found: list[np.ndarray] = []
        for _ in range(4):
            count = len(found)
            for x in self._newton(starts):
                inside = np.all((x >= window[0]) & (x <= window[1]) | (x == 0))
                if inside and not any(np.allclose(x, other, rtol=1e-6, atol=1e-9) for other in found):
                    found.append(x)
                if len(found) > MOST_STATES:
                    raise UsageError(
                        f"there are over {MOST_STATES} uniform states, or they are not isolated (a conserved "
                        "quantity?); narrow the search with --window LO:HI"
                    )
            if len(found) in (count, 1):
                break
            starts = np.vstack([self._between(a, b) for i, a in enumerate(found) for b in found[:i][-4:]])
        return sorted(found, key=lambda x: x.round(9).tolist())

    def _between(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Points along a segment, and those at which the flow along it reverses."""
        points = a + np.linspace(1e-4, 1 - 1e-4, 64)[:, None] * (b - a)
        signs = self.residual(points) @ (b - a) > 0
        changes = np.flatnonzero(signs[1:] != signs[:-1])
        left, right = points[changes], points[changes + 1]
        for _ in range(25):
            middle = (left + right) / 2
            same = ((self.residual(middle) @ (b - a) > 0) == signs[changes])[:, None]
            left, right = np.where(same, middle, left), np.where(same, right, middle)
        return np.vstack([points, left])

    def _newton(self, x: np.ndarray) -> np.ndarray:
        """The distinct limits of damped Newton iterations from each row of x."""
        done = []
        with np.errstate(all="ignore"):
            for iteration in range(120):
                residual, jacobian = self.residual(x), self.jacobian(x)
                good = np.isfinite(residual).all(axis=1) & np.isfinite(jacobian).all(axis=(1, 2))
                # A state such as u = 0 under sqrt(u) has no finite Jacobian, and no stability to report.
                x, residual, jacobian = x[good], residual[good], jacobian[good]
                inverse = np.linalg.pinv(jacobian, rcond=1e-15)
                step = -np.einsum("pij,pj->pi", inverse, residual)
                size = np.abs(step).max(axis=1)
                settled = size <= 1e-13 + (1e-12 if iteration < 100 else 1e-8) * np.abs(x).max(axis=1)
                left = np.abs(residual + np.einsum("pij,pj->pi", jacobian, step)).max(axis=1)
                # Far out, a rate such as u exp(-u) underflows to 0 with its slope.
                real = (left <= 1e-10 * np.abs(jacobian).max(axis=(1, 2))) & (
                    jacobian.any(axis=(1, 2)) | ~x.any(1)
                )
                done.append((x + step)[settled & real])
                x, step, size, inverse = (array[~settled] for array in (x, step, size, inverse))
                share = np.ones(len(x))
                for _ in range(8):
                    after = np.einsum("pij,pj->pi", inverse, self.residual(x + share[:, None] * step))
                    worse = ~(np.abs(after).max(axis=1, initial=0) < size * (1 - share / 4)) & (size > 1e-7)
                    if not worse.any():
                        break
                    share[worse] /= 3
                x = (x + share[:, None] * step)[~worse]
                if not len(x):
                    break
        limits = np.vstack(done)
        limits[np.abs(limits) < 1e-12 * np.abs(limits).max(axis=1, keepdims=True, initial=0) + 1e-30] = 0
        return limits[np.sort(np.unique(np.round(limits, 9), axis=0, return_index=True)[1])]


class _AtUniformStates(Interpreter):
    def __init__(self, equations: Homogeneous, x: np.ndarray, given: dict[Node, float]) -> None:
        super().__init__(equations.model.params, known=dict(given))
        self.equations, self.x = equations, x

    def other(self, node: Node) -> Any:
        if node.op == "var":
            return self.x[..., self.equations.names.index(node.ref)]
        if node.operator:
            return self.equations.gain(node) * self.known[node.args[0]]
        return super().other(node)


def is_homogeneous(models: list[Model]) -> bool:
    """Whether nothing in the equations is a function of position, in any of these models."""
    try:
        for model in models:
            Homogeneous(model).check()
    except SpecError:
        return False
    return True
