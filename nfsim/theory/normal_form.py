"""The cubic coefficients that decide whether a bifurcation is sub- or supercritical."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

import numpy as np

from nfsim.model import Node
from nfsim.model.nodes import ZERO
from nfsim.theory.autonomous import leaves, partial
from nfsim.theory.kinks import touches_kink

Fields = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Perturbation:
    """The wave `shape * exp(i wavevector . x + rate * t)`, on a steady state."""

    shape: Fields
    rate: complex
    wavevector: np.ndarray

    def conjugate(self) -> "Perturbation":
        shape = {name: np.conj(value) for name, value in self.shape.items()}
        return Perturbation(shape, self.rate.conjugate(), -self.wavevector)


class Expansion(Protocol):
    """A steady state, with T(s) the characteristic matrix s - A(s) of its linearisation."""

    @property
    def rates(self) -> Mapping[str, Node]: ...

    def value(self, node: Node) -> Any:
        """The value at the steady state."""

    def act(self, operator: Node, shape: Any, rate: complex, wavevector: np.ndarray) -> Any: ...

    def respond(self, force: Perturbation) -> Perturbation:
        """Solve T h = force."""

    def project(self, force: Perturbation, mode: Perturbation) -> complex:
        """p . force, where p T = 0 and p T' mode = 1."""


def form(state: Expansion, *waves: Perturbation) -> Perturbation:
    """The second or third derivative of the right side along these waves, by Faà di Bruno's formula."""

    def motion(group: Sequence[int]) -> tuple[complex, np.ndarray]:
        return sum(waves[i].rate for i in group), np.sum([waves[i].wavevector for i in group], axis=0)

    @cache
    def of_leaf(leaf: Node, group: tuple[int, ...]) -> Any:
        if leaf.op == "var":
            return waves[group[0]].shape[leaf.ref] if len(group) == 1 else None
        inner = of_root(leaf.args[0], group)
        return None if inner is None else state.act(leaf, inner, *motion(group))

    def of_root(root: Node, group: tuple[int, ...]) -> Any:
        total = None
        for blocks in _partitions(group):
            for chosen in itertools.product(leaves(root), repeat=len(blocks)):
                factors = [of_leaf(leaf, block) for leaf, block in zip(chosen, blocks, strict=True)]
                if any(factor is None for factor in factors):
                    continue
                slope = partial(root, tuple(sorted(chosen, key=leaves(root).index)))
                if slope is not ZERO:
                    term = state.value(slope)
                    for factor in factors:
                        term = term * factor
                    total = term if total is None else total + term
        return total

    everything = tuple(range(len(waves)))
    found = {name: of_root(rate, everything) for name, rate in state.rates.items()}
    return Perturbation(
        {name: 0.0 if value is None else value for name, value in found.items()}, *motion(everything)
    )


def _partitions(group: tuple[int, ...]) -> list[list[tuple[int, ...]]]:
    if not group:
        return [[]]
    found = []
    for blocks in _partitions(group[1:]):
        found.append([group[:1], *blocks])
        found += [[*blocks[:i], group[:1] + blocks[i], *blocks[i + 1 :]] for i in range(len(blocks))]
    return found


def coupling(state: Expansion, first: Perturbation, second: Perturbation) -> float:
    """The real part of the coefficient of w1 |w2|^2 in dw1/dt, for two critical waves.

    With B and C the second and third derivatives, and h(a, b) = T^-1 B(a, b), it is
    p . [C(q1, q2, q2*) + B(q1, h(q2, q2*)) + B(q2, h(q1, q2*)) + B(q2*, h(q1, q2))].
    It fails where the sum or difference of the two waves is critical too.
    """
    waves = [first, second, second.conjugate()]
    terms = [form(state, *waves)]
    for index, wave in enumerate(waves):
        pair = form(state, *waves[:index], *waves[index + 1 :])
        terms.append(form(state, wave, state.respond(pair)))
    total = {name: sum(term.shape[name] for term in terms) for name in state.rates}
    return state.project(Perturbation(total, first.rate, first.wavevector), first).real


def criticality(state: Expansion, modes: Sequence[Perturbation]) -> dict[str, Any]:
    """`cubic`, the b of dw/dt = ... + b w |w|^2, and `criticality`, given one wave of each conjugate pair.

    Where several waves are critical at once, `super` means that every mixture of them saturates, and `sub`
    that some mixture of equal parts does not. A transcritical point, or one with b = 0, has neither;
    nor has a state that touches a kink, where terms of lower order than the cubic may decide.
    """
    if touches_kink(state.rates.values(), state.value):
        return {}
    first = modes[0]
    real = not first.rate and not first.wavevector.any()
    cross = []
    if real:
        second = form(state, first, first)
        size = max(float(np.max(np.abs(value))) for value in second.shape.values())
        if len(modes) > 1 or abs(state.project(second, first)) > 1e-5 * max(size, 1e-2):
            return {}
    else:
        cross = [coupling(state, first, other) for other in modes[1:]]
    own = coupling(state, first, first) / (6 if real else 2)
    worst = own + sum(max(c, 0) for c in cross)
    mixtures = [own, own + sum(cross), *(own + c for c in cross)]
    if not np.isfinite(worst):
        return {}
    verdict = "super" if worst < -1e-10 else "sub" if max(mixtures) > 1e-10 else None
    return {"criticality": verdict, "cubic": own}
