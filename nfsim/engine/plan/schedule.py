"""Where the steps must land, and how many lie between.

A scheme keeps its order only where the solution is smooth. The solution is not smooth where an input
switches, nor one delay later, when that switch is read from the history, nor one delay after that. These are
the *breaking points* of a delay equation, and each generation of them is one derivative smoother.
Where a delay varies they are not known in advance, and `stepping/varying_delays.py` finds them in the run.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from nfsim.engine.plan.edge_delays import (
    EdgeDelays,
    edge_delays,
    negligible_delay,
    reach,
    with_many_delays,
)
from nfsim.engine.plan.switch_times import merged, switch_times, time_resolution
from nfsim.engine.plan.time_search import Resolution
from nfsim.errors import SpecError
from nfsim.model import Kernel, Model, Node
from nfsim.model.inputs import MOST_EDGES
from nfsim.model.lags import longest_delay
from nfsim.model.pointwise import JUMPS

#: After three generations a kink is a jump in the fourth derivative, and the next does no harm. A jump in
#: the state needs one more.
_GENERATIONS = 3
#: A run that finds its own breaking points lands on those where a derivative up to this one may jump, as far
#: as each edge of an input then makes no more than so many.
_SMOOTHEST_BREAK, _MOST_DESCENDANTS = 5, 2000
#: A delay that varies is taken to be at most this many times as long as the run, where that sets the
#: resolution of time. So a generous `longest` costs no digits.
_USUAL_REACH = 10
#: A length within this many steps of a whole number of them is that number: 0.3 / 0.1 is not 3 exactly.
WHOLE_STEPS = 1e-7
#: An adaptive run takes at least this many steps at the default tolerance, 1e-6.
_FEWEST_ADAPTIVE_STEPS = 500
#: Delays that are spread over a range are read up to this many steps beyond the longest, by interpolation.
LAG_MARGIN = 8
#: A stretch is not cut into parts shorter than this many times the resolution of time.
_SHORTEST_PART = 1e3


@dataclass(frozen=True, eq=False)
class Schedule:
    #: From the start to the end. The solution is smooth between two stops.
    stops: np.ndarray
    #: The number of equal steps after each stop; None where steps are adaptive.
    counts: np.ndarray | None
    #: The longest step.
    dt: float
    #: The switches of the history, before the start, and those of the inputs after it.
    earlier: np.ndarray
    switches: np.ndarray
    #: For each impulse, the times at which it fires.
    impulses: Mapping[str, np.ndarray]
    #: The constant delays that are not 0.
    delays: tuple[float, ...]
    #: The kernels whose delays are spread over a range. They need a lag table, and that needs equal steps.
    spread: tuple[Kernel, ...]
    #: Times closer than this are the same time, and a value at a stop is taken this far inside the step.
    gap: float
    notes: tuple[str, ...]
    #: Whether a lag table's equal steps pass over an input's switch, or move an impulse.
    misses_edges: bool = False
    #: Of the edges with many delays; and for their tables, a step from `dt` up to twice that, or 0 for none.
    edge_delays: EdgeDelays = field(default_factory=EdgeDelays)
    edge_step: float = 0.0
    #: The longest of each delay that varies.
    varying: tuple[float, ...] = ()
    #: If the run finds its own breaking points: the highest derivative whose jumps it lands on. Else -1.
    smoothest_break: int = -1
    #: With adaptive steps, the past is first sampled this far apart if that is over `dt`, and then refined.
    past_step: float = 0.0
    #: If it does not find them: the times at which what a varying delay reads may jump, ascending.
    passed_jumps: np.ndarray = field(default_factory=lambda: np.empty(0))
    #: For a single run: its length, beyond which a delay reads only the past, and whether that is constant.
    #: A flow has no such horizon, since it keeps its tables from one span and past to the next.
    horizon: float = math.inf
    constant_past: bool = False

    @cached_property
    def start(self) -> float:
        return float(self.stops[0])

    @cached_property
    def end(self) -> float:
        return float(self.stops[-1])

    @property
    def adaptive(self) -> bool:
        return self.counts is None

    @property
    def finds_breaking_points(self) -> bool:
        return self.smoothest_break >= 0

    def of_single_run(self, constant_past: bool) -> "Schedule":
        """With its `horizon`, if it has any kernel or edges with many delays."""
        if not (self.spread or self.edge_delays.longest):
            return self
        return replace(self, horizon=self.end - self.start, constant_past=constant_past)

    def longest_felt(self, operand: Node) -> float:
        """A delay of the operand that the run cannot tell from any longer one; infinite if there is none."""
        if self.constant_past and operand.ops.isdisjoint({"time", "onset"}):
            return self.horizon + LAG_MARGIN * max(self.dt, self.edge_step)
        return math.inf

    def refined(self, parts: int) -> "Schedule":
        """With each fixed step cut into so many parts, or for adaptive steps each stretch between stops.

        A shorter `dt` would not do: it leaves a stretch that is shorter still as the one step that it was.
        """
        if self.counts is not None:
            return replace(
                self, counts=self.counts * parts, dt=self.dt / parts, edge_step=self.edge_step / parts
            )
        lengths = np.diff(self.stops)
        divisible = lengths > _SHORTEST_PART * parts * self.gap
        inner = self.stops[:-1][divisible, None] + np.outer(lengths[divisible], np.arange(1, parts) / parts)
        return replace(self, stops=np.union1d(self.stops, inner))

    def nearest(self, times: np.ndarray) -> np.ndarray:
        """The index of the stop nearest to each time."""
        return np.searchsorted((self.stops[1:] + self.stops[:-1]) / 2, times)


def schedule(
    model: Model,
    stored_jumps: Sequence[float] | np.ndarray = (),
    start: float = 0.0,
    end: float | None = None,
    kinks: Sequence[float] | np.ndarray = (),
) -> Schedule:
    """For a run from `start` to `end` (default: the model's), whose history jumps at `stored_jumps`.

    At those of them that are `kinks`, only a derivative is known to jump.
    """
    end = model.time.end if end is None else end
    lengths, spread = _delays(model)
    along_edges = [reach(edges.longest_delay, model.time.dt or 0.0) for _, edges in with_many_delays(model)]
    varying = tuple(model.operator(node).longest_delay() for node in model.structure.varying_delays)
    usual = [min(longest, _USUAL_REACH * model.time.end) for longest in varying]
    longest = max([*lengths, *along_edges, *usual], default=0.0)
    gap = time_resolution(max(abs(start), abs(end)) + longest + model.time.earlier)
    delays = tuple(sorted(delay for delay in lengths if delay > negligible_delay(gap)))
    _refuse_unsupported(model, spread, gap, end - start)

    resolution = _resolution(model, gap, bool(spread))
    impulses = {
        name: pulses.between(start, end) for name in model.kicks if (pulses := model.inputs[name].pulses)
    }
    switches = switch_times(model, model.roots(), start, end, resolution)
    edges = np.concatenate([[start], switches, *impulses.values()])
    # A delay that varies may read anywhere, so its `longest` is divided as a run of that length would be.
    past_step = 0.0 if model.time.dt else max(varying, default=0.0) / _FEWEST_ADAPTIVE_STEPS
    ranges = [*along_edges, *varying, *map(longest_delay, spread)]
    of_past = replace(resolution, step=max(resolution.step, past_step))
    earlier = _switches_before(model, start, stored_jumps, delays, ranges, of_past)
    switched = any(node.ops & JUMPS and "time" in node.ops for node in model.initial.values())
    state_jumps = bool(impulses or len(stored_jumps) or switched)

    generations, notes = [merged(np.concatenate([earlier, edges]), gap)], list[str]()
    wanted = _GENERATIONS + 1 if state_jumps else _GENERATIONS
    smoothest = -1
    if varying and not (spread or model.noise_terms):
        wanted, smoothest = 0, _smoothest_break(model, len(delays) + len(varying), notes)
    elif varying and not model.noise_terms:
        notes.append(
            "equal steps cannot land on the breaking points of a delay that varies, so the order drops to 2, "
            "or to 1 where what is delayed jumps"
        )
    while delays and len(generations) <= wanted and len(generations[-1]):
        most = MOST_EDGES if len(generations) == 1 else 20 * len(edges) + 5000
        if len(generations[-1]) * len(delays) > most:
            notes.append(
                f"with so many delays, steps land on only {len(generations) - 1} generations of echoes"
            )
            break
        later = np.add.outer(generations[-1], delays).ravel()
        generations.append(merged(later[(later > start + gap) & (later < end)], gap))

    def as_stops(times: Sequence[np.ndarray]) -> np.ndarray:
        joined = np.concatenate(times)
        return np.concatenate(
            [[start], merged(joined[(joined > start + gap) & (joined < end - 2 * gap)], gap), [end]]
        )

    own_jumps = np.empty(0)
    if switched or len(stored_jumps):
        own_jumps = np.append(earlier, start) if switched else np.intersect1d(earlier, stored_jumps)
        own_jumps = np.setdiff1d(own_jumps, kinks)
    jumps = np.concatenate([own_jumps, *impulses.values()])
    many = edge_delays(model, jumps, np.concatenate([earlier, [start], switches]), gap)
    if spread and len(many.followed_jumps):  # a lag table's equal steps cannot land on the arrivals
        many = EdgeDelays(many.shortest, many.longest, missed_jumps=many.followed_jumps)

    stops = as_stops([*generations, many.arrivals])
    if model.time.dt is None:
        dt = resolution.step
        steps = Schedule(stops, None, dt, earlier, switches, impulses, delays, spread, gap, tuple(notes))
        return replace(
            steps, edge_delays=many, varying=varying, smoothest_break=smoothest, past_step=past_step
        )
    misses_edges = False
    if spread:
        needed = as_stops([edges, *generations[1:2]] if state_jumps else [edges])
        step, note = _uniform_step(needed - start, model.time.dt, spread[0].name)
        stops, counts = _on_multiples(stops, step, np.concatenate([[start], *impulses.values()]))
        places = (edges - start) / step
        misses_edges = bool((np.abs(places - np.round(places)) > 10 * WHOLE_STEPS).any())
        if note:
            notes.append(note)
    else:
        counts = np.maximum(_steps_in(np.diff(stops), model.time.dt), 1)
    dt, counts = float((np.diff(stops) / counts).max()), counts.astype(np.int64)
    # A whole fraction of the model's step, so that a flow can keep its tables from one span to the next.
    has_tables = along_edges and smoothest < 0  # they need to know each stretch in advance
    edge_step = model.time.dt / max(1, math.floor(model.time.dt / dt)) if has_tables else 0.0
    return Schedule(
        stops,
        counts,
        dt,
        earlier,
        switches,
        impulses,
        delays,
        spread,
        gap,
        tuple(notes),
        misses_edges,
        many,
        edge_step,
        varying,
        smoothest,
        passed_jumps=_jumps_read(model, jumps, np.append(earlier, edges)) if smoothest < 0 else np.empty(0),
    )


def _jumps_read(model: Model, of_state: np.ndarray, of_inputs: np.ndarray) -> np.ndarray:
    """The times at which the operand of a delay that varies may jump: with the state, or with an input."""
    operands = [node.args[0].ops for node in model.structure.varying_delays]
    if not operands:
        return np.empty(0)
    times = [np.empty(0)]
    if any("var" in ops for ops in operands):
        times.append(of_state)
    if any("gate" in ops or ("time" in ops and ops & JUMPS) for ops in operands):
        times.append(of_inputs)
    return np.unique(np.concatenate(times))


def _smoothest_break(model: Model, delays: int, notes: list[str]) -> int:
    """For a model with so many delays. One inside another passes a break on without smoothing it."""
    order = wanted = _SMOOTHEST_BREAK + int(_deepest(model, lambda node: 1)) - 1
    while order > 2 and delays ** (order - 1) > _MOST_DESCENDANTS:
        order -= 1
    if order < wanted - 1:
        notes.append(f"with so many delays, steps land on only {order - 1} generations of breaking points")
    return order


def history_length(model: Model, dt: float) -> float:
    """How far back the model reads, through delays within delays too, when its steps are `dt`."""

    def own_delay(node: Node) -> float:
        operator = model.operator(node)
        delays = operator.constant_delays()
        return max(delays) if delays else operator.longest_delay() + LAG_MARGIN * dt

    return _deepest(model, own_delay)


def _deepest(model: Model, weight: Callable[[Node], float]) -> float:
    """The greatest sum of weights over delayed operators that lie one inside another."""
    sums: dict[Node, float] = {}
    for node, inside in model.structure.delayed_nodes.items():
        sums[node] = weight(node) + max((sums[inner] for inner in inside), default=0.0)
    return max(sums.values(), default=0.0)


def _resolution(model: Model, gap: float, needs_equal_steps: bool) -> Resolution:
    """A corner inside a step costs a 24th of its departure, which these keep near 1e-4 of the range.

    Fixed steps stop only for a peak that they would largely miss, and equal steps likewise for a corner.
    """
    if model.time.dt is None:
        # What the error test cannot see, such as a fast track, must converge with the tolerance too.
        longest = model.time.end / _FEWEST_ADAPTIVE_STEPS * min(1.0, (model.time.tolerance / 1e-6) ** 0.2)
        return Resolution(gap, longest, least_corner=2e-3, least_peak=1e-3, adaptive=True)
    least_corner = 0.5 if needs_equal_steps else 2e-3
    return Resolution(gap, model.time.dt, least_corner, least_peak=0.2, adaptive=False)


def _delays(model: Model) -> tuple[set[float], tuple[Kernel, ...]]:
    """The constant delays, and the kernels whose delays are spread."""
    lengths: set[float] = set()
    spread = []
    for operator in map(model.operator, model.structure.delayed_nodes):
        if (delays := operator.constant_delays()) is not None:
            lengths.update(delays)
            continue
        for edges in operator.edge_tables:
            lengths.update(edges.few_delays or ())
        for kernel in operator.convolutions:
            if kernel.constant_delays is None:
                spread.append(kernel)
            else:
                lengths.update(part.delay for part in kernel.constant_delays)
    return lengths, tuple(dict.fromkeys(spread))


def _switches_before(
    model: Model,
    start: float,
    stored_jumps: Sequence[float] | np.ndarray,
    delays: tuple[float, ...],
    ranges: Sequence[float],
    resolution: Resolution,
) -> np.ndarray:
    """The times before the start, and within reach of it, at which anything that is delayed is not smooth.

    `ranges` has the longest of each set of delays that are not among the constant ones.
    """
    if not delays and not ranges:
        return np.empty(0)
    gap = resolution.gap
    nesting = int(_deepest(model, lambda node: 1))
    since = start - nesting * max([*delays, *ranges]) - gap
    earlier = switch_times(model, [*model.initial.values(), *model.roots()], since, start, resolution)
    earlier = np.array(sorted({*earlier.tolist(), *(t for t in stored_jumps if since < t < start - gap)}))
    for _ in range(nesting - 1):  # what is delayed again has met these breaking points before the start
        later = np.add.outer(earlier, [0.0, *delays]).ravel()
        earlier = merged(later[later < start - gap], gap)
    return earlier


def _refuse_unsupported(model: Model, spread: tuple[Kernel, ...], gap: float, span: float) -> None:
    spec = model.spec
    if model.time.dt is None and (spread or model.noise_terms):
        why = f"the delays of the kernel '{spread[0].name}' need" if spread else "noise needs"
        raise SpecError(f"{why} fixed steps: give `dt`", spec.place("time"))
    if gap > 1e-3 * min(model.time.dt or model.time.end / _FEWEST_ADAPTIVE_STEPS, span):
        raise SpecError("the run or a delay is too long for its step to be resolved", spec.place("time"))
    for axis in model.grid.followed:
        if spread:
            cause = f"a window cannot follow a track while the delays of '{spread[0].name}' vary"
            raise SpecError(f"{cause}; use a longer axis instead", spec.place(f"domain.{axis.name}.follow"))


def _steps_in(length: np.ndarray, dt: float) -> np.ndarray:
    return np.ceil(length / dt * (1 - 1e-13) - WHOLE_STEPS)


def _uniform_step(stops: np.ndarray, dt: float, kernel: str) -> tuple[float, str | None]:
    """The longest step, down to a quarter of `dt`, on whose multiples all the stops lie, and any note."""
    end = stops[-1]
    least = max(1, int(_steps_in(end, dt)))
    counts = np.arange(least, min(4 * least, least + 1_000_000) + 1)
    for stop in stops[1:-1]:
        places = counts * (stop / end)
        counts = counts[np.abs(places - np.round(places)) < WHOLE_STEPS]
        if not len(counts):
            return end / least, (
                f"the kernel '{kernel}' needs equal steps, and none near dt = {dt:g} lands on every edge,"
                " so the order drops to 1: choose `end` and the pulses' times as multiples of `dt`"
            )
    step = float(end / counts[0])
    if step >= dt or math.isclose(step, dt):
        return step, None
    return step, f"dt was shortened to {step:.6g}, since '{kernel}' needs equal steps that land on every edge"


def _on_multiples(stops: np.ndarray, step: float, impulses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The stops that lie on a multiple of the step, with the one nearest each impulse, and their counts."""
    start = stops[0]
    places = (stops - start) / step
    landed = np.abs(places - np.round(places)) < 10 * WHOLE_STEPS
    nearest = np.minimum(np.round((impulses - start) / step), round(places[-1]) - 1)
    stops = np.union1d(stops[landed], start + np.setdiff1d(nearest, np.round(places[landed])) * step)
    counts = np.diff(np.round((stops - start) / step))
    return stops[np.append(counts > 0, True)], counts[counts > 0]
