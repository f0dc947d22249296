"""The waves that `analyze speeds` lists, and how far a state of a run is from each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.interpolate import Akima1DInterpolator

from nfsim.analyze.selection import Selection
from nfsim.analyze.selection.experiment import numbers_of
from nfsim.analyze.shared import Findings, WaveSearch
from nfsim.analyze.shared.units import with_natural_units
from nfsim.analyze.speeds import Speeds
from nfsim.errors import ComputationError, UsageError
from nfsim.model import Axis, Model, Segment, State, build
from nfsim.spec import Spec
from nfsim.store.tables import Row
from nfsim.theory.continuation import Profile

#: Speeds that differ by less than this share of the fastest are one speed, but for the error of their roots.
SAME_SPEED = 1e-6
#: A variable that is flat in every wave is measured against this share of its natural size.
_LEAST_RANGE = 1e-2
#: A history is compared at these shares of its length. They are uneven, so that no turn of a ring hides.
_LAGS = (0.0, 0.13, 0.38, 0.71, 1.0)
#: Gauss-Newton steps, from the best whole cell to the best position.
_ALIGNING_STEPS = 3
#: The last table of waves. A grid over the input's parameters leaves it as it is.
_LAST_TABLE: dict[object, Findings] = {}


class StableWave:
    """A row of the table of waves, with its profile as a function of position."""

    def __init__(self, row: Row, profile: Profile, axis: Axis) -> None:
        self.row, self.speed = row, float(row["speed"]) + 0.0
        positions, self._values = profile
        places, self._period = positions[axis.name], axis.length if axis.periodic else 0.0
        self._ends = places[0], places[-1]
        self._curves = {}
        for name, values in self._values.items():
            if np.size(values) > 1 and self._period:
                thrice = np.concatenate([places + turn * self._period for turn in (-1, 0, 1)])
                self._curves[name] = Akima1DInterpolator(thrice, np.tile(values, 3))
            elif np.size(values) > 1:
                # Akima's cubics do not overshoot where a variable jumps, as it may at an edge.
                self._curves[name] = Akima1DInterpolator(places, values)

    def at(self, x: np.ndarray) -> State:
        """Each variable at these places, when the first right edge is at 0."""
        first, last = self._ends
        x = first + (x - first) % self._period if self._period else np.clip(x, first, last)
        return {**self._values, **{name: curve(x) for name, curve in self._curves.items()}}

    def range_of(self, name: str) -> float:
        return float(np.ptp(self._values[name]))


class Match(NamedTuple):
    """How a state compares with a wave, at the position that suits it best."""

    wave: StableWave
    position: float
    #: The root mean square of their difference, over variables, places and the history, in units of `ranges`.
    distance: float


@dataclass(frozen=True, eq=False)
class Lattice:
    """The stable waves of a model, among which a run begins at `start`."""

    waves: Sequence[StableWave]
    start: StableWave
    #: How much each variable varies along a wave.
    ranges: Mapping[str, float]
    #: The model's natural unit of time.
    time: float
    table: Findings

    def is_same_speed(self, one: float, other: float) -> bool:
        return abs(one - other) <= SAME_SPEED * max(abs(row["speed"]) for row in self.table.rows)

    def match(self, wave: StableWave, segment: Segment, axis: Axis) -> Match:
        x, present = axis.coordinates, self._scaled(segment(0.0), axis)
        position = _best_cell(present, self._scaled(wave.at(x - x[len(x) // 2]), axis), axis)
        half = axis.spacing / 2
        for _ in range(_ALIGNING_STEPS):
            ahead, here, behind = (self._scaled(wave.at(x - position - d), axis) for d in (half, 0, -half))
            slope = ahead - behind
            cells = np.vdot(slope, present - here) / max(np.vdot(slope, slope), np.finfo(float).tiny)
            position += axis.spacing * float(np.clip(cells, -1, 1))
        differences = [
            self._scaled(segment(t), axis) - self._scaled(wave.at(x - position - wave.speed * t), axis)
            for t in _times(segment)
        ]
        return Match(wave, position, float(np.sqrt(np.mean(np.square(differences)))))

    def unevenness(self, segment: Segment, axis: Axis) -> float:
        """How far the state is from being the same everywhere, in units of `ranges`."""
        return max(float(np.ptp(self._scaled(segment(t), axis), axis=1).max()) for t in _times(segment))

    def _scaled(self, state: State, axis: Axis) -> np.ndarray:
        """A row for each variable."""
        return np.array(
            [np.broadcast_to(state[name] / size, axis.points) for name, size in self.ranges.items()]
        )


def _times(segment: Segment) -> set[float]:
    return {-lag * segment.length for lag in _LAGS}


def _best_cell(state: np.ndarray, template: np.ndarray, axis: Axis) -> float:
    """Where the template's middle point must lie, for the slopes of the two to correlate best."""
    if axis.periodic:
        size = axis.points
        slopes = [np.roll(one, -1, axis=1) - one for one in (state, template)]
    else:
        size = next_fast_len(2 * axis.points)
        slopes = [np.diff(one) for one in (state, template)]
    of_state, of_template = (rfft(one, size) for one in slopes)
    cells = int(np.argmax(irfft((of_state * of_template.conj()).sum(axis=0), size)))
    if cells > size // 2:
        cells -= size
    return float(axis.coordinates[axis.points // 2] + cells * axis.spacing)


def lattice_of(options: Selection, free: Spec) -> Lattice:
    """The stable waves of the spec without its input, and the one that the options name."""
    options.target()  # A missing --speed is told before the search.
    model = build(free)
    table = _table_of_waves(options, model)
    if not table.rows:
        raise ComputationError(f"the model has no wave to start from: see `nfsim analyze speeds {free.name}`")
    if "centre" in table.rows[0]:
        raise UsageError(
            "a term that depends on place keeps waves from travelling, so there is no speed to select"
        )
    (axis,) = model.grid.only_lines()
    stable = [
        StableWave(row, profile, axis)
        for row, profile in zip(table.rows, table.profiles, strict=True)
        if row["stable"] and profile
    ]
    nearest = _nearest_row(options, table.rows, axis)
    start = next((wave for wave in stable if wave.row is nearest), None)
    if start is None:
        state = (
            "unstable, so any input moves it" if nearest["stable"] is False else "of undetermined stability"
        )
        speeds = ", ".join(dict.fromkeys(f"{wave.speed:.7g}" for wave in stable))
        others = f"The stable waves have the speeds {speeds}" if stable else "No wave is known to be stable"
        raise UsageError(f"the wave of speed {nearest['speed']:.7g} is {state}. {others}")
    units = with_natural_units(free).units
    ranges = {
        name: max(_LEAST_RANGE * units.size(name), *(wave.range_of(name) for wave in stable))
        for name in model.variables
    }
    return Lattice(stable, start, ranges, units.time, table)


def _table_of_waves(options: Selection, model: Model) -> Findings:
    given: dict[str, Any] = {
        key: value for key, value in options.given.items() if key in WaveSearch.declared()
    }
    key = (model.structure, tuple(model.spec.data.values()), numbers_of(model), options.search())
    if key not in _LAST_TABLE:
        _LAST_TABLE.clear()
        _LAST_TABLE[key] = Speeds(**given).at(model.spec).find()
    return _LAST_TABLE[key]


def _nearest_row(options: Selection, rows: Sequence[Row], axis: Axis) -> Row:
    """By --speed, --width and --offset. Among equals a stable one, with the fewest bumps, and the widest."""
    target = options.target()
    fastest = max(abs(row["speed"]) for row in rows) or 1.0

    def distance(row: Row) -> float:
        apart = abs(row["speed"] - target.speed) / fastest
        if target.width is not None:
            apart += abs(row["width"] - target.width) / axis.length
        if target.offset is not None:
            share = (row["offset"] - target.offset) / axis.length
            apart += abs(share - round(share) if axis.periodic and np.isfinite(share) else share)
        return float(np.nan_to_num(apart, nan=np.inf))

    least = min(map(distance, rows))
    equals = [row for row in rows if distance(row) <= least + SAME_SPEED]

    def preference(row: Row) -> tuple[bool, int, float]:
        return bool(row["stable"]), -row.get("bumps", 1), np.nan_to_num(row["width"], nan=np.inf)

    return max(equals, key=preference)
