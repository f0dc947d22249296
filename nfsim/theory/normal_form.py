"""The cubic coefficients that make a bifurcation sub- or supercritical, and select its wave."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

import numpy as np

from nfsim.model import Node
from nfsim.model.nodes import ZERO
from nfsim.model.operators import VaryingDelay
from nfsim.spec.units import Units
from nfsim.theory.autonomous import leaves, partial
from nfsim.theory.kinks import touches_kink

#: A cubic coefficient smaller than this has no sign: it is below the error of the linear solves.
_NO_CUBIC = 1e-10
#: A steady point is transcritical if more than this share of the quadratic term lies along the critical mode.
#: At a pitchfork the state is known only to the root of rounding, and so is that share.
_TRANSCRITICAL = 1e-5
#: Two cubic coefficients are equal within this share: the error of a special point, as they magnify it.
_SAME_CUBIC = 1e-6


@dataclass(frozen=True, eq=False)
class Perturbation:
    """The wave `shape * exp(i wavevector . x + rate * t)`, on a steady state."""

    #: A number or a field for each variable.
    shape: Mapping[str, Any]
    rate: complex
    wavevector: np.ndarray

    @property
    def is_real(self) -> bool:
        """Whether it neither oscillates nor travels, so that it needs no conjugate."""
        return not self.rate and not self.wavevector.any()

    def conjugate(self) -> "Perturbation":
        shape = {name: np.conj(value) for name, value in self.shape.items()}
        return Perturbation(shape, self.rate.conjugate(), -self.wavevector)


class Expansion(Protocol):
    """A steady state, with T(s) the characteristic matrix s - A(s) of its linearisation."""

    @property
    def rates(self) -> Mapping[str, Node]: ...

    def value(self, node: Node) -> Any:
        """The value at the steady state."""

    def act(self, operator: Node, shape: Any, rate: complex, wavevector: np.ndarray) -> Any:
        """The shape of what a linear operator makes of the wave with this shape, rate and wavevector."""

    def respond(self, force: Perturbation) -> Perturbation:
        """Solve T h = force."""

    def project(self, force: Perturbation, mode: Perturbation) -> complex:
        """p . force, where p T = 0 and p T' mode = 1."""


def multilinear_form(state: Expansion, *waves: Perturbation) -> Perturbation:
    """The second or third derivative of the right side along these waves, by Faà di Bruno's formula.

    A `group` is some of the waves, by index. The derivative of f(leaves) along a group is a sum over the
    ways to split it into blocks: a partial derivative of f by one leaf for each block, times the derivative
    of each such leaf along its block. None stands for a derivative that vanishes.
    """

    def rate_and_wavevector(group: Sequence[int]) -> tuple[complex, np.ndarray]:
        return sum(waves[i].rate for i in group), np.sum([waves[i].wavevector for i in group], axis=0)

    @cache
    def leaf_derivative(leaf: Node, group: tuple[int, ...]) -> Any:
        if leaf.op == "var":
            return waves[group[0]].shape[leaf.ref] if len(group) == 1 else None
        if leaf.operator is VaryingDelay:
            return varying_delay_derivative(leaf, group)
        return acted(leaf, group)

    def acted(operator: Node, group: tuple[int, ...]) -> Any:
        inner = derivative(operator.args[0], group)
        return None if inner is None else state.act(operator, inner, *rate_and_wavevector(group))

    def varying_delay_derivative(leaf: Node, group: tuple[int, ...]) -> Any:
        """e(t - tau - d) is the sum of (-d)^n e^(n)(t - tau) / n!, and each d/dt is a factor of e's rate.

        So one block of waves goes to e, and each of the others to a factor d, the change of the delay.
        """
        terms = []
        for blocks in _partitions(group):
            for own in blocks:
                parts = [acted(leaf, own), *(derivative(leaf.args[1], one) for one in blocks if one != own)]
                if all(part is not None for part in parts):
                    terms.append((-rate_and_wavevector(own)[0]) ** (len(blocks) - 1) * math.prod(parts))
        return sum(terms) if terms else None

    def derivative(root: Node, group: tuple[int, ...]) -> Any:
        total = None
        for blocks in _partitions(group):
            for chosen in itertools.product(leaves(root), repeat=len(blocks)):
                factors = [leaf_derivative(leaf, block) for leaf, block in zip(chosen, blocks, strict=True)]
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
    found = {name: derivative(rate, everything) for name, rate in state.rates.items()}
    return Perturbation(
        {name: 0.0 if value is None else value for name, value in found.items()},
        *rate_and_wavevector(everything),
    )


def _partitions(group: tuple[int, ...]) -> list[list[tuple[int, ...]]]:
    """Every way to split the group into blocks."""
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
    terms = [multilinear_form(state, *waves)]
    for index, wave in enumerate(waves):
        pair = multilinear_form(state, *waves[:index], *waves[index + 1 :])
        terms.append(multilinear_form(state, wave, state.respond(pair)))
    total = {name: sum(term.shape[name] for term in terms) for name in state.rates}
    return state.project(Perturbation(total, first.rate, first.wavevector), first).real


def criticality(state: Expansion, modes: Sequence[Perturbation], units: Units) -> dict[str, Any]:
    """`cubic`, the b of dw/dt = ... + b w |w|^2, and `criticality`, given one wave of each conjugate pair.

    Where several waves are critical at once, `super` means that every mixture of them saturates, and `sub`
    that some mixture of equal parts does not. A transcritical point, or one with b = 0, has neither;
    nor has a state that touches a kink, where terms of lower order than the cubic may decide.

    Two waves that are each other's mirror image also have `cross_cubic` and `selected`: see `_selected`.

    The state is in `units`, but b is in the spec's own, for a mode whose largest entry is 1 in those.
    """
    if touches_kink(state.rates.values(), state.value):
        return {}
    first = modes[0]
    if first.is_real:
        if len(modes) > 1 or _is_transcritical(state, first):
            return {}
        own, cross = coupling(state, first, first) / 6, []
    else:
        cross = [coupling(state, first, other) for other in modes[1:]]
        own = coupling(state, first, first) / 2
    worst = own + sum(max(c, 0) for c in cross)
    if not np.isfinite(worst):
        return {}
    equal_mixtures = [own, own + sum(cross), *(own + c for c in cross)]
    if worst < -_NO_CUBIC:
        verdict = "super"
    elif max(equal_mixtures) > _NO_CUBIC:
        verdict = "sub"
    else:
        verdict = None
    largest = max(float(np.max(np.abs(shape))) * units.size(name) for name, shape in first.shape.items())
    unit = units.rate / largest**2
    found = {"criticality": verdict, "cubic": own * unit}
    if verdict and len(modes) == 2 and _are_mirror_images(state, first, modes[1], own):
        found |= {"cross_cubic": cross[0] * unit, "selected": _selected(own, cross[0])}
    return found


def _are_mirror_images(state: Expansion, first: Perturbation, second: Perturbation, own: float) -> bool:
    """Whether they travel opposite ways, and saturate alike. `own` is the first one's cubic coefficient."""
    if not (first.rate and np.isclose(first.rate, second.rate)):
        return False
    if not np.allclose(first.wavevector, -second.wavevector):
        return False
    return bool(np.isclose(coupling(state, second, second) / 2, own, rtol=_SAME_CUBIC, atol=_NO_CUBIC))


def _selected(own: float, cross: float) -> str:
    """Which is stable just beyond a Hopf point with O(2) symmetry. It is "" where cubic terms cannot tell.

    The amplitudes of the two waves obey r1' = r1 (mu + b r1^2 + c r2^2), and the same with 1 and 2 swapped,
    where b is `own` and c is `cross`. A travelling wave, r1^2 = -mu / b, suppresses the other at the rate
    mu (1 - c / b). A standing wave, r1^2 = r2^2 = -mu / (b + c), has the rates -2 mu and
    -2 mu (b - c) / (b + c). So neither is stable unless b and b + c are both negative.
    """
    if max(own, own + cross) > 0:
        return "neither"
    if abs(cross - own) <= _SAME_CUBIC * abs(own):
        return ""
    return "travelling" if cross < own else "standing"


def _is_transcritical(state: Expansion, mode: Perturbation) -> bool:
    quadratic, cubic = multilinear_form(state, mode, mode), multilinear_form(state, mode, mode, mode)
    # At an inflection the whole quadratic term is the state's error, and the cubic one gives the scale.
    least = 1e-2 * max(1.0, np.sqrt(_largest_entry(cubic)))
    return abs(state.project(quadratic, mode)) > _TRANSCRITICAL * max(_largest_entry(quadratic), least)


def _largest_entry(wave: Perturbation) -> float:
    return max(float(np.max(np.abs(value))) for value in wave.shape.values())
