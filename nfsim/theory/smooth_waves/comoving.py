"""The equations on a mesh that moves at the speed c, at one state U.

    residual        c U' + F(U), which is 0 for a wave
    T(s)            s - c d/dξ - F'(U; s): a perturbation V(ξ) exp(s t) solves T(s) V = 0

In F'(U; s) each delay d is a shift by c d and a factor exp(-s d). A state is shaped (variables, nodes), and
the matrices act on its `ravel()`. T(0) U' = 0 but for the mesh's error: that is the translation.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nfsim.model import Node
from nfsim.model.interpreter import Interpreter
from nfsim.model.pointwise import Values
from nfsim.theory.autonomous import leaves, partial
from nfsim.theory.smooth_waves.mesh import Mesh
from nfsim.theory.smooth_waves.operators import Operator, operator_on
from nfsim.theory.smooth_waves.system import SmoothSystem


class Path(NamedTuple):
    """One term of the chain rule: slopes[0] operators[0] slopes[1] ... slopes[-1], applied to a variable."""

    row: int
    column: int
    slopes: tuple[np.ndarray, ...]
    operators: tuple[Node, ...]


class Comoving(Interpreter):
    """`field(node)` gives any expression of the state on the mesh."""

    def __init__(self, system: SmoothSystem, mesh: Mesh, values: np.ndarray, speed: float) -> None:
        super().__init__({**system.model.params, **system.extra}, system.model.spec.data)
        self.system, self.mesh, self.values, self.speed = system, mesh, values, speed
        self._operators: dict[Node, Operator] = {}

    def field(self, node: Node) -> np.ndarray:
        return np.broadcast_to(self(node), self.mesh.size)

    def operator(self, node: Node) -> Operator:
        if node not in self._operators:
            self._operators[node] = operator_on(self.system.model, node, self.mesh, self.speed)
        return self._operators[node]

    def other(self, node: Node) -> Values:
        if node.op == "var":
            return self.values[self.system.variables.index(node.ref)]
        if node.operator:
            return self.operator(node).matrix @ self.field(node.args[0])
        if node.op == "axis":
            return self._places()
        return 0.0 if node.op == "time" else super().other(node)

    def _places(self) -> np.ndarray:
        """Within the axis's range on a ring. The ends of a line are read where its mesh ends."""
        axis, mesh = self.system.axis, self.mesh
        if mesh.periodic:
            return axis.lo + (mesh.points - axis.lo) % axis.length
        return np.clip(mesh.points, mesh.faces[0], mesh.faces[-1])

    @cached_property
    def slope(self) -> np.ndarray:
        """U'."""
        return self.values @ self.mesh.derivative(self.speed).T

    def residual(self) -> np.ndarray:
        return self.speed * self.slope + np.array([self.field(rate) for rate in self.system.rates.values()])

    def jacobian(self) -> np.ndarray:
        """The residual's derivative by the state, which is -T(0)."""
        return self.transport() + self.coupling(self.paths, 0)[0]

    def by_speed(self) -> np.ndarray:
        """The residual's derivative by c, shaped like the state. It is T'(0) U'."""
        derivative = self.mesh.derivative(self.speed)

        def change(root: Node) -> np.ndarray:
            total = np.zeros(self.mesh.size)
            for leaf in leaves(root):
                if leaf.operator:
                    matrix, by_s = self.operator(leaf).at(0)
                    inner = matrix @ change(leaf.args[0])
                    if by_s is not None:
                        inner -= by_s @ (derivative @ self.field(leaf.args[0]))
                    total += self.field(partial(root, (leaf,))) * inner
            return total

        return self.slope + np.array([change(rate) for rate in self.system.rates.values()])

    def characteristic(self, s: complex) -> tuple[np.ndarray, np.ndarray]:
        """T(s) and T'(s)."""
        coupling, by_s = self.coupling(self.paths, s)
        identity = np.eye(self.values.size)
        return s * identity - self.transport() - coupling, identity - by_s

    def transport(self) -> np.ndarray:
        """The matrix of c d/dξ."""
        return np.kron(np.eye(len(self.values)), self.speed * self.mesh.derivative(self.speed))

    @cached_property
    def paths(self) -> list[Path]:
        """The terms of F'(U), without those that are 0."""

        def below(root: Node, row: int) -> Iterator[Path]:
            for leaf in leaves(root):
                slope = self.field(partial(root, (leaf,)))
                if not slope.any():
                    continue
                if leaf.op == "var":
                    yield Path(row, self.system.variables.index(leaf.ref), (slope,), ())
                elif self.operator(leaf).matrix.any():
                    for inner in below(leaf.args[0], row):
                        yield Path(row, inner.column, (slope, *inner.slopes), (leaf, *inner.operators))

        return [path for row, rate in enumerate(self.system.rates.values()) for path in below(rate, row)]

    def is_delayed(self, path: Path) -> bool:
        return any(self.operator(node).delayed for node in path.operators)

    def coupling(
        self, paths: list[Path], s: complex, onto: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """These terms of F'(U; s) as a matrix, and its derivative by s. Or both times the matrix `onto`."""
        size, total = self.mesh.size, self.values.size
        kind = np.result_type(s, float if onto is None else onto.dtype)
        both = np.zeros((2, total, total if onto is None else onto.shape[1]), kind)
        matrices = {node: self.operator(node).at(s) for node in {n for path in paths for n in path.operators}}
        for path in paths:
            rows, columns = (slice(index * size, (index + 1) * size) for index in (path.row, path.column))
            if onto is None and not path.operators:
                both[0, rows, columns][np.diag_indices(size)] += path.slopes[0]
                continue
            value = path.slopes[-1] if onto is None else path.slopes[-1][:, None] * onto[columns]
            by_s: np.ndarray | None = None
            for node, slope in zip(path.operators[::-1], path.slopes[-2::-1], strict=True):
                matrix, change = matrices[node]
                terms = [_times(a, b) for a, b in ((matrix, by_s), (change, value)) if _both(a, b)]
                value = slope[:, None] * _times(matrix, value)
                by_s = slope[:, None] * np.sum(terms, axis=0) if terms else None
            target = both[:, rows, columns] if onto is None else both[:, rows]
            target[0] += value
            if by_s is not None:
                target[1] += by_s
        return both[0], both[1]


def _both(a: np.ndarray | None, b: np.ndarray | None) -> bool:
    return a is not None and b is not None


def _times(matrix: np.ndarray | None, other: np.ndarray | None) -> np.ndarray:
    """The product of two matrices, where a vector stands for a diagonal one."""
    assert matrix is not None and other is not None
    return matrix * other if other.ndim == 1 else matrix @ other
