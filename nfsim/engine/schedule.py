"""Where the steps must land, and how many lie between."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nfsim.engine.edges import merged, resolution, switch_times
from nfsim.errors import SpecError
from nfsim.model import Kernel, Model, Node, is_steady, walk
from nfsim.model.inputs import MOST_EDGES
from nfsim.model.lags import longest_delay
from nfsim.model.nodes import ZERO, heaviest_path
from nfsim.model.pointwise import JUMPS

#: Each echo of a kink is one derivative smoother, and a fifth does no harm. A jump needs one more.
_GENERATIONS = 3


@dataclass(frozen=True)
class Schedule:
    #: From 0 to the end. The solution is smooth between two stops.
    stops: np.ndarray
    #: The number of equal steps after each stop; None where steps are adaptive.
    counts: np.ndarray | None
    #: The longest step.
    dt: float
    #: The switches of the history, before 0.
    earlier: np.ndarray
    delays: tuple[float, ...]
    #: The kernels that need a lag table.
    spread: tuple[Kernel, ...]
    gap: float
    notes: tuple[str, ...]

    def nearest(self, times: np.ndarray) -> np.ndarray:
        """The index of the stop nearest to each time."""
        return np.searchsorted((self.stops[1:] + self.stops[:-1]) / 2, times)


def schedule(model: Model, stored_jumps: Sequence[float] = ()) -> Schedule:
    """`stored_jumps` are the times, up to 0, at which a stored history jumps."""
    time, roots = model.time, model.roots()
    used = {
        node.ref: model.kernels[node.ref] for node in walk(roots) if node.op == "conv" and not is_steady(node)
    }
    spread = tuple(kernel for kernel in used.values() if kernel.constant_delays is None)
    lengths = {
        *(one.longest_delay() for one in model.operators() if one.only_delays),
        *(delay for k in used.values() for *_, delay in k.constant_delays or ()),
    }
    gap = resolution(time.end + max(lengths, default=0.0))
    delays = tuple(sorted(delay for delay in lengths if delay > 4 * gap))
    _refuse_unsupported(model, spread, gap)

    impulses = [pulses.onsets for name in model.kicks if (pulses := model.inputs[name].pulses)]
    edges = np.concatenate([[0.0], switch_times(model, roots, 0.0, time.end, gap), *impulses])
    earlier = np.empty(0)
    if delays or spread:
        depth = _nesting(model)
        since = -depth * max([*delays, *map(longest_delay, spread)]) - gap
        earlier = switch_times(model, [*model.initial.values(), *roots], since, 0.0, gap)
        earlier = np.union1d(earlier, [t for t in stored_jumps if since < t < -gap])
        for _ in range(depth - 1):  # what is delayed again has met these echoes before the start
            echoes = np.add.outer(earlier, [0.0, *delays]).ravel()
            earlier = merged(echoes[echoes < -gap], gap)
    switched = any(node.ops & JUMPS and "time" in node.ops for node in model.initial.values())
    jumps = bool(impulses or len(stored_jumps) or switched)
    generations, notes = [merged(np.concatenate([earlier, edges]), gap)], []
    while delays and len(generations) <= _GENERATIONS + jumps:
        if len(generations[-1]) * len(delays) > (
            MOST_EDGES if len(generations) == 1 else 20 * len(edges) + 5000
        ):
            notes.append(
                f"with so many delays, steps land on only {len(generations) - 1} generations of echoes"
            )
            break
        echoes = np.add.outer(generations[-1], delays).ravel()
        generations.append(merged(echoes[(echoes > gap) & (echoes < time.end)], gap))

    def as_stops(times: np.ndarray) -> np.ndarray:
        inner = merged(times[(times > gap) & (times < time.end - 2 * gap)], gap)
        return np.concatenate([[0.0], inner, [time.end]])

    stops = as_stops(np.concatenate(generations))
    if time.dt is None:
        # What the error test cannot see (a brief input, a fast track) must converge with the tolerance too.
        longest = time.end / 500 * min(1.0, (time.tolerance / 1e-6) ** 0.2)
        return Schedule(stops, None, longest, earlier, delays, spread, gap, tuple(notes))
    dt = time.dt
    if spread:
        needed = as_stops(np.concatenate([edges, *generations[1 : 1 + jumps]]))
        dt, note = _uniform_step(needed, dt, spread[0].name)
        notes += note
        places = stops / dt
        landed = np.abs(places - np.round(places)) < 1e-6
        moved = np.round(np.concatenate([[0.0], *impulses]) / dt)
        moved = np.setdiff1d(np.minimum(moved, round(time.end / dt) - 1), np.round(places[landed]))
        stops = np.union1d(stops[landed], moved * dt)
        counts = np.diff(np.round(stops / dt))
        stops, counts = stops[np.append(counts > 0, True)], counts[counts > 0]
    else:
        counts = np.maximum(np.ceil(np.diff(stops) / dt * (1 - 1e-13) - 1e-7), 1)
    longest = float((np.diff(stops) / counts).max())
    return Schedule(stops, counts.astype(np.int64), longest, earlier, delays, spread, gap, tuple(notes))


def _nesting(model: Model) -> int:
    """The most delays that lie one inside another."""

    def is_delayed(node: Node) -> bool:
        return node.op == "delay" or (node.op == "conv" and model.kernel_terms[node.ref].delay is not ZERO)

    return int(heaviest_path(model.roots(), is_delayed))


def _refuse_unsupported(model: Model, spread: tuple[Kernel, ...], gap: float) -> None:
    spec = model.spec
    if model.time.dt is None and (spread or model.noise_terms):
        why = f"the delays of the kernel '{spread[0].name}' need" if spread else "noise needs"
        raise SpecError(f"{why} fixed steps: give `dt`", spec.place("time"))
    if gap > 1e-3 * min(model.time.dt or model.time.end / 500, model.time.end):
        raise SpecError("the run or a delay is too long for its step to be resolved", spec.place("time"))
    for axis in model.grid:
        if axis.follow and spread:
            cause = f"a window cannot follow a track while the delays of '{spread[0].name}' vary"
            raise SpecError(f"{cause}; use a longer axis instead", spec.place(f"domain.{axis.name}.follow"))


def _uniform_step(stops: np.ndarray, dt: float, kernel: str) -> tuple[float, list[str]]:
    """The longest step, down to a quarter of `dt`, on whose multiples all the stops lie."""
    end = stops[-1]
    least = max(1, math.ceil(end / dt * (1 - 1e-13) - 1e-7))
    counts = np.arange(least, min(4 * least, least + 1_000_000) + 1)
    for stop in stops[1:-1]:
        places = counts * (stop / end)
        counts = counts[np.abs(places - np.round(places)) < 1e-7]
        if not len(counts):
            return end / least, [
                f"the kernel '{kernel}' needs equal steps, and none near dt = {dt:g} lands on every edge,"
                " so the order drops to 1: choose `end` and the pulses' times as multiples of `dt`"
            ]
    step = float(end / counts[0])
    why = f"dt was shortened to {step:.6g}, since '{kernel}' needs equal steps that land on every edge"
    return step, [why] * bool(step < dt * (1 - 1e-9))
