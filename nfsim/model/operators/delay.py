"""delay(e, tau) and delay(e, tau, longest): the operand as it was a constant or a varying time ago."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from nfsim.errors import SpecError
from nfsim.model.arguments import Arguments
from nfsim.model.grid import Axis
from nfsim.model.language import CONSTANT, require
from nfsim.model.nodes import Node, make
from nfsim.model.operators.base import Action, DelayedAction, KernelTransform, LinearOperator, SymbolTerm
from nfsim.model.printing import show

if TYPE_CHECKING:
    from nfsim.model.equations import KernelTerms


class _InTimeAlone(LinearOperator):
    """What the two kinds of delay share: they leave alone a field that has always been what it is."""

    may_delay = only_delays = isotropic = True

    @classmethod
    def result_axes(cls, node: Node, operand_axes: frozenset[str]) -> frozenset[str]:
        return operand_axes

    @classmethod
    def is_delayed(cls, node: Node, kernels: Mapping[str, "KernelTerms"]) -> bool:
        return True

    @cached_property
    def along(self) -> tuple[Axis, ...]:
        return ()

    def apply(self, field: np.ndarray) -> np.ndarray:
        return field

    def oscillation_bound(self, size: np.ndarray) -> np.ndarray:
        return size


class Delay(_InTimeAlone):
    """e(t - tau), for a constant tau. Its symbol is exp(-s tau). A third argument only bounds tau."""

    name = "delay"
    arity = (2, 3)

    @classmethod
    def read(cls, arguments: Arguments) -> Node:
        operand, (length, *longest), place = arguments.operand, arguments.others, arguments.place
        if length.axes:
            cause = f"a delay is one number, but {show(length, 60)} varies along {min(length.axes)}"
            remedy = "reduce it with mean(), integral() or at(), or give a kernel a `delay`"
            raise SpecError(f"{cause}; {remedy}", place)
        for bound in longest:
            require(bound, CONSTANT, "the longest delay depends on parameters alone, and", place)
        if length.ops <= CONSTANT:
            return make(cls, operand, length, *longest)
        if not longest:
            repaired = f"delay({show(operand, 30)}, {show(length, 40)}, LONGEST)"
            cause = "a delay that depends on more than the parameters needs the longest that it may be"
            raise SpecError(f"{cause}, as a third argument: write {repaired}", place)
        return make(VaryingDelay, operand, length, *longest)

    def terms(self) -> list[DelayedAction]:
        return [DelayedAction(self.apply, self.constants[0])]

    def symbol(self, wavevectors: np.ndarray, on_grid: bool, transform: KernelTransform) -> list[SymbolTerm]:
        return [SymbolTerm(np.ones(len(wavevectors)), self.constants[0])]


class VaryingDelay(_InTimeAlone, part_of="delay"):
    """e(t - tau), where tau depends on the time or the state, and must lie in [0, longest].

    Its node's arguments are e, tau and longest. It is linear in e alone, so it has no terms, and an action
    and a symbol only about a steady state, which sets tau: see `theory/frozen_delays.py`.
    """

    def terms(self) -> None:
        return None

    def longest_delay(self) -> float:
        return self.model.constant(self.node.args[2])

    def action(self, rate: complex = 0.0) -> Action:
        if rate:
            raise self.refusal(NOT_CONSTANT)
        return self.apply

    def symbol(self, wavevectors: np.ndarray, on_grid: bool, transform: KernelTransform) -> list[SymbolTerm]:
        raise self.refusal(NOT_CONSTANT)


#: Why an analysis refuses a `VaryingDelay`.
NOT_CONSTANT = "has a delay that varies, and this analysis needs constant delays"
