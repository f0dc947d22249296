"""What a sweep asks for, and what one point gives."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from nfsim.errors import UsageError
from nfsim.store.result import Array
from nfsim.sweeps.grid import MAX_POINTS, check_size
from nfsim.sweeps.trials import ROW, Trials
from nfsim.warning import ResultWarning

#: Text stands for a setting that is no number, such as an axis's boundary.
SettingValue = float | str


@dataclass(frozen=True)
class SweepPoint:
    """The value on each axis of the grid, and which repeat this is, counted from 0."""

    settings: Mapping[str, SettingValue]
    #: It chooses the random stream. Each earlier equal row of a table adds MAX_POINTS to it.
    repeat: int
    #: Of the trial table, for messages alone: a point is the same in whichever row it stands.
    row: int | None = None

    def label(self) -> str:
        """How a message names the point."""
        parts = [f"{name}={value}" for name, value in self.settings.items()]
        if self.row is not None:
            parts.insert(0, f"row {self.row}")
        if self.repeat or not parts:
            parts.append(f"repeat {self.repeat}")
        return ", ".join(parts)


@dataclass(frozen=True, eq=False)
class PointResult:
    """The outcome of one point."""

    #: In the order of `Study.measures`; empty after a failure. For a series it is the number of values, or
    #: NaN if it does not exist. The values themselves are among `arrays`.
    measures: Sequence[float] = ()
    #: What is saved, with a coordinate for each of its dimensions.
    arrays: Mapping[str, Array] = field(default_factory=dict)
    notes: Sequence[str] = ()
    failure: str = ""
    #: The failure may be the machine's and not the model's, so the next sweep tries again.
    retry: bool = False
    warnings: Sequence[ResultWarning] = ()
    #: A JSON text, for what is neither a measure nor an array, such as an analysis's rows.
    record: str = ""


@dataclass(frozen=True, eq=False)
class Study:
    """A grid, perhaps for each row of a trial table, and what is measured on it.

    Points are numbered as the entries of an array of `shape`: the row is slowest, and the repeat fastest.
    """

    #: A digest of all that decides a point's result, but for its settings, `constants` and repeat.
    identity: str
    axes: Mapping[str, tuple[SettingValue, ...]]
    measures: tuple[str, ...]
    repeats: int | None = None
    #: Settings that are the same at all points here, and that another study may vary.
    constants: Mapping[str, float] = field(default_factory=dict)
    #: The spec's text and its embedded data, for the result file.
    spec: str = ""
    groups: Mapping[str, Mapping[str, Array]] = field(default_factory=dict)
    #: Those of `measures` that are series.
    series: tuple[str, ...] = ()
    trials: Trials | None = None
    #: Of the sweep as a whole, and not of any one point.
    notes: tuple[str, ...] = ()
    warnings: tuple[ResultWarning, ...] = ()
    #: It joins `warnings` if the sweep goes on from points that the first release computed another way.
    about_old_points: ResultWarning | None = None
    #: Further attributes of the file's arrays, by name.
    attrs: Mapping[str, Mapping[str, object]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_size(self.size)
        for name, values in self.axes.items():
            if not values:
                raise UsageError(f"the grid of {name!r} has no values")
            if any(value != value for value in values):
                raise UsageError(f"the grid of {name!r} holds NaN")
            if len(set(values)) < len(values):
                raise UsageError(f"the grid of {name!r} holds a value twice; for more trials use `repeats`")

    @cached_property
    def varied(self) -> tuple[str, ...]:
        """The names of each point's settings."""
        return (*self.trials.settings, *self.axes) if self.trials else tuple(self.axes)

    @cached_property
    def dims(self) -> tuple[str, ...]:
        names = (ROW, *self.axes) if self.trials else tuple(self.axes)
        return (*names, "repeat") if self.repeats else names

    @cached_property
    def shape(self) -> tuple[int, ...]:
        lengths = tuple(len(values) for values in self.axes.values())
        if self.trials:
            lengths = (len(self.trials), *lengths)
        return (*lengths, self.repeats) if self.repeats else lengths

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def _positions(self) -> dict[str, dict[SettingValue, int]]:
        return {name: {value: i for i, value in enumerate(values)} for name, values in self.axes.items()}

    def point(self, index: int) -> SweepPoint:
        """The point of this number."""
        index, repeat = divmod(index, self.repeats or 1)
        backwards = []
        for name, values in reversed(list(self.axes.items())):
            index, position = divmod(index, len(values))
            backwards.append((name, values[position]))
        settings = dict(reversed(backwards))
        if not self.trials:
            return SweepPoint(settings, repeat)
        stream = self.trials.occurrences[index] * MAX_POINTS + repeat
        return SweepPoint(self.trials.settings_of(index) | settings, stream, row=index)

    def locator(self, constants: Mapping[str, float]) -> Callable[[SweepPoint], int | None]:
        """A function that gives a point's number in this study, or None if the point is not on its grid.

        The point comes from a study of the same identity, whose constants are `constants`. What is a constant
        in one of the two studies may be an axis of the other.
        """
        constants_differ = any(constants.get(name, value) != value for name, value in self.constants.items())
        varied_there = [(name, value) for name, value in self.constants.items() if name not in constants]
        repeats = self.repeats or 1

        def locate(point: SweepPoint) -> int | None:
            occurrence, repeat = divmod(point.repeat, MAX_POINTS)
            if constants_differ or repeat >= repeats:
                return None
            if any(point.settings[name] != value for name, value in varied_there):
                return None
            if self.trials:
                index = self.trials.find({**constants, **point.settings}, occurrence)
            else:
                index = None if occurrence else 0
            if index is None:
                return None
            for name, positions in self._positions.items():
                position = positions.get(point.settings[name] if name in point.settings else constants[name])
                if position is None:
                    return None
                index = index * len(positions) + position
            return index * repeats + repeat

        return locate
