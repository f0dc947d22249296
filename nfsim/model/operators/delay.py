"""delay(e, tau): the operand as it was a constant time ago."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from nfsim.model.arguments import Arguments
from nfsim.model.grid import Axis
from nfsim.model.language import CONSTANT, require
from nfsim.model.nodes import Node, make
from nfsim.model.operators.base import DelayedAction, KernelTransform, LinearOperator, SymbolTerm

if TYPE_CHECKING:
    from nfsim.model.equations import KernelTerms


class Delay(LinearOperator):
    """e(t - tau). Its symbol is exp(-s tau)."""

    name = "delay"
    arity = (2, 2)
    may_delay = only_delays = isotropic = True

    @classmethod
    def read(cls, arguments: Arguments) -> Node:
        (length,) = arguments.others
        require(length, CONSTANT, "a delay depends on parameters alone, and", arguments.place)
        return make(cls, arguments.operand, length)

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

    def terms(self) -> list[DelayedAction]:
        return [DelayedAction(self.apply, self.constants[0])]

    def symbol(self, wavevectors: np.ndarray, on_grid: bool, transform: KernelTransform) -> list[SymbolTerm]:
        return [SymbolTerm(np.ones(len(wavevectors)), self.constants[0])]

    def oscillation_bound(self, size: np.ndarray) -> np.ndarray:
        return size
