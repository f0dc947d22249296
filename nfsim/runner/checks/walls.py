"""Activity that meets the end of an axis, where a measure can feel that, and what a followed window forgets.

A `front`, a `back` or a probe feels only an end that is near. A centroid, an integral or a peak feels both.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nfsim.model import Axis, Evaluator, Node, make, show, walk
from nfsim.model.equations import Equations
from nfsim.model.operators import Integral
from nfsim.model.pointwise import is_linear_in, is_pointwise
from nfsim.runner.checks.fields import (
    TOLERATED,
    UNIFORM,
    MeasuredTrack,
    SampledFields,
    couplings,
    differences,
    is_conserved,
    is_local,
    rows_between,
)
from nfsim.runner.checks.probes import fixed_probes, place_of
from nfsim.runner.checks.two_point import fills_axis, kernel_reaches
from nfsim.warning import ResultWarning

#: Activity has reached an end once it has changed there by this share of its range.
_REACHED = 0.05
#: An end is quiet while the last tenth of the axis varies by less than `_QUIET` of the activity's greatest
#: range, and the whole of it by more than `_LOCALISED`. A pattern that grows everywhere has no such time.
_QUIET, _LOCALISED = 0.1, 0.3
#: A field that has fallen to this share of its peak by the end of the axis has its tail there.
_TAIL = 0.3
#: Without a kernel, a front feels an end from this many of its own widths away.
_WIDTHS = 1.5
#: An edge is felt by an end, and so feels it, if this share of a kernel's weight lies further than the end.
_FELT = 0.01
#: The same for a probe. That share lies on both sides, and only one side is cut.
_FELT_BY_A_PROBE = 0.02


class _End(NamedTuple):
    axis: Axis
    is_upper: bool

    @property
    def place(self) -> float:
        return self.axis.hi if self.is_upper else self.axis.lo

    def inward(self, profiles: np.ndarray) -> np.ndarray:
        """Profiles with a row for each sample, read from this end."""
        return profiles[:, ::-1] if self.is_upper else profiles


def walls(fields: SampledFields, steps: Mapping[str, np.ndarray]) -> Iterator[ResultWarning]:
    """At most one warning for each axis. `steps` has `t` and each track."""
    for axis in fields.grid.bounded:
        if text := next(_meetings(fields, steps, axis), None):
            remedy = f"Lengthen domain.{axis.name}.range"
            if not axis.follow:
                remedy += ", measure earlier, or let an `extend` axis `follow` the wave"
            yield ResultWarning("wall", f"{text}. {remedy}")


def _meetings(fields: SampledFields, steps: Mapping[str, np.ndarray], axis: Axis) -> Iterator[str]:
    equations = fields.model.structure
    for track in fields.measured:
        probes = [probe for probe in fixed_probes(equations, track.name) if axis.name in probe.ref]
        for reading in _readings(equations, track.name, axis.name) + probes:
            for end in (_End(axis, False), _End(axis, True)):
                if reading.op in ("front", "back"):
                    event = _edge_meets(fields, steps, track, reading, end)
                elif reading.op == "at":
                    event = _probe_meets(fields, track, reading, end)
                else:
                    event = _bulk_meets(fields, steps, track, reading, end)
                if event:
                    which = "upper" if end.is_upper else "lower"
                    what = f"the window on {axis.name}" if axis.follow else axis.name
                    yield f"{event} the {which} end of {what}, which may change the measures of {track.name}"


def _profiles(fields: SampledFields, node: Node, axis: Axis) -> np.ndarray:
    """A row for each sample: the field along the axis, summed over any others."""
    lines = fields.lines(node, axis.name)
    return lines if lines.ndim == 2 else lines.sum(axis=tuple(range(1, lines.ndim - 1)))


def _edge_meets(
    fields: SampledFields, steps: Mapping[str, np.ndarray], track: MeasuredTrack, edge: Node, end: _End
) -> str | None:
    axis, rows = end.axis, rows_between(fields.times, track.start, track.end)
    if fields.model.tracks[track.name] is edge and not axis.follow:
        # Every step counts here, since a front may touch the end between two samples.
        positions = steps[track.name][: steps["t"].searchsorted(track.end, "right")]
        known = np.flatnonzero(np.isfinite(positions))
        if len(known) > 1:
            before, last = positions[known[-2:]]
            approaches = abs(last - end.place) < abs(positions[known[0]] - end.place)
            if approaches and abs(last - end.place) < axis.spacing + abs(last - before):
                return f"by t = {steps['t'][known[-1]]:.3g} the {edge.op} has reached"
    level = _profiles(fields, edge.args[0], axis)[rows]
    above = level >= 0
    crossings = above[:, :-1] > above[:, 1:] if edge.op == "front" else above[:, :-1] < above[:, 1:]
    for activity in _activities(fields.model.structure, axis.name):
        profiles = end.inward(_profiles(fields, activity, axis)[rows])
        spread = profiles.max() - profiles.min()
        # What lies beyond an open end is taken to be 0, and beyond the other kind to be level.
        beyond = 0.0 if axis.boundary == "open" else profiles[:, min(axis.points - 1, 2 + axis.points // 50)]
        is_cut = np.abs(profiles[:, 0] - beyond) > _FELT * spread
        if not (is_cut.any() and spread > UNIFORM * np.abs(profiles).max()):
            continue
        width = axis.spacing * spread / np.abs(differences(profiles)).max()
        reach = max(kernel_reaches(fields.model, axis.name, _FELT), default=_WIDTHS * width)
        for row in np.flatnonzero(is_cut & crossings.any(axis=1)):
            cell = np.flatnonzero(crossings[row])[-1 if edge.op == "front" else 0]
            if abs(axis.lo + (cell + 0.5) * axis.spacing - end.place) < reach:
                return f"at t = {fields.times[rows][row]:.3g} the {edge.op} is near, and activity is cut by,"
    return None


def _probe_meets(fields: SampledFields, track: MeasuredTrack, probe: Node, end: _End) -> str | None:
    """Only kernels count: a probe beside the wall of a local equation is there to see the wall's effect."""
    axis, rows = end.axis, rows_between(fields.times, track.start, track.end)
    reach = max(kernel_reaches(fields.model, axis.name, _FELT_BY_A_PROBE), default=0.0)
    if axis.follow or not abs(place_of(fields, probe, axis) - end.place) < reach:
        return None
    for activity in _activities(fields.model.structure, axis.name):
        profiles = end.inward(_profiles(fields, activity, axis))[: rows.stop]
        if axis.boundary == "open":
            is_cut = np.abs(profiles[rows, 0]).max() > _REACHED * np.abs(profiles).max()
        else:
            is_cut = _arrival(profiles, rows.start) is not None
        if is_cut:
            return f"{show(probe, 60)} is near, and activity has reached,"
    return None


def _bulk_meets(
    fields: SampledFields, steps: Mapping[str, np.ndarray], track: MeasuredTrack, reading: Node, end: _End
) -> str | None:
    equations, axis = fields.model.structure, end.axis
    rows = rows_between(fields.times, track.start, track.end)
    if reading.op != "centroid" and not axis.follow and _is_diffusion(equations):
        return None
    event = None
    if reading.op not in ("peak", "trough"):
        subject = end.inward(_profiles(fields, reading.args[0], axis))[rows]
        if _is_cut(subject, axis):
            event = f"{show(reading.args[0], 60)} is cut by"
    if not event and not axis.follow:
        for activity in _activities(equations, axis.name):
            row = _arrival(end.inward(_profiles(fields, activity, axis))[: rows.stop], rows.start)
            if row is not None:
                event = f"by t = {fields.times[row]:.3g} activity has reached"
    if event and (is_conserved(fields.model, track.name, steps) or fills_axis(fields.model, axis, _FELT)):
        return None
    return event


def _is_cut(profiles: np.ndarray, axis: Axis) -> bool:
    """Whether a share of the integral lies beyond the first point, if the tail goes on as an exponential."""
    sizes = np.abs(profiles)
    last, total = sizes[:, 0], sizes.sum(axis=1)
    if not last.any():
        return False
    if axis.follow and ((last > _TAIL * sizes.max(axis=1)) & (sizes.min(axis=1) < _TAIL * last)).any():
        return True
    # A window that has just moved repeats its end over a twentieth of its length.
    cells = 1 + axis.points // 16 if axis.follow else 1
    length = cells / np.log(sizes[:, cells] / last)
    is_tail = (last < _TAIL * sizes.max(axis=1)) & (length > 0) & (length < axis.points / 2)
    return bool((is_tail & (last * length > TOLERATED * total)).all())


def _arrival(profiles: np.ndarray, first_measured: int) -> int | None:
    """The first sample by which activity has come to the first point, after a time when that was quiet.

    Activity that leaves an end before anything is measured, and lives on, has only been launched from there.
    """
    at_end, spread = profiles[:, 0], profiles.max() - profiles.min()
    if not at_end.max() - at_end.min() > _REACHED * spread > UNIFORM * np.abs(at_end).max():
        return None
    is_quiet = np.ptp(profiles[:, : 2 + profiles.shape[1] // 10], axis=1) < _QUIET * spread
    spreads = np.ptp(profiles, axis=1)
    for quiet in np.flatnonzero(is_quiet & (spreads > _LOCALISED * spread)):
        # The change must be towards values that were elsewhere, which a uniform drift need not be.
        elsewhere = profiles[quiet, np.abs(profiles[quiet] - at_end[quiet]).argmax()]
        change = (at_end[quiet:] - at_end[quiet]) * np.sign(elsewhere - at_end[quiet])
        leaves_early = abs(elsewhere) < abs(at_end[quiet]) and quiet < first_measured
        is_launch = leaves_early and spreads[-1] > _LOCALISED * spread
        if not is_launch and (reached := np.flatnonzero(change > _REACHED * spread)).size:
            return int(quiet + reached[0])
    return None


@lru_cache(maxsize=64)
def _readings(equations: Equations, track: str, axis: str) -> list[Node]:
    """The terms of a track that take a field along the axis to a number, other than at a given place."""
    return [
        node
        for node in walk(equations.tracks[track])
        if node.op in ("front", "back", "centroid", "peak", "trough")
        or (node.operator and issubclass(node.operator, Integral))
        if axis in node.args[0].axes - node.axes and "var" in node.ops
        if node.op not in ("front", "back") or node.ref == axis
    ]


@lru_cache(maxsize=64)
def _activities(equations: Equations, axis: str) -> list[Node]:
    """What the equations pass from point to point along the axis."""
    operands = [node.args[0] for node in couplings(equations)]
    return [node for node in dict.fromkeys(operands) if axis in node.axes and "var" in node.ops]


@lru_cache(maxsize=64)
def _is_diffusion(equations: Equations) -> bool:
    """Whether the equations are local and linear. With no pulse or front, they are about the walls."""
    terms = [node for node in walk(equations.rates.values()) if is_pointwise(node) and "var" in node.ops]
    return is_local(equations) and all(
        is_linear_in(node, ["var" in arg.ops for arg in node.args]) for node in terms
    )


def forgotten_media(fields: SampledFields) -> Iterator[ResultWarning]:
    """Cells that enter a followed window copy its end, where `initial` may have put something else."""
    for axis in fields.grid.followed:
        shifts = fields.shifts[:, fields.grid.index(axis.name)]
        shift = shifts[np.abs(shifts).argmax()]
        if not shift:
            continue
        for name, node in fields.model.initial.items():
            if axis.name in node.axes and _forgotten_share(fields, name, axis, shift) > TOLERATED:
                yield ResultWarning(
                    "followed-medium",
                    f"`initial` makes {name} vary along {axis.name} beyond the window, but the cells that "
                    "enter a followed window copy its end, so the wave meets another medium. Write it as a "
                    f"function of {axis.name} under `define`, or use a long axis without `follow`",
                )


def _forgotten_share(fields: SampledFields, name: str, axis: Axis, shift: float) -> float:
    """How much `initial` varies over the cells that entered, less what decays before it is measured."""
    model, dimension = fields.model, fields.grid.index(axis.name)
    node, state = model.initial[name], fields.state(name)
    if node.ops & {"random", "randn", "var"}:  # it has no values beyond the window, so those ahead stand in
        ahead = state[0].swapaxes(dimension, -1)[..., :: 1 if shift < 0 else -1][..., : 2 + axis.points // 10]
    else:
        start = axis.hi if shift > 0 else axis.lo
        places = (start + np.linspace(0, shift, axis.points)).reshape(
            fields.grid.broadcast_shape([axis.name])
        )
        known = {make("axis", ref=axis.name, axes=[axis.name]): places}
        ahead = Evaluator(model, known=known)(node).swapaxes(dimension, -1)
    variation = np.ptp(ahead, axis=-1).max() / np.abs(state).max()
    if not variation > TOLERATED:
        return 0.0
    decay = fields.relaxation_rate(name).take(-1 if shift > 0 else 0, axis=1 + dimension).min()
    return float(
        variation * np.exp(-decay * min([fields.times[-1] / 2, *(t.start for t in fields.measured)]))
    )
