"""When and where a run's inputs acted, from the result's group `inputs`."""

from dataclasses import dataclass

import numpy as np

from nfsim.plot.options import Options, unknown
from nfsim.plot.runs.field import Axis
from nfsim.store import Result


@dataclass(frozen=True, eq=False)
class Stimulus:
    name: str
    #: `flash`, `impulse` or `steady`.
    kind: str
    #: When each pulse began and ended; for a steady input, the times at which it was sampled.
    on: np.ndarray
    off: np.ndarray
    #: On one axis, where the profile was highest and where it fell to half. NaN where it was flat.
    position: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def label(self, options: Options) -> str:
        if self.name in options.labels:
            return options.name(self.name)
        what = {"flash": "flashes", "impulse": "impulses"}.get(self.kind, "stimulus")
        return f"{what} {options.name(self.name)}"


def stimuli(result: Result, axis: Axis | None, options: Options) -> list[Stimulus]:
    """The inputs worth drawing. On a periodic axis, each step of a position is taken the short way round."""
    parts: dict[str, dict[str, np.ndarray]] = {}
    kinds = {}
    for array in result.groups.get("inputs", {}).values():
        attrs = array.attrs
        kinds[attrs["input"]] = attrs["kind"]
        if attrs.get("axis") in (None, axis and axis.name):
            parts.setdefault(attrs["input"], {})[attrs["role"]] = np.array(array.values, float)
    for name in set(options.inputs or ()) - kinds.keys():
        raise unknown("input", name, kinds)
    found = []
    for name, part in parts.items():
        on = part.get("on", part.get("time"))
        if on is None or not on.size or (options.inputs is not None and name not in options.inputs):
            continue
        position = part.get("position", np.full(on.shape, np.nan))
        placed = np.isfinite(position)
        if kinds[name] == "steady" and not (
            placed.any() and (options.inputs or np.ptp(position[placed]) > 0)
        ):
            continue
        turns = np.zeros(on.shape)
        if axis and axis.period:
            turns[placed] = np.unwrap(position[placed], period=axis.period) - position[placed]
        places = (part.get(role, position) + turns for role in ("position", "lower", "upper"))
        found.append(Stimulus(name, kinds[name], on, part.get("off", on), *places))
    return found
