"""A followed window whose new cells seed an unstable medium.

They copy the leading end, where a front's tail is tiny but not 0. Ahead of a pulled front, such as Fisher's,
that value grows by itself, until the front speeds up and the window fills.
"""

from collections.abc import Iterator

import numpy as np

from nfsim.model import Axis, derivative, walk
from nfsim.runner.checks.fields import UNIFORM, MeasuredTrack, SampledFields, rows_between
from nfsim.warning import ResultWarning

#: The medium has grown once it has come this share of the way to the level that marks the edge.
_GROWN = 0.01


def seeded_media(fields: SampledFields) -> Iterator[ResultWarning]:
    """At most one warning for each axis."""
    for axis in fields.grid.followed:
        if any(_has_grown(fields, track, axis) for track in fields.measured):
            yield ResultWarning(
                "wall",
                f"activity has grown at the leading end of the window on {axis.name}. New cells copy that "
                "end, so a medium that is unstable ahead of the front fills the window, and the front speeds "
                f"up or is lost. Remove `follow`, and let domain.{axis.name}.range hold the whole path",
            )


def _has_grown(fields: SampledFields, track: MeasuredTrack, axis: Axis) -> bool:
    model, index = fields.model, fields.grid.index(axis.name)
    last = rows_between(fields.times, track.end, track.end).start
    shift = fields.shifts[last, index]
    if not shift or not axis.follow:
        return False
    leading = -1 if shift > 0 else 0
    is_forced = any(rate.ops & {"time", "gate"} for rate in model.rates.values())
    if model.is_noisy or (is_forced and not _grows_alone(fields, axis, leading)):
        return False  # noise or a stimulus may have raised the medium
    for edge in walk(model.tracks[axis.follow]):
        if edge.op in ("front", "back") and edge.ref == axis.name:
            ahead = fields.lines(edge.args[0], axis.name)[..., leading]
            if np.max(1 - ahead[last] / ahead[0]) > _GROWN:
                return _began_at_rest(fields, axis, leading)
    return False


def _grows_alone(fields: SampledFields, axis: Axis, point: int) -> bool:
    """Whether ∂u'/∂u > 0 for some variable at this point at first, with its neighbours held fixed."""
    model = fields.model
    for name, rate in model.rates.items():
        slope = fields(derivative(rate, model.variable(name))) * np.ones_like(fields.state(name))
        if slope[0].take(point, axis=fields.grid.index(axis.name)).max() > 0:
            return True
    return False


def _began_at_rest(fields: SampledFields, axis: Axis, point: int) -> bool:
    """Whether it did so at this point. If not, the medium changes there as it does on an endless line."""
    for name, axes in fields.model.variables.items():
        if axis.name in axes:
            rates = np.abs(fields.rate(name))
            if rates[0].take(point, axis=fields.grid.index(axis.name)).max() > UNIFORM * rates.max():
                return False
    return True
