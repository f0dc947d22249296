"""Finds the infinite parameter behind a value that is not finite, so that the error can point at it.

An infinite parameter is no fault in itself: the speed v = inf makes the delay abs(x) / v vanish.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from nfsim.errors import SpecError
from nfsim.model.formula import Formula
from nfsim.model.pointwise import Values
from nfsim.spec.tree import Number

if TYPE_CHECKING:
    from nfsim.model.model import Model

#: Formulas are tried at these offsets, in lengths of each axis. None is a likely place for a singularity.
_OFFSETS = np.array([-0.2113, -0.0137, 0.00071, 0.0137, 0.2113])


def check_infinite_params(model: "Model") -> None:
    """Refuse an infinite parameter that leaves a kernel in use without a finite weight or delay."""
    if all(map(math.isfinite, model.params.values())):
        return
    for kernel in [operator.kernel for operator in model.operators() if operator.kernel]:
        at: dict[str, Values] = {axis.name: axis.length * _OFFSETS for axis in kernel.axes}
        at |= {over.name: float(over.rule(1)[0][0]) for over in kernel.over}
        with np.errstate(all="ignore"):
            _check(model, kernel.weight_formula, at, True, f"the weight of the kernel {kernel.name}")
            acts = kernel.weight_formula(at) != 0
            _check(model, kernel.delay_formula, at, acts, f"the delay of the kernel {kernel.name}")


def _check(model: "Model", formula: Formula, at: Mapping[str, Values], acts: Values, what: str) -> None:
    """`acts` says at which of the places `at` the formula's value matters."""

    def is_finite(params: Mapping[str, float]) -> bool:
        values = replace(formula, params=tuple(params.items()))(at)
        return bool(np.isfinite(np.where(acts, values, 0.0)).all())

    # With the infinite parameters at 1 all is well, and the culprit is the first whose return spoils that.
    params = dict(formula.params)
    infinite = [name for name, value in params.items() if math.isinf(value)]
    trial = params | dict.fromkeys(infinite, 1.0)
    if is_finite(params) or not is_finite(trial):
        return
    for name in infinite:
        trial[name] = params[name]
        if not is_finite(trial):
            written = model.spec.params[name]
            origin = "" if isinstance(written.tree, Number) or "inf" in written.text else f" = {written.text}"
            raise SpecError(f"{name}{origin} is infinite, so {what} is not a finite number", written.place)
