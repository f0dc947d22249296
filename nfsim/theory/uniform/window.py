"""Where uniform states are sought."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from nfsim.model import Model
from nfsim.theory.defaults import STATE_WINDOW


@dataclass(frozen=True)
class StateWindow:
    """A range for some of the variables, in the model's units. The others are sought in `STATE_WINDOW`.

    A range that is given is binding. The default is not: `initial`, or a branch, may lead out of it.
    """

    given: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def searched(self, names: Sequence[str]) -> np.ndarray:
        """The lower ends and the upper ends, shaped (2, variables)."""
        return np.transpose([self.given.get(name, STATE_WINDOW) for name in names])

    def binding(self, names: Sequence[str]) -> np.ndarray:
        """The same, with no end for a variable that was given none."""
        return np.transpose([self.given.get(name, (-np.inf, np.inf)) for name in names])

    def describe(self, model: Model) -> str:
        """As in "from -1 to 1", or "with u from -1 to 1, a from 0 to 5", in the spec's own units."""
        names = list(model.variables)
        ranges = []
        for name, ends in zip(names, self.searched(names).T, strict=True):
            lo, hi = model.units.written_value(name, ends)
            digits = 12 if name in model.units.origins else 6
            ranges.append(f"from {lo:.{digits}g} to {hi:.{digits}g}")
        if len(set(ranges)) == 1:
            return ranges[0]
        return "with " + ", ".join(f"{name} {text}" for name, text in zip(names, ranges, strict=True))


DEFAULT_WINDOW = StateWindow()
