"""How far a two-point kernel's weight extends, so that pairs beyond that need not be looked at.

The weight is bounded by interval arithmetic on shells of offsets, over all positions of both ends. Unlike
samples, a bound cannot miss a narrow patch far away. Where it tells nothing, every pair counts.
"""

import math

import numpy as np

from nfsim.errors import SpecError
from nfsim.model.bounds import Bounds, OverBoxes
from nfsim.model.grid import Axis
from nfsim.model.pointwise import Values
from nfsim.model.space import Space
from nfsim.model.surfaces.surface import Surface
from nfsim.model.two_point.kernel import DIFFERENCE, FROM, TO, TwoPointKernel, names_in

#: The share of the weight's mass that may lie beyond the reach. On a line that is rounding. On a surface it
#: is far below the error of any mesh, and each digit more would cost a fifth more edges and distances.
_NEGLIGIBLE_ON_A_LINE, _NEGLIGIBLE_ON_A_SURFACE = 1e-14, 1e-5
_SHELLS = 2048
#: The weight's mass is estimated for so many receivers. Too low an estimate only lengthens the reach.
_TRIED_RECEIVERS = 64
#: How many periods out `periodize` looks, along one ring and along more.
_MOST_PERIODS_ALONE, _MOST_PERIODS = 500, 16


def reach(kernel: TwoPointKernel, axis: Space) -> float:
    """The offset along one axis beyond which the weight is negligible. It may be infinite."""
    weight = kernel.weight_formula
    has_images = kernel.periodize and isinstance(axis, Axis) and axis.periodic
    if not has_images and names_in(weight.node).isdisjoint([axis.name, axis.name + DIFFERENCE]):
        return math.inf
    ends = np.linspace(0, _longest_offset(kernel, axis), _SHELLS + 1)
    if isinstance(axis, Axis) and axis.boundary == "extend":
        ends = np.append(ends, ends[-1] * 4.0 ** np.arange(1, 19))
    inner, outer = ends[:-1], ends[1:]
    on_surface = isinstance(axis, Surface)
    sides, volumes = ((1,), outer**2 - inner**2) if on_surface else ((1, -1), outer - inner)
    with np.errstate(all="ignore"):
        tried = sum(_tried_sizes(kernel, axis, side * (inner + outer) / 2) for side in sides) * volumes
        bounds = sum(_bound(kernel, axis, side * inner, side * outer) for side in sides) * volumes
    if has_images:  # With no bound there is no end to the images, so samples must do.
        bounds = np.where(np.isfinite(bounds), bounds, tried.max(axis=0))
    if not isinstance(axis, Axis | Surface):
        negligible = 0.0
    else:
        share = _NEGLIGIBLE_ON_A_SURFACE if on_surface else _NEGLIGIBLE_ON_A_LINE
        masses = tried.sum(axis=1)
        negligible = share * np.median(masses[masses > 0]) if masses.any() else 0.0
    needed = int(np.count_nonzero(np.cumsum(bounds[::-1]) > negligible))
    if needed < len(outer):
        return float(outer[max(needed - 1, 0)])
    if has_images:
        raise SpecError(
            "`periodize` needs a weight that decays to nothing within a few periods", kernel.place
        )
    return math.inf


def _longest_offset(kernel: TwoPointKernel, axis: Space) -> float:
    if isinstance(axis, Surface):
        return axis.diameter
    if not isinstance(axis, Axis):
        return axis.points - 1
    if not axis.periodic:
        return axis.length + axis.spacing / 2
    if kernel.periodize:
        return axis.length * (_MOST_PERIODS_ALONE if len(kernel.grid.rings) == 1 else _MOST_PERIODS)
    return axis.length / 2


def _bound(kernel: TwoPointKernel, axis: Space, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """On |weight|, for the offsets along `axis` between each of `first` and each of `last`."""
    ranges = {
        name: Bounds(space.lo, space.hi) if isinstance(space, Axis) else Bounds(0, space.points - 1)
        for end in (TO, FROM)
        for name, space in kernel.names_at(end).items()
    }
    for over in kernel.over:
        ranges[over.name] = (
            Bounds(min(over.values), max(over.values)) if over.discrete else Bounds(over.lo, over.hi)
        )
    for name in kernel.along:
        ranges[name] = ranges[name + DIFFERENCE] = Bounds(-np.inf, np.inf)
        if isinstance(kernel.grid[name], Surface):
            ranges[name] = Bounds(0.0, np.inf)
    ranges[axis.name] = Bounds(np.minimum(first, last), np.maximum(first, last))
    sizes = np.zeros(len(first))
    turns = [0.0]
    if isinstance(axis, Axis) and axis.periodic:
        turns += [-axis.length, axis.length]
    for turn in turns:
        ranges[axis.name + DIFFERENCE] = Bounds(ranges[axis.name].low + turn, ranges[axis.name].high + turn)
        low, high = OverBoxes(ranges, dict(kernel.weight_formula.tables)).value(kernel.weight_formula.node)
        sizes = np.maximum(sizes, np.maximum(np.abs(low), np.abs(high)))
    return np.where(np.isnan(sizes), np.inf, sizes)


def _tried_sizes(kernel: TwoPointKernel, axis: Space, offsets: np.ndarray) -> np.ndarray:
    """|weight| at these offsets along `axis` and none along the others, in a row for each of some receivers.

    On a surface the sender's position is taken to be the receiver's.
    """
    if not isinstance(axis, Axis | Surface):
        return np.zeros((1, len(offsets)))
    targets = np.random.default_rng(0).integers(kernel.points, size=(_TRIED_RECEIVERS, 1))
    sources = targets
    if isinstance(axis, Axis):
        index = kernel.grid.index(axis.name)
        own = kernel.index_along(index, targets)
        moved = own - np.round(offsets / axis.spacing).astype(int)
        moved = moved % axis.points if axis.periodic else np.clip(moved, 0, axis.points - 1)
        sources = targets + (moved - own) * kernel.stride(index)
    at: dict[str, Values] = {name + kind: 0.0 for name in kernel.along for kind in ("", DIFFERENCE)}
    at |= {axis.name: offsets, axis.name + DIFFERENCE: offsets}
    at |= {over.name: float(np.median(over.rule(1)[0])) for over in kernel.over}
    sizes = np.abs(kernel.between(kernel.weight_formula.node, targets, sources, at))
    return np.where(np.isfinite(sizes), sizes, 0.0) * np.ones((1, len(offsets)))
