"""Checks that a measure of a position is of something that moves: no hop between edges, and no lost turn."""

from collections.abc import Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nfsim.model import Model, Node, is_steady, substitute, walk
from nfsim.model.language import MEASURES, POSITIONS
from nfsim.model.pointwise import derivative
from nfsim.model.positions import first_harmonic, least_moment
from nfsim.runner.measures.series import Measurement
from nfsim.warning import ResultWarning

if TYPE_CHECKING:
    from nfsim.runner.integration import Integration, Outcome

#: The codes of the warnings after which a speed says nothing of where the activity went.
HOP, NO_CENTROID = "position-hop", "no-centroid"

#: The share of a slope by which hops must change it to matter.
_MATTERS = 0.01
#: Turns cannot be counted if one step moves by this share of a turn, or if most steps move by the second.
_NEARLY_HALF_A_TURN, _TOO_FAST = 0.45, 0.2
#: A hop is longer than so many cells, and so many times as fast as the step before it or the step after.
_HOP_IN_CELLS, _HOP_IN_SPEED = 2, 4
#: Under noise it is also so many times the usual wandering in so many steps, or else this share of the axis.
_HOP_IN_WANDERINGS, _WANDERING_STEPS, _HOP_IN_AXES = 8, 10, 0.25
#: An edge that leaps ahead this often, and does this share of its travel between, is saltatory.
_FEWEST_LEAPS, _TRAVEL_BETWEEN_LEAPS = 3, 0.1
#: A pattern whose first harmonic is under this share of its spread is no bump. One bump has 50% or more.
_NO_BUMP = 0.25


class Ruler(NamedTuple):
    """An axis in the units of an expression that is linear in a position on it."""

    cell: float
    length: float
    periodic: bool
    is_edge: bool


@lru_cache(maxsize=256)
def _linear_positions(subject: Node, tracks: tuple[tuple[str, Node], ...]) -> tuple[tuple[Node, Node], ...]:
    """Each position in which the subject is linear, with its constant factor."""
    definitions = dict(tracks)
    leaves = walk(subject, lambda node: node.op not in MEASURES)
    whole = substitute(subject, {leaf: definitions[leaf.ref] for leaf in leaves if leaf.op == "track"})
    factors = [(node, derivative(whole, node)) for node in walk(whole) if node.op in POSITIONS]
    return tuple((node, factor) for node, factor in factors if is_steady(factor) and not factor.axes)


def ruler_of(model: Model, subject: Node) -> Ruler | None:
    """For the argument of a measure function. None unless it is a position, perhaps scaled and shifted."""
    for position, factor in _linear_positions(subject, tuple(model.tracks.items())):
        scale = abs(float(model.compute(factor, lambda node: np.nan)))
        if scale > 0:
            axis = model.grid.line(position.ref)
            return Ruler(scale * axis.spacing, scale * axis.length, axis.periodic, position.op != "centroid")
    return None


def position_hops(integration: "Integration", outcome: "Outcome") -> Iterator[ResultWarning]:
    for taken in outcome.measurements:
        if np.isnan(taken.reading.value) or not (ruler := ruler_of(outcome.model, taken.call.args[0])):
            continue
        t, y = _path(taken)
        if len(y) < 2 or np.abs(y[1:] - y[:-1]).max() <= min(
            _HOP_IN_CELLS * ruler.cell, _TOO_FAST * ruler.length
        ):
            continue
        fault = _lost_turns(t, y, ruler) if ruler.periodic else None
        if not fault and ruler.is_edge and taken.call.op == "slope":
            fault = _hops_between_edges(t, y, ruler, taken)
        if fault:
            yield ResultWarning(HOP, f"{taken.name} may be wrong: {fault}")


def only_flips(outcome: "Outcome") -> bool:
    """Whether each position that is measured is a centroid which the steps follow, but for rare flips."""
    for taken in outcome.measurements:
        if ruler := ruler_of(outcome.model, taken.call.args[0]):
            if ruler.is_edge or np.isnan(taken.reading.value):
                return False
            moves = np.abs(np.diff(_path(taken)[1]))
            if not len(moves) or np.median(moves) >= _TOO_FAST * ruler.length:
                return False
    return True


def _path(taken: Measurement) -> tuple[np.ndarray, np.ndarray]:
    """The steps on which the measure depends. A place, unlike a speed, depends on every earlier turn."""
    t, y = taken.curve.t, taken.curve.y
    t0, t1 = taken.reading.window or (t[0], t[-1])
    first = t.searchsorted(t0) if taken.call.op in ("slope", "variance", "growth", "frequency") else 0
    part = slice(first, t.searchsorted(t1, "right"))
    t, y = t[part], y[part]
    exists = np.isfinite(y)
    return (t, y) if exists.all() else (t[exists], y[exists])


def _lost_turns(t: np.ndarray, y: np.ndarray, ruler: Ruler) -> str | None:
    turns = np.abs(np.diff(y)) / ruler.length
    i = int(turns.argmax())
    if turns[i] < _NEARLY_HALF_A_TURN and np.median(turns) < _TOO_FAST:
        return None
    return (
        f"its position moves by {turns[i]:.2f} of a turn in one step at t = {t[i + 1]:g}, so its turns "
        "cannot be counted. If the activity travels, lower time.dt; if it flips, it has no speed"
    )


def _hops_between_edges(t: np.ndarray, y: np.ndarray, ruler: Ruler, taken: Measurement) -> str | None:
    moves, span = np.diff(y), t[-1] - t[0]
    hops = _hops(t, y, ruler, taken.curve.noisy)
    # A jump d at the share s of a window of length T adds 6 s (1 - s) d / T to the least-squares slope.
    s = (t[hops] - t[0]) / span
    added = float((6 * s * (1 - s) * moves[hops]).sum()) / span
    if abs(added) <= max(_MATTERS * abs(taken.reading.value), ruler.cell / span):
        return None
    between = taken.reading.value - added
    leaps_ahead = len(hops) >= _FEWEST_LEAPS and (moves[hops] * between > 0).all()
    if leaps_ahead and abs(between) > _TRAVEL_BETWEEN_LEAPS * abs(taken.reading.value):
        return None
    remedy = "Choose a window without a hop, or track centroid() if the activity itself jumps"
    if not ruler.periodic:
        remedy += "; on a periodic axis one edge of a wave train is followed"
    return (
        f"its position hops to another edge at t = {t[hops[0] + 1]:g} ({len(hops)} in the window), as "
        f"an edge appears or vanishes. Without the hops the slope is about {between:.2g}. {remedy}"
    )


def _hops(t: np.ndarray, y: np.ndarray, ruler: Ruler, noisy: bool) -> np.ndarray:
    """The steps in which an edge gives way to another. A move at an impulse does not count."""
    lengths = np.diff(t)
    steps = np.flatnonzero(lengths)
    distances = np.abs(np.diff(y))[steps]
    least = _HOP_IN_CELLS * ruler.cell
    if noisy and len(y) > _WANDERING_STEPS:
        wandering = y[_WANDERING_STEPS:] - y[:-_WANDERING_STEPS]
        usual = float(np.quantile(np.abs(wandering - np.median(wandering)), 0.75))
        least = max(least, min(_HOP_IN_WANDERINGS * usual, _HOP_IN_AXES * ruler.length))
    speeds = np.pad(distances / lengths[steps], 1, constant_values=np.inf)
    is_sudden = speeds[1:-1] > _HOP_IN_SPEED * np.minimum(speeds[:-2], speeds[2:])
    return steps[is_sudden & (distances > least)]


def patterns_without_centroid(integration: "Integration", outcome: "Outcome") -> Iterator[ResultWarning]:
    """Tells the NaN of a balanced pattern from that of dead activity, by the last state."""
    for taken in outcome.measurements:
        if not taken.reading.hit_gap:
            continue
        tracks = [node.ref for node in walk(taken.call) if node.op == "track"]
        least = least_moment({op for name in tracks for op in outcome.model.tracks[name].ops})
        # By now the engine is loaded.
        from nfsim.engine.routines.positions import ring_centroid_operands

        profiles = ring_centroid_operands(integration.simulation.integrator.assembly, tracks)
        if any(_is_balanced(profile, least) for profile in profiles):
            yield ResultWarning(
                NO_CENTROID,
                f"{taken.name} is NaN, though the field is active: it is balanced round the ring, as a "
                "grating or two opposite bumps are, and has no centroid. Track front() or back()",
            )


def _is_balanced(profile: np.ndarray, least: float) -> bool:
    spread = np.abs(profile - profile.mean()).sum()
    return bool(spread > least * np.abs(profile).sum() and abs(first_harmonic(profile)) < _NO_BUMP * spread)
