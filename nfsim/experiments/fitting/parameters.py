"""The free parameters. A search sees only their *positions*, from 0 at the lower bound to 1 at the upper."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nfsim.errors import SpecError, UsageError
from nfsim.model import Model
from nfsim.spec import Spec, override
from nfsim.text import clipped, split_outside_brackets, suggest

MOST_FREE = 50
#: A range whose ends have this ratio or more is searched in equal ratios, not in equal steps.
_GEOMETRIC_RATIO = 100


@dataclass(frozen=True)
class FreeParameter:
    name: str
    lower: float
    upper: float

    @property
    def is_geometric(self) -> bool:
        small, large = sorted((abs(self.lower), abs(self.upper)))
        return (self.lower > 0 or self.upper < 0) and large >= _GEOMETRIC_RATIO * small

    def value(self, position: float) -> float:
        if not 0 < position < 1:
            return self.lower if position <= 0 else self.upper
        if self.is_geometric:
            return float(self.lower * (self.upper / self.lower) ** position)
        return float(self.lower + (self.upper - self.lower) * position)

    def position(self, value: float) -> float:
        """Of a value within the range, and else of the nearer bound."""
        value = min(max(value, self.lower), self.upper)
        if self.is_geometric:
            return math.log(value / self.lower) / math.log(self.upper / self.lower)
        return (value - self.lower) / (self.upper - self.lower)

    def rate(self, position: float) -> float:
        """The derivative of the value by the position."""
        if self.is_geometric:
            return self.value(position) * math.log(self.upper / self.lower)
        return self.upper - self.lower


def values_at(free: Sequence[FreeParameter], position: np.ndarray) -> dict[str, float]:
    return {one.name: one.value(z) for one, z in zip(free, position, strict=True)}


def with_free(spec: Spec, given: Mapping[str, Any] | Sequence[str] | str) -> Spec:
    """The spec with these ranges in place of its own `fit.free`.

    They are texts `NAME=LO:HI`, or a mapping from each name to a pair or to `"LO:HI"`.
    """
    if not isinstance(given, Mapping):
        texts = [given] if isinstance(given, str) else list(given)
        given = {name.strip(): ends for name, _, ends in (str(text).partition("=") for text in texts)}
        if len(given) < len(texts):
            raise UsageError("--free names a parameter twice")
    ranges = {}
    for name, ends in given.items():
        _check_name(spec, name)
        pair = split_outside_brackets(ends, ":") if isinstance(ends, str) else np.ravel(ends).tolist()
        if len(pair) != 2 or "" in pair or None in pair:
            raise UsageError(f"a free parameter needs a range, as in {name}=0:2, not {clipped(str(ends))!r}")
        ranges[name] = pair
    spec = override(spec, {"fit.free": None}) if spec.fit.free else spec
    return override(spec, {"fit.free": ranges}) if ranges else spec


def _check_name(spec: Spec, name: str) -> None:
    if name in spec.params:
        return
    hint = (
        suggest(name, spec.params) or f"; the parameters are {clipped(', '.join(spec.params), 300) or 'none'}"
    )
    if "." in name:
        hint = "; give that number a name under `params`, and free the name"
    raise UsageError(f"{clipped(name)!r} is no parameter, so it cannot be free{hint}")


def free_parameters(model: Model) -> tuple[FreeParameter, ...]:
    """Those of the spec's `fit.free`, checked."""
    spec = model.spec
    if len(spec.fit.free) > MOST_FREE:
        raise UsageError(f"{len(spec.fit.free)} free parameters are past the limit of {MOST_FREE}")
    found = []
    for name, ends in spec.fit.free.items():
        _check_name(spec, name)
        lower, upper = map(model.number, ends)
        if not (lower < upper and math.isfinite(upper - lower)):
            cause = f"the range of {name} must be finite and ascend, but runs from {lower:g} to {upper:g}"
            place = spec.place(f"fit.free.{name}")
            raise SpecError(cause, place) if place.line else UsageError(cause)
        found.append(FreeParameter(name, lower, upper))
    return tuple(found)
