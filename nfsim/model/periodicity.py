"""After what time, and moved how far, a model's equations are the same again.

The equations repeat after T, moved by s, if every term has at (t + T, x + s) the value that it had at (t, x).
The form of the inputs suggests T and s: the `period` of pulses, the argument of a sine, a speed from
`motion.py`. Each suggestion is then tested on the terms themselves, at scattered times and places.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from nfsim.errors import SpecError
from nfsim.model.language import CONSTANT, OF_TIME_AND_PLACE
from nfsim.model.model import Model
from nfsim.model.motion import ConstantParts, UnsteadyMotion, is_endless, speed_of, stimulus_speed
from nfsim.model.nodes import TIME, Node, make, walk
from nfsim.model.operators import Connectivity, CrossSection
from nfsim.model.pointwise import Values, derivative, is_pointwise
from nfsim.model.printing import show

_CLOCKS = frozenset({"time", "gate", "onset", "per_pulse"})
#: The functions that repeat, with their periods. None stands for their second argument.
_PERIODIC = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi, "mod": None, "wrap": None}
#: A common period is sought among this many multiples of each input's own.
_MOST_MULTIPLES = 12
#: A term is compared at this many times and places, and up to this many periods apart.
_SAMPLES, _FURTHEST = 1500, 10_000
#: Two values of a term are equal within this share of its largest. Rounding of a late time is far below it.
_SAME_VALUE = 1e-8
#: A period that was typed to seven digits stands for the exact one.
_AS_TYPED = 1e-6


@dataclass(frozen=True)
class Forcing:
    """How the equations depend on time, once whatever passes has passed."""

    #: None if any time will do: nothing changes, or all moves steadily.
    period: float | None
    #: The stimulus's mean speed, and the axis along which it moves. At rest they are 0 and None.
    speed: float
    axis: str | None
    #: The time from which this holds. With a period it is a multiple of that.
    begins: float
    #: Which of the suggested periods and speeds these were, for `read_again`.
    choice: tuple[int, int] = field(default=(0, 0), compare=False)

    @property
    def step(self) -> float:
        """How far the stimulus moves in a period."""
        return self.speed * (self.period or 0.0)


class NotPeriodic(SpecError):
    """The equations do not repeat."""


def read_forcing(model: Model, period: float | None = None, speed: float | None = None) -> Forcing:
    """The forcing, or `NotPeriodic` with the term in the way. The user may state `period` and `speed`."""
    return _search(model, period, speed, needs_period=period is not None)


def periodic_forcing(model: Model, period: float | None = None, speed: float | None = None) -> Forcing:
    """The same with a period, which a stimulus keeps as its amplitude goes to 0."""
    return _search(model, period, speed, needs_period=True)


def free_axes(model: Model, forcing: Forcing) -> tuple[str, ...]:
    """The axes along which any translation takes a solution to another, but for the grid and its ends."""
    test = _RepeatTest(model, forcing.period or model.time.end, forcing.begins)
    return tuple(axis.name for axis in model.grid if test.is_homogeneous_along(axis.name))


def read_again(
    forcing: Forcing, model: Model, period: float | None = None, speed: float | None = None
) -> Forcing:
    """From the same terms of a model with other numbers. It is quick, since nothing is tested."""
    periods, (which_period, which_speed) = _periods_to_try(model, period), forcing.choice
    if forcing.period:
        if which_period >= len(periods):
            raise NotPeriodic("the stimulus has lost its period", model.spec.place("inputs"))
        own = periods[which_period]
        forcing = replace(forcing, period=own, begins=own * round(forcing.begins / forcing.period))
    speeds = itertools.chain(_speeds(model, speed), _speeds_round_rings(model))
    own_speed = next(itertools.islice(speeds, which_speed, None), None) or 0.0
    axis = forcing.axis or next(iter(_used_axes(model)), None)
    return replace(forcing, speed=own_speed, axis=axis if own_speed else None)


def _search(model: Model, period: float | None, speed: float | None, needs_period: bool) -> Forcing:
    speeds = list(_speeds(model, speed))
    motions: dict[tuple[float, str | None], int] = {}
    for index, own in enumerate(speeds):
        if own == 0:
            motions.setdefault((0.0, None), index)
        elif own is not None and math.isfinite(own):
            for name in _used_axes(model):
                motions.setdefault((own, name), index)
    periods = _periods_to_try(model, period)
    is_pulsed = any(not _is_silent(model, name) for name in _trains(model))
    spans: list[float | None] = [*periods] if needs_period or is_pulsed else [None, *periods]
    # A stimulus of amplitude 0 moves at any speed. With no period, it is better said to rest.
    at_rest_first = {(0.0, None): len(speeds) - 1} | motions
    for index, own in enumerate(_speeds_round_rings(model), len(speeds)):
        for name in _used_axes(model):
            at_rest_first.setdefault((own, name), index)
    culprit = None
    for earliest in _beginnings(model):
        for span in spans:
            begins = span * math.ceil(earliest / span - _AS_TYPED) if span else earliest
            test = _RepeatTest(model, span or model.time.end, begins)
            in_turn = motions if span else at_rest_first
            for (own_speed, axis), index in in_turn.items():
                term = test.first_unrepeated(span, own_speed, axis)
                if term is None:
                    return Forcing(span, own_speed, axis, begins, (periods.index(span) if span else 0, index))
                culprit = culprit or term
    place = model.spec.place("inputs" if model.inputs else "equations")
    if culprit is None:
        raise NotPeriodic("no input has a period", place)
    after = f" after {period * model.units.time:g}" if period else ""
    raise NotPeriodic(f"the term {show(culprit, 70)} does not repeat{after}, even with a shift", place)


def _terms(model: Model) -> list[Node]:
    return [*model.rates.values(), *(jump for kick in model.kicks.values() for jump in kick.values())]


def _used_pulses(model: Model) -> list[str]:
    gated = {node.ref for node in walk(_terms(model)) if node.op == "gate"}
    return [name for name in model.inputs if name in gated or name in model.kicks]


def _trains(model: Model) -> list[str]:
    """The inputs in the equations whose pulses go on for ever."""
    return [name for name in _used_pulses(model) if is_endless(model, name)]


def _is_silent(model: Model, name: str) -> bool:
    constant = ConstantParts(model)
    if name in model.kicks:
        return all(constant(jump) == 0 for jump in model.kicks[name].values())
    return constant(model.profiles[name]) == 0


def _periods_to_try(model: Model, stated: float | None) -> list[float]:
    periods = _periods(model)
    if stated is None:
        return periods
    return [next((one for one in periods if math.isclose(one, stated, rel_tol=_AS_TYPED)), stated)]


def _periods(model: Model) -> list[float]:
    """Multiples of the pulses' own period, or else of those of periodic functions of time."""
    declared = [pulses.period for name in _trains(model) if (pulses := model.inputs[name].pulses)]
    bases = [period for period in declared if period]
    if not bases:
        waves = [(node, period) for node in walk(_terms(model)) if (period := _own_period(model, node))]
        in_time_alone = [period for node, period in waves if "axis" not in node.ops]
        # Half a period serves for abs(sin(t)) and sin(t)^2.
        bases = [period / 2 for period in in_time_alone or [period for _, period in waves]]
    most = _MOST_MULTIPLES if declared else 2 * _MOST_MULTIPLES
    return [count * max(bases) for count in range(1, most + 1)] if bases else []


def _own_period(model: Model, node: Node) -> float | None:
    """That of a periodic function whose argument advances steadily with the time."""
    if node.op not in _PERIODIC or "time" not in node.ops:
        return None
    rate, cycle = derivative(node.args[0], TIME), _PERIODIC[node.op]
    if cycle is None and node.args[1].ops <= CONSTANT:
        cycle = model.constant(node.args[1])
    if cycle is None or not rate.ops <= CONSTANT or not (pace := model.constant(rate)):
        return None
    return abs(cycle / pace) if math.isfinite(cycle / pace) else None


def _speeds(model: Model, stated: float | None) -> Iterator[float | None]:
    """The speeds to try: as stated, of the whole stimulus, of each part, and 0. Any may be missing."""

    def unless_unsteady(read: Callable[..., float | None], *args: object) -> float | None:
        try:
            return read(model, *args)
        except UnsteadyMotion:
            return None

    yield stated
    yield unless_unsteady(stimulus_speed)
    for node in walk(_terms(model)):
        if node.ops <= OF_TIME_AND_PLACE and "axis" in node.ops and node.ops & _CLOCKS:
            yield unless_unsteady(speed_of, [node])
    yield 0.0


def _speeds_round_rings(model: Model) -> Iterator[float]:
    """Those at which a few crests would pass in a sine's period. cos(x) cos(t) + sin(x) sin(t) has one."""
    periods = {_own_period(model, node): None for node in walk(_terms(model)) if "axis" not in node.ops}
    for period, axis in itertools.product(filter(None, periods), model.grid.rings):
        for crests, sign in itertools.product(range(1, _MOST_MULTIPLES + 1), (1, -1)):
            yield sign * axis.length / (crests * period)


def _used_axes(model: Model) -> list[str]:
    used = {node.ref for node in walk(_terms(model)) if node.op == "axis"}
    return [axis.name for axis in model.grid.lines(used)]


def _beginnings(model: Model) -> list[float]:
    """The times from which the equations may repeat: 0, when pulses have begun or ended, and half the run."""
    settled = 0.0
    for name in _used_pulses(model):
        pulses = model.inputs[name].pulses
        if pulses and len(pulses.onsets) and not _is_silent(model, name):
            if is_endless(model, name):
                settled = max(settled, pulses.onsets[0])
            else:  # An impulse at the very beginning would fire in every period.
                settled = max(settled, pulses.onsets[-1] + (pulses.duration or _AS_TYPED * model.time.end))
    return [0.0, *(time for time in sorted({settled, model.time.end / 2}) if time >= settled and time > 0)]


class _RepeatTest:
    """Compares the terms at scattered times within `span` of `begins`, with the same terms later."""

    def __init__(self, model: Model, span: float, begins: float) -> None:
        self.span, self.begins = span, begins
        self.periods = int(np.clip((model.time.end - begins) / span, 3, _FURTHEST))
        self.until = begins + (self.periods + 2) * span
        self.model = model.with_pulses_until(self.until)
        self.random = np.random.default_rng(0)
        self._states: dict[Node, np.ndarray] = {}

    def first_unrepeated(self, period: float | None, speed: float, axis: str | None) -> Node | None:
        """A term that differs after some periods, or with none after any time, in the moving frame."""
        if period is None:
            later: np.ndarray = self.random.uniform(0, self.span, _SAMPLES)
        else:
            later = period * self.random.integers(1, self.periods + 1, _SAMPLES)
        if axis and (term := self._fixed_place(axis)):
            return term
        for name in _used_pulses(self.model):
            if not self._fire_alike(name, period):
                return make("input", self.model.profiles[name], ref=name)
        moved = {axis: speed * later} if axis else {}
        for rate in self.model.rates.values():
            if term := self._differing(rate, self._times(), later, moved):
                return term
        for name, kick in self.model.kicks.items():
            if term := self._unrepeated_impulse(name, list(kick.values()), later, moved):
                return term
        return None

    def is_homogeneous_along(self, axis: str) -> bool:
        if not self.model.grid.lines([axis]):
            return False
        moved = {axis: self.random.uniform(-0.5, 0.5, _SAMPLES) * self.model.grid.line(axis).length}
        terms = _terms(self.model) if not self._fixed_place(axis) else None
        passed = [name for name in self.model.kicks if not is_endless(self.model, name)]
        left_out = {jump for name in passed for jump in self.model.kicks[name].values()}
        return terms is not None and not any(
            self._differing(term, self._times(), np.zeros(_SAMPLES), moved)
            for term in terms
            if term not in left_out
        )

    def _fixed_place(self, axis: str) -> Node | None:
        """A term that reads the state at one place on the axis, or whose kernel differs along it."""
        for node in walk(_terms(self.model)):
            if node.op == "at" or node.operator is CrossSection:
                if axis in node.args[0].axes - node.axes:
                    return node
            elif node.operator is Connectivity and not self.model.operator(node).is_same_along(axis):
                return node
        return None

    def _fire_alike(self, name: str, period: float | None) -> bool:
        """Whether these pulses are over, or come at the same times in each period. Samples could miss one."""
        pulses = self.model.inputs[name].pulses
        assert pulses is not None
        if _is_silent(self.model, name):
            return True
        if not is_endless(self.model, name):
            last = pulses.onsets.max(initial=-math.inf)
            return bool(last + pulses.duration <= self.begins and last < self.begins)
        if not (period and pulses.period and len(pulses.onsets)):
            return False
        count, one_before = period / pulses.period, pulses.onsets[0] - pulses.period
        # The pulse before the first, which never fired, must be over.
        margin = _AS_TYPED * pulses.period
        has_begun = one_before + pulses.duration < self.begins + margin and one_before < self.begins - margin
        return bool(has_begun and abs(count - round(count)) < _AS_TYPED)

    def _times(self) -> np.ndarray:
        """Scattered, with a share of them within each flash, however brief."""
        times = self.begins + self.random.uniform(0, self.span, _SAMPLES)
        flashes = [one.pulses for one in self.model.inputs.values() if one.pulses and one.pulses.duration]
        for index, pulses in enumerate(flashes):
            if len(onsets := pulses.between(self.begins, self.until - 2 * self.span)):
                share = times[index :: 2 * len(flashes)]
                first = onsets[onsets < onsets[0] + self.span]
                share[:] = self.random.choice(first, len(share))
                share += pulses.duration * self.random.uniform(0, 1, len(share))
        return times

    def _unrepeated_impulse(
        self, name: str, jumps: list[Node], later: np.ndarray, moved: Mapping[str, np.ndarray]
    ) -> Node | None:
        pulses = self.model.inputs[name].pulses
        assert pulses is not None
        onsets = pulses.between(self.begins, self.until)
        if not len(onsets):
            return None
        times = self.random.choice(onsets[onsets < onsets[0] + self.span * (1 - _AS_TYPED)], _SAMPLES)
        return next(filter(None, (self._differing(jump, times, later, moved) for jump in jumps)), None)

    def _differing(
        self, root: Node, times: np.ndarray, later: np.ndarray, moved: Mapping[str, np.ndarray]
    ) -> Node | None:
        """A given term within `root` that changes, and is not cured by a function that holds it."""
        grid = self.model.grid
        here = {axis.name: axis.places(self.random.uniform(0, 1, _SAMPLES)) for axis in grid}
        there = dict(here)
        for name, distance in moved.items():
            axis, there[name] = grid.line(name), here[name] + distance
            if axis.periodic:
                there[name] = axis.lo + (there[name] - axis.lo) % axis.length

        def repeats(node: Node) -> bool:
            first, second = self._values(node, times, here), self._values(node, times + later, there)
            # A term that dies away is judged by the size that it once had.
            sizes = np.abs([first, self._values(node, times - self.begins, here)])
            size = sizes[np.isfinite(sizes)].max(initial=0.0)
            return bool(np.allclose(first, second, rtol=0, atol=_SAME_VALUE * size, equal_nan=True))

        differing: dict[Node, Node | None] = {}
        for node in walk(root, lambda node: not node.ops <= OF_TIME_AND_PLACE):
            if node.ops <= OF_TIME_AND_PLACE:
                differing[node] = None if node.ops <= CONSTANT or repeats(node) else node
            else:
                inner = next(filter(None, (differing[arg] for arg in node.args)), None)
                is_cured = inner and is_pointwise(node) and self._may_cure(node) and repeats(node)
                differing[node] = None if is_cured else inner
        return differing[root]

    def _may_cure(self, node: Node) -> bool:
        """As in sin(t + u), in a flash whose profile holds the state, or in a product with 0."""
        is_flash = node.op == "where" and node.args[0].op == "gate"
        return node.op in _PERIODIC or is_flash or ConstantParts(self.model)(node) == 0

    def _values(self, root: Node, times: np.ndarray, places: Mapping[str, np.ndarray]) -> np.ndarray:
        def leaf(node: Node) -> Values:
            if node.op in _CLOCKS:
                return self.model.clock(node, times)
            if node.op == "axis":
                return places[node.ref]
            return self._states.setdefault(node, self.random.uniform(0.1, 1, _SAMPLES))

        return np.broadcast_to(np.asarray(self.model.compute(root, leaf), float), times.shape)
